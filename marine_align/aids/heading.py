"""A true heading from outside: two GNSS antennas, or another gyrocompass.

It reads the azimuth of its own forward direction, a little late, with a slow error. All the
readings of an epoch make one measurement, their mean. Like yaw, that counts anticlockwise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marine_align.aids.aid import Fault, Instrument, State, installed
from marine_align.aids.context import Context
from marine_align.aids.disturbance import Noise
from marine_align.aids.step import Measurement, Step
from marine_align.inertial import Array, Bank, Leg, frames
from marine_align.inertial.layout import ATTITUDE, INERTIAL, YAW
from marine_align.inertial.navigator import Trajectory
from marine_align.inertial.path import by_epoch

_DEGREE = math.radians(1.0)
_OFFSET_SIGMA = 0.15 * _DEGREE  # as two antennas are surveyed in
_UNSTATED, _FINEST, _COARSEST = 0.5 * _DEGREE, 0.02 * _DEGREE, 20.0 * _DEGREE
_CORRELATION_S = (10.0, 100.0)  # of the slow error: the least and the most
_MOST_VARIANCE = 2.0  # The slow error may have this many times the variance that is stated.
_SLOW_SHARE = 0.25  # of the variance is slow, at the least
_LONG_LAG, _FEWEST, _SHOWS_WALK = 6, 10, 30  # epochs
_CHANCE = 5.0  # by which a variance from n epochs may fall short, over the root of n
_LEVELLEST = 0.05  # of a baseline that points up has no azimuth


class Residuals(NamedTuple):
    """Means over each epoch that has readings."""

    epochs: Array
    times: Array
    counts: Array
    misses: Array  # the yaw that is read, less the trajectory's
    stated: Array  # sigmas; zero if unknown
    rates: Array  # of the yaw
    baselines: Array  # the source's forward direction, in nav
    points: Trajectory  # at each reading
    firsts: Array  # which of those begins each epoch


def residuals(leg: Leg, offset: float, lag: float) -> Residuals | None:
    if (readings := leg.readings(Heading.name, lag)) is None:
        return None
    points, values = leg.at(readings.times), readings.values
    azimuths, rates, baselines = predicted(points, offset)
    misses = azimuths - rates * readings.lag - values[:, 0]
    epochs, firsts, counts = by_epoch(readings.epochs)
    # A flipped heading lies on the cut at 180°, and is kept to one side of it. A mirrored one crosses
    # the cut in a turn, so each epoch is kept together too, or its mean would be meaningless.
    starts = frames.wrap(float(misses[0])) + frames.wrap(misses[firsts] - misses[0])
    starts = starts.repeat(counts)
    misses = starts + frames.wrap(misses - starts)
    table = np.array([readings.times, misses, values[:, 1], -rates, *baselines.T])
    means = np.add.reduceat(table, firsts, 1) / counts
    return Residuals(
        epochs, means[0], counts, means[1], means[2], means[3], means[4:].T, points, firsts
    )


def predicted(at: Trajectory, offset: float) -> tuple[Array, Array, Array]:
    """The azimuth, its rate and the baseline."""
    forward = np.array([math.cos(offset), -math.sin(offset), 0.0])
    baselines, turning = at.nav_from_vessel @ forward, at.turning @ forward
    east, north, _ = baselines.T
    level = np.maximum(east * east + north * north, _LEVELLEST**2)
    return (
        np.arctan2(east, north),
        (north * turning[:, 0] - east * turning[:, 1]) / level,
        baselines,
    )


class Heading(Instrument):
    name, noun = "heading", "heading readings"
    observes, size, most = YAW, 1, 10
    unit, longest_lag = ("degrees", _DEGREE), 2.0
    # Two antennas jump, and hardly ever drift.
    faults = (
        Fault("jump", -3.0, (1.0, 0.0, 0.0, 0.0)),
        Fault("drift", -13.0, (0.7, 1.0, 0.0, 0.0), 1),
        Fault("swerve", -15.0, (1.0, 0.1, 0.01, 0.0), 1),
        Fault("outlier", -3.0, (0.0, 0.0, 0.0, 1.0)),
    )
    codes = ("heading_rejected", "heading_clock")
    advice = "Check the antennas and the receiver, or the other compass."

    def __init__(self, context: Context) -> None:
        offset = installed(context, "heading.offset_deg", 60.0 * _DEGREE, None, 0.03, _DEGREE)
        self.declared = {
            # Unlike an arm it counts as given even when it is zero, or no heading would be of use.
            "offset": offset._replace(
                overruled_at=16.0, given=_OFFSET_SIGMA if offset.given is None else offset.given
            ),
            "lag": installed(context, "heading.lag_s", 0.4, 0.03, 0.05),
            "error": State(1, 0.0),
        }
        self._stated = 0.0

    @staticmethod
    def usable(rows: Array) -> Array:
        """Rows of stamp, degrees clockwise from north, and a sigma that is unknown unless above zero."""
        rows = rows[(abs(rows[:, 1]) <= 720.0) & ~(rows[:, 2] * _DEGREE > _COARSEST)]
        rows[:, 1:] = np.radians(np.column_stack([rows[:, 1], np.fmax(rows[:, 2], 0.0)]))
        return rows

    @staticmethod
    def may_repeat(values: Array, context: Context) -> bool:
        """It is often rounded to a tenth of a degree, so only the gyros can show it frozen."""
        return True

    @staticmethod
    def compared(leg: Leg, at: Trajectory, values: Array, context: Context) -> Sequence[Array]:
        azimuths = predicted(at, math.radians(context.settings.heading.offset_deg))[0]
        columns = np.column_stack([0.0 * azimuths, np.unwrap(azimuths)])[:, None]
        return np.unwrap(values[:, :1], axis=0) / _DEGREE, columns / _DEGREE

    def turn_of(self, leg: Leg) -> float | None:
        found = self._residuals(leg)
        return None if found is None else float(np.median(found.misses))

    def take_up(self, turn: float, bank: Bank) -> None:
        mean = float(np.sum(self.declared["offset"].mean))
        self.point = self.point.copy()
        self.value("offset")[:] = mean + frames.wrap(self.value("offset") - turn - mean)
        bank.forget(self.at["offset"], self.declared["offset"].sigma ** 2)

    def study(self, leg: Leg) -> None:
        """Second differences remove the gyros' bias, and a regression their scale and the lag."""
        if (found := self._residuals(leg)) is None or len(found.times) < _FEWEST:
            return
        turned = np.cumsum(found.rates * np.gradient(found.times))
        table = np.column_stack([found.rates, turned * 1e-3, np.unwrap(found.misses)])
        short, long = (_scatter(table, lag) for lag in (1, min(_LONG_LAG, len(table) // 3)))
        # A second difference holds 6 white variances, and twice the walk over its lag.
        reach = 2.0 * (_LONG_LAG - 1) * float(np.median(np.diff(found.times)))
        walk = max(long - short, 0.0) / reach * (len(table) > _SHOWS_WALK)
        most = max((1.0 + _CHANCE / math.sqrt(len(table))) * long - short, 0.0) / reach
        white = max(short - 2.0 * walk, short / 2.0) / 6.0 * found.counts.mean()
        self.noise = Noise(np.full(1, white), np.full(1, walk), np.full(1, most), len(table))

    def measure(self, step: Step) -> Measurement | None:
        if (found := self._residuals(step.leg)) is None:
            return None
        east, north, up = found.baselines.T
        level = np.maximum(1.0 - up * up, _LEVELLEST**2)
        by_attitude = np.array([-up * east, -up * north, level]).T / level[:, None]
        design = np.zeros((len(up), 1, len(step.state)))
        turned = np.add.reduceat(step.errors_at(found.points, ATTITUDE), found.firsts)
        design[:, :, INERTIAL] = (by_attitude / found.counts[:, None])[:, None] @ turned
        design[:, :, self.at["offset"]] = -1.0
        design[:, :, self.at["lag"]] = -found.rates[:, None, None]
        # The slow error is in units of its sigma, which follows the stated one.
        white, slow = self._variances(found.stated)
        design[:, :, self.at["error"]] = np.sqrt(slow / level)[:, None, None]
        noise = (white / found.counts / level)[:, None, None]
        return Measurement(found.epochs, found.times, found.misses[:, None], design, noise)

    def propagate(self, step: Step, bank: Bank, rows: slice, found: Measurement | None) -> None:
        least, memory = _CORRELATION_S
        if found:
            self._stated = float(found.design[-1, 0, self.at["error"].start])
            if not self.begun:
                bank.forget(self.at["error"], 1.0)
        if self.noise and self._stated and self.noise.span > _SHOWS_WALK:
            walks = self.noise.most_walk.item(), self.noise.walk.item()
            times = (2.0 * self._stated**2 / (walk + 1e-20) for walk in walks)
            least, memory = (min(max(time, _CORRELATION_S[0]), _CORRELATION_S[1]) for time in times)
        # The error may change as fast, and last as long, as its study has not ruled out. Both at once
        # would let it grow far beyond its sigma.
        step.wander(self.at["error"], 2.0 / least, min(memory, _MOST_VARIANCE * least), rows)

    def _variances(self, stated: Array) -> tuple[Array, Array]:
        """White and slow. What is stated counts as slow unless it is seen to be white, and what is
        seen counts when it is worse than stated."""
        if self.noise is None:
            white = slow = np.where(stated > 0.0, stated, _UNSTATED) ** 2
        else:
            white, walk = self.noise.white + (_FINEST / 4.0) ** 2, self.noise.walk
            unstated = np.maximum(white, (0.1 * _DEGREE) ** 2)
            slow = np.where(stated > 0.0, stated**2 - white, unstated)
            slow = np.maximum(slow, np.maximum(_SLOW_SHARE * white, walk * _CORRELATION_S[0] / 2.0))
        return white * self.widening**2, (slow + _FINEST**2) * self.widening**2

    def _residuals(self, leg: Leg) -> Residuals | None:
        return residuals(leg, self.value("offset").item(), self.lag)


def _scatter(table: Array, lag: int) -> float:
    """The variance of the last column's second differences, less what the others explain and less
    any jump. A median alone would take rounded readings for perfect ones."""
    rows = table[2 * lag :] - 2.0 * table[lag:-lag] + table[: -2 * lag]
    calm = abs(rows[:, -1]) <= 4.0 * np.quantile(abs(rows[:, -1]), 0.7) + 1e-12
    causes, rest = rows[calm, :-1], rows[calm, -1]
    ridge = np.mean(rest**2) * np.eye(2) / 4.0 + 1e-20 * np.eye(2)
    rest = rest - causes @ np.linalg.solve(causes.T @ causes + ridge, causes.T @ rest)
    return float(np.mean(rest**2))
