"""When the bank runs again over the past, and from how many first headings.

The filter is linear about a reference, so an early pass that began far off has to be repeated.
"""

import enum
import math

_DOUBLINGS = (30, 60, 120, 240)  # epoch counts
_RESUMED = (10, 20, 40)  # for a filter that begins from a known attitude
_NOISE_ONLY = (20, 40)  # for a MEMS IMU, which repeats only to use the noise that it has measured
LAST_REPLAY = 480  # one more, if the latitude has to be found or the heading comes slowly
_SLOW = math.radians(1.0)  # a heading sigma at which one more is needed
VAGUE = math.radians(10.0)  # a heading sigma beyond which the heading may be reversed
_DOUBTFUL = 15.0  # chi-squared of the Earth's rate at which a reversed heading is suspected
# Work is counted in the computing time of one long step.
PROMPT_WORK = 2.0  # This much is done as an epoch comes, before its answer goes out.
WORK = 30.0  # This much more may be done until the next epoch,
HURRIED_WORK = 100.0  # or this much while the sigmas are beyond the limits.
STUDY_SPAN = 240  # epochs over which the waves and the instruments' noise are measured


class Replay(enum.Enum):
    REFINE = "from the estimate"
    VET = "from the estimate, and from other headings if least squares doubts it"
    SEARCH = "from three headings"


class Schedule:
    def __init__(self, latitude_known: bool, resumes: bool, sees_north: bool) -> None:
        """If the filter `resumes` from a known attitude, only its level has to settle. A sensor that
        cannot see north need not seek it either, and repeats only to use what it has learnt of the noise."""
        self._counts: tuple[int, ...] = _DOUBLINGS if latitude_known else (*_DOUBLINGS, LAST_REPLAY)
        self._counts = _RESUMED if resumes else self._counts if sees_north else _NOISE_ONLY
        self._resumes = resumes or not sees_north
        # Whether a search would be needless: north is known or unseen, or the last replay was a search.
        self._searched = self._resumes

    def after_start(self, surprise: float) -> Replay | None:
        self._searched = surprise > _DOUBTFUL or self._resumes
        return Replay.SEARCH if self._searched and not self._resumes else None

    def due(self, count: int, heading_sigma: float, surprise: float) -> Replay | None:
        if not self._searched and surprise > _DOUBTFUL and count < LAST_REPLAY:
            self._searched = True
            return Replay.SEARCH
        if not self._counts or count < self._counts[0]:
            return None
        self._searched = self._resumes
        return (
            Replay.REFINE if self._resumes or (heading_sigma < VAGUE and count > 60) else Replay.VET
        )

    def note(self, count: int, heading_sigma: float) -> None:
        """A replay has caught up, and has done for those that fell due meanwhile."""
        self._counts = tuple(due for due in self._counts if due > count)
        if not (self._counts or self._resumes) and heading_sigma > _SLOW and count < LAST_REPLAY:
            self._counts = (min(count + _DOUBLINGS[-2], LAST_REPLAY),)


def studies(count: int) -> tuple[bool, bool]:
    """Whether to measure the waves now, and the instruments, whose noise changes more slowly."""
    if count < 2 * LAST_REPLAY:
        return count % 30 == 0, count < STUDY_SPAN or count % (STUDY_SPAN // 2) == 0
    return count % 60 == 0, count % STUDY_SPAN == 0
