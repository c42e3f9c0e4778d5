"""The vessel at some samples, a row each."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array, earth, frames


class Place(NamedTuple):
    """Of the output point."""

    positions: Array  # latitude, longitude and height; NaN for one that nothing has told
    odometry: Array  # metres east, north and up from the start, free of jumps
    velocities: Array  # in nav
    heave: Array
    position_covariance: Array  # in nav; like those below, at the last of the samples
    odometry_covariance: Array
    velocity_covariance: Array
    heave_sigma: float
    depths: Array  # a row each; NaN with no gauge


class Motion(NamedTuple):
    """Rates and forces are in the vessel's axes, less the biases."""

    nav_from_vessel: Array
    covariance: Array  # of roll, pitch and yaw, at the last of the samples
    rates: Array
    forces: Array
    noise: tuple[float, float]  # the variance of one rate and of one force
    latitude: float
    place: Place | None = None

    def rows(self, index: Array | list[int]) -> "Motion":
        place = self.place and self.place._replace(
            **{name: getattr(self.place, name)[index] for name in (*Place._fields[:4], "depths")}
        )
        return self._replace(
            nav_from_vessel=self.nav_from_vessel[index],
            rates=self.rates[index],
            forces=self.forces[index],
            place=place,
        )


def positions_of(origin: earth.Position, offsets: Array, known: Sequence[bool]) -> Array:
    """At short offsets in the origin's nav frame."""
    meridian, prime = (float(radius) + origin.height for radius in earth.radii(origin.latitude))
    positions = offsets[:, [1, 0, 2]] / [meridian, prime * np.cos(origin.latitude), 1.0] + origin
    positions[:, 1] = (positions[:, 1] + np.pi) % (2.0 * np.pi) - np.pi
    return np.where(known, positions, np.nan)


def lever_covariance(lever: Array, attitude_covariance: Array) -> Array:
    turn = frames.skew(lever)
    return turn @ attitude_covariance @ turn.T
