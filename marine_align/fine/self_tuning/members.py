"""The members of the bank, and each one's model of a step as far as it never changes."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from marine_align.aids import berth
from marine_align.aids.aid import STEP
from marine_align.aids.berth import ANYTHING, CENTRE, CRUISING, SLACK, STILL, Ship
from marine_align.inertial import Array, earth, error_model
from marine_align.inertial.error_model import ACCEL_BIAS, GRAVITY, GYRO_BIAS, GYRO_SCALE, POSITION
from marine_align.inertial.sensor import MICRO_G, WORSE, Sensor

_GYRO_WANDER_S = 3.0 * 3600.0
_ACCEL_WANDER_S = 8.0 * 3600.0
# A bias is pulled back this much more slowly than it wanders. At the same pace, hours at a berth
# would seem to average out a constant bias, and the sigma would sink below the floor.
_BIAS_PERSISTENCE = 1.8
WORSE_LOG_PRIOR = -6.0


class Member(NamedTuple):
    ship: Ship
    worse: bool = False  # whether it takes the sensor to be WORSE times worse than declared

    def sensor(self, declared: Sensor) -> Sensor:
        return declared.degraded(WORSE) if self.worse else declared


MEMBERS = (
    # The two judges of the sensor. They assume nothing about the motion, and are never forked
    # off a member that does.
    Member(ANYTHING),
    Member(ANYTHING, True),
    *(Member(ship) for ship in berth.SHIPS),
    # Each has a twin above, so that only the sensor can be why it wins.
    *(Member(ship, True) for ship in (STILL, SLACK, CRUISING)),
)
JUDGE, WORSE_JUDGE = 0, 1
FOLLOWER = MEMBERS.index(
    Member(ANYTHING), 2
)  # knows what the best knew lately, and assumes no more
IS_WORSE = np.array([member.worse for member in MEMBERS])
IS_STEADY = np.array([member.ship.period is not None for member in MEMBERS])  # moored, if no way
# These can follow any sudden change, so they are never left asleep.
LOOKOUTS = [k for k, (ship, _) in enumerate(MEMBERS) if ship.period is None and ship.size > 0.05]
LOG_PRIORS = np.where(IS_WORSE, WORSE_LOG_PRIOR, [member.ship.log_prior for member in MEMBERS])


class Shape(NamedTuple):
    """What of the aids decides the fixed part of the model."""

    size: int
    senses: tuple[int, ...]  # for each instrument, the first of the three errors that it sees


def inertial_variances(sensor: Sensor) -> Array:
    """Before any data, less those that depend on the seed."""
    sigmas = np.zeros(error_model.SIZE)
    sigmas[GYRO_BIAS], sigmas[GYRO_SCALE] = sensor.gyro_bias, sensor.gyro_scale
    sigmas[ACCEL_BIAS], sigmas[GRAVITY] = sensor.accel_bias, 3000.0 * MICRO_G
    sigmas[error_model.EARTH_RATE] = earth.RATE
    return sigmas**2


@lru_cache(maxsize=8)
def model(sensor: Sensor, duration: float, shape: Shape) -> tuple[Array, Array]:
    """By member: the joint rows, less their parts that depend on the trajectory, and the
    covariance that motion and sensor noise add to them. `duration` is an epoch's."""
    transitions, noises = (
        np.array(part)
        for part in zip(*(_one_epoch(m, sensor, duration, shape) for m in MEMBERS), strict=True)
    )
    size, pick = shape.size, np.eye(shape.size)
    count = size + 3 + 3 * STEP * len(shape.senses)
    rows, total = np.zeros((len(MEMBERS), count, size)), np.zeros((len(MEMBERS), count, count))
    rows[:, :size] = pick
    for epoch in reversed(range(STEP)):
        rows[:, size : size + 3] += (pick[POSITION] - pick[CENTRE]) / STEP
        for number, first in enumerate(shape.senses):
            rows[:, size + 3 * (1 + number * STEP + epoch) :][:, :3] = pick[first : first + 3]
        total += rows @ noises @ rows.swapaxes(1, 2)
        rows = rows @ transitions
    # The inertial part above only shapes the noise; each leg brings the real one.
    rows[:, :, :9] = 0.0
    return rows, total


def _one_epoch(
    member: Member, declared: Sensor, duration: float, shape: Shape
) -> tuple[Array, Array]:
    """The transition and its noise."""
    sensor = member.sensor(declared)
    transition, noise = np.eye(shape.size), np.zeros((shape.size, shape.size))
    g = earth.STANDARD_GRAVITY
    transition[[3, 4], [1, 0]] = g * duration, -g * duration
    transition[[6, 7], [1, 0]] = g * duration**2 / 2.0, -g * duration**2 / 2.0
    transition[[6, 7, 8], [3, 4, 5]] = duration
    noise[:9, :9] = error_model.sensor_noise(sensor, duration)
    for states, sigma, wander in (
        (GYRO_BIAS, sensor.gyro_bias, _GYRO_WANDER_S),
        (ACCEL_BIAS, sensor.accel_bias, _ACCEL_WANDER_S),
    ):
        transition[states, states] *= math.exp(-duration / (_BIAS_PERSISTENCE * wander))
        noise[states, states] = np.eye(3) * sigma**2 * 2.0 * duration / wander
    noise[GRAVITY, GRAVITY] = MICRO_G**2 * duration
    berth.move(member.ship, duration, transition, noise)
    return transition, noise
