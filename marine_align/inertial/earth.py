"""The WGS-84 Earth."""

import math
from typing import Any, NamedTuple

import numpy as np

from marine_align.inertial.frames import Array

RATE = 7.292115e-5
STANDARD_GRAVITY = 9.80665
MEAN_RADIUS = 6.371e6
_SEMI_MAJOR = 6378137.0
_FLATTENING = 1.0 / 298.257223563
_ECCENTRICITY2 = _FLATTENING * (2.0 - _FLATTENING)
_EQUATOR_GRAVITY = 9.7803253359
_SOMIGLIANA = 0.00193185265241
_SPIN_RATIO = 0.00344978650684

# How gravitation changes with displacement east, north and up: the Schuler loop.
GRAVITY_GRADIENT = np.array([-1.0, -1.0, 2.0]) * STANDARD_GRAVITY / MEAN_RADIUS


class Position(NamedTuple):
    latitude: float
    longitude: float
    height: float


def _sine(angle: Any) -> Any:
    """A plain float stays one: arithmetic on numpy's is several times as slow."""
    return math.sin(angle) if isinstance(angle, float) else np.sin(angle)


def radii(latitude: Any) -> tuple[Any, Any]:
    """The radii of curvature of the meridian and of the prime vertical."""
    w2 = 1.0 - _ECCENTRICITY2 * _sine(latitude) ** 2
    prime = _SEMI_MAJOR / w2**0.5
    return prime * (1.0 - _ECCENTRICITY2) / w2, prime


def gravity(latitude: Any, height: Any) -> Any:
    """Normal gravity: Somigliana's formula with the free-air terms."""
    s2 = _sine(latitude) ** 2
    surface = _EQUATOR_GRAVITY * (1.0 + _SOMIGLIANA * s2) / (1.0 - _ECCENTRICITY2 * s2) ** 0.5
    h = height / _SEMI_MAJOR
    return surface * (
        1 - 2 * h * (1 + _FLATTENING + _SPIN_RATIO - 2 * _FLATTENING * s2) + 3 * h * h
    )


def rate(latitude: float) -> Array:
    """The Earth's rate in nav."""
    return np.array([0.0, RATE * math.cos(latitude), RATE * math.sin(latitude)])


def to_ecef(positions: Array) -> Array:
    latitude, longitude, height = positions.T
    prime = radii(latitude)[1]
    across = (prime + height) * np.cos(latitude)
    polar = (prime * (1.0 - _ECCENTRICITY2) + height) * np.sin(latitude)
    return np.array([across * np.cos(longitude), across * np.sin(longitude), polar]).T


def nav_from_ecef(position: Position) -> Array:
    sl, cl = math.sin(position.latitude), math.cos(position.latitude)
    so, co = math.sin(position.longitude), math.cos(position.longitude)
    return np.array([[-so, co, 0.0], [-sl * co, -sl * so, cl], [cl * co, cl * so, sl]])


def offsets(origin: Position, positions: Array) -> Array:
    """Rows of latitude, longitude and height, as metres in the origin's nav frame."""
    ecef = to_ecef(np.concatenate([[origin], positions]))
    return (ecef[1:] - ecef[0]).dot(nav_from_ecef(origin).T)


def way(origin: Position, end: Position) -> Array:
    """Metres east, north and up along the surface, for positions that are not far apart."""
    latitude, height = (origin.latitude + end.latitude) / 2.0, (origin.height + end.height) / 2.0
    meridian, prime = (float(r) + height for r in radii(latitude))
    east = math.remainder(end.longitude - origin.longitude, math.tau) * prime * math.cos(latitude)
    return np.array([east, (end.latitude - origin.latitude) * meridian, end.height - origin.height])


def moved(origin: Position, offset: Array) -> Position:
    """The position at a short offset in the origin's nav frame."""
    east, north, up = offset.tolist()
    meridian, prime = (float(r) + origin.height for r in radii(origin.latitude))
    latitude = (
        origin.latitude + north / meridian - east**2 * math.tan(origin.latitude) / (2 * prime**2)
    )
    longitude = origin.longitude + east / (prime * math.cos(latitude))
    height = origin.height + up + (east**2 + north**2) / (2.0 * prime)
    # The bounds keep a filter that garbage has thrown off on a globe where the formulas hold.
    return Position(max(-1.57, min(1.57, latitude)), longitude, max(-2e4, min(5e4, height)))
