"""One seeded run of a scenario: the motion as imperfect instruments report it."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from marine_align.inertial import Array, frames
from marine_align.inertial.sensor import PPM, Sensor
from marine_align.intake.samples import Block
from marine_align.simulation.motion import Motion
from marine_align.simulation.scenarios import Gnss, Log, Scenario

EPOCH = 1_700_000_000.0  # the stamp of time zero
_BLOCK_S = 50.0
_JOINT_RATE_HZ = 20.0
_TRUTH_RATE_HZ = 10.0
_WANDER_S = 1200.0


class _Markov:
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


class Trial:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario, self._seed = scenario, seed
        self.motion = Motion(scenario, np.random.default_rng([seed, 0]))
        self.sensor = Sensor.from_data_sheet(*scenario.imu.figures, scenario.imu.scale_ppm)
        self._bias_sigmas = np.repeat([self.sensor.gyro_bias, self.sensor.accel_bias], 3)
        draws = np.random.default_rng([seed, 1]).standard_normal((2, 6))
        self.biases = self._bias_sigmas * (
            np.tile([1.0, -1.0, 1.0], 2) if scenario.imu.fixed_biases else draws[0]
        )
        self._scales = 1.0 + scenario.imu.scale_ppm * PPM * draws[1]

    def truth_deg(self, stamp: float) -> Array:
        """Heading, pitch and roll."""
        return frames.to_bridge_deg(self.motion.nav_from_vessel(np.array([stamp - EPOCH])))[0]

    def blocks(self, truth: bool = False) -> Iterator[Block]:
        gnss = self.scenario.gnss
        rng = np.random.default_rng([self._seed, 2])
        correlated = _Markov(rng, 3, 1.0, gnss.correlation_s if gnss else 1.0)
        if gnss and gnss.smooth:
            correlated.smooth()
        log_rng = np.random.default_rng([self._seed, 4])
        begin = 0.0
        for times, values in self._samples():
            block = Block(EPOCH + times, values[:, :3], values[:, 3:])
            fix_times = np.arange(math.floor(begin) + 1.0, times[-1] + 1e-9)
            if gnss and len(fix_times := fix_times[fix_times < gnss.lost_at_s]):
                white = rng.standard_normal((len(fix_times), 3))
                errors = (
                    math.sqrt(gnss.correlated) * correlated(len(fix_times))
                    + math.sqrt(1.0 - gnss.correlated) * white
                )
                block.fixes = self._fixes(gnss, fix_times, errors)
            if log := self.scenario.log:
                ticks = np.arange(
                    math.floor(begin * log.rate_hz) + 1, times[-1] * log.rate_hz + 1e-6
                )
                block.velocity = self._logged(log, ticks / log.rate_hz, log_rng)
            ticks = (
                np.arange(math.ceil(begin * _JOINT_RATE_HZ), times[-1] * _JOINT_RATE_HZ + 1e-6)
                / _JOINT_RATE_HZ
            )
            for name, angles in zip(
                ("outer", "inner"), self.motion.joint_angles(ticks).T, strict=False
            ):
                block.joints[name] = np.column_stack(
                    [EPOCH + ticks, (angles + math.pi) % math.tau - math.pi]
                )
            ticks = (
                np.arange(math.ceil(begin * _TRUTH_RATE_HZ), times[-1] * _TRUTH_RATE_HZ + 1e-6)
                / _TRUTH_RATE_HZ
            )
            if truth and len(ticks):
                block.reference = np.column_stack(
                    [
                        EPOCH + ticks,
                        Rotation.from_matrix(self.motion.nav_from_vessel(ticks)).as_quat(),
                    ]
                )
            begin = times[-1] + 1e-7
            yield block

    def _fixes(self, gnss: Gnss, times: Array, errors: Array) -> Array:
        sigmas = gnss.sigma_m * np.array([1.0, 1.0, 2.0])
        arm = np.add(self.scenario.imu.arm_m, gnss.antenna_arm_m)
        position = self.motion.position(times - gnss.lag_s, arm, errors * sigmas)
        position[:, :2] = np.degrees(position[:, :2])
        return np.column_stack(
            [EPOCH + times, position, np.tile(sigmas[1:] * gnss.sigma_stated, (len(times), 1))]
        )

    def _logged(self, log: Log, times: Array, rng: np.random.Generator) -> Array:
        arm, then = np.add(self.scenario.imu.arm_m, log.arm_m), times - log.lag_s
        velocity = self.motion.velocity(then, arm)
        velocity[:, :2] -= np.array(self.scenario.current_mps) * log.through_water
        nav_from_log = self.motion.nav_from_vessel(then) @ frames.from_rpy(
            np.radians(log.askew_deg)
        )
        read = frames.apply(frames.transposed(nav_from_log), velocity) * (1.0 + log.scale_error)
        read += log.sigma_mps * rng.standard_normal(read.shape)
        read[:, 1:] = np.nan if log.single_axis else read[:, 1:]
        read[(times > log.unlocked_s[0]) & (times < log.unlocked_s[1])] = -32.768
        return np.column_stack([EPOCH + times, read])

    def _samples(self) -> Iterator[tuple[Array, Array]]:
        imu, rng = self.scenario.imu, np.random.default_rng([self._seed, 3])
        period = 1.0 / imu.rate_hz
        noise = np.repeat([self.sensor.gyro_noise, self.sensor.accel_noise], 3) / math.sqrt(period)
        wander = _Markov(rng, 6, period, _WANDER_S)
        # Dither and vibration shake the angle and the velocity to and fro, so they cancel when summed.
        shake_rates = math.tau * np.concatenate(
            [rng.uniform(380.0, 720.0, 3), rng.uniform(12.0, 40.0, 3)]
        )
        shake = np.concatenate(
            [
                np.full(3, math.radians(imu.dither_arcsec / 3600.0)),
                imu.vibration_mps2 / shake_rates[3:],
            ]
        )
        carried = np.zeros((1, 6))
        total, size = round(self.scenario.duration / period), round(_BLOCK_S / period)
        for first in range(0, total, size):
            count = min(size, total - first)
            edges = np.arange(first, first + count + 1) * period
            values = self.motion.readings(first, count, period) * self._scales + self.biases
            values += noise * rng.standard_normal((count, 6))
            if imu.wander:
                values += imu.wander * self._bias_sigmas * wander(count)
            if shake.any():
                values += np.diff(shake * np.sin(np.outer(edges, shake_rates)), axis=0) / period
            if imu.quantum:
                pulse = np.repeat(imu.quantum, 3) / period
                exact = carried + (values / pulse).cumsum(0)
                values, carried = (
                    np.diff(np.round(exact), axis=0, prepend=0.0) * pulse,
                    (exact - np.round(exact))[-1:],
                )
            if step := imu.rounded_rad_per_s:
                values[:, :3] = np.round(values[:, :3] / step) * step
            yield edges[1:], values
