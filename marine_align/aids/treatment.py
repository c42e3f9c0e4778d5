"""Which readings a filter is to leave out, or to trust less. Every pass over them obeys this."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from marine_align.inertial import Epoch
from marine_align.settings import Settings

_RIVAL_S = 120.0


class Treatment(NamedTuple):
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


def standing(settings: Settings) -> tuple[Treatment, ...]:
    """What the settings ask for."""
    return (Treatment("heading", -math.inf),) * (settings.heading.use == "check")


def screened(epochs: Sequence[Epoch], treatments: Sequence[Treatment]) -> Sequence[Epoch]:
    """Without the readings that are set aside."""
    aside = [one for one in treatments if one.widening == math.inf and one.end >= epochs[0].stamp]
    if not aside:
        return epochs

    def without(epoch: Epoch) -> Epoch:
        left = {one.name for one in aside if one.begin <= epoch.stamp <= one.end}
        kept = {name: rows for name, rows in epoch.readings.items() if name not in left}
        return replace(epoch, readings=kept) if len(kept) < len(epoch.readings) else epoch

    return [without(epoch) for epoch in epochs]


def widening(name: str, stamp: float, treatments: Sequence[Treatment]) -> float:
    return math.prod(
        t.widening for t in treatments if t.widening < math.inf and t.covers(name, stamp)
    )


def rival(stamp: float, treatments: Sequence[Treatment]) -> float:
    """The distance to another place at which the vessel may as well be."""
    return max((t.rival_m for t in treatments if t.begin < stamp < t.end + _RIVAL_S), default=0.0)


def first_change(before: Sequence[Treatment], after: Sequence[Treatment]) -> float:
    """The stamp from which the two differ."""
    changed = set(before).symmetric_difference(after)
    # One that has only been given an end is the same until then.
    twins = Counter((one.name, one.begin, one.widening) for one in changed)
    stamps = (t.end if twins[t.name, t.begin, t.widening] > 1 else t.begin for t in changed)
    return min(stamps, default=math.inf)
