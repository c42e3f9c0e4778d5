"""MCAP files. Ours, as `rosbags` refuses one that is cut short, and `mcap` loses its last chunk."""

import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from marine_align.formats.bags.storage import BATCH, LARGEST_RECORD, Batch, inflate
from marine_align.formats.messages import Raw

MAGIC = b"\x89MCAP0\r\n"
_FOOTER, _SCHEMA, _CHANNEL, _MESSAGE, _CHUNK, _CHUNK_INDEX, _STATISTICS, _DATA_END = (
    2,
    3,
    4,
    5,
    6,
    8,
    11,
    15,
)
_RECORD = struct.Struct("<BQ")
_MESSAGE_HEAD = struct.Struct("<BQH4xq8x")
_ALIKE = 11  # bytes that give a record's kind, size and channel
_LONGEST_RUN = 256
_FOOTER_SIZE = 37
_OUT_OF_ORDER_NS = 2 * 10**9


class Mcap:
    def __init__(self, path: Path, damage: list[str]) -> None:
        self.topics: dict[str, str] = {}
        self.encodings: dict[str, str] = {}
        self.interleaved, self.progress = True, 0.0
        self._path, self._damage, self._size = path, damage, path.stat().st_size
        self._types: dict[int, str] = {}
        self._untyped = False  # whether a channel came without its schema
        self._channels: dict[int, str] = {}
        self._chunks: dict[int, set[int]] = {}  # by offset, the channels in each
        if not self._read_summary():
            self._chunks, self.topics, self._channels = {}, {}, {}
            for _ in self.batches(set()):
                pass

    def batches(self, wanted: set[str]) -> Iterator[Batch]:
        batch = {topic: Raw([], []) for topic in wanted}
        with self._path.open("rb") as file:
            for records in self._stretches(file, wanted):
                try:
                    self._scan(records, batch)
                except (struct.error, UnicodeError):
                    self._damage.append(f"{self._path.name} has a damaged record")
                if sum(len(raw.payloads) for raw in batch.values()) >= BATCH // 2:
                    yield batch
                    batch = {topic: Raw([], []) for topic in wanted}
        yield batch

    def _stretches(self, file: BinaryIO, wanted: set[str]) -> Iterator[bytes]:
        """The data section, as runs of plain records."""
        offset = len(MAGIC)
        while True:
            file.seek(offset)
            head = file.read(_RECORD.size)
            kind, length = _RECORD.unpack(head) if len(head) == _RECORD.size else (0, 0)
            if kind in (_DATA_END, _FOOTER):
                return
            cut = kind == 0 or offset + _RECORD.size + length > self._size
            inside = self._chunks.get(offset)
            length = min(length, LARGEST_RECORD, self._size - offset)
            if kind == _CHUNK and (
                not inside or any(self._channels.get(k) in wanted for k in inside)
            ):
                yield self._unpack(file.read(length), cut)
            elif kind in (_SCHEMA, _CHANNEL, _MESSAGE):
                yield head + file.read(length)
            if cut:
                self._damage.append(f"{self._path.name} is cut short or damaged at byte {offset}")
                return
            offset += _RECORD.size + length
            self.progress = offset / self._size

    def _unpack(self, chunk: bytes, cut: bool) -> bytes:
        size, checksum, name_length = struct.unpack_from("<16xQII", chunk.ljust(32))
        records = inflate(
            chunk[40 + name_length :], chunk[32 : 32 + min(name_length, 16)].decode("latin-1")
        )
        if not cut and (len(records) != size or (checksum and zlib.crc32(records) != checksum)):
            self._damage.append(f"{self._path.name} has a damaged chunk, which was left out")
            return b""
        return records

    def _scan(self, records: bytes, batch: Batch) -> None:
        sinks = {
            channel: batch[topic] for channel, topic in self._channels.items() if topic in batch
        }
        unpack, skip, at, size = _MESSAGE_HEAD.unpack_from, _MESSAGE_HEAD.size, 0, len(records)
        while at + _RECORD.size <= size:
            kind, length, channel, arrival = (
                unpack(records, at)
                if at + skip <= size
                else (*_RECORD.unpack_from(records, at), -1, 0)
            )
            end = at + 9 + length
            if end > size:
                return
            if kind == _MESSAGE:
                if channel in sinks:
                    arrivals, payloads = sinks[channel]
                    if (
                        records[at : at + _ALIKE] == records[end : end + _ALIKE]
                        and end >= at + skip
                    ):
                        end = _take_run(records, at, end - at, sinks[channel])
                    else:
                        arrivals.append(arrival)
                        payloads.append(records[at + skip : end])
            elif self._define(kind, records[at + 9 : end]):
                sinks = {
                    channel: batch[topic]
                    for channel, topic in self._channels.items()
                    if topic in batch
                }
            at = end

    def _define(self, kind: int, body: bytes) -> bool:
        if kind == _SCHEMA:
            name = _text(body, 2)
            name = name.replace("/", "/msg/") if name.count("/") == 1 else name  # as in ROS 1
            self._types[struct.unpack_from("<H", body)[0]] = name
        elif kind == _CHANNEL:
            channel, schema = struct.unpack_from("<HH", body)
            if channel not in self._channels:
                topic = self._channels[channel] = _text(body, 4)
                self.topics[topic] = self._types.get(schema, "")
                if (encoding := _text(body, 8 + len(topic.encode()))) not in ("cdr", ""):
                    self.encodings[topic] = encoding
                self._untyped |= schema not in (0, *self._types)
        return kind == _CHANNEL

    def _read_summary(self) -> bool:
        """Learn the topics, and which chunks hold them, from the index at the end, if it is intact."""
        with self._path.open("rb") as file:
            file.seek(max(0, self._size - _FOOTER_SIZE))
            footer = file.read()
            if len(footer) < _FOOTER_SIZE or not footer.endswith(MAGIC):
                self._damage.append(f"{self._path.name} was not closed, or is cut short")
                return False
            start, checksum = struct.unpack_from("<9xQ8xI", footer)
            if not 0 < start < self._size or self._size - start > LARGEST_RECORD:
                return False
            file.seek(start)
            summary = file.read(self._size - start - 12)
        if checksum and zlib.crc32(summary) != checksum:
            return False
        at, latest, counts = 0, 0, None
        try:
            while at < len(summary) - 25:
                kind, length = _RECORD.unpack_from(summary, at)
                body, at = summary[at + 9 : at + 9 + length], at + 9 + length
                self._define(kind, body)
                if kind == _CHUNK_INDEX:
                    first, last, offset = struct.unpack_from("<QQQ", body)
                    self._chunks[offset] = set(_by_channel(body, 32))
                    self.interleaved &= first > latest - _OUT_OF_ORDER_NS
                    latest = max(latest, last)
                elif kind == _STATISTICS:
                    counts = _by_channel(body, 42)
        except (struct.error, UnicodeError):
            return False
        # A summary need not repeat every schema and channel.
        seen = set(counts or ()).union(*self._chunks.values())
        if self._untyped or not seen <= set(self._channels):
            return False
        if counts:
            used = {self._channels.get(channel) for channel, count in counts.items() if count}
            self.topics = {topic: kind for topic, kind in self.topics.items() if topic in used}
        return bool(self.topics)


def _take_run(records: bytes, at: int, size: int, sink: Raw) -> int:
    """Take at once the messages of one channel and size that follow each other. Returns their end."""
    count = min((len(records) - at) // size, _LONGEST_RUN)
    for place in range(at, at + _ALIKE):
        column = records[place : place + count * size : size]
        count -= len(column.lstrip(column[:1]))
    layout = f"<15xq8x{size - _MESSAGE_HEAD.size}s"
    arrivals, payloads = zip(
        *struct.iter_unpack(layout, records[at : at + count * size]), strict=True
    )
    sink.arrivals.extend(arrivals)
    sink.payloads.extend(payloads)
    return at + count * size


def _text(body: bytes, at: int) -> str:
    return body[at + 4 : at + 4 + struct.unpack_from("<I", body, at)[0]].decode()


def _by_channel(body: bytes, at: int) -> dict[int, int]:
    return dict(
        struct.iter_unpack("<HQ", body[at + 4 : at + 4 + struct.unpack_from("<I", body, at)[0]])
    )
