"""An aid's readings in a file of their own, handed out as the IMU's time passes."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats.aid_formats import AidFormat
from marine_align.formats.tables.table import Table
from marine_align.inertial import Array

_DAY = 86400.0


class AidFile:
    def __init__(self, path: Path, aid: AidFormat, lists: Sequence[str] = ()) -> None:
        """`lists` are those given as `--columns`."""
        self._source = (aid.nmea and aid.nmea(path)) or Table(path, aid.columns, lists=lists)
        self.damage, self._path, self._aid = self._source.damage, path, aid
        self._chunks: Iterator[Array] | None = None
        self._waiting = np.empty((0, 0))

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
        if first and not (
            np.fmin.reduce(times, initial=np.inf) - _DAY
            < stamp
            < np.fmax.reduce(times, initial=0.0) + _DAY
        ):
            raise MarineAlignError(
                f"the times in {self._path} are days away from the IMU's; give both on one clock"
            )
        later = times > stamp
        rows, self._waiting = self._waiting[~later], self._waiting[later]
        return rows

    def _read(self, now: float) -> Iterator[Array]:
        if not isinstance(self._source, Table):
            yield from self._source.chunks(now)
            return
        rows = None
        for rows in self._source.rows():
            yield self._aid.readings(np.delete(rows, 1, axis=1))
        if rows is None:
            raise MarineAlignError(f"{self._path} holds no rows of {self._aid.header}")
