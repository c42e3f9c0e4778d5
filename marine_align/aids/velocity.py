"""A velocity log, over ground or through the water: a DVL, or a log with a single axis.

It reads (1 + scale) * log_from_vessel * (the velocity at its arm, less the current), a little
late. An axis that it does not have reads zero through the water, loosely: vessels go where
they point. All the readings of an epoch make one measurement, their mean.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from marine_align import aids
from marine_align.aids import disturbance, log_axes
from marine_align.aids.aid import (
    ARM_SIGMA,
    GIVEN_LAG_SIGMA,
    LAG_SIGMA,
    UNKNOWN,
    State,
    installed,
    lever_arm,
)
from marine_align.aids.context import Context
from marine_align.aids.instrument import (
    FAULTS_OF_A_VELOCITY,
    Gives,
    Instrument,
    Mistake,
    Role,
    Track,
)
from marine_align.aids.step import Measurement, Step
from marine_align.errors import MarineAlignError
from marine_align.inertial import Bank, Epoch, Estimate, Leg, earth, frames
from marine_align.inertial.frames import UP, Array, apply, transposed
from marine_align.inertial.layout import ATTITUDE, INERTIAL, VELOCITY
from marine_align.inertial.navigator import Readings, Trajectory
from marine_align.inertial.path import Path, by_epoch, readings_of
from marine_align.intake import samples

_MOUNT_SIGMA = math.radians(1.0)  # as a log is lined up by eye
_SCALE_SIGMA = 0.01  # as from an error of 15 m/s in the speed of sound
_CHEAP_SCALE_SIGMA = 0.04  # A vessel with a cheap IMU has a cheap log, and real ones are 5 % off.
_ANY_MOUNT = np.radians([3.0, 3.0, 10.0])  # sigmas that the data may fill, about x, y and z
_MOUNT_OVERRULED = 20.0  # Chance exceeds this chi-squared of three degrees once in 6000.
_CURRENT_SIGMA = 0.7  # m/s, as in coastal waters
_CURRENT_S = 5e4  # With this correlation time, it changes by about 0.1 m/s in ten minutes.
_STILL = 0.04  # m/s: the sigma within which no current can be told from bottom lock
_LEEWAY = 0.3  # m/s: the slow part of the velocity along an axis that is not measured
_WAVES = 0.7  # m/s: its quick part
_FIRST_NOISE = 0.1  # m/s: that of a poor log, assumed until the noise has been estimated
_FINEST = 0.003  # m/s: that of the best DVLs
_CORRELATION_S = 100.0  # of the slow error
_SLOW_SHARE = 0.3  # The slow error is at least this share of the white noise,
_SPEED_SHARE = 5e-4  # and this share of the speed, as the speed of sound changes.
_LASTING = 10.0  # epochs for which an error of the linear model stays the same
_JITTER_S = 0.02  # of the time at which a reading holds
_NO_LOCK = 32.768  # what Teledyne's DVLs send
_FASTEST = 100.0  # m/s: A reading beyond this means that there is none.
_LONGEST_GAP = 5.0  # seconds that coarse alignment bridges
_SHORTLY = 0.25  # seconds either side of a reading over which its rate of change is taken


class LogResiduals:
    """A leg's readings beside what the trajectory predicts, as means; one row an epoch."""

    def __init__(self, leg: Leg, readings: Readings, log: "Velocity") -> None:
        numbers, times, values, lag = readings
        count = len(times)
        earlier, later = times - _SHORTLY, times + _SHORTLY
        around = np.concatenate([times, earlier, later]).clip(leg.knots.times[0], leg.times[-1])
        around[:count] = times
        wide = leg.at(around)
        self.points = type(wide)(*(part[:count] for part in wide))
        log_from_nav = (
            (1.0 + log.value("scale"))
            * frames.exp(-log.value("mount"))
            @ log.vessel_from_log.T
            @ transposed(wide.nav_from_vessel)
        )
        expected = apply(log_from_nav, wide.velocities + wide.turning @ log.value("arm"))
        now, earlier, later = expected.reshape(3, count, 3)
        self.log_from_nav = log_from_nav[:count]
        change = (later - earlier) / (around[2 * count :] - around[count : 2 * count])[:, None]
        self.misses = np.where(log.absent, 0.0, values) - now + change * lag
        # How the reading changes with the arm, the mount, the scale and the lag.
        swing, along = self.log_from_nav @ self.points.turning, (now, -change)
        self.causes = np.concatenate([swing, frames.skew(now), *(v[:, :, None] for v in along)], 2)
        self.epochs, self.firsts, counts = by_epoch(numbers)
        self.times = np.add.reduceat(times, self.firsts) / counts
        self._known = ~np.isnan(self.misses)
        self.counts = np.add.reduceat(self._known, self.firsts, dtype=float)
        self.misses[~self._known] = 0.0

    def mean(self, columns: Array) -> Array:
        """Over each epoch's readings, axis by axis."""
        total = np.add.reduceat(columns * self._known[:, :, None], self.firsts)
        return total / np.maximum(self.counts, 1.0)[:, :, None]


