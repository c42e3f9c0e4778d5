"""The physics: the Earth, frames, strapdown, dead reckoning, its errors, and the Kalman step."""

from marine_align.inertial.epoch import Epoch
from marine_align.inertial.estimate import Estimate
from marine_align.inertial.frames import UP, Array
from marine_align.inertial.kalman import Bank
from marine_align.inertial.navigator import Leg, Navigator

__all__ = ["UP", "Array", "Bank", "Epoch", "Estimate", "Leg", "Navigator"]
