"""Simulated aids: what they read, and when it arrives."""

import math
from abc import ABC, abstractmethod

import numpy as np
from ahrs.utils.wmm import WMM
from scipy.signal import lfilter

from marine_align.inertial import Array, earth, frames
from marine_align.simulation.equipment import (
    Cameras,
    Compass,
    Doppler,
    Gauge,
    Gnss,
    Log,
    Magnetometer,
    Spans,
)
from marine_align.simulation.motion import Motion, Signal
from marine_align.simulation.scenario import Scenario

_SPELL_S = (10.0, 90.0)
_NO_LOCK = -32.768
_YEAR = 2023.9  # of every trial
_PASCALS = {"Pa": 1.0, "hPa": 1e2, "dbar": 1e4, "bar": 1e5, "psi": 6894.757}


class Markov:
    """First-order Gauss-Markov noise of unit variance."""

    def __init__(
        self, rng: np.random.Generator, columns: int, step: float, correlation: float
    ) -> None:
        self._rng, self._keep = rng, math.exp(-step / correlation)
        self._state = self._keep * rng.standard_normal((1, columns))
        self._second: Array | None = None

    def smooth(self) -> None:
        """Pass it through the same filter once more, at the same variance."""
        self._second = self._state / math.sqrt(2.0)

    def __call__(self, count: int) -> Array:
        drive = self._rng.standard_normal((count, self._state.shape[1]))
        gain = math.sqrt(1.0 - self._keep**2)
        values, self._state = lfilter([gain], [1.0, -self._keep], drive, axis=0, zi=self._state)
        if self._second is None:
            return np.asarray(values)
        twice = [1.0 - self._keep], [1.0, -self._keep]
        values, self._second = lfilter(*twice, values, axis=0, zi=self._second)
        return np.asarray(values) * math.sqrt(2.0)


def within(spans: Spans, times: Array) -> Array:
    inside = np.zeros(len(times), bool)
    for begin, end in spans:
        inside |= (times > begin) & (times < end)
    return inside


class Instrument(ABC):
    def __init__(
        self,
        timing: Gnss | Doppler | Log | Compass | Gauge | Magnetometer | Cameras,
        interval: float,
        columns: int,
        seed: list[int],
    ) -> None:
        self._timing, self._interval, self.is_delayed = timing, interval, any(timing.delay_s)
        self._noise, self._chance = np.random.default_rng(seed), np.random.default_rng([*seed, 1])
        self._count = 0
        self._waiting = np.empty((0, 1 + columns))  # the arrival, then the reading

    def until(self, time: float) -> tuple[Array, Array]:
        """The readings that have arrived since the last call, in that order, and when each did."""
        count = math.floor(time / self._interval + 1e-6)
        times, self._count = np.arange(self._count + 1, count + 1) * self._interval, count
        if len(times):
            rows = self._read(times)
            rows = rows[~within(self._timing.outages, rows[:, 0])]
            arrivals = rows[:, 0] + self._chance.uniform(*self._timing.delay_s, len(rows))
            self._waiting = np.concatenate([self._waiting, np.column_stack([arrivals, rows])])
        ordered = self._waiting[self._waiting[:, 0].argsort(kind="stable")]
        due, self._waiting = np.split(ordered, [ordered[:, 0].searchsorted(time + 1e-6)])
        return due[:, 1:], due[:, 0]

    @abstractmethod
    def _read(self, times: Array) -> Array:
        """Rows as a block holds them."""


