"""What the bank says after a step: the estimate for the user."""

import math

import numpy as np

from marine_align.aids import of_motion
from marine_align.aids.instrument import Surface
from marine_align.aids.step import LONG_STEP_S
from marine_align.fine.self_tuning import anchoring, pull, way
from marine_align.fine.self_tuning.gate import Usage
from marine_align.fine.self_tuning.placement import levelling
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.inertial import UP, Array, Estimate, earth, frames
from marine_align.inertial.estimate import Kinematics
from marine_align.inertial.layout import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    ATTITUDE,
    EARTH_RATE,
    GRAVITY,
    GYRO_BIAS,
    HEADING,
    POSITION,
    TRANSLATION,
)

_COVERED = 4.0  # sigmas within which such an error is kept
_FEW = 4  # readings
_SURFACE_S = 30.0  # for which a depth is carried on with no gauge


def estimate(tracker: Tracker) -> Estimate:
    """The reference, plus what of the belief has not been fed back."""
    navigator, state = tracker.navigator, tracker.belief.state
    nav_from_imu = navigator.nav_from_start.dot(tracker.start_from_imu)
    drift = navigator.nav_rate() + nav_from_imu.dot(state[GYRO_BIAS])
    drift[1:] += state[EARTH_RATE]
    misread = state[ACCEL_BIAS] + state[ACCEL_SCALE] * earth.STANDARD_GRAVITY * nav_from_imu[2]
    water = surface(tracker)
    kinematics = Kinematics(
        navigator.position,
        navigator.velocity,
        tracker.belief.covariance[TRANSLATION, TRANSLATION] + _unseen(tracker),
        -nav_from_imu.dot(misread) - state[GRAVITY] * UP,
        tracker.placement.known,
        water.at(state) if water else math.nan,
    )
    return Estimate(
        tracker.time,
        frames.exp(state[ATTITUDE]).dot(navigator.nav_from_start),
        _attitude_covariance(tracker),
        tracker.belief.latitude,
        drift,
        navigator.calibration[:3] + state[GYRO_BIAS],
        navigator.calibration[3:6] + state[ACCEL_BIAS],
        kinematics,
        navigator.calibration,
        tracker.belief.covariance,
        tracker.sensor.gyro_noise,
        tracker.last_leg,
    )


def _attitude_covariance(tracker: Tracker) -> Array:
    latitude, believed = tracker.navigator.position.latitude, tracker.belief.covariance
    local = np.eye(3, len(believed))
    local[:, POSITION] = levelling(latitude)
    covariance = local.dot(believed).dot(local.T)
    if not tracker.oriented:
        covariance[HEADING] = covariance[:, HEADING] = 0.0
    covariance += np.diag(anchoring.unseen_attitude(tracker))
    if not tracker.is_linear:
        floor = min(tracker.sensor.heading_floor(latitude), 1.4)
        covariance[HEADING, HEADING] = max(covariance[HEADING, HEADING], floor**2)
    return np.asarray(covariance)


def _unseen(tracker: Tracker) -> Array:
    """The covariance of the velocity and the position that no member can know of."""
    position = anchoring.unseen_position(tracker) + pull.variances(tracker.pull)
    found = np.diag([0.0, 0.0, 0.0, *position.tolist()])
    if aid := tracker.locating:
        usage = tracker.usage[aid.name]
        way, fix = _doubt_of_way(tracker), _doubt_of_last_fix(usage, tracker.sensor.coasts_badly)
        if way or fix:
            age = tracker.stamp - usage.used[0]
            for axis in range(2):  # east and north: a velocity, and the position three further on
                found[axis::3, axis::3] += [[way, way * age], [way * age, way * age**2 + fix]]
    return found


def _doubt_of_way(tracker: Tracker) -> float:
    """The variance that the first fixes leave in it: one of so few may be wild, and not show."""
    if tracker.berth.idle:
        return 0.0
    few = all(len(tracker.usage[name].used) < _FEW for name in of_motion() & tracker.usage.keys())
    speed = math.hypot(*tracker.navigator.velocity[:2]) * few
    return max(way.untested(tracker.berth, tracker.bank, tracker.best), speed**2)


def _doubt_of_last_fix(usage: Usage, coasts_badly: bool) -> float:
    """A rare fix has no neighbour to check it, so all its innovation may be its own error. With an
    IMU that coasts badly, one that is refused may as well show that the one before was wild."""
    if usage.interval < LONG_STEP_S or (usage.refused and not coasts_badly):
        return 0.0
    return (math.hypot(*usage.innovation[0][:2]) / _COVERED) ** 2


def surface(tracker: Tracker) -> Surface | None:
    """By an instrument that has been used lately."""
    lately, size = tracker.stamp - _SURFACE_S, len(tracker.belief.state)
    used = (aid for aid in tracker.instruments if tracker.usage[aid.name].used_at > lately)
    return next(filter(None, (aid.surface(size) for aid in used)), None)
