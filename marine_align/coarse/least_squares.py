"""Matches the whole track of twice-integrated specific force to that of gravity.

The unknown position and velocity at the start are projected out of both sides, so nothing
has to begin at rest. What is left is Wahba's problem.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from marine_align import earth, frames
from marine_align.coarse.window import Window
from marine_align.frames import Array


def solve(window: Window) -> Array:
    _, measured, reference = _tracks(window)
    u, _, vt = np.linalg.svd(reference.T @ measured)
    return window.at_end(u @ np.diag([1.0, 1.0, np.linalg.det(u @ vt)]) @ vt)


def variances(window: Window, nav_from_start: Array) -> Array:
    """Of the attitude error. Level is the track's quadratic term and heading its cubic one;
    the next terms hold only the ship's own motion, and so show how much of it those two hold."""
    times, measured, reference = _tracks(window)
    span, latitude, sensor = window.times[-1], window.origin.latitude, window.context.sensor
    if len(times) < 10:
        return np.array([0.01, 0.01, math.pi**2 / 3.0])
    inertial_from_start = window.inertial_from_nav(span) @ nav_from_start
    residuals = (measured @ inertial_from_start.T - reference)[:, :2]
    terms = legendre.legfit(2.0 * times / span - 1.0, residuals, 7)
    motion = 1.5 * math.sqrt(np.mean(terms[4:] ** 2))
    turning = earth.RATE * math.cos(latitude)
    heading = motion * 120.0 / (earth.STANDARD_GRAVITY * turning * span**3)
    level = math.hypot(
        motion * 12.0 / (earth.STANDARD_GRAVITY * span**2), heading * turning * span / 2.0
    )
    floors = [sensor.level_floor, sensor.level_floor, sensor.heading_floor(latitude, span)]
    return np.array([level, level, heading]) ** 2 + np.array(floors) ** 2


def _tracks(window: Window) -> tuple[Array, Array, Array]:
    times, measured, reference = _under_way(window) or (
        window.times,
        window.positions,
        window.gravity_integrals(window.times)[1],
    )
    # Two epochs or fewer leave nothing after the projection; they can at least give level.
    if len(times) > 2:
        line = np.linalg.qr(np.vander(times, 2))[0]
        measured, reference = (track - line @ (line.T @ track) for track in (measured, reference))
    return times, measured, reference


def shows_way(window: Window) -> bool:
    return _under_way(window) is not None


def _under_way(window: Window) -> tuple[Array, Array, Array] | None:
    """The antenna's track, if the fixes show more motion than their own error."""
    seen = [(row, epoch.sighting) for row, epoch in enumerate(window.epochs) if epoch.sighting]
    if len(seen) < max(5, len(window.epochs) // 10):
        return None
    rows, sightings = [row for row, _ in seen], [sighting for _, sighting in seen]
    fixes = np.array([sighting.fix for sighting in sightings])
    fixes[:, 3] = np.nan_to_num(fixes[:, 3], nan=window.origin.height)
    track = earth.offsets(window.origin, fixes[:, 1:4])
    early, late = (np.median(half[:, :2], axis=0) for half in np.array_split(track, 2))
    # Multipath moves the fixes too, but in a few jumps, which leave the median step alone.
    steady = np.median(np.diff(track[:, :2], axis=0), axis=0) * len(track)
    if (
        min(np.linalg.norm(late - early), np.linalg.norm(steady))
        < 5.0 * np.median(fixes[:, 4]) + 2.0
    ):
        return None
    ages = np.array([sighting.age for sighting in sightings])
    times = window.times[rows] - ages
    measured = window.positions[rows] - window.velocities[rows] * ages[:, None]
    measured += [s.moment + s.start_from_vessel @ window.context.antenna_arm for s in sightings]
    track = frames.apply(window.inertial_from_nav(times), track)
    steps = np.diff(times, prepend=0.0)[:, None]
    pulled = ((earth.GRAVITY_GRADIENT * track * steps).cumsum(0) * steps).cumsum(0)
    return times, measured, window.gravity_integrals(times)[1] + track - pulled
