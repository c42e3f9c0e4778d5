"""Heave: height from the vertical acceleration, less its mean level.

Waves have no mean, and neither has their sum over time, nor the sum of that. So a Kalman filter
of five states is told that the second sum of the heave is zero. The waves are that measurement's
noise, and their size is measured. Summing twice keeps them out of the estimate of the mean level,
so the heave has no lag to correct and needs no sea state.

A dive or a lock moves the mean level, and the innovations then keep one sign. The covariance is
widened until the filter follows. That test must outwait a swell, so quicker ones, which waves can
also set off, widen only the sigma.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array
from marine_align.inertial.sensor import Sensor

HEIGHT, RATE, BIAS = 2, 3, 4  # after the second sum and the first
_BIAS_WANDER_S = 8.0 * 3600.0
_TRUST = 3.0  # times the second sum's variance counts as white noise
_MEMORY = 60.0  # epochs over which it is measured
_HIGH_PASS = 0.15  # radians an epoch
_CALMEST = 0.02**2
_SWELL, _SETTLING = 3.0**2, 20.0  # that variance at the start, and the epochs over which it fades
_SURPRISING = 12.0  # chi-squared of one degree of freedom
_KEPT = 128  # epochs of history, the newest first


def _window(span: int) -> Array:
    window = np.pad(np.hanning(span + 2)[1:-1], (0, _KEPT - span))
    return window / window.sum()


# A real ship also heaves slowly, as if by white noise that is some share of its waves. These taps
# take the accelerations to that noise: they pass periods of about a minute, and no swell.
_SLOW = np.pad(np.ones((2, 2)), (0, 3))  # both sums see it
_SLOW_SHARES = 0.035, 0.15, 0.35  # the least, that before it is measured, and the most
_SLOW_TAPS = np.diff(_window(_KEPT - 1) ** 3, prepend=0.0)
_SLOW_TAPS /= np.linalg.norm(np.convolve(_SLOW_TAPS, [1.0, -2.0, 1.0]))

# Changes of level from quick to slow: the mean of the innovations that shows each, and the errors
# that a steady jerk has left in the states by then, for each metre in the second sum.
_MEANS = np.array([_window(span) for span in (10, 30, 80)])
_LIMITS = _SURPRISING * (_MEANS**2).sum(1) * [8.0, 1.0, 0.5]  # the shorter, the more swell passes
_JERKS = np.array([[1.0, 5 / t, 20 / t**2, 60 / t**3, -120 / t**4] for t in (8.0, 14.0, 40.0)])
_ORDER = 12  # epochs from which the next heave is predicted


class Record(NamedTuple):
    """One epoch, for smoothing: its state given the next is `offset + gain @ next`."""

    gain: Array
    offset: Array
    covariance: Array
    doubt: float


Journal = Callable[[Record], None]


class Heave:
    """No array is changed in place, so a shallow copy can be stepped on by itself."""

    def __init__(self, sensor: Sensor, lever: float) -> None:
        """`lever` is the height of the point above the IMU."""
        self.state = np.array([0.0, 0.0, -lever, 0.0, 0.0])
        self.covariance = np.diag([30.0, 10.0, 3.0, 3.0, 0.05]) ** 2
        self.doubt = 0.0  # the variance that a change of level adds, beyond the covariance
        self.sigma = math.sqrt(self.covariance[HEIGHT, HEIGHT])
        self._sensor = sensor
        self._model = (0.0, self.covariance, self.covariance)
        self._epochs, self._levers = 0, (lever, lever)
        self._history = np.zeros((3, _KEPT))  # accelerations, innovations in sigmas, and heaves
        self._waves = self._size = 0.0  # variances of the second sum and of the heave
        self._slow = self._count = 0.0
        self._drifts = 0.0, 0.0
        self._jerks = np.zeros(len(_JERKS))  # the variance that each adds in an epoch
        self._changing = 0.0  # one while the level changes, and then fading
        self._predictor = (np.zeros(_ORDER + 1), math.inf)  # taps that leave a miss; its variance

    def step(
        self, duration: float, gained: float, risen: float, lever: float, journal: Journal | None
    ) -> None:
        """An epoch in which the vertical acceleration has these two integrals."""
        if abs(duration - self._model[0]) > 1e-3:
            self._model = duration, *_model(self._sensor, duration)
        _, transition, noise = self._model
        self._epochs += 1
        unknown = math.exp(-self._epochs / _SETTLING)
        size, waves = self._size + unknown**2, max(self._waves, _CALMEST) + _SWELL * unknown
        drive = np.array([risen + lever, risen + lever, risen, gained, 0.0])
        state, shared = transition.dot(self.state) + drive, transition.dot(self.covariance)
        covariance = shared.dot(transition.T) + noise + _SLOW * self._slow_heave(size)

        innovation, expected = float(state[0]), float(covariance[0, 0]) + _TRUST * waves
        (last, earlier), history = self._levers, np.empty((3, _KEPT))
        history[:, 1:] = self._history[:, :-1]
        history[:, 0] = (
            gained / duration + lever - 2.0 * last + earlier,
            innovation / math.sqrt(expected),
            state[HEIGHT] + lever,
        )
        self._history, self._levers = history, (lever, last)
        changing = self._level_changes(expected)
        if self._changing:
            covariance += (_JERKS.T * self._jerks).dot(_JERKS)

        before = self.state, self.covariance
        gain = covariance[0] / (covariance[0, 0] + _TRUST * waves)
        self.state = state - gain * innovation
        after = covariance - gain[:, None] * covariance[0]
        self.covariance = 0.5 * (after + after.T)
        heave, variance = float(self.state[HEIGHT]) + lever, float(after[HEIGHT, HEIGHT])
        doubt = max(
            4.0 * self._changing * variance,  # a filter that follows takes in some of the waves
            _JERKS[0, HEIGHT] ** 2 * (innovation**2 - _SURPRISING * expected / _TRUST),
            self._unforeseen(),
        )
        self.doubt = max(0.8 * self.doubt, min(doubt, heave**2 + 2.0 * size))
        # Until the sea is known, all of the heave may be a change of level.
        self.sigma = math.sqrt(variance + self.doubt + unknown * heave**2)
        if journal is not None:
            back = np.linalg.solve(covariance, shared).T
            journal(Record(back, before[0] - back @ state, before[1] - back @ shared, self.doubt))

        # The waves are measured through two high-pass filters, lest a drift pass for them.
        first, second = self._drifts
        wave = innovation - first - second
        self._drifts = first + _HIGH_PASS * (innovation - first), second + _HIGH_PASS * wave
        if not changing:
            weight = 1.0 - float(gain[0])  # how much of the innovation is put down to waves
            self._count = min(self._count + weight, _MEMORY)
            share = weight / self._count
            self._waves += share * (min(weight * wave**2, _SURPRISING * waves) - self._waves)
            self._size += share * (min(heave**2, _SURPRISING * (size + _CALMEST)) - self._size)

    def _slow_heave(self, size: float) -> float:
        """Its variance in an epoch, beneath waves of this variance."""
        least, usual, most = (share**2 * size for share in _SLOW_SHARES)
        if self._epochs <= _KEPT:
            self._slow = usual
        else:
            seen = float(_SLOW_TAPS.dot(self._history[0])) ** 2
            seen -= self._sensor.accel_noise**2 * float(_SLOW_TAPS.dot(_SLOW_TAPS))
            count = min(self._epochs - _KEPT + _SETTLING, 2.0 * _MEMORY)
            # It is stronger still at the longer periods, which the taps cannot tell from drift.
            self._slow += (min(3.0 * seen, _SURPRISING * most) - self._slow) / count
        return min(max(self._slow, least), most)

    def _level_changes(self, expected: float) -> bool:
        """Whether the innovations, of this variance, have a mean. The jerks are set to explain it."""
        squares = _MEANS.dot(self._history[1]) ** 2
        worst = max((squares / _LIMITS).tolist())
        if worst > 1.0:
            self._history[1] /= math.sqrt(worst)  # so that the same excess counts once
            self._jerks = np.maximum(0.5 * expected * (squares - _LIMITS), 0.9 * self._jerks)
            self._changing = 1.0
        elif self._changing:
            self._jerks = 0.9 * self._jerks
            self._changing = 0.97 * self._changing if self._changing > 1e-3 else 0.0
        return worst > 1.0

    def _unforeseen(self) -> float:
        """The doubt from a heave that the last waves do not predict: the first sign of a dive."""
        heaves = self._history[2]
        if self._epochs % _ORDER == 0 and self._epochs > _KEPT:
            # The newest are left out, lest the start of a dive be learned.
            rows = np.lib.stride_tricks.sliding_window_view(heaves[_ORDER:], _ORDER + 1)
            moments = rows.T @ rows / len(rows) + self._sensor.accel_noise**2 * np.eye(_ORDER + 1)
            taps = np.linalg.inv(moments + moments[::-1, ::-1])[0]
            self._predictor = taps / taps[0], 0.5 / taps[0]
        taps, variance = self._predictor
        miss = float(taps.dot(heaves[: _ORDER + 1]))
        return 3.0**2 * (miss**2 - 2.0 * _SURPRISING * variance)  # the error is several such misses


def smoothed(heave: Heave, records: Callable[[int], Record], count: int) -> Array:
    """Rows of height, its variance and its rate; at the start and at the end of each epoch."""
    table = np.empty((count + 1, 3))
    state, covariance, doubt = heave.state, heave.covariance, heave.doubt
    for index in reversed(range(count + 1)):
        table[index] = state[HEIGHT], covariance[HEIGHT, HEIGHT] + doubt, state[RATE]
        if index:
            gain, offset, left, noticed = records(index - 1)
            state, covariance = offset + gain @ state, left + gain @ covariance @ gain.T
            # A change of level began before it was noticed; an early one, perhaps before the start.
            doubt = max(0.85 * doubt if index > _MEMORY else doubt, noticed)
    return table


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
