"""Recordings in, as blocks. Inputs are only ever opened for reading."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats.aid_formats import AIDS
from marine_align.formats.bags import bag, files
from marine_align.formats.messages import Deserialize
from marine_align.formats.selection import Selection as Selection
from marine_align.formats.tables import columns, header, table
from marine_align.formats.tables.aid_file import AidFile
from marine_align.intake.samples import Block

_AHEAD_S, _MOST_HELD = 32.0, 200


def _span(block: Block) -> float:
    steps = np.diff(block.stamps[np.isfinite(block.stamps)])
    return float(steps[abs(steps) < 1.0].sum())


class Source(Protocol):
    damage: list[str]  # what is wrong with the file, as far as it has been read
    reference_topic: str | None

    @property
    def units(self) -> Mapping[str, str]:
        """The unit settings that its headings state."""

    @property
    def unused_topics(self) -> Mapping[str, Sequence[str]]:
        """By aid, the topics that it could have been given."""

    @property
    def progress(self) -> float: ...

    def blocks(self) -> Iterator[Block]: ...


def _check_columns(selection: Selection, is_bag: bool) -> None:
    tables = [columns.IMU] * (not is_bag) + [AIDS[name].columns for name in selection.files]
    for names in selection.columns:
        if not any(header.names_for([names], fields) for fields in tables):
            others = ", or ".join(f"{aid.header} of --{name}" for name, aid in AIDS.items())
            raise MarineAlignError(
                f"--columns {names:.80} fits no table that was given; it names t,gx,gy,gz,ax,ay,az "
                f"of a CSV input, or {others}"
            )


class State(NamedTuple):
    """What reading has shown so far."""

    progress: float
    damage: list[str]
    reference_topic: str | None


class Recording:
    def __init__(
        self, path: Path, selection: Selection, deserialize: Deserialize | None = None
    ) -> None:
        self._path, self._selection = path, selection
        self._relayed: State | None = None
        if not path.exists():
            raise MarineAlignError(f"{path} does not exist")
        is_bag = files.is_bag(path)
        _check_columns(selection, is_bag)
        self.files = {
            name: AidFile(file, AIDS[name], selection.columns)
            for name, file in selection.files.items()
        }
        self.source: Source
        if is_bag:
            self.source = bag.Bag(path, selection, deserialize)
        elif lacking := [n for n in selection.topics if not (n in self.files or AIDS[n].automatic)]:
            raise MarineAlignError(f"{path} is no bag, so give --{lacking[0]} FILE, not a topic")
        else:
            self.source = table.ImuTable(
                path, selection.imu_topic, selection.columns, selection.units
            )

    @property
    def state(self) -> State:
        beside = (damage for file in self.files.values() for damage in file.damage)
        damage = list(dict.fromkeys([*self.source.damage, *beside]))
        return self._relayed or State(self.source.progress, damage, self.source.reference_topic)

    @state.setter
    def state(self, state: State) -> None:
        """From a copy that does the reading in another process."""
        self._relayed = state

    @property
    def damage(self) -> list[str]:
        return self.state.damage

    def blocks_with_aids_ahead(self) -> Iterator[Block]:
        """Each aid's readings come early, so that they can be used if their clock is ahead."""
        held: deque[Block] = deque()
        for block in self.blocks():
            if held:
                held[0].take_aids(block)
            held.append(block)
            while len(held) > _MOST_HELD or sum(map(_span, held)) - _span(held[0]) > _AHEAD_S:
                yield held.popleft()
        yield from held

    def blocks(self) -> Iterator[Block]:
        begin, end = self._selection.start, self._selection.start + self._selection.duration
        first, horizon, count = None, -np.inf, 0
        for whole in self.source.blocks():
            times = whole.stamps if whole.stamps.any() or whole.arrivals is None else whole.arrivals
            known = times[np.isfinite(times)]
            block = whole
            if len(known):
                first = known[0] if first is None else first
                # It keeps moving on if the IMU's clock steps back.
                horizon = max(horizon + _span(block), float(np.median(known[-5:])) + 2.0)
                block.readings |= {name: file.until(horizon) for name, file in self.files.items()}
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
