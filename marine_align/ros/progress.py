"""How the player knows what the nodes have dealt with, so that it never outruns them.

While it listens, each node tells it the checksum of the last message that it has finished on each
sensor topic. Stamps would not do: they may be zero, or go back.
"""

import threading
import time
import zlib
from collections import deque
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from std_msgs.msg import String

TOPIC, PLAYER = "alignment/_progress", "play_recording"
# Messages under way on one topic. Far more would overflow Fast DDS's shared memory.
IN_FLIGHT = 400
_GONE_S = 30.0
_PATIENCE = 40  # reports with no progress, four a second, after which messages count as lost


def checksum(payload: bytes) -> int:
    """Without the padding that a middleware may add."""
    return zlib.crc32(payload[4:].rstrip(b"\0"))


class Reporter:
    def __init__(self, node: Any) -> None:
        self._node, self._out = node, node.create_publisher(String, TOPIC, 10)
        self.paced = False  # whether a player waits for this node

    def look_for_player(self) -> None:
        self.paced = bool(self._out.get_subscription_count()) and (
            self.paced
            or any(
                info.node_name == PLAYER
                for info in self._node.get_subscriptions_info_by_topic(self._out.topic_name)
            )
        )

    def report(self, marks: Sequence[int] | None) -> None:
        """None says that the node does not listen."""
        if self.paced:
            self._out.publish(
                String(data=" ".join([self._node.get_name(), *map(str, marks or ())]))
            )


@dataclass
class _Listener:
    done: list[int]  # by topic, how many messages it has dealt with
    heard_at: float = field(default_factory=time.monotonic)
    idle: int = 0


class Follower:
    """The player's side. Topics go by their place in a report."""

    def __init__(self, node: Any, topics: int) -> None:
        self._node, self._changed = node, threading.Condition()
        self.sent = [0] * topics
        self._marks: list[deque[int]] = [deque(maxlen=4 * IN_FLIGHT) for _ in range(topics)]
        self._listeners: dict[str, _Listener] = {}
        self._subscription = node.create_subscription(String, TOPIC, self._hear, 50)

    def close(self) -> None:
        with self._changed:
            self._node.destroy_subscription(self._subscription)
            self._subscription, self._listeners = None, {}

    @property
    def is_open(self) -> bool:
        return self._subscription is not None

    def hears(self, names: Iterable[str]) -> bool:
        return set(names) <= set(self._listeners)

    def note(self, topic: int, payload: bytes) -> None:
        with self._changed:
            self.sent[topic] += 1
            self._marks[topic].append(checksum(payload))

    def wait(self, counts: Mapping[int, int], stopped: Callable[[], bool]) -> None:
        """Until every node that listens has dealt with so many messages of these topics."""
        with self._changed:
            for name, listener in list(self._listeners.items()):
                listener.idle = 0
                while self._listeners.get(name) is listener and not stopped():
                    done = listener.done
                    if all(done[k] >= count for k, count in counts.items() if k < len(done)):
                        break
                    if listener.idle > _PATIENCE or time.monotonic() - listener.heard_at > _GONE_S:
                        self._node.get_logger().warning(
                            f"{name} has not taken what was played; going on."
                        )
                        del self._listeners[name]
                    self._changed.wait(0.1)

    def _hear(self, message: Any) -> None:
        name, *words = message.data.split() or [""]
        marks = [int(word) for word in words if word.isdecimal()][: len(self.sent)]
        with self._changed:
            if not marks or self._subscription is None:
                self._listeners.pop(name, None)
            else:
                listener = self._listeners.setdefault(name, _Listener(self.sent[: len(marks)]))
                done = [
                    max(old, self._count(k, mark))
                    for k, (old, mark) in enumerate(zip(listener.done, marks, strict=False))
                ]
                listener.idle = listener.idle + 1 if done == listener.done else 0
                listener.done, listener.heard_at = done, time.monotonic()
            self._changed.notify_all()

    def _count(self, topic: int, mark: int) -> int:
        """How many messages there were up to the last with this checksum."""
        for back, known in enumerate(reversed(self._marks[topic])):
            if known == mark:
                return self.sent[topic] - back
        return 0
