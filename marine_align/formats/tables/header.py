"""Finds where a table's rows begin and what they hold: from `--columns`, a header, or their shape."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from marine_align.errors import MarineAlignError
from marine_align.formats.tables import columns, dialects
from marine_align.formats.tables.cells import Cells
from marine_align.formats.tables.columns import Columns, Fields
from marine_align.settings import units

TITLE_LINES = 200
_HEADER_LINES = 3  # A header may have a row of units and a rule under it.
_IN_THREE_CELLS = re.compile(r"(\w+)\[dms\]")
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


class _Row(NamedTuple):
    number: int  # of its line
    delimiter: str
    cells: list[str]
    headings: list[str]  # above it, if they are as many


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
            if (row := _first_row(lines, len(cells))) and _fewer_headings(lines, row, fields):
                raise _too_many_cells(row, cells, fields)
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
    header = dialects.with_makers_units(header)
    row = _cells(next((line for line in below if line.strip(f" \t{delimiter}")), ""), delimiter)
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


def _first_row(lines: Sequence[str], least: int) -> _Row | None:
    for number, delimiter, cells in _candidates(lines):
        if len(cells) < least or not _is_row(cells) or lines[number].lstrip()[:1] in "#%":
            continue
        # A row with a spoilt cell is still a row, and must be reported.
        while number and len(before := _cells(lines[number - 1], delimiter)) == len(cells):
            if not any(map(Cells().is_value, before)):
                break
            number -= 1
        return _Row(number, delimiter, cells, _headings_over(lines[:number], delimiter, cells))
    return None


def _headings_over(lines: Sequence[str], delimiter: str, cells: list[str]) -> list[str]:
    """One for each of a row's cells, from the lines above it; empty if none of those lines up with it."""

    def lines_up(line: str) -> bool:
        own = _cells(line, delimiter)
        # A row may end with a delimiter that its header lacks.
        covers = len(own) <= len(cells) and not "".join(cells[len(own) :]).strip()
        return covers and any(letter.isalnum() for letter in line)

    if not (above := [line for line in lines if lines_up(line)]):
        return []
    top = -2 if len(above) > 1 and _holds_units(above[-1], delimiter) else -1
    headings = _with_units(_cells(above[top], delimiter), above[top:][1:], delimiter)
    return headings + [""] * (len(cells) - len(headings))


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


def _check_names(names: list[str], fields: Fields) -> None:
    known = {"t": columns.TIME} | fields
    for name in names:
        one = columns.meaning(name, fields)
        if one is None and name not in ("-", "", "sec", "nanosec", "date", "week"):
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


def _one_to_a_cell(names: list[str]) -> tuple[list[str], list[str]]:
    """The names, with two blanks after each that takes three cells; and the names of those."""
    single, threefold = [], []
    for name in names:
        if (match := _IN_THREE_CELLS.fullmatch(name)) and match[1] in ("latitude", "longitude"):
            single += [match[1], "-", "-"]
            threefold.append(match[1])
        else:
            single.append(name)
    return single, threefold


def _named(lines: Sequence[str], fields: Fields, names: list[str]) -> Layout:
    names, threefold = _one_to_a_cell(names)
    _check_names(names, fields)
    known, meant = {"t": columns.TIME} | fields, [columns.meaning(name, fields) for name in names]
    if (row := _first_row(lines, len(names))) is None:
        cause = f"--columns names {len(names)} columns, and no row has as many"
        raise _unnamed(cause, lines, fields, None)
    number, delimiter, cells, headings = row
    if len(names) < len(cells) and (above := _fewer_headings(lines, row, fields)):
        raise _too_many_cells(row, above, fields, names)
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
            if unit and not heading.startswith("gyro_rad["):
                header[k] += f"[{unit}]"
    if not isinstance(found := columns.recognise(header, fields, None), Columns):
        raise MarineAlignError(f"--columns lacks {', '.join(found)}; name each of them")
    week = names.index("week") if "week" in names else None
    found = found._replace(headings=headings or header, week=week, in_three_cells=threefold)
    return Layout(number, delimiter, found)


