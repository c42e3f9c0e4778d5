"""Position fixes, as from GNSS: of an antenna on an arm, a little late, with a slow error."""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike

from marine_align.aids import disturbance, static_hold
from marine_align.aids.aid import (
    ARM_SIGMA,
    GIVEN_LAG_SIGMA,
    LAG_SIGMA,
    UNKNOWN,
    State,
    installed,
    lever_arm,
)
from marine_align.aids.berth import PLACES
from marine_align.aids.context import Context
from marine_align.aids.instrument import Gives, Instrument, Role, Track
from marine_align.aids.step import LONG_STEP, Measurement, Step
from marine_align.inertial import Bank, Epoch, Leg, earth, frames
from marine_align.inertial.frames import IDENTITY, UP, Array
from marine_align.inertial.layout import ATTITUDE, INERTIAL, POSITION, VELOCITY
from marine_align.inertial.navigator import Readings, Trajectory
from marine_align.inertial.path import Path, readings_of
from marine_align.intake import samples
from marine_align.settings.schema import value_of

_SIGMA_RANGE = (0.003, 200.0)  # m: No receiver is better, and a fix that is worse is of no use.
_HIGHEST_M = 2e4  # A height beyond this means that there is none.
_CORRELATION_S = 100.0  # of a receiver's slow error, as recorded ones have it
_USUAL_WHITE = 0.1  # Of the variance that most receivers state, this share is white noise.
_DISCREDITED = 2.0  # With so many times the stated variance as white noise, the statement is false.
_LASTING = 0.7  # of the stated sigma may stay for hours, as the ionosphere's error does
_NEW_KIND = 2.5  # A change of satellites moves the stated sigma by less than this factor,
_NEW_FIXED_KIND = 1.5  # and that of a fixed RTK solution by less than this.
_FIXED_M = 0.1  # Only such a solution states a level sigma below this.
_FLOAT = 4.0  # A fresh float solution errs by about so many times what it states.
_BURST = 15.5, 1.5  # Chance gives a chi-squared of this, plus this for each number, once in 1000 s.
_BURST_S = 300.0  # A burst of error counts against a receiver for so long.
_ACCELERATION = 1.0  # m/s²: what a fix that is carried over its lag at a steady velocity may miss
_COARSEST_M = 25.0  # No driver rounds its coordinates more coarsely.
_SIGMAS = np.array([3, 3, 4])  # the columns of a fix that hold them, east, north and up


class FixResiduals:
    """A leg's fixes beside the trajectory at their times; one row a fix."""

    def __init__(self, leg: Leg, readings: Readings, arm: Array) -> None:
        self.epochs, times, values, self.lag = readings
        self.values, self.points = values, leg.at(times)
        points = self.points
        self.has_height = ~np.isnan(values[:, 2])
        self.sigmas = values.take(_SIGMAS, 1)
        self.levers = points.nav_from_vessel.dot(arm)
        self.velocities = points.velocities + points.turning.dot(arm)  # of the antenna
        self.misses = _offsets(leg.origin, values) - points.displacements - self.levers
        if self.lag:
            self.misses += self.velocities * self.lag


def residuals(name: str, leg: Leg, arm: Array, lag: float) -> FixResiduals | None:
    readings = leg.readings(name, lag)
    return FixResiduals(leg, readings, arm) if readings else None


