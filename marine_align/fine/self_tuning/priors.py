"""Starts the bank and its reference from a `Prior`, and takes a `Prior` out of them."""

import copy
import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from marine_align.aids.aid import FASTEST, Aid, Instrument
from marine_align.aids.berth import CENTRE, IMU_ARM, MOTION, NEARBY, WAY, Berth, shift_places
from marine_align.aids.context import Context, places
from marine_align.aids.prior import INERTIAL, Prior, installation
from marine_align.aids.step import STEP
from marine_align.fine.self_tuning import members, way
from marine_align.fine.self_tuning.members import MEMBERS
from marine_align.fine.self_tuning.orientation import UNKNOWN
from marine_align.fitting import start
from marine_align.inertial import Array, Bank, Epoch, Estimate, Leg, Navigator, error_model, frames
from marine_align.inertial.estimate import beginning
from marine_align.inertial.layout import (
    ATTITUDE,
    GYRO_BIAS,
    POSITION,
    SAMPLE_BIASES,
    VELOCITY,
)

_TILT = math.radians(8.0)  # of the mean force over a few seconds, in waves or a turn
_OPENING = 30  # epochs
_CARRIED_S = 30.0  # for which a MEMS gyro can carry an attitude back


def variances(seed: Estimate, context: Context, berth: Berth, aids: Sequence[Aid]) -> Array:
    """By member, of each state: with nothing known, and what a member gains as it is forked."""
    first, forks = both = np.zeros((2, len(MEMBERS), aids[-1].states.stop))
    first[:, error_model.SIZE :] = np.concatenate([aid.sigmas for aid in aids]) ** 2
    for own, forked, member in zip(first, forks, MEMBERS, strict=True):
        own[: error_model.SIZE] = members.inertial_variances(member.sensor(context.sensor))
        own[MOTION] = berth.motion_variances(member.ship, forked=False)
        forked[MOTION] = berth.motion_variances(member.ship, forked=True)
        forked[GYRO_BIAS] = own[GYRO_BIAS] * member.worse
    first[:, VELOCITY] = 25.0 * first[0, WAY.start]  # so that it says nothing of the way
    first[:, ATTITUDE] = start.attitude_sigmas(seed, math.radians(2.0), math.radians(30.0)) ** 2
    if context.sensor.is_blind:
        first[:, ATTITUDE] = np.array([_TILT, _TILT, UNKNOWN]) ** 2
    return both


def reference(
    seed: Estimate,
    history: Sequence[Epoch],
    context: Context,
    aids: Sequence[Aid],
    first_way: Array | None,
) -> tuple[Navigator, Prior]:
    """From the prior, and from the first readings where that says nothing; and what of the prior
    holds. `first_way` is the one that an earlier pass has found instead of a berth."""
    prior = context.prior
    if not prior.located and next(places(history), None) is not None:
        prior = prior.without("position")
    navigator = start.navigator_for(seed, history, context)
    navigator.position = prior.position or navigator.position
    if navigator.bias is not None and "attitude" not in prior:
        navigator.bias = np.append(seed.gyro_bias, navigator.bias[3:])
    if not context.sensor.is_blind:
        navigator.bias = None
    elif navigator.bias is not None and "attitude" in prior:
        navigator.nav_from_start = frames.exp(prior.means["attitude"])
    elif navigator.bias is None or not 0.0 <= seed.time - beginning(history) <= _CARRIED_S:
        if navigator.bias is None:
            rate, _, share = start.level_bias(history[:_OPENING], context.sensor.gyro_bias**2)
            navigator.bias = np.append(share * rate, np.zeros(3))
        navigator.nav_from_start = start.levelled(history, navigator.bias)
    if "velocity" in prior and not prior.stored:
        navigator.velocity = prior.means["velocity"]
        return navigator, prior
    opening = Leg(navigator, history[: 2 * STEP if context.sensor.is_blind else _OPENING])
    berth, *measured = (aid.first_velocity(opening) for aid in aids)
    velocities = (*reversed(measured), prior.means.get("velocity"), berth)
    navigator.velocity = next(v for v in velocities if v is not None).clip(-50.0, 50.0)
    if first_way is not None and math.dist(first_way, navigator.velocity[:2]) > way.LINEAR:
        # It was found at that pass's heading, which turns a log's velocity. Readings are fresher.
        read = (one[:2].clip(-50.0, 50.0) for one in measured if one is not None)
        navigator.velocity[:2] = min(read, key=partial(math.dist, first_way), default=first_way)
    return navigator, prior


