"""CSV files, as people, spreadsheets and ROS tools save them."""

import codecs
import csv
import gzip
import itertools
import math
import warnings
import zlib
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats.settings_file import encoding_of
from marine_align.formats.tables import columns
from marine_align.formats.tables.cells import Cells
from marine_align.inertial import Array
from marine_align.intake.samples import Block

LONGEST_LINE = 100_000
_TITLE_LINES = 200
_CHUNK = 1 << 18
_DELIMITERS = ",;\t| "


class _Table:
    """Yields rows of stamp, arrival and values."""

    def __init__(self, path: Path, fields: dict[str, str], topic: str | None) -> None:
        self.damage: list[str] = []
        self.progress = 0.0
        self._path, self._fields, self._topic = path, fields, topic
        self._cells = Cells()
        self._line = 0
        self._units: list[float] | None = None

    def rows(self) -> Iterator[Array]:
        try:
            chunks = self._chunks()
            lines = next(chunks, [])
            delimiter, layout = self._header(lines)
            for chunk in itertools.chain([lines[self._line :]], chunks):
                rows = self._in_bulk(chunk, delimiter, layout)
                if rows is None:
                    rows = self._one_by_one(chunk, delimiter, layout)
                self._line += len(chunk)
                if len(rows):
                    yield self._in_seconds(rows, layout)
        except (MarineAlignError, csv.Error) as error:
            raise MarineAlignError(f"{self._path}: {error}") from None

    def _chunks(self) -> Iterator[list[str]]:
        size = max(self._path.stat().st_size, 1)
        with self._path.open("rb") as file:
            head = file.peek(4)[:4]
            if head in (b"PK\3\4", b"\xd0\xcf\x11\xe0"):
                raise MarineAlignError("it is a workbook or an archive; save the sheet as CSV")
            stream = gzip.GzipFile(fileobj=file) if head[:2] == b"\x1f\x8b" else file
            decoder, rest, ended = None, "", False
            while not ended:
                data = b""
                try:
                    while len(data) < _CHUNK and not ended:
                        piece = stream.read1(_CHUNK)
                        data, ended = data + piece, not piece
                except (EOFError, gzip.BadGzipFile, zlib.error):
                    self.damage.append(
                        f"{self._path.name} is cut short or damaged after line {self._line}"
                    )
                    data, ended = data[: data.rfind(b"\n") + 1], True
                decoder = decoder or codecs.getincrementaldecoder(encoding_of(data))("replace")
                text = rest + decoder.decode(data, ended).replace("\0", "")
                *lines, rest = (
                    (text + "\n" * ended).replace("\r\n", "\n").replace("\r", "\n").split("\n")
                )
                if max(map(len, [rest, *lines])) > LONGEST_LINE:
                    raise MarineAlignError(
                        f"it has a line of over {LONGEST_LINE} characters, so it is no CSV of samples"
                    )
                self.progress = file.tell() / size
                yield lines[:-1] if lines and not lines[-1] else lines

    def _header(self, lines: list[str]) -> tuple[str, columns.Columns]:
        nearest = ["t", *self._fields]
        for number, line in enumerate(lines[:_TITLE_LINES], 1):
            for delimiter in _DELIMITERS:
                if delimiter in line:
                    layout = columns.recognise(
                        next(_split([line.lstrip("#% ")], delimiter)), self._fields, self._topic
                    )
                    if isinstance(layout, columns.Columns):
                        self._line = number
                        return delimiter, layout
                    nearest = min(nearest, layout, key=len)
        raise MarineAlignError(
            f"no header names the columns {', '.join(nearest)}; the plain header is t,{','.join(self._fields)}"
        )

    @staticmethod
    def _used(layout: columns.Columns) -> list[int]:
        return [
            *layout.stamp,
            layout.stamp[0] if layout.arrival is None else layout.arrival,
            *layout.values,
        ]

    def _in_bulk(self, lines: list[str], delimiter: str, layout: columns.Columns) -> Array | None:
        """Plain numbers in full rows; None for anything else."""
        if self._cells.decimal == "," or any(
            line.count(delimiter) != layout.width - 1 or '"' in line for line in lines
        ):
            return None
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                rows = np.loadtxt(
                    lines, delimiter=delimiter, usecols=self._used(layout), ndmin=2, comments=None
                )
        except ValueError:
            return None
        return rows[~np.isnan(rows[:, -len(layout.values) :]).all(1)]

    def _one_by_one(self, lines: list[str], delimiter: str, layout: columns.Columns) -> Array:
        rows, used, times = [], self._used(layout), len(layout.stamp) + 1
        refused: list[str] = []
        for number, cells in enumerate(_split(lines, delimiter), self._line + 1):
            if not "".join(cells).strip(" \t\x1a") or cells[0].lstrip().startswith("#"):
                continue
            try:
                if self._fields is columns.VELOCITY and len(cells) > layout.values[0]:
                    cells += [""] * (layout.width - len(cells))  # a single axis may end its row
                if len(cells) <= max(used) or "".join(cells[layout.width :]).strip():
                    raise ValueError(f"it has {len(cells)} cells under {layout.width} headings")
                # Rows that hold only another topic's values are blank here.
                values = [self._cells.number(cells[k]) for k in used[times:]]
                if not all(map(math.isnan, values)):
                    rows.append([self._cells.time(cells[k]) for k in used[:times]] + values)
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
        return np.array(rows).reshape(-1, len(used))

    def _in_seconds(self, rows: Array, layout: columns.Columns) -> Array:
        if len(layout.stamp) == 2:
            rows = np.column_stack([rows[:, 0] + 1e-9 * rows[:, 1], rows[:, 2:]])
        if self._units is None:
            self._units = [layout.stamp_unit or self._unit_of(rows[:, k]) for k in range(2)]
        whole = np.full((len(rows), 2 + len(self._fields)), np.nan)
        whole[:, :2] = rows[:, :2] * self._units
        whole[:, [2 + list(self._fields).index(name) for name in layout.fields]] = rows[:, 2:]
        return whole

    def _unit_of(self, stamps: Array) -> float:
        """Times since 1970 show their unit by their size, and nanoseconds also by their steps."""
        stamps = stamps[np.isfinite(stamps)]
        if len(stamps) < 2:
            return 1.0
        size, step = np.median(abs(stamps)), np.median(np.diff(stamps))
        if step < 0.0:
            raise MarineAlignError("its times run backwards; sort the rows by time, oldest first")
        step = step or (stamps[-1] - stamps[0]) / len(stamps)
        if size > 1e17 or (size < 1e15 and step >= 2e5):
            return 1e-9
        if size > 1e11:
            return 1e-6 if size > 1e14 else 1e-3
        if step >= 0.2 and self._fields is columns.IMU:
            raise MarineAlignError(
                f"its times step by {step:g}, which as seconds is too slow; name the column "
                "t_ms or t_us if that is their unit"
            )
        return 1.0


