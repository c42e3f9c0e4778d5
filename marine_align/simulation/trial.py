"""One seeded run of a scenario: the motion as imperfect instruments report it."""

import math
from collections.abc import Iterator

import numpy as np
from scipy.spatial.transform import Rotation

from marine_align.inertial import Array, frames
from marine_align.inertial.sensor import DEG_PER_H, MICRO_G, PPM, Sensor
from marine_align.intake.samples import Block
from marine_align.simulation.instruments import Markov, fitted, within
from marine_align.simulation.motion import Motion
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.troubles import Troubles

EPOCH = 1_700_000_000.0  # the stamp of time zero
_BLOCK_S = 50.0
_JOINT_RATE_HZ = 20.0
_TRUTH_RATE_HZ = 10.0
_WANDER_S = 1200.0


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
        self._troubles = Troubles(scenario.imu, seed)
        self.biases += self._troubles.offsets
        self._scales = (1.0 + scenario.imu.scale_ppm * PPM * draws[1]) * self._troubles.gains
        skews = np.random.default_rng([seed, 23]).standard_normal((6, 6))
        self._cross = scenario.imu.cross_axis_ppm * PPM * skews * np.kron(np.eye(2), 1 - np.eye(3))

    def truth_deg(self, stamp: float) -> Array:
        """Heading, pitch and roll."""
        return frames.to_bridge_deg(self.motion.nav_from_vessel(np.array([stamp - EPOCH])))[0]

    def blocks(self, truth: bool = False) -> Iterator[Block]:
        """A reading that arrives late comes in the block during which it does."""
        scenario, aids = self.scenario, fitted(self.scenario, self.motion, self._seed)
        begin = 0.0
        for times, values in self._samples():
            block = Block(EPOCH + times, values[:, :3], values[:, 3:])
            for name, aid in aids.items():
                rows, arrivals = aid.until(times[-1])
                rows[:, 0] += EPOCH
                block.readings[name] = rows
                if aid.is_delayed:
                    block.arrivals = block.stamps.copy()
                    block.heard[name] = np.column_stack([rows[:, 0], EPOCH + arrivals])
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
            yield block.rows(~within(scenario.imu.gaps, times)) if scenario.imu.gaps else block

    def _felt(self, first: int, count: int, period: float) -> Array:
        """The motion that reaches these rows, before the sensor's own errors."""
        imu = self.scenario.imu
        held = imu.motion_share * period
        felt = self.motion.readings(first, count, held)
        if imu.accel_lag_s:
            felt[:, 3:] = self.motion.readings(first, count, held, imu.accel_lag_s)[:, 3:]
        return felt

    def _samples(self) -> Iterator[tuple[Array, Array]]:
        imu, rng = self.scenario.imu, np.random.default_rng([self._seed, 3])
        period = 1.0 / imu.rate_hz
        noise = np.repeat([self.sensor.gyro_noise, self.sensor.accel_noise], 3) / math.sqrt(period)
        wander = Markov(rng, 6, period, _WANDER_S)
        drift = Markov(np.random.default_rng([self._seed, 24]), 6, period, imu.stability_s)
        stability = np.repeat(np.multiply(imu.stability, [DEG_PER_H, MICRO_G]), 3)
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
        engine_rates = shake_rates[3:]
        carried = np.zeros((1, 6))
        spike_rng = np.random.default_rng([self._seed, 26])
        total, size = round(self.scenario.duration / period), round(_BLOCK_S / period)
        for first in range(0, total, size):
            count = min(size, total - first)
            edges = np.arange(first, first + count + 1) * period
            true = self._felt(first, count, period)
            values = true * self._scales + self.biases
            values += self._troubles.warm_up(edges[1:] - 0.5 * period)
            if imu.cross_axis_ppm:
                values += true @ self._cross.T
            if stability.any():
                values += stability * drift(count)
            if imu.vibration_rad_per_s:
                angles = np.sin(np.outer(edges, engine_rates)) / engine_rates
                values[:, :3] += imu.vibration_rad_per_s * np.diff(angles, axis=0) / period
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
            values[:, :2] += imu.outward_rad_per_s * np.sign(values[:, :2])
            if step := imu.rounded_rad_per_s:
                values[:, :3] = np.round(values[:, :3] / step) * step
            if step := imu.rounded_mps2:
                values[:, 3:] = np.round(values[:, 3:] / step) * step
            values = self._troubles.clipped(values)
            yield edges[1:], self._troubles.spiked(values, edges[1:], spike_rng)
