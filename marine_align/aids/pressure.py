"""From a gauge's readings to metres of water, and which unit they are in."""

from typing import Any

import numpy as np

from marine_align.inertial import Array, earth
from marine_align.settings import Settings, units
from marine_align.settings.schema import PRESSURE_UNITS

PASCALS = {name: units.PRESSURE[units.key(name)].factor for name in PRESSURE_UNITS}
ATMOSPHERE = 101_325.0
DEEPEST = 1.3e8  # Pa
# Of sea water, by powers of the pressure; and half the gradient of gravity within it.
# Both are from Fofonoff and Millard, UNESCO Technical Papers in Marine Science 44.
_COMPRESSION = (-1.871e-28, 2.343e-19, -2.3145e-10)
_GRAVITY_PER_PA = 1.092e-10
_STEADIEST = 20.0  # Pa from the least to the greatest of many readings
_PLAIN_M = 0.5  # the least RMS of a climb, about a parabola, that shows the gauge's gain
_ALIKE = 0.97  # the squared correlation with the IMU's climb that the gauge must have
_NEAR = 0.1  # The units differ far more than this share.


def head(pascals: Any, latitude: float, density: float) -> Any:
    """The depth of water that makes this pressure, or these. `density` is that at the surface."""
    within = np.minimum(np.maximum(pascals, 0.0), DEEPEST)
    gravity = earth.gravity(latitude, 0.0) + _GRAVITY_PER_PA * within
    cubic, square, linear = _COMPRESSION
    denser = 1.0 + (linear + (square + cubic * within) * within) * within
    return pascals * denser / (density * gravity)


def in_metres(values: Array, latitude: float, settings: Settings) -> tuple[Array, Array]:
    """The heads and their sigmas, of rows of a value, its sigma and whether it is a pressure."""
    gauge, read, is_pressure = settings.depth, values.T[:2], values[:, 2]
    converted = head(read * PASCALS[gauge.pressure_unit], latitude, gauge.density_kg_per_m3)
    heads, sigmas = np.where(is_pressure, converted, read)
    return heads, sigmas


def unit_in_air(pressures: Array, unit: str) -> str | None:
    """Another unit in which these are the atmosphere's, where in their own they cannot be meant:
    no gauge is so steady, nor any sea so deep."""
    usual = float(np.median(pressures))
    if np.ptp(pressures) * PASCALS[unit] > _STEADIEST and usual * PASCALS[unit] < DEEPEST / 1.5:
        return None
    fitting = (name for name, size in PASCALS.items() if 0.93 < usual * size / ATMOSPHERE < 1.2)
    return next((name for name in fitting if name != unit), None)


def gain(times: Array, heads: Array, heights: Array) -> float | None:
    """The change of head for each metre that the IMU sinks, if a climb has begun or ended. The
    `heights` are dead-reckoned, and so hold an unknown parabola."""
    trend = np.linalg.qr(np.vander((times - times.mean()) / np.ptp(times), 3))[0]
    read, sunk = (one - trend @ (trend.T @ one) for one in (heads, -heights))
    if sunk.std() < _PLAIN_M or not (read @ sunk) ** 2 > _ALIKE * (read @ read) * (sunk @ sunk):
        return None
    return float(read @ sunk / (sunk @ sunk))


def unit_of_gain(found: float, unit: str) -> str | None:
    ratios = {name: found * size / PASCALS[unit] for name, size in PASCALS.items() if name != unit}
    return next((name for name, ratio in ratios.items() if abs(ratio - 1.0) < _NEAR), None)
