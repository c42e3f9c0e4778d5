"""Which of an instrument's readings to leave out."""

from collections import deque

import numpy as np

from marine_align.inertial import Array

_GATE = 30.0  # chi-squared of three degrees of freedom
_PATIENCE = 4  # steps without one good fix before the fixes are taken to have moved for good
_LARGEST_SHIFT = 1000.0


class Gate:
    def __init__(self) -> None:
        self.outcomes: deque[bool] = deque(maxlen=120)  # whether each recent reading was used
        self.used_at = -np.inf
        self._refused_steps = 0
        self._miss = 0.0

    def shift(self) -> float:
        """By how much the readings may have stepped aside, if they have been refused for long."""
        if self._refused_steps < _PATIENCE or self._miss > _LARGEST_SHIFT:
            return 0.0
        self._refused_steps = 0
        return self._miss

    def select(self, misses: Array, covariance: Array, time: float) -> Array:
        """A mask of the readings to use: the worst is dropped until each agrees with the others."""
        good = np.ones(len(misses), bool)
        while good.any():
            rows = np.flatnonzero(np.repeat(good, 3))
            information = np.linalg.inv(covariance[rows][:, rows])
            pulls = information @ misses.ravel()[rows]
            scores = (pulls * pulls / information.diagonal()).reshape(-1, 3).sum(1)
            if scores.max() < _GATE and pulls @ misses.ravel()[rows] < _GATE + 2.0 * len(rows):
                self.used_at = time
                break
            good[np.flatnonzero(good)[np.argmax(scores)]] = False
        self.outcomes.extend(good.tolist())
        self._refused_steps = 0 if good.any() else self._refused_steps + 1
        self._miss = float(abs(misses).max())
        return good
