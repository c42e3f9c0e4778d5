"""What a table's columns mean, from the names that people and ROS tools give them."""

import re
from collections.abc import Container, Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

from marine_align.errors import MarineAlignError
from marine_align.settings import units
from marine_align.settings.units import Unit


class Field(NamedTuple):
    pattern: str
    units: dict[str, Unit] = {}  # noqa: RUF012
    optional: bool = False
    limit: float = float("inf")  # of an angle in degrees
    strict: bool = False  # whether an unknown unit is refused, as no later check would notice it
    unit_setting: str = ""  # names the unit of its values, and of a column that states none
    unless: str = ""  # another field that may stand in for it
    unit_of: str = ""  # another field, whose unit it has if it states none
    means: str = ""  # for whoever has to name it
    fastest: float = float("inf")  # at which it can change, per second, on any vessel


Fields = dict[str, Field]
TIME = Field("t|time|stamp|timestamp|time_stamp|datetime|date_time", units.TIME)
_WEEK = re.compile("(?:gps_?|gnss_?)?(?:week|wk)(?:_?(?:number|num|no))?|gwk")
_OF_WEEK = re.compile(
    "(?:gps_?|gnss_?)?(?:tow|sow|time_of_week|seconds_of_week|week_seconds)|(?:gps|gnss)_?(?:time|seconds|sec)"
)
_INSTANCE = ("i", "instance", "inst", "multi_id")
_FASTEST_DEG = 2e-3  # of latitude in a second, which is 200 m
# Columns that mark an aid's rows. They come last, and `Table` applies them itself.
FLAGS = ("valid", "invalid", "state")
_SIGMA = "(?:sigma|std|stdev|stddev|std_dev|sd)"
# Names that a user may well expect to count.
_QUALITY = re.compile(
    r"(?:^|_)(?:sigma|std|std_?dev|stdev|sd[neu]?|variance|accuracy|uncertainty|(?:in)?valid)(?:_|$)"
)


def _axes(short: str, long: str, kind: dict[str, Unit], indexed: str) -> Fields:
    return {
        f"{short}{axis}": Field(
            f"(?:{long})_?{axis}|{axis}_?(?:{long})(?<=...)|{indexed}_{k}", kind
        )
        for k, axis in enumerate("xyz")
    }


def _extras(**patterns: str) -> Fields:
    return {name: Field(pattern, optional=True) for name, pattern in patterns.items()}


def _sigma(subject: str, kind: dict[str, Unit], bare: bool = True, also: str = "") -> Field:
    """`bare` says whether it may go without its subject."""
    pattern = f"(?:{subject})_{_SIGMA}|{_SIGMA}_(?:{subject})" + also
    if bare:
        pattern += f"|{_SIGMA}"
    return Field(pattern, kind, optional=True, strict=True, unit_of=subject.partition("|")[0])


