"""Formats that are tables in all but form. Each is rewritten line by line as plain CSV."""

import json
import re
from collections.abc import Callable, Sequence
from typing import NamedTuple

from marine_align.errors import MarineAlignError
from marine_align.formats import dates
from marine_align.formats.tables.cells import Cells

_RTKLIB = re.compile(r"%\s*(GPST|UTC|JST)[\s,;]+(latitude\(d|x-ecef|e-baseline)(.*)")
_JAPAN_S = 9 * 3600.0  # ahead of UTC
_RTKLIB_DEAD_RECKONED = "7"
_WATER_LINKED = ("time_of_validity", "vx", "vy", "vz", "velocity_valid")
# PX4's headings state no unit, and its names mean others than they do elsewhere.
_PX4_MARKS = ("gyro_rad[0]", "magnetometer_ga[0]", "eph")
_PX4 = {
    "timestamp": "timestamp [us]",
    "lat": "lat [degE7]",
    "lon": "lon [degE7]",
    "alt": "above sea level",
    "alt_ellipsoid": "altitude [mm]",
    "altitude_ellipsoid_m": "altitude",
    "eph": "sigma_horizontal [m]",
    "epv": "sigma_vertical [m]",
    "fix_type": "fix_valid",
    "vel_n_m_s": "north",
    "vel_e_m_s": "east",
    "heading": "heading [rad]",
    "heading_accuracy": "heading_sigma [rad]",
    **{f"magnetometer_ga[{k}]": f"m{axis} [gauss]" for k, axis in enumerate("xyz")},
}


def with_makers_units(headings: list[str]) -> list[str]:
    """Those of PX4 and Xsens, in words that say what they hold."""
    names = [heading.strip() for heading in headings]
    if "timestamp" in names and not set(_PX4_MARKS).isdisjoint(names):
        return [_PX4.get(name, name) for name in names]
    return [
        "t [ticks]" if name == "SampleTimeFine" else own
        for name, own in zip(names, headings, strict=True)
    ]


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
        if header[1] == "GPST":
            time = float(dates.stamps_of(time - dates.GPS_EPOCH))
        elif header[1] == "JST":
            time -= _JAPAN_S
        if in_minutes:
            cells[:6] = ("{}°{}'{}″".format(*cells[at : at + 3]) for at in (0, 3))
        height = cells[2] if ellipsoidal else ""
        valid = "".join(cells[3:4]) not in ("0", _RTKLIB_DEAD_RECKONED)
        sigmas = [cells[at] if has_sigmas else "" for at in (5, 6, 7)]
        return ",".join([repr(time), *cells[:2], height, *sigmas, str(int(valid))])

    return Dialect("an RTKLIB solution", "t[s],latitude,longitude,altitude,sdn,sde,sdu,valid", row)


def _date_or_week(first: str, second: str) -> float:
    if first.isdecimal():
        return dates.GPS_EPOCH + dates.WEEK_S * int(first) + float(second)
    return Cells().time(f"{first} {second}")


def _water_linked(line: str) -> str:
    report = json.loads(line) if line.lstrip().startswith("{") else {}
    if "vx" not in report:  # it also reports where it reckons to be
        return ""
    return ",".join(repr(float(report[key])) for key in _WATER_LINKED)
