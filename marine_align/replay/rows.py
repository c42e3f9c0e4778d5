"""Answers as rows of numbers, and those as CSV."""

import csv
import math
import shutil
from collections.abc import Iterable
from pathlib import Path
from typing import TextIO

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.formats import atomic, dates, trajectory
from marine_align.inertial import Array
from marine_align.navigation.motion import Motion
from marine_align.result import Result, measures

STATES = ("waiting", "coarse", "fine", "aligned", "fault")
_ANGLES = (
    "heading",
    "pitch",
    "roll",
    "heading_sigma",
    "pitch_sigma",
    "roll_sigma",
    "heading_floor",
    "latitude",
)
_FIRST = ("stamp", "aligned_after_s", "time_to_go_s", *(f"{name}_deg" for name in _ANGLES))
_VECTORS = ("gyro_bias_deg_per_h", "accel_bias_ug")
_LATER = (
    "longitude_deg",
    "height_m",
    "heave_m",
    "position_sigma_m",
    "height_sigma_m",
    "heave_sigma_m",
    "depth_m",
    *(f"velocity_{axis}_m_per_s" for axis in ("east", "north", "up")),
)
# About the vessel's forward, starboard and downward axes, so that their signs are the bridge's.
_RATES = ("roll_rate_deg_per_s", "pitch_rate_deg_per_s", "yaw_rate_deg_per_s")
COLUMNS = (
    "state",
    *_FIRST,
    *(f"{name}_{axis}" for name in _VECTORS for axis in "xyz"),
    "aids",
    *_LATER,
    *_RATES,
)
_AIDS_COLUMN = COLUMNS.index("aids")


def aid_names() -> tuple[str, ...]:
    """Their column holds a bit for each."""
    return *INSTRUMENTS, "berth"


def of(result: Result, stamps: Array | None = None, motion: Motion | None = None) -> Array:
    """One row; or one for each of the `stamps`, with what `motion` says of those samples."""
    values = [
        STATES.index(result.state),
        *(getattr(result, name) for name in _FIRST),
        *(value for name in _VECTORS for value in getattr(result, name) or (None,) * 3),
        sum(1 << aid_names().index(name) for name in result.aids),
        *(getattr(result, name) for name in _LATER),
        *(None for _ in _RATES),
    ]
    rows = np.array([values], float).repeat(1 if stamps is None else len(stamps), 0)
    if stamps is not None:
        for name, column in ({"stamp": stamps} | (measures(motion) if motion else {})).items():
            rows[:, COLUMNS.index(name)] = column
    if motion:
        rows[:, -len(_RATES) :] = np.degrees(trajectory.rates(motion)) * [1.0, -1.0, -1.0]
    return rows


def write(file: TextIO, name: str, result: Result, rows: Array) -> None:
    # A spreadsheet would run a name that begins like a formula.
    name = f"'{name}" if name.lstrip()[:1] in "=+-@" or name[0] in "\t\r" else name
    out = csv.writer(file)
    for row in rows.tolist():
        state, bits = STATES[int(row[0])], int(row[_AIDS_COLUMN])
        cells: list[object] = ["" if math.isnan(number) else round(number, 9) for number in row]
        cells[_AIDS_COLUMN] = " ".join(aid for k, aid in enumerate(aid_names()) if bits >> k & 1)
        methods = result.coarse_method, result.fine_method
        aligned = str(state == "aligned").lower()
        out.writerow([name, *methods, state, aligned, *cells[1:], dates.utc(row[1])])


def join(target: Path, parts: Iterable[Path]) -> None:
    """The header, and the rows that `write` has put in each part."""
    with atomic.writing(target) as draft, draft.open("wb") as file:
        file.write(
            ",".join(
                ["input,coarse_method,fine_method,state,aligned", *COLUMNS[1:], "utc"]
            ).encode()
            + b"\r\n"
        )
        for part in parts:
            with part.open("rb") as source:
                shutil.copyfileobj(source, file)
