"""What the bank says after a step: an estimate for the user, and evidence for the supervisor."""

import math
from dataclasses import replace

import numpy as np

from marine_align.aids import observing, of_motion
from marine_align.aids.aid import Aid, Surface
from marine_align.aids.step import STEP
from marine_align.fine.self_tuning import way
from marine_align.fine.self_tuning.evidence import Evidence, gather
from marine_align.fine.self_tuning.gate import Usage
from marine_align.fine.self_tuning.placement import levelling
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.inertial import (
    Array,
    Epoch,
    Estimate,
    frames,
)
from marine_align.inertial.estimate import Kinematics
from marine_align.inertial.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    EARTH_RATE,
    GRAVITY,
    GYRO_BIAS,
    HEADING,
    POSITION,
    TRANSLATION,
    YAW,
)

_IN_USE_S = 10.0  # since an instrument's last good reading, beside two of its intervals
_BY_MOTION = 3.0  # times its sigma, for a heading that the motion has set against the aid's
_COVERED = 4.0  # sigmas within which such an error is kept
_FEW = 4  # readings
_SURFACE_S = 30.0  # for which a depth is carried on with no gauge


def estimate(tracker: Tracker, epoch: Epoch) -> Estimate:
    state, covariance = tracker.belief.state, tracker.belief.covariance.copy()
    local = np.eye(3, len(covariance))
    local[:, POSITION] = levelling(tracker.navigator.position.latitude)
    reference = tracker.navigator.estimate(
        epoch, local.dot(covariance).dot(local.T), state[GYRO_BIAS], state[ACCEL_BIAS]
    )
    covariance[TRANSLATION, TRANSLATION] += _unseen(tracker)
    if not tracker.gives_heading:
        reference.covariance[HEADING] = reference.covariance[:, HEADING] = 0.0
    reference.covariance[ATTITUDE] += np.diag(tracker.attitude_floor)
    if not tracker.is_linear:
        floor = tracker.sensor.heading_floor(reference.latitude)
        reference.covariance[YAW, YAW] = max(reference.heading_sigma**2, min(floor, 1.4) ** 2)
    biases = tracker.bank.covariances[tracker.best, GYRO_BIAS, GYRO_BIAS]
    drifting = biases.diagonal().min()
    if tracker.sensor.is_blind and tracker.gives_heading:
        if not set(tracker.overruled.values()).isdisjoint(observing(YAW)):
            reference.covariance[YAW, YAW] *= _BY_MOTION**2
        # The bias about the vertical is the last to be known, and acts until the next step.
        up = reference.nav_from_start[2] @ epoch.start_from_imu
        reference.covariance[YAW, YAW] += (up @ biases @ up) * STEP**2
    pull = (
        -reference.nav_from_start @ epoch.start_from_imu @ state[ACCEL_BIAS]
        - state[GRAVITY] * frames.UP
    )
    return replace(
        reference,
        nav_from_start=frames.exp(state[ATTITUDE]) @ reference.nav_from_start,
        latitude=tracker.belief.latitude,
        drift=reference.drift + np.array([0.0, *state[EARTH_RATE]]),
        growth=tracker.sensor.gyro_noise**2 + drifting * STEP,
        kinematics=Kinematics(
            tracker.navigator.position,
            tracker.navigator.velocity,
            covariance[TRANSLATION, TRANSLATION],
            pull,
            tracker.placement.known,
            water.at(state) if (water := surface(tracker)) else math.nan,
        ),
    )


def _unseen(tracker: Tracker) -> Array:
    """The covariance of the velocity and the position that no member can know of."""
    found = np.diag([0.0, 0.0, 0.0, *tracker.unseen.tolist()])
    if aid := tracker.locating:
        usage = tracker.usage[aid.name]
        way, fix = _doubt_of_way(tracker), _doubt_of_last_fix(usage, tracker.sensor.is_blind)
        if way or fix:
            age = tracker.stamp - usage.used[0]
            level = np.array([[way, way * age], [way * age, way * age**2 + fix]])
            found += np.kron(level, np.diag([1.0, 1.0, 0.0]))
    return found


def _doubt_of_way(tracker: Tracker) -> float:
    """The variance that the first fixes leave in it: one of so few may be wild, and not show."""
    few = all(len(tracker.usage[name].used) < _FEW for name in of_motion() & tracker.usage.keys())
    speed = math.hypot(*tracker.navigator.velocity[:2]) * few
    return max(way.untested(tracker.berth, tracker.bank, tracker.best), speed**2)


def _doubt_of_last_fix(usage: Usage, mems: bool) -> float:
    """A rare fix has no neighbour to check it, so all its innovation may be its own error. With a
    MEMS IMU, one that is refused may as well show that the one before was wild."""
    if usage.interval < STEP or (usage.refused and not mems):
        return 0.0
    return (math.hypot(*usage.innovation[0][:2]) / _COVERED) ** 2


def surface(tracker: Tracker) -> Surface | None:
    """By an instrument that has been used lately."""
    lately, size = tracker.stamp - _SURFACE_S, len(tracker.belief.state)
    used = (aid for aid in tracker.instruments if tracker.usage[aid.name].used_at > lately)
    return next(filter(None, (aid.surface(size) for aid in used)), None)


def evidence(tracker: Tracker, latency: float = 0.0) -> Evidence:
    """`latency` is by how long readings have lately come after their epochs."""
    usage = sorted(tracker.usage.items())
    since = {name: tracker.stamp - _IN_USE_S - 2.0 * one.interval - latency for name, one in usage}
    used = tuple(name for name, one in usage if one.used_at > since[name])
    offered = tuple(name for name, one in usage if one.latest[-1:] > (since[name],))
    free = tracker.bank.covariances[tracker.best, HEADING, HEADING]
    return gather(
        *(tracker.last_read or (tracker.bank, tracker.awake, tracker.belief)),
        tracker.navigator.position.latitude,
        (used, offered),
        tracker.is_aided,
        {aid.name: _named(aid, tracker.belief.state) for aid in tracker.aids},
        tracker.berth.under_way,
    )._replace(own_heading_sigma=math.sqrt(free))


def _named(aid: Aid, state: Array) -> dict[str, Array]:
    return {name: aid.value(name) + state[block] for name, block in aid.at.items()}
