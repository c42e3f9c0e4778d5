"""Widens the sigma of a heading that contradicts its own past.

With no instrument, a ship that gathers way smoothly looks just like a heading error, and no member
of the bank can tell. What shows is an estimate that moves further than its earlier sigma allowed.
"""

import math
from collections import deque
from dataclasses import replace

from marine_align.inertial import Estimate

_EVERY_S, _KEPT = 30.0, 10
_TRUSTED = math.radians(4.0)  # a sigma beyond which an estimate promises nothing
_BROKEN = 5.0  # sigmas
_FADING_S = 1000.0  # about as slowly as the filter sheds such an error
_UNAIDED_S = 30.0


class Hindsight:
    def __init__(self) -> None:
        self._past: deque[Estimate] = deque(maxlen=_KEPT)
        self._least_sigma, self._raised_at = 0.0, 0.0

    def review(self, estimate: Estimate, unaided: float) -> Estimate:
        now = estimate.time
        if estimate.heading_sigma < _TRUSTED and (
            not self._past or now - self._past[-1].time > _EVERY_S - 0.5
        ):
            self._past.append(estimate)
        if unaided < _UNAIDED_S:
            self._least_sigma = 0.0
            return estimate

        least = self._least_sigma * math.exp((self._raised_at - now) / _FADING_S)
        for past in self._past:
            if (moved := estimate.turned_from(past)) > _BROKEN * past.heading_sigma:
                least = max(least, moved / 2.0)
        self._least_sigma, self._raised_at = least, now
        covariance = estimate.covariance.copy()
        covariance[2, 2] = max(covariance[2, 2], least**2)
        return replace(estimate, covariance=covariance)
