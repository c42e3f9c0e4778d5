"""A bag of any kind, in one file or many: finds its topics and merges them into blocks."""

import re
import tempfile
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from marine_align.errors import MarineAlignError
from marine_align.formats import messages
from marine_align.formats.bags import mcap, ros1, sqlite
from marine_align.formats.bags.storage import ZSTD_MAGIC, Batch, Storage, inflate, library, zstd
from marine_align.formats.messages import FIX, IMU, JOINTS, Decoder, Deserialize, Raw
from marine_align.intake.samples import Block

_FORMATS: dict[bytes, type[Storage]] = {
    mcap.MAGIC: mcap.Mcap,
    sqlite.MAGIC: sqlite.Sqlite,
    ros1.MAGIC: ros1.Ros1,
}
_FILE = re.compile(r"\.(mcap|db3|bag)(\.zstd?|\.active)?$", re.IGNORECASE)
_REFERENCE_NAME = re.compile("truth|reference|gyrocompass", re.IGNORECASE)
_LEAD_NS = 2 * 10**9  # by which the other topics are read ahead of the IMU


class Wanted(NamedTuple):
    imu: str | None
    fix: str | None
    joints: bool
    reference: str | None
    any_reference: bool
    velocity: str | None
    through_water: bool
    transforms: bool


def is_bag(path: Path) -> bool:
    return (
        path.is_dir()
        or path.name == "metadata.yaml"
        or bool(_FILE.search(path.name))
        or _head(path).startswith(tuple(_FORMATS))
    )


@cache
def typestore(name: str = "ROS2_JAZZY") -> Any:
    typesys = library("rosbags.typesys")
    store = typesys.get_typestore(typesys.Stores[name])
    if messages.TF not in store.types:
        store.register(
            typesys.get_types_from_msg("geometry_msgs/TransformStamped[] transforms", messages.TF)
        )
    return store


