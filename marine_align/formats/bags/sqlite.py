"""rosbag2's SQLite files. Ours, as `rosbags` refuses one that is cut short."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

from marine_align.formats.bags.storage import BATCH, Batch
from marine_align.formats.messages import Raw

MAGIC = b"SQLite format 3\0"
_UNREADABLE = (sqlite3.Error, UnicodeError, MemoryError)


def _page_size(path: Path) -> int:
    with path.open("rb") as file:
        size = int.from_bytes(file.read(18)[16:], "big")
    return 65536 if size == 1 else max(size, 512)


class Sqlite:
    interleaved = False

    def __init__(self, path: Path, damage: list[str]) -> None:
        self.topics: dict[str, str] = {}
        self.encodings: dict[str, str] = {}
        self.progress = 0.0
        self._name, self._damage = path.name, damage
        self._uri = f"{path.resolve().as_uri()}?mode=ro&immutable=1"
        log = path.with_name(f"{path.name}-wal")
        if log.exists() and log.stat().st_size:
            # The newest messages are still in the log, and to apply it is to write: use a copy.
            self._copy = tempfile.TemporaryDirectory()
            shutil.copyfile(log, Path(self._copy.name, log.name))
            self._uri = Path(shutil.copyfile(path, Path(self._copy.name, path.name))).as_uri()
            damage.append(f"{path.name} was not closed")
        elif spare := path.stat().st_size % _page_size(path):
            # SQLite would fill up a page that is cut with zeros, and serve those as data.
            self._copy = tempfile.TemporaryDirectory()
            whole = Path(shutil.copyfile(path, Path(self._copy.name, path.name)))
            os.truncate(whole, path.stat().st_size - spare)
            self._uri = f"{whole.as_uri()}?mode=ro&immutable=1"
            damage.append(f"{path.name} is cut short or damaged")
        self._ids: dict[int, str] = {}
        self._last = 1
        try:
            with closing(self._connect()) as database:
                for number, name, kind in database.execute(
                    "SELECT id, name, type FROM topics"
                ).fetchall():
                    self._ids[int(number)], self.topics[str(name)] = str(name), str(kind)
                self._last = database.execute("SELECT max(id) FROM messages").fetchone()[0] or 1
                used = {
                    self._ids[number] for number in self._ids if self._is_used(database, number)
                }
                self.topics = {name: kind for name, kind in self.topics.items() if name in used}
        except (*_UNREADABLE, TypeError, ValueError):
            damage.append(f"{path.name} is cut short or damaged")

    def _is_used(self, database: sqlite3.Connection, number: int) -> bool:
        """Only a sensor topic is worth the search: an empty one must not make the choice ambiguous."""
        query = "SELECT 1 FROM messages WHERE topic_id = ? LIMIT 1"
        sensor = self.topics[self._ids[number]].endswith(("/Imu", "/NavSatFix"))
        return not sensor or database.execute(query, (number,)).fetchone() is not None

    def _connect(self) -> sqlite3.Connection:
        database = sqlite3.connect(self._uri, uri=True)
        # Without this SQLite refuses a file that is shorter than its header says. It writes nothing.
        database.execute("PRAGMA writable_schema = ON")
        return database

    def batches(self, wanted: set[str]) -> Iterator[Batch]:
        for number, topic in self._ids.items():
            if topic in wanted:
                yield from ({topic: raw} for raw in self._read(number))

    def _read(self, number: int) -> Iterator[Raw]:
        query = (
            "SELECT id, timestamp, data FROM messages WHERE topic_id = ? AND id > ? "
            "AND typeof(data) = 'blob' AND typeof(timestamp) = 'integer' ORDER BY id"
        )
        done, skip, raw = -1, 1, Raw([], [])
        with closing(self._connect()) as database:
            while skip < 1 << 24:
                try:
                    for row, arrival, payload in database.execute(query, (number, done + skip - 1)):
                        if row <= done:
                            raise sqlite3.DatabaseError
                        done, skip = row, 1
                        raw.arrivals.append(arrival)
                        raw.payloads.append(payload)
                        if len(raw.payloads) == BATCH:
                            self.progress = min(1.0, row / self._last)
                            yield raw
                            raw = Raw([], [])
                    break
                except _UNREADABLE:
                    if skip == 1:
                        self._damage.append(f"{self._name} is cut short or damaged")
                    skip *= 4
        yield raw
