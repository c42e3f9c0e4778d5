"""What a method is told, and what it answers."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from marine_align import earth, frames
from marine_align.frames import Array
from marine_align.sensor import Sensor
from marine_align.strapdown import Epoch, Fix


@dataclass(frozen=True)
class Context:
    """What is known from outside the IMU."""

    sensor: Sensor
    latitude: float | None = None
    height: float | None = None
    antenna_arm: Array = field(default_factory=lambda: np.zeros(3))
    imu_arm: Array = field(default_factory=lambda: np.zeros(3))
    has_fixes: bool = False

    def with_fix(self, fix: Fix) -> "Context":
        height = self.height if math.isnan(fix.height) else fix.height
        return replace(self, latitude=fix.latitude, height=height, has_fixes=True)

    def position(
        self, epochs: Sequence[Epoch], guess: float | None = None
    ) -> earth.Position | None:
        """Where these epochs begin: by their first fixes, the settings or a guessed latitude."""
        fixes = np.array([epoch.sighting.fix[1:4] for epoch in epochs if epoch.sighting][:5])
        height = self.height or 0.0
        if len(fixes):
            # A median of real fixes: proof against one wild fix and against the date line.
            fixes[np.isnan(fixes[:, 2]), 2] = height
            return earth.Position(*np.sort(fixes, axis=0)[len(fixes) // 2].tolist())
        latitude = guess if self.latitude is None else self.latitude
        return None if latitude is None else earth.Position(latitude, 0.0, height)


@dataclass(frozen=True)
class Estimate:
    """The attitude of the start frame at one time, which fixes the vessel's near that time."""

    time: float
    nav_from_start: Array
    covariance: Array  # of the attitude error
    latitude: float
    drift: Array  # in nav: how fast nav turns against start, gyro bias included
    gyro_bias: Array = field(default_factory=lambda: np.zeros(3))
    accel_bias: Array = field(default_factory=lambda: np.zeros(3))

    def nav_from_start_at(self, time: float | Array) -> Array:
        return frames.exp(np.multiply.outer(self.time - time, self.drift)) @ self.nav_from_start

    @property
    def heading_sigma(self) -> float:
        return float(np.sqrt(self.covariance[2, 2]))


def beginning(epochs: Sequence[Epoch]) -> float:
    return epochs[0].time - epochs[0].duration
