"""The live feeds: `nmea`, and `nmea2` to `nmea4` with the same settings."""

import re
from dataclasses import dataclass

from marine_align.errors import MarineAlignError
from marine_align.settings.values import setting

GROUPS = ("nmea", "nmea2", "nmea3", "nmea4")
BINARY = ("KMB", "EM3000")
SENTENCES = ("HDT", "THS", "ROT", "PASHR", "TSS1", "GGA", "RMC", "VTG", "ZDA", *BINARY)


@dataclass(frozen=True)
class Feed:
    rate_hz: float = setting(
        10.0,
        "number",
        "Rate of the sentences; 0 sends none. For more feeds, nmea2, nmea3 and nmea4 have all of nmea's settings.",
        0.0,
        100.0,
    )
    udp_host: str = setting("127.0.0.1", "text", "IP address that UDP sentences go to.")
    udp_port: int = setting(0, "integer", "UDP port for the sentences; 0 sends no UDP.", 0, 65535)
    sentences: tuple[str, ...] = setting(
        ("HDT", "THS", "ROT"), "names", "Which sentences to send, in this order.", *SENTENCES
    )
    talker: str = setting(
        "HE", "text", "The two letters before a sentence's name; HE is a gyrocompass, IN an INS."
    )
    serial_port: str | None = setting(
        None, "text", "A serial device for the sentences, such as /dev/ttyUSB0."
    )
    baud: int = setting(
        38400,
        "integer",
        "The serial port's speed; 8 data bits, no parity, 1 stop bit.",
        300,
        4_000_000,
    )
    pashr_heave: str = setting(
        "down", "choice", "Which way PASHR's heave is positive; WASSP takes up.", "down", "up"
    )
    geoid_separation_m: float = setting(
        0.0,
        "number",
        "The geoid's height above the ellipsoid, for GGA; with 0 its altitude is above the ellipsoid.",
        -120.0,
        120.0,
    )
    gga_separation: bool = setting(
        True,
        "flag",
        "false leaves GGA's geoid separation empty, so that gpsd does not take 0 for the truth.",
    )
    gga_satellites: int = setting(
        12,
        "integer",
        "The number of satellites that GGA claims, as some readers take no fix without one.",
        0,
        99,
    )
    point_m: tuple[float, float, float] | None = setting(
        None,
        "vector",
        "From the IMU to the point that this feed describes, vessel axes; unset is output.point_m.",
        -300.0,
        300.0,
    )

    @property
    def has_port(self) -> bool:
        return bool(self.udp_port or self.serial_port)

    def check(self, group: str) -> None:
        if not re.fullmatch("[A-Z][A-Z0-9]", self.talker):
            raise MarineAlignError(
                f"{group}.talker must be two capitals, such as HE or GP, not {self.talker!r:.20}"
            )
