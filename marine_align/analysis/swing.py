"""What a compass swing has shown: the magnetometer's readings before and after its calibration."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from marine_align.aids import irons, magnetometer_axes
from marine_align.aids.magnetic_field import Field
from marine_align.inertial import UP, Array, frames
from marine_align.settings import Settings

_NORTH_KNOWN_DEG = 10.0  # With a larger sigma, the heading says little of a deviation.


class Swing(NamedTuple):
    """A row for each second. Fields are levelled, forward and to port, in microtesla."""

    before: Array
    after: Array
    level_ut: float  # the strength of the Earth's level field
    # Of those seconds in which north was known, all in degrees:
    headings: Array
    deviations_before: Array  # what a compass would read, less the magnetic heading
    deviations_after: Array


def of(
    readings: Array, attitudes: Array, field: Field, settings: Settings, found: Mapping[str, Any]
) -> Swing:
    """`attitudes` are rows of a stamp, the quaternion and the heading's sigma in degrees. `found` holds
    the irons, as values of settings."""
    readings = readings[readings[:, 0].argsort()]
    stamps = attitudes[:, 0]
    raw = np.column_stack([np.interp(stamps, readings[:, 0], axis) for axis in readings[:, 1:].T])
    raw *= magnetometer_axes.microtesla(settings)
    soft = np.reshape(found[irons.SOFT_IRON], (3, 3))
    corrected = np.linalg.solve(soft, (raw - found[irons.HARD_IRON]).T).T

    nav_from_vessel = frames.from_quaternion(attitudes[:, 1:5])
    yaws = frames.to_rpy(nav_from_vessel)[:, 2]
    level_from_vessel = frames.exp(np.outer(-yaws, UP)) @ nav_from_vessel
    level_from_sensor = level_from_vessel @ magnetometer_axes.mount(settings)
    before, after = (frames.apply(level_from_sensor, one)[:, :2] for one in (raw, corrected))

    headings, known = 90.0 - np.degrees(yaws), attitudes[:, 5] < _NORTH_KNOWN_DEG
    magnetic = headings - np.degrees(field.declination)
    deviations = (
        frames.wrap_deg(np.degrees(np.arctan2(one[:, 1], one[:, 0])) - magnetic)[known]
        for one in (before, after)
    )
    return Swing(before, after, field.level, headings[known] % 360.0, *deviations)
