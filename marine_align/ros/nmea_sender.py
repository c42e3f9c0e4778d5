"""Sends the NMEA sentences: on a topic, and over UDP if a port is set."""

import ipaddress
import socket
from typing import Any

from std_msgs.msg import String

from marine_align.errors import MarineAlignError
from marine_align.formats import nmea
from marine_align.settings import Settings


class NmeaSender:
    def __init__(self, node: Any, publisher: Any, settings: Settings) -> None:
        self._node, self._publisher, self._talker = node, publisher, nmea.Talker()
        self._address = (settings.nmea.udp_host, settings.nmea.udp_port)
        self._socket: socket.socket | None = None
        if settings.nmea.udp_port:
            try:
                # An address, not a name: a look-up could stall the node.
                version = ipaddress.ip_address(self._address[0]).version
            except ValueError:
                raise MarineAlignError(
                    f"nmea.udp_host must be an IP address, such as 127.0.0.1, not {self._address[0]!r}"
                ) from None
            self._socket = socket.socket(
                socket.AF_INET if version == 4 else socket.AF_INET6, socket.SOCK_DGRAM
            )
            self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
            self._socket.setblocking(False)

    @property
    def has_listener(self) -> bool:
        return self._socket is not None or bool(self._publisher.get_subscription_count())

    def send(self, heading: tuple[float, float] | None) -> None:
        """A stamp and degrees, or None while not aligned."""
        for sentence in self._talker.sentences(heading):
            self._publisher.publish(String(data=sentence.rstrip()))
            try:
                if self._socket is not None:
                    self._socket.sendto(sentence.encode(), self._address)
            except OSError as error:
                if self._node.is_due("udp", 30.0):
                    self._node.get_logger().warning(
                        f"Cannot send NMEA to {self._address[0]}: {error.strerror}. Check nmea.udp_host."
                    )

    def close(self) -> None:
        self.send(None)
        if self._socket is not None:
            self._socket.close()
