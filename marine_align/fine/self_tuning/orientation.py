"""The filter's model while north is unknown, and its turn to north once that is found.

Gyros that cannot see the Earth's rate give no heading, so at first the reference's north is arbitrary.
The berth and a log do not mind. But fixes see the vessel's motion turned by any angle, which no linear
model can follow. So that motion counts as noise, until a heading aid or `yaw_search` gives the angle.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marine_align.aids import Gives
from marine_align.aids.aid import Aid
from marine_align.aids.berth import CENTRE, PLACES, WAY, Berth, shift_places
from marine_align.aids.disturbance import detrended
from marine_align.aids.instrument import Instrument
from marine_align.aids.step import Measurement, Step
from marine_align.inertial import UP, Array, Bank, Navigator, frames
from marine_align.inertial.kalman import normalised
from marine_align.inertial.layout import ATTITUDE, GYRO_BIAS, HEADING, POSITION, VELOCITY, YAW

KNOWN = math.radians(20.0)  # the sigma within which the model is linear enough
LOST = math.radians(25.0)  # Beyond this one north counts as lost, and has to be sought anew.
_CHORD = 2.0  # A turn by any angle moves a vector by at most twice its length.
_LASTING = 3.0  # steps for which the same manoeuvre is mistaken in the same way
UNKNOWN = math.pi / math.sqrt(3.0)


class Turn(NamedTuple):
    """What takes the reference to true north, anticlockwise."""

    angle: float
    sigma: float
    stamp: float  # at which it holds


def without_heading(
    step: Step, parts: Sequence[tuple[Aid, slice, Measurement | None]], by_log: bool
) -> None:
    """Take the heading error out of the step, given each aid with its rows and its measurements. The
    velocity is in true axes, unless it is held `by_log` in the reference's."""
    # What a turn by one radian does to each row:
    column = step.rows[:, HEADING].copy()
    if by_log:
        column += step.rows[:, VELOCITY] @ frames.ABOUT_UP @ step.leg.first_velocity
    step.rows[:, HEADING] = 0.0
    if by_log:
        _keep_in_own_axes(step, [aid for aid, _, _ in parts])
    step.rows[HEADING, HEADING] = 1.0
    in_true_axes = [(aid, np.r_[own]) for aid, own, found in parts if found and in_earth_axes(aid)]
    if not in_true_axes:
        return
    vectors = [np.r_[POSITION, CENTRE]] if by_log else [np.r_[VELOCITY, POSITION, CENTRE]]
    vectors += [np.r_[own] for aid, own, found in parts if found and isinstance(aid, Berth)]
    for aid, rows in in_true_axes:
        if aid.size == 3:
            _add_turned_arm(step, aid, rows.reshape(-1, 3)[:, :2], column)
            vectors.append(rows)
        else:
            _add_turned_motion(step, rows, column)
    flat = np.concatenate(vectors)
    across = column[flat].reshape(-1, 3)
    # The mean squares of the sine of any angle, and of one less its cosine.
    for turned, variance in ((across, 0.5), (across @ frames.ABOUT_UP, 1.5)):
        step.noise[flat[:, None], flat] += _LASTING * variance * np.outer(turned, turned)


def _keep_in_own_axes(step: Step, aids: Sequence[Aid]) -> None:
    """During the step the reference's north drifts by δψ, and the next step takes its axes as they then
    are. So a velocity v changes by -δψ (up × v). Left out, that change would let a log seem to show
    the bias of the vertical gyro."""
    vectors = [(VELOCITY, frames.ABOUT_UP.dot(step.leg.velocities[-1]))]
    for states in (WAY, *level_vectors(aids)):
        vectors.append((states, frames.ABOUT_UP[:2, :2].dot(step.state[states])))
    for states, turned in vectors:
        step.rows[states] -= np.outer(turned, step.rows[HEADING])
        step.exposure[states] -= np.multiply.outer(turned, step.exposure[HEADING])


