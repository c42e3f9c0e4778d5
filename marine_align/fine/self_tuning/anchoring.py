"""Puts the reference where a first position or a first heading says, which no linear update could.
It also gives the variances that the filter's states leave out, for the outputs to add."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from marine_align.aids.berth import CENTRE, PUSH, SURGE, SURGE_RATE, WAY, shift_places
from marine_align.aids.instrument import Gives, Instrument, North, Role
from marine_align.aids.restriction import rival, widening
from marine_align.fine.self_tuning import orientation
from marine_align.fine.self_tuning.placement import forget_place
from marine_align.inertial import UP, Array, Bank, Epoch, Leg, earth, frames
from marine_align.inertial.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    HEADING,
    POSITION,
    VELOCITY,
    YAW,
)
from marine_align.inertial.sensor import COASTED_S

if TYPE_CHECKING:
    from marine_align.fine.self_tuning.tracker import Tracker

_LEVEL = 1.0 - UP
_UNAMBIGUOUS = math.radians(80.0)  # A heading with a larger sigma may have drifted by a whole turn.
_NEARLY_NORTH = math.radians(10.0)  # An aid that needs north begins at this sigma of the heading,
_NEARLY_LEVEL = math.radians(2.0)  # and at this one of the level.
_OPENING = 12  # epochs from which a first velocity is taken
_TURN_RATE = 0.1  # rad/s: that of a boat that circles
_UNSEEN_WARMING = 1.5  # times its stability, by which a bias drifts before the warming member leads


def follow_readings(tracker: "Tracker", epochs: Sequence[Epoch]) -> Bank | None:
    """Prepare for the readings of these next epochs, and for how the supervisor has them treated.
    If an instrument that is new, or has a new offset, relocates the vessel: the bank before that."""
    restrictions, end, before = tracker.context.restrictions, epochs[-1].stamp, None
    for aid in tracker.instruments:
        aid.widening = widening(aid.name, end, restrictions)
        if aid.needs_north:
            aid.waits = _waits_for_north(tracker, aid)
        if not any(aid.name in epoch.readings for epoch in epochs):
            continue
        # An aid that is taken back after a fault may have a new offset, as after a jump of the fixes.
        # The old position may be the true one for `doubted_s` seconds yet.
        ended = [t for t in restrictions if t.name == aid.name and aid.heard_at < t.end < end]
        offsets, aid.heard_at = [one.doubted_s for one in ended if one.offset], end
        if offsets:
            aid.allow_offset(tracker.bank)
        if Gives.HEADING in aid.gives and not (aid.begun and tracker.oriented):
            _take_up_heading(tracker, aid, Leg(tracker.navigator, epochs))
        due = offsets or not tracker.placement.located
        if (
            due
            and Gives.PLACE in aid.gives
            and (place := aid.start_of(Leg(tracker.navigator, epochs)))
        ):
            before = before or tracker.bank.copy()
            _relocate(tracker, place, max(offsets, default=0.0))
            aid.begun = False
    if not tracker.oriented:
        choose_axes(tracker, epochs)
    return before


def _waits_for_north(tracker: "Tracker", aid: Instrument) -> bool:
    if not tracker.oriented:
        return True
    # Once the motion that showed north is past, a MEMS IMU's heading will get no better by waiting.
    is_at_best = not tracker.sensor.sees_north and tracker.stamp > tracker.oriented_until
    *level, heading = np.sqrt(tracker.belief.covariance.diagonal()[ATTITUDE]).tolist()
    has_north = heading < _NEARLY_NORTH or is_at_best or tracker.north_from == aid.name
    return aid.waits and not (has_north and max(level) < _NEARLY_LEVEL)


def _relocate(tracker: "Tracker", place: earth.Position, doubted_s: float) -> None:
    move = earth.offsets(tracker.navigator.position, np.array([place]))[0]
    placement = tracker.placement.after(move, tracker.stamp, doubted_s)
    tracker.placement = placement._replace(known=tracker.context.known)
    tracker.navigator.position = place
    forget_place(tracker.bank, place.latitude)
    for aid in tracker.instruments:
        aid.relocated()


def _take_up_heading(tracker: "Tracker", aid: Instrument, leg: Leg) -> None:
    """A first heading turns the reference. If that has a north already, the aid may be askew."""
    if (turn := aid.turn_of(leg)) is None:
        return
    if tracker.oriented:
        aid.take_up(turn, tracker.bank)
    else:
        orient(tracker, turn)


def orient(tracker: "Tracker", angle: float, ahead_s: float = 0.0) -> None:
    """Turn the reference, whose north was arbitrary, anticlockwise by this angle. If that was found for a
    time `ahead_s` from now, it also has the error of the vertical gyro's bias over so long."""
    bank, located = tracker.bank, tracker.placement.located
    blocks = [] if located else [POSITION, CENTRE]
    if tracker.moves_by_log or not _is_held_in_true_axes(tracker):
        blocks += [VELOCITY, SURGE, SURGE_RATE, PUSH, WAY]
        blocks += orientation.level_vectors(tracker.instruments)
    orientation.orient(bank, tracker.navigator, angle, blocks, ahead_s * tracker.nav_from_imu[2])
    tracker.nav_from_vessel = frames.exp(angle * UP) @ tracker.nav_from_vessel
    if located:
        shift_places(bank, math.sqrt(_turned_run_variance(tracker)) * _LEVEL)
    if locating := tracker.locating:
        orientation.regain_arm(bank, locating, tracker.nav_from_vessel, tracker.navigator.velocity)
    tracker.oriented, tracker.north_from = True, None
    if located:
        tracker.run_without_north = np.zeros(3)
        return
    for aid in (aid for aid in tracker.instruments if aid.in_earth_axes):
        aid.relocated()  # The position's errors have been turned, and its own have not.


