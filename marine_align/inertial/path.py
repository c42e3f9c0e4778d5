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
        self.times, self.table = table[:, 0], table[:, 1:]

    def at(self, times: Array) -> tuple[Array, Array, Array, Array]:
        """The single and double integrals of specific force since the beginning, and
        start_from_vessel with its rate of change."""
        return interpolated(self.times, self.table, times)


def interpolated(knots: Array, table: Array, times: Array) -> tuple[Array, Array, Array, Array]:
    """The two vectors and the matrix that `table` has for each knot, and that matrix's rate of
    change: by a cubic through the four nearest knots."""
    near = knots[2:-2].searchsorted(times)[:, None] + _CUBIC
    # Lagrange's weights, for the value and for its rate.
    offsets = knots.take(near.T) - times
    a, b, c = others = offsets.take(_OTHERS, 0)
    pair = b * c
    weights = np.array([a * pair, a * (-b - c) - pair]) / np.multiply.reduce(others - offsets)
    values = weights.transpose(2, 0, 1) @ table.take(near, 0)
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
    found, owners, end = [], [], 0.0
    for number, epoch in enumerate(epochs):
        end += epoch.duration
        if (rows := epoch.readings.get(name)) is not None:
            found.append(rows)
            owners += [number, epoch.stamp, end - lag] * len(rows)
    if not owners:
        return None
    rows, own = np.concatenate(found), np.array(owners)
    numbers, times = own[::3].astype(int), own[2::3] - (own[1::3] - rows[:, 0])
    if not (times[0] > -_REACH and times[-1] < end + _REACH):
        inside = (times > -_REACH) & (times < end + _REACH)
        numbers, times, rows = numbers[inside], times[inside], rows[inside]
    return (numbers, times, rows[:, 1:]) if len(times) else None


def by_epoch(numbers: Array) -> tuple[Array, Array, Array]:
    """Of readings in these epochs: each epoch once, its first reading, and how many it has."""
    counts = np.bincount(numbers)
    epochs = counts.nonzero()[0]
    return epochs, numbers.searchsorted(epochs), counts[epochs]
