"""Holds the heading to its own past.

With no instrument, a ship that gathers way smoothly looks just like a heading error, and no member
of the bank can tell. What shows is an estimate that moves further than its earlier sigma allowed.
"""

import math
from dataclasses import replace

from marine_align.inertial import Estimate
from marine_align.inertial.layout import HEADING

_EVERY_S = 30.0  # between two estimates that are kept
_KEPT = 10  # So many cover five minutes.
_TRUSTED = math.radians(4.0)  # a sigma beyond which an estimate promises nothing
_STRAYED = 2.5  # A heading that moves by so many of an earlier sigma starts a search for a fault.
_BROKEN = 5.0  # By so many, it shows that the sigma was wrong.
_FADING_S = 1000.0  # about as slowly as the filter sheds such an error


class Consistency:
    def __init__(self) -> None:
        self.strayed_s: float | None = None  # over how long the heading has moved too far
        self._past: list[Estimate] = []
        self._least_sigma, self._raised_at = 0.0, 0.0

    def forget(self, since: float) -> None:
        self._past = [past for past in self._past if past.time < since]

    def review(self, estimate: Estimate, unaided: bool) -> Estimate:
        """The estimate, with a wider sigma if no instrument bears its move out."""
        now = estimate.time
        due = not self._past or now - self._past[-1].time > _EVERY_S - 0.5
        if not (due or unaided or self.strayed_s):  # an aid's own innovations show a fault sooner
            self._least_sigma = 0.0
            return estimate
        moves = [(estimate.turned_from(past), past) for past in self._past]
        ages = (now - past.time for moved, past in moves if moved > _STRAYED * past.heading_sigma)
        self.strayed_s = next(ages, None)
        if estimate.heading_sigma < _TRUSTED and due:
            self._past = [*self._past, estimate][-_KEPT:]
        least = self._least_sigma * math.exp((self._raised_at - now) / _FADING_S)
        # Such a move is taken to be two of the true sigma.
        broken = (moved / 2.0 for moved, past in moves if moved > _BROKEN * past.heading_sigma)
        self._least_sigma = max([least, *broken]) if unaided else 0.0
        self._raised_at = now
        return self.widened(estimate)

    def widened(self, estimate: Estimate) -> Estimate:
        """With no smaller a sigma than the last review has asked for."""
        if self._least_sigma < estimate.heading_sigma:
            return estimate
        covariance = estimate.covariance.copy()
        covariance[HEADING, HEADING] = self._least_sigma**2
        return replace(estimate, covariance=covariance)