def _split(lines: list[str], delimiter: str) -> Iterator[list[str]]:
    stripped = (line.strip() if delimiter == " " else line for line in lines)
    return csv.reader(stripped, delimiter=delimiter, skipinitialspace=True)


class ImuTable(_Table):
    reference_topic: str | None = None
    velocity_topics: Sequence[str] = ()

    def __init__(self, path: Path, topic: str | None) -> None:
        super().__init__(path, columns.IMU, topic)

    def blocks(self) -> Iterator[Block]:
        for rows in self.rows():
            yield Block(rows[:, 0], rows[:, 2:5], rows[:, 5:], rows[:, 1])


class SideTable(_Table):
    """An aid's readings in a file of their own, handed out as the IMU's time passes."""

    def __init__(self, path: Path, fields: dict[str, str]) -> None:
        super().__init__(path, fields, None)
        if not path.exists():
            raise MarineAlignError(f"{path} does not exist")
        self._chunks_left = self.rows()
        self._waiting = next(self._chunks_left, np.empty((0, 2 + len(fields))))
        self._first = True

    def until(self, stamp: float) -> Array:
        """The rows of stamp and values up to this time that have not been handed out."""
        while (not len(self._waiting) or self._waiting[-1, 0] <= stamp) and (
            more := next(self._chunks_left, None)
        ) is not None:
            self._waiting = np.concatenate([self._waiting, more])
        if (
            self._first
            and not np.nanmin(self._waiting[:, 0], initial=np.inf) - 86400.0
            < stamp
            < np.nanmax(self._waiting[:, 0], initial=0.0) + 86400.0
        ):
            raise MarineAlignError(
                f"the times in {self._path} are days away from the IMU's; give both on one clock"
            )
        self._first = False
        later = self._waiting[:, 0] > stamp
        rows, self._waiting = self._waiting[~later], self._waiting[later]
        return np.delete(rows, 1, axis=1)


class FixTable(SideTable):
    def __init__(self, path: Path) -> None:
        super().__init__(path, columns.FIXES)
        if not (abs(self._waiting[:, 2]) <= 90.0).any() and not np.isnan(self._waiting[:, 2]).any():
            raise MarineAlignError(f"{path} holds no fixes with a latitude in decimal degrees")

    def until(self, stamp: float) -> Array:
        """As in `Block.fixes`."""
        return np.pad(super().until(stamp), [(0, 0), (0, 2)])


class VelocityTable(SideTable):
    def __init__(self, path: Path) -> None:
        super().__init__(path, columns.VELOCITY)
        if not len(self._waiting):
            raise MarineAlignError(f"{path} holds no velocity; its header is t,vx,vy,vz, in m/s")


def read_motion(path: Path) -> Array:
    """Rows of time, latitude, longitude, heading, pitch, roll and heave."""
    if not path.exists():
        raise MarineAlignError(f"{path} does not exist")
    chunks = list(_Table(path, columns.MOTION, None).rows())
    rows = np.delete(np.concatenate(chunks), 1, axis=1) if chunks else np.empty((0, 7))
    if len(rows) < 10 or not np.isfinite(rows).all() or (np.diff(rows[:, 0]) <= 0.0).any():
        raise MarineAlignError(f"{path} needs ten or more full rows, in order of time")
    return rows
