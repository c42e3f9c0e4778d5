"""Which of an instrument's readings to leave out."""

import math
from dataclasses import dataclass, replace

import numpy as np

from marine_align.inertial import Array

_GATE = 30.0  # chi-squared of three degrees of freedom
_KEPT_S = 300.0


@dataclass(frozen=True)
class Record:
    """How an instrument's readings have fared. Times are those of their epochs."""

    used: int = 0
    used_at: float = -math.inf
    refused: tuple[float, ...] = ()  # since then
    outliers: tuple[float, ...] = ()  # refused earlier, with good readings after them

    def after(self, times: Array, good: Array) -> "Record":
        fared = list(zip(times.tolist(), good.tolist(), strict=True))
        refused = (*self.refused, *(time for time, taken in fared if not taken))
        if not (used := [time for time, taken in fared if taken]):
            return replace(self, refused=refused[-round(_KEPT_S) :])
        last = used[-1]
        outliers = tuple(t for t in (*self.outliers, *refused) if last - _KEPT_S < t < last)
        return Record(self.used + len(used), last, tuple(t for t in refused if t > last), outliers)


def select(misses: Array, covariance: Array) -> Array:
    """A mask of the readings to use: the worst is dropped until each agrees with the others."""
    good = np.ones(len(misses), bool)
    flat, kept = misses.ravel(), covariance
    while len(flat):
        information = np.linalg.inv(kept)
        pulls = information.dot(flat)
        scores = (pulls * pulls / information.diagonal()).reshape(-1, 3).sum(1)
        if scores.max() < _GATE and pulls.dot(flat) < _GATE + 2.0 * len(flat):
            break
        good[np.flatnonzero(good)[np.argmax(scores)]] = False
        rows = good.repeat(3)
        flat, kept = misses.ravel()[rows], covariance[rows][:, rows]
    return good
