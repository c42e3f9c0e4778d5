"""Writes the state file from a thread of its own: a disk can take any time."""

import atexit
import threading
import time
from pathlib import Path

from marine_align.fine.self_tuning.stored import Saved
from marine_align.formats import state_file

_CLOSING_S = 3.0  # for the last state to be written as the process ends
_STALLED_S = 10.0


class StateSaver:
    """Only the newest state waits for the disk."""

    def __init__(self) -> None:
        self._changed = threading.Condition()
        self._waiting: tuple[Path, Saved] | None = None
        self._written: Path | None = None
        self._busy_since: float | None = None
        self._failure: str | None = None
        self._thread = threading.Thread(target=self._run, daemon=True)

    def submit(self, path: Path, state: Saved) -> None:
        """Returns at once."""
        if not self._thread.is_alive():
            self._thread.start()
            atexit.register(self.wait, _CLOSING_S)
        with self._changed:
            self._waiting = path, state
            self._changed.notify_all()

    @property
    def failure(self) -> str | None:
        """Why the last write failed, or the present one is overdue."""
        since = self._busy_since
        stalled = since is not None and time.monotonic() - since > _STALLED_S
        return "the disk does not answer" if stalled else self._failure

    def wait(self, seconds: float) -> bool:
        """Until nothing is left to write; False if there still is."""
        with self._changed:
            return self._changed.wait_for(
                lambda: self._waiting is None and self._busy_since is None, seconds
            )

    def _run(self) -> None:
        while True:
            with self._changed:
                while (waiting := self._waiting) is None:
                    self._changed.wait()
                self._waiting, self._busy_since = None, time.monotonic()
            try:
                self._write(*waiting)
                self._failure = None
            except Exception as error:  # whatever one state did, the next is still written
                self._failure = getattr(error, "strerror", None) or str(error) or repr(error)
            with self._changed:
                self._busy_since = None
                self._changed.notify_all()

    def _write(self, path: Path, state: Saved) -> None:
        if path != self._written:
            state_file.keep_other_file(path)
        state_file.save(path, state)
        self._written = path