def _flags(subject: str) -> Fields:
    before = f"(?:(?:is|data|{subject})_?)?"
    return _extras(
        valid=f"{before}(?:valid|validity|ok)", invalid=f"{before}invalid", state=f"{before}status"
    )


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
    "latitude": Field("lat|latitude", units.ANGLE, limit=90.0, fastest=_FASTEST_DEG),
    "longitude": Field("lon|long|lng|longitude", units.ANGLE, fastest=10.0 * _FASTEST_DEG),
    "altitude": Field("alt|altitude|height|h_ell", units.LENGTH, optional=True, fastest=100.0),
    **_extras(
        status="status_status",
        east_variance="position_covariance_?0",
        north_variance="position_covariance_?4",
        up_variance="position_covariance_?8",
        covariance_type="position_covariance_type",
    ),
    "sigma": _sigma("h|horizontal|level|position", units.LENGTH),
    "sigma_north": _sigma("n|north|lat|latitude", units.LENGTH, False, "|sdn"),
    "sigma_east": _sigma("e|east|lon|longitude", units.LENGTH, False, "|sde"),
    "sigma_up": _sigma("u|v|up|vertical|alt|altitude|height", units.LENGTH, False, "|sdu"),
    **_flags("fix|position|gps|gnss|acoustic|usbl"),
}
ACOUSTIC = {
    **{name: field for name, field in FIXES.items() if name not in FLAGS},
    "depth": Field("depth", units.LENGTH, optional=True, strict=True),
    **{name: FIXES[name] for name in FLAGS},
}
VELOCITY = {
    **{
        name: field._replace(optional=name != "vx", strict=True)
        for name, field in _axes(
            "v", "v|vel|velocity|(?:twist_)*linear", units.SPEED, "vel"
        ).items()
    },
    **_extras(**{f"{axis}_variance": f"twist_covariance_?{7 * k}" for k, axis in enumerate("xyz")}),
    **_flags("vel|velocity|beam_velocities|dvl"),
}
_SPEED = "v|vel|velocity|speed"
GNSS_VELOCITY = {
    **{
        name: Field(
            f"(?:(?:{_SPEED})_?)?{name}|{name}_?(?:{_SPEED})|(?:{_SPEED})_?{name[0]}|(?:twist_)*linear_?{axis}",
            units.SPEED,
            optional=name == "up",
            strict=True,
        )
        for name, axis in (("east", "x"), ("north", "y"), ("up", "z"))
    },
    "sigma": _sigma(f"east|north|{_SPEED}", units.SPEED),
    **_extras(variance="twist_covariance_?0"),
    **_flags("vel|velocity|gps|gnss"),
}
HEADING = {
    "heading": Field(
        "(?:true_?)?(?:heading|hdg|hdt)(?:_true)?",
        units.BEARING,
        limit=360.0,
        strict=True,
        means="clockwise from true north, which a yaw or a course is not",
        fastest=90.0,
    ),
    "sigma": _sigma("heading|hdg", units.ANGLE),
    **_flags("heading"),
}
_IN_PRESSURE_UNIT = "depth.pressure_unit"
DEPTH = {
    "depth": Field(
        "depth", units.LENGTH, strict=True, unless="pressure", means="downwards", fastest=20.0
    ),
    "pressure": Field(
        "(?:fluid_|abs_|absolute_)?(?:pressure|press|pres)",
        units.PRESSURE,
        optional=True,
        strict=True,
        unit_setting=_IN_PRESSURE_UNIT,
    ),
    "depth_sigma": _sigma("depth", units.LENGTH),
    "pressure_sigma": _sigma("pressure", units.PRESSURE)._replace(unit_setting=_IN_PRESSURE_UNIT),
    **_flags("depth|pressure"),
}
MAGNETOMETER = {
    **{
        name: field._replace(strict=True, unit_setting="magnetometer.unit")
        for name, field in _axes(
            "m", "m|b|mag|magn|magnetometer|magnetic_?field", units.FIELD, "magnetometer_ga"
        ).items()
    },
    **_flags("mag|magnetometer"),
}
_POSITION = "p|pos|position|point|translation|(?:pose_)+position"
LOCAL_POSITION = {
    **{
        axis: Field(
            f"(?:(?:{_POSITION})_?)?{axis}|{axis}_(?:pos|position)",
            units.LENGTH,
            optional=axis == "z",
            strict=True,
        )
        for axis in "xyz"
    },
    "sigma": _sigma("x|y|xy|h|horizontal|position", units.LENGTH),
    "sigma_z": _sigma("z|vertical", units.LENGTH, False),
    **_extras(**{f"{axis}_variance": f"pose_covariance_?{7 * k}" for k, axis in enumerate("xyz")}),
    **_flags("position"),
}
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
    date: int | None = None  # where the time's column holds only the time of day
    week: int | None = None  # where it holds seconds of a GPS week
    in_three_cells: Container[str] = ()  # the fields that are in degrees, minutes and seconds

    @property
    def instance(self) -> int | None:
        """The column that may tell several instruments apart."""
        return next((k for k, cell in enumerate(self.headings) if plain(cell) in _INSTANCE), None)


class Meaning(NamedTuple):
    field: str
    topic: str  # that a ROS tool put before the field's name
    name: str
    unit: str


