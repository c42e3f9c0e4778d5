"""Recordings in, as blocks. Inputs are only ever opened for reading."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.errors import MarineAlignError
from marine_align.formats.aid_formats import AIDS
from marine_align.formats.bags import bag, files
from marine_align.formats.messages import Deserialize
from marine_align.formats.selection import Selection as Selection
from marine_align.formats.tables import column_lists, table
from marine_align.formats.tables.aid_file import AidFile
from marine_align.health.findings import Finding
from marine_align.inertial import Array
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


class State(NamedTuple):
    """What reading has shown so far."""

    progress: float
    damage: list[str]
    reference_topic: str | None
    remarks: list[Finding]


class Recording:
    def __init__(
        self, path: Path, selection: Selection, deserialize: Deserialize | None = None
    ) -> None:
        self._path, self._selection = path, selection
        self._relayed: State | None = None
        if not path.exists():
            raise MarineAlignError(f"{path} does not exist")
        self._is_bag = is_bag = files.is_bag(path)
        self.lists = column_lists.by_table(selection, is_bag)
        self._remarks = [
            Finding("input_unused", text) for text in _without_effect(selection, is_bag)
        ]
        self.files = {
            name: AidFile(file, AIDS[name], self.lists[name], selection.settings)
            for name, file in selection.files.items()
        }
        self.source: Source
        if is_bag:
            self.source = bag.Bag(path, selection, deserialize)
        elif lacking := [
            n for n in _named_topics(selection) if not (n in self.files or AIDS[n].automatic)
        ]:
            flag = AIDS[lacking[0]].file_flag
            raise MarineAlignError(f"{path} is no bag, so give {flag} FILE, not a topic")
        else:
            self.source = table.ImuTable(
                path, selection.imu_topic, self.lists["imu"], selection.units
            )
            self._remarks += self.source.remarks
        self.stated = dict(self.source.units)  # the settings that its files state
        for name, file in self.files.items():
            for setting, value in file.stated.items():
                if (given := selection.units.get(setting, value)) != value:
                    raise MarineAlignError(
                        f"the sentences in {selection.files[name]} need {setting} to be {value}, "
                        f"and it is {given}; leave the setting out"
                    )
                self.stated[setting] = value

    @property
    def state(self) -> State:
        files = self.files.values()
        damage = list(dict.fromkeys([*self.source.damage, *(d for f in files for d in f.damage)]))
        remarks = [*self._remarks, *(remark for file in files for remark in file.remarks)]
        own = State(self.source.progress, damage, self.source.reference_topic, remarks)
        return self._relayed or own

    @state.setter
    def state(self, state: State) -> None:
        """From a copy that does the reading in another process."""
        self._relayed = state

    @property
    def damage(self) -> list[str]:
        return self.state.damage

    def findings(
        self,
        stamp: float | None = None,
        more_damage: Sequence[str] = (),
        more: Sequence[Finding] = (),
    ) -> list[Finding]:
        """What reading it has shown, one a code."""
        texts: dict[str, dict[str, None]] = {}
        for remark in (*self.state.remarks, *more):
            texts.setdefault(remark.code, {})[remark.message] = None
        found = [Finding(code, " ".join(messages), stamp) for code, messages in texts.items()]
        if damage := [*self.damage, *more_damage]:
            message = (
                f"The recording is damaged: {'; '.join(damage[:3])}. It was read as far as it "
                "goes; copy it again if you can."
            )
            found.append(Finding("recording_damaged", message, stamp))
        return found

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
        silent = (_named_topics(self._selection) if self._is_bag else {}) | dict(
            self._selection.files
        )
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
            for name in silent.keys() & block.readings:
                # Only a topic's arrival times can put right a clock that is far off.
                since = (
                    first + begin - _AHEAD_S
                    if name in self.files and first is not None
                    else -np.inf
                )
                if _has_usable(name, block.readings[name], since):
                    del silent[name]
            yield block
            if len(known) and np.median(known[-5:]) - first > end:
                break
        if not count:
            where = f" from {begin:g} s on; lower --start" if first is not None else ""
            raise MarineAlignError(
                f"{self._path} holds no readable IMU samples{where}"
                + "".join(f"; {d}" for d in self.damage[:1])
            )
        for name, source in silent.items():
            message = (
                f"{source} was given for the {name}, and holds no usable reading in the IMU's time. "
                "Check its clock, and what marks its readings invalid."
            )
            self._remarks.append(Finding("aid_empty", message))


def _named_topics(selection: Selection) -> dict[str, str | Path]:
    return {name: topic for name, topic in selection.topics.items() if topic != "none"}


def _has_usable(name: str, rows: Array, since: float) -> bool:
    rows = rows[rows[:, 0] > since]
    return bool(len(INSTRUMENTS[name].usable(rows) if name in INSTRUMENTS else rows))


def _without_effect(selection: Selection, is_bag: bool) -> Iterator[str]:
    """The only place that says which of the options that select data do nothing."""
    for name in _named_topics(selection):
        aid = AIDS[name]
        if name in selection.files:
            yield f"{aid.flag} has no effect, as {aid.file_flag} is given."
        elif not is_bag:
            yield f"{aid.flag} has no effect, as the input is no bag; give {aid.file_flag} FILE."
    if selection.reference_topic and not is_bag:
        yield (
            "--reference-topic has no effect, as the input is no bag and has no topic "
            f"{selection.reference_topic}; give a file that exists as --reference."
        )
    for names in column_lists.shadowed(selection, is_bag):
        yield f"--columns {names:.80} has no effect, as an earlier list names that table."
