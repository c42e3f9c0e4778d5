"""Holds fixes until the epoch that they belong to."""

import bisect
import math

from marine_align.frames import Array
from marine_align.strapdown import Fix

UNKNOWN_SIGMA = (3.0, 6.0)  # horizontal and vertical, for a receiver that reports none
_SIGMA_RANGE = (0.003, 200.0)
_CAPACITY = 100_000
_FAR_AHEAD = 900.0


class Fixes:
    def __init__(self) -> None:
        # A looping bag sends the same times again, so each rising run is kept apart.
        self._runs: list[list[Fix]] = []
        self._now: float | None = None
        self.misses = 0  # successive fixes that no epoch can use
        self.offset = 0.0  # of the last such fix from the IMU's time

    def add(self, rows: Array) -> None:
        """As in `Block.fixes`; a sigma that is not above zero is unknown."""
        for stamp, latitude, longitude, height, *pair in rows.tolist():
            # Receivers without a fix send NaN, or zeros.
            usable = abs(latitude) < 89.9 and abs(longitude) <= 360.0 and (latitude or longitude)
            if not usable or not math.isfinite(stamp) or pair[0] > _SIGMA_RANGE[1]:
                continue
            if self._now is not None and not self._now - 0.5 < stamp < self._now + _FAR_AHEAD:
                self.misses, self.offset = self.misses + 1, stamp - self._now
            level, up = (
                min(max(sigma, _SIGMA_RANGE[0]), _SIGMA_RANGE[1]) if sigma > 0.0 else default
                for sigma, default in zip(pair, UNKNOWN_SIGMA, strict=True)
            )
            height = height if abs(height) < 2e4 else math.nan
            fix = Fix(stamp, math.radians(latitude), math.radians(longitude), height, level, up)
            if not self._runs or not self._runs[-1] or stamp < self._runs[-1][-1].stamp - 2.0:
                self._runs = [*(run for run in self._runs[-20:] if run), []]
            run = self._runs[-1]
            bisect.insort(run, fix, key=_stamp)
            if len(run) > _CAPACITY:
                del run[: _CAPACITY // 10]

    def take(self, begin: float, end: float) -> Fix | None:
        """The last fix in this span. Faster fixes would add little: their errors are correlated."""
        self._now = end
        # Fixes often fall on an epoch's very end; the margin keeps rounding from moving them.
        for run in self._runs:
            first, last = (bisect.bisect(run, edge + 1e-4, key=_stamp) for edge in (begin, end))
            if first < last:
                fix = run[last - 1]
                del run[first:last]
                self.misses = 0
                return fix
        return None

    def restart(self) -> None:
        self._now, self.misses = None, 0


def _stamp(fix: Fix) -> float:
    return fix.stamp
