"""Formats that are tables in all but form. Each is rewritten line by line as plain CSV."""

import bisect
import json
import re
from collections.abc import Callable, Sequence
from datetime import datetime, timezone
from typing import NamedTuple

from marine_align.errors import MarineAlignError
from marine_align.formats.tables.cells import Cells

_RTKLIB = re.compile(r"%\s*(GPST|UTC|JST)[\s,;]+(latitude\(d|x-ecef|e-baseline)(.*)")
_GPS_EPOCH, _WEEK = 315_964_800.0, 604_800.0
# GPS time was 13 s ahead of UTC in 1999, and one more from each of these months on.
_LEAPS = [
    datetime(year, month, 1, tzinfo=timezone.utc).timestamp()
    for year, month in ((2006, 1), (2009, 1), (2012, 7), (2015, 7), (2017, 1))
]
_RTKLIB_DEAD_RECKONED = "7"
_WATER_LINKED = ("time_of_validity", "vx", "vy", "vz", "velocity_valid")


class Dialect(NamedTuple):
    name: str
    header: str
    row: Callable[[str], str]  # empty for a line that holds none; raises ValueError

    def rewritten(self, lines: Sequence[str]) -> list[str]:
        return list(map(self._rewritten, lines))

    def _rewritten(self, line: str) -> str:
        try:
            return self.row(line) if line.strip() else ""
        except (ValueError, IndexError, KeyError, TypeError, RecursionError, MarineAlignError):
            return "0"  # too short a row, which the table reports


def of(head: Sequence[str]) -> Dialect | None:
    """By a file's first lines."""
    for line in head:
        if match := _RTKLIB.match(line):
            return _rtklib(match, ellipsoidal=not any("/geodetic" in line for line in head))
    # A recording of a stream may begin in the middle of a line.
    if any(re.match(r'\s*\[?\s*(\{\s*("|$))', line) for line in head[:3]):
        if any('"time_of_validity"' in line and '"vx"' in line for line in head):
            return Dialect("Water Linked's JSON", "t[us],vx,vy,vz,valid", _water_linked)
        if any('"velocity_valid"' in line for line in head):
            raise MarineAlignError(
                "it holds a Water Linked log's JSON lines, whose time is the milliseconds since "
                "its last report; record it with firmware that sends time_of_validity, or write "
                "t,vx,vy,vz,valid as CSV with each line's time of arrival"
            )
        raise MarineAlignError("it is JSON; convert it to CSV")
    return None


def _rtklib(header: re.Match[str], ellipsoidal: bool) -> Dialect:
    if not header[2].startswith("latitude"):
        raise MarineAlignError(
            f"it is an RTKLIB solution in {header[2]}; write it as latitude, longitude and height"
        )
    in_minutes, has_sigmas = not header[3].startswith("eg"), "sdn" in header[3]

    def row(line: str) -> str:
        if line.lstrip().startswith("%"):
            return ""
        first, second, *cells = re.split(r"[\s,;]+", line.strip())
        time = _date_or_week(first, second)
        time -= {"GPST": 13 + bisect.bisect(_LEAPS, time - 18), "UTC": 0, "JST": 32400}[header[1]]
        if in_minutes:
            cells[:6] = ("{}°{}'{}″".format(*cells[at : at + 3]) for at in (0, 3))
        height, valid = (
            cells[2] * ellipsoidal,
            "".join(cells[3:4]) not in ("0", _RTKLIB_DEAD_RECKONED),
        )
        sigmas = [cells[at] if has_sigmas else "" for at in (5, 6, 7)]
        return ",".join([repr(time), *cells[:2], height, *sigmas, str(int(valid))])

    return Dialect("an RTKLIB solution", "t[s],latitude,longitude,altitude,sdn,sde,sdu,valid", row)


def _date_or_week(first: str, second: str) -> float:
    if first.isdecimal():
        return _GPS_EPOCH + _WEEK * int(first) + float(second)
    return Cells().time(f"{first} {second}")


def _water_linked(line: str) -> str:
    report = json.loads(line) if line.lstrip().startswith("{") else {}
    if "vx" not in report:  # it also reports where it reckons to be
        return ""
    return ",".join(repr(float(report[key])) for key in _WATER_LINKED)
