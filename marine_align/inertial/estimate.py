"""What a method answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple, Protocol

import numpy as np

from marine_align.inertial import earth, frames
from marine_align.inertial.epoch import Epoch
from marine_align.inertial.frames import Array
from marine_align.inertial.layout import HEADING

if TYPE_CHECKING:
    from marine_align.inertial.navigator import Leg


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
    # From a method that corrects the epochs, as `calibration.py` says. `drift` and `pull` then hold
    # only the biases beyond it, while `gyro_bias` and `accel_bias` are the whole ones.
    calibration: Array | None = None
    # With that, the covariance of the error states up to the calibration's last.
    error_covariance: Array | None = None
    gyro_noise: float = 0.0  # the density that the method assumes
    leg: "Leg | None" = None  # its dead reckoning over the last step, before the update

    @property
    def position(self) -> earth.Position | None:
        return None if self.kinematics is None else self.kinematics.position

    def nav_from_start_at(self, time: float | Array) -> Array:
        return frames.turned(self.drift, self.time - time) @ self.nav_from_start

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
