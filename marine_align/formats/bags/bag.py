"""A bag of any kind: finds its topics and merges them into blocks."""

import re
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats import aid_formats, messages
from marine_align.formats.bags import types
from marine_align.formats.bags.files import Files
from marine_align.formats.bags.storage import ZSTD_MAGIC, Batch, Storage, inflate
from marine_align.formats.messages import IMU, JOINTS, Decoder, Deserialize, Raw
from marine_align.formats.selection import Selection
from marine_align.health.findings import Finding
from marine_align.intake.samples import Block

_REFERENCE_NAME = re.compile("truth|reference|gyrocompass", re.IGNORECASE)
_LEAD_NS = 2 * 10**9  # by which the other topics are read ahead of the IMU
# By a payload's first two bytes, the kinds of CDR that ROS 2 does not write.
_ENCAPSULATIONS = {bytes([0, k]): "XCDR2" for k in (*range(6, 12), *range(16, 22))} | {
    bytes([0, k]): "CDR with parameter lists" for k in (2, 3)
}
_SBG = "SBG's driver also publishes an Imu once its output.ros_standard is true, so record that"
# By an option and a message type that it does not take, what to do instead.
_WAYS_ROUND = {
    ("--imu-topic", "SbgImuData"): _SBG,
    ("--imu-topic", "SbgImuShort"): _SBG,
    ("--heading-topic", "GPSFix"): (
        "a GPSFix's track is the course over the ground, which is no heading. Give it as "
        "--gnss-velocity-topic. If the receiver has two antennas, record its driver's pose or HDT sentences"
    ),
}


def _from_cdr(deserialize: Deserialize | None, payload: bytes, kind: str) -> Any:
    if deserialize is None or kind in types.OWN_DEFINITIONS:
        return types.from_cdr(payload, kind)
    return deserialize(payload, kind)


