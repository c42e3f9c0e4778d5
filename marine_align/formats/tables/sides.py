"""An aid's readings in a file of their own, handed out as the IMU's time passes."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats import messages
from marine_align.formats.tables import columns, nmea_log
from marine_align.formats.tables.table import Table
from marine_align.inertial import Array

_DAY = 86400.0


class Side:
    def __init__(
        self, path: Path, damage: list[str], chunks: Callable[[float], Iterator[Array]]
    ) -> None:
        """`chunks` gives rows as a block holds them, once it is told the IMU's time."""
        self.damage, self._path, self._open = damage, path, chunks
        self._chunks: Iterator[Array] | None = None
        self._waiting = np.empty((0, 0))

    def until(self, stamp: float) -> Array:
        """The rows up to this time that have not been handed out."""
        first = self._chunks is None
        if self._chunks is None:
            self._chunks = self._open(stamp)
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


def fixes(path: Path, lists: Sequence[str]) -> Side:
    if (log := nmea_log.read(path)) is not None:
        return Side(path, log.damage, log.chunks)
    table = Table(path, columns.FIXES, lists=lists)

    def chunks(_: float) -> Iterator[Array]:
        count = 0
        for rows in table.rows():
            if not count and not (abs(rows[:, 2]) <= 90.0).any() and not np.isnan(rows[:, 2]).any():
                break
            count += len(rows)
            yield messages.fix_rows(np.delete(rows, 1, axis=1))
        if not count:
            raise MarineAlignError(f"{path} holds no fixes with a latitude in decimal degrees")

    return Side(path, table.damage, chunks)


def velocity(path: Path, lists: Sequence[str]) -> Side:
    table = Table(path, columns.VELOCITY, lists=lists)

    def chunks(_: float) -> Iterator[Array]:
        rows = None
        for rows in table.rows():
            yield messages.velocity_rows(np.delete(rows, 1, axis=1))
        if rows is None:
            raise MarineAlignError(f"{path} holds no velocity; its header is t,vx,vy,vz, in m/s")

    return Side(path, table.damage, chunks)
