"""What is known of where the vessel is, and what an aid that puts it elsewhere does to that."""

import math
from typing import NamedTuple

import numpy as np

from marine_align.aids.berth import CENTRE, NEARBY, shift_places
from marine_align.inertial import Array, Bank, earth, frames
from marine_align.inertial.layout import ATTITUDE, POSITION


class Placement(NamedTuple):
    located: bool  # whether fixes have given the position
    known: tuple[bool, bool, bool]  # whether anything has: the latitude, longitude and height
    moved_by: Array = np.zeros(3)  # in all, to follow fixes that had a new offset
    doubted: Array = np.zeros(3)  # what of that may yet prove false,
    until: float = -math.inf  # up to this stamp

    def doubt(self, stamp: float) -> Array:
        return self.doubted if stamp < self.until else np.zeros_like(self.doubted)

    def after(self, move: Array, stamp: float, doubted_s: float) -> "Placement":
        if not (doubted_s and self.located):
            return self._replace(located=True)
        moves = self.moved_by + move, self.doubt(stamp) + move
        return Placement(True, self.known, *moves, stamp + doubted_s)


def levelling(latitude: float) -> Array:
    """Takes a position error to what it adds to the attitude error: the reference's north and
    vertical are those of a place a little way off."""
    turns = [[0.0, 1.0, 0.0], [-1.0, 0.0, 0.0], [-math.tan(latitude), 0.0, 0.0]]
    return np.array(turns) / earth.MEAN_RADIUS


def forget_place(bank: Bank, latitude: float) -> None:
    """Keep all but where the ship and its berth are."""
    bank.shear(ATTITUDE, POSITION, levelling(latitude))
    bank.shear(CENTRE, POSITION, -frames.IDENTITY)
    bank.forget(POSITION, 0.0)
    shift_places(bank, NEARBY)
