"""Finds channels that repeat a value which their noise would have changed."""

import numpy as np

from marine_align.inertial import Array
from marine_align.intake.spikes import runs

_RUN = 5  # repeats that a lively channel never makes by chance, at any rate
_FEWEST = 50  # samples that show whether a channel is lively
_DIGITS = 1e-4  # of the noise; a smaller step is the last digit of a log, not the sensor's grid
_FINE = 50.0  # steps of its resolution that a channel's noise must span, to never repeat a value


class Repeats:
    """Knows which channels may repeat honestly, because their values are rounded."""

    def __init__(self) -> None:
        self.lively = np.zeros(6, bool)  # channels whose noise never repeats a value
        self._resolution = np.full(6, np.inf)
        self._noisy = False  # whether the six together seldom do

    def learn(self, values: Array) -> None:
        """From finite samples, as the driver rounded them."""
        bends = abs(np.diff(values, 2, axis=0))
        if len(bends) >= _FEWEST:
            # In a turn even rounded values differ at every sample, but second differences show the grid.
            ordered = np.sort(bends, axis=0)
            gaps = ordered[1:] - ordered[:-1]
            typical = ordered[len(ordered) // 2]
            smallest = np.where(gaps > _DIGITS * typical + 1e-13, gaps, np.inf).min(0)
            self._resolution = np.minimum(self._resolution, smallest)
            if not self.lively.all():
                distinct = (np.diff(np.sort(values, axis=0), axis=0) > 0.0).mean(0) > 0.95
                self.lively |= distinct & (ordered[0] > 1e-13)
            self.lively &= typical > _FINE * self._resolution
        self._noisy = self._noisy or (bends > 1e-9).all(1).mean() > 0.5

    def stuck(self, still: Array) -> Array | None:
        """Which of the steps between samples are stuck; None if none is. `still` marks, by step and
        channel, where a value repeats."""
        stuck = np.asarray(still.all(1))
        if np.count_nonzero(stuck) and not self.lively.all():
            stuck = _in_runs(stuck & self._noisy, 2 * _RUN)
        if np.count_nonzero(still & self.lively) >= _RUN:
            for channel in still.T[self.lively]:
                stuck |= _in_runs(channel, _RUN)
        return stuck if np.count_nonzero(stuck) else None


def _in_runs(mask: Array, length: int) -> Array:
    """Which of the marked places lie in a run of at least this length."""
    found = np.zeros(len(mask), bool)
    if np.count_nonzero(mask) >= length:
        for first, end in runs(mask):
            found[first:end] = end - first >= length
    return found
