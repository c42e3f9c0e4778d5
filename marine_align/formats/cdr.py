"""Writes little-endian CDR, a field at a time: far cheaper than making messages to serialise."""

from collections.abc import Sequence

import numpy as np

from marine_align.inertial import Array

BEGIN = b"\0\1\0\0"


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
