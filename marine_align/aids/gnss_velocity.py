"""A satellite receiver's own velocity: east, north and up, of its antenna, and often half a second late.

It comes from the Doppler shift, so it shows waves and manoeuvres far better than plain fixes do. Its
direction is never taken for the heading. All the readings of an epoch make one measurement, their mean.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from marine_align.aids import disturbance
from marine_align.aids.aid import ARM_SIGMA, GIVEN_LAG_SIGMA, UNKNOWN, State, installed, lever_arm
from marine_align.aids.context import Context
from marine_align.aids.instrument import FAULTS_OF_A_VELOCITY, Gives, Instrument, Role
from marine_align.aids.static_hold import HELD_BELOW
from marine_align.aids.step import Measurement, Step
from marine_align.inertial import Bank, Leg, frames
from marine_align.inertial.frames import IDENTITY, UP, Array
from marine_align.inertial.layout import ATTITUDE, INERTIAL, VELOCITY
from marine_align.inertial.navigator import Readings, Trajectory
from marine_align.inertial.path import by_epoch
from marine_align.intake import samples

_LAG_SIGMA = 0.5  # s: A receiver's own filter delays its velocity more than its position.
_UNSTATED = 0.2  # m/s: a poor receiver's noise, assumed until that has been estimated
_FINEST = 0.005  # m/s: that of the best receivers
_FASTEST = 100.0  # m/s: A reading beyond this means that there is none.
_USELESS = 3.0  # m/s: So does a stated sigma beyond this.
# The fixes' slow error changes at about this rate in m/s, and the velocity may share that change.
_SHARED = 0.015
_SLOW_SHARE = 0.5  # The slow error is also at least this share of the noise or the stated sigma.
_CORRELATION_S = 20.0  # of the slow error
_JITTER_S = 0.06  # of the time at which a reading holds, as a receiver's filter is no pure delay
_SHORTLY = 0.25  # seconds either side of a reading over which its rate of change is taken


class _Residuals:
    """A leg's readings beside what the trajectory predicts. `mean` gives a row for each epoch."""

    def __init__(self, leg: Leg, readings: Readings, arm: Array) -> None:
        numbers, times, values, lag = readings
        around = (times + np.array([[-_SHORTLY], [_SHORTLY]])).clip(
            leg.knots.times[0], leg.times[-1]
        )
        wide, count = leg.at(np.concatenate([times, *around])), len(times)
        self.points = Trajectory(*(part[:count] for part in wide))
        self.expected, earlier, later = (wide.velocities + wide.turning @ arm).reshape(3, count, 3)
        self.accelerations = (later - earlier) / (around[1] - around[0])[:, None]
        self.misses = np.nan_to_num(values[:, :3] - self.expected + self.accelerations * lag)
        self.epochs, self._firsts, self.counts = by_epoch(numbers)
        self.times, self.stated = self.mean(times), self.mean(values[:, 3])
        self.has_up = self.mean(np.isnan(values[:, 2])) == 0.0
        self.is_held = self.mean(np.all(values[:, :2] == 0.0, axis=1)) > 0.0

    def mean(self, rows: Array) -> Array:
        return np.asarray((np.add.reduceat(rows, self._firsts, dtype=float).T / self.counts).T)


