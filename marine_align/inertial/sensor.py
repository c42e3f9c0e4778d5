"""An IMU's data sheet, and the best heading that it allows."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar

from marine_align.inertial import earth

DEG_PER_H = math.radians(1.0) / 3600.0
DEG_PER_SQRT_H = math.radians(1.0) / 60.0
MICRO_G = 1e-6 * earth.STANDARD_GRAVITY
PPM = 1e-6
WORSE = 10.0  # from one grade to the next, for the gyros
# In the absence of a figure, a bias wanders by its own size in so long.
_GYRO_WANDER_S = 3.0 * 3600.0
_ACCEL_WANDER_S = 8.0 * 3600.0
_WIDER_BIAS = 20.0  # Cheap gyros turn on with up to this many times the bias that is declared,
_WIDEST_BIAS = math.radians(3.0)  # but seldom with more than twice this, in rad/s.
COASTED_S = 7.0  # The output runs this far ahead of a filter that takes five epochs at a step.
_CHEAP_TIMING_S = 0.004  # A MEMS chip's filters delay each signal by some milliseconds.
_FINE_TIMING_S = 0.001  # The maker of a good IMU matches them about this well.
_RTK_NOISE_M = 0.008  # The best fixes scatter by about this much.


@dataclass(frozen=True)
class Sensor:
    """One sigma of each error, in SI units; noises are densities. A bias is its size at turn-on,
    which a filter can learn, and a stability how far it wanders in `wander_s`, which it cannot."""

    gyro_bias: float
    gyro_noise: float
    accel_bias: float
    accel_noise: float
    gyro_scale: float
    gyro_stability: float
    accel_stability: float
    wander_s: ClassVar[float] = 200.0

    @classmethod
    def from_data_sheet(cls, *figures: float) -> "Sensor":
        """From deg/h, deg/sqrt(h), micro-g, micro-g/sqrt(Hz) and ppm; and the two stabilities, if
        they are known and not zero."""
        units = (DEG_PER_H, DEG_PER_SQRT_H, MICRO_G, MICRO_G, PPM, DEG_PER_H, MICRO_G)
        *own, gyro, accel = (a * b for a, b in zip((*figures, 0.0, 0.0), units, strict=False))
        gyro = gyro or own[0] * math.sqrt(cls.wander_s / _GYRO_WANDER_S)
        return cls(*[*own, gyro, accel or own[2] * math.sqrt(cls.wander_s / _ACCEL_WANDER_S)])

    def degraded(self, factor: float) -> "Sensor":
        """With gyros `factor` times worse; from grade to grade the rest worsens as its root."""
        root = math.sqrt(factor)
        return replace(
            self,
            gyro_bias=self.gyro_bias * factor,
            gyro_noise=self.gyro_noise * factor,
            accel_bias=self.accel_bias * root,
            accel_noise=self.accel_noise * root,
            gyro_scale=self.gyro_scale * root,
            gyro_stability=self.gyro_stability * factor,
            accel_stability=self.accel_stability * root,
        )

    @cached_property
    def sees_north(self) -> bool:
        """Whether the Earth's rate stands out from the gyros' bias, as a gyrocompass needs."""
        return bool(self.gyro_bias <= 0.2 * earth.RATE)

    @cached_property
    def coasts_badly(self) -> bool:
        """Whether its noise alone makes dead reckoning stray within seconds as far as RTK errs."""
        by_accel = self.accel_noise * math.sqrt(COASTED_S**3 / 3.0)
        by_gyro = earth.STANDARD_GRAVITY * self.gyro_noise * math.sqrt(COASTED_S**5 / 20.0)
        return math.hypot(by_accel, by_gyro) > _RTK_NOISE_M

    @property
    def allowed_bias(self) -> float:
        """The sigma to allow a gyro's bias at turn-on. Unless north depends on it, that can be
        generous, since the bias is measured within seconds."""
        if self.sees_north:
            return self.gyro_bias
        return max(self.gyro_bias, min(_WIDER_BIAS * self.gyro_bias, _WIDEST_BIAS))

    @property
    def accel_scale(self) -> float:
        """As a rule an accelerometer's scale error at 1 g is about as large as its bias."""
        return max(self.gyro_scale, self.accel_bias / earth.STANDARD_GRAVITY)

    @property
    def timing(self) -> float:
        """Seconds by which the accelerometers' filters may lag the gyros'. Hardly any motion shows it."""
        return _CHEAP_TIMING_S if self.coasts_badly else _FINE_TIMING_S

    @cached_property
    def is_roughly_calibrated(self) -> bool:
        """Whether its scale errors are so large that the data sheet may well understate them."""
        return self.gyro_scale > 100.0 * PPM

    @cached_property
    def skew(self) -> float:
        """The errors across the axes, which have no states. A gyrocompass's are too small to count."""
        return self.gyro_scale / 3.0 if self.is_roughly_calibrated else 0.0

    @property
    def lean(self) -> float:
        """By how much the gyros' axes may lean in the case. A turn finds the level only to this."""
        return 0.75 * self.gyro_scale if self.is_roughly_calibrated else 0.0

    def heading_floor(self, latitude: float, duration: float = math.inf) -> float:
        """The heading error that the sensor alone leaves on a still base (Che, Eq A35)."""
        turning = earth.RATE * math.cos(latitude)
        g = earth.STANDARD_GRAVITY
        return math.hypot(
            self.gyro_bias / turning,
            self.accel_bias * math.tan(latitude) / g,
            self.gyro_noise / (turning * math.sqrt(duration)),
            self.accel_noise * math.sqrt(12.0 / duration**3) / (g * turning),
        )

    def sample_variances(self, period: float) -> tuple[float, float]:
        """Of the error in one rate and in one specific force."""
        bias = min(3.0 * self.gyro_stability, self.gyro_bias)  # once it is learnt
        return (
            self.gyro_noise**2 / period + bias**2,
            self.accel_noise**2 / period + self.accel_bias**2,
        )

    def coasting(self, seconds: float) -> float:
        """The error in velocity, after so long with no aid, from what cannot be learnt of the gyros."""
        tilts = self.gyro_noise * math.sqrt(seconds / 3.0), self.gyro_stability * seconds / 2.0
        return earth.STANDARD_GRAVITY * seconds * math.hypot(*tilts)

    @property
    def level_floor(self) -> float:
        return self.accel_bias / earth.STANDARD_GRAVITY


GRADES = {
    "navigation": (0.01, 0.001, 50.0, 10.0, 20.0),
    "fog": (0.1, 0.01, 300.0, 50.0, 50.0),
    "tactical": (1.0, 0.05, 1000.0, 100.0, 300.0),
    "mems": (1500.0, 0.3, 3000.0, 100.0, 2000.0),
}
STABILITIES = {"mems": (10.0, 50.0)}  # deg/h and micro-g
