"""What a method answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Protocol

import numpy as np

from marine_align.inertial import earth, frames
from marine_align.inertial.frames import Array
from marine_align.inertial.layout import HEADING
from marine_align.inertial.strapdown import Epoch, unbiased


class Kinematics(NamedTuple):
    """Of the IMU, in nav."""

    position: earth.Position
    velocity: Array
    covariance: Array  # of the velocity and the position
    pull: Array  # the acceleration that the accelerometers' bias and gravity's error hide
    known: tuple[bool, bool, bool]  # whether anything has given the latitude, longitude and height
    surface: float = np.nan  # the water's height, in the position's own reckoning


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
    kinematics: Kinematics | None = None  # from a method that follows them
    # Biases too large for `drift` and `pull`, which leave them out: the samples have to be
    # integrated again without them. `gyro_bias` and `accel_bias` include them.
    fed_back: Array | None = None
    growth: float = 0.0  # of the attitude's variance in a second, as it is carried forward

    @property
    def position(self) -> earth.Position | None:
        return None if self.kinematics is None else self.kinematics.position

    def nav_from_start_at(self, time: float | Array) -> Array:
        return frames.turned(self.drift, self.time - time) @ self.nav_from_start

    def beside(self, epochs: Sequence[Epoch]) -> "tuple[Estimate, Sequence[Epoch]]":
        """Itself and these epochs, in a start frame that holds still over them. Its time must be at
        or near one of their ends."""
        if self.fed_back is None or not epochs:
            return self, epochs
        found = unbiased(epochs, self.fed_back)
        count = round((self.time - beginning(epochs)) / epochs[0].duration)
        if count < 1:
            return self, found
        raw, own = (both[min(count, len(epochs)) - 1].start_from_imu for both in (epochs, found))
        return replace(self, nav_from_start=self.nav_from_start @ raw @ own.T), found

    def after(self, epochs: Sequence[Epoch]) -> "Estimate":
        """As good at the end of these epochs, which follow it, as it is now."""
        if self.fed_back is None or not epochs:
            return self
        own = unbiased(epochs, self.fed_back)[-1].start_from_imu
        return replace(self, nav_from_start=self.nav_from_start @ own @ epochs[-1].start_from_imu.T)

    def turned_from(self, past: "Estimate") -> float:
        """By how much the two headings differ. This one is carried back, as the past one may have
        had the wrong hemisphere's rate."""
        return abs(float(frames.log(self.nav_from_start_at(past.time) @ past.nav_from_start.T)[2]))

    @property
    def heading_sigma(self) -> float:
        return float(np.sqrt(self.covariance[HEADING, HEADING]))


class Filter(Protocol):
    estimate: Estimate

    def step(self, epoch: Epoch) -> None: ...


def beginning(epochs: Sequence[Epoch]) -> float:
    return epochs[0].time - epochs[0].duration
