"""Writes little-endian CDR, a field at a time: far cheaper than making messages to serialise."""

import struct
from collections.abc import Sequence

import numpy as np

from marine_align.inertial import Array

BEGIN = b"\0\1\0\0"
_TRAILER, _MARK = struct.Struct("<qI8s"), b"_arrival"


def aligned(offset: int, size: int) -> int:
    """Where a field of this size begins, if the last one ends at `offset`."""
    return offset + -(offset - len(BEGIN)) % size


def padded(data: bytes, size: int) -> bytes:
    return data.ljust(aligned(len(data), size), b"\0")


def count(data: bytes, length: int) -> bytes:
    """What a string or a list begins with."""
    return padded(data, 4) + length.to_bytes(4, "little")


def text(data: bytes, value: str) -> bytes:
    letters = value.encode() + b"\0"
    return count(data, len(letters)) + letters


def header(nanoseconds: int, frame_id: str, data: bytes = BEGIN) -> bytes:
    sec, nanosec = divmod(nanoseconds, 10**9)
    return text(
        data + (sec % 2**32).to_bytes(4, "little") + nanosec.to_bytes(4, "little"), frame_id
    )


def doubles(data: bytes, values: Sequence[float] | Array) -> bytes:
    return padded(data, 8) + np.asarray(values, "<f8").tobytes()


def with_trailer(data: bytes, nanoseconds: int, flags: int) -> bytes:
    """A time and flags after the last field, where ROS reads no further. The whole is a multiple
    of four bytes, so a middleware adds no padding behind it."""
    return padded(data, 4) + _TRAILER.pack(nanoseconds, flags, _MARK)


def has_trailer(data: bytes) -> bool:
    return len(data) > _TRAILER.size and data[-len(_MARK) :] == _MARK


def split_trailer(data: bytes) -> tuple[bytes, int, int]:
    """The message, the time and the flags; zeros if it has no trailer."""
    if not has_trailer(data):
        return data, 0, 0
    nanoseconds, flags, _ = _TRAILER.unpack(data[-_TRAILER.size :])
    return data[: -_TRAILER.size], nanoseconds, flags
