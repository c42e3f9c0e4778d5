"""Stamps as dates, and as GPS time."""

from datetime import datetime, timezone
from typing import Any

import numpy as np

from marine_align.inertial import Array

WEEK_S = 604800.0
_GPS_EPOCH = 315964800.0  # 1980-01-06
_LATEST = 4102444800.0  # 2100-01-01
# The months that began after a leap second, from the IERS's Bulletin C.
_LEAPS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 1994-07 1996-01 "
    "1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAP_STAMPS = np.array(_LEAPS.split(), "datetime64[s]").astype(float)


def are_dated(stamps: Any) -> Any:
    """Whether they count seconds since 1970, and not since a logger was switched on."""
    return (stamps >= _GPS_EPOCH) & (stamps < _LATEST)


def is_dated(stamp: float | None) -> bool:
    return stamp is not None and bool(are_dated(stamp))


def utc(stamp: float | None) -> str:
    """ISO 8601; empty for a stamp that is no date."""
    if stamp is None or not is_dated(stamp):
        return ""
    return datetime.fromtimestamp(stamp, timezone.utc).strftime("%Y-%m-%dT%H:%M:%S.%fZ")


def gps_seconds(stamps: Array) -> Array:
    """Since GPS time began. It has no leap seconds, so it runs ahead of UTC."""
    return stamps - _GPS_EPOCH + _LEAP_STAMPS.searchsorted(stamps, "right")


def stamps_of(seconds: Array) -> Array:
    """The inverse of `gps_seconds`."""
    return seconds + _GPS_EPOCH - gps_seconds(_LEAP_STAMPS).searchsorted(seconds, "right")
