"""Has the motion proved each gyro's sign? On a base that keeps still, a flipped gyro gives a
mirrored heading that fits the Earth's rate perfectly, so the lack of a finding proves nothing."""

import itertools
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from marine_align.aids import INSTRUMENTS, Role
from marine_align.aids.compass import Compass
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.health.stillness import Fitter
from marine_align.inertial import Array, Epoch, earth

PROVED, UNPROVED, WRONG = "proved", "unproved", "wrong"
ROCKING = "rocking"
_WINDOW = 120  # epochs: Over longer, a cheap gyro drifts too far.
_SHORTEST = 30  # epochs: a few periods of the roll
# What a gyro's rate might have to be multiplied by. A hull's sway keeps step with its roll and
# moves the best factor off one, so a sign counts only if it beats its neighbours too.
_FACTORS = (1.0, -1.0, 0.0, 3.0, -3.0)
_DECISIVE = 20.0  # log likelihood
_TURN = 20  # epochs over which a turn is compared
_STRIDE = 4  # epochs from one such comparison to the next
_CHORD = 3  # A course is taken from the fixes so many epochs either side.
_CLOSE = 0.3  # Sideslip makes a track's turn differ from the hull's by up to this share.
_FEWEST_VOTES = 3
_TRACK_TURN = math.radians(30.0)  # the least turn that the fixes' track shows clearly
_COMPASS_TURN = math.radians(10.0)  # and a compass


class Sign(NamedTuple):
    axis: str  # the IMU's
    verdict: str
    by: tuple[str, ...]  # what says so
    upright: bool  # whether this axis is the nearest to the vertical


class Tilting:
    """How still gravity stands with each gyro at each of the factors, summed over windows."""

    def __init__(self, gyro_bias: float) -> None:
        self._largest_bias = 4.0 * gyro_bias
        self._costs, self._epochs = np.zeros((3, len(_FACTORS))), list[Epoch]()

    def add(self, epoch: Epoch) -> None:
        if len(self._epochs) == _WINDOW or (self._epochs and epoch.time < self._epochs[-1].time):
            self._close()
        self._epochs.append(epoch)

    def leads(self) -> Array:
        """By axis, by how much a factor of 1, and one of -1, fits better than all the others."""
        self._close()
        rivals = (np.delete(self._costs, k, 1).min(1) - self._costs[:, k] for k in (0, 1))
        return np.column_stack(list(rivals))

    def _close(self) -> None:
        epochs, self._epochs = self._epochs, []
        if len(epochs) < _SHORTEST:
            return
        with (
            np.errstate(all="raise", under="ignore"),
            suppress(np.linalg.LinAlgError, ArithmeticError),
        ):
            fit = Fitter(epochs)
            bias = fit.steady_rate().clip(-self._largest_bias, self._largest_bias)

            def cost(factors: Array) -> float:
                return fit(np.diag(factors), factors * bias).cost

            best = min(map(np.array, itertools.product((1.0, -1.0), repeat=3)), key=cost)
            tried = ([np.where(own, factor, best) for factor in _FACTORS] for own in np.eye(3))
            self._costs += [list(map(cost, row)) for row in tried]


def signs(
    tilting: Tilting,
    seconds: Array,
    readings: Mapping[str, Array],
    evidence: Evidence | None,
) -> list[Sign]:
    """`seconds` has a row for each epoch: its stamp, its duration, and its mean rates and forces.
    `readings` are as in a block. `evidence` is None unless the Earth's rate can be checked."""
    stamps, forces = seconds[:, 0], seconds[:, 5:]
    ups = forces / (np.linalg.norm(forces, axis=1, keepdims=True) + 1e-30)
    turned, up = (seconds[:, 2:5] * ups * seconds[:, 1:2]).cumsum(0), abs(ups).sum(0)
    said = {ROCKING: (tilting.leads() > _DECISIVE) @ np.array([1, -1])}
    for name, kind in INSTRUMENTS.items():
        if name not in readings or not len(rows := kind.usable(readings[name])):
            continue
        if kind.role is Role.SATELLITE_FIX:
            courses = _courses(stamps, rows[:, 0], kind.places(rows))
            said["the fixes' track"] = _votes(turned, courses, _TRACK_TURN)
        elif issubclass(kind, Compass):
            pointers = _at(stamps, rows[:, 0], np.exp(-1j * kind.bearings(rows)))
            # A heading that turns the other way is more likely to have the wrong convention.
            said["the heading"] = _votes(turned, pointers, _COMPASS_TURN).clip(0)
    if evidence and _turns_rightly(evidence):
        said["the Earth's rate"] = (up > 0.9 * len(seconds)).astype(int)
    found = []
    for k, axis in enumerate("xyz"):
        right, wrong = (tuple(by for by in said if said[by][k] == way) for way in (1, -1))
        verdict = UNPROVED if bool(right) == bool(wrong) else PROVED if right else WRONG
        by = () if verdict == UNPROVED else right or wrong
        found.append(Sign(axis, verdict, by, k == up.argmax()))
    return found


def _turns_rightly(evidence: Evidence) -> bool:
    true, sigma = earth.rate(evidence.latitude)[2], math.sqrt(evidence.earth_rate_covariance[1, 1])
    right, flipped = (((evidence.earth_rate[1] - way * true) / sigma) ** 2 for way in (1.0, -1.0))
    return bool(right < 9.0 and flipped - right > 2.0 * _DECISIVE)


def _at(stamps: Array, times: Array, values: Array) -> Array:
    """NaN where no reading is near."""
    times, order = np.unique(times, return_index=True)
    after = times.searchsorted(stamps).clip(0, len(times) - 1)
    near = np.minimum(abs(times[after] - stamps), abs(times[(after - 1).clip(0)] - stamps)) < 1.5
    return np.where(near, np.interp(stamps, times, values[order]), np.nan)


def _courses(stamps: Array, times: Array, places: Array) -> Array:
    """As complex numbers, east and north; NaN where the vessel has no way on."""
    latitudes, longitudes = np.unwrap(places[:, :2], axis=0).T
    radius = earth.radii(latitudes[0])[1]
    metres = radius * ((longitudes - longitudes[0]) * math.cos(latitudes[0]) + 1j * latitudes)
    track = np.pad(_at(stamps, times, metres), _CHORD, constant_values=np.nan)
    chords = track[2 * _CHORD :] - track[: -2 * _CHORD]
    return np.where(abs(chords) > 4.0, chords, np.nan)


def _votes(turned: Array, pointers: Array, least: float) -> Array:
    """By axis: 1 if the aid's `pointers` turn with that gyro, -1 if against it, else 0. `turned`
    is each gyro's share of the angle about the vertical, summed from the start."""
    shares = (turned[_TURN:] - turned[:-_TURN])[::_STRIDE]
    steps = np.angle(pointers[1:] * pointers[:-1].conj())
    seen = np.array([steps[k : k + _TURN].sum() for k in range(0, len(steps) - _TURN + 1, _STRIDE)])
    misses = (seen - shares.sum(1))[:, None]
    right, wrong = (
        ((abs(miss) < _CLOSE * abs(shares)) & (abs(shares) > least)).sum(0)
        for miss in (misses, misses + 2.0 * shares)
    )
    clear = np.maximum(right, wrong) >= _FEWEST_VOTES + 4 * np.minimum(right, wrong)
    return np.asarray(np.sign(right - wrong) * clear)
