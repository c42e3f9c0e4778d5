"""How much the ship moves and an aid errs, measured from the epochs themselves."""

from typing import NamedTuple

import numpy as np

from marine_align.inertial import earth
from marine_align.inertial.frames import IDENTITY, Array

_LONG_LAG = 8  # readings over which the growth of a slow error is measured
_WILD = 5.0  # sigmas beyond which a reading is an outlier
FEWEST_READINGS = 3 * _LONG_LAG + 12


class Noise(NamedTuple):
    """Variances per axis."""

    white: Array
    walk: Array  # growth per second of the correlated part, at least
    most_walk: Array  # and at most
    span: float  # seconds that this was measured over

    def or_longer(self, earlier: "Noise") -> "Noise":
        """Over a short span, chance can look like a slow error. An earlier and longer one holds for as long
        as the scatter is no worse than it was then."""
        alike = (self.white < 2.0 * earlier.white).all()
        return earlier if alike and self.span < 0.8 * earlier.span else self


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


def trend_causes(times: Array, axes: Array = IDENTITY) -> Array:
    """Columns for the slow drift of dead reckoning, along each of `axes`."""
    trend = (times / times[-1])[:, None, None, None] ** np.arange(5)
    return (axes[..., None] * trend).reshape(len(times), 3, -1)


def scatter(table: Array, times: Array, sigmas: Array, level_alike: bool) -> Noise:
    """An aid's noise in units of `sigmas`, over short spans and longer ones. `table` is by
    reading and axis; its last column is the miss, and the others are what may explain it."""
    variances: list[Array] = []
    jumps = np.zeros(len(times))
    for lag in (1, _LONG_LAG):
        # Each row in units of the noisiest of its four readings.
        largest = np.max([sigmas[k * lag : len(times) - (3 - k) * lag] for k in range(4)], axis=0)
        # Rows that span a jump, as from multipath, say nothing of the noise.
        smooth = jumps[3 * lag :] == jumps[: -3 * lag]
        if smooth.sum() < 8:
            variances.append(variances[0])
            break
        rest = residuals(
            (third_differences(table, lag) / largest[:, :, None])[smooth], ridge=1e-9, robust=True
        )
        typical = np.median(rest**2, axis=0)
        if level_alike:
            typical[:2] = np.median(rest[:, :2] ** 2)
        variances.append(typical / 0.455)  # the median of chi-squared
        if lag == 1:
            jumps[2:-1] = (rest**2 > 40.0 * variances[0] + 1.0).any(1)
            jumps = jumps.cumsum()
    # A third difference holds 20 white variances and 6 times the walk over its lag.
    spacing = float(np.median(np.diff(times)))
    short, long, reach = *variances, 6.0 * (_LONG_LAG - 1) * spacing
    least = np.maximum(long - 1.5 * short, 0.0) / reach
    most = np.maximum((1.0 + 10.0 / np.sqrt(len(times))) * long - short, 0.5 * long) / reach
    return Noise(short / 20.0, least, most, times[-1] - times[0])


def walk_by_gyros(gyro_noise: float) -> float:
    """The walk of a level velocity that `scatter` may find where only the gyros' noise has tilted the
    dead reckoning. It is twice the expected one, since so few readings show it only roughly."""
    return 2.0 * (earth.STANDARD_GRAVITY * gyro_noise) ** 2 * _LONG_LAG**3 / (6.0 * (_LONG_LAG - 1))


def outlying(misses: Array, times: Array, sigmas: Array) -> Array:
    """A mask of the readings that lie far off the line through those around them (after Hampel)."""
    if len(times) < 7:
        return np.zeros(len(times), bool)
    near = np.clip(np.arange(len(times)), 3, len(times) - 4)[:, None] + np.arange(-3, 4)
    first, second = np.triu_indices(7, 1)
    spans = np.maximum(times[near[:, second]] - times[near[:, first]], 0.1)[:, :, None]
    slopes = np.median((misses[near[:, second]] - misses[near[:, first]]) / spans, axis=1)
    lines = misses[near] + slopes[:, None] * (times[:, None] - times[near])[:, :, None]
    rest = abs(misses - np.median(lines, axis=1)) / sigmas
    return np.asarray(
        (rest > np.maximum(_WILD, 2.0 * _WILD * np.quantile(rest, 0.6, axis=0))).any(1)
    )


def third_differences(table: Array, lag: int) -> Array:
    for _ in range(3):
        table = table[lag:] - table[:-lag]
    return table


def residuals(table: Array, ridge: float, robust: bool = False) -> Array:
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
