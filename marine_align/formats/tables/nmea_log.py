"""Fixes from a receiver's log of NMEA 0183 sentences."""

import itertools
import math
import re
from collections.abc import Iterator
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats.libraries import library
from marine_align.formats.tables.cells import Cells
from marine_align.formats.tables.lines import Lines
from marine_align.formats.tables.table import naming
from marine_align.inertial import Array

_SENTENCE = re.compile(r"\$[A-Z]{2}(?:GGA|RMC|GNS|GST|ZDA)\"?[,;\t][^$*]*(\*[0-9A-Fa-f]{2})?")
_AS_COMMAS = str.maketrans({";": ",", "\t": ",", '"': None, " ": None})
_DAY = 86400.0
_NOT_MEASURED = (0, 6, 7)  # GGA's qualities for no fix, dead reckoning and a typed position
_TIME, _LATITUDE, _LONGITUDE, _HEIGHT, _LEVEL, _UP, _DATE, _LOGGED = range(8)
_OVERLAP_S = 600.0


class Log:
    def __init__(self, damage: list[str]) -> None:
        self.damage = damage
        self.rows: list[list[float]] = []  # one for each time that the receiver names

    def add(self, sentence: Any, logged: float) -> None:
        clock = sentence.timestamp
        if clock is None:
            return
        time = 3600.0 * clock.hour + 60.0 * clock.minute + clock.second + 1e-6 * clock.microsecond
        kind, stated = sentence.sentence_type, {}
        if kind in ("RMC", "ZDA") and sentence.data[8 if kind == "RMC" else 1]:
            stated[_DATE] = _DAY * (sentence.datestamp - date(1970, 1, 1)).days
        if kind == "GST" and sentence.std_dev_latitude and sentence.std_dev_longitude:
            stated[_LEVEL] = max(
                float(sentence.std_dev_latitude), float(sentence.std_dev_longitude)
            )
            stated[_UP] = float(sentence.std_dev_altitude or 0.0)
        if kind in ("GGA", "RMC", "GNS") and _is_measured(sentence):
            stated |= {_LATITUDE: sentence.latitude, _LONGITUDE: sentence.longitude}
            if kind != "RMC" and sentence.altitude not in (None, ""):
                stated[_HEIGHT] = float(sentence.altitude) + float(sentence.geo_sep or 0.0)
        if not self.rows or self.rows[-1][_TIME] != time:
            self.rows.append([time, math.nan, math.nan, math.nan, 0.0, 0.0, math.nan, logged])
        row = self.rows[-1]
        if kind == "RMC" and not math.isnan(row[_LATITUDE]):  # it often has fewer digits
            stated = {column: value for column, value in stated.items() if column == _DATE}
        for column, value in stated.items():
            row[column] = value

    def chunks(self, now: float) -> Iterator[Array]:
        """As in `Block.readings`, for an IMU whose stamps begin at about `now`."""
        rows = np.array(self.rows)
        times = np.unwrap(rows[:, _TIME], period=_DAY)
        if len(dated := np.flatnonzero(~np.isnan(rows[:, _DATE]))):
            # The last date that it gave holds, so that a log may span days of silence.
            days = (rows[:, _DATE] + rows[:, _TIME] - times)[dated]
            times += days[np.maximum(dated.searchsorted(np.arange(len(times)), "right") - 1, 0)]
        else:
            times += _DAY * round((now - (times[0] + times[-1]) / 2.0) / _DAY)
        logged = rows[:, _LOGGED]
        if not _covers(times, now) and not np.isnan(logged).all() and _covers(logged, now):
            times += np.nanmedian(logged - times)  # the IMU is on the logger's clock
        rows[:, _TIME] = times
        rows = rows[~np.isnan(rows[:, _LATITUDE]), :_DATE]
        return iter(np.array_split(rows, 1 + len(rows) // 4096))


def read(path: Path) -> Log | None:
    """None if it is no such log."""
    damage: list[str] = []
    chunks = Lines(path, damage).chunks()
    with naming(path):
        head = next(chunks, [])
        if not (found := [match for line in head for match in _SENTENCE.finditer(line)]):
            return None
        parse, log, good, bad = library("pynmea2").parse, Log(damage), 0, 0
        checked = any(match[1] for match in found)
        for line in itertools.chain(head, itertools.chain.from_iterable(chunks)):
            for match in _SENTENCE.finditer(line):
                try:
                    sentence = parse(match[0].translate(_AS_COMMAS), check=checked)
                    log.add(sentence, _logged(line[: line.index("$")]))
                    good += 1
                except (ValueError, TypeError, AttributeError, IndexError):
                    bad += 1
        if not any(abs(row[_LATITUDE]) <= 90.0 for row in log.rows):
            raise MarineAlignError(
                f"{bad} of its sentences are malformed or fail their checksum, as after a "
                "spreadsheet has saved them; give the receiver's own log"
                if bad > good
                else "none of its GGA and RMC sentences holds a fix; record with a view of the sky"
            )
    if bad > 0.02 * good + 2:  # a serial line garbles one now and then
        damage.append(f"{bad} sentences in {path.name} are malformed or fail their checksum")
    return log


def _is_measured(sentence: Any) -> bool:
    if not (sentence.lat and sentence.lon and sentence.lat_dir and sentence.lon_dir):
        return False
    if sentence.sentence_type == "GGA":
        return int(sentence.gps_qual or 0) not in _NOT_MEASURED
    if sentence.sentence_type == "GNS":
        return bool(set(sentence.mode_indicator) - set("NEM"))
    return sentence.status == "A" and "".join(sentence.data[11:12]) not in ("N", "E", "M")


def _logged(prefix: str) -> float:
    """A logger's time in front of a sentence."""
    text = prefix.strip(" \t,;:|[]()<>\"'")
    for part in (text, *re.split(r"[\s,;|\]]+", text)[:1]):
        try:
            return Cells().time(part)
        except (ValueError, MarineAlignError):
            continue
    return math.nan


def _covers(times: Array, now: float) -> bool:
    return bool(np.nanmin(times) - _OVERLAP_S < now < np.nanmax(times) + _OVERLAP_S)
