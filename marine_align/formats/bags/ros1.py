"""ROS 1 bags. Ours, as `rosbags` refuses one whose index a power loss took."""

import io
import struct
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from marine_align.formats.bags.storage import BATCH, LARGEST_RECORD, Batch, inflate
from marine_align.formats.messages import Raw

MAGIC = b"#ROSBAG V2.0\n"
_MESSAGE, _BAG_HEADER, _CHUNK, _CONNECTION = b"\2", b"\3", b"\5", b"\7"
_DAMAGE = (struct.error, KeyError, UnicodeError)


class Ros1:
    interleaved = False

    def __init__(self, path: Path, damage: list[str]) -> None:
        self.topics: dict[str, str] = {}
        self.encodings: dict[str, str] = {}
        self.progress = 0.0
        self._path, self._damage, self._size = path, damage, path.stat().st_size
        self._connections: dict[bytes, str] = {}
        try:
            with path.open("rb") as file:
                file.seek(len(MAGIC))
                index = struct.unpack("<Q", next(_records(file), ({}, b""))[0]["index_pos"])[0]
                if 0 < index < self._size:
                    file.seek(index)
                    self._scan(file, {})
        except _DAMAGE:
            self.topics = {}
        if not self.topics:
            damage.append(f"{path.name} was not closed, or is cut short")
            for _ in self.batches(set()):
                pass

    def batches(self, wanted: set[str]) -> Iterator[Batch]:
        batch = {topic: Raw([], []) for topic in wanted}
        with self._path.open("rb") as file:
            file.seek(len(MAGIC))
            try:
                for fields, data in _records(file):
                    if fields["op"] == _CHUNK:
                        # A chunk that was never finished claims to be empty, and its records follow it.
                        records = inflate(data, fields["compression"].decode())
                        if data and not records:
                            self._damage.append(
                                f"{self._path.name} has a damaged chunk, which was left out"
                            )
                        self._scan(io.BytesIO(records), batch)
                    else:
                        self._take(fields, data, batch)
                    self.progress = file.tell() / self._size
                    if sum(len(raw.payloads) for raw in batch.values()) >= BATCH // 2:
                        yield batch
                        batch = {topic: Raw([], []) for topic in wanted}
            except _DAMAGE:
                self._damage.append(
                    f"{self._path.name} is cut short or damaged at byte {file.tell()}"
                )
        yield batch

    def _scan(self, file: BinaryIO, batch: Batch) -> None:
        for fields, data in _records(file):
            self._take(fields, data, batch)

    def _take(self, fields: dict[str, bytes], data: bytes, batch: Batch) -> None:
        if fields["op"] == _CONNECTION:
            topic = self._connections[fields["conn"]] = fields["topic"].decode()
            self.topics[topic] = _fields(data)["type"].decode().replace("/", "/msg/")
            self.encodings[topic] = "ros1"
        elif fields["op"] == _MESSAGE and (
            raw := batch.get(self._connections.get(fields["conn"], ""))
        ):
            seconds, nanoseconds = struct.unpack("<II", fields["time"])
            raw.arrivals.append(seconds * 10**9 + nanoseconds)
            raw.payloads.append(data)


def _records(file: BinaryIO) -> Iterator[tuple[dict[str, bytes], bytes]]:
    while head := file.read(4):
        fields = _fields(file.read(min(struct.unpack("<I", head)[0], 1 << 20)))
        yield fields, file.read(min(struct.unpack("<I", file.read(4))[0], LARGEST_RECORD))


def _fields(header: bytes) -> dict[str, bytes]:
    fields, at = {}, 0
    while at < len(header):
        end = at + 4 + struct.unpack_from("<I", header, at)[0]
        name, _, value = header[at + 4 : end].partition(b"=")
        fields[name.decode()], at = value, end
    return fields
