"""CSV files, as people, spreadsheets and ROS tools save them."""

import csv
import itertools
import math
import re
import shlex
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats import dates
from marine_align.formats.tables import columns, dialects, header, plausibility
from marine_align.formats.tables.cells import Cells
from marine_align.formats.tables.lines import Lines
from marine_align.health.findings import Finding
from marine_align.inertial import Array
from marine_align.intake.imu_run import RATE_RANGE
from marine_align.intake.samples import Block
from marine_align.settings import Settings, units

_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?])")  # but not a spreadsheet's #DIV/0!
_TIME_OF_DAY = re.compile(r"\s*\d\d?:\d\d")
_THOUSANDS = re.compile(r"(?<![\d.])\d{1,3}\.\d{3}(?!\d)")
_SIDES = {"latitude": "NS", "longitude": "EW"}
_MOST_INSTANCES = 10


class ImuClock(NamedTuple):
    """What the IMU's first rows show."""

    unit: float  # of its times, in seconds
    middle: float  # of those rows' stamps


@contextmanager
def naming(path: Path) -> Iterator[None]:
    try:
        yield
    except header.UnnamedError as error:
        raise header.UnnamedError(f"{path}: {error}") from None
    except (MarineAlignError, csv.Error) as error:
        raise MarineAlignError(f"{path}: {error}") from None