class Receiver(Instrument):
    def __init__(self, scenario: Scenario, gnss: Gnss, motion: Motion, seed: list[int]) -> None:
        super().__init__(gnss, gnss.interval_s, 6, seed)
        self._gnss, self._motion = gnss, motion
        self._arm = np.add(scenario.imu.arm_m, gnss.antenna_arm_m)
        kinds = gnss.spells_m or (gnss.sigma_m,)
        self._slow = [Markov(self._noise, 3, gnss.interval_s, gnss.correlation_s) for _ in kinds]
        if gnss.smooth:
            for slow in self._slow:
                slow.smooth()
        count = math.ceil(scenario.duration / _SPELL_S[0]) + 1
        self._spell_ends = self._chance.uniform(*_SPELL_S, count).cumsum()
        self._sigmas, self._kinds = np.array(kinds), self._chance.integers(len(kinds), size=count)
        self._offset = self._chance.integers(len(gnss.recorded)) if gnss.recorded is not None else 0
        self._last: Array | None = None

    def _read(self, times: Array) -> Array:
        gnss, count = self._gnss, len(times)
        kinds = self._kinds[self._spell_ends.searchsorted(times)]
        sigmas = self._sigmas[kinds, None] * [1.0, 1.0, 2.0]
        white = self._noise.standard_normal((count, 3))
        slow = np.array([one(count) for one in self._slow])[kinds, range(count)]
        errors = math.sqrt(gnss.correlated) * slow + math.sqrt(1.0 - gnss.correlated) * white
        errors *= sigmas
        if gnss.recorded is not None:
            # To and fro, so that its end makes no step.
            last = len(gnss.recorded) - 1
            rows = abs((self._offset + times.astype(int) + last) % (2 * last) - last)
            errors = gnss.recorded[rows][:, [1, 0, 2]] * [1.0, 1.0, -1.0]
        angles = self._chance.uniform(0.0, math.tau, count)
        wild = gnss.wild[1] * (self._chance.random(count) < gnss.wild[0])
        errors[:, :2] += (wild * [np.cos(angles), np.sin(angles)]).T
        position = self._motion.position(times - gnss.lag_s, self._arm, errors)
        position[:, :2] = np.degrees(position[:, :2])
        position[:, 2] = position[:, 2] if gnss.has_height else np.nan
        for row in np.flatnonzero(_is_held(gnss, self._motion, times)):
            if row or self._last is not None:
                position[row] = position[row - 1] if row else self._last
        self._last = position[-1]
        rows = np.column_stack([times, position, sigmas[:, 1:] * gnss.sigma_stated])
        return rows[_has_sky(gnss, self._motion, times)]


def _has_sky(gnss: Gnss, motion: Motion, times: Array) -> Array:
    depth = motion.depth(times)
    return np.asarray(
        (times < gnss.lost_at_s) & (depth < gnss.deepest_m) & (depth > gnss.shallowest_m)
    )


def _is_held(gnss: Gnss, motion: Motion, times: Array) -> Array:
    """By the speed over the last few seconds, as a receiver's own filter would have it."""
    if not gnss.held_below_mps:
        return np.zeros(len(times), bool)
    velocities = (motion.velocity(times - ago, np.zeros(3))[:, :2] for ago in range(3))
    return np.asarray(np.linalg.norm(sum(velocities) / 3.0, axis=1) < gnss.held_below_mps)


class ReceiverVelocity(Instrument):
    def __init__(
        self, scenario: Scenario, gnss: Gnss, doppler: Doppler, motion: Motion, seed: list[int]
    ) -> None:
        super().__init__(doppler, 1.0 / doppler.rate_hz, 5, seed)
        self._gnss, self._doppler, self._motion = gnss, doppler, motion
        self._arm = np.add(scenario.imu.arm_m, gnss.antenna_arm_m)
        self._slow = Markov(self._noise, 3, 1.0 / doppler.rate_hz, doppler.correlation_s)

    def _read(self, times: Array) -> Array:
        gnss, doppler, count = self._gnss, self._doppler, len(times)
        errors = math.sqrt(doppler.correlated) * self._slow(count)
        errors += math.sqrt(1.0 - doppler.correlated) * self._noise.standard_normal((count, 3))
        read = self._motion.velocity(times - doppler.lag_s, self._arm)
        read += errors * doppler.sigma_mps * [1.0, 1.0, 2.0]
        read[_is_held(gnss, self._motion, times)] = 0.0
        if not doppler.has_up:
            read[:, 2] = np.nan
        sigmas = np.full(count, doppler.sigma_mps * doppler.sigma_stated)
        seen = _has_sky(gnss, self._motion, times) & ~within(gnss.outages, times)
        return np.column_stack([times, read, sigmas])[seen]


