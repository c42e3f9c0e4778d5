"""Calls a node's periodic jobs. An rclpy timer costs more at each call than most of them do."""

import math
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

_LONGEST_SLEEP_S = 0.25  # so that a new job or a signal is soon noticed
_SHORTEST_SLEEP_S = 0.0005  # so that other threads get a turn


@dataclass
class Job:
    period: float
    call: Callable[[], None]
    due: float


class Scheduler:
    """On the wall clock, so that it goes on while simulated time stands still.

    A job falls due at whole multiples of its period, so jobs whose periods divide one another share
    a wake-up. They then run in the order in which they were added.
    """

    def __init__(self) -> None:
        self.lock = threading.RLock()  # held by a job, and by each of the executor's callbacks
        self._jobs: list[Job] = []

    def every(self, period: float, call: Callable[[], None]) -> Job:
        self._jobs.append(Job(period, call, _next_multiple(period, time.monotonic())))
        return self._jobs[-1]

    def cancel(self, job: Job | None = None) -> None:
        """That job, or all."""
        self._jobs = [other for other in self._jobs if job is not None and other is not job]

    def run_next(self) -> None:
        """Sleep until a job is due, and call it."""
        soonest = min((job.due for job in self._jobs), default=float("inf"))
        time.sleep(min(max(soonest - time.monotonic(), _SHORTEST_SLEEP_S), _LONGEST_SLEEP_S))
        with self.lock:
            # The time is read once, so that a slow job cannot part those that belong together.
            now = time.monotonic()
            for job in self._jobs:
                if job.due <= now and any(job is one for one in self._jobs):
                    job.due = _next_multiple(job.period, now)
                    job.call()


def _next_multiple(period: float, now: float) -> float:
    return (math.floor(now / period) + 1) * period
