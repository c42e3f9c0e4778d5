"""A bag of any kind: finds its topics and merges them into blocks."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats import messages
from marine_align.formats.bags import types
from marine_align.formats.bags.files import Files
from marine_align.formats.bags.storage import ZSTD_MAGIC, Batch, Storage, inflate
from marine_align.formats.messages import FIX, IMU, JOINTS, Decoder, Deserialize, Raw
from marine_align.intake.samples import Block

_REFERENCE_NAME = re.compile("truth|reference|gyrocompass", re.IGNORECASE)
_LEAD_NS = 2 * 10**9  # by which the other topics are read ahead of the IMU
# By a payload's first two bytes, the kinds of CDR that ROS 2 does not write.
_ENCAPSULATIONS = {bytes([0, k]): "XCDR2" for k in (*range(6, 12), *range(16, 22))} | {
    bytes([0, k]): "CDR with parameter lists" for k in (2, 3)
}


class Wanted(NamedTuple):
    imu: str | None
    fix: str | None
    joints: bool
    reference: str | None
    any_reference: bool
    velocity: str | None
    through_water: bool
    transforms: bool


class Bag:
    units: Mapping[str, str] = {}

    def __init__(self, path: Path, wanted: Wanted, deserialize: Deserialize | None = None) -> None:
        self._files = Files(path)
        self.damage, self._path, self._storages = (
            self._files.damage,
            self._files.path,
            self._files.storages,
        )
        self._topics = {name: kind for one in self._storages for name, kind in one.topics.items()}
        self._encodings = {n: kind for one in self._storages for n, kind in one.encodings.items()}

        def from_cdr(payload: bytes, kind: str) -> Any:
            if deserialize is None or kind in messages.GPS_FIXES:
                return types.from_cdr(payload, kind)
            return deserialize(payload, kind)

        self._decoders = {
            "cdr": Decoder(from_cdr, True, wanted.through_water),
            "ros1": Decoder(types.from_ros1, False, wanted.through_water),
        }
        self._decoder = self._decoders["cdr"]
        named = [
            name
            for name, kind in self._topics.items()
            if kind in messages.REFERENCES and _REFERENCE_NAME.search(name)
        ]
        told = wanted.reference and self._choose(
            tuple(messages.REFERENCES), wanted.reference, "--reference-topic"
        )
        if wanted.imu is None:
            self._refuse_halves([name for name in self._topics if name not in (*named, told)])
        imu = self._choose((IMU,), wanted.imu, "--imu-topic", besides=[*named, told])
        if imu is None:
            raise MarineAlignError(f"{path} has no sensor_msgs/Imu topic; {self._listing()}")
        if told == imu:
            raise MarineAlignError(
                f"{imu} is the input, so it cannot be its own reference; give another --reference-topic"
            )
        self._imu, self._reference_named = imu, bool(told)
        named = [name for name in named if name != imu and wanted.any_reference]
        self.reference_topic = told or min(named, default=None)
        self._fix = None
        if wanted.fix != "none":
            # A driver may send each fix as both types.
            others = [name for name, kind in self._topics.items() if kind != FIX]
            self._fix = self._choose((FIX, *messages.GPS_FIXES), wanted.fix, "--fix-topic", others)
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
        return sum(storage.progress for storage in self._storages) / len(self._storages)

    def blocks(self) -> Iterator[Block]:
        named = (self._fix, self._velocity, self.reference_topic, *self._joints, *self._static)
        others = {topic for topic in named if topic} - {self._imu}
        self._decoder = self._decoder_for(self._imu)
        for topic in others:
            if self._decoder_for(topic) is not self._decoder:
                raise MarineAlignError(
                    f"{self._path} mixes ROS 1 and ROS 2 messages; convert it to one"
                )
        first, referred = True, False
        for storage in self._storages:
            batches = (
                storage.batches({self._imu, *others})
                if storage.interleaved
                else _merged(storage, self._imu, others)
            )
            for batch in batches:
                block = self._decode(
                    {topic: self._plain(topic, raw) for topic, raw in batch.items()}
                )
                if first and len(block.stamps):
                    first = False
                    if _is_empty(block.gyro) != _is_empty(block.accel):
                        self._refuse_halves(list(self._topics))
                referred |= len(block.reference) > 0
                yield block
        if self.reference_topic and not referred:
            if self._reference_named:
                raise MarineAlignError(
                    f"{self.reference_topic} holds no attitude: its covariance starts with -1 or "
                    "its quaternion is empty; give another --reference-topic"
                )
            self.reference_topic = None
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
        fixes, fix_kind = batch.get(self._fix or ""), self._topics.get(self._fix or "", FIX)
        block = self._decoder.block(batch[self._imu], fixes, joints, fix_kind)
        if self._velocity:
            self._decoder.add_velocity(block, batch[self._velocity], self._topics[self._velocity])
        for topic in self._static:
            block.transforms += self._decoder.transforms(batch[topic])
        if self.reference_topic:
            block.reference = self._decoder.reference(
                batch[self.reference_topic], self._topics[self.reference_topic]
            )
        return block

    def _decoder_for(self, topic: str) -> Decoder:
        if (encoding := self._encodings.get(topic, "cdr")) not in self._decoders:
            raise self._foreign(topic, encoding)
        return self._decoders[encoding]

    def _foreign(self, topic: str, encoding: str) -> MarineAlignError:
        return MarineAlignError(
            f"{topic} in {self._path} is encoded as {encoding:.40}, and only plain CDR and ROS 1 "
            "messages can be read; record it with ros2 bag record, or export it as CSV"
        )

    def _plain(self, topic: str, raw: Raw) -> Raw:
        """Undo rosbag2's per-message compression, which shows in the payloads themselves."""
        if any(payload.startswith(ZSTD_MAGIC) for payload in raw.payloads[:3]):
            raw = Raw(raw.arrivals, [inflate(payload, "zstd") for payload in raw.payloads])
        kinds = {_ENCAPSULATIONS.get(payload[:2]) for payload in raw.payloads[:5]}
        if topic not in self._encodings and len(kinds) == 1 and (kind := kinds.pop()):
            raise self._foreign(topic, kind)
        return raw

    def _refuse_halves(self, topics: list[str]) -> None:
        """If one topic has only rates and another only accelerations, and none has both."""
        topics = [topic for topic in topics if self._topics[topic] == IMU]
        holds: dict[tuple[bool, bool], str] = {}
        for topic in topics if len(topics) > 1 else ():
            batches = (b[topic] for one in self._storages for b in one.batches({topic}))
            raw = next((raw for raw in batches if raw.payloads), Raw([], []))
            if decoder := self._decoders.get(self._encodings.get(topic, "cdr")):
                block = decoder.block(self._plain(topic, raw))
                holds[not _is_empty(block.gyro), not _is_empty(block.accel)] = topic
        if (True, True) not in holds and {(True, False), (False, True)} <= set(holds):
            raise MarineAlignError(
                f"{self._path} has the rates on {holds[True, False]} and the accelerations on "
                f"{holds[False, True]}, each an Imu with its other half empty; make the driver "
                "publish both in one message, as unite_imu_method does for a RealSense"
            )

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
        kinds = {
            name: ", as ".join(
                filter(None, [kind, self._encodings.get(name, "").replace("ros1", "")])
            )
            for name, kind in self._topics.items()
        }
        topics = ", ".join(f"{name} ({kind})" for name, kind in sorted(kinds.items())[:60])
        return "; ".join(
            [f"its topics are {topics}" if topics else "no topics could be read", *self.damage[:1]]
        )


def _is_empty(values: np.ndarray) -> bool:
    return not np.nan_to_num(values).any()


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
