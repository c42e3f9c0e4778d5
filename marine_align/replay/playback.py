"""Plays one recording through the gyrocompass."""

import sys
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from marine_align.engine import Engine
from marine_align.errors import MarineAlignError
from marine_align.fine.self_tuning.stored import Saved
from marine_align.formats import atomic, reference, state_file, trajectory
from marine_align.formats.bags import writer
from marine_align.formats.joined import Joined, Part
from marine_align.formats.recording import Recording, Selection
from marine_align.formats.reference import Reference
from marine_align.intake.prefetch import Prefetched
from marine_align.intake.samples import Block
from marine_align.replay import acceptance, worker
from marine_align.replay.acceptance import Check, Limit
from marine_align.replay.comparison import Comparison, Removed, compare
from marine_align.replay.events import Events
from marine_align.replay.sinks import Live, Sinks, Smoothed
from marine_align.replay.timeline import Timeline
from marine_align.result import Result
from marine_align.settings import Settings

T = TypeVar("T")


@dataclass
class Replay:
    name: str
    result: Result
    timeline: Timeline
    events: Events
    settings: Settings  # as used, with what the static transforms gave
    smoothed: bool
    comparison: Comparison | None
    checks: list[Check]
    parts: Sequence[str]  # the names of the files that were read
    state: Saved | None
    smoothed_span: tuple[float, float] | None = None  # the first and last aligned smoothed stamps

    @property
    def accepted(self) -> bool:
        return self.result.aligned and all(check.passed for check in self.checks)


@dataclass(frozen=True)
class Wanted:
    """What to keep of a replay beside its result."""

    timeline: bool = False
    table: Path | None = None  # rows of CSV, with no header
    table_rate: float | None = None
    bag: Path | None = None
    smooth: bool = False
    storage: str = "mcap"
    trajectory: Path | None = None  # its records; a comparison with a reference needs them
    exported: bool = False  # whether they are wanted without a reference too
    reference: Path | None = None  # in place of a bag's topic
    reference_columns: Sequence[str] = ()
    removed: Removed = Removed()  # noqa: RUF009
    limits: Sequence[Limit] = ()
    load_state: Path | None = None
    keeps_state: bool = False


def open_recording(
    name: str, selection: Selection, settings: Settings, parts: Sequence[Part] = ()
) -> tuple[Recording, Settings]:
    """And the settings, with the units that its headings state. `parts` are joined in its place."""
    joints, transforms = bool(settings.turntable.joints), settings.frames.from_tf
    selection = replace(selection, joints=joints, transforms=transforms, settings=settings)
    recording = Joined(parts, selection) if parts else Recording(Path(name), selection)
    values, defaults = settings.as_dict(), Settings().as_dict()
    stated = {n: unit for n, unit in recording.stated.items() if values[n] == defaults[n]}
    return recording, Settings.of(values | stated)


def with_progress(
    items: Iterable[T], recording: Recording, name: str, show: bool = True
) -> Iterator[T]:
    """What is read from a recording, with a bar on standard error if a person is watching."""
    if not (show and sys.stderr.isatty()):
        yield from items
        return
    from tqdm import tqdm

    with tqdm(
        total=100,
        desc=Path(name).name,
        leave=False,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
    ) as bar:
        for item in items:
            yield item
            bar.update(max(0, round(100 * recording.state.progress) - bar.n))


def final_result(engine: Engine, recording: Recording, theirs: Reference | None = None) -> Result:
    result = engine.result()
    damage, remarks = (theirs.damage, theirs.remarks) if theirs else ((), ())
    found = recording.findings(result.stamp, damage, remarks)
    return replace(result, findings=(*result.findings, *found))


def replay(
    name: str,
    selection: Selection,
    settings: Settings,
    wanted: Wanted | None = None,
    progress: bool = True,
    two_cores: bool = False,
    parts: Sequence[Part] = (),
) -> Replay:
    recording, settings = open_recording(name, selection, settings, parts)
    engine, timeline, wanted = Engine(settings), Timeline(), wanted or Wanted()
    events = Events(with_aids=wanted.timeline)
    paths, theirs = [part.path for part in parts] or [Path(name)], None
    compared = bool(wanted.trajectory and (wanted.reference or recording.state.reference_topic))
    if wanted.load_state:
        state_file.load(wanted.load_state, engine)
    with ExitStack() as stack:
        sinks = _sinks(stack, name, wanted, timeline, compared)
        kept = wanted.timeline or sinks.table or sinks.bag or sinks.trajectory
        out = (Smoothed if wanted.smooth else Live)(engine, sinks) if kept else None
        if isinstance(out, Live):  # it reads the intake at every piece
            engine.supply.take_back()
        blocks: Iterator[tuple[Block, Prefetched | None]]
        if two_cores and any(map(worker.is_worthwhile, paths)):
            blocks = stack.enter_context(closing(worker.blocks(recording, engine)))
        else:
            blocks = ((block, None) for block in recording.blocks_with_aids_ahead())
        for block, prefetched in with_progress(blocks, recording, name, progress):
            if wanted.timeline or compared:
                timeline.add_surroundings(block)
            for piece in engine.feed(block, prefetched):
                events.follow(engine, piece)
                if wanted.reference and theirs is None and (now := events.first) is not None:
                    theirs = reference.read(wanted.reference, now, wanted.reference_columns)
                if wanted.timeline and piece.epochs:
                    timeline.add_innovations(
                        piece.epochs[-1].stamp - piece.shift, engine.aid_statuses
                    )
                if out:
                    out.take(block, piece)
        result = final_result(engine, recording, theirs)
        if result.stamp is None:
            raise MarineAlignError(
                f"no IMU sample in {name} has a usable stamp; stamps are seconds"
            )
        events.finish(result.stamp, result)
        if out:
            out.finish(result)

    found, source = None, wanted.reference or recording.state.reference_topic
    if compared and wanted.trajectory and source:
        rows = theirs.rows if theirs else reference.of_quaternions(timeline.reference)
        label = source.name if isinstance(source, Path) else source
        found = compare(label, trajectory.read(wanted.trajectory), rows, wanted.removed)
    checks, names = acceptance.checks(wanted.limits, found), list(map(str, paths))
    state = engine.state() if wanted.keeps_state else None
    span = out.aligned_span if isinstance(out, Smoothed) else None
    head = name, result, timeline, events, engine.settings
    return Replay(*head, wanted.smooth, found, checks, names, state, span)


def _sinks(
    stack: ExitStack, name: str, wanted: Wanted, timeline: Timeline, compared: bool
) -> Sinks:
    sinks = Sinks(name, timeline if wanted.timeline else None, None, wanted.table_rate, None)
    if wanted.table:
        sinks.table = stack.enter_context(
            wanted.table.open("w", newline="", encoding="utf-8", errors="replace")
        )
    if wanted.bag:
        sinks.bag = stack.enter_context(
            writer.bag_at(stack.enter_context(atomic.writing(wanted.bag)), wanted.storage)
        )
    if wanted.trajectory and (wanted.exported or compared):
        sinks.trajectory = stack.enter_context(wanted.trajectory.open("wb"))
    return sinks
