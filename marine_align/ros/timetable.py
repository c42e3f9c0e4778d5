"""When the player sends each of the aids' messages, on the IMU's time."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator

import numpy as np

from marine_align.formats import sensors
from marine_align.formats.sensors import AidMessage
from marine_align.intake.samples import Block
from marine_align.settings import Settings

# How long after it is due the nodes may get a message. An epoch is closed a second after its end,
# and needs its readings only then.
SLACK_S = 0.5
FARTHEST_S = 100.0  # what lies further ahead than any look-ahead is left from before a jump back


class Timetable:
    """A message is due by its stamp or its arrival, whichever is earlier. Each topic keeps the
    recording's order, as in a replay, so one that is due takes those before it along."""

    def __init__(self) -> None:
        self._queues: dict[str, deque[tuple[float, AidMessage]]] = defaultdict(deque)
        self._ahead = 0.0  # the IMU's stamps, of its arrival times

    def add(self, block: Block, settings: Settings | None = None) -> None:
        if block.arrivals is not None and block.stamps.any():
            leads = block.stamps - block.arrivals
            if len(leads := leads[np.isfinite(leads)]):
                self._ahead = float(np.median(leads))
        aids = list(sensors.aids_as_heard(block, settings))
        # A block holds the joints one after another.
        aids.sort(key=lambda aid: aid.stamp if aid.sensor == sensors.JOINTS else -math.inf)
        for aid in aids:
            self._queues[aid.sensor].append((self._due(aid), aid))
        for queue in self._queues.values():
            soonest = math.inf
            for _ in range(len(queue)):
                due, aid = queue.pop()
                soonest = min(soonest, due)
                queue.appendleft((soonest, aid))

    def take(self, now: float, lead: float) -> Iterator[tuple[float, AidMessage]]:
        """Those that are due within `lead`, each with when it is."""
        for queue in self._queues.values():
            while queue and not now + lead < queue[0][0] < now + FARTHEST_S:
                yield queue.popleft()

    def _due(self, aid: AidMessage) -> float:
        stamp = aid.stamp if math.isfinite(aid.stamp) else math.inf
        arrival = math.inf if aid.arrival is None else aid.arrival + self._ahead
        # With a clock that is ahead, its epoch may be about to close as it arrives.
        return arrival - SLACK_S if arrival < stamp - SLACK_S else min(stamp, arrival)