class Fixes(Instrument):
    name = noun = "fixes"
    group, clock_code = "gnss", "fix_clock"
    role: ClassVar[Role | None] = Role.SATELLITE_FIX
    gives = Gives.PLACE | Gives.VELOCITY
    size, in_earth_axes = 3, True
    holds_at_rest: ClassVar[bool] = True
    per_epoch = 1  # Faster fixes would add little, as their errors are correlated.
    advice = "Check the receiver and its antenna, and for jamming or spoofing."
    arm_setting: ClassVar[str] = "gnss.antenna_arm_m"
    lag_setting = "gnss.lag_s"
    unstated = np.array([3.0, 6.0])  # the level and vertical sigmas of a receiver that reports none
    first_noise = disturbance.Noise(np.full(3, 0.3), np.zeros(3), np.full(3, np.inf), 0.0)

    def __init__(self, context: Context) -> None:
        self.declared = {
            "error": State(3, 0.0),  # the slow one, in units of the stated sigma
            "arm": lever_arm(context, self.arm_setting),
            "lag": installed(context, self.lag_setting, LAG_SIGMA, GIVEN_LAG_SIGMA, reach=0.1),
            "drift": State(3, 0.0),  # the rate of that error
        }
        self._coasts_badly = context.sensor.coasts_badly  # so that a slow error may be the IMU's
        # An IMU that coasts well has no use for held fixes, and they are set aside as frozen.
        self._uses_held = self.holds_at_rest and self._coasts_badly
        self.assume(None)
        self._stated: list[float] | None = None  # the last fix's sigmas
        self._floated_at = -math.inf  # when it last lost a fixed RTK solution
        self._typed_height, self._burst_at = False, -math.inf
        self._hold = static_hold.Hold()

    @staticmethod
    def rows(stamps: ArrayLike, positions: ArrayLike, sigma_m: ArrayLike | None = None) -> Array:
        """Rows of latitude and longitude in degrees and height in metres; `sigma_m` is per level axis."""
        times = samples.table("stamps", stamps, 1)
        places = samples.table("positions", positions, 3, len(times))
        sigmas = samples.sigma_column("sigma_m", sigma_m, len(times))
        return np.hstack([times, places, sigmas, 2.0 * sigmas])

    @classmethod
    def rows_of_table(cls, table: ArrayLike) -> Array:
        rows = samples.table(cls.name, table, 4, more=1)
        return cls.rows(rows[:, 0], rows[:, 1:4], *rows.T[4:])

    @staticmethod
    def places(rows: Array) -> Array:
        return rows[:, 1:4]

    @staticmethod
    def level_sigma(values: Array) -> float:
        return float(np.median(values[:, 3]))

    @classmethod
    def usable(cls, rows: Array) -> Array:
        """Rows of stamp, latitude and longitude in degrees, height, and the level and vertical
        sigmas; a sigma that is not above zero is unknown."""
        # Receivers without a fix send NaN, or zeros.
        on_earth = (abs(rows[:, 1]) < 89.9) & (abs(rows[:, 2]) <= 360.0) & rows[:, 1:3].any(1)
        rows = rows[on_earth]
        rows[:, 1:3] = np.radians(rows[:, 1:3])
        rows[~(abs(rows[:, 3]) < _HIGHEST_M), 3] = np.nan
        return cls.with_sigmas(rows)

    @classmethod
    def with_sigmas(cls, rows: Array) -> Array:
        """Without the rows that state too large a sigma to be of use, and with one for those that state none."""
        rows = rows[~(rows[:, 4] > _SIGMA_RANGE[1])]
        rows[:, 4:] = np.where(rows[:, 4:] > 0.0, rows[:, 4:].clip(*_SIGMA_RANGE), cls.unstated)
        return rows

    @classmethod
    def offsets(cls, origin: earth.Position, values: Array, context: Context) -> Array | None:
        """Its readings in metres east, north and up of about this origin, if the settings allow that."""
        return _offsets(origin, values)

    @staticmethod
    def garbled(rows: Array) -> Array:
        return np.asarray((abs(rows[:, 1]) > 90.0) & (abs(rows[:, 1]) <= 360.0))

    @classmethod
    def track(
        cls, epochs: Sequence[Epoch], context: Context, origin: earth.Position
    ) -> Track | None:
        readings = readings_of(cls.name, epochs)
        if readings is None or len(readings[0]) < max(5, len(epochs) // 10):
            return None
        _, times, values = readings
        if (track := cls.offsets(origin, values, context)) is None:
            return None
        steps = np.diff(track, axis=0)
        # Multipath moves the fixes too, but in a few jumps, which a running median leaves out.
        spans = np.maximum(np.diff(times), 0.1)[:, None]
        speeds = np.pad(steps / spans, [(2, 2), (0, 0)], "reflect")
        speeds = np.median(np.lib.stride_tricks.sliding_window_view(speeds, 5, 0), axis=2)
        extents = (np.ptp(path[:, :2], axis=0) for path in (track, (speeds * spans).cumsum(0)))
        sigma = cls.level_sigma(values)
        if min(map(np.linalg.norm, extents)) < 8.0 * sigma + 3.0:  # as at a berth, with its surge
            return None
        jumps = abs(steps - speeds * spans).max(1) > 10.0 * sigma + 5.0
        track[1:] -= ((steps - speeds * spans) * jumps[:, None]).cumsum(0)
        start_from_vessel, none = Path(epochs).at(times)[2], np.zeros((len(times), 3, 3))
        lagged = np.concatenate([speeds[:1], speeds])[:, :, None] * LAG_SIGMA
        arms = start_from_vessel @ value_of(context.settings, cls.arm_setting)
        swung = np.concatenate([start_from_vessel * ARM_SIGMA, none[:, :, :1]], axis=2)
        return Track(times, arms, 0.0 * track, track, swung, np.concatenate([none, lagged], axis=2))

    @classmethod
    def compared(cls, leg: Leg, at: Trajectory, values: Array, context: Context) -> Sequence[Array]:
        if (seen := cls.offsets(leg.origin, values, context)) is None:
            return ()
        seen[np.isnan(values[:, 2]), 2] = np.nan
        antenna = at.displacements + at.nav_from_vessel @ value_of(
            context.settings, cls.arm_setting
        )
        turned = np.stack([0.2 * frames.cross(UP, antenna), antenna], axis=2)
        return seen, np.concatenate([at.nav_from_vessel * ARM_SIGMA, turned], axis=2)

    def start_of(self, leg: Leg) -> earth.Position | None:
        if (fixes := self._residuals(leg)) is None:
            return None
        middle = np.linalg.norm(fixes.misses - np.median(fixes.misses, axis=0), axis=1).argmin()
        latitude, longitude, height = fixes.values[middle, :3].tolist()
        moved = fixes.points.displacements[middle] + fixes.levers[middle]
        height = height if fixes.has_height[middle] else leg.origin.height + moved[2]
        return earth.moved(earth.Position(latitude, longitude, height), -moved)

    def first_velocity(self, leg: Leg) -> Array | None:
        fixes = self._residuals(leg)
        if fixes is None or len(fixes.epochs) < 8 or fixes.epochs[0] >= LONG_STEP:
            return None
        # Rebuilt from clipped steps, so that a jump in the fixes does not count.
        spans = np.diff(fixes.points.times)[:, None]
        speeds = np.diff(fixes.misses, axis=0) / np.maximum(spans, 0.1)
        usual = np.median(speeds, axis=0)
        reach = 5.0 * np.median(abs(speeds - usual), axis=0)
        misses = (np.clip(speeds, usual - reach, usual + reach) * spans).cumsum(0)
        return np.asarray(np.polyfit(fixes.points.times[1:], misses, 2)[1])

    def wild(self, leg: Leg) -> Array:
        if (fixes := self._measured_residuals(leg)) is None:
            return super().wild(leg)
        misses = fixes.misses * np.column_stack([np.ones((len(fixes.epochs), 2)), fixes.has_height])
        return fixes.epochs[disturbance.outlying(misses, fixes.points.times, fixes.sigmas)]

    def estimate_noise(self, leg: Leg) -> None:
        if (fixes := self._measured_residuals(leg)) is None:
            return
        # No receiver holds one height for so long: somebody has typed it in.
        self._typed_height = len(fixes.epochs) >= LONG_STEP and not np.ptp(fixes.values[:, 2])
        if len(fixes.epochs) < disturbance.FEWEST_READINGS:
            return
        points = fixes.points
        causes = [
            points.nav_from_vessel,  # the arm
            fixes.velocities[:, :, None],  # the lag
            # The heading, however far off.
            *(
                np.stack([frames.cross(UP, part), part * (1.0 - UP)], axis=2)
                for part in (points.displacements, fixes.levers)
            ),
            disturbance.trend_causes(points.times),
        ]
        table = np.concatenate([*causes, fixes.misses[:, :, None]], axis=2)
        table[~fixes.has_height, 2] = 0.0
        noise = disturbance.scatter(table, points.times, fixes.sigmas, level_alike=True)
        if self._coasts_badly:
            noise = noise._replace(walk=np.zeros(3))
        # Rounded coordinates stand still and then step, which a median takes for no noise at all.
        grid = _grid(fixes.values) ** 2 / 12.0 / np.median(fixes.sigmas, axis=0) ** 2
        white, most = np.maximum(noise.white, grid), noise.most_walk + grid / 10.0
        self.assume(noise._replace(white=white, most_walk=most))

    def measure(self, step: Step) -> Measurement | None:
        if (fixes := self._residuals(step.leg)) is None:
            return None
        at, points, sigmas = self.at, fixes.points, fixes.sigmas
        design = np.zeros((len(sigmas), 3, len(step.state)))
        errors = step.errors_at(points)
        design[:, :, INERTIAL] = (
            errors[:, POSITION] - frames.skew(fixes.levers) @ errors[:, ATTITUDE]
        )
        design[:, :, at["arm"]] = points.nav_from_vessel
        design[:, :, at["lag"]] = -fixes.velocities[:, :, None]
        design[:, :, at["error"]], ages = IDENTITY * sigmas[:, None], points.times[:, None, None]
        design[:, :, at["drift"]] = design[:, :, at["error"]] * ages * _fading(ages)
        white = self._shares[0] * self.widening**2 * sigmas**2 + 1e-3**2
        # The lag multiplies the velocity's error too, which a linear model has to take as noise.
        variances = step.covariance.diagonal()
        white += (variances[at["lag"]] + step.state[at["lag"]] ** 2) * variances[VELOCITY]
        white += (_ACCELERATION * fixes.lag**2 / 2.0) ** 2
        white[~fixes.has_height | self._typed_height, 2] = UNKNOWN
        # A new kind of solution, such as RTK's float after its fix, starts a new error.
        stated = [self._stated or sigmas[0].tolist(), *sigmas.tolist()]
        changes = [k for k, pair in enumerate(pairwise(stated)) if _is_new_kind(*pair)]
        # So does the first fix after a hold.
        for k, (before, after) in enumerate(pairwise(self._holds(step.leg))):
            if after.is_on:
                white[k] += static_hold.WAVES_M**2
            elif before.is_on:
                changes.append(k)
        found = fixes.epochs, points.times, fixes.misses, design, IDENTITY * white[:, None]
        return Measurement._make([*(a[max(changes, default=0) :] for a in found), bool(changes)])

    def propagate(self, step: Step, bank: Bank, rows: slice, found: Measurement | None) -> None:
        error, drift, span = self.at["error"], self.at["drift"], step.seconds
        rough, usual = self._shares[1:] * self.widening**2
        growth, now = usual * self.wander_factor**2, step.leg.epochs[-1].stamp
        held = np.zeros(3)
        if found:
            self._hold = self._holds(step.leg)[-1]
            settled, sigmas = growth * _CORRELATION_S / 2.0, found.design[-1, :, error].diagonal()
            self._note_stated(sigmas.tolist(), found.fresh, now)
            held = self._hold.growth(now) / sigmas**2
            self.unseen = _LASTING**2 * settled * (sigmas / self.wander_factor) ** 2
            self.slow_sigmas = float(abs(step.state[error] / np.sqrt(settled)).max())
            if found.fresh or not self.begun:
                bank.forget(error, settled * self._understated(now))
                bank.forget(drift, (growth - rough) / _CORRELATION_S)
        walk = rough + usual * (self._understated(now) - 1.0) + held
        step.wander(error, walk, _CORRELATION_S, rows)
        step.rows[error, drift] += IDENTITY * (span * math.exp(-span / _CORRELATION_S))
        step.fade(drift, (growth - rough) * 2.0 / _CORRELATION_S**2, _CORRELATION_S)
        if (rough < usual).any():
            # Real errors come in bursts. After one, the error is no longer taken to be smooth.
            if found and step.surprise(rows) > _BURST[0] + _BURST[1] * found.innovation.size:
                self._burst_at = now
            if now - self._burst_at < _BURST_S:
                step.roughen(error, usual - rough, rows)

    def _holds(self, leg: Leg) -> list[static_hold.Hold]:
        """Before the leg's fixes, and after each."""
        if not (self._uses_held and (found := leg.readings(self.name, self.lag))):
            return [self._hold]
        stamps = np.array([leg.epochs[k].stamp for k in found.epochs])
        return self._hold.through(found.values[:, :2], stamps)

    def _note_stated(self, sigmas: list[float], is_new_kind: bool, now: float) -> None:
        if is_new_kind and self._stated:
            floats = self._stated[0] < _FIXED_M and sum(sigmas) > sum(self._stated)
            self._floated_at = now if floats else -math.inf
        self._stated = sigmas

    def _understated(self, now: float) -> float:
        """The factor on the slow error's variance. Just after RTK has lost its fixed solution, a receiver
        is far worse than it states, until its float solution has converged."""
        return 1.0 + (_FLOAT**2 - 1.0) * math.exp((self._floated_at - now) / _CORRELATION_S)

    def follow(self, change: Array, turn: Array, nav_from_vessel: Array, moved: Array) -> None:
        # The fixes hold the antenna, not the IMU. Were the antenna to move with the reference,
        # a poorly known arm would look like a manoeuvre, and so seem to show the heading.
        by_arm = (frames.exp(turn) - IDENTITY).dot(nav_from_vessel)
        shift = nav_from_vessel.dot(self.value("arm", moved)) + by_arm.dot(self.value("arm"))
        by_attitude = frames.skew(shift)
        for place in PLACES:
            change[place, self.at["arm"]] -= by_arm
            change[place, ATTITUDE] += by_attitude

    @property
    def may_wander(self) -> bool:
        """The size of a rough error is measured, and that of a smooth one is not."""
        _, rough, whole = self._shares
        return bool((rough < whole)[:2].any())

    def assume(self, noise: disturbance.Noise | None) -> None:
        self.noise, self._shares = noise, np.array(_shares(noise or self.first_noise))

    def _readings(self, leg: Leg) -> Readings | None:
        """As latitude, longitude, height and sigmas."""
        return leg.readings(self.name, self.lag)

    def _residuals(self, leg: Leg) -> FixResiduals | None:
        readings = self._readings(leg)
        return FixResiduals(leg, readings, self.value("arm")) if readings else None

    def _measured_residuals(self, leg: Leg) -> FixResiduals | None:
        """Without the fixes that were held, which say nothing of the receiver's noise."""
        if not (self._uses_held and (readings := leg.readings(self.name, self.lag))):
            return self._residuals(leg)
        epochs, times, values, lag = readings
        holds = static_hold.Hold().through(values[:, :2], times)[1:]
        kept = [k for k, hold in enumerate(holds) if not hold.is_on]
        return FixResiduals(
            leg, Readings(epochs[kept], times[kept], values[kept], lag), self.value("arm")
        )


def _is_new_kind(before: Sequence[float], after: Sequence[float]) -> bool:
    """Whether two fixes with these stated sigmas are different kinds of solution."""
    least = _NEW_FIXED_KIND if min(before[0], after[0]) < _FIXED_M else _NEW_KIND
    return any(max(pair) >= least * min(pair) for pair in zip(before, after, strict=True))


def _fading(ages: Array) -> Array:
    return np.exp(-ages / _CORRELATION_S)


def _shares(noise: disturbance.Noise) -> tuple[Array, Array, Array]:
    """In units of the stated variance: the white error, the growth of the slow error as far as it
    is rough, and its whole growth.

    What the receiver states is taken as correlated error unless it is seen to be white,
    and what is seen counts when it is worse than stated. Of the correlated error, what is
    not seen to be rough must be smooth, as from a receiver that filters its own output.
    """
    # If a receiver scatters more than it states, its statement is ignored. It is then taken to be like
    # most receivers, whose error is mainly slow.
    factor = np.where(noise.white > _DISCREDITED, noise.white / _USUAL_WHITE, 1.0)
    white, most = np.maximum(noise.white / factor, 0.005), noise.most_walk / factor
    # A short span cannot show that the error changes slowly.
    correlation = min(max(0.45 * noise.span, 30.0), _CORRELATION_S)
    walk = 2.0 * np.maximum(1.0 - white, 0.5) / correlation
    rough = np.where(
        noise.walk / factor > walk, most, np.minimum(walk, np.maximum(most, 0.01 * walk))
    )
    return white * factor, rough * factor, np.maximum(rough, walk) * factor


def _grid(values: Array) -> Array:
    """The step in metres to which each axis seems to be rounded, or zero."""
    radius = float(earth.radii(values[0, 0])[1])
    steps = []
    for column in (values[:, [1, 0, 2]] * [radius * np.cos(values[0, 0]), radius, 1.0]).T:
        gaps = np.diff(np.unique(column[np.isfinite(column)]))
        # Under way no gap need be a single step, but their sizes differ by one.
        sizes = np.diff(np.unique(gaps), prepend=0.0)
        sizes = sizes[sizes > 0.01 * gaps.min(initial=_COARSEST_M)]
        step = sizes.min(initial=_COARSEST_M)
        telling = len(sizes) > 1 or 0 < len(gaps) < len(column) / 2
        even = telling and abs(gaps / step - np.round(gaps / step)).max() < 0.02
        steps.append(step if even and step < _COARSEST_M else 0.0)
    if (values[:, :2] == values[0, :2]).all():  # no receiver is that steady, unless it rounds
        steps[0] = Fixes.unstated[0]
    return np.array([max(steps[:2]), max(steps[:2]), steps[2]])


def _offsets(origin: earth.Position, values: Array) -> Array:
    places = values[:, :3].copy()
    places[np.isnan(places[:, 2]), 2] = origin.height
    return earth.offsets(origin, places)
