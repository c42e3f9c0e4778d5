"""Sends the live feeds, each at its own rate: over UDP and serial ports, and the first on topics."""

import ipaddress
import os
import socket
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from marine_align.errors import MarineAlignError
from marine_align.formats import cdr, messages, nmea
from marine_align.formats.snapshot import Snapshot, dynamics_of
from marine_align.result import Result
from marine_align.ros.scheduler import Job
from marine_align.ros.serial_line import SerialLine
from marine_align.settings.feeds import BINARY, GROUPS, Feed
from marine_align.settings.schema import Vector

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
        self, node: Any, strings: Any, stamped: Any, snapshot: Callable[[Vector | None], Snapshot]
    ) -> None:
        """`stamped` publishes nmea_msgs/Sentence, or is None where that is not installed."""
        self._node, self._strings, self._stamped, self._snapshot = node, strings, stamped, snapshot
        feeds = {group: getattr(node.engine.settings, group) for group in GROUPS}
        self._feeds: dict[str, Feed] = {
            group: feed for group, feed in feeds.items() if feed.rate_hz
        }
        _vet(self._feeds)
        self._talkers = {group: nmea.Talker(feed) for group, feed in self._feeds.items()}
        self._jobs: dict[float, Job] = {}  # by rate, and only while somebody listens
        self._heard: list[str] = []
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

    @property
    def is_due(self) -> bool:
        now = time.monotonic()
        return any(job.due <= now for job in self._jobs.values())

    def review(self) -> None:
        """Start and stop feeds as their listeners come and go."""
        subscribed = any(
            publisher.get_subscription_count()
            for publisher in (self._strings, self._stamped)
            if publisher
        )
        self._heard = [
            group
            for group, feed in self._feeds.items()
            if feed.has_port or (subscribed and group == GROUPS[0])
        ]
        rates = {self._feeds[group].rate_hz for group in self._heard}
        for rate in rates - set(self._jobs):
            job = partial(self._send_newest, rate)
            self._jobs[rate] = self._node.scheduler.every(1.0 / rate, job)
        for rate in set(self._jobs) - rates:
            self._node.scheduler.cancel(self._jobs.pop(rate))

    def close(self) -> None:
        for group, links in self._links.items():
            self._send(group, _NOTHING)
            for link in links:
                link.close()

    def _send_newest(self, rate_hz: float) -> None:
        """One snapshot serves all the feeds that have this rate and the same point."""
        due = {
            group: feed for group in self._heard if (feed := self._feeds[group]).rate_hz == rate_hz
        }
        self._node.engine.share()
        for point in dict.fromkeys(feed.point_m for feed in due.values()):
            groups = [group for group, feed in due.items() if feed.point_m == point]
            names = {name for group in groups for name in due[group].sentences}
            now = self._snapshot(point)
            if now.has_level and nmea.NEED_DYNAMICS & names:
                now = now._replace(dynamics=dynamics_of(self._node.engine, point))
            for group in groups:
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
        if group == GROUPS[0]:
            self._publish(sentences, now.result.stamp)

    def _publish(self, sentences: dict[str, bytes], stamp: float | None) -> None:
        """A message costs more than its sentence does, so none is made for a topic that nobody hears."""
        lines = [data.decode().rstrip() for name, data in sentences.items() if name not in BINARY]
        if self._strings.get_subscription_count():
            for line in lines:
                self._strings.publish(cdr.text(cdr.BEGIN, line))
        if self._stamped is not None and self._stamped.get_subscription_count():
            frame_id = self._node.engine.settings.output.frame_id
            header = cdr.header(max(messages.nanoseconds_of(stamp or 0.0), 0), frame_id)
            for line in lines:
                self._stamped.publish(cdr.text(header, line))
