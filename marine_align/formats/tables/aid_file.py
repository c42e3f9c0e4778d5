"""An aid's readings in a file of their own, handed out as the IMU's time passes."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats import dates
from marine_align.formats.aid_formats import AIDS, AidFormat
from marine_align.formats.tables import cells, column_lists, header, nmea_log
from marine_align.formats.tables.nmea_sentences import DAY
from marine_align.formats.tables.table import ImuClock, Table
from marine_align.health.findings import Finding
from marine_align.inertial import Array
from marine_align.settings import Settings


class AidFile:
    def __init__(
        self,
        path: Path,
        aid: AidFormat,
        lists: Sequence[str] = (),
        settings: Settings | None = None,
        instance: int | None = None,
    ) -> None:
        """`lists` are those given as `--columns`."""
        self._path, self._aid, settings = path, aid, settings or Settings()
        self.stated: Mapping[str, str] = {}  # the settings that its readings need
        self._source = _opened(path, aid, lists, settings, instance)
        self._week: dates.Week | None = None
        if isinstance(self._source, nmea_log.Log):
            self.stated = self._source.reader.states
            if header.names_for(lists, aid.columns):
                message = f"--columns has no effect on {path.name}, which is an NMEA log."
                self._source.remarks.append(Finding("input_unused", message))
            if instance is not None:
                message = f"--instance has no effect on {path.name}, which is an NMEA log."
                self._source.remarks.append(Finding("input_unused", message))
        self.damage, self.remarks = self._source.damage, self._source.remarks
        self._chunks: Iterator[Array] | None = None
        self._waiting = np.empty((0, 0))

    def follow(self, clock: ImuClock, week: dates.Week | None) -> None:
        """Before the first rows are asked for: read its times as the IMU's are."""
        self._week = week
        if isinstance(self._source, Table):
            self._source.imu_clock = clock

    def until(self, stamp: float) -> Array:
        """The rows up to this time that have not been handed out."""
        first = self._chunks is None
        if self._chunks is None:
            self._chunks = self._read(stamp)
            self._waiting = next(self._chunks)
        while (not len(self._waiting) or self._waiting[-1, 0] <= stamp) and (
            more := next(self._chunks, None)
        ) is not None:
            self._waiting = np.concatenate([self._waiting, more])
        times = self._waiting[:, 0]
        if first and len(times):
            self._check_clock(times[np.isfinite(times)], stamp)
        later = times > stamp
        rows, self._waiting = self._waiting[~later], self._waiting[later]
        return rows

    def _check_clock(self, times: Array, now: float) -> None:
        if len(times) and not times.min() - DAY < now < times.max() + DAY:
            advice, (undated, dated) = "give both on one clock", sorted([now, times[0]])
            if dates.is_of_a_week(undated) and dates.is_dated(dated):
                advice += f". If one is in GPS seconds of the week, give --gps-week {dates.week_of(dated)}"
            raise MarineAlignError(
                f"the times in {self._path} are days away from the IMU's: it begins at "
                f"{cells.when(times[0])}, and the IMU is at {cells.when(now)}; {advice}"
            )

    def _read(self, now: float) -> Iterator[Array]:
        if not isinstance(self._source, Table):
            yield from self._source.chunks(now)
            return
        rows = None
        for rows in self._source.rows():
            if self._week:
                rows[:, 0] = self._week.dated(rows[:, 0])
            yield self._aid.readings(np.delete(rows, 1, axis=1))
        if rows is None:
            raise MarineAlignError(f"{self._path} holds no rows of {self._aid.header}")


def _refuse_if_another_aids(path: Path, given: AidFormat, settings: Settings) -> None:
    for aid in AIDS.values():
        try:
            Table(path, aid.columns, settings=settings)
        except MarineAlignError:
            continue
        raise MarineAlignError(
            f"{path} has the columns of {aid.noun}, which {aid.file_flag} takes; {given.file_flag} "
            f"needs {given.header}. If it holds those under other headings, name them with --columns"
        )


def _opened(
    path: Path, aid: AidFormat, lists: Sequence[str], settings: Settings, instance: int | None
) -> nmea_log.Log | Table:
    kinds = nmea_log.kinds_in(path)
    if not any(set(kinds) & set(reader.kinds) for reader in aid.nmea):
        try:  # a table may hold sentences among its cells, or be named by --columns
            return Table(
                path,
                aid.columns,
                None,
                lists,
                settings,
                column_lists.prefix(aid),
                (aid.name, instance),
            )
        except MarineAlignError as error:
            if isinstance(error, header.UnnamedError) and not kinds:
                _refuse_if_another_aids(path, aid, settings)
            if not kinds or header.names_for(lists, aid.columns):
                raise
    if not aid.nmea:
        raise MarineAlignError(
            f"{path} is an NMEA log, which {aid.file_flag} does not read; give a CSV of {aid.header}"
        )
    values = settings.as_dict().items()
    readers = [one for one in aid.nmea if one.only_if is None or one.only_if in values]
    if all(set(kinds).isdisjoint(one.kinds) for one in readers):
        for other in (one for one in aid.nmea if one.only_if and set(kinds) & set(one.kinds)):
            raise MarineAlignError(
                "{} holds a {}, in {}; to use it, set {} to {}".format(
                    path, other.noun, " or ".join(other.kinds), *other.only_if or ()
                )
            )
    return nmea_log.read(path, sorted(readers, key=lambda one: not one.states.items() <= values))
