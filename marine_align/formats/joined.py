"""Consecutive files as one recording."""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats import dates
from marine_align.formats.aid_formats import AIDS
from marine_align.formats.recording import Recording, Selection, Source, source_of, times_of
from marine_align.formats.tables.aid_file import AidFile
from marine_align.formats.tables.table import ImuClock
from marine_align.inertial import Array
from marine_align.intake.samples import Block

_MOST_OVERLAP_S = 60.0


class Part(NamedTuple):
    path: Path
    files: Mapping[str, Path]  # by aid; parts may share one


class Joined(Recording):
    """The parts are taken in order of time, and only one is open at once."""

    def __init__(self, parts: Sequence[Part], selection: Selection) -> None:
        super().__init__(parts[0].path, selection)
        selection, lists = self._selection, self.lists.get("imu", ())
        starts = [_start(source_of(part.path, selection, lists), part.path) for part in parts]
        if self._week:
            starts = self._week.dated(np.array(starts)).tolist()
        ordered = sorted(zip(starts, parts, strict=True), key=lambda pair: pair[0])
        for (start, one), (next_start, other) in pairwise(ordered):
            if next_start - start < 0.1:
                raise _overlap(one.path, other.path, "begin at the same time")
        self.source = _Chain([part for _, part in ordered], selection, lists, self.source)
        for aid in selection.files:
            firsts = {part.files[aid]: start for start, part in reversed(ordered)}
            if len(firsts) > 1:
                self.files[aid] = _AidFiles(firsts, aid, self.lists[aid], selection)


def _start(source: Source, path: Path) -> float:
    for block in source.blocks():
        if len(known := times_of(block)[np.isfinite(times_of(block))]):
            return float(np.median(known[:5]))
    raise MarineAlignError(f"{path} holds no readable IMU samples; leave it out of --join")


def _overlap(one: Path, other: Path, how: str) -> MarineAlignError:
    return MarineAlignError(
        f"{one} and {other} {how}; --join takes files that follow each other on one clock"
    )


class _Chain:
    def __init__(
        self,
        parts: Sequence[Part],
        selection: Selection,
        lists: Sequence[str],
        any_one: Source,
    ) -> None:
        self._parts, self._selection, self._source, self._done = parts, selection, any_one, 0
        self._lists = lists
        self.damage: list[str] = []
        self.reference_topic = any_one.reference_topic
        self.remarks, self.left_out = any_one.remarks, any_one.left_out
        self.units, self.unused_topics = any_one.units, any_one.unused_topics

    @property
    def progress(self) -> float:
        return (self._done + self._source.progress) / len(self._parts)

    def blocks(self) -> Iterator[Block]:
        begin, end, before = -math.inf, -math.inf, self._parts[0].path
        for self._done, part in enumerate(self._parts):  # noqa: B020
            self._source = source = source_of(part.path, self._selection, self._lists)
            if source.units != self.units:
                raise MarineAlignError(
                    f"the headings of {part.path} state other units than the other files'; "
                    "export them all alike, or name the units with --columns"
                )
            seam, first = end, None
            for block in source.blocks():
                times = times_of(block)
                if len(known := times[np.isfinite(times)]):
                    if first is None:
                        first = float(np.median(known[:5]))
                        if seam - first > min(_MOST_OVERLAP_S, (seam - begin) / 2.0):
                            raise _overlap(before, part.path, f"overlap by {seam - first:.0f} s")
                    # Loggers often repeat the last samples of one file in the next.
                    block = block.rows(~(times <= seam)) if (times <= seam).any() else block
                    seam = -math.inf if known[-1] > seam else seam
                    end = float(
                        known[-5:].max() if np.ptp(known[-5:]) < 1.0 else np.median(known[-5:])
                    )
                self.damage[:] = dict.fromkeys([*self.damage, *source.damage])
                yield block
            self.damage[:] = dict.fromkeys([*self.damage, *source.damage])
            self.reference_topic = self.reference_topic or source.reference_topic
            begin, before = first or 0.0, part.path


class _AidFiles(AidFile):
    """One for each part. A logger need not have cut them where it cut the IMU's."""

    def __init__(
        self, starts: Mapping[Path, float], aid: str, lists: Sequence[str], selection: Selection
    ) -> None:
        self._files = [
            (AidFile(p, AIDS[aid], lists, selection.settings, selection.instances.get(aid)), start)
            for p, start in starts.items()
        ]
        self._held: list[Array] = []
        self.damage, self.remarks = [], []

    def follow(self, clock: ImuClock, week: dates.Week | None) -> None:
        for file, _ in self._files:
            file.follow(clock, week)

    def until(self, stamp: float) -> Array:
        # Each is first asked at its own part's time, by which a log with no date is dated.
        rows = np.concatenate([*self._held, *(f.until(max(stamp, at)) for f, at in self._files)])
        self.damage[:] = [damage for file, _ in self._files for damage in file.damage]
        self.remarks[:] = [remark for file, _ in self._files for remark in file.remarks]
        rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
        self._held = [rows[rows[:, 0] > stamp]]
        return rows[rows[:, 0] <= stamp]
