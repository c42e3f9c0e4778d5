"""One step of the filter, and what the aids put into it. There are N states."""

import math
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array, Leg, error_model
from marine_align.inertial.layout import INERTIAL, NAVIGATION

STEP = 5  # epochs in one step of the filter
# With no growth at all, a fading variance underflows within hours, and its correlations turn to noise.
_LEAST_GROWTH = 1e-24


class Measurement(NamedTuple):
    """n readings of m numbers, at most one an epoch: innovation = H (states at the step's start) + noise."""

    epochs: Array  # (n,) their places in the step
    times: Array  # (n,) seconds since its start
    innovation: Array  # (n, m) each reading less what the reference trajectory predicts
    design: Array  # (n, m, N) H
    noise: Array  # (n, m, m) R
    fresh: bool = False  # whether the aid's slow error starts anew with them


class Step:
    """The joint model. Its M rows are the states at the step's end and then every aid's
    measurements, each as a linear function of the states at its start, plus noise."""

    def __init__(self, leg: Leg, state: Array, covariance: Array, count: int) -> None:
        """The (N,) `state` and its `covariance` are the likeliest member's, and `count` is M."""
        self.leg, self.state, self.covariance = leg, state, covariance
        self.grown, self.measured = error_model.sensitivities(leg), np.zeros(count)
        self.rows, self.noise = np.zeros((count, len(state))), np.zeros((count, count))
        self.rows[NAVIGATION, INERTIAL] = self.grown[-1]
        self._times = np.zeros((count, 1))  # of the reading in each row

    def put(self, rows: Array, found: Measurement) -> None:
        """These readings, into these (n, m) rows."""
        self.measured[rows], self.rows[rows] = found.innovation, found.design
        self.noise[rows[:, :, None], rows[:, None]] += found.noise
        self._times[rows, 0] = found.times[:, None]

    def fade(self, block: slice, growth: Array | float, memory: float) -> None:
        """An error that fades over `memory` seconds while its variance has this `growth`."""
        age = float(self.leg.times[-1])
        # Every member's own model already carries it forward.
        _diagonal(self.rows)[block] += math.expm1(-age / memory)
        _diagonal(self.noise)[block] += (growth + _LEAST_GROWTH) * age

    def wander(self, block: slice, growth: Array | float, memory: float, rows: Array) -> None:
        """The same, where the readings in these `rows` see it as it is at their times."""
        self.fade(block, 0.0, memory)
        self.roughen(block, growth, rows)
        if len(rows):
            own = slice(rows[0, 0], rows[-1, -1] + 1)
            self.rows[own, block] *= np.exp(self._times[own] / -memory)

    def roughen(self, block: slice, growth: Array | float, rows: Array) -> None:
        """Add this much growth to an error that wanders."""
        self._walk(block, growth, rows, self._times, float(self.leg.times[-1]))

    def jump(self, block: slice, variances: Array, rows: Array) -> None:
        """An error that may jump as each epoch begins, with these variances."""
        totals = variances.cumsum()
        epochs = self.leg.times[:-1].searchsorted(self._times)
        self._walk(block, 1.0, rows, totals[epochs], float(totals[-1]))

    def _walk(
        self, block: slice, growth: Array | float, rows: Array, ages: Array, span: float
    ) -> None:
        """Its variance gains `growth` times `ages` until each row's reading, and times `span` in all."""
        _diagonal(self.noise)[block] += growth * span
        if len(rows):
            own = slice(rows[0, 0], rows[-1, -1] + 1)
            ages, seen = ages[own], self.rows[own, block]
            grown, shared = seen * growth, self.noise[own, block]
            shared += grown * np.minimum(ages, span)
            self.noise[block, own] = shared.T
            self.noise[own, own] += grown.dot(seen.T) * np.minimum(ages, ages.T)

    def surprise(self, rows: Array) -> float:
        """The chi-squared of these measurements, for the likeliest member with a perfect IMU."""
        design = self.rows[rows]
        misses = self.measured[rows] - design.dot(self.state)
        covariance = design.dot(self.covariance).dot(design.T) + self.noise[rows].take(rows, 1)
        return float(misses.dot(np.linalg.solve(covariance, misses)))


def _diagonal(matrix: Array) -> Array:
    """A view of it that can be written to."""
    return matrix.reshape(-1)[:: matrix.shape[1] + 1]
