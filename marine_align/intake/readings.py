"""Holds an aid's readings until the epoch that they belong to, and keeps them on the IMU's time."""

import bisect
import math
import statistics
from collections import deque
from collections.abc import Callable, Sequence
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array, Epoch

_CAPACITY = 400_000
_FAR_AHEAD = 900.0
_STAMP = itemgetter(0)
LATEST_S = 32.0  # after its stamp, by which a reading must have arrived
_LAG = 0.7  # s: A smaller offset of an aid's clock is left to the filter, as its lag.
_STEADY = 0.3  # s: Arrival times that scatter by more show no offset.
_STEP_S = 10.0  # within which a step of these stamps counts as that of the IMU's
_MARGIN = 1e-4  # readings often fall on an epoch's very end, and rounding must not move them
_VOTES = 5  # So many readings must agree on an offset, or be garbled in a row.
_LOST = 10  # After so many in a row that no epoch can use, its clock counts as wrong.
_Rows = Callable[[Array], Array]
_Run = list[list[float]]  # each reading, and last its arrival time


class Timing(NamedTuple):
    offset: float  # of an aid's clock from the IMU's
    lost: bool  # whether none of its readings can be used; else the offset is allowed for
    garbled: bool  # whether its last readings cannot be readings at all


class Readings:
    def __init__(self, usable: _Rows, garbled: _Rows, most: int) -> None:
        """`usable` turns raw rows into clean ones, and `garbled` marks those that are neither that
        nor an outage. An epoch gets the `most` that are best spread."""
        self._usable, self._is_garbled, self._most = usable, garbled, most
        self._garbled: deque[float] = deque(maxlen=_CAPACITY)  # their stamps
        self._garbled_in_a_row = 0
        # A looping bag sends the same times again, so each rising run is kept apart.
        self._runs: list[_Run] = []
        self._late: _Run = []  # whose epochs have been cut
        self._interval = math.inf  # the shortest between two readings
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
        return Timing(
            self._missed_by if lost else self._offset, lost, self._garbled_in_a_row >= _VOTES
        )

    def add(self, rows: Array | None, arrivals: Array | None = None) -> None:
        """`arrivals` has rows of stamp and arrival time."""
        arrived = {} if arrivals is None else dict(arrivals.tolist()[::-1])
        self._arrivals.extend(reversed(arrived.items()))
        if rows is None or not len(rows):
            return
        self._garbled.extend(rows[self._is_garbled(rows), 0].tolist())
        for row in self._usable(rows).tolist():
            if not math.isfinite(stamp := row[0]):
                continue
            row.append(arrived.get(stamp, -math.inf))
            lead = math.inf if self._now is None else stamp - self._ahead - self._now
            if self._now is not None and not -LATEST_S < lead < _FAR_AHEAD:
                self._misses, self._missed_by = self._misses + 1, lead + self._offset
            if self._last is not None and not -0.5 < stamp - self._last < 1.5:
                self._jumps.append((self._last, stamp - self._last))
            self._last = stamp
            if -LATEST_S < lead <= _MARGIN and self._stepped is None:
                self._late.append(row)
                continue
            self._hold(row)

    def _hold(self, row: list[float]) -> None:
        """Until its epoch is cut."""
        run = self._runs[-1] if self._runs else []
        if run and (gap := row[0] - run[-1][0]) > 0.0:  # in order, as nearly all are
            if gap < self._interval:
                self._interval = gap
            run.append(row)
        else:
            if self._begins_run(run, row):
                run = []
                self._runs = [*(other for other in self._runs[-20:] if other), run]
            bisect.insort(run, row, key=_STAMP)
        if len(run) > _CAPACITY:
            del run[: _CAPACITY // 10]

    def take(self, begin: float, end: float, arrival: float) -> Array | None:
        """Those of this span that have come by `arrival`, with stamps in the intake's time."""
        self._now = end
        if (
            self._last is None and self._stepped is None and not self._garbled
        ):  # it has never spoken
            return None
        self._follow_step(begin)
        while self._garbled and not self._garbled[0] > end + self._ahead:
            self._garbled.popleft()
            self._garbled_in_a_row += 1
        for run in self._runs:
            first = bisect.bisect(run, begin + self._ahead + _MARGIN, key=_STAMP)
            last = bisect.bisect(run, end + self._ahead + _MARGIN, first, key=_STAMP)
            if first < last:
                found, self._misses, self._garbled_in_a_row = run[first:last], 0, 0
                del run[first:last]
                # A recording holds them all, but each has to wait as it did then.
                if late := [row for row in found if arrival < row[-1] < arrival + LATEST_S]:
                    self._late += late
                    found = [row for row in found if not arrival < row[-1] < arrival + LATEST_S]
                return self._in_intake_time(_spread(found, self._most)) if found else None
        return None

    def take_late(self, arrival: float) -> Array | None:
        """Those of earlier spans that have come since."""
        if not self._late:
            return None
        found = [row for row in self._late if not arrival < row[-1] < arrival + LATEST_S]
        self._late = [row for row in self._late if arrival < row[-1] < arrival + LATEST_S]
        if found:
            self._misses = self._garbled_in_a_row = 0
        return self._in_intake_time(found) if found else None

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
        # No reading arrives before it is taken, but one that is stamped rightly may come late.
        change = statistics.median(self._leads) - self._ahead
        if not -LATEST_S < change < _LAG and self._stepped is None:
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

    def _begins_run(self, run: _Run, row: list[float]) -> bool:
        """A stamp that goes back is that of a delayed reading, if there is a place free for it."""
        if not run or (back := run[-1][0] - row[0]) > LATEST_S:
            return True
        at = bisect.bisect(run, row[0], key=_STAMP)
        apart = [abs(other[0] - row[0]) for other in run[max(at - 1, 0) : at + 1]]
        if (
            back > 2.0
            and at
            and sum(apart) < 1.5 * self._interval < math.inf
            and run[at - 1][:2] != row[:2]
        ):
            return True
        self._interval = min(self._interval, *(gap or math.inf for gap in apart))
        return False

    def _in_intake_time(self, found: _Run) -> Array:
        rows = np.array(found)[:, :-1]
        if self._ahead:
            rows[:, 0] -= self._ahead
        return rows

    def _retime(self, change: float) -> None:
        self._ahead += change
        self._offset = 0.0 if abs(self._offset + change) < _LAG else self._offset + change

    def _follow_step(self, begin: float) -> None:
        """These stamps may step with the IMU's, or be on a clock of their own."""
        if self._stepped is None:
            return
        (time, jump), ahead = self._stepped, self._ahead
        interval = self._interval if self._interval < math.inf else 0.0
        for before, own in self._jumps:
            near = abs(before - ahead - time) < _STEP_S + interval
            alike = abs(own - interval - jump) < min(_STEP_S, abs(jump) / 2.0 + 1.0)
            if near and alike and before - ahead < begin + 1e-3:
                self._ahead, self._stepped = ahead + jump, None
                return
        if begin > time + _STEP_S + interval:
            self._stepped = None


def _spread(rows: _Run, most: int) -> _Run:
    """Of rows in order: the last for each stamp, and no more than the `most` that are best spread."""
    rows = [*{row[0]: row for row in rows}.values()]
    return rows[:: -math.ceil(len(rows) / most)][::-1]


def thinned(rows: Array, most: int) -> Array:
    """In order, each stamp once, and no more than the `most` that are best spread."""
    return np.array(_spread(sorted(rows.tolist(), key=_STAMP), most))


def put_in(epochs: Sequence[Epoch], name: str, rows: Array, most: int) -> list[Epoch]:
    """Add late readings to the epochs that they belong to. Returns those which have changed."""
    changed = []
    for epoch in reversed(epochs):
        ages = epoch.stamp + _MARGIN - rows[:, 0]
        if (ages < 0.0).all():
            break
        if (own := (ages >= 0.0) & (ages < epoch.duration)).any():
            known = epoch.readings.get(name, rows[:0])
            epoch.readings[name] = thinned(np.concatenate([known, rows[own]]), most)
            if epoch.readings[name].tobytes() != known.tobytes():
                changed.append(epoch)
    return changed[::-1]
