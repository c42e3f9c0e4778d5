"""No filter: the seed, carried forward on the gyros."""

from collections.abc import Sequence
from dataclasses import replace

from marine_align.aids.context import Context
from marine_align.inertial import Epoch, Estimate
from marine_align.inertial.frames import IDENTITY


class Carry:
    def __init__(self, seed: Estimate, history: Sequence[Epoch], context: Context) -> None:
        self.estimate = self._seed = seed
        self._sensor = context.sensor
        self._doubt = 0.0

    def step(self, epoch: Epoch) -> None:
        elapsed = epoch.time - self._seed.time
        if elapsed > 0.0:
            self._doubt += epoch.largest_doubt[0] + self._sensor.gyro_noise**2 * epoch.duration
            grown = self._doubt + (self._sensor.gyro_bias * elapsed) ** 2
            self.estimate = replace(self._seed, covariance=self._seed.covariance + grown * IDENTITY)
