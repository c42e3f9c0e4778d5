"""Heave: what the waves do, from the vertical acceleration.

Integrated twice, the acceleration gives the heave plus a slow drift: the accelerometer's errors,
and any change of the mean level, as in a dive or a lock. A Kalman filter parts the two by telling
itself that the heave obeys the model of the waves that `waves.py` measures. So the heave has no lag
to correct, and needs no setting for the sea state.

One filter runs for each mode, a guess at what the level and the waves are doing, and their
innovations weigh them. Each goes on from its likeliest predecessor. Mixing them instead would let
the mere chance of a dive loosen the steady one.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array
from marine_align.inertial.sensor import Sensor
from marine_align.navigation.waves import (
    INTERVAL,
    LONGER,
    MEASURED,
    ORDER,
    UNKNOWN,
    WINDOW,
    Sea,
    Waves,
)

# The IMU's height above the mean level and its rate; the accelerometer's bias plus the level's
# acceleration; the slow heave; and the second sums of the other heave, the newest first.
HEIGHT, RATE, BIAS, _SLOW, _SUM = range(5)
_SIZE = _SUM + ORDER + 1
_SLOW_FADING = 0.12  # in an epoch
_TAILS = 4.0  # the innovations' degrees of freedom, as Student's t: one odd wave is no dive
_LEAST_SIGMA = 0.0015  # for what the model leaves out, such as scale and tilt

# Each mode's waves, the random walk of its level's acceleration in m/s²/√s, and its first weight.
_MODES = (
    (MEASURED, 0.0, 0.3),  # steady
    (MEASURED, 2e-4, 2e-4),  # a lock
    (MEASURED, 3.5e-3, 2e-4),  # a dive
    (MEASURED, 2e-2, 2e-4),  # a sharp one
    (UNKNOWN, 0.0, 0.7),  # the start, or a wake
    (UNKNOWN, 2e-2, 2e-4),  # surfacing
    (LONGER, 0.0, 2e-4),  # a turn
)
_MODELS, _WALKS, _FIRST_WEIGHTS = (np.array(column) for column in zip(*_MODES, strict=True))
# The chance in an epoch of coming to a row's mode from a column's.
_SWITCHES = np.array(
    [
        [0.0, 8e-3, 3e-3, 2e-3, 3e-3, 0.0, 7e-3],
        [3e-3, 0.0, 3e-3, 0.0, 0.0, 3e-3, 3e-3],
        [5e-6, 3e-3, 0.0, 3e-3, 0.0, 3e-3, 5e-6],
        [5e-6, 5e-6, 3e-3, 0.0, 0.0, 3e-3, 5e-6],
        [7e-3, 0.0, 0.0, 0.0, 0.0, 3e-3, 7e-3],
        [1e-5, 3e-4, 3e-4, 3e-4, 3e-4, 0.0, 0.0],
        [5e-4, 5e-4, 5e-4, 5e-4, 5e-4, 0.0, 0.0],
    ]
)
_SWITCHES += np.diag(1.0 - _SWITCHES.sum(0))
# Powers of the weights. The answer leans to the likeliest mode. Its sigma heeds the unlikely ones
# more, since the first seconds of a dive can hardly be told from a wave.
_LEANINGS = np.array([[1.5], [0.7]])

# The share of the foreseen innovation that is applied, at these seconds after an epoch's end.
_FORESIGHT_S = (0.0, 0.2, 1.1, 1.5)
_FORESIGHT_SHARES = (0.0, 1.0, 1.0, 0.0)

Triple = tuple[float, float, float]


class Trace(NamedTuple):
    """What smoothing needs of an epoch."""

    duration: float
    drive: tuple[float, ...]  # added to the first states
    sea: Sea
    powers: Triple
    predecessors: list[int]  # of each mode
    lost: float = 0.0  # the variance of what the IMU may have missed of the velocity gained


Journal = Callable[[Trace], None]


class Outlook(NamedTuple):
    """The answer at the end of an epoch, and what takes it on through the next."""

    state: Array
    sigma: float
    duration: float
    power: float  # the variance of the acceleration
    # For each mode: the next innovation, if nothing accelerates; its variance; and its covariances
    # with the height and the rate, times the mode's weight.
    misses: Array
    variances: Array
    pulls: Array

    def at(self, ages: Array, risen: Array, gained: Array) -> Array:
        """The heave at these times from the epoch's end. `risen` and `gained` are the integrals of
        the IMU's acceleration since then, plus the point's height above the IMU and its rate."""
        height, rate, bias = self.state[:_SLOW].tolist()
        # The next innovation is foreseen from the climb so far, the less surely the earlier it is.
        left = np.maximum(self.duration - ages, 0.0)
        surprises = self.misses[:, None] + (risen + gained * left)
        surprises /= self.variances[:, None] + self.power * left**4
        lower, slower = self.pulls.dot(surprises) * np.interp(ages, _FORESIGHT_S, _FORESIGHT_SHARES)
        return height + (rate - bias * ages / 2.0) * ages + risen - lower + slower * left


class _Prediction(NamedTuple):
    """For each mode, before the epoch's acceleration is added."""

    filters: Array  # [P x]
    rows: Array  # [H P, H x]
    variances: Array  # H P H'


