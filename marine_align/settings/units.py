"""Units, as people spell them in settings and in the headings of tables."""

import math
import re
import unicodedata
from typing import NamedTuple

_BRACKETS = re.compile(r"\s*(?:[\[({](?!\d+[\])}])(.*)[\])}]|(?:\s/\s|\sin\s|,\s)(.+))\s*$")
KNOT = 1852.0 / 3600.0


class Unit(NamedTuple):
    factor: float  # to `base`
    # For the IMU this is a value of its unit setting. Empty means seconds, degrees, m, m/s, Pa or T.
    base: str = ""


def _spelt(*groups: tuple[str, Unit]) -> dict[str, Unit]:
    return {word: unit for words, unit in groups for word in words.split()}


# Each by its letters and digits alone, so that rad/s, rad_s and rad s^-1 need few entries.
TIME = _spelt(
    ("s sec secs second seconds", Unit(1.0)),
    ("ms msec millis milliseconds", Unit(1e-3)),
    ("ticks", Unit(1e-4)),  # of an Xsens's clock
    ("us usec micros microseconds", Unit(1e-6)),
    ("ns nsec nanos nanoseconds", Unit(1e-9)),
)
RATE = _spelt(
    ("rads rads1 radsec radps", Unit(1.0, "rad/s")),
    ("mrads", Unit(1e-3, "rad/s")),
    ("degs degs1 degsec degps dps", Unit(1.0, "deg/s")),
    ("mdps mdegs", Unit(1e-3, "deg/s")),
    ("degh degh1 deghr deghour dph", Unit(1.0, "deg/h")),
    ("rad", Unit(1.0, "rad")),
    ("deg", Unit(1.0, "deg")),
)
FORCE = _spelt(
    ("ms2 mss msec2 mps2 mpss", Unit(1.0, "m/s^2")),
    ("fts2", Unit(0.3048, "m/s^2")),
    ("g", Unit(1.0, "g")),
    ("mg", Unit(1e-3, "g")),
    ("ms ms1 mps", Unit(1.0, "m/s")),
)
ANGLE = _spelt(
    ("deg degs degn dege", Unit(1.0)),
    ("rad rads", Unit(math.degrees(1.0))),
    ("dege7", Unit(1e-7)),  # as autopilots store a latitude
)
BEARING = ANGLE | _spelt(("t true degt degtrue truedeg 0360 deg0360", Unit(1.0)))
LENGTH = _spelt(("m", Unit(1.0)), ("cm", Unit(1e-2)), ("mm", Unit(1e-3)), ("ft feet", Unit(0.3048)))
PRESSURE = _spelt(
    ("pa pascal pascals", Unit(1.0)),
    ("hpa mbar mb millibar millibars hectopascal hectopascals", Unit(1e2)),
    ("kpa kilopascal kilopascals", Unit(1e3)),
    ("mpa megapascal megapascals", Unit(1e6)),
    ("atm atmosphere atmospheres", Unit(101_325.0)),
    ("dbar db decibar decibars", Unit(1e4)),
    ("bar bars bara barg", Unit(1e5)),
    ("psi psia psig", Unit(6894.757293168)),
)
SPEED = _spelt(
    ("ms ms1 msec mps", Unit(1.0)),
    ("cms cms1 cmps", Unit(1e-2)),
    ("mms mms1 mmps", Unit(1e-3)),
    ("kn kt kts knot knots", Unit(KNOT)),
    ("kmh kmh1 kph", Unit(1.0 / 3.6)),
    ("fts", Unit(0.3048)),
)
FIELD = _spelt(
    ("t tesla teslas", Unit(1.0)),
    ("ut microtesla microteslas", Unit(1e-6)),
    ("nt nanotesla nanoteslas", Unit(1e-9)),
    ("gauss ga gs g", Unit(1e-4)),
    ("mg mgauss milligauss mga", Unit(1e-7)),
)


def spellings(kind: dict[str, Unit]) -> str:
    """For a message: the first of each unit."""
    if kind is SPEED:
        return "m/s, mm/s, cm/s, kn or km/h"
    if kind is FIELD:
        return "T, uT, nT, gauss or mG"
    return ", ".join(reversed({unit: word for word, unit in reversed(kind.items())}.values()))


def key(text: str) -> str:
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).lower()
    for word, short in (("°|degrees?", "deg"), ("radians?", "rad"), ("met(re|er)s?", "m")):
        text = re.sub(word, short, text)
    text = re.sub(r"(/|[ _]per[ _])second", "/s", text.replace("μ", "u"))
    return re.sub(r"[ _]per[ _]|[\W_]", "", text)


def split(heading: str) -> tuple[str, str]:
    """Its name, and what it holds in brackets or after `/`, `in` or a comma."""
    heading = unicodedata.normalize("NFKC", heading.replace("º", "°"))
    if match := _BRACKETS.search(heading):
        return heading[: match.start()], (match[1] or match[2] or "").strip()
    return heading, ""
