"""How the errors of dead reckoning grow over a leg. Truth = reference + error.

The errors are integrated in the leg's frame "inertial", which does not turn with the Earth, and are
then turned into nav. With C the IMU's attitude, f the specific force and G gravity's gradient:

    d attitude / dt = -C (error of the rates)
    d velocity / dt = -f x attitude - C (error of the forces) + G position
    d position / dt = velocity
"""

import numpy as np

from marine_align.inertial import calibration, earth, frames, layout
from marine_align.inertial.epoch import AXES, SECONDS
from marine_align.inertial.frames import IDENTITY, Array
from marine_align.inertial.navigator import Leg
from marine_align.inertial.path import summed
from marine_align.inertial.sensor import Sensor

SIZE = layout.INERTIAL.stop
_PICK = np.eye(SIZE)
_BY_EARTH_RATE = -IDENTITY[:, 1:] @ _PICK[layout.EARTH_RATE]
_GRAVITY_PUSH = -np.outer(frames.UP, _PICK[layout.GRAVITY])
_GRADIENT = earth.GRAVITY_GRADIENT[:, None]
_AT_WORST = 3.0  # sigmas
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(3)


def _by_calibration() -> Array:
    """Takes a span's duration and its six increments to the errors that the calibration's states
    leave in those increments, as (6, SIZE) laid out flat."""
    effects, channels = np.zeros((7, 6, SIZE)), np.arange(6)
    effects[0, channels, layout.SAMPLE_BIASES.start + channels] = -1.0
    effects[1 + channels, channels, layout.SCALES.start + channels] = -1.0
    return effects.reshape(7, -1)


_BY_CALIBRATION = _by_calibration()


def sensitivities(leg: Leg) -> Array:
    """(knots, 9, SIZE): the errors of attitude, velocity and position at each of the leg's knots,
    per error at its start. The last is the transition matrix's rows for these nine."""
    knots = leg.knots
    seconds, times = knots.spans[:, SECONDS, None], knots.times[:, None, None]
    increments = calibration.unbiased_increments(knots.spans, leg.calibration)
    sensed = (
        np.concatenate([seconds[:, 0], increments], 1).dot(_BY_CALIBRATION).reshape(-1, 2, 3, SIZE)
    )
    inertial_from_imu = knots.midway @ knots.spans[:, AXES].reshape(-1, 3, 3)
    sensed = inertial_from_imu[:, None] @ sensed

    turned = sensed[:, 0] + _BY_EARTH_RATE * seconds
    attitude = _PICK[layout.ATTITUDE] + summed(turned, knots.origin)
    midway = attitude[:-1] + 0.5 * turned

    # Against the stars, a place that is off also moves differently as the Earth turns.
    first_velocity = _PICK[layout.VELOCITY] + leg.spin.dot(_PICK[layout.POSITION])
    coasted = _PICK[layout.POSITION] + first_velocity * times
    pushed = sensed[:, 1] + (_GRADIENT * coasted[1:] + _GRAVITY_PUSH) * seconds
    dv = pushed - frames.skew(knots.dv) @ midway
    gained = summed(dv, knots.origin)
    position = coasted + summed((gained[:-1] + 0.5 * dv) * seconds, knots.origin)
    velocity = first_velocity + gained - leg.spin @ position

    inertial = np.concatenate([attitude, velocity, position], 1).reshape(-1, 3, 3, SIZE)
    return (knots.nav_from_inertial[:, None] @ inertial).reshape(-1, 9, SIZE)


def transition(leg: Leg) -> Array:
    """(9, SIZE): the same at the leg's end alone."""
    return np.asarray(sensitivities(leg)[-1])


def skew_noise(sensor: Sensor, leg: Leg) -> Array:
    """The variances that errors across the axes add to attitude and velocity over a leg. They have
    no states. In a turn about the vertical they pass for a bias of the accelerometers instead."""
    first = leg.knots.origin
    gained = leg.knots.velocities[-1] - leg.knots.velocities[first]
    tipped = leg.knots.verticals[-1] - leg.knots.verticals[first]
    return sensor.skew**2 * np.array([tipped.dot(tipped), gained.dot(gained)])


