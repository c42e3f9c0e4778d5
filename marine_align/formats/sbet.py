"""Applanix's SBET, and the SMRMSG file of its sigmas: little-endian doubles with no header.

SBET    time, latitude, longitude, height, velocity (3), roll, pitch, heading, wander angle,
        acceleration (3), rates (3)
SMRMSG  time, and the sigmas of position and velocity (north, east, down) and of roll, pitch
        and heading in arcminutes

Time is seconds of the week, by GPS time or by UTC, and angles are radians. The velocity is north, west and up once
the wander angle is zero, as ours is. Acceleration and rates are forward, starboard and down.
"""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats import atomic, dates, trajectory
from marine_align.inertial import Array

TIME_SCALES = ("gps", "utc")
_WIDTH = 17
_TO_STARBOARD_DOWN = np.array([1.0, -1.0, -1.0])


def navigation(track: Array) -> Array:
    """An SBET's columns after the time."""
    east, north, up = track["velocity"].T
    heading, pitch, roll = np.radians(track["attitude"]).T
    heading = np.where(heading > np.pi, heading - 2.0 * np.pi, heading)
    return np.column_stack(
        [
            np.radians(track["position"][:, :2]),
            track["position"][:, 2],
            *(north, -east, up, roll, pitch, heading, np.zeros(len(track))),
            track["acceleration"] * _TO_STARBOARD_DOWN,
            track["rates"] * _TO_STARBOARD_DOWN,
        ]
    )


def sigmas(track: Array) -> Array:
    """An SMRMSG's columns after the time."""
    return np.column_stack(
        [
            track["position_sigma"][:, [1, 0, 2]],
            track["velocity_sigma"][:, [1, 0, 2]],
            60.0 * track["attitude_sigma"][:, ::-1],
        ]
    )


def write(
    target: Path,
    columns: Callable[[Array], Array],
    parts: Sequence[tuple[Array, Array]],
    scale: str,
) -> None:
    """`parts` are tracks in order of time, each with the rows to write. Time counts on past the
    end of the first record's week, since the file has no week number to tell the next one by."""
    track, rows = parts[0]
    start = _seconds(track["stamp"][rows[0]], scale) // dates.WEEK_S * dates.WEEK_S
    with atomic.writing(target) as draft, draft.open("wb") as file:
        for track, rows in parts:
            for chunk in trajectory.chunks(track, rows):
                times = _seconds(chunk["stamp"], scale) - start
                file.write(np.column_stack([times, columns(chunk)]).astype("<f8").tobytes())


def _seconds(stamps: Array, scale: str) -> Array:
    """Since GPS time began, on one of the `TIME_SCALES`."""
    return dates.gps_seconds(stamps) if scale == "gps" else stamps - dates.GPS_EPOCH


def is_sbet(path: Path) -> bool:
    """By its first records; text read as doubles is far out of these ranges, or nearly zero."""
    with path.open("rb") as file:
        head = file.read(8 * _WIDTH * 16)
    rows = np.frombuffer(head, "<f8", len(head) // (8 * _WIDTH) * _WIDTH).reshape(-1, _WIDTH)
    with np.errstate(invalid="ignore"):
        within = abs(rows[:, [0, 1, 2, 3, 7, 8, 9, 10]]) < [2e9, 1.6, 6.3, 1e5, 6.3, 1.6, 13, 13]
        return len(rows) > 1 and bool(within.all() and abs(rows[-1, 0] - rows[0, 0]) > 1e-6)


def read(path: Path, now: float, damage: list[str], scale: str = "gps") -> Iterator[Array]:
    """Rows of stamp, heading, pitch, roll, latitude, longitude and height, in degrees, in the week
    of the stamp `now`. If that is no date, the IMU is taken to count the same seconds of the week."""
    count, rest = divmod(path.stat().st_size, 8 * _WIDTH)
    if rest:
        damage.append(f"{path.name} is cut short")
    rows = np.memmap(path, "<f8", "r", shape=(count, _WIDTH))
    times = np.unwrap(rows[:, 0], period=dates.WEEK_S)
    if not np.isfinite(times).all():
        raise MarineAlignError(f"{path} begins as an SBET, but is damaged; export it again")
    if dates.is_dated(now):
        early = _seconds(np.array(now), scale) - (times[0] + times[-1]) / 2.0
        times = times + dates.WEEK_S * np.round(early / dates.WEEK_S)
        times = dates.stamps_of(times) if scale == "gps" else times + dates.GPS_EPOCH
    for picked in np.array_split(np.arange(count), 1 + count // 100_000):
        _, latitude, longitude, height, _, _, _, roll, pitch, heading, wander = rows[picked, :11].T
        angles = np.degrees([heading - wander, pitch, roll, latitude, longitude])
        yield np.column_stack([times[picked], *angles, height])
