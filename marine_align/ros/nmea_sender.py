"""Sends the live feeds, each at its own rate: over UDP and serial ports, and the first on topics."""

import ipaddress
import os
import socket
from collections.abc import Callable
from functools import partial
from typing import Any

from std_msgs.msg import String

from marine_align.errors import MarineAlignError
from marine_align.formats import nmea
from marine_align.formats.snapshot import Snapshot, dynamics_of
from marine_align.result import Result
from marine_align.ros.scheduler import Job
from marine_align.ros.seed_message import stamp_message
from marine_align.ros.serial_line import SerialLine
from marine_align.settings.feeds import BINARY, GROUPS, Feed

_NOTHING = Snapshot(Result("", "", "waiting", False, ()))


class _Udp:
    advice = "udp_host"

    def __init__(self, host: str, port: int) -> None:
        self.name, self._address = f"{host} port {port}", (host, port)
        family = socket.AF_INET if ipaddress.ip_address(host).version == 4 else socket.AF_INET6
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._socket.setblocking(False)

    def send(self, sentences: list[bytes]) -> None:
        for sentence in sentences:
            self._socket.sendto(sentence, self._address)

    def close(self) -> None:
        self._socket.close()


def _vet(feeds: dict[str, Feed]) -> None:
    """Before any port is opened."""
    owners: dict[str, str] = {}
    for group, feed in feeds.items():
        if feed.udp_port:
            try:
                ipaddress.ip_address(feed.udp_host)  # not a name: a look-up could stall the node
            except ValueError:
                raise MarineAlignError(
                    f"{group}.udp_host must be an IP address, such as 127.0.0.1, not {feed.udp_host!r}"
                ) from None
        if not feed.serial_port:
            continue
        if (owner := owners.setdefault(os.path.realpath(feed.serial_port), group)) != group:
            raise MarineAlignError(
                f"{owner}.serial_port and {group}.serial_port are one device; list all its sentences in one feed"
            )
        needed = 10.0 * feed.rate_hz * sum(nmea.LONGEST[name] for name in set(feed.sentences))
        if needed > feed.baud:
            raise MarineAlignError(
                f"these sentences at {feed.rate_hz:g} Hz need {needed:.0f} baud; raise {group}.baud "
                f"or lower {group}.rate_hz"
            )


class NmeaSender:
    def __init__(
        self, node: Any, strings: Any, stamped: Any, snapshot: Callable[[], Snapshot]
    ) -> None:
        """`stamped` publishes nmea_msgs/Sentence, or is None where that is not installed."""
        self._node, self._strings, self._stamped, self._snapshot = node, strings, stamped, snapshot
        feeds = {group: getattr(node.engine.settings, group) for group in GROUPS}
        self._feeds: dict[str, Feed] = {
            group: feed for group, feed in feeds.items() if feed.rate_hz
        }
        _vet(self._feeds)
        self._talkers = {group: nmea.Talker(feed) for group, feed in self._feeds.items()}
        self._jobs: dict[str, Job] = {}  # only while somebody listens
        self._links: dict[str, list[_Udp | SerialLine]] = {
            group: [_Udp(feed.udp_host, feed.udp_port)] if feed.udp_port else []
            for group, feed in self._feeds.items()
        }
        for group, feed in self._feeds.items():
            if feed.serial_port:  # last, as nothing would close it if a socket were refused
                self._links[group].append(SerialLine(feed.serial_port, feed.baud))
            on_topics = group == GROUPS[0] and not set(BINARY) & set(feed.sentences)
            if not feed.has_port and not on_topics and feed != Feed():
                node.get_logger().warning(
                    f"{group}.sentences need a port: set {group}.udp_port or {group}.serial_port."
                )

    @property
    def fastest_hz(self) -> float:
        """Of the feeds that have a port."""
        return max((feed.rate_hz for feed in self._feeds.values() if feed.has_port), default=0.0)

    def review(self) -> None:
        """Start and stop feeds as their listeners come and go."""
        subscribed = any(
            publisher.get_subscription_count()
            for publisher in (self._strings, self._stamped)
            if publisher
        )
        for group, feed in self._feeds.items():
            heard = feed.has_port or (subscribed and group == GROUPS[0])
            if heard and group not in self._jobs:
                job = partial(self._send_newest, group)
                self._jobs[group] = self._node.scheduler.every(1.0 / feed.rate_hz, job)
            elif not heard and group in self._jobs:
                self._node.scheduler.cancel(self._jobs.pop(group))

    def close(self) -> None:
        for group, links in self._links.items():
            self._send(group, _NOTHING)
            for link in links:
                link.close()

    def _send_newest(self, group: str) -> None:
        now = self._snapshot()
        if now.has_level and nmea.NEED_DYNAMICS & set(self._feeds[group].sentences):
            now = now._replace(dynamics=dynamics_of(self._node.engine))
        self._send(group, now)

    def _send(self, group: str, now: Snapshot) -> None:
        sentences = self._talkers[group].sentences(now)
        for link in self._links[group]:
            try:
                link.send(list(sentences.values()))
            except OSError as error:
                if self._node.is_due(link.name, 30.0):
                    reason = error.strerror or str(error)
                    self._node.get_logger().warning(
                        f"Cannot send NMEA to {link.name}: {reason}. Check {group}.{link.advice}."
                    )
        for name, data in sentences.items():
            if group == GROUPS[0] and name not in BINARY:
                self._publish(data.decode().rstrip(), now.result.stamp)

    def _publish(self, sentence: str, stamp: float | None) -> None:
        self._strings.publish(String(data=sentence))
        if self._stamped is not None:
            message = self._stamped.msg_type(sentence=sentence)
            message.header.stamp = stamp_message(stamp)
            message.header.frame_id = self._node.engine.settings.output.frame_id
            self._stamped.publish(message)
