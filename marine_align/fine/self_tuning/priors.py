"""Starts the bank and its reference from a `Prior`, and takes a `Prior` out of them."""

import copy
import math
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from marine_align.aids.aid import FASTEST, Aid
from marine_align.aids.berth import CENTRE, IMU_ARM, MOTION, NEARBY, WAY, shift_places
from marine_align.aids.context import Context, places
from marine_align.aids.instrument import Gives, Instrument
from marine_align.aids.prior import INERTIAL, Prior, installation
from marine_align.fine.self_tuning import anchoring, belief, members, way
from marine_align.fine.self_tuning.gate import Usage
from marine_align.fine.self_tuning.members import MEMBERS
from marine_align.fine.self_tuning.orientation import UNKNOWN
from marine_align.fine.self_tuning.population import Population
from marine_align.fitting import start
from marine_align.inertial import Array, Bank, Epoch, Estimate, Leg, Navigator, error_model, frames
from marine_align.inertial.estimate import beginning
from marine_align.inertial.layout import ATTITUDE, CALIBRATION, GYRO_BIAS, POSITION, VELOCITY, YAW

if TYPE_CHECKING:
    from marine_align.fine.self_tuning.tracker import Tracker

_TILT = math.radians(8.0)  # of the mean force over a few seconds, in waves or a turn
_OPENING = 30  # epochs from which the first velocity and the gyros' first biases are guessed
_SHORT_OPENING = 10  # A MEMS IMU's dead reckoning holds no longer than this before its first pass.
_CARRIED_S = 30.0  # for which a MEMS gyro can carry an attitude back


def first_bank(
    tracker: "Tracker", seed: Estimate, history: Sequence[Epoch], prior: Prior
) -> tuple[Bank, Population]:
    """Every member, before the first step."""
    variances, restarts = _variances(tracker, seed)
    bank = Bank(variances[:, :, None] * np.eye(variances.shape[1]), members.LOG_PRIORS.copy())
    navigator = tracker.navigator
    for aid in tracker.aids:
        bank.states[:, aid.states] = aid.means - aid.point
    if tracker.berth.under_way:
        bank.states[:, WAY] = navigator.velocity[:2]
    bank.states[:, CALIBRATION] = -navigator.calibration
    if "biases" not in prior and not tracker.sensor.sees_north:
        variance = variances[0, GYRO_BIAS.start]
        rate, level, share = start.level_bias(history[:_OPENING], variance)
        bank.states[:, GYRO_BIAS] += share * rate
        bank.covariances[:, GYRO_BIAS, GYRO_BIAS] -= share * variance * level
    _load(prior, bank, tracker.aids, navigator)
    if "biases" in prior:
        bank.covariances[:, GYRO_BIAS, GYRO_BIAS] += restarts[:, GYRO_BIAS, None] * frames.IDENTITY
    _place(prior, bank, tracker.instruments, history)
    return bank, Population(restarts)


def first_usage(tracker: "Tracker", prior: Prior) -> dict[str, Usage]:
    """It also tells each instrument what an earlier filter knew of it."""
    usage = {}
    for aid in tracker.instruments:
        noise, trusted_s = prior.usage.get(aid.name, (None, 0.0))
        aid.assume(noise)
        aid.begun, aid.heard_at = installation(aid.name) in prior, tracker.stamp
        usage[aid.name] = Usage(trusted_s)
    return usage


