"""Matches the whole track of twice-integrated specific force to that of gravity.

The unknown position and velocity at the start are projected out of both sides, so nothing
has to begin at rest. What is left is Wahba's problem. Under way, an instrument's track is
added to gravity's, and what is not known of the instrument is fitted beside the attitude.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from marine_align.aids.instrument import Track
from marine_align.fitting.window import Window
from marine_align.inertial import Array, earth, frames
from marine_align.inertial.path import Path

_ROUNDS = 4


def solve(window: Window) -> Array:
    return fit(window)[0]


def fit(window: Window) -> tuple[Array, Array]:
    """nav_from_start at the window's end, and the variances of its error."""
    if window.tracks:
        return min((_under_way(window, track) for track in window.tracks), key=lambda f: f[1][2])
    times = window.times
    measured, reference = (
        _unlined(times, track) for track in (window.positions, window.gravity_integrals(times)[1])
    )
    attitude = _wahba(reference, measured)
    return window.at_end(attitude), _variances(window, times, measured @ attitude.T - reference)


def _under_way(window: Window, track: Track) -> tuple[Array, Array]:
    times, count = track.times, track.doubts_in_start.shape[2]
    inertial_from_nav = window.inertial_from_nav(times)
    known = frames.apply(inertial_from_nav, track.in_nav)
    force = Path(window.epochs).at(times)[1] + track.arms - track.in_start
    measured = _unlined(times, force)
    in_start = _unlined(times, track.doubts_in_start)
    in_inertial = _unlined(times, inertial_from_nav @ track.doubts_in_nav)
    steps, gravity = np.gradient(times)[:, None], window.gravity_integrals(times)[1]

    def reference(attitude: Array) -> Array:
        """Gravity's track and the vessel's, which the Earth turns and gravity pulls back."""
        sailed = track.in_start @ attitude.T
        pulled = (earth.GRAVITY_GRADIENT * (known + sailed) * steps).cumsum(0)
        bent = ((frames.cross(window.earth_rate, sailed) - pulled) * steps).cumsum(0)
        return _unlined(times, gravity + known + bent)

    attitude = _wahba(reference(np.zeros((3, 3))), measured)
    # Gauss-Newton on the attitude and the doubts, whose own sigma is one.
    prior, doubts = np.eye(3 + count), np.zeros(count)
    misses, covariance = measured @ attitude.T - reference(attitude), prior
    for _ in range(_ROUNDS):
        turned = (measured + in_start @ doubts) @ attitude.T
        columns = np.concatenate([-frames.skew(turned), attitude @ in_start + in_inertial], axis=2)
        design = columns.reshape(-1, 3 + count)
        # Neighbouring misses are alike: about one in five is independent.
        weight = 1.0 / (5.0 * np.mean(misses**2) + 1e-6)
        covariance = np.linalg.inv(weight * design.T @ design + prior)
        change = covariance @ (-weight * design.T @ misses.ravel() - np.append([0.0] * 3, doubts))
        doubts = doubts + change[3:]
        expected = reference(attitude) - in_inertial @ doubts
        attitude = _wahba(expected, measured + in_start @ doubts)
        misses = (measured + in_start @ doubts) @ attitude.T - expected
    return window.at_end(attitude), _variances(window, times, misses) + covariance.diagonal()[:3]


def _wahba(reference: Array, measured: Array) -> Array:
    u, _, vt = np.linalg.svd(reference.T @ measured)
    return np.asarray(u @ np.diag([1.0, 1.0, np.linalg.det(u @ vt)]) @ vt)


def _unlined(times: Array, track: Array) -> Array:
    # Two epochs or fewer leave nothing after the projection; they can at least give level.
    if len(times) <= 2:
        return track
    line, flat = np.linalg.qr(np.vander(times, 2))[0], track.reshape(len(times), -1)
    return np.asarray((flat - line @ (line.T @ flat)).reshape(track.shape))


def _variances(window: Window, times: Array, misses: Array) -> Array:
    """Level is the track's quadratic term and heading its cubic one; the next terms hold
    only the ship's own motion, and so show how much of it those two hold."""
    if len(times) < 10:
        return np.array([0.01, 0.01, math.pi**2 / 3.0])
    latitude, sensor = window.origin.latitude, window.context.sensor
    span = min(window.times[-1], np.ptp(times) + window.durations[0])
    terms = legendre.legfit(2.0 * (times - times[-1]) / span + 1.0, misses[:, :2], 7)
    motion = 1.5 * math.sqrt(np.mean(terms[4:] ** 2))
    turning = earth.RATE * math.cos(latitude)
    heading = motion * 120.0 / (earth.STANDARD_GRAVITY * turning * span**3)
    level = math.hypot(
        motion * 12.0 / (earth.STANDARD_GRAVITY * span**2), heading * turning * span / 2.0
    )
    # No heading explains a cubic term that is too large: that is the gyros' bias.
    drift = max(np.linalg.norm(terms[3]) - 3.0 * motion, 0.0) * 120.0 / span**3
    level = math.hypot(level, (drift / earth.STANDARD_GRAVITY + sensor.gyro_bias) * span / 2.0)
    floors = [sensor.level_floor, sensor.level_floor, sensor.heading_floor(latitude, span)]
    return np.array([level, level, heading]) ** 2 + np.array(floors) ** 2
