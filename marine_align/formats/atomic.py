"""Outputs appear whole or not at all, and never in place of an input."""

import errno
import os
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from marine_align.errors import MarineAlignError

_RECORDINGS = (".mcap", ".db3", ".bag", ".zstd")
_DRAFT = ".partial-"
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def check_target(target: Path, inputs: Iterable[Path], folder: bool = False) -> None:
    """Refuse, before any work is done, an output that could not or must not be written."""
    resolved = target.resolve()
    for source in inputs:
        whole = source.parent if source.name == "metadata.yaml" else source
        if resolved.is_relative_to(whole.resolve()) or (
            target.exists() and source.exists() and target.samefile(source)
        ):
            raise MarineAlignError(
                f"{target} is an input, or lies inside one; write somewhere else"
            )
    if target.exists() and (folder or not target.is_file() or target.suffix in _RECORDINGS):
        raise MarineAlignError(f"{target} exists and will not be replaced; choose a new name")
    if not resolved.parent.is_dir() or not os.access(resolved.parent, os.W_OK):
        raise MarineAlignError(
            f"cannot write {target}: the folder {resolved.parent} is missing or read-only"
        )


@contextmanager
def tidy_on_signals() -> Iterator[None]:
    """SIGTERM and SIGHUP unwind the program as Ctrl-C does, so that its drafts are removed.
    One that is ignored, as under nohup, stays so."""

    def leave(number: int, _: object) -> None:
        for one in ours:  # a second one would cut the tidying short
            signal.signal(one, signal.SIG_IGN)
        raise SystemExit(128 + number)

    may = threading.current_thread() is threading.main_thread()
    ending = (getattr(signal, name, None) for name in ("SIGTERM", "SIGHUP"))
    ours = [one for one in ending if may and one and signal.getsignal(one) is signal.SIG_DFL]
    for one in ours:
        signal.signal(one, leave)
    try:
        yield
    finally:
        for one in ours:
            signal.signal(one, signal.SIG_DFL)


@contextmanager
def naming(path: Path | str) -> Iterator[None]:
    """A write that fails, as on a full disk, does not say where."""
    try:
        yield
    except OSError as error:
        is_draft = _DRAFT in str(error.filename)
        if error.errno in _NO_ROOM and (is_draft or not error.filename):
            error.filename = str(path)
        raise


@contextmanager
def writing(target: Path) -> Iterator[Path]:
    """A path to make the file or folder at; it takes the target's place once complete."""
    target = target.resolve()
    with naming(target), tempfile.TemporaryDirectory(prefix=_DRAFT, dir=target.parent) as scratch:
        draft = Path(scratch, target.name)
        yield draft
        draft.replace(target)


def write_text(target: Path, text: str) -> None:
    with writing(target) as draft:
        draft.write_text(text, "utf-8", "replace")
