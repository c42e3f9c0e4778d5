"""Plays one recording through the gyrocompass."""

import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, closing
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TypeVar

from marine_align.engine import Engine
from marine_align.errors import MarineAlignError
from marine_align.formats import atomic
from marine_align.formats.bags import writer
from marine_align.formats.recording import Recording, Selection
from marine_align.health.findings import Finding
from marine_align.intake.prefetch import Prefetched
from marine_align.intake.samples import Block
from marine_align.replay import worker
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
    settings: Settings  # as used, with what the static transforms gave
    smoothed: bool
    reference_topic: str | None = None


@dataclass(frozen=True)
class Wanted:
    """What to keep of a replay beside its result."""

    timeline: bool = False
    table: Path | None = None  # rows of CSV, with no header
    table_rate: float | None = None
    bag: Path | None = None
    smooth: bool = False
    storage: str = "mcap"


def open_recording(
    name: str, selection: Selection, settings: Settings
) -> tuple[Recording, Settings]:
    """And the settings, with the units that its headings state."""
    joints, transforms = bool(settings.turntable.joints), settings.frames.from_tf
    recording = Recording(
        Path(name), replace(selection, joints=joints, transforms=transforms, settings=settings)
    )
    values, defaults = settings.as_dict(), Settings().as_dict()
    stated = {n: unit for n, unit in recording.source.units.items() if values[n] == defaults[n]}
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


def final_result(engine: Engine, recording: Recording) -> Result:
    result = engine.result()
    if not recording.damage:
        return result
    message = (
        f"The recording is damaged: {'; '.join(recording.damage[:3])}. It was read as far as it "
        "goes; copy it again if you can."
    )
    return replace(
        result, findings=(*result.findings, Finding("recording_damaged", message, result.stamp))
    )


def replay(
    name: str,
    selection: Selection,
    settings: Settings,
    wanted: Wanted | None = None,
    progress: bool = True,
    two_cores: bool = False,
) -> Replay:
    (recording, settings), wanted = open_recording(name, selection, settings), wanted or Wanted()
    engine, timeline = Engine(settings), Timeline()
    with ExitStack() as stack:
        sinks = Sinks(name, timeline if wanted.timeline else None, None, wanted.table_rate, None)
        if wanted.table:
            sinks.table = stack.enter_context(
                wanted.table.open("w", newline="", encoding="utf-8", errors="replace")
            )
        if wanted.bag:
            sinks.bag = stack.enter_context(
                writer.bag_at(stack.enter_context(atomic.writing(wanted.bag)), wanted.storage)
            )
        kept = wanted.timeline or wanted.table or wanted.bag
        out = (Smoothed if wanted.smooth else Live)(engine, sinks) if kept else None
        if isinstance(out, Live):  # it reads the intake at every piece
            engine.supply.take_back()
        blocks: Iterator[tuple[Block, Prefetched | None]]
        if two_cores and worker.is_worthwhile(Path(name)):
            blocks = stack.enter_context(closing(worker.blocks(recording, engine)))
        else:
            blocks = ((block, None) for block in recording.blocks_with_aids_ahead())
        for block, prefetched in with_progress(blocks, recording, name, progress):
            if wanted.timeline:
                timeline.add_surroundings(block)
            for piece in engine.feed(block, prefetched):
                if out:
                    out.take(block, piece)
        result = final_result(engine, recording)
        if result.stamp is None:
            raise MarineAlignError(
                f"no IMU sample in {name} has a usable stamp; stamps are seconds"
            )
        if out:
            out.finish(result)
    return Replay(
        name, result, timeline, engine.settings, wanted.smooth, recording.state.reference_topic
    )
