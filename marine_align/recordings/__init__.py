"""Recordings in, as blocks. Inputs are only ever opened for reading."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Protocol

import numpy as np

from marine_align.block import Block
from marine_align.errors import MarineAlignError
from marine_align.messages import Deserialize
from marine_align.recordings import bag, table


@dataclass(frozen=True)
class Selection:
    """Which part of a recording to use."""

    imu_topic: str | None = None
    fix_topic: str | None = None  # "none" leaves the fixes out
    reference_topic: str | None = None
    fixes: Path | None = None
    start: float = 0.0
    duration: float = float("inf")
    joints: bool = False
    reference: bool = False


class Source(Protocol):
    damage: list[str]  # what is wrong with the file, as far as it has been read
    reference_topic: str | None

    @property
    def progress(self) -> float: ...

    def blocks(self) -> Iterator[Block]: ...


class Recording:
    def __init__(
        self, path: Path, selection: Selection, deserialize: Deserialize | None = None
    ) -> None:
        self._path, self._selection = path, selection
        if not path.exists():
            raise MarineAlignError(f"{path} does not exist")
        self._fixes = table.FixTable(selection.fixes) if selection.fixes else None
        self.source: Source
        if bag.is_bag(path):
            fix_topic = "none" if self._fixes else selection.fix_topic
            topics = bag.Wanted(
                selection.imu_topic,
                fix_topic,
                selection.joints,
                selection.reference_topic,
                selection.reference,
            )
            self.source = bag.Bag(path, topics, deserialize)
        else:
            self.source = table.ImuTable(path, selection.imu_topic)

    @property
    def damage(self) -> list[str]:
        return list(dict.fromkeys(self.source.damage + (self._fixes.damage if self._fixes else [])))

    def blocks(self) -> Iterator[Block]:
        begin, end = self._selection.start, self._selection.start + self._selection.duration
        first, count = None, 0
        for whole in self.source.blocks():
            times = whole.stamps if whole.stamps.any() or whole.arrivals is None else whole.arrivals
            known = times[np.isfinite(times)]
            block = whole
            if len(known):
                first = known[0] if first is None else first
                if self._fixes:
                    block = replace(
                        block, fixes=self._fixes.until(float(np.median(known[-5:])) + 2.0)
                    )
                if begin > 0.0 or end < np.inf:
                    elapsed = times - first + 1e-6
                    block = block.rows((elapsed < end) & ((elapsed >= begin) | (begin == 0.0)))
            count += len(block.stamps)
            yield block
            if len(known) and np.median(known[-5:]) - first > end:
                break
        if not count:
            where = f" from {begin:g} s on; lower --start" if first is not None else ""
            raise MarineAlignError(
                f"{self._path} holds no readable IMU samples{where}"
                + "".join(f"; {d}" for d in self.damage[:1])
            )
