"""Moves the reference trajectory to the estimate, so that the error states stay small.

Velocity and position are always fed back. While a gyrocompass seeks north, its attitude is not:
turning the reference by a heading that still swings would invent information about that heading.
Once north is found the loop is closed, and the attitude, the IMU's calibration and each aid's
installation are fed back too.
"""

import math
from typing import TYPE_CHECKING

import numpy as np

from marine_align.aids.berth import CENTRE
from marine_align.aids.instrument import Instrument
from marine_align.fine.self_tuning import schedule, way
from marine_align.inertial import Array, frames
from marine_align.inertial.layout import (
    ATTITUDE,
    CALIBRATION,
    GYRO_BIAS,
    HEADING,
    POSITION,
    VELOCITY,
)

if TYPE_CHECKING:
    from marine_align.fine.self_tuning.tracker import Linearisation, Tracker

_LINEAR = np.radians([0.05, 0.05, 0.3])  # The linear model bears attitude errors of this size well,
_UNBEARABLE = 10.0  # and so many times more not at all.
_NORTH_FOUND = math.radians(0.5)  # a heading sigma
_NEAR_BIAS = math.radians(0.03)  # The model bears a gyro bias of so many rad/s over a long step.


def closes_loop(tracker: "Tracker", repeating: bool) -> bool:
    if not tracker.sensor.sees_north:
        # Its north comes from an aid or not at all, and its biases are too large to wait.
        return True
    sigma = math.sqrt(tracker.belief.covariance[HEADING, HEADING])
    if repeating or (sigma > schedule.VAGUE and tracker.epochs_taken < schedule.STUDY_SPAN):
        return False  # This pass began near the truth, or the next will.
    far_off = (abs(tracker.belief.state[ATTITUDE]) > _UNBEARABLE * _LINEAR).any()
    return sigma < _NORTH_FOUND or bool(far_off)


def apply(tracker: "Tracker", closed: bool, reviewing: bool) -> Array:
    """Whatever the reference gains is taken out of the states. Returns the change of its velocity.

    Some states then mean something slightly different. `change` holds what each gains from the
    others, so I + `change` is the Jacobian of the reset. The aids' installation, such as their arms,
    changes slowly. It is fed back, to linearise their models anew, only when the filter is `reviewing`.
    """
    state, bank, navigator = tracker.belief.state, tracker.bank, tracker.navigator
    # With no north, the heading is not in the model.
    heading = state[HEADING] if tracker.oriented else 0.0
    moved, change = np.zeros(len(state)), np.zeros((len(state), len(state)))
    # The reset below turns the velocity's correction by the heading error h, and leaves that as a new
    # error. With h over a radian it would grow at each step, so the correction is damped by 1 + h².
    moved[VELOCITY] = velocity = state[VELOCITY] / (1.0 + heading**2)
    moved[POSITION] = moved[CENTRE] = state[POSITION]
    turn, installation = np.zeros(3), np.zeros(len(state))
    if closed:
        moved[ATTITUDE], turn = state[ATTITUDE], np.array([*state[:HEADING], heading])
        moved[CALIBRATION] = _move_calibration(tracker)
        for aid in tracker.aids:
            if reviewing:
                installation[aid.states] = aid.strayed(state)
            aid.follow(change, turn, tracker.nav_from_vessel, installation[aid.states])
            aid.point = aid.point + installation[aid.states]
    navigator.correct(turn, velocity, state[POSITION])

    bank.states -= moved
    if not tracker.sensor.sees_north:
        _keep_tilt_in_imu_axes(tracker, change, turn, moved[GYRO_BIAS])
    if tracker.oriented and tracker.manoeuvres:
        # The heading error turns the corrected velocity from now on. Left out, the step in the
        # reference's velocity would look like a manoeuvre, and so seem to show the heading.
        angle = _turning_state(tracker)
        change[VELOCITY, angle] = turned = frames.ABOUT_UP.dot(velocity)
        bank.states[:, VELOCITY] += turned * moved[angle]
    targets, sources = np.flatnonzero(change.any(1)), np.flatnonzero(change.any(0))
    bank.shear(targets, sources, change[targets][:, sources])
    # This comes last, because the reference has turned the whole error of each arm.
    bank.states -= installation
    tracker.belief = tracker.belief._replace(state=state - moved - installation)
    return np.asarray(velocity)