class GnssVelocity(Instrument):
    name, noun = "gnss_velocity", "GNSS velocities"
    gives, shares_errors_with = Gives.VELOCITY, Role.SATELLITE_FIX
    size, per_epoch, unit, in_earth_axes = 3, 10, ("m/s", 1.0), True
    faults, longest_lag = FAULTS_OF_A_VELOCITY, 1.5
    advice = "Check the receiver and its antenna, and for jamming or spoofing."
    installation_advice = "They must be in m/s: east, north and up."
    arm_setting = "gnss.antenna_arm_m"

    def __init__(self, context: Context) -> None:
        self.declared = {
            "arm": lever_arm(context, self.arm_setting),
            "lag": installed(context, "gnss_velocity.lag_s", _LAG_SIGMA, GIVEN_LAG_SIGMA, 0.02),
            "error": State(3, 0.0),
        }
        self._stated = 0.0

    @staticmethod
    def rows(
        stamps: ArrayLike, velocities: ArrayLike, sigma_m_per_s: ArrayLike | None = None
    ) -> Array:
        """The antenna's velocity over the ground in m/s: rows of east, north and, if it is known, up."""
        times = samples.table("stamps", stamps, 1)
        values = samples.table("velocities", velocities, 2, len(times), more=1)
        values = np.pad(values, [(0, 0), (0, 3 - values.shape[1])], constant_values=np.nan)
        sigmas = samples.sigma_column("sigma_m_per_s", sigma_m_per_s, len(times))
        return np.hstack([times, values, sigmas])

    @classmethod
    def rows_of_table(cls, table: ArrayLike) -> Array:
        rows = samples.table(cls.name, table, 3, more=2)
        return cls.rows(rows[:, 0], rows[:, 1:4], *rows.T[4:])

    @staticmethod
    def usable(rows: Array) -> Array:
        """Rows of stamp, three velocities and a sigma that is unknown unless above zero."""
        rows = rows[(abs(rows[:, 1:3]) < _FASTEST).all(1) & ~(rows[:, 4] > _USELESS)]
        # A message has no way but zero to leave the vertical out.
        rows[~(abs(rows[:, 3]) < _FASTEST) | (rows[:, 3] == 0.0), 3] = np.nan
        rows[:, 4] = np.fmax(rows[:, 4], 0.0)
        return rows

    @staticmethod
    def may_repeat(row: Array, context: Context) -> bool:
        """NMEA rounds it so coarsely that a steady vessel repeats it, and at rest it may be held at zero."""
        return bool(np.isnan(row[3]) or not row[1:3].any())

    @staticmethod
    def compared(leg: Leg, at: Trajectory, values: Array, context: Context) -> Sequence[Array]:
        antenna = at.velocities + at.turning @ context.settings.gnss.antenna_arm_m
        # The heading may be a fifth of a radian off.
        turned = np.stack([0.2 * frames.cross(UP, antenna), antenna], axis=2)
        return values[:, :3], np.concatenate([at.turning * ARM_SIGMA, turned], axis=2)

    def first_velocity(self, leg: Leg) -> Array | None:
        found = self._residuals(leg)
        if found is None or len(found.epochs) < 5 or found.epochs[0] > 10:
            return None
        return np.asarray(np.polyfit(found.points.times, found.misses, 1)[1])

    def wild(self, leg: Leg) -> Array:
        if (found := self._residuals(leg)) is None:
            return super().wild(leg)
        sigmas = np.full((len(found.times), 3), _UNSTATED)
        return found.epochs[disturbance.outlying(found.mean(found.misses), found.times, sigmas)]

    def estimate_noise(self, leg: Leg) -> None:
        found = self._residuals(leg)
        if found is None or np.count_nonzero(~found.is_held) < disturbance.FEWEST_READINGS:
            return
        expected, points = found.expected, found.points
        causes = [
            points.turning,  # the arm
            found.accelerations[:, :, None],  # the lag
            # The heading, however far off.
            np.stack([frames.cross(UP, expected), expected * (1.0 - UP)], axis=2),
            disturbance.trend_causes(points.times),
        ]
        table = found.mean(np.concatenate([*causes, found.misses[:, :, None]], axis=2))
        table[~found.has_up, 2] = 0.0
        sigmas, live = _UNSTATED / np.sqrt(found.counts)[:, None] * np.ones(3), ~found.is_held
        noise = disturbance.scatter(table[live], found.times[live], sigmas[live], level_alike=True)
        self.noise = noise._replace(
            white=noise.white * _UNSTATED**2 + _FINEST**2, walk=noise.walk * (sigmas**2).mean(0)
        )

    def measure(self, step: Step) -> Measurement | None:
        if (found := self._residuals(step.leg)) is None:
            return None
        at, points = self.at, found.points
        errors, swing = step.errors_at(points), found.expected - points.velocities
        design = np.zeros((len(swing), 3, len(step.state)))
        design[:, :, INERTIAL] = errors[:, VELOCITY] - frames.skew(swing) @ errors[:, ATTITUDE]
        design[:, :, at["arm"]] = points.turning
        design[:, :, at["lag"]] = -found.accelerations[:, :, None]
        design[:, :, at["error"]] = IDENTITY

        white = self._white() / found.counts[:, None]
        white += (_JITTER_S * found.mean(found.accelerations)) ** 2
        # A zero that is held says only that the vessel is slow, and says the same each time. So
        # all the readings within the slow error's correlation time count as one.
        white[found.is_held] = HELD_BELOW**2 * _CORRELATION_S
        white[~found.has_up, 2] = UNKNOWN
        misses = found.mean(found.misses)
        misses[~found.has_up, 2] = 0.0
        design = found.mean(design)
        return Measurement(found.epochs, found.times, misses, design, IDENTITY * white[:, None])

    def propagate(self, step: Step, bank: Bank, rows: slice, found: Measurement | None) -> None:
        if found and (readings := step.leg.readings(self.name)):
            self._stated = float(np.median(readings.values[:, 3]))
        slow = (
            _SLOW_SHARE**2 * np.maximum(self._white(), (self._stated * (1.0 + UP)) ** 2)
            + _SHARED**2
        )
        walk = self.noise.walk * self.widening**2 if self.noise else 0.0
        growth = np.maximum(2.0 * slow / _CORRELATION_S, walk)
        if found and not self.begun:
            bank.forget(self.at["error"], growth * _CORRELATION_S / 2.0)
        step.wander(self.at["error"], growth, _CORRELATION_S, rows)

    def _white(self) -> Array:
        """The variance of one reading, on each axis."""
        return (self.noise.white if self.noise else np.full(3, _UNSTATED**2)) * self.widening**2

    def _residuals(self, leg: Leg) -> _Residuals | None:
        readings = leg.readings(self.name, self.lag)
        return _Residuals(leg, readings, self.value("arm")) if readings else None