class Heave:
    def __init__(self, sensor: Sensor, duration: float, lever: float) -> None:
        """For epochs of about this duration. `lever` is the height of the point above the IMU."""
        self.sensor, self._waves = sensor, Waves(sensor.accel_noise)
        sigmas = np.full(_SIZE, 12.0)
        sigmas[:_SUM] = 3.0, 3.0, max(0.05, 3.0 * sensor.accel_bias), 0.0
        # A filter is its covariance with its state as a last column, so one product moves both.
        self.prior = np.column_stack([np.diag(sigmas**2), -lever * np.eye(_SIZE)[HEIGHT]])
        self.weights, self._lever = _FIRST_WEIGHTS, lever
        # By how much the point's mean rate of climb in an epoch exceeds the IMU's last one.
        self._excess: float | None = None
        self._model = _Model(sensor, self._waves.sea, duration)
        self._predict(np.tile(self.prior, (len(_MODES), 1, 1)))

    @property
    def duration(self) -> float:
        return self._model.duration

    def step(
        self,
        duration: float,
        gained: float,
        risen: float,
        lever: float,
        journal: Journal | None,
        lost: float = 0.0,
    ) -> None:
        """An epoch in which the IMU's vertical acceleration has these two integrals. `lost` is the
        variance, in (m/s)², by which the first may be wrong, as when a slam was clipped."""
        model, prediction = self._model, self._widened(lost)
        filters, rows = prediction.filters, prediction.rows
        acceleration = self._acceleration(gained, risen, lever)
        powers, drive = self._waves.powers(acceleration), (risen, gained, 0.0, 0.0, risen + lever)
        if journal is not None:
            predecessors = self._predecessors.tolist()
            journal(Trace(model.duration, drive, model.sea, powers, predecessors, lost))
        rows[:, -1], variances, weights = self._weighed(prediction, risen + lever, powers)
        filters[:, : _SUM + 1, -1] += drive
        filters -= rows[:, :-1, None] * (rows / variances[:, None])[:, None]

        self.weights = weights / weights.sum()
        self._lever, self._excess = lever, (risen + lever - self._lever) / model.duration - gained
        self._waves.add(acceleration)
        if not model.fits(self._waves.sea, duration):
            self._model = _Model(self.sensor, self._waves.sea, duration)
            _symmetrise(filters)
        self._predict(filters)

    def outlook(self, gained: float, risen: float, lever: float, lost: float = 0.0) -> Outlook:
        """If the next epoch is this one. It changes nothing."""
        model, prediction = self._model, self._widened(lost)
        filters, covariances = prediction.filters, prediction.rows[:, :-1]
        powers = self._waves.powers(self._acceleration(gained, risen, lever))
        misses, variances, weights = self._weighed(prediction, risen + lever, powers)
        states = filters[:, :, -1] - covariances * (misses / variances)[:, None]
        states[:, : _SUM + 1] += risen, gained, 0.0, 0.0, risen + lever
        weights = weights**_LEANINGS
        leaning, wary = weights / weights.sum(1, keepdims=True)
        state = leaning.dot(states)
        own = filters[:, HEIGHT, HEIGHT] - covariances[:, HEIGHT] ** 2 / variances
        spread = wary.dot((states[:, HEIGHT] - state[HEIGHT]) ** 2)
        spread += max((state[HEIGHT] + lever) ** 2 - model.sea.highest(powers[MEASURED]), 0.0)
        sigma = math.sqrt(max(leaning.dot(own), 0.0) + spread + _LEAST_SIGMA**2)
        foreseen, pulls = (model.taps_ahead * states).sum(1), covariances[:, :BIAS].T * leaning
        return Outlook(state, sigma, model.duration, powers[0], foreseen, variances, pulls)

    def _acceleration(self, gained: float, risen: float, lever: float) -> float:
        """The point's, as the second difference of its height."""
        span = self._model.duration
        if self._excess is None:
            return gained / span
        return ((risen + lever - self._lever) / span - self._excess) / span

    def _predict(self, filters: Array) -> None:
        """All that the next epoch needs and that does not depend on its acceleration."""
        model = self._model
        self._predecessors = (_SWITCHES * self.weights).argmax(1)
        self._chances = _SWITCHES.dot(self.weights)
        self._prediction = model.observed(model.predicted(filters.take(self._predecessors, 0)))

    def _widened(self, lost: float) -> _Prediction:
        if not lost:
            return self._prediction
        return self._model.observed(self._prediction.filters + lost * self._model.jolt)

    def _weighed(
        self, prediction: _Prediction, risen: float, powers: Triple
    ) -> tuple[Array, Array, Array]:
        """For each mode: H x, which its waves would leave at zero; its variance; and the weight."""
        misses = prediction.rows[:, -1] + risen
        variances = prediction.variances + (self._model.sea.misses * powers).take(_MODELS)
        likelihoods = (_TAILS + misses * misses / variances) ** -(_TAILS + 1.0) / variances
        return misses, variances, self._chances * np.sqrt(likelihoods)


