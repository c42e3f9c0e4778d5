"""Keeps standard output and error from blocking the process when nobody reads them.

ROS writes its log from C, with the interpreter's lock held, so a full pipe or a paused terminal
would stop every thread. The streams we are given are shared with other processes, and must stay
blocking. So each is replaced by a pipe that never blocks, and a thread copies from that.
"""

import atexit
import os
import select
import stat
import sys
import threading
from contextlib import suppress

_LAST_WORDS_S = 0.5
_DROPPED = b"Nobody read this output for a while, so lines of the log may have been dropped.\n"


def never_block() -> None:
    if os.isatty(2):
        os.environ.setdefault("RCUTILS_COLORIZED_OUTPUT", "1")
    for number in (1, 2):
        with suppress(OSError):  # it may be closed
            if not stat.S_ISREG(os.fstat(number).st_mode):
                _replace(number)


def _replace(number: int) -> None:
    target, (source, sink) = os.dup(number), os.pipe()
    os.set_blocking(sink, False)
    os.dup2(sink, number)
    os.close(sink)
    thread = threading.Thread(target=_copy, args=(source, target, number), daemon=True)
    thread.start()
    atexit.register(_finish, number, thread)


def _copy(source: int, target: int, sink: int) -> None:
    while data := os.read(source, 1 << 20):
        _write(target, data)
        if not select.select([], [sink], [], 0.0)[1]:
            _write(target, os.read(source, 1 << 20) + _DROPPED)


def _write(target: int, data: bytes) -> None:
    with suppress(OSError):  # the reader has gone
        while data:
            try:
                data = data[os.write(target, data) :]
            except BlockingIOError:
                select.select([], [target], [])


def _finish(number: int, thread: threading.Thread) -> None:
    with suppress(OSError, ValueError):
        (sys.stdout if number == 1 else sys.stderr).flush()
    os.dup2(os.open(os.devnull, os.O_WRONLY), number)  # which ends the pipe
    thread.join(_LAST_WORDS_S)
