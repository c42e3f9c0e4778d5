"""Bridges the holes that lost and unusable samples leave."""

import numpy as np

from marine_align.inertial import Array

CONTEXT = 8  # samples either side of a hole that shape its bridge


def gain_from_loss(values: Array, lost: Array, at: int, count: int) -> float:
    """The log-likelihood by which a smooth curve through the samples around `at` fits better
    if `count` are missing before it, beside those already `lost`."""
    index = np.arange(max(0, at - CONTEXT), min(len(values), at + CONTEXT))
    near = values[index]
    if len(index) < 8 or not np.isfinite(near).all():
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
    """Fill the rows that are not `known`, in place. Returns the variance that each value adds
    to the integral of its channel.

    It is measured: the same bridge is laid over known samples nearby, and its error
    there, summed over the hole, is what the hole costs in angle and in velocity.
    """
    doubt = np.zeros(values.shape)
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
        doubt[first] = variance * period**2
    return doubt
