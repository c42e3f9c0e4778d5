"""What the bag formats have in common.

They are scanned front to back here, and only their messages are decoded by `rosbags`.
"""

import bz2
import sys
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Protocol

from marine_align.formats.libraries import library
from marine_align.formats.messages import Raw

LARGEST_RECORD = 1 << 30
BATCH = 4096
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
Batch = dict[str, Raw]


class Storage(Protocol):
    topics: dict[str, str]  # each topic's type
    encodings: dict[str, str]  # and its encoding, where that is not cdr
    interleaved: bool  # whether the topics are known to be stored in time order together
    progress: float

    def __init__(self, path: Path, damage: list[str]) -> None: ...

    def batches(self, wanted: set[str]) -> Iterator[Batch]: ...


def zstd() -> ModuleType:
    return library("compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd")


def inflate(data: bytes, compression: str) -> bytes:
    """As much as can be had from data that may be cut short; nothing from data that is damaged."""
    if compression in ("", "none"):
        return data
    makers = {
        "zstd": lambda: zstd().ZstdDecompressor(),
        "lz4": lambda: library("lz4.frame").LZ4FrameDecompressor(),
        "bz2": bz2.BZ2Decompressor,
    }
    if compression not in makers:
        return b""
    decompressor = makers[compression]()  # type: ignore[no-untyped-call]
    try:
        return bytes(
            decompressor.decompress(
                data,
                LARGEST_RECORD if compression != "lz4" else min(LARGEST_RECORD, 300 * len(data)),
            )
        )
    except Exception:  # each library has its own
        return b""
