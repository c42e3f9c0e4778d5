"""An attitude as the message of `alignment/coarse`, and back."""

from typing import Any

import numpy as np
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.time import Time

from marine_align.coarse.seeding import Attitude
from marine_align.formats import messages
from marine_align.inertial import frames

TOPIC = "alignment/coarse"
_NO_POSITION = 1e12


def stamp_message(stamp: float | None) -> Any:
    return Time(nanoseconds=max(messages.nanoseconds_of(stamp or 0.0), 0)).to_msg()


def to_message(attitude: Attitude) -> Any:
    message = PoseWithCovarianceStamped()
    message.header.stamp, message.header.frame_id = stamp_message(attitude.stamp), "map"
    q = message.pose.pose.orientation
    q.x, q.y, q.z, q.w = frames.to_quaternion(attitude.nav_from_vessel).tolist()
    covariance = np.eye(6) * _NO_POSITION
    covariance[3:, 3:] = attitude.covariance
    message.pose.covariance = covariance.ravel()
    return message


def from_message(message: Any) -> Attitude | None:
    """None if its orientation is no rotation."""
    q, stamp = message.pose.pose.orientation, message.header.stamp
    xyzw = np.array([q.x, q.y, q.z, q.w])
    if not 0.4 < abs(xyzw).max() < 2.0:
        return None
    covariance = np.reshape(message.pose.covariance, (6, 6))[3:, 3:]
    return Attitude(stamp.sec + stamp.nanosec * 1e-9, frames.from_quaternion(xyzw), covariance)