def smoothed(heave: Heave, traces: Callable[[int], Trace], count: int) -> Array:
    """Rows of height, its variance and its rate; at the start and at the end of each epoch.

    One filter follows the likeliest sequence of modes, in the sea that was measured around each
    epoch rather than before it. It is swept backward as by Bryson and Frazier, which needs no
    inverse."""
    modes = [int(heave.weights.argmax())]
    for index in range(count - 1, 0, -1):
        modes.append(traces(index).predecessors[modes[-1]])

    joint, motions, model = heave.prior, [np.eye(_SIZE)], None
    shown = np.tile(joint[[HEIGHT, RATE]], (count + 1, 1, 1))
    taps, gains = np.zeros((2, count + 1, _SIZE))
    misses, variances = np.zeros(count + 1), np.ones(count + 1)
    for k, mode in enumerate(reversed(modes), 1):
        trace, kind = traces(k - 1), _MODELS[mode]
        if k % INTERVAL == 1:
            sea = traces(min(max(k + WINDOW // 2, WINDOW), count - 1)).sea
        if model is None or not model.fits(sea, trace.duration):
            model = _Model(heave.sensor, sea, trace.duration)
        joint = _symmetrise(model.predicted(joint, mode))
        if trace.lost:
            joint += trace.lost * model.jolt
        joint[: _SUM + 1, -1] += trace.drive
        taps[k] = model.taps[mode]
        row, power = taps[k].dot(joint), max(trace.powers[kind], sea.power)
        misses[k], variances[k] = row[-1], row[:-1].dot(taps[k]) + sea.misses[kind] * power
        gains[k] = row[:-1] / variances[k]
        joint -= gains[k, :, None] * row
        shown[k] = joint[[HEIGHT, RATE]]
        motions.append(model.motion)

    table, slope, curvature = np.empty((count + 1, 3)), np.zeros(_SIZE), np.zeros((_SIZE, _SIZE))
    for k in range(count, -1, -1):
        covariances, own = shown[k, :, :-1], shown[k, 0, :-1]
        table[k, ::2] = shown[k, :, -1] - covariances.dot(slope)
        table[k, 1] = max(own[HEIGHT] - own.dot(curvature).dot(own), 0.0) + _LEAST_SIGMA**2
        seen = taps[k].dot(motions[k])
        passed = motions[k] - gains[k, :, None] * seen
        slope = slope.dot(passed) + seen * (misses[k] / variances[k])
        curvature = passed.T.dot(curvature).dot(passed) + seen[:, None] * (seen / variances[k])
    return table


class _Model:
    """The matrices of every mode, for one sea and one length of epoch."""

    def __init__(self, sensor: Sensor, sea: Sea, duration: float) -> None:
        self.sea, self.duration = sea, duration
        self.motion, self._transposed, (walk, white, slow) = _kinematics(round(duration, 4))
        walks = _WALKS**2 + 2.0 * sensor.accel_stability**2 / sensor.wander_s
        self._noise = walks[:, None, None] * walk + (sea.noise * white + sea.slow * slow)
        # Q for a unit step in velocity at an unknown moment of the epoch is that of white noise.
        self.jolt = white / duration
        self.taps = np.zeros((len(_MODES), _SIZE))
        self.taps[:, _SUM:] = sea.taps.take(_MODELS, 0)
        self.taps_ahead = self.taps.dot(self.motion)

    def fits(self, sea: Sea, duration: float) -> bool:
        return sea is self.sea and abs(duration - self.duration) < 1e-3

    def predicted(self, filters: Array, mode: int | slice = slice(None)) -> Array:
        """[P x] becomes [F P F' + Q, F x]."""
        moved = self.motion @ filters @ self._transposed
        moved += self._noise[mode]
        return moved

    def observed(self, filters: Array) -> _Prediction:
        rows = (self.taps[:, None] @ filters)[:, 0]
        return _Prediction(filters, rows, (rows[:, :-1] * self.taps).sum(1))


@lru_cache(4)
def _kinematics(span: float) -> tuple[Array, Array, Array]:
    """F; F' bordered for the state's column; and Q, likewise bordered, for a unit of each of the
    bias's random walk, the white noise and the slow heave."""
    motion = np.eye(_SIZE, k=-1)
    motion[: _SUM + 1] = 0.0
    motion[:_SLOW, :_SLOW] = [[1.0, span, -span * span / 2.0], [0.0, 1.0, -span], [0.0, 0.0, 1.0]]
    motion[_SLOW, _SLOW], motion[_SUM, _SUM : _SUM + 2] = 1.0 - _SLOW_FADING, (2.0, -1.0)
    noises, scales = np.zeros((3, _SIZE, _SIZE + 1)), np.array([span * span, span, -1.0])
    noises[0, :_SLOW, :_SLOW] = span * np.outer(scales, scales) / [[20, 8, 6], [8, 3, 2], [6, 2, 1]]
    noises[1, :BIAS, :BIAS] = [[span**3 / 3.0, span**2 / 2.0], [span**2 / 2.0, span]]
    noises[2, _SLOW, _SLOW] = _SLOW_FADING**2
    # At the end of the epoch, the newest sum gains the heave less its slow part.
    summing, transposed = np.eye(_SIZE), np.eye(_SIZE + 1)
    summing[_SUM, [HEIGHT, _SLOW]] = 1.0, -1.0
    noises[..., :-1] = summing @ noises[..., :-1] @ summing.T
    transposed[:-1, :-1] = (summing @ motion).T
    return summing @ motion, transposed, noises


def _symmetrise(filters: Array) -> Array:
    filters[..., :-1] = 0.5 * (filters[..., :-1] + filters[..., :-1].swapaxes(-1, -2))
    return filters
