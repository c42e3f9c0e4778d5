"""Tells an instrument that has frozen from one that rounds its readings."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from marine_align.inertial import Array, Epoch

_REPEATS, _LIVELY = 5, 8
_ROCKING = 1e-3  # rad/s


class Repeats:
    def __init__(self, name: str) -> None:
        self.changes = 0  # how many of its readings were new
        self._name, self._repeats = name, 0
        self._recent: deque[tuple[float, bytes, Array]] = deque(maxlen=4 * _LIVELY)

    def frozen_since(self, epochs: Sequence[Epoch], suspected: bool = False) -> float | None:
        """After these next epochs: since when it repeats itself exactly, if its noise never did
        before, or if it has done so from the start on a vessel that moves."""
        recent = self._recent
        for epoch in epochs:
            if self._name in epoch.readings:
                values = epoch.readings[self._name][-1, 1:4]
                same = bool(recent) and values.tobytes() == recent[-1][1]
                if not same:
                    if self._repeats:
                        recent.clear()
                    recent.append((epoch.time, values.tobytes(), values))
                self._repeats = (self._repeats + 1) * same
                self.changes += not same
        if self.changes == 1 and self._repeats >= 2 * _REPEATS:
            rocks = max(abs(epoch.vessel_rate).max() for epoch in epochs) > _ROCKING
            return recent[-1][0] if rocks or suspected else None
        if self._repeats < _REPEATS or len(recent) < _LIVELY:
            return None
        # Rounded values also repeat, but then their steps take few sizes.
        steps = np.diff([values[0] for *_, values in recent])
        sizes = np.unique(np.round(steps / abs(steps).max(initial=1e-300), 4))
        return recent[-1][0] + 1.0 if len(sizes) > 0.8 * len(steps) else None
