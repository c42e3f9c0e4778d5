"""What a table's columns mean, from the names that people and ROS tools give them."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from marine_align.errors import MarineAlignError
from marine_align.formats.tables import units
from marine_align.formats.tables.units import Unit


class Field(NamedTuple):
    pattern: str
    units: dict[str, Unit] = {}  # noqa: RUF012
    optional: bool = False
    limit: float = float("inf")  # of an angle in degrees


Fields = dict[str, Field]
TIME = Field("t|time|stamp|timestamp|time_stamp|datetime|date_time", units.TIME)


def _axes(short: str, long: str, kind: dict[str, Unit], indexed: str) -> Fields:
    return {
        f"{short}{axis}": Field(
            f"(?:{long})_?{axis}|{axis}_?(?:{long})(?<=...)|{indexed}_{k}", kind
        )
        for k, axis in enumerate("xyz")
    }


def _extras(**patterns: str) -> Fields:
    return {name: Field(pattern, optional=True) for name, pattern in patterns.items()}


# w_RS_S and a_RS_S are EuRoC's names, and those with an index PX4's.
IMU = _axes(
    "g", "g|w|gyr|gyro|gyroscope|angular_velocity|angular_rate|w_rs_s", units.RATE, "gyro_rad"
) | _axes(
    "a",
    "a|acc|accel|accelerometer|(?:linear_)?acceleration|a_rs_s",
    units.FORCE,
    "accelerometer_m_s2",
)
FIXES = {
    "latitude": Field("lat|latitude", units.ANGLE, limit=90.0),
    "longitude": Field("lon|long|lng|longitude", units.ANGLE),
    "altitude": Field("alt|altitude|height", units.LENGTH, optional=True),
} | _extras(
    status="status_status",
    east_variance="position_covariance_?0",
    north_variance="position_covariance_?4",
    up_variance="position_covariance_?8",
    covariance_type="position_covariance_type",
)
VELOCITY = {
    name: field._replace(optional=name != "vx")
    for name, field in _axes("v", "v|vel|velocity|(?:twist_)*linear", units.SPEED, "vel").items()
} | _extras(**{f"{axis}_variance": f"twist_covariance_?{7 * k}" for k, axis in enumerate("xyz")})
MOTION = (
    {name: FIXES[name] for name in ("latitude", "longitude")}
    | {name: Field(name, units.ANGLE) for name in ("heading", "pitch", "roll")}
    | {"heave": Field("heave", units.LENGTH)}
)


class Columns(NamedTuple):
    stamp: list[int]  # one column, or seconds and nanoseconds
    stamp_unit: float | None
    arrival: int | None
    values: dict[str, int]  # by field, of those that are there
    units: dict[str, Unit]  # by field, of those that state one
    headings: Sequence[str]


class Meaning(NamedTuple):
    field: str
    topic: str  # that a ROS tool put before the field's name
    name: str
    unit: str


def plain(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def usual(fields: Fields) -> list[str]:
    """The plain header."""
    return ["t", *(name for name, field in fields.items() if field.units or not field.optional)]


def interpretations(heading: str, field: Field) -> list[tuple[str, str]]:
    """The ways to take a heading as a name and a unit: in brackets, or as the name's last words."""
    name, unit = units.split(heading)
    words = plain(name.replace("μ", "u").replace("°", " deg")).split("_")
    known = units.key(unit) in field.units
    cuts = (("_".join(words[:k]), " ".join(words[k:])) for k in range(len(words) - 1, 0, -1))
    return [
        ("_".join(words), unit),
        *((rest, unit if known else end) for rest, end in cuts if units.key(end) in field.units),
    ]


def meaning(heading: str, fields: Fields) -> Meaning | None:
    for label, field in ({"t": TIME} | fields).items():
        topic = "()" if field is TIME else "(?:(.*?)_)??"
        for name, unit in interpretations(heading[:200], field):
            if match := re.fullmatch(f"{topic}(?:{field.pattern})", name):
                return Meaning(label, match[1] or "", name, unit)
    return None


def recognise(header: Sequence[str], fields: Fields, topic: str | None) -> Columns | list[str]:
    """The columns, or the names of those that this row lacks."""
    meant = {k: one for k, cell in enumerate(header) if (one := meaning(cell, fields))}
    times = [k for k, one in meant.items() if one.field == "t"]
    found: dict[str, dict[str, list[int]]] = {}
    for k, one in meant.items():
        if one.field != "t":
            found.setdefault(one.topic, {}).setdefault(one.field, []).append(k)
    needed = [name for name, field in fields.items() if not field.optional]
    whole = sorted(prefix for prefix, columns in found.items() if set(needed) <= set(columns))
    if topic and plain(topic) in whole:
        whole = [plain(topic)]
    if len(whole) > 1:
        raise MarineAlignError(
            f"it has columns for several topics, {', '.join(whole)}; choose one with --imu-topic or export one"
        )
    prefix = whole[0] if whole else max(found, key=lambda key: len(found[key]), default="")
    columns, stamp = found.get(prefix, {}), _header_stamp(header, prefix)
    if missing := ["t"] * (not stamp and not times) + [n for n in needed if n not in columns]:
        return missing

    def only(field: str, indices: list[int]) -> int:
        exact = [k for k in indices if meant[k].name == field and not meant[k].unit]
        indices = exact or [k for k in indices if meant[k].name == field] or indices
        if len(indices) > 1:
            raise MarineAlignError(
                f"the columns {' and '.join(repr(header[k]) for k in indices)} could each be "
                f"{field}; keep one, or choose with --columns"
            )
        return indices[0]

    values = {name: only(name, columns[name]) for name in fields if name in columns}
    stated = {}
    for name, k in values.items():
        if unit := fields[name].units.get(units.key(meant[k].unit)):
            stated[name] = unit
        elif meant[k].unit and fields[name].units is units.SPEED:  # no later check would notice
            raise MarineAlignError(
                f"the unit of {header[k]!r:.60} is not known; use m/s, mm/s, cm/s, kn or km/h"
            )
    if stamp:
        return Columns(stamp, None, times[0] if times else None, values, stated, header)
    time = only("t", times)
    px4 = any(meant[k].name.endswith("gyro_rad_0") for k in values.values())
    unit = units.TIME.get(units.key(meant[time].unit) or "us" * px4)
    return Columns([time], unit.factor if unit else None, None, values, stated, header)


def _header_stamp(header: Sequence[str], prefix: str) -> list[int]:
    names = [plain(units.split(cell)[0]) for cell in header]
    own = f"{prefix}_header_stamp".lstrip("_")
    for spelling in (
        [own],
        [f"{own}_sec", f"{own}_nanosec"],
        [f"{own}_secs", f"{own}_nsecs"],
        *[["sec", "nanosec"]] * (not any(re.fullmatch(TIME.pattern, name) for name in names)),
    ):
        if set(spelling) <= set(names):
            return [names.index(name) for name in spelling]
    return []
