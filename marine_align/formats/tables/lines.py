"""A text file as lines, whatever its encoding, line ends and compression."""

import codecs
import gzip
import zlib
from collections.abc import Iterator
from pathlib import Path

from bs4 import UnicodeDammit

from marine_align.errors import MarineAlignError

LONGEST_LINE = 100_000
_CHUNK = 1 << 18


def encoding_of(data: bytes) -> str:
    return (
        UnicodeDammit(data, user_encodings=["utf-8", "windows-1252"]).original_encoding or "utf-8"
    )


class Lines:
    def __init__(self, path: Path, damage: list[str]) -> None:
        if not path.exists():
            raise MarineAlignError(f"{path} does not exist")
        self.progress = 0.0
        self._path, self._damage = path, damage

    def chunks(self) -> Iterator[list[str]]:
        size, count = max(self._path.stat().st_size, 1), 0
        with self._path.open("rb") as file:
            head = file.peek(4)[:4]
            if head in (b"PK\3\4", b"\xd0\xcf\x11\xe0"):
                raise MarineAlignError("it is a workbook or an archive; save the sheet as CSV")
            stream = gzip.GzipFile(fileobj=file) if head[:2] == b"\x1f\x8b" else file
            decoder, rest, ended = None, "", False
            while not ended:
                data = b""
                try:
                    while len(data) < _CHUNK and not ended:
                        piece = stream.read1(_CHUNK)
                        data, ended = data + piece, not piece
                except (EOFError, gzip.BadGzipFile, zlib.error):
                    self._damage.append(
                        f"{self._path.name} is cut short or damaged after line {count}"
                    )
                    data, ended = data[: data.rfind(b"\n") + 1], True
                if decoder is None:
                    # By whole lines, so that no character of up to four bytes is cut in two.
                    whole = data if ended else data[: (data.rfind(b"\n") + 4) // 4 * 4]
                    decoder = codecs.getincrementaldecoder(encoding_of(whole))("replace")
                text = rest + decoder.decode(data, ended).replace("\0", "").replace("\ufeff", "")
                *lines, rest = (
                    (text + "\n" if ended else text)
                    .replace("\r\n", "\n")
                    .replace("\r", "\n")
                    .split("\n")
                )
                if max(map(len, [rest, *lines])) > LONGEST_LINE:
                    raise MarineAlignError(
                        f"it has a line of over {LONGEST_LINE} characters, so it is no CSV of samples"
                    )
                self.progress, count = file.tell() / size, count + len(lines)
                yield lines[:-1] if lines and not lines[-1] else lines
