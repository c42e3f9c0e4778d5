"""Plays one recording through the gyrocompass."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from marine_align.engine import Engine
from marine_align.errors import MarineAlignError
from marine_align.formats import atomic, messages
from marine_align.formats.bags import writer
from marine_align.formats.outputs import ImuOutput
from marine_align.formats.recording import Recording, Selection
from marine_align.health.findings import Finding
from marine_align.intake.samples import Block
from marine_align.replay.timeline import Timeline
from marine_align.result import Result
from marine_align.settings import Settings


@dataclass
class Replay:
    name: str
    result: Result
    timeline: Timeline
    reference_topic: str | None = None


def open_recording(name: str, selection: Selection, settings: Settings) -> Recording:
    joints, water = bool(settings.turntable.joints), settings.velocity.reference == "water"
    return Recording(Path(name), replace(selection, joints=joints, through_water=water))


def with_progress(recording: Recording, name: str, show: bool = True) -> Iterator[Block]:
    """The recording's blocks, with a bar on standard error if a person is watching."""
    if not (show and sys.stderr.isatty()):
        yield from recording.blocks_with_aids_ahead()
        return
    from tqdm import tqdm

    with tqdm(
        total=100,
        desc=Path(name).name,
        leave=False,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
    ) as bar:
        for block in recording.blocks_with_aids_ahead():
            yield block
            bar.update(max(0, round(100 * recording.source.progress) - bar.n))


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
    *,
    keep_timeline: bool = False,
    bag: Path | None = None,
    progress: bool = True,
) -> Replay:
    recording = open_recording(name, selection, settings)
    engine, timeline = Engine(settings), Timeline()
    imu_output = ImuOutput(engine)
    with ExitStack() as stack:
        out = (
            stack.enter_context(writer.bag_at(stack.enter_context(atomic.writing(bag))))
            if bag
            else None
        )

        def note(result: Result) -> None:
            if keep_timeline:
                timeline.add(result)
            if out:
                out.write_result(result, engine.attempt)

        for block in with_progress(recording, name, progress):
            if keep_timeline:
                timeline.add_surroundings(block)
            for piece in engine.feed(block):
                for stamp, payload in imu_output(block, piece) if out else ():
                    out.write("/imu/data", messages.IMU, stamp, payload)  # type: ignore[union-attr]
                if (keep_timeline or out) and (piece.epochs or piece.restarted):
                    note(engine.result())
        result = final_result(engine, recording)
        if result.stamp is None:
            raise MarineAlignError(
                f"no IMU sample in {name} has a usable stamp; stamps are seconds"
            )
        note(result)
    return Replay(name, result, timeline, recording.source.reference_topic)
