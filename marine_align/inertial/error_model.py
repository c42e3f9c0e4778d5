"""How the errors of dead reckoning grow over a leg. Truth = reference + error.

The first 15 states are those of Fan's filter, with position in metres.
"""

import numpy as np

from marine_align.inertial import earth, frames, layout
from marine_align.inertial.frames import IDENTITY, Array
from marine_align.inertial.navigator import Leg, Trajectory
from marine_align.inertial.path import accumulate
from marine_align.inertial.sensor import Sensor

SIZE = layout.INERTIAL.stop
_PICK = np.eye(SIZE)
_PER_SECOND = -IDENTITY[:, 1:] @ _PICK[layout.EARTH_RATE]
_GRAVITY_PUSH = -np.outer(frames.UP, _PICK[layout.GRAVITY])
_GRADIENT = earth.GRAVITY_GRADIENT[:, None]
# By power of the share of an epoch gone: the weights of velocity and position, before and after.
_POWERS, _SIDES = np.arange(4.0), np.arange(2)
_LINEAR = np.array([[1.0, 0, 0, 0], [-1, 0, 1, 0], [0, 0, 0, 0], [0, 0, 0, 0]])
_HERMITE = np.array([[0.0, 1, 0, 0], [1, 0, 0, 0], [-2, -3, -1, 3], [1, 2, 1, -2]])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def sensitivities(leg: Leg) -> Array:
    """Attitude, velocity and position errors at each epoch's end, per error at the leg's start."""
    duration, time = leg.durations[:, None, None], leg.times[:, None, None]
    effects = np.array([(epoch.bias_effect, epoch.scale_effect) for epoch in leg.epochs])
    effects = -leg.inertial_from_start @ effects

    turned = _PER_SECOND * duration
    turned[:, :, layout.GYRO_BIAS], turned[:, :, layout.GYRO_SCALE] = effects[:, 0], effects[:, 1]
    attitude = _PICK[layout.ATTITUDE] + turned.cumsum(0)

    first_velocity = _PICK[layout.VELOCITY] + leg.spin.dot(_PICK[layout.POSITION])
    coasted = _PICK[layout.POSITION] + first_velocity * time
    half = 0.5 * duration
    pushed = (_GRADIENT * (coasted - first_velocity * half) + _GRAVITY_PUSH) * duration
    pushed[:, :, layout.ACCEL_BIAS] = effects[:, 0]
    dv = pushed - frames.skew(leg.dv) @ (attitude - 0.5 * turned)
    dp = pushed * half - frames.skew(leg.dp) @ (attitude - turned * (2.0 / 3.0))
    gained, travelled = accumulate(dv, dp, leg.durations)
    position = coasted + travelled
    velocity = first_velocity + gained - leg.spin @ position

    inertial = np.concatenate([attitude, velocity, position], 1).reshape(-1, 3, 3, SIZE)
    return (leg.nav_from_inertial[:, None] @ inertial).reshape(-1, 9, SIZE)


def between(leg: Leg, grown: Array, points: Trajectory, part: slice) -> Array:
    """The layout.VELOCITY or layout.POSITION rows of `sensitivities`, (n, 3, SIZE), between the epochs' ends."""
    # The trajectory rides along as a last column, to see what the same interpolation misses of it.
    ends = np.zeros((len(grown) + 1, 6, SIZE + 1))
    ends[0, :, :SIZE], ends[1:, :, :SIZE] = _PICK[layout.TRANSLATION], grown[:, layout.TRANSLATION]
    ends[0, :3, SIZE], ends[1:, :3, SIZE] = leg.first_velocity, leg.velocities
    ends[1:, 3:, SIZE] = leg.displacements
    index = leg.times[:-1].searchsorted(points.times)
    span = leg.durations[index][:, None]
    gone = 1.0 - (leg.times[index] - points.times)[:, None] / span
    weights = (gone**_POWERS).dot(_LINEAR if part == layout.VELOCITY else _HERMITE)
    if part != layout.VELOCITY:
        weights[:, ::2] *= span
    around = ends.take(index[:, None] + _SIDES, 0).reshape(len(index), 4, -1)
    smooth = (weights[:, None] @ around).reshape(len(index), 3, -1)
    # On a small boat the force changes within an epoch; to ignore that feigns a hold on heading.
    actual = points.velocities if part == layout.VELOCITY else points.displacements
    return (
        smooth[:, :, :SIZE]
        - frames.skew(actual - smooth[:, :, SIZE]) @ grown[index, layout.ATTITUDE]
    )


def attitude_between(leg: Leg, grown: Array, times: Array) -> Array:
    """The same for the ATTITUDE rows. A MEMS gyro's bias changes them by degrees within a leg."""
    ends = np.concatenate([_PICK[None, layout.ATTITUDE], grown[:, layout.ATTITUDE]])
    index = leg.times[:-1].searchsorted(times)
    left = ((leg.times[index] - times) / leg.durations[index])[:, None, None]
    return left * ends[index] + (1.0 - left) * ends[index + 1]


def skew_noise(sensor: Sensor, leg: Leg) -> Array:
    """The variances that errors across the axes add to attitude and velocity over a leg. They have
    no states. In a turn about the vertical they pass for a bias of the accelerometers instead."""
    tipped = frames.cross(leg.nav_from_vessel[0, 2], leg.nav_from_vessel[-1, 2])
    gained = leg.velocities[-1] - leg.first_velocity
    return sensor.skew**2 * np.array([tipped @ tipped, gained @ gained])


def sag(covariance: Array, leg: Leg) -> float:
    """The speed downwards that an unknown tilt θ feigns over a leg: g θ² / 2 for each second. The
    linear model has no such term."""
    tilt = covariance.diagonal()[layout.ATTITUDE][:2].sum()
    return float(earth.STANDARD_GRAVITY * tilt / 2.0 * leg.times[-1])


def sensor_noise(sensor: Sensor, duration: float) -> Array:
    """The covariance that white sensor noise adds to attitude, velocity and position."""
    tilt = -frames.skew(earth.STANDARD_GRAVITY * frames.UP)
    covariance = np.zeros((9, 9))
    for age, weight in zip(duration * (_NODES + 1.0) / 2.0, duration * _WEIGHTS / 2.0, strict=True):
        gyro = np.vstack([IDENTITY, tilt * age, tilt * age * age / 2.0]) * sensor.gyro_noise
        accel = np.vstack([0.0 * IDENTITY, IDENTITY, IDENTITY * age]) * sensor.accel_noise
        covariance += weight * (gyro @ gyro.T + accel @ accel.T)
    return covariance
