"""What is taken from an autopilot's log, in our own axes and units, but still on its clock."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array

Columns = Mapping[str, Array]  # one kind of message from one sensor, by field
LEFT_UP = np.array([1.0, -1.0, -1.0])  # takes forward-right-down to forward-left-up
THREE_DIMENSIONS = 3  # In both autopilots, a lower type of fix has no height or no position.
SUBMERGED_PA = 112e3  # No air has this pressure, so a barometer that reads more is a depth gauge.


class Streams(NamedTuple):
    autopilot: str
    # By `imu` or an aid's name, and then by instance: rows that begin with the seconds since start-up.
    # The IMU's go on with its rates and accelerations, and an aid's as in `Block.readings`, in SI units.
    sensors: dict[str, dict[int, Array]]
    receiver_times: dict[int, Array]  # by receiver: rows of those seconds, and UTC by its own clock
    attitude: Array  # rows of those seconds, and the autopilot's heading, pitch and roll in degrees
    sampling: str  # as `imu.sampling`
    rate_advice: str  # how to have it log the IMU faster
    gauges: tuple[int, ...]  # the barometers that are known to be in the water, whatever they read
    above_sea: Collection[int]  # the receivers that logged heights above sea level alone
    damage: list[str]


def stacked(columns: Columns, *names: str) -> Array:
    return np.column_stack([columns[name] for name in names]).astype(float, copy=False)


def optional(columns: Columns, name: str, otherwise: float) -> Array:
    """A field that only some versions log."""
    return columns.get(name, np.full(len(next(iter(columns.values()))), otherwise))


def depth_rows(times: Array, pascals: Array) -> Array:
    return np.column_stack([times, np.full(len(times), np.nan), pascals, np.zeros(len(times))])
