"""A serial port, worked by a thread of its own: to open, write or close one can take any time."""

import atexit
import os
import threading
import time
from contextlib import suppress

from marine_align.errors import MarineAlignError

_STALE_S = 1.0  # after which sentences that still wait are dropped
_CLOSING_S = 1.0  # for the last sentences to leave
_POLL_S = 0.005
_newest: dict[str, "SerialLine"] = {}  # by device


class SerialLine:
    """Only the newest sentences wait for the port. It is opened anew after any failure, as when an
    adapter is plugged in again."""

    advice = "serial_port, that this user may open it, and that its other end is read"

    def __init__(self, device: str, baud: int) -> None:
        try:
            import serial
        except ImportError:
            raise MarineAlignError("a serial port needs pyserial: install python3-serial") from None
        self.name, self._port = device, serial.Serial(None, baud)
        self._port.port = device
        self._changed = threading.Condition()
        self._waiting: list[bytes] = []
        self._given_at = 0.0
        self._unsent_since: float | None = None
        self._close_by: float | None = None
        self._failure: str | None = None
        self._rest = b""  # what ends the sentence that is partly out
        self._thread = threading.Thread(target=self._run, args=[_newest.get(device)], daemon=True)
        _newest[device] = self
        self._thread.start()

    def send(self, sentences: list[bytes]) -> None:
        """Returns at once. Raises OSError if earlier sentences did not go out."""
        now = time.monotonic()
        with self._changed:
            self._waiting, self._given_at = sentences, now
            if sentences and self._unsent_since is None:
                self._unsent_since = now
            failure, self._failure, since = self._failure, None, self._unsent_since
            self._changed.notify()
        if failure:
            raise OSError(failure)
        if sentences and since is not None and now - since > _STALE_S:
            raise OSError("it takes no data, so sentences are dropped")

    def close(self) -> None:
        """Returns at once."""
        with self._changed:
            self._close_by = time.monotonic() + _CLOSING_S
            self._changed.notify()

    def wait_until_closed(self, seconds: float | None = None) -> bytes:
        """Gives what is still to be sent of a sentence."""
        self._thread.join(seconds)
        return self._rest

    def _run(self, before: "SerialLine | None") -> None:
        if before is not None:
            self._rest, before = before.wait_until_closed(), None
        while self._has_work():
            try:
                if not self._port.is_open:
                    self._port.open()
                if not self._write():
                    time.sleep(_POLL_S)
            except Exception as error:  # pyserial lets ValueError and termios.error through
                self._rest = self._rest and b"\r\n"
                self._shut()
                with self._changed:
                    self._waiting, self._unsent_since = [], None
                    self._failure = getattr(error, "strerror", None) or str(error)
        with suppress(Exception):
            while self._port.is_open and self._port.out_waiting and not self._is_overdue():
                time.sleep(_POLL_S)
        self._shut()

    def _has_work(self) -> bool:
        """Waits for some; False once the line is to be closed."""

        def unsent() -> bool:
            return bool(self._waiting or (self._rest and self._port.is_open))

        with self._changed:
            self._changed.wait_for(lambda: unsent() or self._close_by is not None)
            return unsent() and not self._is_overdue()

    def _is_overdue(self) -> bool:
        return self._close_by is not None and time.monotonic() > self._close_by

    def _write(self) -> bool:
        """False if the port is still busy."""
        if self._rest:
            self._rest = self._rest[self._put(self._rest) :]
        # A heading that waits in the port's queue is a stale one.
        if self._rest or self._port.out_waiting:
            return False
        with self._changed:
            sentences, self._waiting = self._waiting, []
            if time.monotonic() - self._given_at > _STALE_S:
                return True
        for sentence in sentences:
            if (count := self._put(sentence)) < len(sentence):
                self._rest = sentence[count:] if count else b""
                return False
        if sentences:
            self._unsent_since = None
        return True

    def _put(self, data: bytes) -> int:
        """pyserial's own write tries for ever if the port has no room."""
        try:
            return os.write(self._port.fileno(), data)
        except BlockingIOError:
            return 0

    def _shut(self) -> None:
        with suppress(Exception):
            # The system would wait for the queue to drain, even as the process ends.
            if self._port.is_open and self._port.out_waiting:
                self._rest = b"\r\n"
                self._port.reset_output_buffer()
        with suppress(Exception):
            self._port.close()
        self._port.is_open = False


@atexit.register
def _let_the_last_sentences_leave() -> None:
    for line in _newest.values():
        line.wait_until_closed(_CLOSING_S + 0.2)