def orient_by_motion(tracker: "Tracker", turn: orientation.Turn, until: float) -> None:
    """The same, for a turn that the motion up to this stamp is about to bear out."""
    forget_what_was_turned(tracker)
    bank, up = tracker.bank, tracker.nav_from_imu[2]
    # The search found the heading's error ψ(T) for a later time T. With a vertical gyro bias b, the error
    # now is ψ(T) + b (T - now).
    ahead_s = turn.stamp - tracker.stamp
    if tracker.belief.covariance[HEADING, HEADING] < _UNAMBIGUOUS**2:
        bank.shear(YAW, GYRO_BIAS, -ahead_s * up[None])  # The state is now ψ(T).
        _learn_drift(bank, turn)
    orient(tracker, turn.angle + ahead_s * up.dot(bank.states[tracker.best, GYRO_BIAS]), ahead_s)
    tracker.oriented_until = until


def orient_by_aid(tracker: "Tracker", name: str, north: North, until: float) -> None:
    """The same, for the north that this aid's readings up to that stamp are about to bear out. The
    drift is that of the reference as it is now."""
    forget_what_was_turned(tracker)
    bank, up = tracker.bank, tracker.nav_from_imu[2]
    # The heading is about to be forgotten, so for a moment its state can stand for the drift. The
    # search's variance counts double, as the filter is about to take the same readings again.
    bank.forget(YAW, 0.0)
    bank.shear(YAW, GYRO_BIAS, -up[None])
    known = bank.conditioned(
        np.r_[YAW], np.array([north.drift]), np.array([2.0 * north.drift_sigma**2])
    )
    bank.states, bank.covariances = known.states, known.covariances
    bias = bank.states[tracker.best, GYRO_BIAS].dot(up) * up
    bank.states[:, GYRO_BIAS] -= bias
    tracker.navigator.calibration = tracker.navigator.calibration + np.pad(bias, (0, 9))
    orient(tracker, north.angle)
    tracker.oriented_until, tracker.north_from = until, name


def tell_yaw(tracker: "Tracker", aid: Instrument, yaw: float, epochs: Sequence[Epoch]) -> None:
    """The aid's own frame is turned by this from the reference's axes. Its model is linear only about the
    velocity that it reads in these next epochs, so the reference takes that."""
    aid.take_yaw(yaw + tracker.belief.state[HEADING], tracker.bank)
    miss = aid.first_velocity(Leg(tracker.navigator, epochs[:_OPENING]))
    if miss is not None:
        tracker.navigator.velocity = tracker.navigator.velocity + miss * _LEVEL
        tracker.bank.states[:, VELOCITY] -= miss * _LEVEL


