"""Fits a circle to gravity's path in the start frame (Zhao). It needs no latitude."""

import math

import numpy as np

from marine_align.fitting.window import Window
from marine_align.inertial import earth, frames
from marine_align.inertial.frames import Array, cross, unit

_POINTS = 30
_AGREEMENT = math.radians(2.0)  # between the plane's axis and the one that gravity's speed gives


def solve(window: Window) -> Array:
    times, points = _smoothed(window)
    if len(times) < 6:
        return frames.match_pairs(frames.UP, window.earth_rate, points[-1], points[0] - points[-1])
    middle, course, _, _ = _arc(times, points)
    north = cross(middle, unit(course))
    expected = north * math.cos(window.origin.latitude) + middle * math.sin(window.origin.latitude)
    axis, centre, radius = _fit(points)
    axis = axis * np.sign(axis @ north)
    if axis @ expected > math.cos(_AGREEMENT):
        # Eq 27-30: the last point, projected on the circle.
        outward = points[-1] - centre
        up = unit(centre + radius * unit(outward - axis * (axis @ outward)))
        since = window.times[-1] - times[-1]
    else:
        # Minutes are a degree of arc: with any real motion its plane is lost in the noise.
        axis, up, since = expected, middle, window.times[-1] - times.mean()
    up = frames.exp(axis * earth.RATE * since) @ up
    east = unit(cross(axis, up))  # the tangent of Eq 31-33, with its sign
    return np.array([east, cross(up, east), up])


def latitude(window: Window) -> float:
    """Gravity's speed gives the cosine, and the bend of its path the sine with its sign."""
    grid, weights = _latitudes(window)
    return float(grid[np.argmax(weights)])


def hemisphere_doubt(window: Window) -> float:
    """The chance that `latitude` has the wrong sign."""
    grid, weights = _latitudes(window)
    return float(weights[grid * grid[np.argmax(weights)] < 0.0].sum() / weights.sum())


def _latitudes(window: Window) -> tuple[Array, Array]:
    times, points = _smoothed(window)
    grid = np.radians(np.arange(-85.0, 85.0, 0.01))
    if len(times) < 6:
        return grid, np.cos(grid)
    middle, course, bend, sigmas = _arc(times, points)
    sigmas = np.hypot(sigmas, window.context.sensor.gyro_bias * np.array([1.0, earth.RATE]))
    speed = earth.RATE * np.cos(grid)
    misfit = ((np.linalg.norm(course) - speed) / sigmas[0]) ** 2
    misfit += (
        (bend @ cross(middle, unit(course)) - speed * earth.RATE * np.sin(grid)) / sigmas[1]
    ) ** 2
    return grid, np.exp((misfit.min() - misfit) / 2.0)


def _smoothed(window: Window) -> tuple[Array, Array]:
    """Gravity's direction under a tapered moving average, at about 30 times."""
    count = len(window.times)
    taper = np.hanning(max(1, count // 5) + 2)[1:-1]
    series = np.column_stack([window.times - window.durations / 2.0, window.dv])
    means = np.lib.stride_tricks.sliding_window_view(series, len(taper), 0) @ taper / taper.sum()
    means = means[:: -max(1, len(means) // _POINTS)][::-1]
    return means[:, 0], means[:, 1:] / (np.linalg.norm(means[:, 1:], axis=1)[:, None] + 1e-300)


def _arc(times: Array, points: Array) -> tuple[Array, Array, Array, Array]:
    """Gravity's direction at the middle, its two derivatives, and their sigmas."""
    design = (times - times.mean())[:, None] ** np.arange(3) / [1.0, 1.0, 2.0]
    solver = np.linalg.pinv(design)
    middle, course, bend = terms = solver @ points
    # Neighbouring means overlap, so only about one in four is independent.
    noise = math.sqrt(4.0 * np.sum((points - design @ terms) ** 2) / (2.0 * len(times)))
    return unit(middle), course, bend, noise * np.linalg.norm(solver[1:], axis=1)


def _fit(points: Array) -> tuple[Array, Array, float]:
    """Axis, centre and radius: the plane by SVD (Eq 8-13), then the sphere centred on it (Eq 19-26)."""
    mean = points.mean(0)
    basis = np.linalg.svd(points - mean, full_matrices=False)[2]
    # In the plane's own coordinates the constraint of Eq 21 holds by construction.
    local = (points - mean) @ basis.T
    design = np.column_stack([2.0 * local[:, :2], np.ones(len(local))])
    *centre, rest = np.linalg.lstsq(design, (local**2).sum(1), rcond=None)[0]
    return basis[2], mean + centre @ basis[:2], math.sqrt(max(rest + np.dot(centre, centre), 0.0))