Meanings = dict[int, Meaning]  # by column
Candidates = dict[str, list[int]]  # by field, the columns that could be it


def plain(name: str) -> str:
    return re.sub(r"[\W_]+", "_", name.lower()).strip("_")


def usual(fields: Fields) -> list[str]:
    """The plain header."""
    usually = ("altitude", "vy", "vz", "up", "z")
    return ["t", *(name for name, field in fields.items() if not field.optional or name in usually)]


def is_quality(field: str) -> bool:
    """Whether it is a sigma or a flag, which any aid may have."""
    return field in FLAGS or "sigma" in field


def needed(fields: Fields, there: Container[str]) -> list[str]:
    """The fields that a table must have, given those that are `there`."""
    return [
        field.unless if name not in there and field.unless in there else name
        for name, field in fields.items()
        if not field.optional
    ]


def ignored(columns: Columns, fields: Fields, named: bool) -> list[str]:
    """The headings of columns that are not read, though a user would expect them to be: one that
    was `named` beside a better, or else one of accuracy or validity, where none such is read."""
    values, headings = columns.values, columns.headings
    if named:
        spare = [fields[name].unless for name in values]
        return [headings[values[name]] for name in spare if name in values]
    if not any(_QUALITY.search(plain(heading)) for heading in headings):
        return []
    used = set(values.values())
    # One file may hold the columns of several instruments.
    for other in (FIXES, VELOCITY, GNSS_VELOCITY, HEADING, DEPTH, MAGNETOMETER):
        with suppress(MarineAlignError):
            if other is not fields and isinstance(
                found := recognise(headings, other, None), Columns
            ):
                used |= set(found.values.values())
    read = {name in FLAGS for name in values if _QUALITY.search(name)}
    return [
        heading.strip()
        for k, heading in enumerate(headings)
        if k not in used and _QUALITY.search(name := plain(heading))
        if ("valid" in name) not in read
    ]


def check_north(heading: str, north: str) -> None:
    """That the heading of a compass's column does not name another north than `heading.north` does."""
    if north == "geographic" and re.search("(?<![a-z])mag", plain(heading)):
        raise MarineAlignError(
            f"{heading!r:.60} is a magnetic heading; give a true one, or set heading.north to magnetic"
        )
    if north == "magnetic" and re.search("(?<![a-z])(true|hdt)", plain(heading)):
        raise MarineAlignError(
            f"{heading!r:.60} is a true heading; set heading.north to geographic, or choose the "
            "magnetic one with --columns"
        )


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
    """The one that explains most of it: `sigma_heading` is no heading of the topic `sigma`."""
    return min(_meanings(heading, fields), key=lambda one: len(one.topic), default=None)


def _meanings(heading: str, fields: Fields) -> Iterator[Meaning]:
    for label, field in ({"t": TIME} | fields).items():
        topic = "()" if field is TIME else "(?:(.*?)_)??"
        for name, unit in interpretations(heading[:200], field):
            if match := re.fullmatch(f"{topic}(?:{field.pattern})", name):
                yield Meaning(label, match[1] or "", name, unit)
                break


def recognise(header: Sequence[str], fields: Fields, topic: str | None) -> Columns | list[str]:
    """The columns, or the names of those that this row lacks."""
    meant = {k: one for k, cell in enumerate(header) if (one := meaning(cell, fields))}
    times = [k for k, one in meant.items() if one.field == "t"]
    week, of_week = (None, None) if times else _week_columns(header)
    if of_week is not None:
        meant[of_week], times = Meaning("t", "", "t", units.split(header[of_week])[1]), [of_week]
    prefix, candidates = _of_one_topic(meant, fields, topic)
    stamp = _header_stamp(header, prefix)
    missing = [name for name in needed(fields, candidates) if name not in candidates]
    if not stamp and not times:
        missing.insert(0, "t")
    if missing:
        return missing

    if "pressure" in candidates and "depth" not in candidates:
        _give_sigma_to_pressure(candidates, meant)
    values = {
        name: _only(name, candidates[name], meant, header) for name in fields if name in candidates
    }
    stated = _stated_units(values, meant, fields, header)
    if stamp:
        return Columns(stamp, None, times[0] if times else None, values, stated, header)
    time = _only("t", times, meant, header)
    unit = units.TIME.get(units.key(meant[time].unit))
    date = next((k for k, cell in enumerate(header) if plain(units.split(cell)[0]) == "date"), None)
    return Columns([time], unit.factor if unit else None, None, values, stated, header, date, week)


