"""What the IMU measured over some epochs, at any time within them. Vectors are in start."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from marine_align.inertial.epoch import DP, DV, SECONDS, VESSEL, Epoch
from marine_align.inertial.frames import Array

_CUBIC = np.arange(4)
_OTHERS = (_CUBIC + np.arange(1, 4)[:, None]) % 4
_FEW_SPANS = 80  # Up to so many, a product is the quicker way to sum a matrix for each.
_REACH = 0.1  # seconds beyond its ends for which a path still holds


class Path:
    def __init__(self, epochs: Sequence[Epoch]) -> None:
        spans = np.concatenate([epoch.spans for epoch in epochs])
        self.times = summed(spans[:, SECONDS])[:, 0]
        integrals = accumulate(spans[:, DV], spans[:, DP], spans[:, SECONDS])
        self.table = np.concatenate(
            [*integrals, vessel_at_knots(epochs[0], spans).reshape(-1, 9)], 1
        )

    def at(self, times: Array) -> tuple[Array, Array, Array, Array]:
        """The single and double integrals of specific force since the beginning, and
        start_from_vessel with its rate of change."""
        near, weights = cubic_weights(self.times, times)
        return unpacked(weights @ self.table.take(near, 0))


def vessel_at_knots(first: Epoch, spans: Array) -> Array:
    """start_from_vessel, for spans that begin with this epoch."""
    return np.concatenate([first.first_start_from_vessel[None], spans[:, VESSEL].reshape(-1, 3, 3)])


def cubic_weights(knots: Array, times: Array) -> tuple[Array, Array]:
    """For each time: the four nearest knots, (n, 4), and Lagrange's weights for the value of the
    cubic through them and for its rate of change, (n, 2, 4)."""
    near = knots[2:-2].searchsorted(times)[:, None] + _CUBIC
    offsets = knots.take(near.T) - times
    a, b, c = others = offsets.take(_OTHERS, 0)
    pair = b * c
    weights = np.array([a * pair, a * (-b - c) - pair]) / np.multiply.reduce(others - offsets)
    return near, weights.transpose(2, 0, 1)


def unpacked(values: Array) -> tuple[Array, Array, Array, Array]:
    """Of (n, 2, 15) values and their rates: two vectors, a matrix and that matrix's rate."""
    turned = values[:, :, 6:].reshape(-1, 2, 3, 3)
    return values[:, 0, :3], values[:, 0, 3:6], turned[:, 0], turned[:, 1]


def summed(increments: Array, origin: int = 0) -> Array:
    """At each of the n + 1 knots around n spans: the sum of the increments since the knot `origin`."""
    shape = len(increments) + 1, *increments.shape[1:]
    if increments.ndim > 2 and len(increments) <= _FEW_SPANS:
        flat = increments.reshape(len(increments), -1)
        return np.asarray(_summing(len(flat), origin).dot(flat).reshape(shape))
    totals = np.zeros(shape)
    np.add.accumulate(increments, out=totals[1:])
    return totals - totals[origin] if origin else totals


@lru_cache(maxsize=32)
def _summing(spans: int, origin: int) -> Array:
    totals = np.tri(spans + 1, spans, -1)
    return np.asarray(totals - totals[origin])


def accumulate(dv: Array, dp: Array, seconds: Array, origin: int = 0) -> tuple[Array, Array]:
    """The single and the double integral since that knot, given those over each span."""
    gained = summed(dv, origin)
    return gained, summed(gained[:-1] * seconds + dp, origin)


def readings_of(
    name: str, epochs: Sequence[Epoch], lag: float = 0.0, earliest: float = 0.0
) -> tuple[Array, Array, Array] | None:
    """One aid's readings: each one's epoch, its time since these epochs began, and its values.
    They hold `lag` seconds before their stamps. Those that then fall before the time `earliest`,
    or after the last epoch, are left out."""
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
    if not (times[0] > earliest - _REACH and times[-1] < end + _REACH):
        inside = (times > earliest - _REACH) & (times < end + _REACH)
        numbers, times, rows = numbers[inside], times[inside], rows[inside]
    return (numbers, times, rows[:, 1:]) if len(times) else None


def by_epoch(numbers: Array) -> tuple[Array, Array, Array]:
    """Of readings in these epochs: each epoch once, its first reading, and how many it has."""
    counts = np.bincount(numbers)
    epochs = counts.nonzero()[0]
    return epochs, numbers.searchsorted(epochs), counts[epochs]
