"""The files of one bag, opened in order."""

import re
import tempfile
from pathlib import Path

from marine_align.errors import MarineAlignError
from marine_align.formats.bags import mcap, ros1, sqlite
from marine_align.formats.bags.storage import ZSTD_MAGIC, Storage, zstd

_FORMATS: dict[bytes, type[Storage]] = {
    mcap.MAGIC: mcap.Mcap,
    sqlite.MAGIC: sqlite.Sqlite,
    ros1.MAGIC: ros1.Ros1,
}
_FILE = re.compile(r"\.(mcap|db3|bag)(\.zstd?|\.active)?$", re.IGNORECASE)


def is_bag(path: Path) -> bool:
    return (
        path.is_dir()
        or path.name == "metadata.yaml"
        or bool(_FILE.search(path.name))
        or _head(path).startswith(tuple(_FORMATS))
    )


class Files:
    def __init__(self, path: Path) -> None:
        self.damage: list[str] = []
        self.path = path.parent if path.name == "metadata.yaml" else path
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        files = self._in_folder() if self.path.is_dir() else [self.path]
        self.storages = [storage for file in files if (storage := self._open(file))]
        # Only rosbag2 writes metadata.
        if self.path.is_dir() and not any("ros1" in s.encodings.values() for s in self.storages):
            self._check_metadata(len(files))

    def _in_folder(self) -> list[Path]:
        files = [
            file
            for file in self.path.iterdir()
            if _FILE.search(file.name) and not file.name.startswith("._")
        ]
        files = [file for file in files if file.with_suffix("") not in files]
        if not files:
            raise MarineAlignError(
                f"{self.path} holds no .mcap, .db3 or .bag file; give a rosbag2 folder, a bag file or a CSV file"
            )
        return sorted(
            files,
            key=lambda file: [
                int(p) if p.isdecimal() else p for p in re.split(r"(\d+)", file.name)
            ],
        )

    def _check_metadata(self, count: int) -> None:
        metadata = self.path / "metadata.yaml"
        text = _head(metadata, 1 << 22).decode(errors="replace") if metadata.is_file() else ""
        if not text:
            self.damage.append("metadata.yaml is missing or empty")
        elif not re.search(r"storage_identifier: *['\"]?\w", text):
            self.damage.append("metadata.yaml names no storage")
        listed = {
            Path(name).name
            for name in re.findall(r"- +(?:path: +)?['\"]?([^\s'\"]+\.(?:mcap|db3))", text)
        }
        if len(listed) > count:
            self.damage.append("metadata.yaml lists files that are missing")

    def _open(self, file: Path) -> Storage | None:
        if _head(file).startswith(ZSTD_MAGIC):
            file = self._decompressed(file)
        for magic, storage in _FORMATS.items():
            if _head(file).startswith(magic):
                return storage(file, self.damage)
        self.damage.append(f"{file.name} is empty, or is no MCAP, SQLite or ROS 1 bag")
        return None

    def _decompressed(self, file: Path) -> Path:
        self._scratch = self._scratch or tempfile.TemporaryDirectory()
        plain = Path(self._scratch.name, file.stem)
        with zstd().open(file, "rb") as source, plain.open("wb") as target:
            try:
                while data := source.read1(1 << 17):
                    target.write(data)
            except (EOFError, zstd().ZstdError):
                self.damage.append(f"{file.name} is cut short or damaged")
        return plain


def _head(path: Path, size: int = 16) -> bytes:
    with path.open("rb") as file:
        return file.read(size)
