"""A true heading from outside: two GNSS antennas, or another gyrocompass. Or that of a magnetic compass,
which also has the declination and a deviation.

It reads the azimuth of its own forward direction, a little late, with a slow error. All the
readings of an epoch make one measurement, their mean. Like yaw, that counts anticlockwise.
"""

import math
from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from marine_align.aids import deviation
from marine_align.aids.aid import GIVEN_LAG_SIGMA, State, installed
from marine_align.aids.compass import Azimuths, Compass
from marine_align.aids.context import Context
from marine_align.aids.disturbance import Noise
from marine_align.aids.instrument import Belief, FaultShape, Mistake, Remark
from marine_align.aids.step import Measurement, Step
from marine_align.inertial import Array, Bank, Leg, frames
from marine_align.inertial.layout import ATTITUDE, INERTIAL
from marine_align.inertial.navigator import Trajectory
from marine_align.inertial.path import by_epoch
from marine_align.intake import samples
from marine_align.settings import Settings

_DEGREE = math.radians(1.0)
_OFFSET_SIGMA = 0.15 * _DEGREE  # as two antennas are surveyed in
_MAGNETIC_OFFSET_SIGMA = 2.0 * _DEGREE  # as a magnetic compass is lined up by eye
_MAGNETIC_SLOW = 1.0 * _DEGREE  # Heel and passing steel give one at least this slow error.
_UNSTATED = 0.5 * _DEGREE  # the sigma of a short baseline, for a source that states none
_FINEST = 0.02 * _DEGREE  # as a real 7 m baseline scatters
# A reading that states more is a receiver's way to say that it has none.
_COARSEST = 20.0 * _DEGREE
_CORRELATION_S = (10.0, 100.0)  # of the slow error: the least and the most
_MOST_VARIANCE = 2.0  # The slow error may have this many times the variance that is stated.
_SLOW_SHARE = 0.25  # of the variance is slow, at the least
_FEWEST = 10  # epochs from which the white noise can be estimated
_SHOWS_WALK = 30  # and the slow error's growth
_LONG_LAG = 6  # epochs over which that growth is measured
_CHANCE = 5.0  # by which a variance from n epochs may fall short, over the root of n
# A baseline that points up has no azimuth, so its level part counts as at least this.
_LEVELLEST = 0.05
_NOISE_SIGMAS = 4.0  # An innovation beyond so many sigmas of the noise is the filter's own error.
_SQUARE_SIGMAS = 4.0  # An offset that is within so many sigmas of a right angle is taken to be one.
_SQUARE_MOUNTS = {
    1: ", as with a baseline across the ship",
    2: ", as when the antennas are swapped",
}


class Residuals(NamedTuple):
    """Means over each epoch that has readings."""

    epochs: Array
    times: Array
    counts: Array
    misses: Array  # the yaw that is read, less the trajectory's
    stated: Array  # sigmas; zero if unknown
    rates: Array  # of the yaw
    bearings: Array  # as read
    baselines: Array  # the source's forward direction, in nav
    points: Trajectory  # at each reading
    firsts: Array  # which of those begins each epoch