class Bag:
    def __init__(self, path: Path, wanted: Wanted, deserialize: Deserialize | None = None) -> None:
        self.damage: list[str] = []
        self._scratch: tempfile.TemporaryDirectory[str] | None = None
        self._path = path.parent if path.name == "metadata.yaml" else path
        self._storages = [storage for file in self._files() if (storage := self._open(file))]
        self._done = 0
        self._topics = {
            name: kind for storage in self._storages for name, kind in storage.topics.items()
        }
        if any(isinstance(storage, ros1.Ros1) for storage in self._storages):
            self._decoder = Decoder(
                typestore("ROS1_NOETIC").deserialize_ros1, False, wanted.through_water
            )
        else:
            self._decoder = Decoder(
                deserialize or typestore().deserialize_cdr, True, wanted.through_water
            )

        named = [
            name
            for name, kind in self._topics.items()
            if kind in messages.REFERENCES and _REFERENCE_NAME.search(name)
        ]
        self.reference_topic = min(named, default=None) if wanted.any_reference else None
        if wanted.reference:
            self.reference_topic = self._choose(
                tuple(messages.REFERENCES), wanted.reference, "--reference-topic"
            )
        imu = self._choose(
            (IMU,), wanted.imu, "--imu-topic", besides=[*named, self.reference_topic]
        )
        if imu is None:
            raise MarineAlignError(f"{path} has no sensor_msgs/Imu topic; {self._listing()}")
        self._imu = imu
        self._fix = (
            None if wanted.fix == "none" else self._choose((FIX,), wanted.fix, "--fix-topic")
        )
        self.velocity_topics = sorted(
            name for name, kind in self._topics.items() if kind in messages.VELOCITIES
        )
        self._velocity = wanted.velocity and self._choose(
            messages.VELOCITIES, wanted.velocity, "--velocity-topic"
        )
        self._static = [
            name
            for name, kind in self._topics.items()
            if wanted.transforms and kind == messages.TF and name.endswith("tf_static")
        ]
        self._joints = [
            name for name, kind in self._topics.items() if kind == JOINTS and wanted.joints
        ]

    @property
    def progress(self) -> float:
        return min(
            1.0,
            (self._done + self._storages[min(self._done, len(self._storages) - 1)].progress)
            / len(self._storages),
        )

    def blocks(self) -> Iterator[Block]:
        named = (self._fix, self._velocity, self.reference_topic, *self._joints, *self._static)
        others = {topic for topic in named if topic} - {self._imu}
        for self._done, storage in enumerate(self._storages):  # noqa: B020
            batches = (
                storage.batches({self._imu, *others})
                if storage.interleaved
                else _merged(storage, self._imu, others)
            )
            for batch in batches:
                yield self._decode({topic: _inflated(raw) for topic, raw in batch.items()})
        if self._decoder.other_track and not self._decoder.velocities:
            raise MarineAlignError(
                f"every velocity on {self._velocity} is of the other kind, over ground or through "
                "the water; change velocity.reference"
            )
        if self._decoder.undecodable:
            self.damage.append(f"{self._decoder.undecodable} messages could not be decoded")

    def _decode(self, batch: Batch) -> Block:
        joints = Raw([], [])
        for topic in self._joints:
            joints.arrivals.extend(batch[topic].arrivals)
            joints.payloads.extend(batch[topic].payloads)
        block = self._decoder.block(batch[self._imu], batch.get(self._fix or ""), joints)
        if self._velocity:
            self._decoder.add_velocity(block, batch[self._velocity], self._topics[self._velocity])
        for topic in self._static:
            block.transforms += self._decoder.transforms(batch[topic])
        if self.reference_topic:
            block.reference = self._decoder.reference(
                batch[self.reference_topic], self._topics[self.reference_topic]
            )
        return block

    def _choose(
        self, kinds: tuple[str, ...], name: str | None, flag: str, besides: list[Any] | None = None
    ) -> str | None:
        found = sorted(topic for topic, kind in self._topics.items() if kind in kinds)
        if name is not None:
            matches = [topic for topic in found if topic.lstrip("/") == name.lstrip("/")]
            if not matches:
                raise MarineAlignError(
                    f"{self._path} has no topic {name} of a type that {flag} takes; {self._listing()}"
                )
            return matches[0]
        found = [topic for topic in found if topic not in (besides or [])] or found
        if len(found) > 1:
            raise MarineAlignError(
                f"{self._path} has several {kinds[0]} topics, {', '.join(found)}; choose one with {flag}"
            )
        return found[0] if found else None

    def _listing(self) -> str:
        topics = ", ".join(f"{name} ({kind})" for name, kind in sorted(self._topics.items())[:60])
        return "; ".join(
            [f"its topics are {topics}" if topics else "no topics could be read", *self.damage[:1]]
        )

    def _files(self) -> list[Path]:
        if not self._path.is_dir():
            return [self._path]
        files = [
            file
            for file in self._path.iterdir()
            if _FILE.search(file.name) and not file.name.startswith("._")
        ]
        files = [file for file in files if file.with_suffix("") not in files]
        if not files:
            raise MarineAlignError(
                f"{self._path} holds no .mcap or .db3 file; give a rosbag2 folder, a bag file or a CSV file"
            )
        metadata = self._path / "metadata.yaml"
        text = _head(metadata, 1 << 22).decode(errors="replace") if metadata.is_file() else ""
        if not text:
            self.damage.append("metadata.yaml is missing or empty")
        elif not re.search(r"storage_identifier: *['\"]?\w", text):
            self.damage.append("metadata.yaml names no storage")
        listed = {
            Path(name).name
            for name in re.findall(r"- +(?:path: +)?['\"]?([^\s'\"]+\.(?:mcap|db3))", text)
        }
        if len(listed) > len(files):
            self.damage.append("metadata.yaml lists files that are missing")
        return sorted(
            files,
            key=lambda file: [
                int(p) if p.isdecimal() else p for p in re.split(r"(\d+)", file.name)
            ],
        )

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


def _inflated(raw: Raw) -> Raw:
    """Undo rosbag2's per-message compression, which shows in the payloads themselves."""
    if not any(payload.startswith(ZSTD_MAGIC) for payload in raw.payloads[:3]):
        return raw
    return Raw(raw.arrivals, [inflate(payload, "zstd") for payload in raw.payloads])


def _merged(storage: Storage, imu: str, others: set[str]) -> Iterator[Batch]:
    """Read each topic in a pass of its own, in the order written, and keep the passes abreast."""

    def stream_of(topic: str) -> Iterator[tuple[int, bytes]]:
        for batch in storage.batches({topic}):
            yield from zip(*batch[topic], strict=True)

    streams = {topic: stream_of(topic) for topic in others}
    ahead = {topic: next(stream, None) for topic, stream in streams.items()}
    for batch in storage.batches({imu}):
        if not batch[imu].arrivals:
            continue
        until = batch[imu].arrivals[-1] + _LEAD_NS
        for topic, stream in streams.items():
            raw = batch[topic] = Raw([], [])
            while (item := ahead[topic]) and item[0] <= until:
                raw.arrivals.append(item[0])
                raw.payloads.append(item[1])
                ahead[topic] = next(stream, None)
        # The pass holds on to its own batch, which must not see the other topics.
        yield {topic: batch[topic] if topic == imu else batch.pop(topic) for topic in list(batch)}
