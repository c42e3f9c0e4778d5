"""A stretch of a recording, as readers and the simulator hand it over."""

from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import ArrayLike

from marine_align.errors import MarineAlignError
from marine_align.inertial import Array
from marine_align.settings.from_tf import Transform


def _rows(*columns: int) -> Array:
    return field(default_factory=lambda: np.empty((0, *columns)))


@dataclass
class Block:
    stamps: Array = _rows()
    gyro: Array = _rows(3)
    accel: Array = _rows(3)
    arrivals: Array | None = None
    # By aid, rows of a stamp and the numbers that its class names.
    readings: dict[str, Array] = field(default_factory=dict)
    # By aid, rows of stamp and arrival time.
    heard: dict[str, Array] = field(default_factory=dict)
    joints: dict[str, Array] = field(default_factory=dict)  # rows of stamp and angle
    # Rows of stamp and x, y, z, w: a truth to report against. No estimator is shown it.
    reference: Array = _rows(5)
    nanoseconds: Array | None = None  # the stamps exactly, where they came from messages
    frame_id: str = "imu_link"
    frames: dict[str, str] = field(default_factory=dict)  # by aid, its frame
    transforms: list[Transform] = field(default_factory=list)  # static ones
    timely: bool = True  # whether the arrival times are exact enough to judge the stamps by

    def take_aids(self, later: "Block") -> None:
        """Move a later block's readings into this one."""
        self.frames |= later.frames
        self.transforms += later.transforms
        for ours, theirs in ((self.readings, later.readings), (self.heard, later.heard)):
            for name, rows in theirs.items():
                ours[name] = np.concatenate([ours.get(name, rows[:0]), rows])
            theirs.clear()

    def rows(self, index: Array | slice) -> "Block":
        """With only these IMU samples."""
        names = ("stamps", "gyro", "accel", "arrivals", "nanoseconds")
        return replace(
            self,
            readings=dict(self.readings),
            **{name: value[index] for name in names if (value := getattr(self, name)) is not None},
        )


def table(
    name: str, values: ArrayLike, columns: int, rows: int | None = None, more: int = 0
) -> Array:
    """A user's array as rows of floats, or an error that says what it should be. It may have up
    to `more` further columns."""
    try:
        array = np.asarray(values, float)
    except (TypeError, ValueError) as error:
        raise MarineAlignError(f"{name} must be an array of numbers: {error}") from None
    shape = array.shape
    columns = shape[-1] if shape and columns < shape[-1] <= columns + more else columns
    if array.ndim < 2 and (columns == 1 or array.size in (0, columns)):
        array = array.reshape(-1, columns)
    if array.ndim != 2 or array.shape[1] != columns or rows not in (None, len(array)):
        raise MarineAlignError(
            f"{name} must have the shape ({'n' if rows is None else rows}, {columns}), not {shape}"
        )
    return array


def of_samples(stamps: ArrayLike, gyro: ArrayLike, accel: ArrayLike) -> Block:
    times = table("stamps", stamps, 1)[:, 0]
    return Block(times, table("gyro", gyro, 3, len(times)), table("accel", accel, 3, len(times)))


def sigma_column(name: str, sigmas: ArrayLike | None, count: int) -> Array:
    """From one for each reading or one for all; zero if there is none."""
    sigmas = 0.0 if sigmas is None else sigmas
    return table(name, sigmas, 1, count if np.ndim(sigmas) else 1) * np.ones((count, 1))


def joint_rows(stamps: ArrayLike, angles: ArrayLike) -> Array:
    times = table("stamps", stamps, 1)
    return np.hstack([times, table("angles", angles, 1, len(times))])
