"""What the NMEA 0183 sentences of each aid say."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from datetime import date
from functools import lru_cache
from typing import NamedTuple

from marine_align.settings.units import KNOT

DAY = 86400.0
_CLOCK_AT = {
    "GGA": 0,
    "RMC": 0,
    "GNS": 0,
    "GST": 0,
    "ZDA": 0,
    "GLL": 4,
    "SHR": 0,
    "HPR": 0,
    "SSB": 0,
}
TIMED = tuple(_CLOCK_AT)
_CLOCK = re.compile(r"([01]\d|2[0-3])([0-5]\d)([0-5]\d(?:\.\d*)?|60(?:\.\d*)?)")
_RTK_FIXED = "4"
_QUALITIES = {6: "E", 7: "M", 8: "S"}
_MODES = {"E": "dead-reckoned", "M": "typed in", "S": "from a simulator"}
Values = Sequence[float] | None


class BadFieldError(ValueError):
    """Its text names the field."""


class NotMeasuredError(Exception):
    """The instrument says that it made this reading up. Its text says how."""


class Sentence(NamedTuple):
    kind: str
    fields: list[str]

    def text(self, at: int) -> str:
        return self.fields[at] if at < len(self.fields) else ""

    def number(self, at: int, name: str) -> float:
        """NaN if it is empty."""
        try:
            if math.isfinite(value := float(self.text(at) or "nan")) or not self.text(at):
                return value
        except ValueError:
            pass
        raise self.bad(at, name)

    def bad(self, at: int, name: str) -> BadFieldError:
        return BadFieldError(f"the {name} in {self.kind} is {self.text(at)!r:.30}")

    def clock(self) -> float:
        """Its time of day in seconds; NaN if it has none."""
        if (at := _CLOCK_AT.get(self.kind)) is None or not self.text(at):
            return math.nan
        if self.kind == "SHR" and self.text(2) != "T":  # Ashtech's other sentences begin PASHR too
            return math.nan
        if not (match := _CLOCK.fullmatch(self.fields[at])):
            raise self.bad(at, "time")
        return 3600.0 * int(match[1]) + 60.0 * int(match[2]) + float(match[3])

    def midnight(self) -> float:
        """The start of its date, in seconds since 1970; NaN if it has none."""
        if self.kind == "RMC":
            return _midnight(self.text(8)[:2], self.text(8)[2:4], self.text(8)[4:])
        return _midnight(*map(self.text, (1, 2, 3))) if self.kind == "ZDA" else math.nan


@lru_cache(maxsize=8)
def _midnight(day: str, month: str, year: str) -> float:
    try:
        whole = int(year) if len(year) > 2 else 1980 + (int(year) - 80) % 100
        return DAY * (date(whole, int(month), int(day)) - date(1970, 1, 1)).days
    except (ValueError, OverflowError):
        return math.nan


class Reader(NamedTuple):
    """How one aid is read from a log."""

    noun: str
    kinds: tuple[str, ...]  # best first: in each second, the best that is there counts
    values: Callable[[Sentence], Values]  # as in `Block.readings`; None for no reading
    width: int
    supplement: str = ""  # a kind whose values, but for NaN, go into the reading of its time
    states: Mapping[str, str] = {}  # the settings that such readings need
    only_if: tuple[str, str] | None = None  # a setting, and the value that it must have


def _check_mode(mode: str) -> None:
    if mode in _MODES:
        raise NotMeasuredError(_MODES[mode])


def _fix(sentence: Sentence) -> Values:
    kind, text, number = sentence.kind, sentence.text, sentence.number
    if kind == "GST":
        north, east, up = (number(at, "sigma") for at in (5, 6, 7))
        return (math.nan,) * 3 + (max(north, east), up)
    if kind == "GGA":
        quality = number(5, "quality")
        mode = _QUALITIES.get(int(quality), "A") if quality > 0.0 else "N"
    elif kind == "GNS":  # a letter for each constellation
        mode = "A" if set(text(5)) - {"N", *_MODES} else text(5).strip("N")[:1] or "N"
    else:
        status, mode = (text(1), text(11)) if kind == "RMC" else (text(5) or "A", text(6))
        mode = mode if status == "A" or mode in _MODES else "N"
    _check_mode(mode)
    at = {"RMC": 2, "GLL": 0}.get(kind, 1)
    if mode == "N" or not all(map(text, range(at, at + 4))):
        return None
    height = math.nan
    if kind in ("GGA", "GNS"):
        # With no separation it is a height above the geoid, tens of metres from the ellipsoid's.
        height = number(8, "altitude") + number(10 if kind == "GGA" else 9, "geoid separation")
    latitude = _degrees(sentence, at, "latitude", ("N", "S"), 90.0)
    return latitude, _degrees(sentence, at + 2, "longitude", ("E", "W"), 180.0), height, 0.0, 0.0


def _degrees(sentence: Sentence, at: int, name: str, letters: Sequence[str], most: float) -> float:
    whole, minutes = divmod(sentence.number(at, name), 100.0)
    if not (0.0 <= (size := whole + minutes / 60.0) <= most and minutes <= 60.0):
        raise sentence.bad(at, name)
    if (letter := sentence.text(at + 1)) not in letters:
        raise sentence.bad(at + 1, f"side of the {name}")
    return size if letter == letters[0] else -size


def _transponder(sentence: Sentence) -> Values:
    """Kongsberg's PSIMSSB, if it is in radians of latitude and longitude."""
    text, number = sentence.text, sentence.number
    if text(2) != "A" or not text(7) or not text(8):
        return None
    if text(6) == "P":
        raise NotMeasuredError("predicted")
    if text(4) != "R":
        raise BadFieldError(
            "PSIMSSB is not in radians, so have the USBL send geographic positions, as the ship's offsets "
            "or a grid cannot be used"
        )
    latitude, longitude = (math.degrees(number(at, "position")) for at in (7, 8))
    sigma = number(10, "accuracy")
    return latitude, longitude, -number(9, "depth"), sigma if sigma > 0.0 else 0.0, 0.0


