"""Reads a recording, and does the intake's work, in a second process beside the filter's."""

import multiprocessing
import os
import pickle
import queue
import signal
import sys
import threading
from collections.abc import Generator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO

from marine_align.engine import Engine, new_intake
from marine_align.errors import MarineAlignError
from marine_align.formats.recording import Recording
from marine_align.intake.prefetch import Prefetched, prefetch
from marine_align.intake.samples import Block

_QUEUED = 64  # blocks
_WORTH_BYTES = 2_000_000
_PIPE_BYTES = 2**20  # a whole block, so that neither side waits for the other in the middle of one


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
) -> Generator[tuple[Block, Prefetched | None], None, None]:
    import fcntl

    context = multiprocessing.get_context("fork")
    (reading, writing), wanted = os.pipe(), context.RawValue("b", True)
    ours, theirs = os.fdopen(reading, "rb"), os.fdopen(writing, "wb")
    with suppress(OSError):
        fcntl.fcntl(ours.fileno(), fcntl.F_SETPIPE_SZ, _PIPE_BYTES)
    process = context.Process(
        target=_work, args=(recording, engine, ours, theirs, wanted), daemon=True
    )
    process.start()
    theirs.close()
    try:
        while True:
            wanted.value = engine.supply.prefetching
            try:
                item, recording.state = pickle.load(ours)
            except (EOFError, OSError, pickle.UnpicklingError):
                raise MarineAlignError(
                    "the process that reads the recording was killed; free some memory"
                ) from None
            if isinstance(item, Exception):
                raise item
            if item is None:
                return
            yield item
    finally:
        process.kill()
        process.join()
        ours.close()


def _work(
    recording: Recording, engine: Engine, parents: BinaryIO, pipe: BinaryIO, wanted: Any
) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parents.close()  # so that the pipe breaks if the parent is killed
    intake, done = new_intake(engine.settings), queue.Queue[bytes](_QUEUED)

    def forward() -> None:
        with suppress(OSError):
            while data := done.get():
                pipe.write(data)
                pipe.flush()
        os._exit(0)

    def send(item: object) -> None:
        done.put(pickle.dumps((item, recording.state), pickle.HIGHEST_PROTOCOL))

    threading.Thread(target=forward).start()
    try:
        for block in recording.blocks_with_aids_ahead():
            send((block, prefetch(intake, block) if wanted.value else None))
        send(None)
    except Exception as error:
        send(error)
    finally:
        done.put(b"")