def _learn_drift(bank: Bank, turn: orientation.Turn) -> None:
    """North has been lost, and is found again. How far the heading has drifted meanwhile shows the bias
    of the vertical gyro."""
    # If the angle is beyond two sigmas, the filter was too sure. So widen it until the angle is at two.
    shared = bank.covariances[:, HEADING].copy()
    variances = shared[:, HEADING, None, None]
    excess = np.maximum((turn.angle / 2.0) ** 2 - variances, 0.0) / variances**2
    bank.covariances += excess * shared[:, :, None] * shared[:, None]
    # The search's variance counts double, as the filter is about to take the same readings again.
    known = bank.conditioned(np.r_[YAW], np.array([turn.angle]), np.array([2.0 * turn.sigma**2]))
    bank.states, bank.covariances = known.states, known.covariances


def forget_what_was_turned(tracker: "Tracker") -> None:
    """With no north, the filter has compared motion in true axes with motion in its own. In a long
    turn it has mistaken the difference for a tilt, or for a bias of the IMU. So widen those."""
    bank, level = tracker.bank, np.diag(_LEVEL)
    in_imu = tracker.nav_from_imu.T @ level @ tracker.nav_from_imu
    force = float(np.linalg.norm(tracker.lasting_acceleration))
    tilt = force / earth.STANDARD_GRAVITY
    bank.covariances[:, ATTITUDE, ATTITUDE] += level * tilt**2
    bank.covariances[:, ACCEL_BIAS, ACCEL_BIAS] += in_imu * force**2
    bank.covariances[:, GYRO_BIAS, GYRO_BIAS] += in_imu * (tilt * _TURN_RATE) ** 2


def choose_axes(tracker: "Tracker", epochs: Sequence[Epoch]) -> None:
    """With no north, the velocity cannot fit both a log and the fixes. A log goes first, as the IMU
    and the log then agree exactly."""
    by_log = tracker.reads_a_log(epochs)
    if by_log != tracker.moves_by_log and _is_held_in_true_axes(tracker):
        orientation.allow_any_course(tracker.bank, tracker.navigator.velocity)
        move_as_the_log_says(tracker, epochs)
    tracker.moves_by_log = by_log


def move_as_the_log_says(tracker: "Tracker", epochs: Sequence[Epoch]) -> None:
    """A log's model is linear only about the velocity that it reads."""
    navigator = tracker.navigator
    for log in (aid for aid in tracker.instruments if aid.role is Role.LOG):
        if (miss := log.first_velocity(Leg(navigator, epochs))) is not None:
            navigator.velocity = navigator.velocity + miss * _LEVEL


def _turned_run_variance(tracker: "Tracker") -> float:
    """Of the level position, from the distance run since the last fix in a direction that is not known."""
    run = math.hypot(*tracker.run_without_north.tolist())
    if tracker.moves_by_log and not tracker.oriented:
        run += COASTED_S * math.hypot(*tracker.navigator.velocity[:2].tolist())
    return run**2


def _is_held_in_true_axes(tracker: "Tracker") -> bool:
    used = (aid for aid in tracker.instruments if tracker.usage[aid.name].used)
    return tracker.placement.located or any(aid.in_earth_axes for aid in used)


def knows_north(tracker: "Tracker") -> bool:
    """Well enough for the linear model. A gyrocompass's passes see to that by themselves."""
    variance = tracker.belief.covariance[HEADING, HEADING]
    if tracker.sensor.sees_north or tracker.stamp < tracker.oriented_until:
        return True
    return bool(variance < orientation.LOST**2)


def unseen_attitude(tracker: "Tracker") -> Array:
    """Variances that no member can know of. No manoeuvre shows how the gyros' axes lean in the case,
    and an accelerometer that warms up passes for a tilt until the next turn."""
    heading = 0.0 if tracker.has_true_north else orientation.UNKNOWN
    warming = _UNSEEN_WARMING * tracker.sensor.accel_stability / earth.STANDARD_GRAVITY
    level = math.hypot(tracker.sensor.lean, warming)
    return np.array([level, level, heading]) ** 2


def unseen_position(tracker: "Tracker") -> Array:
    """The same for the position, east, north and up."""
    level = _turned_run_variance(tracker)
    # Fixes that are set aside may be the true ones, if they are as likely as the position that is kept.
    level += rival(tracker.stamp, tracker.context.restrictions) ** 2
    # The fixes' lag is learnt against the accelerometers, so if those are late, so is the position.
    level += (tracker.sensor.timing * math.hypot(*tracker.navigator.velocity[:2].tolist())) ** 2
    if not tracker.oriented:
        level += orientation.arm_variance(tracker.instruments)
    moved = tracker.placement.doubt(tracker.stamp) ** 2
    return np.asarray(sum((aid.unseen for aid in tracker.instruments), moved + level * _LEVEL))
