"""A sensor that cannot see north has no heading until an aid gives one.

Until then the reference's north is arbitrary. The berth and a log do not mind, but fixes see the
vessel's motion turned by any angle, which no linear model can follow: it counts as noise, until
it has shown that angle. Such a heading serves the filter alone, and is never given out.
"""

import math
from collections.abc import Sequence

import numpy as np

from marine_align.aids import INSTRUMENTS, Gives, giving
from marine_align.aids.aid import Aid
from marine_align.aids.berth import CENTRE, PLACES, PUSH, SURGE, SURGE_RATE, WAY, shift_places
from marine_align.aids.context import Context
from marine_align.aids.disturbance import detrended
from marine_align.aids.instrument import Instrument
from marine_align.aids.restriction import screened
from marine_align.aids.step import Measurement, Step
from marine_align.inertial import UP, Array, Bank, Leg, Navigator, frames
from marine_align.inertial.layout import ATTITUDE, HEADING, POSITION, VELOCITY, YAW
from marine_align.inertial.path import readings_of

KNOWN = math.radians(20.0)  # the sigma within which the model is linear enough
LOST = math.radians(25.0)  # and the one beyond which north counts as lost
# For the waves and for a turn: a lag in epochs, how many columns are the arm's, and the share of the
# fixes' motion that must be explained. A wrong clock explains less, and a long arm a whole turn.
_SPANS = ((2, 3, 0.9), (5, 0, 0.8))
_LASTING = 3.0  # steps for which the same manoeuvre is mistaken in the same way
UNKNOWN = math.pi / math.sqrt(3.0)


def without_heading(step: Step, parts: Sequence[tuple[Aid, slice, Measurement | None]]) -> None:
    """Take the heading error out of the step, given each aid with its rows and its measurements."""
    column = step.rows[:, HEADING].copy()
    step.rows[:, HEADING] = 0.0
    step.rows[HEADING, HEADING] = 1.0
    if not any(found and in_earth_axes(aid) for aid, _, found in parts):
        return
    triples = [np.r_[VELOCITY, POSITION, CENTRE].reshape(-1, 3)]
    for aid, own, found in parts:
        if found is None:
            continue
        if aid.size != 3:
            _add_turned_motion(step, aid, np.r_[own], column)
            continue
        triples.append(rows := np.r_[own].reshape(-1, 3))
        if in_earth_axes(aid):
            # An arm or a lag would be fitted to that motion, if they could.
            level = rows[:, :2]
            for name, one in aid.declared.items():
                if one.setting:
                    step.rows[level, aid.at[name]] = 0.0
            misses = step.measured[level]
            scatter = np.mean(detrended(misses, 1) ** 2) if len(rows) > 2 else 0.0
            step.noise[level, level] += 2.0 * max(scatter, np.mean(column[level] ** 2))
    flat = np.concatenate(triples).ravel()
    across = column[flat].reshape(-1, 3)
    # The mean squares of the sine of any angle, and of one less its cosine.
    for turned, variance in ((across, 0.5), (across @ frames.ABOUT_UP, 1.5)):
        step.noise[flat[:, None], flat] += _LASTING * variance * np.outer(turned, turned)


def _add_turned_motion(step: Step, aid: Aid, rows: Array, column: Array) -> None:
    """For readings that are no vector, such as a range: white noise, as if the step's whole motion
    lay along H. `column` holds what a heading error of one radian does to each state."""
    if in_earth_axes(aid):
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


def by_motion(leg: Leg, context: Context) -> tuple[float, float] | None:
    """By how much the fixes' motion is turned from the leg's, anticlockwise, and the sigma of that."""
    fits = []
    lasting = [one for one in context.restrictions if one.end < math.inf]
    for name in context.heard.intersection(giving(Gives.PLACE)):
        if not (readings := readings_of(name, screened(leg.epochs, lasting))):
            continue
        _, times, values = readings
        seen, expected = INSTRUMENTS[name].compared(leg, leg.at(times), values, context)
        # As complex numbers: the arm's three columns, the leg's motion and the fixes'.
        table = np.concatenate([expected[:, :2, [0, 1, 2, -1]], seen[:, :2, None]], axis=2)
        for span in (span for span in _SPANS if len(times) > 3 * span[0] + 10):
            fits += _fitted(table[:, 0] + 1j * table[:, 1], times, *span)
    return min(fits, key=lambda fit: fit[1], default=None)


def _fitted(
    table: Array, times: Array, lag: int, arms: int, least: float
) -> list[tuple[float, float]]:
    # Divided differences: where a fix is missing, plain ones would keep the drift of dead reckoning.
    rows = table
    for order in (1, 2, 3):
        rows = (rows[lag:] - rows[:-lag]) / (times[order * lag :] - times[: -order * lag])[:, None]
    rows = rows - rows.mean(0)
    arm = np.linalg.qr(rows[:, :3])[0][:, :arms]
    own, seen = (rows[:, 3:] - arm @ (arm.conj().T @ rows[:, 3:])).T
    power, shared = np.vdot(own, own).real + 1e-12, np.vdot(own, seen)
    explained = abs(shared) ** 2 / power / (np.vdot(seen, seen).real + 1e-12)
    if explained < least or not 0.7 < abs(shared) / power < 1.4:
        return []
    # Rows within a lag of each other err alike, and the mean and the fit use up two of the rest.
    freedom = max(len(own) / lag - 2.0, 0.5)
    return [(np.angle(shared), math.sqrt((1.0 - explained) / freedom + 1e-5))]


def _locates(aid: Aid) -> bool:
    return isinstance(aid, Instrument) and Gives.PLACE in aid.gives


def regain_arm(bank: Bank, aid: Aid, nav_from_vessel: Array) -> None:
    """With no north the level position was that of this aid's antenna, less an arm that pointed
    anywhere. From now on it is the IMU's."""
    level = 1.0 - UP
    for place in PLACES:
        bank.shear(place, aid.at["arm"], -level[:, None] * nav_from_vessel)
    shift_places(bank, 2.0 * math.sqrt(arm_variance([aid])) * level)


def doubt_motion(bank: Bank, angle: float, velocity: Array, way_made: Array) -> None:
    """Between rare fixes a log holds the motion to the reference's old north, and not to the true one."""
    chord, level = 2.0 * abs(math.sin(angle / 2.0)), 1.0 - UP
    shift_places(bank, chord * float(np.linalg.norm(way_made)) * level)
    states = np.r_[VELOCITY.start : VELOCITY.start + 2, WAY]
    variance = chord**2 * float(velocity**2 @ level)
    bank.covariances[:, states[:, None], states] += variance * np.tile(np.eye(2), (2, 2))


def orient(bank: Bank, navigator: Navigator, angle: float, located: bool) -> None:
    """Turn the reference to a first heading. Fixes have held the motion to true north all along."""
    turn = frames.exp(angle * UP)
    navigator.nav_from_start = turn @ navigator.nav_from_start
    motion = () if located else (VELOCITY, POSITION, CENTRE, SURGE, SURGE_RATE, PUSH, WAY)
    for block in (ATTITUDE, *motion):
        level = slice(block.start, block.start + 2)
        bank.shear(level, level, (turn - frames.IDENTITY)[:2, :2])
    navigator.velocity = navigator.velocity if located else turn @ navigator.velocity
    bank.forget(YAW, KNOWN**2)
    if not located:
        # The velocity is known only in the hull's axes, so it shares the heading's error. Otherwise a
        # log would seem to measure the heading.
        bank.shear(VELOCITY, YAW, frames.ABOUT_UP.dot(navigator.velocity)[:, None])
