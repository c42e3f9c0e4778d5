"""What the IMU measured over some epochs, at any time within them. Vectors are in start."""

from collections.abc import Sequence

import numpy as np

from marine_align.inertial.frames import Array
from marine_align.inertial.strapdown import Epoch

_CUBIC = np.arange(4)
_REACH = 0.1  # seconds beyond its ends for which a path still holds


class Path:
    def __init__(self, epochs: Sequence[Epoch]) -> None:
        knots = np.array([epoch.knots for epoch in epochs])
        durations, dv, dp = knots[:, -1, 0], knots[:, -1, 1:4], knots[:, -1, 4:7]
        gained, travelled = accumulate(dv, dp, durations)
        before = (gained - dv)[:, None]
        knots[:, :, 4:7] += (travelled - dp)[:, None] - before * (
            durations[:, None, None] - knots[:, :, :1]
        )
        knots[:, :, 1:4] += before
        knots[:, :, 0] += (durations.cumsum() - durations)[:, None]
        table = np.concatenate([knots[0, :1], knots[:, 1:].reshape(-1, knots.shape[2])])
        self.times, self._table = table[:, 0], table[:, 1:]

    def at(self, times: Array) -> tuple[Array, Array, Array, Array]:
        """The single and double integrals of specific force since the beginning, and
        start_from_vessel with its rate of change: by a cubic through the four nearest knots."""
        first = np.minimum(np.maximum(self.times.searchsorted(times) - 2, 0), len(self.times) - 4)
        near = first[:, None] + _CUBIC
        weights = np.linalg.inv((self.times[near] - times[:, None])[:, :, None] ** _CUBIC)[:, :2]
        values = weights @ self._table[near]
        turned = values[:, :, 6:].reshape(-1, 2, 3, 3)
        return values[:, 0, :3], values[:, 0, 3:6], turned[:, 0], turned[:, 1]


def accumulate(dv: Array, dp: Array, durations: Array) -> tuple[Array, Array]:
    """Single and double integrals from the start, given those over each epoch."""
    gained = dv.cumsum(0)
    return gained, ((gained - dv) * durations.reshape(-1, *[1] * (dv.ndim - 1)) + dp).cumsum(0)


def readings_of(
    name: str, epochs: Sequence[Epoch], lag: float = 0.0
) -> tuple[Array, Array, Array] | None:
    """One aid's readings: each one's epoch, its time since these epochs began, and its values.
    They hold `lag` seconds before their stamps; those that then fall outside are left out."""
    index = [k for k, epoch in enumerate(epochs) if name in epoch.readings]
    if not index:
        return None
    found = [epochs[k].readings[name] for k in index]
    rows, numbers = np.concatenate(found), np.array(index).repeat([len(part) for part in found])
    stamps, durations = np.array([(epoch.stamp, epoch.duration) for epoch in epochs]).T
    ends = durations.cumsum()
    times = ends[numbers] - (stamps[numbers] - rows[:, 0]) - lag
    inside = (times > -_REACH) & (times < ends[-1] + _REACH)
    return (numbers[inside], times[inside], rows[inside, 1:]) if inside.any() else None
