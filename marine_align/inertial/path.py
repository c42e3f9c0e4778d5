"""What the IMU measured over some epochs, at any time within them. Vectors are in start."""

from collections.abc import Sequence

import numpy as np

from marine_align.inertial.frames import Array
from marine_align.inertial.strapdown import Epoch

_CUBIC = np.arange(4)
_OTHERS = (_CUBIC + np.arange(1, 4)[:, None]) % 4
_REACH = 0.1  # seconds beyond its ends for which a path still holds


class Path:
    def __init__(self, epochs: Sequence[Epoch]) -> None:
        knots = np.array([epoch.knots for epoch in epochs])
        # Time and the two integrals count from each epoch's start; they go on from the last one's end.
        own = knots[:, :, :7]
        before = np.zeros((len(knots), 1, 7))
        own[:-1, -1:].cumsum(0, out=before[1:])
        coasted = own[:, :, :1] * before[:, :, 1:4]
        before[1:, :, 4:] += coasted[:-1, -1:].cumsum(0)
        own += before
        own[:, :, 4:] += coasted
        table = np.concatenate([knots[0, :1], knots[:, 1:].reshape(-1, knots.shape[2])])
        self.times, self._table = table[:, 0], table[:, 1:]

    def at(self, times: Array) -> tuple[Array, Array, Array, Array]:
        """The single and double integrals of specific force since the beginning, and
        start_from_vessel with its rate of change: by a cubic through the four nearest knots."""
        near = self.times[2:-2].searchsorted(times)[:, None] + _CUBIC
        # Lagrange's weights, for the value and for its rate.
        offsets = self.times.take(near.T) - times
        a, b, c = others = offsets.take(_OTHERS, 0)
        weights = np.array([a * b * c, -a * (b + c) - b * c]) / (others - offsets).prod(0)
        values = weights.transpose(2, 0, 1) @ self._table.take(near, 0)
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
    found, end = [], 0.0
    for number, epoch in enumerate(epochs):
        end += epoch.duration
        if name in epoch.readings:
            for stamp, *values in epoch.readings[name].tolist():
                found.append([number, end - (epoch.stamp - stamp) - lag, *values])
    if not (inside := [row for row in found if -_REACH < row[1] < end + _REACH]):
        return None
    rows = np.array(inside)
    return rows[:, 0].astype(int), rows[:, 1], rows[:, 2:]
