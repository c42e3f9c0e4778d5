"""Recordings in, as blocks. Inputs are only ever opened for reading."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats.bags import bag, files
from marine_align.formats.messages import Deserialize
from marine_align.formats.tables import columns, header, sides, table
from marine_align.intake.samples import Block

_AHEAD_S, _MOST_HELD = 32.0, 200


def _span(block: Block) -> float:
    steps = np.diff(block.stamps[np.isfinite(block.stamps)])
    return float(steps[abs(steps) < 1.0].sum())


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
    velocity: Path | None = None
    velocity_topic: str | None = None
    through_water: bool = False
    transforms: bool = False
    columns: Sequence[str] = ()  # the lists given as --columns
    units: Mapping[str, str] = field(default_factory=dict)  # the unit settings that were given


class Source(Protocol):
    damage: list[str]  # what is wrong with the file, as far as it has been read
    reference_topic: str | None

    @property
    def units(self) -> Mapping[str, str]:
        """The unit settings that its headings state."""

    @property
    def velocity_topics(self) -> Sequence[str]: ...

    @property
    def progress(self) -> float: ...

    def blocks(self) -> Iterator[Block]: ...


def _check_columns(selection: Selection, is_bag: bool) -> None:
    tables = (
        (columns.IMU, not is_bag),
        (columns.FIXES, selection.fixes),
        (columns.VELOCITY, selection.velocity),
    )
    for names in selection.columns:
        if not any(there and header.names_for([names], fields) for fields, there in tables):
            raise MarineAlignError(
                f"--columns {names:.80} fits no table that was given; it names t,gx,gy,gz,ax,ay,az "
                "of a CSV input, t,latitude,longitude,altitude of --fixes, or t,vx,vy,vz of --velocity"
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
        self._told: State | None = None
        if not path.exists():
            raise MarineAlignError(f"{path} does not exist")
        is_bag = files.is_bag(path)
        _check_columns(selection, is_bag)
        self._sides = {
            name: read(file, selection.columns)
            for name, read, file in (
                ("fixes", sides.fixes, selection.fixes),
                ("velocity", sides.velocity, selection.velocity),
            )
            if file
        }
        self.source: Source
        if is_bag:
            fix_topic = "none" if selection.fixes else selection.fix_topic
            topics = bag.Wanted(
                selection.imu_topic,
                fix_topic,
                selection.joints,
                selection.reference_topic,
                selection.reference,
                None if selection.velocity else selection.velocity_topic,
                selection.through_water,
                selection.transforms,
            )
            self.source = bag.Bag(path, topics, deserialize)
        elif selection.velocity_topic and not selection.velocity:
            raise MarineAlignError(f"{path} is no bag, so give the log with --velocity FILE")
        else:
            self.source = table.ImuTable(
                path, selection.imu_topic, selection.columns, selection.units
            )

    @property
    def state(self) -> State:
        beside = (damage for side in self._sides.values() for damage in side.damage)
        damage = list(dict.fromkeys([*self.source.damage, *beside]))
        return self._told or State(self.source.progress, damage, self.source.reference_topic)

    @state.setter
    def state(self, state: State) -> None:
        """From a copy that does the reading in another process."""
        self._told = state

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
                for name, side in self._sides.items():
                    block.readings[name] = side.until(horizon)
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
