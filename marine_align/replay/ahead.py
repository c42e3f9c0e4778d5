"""Reads a recording, and does the intake's work, in a second process beside the filter's."""

import multiprocessing
import os
import pickle
import queue
import signal
import sys
from collections.abc import Generator
from pathlib import Path
from typing import Any

from marine_align.engine import Engine, new_intake
from marine_align.errors import MarineAlignError
from marine_align.formats.recording import Recording
from marine_align.intake.foresight import Foresight, foresee
from marine_align.intake.samples import Block

_QUEUED = 64  # blocks
_WORTH_BYTES = 2_000_000


def is_worthwhile(path: Path) -> bool:
    """It needs `fork`, which is safe only on Linux, and a second core."""
    if sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2:
        return False
    return (
        sum(file.stat().st_size for file in (path.iterdir() if path.is_dir() else [path]))
        > _WORTH_BYTES
    )


def blocks(
    recording: Recording, engine: Engine
) -> Generator[tuple[Block, Foresight | None], None, None]:
    context = multiprocessing.get_context("fork")
    done, wanted = context.Queue(_QUEUED), context.RawValue("b", True)
    worker = context.Process(target=_work, args=(recording, engine, done, wanted), daemon=True)
    worker.start()
    try:
        while True:
            wanted.value = engine.supply.untouched
            try:
                item, recording.state = pickle.loads(done.get(timeout=1.0))
            except queue.Empty:
                if worker.is_alive() or not done.empty():
                    continue
                raise MarineAlignError(
                    "the process that reads the recording was killed; free some memory"
                ) from None
            if isinstance(item, Exception):
                raise item
            if item is None:
                return
            yield item
    finally:
        worker.kill()
        worker.join()
        done.close()


def _work(recording: Recording, engine: Engine, done: Any, wanted: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent, intake = os.getppid(), new_intake(engine.settings)

    def send(item: object) -> None:
        data = pickle.dumps((item, recording.state), pickle.HIGHEST_PROTOCOL)
        while os.getppid() == parent:
            try:
                done.put(data, timeout=1.0)
                return
            except queue.Full:
                continue
        os._exit(0)

    try:
        for block in recording.blocks_with_aids_ahead():
            send((block, foresee(intake, block) if wanted.value else None))
        send(None)
    except Exception as error:
        send(error)
