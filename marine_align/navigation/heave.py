"""Heave: height from the vertical acceleration, less its mean level.

Waves have no mean, and neither has their sum over time, nor the sum of that. So a Kalman filter
of five states is told that the second sum of the heave is zero. The waves are that measurement's
noise, and their size is measured. Summing twice keeps them out of the estimate of the mean level,
so the heave has no lag to correct and needs no sea state.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array
from marine_align.inertial.sensor import Sensor

HEIGHT, RATE, BIAS = 2, 3, 4  # after the second sum and the first
_BIAS_WANDER_S = 8.0 * 3600.0
_SLOW_SHARE = 0.4  # a real ship also heaves slowly: as if by white noise this much of its waves
_SLOW = _SLOW_SHARE**2 * np.pad(np.ones((2, 2)), (0, 3))  # which both sums see
_TRUST = 10.0  # times the second sum's variance counts as white noise
_MEMORY = 60.0  # epochs over which it is measured
_NOISE_RANGE = (0.02**2, 30.0**2)


class Record(NamedTuple):
    """One epoch, for smoothing: its state given the next is `offset + gain @ next`."""

    gain: Array
    offset: Array
    covariance: Array


Journal = Callable[[Record], None]


class Heave:
    def __init__(self, sensor: Sensor, lever: float) -> None:
        """`lever` is the height of the point above the IMU."""
        self.state = np.array([0.0, 0.0, -lever, 0.0, 0.0])
        self.covariance = np.diag([30.0, 10.0, 3.0, 3.0, 0.05]) ** 2
        self._sensor = sensor
        self._waves, self._size = 1.0, 0.1  # variances of the second sum and of the heave
        self._count = 3.0
        self._model = (0.0, self.covariance, self.covariance)

    def step(
        self, duration: float, gained: float, risen: float, lever: float, journal: Journal | None
    ) -> None:
        """An epoch in which the vertical acceleration has these two integrals."""
        if abs(duration - self._model[0]) > 1e-3:
            self._model = duration, *_model(self._sensor, duration)
        _, transition, noise = self._model
        drive = np.array([risen + lever, risen + lever, risen, gained, 0.0])
        state, shared = transition.dot(self.state) + drive, transition.dot(self.covariance)
        covariance = shared.dot(transition.T) + noise + _SLOW * self._size
        if journal is not None:
            gain = np.linalg.solve(covariance, shared).T
            journal(Record(gain, self.state - gain @ state, self.covariance - gain @ shared))
        gain = covariance[0] / (covariance[0, 0] + _TRUST * self._waves)
        self.state = state - gain * state[0]
        covariance = covariance - gain[:, None] * covariance[0]
        self.covariance = 0.5 * (covariance + covariance.T)
        self._count = min(self._count + 1.0, _MEMORY)
        self._waves += (float(self.state[0]) ** 2 - self._waves) / self._count
        self._size += (
            min(float(self.state[HEIGHT]) + lever, 5.0, key=abs) ** 2 - self._size
        ) / self._count
        self._waves = min(max(self._waves, _NOISE_RANGE[0]), _NOISE_RANGE[1])


def _model(sensor: Sensor, span: float) -> tuple[Array, Array]:
    motion = np.eye(5)
    motion[HEIGHT, RATE:], motion[RATE, BIAS] = (span, -span * span / 2.0), -span
    sums = np.eye(5)
    sums[0, 1:3] = sums[1, HEIGHT] = 1.0
    noise = np.zeros((5, 5))
    noise[HEIGHT:BIAS, HEIGHT:BIAS] = [[span**3 / 3.0, span**2 / 2.0], [span**2 / 2.0, span]]
    noise *= sensor.accel_noise**2
    noise[BIAS, BIAS] = (2.0 * sensor.accel_bias**2 / _BIAS_WANDER_S) * span
    return sums @ motion, sums @ noise @ sums.T
