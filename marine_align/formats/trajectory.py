"""The vessel at many moments, as records in a file: what the exports and a comparison start from."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from marine_align.inertial import Array, earth, frames
from marine_align.navigation.motion import Motion

RECORD = np.dtype(
    [
        ("stamp", float),
        ("aligned", bool),
        ("attitude", float, 3),  # heading, pitch and roll in degrees
        ("position", float, 3),  # latitude and longitude in degrees, and height
        ("heave", float),
        ("velocity", float, 3),  # east, north and up
        ("rates", float, 3),  # against the Earth, vessel axes
        ("acceleration", float, 3),  # the IMU's, without gravity, vessel axes
        ("attitude_sigma", float, 3),
        ("position_sigma", float, 3),  # east, north and up
        ("velocity_sigma", float, 3),
    ]
)
_CHUNK = 1 << 16
_GAP = 2.5  # times the usual step between records
_SHORTEST_GAP_S = 0.1

Gap = tuple[float, float]  # the stamps on either side


def rates(motion: Motion) -> Array:
    """Against the Earth, in the vessel's axes."""
    return motion.rates - earth.rate(motion.latitude) @ motion.nav_from_vessel


def records(stamps: Array, motion: Motion, aligned: bool) -> Array:
    """What is not known is NaN."""
    found = np.full(len(stamps), np.nan, RECORD)
    found["stamp"], found["aligned"], found["rates"] = stamps, aligned, rates(motion)
    found["attitude"] = frames.to_bridge_deg(motion.nav_from_vessel)
    found["attitude_sigma"] = np.degrees(np.sqrt(motion.covariance.diagonal()[::-1]))
    if (place := motion.place) is not None:
        found["position"] = place.positions * [np.degrees(1.0), np.degrees(1.0), 1.0]
        found["heave"], found["velocity"] = place.heave, place.velocities
        found["position_sigma"] = np.sqrt(place.position_covariance.diagonal())
        found["velocity_sigma"] = np.sqrt(place.velocity_covariance.diagonal())
        gravity = earth.gravity(motion.latitude, np.nan_to_num(place.positions[:, 2:]))
        found["acceleration"] = motion.forces - gravity * motion.nav_from_vessel[:, 2]
    return found


def read(path: Path) -> Array:
    return np.memmap(path, RECORD, "r") if path.stat().st_size else np.empty(0, RECORD)


def thinned(stamps: Array, rate: float) -> Array:
    """The rows that begin each tick of this rate; zero is all."""
    if not rate:
        return np.arange(len(stamps))
    return np.flatnonzero(np.diff(np.floor(stamps * rate + 1e-3), prepend=-np.inf))


def gaps(stamps: Array) -> list[Gap]:
    steps = np.diff(stamps)
    if not len(steps):
        return []
    after = np.flatnonzero(steps > max(_GAP * float(np.median(steps)), _SHORTEST_GAP_S))
    return list(zip(stamps[after].tolist(), stamps[after + 1].tolist(), strict=True))


def chunks(track: Array, rows: Array) -> Iterator[Array]:
    """So that a day's records need not fit in memory."""
    for first in range(0, len(rows), _CHUNK):
        yield track[rows[first : first + _CHUNK]]
