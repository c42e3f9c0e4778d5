"""Finds where a table's rows begin and what they hold: from `--columns`, a header, or their shape."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from marine_align.errors import MarineAlignError
from marine_align.formats.tables import columns, units
from marine_align.formats.tables.cells import Cells
from marine_align.formats.tables.columns import Columns, Fields

TITLE_LINES = 200
_DELIMITERS = "\t;|, "
_TIMELIKE = re.compile("time|stamp|tow|sow|utc|sec|tick|clock|epoch", re.IGNORECASE)
_WHOLE = re.compile(r"\s*\d+(?:[.,' \xa0\u202f]\d{3})*(?:[.,]0)?\s*")
_DATE_AND_TIME = re.compile(r"\d+[./-]\w+[./-]\d+\|\d\d?:\d\d")
_TWIST = "vx,vy,vz,-,-,-"
_VARIANCES = ",".join(f"twist_covariance_{k}" for k in range(36))
# What `ros2 topic echo --csv` prints after sec, nanosec and frame_id.
_ECHOES = (
    "-," * 13 + "gx,gy,gz," + "-," * 9 + "ax,ay,az" + ",-" * 9,
    "status_status,-,latitude,longitude,altitude,"
    + ",".join(f"position_covariance_{k}" for k in (*range(9), "type")),
    _TWIST,
    f"{_TWIST},{_VARIANCES}",
    "-," * 44 + f"{_TWIST},{_VARIANCES}",
)


class UnnamedError(MarineAlignError):
    """The columns are not known. The `guess` is a list for --columns, which is yet to be tried."""

    def __init__(self, text: str, guess: str = "") -> None:
        super().__init__(text)
        self.guess = guess


class Layout(NamedTuple):
    first: int  # the index of the first line that may be a row
    delimiter: str
    columns: Columns


def split(lines: Sequence[str], delimiter: str) -> Iterator[list[str]]:
    stripped = (line.strip() if delimiter == " " else line for line in lines)
    return csv.reader(stripped, delimiter=delimiter, skipinitialspace=True)


def names_for(lists: Sequence[str], fields: Fields) -> list[str]:
    """Of the lists given as `--columns`, the one that names these fields."""
    for text in lists:
        names = [re.sub(r"[:=](.*)", r"[\1]", name.strip()) for name in text.split(",")]
        meant = {one.field for name in names if (one := columns.meaning(name, fields))}
        if any(name != "t" and not columns.is_quality(name) for name in meant):
            return names
    return []


def find(lines: Sequence[str], fields: Fields, topic: str | None, names: list[str]) -> Layout:
    lines = lines[: TITLE_LINES + 1]
    if names:
        return _named(lines, fields, names)
    nearest, best = columns.usual(fields), None
    for number, delimiter, cells in _candidates(lines):
        if _is_row(cells):
            if (echoed := _echoed(cells, fields)) is not None:
                return Layout(number, delimiter, echoed)
            continue
        found = columns.recognise(_with_units(cells, lines[number + 1 :], delimiter), fields, topic)
        if isinstance(found, Columns):
            return Layout(number + 1, delimiter, found)
        if len(found) < len(nearest):
            nearest, best = found, cells
    raise _unnamed(f"no header names the columns {', '.join(nearest)}", lines, fields, best)


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":  # a unit stays with its name
        line = re.sub(r"\s*([\[(][^\])]*[\])])", lambda unit: unit[1].replace(" ", ""), line)
    return next(split([line.lstrip("#% ")], delimiter), [])


def _candidates(lines: Sequence[str]) -> Iterator[tuple[int, str, list[str]]]:
    for number, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            if delimiter in line.strip():
                yield number, delimiter, _cells(line, delimiter)


def _is_row(cells: Sequence[str]) -> bool:
    """Whether these are mostly numbers."""
    filled = [cell for cell in cells if cell.strip()]
    return 2 * sum(map(Cells().is_value, filled)) > len(filled) > 1


def _with_units(header: list[str], below: Sequence[str], delimiter: str) -> list[str]:
    """A row of units under the header counts as part of it."""
    row = _cells(below[0], delimiter) if below else []
    if len(row) != len(header) or any(map(Cells().is_value, row)) or row == header:
        return header
    return [
        name if units.split(name)[1] or not units.key(unit) else f"{name} [{unit}]"
        for name, unit in zip(header, (cell.strip("[]() ") for cell in row), strict=True)
    ]


def _echoed(cells: list[str], fields: Fields) -> Columns | None:
    while len(cells) > 3 and not cells[-1].strip():
        cells = cells[:-1]
    if len(cells) < 4 or [Cells().is_value(cell) for cell in cells[:3]] != [True, True, False]:
        return None
    if not all(map(_WHOLE.fullmatch, cells[:2])):
        return None
    for echo in _ECHOES:
        header = f"sec,nanosec,-,{echo}".split(",")
        if len(header) == len(cells) and isinstance(
            found := columns.recognise(header, fields, None), Columns
        ):
            return found
    return None


def _first_row(lines: Sequence[str], least: int) -> tuple[int, str, list[str], list[str]] | None:
    """Its index, delimiter and cells, and the headings above it."""
    for number, delimiter, cells in _candidates(lines):
        if len(cells) < least or not _is_row(cells) or lines[number].lstrip()[:1] in "#%":
            continue
        # A row with a spoilt cell is still a row, and must be reported.
        while number and len(before := _cells(lines[number - 1], delimiter)) == len(cells):
            if not any(map(Cells().is_value, before)):
                break
            number -= 1
        above = [k for k in range(number) if len(_cells(lines[k], delimiter)) == len(cells)]
        above = [k for k in above if "".join(_cells(lines[k], delimiter)).strip()]
        if not above:
            return number, delimiter, cells, []
        top = above[-1] - (above[-1] - 1 in above and _holds_units(lines[above[-1]], delimiter))
        headings = _with_units(_cells(lines[top], delimiter), lines[top + 1 :], delimiter)
        return number, delimiter, cells, headings
    return None


def _holds_units(line: str, delimiter: str) -> bool:
    known = (
        units.TIME
        | units.RATE
        | units.FORCE
        | units.SPEED
        | units.ANGLE
        | units.LENGTH
        | units.PRESSURE
    )
    cells = _cells(line, delimiter)
    return 2 * sum(units.key(cell) in known for cell in cells) > len(cells)


def _named(lines: Sequence[str], fields: Fields, names: list[str]) -> Layout:
    known = {"t": columns.TIME} | fields
    meant = [columns.meaning(name, fields) for name in names]
    for name, one in zip(names, meant, strict=True):
        if one is None and name not in ("-", "", "sec", "nanosec", "date"):
            raise MarineAlignError(
                f"--columns has the unknown name {name!r:.40}; use {', '.join(columns.usual(fields))}, "
                "each with its unit in brackets if need be, and - for a column to skip"
            )
        same = units.PRESSURE if one and one.field == "depth_sigma" else {}
        if one and one.unit and units.key(one.unit) not in known[one.field].units | same:
            raise MarineAlignError(
                f"--columns has the unknown unit {one.unit!r:.40} for {one.field}; "
                "write it as in t[ms], gx[deg/s], ax[g] or vx[kn]"
            )
    if (row := _first_row(lines, len(names))) is None:
        cause = f"--columns names {len(names)} columns, and no row has as many"
        raise _unnamed(cause, lines, fields, None)
    number, delimiter, cells, headings = row
    if delimiter == "," and len(cells) > len(names) and not headings and "." not in lines[number]:
        raise MarineAlignError(
            f"--columns names {len(names)} of {len(cells)} cells; add a - for each of the others, "
            "or use semicolons with decimal commas"
        )
    header = names + ["-"] * (len(cells) - len(names))
    for k, (one, heading) in enumerate(zip(meant, headings, strict=False)):
        if one and not one.unit:
            field = known[one.field]
            stated = (unit for _, unit in columns.interpretations(heading, field)[::-1])
            unit = next((unit for unit in stated if units.key(unit) in field.units), "")
            # PX4 calls its rates gyro_rad.
            header[k] += f"[{unit}]" * bool(unit and not heading.startswith("gyro_rad["))
    if not isinstance(found := columns.recognise(header, fields, None), Columns):
        raise MarineAlignError(f"--columns lacks {', '.join(found)}; name each of them")
    return Layout(number, delimiter, found._replace(headings=headings or header))


def _unnamed(
    cause: str, lines: Sequence[str], fields: Fields, header: list[str] | None
) -> UnnamedError:
    wanted = columns.usual(fields)
    needed = [name for name in wanted if name == "t" or not fields[name].optional]
    row = _first_row(lines, len(needed))
    headings = (row[3] if row else None) or header or []
    if row is None and not headings:
        return UnnamedError(f"{cause}; the plain header is {','.join(wanted)}")
    names = ["-"] * (len(row[2]) if row else len(headings))
    for k, heading in enumerate(headings[: len(names)]):
        if (one := columns.meaning(heading, fields)) and one.field in set(wanted) - set(names):
            names[k] = one.field
    # A date and a time of day may each have a cell.
    cells = row[2] if row else []
    for k in range(len(cells) - 1):
        if "t" not in names and _DATE_AND_TIME.match(f"{cells[k].strip()}|{cells[k + 1].strip()}"):
            names[k : k + 2] = "date", "t"
    free = [
        k
        for k, name in enumerate(names)
        if name == "-" and (not row or Cells().is_value(row[2][k]))
    ]
    if "t" not in names:
        timelike = [k for k in free if k < len(headings) and _TIMELIKE.search(headings[k])]
        free.sort(key=lambda k: k not in timelike[:1])
    missing = [name for name in wanted if name not in names]
    for k, name in zip(free, missing, strict=False):
        names[k] = name
    seen = ", ".join(f"{heading:.40}" for heading in headings[:60])
    found = (
        f"its headings are {seen}" if headings else f"it has {len(names)} columns and no headings"
    )
    if not set(needed) <= set(names):
        return UnnamedError(
            f"{cause}; {found}, which are too few; export it again with {','.join(needed)}"
        )
    notes = "".join(
        f" The {name} is {field.means}." for name, field in fields.items() if field.means
    )
    return UnnamedError(
        f"{cause}; {found}. Name them in order with --columns, with - for one to skip and a unit "
        f"as in t[ms].{notes}",
        ",".join(names),
    )
