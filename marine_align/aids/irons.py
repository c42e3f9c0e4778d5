"""What the vessel's own iron does to a magnetometer: reading = soft iron × field + hard iron.

All is in microtesla and in the sensor's axes. The soft iron is a 3 by 3 matrix,

    S = G (I + E) exp(-[m×])

where G is the one that the user gave, or else the identity. E is symmetric, and stretches the circle that
the readings make in a turn. m is a small rotation, as from a sensor that is mounted askew. It is kept
apart because a turn cannot show it: it reads exactly as an error of the heading does.

While the vessel is level, the vertical field v adds a constant S v to the readings, which a turn cannot
tell from the hard iron. Only their sum is learnt. So the state "hard" is defined to carry that sum:

    reading = S field + hard - (S - G) v

The sigma of that sum is stored as level_sigma_ut. It needs no correlation with those of S. The terms
of S that a level turn cannot observe do no harm while the vessel is level, and widen the sigma as it heels.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from marine_align.aids.aid import State
from marine_align.inertial import Array, frames
from marine_align.inertial.layout import lay_out

HARD_IRON, SOFT_IRON = "magnetometer.hard_iron_ut", "magnetometer.soft_iron"
HARD_SIGMA, SOFT_SIGMA = "magnetometer.hard_iron_sigma_ut", "magnetometer.soft_iron_sigma"
LEVEL_SIGMA, VERTICAL = "magnetometer.level_sigma_ut", "magnetometer.vertical_field_ut"
MOUNT = "magnetometer.mount_rpy_deg"
CALIBRATION = (HARD_IRON, HARD_SIGMA, SOFT_IRON, SOFT_SIGMA, LEVEL_SIGMA, VERTICAL)
# The places of the states, among the first of the magnetometer's.
HARD, STRETCH, TURN = lay_out({"hard": 3, "stretch": 6, "mount": 3}, 0).values()
SIZE = TURN.stop

_ANY_HARD_UT = 50.0  # Real vehicles have up to 60 on an axis.
_ANY_STRETCH = 0.08  # Real ones stretch the field by up to a tenth,
_ANY_SCALE = 0.12  # and a steel body also shields the sensor by up to a fifth on every axis.
_MOUNT_SIGMA = math.radians(2.2)  # of a sensor that is lined up by eye, with the iron's own share
_ANY_MOUNT = np.radians([5.0, 5.0, 10.0])  # the wide prior, under which the data can overrule that
_GIVEN_HARD_UT = 2.0  # the sigma of a hard iron that is given with none
_GIVEN_SOFT = 0.03  # the same of each term of a soft iron
# What no calibration can promise for another day: the sensor's zero moves with its temperature, and
# the model's declination is off by another amount at another place.
_LEAST_HARD_UT = 0.25
_LEAST_SOFT = 0.005
_OVERRULED = 18.0  # Chance exceeds this chi-squared of three degrees once in 2000.

_ROWS, _COLUMNS = np.triu_indices(3)
_BASIS = np.zeros((6, 3, 3))  # of the symmetric matrices
_BASIS[range(6), _ROWS, _COLUMNS] = _BASIS[range(6), _COLUMNS, _ROWS] = 1.0


def declared(values: Mapping[str, Any]) -> dict[str, State]:
    """The states, given the values of the settings. Each has a wide prior, and what the settings say of it
    is only `given`, so that the data can overrule a calibration that no longer holds."""
    hard = State(3, _ANY_HARD_UT, setting=HARD_IRON, overruled_at=_OVERRULED)
    if values[HARD_IRON] is not None:
        given = np.array(values[LEVEL_SIGMA] or values[HARD_SIGMA] or _GIVEN_HARD_UT)
        hard = hard._replace(mean=np.array(values[HARD_IRON]), given=given)

    wide = np.where(_ROWS == _COLUMNS, _ANY_SCALE, _ANY_STRETCH)
    stretch = State(6, wide, reach=0.01, setting=SOFT_IRON)
    turn_sigmas = np.full(3, _MOUNT_SIGMA)
    if values[SOFT_IRON] is not None:
        sigmas = np.reshape(values[SOFT_SIGMA] or [_GIVEN_SOFT] * 9, (3, 3))
        sigmas = np.maximum(sigmas, sigmas.T)
        given = sigmas[_ROWS, _COLUMNS]
        stretch = stretch._replace(sigma=np.maximum(wide, 2.0 * given), given=given)
        # A small rotation about one axis is the term of S between the other two.
        turn_sigmas = sigmas[[1, 0, 0], [2, 2, 1]]
    if stated := values["magnetometer.mount_sigma_deg"]:
        turn_sigmas = np.radians(stated)
    wide = np.maximum(_ANY_MOUNT, 2.0 * turn_sigmas)
    turn = State(3, wide, reach=0.01, given=turn_sigmas, setting=MOUNT, overruled_at=_OVERRULED)
    return {"hard": hard, "stretch": stretch, "mount": turn}


def pivot(values: Mapping[str, Any], upward_field: float) -> float:
    """The upward part of the field v above, given that of the field here."""
    if values[HARD_IRON] is not None and values[LEVEL_SIGMA] is None:
        return 0.0  # The sigma that is given is then that of the hard iron itself.
    return upward_field if values[VERTICAL] is None else float(values[VERTICAL])


class Irons(NamedTuple):
    given: Array  # G
    stretched: Array  # G (I + E)
    turn: Array  # exp(-[m×])
    hard: Array
    vertical: Array  # v

    @classmethod
    def of(cls, states: Array, given: Array, vertical: Array) -> "Irons":
        stretch = frames.IDENTITY + states[STRETCH].dot(_BASIS.reshape(6, 9)).reshape(3, 3)
        return cls(given, given.dot(stretch), frames.exp(-states[TURN]), states[HARD], vertical)

    @property
    def soft(self) -> Array:
        return self.stretched.dot(self.turn)

    @property
    def offset(self) -> Array:
        """The hard iron in its usual sense."""
        return self.hard - (self.soft - self.given).dot(self.vertical)

    def readings(self, fields: Array) -> Array:
        """Of (n, 3) fields."""
        return fields.dot(self.soft.T) + self.offset

    def fields(self, readings: Array) -> Array:
        """The inverse of that."""
        return np.linalg.solve(self.soft, (readings - self.offset).T).T

    def design(self, fields: Array) -> Array:
        """(n, 3, SIZE): how the readings of (n, 3) fields change with the states."""
        turned = (fields - self.vertical).dot(self.turn.T)
        design = np.empty((len(fields), 3, SIZE))
        design[:, :, HARD] = frames.IDENTITY
        design[:, :, STRETCH] = self.given @ turned.dot(_BASIS.transpose(1, 2, 0))
        design[:, :, TURN] = self.stretched @ frames.skew(turned)
        return design

    def as_settings(self, covariance: Array, vertical: Array) -> dict[str, Any]:
        """With the states' `covariance`, at a place whose vertical field is this in the sensor's axes."""
        level, hard, *along_axes = self.design(np.vstack([vertical, np.zeros(3), frames.IDENTITY]))
        # A column of S is what one unit of field along that axis adds to the reading.
        rows = np.vstack([level, hard, np.stack(along_axes - hard, 1).reshape(9, SIZE)])
        sigmas = np.sqrt(abs(np.einsum("ij,jk,ik->i", rows, covariance, rows)))
        return {
            HARD_IRON: self.offset.round(3).tolist(),
            HARD_SIGMA: np.hypot(sigmas[3:6], _LEAST_HARD_UT).round(2).tolist(),
            SOFT_IRON: self.soft.ravel().round(5).tolist(),
            SOFT_SIGMA: np.hypot(sigmas[6:], _LEAST_SOFT).round(4).tolist(),
            LEVEL_SIGMA: np.hypot(sigmas[:3], _LEAST_HARD_UT).round(2).tolist(),
        }
