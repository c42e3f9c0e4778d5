"""A sensor that cannot see north has no heading until an aid gives one.

Until then the reference's north is arbitrary. The berth and a log do not mind, but fixes see the
vessel's motion turned by any angle, which no linear model can follow: it counts as noise.
"""

import math

import numpy as np

from marine_align.aids.berth import CENTRE, PUSH, SURGE, SURGE_RATE, WAY
from marine_align.aids.step import Step
from marine_align.inertial import UP, Array, Bank, Navigator, frames
from marine_align.inertial.layout import ATTITUDE, HEADING, POSITION, VELOCITY, YAW

KNOWN = math.radians(20.0)  # the sigma within which the model is linear enough
UNKNOWN = math.pi / math.sqrt(3.0)


def without_heading(step: Step, triples: Array) -> None:
    """Take the heading error out of the step. `triples` are the rows, east, north and up, that
    would have seen it as the difference between true north and the reference's."""
    across = step.rows[triples, HEADING]
    step.rows[:, HEADING] = 0.0
    step.rows[HEADING, HEADING] = 1.0
    flat = triples.ravel()
    # The mean squares of the sine of any angle, and of one less its cosine.
    for column, variance in ((across, 0.5), (across @ frames.ABOUT_UP, 1.5)):
        step.noise[flat[:, None], flat] += variance * np.outer(column, column)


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