class Bag:
    units: Mapping[str, str] = {}
    remarks: Sequence[Finding] = ()

    def __init__(
        self, path: Path, wanted: Selection, deserialize: Deserialize | None = None
    ) -> None:
        self._files = Files(path)
        self.damage, self._path = self._files.damage, self._files.path
        self._storages = self._files.storages
        self._topics = {name: kind for one in self._storages for name, kind in one.topics.items()}
        self._encodings = {n: kind for one in self._storages for n, kind in one.encodings.items()}
        self._decoders = {
            "cdr": Decoder(partial(_from_cdr, deserialize), True, wanted.settings),
            "ros1": Decoder(types.from_ros1, False, wanted.settings),
        }
        self._decoder = self._decoders["cdr"]
        self._aids = {  # the topic of each that is read
            aid.name: self._named(aid.kinds, name, aid.flag)
            for aid in aid_formats.with_topics()
            if (name := wanted.topics.get(aid.name, "none")) != "none"
            if aid.name not in wanted.files
        }
        self._imu, self.reference_topic = self._find_imu_and_reference(wanted)
        self._reference_named = bool(wanted.reference_topic)
        self.unused_topics: dict[str, list[str]] = {}
        self._find_aids([*wanted.topics, *wanted.files])
        automatic = (
            aid for aid in aid_formats.with_topics() if aid.automatic and aid.name in wanted.without
        )
        self.left_out = [aid.name for aid in automatic if self._of_kinds(aid.kinds)]
        self._static = self._static_topics() if wanted.transforms else {}
        self._static_ranks: dict[str, int] = {}  # by frame, of the topic that has placed it
        self._joints = self._of_kinds((JOINTS,)) if wanted.joints else []

    def _find_imu_and_reference(self, wanted: Selection) -> tuple[str, str | None]:
        """Their topics. Both may be of the type Imu, so they are told apart by name."""
        # No aid is a reference too, as it would only be compared with itself.
        named = [
            name
            for name in self._of_kinds(tuple(messages.REFERENCES))
            if _REFERENCE_NAME.search(name) and name not in self._aids.values()
        ]
        given = wanted.reference_topic and self._named(
            tuple(messages.REFERENCES), wanted.reference_topic, "--reference-topic"
        )
        imu = self._find_imu(wanted.imu_topic, [*named, given, *self._aids.values()])
        if given == imu:
            raise MarineAlignError(
                f"{imu} is the input, so it cannot be its own reference; give another --reference-topic"
            )
        named = [name for name in named if name != imu and wanted.reference]
        return imu, given or min(named, default=None)

    @property
    def progress(self) -> float:
        return sum(storage.progress for storage in self._storages) / len(self._storages)

    def blocks(self) -> Iterator[Block]:
        named = (*self._aids.values(), self.reference_topic, *self._joints, *self._static)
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
                        self._refuse_halves(self._halves(self._of_kinds((IMU,))))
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
                f"every velocity on {self._aids['velocity']} is of the other kind, over ground or through "
                "the water; change velocity.reference"
            )
        if self._decoder.undecodable:
            self.damage.append(f"{self._decoder.undecodable} messages could not be decoded")

    def _decode(self, batch: Batch) -> Block:
        joints = Raw([], [])
        for topic in self._joints:
            joints.arrivals.extend(batch[topic].arrivals)
            joints.payloads.extend(batch[topic].payloads)
        block = self._decoder.block(batch[self._imu], joints)
        for name, topic in self._aids.items():
            self._decoder.add(block, aid_formats.AIDS[name], batch[topic], self._topics[topic])
        for topic, rank in self._static.items():
            for transform in self._decoder.transforms(batch[topic]):
                if rank >= self._static_ranks.get(child := transform.child.lstrip("/"), rank):
                    self._static_ranks[child] = rank
                    block.transforms.append(transform)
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

    def _find_imu(self, name: str | None, taken: list[Any]) -> str:
        if name is not None:
            return self._named((IMU,), name, "--imu-topic")
        if not (every := self._of_kinds((IMU,))):
            kinds = (("--imu-topic", kind.rpartition("/")[2]) for kind in self._topics.values())
            advice = [_WAYS_ROUND[one] for one in kinds if one in _WAYS_ROUND][:1]
            raise MarineAlignError(
                "; ".join([f"{self._path} has no sensor_msgs/Imu topic", *advice, self._listing()])
            )
        free = [topic for topic in every if topic not in taken] or every
        halves = self._halves(free)
        self._refuse_halves(halves)
        # A compass may send its heading as an Imu that holds nothing else.
        sensing = [topic for topic in free if halves.get(topic) != (False, False)]
        return self._only(sensing or free, IMU, "--imu-topic")

    def _find_aids(self, named: list[str]) -> None:
        """Those that need not be named, and the topics that the others could be given."""
        aids = aid_formats.with_topics()
        for aid in (aid for aid in aids if aid.name not in named):
            theirs = tuple(f"/{other.topic}" for other in aids if other is not aid)
            # A GPSFix that is named for its velocity still gives the fixes.
            taken = [
                topic
                for name, topic in self._aids.items()
                if not aid.automatic or aid_formats.AIDS[name].decode is aid.decode
            ]
            free = [
                topic
                for topic in self._of_kinds(aid.kinds)
                if topic not in (self._imu, self.reference_topic, *taken)
                if not f"/{topic}".endswith(theirs)
            ]
            if not aid.automatic:
                self.unused_topics[aid.name] = free
            elif free:  # a driver may send each reading as several types
                usual = [topic for topic in free if self._topics[topic] == aid.kinds[0]]
                self._aids[aid.name] = self._only(usual or free, aid.kinds[0], aid.flag)

    def _static_topics(self) -> dict[str, int]:
        """Each with its rank: the nearer to the IMU's namespace, the higher. Another robot's are
        left out, if the IMU's has one of its own."""
        ranks = {}
        for topic in self._of_kinds((messages.TF,)):
            if topic.endswith("tf_static"):
                namespace = f"/{topic.lstrip('/')}".rpartition("/")[0]
                is_ours = f"/{self._imu.lstrip('/')}".startswith(f"{namespace}/")
                ranks[topic] = len(namespace) if is_ours else -1
        least = 0 if max(ranks.values(), default=0) > 0 else -1
        return {
            topic: ranks[topic]
            for topic in sorted(ranks, key=ranks.__getitem__)
            if ranks[topic] >= least
        }

    def _halves(self, topics: list[str]) -> dict[str, tuple[bool, bool]]:
        """Of several Imu topics, whether each begins with rates and with accelerations."""
        halves = {}
        for topic in topics if len(topics) > 1 else ():
            batches = (b[topic] for one in self._storages for b in one.batches({topic}))
            raw = next((raw for raw in batches if raw.payloads), Raw([], []))
            if decoder := self._decoders.get(self._encodings.get(topic, "cdr")):
                block = decoder.block(self._plain(topic, raw))
                halves[topic] = not _is_empty(block.gyro), not _is_empty(block.accel)
        return halves

    def _refuse_halves(self, halves: dict[str, tuple[bool, bool]]) -> None:
        """If one topic has only rates and another only accelerations, and none has both."""
        holds = {held: topic for topic, held in halves.items()}
        if (True, True) not in holds and {(True, False), (False, True)} <= set(holds):
            raise MarineAlignError(
                f"{self._path} has the rates on {holds[True, False]} and the accelerations on "
                f"{holds[False, True]}, each an Imu with its other half empty; make the driver "
                "publish both in one message, as unite_imu_method does for a RealSense"
            )

    def _of_kinds(self, kinds: tuple[str, ...]) -> list[str]:
        return sorted(topic for topic, kind in self._topics.items() if kind in kinds)

    def _named(self, kinds: tuple[str, ...], name: str, flag: str) -> str:
        for topic in self._of_kinds(kinds):
            if topic.lstrip("/") == name.lstrip("/"):
                return topic
        kind = self._topics.get(f"/{name.lstrip('/')}", "").rpartition("/")[2]
        advice = _WAYS_ROUND.get((flag, kind), self._listing())
        raise MarineAlignError(
            f"{self._path} has no topic {name} of a type that {flag} takes; {advice}"
        )

    def _only(self, topics: list[str], kind: str, flag: str) -> str:
        if len(topics) > 1:
            raise MarineAlignError(
                f"{self._path} has several {kind} topics, {', '.join(topics)}; choose one with {flag}"
            )
        return topics[0]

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