def level_vectors(aids: Sequence[Aid]) -> list[slice]:
    """Their states that are in the axes of the velocity, such as a current."""
    return [
        aid.at[name] for aid in aids for name, one in aid.declared.items() if one.is_level_vector
    ]


def _add_turned_arm(step: Step, aid: Aid, level: Array, column: Array) -> None:
    """An arm or a lag would be fitted to the turned motion, so in these `level` rows they are noise too."""
    for name, one in aid.declared.items():
        if one.setting:
            step.rows[level, aid.at[name]] = 0.0
    scatter = np.mean(detrended(step.measured[level], 1) ** 2) if len(level) > 2 else 0.0
    step.noise[level, level] += 2.0 * max(scatter, np.mean(column[level] ** 2))


def _add_turned_motion(step: Step, rows: Array, column: Array) -> None:
    """For readings that are no vector, such as a range: white noise, as if the step's whole motion
    lay in the direction that they measure."""
    for block in (VELOCITY, POSITION):
        seen = (step.rows[rows, block][:, :2] ** 2).sum(1)
        step.noise[rows, rows] += 2.0 * _LASTING * seen * column[block].dot(column[block])


def in_earth_axes(aid: Aid) -> bool:
    return isinstance(aid, Instrument) and aid.in_earth_axes


def arm_variance(aids: Sequence[Aid]) -> float:
    """Of a level position, from arms that may point anywhere."""
    arms = (aid.declared["arm"] for aid in aids if _locates(aid) and "arm" in aid.declared)
    squares = (np.sum(np.square(a.mean)[:2]) if a.given is not None else a.sigma**2 for a in arms)
    return float(min(squares, default=0.0))


def _locates(aid: Aid) -> bool:
    return isinstance(aid, Instrument) and Gives.PLACE in aid.gives


def regain_arm(bank: Bank, aid: Aid, nav_from_vessel: Array, velocity: Array) -> None:
    """With no north, the filter could not use this aid's arm or lag, so its position state took up their
    errors. Take those out again, so that from now on it is the IMU's position."""
    level = 1.0 - UP
    for place in PLACES:
        bank.shear(place, aid.at["arm"], -level[:, None] * nav_from_vessel)
        bank.shear(place, aid.at["lag"], (level * velocity)[:, None])
    shift_places(bank, 2.0 * math.sqrt(arm_variance([aid])) * level)


def allow_any_course(bank: Bank, velocity: Array) -> None:
    """The velocity passes from the reference's axes to true ones, or back."""
    states = np.r_[VELOCITY.start : VELOCITY.start + 2, WAY]
    variance = _CHORD**2 * float(velocity[:2].dot(velocity[:2]))
    bank.covariances[:, states[:, None], states] += variance * np.tile(np.eye(2), (2, 2))


def orient(
    bank: Bank, navigator: Navigator, angle: float, blocks: Sequence[slice], by_bias: Array
) -> None:
    """Turn the reference to a first heading, and with it these `blocks` of states, which were in its axes.
    Beside its own error, the heading has the (3,) `by_bias` times that of the gyros' biases."""
    turn = frames.exp(angle * UP)
    navigator.nav_from_start = turn @ navigator.nav_from_start
    for block in (ATTITUDE, *blocks):
        level = slice(block.start, block.start + 2)
        bank.shear(level, level, (turn - frames.IDENTITY)[:2, :2])
    bank.forget(YAW, KNOWN**2)
    bank.shear(YAW, GYRO_BIAS, by_bias[None])
    bank.states[:, HEADING] = 0.0
    if VELOCITY not in blocks:
        return
    # What was known only in the hull's axes shares the heading's error. Otherwise a log, or the berth,
    # would seem to measure the heading.
    navigator.velocity = turn @ navigator.velocity
    mean = normalised(bank.log_weights).dot(bank.states)
    mean[VELOCITY] += navigator.velocity
    for block in blocks:
        level = slice(block.start, block.start + 2)
        bank.shear(level, YAW, frames.ABOUT_UP[:2, :2].dot(mean[level])[:, None])
