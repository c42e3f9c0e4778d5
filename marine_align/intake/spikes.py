"""Repairs spikes, each in its own channel, and tells them from the blows that a hull really takes.

A spike is one or two samples that leave a smooth curve. So is a short slam at a low sample rate.
What no hull can do is repaired. Of the rest the likelier is taken, and the variance covers the other.
"""

import math
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array

# In rad and m/s. Below this lie the few counts that a coarse sensor gives at once, which are real.
_SMALLEST = np.repeat([1e-4, 0.01], 3)
_PERIODS = (0.005, 0.02)  # between which that is divided by the true period
_LARGEST = np.repeat([2.0, 150.0], 3)  # rad/s and m/s², more than any blow to a hull
_NOISE_LIMIT = 5.0  # median second differences, which is eight sigma of white noise
_WIDTH = 7  # samples in a running median, which ignores three spikes among them
_LONGEST = 2  # samples; a longer excursion is motion
_ISOLATION = 3.0  # times the roughness of its neighbours, by which a spike stands out
_BLOW_S = 0.013  # the shortest blow, of 40 ms, falls to 1/e this long after its peak
_RATE_PER_FORCE = 0.03  # rad/s that a blow can give a hull for each m/s²
_ONSET = 10.0  # rad/s², the most with which a turn begins


class Spikes(NamedTuple):
    """Both are by sample and channel."""

    removed: Array  # what was taken off each value
    variance: Array  # of the sum of the values


class _Excursion(NamedTuple):
    """Samples of one channel that leave the curve through their neighbours."""

    rows: slice
    channel: int
    excess: list[float]  # of each, over that curve
    roughness: float  # the largest second difference among those neighbours

    @property
    def size(self) -> float:
        return max(map(abs, self.excess))


def limits(values: Array, period: float, frequent: bool) -> Array:
    """By channel, how far noise and smooth motion may take a sample from its neighbours."""
    bends = abs(np.diff(values, 2, axis=0))
    middle = len(bends) // 2
    smallest = _SMALLEST / min(max(period, _PERIODS[0]), _PERIODS[1])
    if frequent:  # a missed spike is then the greater danger
        smallest /= 4.0
    return np.asarray(smallest + _NOISE_LIMIT * np.partition(bends, middle, axis=0)[middle])


def count_small(removed: Array) -> int:
    """How many of the repaired values were small enough to have passed for a blow."""
    return int(np.count_nonzero((removed != 0.0) & (abs(removed) < _LARGEST)))


def repair(values: Array, limit: Array, period: float, frequent: bool) -> Spikes:
    """Repair `values` in place. `frequent` says that small spikes have been common of late."""
    before, variance = values.copy(), np.zeros(values.shape)
    if len(values) <= _WIDTH:
        return Spikes(variance.copy(), variance)
    residuals = _residuals(values, limit)
    if (wild := abs(residuals) > _LARGEST + limit).any():
        for one in _excursions(values, wild, _WIDTH):
            _remove(values, variance, one)
        residuals = _residuals(values, limit)
    outlying = abs(residuals) > limit
    doubtful = []
    for one in _excursions(values, outlying, _LONGEST):
        if one.size < max(_ISOLATION * one.roughness, limit[one.channel]):
            continue
        if _too_sharp(one, period, len(values)):
            _remove(values, variance, one)
        else:
            doubtful.append(one)
    # All are judged before any is changed, as each may be another's evidence.
    verdicts = [_judge(one, values, limit, period, frequent) for one in doubtful]
    for one, (is_spike, is_sure) in zip(doubtful, verdicts, strict=True):
        if is_spike:
            _remove(values, variance, one)
        if not is_sure:
            sizes = np.abs(one.excess)
            variance[one.rows, one.channel] += sizes * sizes.sum()
    if frequent:
        # A spike may hide in a blow. It is then about what a cubic through its neighbours misses.
        misses = np.diff(values, 4, axis=0) / 6.0
        variance[2:-2] += misses**2 * (outlying & (variance == 0.0))[2:-2]
    return Spikes(before - values, variance)


def runs(mask: Array) -> list[list[int]]:
    """The first index and the end of each run of marked places."""
    padded = np.concatenate([[False], mask, [False]])
    edges: list[list[int]] = np.flatnonzero(padded[1:] != padded[:-1]).reshape(-1, 2).tolist()
    return edges


