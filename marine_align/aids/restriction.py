"""Which readings a filter is to leave out, or to trust less. Every pass over them obeys this."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from marine_align.inertial import Epoch

# The position's sigma covers a rival place until so long after the fixes have left it.
_RIVAL_S = 120.0


class Restriction(NamedTuple):
    """Of one aid's readings, in the epochs whose stamps lie from `begin` to `end`."""

    name: str
    begin: float
    end: float = math.inf
    widening: float = math.inf  # of their noise's sigma; with no bound they are set aside
    # After `end`: whether they may have a new offset, and for how long the old may yet be right.
    offset: bool = False
    doubted_s: float = 0.0
    # How far off they lay, if their place is as likely as the one that is kept.
    rival_m: float = 0.0

    def covers(self, name: str, stamp: float) -> bool:
        return name == self.name and self.begin <= stamp <= self.end


def screened(epochs: Sequence[Epoch], restrictions: Sequence[Restriction]) -> Sequence[Epoch]:
    """Without the readings that are set aside."""
    aside = [one for one in restrictions if one.widening == math.inf and one.end >= epochs[0].stamp]
    if not aside:
        return epochs

    def without(epoch: Epoch) -> Epoch:
        left = {one.name for one in aside if one.begin <= epoch.stamp <= one.end}
        kept = {name: rows for name, rows in epoch.readings.items() if name not in left}
        return replace(epoch, readings=kept) if len(kept) < len(epoch.readings) else epoch

    return [without(epoch) for epoch in epochs]


def widening(name: str, stamp: float, restrictions: Sequence[Restriction]) -> float:
    return math.prod(
        t.widening for t in restrictions if t.widening < math.inf and t.covers(name, stamp)
    )


def rival(stamp: float, restrictions: Sequence[Restriction]) -> float:
    """The distance to another place at which the vessel may as well be."""
    return max((t.rival_m for t in restrictions if t.begin < stamp < t.end + _RIVAL_S), default=0.0)


def first_change(before: Sequence[Restriction], after: Sequence[Restriction]) -> float:
    """The stamp from which the two differ."""
    changed = set(before).symmetric_difference(after)
    # One that has only been given an end is the same until then.
    twins = Counter((one.name, one.begin, one.widening) for one in changed)
    stamps = (t.end if twins[t.name, t.begin, t.widening] > 1 else t.begin for t in changed)
    return min(stamps, default=math.inf)
