"""The berth: what is believed of the vessel's own motion, from lying still to anything at all.

The berth measurement says: the IMU's position, less its arm, is the slow position of the
centre of motion plus waves. It is averaged over a step of five epochs, which leaves of the
waves only a little white noise. So members are weighed on the slow band alone, the one that
heading depends on, and the waves need no states. Each member of the bank has its own belief.

Beside that motion every member has a steady velocity, the vessel's way. A berth is the prior that it is zero.

While the aids measure the motion well, no belief about it adds anything, and the berth is idle.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from marine_align.aids import disturbance
from marine_align.aids.aid import FASTEST, Aid, State
from marine_align.aids.context import KNOT, Context
from marine_align.aids.step import LONG_STEP, LONG_STEP_S, Measurement, Step
from marine_align.inertial import Array, Bank, Leg, frames
from marine_align.inertial.layout import (
    CLIMB,
    GRAVITY,
    GYRO_BIAS,
    HEADING,
    INERTIAL,
    NAVIGATION,
    POSITION,
    lay_out,
)

NEARBY = 100.0  # m: the sigma of a position that is taken from a fix or two
# They come straight after the inertial errors. Each member has its own priors for the MOTION.
_STATES = {
    "centre": State(3, NEARBY),  # of motion, without its waves, from the reference position
    "surge": State(2, 0.0),  # the part of that which the lines pull back
    "surge rate": State(2, 0.0),
    "push": State(2, 0.0),  # the acceleration from wind, current or the engine
    "way": State(2, FASTEST),  # a steady velocity beside all that
    "arm": State(3, np.array([50.0, 10.0, 15.0])),  # the IMU's
}
CENTRE, SURGE, SURGE_RATE, PUSH, WAY, IMU_ARM = lay_out(
    {name: one.size for name, one in _STATES.items()}, INERTIAL.stop
).values()
MOTION = slice(SURGE.start, PUSH.stop)
MODELLED = slice(CENTRE.start, WAY.stop)  # the states that each ship moves in its own way
PLACES = (POSITION, CENTRE)

_ADRIFT = 0.1  # m/s: the sigma of a free ship's first velocity, beside its way
_AT_REST = 1e-3  # m/s: that of the way at a berth
_WAY_WALK = 1e-4  # m²/s³: a tenth of a metre a second in 100 s
_MANOEUVRE_S = 100.0  # A gentle manoeuvre lasts so long,
_MANOEUVRE = 1.5  # and gains so many m/s.
_DAMPING = 0.3  # the damping ratio of a ship that surges on its lines
_CREEP = np.array([1e-7, 1e-7, 1e-4])  # of the berth, in m²/s; upwards it is the tide
_CLIMB_S = 300.0  # A climb or a dive lasts about so long.
_CLIMB_FADING = 0.8  # Once it has ended, each step keeps this share of the height's process noise.
_BEYOND_BELIEF = 3.5  # An innovation of the height of so many sigmas shows a climb.
_TREND = 0.75  # Each step keeps this share of the running mean of those innovations.
_ONSET_S = 20.0  # A climb has begun about so long before it shows.
_LEVEL_SPEED = 0.1  # m/s: the sigma beyond which no climb can be seen to end
# In flat calm, millimetres of smoothness would rule out a slow surge that is really there.
_LEAST_MOTION = 0.025**2
_MEAN_S = 20.0  # A mean of the velocity over so long removes the waves.
_LYING_STILL = 0.1  # m/s: a mean velocity that the surge at a berth stays below
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


class Ship(NamedTuple):
    """One member's belief: a surge on the lines, or, with no period, free motion.

    The slow members' push lasts a while. Were it white, a smooth motion would look small from
    its lack of fast content, and its slow part would be put down to heading.
    """

    size: float  # RMS of the surge in m, or of a free ship's push in m/s²
    period: float | None
    memory: float  # of the push, in seconds
    log_prior: float = 0.0
    creep: float = 0.0  # beyond the berth's own, on all three axes


STILL = Ship(0.002, 100.0, 20.0, 1.5)
SLACK = Ship(0.3, 80.0, 3.0)
CRUISING = Ship(0.003, None, 40.0, -1.0)
ANYTHING = Ship(8.0, None, 3.0, -1.0, 100.0)
SHIPS = (
    STILL,
    *(Ship(size, 35.0, 4.0) for size in (0.015, 0.06, 0.25, 1.0, 4.0)),
    *(Ship(size, 80.0, 3.0) for size in (0.015, 0.045, 0.12, 0.9, 3.0)),
    SLACK,
    *(Ship(size, 220.0, 40.0) for size in (0.05, 0.15, 0.4, 1.2, 4.0)),
    *(Ship(size, 500.0, 80.0, -1.0) for size in (0.3, 1.5, 8.0)),
    CRUISING,
    *(
        Ship(size, None, memory, -1.0)
        for size, memory in ((4e-4, 60.0), (0.015, 40.0), (0.07, 20.0), (0.5, 5.0))
    ),
    ANYTHING,
)


class Berth(Aid):
    name, size = "berth", 3

    def __init__(self, context: Context, first_way: Array | None = None) -> None:
        """`first_way` is the one that it had at the start, if that is known to be no berth."""
        # With no instrument a steady velocity cannot be told from a heading error. It is taken
        # to be none, or the fastest allowed, on any course.
        allowed = max(context.settings.position.max_speed_knots * KNOT / math.sqrt(2.0), _AT_REST)
        way = max(FASTEST, 2.0 * allowed)
        self.under_way, self.first_way = context.prior.under_way or first_way is not None, first_way
        self.began_wrongly = False  # whether this pass took that for a berth
        # This sigma together with `way` leaves `allowed`.
        given = None if self.under_way else (allowed**-2 - way**-2) ** -0.5
        arm = _STATES["arm"]._replace(mean=context.imu_arm)
        self.declared = _STATES | {"way": State(2, way, given=given), "arm": arm}
        # A change of way that the IMU's own drift would hide is never seen by any member.
        hidden = min(context.sensor.coasting(_MANOEUVRE_S), _MANOEUVRE)
        self._way_walk = max(_WAY_WALK, hidden**2 / _MANOEUVRE_S)
        self.waves, self.climb, self._trend = np.full(3, 0.3**2), context.prior.climb, 0.0
        self.idle = False
        # Whether the ship's motion is held in true axes. Otherwise it is held in the reference's.
        self.in_true_axes = False
        self.mean_velocity = np.zeros(2)  # kept only while it is idle

    def motion_variances(self, ship: Ship, forked: bool) -> Array:
        """Of the MOTION states: at the start, or for a member that was just forked."""
        surge, rate, push = _motion(ship)[1]
        if ship.period is None:
            rate = FASTEST if forked else _ADRIFT
        return np.repeat([surge, rate, push], 2) ** 2

    def first_velocity(self, leg: Leg) -> Array:
        return np.asarray(np.polyfit(leg.times, -leg.displacements, 2)[1])

    def estimate_noise(self, leg: Leg) -> None:
        """Third differences remove tilt and slow surge; a regression removes the IMU's arm."""
        if len(leg.epochs) < 4 * LONG_STEP + 8:
            rest = disturbance.detrended(leg.displacements, 3)
            # Over a few seconds a trend takes a swell with it, but not all of it.
            calm = (rest**2).mean(0).max() * 4.0 if len(rest) >= 2 * LONG_STEP else math.inf
            self.waves = np.full(3, min(calm, 0.3**2))
            return
        table = np.concatenate([leg.nav_from_vessel, leg.displacements[:, :, None]], axis=2)
        sums = np.concatenate([np.zeros((1, 3, 4)), table.cumsum(0)])
        table = disturbance.third_differences(
            (sums[LONG_STEP:] - sums[:-LONG_STEP]) / LONG_STEP, LONG_STEP
        )
        table -= table.mean(0)
        squares = disturbance.residuals(table, ridge=1e-3) ** 2 / 20.0
        # A sea that has just risen counts at once.
        self.waves = np.maximum(squares.mean(0), 0.5 * squares[-4 * LONG_STEP :].mean(0))
        self.waves[:2] = self.waves[:2].mean()

    @property
    def assumed(self) -> bool:
        """Whether the way is taken to be none only because nothing has shown any."""
        return self.declared["way"].given is not None

    def cast_off(self) -> None:
        self.declared = self.declared | {"way": self.declared["way"]._replace(given=None)}
        self._list_given()
        self.under_way = True

    def become_idle(self, velocity: Array) -> None:
        """From now on the aids say whether the vessel is under way."""
        self.mean_velocity = velocity[:2] if self.under_way else np.zeros(2)
        self.cast_off()
        self.idle = True

    def measure(self, step: Step) -> Measurement | None:
        if self.idle:
            return None
        leg, design = step.leg, np.zeros((1, 3, len(step.state)))
        mean = leg.displacements.sum(0) / LONG_STEP
        design[0, :, INERTIAL] = step.grown[leg.ends, POSITION].sum(0) / LONG_STEP
        design[0, :, IMU_ARM] = leg.nav_from_vessel.sum(0) / -LONG_STEP
        # A heading error turns the ship's own motion, and a turned motion is just as likely.
        # So the centre turns with it; else the linear model would seem to show the heading.
        if not self.in_true_axes:
            design[0, :, HEADING] -= frames.ABOUT_UP.dot(mean)
        # The arm times the drift of the tilt, which no linear model holds, would pass for a climb.
        variances = step.covariance.diagonal()
        arm = variances[IMU_ARM].sum() + step.state[IMU_ARM].dot(step.state[IMU_ARM])
        drift = sorted(variances[GYRO_BIAS].tolist())[1] * LONG_STEP_S**2
        noise = np.diag(self.waves + _LEAST_MOTION + arm * drift * frames.UP)
        last = np.array([LONG_STEP - 1])
        return Measurement(last, leg.times[-1:], -mean[None], design, noise[None])

    def propagate(self, step: Step, bank: Bank, rows: slice, found: Measurement | None) -> None:
        if self.idle:
            self._pass_idly(step)
            return
        leg = step.leg
        # The IMU's noise in each epoch moves only the positions from that epoch on.
        positions = step.grown[leg.ends[::-1], POSITION, NAVIGATION]
        step.exposure[rows] = (positions.cumsum(0)[::-1] / LONG_STEP).swapaxes(0, 1)
        if not self.in_true_axes:
            step.rows[CENTRE, HEADING] = frames.ABOUT_UP.dot(leg.displacements[-1])
        self._allow_for_climb(step, bank, rows.stop - 1)
        if self.under_way:  # no lines hold it, and no helm is so steady as they are
            bank.covariances[:, WAY, WAY] += np.eye(2) * (self._way_walk * step.seconds)

    def _pass_idly(self, step: Step) -> None:
        """Its states start anew at each step, so they are ready whenever the aids fall silent."""
        step.rows[MODELLED] = 0.0
        step.add_variances(MODELLED, self.sigmas[: MODELLED.stop - MODELLED.start] ** 2)
        change = step.leg.velocities[-1, :2] - self.mean_velocity
        self.mean_velocity = self.mean_velocity + change * (step.seconds / _MEAN_S)
        self.under_way = math.hypot(*self.mean_velocity.tolist()) > _LYING_STILL

    def _allow_for_climb(self, step: Step, bank: Bank, row: int) -> None:
        """A dive or a lock says nothing of the heading or the sensor, so no member is weighed
        on it. While the height moves, all of them let it, until it is seen to rest again."""
        height = CENTRE.stop - 1
        seen = step.rows[row].copy()
        seen[height] -= 1.0
        miss = step.measured[row] - seen.dot(step.state)
        score = miss / math.sqrt(seen.dot(step.covariance).dot(seen) + step.noise[row, row])
        # A slow climb shows only in misses that keep their sign.
        self._trend = _TREND * self._trend + math.sqrt(1.0 - _TREND**2) * score
        if step.covariance[CLIMB, CLIMB] < _LEVEL_SPEED**2 and abs(self._trend) < 1.5:
            self.climb = _CLIMB_FADING * self.climb if self.climb > _CREEP[2] else 0.0
        if max(abs(score), abs(self._trend)) > _BEYOND_BELIEF:
            if not self.climb:  # until it showed, it was taken for the IMU's own error
                bank.covariances[:, CLIMB, CLIMB] += (miss / _ONSET_S) ** 2
                bank.covariances[:, GRAVITY, GRAVITY] += (miss / _ONSET_S**2 / 3.0) ** 2
            # Had each step only its own share, a steady climb would pass for an error of velocity.
            self.climb = max(self.climb, miss**2 * _CLIMB_S / LONG_STEP_S)
        bank.covariances[:, height, height] += self.climb

    def follow(self, change: Array, turn: Array, nav_from_vessel: Array, moved: Array) -> None:
        if self.idle:
            return
        # The ship's motion and the IMU's arm are held in the reference's axes, and turn with them.
        change[CENTRE, IMU_ARM] -= (frames.exp(turn) - frames.IDENTITY).dot(nav_from_vessel)
        if self.in_true_axes:
            return
        turned = (frames.exp(turn[HEADING] * frames.UP) - frames.IDENTITY)[:2, :2]
        for level in (SURGE, SURGE_RATE, PUSH, WAY):
            change[level, level] += turned


