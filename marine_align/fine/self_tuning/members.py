"""The members of the bank: what each believes of the vessel's motion, and of the IMU."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from marine_align.aids import berth
from marine_align.aids.berth import ANYTHING, CRUISING, SLACK, STILL, Ship
from marine_align.inertial import Array, earth, error_model, layout
from marine_align.inertial.sensor import MICRO_G, WORSE, Sensor

_WARMING = 6.0  # A warming IMU's biases wander this many times as fast as its data sheet says.
_JOLTED = 30.0  # A MEMS gyro's can wander even this much faster, as in a draught or after a shock.
_WIDER_SCALE = 10.0  # A cheap IMU's scale errors may be so many times too large.
_KNOWN_RATE = 1e-4 * earth.RATE  # This is as good as zero, but keeps the covariance invertible.
_GRAVITY_SIGMA = 3000.0 * MICRO_G  # This covers an unknown latitude and height.


class Member(NamedTuple):
    ship: Ship
    log_prior: float
    worse: bool = False  # whether it believes in `worse_sensor`
    warming: bool = False


_UNLIKELY = -6.0  # the log prior of an IMU that is not as declared
MEMBERS = (
    # The first three test the sensor. They assume nothing about the motion, always run, and are never
    # restarted from a member that assumes anything.
    Member(ANYTHING, ANYTHING.log_prior),
    Member(ANYTHING, _UNLIKELY, worse=True),
    Member(ANYTHING, _UNLIKELY - 1.0, warming=True),
    *(Member(ship, ship.log_prior) for ship in berth.SHIPS),
    # Each has a twin above, so that only the sensor can be why it wins.
    *(Member(ship, _UNLIKELY, worse=True) for ship in (STILL, SLACK, CRUISING)),
)
UNCONSTRAINED, UNCONSTRAINED_WORSE, UNCONSTRAINED_WARMING = SENSOR_MEMBERS = range(3)
# The member that is smoothed. It inherits what the best one knows, and assumes nothing further.
SMOOTHED = MEMBERS.index(MEMBERS[UNCONSTRAINED], len(SENSOR_MEMBERS))
IS_WORSE = np.array([member.worse for member in MEMBERS])
# These ships surge to and fro about a steady velocity, which is zero at a berth. The others are free.
HAS_SURGE = np.array([member.ship.period is not None for member in MEMBERS])
# These can follow any sudden change, so they run for as long as any ship does.
ALWAYS_AWAKE = [k for k, m in enumerate(MEMBERS) if m.ship.period is None and m.ship.size > 0.05]
# One of these fits whatever a vessel does between two manoeuvres: the free ships, and the steadiest.
UNDER_WAY = [k for k, m in enumerate(MEMBERS) if m.ship.period is None or m.ship is STILL]
LOG_PRIORS = np.array([member.log_prior for member in MEMBERS])


def worse_sensor(declared: Sensor) -> Sensor:
    """A gyrocompass that is a whole grade worse; or a MEMS IMU that is noisy, and drifts fast."""
    worse = declared.degraded(WORSE)
    if declared.sees_north:
        return worse
    return replace(
        worse,
        gyro_bias=declared.gyro_bias,
        gyro_stability=_JOLTED * declared.gyro_stability,
        accel_stability=_WARMING * declared.accel_stability,
    )


def bias_step(declared: Sensor) -> float:
    """The sigma by which the gyros' biases may just have changed, for a worse member that is restarted.
    Were it large for a MEMS IMU, that member would explain away any fault of a heading aid."""
    worse = worse_sensor(declared)
    return worse.gyro_bias if declared.sees_north else worse.gyro_stability / _WARMING


def everyday_members(declared: Sensor) -> list[int]:
    """Those of SENSOR_MEMBERS that describe a healthy IMU. If the worse one leads for a gyrocompass,
    that is a fault: a bias of its east gyro, which no data show, would turn the heading."""
    if declared.sees_north:
        return [UNCONSTRAINED, UNCONSTRAINED_WARMING]
    return list(SENSOR_MEMBERS)


def bias_growth(declared: Sensor) -> Array:
    """(3, 6): for each of SENSOR_MEMBERS, the variance that each bias gains in a second."""
    worse = worse_sensor(declared)
    usual = np.array([declared.gyro_stability, declared.accel_stability])
    stabilities = np.array([usual, [worse.gyro_stability, worse.accel_stability], _WARMING * usual])
    return np.asarray(2.0 * stabilities.repeat(3, 1) ** 2 / declared.wander_s)


def scale_variances(sensor: Sensor) -> tuple[Array, Array]:
    """Of the six scale errors: by the data sheet, and as the members allow them. A gyrocompass is
    calibrated by its maker, and for it the two are the same."""
    declared = np.repeat([sensor.gyro_scale, sensor.accel_scale], 3) ** 2
    if sensor.is_roughly_calibrated:
        return declared, declared * _WIDER_SCALE**2
    return declared, declared


def inertial_variances(declared: Sensor, worse: bool = False) -> Array:
    """Before any data, less those that depend on the seed."""
    sensor, variances = worse_sensor(declared) if worse else declared, np.zeros(error_model.SIZE)
    variances[layout.GYRO_BIAS] = max(sensor.gyro_bias, declared.allowed_bias) ** 2
    variances[layout.ACCEL_BIAS] = sensor.accel_bias**2
    own, allowed = scale_variances(sensor)[0], scale_variances(declared)[1]
    variances[layout.SCALES] = np.maximum(own, allowed)
    variances[layout.GRAVITY] = _GRAVITY_SIGMA**2
    variances[layout.EARTH_RATE] = (earth.RATE if declared.sees_north else _KNOWN_RATE) ** 2
    return variances
