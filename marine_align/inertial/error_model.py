"""How the errors of dead reckoning grow over a leg. Truth = reference + error.

The first 15 states are those of Fan's filter, with position in metres.
"""

import numpy as np

from marine_align.inertial import earth, frames
from marine_align.inertial.frames import IDENTITY, Array
from marine_align.inertial.navigator import Leg, Points
from marine_align.inertial.path import accumulate
from marine_align.inertial.sensor import Sensor

ATTITUDE, VELOCITY, POSITION = slice(0, 3), slice(3, 6), slice(6, 9)
HEADING = 2
GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE = slice(9, 12), slice(12, 15), slice(15, 18)
GRAVITY = 18
EARTH_RATE = slice(19, 21)  # north and up
SIZE = 21

_PICK = np.eye(SIZE)
_GRADIENT = earth.GRAVITY_GRADIENT[:, None]


def sensitivities(leg: Leg) -> Array:
    """Attitude, velocity and position errors at each epoch's end, per error at the leg's start."""
    duration, time = leg.durations[:, None, None], leg.times[:, None, None]
    bias_effect = leg.inertial_from_start @ np.array([epoch.bias_effect for epoch in leg.epochs])
    spin = frames.skew(leg.earth_rate)

    turned = np.zeros((len(leg.epochs), 3, SIZE))
    turned[:, :, GYRO_BIAS] = -bias_effect
    turned[:, :, GYRO_SCALE] = -leg.inertial_from_start @ np.array(
        [e.scale_effect for e in leg.epochs]
    )
    turned[:, :, EARTH_RATE] = -IDENTITY[:, 1:] * duration
    attitude = _PICK[ATTITUDE] + turned.cumsum(0)

    first_velocity = _PICK[VELOCITY] + spin @ _PICK[POSITION]
    pushed = _GRADIENT * (_PICK[POSITION] + first_velocity * (time - duration / 2.0)) * duration
    pushed[:, :, ACCEL_BIAS] = -bias_effect
    pushed[:, 2, GRAVITY] = -leg.durations
    dv = pushed - frames.skew(leg.dv) @ (attitude - turned / 2.0)
    dp = pushed * (duration / 2.0) - frames.skew(leg.dp) @ (attitude - turned * (2.0 / 3.0))
    gained, travelled = accumulate(dv, dp, leg.durations)
    position = _PICK[POSITION] + first_velocity * time + travelled
    velocity = first_velocity + gained - spin @ position

    inertial = np.concatenate([attitude, velocity, position], 1).reshape(-1, 3, 3, SIZE)
    return (leg.nav_from_inertial[:, None] @ inertial).reshape(-1, 9, SIZE)


def between(leg: Leg, grown: Array, points: Points, part: slice) -> Array:
    """The VELOCITY or POSITION rows of `sensitivities`, at points between the epochs' ends."""
    # The trajectory rides along as a last column, to see what the same interpolation misses of it.
    ends = np.zeros((len(grown) + 1, 9, SIZE + 1))
    ends[0, :, :SIZE], ends[1:, :, :SIZE] = _PICK[:9], grown
    ends[0, VELOCITY, SIZE], ends[1:, VELOCITY, SIZE] = leg.first_velocity, leg.velocities
    ends[1:, POSITION, SIZE] = leg.displacements
    index = np.minimum(leg.times.searchsorted(points.times), len(grown) - 1)
    before, after, span = ends[index], ends[index + 1], leg.durations[index, None, None]
    x = 1.0 - (leg.times[index] - points.times)[:, None, None] / span
    if part == VELOCITY:
        smooth = before[:, part] + x * (after[:, part] - before[:, part])
    else:
        smooth = before[:, part] + x * x * (3.0 - 2.0 * x) * (after[:, part] - before[:, part])
        smooth += span * x * (1.0 - x) * ((1.0 - x) * before[:, VELOCITY] - x * after[:, VELOCITY])
    # On a small boat the force changes within an epoch; to ignore that feigns a hold on heading.
    actual = points.velocities if part == VELOCITY else points.displacements
    return smooth[:, :, :SIZE] - frames.skew(actual - smooth[:, :, SIZE]) @ grown[index, ATTITUDE]


def sensor_noise(sensor: Sensor, duration: float) -> Array:
    """The covariance that white sensor noise adds to attitude, velocity and position."""
    tilt = -frames.skew(earth.STANDARD_GRAVITY * frames.UP)
    nodes, weights = np.polynomial.legendre.leggauss(3)
    covariance = np.zeros((9, 9))
    for age, weight in zip(duration * (nodes + 1.0) / 2.0, duration * weights / 2.0, strict=True):
        gyro = np.vstack([IDENTITY, tilt * age, tilt * age * age / 2.0]) * sensor.gyro_noise
        accel = np.vstack([0.0 * IDENTITY, IDENTITY, IDENTITY * age]) * sensor.accel_noise
        covariance += weight * (gyro @ gyro.T + accel @ accel.T)
    return covariance