def _residuals(values: Array, limit: Array) -> Array:
    """What a running median leaves. The slope is taken out first, as it would hide a small spike."""
    steps = values[1:] - values[:-1]
    rough = np.flatnonzero((abs(steps[1:] - steps[:-1]) >= limit).any(0))
    residuals = np.zeros(values.shape)
    if len(rough):
        level = values[:, rough]
        level[1:] -= _running_median(steps[:, rough]).cumsum(0)
        residuals[:, rough] = level - _running_median(level)
    return residuals


def _running_median(values: Array) -> Array:
    half, count = _WIDTH // 2, len(values)
    firsts = np.minimum(np.maximum(np.arange(-half, count - half), 0), count - _WIDTH)
    return np.sort(values.T[:, firsts[:, None] + np.arange(_WIDTH)])[:, :, half].T


def _excursions(values: Array, marked: Array, longest: int) -> list[_Excursion]:
    """The runs of marked samples, up to the `longest`."""
    found = []
    for channel in np.flatnonzero(marked.any(0)).tolist():
        short = [(first, end) for first, end in runs(marked[:, channel]) if end - first <= longest]
        suspect = {row for first, end in short for row in range(first, end)}
        series = values[:, channel].tolist()
        for first, end in short:
            before = [k for k in range(max(first - _WIDTH, 0), first) if k not in suspect]
            after = [k for k in range(end, min(end + _WIDTH, len(series))) if k not in suspect]
            near = before[-3:] + after[:3]
            if len(near) < 3:
                continue
            # A cubic serves between samples, but beyond them only a line is safe.
            knots = before[-2:] + after[:2]
            excess = [series[k] - _interpolated(series, knots, k) for k in range(first, end)]
            roughness = max(_bend(series, *near[k : k + 3]) for k in range(len(near) - 2))
            found.append(_Excursion(slice(first, end), channel, excess, roughness))
    return found


def _interpolated(series: list[float], knots: list[int], at: int) -> float:
    """Lagrange's polynomial through the samples at the `knots`."""
    return sum(series[k] * math.prod((at - j) / (k - j) for j in knots if j != k) for k in knots)


def _bend(series: list[float], a: int, b: int, c: int) -> float:
    """The change of slope at the middle one of three samples."""
    return abs((series[c] - series[b]) / (c - b) - (series[b] - series[a]) / (b - a))


def _remove(values: Array, variance: Array, one: _Excursion) -> None:
    values[one.rows, one.channel] -= one.excess
    # A curve's error grows with the length of the hole, and more so where it has only one side.
    count = len(one.excess)
    error = one.roughness * count
    if one.rows.start > 0 and one.rows.stop < len(values):
        error /= 2.0
    variance[one.rows, one.channel] += count * error**2


def _too_sharp(one: _Excursion, period: float, count: int) -> bool:
    """Whether even the shortest blow would have shown in the neighbouring samples."""
    if one.rows.stop == count:
        return False
    shoulder = one.size * math.exp(-((len(one.excess) * period / _BLOW_S) ** 2))
    return shoulder > 2.0 * one.roughness + 0.01 * one.size


def _judge(
    one: _Excursion, values: Array, limit: Array, period: float, frequent: bool
) -> tuple[bool, bool]:
    """Whether it is more likely a spike than a blow, and whether that is sure."""
    first, end = one.rows.start, one.rows.stop
    around = np.sort(values[max(first - _WIDTH, 0) : end + _WIDTH, 3:], 0)
    usual = around[len(around) // 2]
    jolts = values[max(first - 1, 0) : end + 1, 3:] - usual
    jolt = float((abs(jolts) * (abs(jolts) > limit[3:] / 2.0)).max())
    if one.channel < 3:
        # Nothing turns a hull and stops it again without a force. The newest may not stop.
        possible = _RATE_PER_FORCE * jolt
        if end == len(values):
            possible += _ONSET * period * (end - first)
        if one.size > possible:
            return True, True
    # The sea strikes a hull from below, and pitches it too.
    upwards = float((jolts @ usual).max()) / max(math.hypot(*usual), 1e-9)
    if jolt == 0.0 or upwards <= jolt / 2.0:
        return True, frequent
    rates = values[max(first - 2, 0) : end + 2, :3]
    if (abs(np.diff(rates, 2, axis=0)) > limit[:3]).any():
        return False, not frequent
    return frequent, False
