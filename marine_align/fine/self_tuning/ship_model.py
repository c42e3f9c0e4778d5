"""The states of the self-tuning filter, and the ships that its members believe in.

The berth measurement says: the IMU's position, less its arm, is the slow position of the
centre of motion plus waves. It is averaged over a step of five epochs, which leaves of the
waves only a little white noise. So members are weighed on the slow band alone, the one that
heading depends on, and the waves need no states.
"""

import math
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from marine_align import earth
from marine_align.fine import inertial_errors
from marine_align.fine.inertial_errors import ACCEL_BIAS, GRAVITY, GYRO_BIAS, GYRO_SCALE
from marine_align.frames import Array
from marine_align.sensor import MICRO_G, Sensor

STEP = 5  # epochs

# After the inertial errors:
CENTRE = slice(21, 24)  # the centre of motion without its waves, from the reference position
SURGE, SURGE_RATE = slice(24, 26), slice(26, 28)  # the part of CENTRE that the lines pull back
PUSH = slice(28, 30)  # the acceleration from wind, current or the engine
IMU_ARM = slice(30, 33)
FIX_ERROR = slice(33, 36)
ANTENNA_ARM = slice(36, 39)
LAG = 39
SIZE = 40

# Rows of a step's joint model: the states at its end, the berth, then each epoch's fix.
BERTH_ROWS = slice(SIZE, SIZE + 3)
FIRST_FIX_ROW = SIZE + 3
ROWS = FIRST_FIX_ROW + 3 * STEP

FIX_CORRELATION_S = 100.0
WORSE_SENSOR = 10.0
_GYRO_WANDER_S = 3.0 * 3600.0
_ACCEL_WANDER_S = 8.0 * 3600.0
# A bias is pulled back this much more slowly than it wanders. At the same pace, hours at a berth
# would seem to average out a constant bias, and the sigma would sink below the floor.
_BIAS_PERSISTENCE = 1.8
_DAMPING = 0.3
_CREEP = np.array([1e-7, 1e-7, 1e-4])  # of the berth, in m²/s; upwards it is the tide


class Ship(NamedTuple):
    """One member's belief: a surge on the lines, or, with no period, free motion.

    The slow members' push lasts a while. Were it white, a smooth motion would look small from
    its lack of fast content, and its slow part would be put down to heading.
    """

    size: float  # RMS of the surge in m, or of a free ship's push in m/s²
    period: float | None
    memory: float  # of the push, in seconds
    log_prior: float = 0.0
    worse: bool = False  # whether the sensor is WORSE_SENSOR times worse than declared


_STILL, _SLACK, _CRUISING = (
    Ship(0.002, 100.0, 20.0, 1.5),
    Ship(0.3, 80.0, 3.0),
    Ship(0.003, None, 40.0, -1.0),
)
SHIPS = (
    _STILL,
    *(Ship(size, 35.0, 4.0) for size in (0.015, 0.06, 0.25, 1.0, 4.0)),
    *(Ship(size, 80.0, 3.0) for size in (0.015, 0.045, 0.12, 0.9, 3.0)),
    _SLACK,
    *(Ship(size, 220.0, 40.0) for size in (0.05, 0.15, 0.4, 1.2, 4.0)),
    *(Ship(size, 500.0, 80.0, -1.0) for size in (0.3, 1.5, 8.0)),
    _CRUISING,
    *(
        Ship(size, None, memory, -1.0)
        for size, memory in ((4e-4, 60.0), (0.015, 40.0), (0.07, 20.0), (0.4, 5.0))
    ),
    # Each has a twin above, so that only the sensor can be why it wins.
    *(ship._replace(log_prior=-6.0, worse=True) for ship in (_STILL, _SLACK, _CRUISING)),
)
WORSE = np.array([ship.worse for ship in SHIPS])


class Model(NamedTuple):
    """What never changes from step to step. The first axis is the member."""

    rows: Array  # the joint model, less its parts that depend on the trajectory
    noise: Array  # the covariance that motion and sensor noise add to those rows
    fix_walk: Array  # the same, per axis, for a correlated fix error that grows 1 m²/s


def prior(sensor: Sensor, fastest: float) -> Array:
    """Each member's variances before any data, less those that depend on the seed."""
    sigmas = np.zeros((len(SHIPS), SIZE))
    for row, ship in zip(sigmas, SHIPS, strict=True):
        own = sensor.degraded(WORSE_SENSOR) if ship.worse else sensor
        row[GYRO_BIAS], row[ACCEL_BIAS], row[GYRO_SCALE] = (
            own.gyro_bias,
            own.accel_bias,
            own.gyro_scale,
        )
        row[SURGE], row[SURGE_RATE], row[PUSH] = _motion(ship)[1]
        if ship.period is None:
            row[SURGE_RATE] = fastest
    sigmas[:, GRAVITY] = 3000.0 * MICRO_G
    sigmas[:, inertial_errors.EARTH_RATE] = earth.RATE
    sigmas[:, CENTRE] = 100.0
    sigmas[:, IMU_ARM] = 50.0, 10.0, 15.0
    sigmas[:, ANTENNA_ARM] = 15.0
    sigmas[:, LAG] = 0.2
    return sigmas**2


