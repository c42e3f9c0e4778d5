"""What a cheap IMU does beyond its data sheet."""

import math

import numpy as np

from marine_align.inertial import Array
from marine_align.inertial.sensor import DEG_PER_H, MICRO_G
from marine_align.simulation.equipment import Imu

_TIME_CONSTANTS = 3.0  # in the time that a settling warm-up is said to take


class Troubles:
    """Samples are rows of three rates and three specific forces, in SI units."""

    def __init__(self, imu: Imu, seed: int) -> None:
        self._imu = imu
        signs = np.random.default_rng([seed, 25]).choice([-1.0, 1.0], (3, 6))
        self.offsets = signs[0] * np.repeat([math.radians(imu.gyro_offset_deg_per_s), 0.0], 3)
        self.gains = 1.0 + signs[1] * np.repeat([imu.gyro_scale_error, imu.accel_scale_error], 3)
        self.gains *= np.repeat([imu.gyro_gain, imu.accel_gain], 3)
        self._warmed = signs[2] * np.repeat(np.multiply(imu.warm_up, [DEG_PER_H, MICRO_G]), 3)

    def warm_up(self, times: Array) -> Array:
        """How far the biases have moved."""
        progress = np.maximum(times - self._imu.warm_up_from_s, 0.0) / self._imu.warm_up_s
        if self._imu.warm_up_settles:
            return np.outer(-np.expm1(-_TIME_CONSTANTS * progress), self._warmed)
        return np.outer(np.minimum(progress, 1.0), self._warmed)

    def clipped(self, samples: Array) -> Array:
        ranges = [math.radians(self._imu.gyro_range_deg_per_s), self._imu.accel_range_mps2]
        limits = np.repeat(ranges, 3)
        return np.asarray(np.clip(samples, -limits, limits))

    def spiked(self, samples: Array, times: Array, rng: np.random.Generator) -> Array:
        """A flipped top bit moves a value towards the other sign, as in two's complement."""
        imu = self._imu
        if not imu.spikes_per_s:
            return samples
        chances, picks = rng.random((len(times), 2)).T
        struck = (chances < imu.spikes_per_s / imu.rate_hz) & (times > imu.spikes_from_s)
        rows, columns = np.flatnonzero(struck), (6.0 * picks[struck]).astype(int)
        sizes = np.repeat(imu.spike_sizes, 3)[columns]
        spiked = samples.copy()
        spiked[rows, columns] -= np.copysign(sizes, samples[rows, columns])
        return spiked
