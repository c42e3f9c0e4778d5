"""Finds unusable samples and bridges the holes that they and lost ones leave."""

import numpy as np

from marine_align.inertial import Array

CONTEXT = 8  # samples either side of a hole that shape its bridge
_RANGE = np.repeat([1e6, 1e5], 3)  # beyond any IMU, even one in the wrong unit
_SMALLEST_SPIKE = np.repeat([0.02, 2.0], 3)
_STUCK_RUN = 5
_FINE = 50.0  # steps of its resolution that a channel's noise must span, to never repeat a value


class Screen:
    """Spots NaNs, spikes, and channels that stick or saturate, against the recent noise."""

    def __init__(self) -> None:
        self._spike: Array | None = None
        self._lively = np.zeros(6, bool)  # channels whose noise never repeats a value
        self._resolution = np.full(6, np.inf)
        self._noisy = False  # whether the six together seldom do

    def learn(self, values: Array) -> None:
        values = np.where(abs(values) < _RANGE, values, np.nan)
        bends = abs(np.diff(values, 2, axis=0))
        bends = bends[np.isfinite(bends).all(1)]
        if len(bends) < CONTEXT:
            return
        rank = len(bends) * 9 // 10
        self._spike = _SMALLEST_SPIKE + 10.0 * np.partition(bends, rank, axis=0)[rank]
        if len(bends) >= 50:
            # In a turn even rounded values differ at every sample, but second differences show the grid.
            ordered = np.sort(bends, axis=0)
            gaps = np.diff(ordered, axis=0)
            smallest = np.where(gaps > 1e-13, gaps, np.inf).min(0)
            self._resolution = np.minimum(self._resolution, smallest)
            distinct = (np.diff(np.sort(values, axis=0), axis=0) > 0.0).mean(0) > 0.95
            self._lively |= distinct & (ordered[0] > 1e-13)
            self._lively &= ordered[len(ordered) // 2] > _FINE * self._resolution
        self._noisy = self._noisy or (bends > 1e-9).all(1).mean() > 0.5

    def unusable(self, values: Array) -> Array | None:
        """A mask of the samples not to use, or None when all are good."""
        with np.errstate(invalid="ignore", over="ignore"):
            if self._spike is None:
                self.learn(values)
            spike = _RANGE if self._spike is None else self._spike
            steps = abs(values[1:] - values[:-1])
            stuck = None if steps.all() else self._stuck(steps == 0.0)
            smooth = (steps < spike).all() and (abs(values[0]) < _RANGE).all()
            if smooth and (stuck is None or not stuck.any()):
                return None
            bad = np.asarray(~(abs(values) < _RANGE).all(1))
            good = values[~bad]
            if len(good) >= 7:
                windows = np.lib.stride_tricks.sliding_window_view(
                    np.pad(good, [(3, 3), (0, 0)], "reflect"), 7, 0
                )
                outlying = (abs(good - np.median(windows, axis=2)) > spike).any(1)
                # Several outlying samples near each other are a real blow, and are kept.
                lone = np.convolve(outlying, np.ones(7), "same") <= 2
                bad[np.flatnonzero(~bad)[outlying & lone]] = True
        if stuck is not None:
            bad[1:] |= stuck
        return bad if bad.any() else None

    def _stuck(self, still: Array) -> Array:
        """Which steps repeat a value that this sensor's noise would have changed."""
        frozen = np.asarray(still.all(1))
        stuck = frozen if self._lively.all() else _in_runs(frozen & self._noisy, 2 * _STUCK_RUN)
        for channel in still.T[self._lively]:
            stuck = stuck | _in_runs(channel, _STUCK_RUN)
        return stuck


def _in_runs(mask: Array, length: int) -> Array:
    """Which of the marked places lie in a run of at least this length."""
    if np.count_nonzero(mask) < length:
        return np.zeros(len(mask), bool)
    ones = np.ones(length)
    return np.convolve(np.convolve(mask, ones, "valid") == length, ones) > 0


def gain_from_loss(values: Array, lost: Array, at: int, count: int) -> float:
    """The log-likelihood by which a smooth curve through the samples around `at` fits better
    if `count` are missing before it, beside those already `lost`."""
    index = np.arange(max(0, at - CONTEXT), min(len(values), at + CONTEXT))
    near = values[index]
    if len(index) < 8 or not (abs(near) < _RANGE).all():
        return 0.0
    slots = index - at + lost[index].cumsum() + np.outer([0, count], index >= at)
    design = (slots / slots[1, -1].clip(CONTEXT))[:, :, None] ** np.arange(4)
    across = design.swapaxes(1, 2)
    near = near - near[0]
    residuals = near - design @ np.linalg.solve(across @ design, across @ near)
    # Each channel has a noise of its own.
    without, with_loss = np.log((residuals**2).sum(1) + 1e-20).sum(1)
    return float((without - with_loss) * (len(index) - 4) / 2.0)


def bridge(values: Array, known: Array, period: float) -> Array:
    """Fill the rows that are not `known`, in place. Returns the doubt that each row adds.

    The doubt is measured: the same bridge is laid over known samples nearby, and its error
    there, summed over the hole, is what the hole costs in angle and in velocity.
    """
    doubt = np.zeros((len(values), 2))
    edges = np.flatnonzero(np.diff(np.concatenate([[True], known, [True]])))
    have = np.flatnonzero(known)
    for first, end in edges.reshape(-1, 2):
        split = int(np.searchsorted(have, first))
        near = have[max(0, split - CONTEXT) : split + CONTEXT] - first
        hole = np.arange(end - first)
        degree = min(3 if near[0] < 0 < near[-1] else 1, len(near) - 1)
        span = float(len(hole) + CONTEXT)
        weights = np.vander(hole / span, degree + 1) @ np.linalg.pinv(
            np.vander(near / span, degree + 1)
        )
        values[first:end] = weights @ values[near + first]

        rows = np.concatenate([near, hole])
        trials = (
            np.arange(-rows.min(), len(values) - rows.max(), 1 + len(values) // 100)[:, None] + rows
        )
        trials = trials[known[trials].all(1)]
        if len(trials) >= 5:
            errors = np.concatenate([weights.sum(0), -np.ones(len(hole))]) @ values[trials]
            variance = (errors**2).mean(0)
        else:
            variance = (
                np.diff(values[near + first], axis=0, prepend=values[first, None]).var(0)
                * len(hole) ** 2
            )
        doubt[first] = variance.reshape(2, 3).max(1) * period**2
    return doubt
