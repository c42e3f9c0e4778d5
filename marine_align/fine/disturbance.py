"""How much the ship moves and the fixes err, measured from the epochs themselves."""

from typing import NamedTuple

import numpy as np

from marine_align import frames
from marine_align.frames import IDENTITY, UP, Array
from marine_align.navigator import Leg

_LONG_LAG = 8


class FixNoise(NamedTuple):
    """Per axis, as multiples of the variance that the receiver reports."""

    white: Array
    walk: Array  # growth per second of the correlated part
    span: float  # seconds that this was measured over


def white_equivalent(series: Array, degree: int) -> Array:
    """Per axis, the variance of white noise that would average down as slowly as this series
    does about its polynomial trend. It serves the filters that take the motion to be white."""
    rest = detrended(series, degree)
    sums = np.concatenate([np.zeros((1, 3)), rest.cumsum(0)])
    spans = [span for span in (1, 3, 10, 30, 100) if span == 1 or 3 * span <= len(rest)]
    return np.max([((sums[span:] - sums[:-span]) ** 2).mean(0) / span for span in spans], axis=0)


def detrended(series: Array, degree: int) -> Array:
    trend = np.linalg.qr(np.vander(np.linspace(-1.0, 1.0, len(series)), degree + 1))[0]
    return series - trend @ (trend.T @ series)


def waves(leg: Leg, span: int) -> Array:
    """The variance per axis of what waves leave in the mean position over `span` epochs.

    Third differences remove tilt and slow surge; a regression removes the IMU's arm.
    """
    if len(leg.epochs) < 4 * span + 8:
        return np.full(3, 0.3**2)
    table = np.concatenate([leg.nav_from_vessel, leg.displacements[:, :, None]], axis=2)
    sums = np.concatenate([np.zeros((1, 3, 4)), table.cumsum(0)])
    table = _third_differences((sums[span:] - sums[:-span]) / span, span)
    table -= table.mean(0)
    squares = _residuals(table, ridge=1e-3) ** 2 / 20.0
    # A sea that has just risen counts at once.
    variances = np.maximum(squares.mean(0), 0.5 * squares[-4 * span :].mean(0))
    variances[:2] = variances[:2].mean()
    return variances


def fix_noise(leg: Leg, antenna_arm: Array) -> FixNoise | None:
    """The fixes' scatter about the inertial track, over short spans and longer ones."""
    fixes = leg.fixes
    if len(fixes.rows) < 3 * _LONG_LAG + 12:
        return None
    misses, levers, velocities = fixes.antenna(antenna_arm)
    times = leg.times[fixes.rows] - fixes.ages
    trend = (times / times[-1])[:, None] ** np.arange(1, 5)
    causes = [
        fixes.nav_from_vessel,  # the antenna arm
        velocities[:, :, None],  # the lag
        # The heading, however far off.
        np.stack([frames.cross(UP, fixes.displacements), fixes.displacements * (1.0 - UP)], axis=2),
        np.stack([frames.cross(UP, levers), levers * (1.0 - UP)], axis=2),
        np.einsum("ij,kn->kijn", IDENTITY, trend).reshape(len(times), 3, -1),
    ]
    table = np.concatenate([*causes, misses[:, :, None]], axis=2)
    table[~fixes.has_height, 2] = 0.0
    variances: list[Array] = []
    jumps = np.zeros(len(times))
    for lag in (1, _LONG_LAG):
        # Each row in units of the noisiest of its four fixes.
        sigmas = np.max(
            [fixes.sigmas[k * lag : len(times) - (3 - k) * lag] for k in range(4)], axis=0
        )
        # Rows that span a jump, as from multipath, say nothing of the noise.
        smooth = jumps[3 * lag :] == jumps[: -3 * lag]
        if smooth.sum() < 8:
            variances.append(variances[0])
            break
        rest = _residuals(
            (_third_differences(table, lag) / sigmas[:, :, None])[smooth], ridge=1e-9, robust=True
        )
        level, up = np.median(rest[:, :2] ** 2), np.median(rest[:, 2] ** 2)
        variances.append(np.array([level, level, up]) / 0.455)  # the median of chi-squared
        if lag == 1:
            jumps[2:-1] = (rest**2 > 40.0 * variances[0] + 1.0).any(1)
            jumps = jumps.cumsum()
    # A third difference holds 20 white variances and 6 times the walk over its lag.
    spacing = float(np.median(np.diff(times)))
    walk = np.maximum(variances[1] - 1.5 * variances[0], 0.0) / (6.0 * (_LONG_LAG - 1) * spacing)
    return FixNoise(variances[0] / 20.0, walk, times[-1] - times[0])


def _third_differences(table: Array, lag: int) -> Array:
    for _ in range(3):
        table = table[lag:] - table[:-lag]
    return table


def _residuals(table: Array, ridge: float, robust: bool = False) -> Array:
    """The last column, less what the others explain. Rows are time by axis."""
    rows = table.reshape(-1, table.shape[2])
    used = rows
    for _ in range(3 if robust else 1):
        normal = used.T @ used
        damping = np.diag(1e-10 * normal.diagonal()[:-1] + ridge**2)
        rest = rows[:, -1] - rows[:, :-1] @ np.linalg.solve(
            normal[:-1, :-1] + damping, normal[:-1, -1]
        )
        used = rows[abs(rest) <= 6.0 * np.median(abs(rest))] if robust else rows
    return rest.reshape(-1, 3)
