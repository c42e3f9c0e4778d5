"""Holds an aid's readings until the epoch that they belong to."""

import bisect
import math
from collections.abc import Callable
from operator import itemgetter

import numpy as np

from marine_align.inertial import Array

_CAPACITY = 400_000
_FAR_AHEAD = 900.0
_STAMP = itemgetter(0)


class Readings:
    def __init__(self, usable: Callable[[Array], Array], most: int) -> None:
        """`usable` turns raw rows into clean ones; an epoch gets the `most` that are best spread."""
        self._usable, self._most = usable, most
        # A looping bag sends the same times again, so each rising run is kept apart.
        self._runs: list[list[list[float]]] = []
        self._now: float | None = None
        self.misses = 0  # successive readings that no epoch can use
        self.offset = 0.0  # of the last such reading from the IMU's time

    def add(self, rows: Array) -> None:
        for row in self._usable(rows).tolist() if len(rows) else ():
            if not math.isfinite(stamp := row[0]):
                continue
            if self._now is not None and not self._now - 0.5 < stamp < self._now + _FAR_AHEAD:
                self.misses, self.offset = self.misses + 1, stamp - self._now
            if not self._runs or not self._runs[-1] or stamp < self._runs[-1][-1][0] - 2.0:
                self._runs = [*(run for run in self._runs[-20:] if run), []]
            run = self._runs[-1]
            bisect.insort(run, row, key=_STAMP)
            if len(run) > _CAPACITY:
                del run[: _CAPACITY // 10]

    def take(self, begin: float, end: float) -> Array | None:
        self._now = end
        # Readings often fall on an epoch's very end; the margin keeps rounding from moving them.
        for run in self._runs:
            first, last = (bisect.bisect(run, edge + 1e-4, key=_STAMP) for edge in (begin, end))
            if first < last:
                rows = list({row[0]: row for row in run[first:last]}.values())
                del run[first:last]
                self.misses = 0
                return np.array(rows[:: -math.ceil(len(rows) / self._most)][::-1])
        return None

    def restart(self) -> None:
        self._now, self.misses = None, 0