def _of_one_topic(meant: Meanings, fields: Fields, topic: str | None) -> tuple[str, Candidates]:
    """ROS tools put a topic's name before each field's. Returns the one to read, and its columns."""
    found: dict[str, Candidates] = {}
    for k, one in meant.items():
        if one.field != "t":
            found.setdefault(one.topic, {}).setdefault(one.field, []).append(k)
    whole = sorted(key for key, there in found.items() if set(needed(fields, there)) <= set(there))
    if (preferred := plain(topic or "")) in whole:
        whole = [preferred]
    if len(whole) > 1:
        flag = "--imu-topic" if fields is IMU else "--columns"
        raise MarineAlignError(
            f"it has columns for several topics, {', '.join(whole)}; choose one with {flag} or export one"
        )
    prefix = whole[0] if whole else max(found, key=lambda key: len(found[key]), default="")
    # A sigma or a flag need not repeat what the others have before their names.
    qualities = {name: k for name, k in found.get("", {}).items() if is_quality(name)}
    return prefix, qualities | found.get(prefix, {})


def _give_sigma_to_pressure(candidates: Candidates, meant: Meanings) -> None:
    """In a table with no depth, a sigma that names neither a depth nor a length is the pressure's."""
    sigmas = [k for k in candidates.pop("depth_sigma", []) if "depth" not in meant[k].name]
    if bare := [k for k in sigmas if units.key(meant[k].unit) not in units.LENGTH]:
        candidates.setdefault("pressure_sigma", bare)


def _only(field: str, indices: list[int], meant: Meanings, header: Sequence[str]) -> int:
    """Of the columns that could be this field, the one that has its very name."""
    named = [k for k in indices if meant[k].name == field]
    indices = [k for k in named if not meant[k].unit] or named or indices
    if len(indices) > 1:
        raise MarineAlignError(
            f"the columns {' and '.join(repr(header[k]) for k in indices)} could each be "
            f"{field}; keep one, or choose with --columns"
        )
    return indices[0]


def _stated_units(
    values: dict[str, int], meant: Meanings, fields: Fields, header: Sequence[str]
) -> dict[str, Unit]:
    stated = {}
    for name, k in values.items():
        if unit := fields[name].units.get(units.key(meant[k].unit)):
            stated[name] = unit
        elif meant[k].unit and fields[name].strict:
            raise MarineAlignError(
                f"the unit of {header[k]!r:.60} is not known; write it as "
                f"{units.spellings(fields[name].units)}, in the header or with --columns"
            )
    inherited = {name: stated[of] for name in values if (of := fields[name].unit_of) in stated}
    return inherited | stated


def _week_columns(header: Sequence[str]) -> tuple[int | None, int | None]:
    """That of the GPS week, and that of the seconds in it."""
    names = [plain(units.split(cell)[0]) for cell in header]
    week, seconds = (
        next((k for k, name in enumerate(names) if pattern.fullmatch(name)), None)
        for pattern in (_WEEK, _OF_WEEK)
    )
    return week, seconds


def _header_stamp(header: Sequence[str], prefix: str) -> list[int]:
    names = [plain(units.split(cell)[0]) for cell in header]
    own = f"{prefix}_header_stamp".lstrip("_")
    spellings = [[own], [f"{own}_sec", f"{own}_nanosec"], [f"{own}_secs", f"{own}_nsecs"]]
    if not any(re.fullmatch(TIME.pattern, name) for name in names):
        spellings.append(["sec", "nanosec"])
    for spelling in spellings:
        if set(spelling) <= set(names):
            return [names.index(name) for name in spelling]
    return []
