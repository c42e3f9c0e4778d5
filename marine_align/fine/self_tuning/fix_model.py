"""How far the fixes are trusted: their noise, and which of them to leave out."""

from collections import deque

import numpy as np

from marine_align.fine.disturbance import FixNoise
from marine_align.fine.self_tuning.ship_model import FIX_CORRELATION_S
from marine_align.frames import Array

_GATE = 30.0  # chi-squared of three degrees of freedom
_PATIENCE = 4  # steps without one good fix before the fixes are taken to have moved for good
_LARGEST_SHIFT = 1000.0


class FixModel:
    def __init__(self) -> None:
        self.measured: FixNoise | None = None
        self.outcomes: deque[bool] = deque(maxlen=120)  # whether each recent fix was used
        self._sigma: float | None = None
        self._refused_steps = 0
        self._miss = 0.0

    def noise(self, sigmas: Array) -> tuple[Array, Array]:
        """Each fix's white variance, and the correlated error's growth per second.

        What the receiver reports is taken as correlated error unless it is seen to be white,
        and what is seen counts when it is worse than reported.
        """
        white, walk, span = self.measured or (np.full(3, 0.3), np.zeros(3), 0.0)
        white = np.maximum(white, 0.02)
        # A short span cannot show that the error changes slowly.
        correlation = min(max(0.45 * span, 30.0), FIX_CORRELATION_S)
        walk = np.maximum(walk, 2.0 * np.maximum(1.0 - white, 0.5) / correlation)
        return white * sigmas**2 + 1e-3**2, walk * (sigmas**2).mean(0)

    def changed_kind(self, sigmas: Array) -> bool:
        """Whether the receiver has changed its kind of solution, which starts a new error."""
        before, self._sigma = self._sigma, float(sigmas[:, 0].mean())
        return before is None or not 0.4 < self._sigma / before < 2.5

    def shift(self) -> float:
        """By how much the fixes may have stepped aside, if they have been refused for long."""
        if self._refused_steps < _PATIENCE or self._miss > _LARGEST_SHIFT:
            return 0.0
        self._refused_steps = 0
        return self._miss

    def select(self, misses: Array, covariance: Array) -> Array:
        """A mask of the fixes to use: the worst is dropped until each agrees with the others."""
        count = len(misses)
        good = np.ones(count, bool)
        while good.any():
            rows = np.flatnonzero(np.repeat(good, 3))
            information = np.linalg.inv(covariance[rows][:, rows])
            pulls = information @ misses.ravel()[rows]
            scores = (pulls * pulls / information.diagonal()).reshape(-1, 3).sum(1)
            if scores.max() < _GATE and pulls @ misses.ravel()[rows] < _GATE + 2.0 * len(rows):
                break
            good[np.flatnonzero(good)[np.argmax(scores)]] = False
        self.outcomes.extend(good.tolist())
        self._refused_steps = 0 if good.any() else self._refused_steps + 1
        self._miss = float(abs(misses).max())
        return good
