"""Integrates across a few seconds with no samples, and says how wrong that may be."""

import numpy as np

from marine_align.inertial import earth, frames, strapdown
from marine_align.inertial.epoch import PARTS, Epoch
from marine_align.inertial.frames import IDENTITY, Array

_FEWEST = 8  # samples either side that shape the bridge
_TRIALS = 100
_LIVELIEST = 100.0
# What a manoeuvre that begins and ends within a gap of one second could hide: rad and m/s.
_HIDDEN = np.repeat([np.radians(0.015), 0.01], 3)


def bridged(
    before: Array, unused: int, after: Array, period: float, seconds: float, nav_from_imu: Array
) -> tuple[Epoch, Array]:
    """One epoch of the last `unused` samples `before` the gap and of a curve across it, and the
    9 by 9 covariance that the curve leaves on attitude, velocity and position in nav.

    Samples are rows of rate and specific force. `nav_from_imu` holds as that epoch begins.
    The doubt is measured: the same curve is laid over the known samples.
    """
    count = max(round(seconds / period), 1)
    widest = min(max(count // 2, _FEWEST), len(after), len(before))
    shapes = ((_FEWEST, 1), (widest, 1), (max(widest // 3, _FEWEST), 3), (widest, 3), (widest, 5))
    curves, spreads = map(
        np.array, zip(*(_curve(before, after, count, *shape) for shape in shapes), strict=True)
    )
    # Vibration favours a stiff curve, and a smooth sea a supple one.
    best = spreads.argmin(0)
    spread = period**2 * spreads[best, range(6)]
    # The seconds around it may be livelier than that minute, as when a turn begins.
    around = np.concatenate([before[-len(after) :], after]) - np.median(before, 0)
    liveliness = (around**2).mean(0) / (before.var(0) + 1e-30)
    spread *= liveliness.reshape(2, 3).max(1).clip(1.0, _LIVELIEST).repeat(3)
    # A gap is seldom a whole number of periods.
    made_up = curves[best, :, range(6)].T * (seconds / count / period)
    values = np.concatenate([before[len(before) - unused :], made_up])
    values = values.repeat(PARTS, 0) if len(values) < PARTS else values
    samples = strapdown.Samples(
        values, np.zeros(values.shape), (unused + count) * period / len(values), 0.0
    )
    integrator = strapdown.Strapdown(
        lambda stamps: (np.tile(IDENTITY, (len(stamps), 1, 1)), np.zeros((len(stamps), 3)))
    )
    (epoch,) = integrator.advance([integrator.raw_epoch(samples, {})])

    change = abs(after[:_FEWEST].mean(0) - before[-_FEWEST:].mean(0))
    usual = (
        4.0 * np.median(abs(before[count:] - before[:-count]), 0) if len(before) > count else 0.0
    )
    # A change beyond the usual may have come at any moment of the gap.
    sudden = np.maximum(change - usual, 0.0) * seconds
    variances = (spread + sudden**2 / 12.0 + (_HIDDEN * seconds**3) ** 2).reshape(2, 3)
    turn = nav_from_imu @ epoch.start_from_imu
    tilt = -frames.skew(earth.STANDARD_GRAVITY * frames.UP)
    angle, speed = ((turn * own) @ turn.T for own in variances)
    speed = speed + tilt @ angle @ tilt.T * seconds**2 / 3.0
    doubt = np.zeros((9, 9))
    doubt[:3, :3], doubt[3:6, 3:6], doubt[6:, 6:] = angle, speed, speed * seconds**2
    return epoch, doubt


def _curve(before: Array, after: Array, count: int, side: int, degree: int) -> tuple[Array, Array]:
    """A polynomial's `count` samples, fitted to `side` at either end, and by channel the mean
    square by which the sum of such samples misses that of the known ones."""
    side = min(side, len(after), len(before))
    near, hole = np.r_[-side:0, count : count + side], np.arange(count)
    powers = [np.vander(rows / (count + side) - 0.5, degree + 1) for rows in (hole, near)]
    weights, last = powers[0] @ np.linalg.pinv(powers[1]), len(before) - count - side
    firsts = np.arange(side, last, max((last - side) // _TRIALS, 1))[:, None]
    misses = weights.sum(0) @ before[firsts + near] - before[firsts + hole].sum(1)
    # Real motion has heavy tails, so the large misses count for more.
    spread = np.sqrt((misses**4).mean(0)) if len(firsts) >= _FEWEST else before.var(0) * count**2
    return weights @ np.concatenate([before[-side:], after[:side]]), spread
