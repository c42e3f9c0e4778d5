"""Which of an instrument's readings to leave out."""

import math
import statistics
from typing import NamedTuple

import numpy as np

from marine_align.aids.aid import STEP
from marine_align.inertial import Array

_GATE = 30.0  # chi-squared of three degrees of freedom
_KEPT_S, _LONG = 600.0, 10  # seconds; readings


class Record(NamedTuple):
    """How an instrument's readings have fared. Stamps are those of their epochs."""

    trusted_s: float = 0.0  # for how long they have been used
    used_at: float = -math.inf
    refused: tuple[float, ...] = ()  # since then
    outliers: tuple[float, ...] = ()  # refused earlier, with good readings after them
    latest: tuple[float, ...] = ()  # used or not
    lapse: tuple[float, ...] = ()  # the last long run of refusals that has ended
    strain: float = 0.0  # of those lately used, as `select` gives it

    @property
    def interval(self) -> float:
        steps = [b - a for a, b in zip(self.latest, self.latest[1:], strict=False)]
        return statistics.median_low(steps) if steps else 1.0

    def after(self, stamps: list[float], good: list[bool]) -> "Record":
        fared, latest = list(zip(stamps, good, strict=True)), (*self.latest, *stamps)[-6:]
        refused = (*self.refused, *(stamp for stamp, taken in fared if not taken))
        if not (used := [stamp for stamp, taken in fared if taken]):
            return self._replace(refused=refused[-round(_KEPT_S) :], latest=latest)
        last, trusted = used[-1], self.trusted_s + len(used) * self.interval
        # In time the filter's doubt grows to fit any lie, so a long run is no set of outliers.
        lapse = self.refused if len(self.refused) > _LONG else ()
        earlier = (*self.outliers, *refused[len(lapse) :])
        outliers = tuple(stamp for stamp in earlier if last - _KEPT_S < stamp < last)
        refused = tuple(stamp for stamp in refused if stamp > last)
        return Record(trusted, last, refused, outliers, latest, lapse or self.lapse)

    def run(self, now: float) -> tuple[float, ...]:
        """Refusals that are still to be explained."""
        if len(self.refused) * self.interval >= 3.0 and now - self.refused[-1] < STEP:
            return self.refused
        return self.lapse if self.lapse and now - self.lapse[-1] < _LONG * STEP else ()


def select(misses: Array, joint: Array, rows: Array) -> tuple[Array, float]:
    """A mask of the readings in these rows to use, and their chi-squared beyond its mean, in
    sigmas. The worst is dropped until each agrees with the others."""
    good = np.ones(len(rows), bool)
    while len(flat := rows[good].ravel()):
        information = np.linalg.inv(joint.take(flat, 0).take(flat, 1))
        pulls = information.dot(misses[flat])
        scores, square = (pulls**2 / information.diagonal()).reshape(-1, 3), pulls.dot(misses[flat])
        if scores.sum(1).max() < _GATE and square < _GATE + 2.0 * len(flat):
            return good, float(square - len(flat)) / math.sqrt(2.0 * len(flat))
        good[np.flatnonzero(good)[scores.sum(1).argmax()]] = False
    return good, 0.0