def _turning_state(tracker: "Tracker") -> int:
    """The heading; or, if the velocity is held in an aid's own frame, that frame's yaw."""
    for aid in tracker.instruments:
        if aid.holds_own_axes and "yaw" in aid.at and aid.begun and not tracker.is_tracked:
            return aid.at["yaw"].start
    return HEADING


def _keep_tilt_in_imu_axes(tracker: "Tracker", change: Array, turn: Array, bias: Array) -> None:
    """Only a change in the rate of turn tells a tilt from a bias of the accelerometers. A correction
    of the heading by `turn`, or of the gyros by `bias`, must not pass for one."""
    level = slice(0, HEADING)
    change[level, level] += (frames.exp(turn[HEADING] * frames.UP) - frames.IDENTITY)[level, level]
    change[GYRO_BIAS, level] += frames.skew(bias) @ _level_axes(tracker)


def _move_calibration(tracker: "Tracker") -> Array:
    """Returns by how much."""
    moved = tracker.belief.state[CALIBRATION]
    if _bias_sigma(tracker) >= 2.0 * _NEAR_BIAS:
        # So rough an estimate would lead away from what an earlier pass has found.
        return np.zeros(len(moved))
    tracker.navigator.calibration = tracker.navigator.calibration + moved
    return np.asarray(moved)


def points(tracker: "Tracker") -> "Linearisation":
    """Where another pass should linearise the aids' models."""
    state, first_way = tracker.belief.state, tracker.berth.first_way
    found = {aid.name: aid.point + aid.strayed(state) for aid in tracker.instruments}
    found |= {wander_key(aid): np.array(aid.wander_factor) for aid in tracker.instruments}
    return found if first_way is None else found | {way.FIRST: first_way}


def wander_key(aid: Instrument) -> str:
    """Under this, those points hold the aid's `wander_factor`."""
    return f"{aid.name} wander"


def is_near_reference(tracker: "Tracker") -> bool:
    """Whether a pass stayed close enough to its reference for the linear model, or is too vague for a
    better reference to be known."""
    state = tracker.belief.state
    if tracker.berth.began_wrongly:
        return False
    if not tracker.sensor.sees_north:
        # Its loop was closed, so only its first steps can be far off.
        moved = tracker.navigator.calibration[:3] + state[GYRO_BIAS] - tracker.first_calibration[:3]
        level = math.hypot(*moved.dot(_level_axes(tracker)))
        return level < _NEAR_BIAS + _bias_sigma(tracker)
    sigmas = np.sqrt(tracker.belief.covariance.diagonal()[ATTITUDE])
    if (abs(state[ATTITUDE]) >= np.maximum(_LINEAR, sigmas)).any():
        return False
    sigmas = np.sqrt(tracker.bank.covariances[tracker.best].diagonal())
    return all(
        (abs(aid.strayed(state)) <= aid.reach + 2.0 * sigmas[aid.states]).all()
        for aid in tracker.aids
    )


def _bias_sigma(tracker: "Tracker") -> float:
    """Of the gyros, about the level axes."""
    axes = _level_axes(tracker)
    covariance = tracker.bank.covariances[tracker.best, GYRO_BIAS, GYRO_BIAS]
    return math.sqrt(np.vdot(axes, covariance.dot(axes)) / 2.0)


def _level_axes(tracker: "Tracker") -> Array:
    """(3, 2): east and north in the IMU's axes. The bias about the third may never be known."""
    return tracker.nav_from_imu[:2].T
