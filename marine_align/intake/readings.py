"""Holds an aid's readings until the epoch that they belong to, and keeps them on the IMU's time."""

import bisect
import math
import statistics
from collections import deque
from collections.abc import Callable
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array

_CAPACITY = 400_000
_FAR_AHEAD = 900.0
_STAMP = itemgetter(0)
_LAG, _STEADY = 0.7, 0.3  # seconds: what the filter takes as a lag, and how arrivals may scatter
_STEP_S = 10.0  # within which a step of these stamps counts as that of the IMU's
_VOTES, _LOST = 5, 10
_Run = list[list[float]]


class Timing(NamedTuple):
    offset: float  # of an aid's clock from the IMU's
    lost: bool  # whether none of its readings can be used; else the offset is allowed for


class Readings:
    def __init__(self, usable: Callable[[Array], Array], most: int) -> None:
        """`usable` turns raw rows into clean ones; an epoch gets the `most` that are best spread."""
        self._usable, self._most = usable, most
        # A looping bag sends the same times again, so each rising run is kept apart.
        self._runs: list[_Run] = []
        self._last: float | None = None  # the stamp that was added last
        self._jumps: deque[tuple[float, float]] = deque(maxlen=_CAPACITY)  # from where, by how much
        self._now: float | None = None
        self._ahead = 0.0  # of these stamps, against the intake's time
        self._stepped: tuple[float, float] | None = None  # when the IMU's clock did, and how far
        self._arrivals: deque[tuple[float, float]] = deque(maxlen=_CAPACITY)
        self._leads: deque[float] = deque(maxlen=_VOTES)
        self._voted_at, self._by_motion = 0.0, False
        self._offset = 0.0  # of its clock from the IMU's, as measured and allowed for
        self._misses = 0  # successive readings that no epoch can use
        self._missed_by = 0.0

    @property
    def timing(self) -> Timing:
        lost = self._misses >= _LOST
        return Timing(self._missed_by if lost else self._offset, lost)

    def add(self, rows: Array, arrivals: Array | None = None) -> None:
        """`arrivals` has rows of stamp and arrival time."""
        if arrivals is not None:
            self._arrivals.extend(map(tuple, arrivals.tolist()))
        for row in self._usable(rows).tolist() if len(rows) else ():
            if not math.isfinite(stamp := row[0]):
                continue
            if self._now is not None and not -0.5 < stamp - self._ahead - self._now < _FAR_AHEAD:
                self._misses, self._missed_by = (
                    self._misses + 1,
                    stamp - self._ahead - self._now + self._offset,
                )
            if self._last is not None and not -0.5 < stamp - self._last < 1.5:
                self._jumps.append((self._last, stamp - self._last))
            self._last = stamp
            if not self._runs or not self._runs[-1] or stamp < self._runs[-1][-1][0] - 2.0:
                self._runs = [*(run for run in self._runs[-20:] if run), []]
            run = self._runs[-1]
            bisect.insort(run, row, key=_STAMP)
            if len(run) > _CAPACITY:
                del run[: _CAPACITY // 10]

    def take(self, begin: float, end: float) -> Array | None:
        """With stamps in the intake's time."""
        self._now = end
        self._follow_step(begin)
        # Readings often fall on an epoch's very end; the margin keeps rounding from moving them.
        for run in self._runs:
            first, last = (
                bisect.bisect(run, edge + self._ahead + 1e-4, key=_STAMP) for edge in (begin, end)
            )
            if first < last:
                found = list({row[0]: row for row in run[first:last]}.values())
                del run[first:last]
                rows, self._misses = (
                    np.array(found[:: -math.ceil(len(found) / self._most)][::-1]),
                    0,
                )
                rows[:, 0] -= self._ahead
                return rows
        return None

    def compare(self, arrival: float, lead: float) -> None:
        """The intake's time is steadily `lead` ahead of the arrival times, which have reached
        `arrival`. If these stamps are steadily ahead by something else, that is their offset."""
        while self._arrivals and self._arrivals[0][1] <= arrival:
            stamp, arrived = self._arrivals.popleft()
            if not self._leads or arrived - self._voted_at > 0.5:
                self._voted_at = arrived
                self._leads.append(stamp - arrived - lead)
        if len(self._leads) < 3 or max(self._leads) - min(self._leads) > _STEADY or self._by_motion:
            return
        # Whatever comes a little late is taken to be on time.
        change = statistics.median(self._leads) - self._ahead
        if not -1.0 < change < _LAG and self._stepped is None:
            self._retime(change)

    def retime(self, change: float) -> None:
        """The motion shows the stamps to be this much further ahead. It outranks arrival times."""
        self._by_motion = True
        self._retime(change)

    def imu_stepped(self, time: float, jump: float) -> None:
        self._stepped = time, jump

    def restart(self, shift: float) -> None:
        """The intake's time was `shift` ahead of the IMU's stamps, and is to be those again."""
        self._ahead += shift
        self._now, self._stepped, self._misses = None, None, 0
        self._leads.clear()

    def _retime(self, change: float) -> None:
        self._ahead += change
        self._offset = 0.0 if abs(self._offset + change) < _LAG else self._offset + change

    def _follow_step(self, begin: float) -> None:
        """These stamps may step with the IMU's, or be on a clock of their own."""
        if self._stepped is None:
            return
        (time, jump), ahead = self._stepped, self._ahead
        for before, own in self._jumps:
            near = abs(before - ahead - time) < _STEP_S and abs(own - jump) < min(
                _STEP_S, abs(jump) + 0.5
            )
            if near and before - ahead < begin + 1e-3:
                self._ahead, self._stepped = ahead + jump, None
                return
        if begin > time + _STEP_S:
            self._stepped = None