class Velocity(Instrument):
    name, noun = "velocity", "velocity readings"
    role, gives = Role.LOG, Gives.VELOCITY
    size, per_epoch, unit = 3, 10, ("m/s", 1.0)
    faults = FAULTS_OF_A_VELOCITY
    advice = "Check the log, and that it has the bottom in range."
    installation_advice = (
        "It must read m/s in its own axes. If it is turned, set velocity.mount_rpy_deg; "
        "if it reads through the water, set velocity.reference. A satellite receiver's velocity in "
        "east, north and up is no log: give it as gnss_velocity."
    )
    arm_setting, mount_setting = "velocity.arm_m", "velocity.mount_rpy_deg"

    def __init__(self, context: Context) -> None:
        log, degree = context.settings.velocity, math.radians(1.0)
        mount = installed(context, "velocity.mount_rpy_deg", _MOUNT_SIGMA, None, 0.02, degree)
        scale_sigma = _SCALE_SIGMA
        self._may_be_turned = not context.sensor.sees_north
        if self._may_be_turned:
            # North may rest on this mount alone, so the filter also keeps the answer without it.
            given = _MOUNT_SIGMA if mount.given is None else mount.given
            wide = np.maximum(_ANY_MOUNT, 2.0 * given)
            mount = mount._replace(sigma=wide, given=given, overruled_at=_MOUNT_OVERRULED)
            scale_sigma = _CHEAP_SCALE_SIGMA
        self.declared = {
            "arm": lever_arm(context, "velocity.arm_m"),
            "mount": mount._replace(mean=0.0),  # a turn of the log, beyond the given mount
            "scale": installed(context, "velocity.scale", scale_sigma, 0.003, 0.02),
            "lag": installed(context, "velocity.lag_s", LAG_SIGMA, GIVEN_LAG_SIGMA, reach=0.02),
            "error": State(3, 0.0),
            "current": State(2, _CURRENT_SIGMA, memory=_CURRENT_S, is_level_vector=True),
        }
        self.vessel_from_log, self._through_water = _mount(context), log.reference == "water"
        self.absent, self.holds_own_axes = np.zeros(3, bool), True  # the axes that this log lacks

    @staticmethod
    def rows(stamps: ArrayLike, velocities: ArrayLike) -> Array:
        """A log's readings in m/s: rows along its own three axes, or one forward speed a stamp."""
        times = samples.table("stamps", stamps, 1)
        try:
            forward = samples.table("velocities", velocities, 1, len(times))
        except MarineAlignError:
            return np.hstack([times, samples.table("velocities", velocities, 3, len(times))])
        return np.hstack([times, forward, np.full((len(times), 2), np.nan)])

    @staticmethod
    def usable(rows: Array) -> Array:
        """Rows of stamp and three velocities. An axis that was not measured becomes NaN."""
        size = abs(rows[:, 1:])
        lost = ((abs(size - _NO_LOCK) < 1e-3) | (size > _FASTEST)).any(1) | np.isnan(size[:, 0])
        rows = rows[~lost & (size > 0.0).any(1)]
        # A message has no way but zero to leave an axis out.
        rows[:, 2:][rows[:, 2:] == 0.0] = np.nan
        return rows

    @staticmethod
    def track(epochs: Sequence[Epoch], context: Context, origin: earth.Position) -> Track | None:
        if (readings := readings_of(Velocity.name, epochs)) is None:
            return None
        _, stamps, values = readings
        gaps = np.flatnonzero(np.diff(stamps) > _LONGEST_GAP) + 1
        rows = max(np.split(np.arange(len(stamps)), gaps), key=len)
        path = Path(epochs)
        times = path.times[
            (path.times > stamps[rows[0]] - 1.0) & (path.times < stamps[rows[-1]] + 1.0)
        ]
        if len(rows) < 5 or times[-1] - times[0] < max(5.0, path.times[-1] / 3.0):
            return None
        # In the vessel's axes the velocity is smooth, even through a turn.
        in_log = [np.interp(times, stamps, axis) for axis in np.nan_to_num(values).T]
        start_from_vessel = path.at(times)[2]
        start_from_log = start_from_vessel @ _mount(context) / context.settings.velocity.scale
        velocities = apply(start_from_log, np.transpose(in_log))
        rates = np.concatenate(
            [velocities[:, :, None], start_from_log @ frames.skew(np.transpose(in_log))], axis=2
        )
        steps = (rates[1:] + rates[:-1]) * np.diff(times)[:, None, None] / 2.0
        paths = np.concatenate([0.0 * rates[:1], steps.cumsum(0)])
        if np.linalg.norm(np.ptp(paths[:, :, 0], axis=0)) < 5.0:
            return None
        askew, late = (
            paths * [_SCALE_SIGMA, *[_MOUNT_SIGMA] * 3],
            velocities[:, :, None] * LAG_SIGMA,
        )
        doubts = np.concatenate([start_from_vessel * ARM_SIGMA, askew, late], axis=2)
        path_run, arms = paths[:, :, 0], start_from_vessel @ context.settings.velocity.arm_m
        each = slice(None, None, len(epochs[0].spans))
        return Track(
            *(part[each] for part in (times, arms, path_run, 0.0 * path_run, doubts, 0.0 * doubts))
        )

    @staticmethod
    def compared(leg: Leg, at: Trajectory, values: Array, context: Context) -> Sequence[Array]:
        log_from_nav = _mount(context).T @ transposed(at.nav_from_vessel)
        read = apply(log_from_nav, at.velocities + at.turning @ context.settings.velocity.arm_m)
        # The leg began at rest, and drifts.
        drift = 10.0 * disturbance.trend_causes(at.times, log_from_nav)[:, :, [0, 1, 5, 6]]
        columns = [log_from_nav @ at.turning * ARM_SIGMA, drift, read[:, :, None]]
        return values, np.concatenate(columns, axis=2)

    def first_velocity(self, leg: Leg) -> Array | None:
        logged = self._logged(leg)
        if logged is None or len(logged.epochs) < 5 or logged.epochs[0] > 10:
            return None
        misses = apply(transposed(logged.log_from_nav), logged.misses)
        return np.asarray(np.polyfit(logged.points.times, misses, 1)[1])

    @staticmethod
    def mistake(epochs: Sequence[Epoch], estimate: Estimate, context: Context) -> Mistake | None:
        if log_axes.is_upside_down(Velocity.name, epochs, estimate, _mount(context)):
            angles = np.degrees(frames.to_rpy(_mount(context) * [1.0, -1.0, -1.0])).round(1)
            mount = (np.where(angles == -180.0, 180.0, angles) + 0.0).tolist()
            return Mistake(
                "The log reads upside down, as one does whose axes are forward-right-down, so it is set aside. "
                "Set velocity.mount_rpy_deg to [{:g}, {:g}, {:g}].".format(*mount),
                ("velocity.mount_rpy_deg", mount),
            )
        # Where something else shows north, the filter finds out the next mistake by itself.
        if context.sensor.sees_north or context.heard.intersection(aids.giving(Gives.HEADING)):
            return None
        if not log_axes.reads_east_and_north(Velocity.name, epochs):
            return None
        return Mistake(
            "The velocity readings match the fixes' track in east and north, so they are set aside. A "
            "satellite receiver's velocity is no log: give it as gnss_velocity."
        )

    def estimate_noise(self, leg: Leg) -> None:
        if (readings := leg.readings(self.name, self.lag)) is None:
            return
        self.absent = np.isnan(readings.values).mean(0) > 0.9
        self.holds_own_axes = not self.absent[:2].any()
        logged = LogResiduals(leg, readings, self)
        if len(logged.epochs) < disturbance.FEWEST_READINGS:
            return
        points, turn = logged.points, logged.log_from_nav
        change = np.gradient(turn, points.times, axis=0)
        # The leg began at rest and drifts, in a heading that may be far off.
        level = np.stack([frames.cross(UP, points.velocities), points.velocities * (1 - UP)], 2)
        causes = [logged.causes, turn @ level, disturbance.trend_causes(points.times, turn), change]
        table = logged.mean(np.concatenate([*causes, logged.misses[:, :, None]], axis=2))
        table[:, self.absent] = 0.0
        # In units that make a jump, which says nothing of the noise, at least 0.1 m/s.
        sigmas = 0.1 / np.sqrt(np.maximum(logged.counts, 1.0))
        noise = disturbance.scatter(table, logged.times, sigmas, level_alike=False)
        by_gyros = disturbance.walk_by_gyros(self.gyro_noise) * (1.0 - UP)
        walk = np.maximum(noise.walk * (sigmas**2).mean(0) - by_gyros, 0.0)
        self.noise = noise._replace(white=noise.white * 0.1**2 + _FINEST**2, walk=walk)

    def measure(self, step: Step) -> Measurement | None:
        if (logged := self._logged(step.leg)) is None:
            return None
        at, points = self.at, logged.points
        grown = step.errors_at(points)
        flow = logged.log_from_nav[:, :, :2] * (self.absent | self._through_water)[:, None]
        by_attitude = self._by_attitude(logged, flow, step.state[at["current"]])
        by_errors = logged.log_from_nav @ grown[:, VELOCITY] + by_attitude @ grown[:, ATTITUDE]
        columns = [by_errors, logged.causes, logged.misses[:, :, None]]
        # The rows are turned into nav, where the members keep the noise of the velocity.
        nav_from_log = transposed(logged.log_from_nav[logged.firsts])
        table = nav_from_log @ logged.mean(np.concatenate(columns, axis=2))
        design = np.zeros((len(table), 3, len(step.state)))
        design[:, :, INERTIAL] = table[:, :, INERTIAL]
        design[:, :, at["arm"].start : at["lag"].stop] = table[:, :, INERTIAL.stop : -1]
        design[:, :, at["error"]] = nav_from_log
        design[:, :, at["current"]] = -nav_from_log @ logged.mean(flow)
        white = np.where(self.absent, _WAVES**2, self._noises()[0] / np.maximum(logged.counts, 1.0))
        white += (_JITTER_S * logged.mean(logged.causes[:, :, -1:])[:, :, 0]) ** 2
        if self._may_be_turned:
            # So large an error also turns the velocity's, which a linear model has to take as noise.
            mount = step.state[at["mount"]]
            drift = np.linalg.norm(grown[logged.firsts, VELOCITY] @ step.state[INERTIAL], axis=1)
            white += (_LASTING * mount.dot(mount) * drift**2)[:, None]
        white[logged.counts == 0.0] = UNKNOWN
        noise = (nav_from_log * white[:, None]) @ transposed(nav_from_log)
        return Measurement(logged.epochs, logged.times, table[:, :, -1], design, noise)

    def _by_attitude(self, logged: LogResiduals, flow: Array, current: Array) -> Array:
        """(n, 3, 3): how the readings change with the attitude. It turns the velocity that each axis reads,
        which is less the current on those that have a `flow`."""
        log_from_nav, velocities = logged.log_from_nav, logged.points.velocities
        current = np.append(current, 0.0)
        if self._through_water:
            # Any estimate of a velocity along an axis that the log lacks is mostly error. Were it turned
            # too, a log of one axis would seem to show the heading.
            lacked = apply(log_from_nav, velocities - current) * self.absent
            velocities = velocities - apply(transposed(log_from_nav), lacked)
        return log_from_nav @ frames.skew(velocities) - flow @ frames.skew(current)[:2]

    def propagate(self, step: Step, bank: Bank, rows: slice, found: Measurement | None) -> None:
        scatter, walk = self._noises()
        least = _SLOW_SHARE**2 * scatter + _SPEED_SHARE**2 * (step.leg.first_velocity**2).sum()
        growth = np.maximum(2.0 * np.where(self.absent, _LEEWAY**2, least) / _CORRELATION_S, walk)
        if found and not self.begun:
            bank.forget(self.at["error"], growth * _CORRELATION_S / 2.0)
        step.wander(self.at["error"], growth, _CORRELATION_S, rows)
        super().propagate(step, bank, rows, found)
        current = self.at["current"]
        if not self.has_passing_offset or self.absent.any():
            return
        variances = step.covariance.diagonal()[current]
        still = variances.max() < _STILL**2 and (step.state[current] ** 2 / variances).sum() < 6.0
        if still:  # The current that it seemed to read has gone, so it has the bottom again.
            held = bank.conditioned(np.r_[current], np.zeros(2), np.full(2, _FINEST**2))
            bank.states, bank.covariances = held.states, held.covariances
            self.has_passing_offset = self._through_water = False

    def _noises(self) -> tuple[Array, Array]:
        """The white variance, and the growth of the slow one."""
        scatter, walk = self.noise[:2] if self.noise else (np.full(3, _FIRST_NOISE**2), np.zeros(3))
        return scatter * self.widening**2, walk * self.widening**2

    def shows_way(self, epochs: Sequence[Epoch]) -> bool:
        """A current could explain a low speed through the water, but so could way."""
        readings = readings_of(self.name, epochs) if self._through_water else None
        return readings is not None and abs(np.median(readings[2][:, 0])) > _CURRENT_SIGMA / 2.0

    def allow_offset(self, bank: Bank) -> None:
        """As when a DVL falls back to water track."""
        if not self._through_water:
            self.has_passing_offset = self._through_water = True
        bank.forget(self.at["current"], _CURRENT_SIGMA**2)

    def _logged(self, leg: Leg) -> LogResiduals | None:
        readings = leg.readings(self.name, self.lag)
        return LogResiduals(leg, readings, self) if readings else None


def _mount(context: Context) -> Array:
    return frames.from_rpy(np.radians(context.settings.velocity.mount_rpy_deg))


def as_read(epoch: Epoch, context: Context, gravity: Array) -> Array | None:
    """For a filter that takes the log at its word: the IMU's velocity at the epoch's end.
    It and `gravity` are in start."""
    if (readings := readings_of(Velocity.name, [epoch])) is None:
        return None
    _, times, values = readings
    gained, _, start_from_vessel, turning = Path([epoch]).at(times)
    then = apply(
        start_from_vessel @ _mount(context) / context.settings.velocity.scale, np.nan_to_num(values)
    )
    since = epoch.dv - gained + np.outer(epoch.duration - times, gravity)
    return np.asarray((then - turning @ context.settings.velocity.arm_m + since).mean(0))
