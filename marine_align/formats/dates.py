"""Stamps as dates, and as GPS time."""

from datetime import datetime, timezone
from typing import Any

import numpy as np

from marine_align.inertial import Array

WEEK_S = 604800.0
GPS_EPOCH = 315964800.0  # 1980-01-06
_LATEST = 4102444800.0  # 2100-01-01
# The months that began after a leap second, from the IERS's Bulletin C.
_LEAPS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 "
    "1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAP_STAMPS = np.array(_LEAPS.split(), "datetime64[s]").astype(float)


def are_dated(stamps: Any) -> Any:
    """Whether they count seconds since 1970, and not since a logger was switched on."""
    return (stamps >= GPS_EPOCH) & (stamps < _LATEST)


def is_dated(stamp: float | None) -> bool:
    return stamp is not None and bool(are_dated(stamp))


def utc(stamp: float | None) -> str:
    """ISO 8601; empty for a stamp that is no date."""
    if stamp is None or not is_dated(stamp):
        return ""
    return datetime.fromtimestamp(stamp, timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def gps_seconds(stamps: Array) -> Array:
    """Since GPS time began. It has no leap seconds, so it runs ahead of UTC."""
    return stamps - GPS_EPOCH + _LEAP_STAMPS.searchsorted(stamps, "right")


def stamps_of(seconds: Any) -> Any:
    """The inverse of `gps_seconds`."""
    return seconds + GPS_EPOCH - gps_seconds(_LEAP_STAMPS).searchsorted(seconds, "right")


def leap_seconds(stamp: float) -> int:
    """By which GPS time is ahead of UTC then."""
    return int(_LEAP_STAMPS.searchsorted(stamp, "right"))


def week_of(stamp: float) -> int:
    return int(gps_seconds(np.array(stamp)) // WEEK_S)


def is_of_a_week(stamps: Any) -> Any:
    """Whether they can be seconds of the week. Some loggers count on past its end."""
    return (stamps >= 0.0) & (stamps < 2.0 * WEEK_S)


class Week:
    """Turns seconds of a GPS week into stamps, and leaves other stamps as they are."""

    def __init__(self, number: int) -> None:
        self.number, self.was_needed = number, False
        self._first = 0.0  # of the seconds

    def dated(self, stamps: Array) -> Array:
        if not (counted := is_of_a_week(stamps)).any():
            return stamps
        if not self.was_needed:
            self._first, self.was_needed = float(stamps[counted][0]), True
        # Seconds that lie over half a week from the first have wrapped, at the week's end or its start.
        weeks = self.number + np.round((self._first - stamps) / WEEK_S)
        return np.where(counted, stamps_of(stamps + WEEK_S * weeks), stamps)
