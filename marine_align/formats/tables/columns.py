"""What a table's columns mean, from the names that people and ROS tools give them."""

import re
from typing import NamedTuple

from marine_align.errors import MarineAlignError

_TIME_UNITS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "us": 1e-6, "µs": 1e-6, "ns": 1e-9}
_TIME = re.compile(rf"(?:t|time|stamp|timestamp|datetime|date_time)(?:_({'|'.join(_TIME_UNITS)}))?")
_UNIT = re.compile(r"\s*[\[(](.*)[\])]\s*$")


def _axes(short: str, long: str) -> dict[str, str]:
    return {f"{short}{axis}": rf"(?:(.*)_)??(?:{long})_?{axis}" for axis in "xyz"}


# Each pattern's group is the topic that a ROS tool put before the field's name.
IMU = _axes("g", "g|w|gyr|gyro|angular_velocity") | _axes("a", "a|acc|accel|linear_acceleration")
FIXES = {
    "latitude": r"(?:(.*)_)?(?:lat|latitude)(?:_deg)?",
    "longitude": r"(?:(.*)_)?(?:lon|long|lng|longitude)(?:_deg)?",
    "altitude": r"(?:(.*)_)?(?:alt|altitude|height)(?:_m)?",
}
VELOCITY = _axes("v", "v|vel|velocity|(?:twist_)*linear")
MOTION = {name: FIXES[name] for name in ("latitude", "longitude")} | {
    name: rf"(?:(.*)_)?{name}(?:_deg|_m)?" for name in ("heading", "pitch", "roll", "heave")
}
OPTIONAL = ("vy", "vz")


class Columns(NamedTuple):
    stamp: list[int]  # one column, or seconds and nanoseconds
    stamp_unit: float | None
    arrival: int | None
    values: list[int]  # of the fields that are there
    fields: list[str]
    width: int


def _plain(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def recognise(header: list[str], fields: dict[str, str], topic: str | None) -> Columns | list[str]:
    """The columns, or the names of those that this row lacks."""
    names = [_plain(_UNIT.sub("", cell)) for cell in header]
    found: dict[str, dict[str, list[int]]] = {}
    for index, name in enumerate(names):
        for field, pattern in fields.items():
            if match := re.fullmatch(pattern, name):
                found.setdefault(match[1] or "", {}).setdefault(field, []).append(index)
    whole = sorted(
        prefix for prefix, columns in found.items() if set(fields) <= {*columns, *OPTIONAL}
    )
    if topic and _plain(topic) in whole:
        whole = [_plain(topic)]
    if len(whole) > 1:
        raise MarineAlignError(
            f"it has columns for several topics, {', '.join(whole)}; choose one with --imu-topic or export one"
        )
    prefix = whole[0] if whole else max(found, key=lambda key: len(found[key]), default="")
    columns = found.get(prefix, {})

    times = [index for index, name in enumerate(names) if _TIME.fullmatch(name)]
    own = f"{prefix}_header_stamp".lstrip("_")
    spellings = ([own], [f"{own}_sec", f"{own}_nanosec"], [f"{own}_secs", f"{own}_nsecs"])
    stamp = next(
        (
            [names.index(name) for name in spelling]
            for spelling in spellings
            if set(spelling) <= set(names)
        ),
        None,
    )
    if missing := [field for field in fields if field not in (*columns, *OPTIONAL)] + (
        [] if stamp or times else ["t"]
    ):
        return missing
    if len(times) > 1 and names.count("t") == 1:
        times = [names.index("t")]
    for field, indices in (columns | ({} if stamp else {"the time": times})).items():
        if len(indices) > 1:
            raise MarineAlignError(
                f"the columns {' and '.join(repr(header[k]) for k in indices)} could each be {field}; keep one"
            )
    there = [field for field in fields if field in columns]
    values = [columns[field][0] for field in there]
    if stamp:
        return Columns(stamp, None, times[0] if times else None, values, there, len(header))
    bracketed, named = _UNIT.search(header[times[0]]), _TIME.fullmatch(names[times[0]])
    unit = (named and named[1]) or (bracketed and bracketed[1].strip().lower())
    return Columns(times, _TIME_UNITS.get(unit or ""), None, values, there, len(header))