class VelocityLog(Instrument):
    def __init__(self, scenario: Scenario, log: Log, motion: Motion, seed: list[int]) -> None:
        super().__init__(log, 1.0 / log.rate_hz, 4, seed)
        self._log, self._motion, self._current = log, motion, np.array(scenario.current_mps)
        self._arm = np.add(scenario.imu.arm_m, log.arm_m)

    def _read(self, times: Array) -> Array:
        log, motion, then = self._log, self._motion, times - self._log.lag_s
        read = motion.velocity(then, self._arm)
        depth = motion.depth(times)
        unlocked = within((log.unlocked_s,), times) | (depth < log.shallowest_m)
        fallen = unlocked & log.falls_back & (depth > self._arm[2])
        read[log.through_water | within(log.water_track, times) | fallen, :2] -= self._current
        if not log.world_axes:
            nav_from_log = motion.nav_from_vessel(then) @ frames.from_rpy(np.radians(log.askew_deg))
            read = frames.apply(frames.transposed(nav_from_log), read)
        read *= 1.0 + log.scale_error
        read += log.sigma_mps * self._noise.standard_normal(read.shape)
        read[:, 1:] = np.nan if log.single_axis else read[:, 1:]
        read[unlocked & ~fallen] = _NO_LOCK
        return np.column_stack([times, read])


class HeadingSensor(Instrument):
    def __init__(
        self, scenario: Scenario, compass: Compass, motion: Motion, seed: list[int]
    ) -> None:
        super().__init__(compass, 1.0 / compass.rate_hz, 3, seed)
        self._compass, self._motion = compass, motion
        self._field = None if compass.hard_iron is None else earth_field_ut(scenario)
        self._slow = Markov(self._noise, 1, 1.0 / compass.rate_hz, compass.correlation_s)

    def _read(self, times: Array) -> Array:
        compass, count, offset = self._compass, len(times), math.radians(self._compass.offset_deg)
        baseline = np.array([math.cos(offset), -math.sin(offset), 0.0])
        east, north, _ = (self._motion.nav_from_vessel(times - compass.lag_s) @ baseline).T
        errors = math.sqrt(compass.correlated) * self._slow(count)[:, 0]
        errors += math.sqrt(1.0 - compass.correlated) * self._noise.standard_normal(count)
        azimuths = np.arctan2(east, north)
        if self._field is not None and compass.hard_iron:
            magnetic = azimuths - math.atan2(self._field[0], self._field[1])
            forward, to_port = compass.hard_iron
            azimuths = np.arctan2(np.sin(magnetic) + to_port, np.cos(magnetic) + forward)
        read = np.degrees(azimuths) + compass.sigma_deg * errors
        if step := compass.rounded_deg:
            read = np.round(read / step) * step
        sigmas = np.full(count, compass.sigma_deg * compass.sigma_stated)
        return np.column_stack([times, read % 360.0, sigmas])


class PressureGauge(Instrument):
    def __init__(self, scenario: Scenario, gauge: Gauge, motion: Motion, seed: list[int]) -> None:
        super().__init__(gauge, 1.0 / gauge.rate_hz, 4, seed)
        self._gauge, self._motion = gauge, motion
        self._arm = np.add(scenario.imu.arm_m, gauge.arm_m)
        self._overhead = Signal(self._chance, gauge.overhead_m, scenario.sea.wave_periods[2], 0.2)
        gravity = float(earth.gravity(math.radians(scenario.latitude_deg), 0.0))
        self._pascals_per_m = gauge.density_kg_per_m3 * gravity

    def _read(self, times: Array) -> Array:
        gauge, motion, none = self._gauge, self._motion, np.full(len(times), np.nan)
        head = motion.immersion(times, self._arm, gauge.riding)
        head = np.maximum(head + self._overhead(times) * motion.exposure(times), 0.0)
        read = head * (1.0 + gauge.scale_error) + gauge.offset_m
        read += gauge.sigma_m * self._noise.standard_normal(len(times))
        sigmas = np.full(len(times), gauge.sigma_m * gauge.sigma_stated)
        if gauge.unit == "m":
            return np.column_stack([times, read, none, sigmas])
        air, per_m = np.array([gauge.air_pa, self._pascals_per_m]) / _PASCALS[gauge.unit]
        return np.column_stack([times, none, air + per_m * read, per_m * sigmas])


def earth_field_ut(scenario: Scenario) -> Array:
    """East, north and up, where the trial begins."""
    model = WMM(_YEAR)
    model.magnetic_field(scenario.latitude_deg, scenario.longitude_deg, 0.0, _YEAR)
    return np.array([model.Y, model.X, -model.Z]) / 1e3