def residuals(leg: Leg, offset: float, lag: float, declination: float) -> Residuals | None:
    if (readings := leg.readings(Heading.name, lag)) is None:
        return None
    points, values = leg.at(readings.times), readings.values
    azimuths, rates, baselines = predicted(points, offset)
    misses = azimuths - rates * readings.lag - values[:, 0] - declination
    epochs, firsts, counts = by_epoch(readings.epochs)
    # A flipped heading lies on the cut at 180°, and is kept to one side of it. A mirrored one crosses
    # the cut in a turn, so each epoch is kept together too, or its mean would be meaningless.
    starts = frames.wrap(float(misses[0])) + frames.wrap(misses[firsts] - misses[0])
    starts = starts.repeat(counts)
    misses = starts + frames.wrap(misses - starts)
    first_bearings = values[firsts, 0].repeat(counts)
    bearings = first_bearings + frames.wrap(values[:, 0] - first_bearings)
    table = np.array([readings.times, misses, values[:, 1], -rates, bearings, *baselines.T])
    means = np.add.reduceat(table, firsts, 1) / counts
    times, misses, stated, rates, bearings = means[:5]
    return Residuals(
        epochs, times, counts, misses, stated, rates, bearings, means[5:].T, points, firsts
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


class Heading(Compass):
    name, noun = "heading", "heading readings"
    size, per_epoch, unit = 1, 10, ("degrees", _DEGREE)
    offset_setting = "heading.offset_deg"
    longest_lag = 2.0  # A real ship's gyrocompass is a second late.
    # Two antennas jump, and hardly ever drift.
    faults = (
        FaultShape("jump", -3.0, (1.0, 0.0, 0.0, 0.0)),
        FaultShape("drift", -13.0, (0.7, 1.0, 0.0, 0.0), 1),
        FaultShape("swerve", -15.0, (1.0, 0.1, 0.01, 0.0), 1),
        FaultShape("outlier", -3.0, (0.0, 0.0, 0.0, 1.0)),
    )
    advice = "Check the antennas and the receiver, or the other compass."

    def __init__(self, context: Context) -> None:
        offset = installed(context, self.offset_setting, 60.0 * _DEGREE, None, 0.03, _DEGREE)
        self._context, self._is_magnetic = context, self.is_magnetic(context.settings)
        usual = _MAGNETIC_OFFSET_SIGMA if self._is_magnetic else _OFFSET_SIGMA
        self.declared = {
            # Unlike an arm it counts as given even when it is zero, or no heading would be of use.
            "offset": offset._replace(
                overruled_at=16.0, given=usual if offset.given is None else offset.given
            ),
            "lag": installed(context, "heading.lag_s", 0.4, GIVEN_LAG_SIGMA, reach=0.05),
            "error": State(1, 0.0),
        }
        if self._is_magnetic:
            self.declared |= {"deviation": State(4, deviation.SIGMAS), "declination": State(1, 0.0)}
        self._stated, self._remark = 0.0, ""

    @staticmethod
    def rows(
        stamps: ArrayLike, headings_deg: ArrayLike, sigma_deg: ArrayLike | None = None
    ) -> Array:
        """Headings, clockwise from north: true ones, unless heading.north is magnetic."""
        times = samples.table("stamps", stamps, 1)
        values = samples.table("headings_deg", headings_deg, 1, len(times))
        return np.hstack([times, values, samples.sigma_column("sigma_deg", sigma_deg, len(times))])

    @classmethod
    def rows_of_table(cls, table: ArrayLike) -> Array:
        return cls.rows(*samples.table(cls.name, table, 2, more=1).T)

    @staticmethod
    def only_checked(settings: Settings) -> bool:
        return settings.heading.use == "check"

    @staticmethod
    def bearings(rows: Array) -> Array:
        return rows[:, 1]

    @staticmethod
    def expected_bearings(at: Trajectory, settings: Settings) -> Array:
        return predicted(at, Heading.given_offset(settings))[0]

    @staticmethod
    def azimuths(leg: Leg, context: Context) -> Azimuths | None:
        offset, lag = Heading.given_offset(context.settings), context.settings.heading.lag_s
        found = residuals(leg, offset, lag, _declination(leg, context))
        return found and Azimuths(
            found.epochs, found.times, found.misses, found.stated, found.rates, found.bearings
        )

    @staticmethod
    def is_magnetic(settings: Settings) -> bool:
        return settings.heading.north == "magnetic"

    @staticmethod
    def magnetic(sign: str) -> Mistake:
        return Mistake(
            f"{sign}, as a magnetic compass's does. If it is one, set heading.north to magnetic.",
            ("heading.north", "magnetic"),
        )

    def serves(self, context: Context) -> bool:
        return not self._is_magnetic or self._context.known[1] == context.known[1]

    def remark(self, belief: Belief, overruled: Collection[str]) -> Remark | None:
        return Remark("declination_unknown", self._remark) if self._remark else None

    @staticmethod
    def mirrored(settings: Settings) -> Mistake:
        other = "enu" if settings.heading.convention == "compass" else "compass"
        return Mistake(
            "The heading turns against the gyros, as when a clockwise heading is sent as yaw. Set "
            f"heading.convention to {other}; a file's headings must be clockwise from north.",
            ("heading.convention", other),
        )

    @staticmethod
    def turned(witness: str, miss: float, sigma: float, settings: Settings) -> Mistake:
        seen = round(float(frames.wrap_deg(settings.heading.offset_deg - math.degrees(miss))), 1)
        quarters, sigma_deg = round(seen / 90.0), math.degrees(sigma)
        offset, cause, advice = seen, "", ""
        if quarters and abs(seen - 90.0 * quarters) < max(_SQUARE_SIGMAS * sigma_deg, 1.0):
            offset = 180.0 if abs(quarters) == 2 else 90.0 * quarters
            cause = _SQUARE_MOUNTS[abs(quarters)]
        elif (
            sigma > _OFFSET_SIGMA
        ):  # Taken as surveyed, so rough a figure would be refuted in turn.
            advice = f" and heading.offset_sigma_deg to {sigma_deg:.2g}"
        return Mistake(
            f"By {witness}, the heading reads {seen:g} degrees clockwise of the bow{cause}. "
            f"If it is mounted so, set heading.offset_deg to {offset:g}{advice}.",
            ("heading.offset_deg", offset),
        )

    @staticmethod
    def usable(rows: Array) -> Array:
        """Rows of stamp, degrees clockwise from north, and a sigma that is unknown unless above zero."""
        rows = rows[(abs(rows[:, 1]) <= 720.0) & ~(rows[:, 2] * _DEGREE > _COARSEST)]
        rows[:, 1:] = np.radians(np.column_stack([rows[:, 1], np.fmax(rows[:, 2], 0.0)]))
        return rows

    @staticmethod
    def why_unusable(rows: Array) -> Mistake | None:
        if not (rows[:, 2] * _DEGREE > _COARSEST).all():
            return None
        sigma = float(np.median(rows[:, 2]))
        return Mistake(
            f"Its readings state a variance of {(sigma * _DEGREE) ** 2:.2g} rad², which is a sigma of {sigma:.0f} "
            "degrees. ublox_gps 2.3.0 states such a variance for a good heading, and mirrors the yaw. For that "
            "driver, set heading.convention to ublox_2_3. For another, mend its variance."
        )

    @staticmethod
    def may_repeat(row: Array, context: Context) -> bool:
        """It is often rounded to a tenth of a degree, so only the gyros can show it frozen."""
        return True

    @staticmethod
    def compared(leg: Leg, at: Trajectory, values: Array, context: Context) -> Sequence[Array]:
        azimuths = Heading.expected_bearings(at, context.settings)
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

    def estimate_noise(self, leg: Leg) -> None:
        """Second differences remove the gyros' bias, and a regression their scale and the lag."""
        if (found := self._residuals(leg)) is None or len(found.times) < _FEWEST:
            return
        turned = np.cumsum(found.rates * np.gradient(found.times))
        table = np.column_stack([found.rates, turned * 1e-3, np.unwrap(found.misses)])
        short, long = (_scatter(table, lag) for lag in (1, min(_LONG_LAG, len(table) // 3)))
        # A second difference holds 6 white variances, and twice the walk over its lag.
        reach = 2.0 * (_LONG_LAG - 1) * float(np.median(np.diff(found.times)))
        walk = max(long - short, 0.0) / reach if len(table) > _SHOWS_WALK else 0.0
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
        if self._is_magnetic:
            design[:, :, self.at["declination"]] = 1.0
            self._add_deviation(design[:, 0], found, step.state, np.sqrt(white + slow))
        return Measurement(found.epochs, found.times, found.misses[:, None], design, noise)

    def _add_deviation(self, design: Array, found: Residuals, state: Array, sigmas: Array) -> None:
        """Fill in its columns of the (n, states) design, at the bearings that the filter expects.

        Those that are read would not do. Their noise is in the innovation too, so on a steady course
        the filter would take it for a deviation that changes steeply with the heading.
        """
        columns = self.at["deviation"]
        design[:, columns] = -deviation.terms(found.bearings)
        innovations, most = found.misses - design.dot(state), _NOISE_SIGMAS * sigmas
        design[:, columns] = -deviation.terms(found.bearings + np.clip(innovations, -most, most))

    def propagate(self, step: Step, bank: Bank, rows: slice, found: Measurement | None) -> None:
        least, memory = _CORRELATION_S
        if found:
            self._stated = float(found.design[-1, 0, self.at["error"].start])
            if not self.begun:
                bank.forget(self.at["error"], 1.0)
        if found and self._is_magnetic:
            field = self._context.magnetic_field(step.leg.origin, step.leg.epochs[0].stamp)
            self._remark = field.remark
            if not self.begun:
                bank.forget(self.at["declination"], field.declination_sigma**2)
        if self.noise and self._stated and self.noise.span > _SHOWS_WALK:
            walks = self.noise.most_walk.item(), self.noise.walk.item()
            times = (2.0 * self._stated**2 / (walk + 1e-20) for walk in walks)
            least, memory = (min(max(time, _CORRELATION_S[0]), _CORRELATION_S[1]) for time in times)
        # The error may change as fast, and last as long, as the estimate of its noise allows. Both at once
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
        if self._is_magnetic:
            slow = np.maximum(slow, _MAGNETIC_SLOW**2)
        return white * self.widening**2, (slow + _FINEST**2) * self.widening**2

    def _residuals(self, leg: Leg) -> Residuals | None:
        offset = self.value("offset").item()
        return residuals(leg, offset, self.lag, _declination(leg, self._context))


def _declination(leg: Leg, context: Context) -> float:
    """By how much it reads less than a true heading."""
    if not Heading.is_magnetic(context.settings):
        return 0.0
    return context.magnetic_field(leg.origin, leg.epochs[0].stamp).declination


def _scatter(table: Array, lag: int) -> float:
    """The variance of the last column's second differences, less what the others explain and less
    any jump. A median alone would take rounded readings for perfect ones."""
    rows = table[2 * lag :] - 2.0 * table[lag:-lag] + table[: -2 * lag]
    calm = abs(rows[:, -1]) <= 4.0 * np.quantile(abs(rows[:, -1]), 0.7) + 1e-12
    causes, rest = rows[calm, :-1], rows[calm, -1]
    ridge = np.mean(rest**2) * np.eye(2) / 4.0 + 1e-20 * np.eye(2)
    rest = rest - causes @ np.linalg.solve(causes.T @ causes + ridge, causes.T @ rest)
    return float(np.mean(rest**2))
