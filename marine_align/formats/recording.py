"""Recordings in, as blocks. Inputs are only ever opened for reading."""

from collections import deque
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple, Protocol

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.errors import MarineAlignError
from marine_align.formats import dates, sbet
from marine_align.formats.aid_formats import AIDS
from marine_align.formats.autopilot import log as autopilot
from marine_align.formats.bags import bag, files
from marine_align.formats.messages import Deserialize
from marine_align.formats.selection import Selection as Selection
from marine_align.formats.tables import column_lists, table
from marine_align.formats.tables.aid_file import AidFile
from marine_align.health.findings import Finding
from marine_align.inertial import Array
from marine_align.intake.samples import Block

_AHEAD_S = 32.0  # by which the aids are handed out early
_MOST_HELD = 200  # blocks
_KEPT_ROWS = 20


def _span(block: Block) -> float:
    steps = np.diff(block.stamps[np.isfinite(block.stamps)])
    return float(steps[abs(steps) < 1.0].sum())


class Source(Protocol):
    damage: list[str]  # what is wrong with the file, as far as it has been read
    reference_topic: str | None

    @property
    def remarks(self) -> Sequence[Finding]: ...

    @property
    def left_out(self) -> Sequence[str]:
        """The aids that it would have given unasked, but for `--without`."""

    @property
    def units(self) -> Mapping[str, str]:
        """The settings that it states, such as the units in its headings."""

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
    latest_rows: Mapping[str, Array]  # by aid, a few of its readings; usable ones if it has any
    earliest: (
        float  # An aid's reading from before this stamp is too old for the IMU's first sample.
    )


def source_of(
    path: Path, selection: Selection, lists: Sequence[str], deserialize: Deserialize | None = None
) -> Source:
    """`lists` are those of `--columns` that are the IMU's."""
    if not path.exists():
        raise MarineAlignError(f"{path} does not exist")
    if autopilot.is_log(path):
        return autopilot.AutopilotLog(path, selection)
    if files.is_bag(path):
        return bag.Bag(path, selection, deserialize)
    return table.ImuTable(
        path, selection.imu_topic, lists, selection.units, selection.instances.get("imu")
    )


class Recording:
    def __init__(
        self, path: Path, selection: Selection, deserialize: Deserialize | None = None
    ) -> None:
        if not path.exists():
            raise MarineAlignError(f"{path} does not exist")
        is_log = autopilot.is_log(path)
        is_bag = not is_log and files.is_bag(path)
        self._path, self._selection = path, (kept := _less_those_left_out(selection))
        self._relayed: State | None = None
        self._latest_rows: dict[str, Array] = {}
        self._earliest = -np.inf
        self._week = None if selection.gps_week is None else dates.Week(selection.gps_week)
        self.lists = column_lists.by_table(selection, is_bag or is_log)
        self.files = {name: self._aid_file(name, file) for name, file in kept.files.items()}
        if not is_bag:
            _refuse_topics(path, kept)
        self.source = source_of(path, kept, self.lists.get("imu", ()), deserialize)
        # By aid that the user named, its file or topic.
        self.named = (named_topics(kept) if is_bag else {}) | dict(kept.files)
        # Of an autopilot's log, what is taken of each sensor.
        self.taken, self.heights_above_sea = dict[str, str](), False
        if isinstance(self.source, autopilot.AutopilotLog):
            self.taken, self.heights_above_sea = self.source.taken, self.source.heights_above_sea
        self._remarks = [
            Finding("input_unused", text) for text in without_effect(selection, self.source)
        ]
        self.stated = self._stated()

    def _aid_file(self, name: str, path: Path) -> AidFile:
        if path.is_file() and sbet.is_sbet(path):
            raise MarineAlignError(
                f"{path} is an SBET, a finished trajectory and no sensor's readings; to compare with it, "
                "give it as --reference"
            )
        if autopilot.is_log(path):
            raise MarineAlignError(
                f"{path} is an autopilot's log; give it as the input, whose aids are then used"
            )
        selection = self._selection
        return AidFile(
            path, AIDS[name], self.lists[name], selection.settings, selection.instances.get(name)
        )

    def _stated(self) -> dict[str, str]:
        """The settings that its files state."""
        stated, selection = dict(self.source.units), self._selection
        for name, file in self.files.items():
            for setting, value in file.stated.items():
                if (given := selection.units.get(setting, value)) != value:
                    raise MarineAlignError(
                        f"the sentences in {selection.files[name]} need {setting} to be {value}, "
                        f"and it is {given}; leave the setting out"
                    )
                stated[setting] = value
        return stated

    @property
    def state(self) -> State:
        files = self.files.values()
        damage = list(dict.fromkeys([*self.source.damage, *(d for f in files for d in f.damage)]))
        remarks = [
            *self._remarks,
            *self.source.remarks,
            *(remark for file in files for remark in file.remarks),
        ]
        own = State(
            self.source.progress,
            damage,
            self.source.reference_topic,
            remarks,
            self._latest_rows,
            self._earliest,
        )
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
        if damage := list(dict.fromkeys([*self.damage, *more_damage])):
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
        for block in self.source.blocks():
            counted = times_of(block)
            if self._week:
                _date(block, self._week)
            times = times_of(block)
            if len(known := times[np.isfinite(times)]):
                if first is None:
                    first = _first_sound(known)
                    self._earliest = first + begin - _AHEAD_S
                    self._tell_clock(counted[np.isfinite(counted)])
                # It keeps moving on if the IMU's clock steps back.
                horizon = max(horizon + _span(block), float(np.median(known[-5:])) + 2.0)
                block.readings |= {name: file.until(horizon) for name, file in self.files.items()}
                if begin > 0.0 or end < np.inf:
                    elapsed = times - first + 1e-6
                    block = block.rows((elapsed < end) & ((elapsed >= begin) | (begin == 0.0)))
            count += len(block.stamps)
            self._note_latest_rows(block)
            yield block
            if len(known) and np.median(known[-5:]) - first > end:
                break
        if not count:
            where = f" from {begin:g} s on; lower --start" if first is not None else ""
            raise MarineAlignError(
                f"{self._path} holds no readable IMU samples{where}"
                + "".join(f"; {d}" for d in self.damage[:1])
            )
        if self._week and not self._week.was_needed:
            message = "--gps-week has no effect on the input, as none of its stamps is in seconds of a week."
            self._remarks.append(Finding("input_unused", message))

    def _tell_clock(self, first_times: Array) -> None:
        unit = self.source.time_unit if isinstance(self.source, table.ImuTable) else 1.0
        for file in self.files.values():
            file.follow(table.ImuClock(unit, float(np.median(first_times))), self._week)

    def _note_latest_rows(self, block: Block) -> None:
        for name in self.named.keys() & block.readings:
            usable, rows = INSTRUMENTS[name].usable, block.readings[name]
            if len(good := rows[np.isin(rows[:, 0], usable(rows)[:, 0])]):
                self._latest_rows[name] = good[-_KEPT_ROWS:]
            elif len(rows):
                self._latest_rows.setdefault(name, rows[-_KEPT_ROWS:])


