"""Sends the sentences: on a topic, and over UDP and a serial port if those are set."""

import ipaddress
import socket
from typing import Any

from std_msgs.msg import String

from marine_align.errors import MarineAlignError
from marine_align.formats import nmea
from marine_align.inertial import Array
from marine_align.result import Result
from marine_align.ros.seed_message import stamp_message
from marine_align.ros.serial_line import SerialLine
from marine_align.settings import Settings


class _Udp:
    def __init__(self, host: str, port: int) -> None:
        self.name, self.advice, self._address = host, "Check nmea.udp_host.", (host, port)
        try:
            # An address, not a name: a look-up could stall the node.
            family = socket.AF_INET if ipaddress.ip_address(host).version == 4 else socket.AF_INET6
        except ValueError:
            raise MarineAlignError(
                f"nmea.udp_host must be an IP address, such as 127.0.0.1, not {host!r}"
            ) from None
        self._socket = socket.socket(family, socket.SOCK_DGRAM)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_BROADCAST, 1)
        self._socket.setblocking(False)

    def send(self, sentences: list[str]) -> None:
        for sentence in sentences:
            self._socket.sendto(sentence.encode(), self._address)

    def close(self) -> None:
        self._socket.close()


def _serial(device: str, baud: int, rate: float, names: tuple[str, ...]) -> SerialLine:
    if (needed := 10.0 * rate * sum(nmea.LONGEST[name] for name in names)) > baud:
        raise MarineAlignError(
            f"these sentences at {rate:g} Hz need {needed:.0f} baud; raise nmea.baud or lower nmea.rate_hz"
        )
    return SerialLine(device, baud)


class NmeaSender:
    def __init__(self, node: Any, strings: Any, stamped: Any, settings: Settings) -> None:
        """`stamped` publishes nmea_msgs/Sentence, or is None where that is not installed."""
        wanted = settings.nmea
        self._node, self._strings, self._stamped = node, strings, stamped
        self._talker, self._frame_id = (
            nmea.Talker(wanted.talker, wanted.sentences),
            settings.output.frame_id,
        )
        self._links: list[_Udp | SerialLine] = []
        if wanted.udp_port:
            self._links.append(_Udp(wanted.udp_host, wanted.udp_port))
        if wanted.serial_port:  # last, as nothing would close it if another were refused
            self._links.append(
                _serial(wanted.serial_port, wanted.baud, wanted.rate_hz, wanted.sentences)
            )

    @property
    def has_listener(self) -> bool:
        return bool(self._links) or any(
            publisher.get_subscription_count()
            for publisher in (self._strings, self._stamped)
            if publisher
        )

    def send(self, result: Result | None, acceleration: Array | None = None) -> None:
        sentences = self._talker.sentences(result, acceleration)
        for sentence in sentences:
            self._strings.publish(String(data=sentence.rstrip()))
            if self._stamped is not None:
                message = self._stamped.msg_type(sentence=sentence.rstrip())
                message.header.stamp = stamp_message(result.stamp if result else None)
                message.header.frame_id = self._frame_id
                self._stamped.publish(message)
        for link in self._links:
            try:
                link.send(sentences)
            except OSError as error:
                if self._node.is_due(link.name, 30.0):
                    reason = error.strerror or str(error)
                    self._node.get_logger().warning(
                        f"Cannot send NMEA to {link.name}: {reason}. {link.advice}"
                    )

    def close(self) -> None:
        self.send(None)
        for link in self._links:
            link.close()