def _acoustic(sentence: Sentence) -> Values:
    return _transponder(sentence) if sentence.kind == "SSB" else _fix(sentence)


def _heading(sentence: Sentence) -> Values:
    if sentence.kind == "HPR":  # Unicore's. With float ambiguities its heading may be far off.
        is_fixed = sentence.text(4) == _RTK_FIXED and sentence.text(1)
        return (sentence.number(1, "heading") % 360.0, 0.0) if is_fixed else None
    if sentence.kind == "THS":
        _check_mode(sentence.text(1))
    if sentence.text(1) != ("A" if sentence.kind == "THS" else "T") or not sentence.text(0):
        return None
    if not 0.0 <= (degrees := sentence.number(0, "heading")) <= 360.0:
        raise sentence.bad(0, "heading")
    return degrees, 0.0


def _magnetic_heading(sentence: Sentence) -> Values:
    """HDG may add the deviation, east or west. Its variation is left to the magnetic model."""
    if not sentence.text(0) or (sentence.kind == "HDM" and sentence.text(1) != "M"):
        return None
    if not 0.0 <= (degrees := sentence.number(0, "heading")) <= 360.0:
        raise sentence.bad(0, "heading")
    if sentence.kind == "HDG" and sentence.text(1):
        degrees += sentence.number(1, "deviation") * (-1.0 if sentence.text(2) == "W" else 1.0)
    return degrees % 360.0, 0.0


def _speeds(sentence: Sentence, at: int) -> Values:
    """VBW's are in knots, forward and to starboard."""
    if sentence.text(at + 2) != "A" or not sentence.text(at):
        return None
    forward, across = (KNOT * sentence.number(k, "speed") for k in (at, at + 1))
    return forward, -across, math.nan


def _through_water(sentence: Sentence) -> Values:
    if sentence.kind == "VBW":
        return _speeds(sentence, 0)
    at, unit = (4, KNOT) if sentence.text(4) else (6, 1.0 / 3.6)
    return (unit * sentence.number(at, "speed"), math.nan, math.nan) if sentence.text(at) else None


def _over_ground(sentence: Sentence) -> Values:
    """East and north, from RMC's or VTG's speed and course."""
    text, is_rmc = sentence.text, sentence.kind == "RMC"
    course_at, speed_at, mode_at = (7, 6, 11) if is_rmc else (0, 4, 8)
    _check_mode(text(mode_at))
    if text(mode_at) == "N" or (is_rmc and text(1) != "A") or not text(speed_at):
        return None
    speed, course = KNOT * sentence.number(speed_at, "speed"), sentence.number(course_at, "course")
    if math.isnan(course):  # A receiver that barely moves leaves it out.
        return (0.0, 0.0, math.nan, 0.0) if speed < KNOT else None
    if not 0.0 <= course <= 360.0:
        raise sentence.bad(course_at, "course")
    course = math.radians(course)
    return speed * math.sin(course), speed * math.cos(course), math.nan, 0.0


GNSS_VELOCITY = (Reader("speed and course", ("RMC", "VTG"), _over_ground, 4),)
FIXES = (Reader("fix", ("GGA", "GNS", "RMC", "GLL"), _fix, 5, "GST"),)
ACOUSTIC = (Reader("fix", ("SSB", *FIXES[0].kinds), _acoustic, 5, "GST"),)
HEADING = (
    Reader(
        "true heading", ("THS", "HDT", "HPR"), _heading, 2, only_if=("heading.north", "geographic")
    ),
    Reader(
        "magnetic heading",
        ("HDG", "HDM"),
        _magnetic_heading,
        2,
        only_if=("heading.north", "magnetic"),
    ),
)
VELOCITY = (
    Reader("speed", ("VBW",), lambda s: _speeds(s, 3), 3, states={"velocity.reference": "ground"}),
    Reader("speed", ("VBW", "VHW"), _through_water, 3, states={"velocity.reference": "water"}),
)