def times_of(block: Block) -> Array:
    """Its stamps, or its arrival times if it has none."""
    return block.stamps if block.stamps.any() or block.arrivals is None else block.arrivals


def _first_sound(stamps: Array) -> float:
    """A driver's first stamp or two may be wild, or zero."""
    head = stamps[:5]
    return float(head[(abs(head - np.median(head)) < _AHEAD_S).argmax()])


def _date(block: Block, week: dates.Week) -> None:
    """Put its stamps that are seconds of the week into that week."""
    if block.stamps.any() and dates.is_of_a_week(block.stamps).any():
        block.stamps, block.nanoseconds = week.dated(block.stamps), None
        if block.arrivals is not None:
            block.arrivals = week.dated(block.arrivals)
    for rows in (
        *block.readings.values(),
        *block.heard.values(),
        *block.joints.values(),
        block.reference,
    ):
        rows[:, 0] = week.dated(rows[:, 0])


def _less_those_left_out(selection: Selection) -> Selection:
    files = {name: path for name, path in selection.files.items() if name not in selection.without}
    return replace(
        selection,
        files=files,
        topics={**selection.topics, **dict.fromkeys(selection.without, "none")},
    )


def _refuse_topics(path: Path, selection: Selection) -> None:
    for name in named_topics(selection):
        if name not in selection.files and not AIDS[name].automatic:
            raise MarineAlignError(
                f"{path} is no bag, so give {AIDS[name].file_flag} FILE, not a topic"
            )


def named_topics(selection: Selection) -> dict[str, str | Path]:
    return {name: topic for name, topic in selection.topics.items() if topic != "none"}


def without_effect(selection: Selection, source: Source) -> Iterator[str]:
    """The only place that says which of the options that select data do nothing."""
    yield from _topics_without_effect(selection, source)
    is_bag_or_log = isinstance(source, bag.Bag | autopilot.AutopilotLog)
    for names in column_lists.shadowed(selection, is_bag_or_log):
        yield f"--columns {names:.80} has no effect, as an earlier list names that table."
    for name in selection.without:
        if name not in (*selection.files, *named_topics(selection), *source.left_out):
            yield f"--without {name} has no effect, as no such aid would have been used."
    for name in selection.instances:
        if name in selection.without or not _has_instances(name, selection, source):
            yield f"--instance {name} has no effect, as no table or autopilot's log gives that."


def _has_instances(name: str, selection: Selection, source: Source) -> bool:
    """Whether this sensor comes from a table or an autopilot's log, which may hold several."""
    if name in selection.files or (name == "imu" and not isinstance(source, bag.Bag)):
        return True
    return isinstance(source, autopilot.AutopilotLog) and name in source.taken


def _topics_without_effect(selection: Selection, source: Source) -> Iterator[str]:
    is_bag, is_log = isinstance(source, bag.Bag), isinstance(source, autopilot.AutopilotLog)
    for name in named_topics(selection):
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
    if selection.imu_topic and is_log:
        yield "--imu-topic has no effect on an autopilot's log; give --instance imu=N."