def shift_places(bank: Bank, sigma: float | Array) -> None:
    """Moving ship and berth together changes nothing but where the fixes are expected."""
    places = np.r_[PLACES]
    bank.covariances[:, places[:, None], places] += np.tile(np.eye(3) * sigma**2, (2, 2))


def long_step(ship: Ship, duration: float) -> tuple[Array, Array]:
    """This ship's own part of a long step's model, for epochs of this duration. Its rows are the
    MODELLED states and then the berth's measurement. Returns what those gain from the MODELLED
    states, beyond being carried forward, and the covariance of their noise."""
    transition, noise = _one_epoch(ship, duration)
    size = len(transition)
    rows, total = np.eye(size + 3, size), np.zeros((size + 3, size + 3))
    for _ in range(LONG_STEP):  # from the last epoch to the first
        rows[size:, :3] -= frames.IDENTITY / LONG_STEP
        total += rows @ noise @ rows.T
        rows = rows @ transition
    return rows - np.eye(size + 3, size), total


def _one_epoch(ship: Ship, duration: float) -> tuple[Array, Array]:
    """The transition of the MODELLED states, and its noise."""
    transition, noise = np.eye(WAY.stop), np.zeros((WAY.stop, WAY.stop))
    noise[CENTRE, CENTRE] += np.diag(_CREEP + ship.creep) * duration
    a, (_, _, push) = _motion(ship)
    density = 2.0 * push**2 / ship.memory
    steps = _exp(a * duration * np.append((_NODES + 1.0) / 2.0, 1.0)[:, None, None])
    responses = steps[:-1, :, 3]
    pushed = density * duration / 2.0 * (responses.T * _WEIGHTS) @ responses
    for axis in range(2):
        along = [part.start + axis for part in (CENTRE, SURGE, SURGE_RATE, PUSH)]
        transition[np.ix_(along, along)] = steps[-1]
        noise[np.ix_(along, along)] += pushed
        transition[CENTRE.start + axis, WAY.start + axis] = duration
    return transition[MODELLED, MODELLED], noise[MODELLED, MODELLED]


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


def _exp(matrices: Array) -> Array:
    """Of each, by its series, as they are small."""
    term = total = np.eye(matrices.shape[-1])
    for order in range(1, 10):
        term = term @ matrices / order
        total = total + term
    return total
