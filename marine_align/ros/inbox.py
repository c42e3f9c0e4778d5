"""The sensor topics, collected into blocks."""

import importlib
from functools import cache
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from marine_align.errors import MarineAlignError
from marine_align.formats import messages
from marine_align.formats.messages import Decoder, Raw
from marine_align.intake.samples import Block
from marine_align.ros import internals
from marine_align.settings import Settings

TOPICS = {
    messages.IMU: "imu/data_raw",
    messages.FIX: "fix",
    messages.TWIST: "alignment/velocity",
    messages.JOINTS: "joint_states",
}
DEPTH = 30_000
STATIC = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)


@cache
def type_of(kind: str) -> Any:
    """A message's class, or None if its package is not installed."""
    package, _, name = kind.split("/")
    try:
        return getattr(importlib.import_module(f"{package}.msg"), name)
    except (ImportError, AttributeError):
        return None


def tf_type() -> Any:
    if (kind := type_of(messages.TF)) is None:
        raise MarineAlignError(
            "frames.from_tf and output.publish_tf need the package tf2_msgs; install it"
        )
    return kind


def deserialize(payload: bytes, kind: str) -> Any:
    return deserialize_message(payload, type_of(kind))


class _Topic:
    """Reliable, so that no sample is lost, unless a publisher offers only best effort."""

    def __init__(self, node: Any, kind: str) -> None:
        self._node, self.kind, self._ours = node, kind, TOPICS[kind]
        self.name = node.resolve_topic_name(TOPICS[kind])
        self._group = internals.Unwatched()
        self._delivered: list[tuple[bytes, int]] = []
        self._subscription: Any = None
        self._heard = False
        self.match_publishers()

    def match_publishers(self) -> None:
        if self._heard:
            self._heard = False
            return
        publishers = self._node.get_publishers_info_by_topic(self.name)
        offered, kind = {info.qos_profile.reliability for info in publishers}, self.kind
        if kind in messages.VELOCITIES and kind not in (sent := {i.topic_type for i in publishers}):
            kind = next((k for k in messages.VELOCITIES if k in sent and type_of(k)), kind)
        wanted = (
            ReliabilityPolicy.BEST_EFFORT
            if ReliabilityPolicy.BEST_EFFORT in offered
            else ReliabilityPolicy.RELIABLE
        )
        if self._subscription is None or (
            offered and (wanted, kind) != (self._subscription.qos_profile.reliability, self.kind)
        ):
            self.close()
            self.kind = kind
            self._subscription = self._node.create_subscription(
                type_of(kind),
                self._ours,
                lambda payload: self._delivered.append((payload, 0)),
                QoSProfile(depth=DEPTH, reliability=wanted),
                callback_group=self._group,
                raw=True,
            )

    def take(self) -> Raw:
        taken = None if self._group.watched else internals.take_all(self._subscription, DEPTH)
        if taken is None:
            self._group.watched = True
            taken, self._delivered = self._delivered, []
        if not taken:
            return Raw([], [])
        self._heard = True
        clock = self._node.get_clock()
        now, simulated = clock.now().nanoseconds, clock.ros_time_is_active
        return Raw(
            [now if simulated else arrival or now for _, arrival in taken],
            [payload for payload, _ in taken],
        )

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None


class Inbox:
    def __init__(self, node: Any, settings: Settings) -> None:
        # The IMU is taken first, so every fix that was sent before its samples is in the same block.
        self._topics = [
            _Topic(node, kind) for kind in list(TOPICS)[: 4 if settings.turntable.joints else 3]
        ]
        self._decoder = Decoder(deserialize, water=settings.velocity.reference == "water")
        self._node, self._transforms, self._static = node, Raw([], []), None
        if settings.frames.from_tf:
            self._static = node.create_subscription(
                tf_type(), "/tf_static", self._hear_static, STATIC, raw=True
            )
        self.imu_topic, self.fix_topic = (topic.name for topic in self._topics[:2])

    def take(self) -> Block | None:
        imu, fixes, velocity, *joints = raws = [topic.take() for topic in self._topics]
        static, self._transforms = self._transforms, Raw([], [])
        if not any(raw.payloads for raw in (*raws, static)):
            return None
        block = self._decoder.block(imu, fixes, *joints)
        self._decoder.add_velocity(block, velocity, self._topics[2].kind)
        block.transforms = self._decoder.transforms(static)
        return block

    def _hear_static(self, payload: bytes) -> None:
        self._transforms.arrivals.append(0)
        self._transforms.payloads.append(payload)

    def match_publishers(self) -> None:
        for topic in self._topics:
            topic.match_publishers()

    def close(self) -> None:
        for topic in self._topics:
            topic.close()
        if self._static is not None:
            self._node.destroy_subscription(self._static)