class FieldSensor(Instrument):
    def __init__(
        self, scenario: Scenario, sensor: Magnetometer, motion: Motion, seed: list[int]
    ) -> None:
        super().__init__(sensor, 1.0 / sensor.rate_hz, 4, seed)
        self._sensor, self._motion = sensor, motion
        normal = np.random.default_rng(sensor.iron_seed or [*seed, 2]).standard_normal
        self.hard_iron = sensor.hard_iron_ut * normal(3)
        soft = (1.0 - sensor.shielding) * (frames.IDENTITY + sensor.soft_iron * normal((3, 3)))
        self.soft_iron = soft @ frames.exp(math.radians(sensor.askew_deg) * normal(3))
        self._field = earth_field_ut(scenario) + sensor.model_error_ut * normal(3)
        drawn = np.random.default_rng([*seed, 3])
        self._directions = [
            frames.unit(np.array(one.direction or drawn.standard_normal(3)))
            for one in sensor.anomalies
        ]
        self._rough = Markov(drawn, 3, 1.0 / sensor.rate_hz, sensor.rough_s)
        self._rough.smooth()

    def _read(self, times: Array) -> Array:
        sensor, count = self._sensor, len(times)
        around, aboard = self._field + sensor.rough_ut * self._rough(count), np.zeros((count, 3))
        for one, direction in zip(sensor.anomalies, self._directions, strict=True):
            share = np.minimum(times - one.begins_s, one.ends_s - times) / one.rises_s
            added = np.outer(one.size_ut * share.clip(0.0, 1.0), direction)
            if one.is_aboard:
                aboard += added
            else:
                around += added
        mount = frames.from_rpy(np.radians(sensor.mount_rpy_deg))
        sensor_from_nav = frames.transposed(
            self._motion.nav_from_vessel(times - sensor.lag_s) @ mount
        )
        read = frames.apply(self.soft_iron @ sensor_from_nav, around) + self.hard_iron + aboard
        read += sensor.sigma_ut * self._noise.standard_normal((count, 3))
        return np.column_stack([times, 1e-6 * read])


def origin_of(scenario: Scenario, cameras: Cameras) -> earth.Position:
    latitude, longitude = np.radians([scenario.latitude_deg, scenario.longitude_deg]).tolist()
    return earth.moved(earth.Position(latitude, longitude, 0.0), np.array(cameras.origin_m))


class LocalSystem(Instrument):
    def __init__(
        self, scenario: Scenario, cameras: Cameras, motion: Motion, seed: list[int]
    ) -> None:
        super().__init__(cameras, 1.0 / cameras.rate_hz, 6, seed)
        self._cameras, self._motion, self._origin = cameras, motion, origin_of(scenario, cameras)
        self._arm = np.add(scenario.imu.arm_m, cameras.arm_m)

    def _read(self, times: Array) -> Array:
        cameras, count = self._cameras, len(times)
        offsets = earth.offsets(self._origin, self._motion.position(times, self._arm))
        read = offsets @ frames.exp(math.radians(cameras.yaw_deg) * frames.UP)
        read += cameras.sigma_m * self._noise.standard_normal((count, 3))
        if not cameras.has_z:
            read[:, 2] = np.nan
        return np.column_stack(
            [times, read, np.full((count, 2), cameras.sigma_m * cameras.sigma_stated)]
        )


def fitted(scenario: Scenario, motion: Motion, seed: int) -> dict[str, Instrument]:
    """By the aid's name. Each draws from a stream of its own, so that none changes another."""
    aids: dict[str, Instrument] = {}
    if scenario.gnss:
        aids["fixes"] = Receiver(scenario, scenario.gnss, motion, [seed, 2])
    if scenario.gnss and scenario.doppler:
        parts = scenario.gnss, scenario.doppler
        aids["gnss_velocity"] = ReceiverVelocity(scenario, *parts, motion, [seed, 27])
    if scenario.log:
        aids["velocity"] = VelocityLog(scenario, scenario.log, motion, [seed, 4])
    if scenario.compass:
        aids["heading"] = HeadingSensor(scenario, scenario.compass, motion, [seed, 20])
    if scenario.gauge:
        aids["depth"] = PressureGauge(scenario, scenario.gauge, motion, [seed, 21])
    if scenario.usbl:
        aids["acoustic"] = Receiver(scenario, scenario.usbl, motion, [seed, 22])
    if scenario.magnetometer:
        aids["magnetometer"] = FieldSensor(scenario, scenario.magnetometer, motion, [seed, 28])
    if scenario.cameras:
        aids["local_position"] = LocalSystem(scenario, scenario.cameras, motion, [seed, 29])
    return aids
