"""One step of the filter: the linear model that the IMU and the aids build together.

There are N states and k measured numbers. The model has M = N + k rows: the states at the step's
end, and then the measurements. Each row is a linear function of the states at the step's start, plus
noise. So a reading may lie anywhere in the step, and its noise is correlated with the process noise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array, Leg, error_model, frames
from marine_align.inertial.layout import INERTIAL, NAVIGATION
from marine_align.inertial.navigator import Trajectory

# The epochs in a step while the vessel's motion is in doubt: enough for a mean to remove most of the
# waves. The supervisor also looks for faults this often.
LONG_STEP = 5
# The epochs in a step while the aids measure the motion. On average a reading then waits a second for
# its turn. With one epoch to a step, the accuracy is nearly the same and the cost almost double.
SHORT_STEP = 2
LONG_STEP_S = float(LONG_STEP)  # An epoch lasts about a second.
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
    def __init__(self, leg: Leg, state: Array, covariance: Array) -> None:
        """The (N,) `state` and its `covariance` are the likeliest member's."""
        self.leg, self.state, self.covariance = leg, state, covariance
        self.seconds = float(leg.times[-1])
        self.grown = error_model.sensitivities(leg)

    def errors_at(self, points: Trajectory, part: slice = NAVIGATION) -> Array:
        """(n, rows of `part`, inertial states): the errors of the reference trajectory at these
        points, per error at the step's start."""
        around = self.grown[:, part].take(points.knots, 0).reshape(len(points.times), 4, -1)
        errors = points.weights[:, None] @ around
        return np.asarray(errors.reshape(len(points.times), -1, error_model.SIZE))

    def lay_out(self, measurements: Sequence[Measurement | None]) -> list[slice]:
        """Make the model's rows, with each aid's measurements. Returns the rows of each."""
        size = len(self.state)
        count = size + sum(found.innovation.size for found in measurements if found)
        self.rows, self.noise = np.eye(count, size), np.zeros((count, count))
        self.rows[NAVIGATION, INERTIAL] = self.grown[-1]
        self.measured = np.zeros(count)
        self._times = np.zeros((count, 1))  # of the reading in each row
        self._epochs = np.full(count, len(self.leg.times))  # and its epoch; the states come last
        places, first = [], size
        for found in measurements:
            places.append(rows := slice(first, first + (found.innovation.size if found else 0)))
            if found:
                self._put(rows, found)
            first = rows.stop
        # (M, epochs, 9): what each row sees of the errors that arise in each epoch, once those are
        # carried back to the step's start. A reading sees none that arise after its own epoch.
        earlier = np.arange(len(self.leg.times)) <= self._epochs[:, None]
        self.exposure = self.rows[:, None, NAVIGATION] * earlier[:, :, None]
        return places

    def _put(self, rows: slice, found: Measurement) -> None:
        size = found.innovation.shape[1]
        self.measured[rows] = found.innovation.ravel()
        self.rows[rows] = found.design.reshape(-1, len(self.state))
        for first, noise in zip(range(rows.start, rows.stop, size), found.noise, strict=True):
            self.noise[first : first + size, first : first + size] = noise
        self._times[rows, 0] = np.maximum(found.times, 0.0).repeat(size)
        self._epochs[rows] = found.epochs.repeat(size)

    def allow_for_lost_motion(self, number: int, doubt: Array) -> None:
        """The epoch of this number may have missed an angle and a velocity, with the (2, 3, 3)
        covariances `doubt`, at any moment within it."""
        leg, turn = self.leg, self.leg.nav_from_start[number]
        end, spans = leg.ends[number], len(leg.epochs[number].spans)
        back = np.linalg.inv(self.grown[end - spans : end + 1, :, NAVIGATION])
        in_nav = np.zeros((6, 6))
        in_nav[:3, :3], in_nav[3:, 3:] = turn @ doubt @ turn.T
        lost = (back[:, :, :6] @ in_nav @ frames.transposed(back[:, :, :6])).mean(0)
        noise = self.exposure[:, number] @ lost @ self.exposure[:, number].T
        # A reading of the same epoch may be from before the loss or after it, so it cannot measure it.
        own = np.flatnonzero(self._epochs == number)
        variances = noise.diagonal()[own]
        noise[own] = noise[:, own] = 0.0
        noise[own, own] = variances
        self.noise += noise

    def add_variances(self, block: slice, variances: Array | float) -> None:
        """Process noise that no reading of this step sees."""
        _diagonal(self.noise)[block] += variances

    def fade(self, block: slice, growth: Array | float, memory: float) -> None:
        """An error that fades over `memory` seconds while its variance has this `growth`."""
        _diagonal(self.rows)[block] += math.expm1(-self.seconds / memory)
        self.add_variances(block, (growth + _LEAST_GROWTH) * self.seconds)

    def wander(self, block: slice, growth: Array | float, memory: float, rows: slice) -> None:
        """The same, where the readings in these `rows` see it as it is at their times."""
        _diagonal(self.rows)[block] += math.expm1(-self.seconds / memory)
        self.roughen(block, growth + _LEAST_GROWTH, rows)
        if rows.stop > rows.start:
            self.rows[rows, block] *= np.exp(self._times[rows] / -memory)

    def roughen(self, block: slice, growth: Array | float, rows: slice) -> None:
        """Add this much growth to an error that wanders."""
        self._walk(block, growth, rows, self._times, self.seconds)

    def jump(self, block: slice, variances: Array, rows: slice) -> None:
        """An error that may jump as each epoch begins, with these variances."""
        totals = variances.cumsum()
        epochs = self.leg.times[:-1].searchsorted(self._times)
        self._walk(block, 1.0, rows, totals[epochs], float(totals[-1]))

    def _walk(
        self, block: slice, growth: Array | float, rows: slice, ages: Array, span: float
    ) -> None:
        """Its variance gains `growth` times `ages` until each row's reading, and times `span` in all."""
        self.add_variances(block, growth * span)
        if rows.stop > rows.start:
            ages, seen = np.minimum(ages[rows], span), self.rows[rows, block]
            grown, shared = seen * growth, self.noise[rows, block]
            shared += grown * ages
            self.noise[block, rows] = shared.T
            self.noise[rows, rows] += grown.dot(seen.T) * np.minimum(ages, ages.T)

    def surprise(self, rows: slice) -> float:
        """The chi-squared of these measurements, for the likeliest member with a perfect IMU."""
        design = self.rows[rows]
        misses = self.measured[rows] - design.dot(self.state)
        covariance = design.dot(self.covariance).dot(design.T) + self.noise[rows, rows]
        return float(misses.dot(np.linalg.solve(covariance, misses)))


def _diagonal(matrix: Array) -> Array:
    """A view of it that can be written to."""
    return matrix.reshape(-1)[:: matrix.shape[1] + 1]
