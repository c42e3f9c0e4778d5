"""When each sentence of an NMEA log was true: by the receiver's clock, or by a logger's."""

import math
import re

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats.tables import cells
from marine_align.formats.tables.nmea_sentences import DAY
from marine_align.inertial import Array

ROLLOVER = 1024 * 7 * DAY  # of the GPS week number
_TAG = re.compile(r"[\\,]c:(\d+(?:\.\d+)?)")
_TIME_OF_DAY = re.compile(r"(?<!\d)(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(?![:\d])(?: ?([AP])M)?")
_NUMBER = re.compile(r"(?<![\w./-])\d+(?:[.,]\d+)?(?![\w./-])")
_OVERLAP_S = 600.0
_LONGEST_LATENCY_S = 1.5  # of a sentence; beyond that, the logger's clock is off
_SAME_BURST_S = 0.03


def logged(prefix: str) -> tuple[float, float]:
    """A logger's time in front of a sentence, in seconds; or else its time of day."""
    if not prefix:
        return math.nan, math.nan
    try:
        if tag := _TAG.search(prefix):
            return _in_seconds(float(tag[1])), math.nan
        if dated := cells.DATED.search(prefix):
            return cells.Cells().time(dated[0]), math.nan
    except (ValueError, MarineAlignError):
        pass  # as for a date whose day could be its month
    if clock := _TIME_OF_DAY.search(prefix):
        hour = int(clock[1])
        if clock[4]:
            hour = hour % 12 + (12 if clock[4] == "P" else 0)
        return math.nan, 3600.0 * hour + 60.0 * int(clock[2]) + float(clock[3].replace(",", "."))
    # Any other number, as of a port, is smaller than a time.
    numbers = [float(number.replace(",", ".")) for number in _NUMBER.findall(prefix)]
    return _in_seconds(max(numbers, default=math.nan)), math.nan


def _in_seconds(time: float) -> float:
    while 1e11 < time < math.inf:
        time /= 1e3
    return time


def dated(clocks: Array, midnights: Array, now: float) -> Array:
    """Times of day as seconds since 1970: on the dates given, or with none on the day of `now`."""
    times, known = clocks.copy(), np.flatnonzero(~np.isnan(clocks))
    if not len(known):
        return times
    running = np.unwrap(clocks[known], period=DAY)
    if len(given := np.flatnonzero(~np.isnan(midnights[known]))):
        days = (midnights[known] + clocks[known] - running)[given]
        # The last date holds, so that a log may span days of silence. At midnight some receivers
        # turn the date a sentence early or late, so it takes two to change it.
        if len(days) > 2:
            days = np.median(np.lib.stride_tricks.sliding_window_view(days, 3), 1)
            days = np.pad(days, 1, "edge")
        running += days[np.maximum(given.searchsorted(np.arange(len(known)), "right") - 1, 0)]
    else:
        running += DAY * round((now - (running[0] + running[-1]) / 2.0) / DAY)
    times[known] = running
    return times


def rollovers(times: Array, now: float) -> int:
    """By how many a receiver's dates are early, if that is all that is wrong with them."""
    if np.isnan(times).all():
        return 0
    count = round((now - np.nanmedian(times)) / ROLLOVER)
    return count if count > 0 and _covers(times + count * ROLLOVER, now, DAY) else 0


def on_imu_clock(own: Array, logger: Array, now: float) -> Array:
    """From each sentence's own time and the logger's, either of which may be NaN."""
    delays = (logger - own)[~np.isnan(logger - own)]
    delay = float(np.median(delays)) if len(delays) else 0.0
    if not _covers(own, now) and _covers(logger, now):  # the IMU is on the logger's clock
        own = own + delay
    elif abs(delay) > _LONGEST_LATENCY_S:
        logger = logger - delay
    untimed = _between(own) if np.isnan(logger).all() else logger
    return np.where(np.isnan(own), untimed, own)


def _between(own: Array) -> Array:
    """Those with no time, spread evenly from the last sentence that had one to the next."""
    times, timed = np.full(len(own), np.nan), np.flatnonzero(~np.isnan(own))
    ticks = timed[abs(np.diff(own[timed], prepend=-np.inf)) > _SAME_BURST_S]
    if len(ticks) < 2:
        return times
    steps = np.diff(own[ticks])
    usual = float(np.median(steps))
    untimed = np.flatnonzero(np.isnan(own))
    untimed = untimed[untimed > ticks[0]]
    tick = ticks.searchsorted(untimed) - 1
    place, count = np.arange(len(untimed)) - tick.searchsorted(tick), np.bincount(tick)[tick]
    # Where the times break off, nothing tells when the others were, but for a usual step's worth.
    most = float(np.median(np.bincount(tick)[np.unique(tick)])) if len(tick) else 0.0
    steady = np.append((steps > 0.0) & (steps < 2.5 * usual), False)[tick]
    shares = np.where(steady, place / count, np.where(place < most, place / max(most, 1.0), np.nan))
    times[untimed] = own[ticks][tick] + shares * np.where(steady, np.append(steps, 0)[tick], usual)
    return times


def _covers(times: Array, now: float, margin: float = _OVERLAP_S) -> bool:
    first, last = np.fmin.reduce(times, initial=np.inf), np.fmax.reduce(times, initial=-np.inf)
    return bool(first - margin < now < last + margin)