@lru_cache(maxsize=8)
def model(sensor: Sensor, duration: float) -> Model:
    """For epochs of this duration."""
    members = [_over_step(*_one_epoch(ship, sensor, duration)) for ship in SHIPS]
    rows, noise = (np.array(part) for part in zip(*members, strict=True))
    # The inertial part above only shapes the noise; each leg brings the real one.
    rows[:, :, :9] = 0.0
    transition = _one_epoch(SHIPS[0], sensor, duration)[0]
    walks = (np.diag(np.arange(SIZE) == FIX_ERROR.start + axis) * duration for axis in range(3))
    return Model(rows, noise, np.array([_over_step(transition, walk)[1] for walk in walks]))


def _one_epoch(ship: Ship, sensor: Sensor, duration: float) -> tuple[Array, Array]:
    """The transition and its noise."""
    sensor = sensor.degraded(WORSE_SENSOR) if ship.worse else sensor
    transition, noise = np.eye(SIZE), np.zeros((SIZE, SIZE))
    g = earth.STANDARD_GRAVITY
    transition[[3, 4], [1, 0]] = g * duration, -g * duration
    transition[[6, 7], [1, 0]] = g * duration**2 / 2.0, -g * duration**2 / 2.0
    transition[[6, 7, 8], [3, 4, 5]] = duration
    noise[:9, :9] = inertial_errors.sensor_noise(sensor, duration)

    diagonal, variances = np.ones(SIZE), np.zeros(SIZE)
    for states, sigma, wander in (
        (GYRO_BIAS, sensor.gyro_bias, _GYRO_WANDER_S),
        (ACCEL_BIAS, sensor.accel_bias, _ACCEL_WANDER_S),
    ):
        diagonal[states] = math.exp(-duration / (_BIAS_PERSISTENCE * wander))
        variances[states] = sigma**2 * 2.0 * duration / wander
    diagonal[FIX_ERROR] = math.exp(-duration / FIX_CORRELATION_S)
    variances[CENTRE] = _CREEP * duration
    variances[GRAVITY] = MICRO_G**2 * duration
    np.fill_diagonal(transition, diagonal)
    noise += np.diag(variances)

    a, (_, _, push) = _motion(ship)
    density = 2.0 * push**2 / ship.memory
    nodes, weights = np.polynomial.legendre.leggauss(4)
    responses = np.array([_exp(a * duration * (node + 1.0) / 2.0)[:, 3] for node in nodes])
    for axis in range(2):
        along = [part.start + axis for part in (CENTRE, SURGE, SURGE_RATE, PUSH)]
        transition[np.ix_(along, along)] = _exp(a * duration)
        noise[np.ix_(along, along)] += (
            density * duration / 2.0 * (responses.T * weights) @ responses
        )
    return transition, noise


@cache
def _motion(ship: Ship) -> tuple[Array, Array]:
    """Along one axis: the dynamics of centre, surge, rate and push, and the RMS of the last three."""
    a = np.zeros((4, 4))
    a[0, 2], a[2, 3], a[3, 3] = 1.0, 1.0, -1.0 / ship.memory
    if ship.period is None:
        return a, np.array([0.0, 0.0, ship.size])  # it has no surge to be pulled back from
    rate = math.tau / ship.period
    a[1, 2], a[2, 1], a[2, 2] = 1.0, -rate * rate, -2.0 * _DAMPING * rate
    lyapunov = np.kron(a[1:, 1:], np.eye(3)) + np.kron(np.eye(3), a[1:, 1:])
    sigmas = np.sqrt(np.linalg.solve(lyapunov, -np.eye(9)[8])[::4])
    return a, sigmas * ship.size / sigmas[0]


def _exp(matrix: Array) -> Array:
    """By its series, as the matrices here are small."""
    term = total = np.eye(len(matrix))
    for order in range(1, 10):
        term = term @ matrix / order
        total = total + term
    return total


def _over_step(transition: Array, noise: Array) -> tuple[Array, Array]:
    """The joint rows and their noise, from one epoch's transition and noise."""
    pick = np.eye(SIZE)
    berth = (pick[inertial_errors.POSITION] - pick[CENTRE]) / STEP
    fix = pick[inertial_errors.POSITION] + pick[FIX_ERROR]
    rows, total = np.zeros((ROWS, SIZE)), np.zeros((ROWS, ROWS))
    rows[:SIZE] = pick
    for epoch in reversed(range(STEP)):
        rows[BERTH_ROWS] += berth
        rows[FIRST_FIX_ROW + 3 * epoch :][:3] = fix
        total += rows @ noise @ rows.T
        rows = rows @ transition
    return rows, total