def _unnamed(
    cause: str, lines: Sequence[str], fields: Fields, header: list[str] | None
) -> UnnamedError:
    wanted = columns.usual(fields)
    needed = [name for name in wanted if name == "t" or not fields[name].optional]
    row = _first_row(lines, len(needed))
    if row and (above := _fewer_headings(lines, row, fields)):
        return _too_many_cells(row, above, fields)
    headings = (row.headings if row else None) or header or []
    if row is None and not headings:
        return UnnamedError(f"{cause}; the plain header is {','.join(wanted)}")
    # Under a heading that means nothing to us, a column that can be done without is left alone.
    names = _guessed(headings, row.cells if row else [], fields, needed if headings else wanted)
    seen = ", ".join(f"{heading:.40}" for heading in headings[:60])
    found = (
        f"its headings are {seen}" if headings else f"it has {len(names)} columns and no headings"
    )
    if not set(needed) <= set(names):
        advice = f"export it again with {','.join(needed)}"
        if fields is columns.IMU:
            advice += (
                ". If the gyros and the accelerometers are in two files, join them by time into one"
            )
        return UnnamedError(f"{cause}; {found}, which are too few; {advice}")
    notes = "".join(
        f" The {name} is {field.means}." for name, field in fields.items() if field.means
    )
    return UnnamedError(
        f"{cause}; {found}. Name them in order with --columns, with - for one to skip and a unit "
        f"as in t[ms].{notes}",
        ",".join(names),
    )


def _guessed(headings: list[str], cells: list[str], fields: Fields, wanted: list[str]) -> list[str]:
    """A name for each column: by its heading, and else the next of those `wanted`."""
    names = ["-"] * (len(cells) or len(headings))
    for k, heading in enumerate(headings[: len(names)]):
        one = columns.meaning(heading, fields)
        if one and one.field not in names and not columns.is_quality(one.field):
            names[k] = one.field
    # A date and a time of day may each have a cell.
    for k in range(len(cells) - 1):
        if "t" not in names and _DATE_AND_TIME.match(f"{cells[k].strip()}|{cells[k + 1].strip()}"):
            names[k : k + 2] = "date", "t"
    free = [k for k, name in enumerate(names) if name == "-"]
    free = [k for k in free if not cells or Cells().is_value(cells[k])]
    if "t" not in names:
        timelike = [k for k in free if k < len(headings) and _TIMELIKE.search(headings[k])]
        free.sort(key=lambda k: k not in timelike[:1])
    for k, name in zip(free, [name for name in wanted if name not in names], strict=False):
        names[k] = name
    return names


def _fewer_headings(lines: Sequence[str], row: _Row, fields: Fields) -> list[str]:
    """The headings over the rows, if they are fewer than the cells, so that they do not line up."""
    if row.headings or row.delimiter == ",":  # Decimal commas are named where the rows are read.
        return []
    for line in lines[max(row.number - _HEADER_LINES, 0) : row.number]:
        headings = _cells(line, row.delimiter)
        known = [one for one in (columns.meaning(cell, fields) for cell in headings) if one]
        if len(known) > 1 and len(headings) < len([cell for cell in row.cells if cell.strip()]):
            return headings
    return []


def _too_many_cells(
    row: _Row, headings: list[str], fields: Fields, given: Sequence[str] = ()
) -> UnnamedError:
    """The list to try is the one that was `given`, or else one by the headings."""
    names = given or _guessed(headings, [], fields, ["t"])
    names = [f"{name}[dms]" if name in ("latitude", "longitude") else name for name in names]
    return UnnamedError(
        f"its rows have {len(row.cells)} cells under {len(headings)} headings. Name every cell with "
        "--columns. An angle in degrees, minutes and seconds takes three, and is named as in latitude[dms].",
        ",".join(names),
    )