def load(
    prior: Prior, bank: Bank, aids: Sequence[Aid], history: Sequence[Epoch], navigator: Navigator
) -> None:
    """The reference must begin at the prior's position."""
    ours, first = _blocks(aids), bank.covariances[:, GYRO_BIAS, GYRO_BIAS].copy()
    points = _points(aids, navigator)
    bank.states[:, SAMPLE_BIASES] = -points[SAMPLE_BIASES]
    if navigator.bias is not None and "biases" not in prior:
        rate, level, share = start.level_bias(history[:_OPENING], first[0, 0, 0])
        bank.states[:, GYRO_BIAS] += share * rate
        bank.covariances[:, GYRO_BIAS, GYRO_BIAS] -= share * first[0, 0, 0] * level
    if (prior := prior.only(*ours)).means:
        states = np.concatenate([ours[name] for name in prior.means])
        bank.covariances[:, states[:, None], states] = prior.covariance
        for name in set(prior.means).difference(("attitude", "velocity", "position")):
            bank.states[:, ours[name]] = prior.means[name] - points[ours[name]]
    if "velocity" in prior:
        bank.states[:, VELOCITY] = prior.means["velocity"] - navigator.velocity
    if "attitude" in prior:
        turn = frames.exp(prior.means["attitude"]) @ navigator.nav_from_start.T
        bank.states[:, ATTITUDE] = frames.log(turn)
    if "biases" in prior:
        bank.covariances[:, GYRO_BIAS, GYRO_BIAS] += first * members.IS_WORSE[:, None, None]
    if "position" in prior:
        bank.shear(CENTRE, POSITION, frames.IDENTITY)
        return
    for aid in (instruments := [aid for aid in aids if isinstance(aid, Instrument)]):
        aid.relocated()
    if any(aid.observes == POSITION for aid in instruments):
        # The reference begins at the middle one of the first five.
        fixed = [e.time - history[0].time for e in history if [*places([e])]][:3]
        shift_places(bank, NEARBY + FASTEST * max(fixed, default=0.0))
    else:
        shift_places(bank, 1.0)


def adopted(prior: Prior, bank: Bank, aid: Instrument) -> Bank:
    """With the states of an aid that has just been laid out."""
    bank = bank.extended(aid.means - aid.point, aid.sigmas**2)
    if prior.stored and (name := installation(aid.name)) in prior:
        bank.states[:, aid.states] = prior.means[name] - aid.point
        bank.covariances[:, aid.states, aid.states] = prior.only(name).covariance
    aid.relocated()
    return bank


def taken(
    state: Array, covariance: Array, aids: Sequence[Aid], navigator: Navigator, imu: Array
) -> Prior:
    """From a mean and a covariance of the bank's states. `imu` is start_from_imu now."""
    ours, values, navigator = _blocks(aids), state + _points(aids, navigator), copy.copy(navigator)
    means = {name: values[states] for name, states in ours.items()}
    navigator.correct(state[ATTITUDE], state[VELOCITY], state[POSITION])
    means["attitude"] = frames.log(navigator.nav_from_start @ imu)
    means["velocity"], means["position"] = navigator.velocity, np.array(navigator.position)
    states = np.concatenate(list(ours.values()))
    unused = (installation(a.name) for a in aids if isinstance(a, Instrument) and not a.begun)
    return Prior(means=means, covariance=covariance[states[:, None], states]).without(*unused)


def _blocks(aids: Sequence[Aid]) -> dict[str, Array]:
    """The states of each block that can outlast a filter."""
    berth, *instruments = aids
    found = {**INERTIAL, installation(berth.name): IMU_ARM} | (
        {"way": WAY} if berth.given() else {}
    )
    found |= {installation(aid.name): aid.states for aid in instruments}
    return {name: np.r_[states] for name, states in found.items()}


def _points(aids: Sequence[Aid], navigator: Navigator) -> Array:
    points = np.concatenate([np.zeros(error_model.SIZE), *(aid.point for aid in aids)])
    points[SAMPLE_BIASES] = 0.0 if navigator.bias is None else navigator.bias
    return points
