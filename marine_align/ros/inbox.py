"""The sensor topics, collected into blocks."""

import importlib
import time
from collections import deque
from functools import cache
from operator import itemgetter
from typing import Any, NamedTuple

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.serialization import deserialize_message

from marine_align.errors import MarineAlignError
from marine_align.formats import messages, sensors
from marine_align.formats.aid_formats import AIDS
from marine_align.formats.messages import Decoder, Raw
from marine_align.intake.samples import Block
from marine_align.ros import internals, progress
from marine_align.settings import Settings

DEPTH = 5000  # Fast DDS keeps no more, whatever is asked; a longer backlog is held by the node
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


class Delivery(NamedTuple):
    block: Block
    sent: list[float]  # when each sample was, on the monotonic clock
    marks: list[int]  # as `progress` reports them


class _Topic:
    """Reliable, so that no sample is lost, unless a publisher offers only best effort."""

    def __init__(self, node: Any, topic: str, kinds: tuple[str, ...]) -> None:
        self._node, self._ours, self._kinds, self.kind = node, topic, kinds, kinds[0]
        self.name = node.resolve_topic_name(topic)
        self._group = internals.Unwatched()
        self._delivered: list[tuple[bytes, int, int]] = []
        self._subscription: Any = None
        self._heard = False
        self.mark, self.sent = 0, [0]  # of what was last taken
        self.match_publishers()

    def match_publishers(self) -> None:
        if self._heard:
            self._heard = False
            return
        publishers = self._node.get_publishers_info_by_topic(self.name)
        offered, kind = {info.qos_profile.reliability for info in publishers}, self.kind
        if kind not in (sent := {i.topic_type for i in publishers}):
            kind = next((k for k in self._kinds if k in sent and type_of(k)), kind)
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
                lambda payload: self._delivered.append((payload, 0, 0)),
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
        payloads, arrivals, self.sent = map(list, zip(*taken, strict=True))
        self.mark = progress.checksum(payloads[-1])
        clock = self._node.get_clock()
        if clock.ros_time_is_active or not all(arrivals):
            arrivals = [clock.now().nanoseconds] * len(taken)
        return Raw(arrivals, payloads)

    @property
    def has_publisher(self) -> bool:
        """Whether one is matched, where rclpy tells; else whether one is known."""
        count = getattr(self._subscription, "get_publisher_count", None)
        return bool(count() if count else self._node.count_publishers(self.name))

    def close(self) -> None:
        if self._subscription is not None:
            self._node.destroy_subscription(self._subscription)
            self._subscription = None


def _subscribed(node: Any, joints: bool) -> dict[str, _Topic]:
    """By sensor. Several may share a topic, as an Odometry can hold a heading and a depth."""
    inputs = {
        name: one for name, one in sensors.inputs().items() if joints or name != sensors.JOINTS
    }
    sharing: dict[str, list[str]] = {}
    for sensor, (topic, _) in inputs.items():
        sharing.setdefault(node.resolve_topic_name(topic), []).append(sensor)
    kinds = {}
    for topic, names in sharing.items():
        kinds[topic] = tuple(
            k for k in inputs[names[0]][1] if all(k in inputs[n][1] for n in names)
        )
        if len(names) > 1 and (not kinds[topic] or messages.FIX in kinds[topic]):
            raise MarineAlignError(f"{topic} cannot serve for {' and '.join(names)}; remap one")
    topics = {t: _Topic(node, inputs[names[0]][0], kinds[t]) for t, names in sharing.items()}
    return {sensor: topics[node.resolve_topic_name(one[0])] for sensor, one in inputs.items()}


class Inbox:
    def __init__(self, node: Any, settings: Settings) -> None:
        self.topics = _subscribed(node, bool(settings.turntable.joints))
        self._distinct = list(dict.fromkeys(self.topics.values()))
        self._decoder = Decoder(deserialize, settings=settings)
        self._node, self._transforms, self._static = node, Raw([], []), None
        if settings.frames.from_tf:
            self._static = node.create_subscription(
                tf_type(), "/tf_static", self._hear_static, STATIC, raw=True
            )
        self.no_marks = [0] * len(self.topics)
        self._taken_at = time.monotonic()
        self._offsets: deque[list[float]] = deque(maxlen=30)  # the least in each second

    def take(self, paced: bool = False) -> Delivery | None:
        before, self._taken_at = self._taken_at, time.monotonic()
        # The IMU is taken first, so every reading sent before its samples is in the same block.
        taken = {topic: topic.take() for topic in self._distinct}
        raws = {sensor: taken[topic] for sensor, topic in self.topics.items()}
        static, self._transforms = self._transforms, Raw([], [])
        if not any(raw.payloads for raw in (*raws.values(), static)):
            return None
        block = self._decoder.block(imu := raws.pop(sensors.IMU), raws.pop(sensors.JOINTS, None))
        block.transforms = self._decoder.transforms(static)
        # On simulated time, only the times that our player passes on say anything about the sensors.
        simulated = paced or self._node.get_clock().ros_time_is_active
        block.timely = block.timely and (not simulated or imu.is_played)
        for name, raw in raws.items():
            if not raw.payloads:
                continue
            self._decoder.add(block, AIDS[name], raw, self.topics[name].kind)
            if simulated and not raw.is_played:
                block.heard.pop(name, None)
        sent = self._sent(before) if imu.payloads else []
        return Delivery(block, sent, [topic.mark for topic in self.topics.values()])

    @property
    def is_connected(self) -> bool:
        return all(topic.has_publisher for topic in self.topics.values())

    def _sent(self, before: float) -> list[float]:
        """The publisher's clock may be any way off ours, so its quickest message lately counts as
        instant. Where the middleware gives no times, each may have waited since the last take."""
        sent, now = [1e-9 * stamp for stamp in self.topics[sensors.IMU].sent], time.monotonic()
        if not all(sent):
            return [before] * len(sent)
        if not self._offsets or now - self._offsets[-1][0] > 1.0:
            self._offsets.append([now, now - sent[-1]])
        self._offsets[-1][1] = min(self._offsets[-1][1], now - sent[-1])
        offset = min(map(itemgetter(1), self._offsets))
        return [stamp + offset for stamp in sent]

    def _hear_static(self, payload: bytes) -> None:
        self._transforms.arrivals.append(0)
        self._transforms.payloads.append(payload)

    def match_publishers(self) -> None:
        for topic in self._distinct:
            topic.match_publishers()

    def close(self) -> None:
        for topic in self._distinct:
            topic.close()
        if self._static is not None:
            self._node.destroy_subscription(self._static)
