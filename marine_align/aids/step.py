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

    def fade(self, block: slice, growth: Array | float, memory: float) -> None:
        """An error that fades over `memory` seconds while its variance has this `growth`."""
        age, states = float(self.leg.times[-1]), np.arange(block.start, block.stop)
        # Every member's own model already carries it forward.
        self.rows[states, states] += math.expm1(-age / memory)
        self.noise[states, states] += (growth + _LEAST_GROWTH) * age

    def wander(
        self, block: slice, growth: Array | float, memory: float, rows: Array, found: Measurement
    ) -> None:
        """The same, where the `rows` that hold these readings see it as it is at their times."""
        self.fade(block, 0.0, memory)
        self.rows[rows, block] *= np.exp(found.times * (-1.0 / memory))[:, None, None]
        self.roughen(block, growth, rows, found)

    def roughen(self, block: slice, growth: Array | float, rows: Array, found: Measurement) -> None:
        """Add this much growth to an error that wanders."""
        flat, states = rows.ravel(), np.arange(block.start, block.stop)
        ages = found.times.repeat(rows.shape[1])[:, None]
        seen = found.design[:, :, block].reshape(-1, len(states))
        grown = seen * growth
        self.noise[states, states] += growth * self.leg.times[-1]
        shared = self.noise[flat, block] + grown * np.minimum(ages, self.leg.times[-1])
        self.noise[flat, block], self.noise[block, flat] = shared, shared.T
        self.noise[flat[:, None], flat] += grown.dot(seen.T) * np.minimum(ages, ages.T)

    def surprise(self, rows: Array) -> float:
        """The chi-squared of these measurements, for the likeliest member with a perfect IMU."""
        design = self.rows[rows]
        misses = self.measured[rows] - design.dot(self.state)
        covariance = design.dot(self.covariance).dot(design.T) + self.noise[rows[:, None], rows]
        return float(misses.dot(np.linalg.solve(covariance, misses)))
