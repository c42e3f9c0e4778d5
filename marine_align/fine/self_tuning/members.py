"""The members of the bank, and each one's model of a step as far as it never changes."""

import math
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from marine_align.aids import berth
from marine_align.aids.berth import ANYTHING, CENTRE, CRUISING, SLACK, STILL, Berth, Ship
from marine_align.aids.step import STEP
from marine_align.inertial import Array, earth, error_model, frames, layout
from marine_align.inertial.kalman import Models, mixed
from marine_align.inertial.sensor import MICRO_G, WORSE, Sensor

# A bias is pulled back this much more slowly than it wanders. At the same pace, hours at a berth
# would seem to average out a constant bias, and the sigma would sink below the floor.
_BIAS_PERSISTENCE = 1.8
WORSE_LOG_PRIOR = -6.0


class Member(NamedTuple):
    ship: Ship
    worse: bool = False  # whether it takes the sensor to be WORSE times worse than declared

    def sensor(self, declared: Sensor) -> Sensor:
        if self.worse and declared.is_blind:  # its bias is already allowed to be almost anything
            return replace(declared.degraded(WORSE), gyro_bias=declared.gyro_bias)
        return declared.degraded(WORSE) if self.worse else declared


MEMBERS = (
    # These two test the sensor. They assume nothing about the motion, and are never forked
    # off a member that does.
    Member(ANYTHING),
    Member(ANYTHING, True),
    *(Member(ship) for ship in berth.SHIPS),
    # Each has a twin above, so that only the sensor can be why it wins.
    *(Member(ship, True) for ship in (STILL, SLACK, CRUISING)),
)
UNCONSTRAINED, UNCONSTRAINED_WORSE = 0, 1
SMOOTHED = MEMBERS.index(Member(ANYTHING), 2)  # knows what the best knew, and assumes no more
IS_WORSE = np.array([member.worse for member in MEMBERS])
IS_STEADY = np.array([member.ship.period is not None for member in MEMBERS])  # moored, if no way
# These can follow any sudden change, so they are never left asleep.
ALWAYS_AWAKE = [
    k for k, (ship, _) in enumerate(MEMBERS) if ship.period is None and ship.size > 0.05
]
LOG_PRIORS = np.where(IS_WORSE, WORSE_LOG_PRIOR, [member.ship.log_prior for member in MEMBERS])


class Shape(NamedTuple):
    """What of the aids decides the fixed part of the model."""

    size: int
    observed: tuple[range, ...]  # by each instrument


def inertial_variances(sensor: Sensor) -> Array:
    """Before any data, less those that depend on the seed."""
    sigmas = np.zeros(error_model.SIZE)
    sigmas[layout.GYRO_BIAS], sigmas[layout.GYRO_SCALE] = sensor.gyro_bias, sensor.gyro_scale
    sigmas[layout.ACCEL_BIAS], sigmas[layout.GRAVITY] = sensor.accel_bias, 3000.0 * MICRO_G
    sigmas[layout.EARTH_RATE] = earth.RATE
    return sigmas**2


@lru_cache(maxsize=16)
def model(sensor: Sensor, duration: float, shape: Shape) -> Models:
    """By member: the joint rows, less their parts that depend on the trajectory, and the
    covariance that motion and sensor noise add to them. `duration` is an epoch's."""
    transitions, noises = (
        np.array(part)
        for part in zip(*(_one_epoch(m, sensor, duration, shape) for m in MEMBERS), strict=True)
    )
    size, pick, own = shape.size, np.eye(shape.size), slice(berth.WAY.stop)
    count = size + Berth.size + STEP * sum(map(len, shape.observed))
    rows, total = np.zeros((len(MEMBERS), count, size)), np.zeros((len(MEMBERS), count, count))
    rows[:, :size] = pick
    for epoch in reversed(range(STEP)):
        rows[:, size : (first := size + Berth.size)] += (
            pick[layout.POSITION] - pick[CENTRE]
        ) / STEP
        for block in shape.observed:
            rows[:, first + epoch * len(block) :][:, : len(block)] = pick[block]
            first += STEP * len(block)
        total += rows[:, :, own] @ noises[:, own, own] @ rows[:, :, own].swapaxes(1, 2)
        rows[:, :, own] = rows[:, :, own] @ transitions[:, own, own]
    # The inertial part above only shapes the noise; each leg brings the real one.
    rows[:, :, layout.NAVIGATION] = 0.0
    return Models(rows, total, mixed(abs(rows).max(0)), own.stop)


def _one_epoch(
    member: Member, declared: Sensor, duration: float, shape: Shape
) -> tuple[Array, Array]:
    """The transition and its noise."""
    sensor = member.sensor(declared)
    transition, noise = np.eye(shape.size), np.zeros((shape.size, shape.size))
    tilt = -earth.STANDARD_GRAVITY * frames.ABOUT_UP * duration
    transition[layout.VELOCITY, layout.ATTITUDE] = tilt
    transition[layout.POSITION, layout.ATTITUDE] = tilt * duration / 2.0
    transition[layout.POSITION, layout.VELOCITY] = frames.IDENTITY * duration
    noise[layout.NAVIGATION, layout.NAVIGATION] = error_model.sensor_noise(sensor, duration)
    for states, sigma, stability in (
        (layout.GYRO_BIAS, sensor.gyro_bias, sensor.gyro_stability),
        (layout.ACCEL_BIAS, sensor.accel_bias, sensor.accel_stability),
    ):
        share = min(stability / sigma, 1.0) ** 2 * duration / sensor.wander_s
        transition[states, states] *= math.exp(-share / _BIAS_PERSISTENCE)
        noise[states, states] = np.eye(3) * stability**2 * 2.0 * duration / sensor.wander_s
    noise[layout.GRAVITY, layout.GRAVITY] = MICRO_G**2 * duration
    berth.move(member.ship, duration, transition, noise)
    return transition, noise