def sag(covariance: Array, leg: Leg) -> float:
    """The error of the vertical velocity that an unknown tilt θ leaves over a leg: g θ² / 2 for each
    second. The linear model has no such term."""
    tilt = covariance.diagonal()[layout.ATTITUDE][:2].sum()
    return float(earth.STANDARD_GRAVITY * tilt / 2.0 * leg.times[-1])


def _gained(leg: Leg) -> Array:
    """The level velocity that a leg has gained at each of its knots."""
    return np.asarray(leg.knots.velocities[leg.knots.origin :, :2] - leg.first_velocity[:2])


def shortfall(covariance: Array, leg: Leg) -> float:
    """The error that a large heading error θ leaves in the level velocity Δv that a leg gains, beside
    the turn that the linear model holds: about θ² Δv. It counts after a spin that clipped a gyro."""
    lost = sum(epoch.largest_doubt[0] for epoch in leg.epochs if epoch.doubt is not None)
    return float((covariance[layout.HEADING, layout.HEADING] + lost) * abs(_gained(leg)).max())


def manoeuvre_square(sensor: Sensor, covariance: Array, leg: Leg, grown: Array) -> float:
    """The chi-squared of the largest level velocity that a leg gains, against what the errors of dead
    reckoning alone would make it gain. `grown` are its `sensitivities`."""
    level, seconds = slice(layout.VELOCITY.start, layout.CLIMB), float(leg.times[-1])
    rows = grown[-1, level] - _PICK[level]
    rows[:, layout.HEADING] = 0.0
    variance = np.vdot(rows @ covariance[layout.INERTIAL, layout.INERTIAL], rows) / 2.0
    variance += sensor.accel_noise**2 * seconds
    variance += (earth.STANDARD_GRAVITY * sensor.gyro_noise) ** 2 * seconds**3 / 3.0
    # The linear model leaves out the product of the heading's error and the tilt. That error lasts from
    # step to step, so it is taken at its worst. But a bias of the accelerometers cancels most of a tilt,
    # so it is never much more than the rest.
    east, north, heading = covariance.diagonal()[layout.ATTITUDE]
    product = (_AT_WORST * earth.STANDARD_GRAVITY * seconds) ** 2 * heading * (east + north) / 2.0
    variance += min(product, _AT_WORST * variance)
    return float((_gained(leg) ** 2).sum(1).max() / variance)


def at_rest(seconds: float) -> Array:
    """(9, 9): the transition of attitude, velocity and position for an IMU that feels only gravity."""
    tilt, rows = -earth.STANDARD_GRAVITY * frames.ABOUT_UP, np.eye(9)
    rows[layout.VELOCITY, layout.ATTITUDE] = tilt * seconds
    rows[layout.POSITION, layout.ATTITUDE] = tilt * seconds**2 / 2.0
    rows[layout.POSITION, layout.VELOCITY] = IDENTITY * seconds
    return rows


def sensor_noise(sensor: Sensor, duration: float) -> Array:
    """The covariance that white sensor noise adds to attitude, velocity and position."""
    tilt = -frames.skew(earth.STANDARD_GRAVITY * frames.UP)
    covariance = np.zeros((9, 9))
    for age, weight in zip(duration * (_NODES + 1.0) / 2.0, duration * _WEIGHTS / 2.0, strict=True):
        gyro = np.vstack([IDENTITY, tilt * age, tilt * age * age / 2.0]) * sensor.gyro_noise
        accel = np.vstack([0.0 * IDENTITY, IDENTITY, IDENTITY * age]) * sensor.accel_noise
        covariance += weight * (gyro @ gyro.T + accel @ accel.T)
    return covariance