def _variances(tracker: "Tracker", seed: Estimate) -> Array:
    """(2, kinds, N): with nothing known, and what a member gains as it is restarted."""
    sensor, aids = tracker.sensor, tracker.aids
    first, restarts = both = np.zeros((2, len(MEMBERS), aids[-1].states.stop))
    inertial = [members.inertial_variances(sensor, worse) for worse in (False, True)]
    first[:, : error_model.SIZE] = [inertial[member.worse] for member in MEMBERS]
    first[:, error_model.SIZE :] = np.concatenate([aid.sigmas for aid in aids]) ** 2
    for own, gained, member in zip(first, restarts, MEMBERS, strict=True):
        own[MOTION] = tracker.berth.motion_variances(member.ship, forked=False)
        gained[MOTION] = tracker.berth.motion_variances(member.ship, forked=True)
    restarts[: len(members.SENSOR_MEMBERS)] = 0.0  # They are restarted from each other.
    restarts[members.IS_WORSE, GYRO_BIAS] = members.bias_step(sensor) ** 2
    first[:, VELOCITY] = 25.0 * first[0, WAY.start]  # so that it says nothing of the way
    if sensor.sees_north:
        first[:, ATTITUDE] = start.attitude_sigmas(seed, math.radians(2.0), math.radians(30.0)) ** 2
    else:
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
    if not context.sensor.sees_north:
        _level(navigator, seed, history, context)
    if "velocity" in prior and not prior.stored:
        navigator.velocity = prior.means["velocity"]
        return navigator, prior
    opening = Leg(navigator, history[: _OPENING if context.sensor.sees_north else _SHORT_OPENING])
    berth, *measured = (aid.first_velocity(opening) for aid in aids)
    velocities = (*reversed(measured), prior.means.get("velocity"), berth)
    navigator.velocity = next(v for v in velocities if v is not None).clip(-50.0, 50.0)
    if first_way is not None and math.dist(first_way, navigator.velocity[:2]) > way.LINEAR:
        # It was found at that pass's heading, which turns a log's velocity. Readings are fresher.
        read = (one[:2].clip(-50.0, 50.0) for one in measured if one is not None)
        navigator.velocity[:2] = min(read, key=partial(math.dist, first_way), default=first_way)
    return navigator, prior


def _level(
    navigator: Navigator, seed: Estimate, history: Sequence[Epoch], context: Context
) -> None:
    """Choose the first attitude and gyro biases of an IMU that drifts too fast to be carried far."""
    if seed.calibration is None:
        variance = context.sensor.allowed_bias**2
        rate, _, share = start.level_bias(history[:_OPENING], variance)
        navigator.calibration = np.append(share * rate, navigator.calibration[3:])
    elif "attitude" in context.prior:
        navigator.nav_from_start = frames.exp(context.prior.means["attitude"])
        return
    else:
        navigator.calibration = np.append(seed.gyro_bias, seed.calibration[3:])
        if 0.0 <= seed.time - beginning(history) <= _CARRIED_S:
            return
    navigator.nav_from_start = start.levelled(history, navigator.calibration)


def _load(prior: Prior, bank: Bank, aids: Sequence[Aid], navigator: Navigator) -> None:
    """The reference must begin at the prior's position."""
    ours, points = _blocks(aids), _points(aids, navigator)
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


def _place(
    prior: Prior, bank: Bank, instruments: Sequence[Instrument], history: Sequence[Epoch]
) -> None:
    """Give the position and the berth's centre the error that they share."""
    if "position" in prior:
        bank.shear(CENTRE, POSITION, frames.IDENTITY)
        return
    for aid in instruments:
        aid.relocated()
    if any(Gives.PLACE in aid.gives for aid in instruments):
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


def known_by(tracker: "Tracker") -> Prior:
    """What it knows now, for another filter to start from."""
    state, covariance = belief.joint(tracker, tracker.bank)
    covariance[POSITION, POSITION] += np.diag(anchoring.unseen_position(tracker))
    if not tracker.has_true_north:
        covariance[YAW, YAW] += UNKNOWN**2
    found = _named(state, covariance, tracker.aids, tracker.navigator, tracker.start_from_imu)
    return replace(
        found if tracker.has_latitude else found.without("attitude", "position", "biases"),
        stamp=tracker.stamp,
        under_way=tracker.berth.under_way,
        climb=tracker.berth.climb,
        located=tracker.placement.located,
        usage={a.name: (a.noise, tracker.usage[a.name].trusted_s) for a in tracker.instruments},
    )


def _named(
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
    points[CALIBRATION] = navigator.calibration
    return points