class Table:
    def __init__(
        self,
        path: Path,
        fields: columns.Fields,
        topic: str | None = None,
        lists: Sequence[str] = (),
        settings: Settings | None = None,
        prefix: str = "",
        choice: tuple[str, int | None] = ("", None),
    ) -> None:
        """`lists` are those given as `--columns`, where one for this table begins with `prefix`.
        `choice` is its name for `--instance`, and the number that was given."""
        self.imu_clock: ImuClock | None = None  # An aid's times may be in the same unit.
        self._name, self._chosen = choice
        self._has_instances: bool | None = None  # until its first rows are seen
        self.damage: list[str] = []
        self.remarks: list[Finding] = []
        self._path, self._fields, self._cells = path, fields, Cells()
        self._lines = Lines(path, self.damage)
        self._time_units: list[float] | None = None
        names = header.names_for(lists, fields)
        with naming(path):
            try:
                (self._line, self._delimiter, self._layout), self._chunks = self._open(topic, names)
            except header.UnnamedError as error:
                advice = self._tried(error.guess, lists, prefix)
                raise header.UnnamedError(f"{error}{advice}") from None
            if (compass := self._layout.values.get("heading")) is not None:
                north = (settings or Settings()).heading.north
                columns.check_north(self._layout.headings[compass], north)
        layout = self._layout
        arrival = layout.stamp[0] if layout.arrival is None else layout.arrival
        self._times = [*layout.stamp, arrival]
        self._marks = [k for k in (layout.week, layout.instance) if k is not None]
        self._used = [*self._times, *self._marks, *layout.values.values()]
        self._factors = {name: unit.factor for name, unit in layout.units.items()}
        self._in_pascals = False
        for name in layout.values:
            if setting := fields[name].unit_setting:
                wanted = fields[name].units[units.key((settings or Settings()).as_dict()[setting])]
                own = layout.units.get(name, wanted)
                self._factors[name] = own.factor / wanted.factor
                self._in_pascals |= name == "pressure" and own.factor == 1.0
        if ignored := columns.ignored(layout, fields, bool(names)):
            listed = ", ".join(f"{heading!r:.40}" for heading in ignored[:6])
            self._remark(f"In {path.name}, no use is made of the column {listed}.")

    @property
    def unread(self) -> list[str]:
        """The headings of the columns that are not read."""
        used, headings = {*self._used, self._layout.date}, self._layout.headings
        return [one.strip() for k, one in enumerate(headings) if k not in used and one.strip(" -")]

    def _remark(self, message: str) -> None:
        self.remarks.append(Finding("input_unused", message))

    def _open(
        self, topic: str | None, names: list[str]
    ) -> tuple[header.Layout, Iterator[list[str]]]:
        """Its layout, and its lines from the first row on."""
        chunks = self._lines.chunks()
        lines = next(chunks, [])
        if (dialect := dialects.of(lines[: header.TITLE_LINES])) is None:
            layout = header.find(lines, self._fields, topic, names)
            return layout, itertools.chain([lines[layout.first :]], chunks)
        if names:
            self._remark(f"--columns has no effect on {self._path.name}, which is {dialect.name}.")
        found = columns.recognise(dialect.header.split(","), self._fields, None)
        if isinstance(found, list):
            raise MarineAlignError(f"it is {dialect.name}, which has no {', '.join(found)}")
        return header.Layout(0, ",", found), map(
            dialect.rewritten, itertools.chain([lines], chunks)
        )

    def _tried(self, guess: str, lists: Sequence[str], prefix: str) -> str:
        """The only place where a list for --columns is suggested: once it has read this file, and
        given values that a vessel could have."""
        if not guess or guess in lists:
            return ""
        try:
            trial = Table(self._path, self._fields, lists=[guess])
            plausibility.check(next(trial.rows(), None), self._fields)
        except MarineAlignError as error:
            cause = str(error).removeprefix(f"{self._path}: ")
            return f" Taken in their usual order, they cannot be read: {cause}"
        return f" If this is their order: --columns {shlex.quote(prefix + guess)}"

    @property
    def progress(self) -> float:
        return self._lines.progress

    def rows(self) -> Iterator[Array]:
        """Of stamp, arrival and every field but the flags, less those that are marked invalid."""
        filled, held = np.zeros(len(self._used), bool), None
        with naming(self._path):
            for chunk in self._chunks:
                rows = self._in_bulk(chunk)
                if rows is None:
                    rows = self._one_by_one(chunk)
                self._line += len(chunk)
                if len(rows) and len(rows := self._of_one_instance(rows)):
                    filled |= ~np.isnan(rows).all(0)
                    is_first = held is None
                    if held is not None:
                        yield held
                    held = self._valid(self._converted(rows))
                    if is_first:
                        self._refuse_beyond_limits(held)
            if held is not None:
                self._refuse_empty(filled)
                yield held

    def _of_one_instance(self, rows: Array) -> Array:
        if self._layout.instance is None:
            numbers = np.zeros(len(rows))
        else:
            numbers = rows[:, len(self._times) + len(self._marks) - 1]
        if self._has_instances is None:
            self._has_instances = self._choose_instance(
                numbers, rows[:, -len(self._layout.values) :]
            )
        return rows[numbers == self._chosen] if self._has_instances else rows

    def _choose_instance(self, numbers: Array, values: Array) -> bool:
        """Whether these numbers tell several instruments apart. They may also count the rows."""
        found, counts = np.unique(numbers, return_counts=True)
        found = found[(counts > 1) & np.isin(found, range(_MOST_INSTANCES))]
        if len(found) < 2 or np.isin(numbers, found).mean() < 0.5:
            if self._chosen is not None:
                self._remark(
                    f"--instance has no effect, as {self._path.name} holds one instrument."
                )
            return False
        listed = ", ".join(f"{one:g}" for one in found)
        if self._chosen is None:
            # An instrument that has no reading may log zeros.
            self._chosen = int(max(found, key=lambda n: np.nan_to_num(values[numbers == n]).any()))
            other = f" To use another, give --instance {self._name}=N." if self._name else ""
            self._remark(
                f"{self._path.name} has the instances {listed}, and {self._chosen} is used.{other}"
            )
        elif self._chosen not in found:
            raise MarineAlignError(f"it has no instance {self._chosen}; choose one of {listed}")
        return True

    def _valid(self, rows: Array) -> Array:
        if "valid" not in self._fields:
            return rows
        valid, invalid, state = rows[:, -3:].T
        return rows[~((valid <= 0.0) | (abs(invalid) > 0.0) | (state < 0.0)), :-3]

    def _refuse_beyond_limits(self, rows: Array) -> None:
        for (name, field), values in zip(self._fields.items(), rows.T[2:], strict=False):
            if len(values) and (abs(values) > field.limit).all():
                raise MarineAlignError(f"it holds no {name} in decimal degrees")

    def _refuse_empty(self, filled: Array) -> None:
        layout = self._layout
        there = [name for name, k in layout.values.items() if filled[self._used.index(k)]]
        names = columns.needed(self._fields, there or layout.values)
        needed = [k for name, k in layout.values.items() if name in names]
        if empty := [k for k in (*layout.stamp, *needed) if not filled[self._used.index(k)]]:
            listed = " and ".join(f"{layout.headings[k].strip()!r:.60}" for k in empty)
            raise MarineAlignError(
                f"the column {listed} is empty in every row; export it again with that column"
            )

    def _in_bulk(self, lines: list[str]) -> Array | None:
        """Plain numbers in full rows; None for anything else."""
        delimiter, gaps = self._delimiter, len(self._layout.headings) - 1
        unsure = self._in_pascals and any(map(_THOUSANDS.search, lines[:50]))
        if (
            (unsure and delimiter != ",")
            or self._cells.decimal == ","
            or self._layout.in_three_cells
            or any(line.count(delimiter) != gaps or '"' in line for line in lines)
        ):
            return None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                rows = np.loadtxt(
                    lines, delimiter=delimiter, usecols=self._used, ndmin=2, comments=None
                )
        except ValueError:
            return None
        rows = rows.reshape(-1, len(self._used))
        return rows[~np.isnan(rows[:, -len(self._layout.values) :]).all(1)]

    def _one_by_one(self, lines: list[str]) -> Array:
        layout, rows, refused = self._layout, [], []
        times = self._times
        readers = {k: self._reader(name) for name, k in layout.values.items()}
        last = max(*times, *(layout.values[n] for n in columns.needed(self._fields, layout.values)))
        for number, cells in enumerate(header.split(lines, self._delimiter), self._line + 1):
            if not "".join(cells).strip(" \t\x1a") or _COMMENT.match(cells[0]):
                continue
            try:
                self._complete(cells, last)
                # Rows that hold only another topic's values are blank here.
                values = [read(cells[k]) for k, read in readers.items()]
                if not all(map(math.isnan, values)):
                    marks = [self._cells.state(cells[k]) for k in self._marks]
                    rows.append([self._cells.time(cells[k]) for k in times] + marks + values)
            except ValueError as error:
                # A row of units or a repeated header has no number in it, and loses nothing.
                if any(cell.strip().lstrip("-+")[:1].isdecimal() for cell in cells):
                    refused.append(f"line {number} cannot be read ({error!s:.80})")
        if len(refused) > max(2, len(rows) // 10):
            raise MarineAlignError(
                f"{refused[0]}, like {len(refused) - 1} more; write plain numbers, and use "
                "semicolons with decimal commas"
            )
        if refused and len(self.damage) < 3:
            self.damage.append(f"in {self._path.name}, {refused[0]}")
        return np.array(rows).reshape(-1, len(self._used))

    def _complete(self, cells: list[str], last: int) -> None:
        """Give a row all its cells, and put each value that takes several into its first. It must
        reach as far as the column `last`."""
        layout, width, time = self._layout, len(self._layout.headings), self._times[0]
        if len(cells) <= last or "".join(cells[width:]).strip():
            raise ValueError(f"it has {len(cells)} cells under {width} headings")
        cells += [""] * (width - len(cells))
        if layout.date is not None and _TIME_OF_DAY.match(cells[time]):
            cells[time] = f"{cells[layout.date].strip()} {cells[time].strip()}"
        for name, k in layout.values.items():
            if name in layout.in_three_cells:
                cells[k] = "{}°{}'{}″".format(*cells[k : k + 3])

    def _reader(self, field: str) -> Callable[[str], float]:
        if field in _SIDES:
            return partial(self._cells.degrees, sides=_SIDES[field])
        if field == "pressure" and self._in_pascals:
            return partial(self._cells.number, large=True)
        if field == "state":
            return self._cells.state
        return self._cells.flag if field in columns.FLAGS else self._cells.number

    def _converted(self, rows: Array) -> Array:
        layout, marks = self._layout, len(self._times) + np.arange(len(self._marks))
        weeks, rows = rows[:, marks[:1]], np.delete(rows, marks, 1)
        if len(layout.stamp) == 2:
            stamps = rows[:, 0] + 1e-9 * rows[:, 1]
            arrivals = stamps if layout.arrival is None else rows[:, 2]
            rows = np.column_stack([stamps, arrivals, rows[:, 3:]])
        if self._time_units is None:
            self._time_units = [layout.stamp_unit or self._time_unit(rows[:, k]) for k in range(2)]
        whole = np.full((len(rows), 2 + len(self._fields)), np.nan)
        whole[:, :2] = rows[:, :2] * self._time_units
        if layout.week is not None:
            whole[:, :2] = dates.stamps_of(whole[:, :2] + dates.WEEK_S * weeks)
        places = [2 + list(self._fields).index(name) for name in layout.values]
        whole[:, places] = rows[:, 2:] * [self._factors.get(name, 1.0) for name in layout.values]
        return whole

    def _time_unit(self, times: Array) -> float:
        """Of a column that states none: the IMU's, if only that puts it in the IMU's time."""
        own, times = self._unit_of(times), times[np.isfinite(times)]
        if self.imu_clock is None or not len(times):
            return own
        unit, middle = self.imu_clock

        def distance(unit: float) -> float:
            return float(max(times.min() * unit - middle, middle - times.max() * unit, 0.0))

        return unit if times.max() * unit > middle and distance(unit) < distance(own) else own

    def _unit_of(self, stamps: Array) -> float:
        """Times since 1970 show their unit by their size, and nanoseconds also by their steps."""
        stamps = stamps[np.isfinite(stamps)]
        if not len(stamps):
            return 1.0
        steps = np.diff(stamps) if len(stamps) > 1 else np.zeros(1)
        size, step, rises, falls = (
            np.median(abs(stamps)),
            np.median(steps),
            sum(steps > 0),
            sum(steps < 0),
        )
        # An IMU's stamps may stand still, and its arrival times are then used.
        if self._fields is not columns.IMU and len(steps) > 8 and rises <= 2 * falls <= 6 * rises:
            raise MarineAlignError(
                f"its column {self._layout.headings[self._layout.stamp[0]].strip()!r:.60} does not "
                f"rise, but stays between {stamps.min():.12g} and {stamps.max():.12g}. If that is the time "
                "since the last report, as a Water Linked log gives it, record each row's time "
                "of arrival; else sort the rows by time"
            )
        if step < 0.0:
            raise MarineAlignError("its times run backwards; sort the rows by time, oldest first")
        step = step or (stamps[-1] - stamps[0]) / len(stamps)
        if size > 1e17 or (size < 1e15 and step >= 2e5):
            return 1e-9
        if size > 1e11:
            return 1e-6 if size > 1e14 else 1e-3
        if step >= 0.2 and self._fields is columns.IMU:
            slow = (
                f"its times step by {step:g} s, so the IMU runs at {1.0 / step:.2g} Hz, which is too slow; "
                f"record it at {RATE_RANGE[0]:g} Hz or more"
            )
            if not dates.is_dated(float(size)) or step >= 10.0:
                slow += ". If they are no seconds, name the column t_ms or t_us, in the header or with --columns"
            raise MarineAlignError(slow)
        return 1.0


class ImuTable(Table):
    reference_topic: str | None = None
    left_out: Sequence[str] = ()
    unused_topics: Mapping[str, Sequence[str]] = {}

    def __init__(
        self,
        path: Path,
        topic: str | None,
        lists: Sequence[str],
        given: Mapping[str, str],
        instance: int | None = None,
    ) -> None:
        """`given` are the unit settings that the user has set."""
        super().__init__(path, columns.IMU, topic, lists, choice=("imu", instance))
        self.units: dict[str, str] = {}  # the settings that the headings state
        if topic and not any(
            columns.plain(topic) in columns.plain(h) for h in self._layout.headings
        ):
            self._remark(f"--imu-topic has no effect, as no column of {path.name} is named for it.")
        for setting, letter in (("imu.gyro_unit", "g"), ("imu.accel_unit", "a")):
            stated = {n: unit for n, unit in self._layout.units.items() if n[0] == letter}
            for name, unit in stated.items():
                heading = f"{path}: the column {self._layout.headings[self._layout.values[name]].strip()!r:.60}"
                if given.get(setting, unit.base) != unit.base:
                    raise MarineAlignError(
                        f"{heading} is in {unit.base}, but {setting} is {given[setting]}; leave "
                        "the setting out, or give the column its true unit with --columns"
                    )
                if self.units.setdefault(setting, unit.base) != unit.base:
                    raise MarineAlignError(
                        f"{heading} is not in the unit of the other axes; use one"
                    )
                self._factors = {letter + axis: unit.factor for axis in "xyz"} | self._factors

    @property
    def time_unit(self) -> float:
        """Once it has been read from."""
        return self._time_units[0] if self._time_units else 1.0

    def blocks(self) -> Iterator[Block]:
        for rows in self.rows():
            yield Block(rows[:, 0], rows[:, 2:5], rows[:, 5:], rows[:, 1])


def read_motion(path: Path, lists: Sequence[str] = ()) -> Array:
    """Rows of time, latitude, longitude, heading, pitch, roll and heave."""
    table = Table(path, columns.MOTION, lists=lists)
    chunks = list(table.rows())
    if table.damage:
        raise MarineAlignError(f"{table.damage[0]}; mend or remove it")
    rows = np.delete(np.concatenate(chunks), 1, axis=1) if chunks else np.empty((0, 7))
    if len(rows) < 10 or not np.isfinite(rows).all() or (np.diff(rows[:, 0]) <= 0.0).any():
        raise MarineAlignError(f"{path} needs ten or more full rows, in order of time")
    return rows
