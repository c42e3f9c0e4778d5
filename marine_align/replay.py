"""Plays one recording through the gyrocompass."""

import sys
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from marine_align import messages
from marine_align.block import Block
from marine_align.errors import MarineAlignError
from marine_align.findings import Finding
from marine_align.gyrocompass import Gyrocompass
from marine_align.history import History
from marine_align.outputs import ImuOutput
from marine_align.recordings import Recording, Selection, atomic, writer
from marine_align.result import Result
from marine_align.settings import Settings


@dataclass
class Replay:
    name: str
    result: Result
    history: History
    reference_topic: str | None = None


def open_recording(name: str, selection: Selection, settings: Settings) -> Recording:
    joints, water = bool(settings.turntable.joints), settings.context.through_water
    return Recording(Path(name), replace(selection, joints=joints, through_water=water))


def with_progress(recording: Recording, name: str, show: bool = True) -> Iterator[Block]:
    """The recording's blocks, with a bar on standard error if a person is watching."""
    if not (show and sys.stderr.isatty()):
        yield from recording.blocks()
        return
    from tqdm import tqdm

    with tqdm(
        total=100,
        desc=Path(name).name,
        leave=False,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
    ) as bar:
        for block in recording.blocks():
            yield block
            bar.update(max(0, round(100 * recording.source.progress) - bar.n))


def final_result(compass: Gyrocompass, recording: Recording) -> Result:
    result = compass.result()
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
    keep_history: bool = False,
    bag: Path | None = None,
    progress: bool = True,
) -> Replay:
    recording = open_recording(name, selection, settings)
    compass, history = Gyrocompass(settings), History()
    imu_output = ImuOutput(compass)
    with ExitStack() as stack:
        out = (
            stack.enter_context(writer.bag_at(stack.enter_context(atomic.writing(bag))))
            if bag
            else None
        )

        def note(result: Result) -> None:
            if keep_history:
                history.add(result)
            if out:
                out.write_result(result, compass._attempt)

        for block in with_progress(recording, name, progress):
            if keep_history:
                history.add_surroundings(block)
            for piece in compass._feed(block):
                for stamp, payload in imu_output(block, piece) if out else ():
                    out.write("/imu/data", messages.IMU, stamp, payload)  # type: ignore[union-attr]
                if (keep_history or out) and (piece.epochs or piece.restarted):
                    note(compass.result())
        result = final_result(compass, recording)
        if result.stamp is None:
            raise MarineAlignError(
                f"no IMU sample in {name} has a usable stamp; stamps are seconds"
            )
        note(result)
    return Replay(name, result, history, recording.source.reference_topic)
