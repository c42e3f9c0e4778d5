"""An aid's readings from a log of NMEA 0183 sentences."""

import math
import re
from array import array
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import reduce
from operator import xor
from pathlib import Path

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.formats.tables import cells, nmea_times
from marine_align.formats.tables.lines import Lines
from marine_align.formats.tables.nmea_sentences import (
    TIMED,
    BadFieldError,
    NotMeasuredError,
    Reader,
    Sentence,
)
from marine_align.formats.tables.table import naming
from marine_align.health.findings import Finding
from marine_align.inertial import Array

_SENTENCE = re.compile(r"\$(PSIM|[A-Z0-9]{2}|P)([A-Z]{3})\"?[,;\t][^$*]*(?:\*([0-9A-Fa-f]{2}))?")
_AS_COMMAS = str.maketrans({";": ",", "\t": ",", '"': None, " ": None})
_MOST_LINES = 20_000_000  # as a log is held whole, at about 100 bytes a sentence
_CHECKSUM = "they fail their checksum, as after a spreadsheet has saved them"
# One receiver may send each kind of sentence under another of these.
_GNSS_TALKERS = {"GP", "GN", "GL", "GA", "GB", "BD", "GQ", "GI"}
_CLOCK, _MIDNIGHT, _LOGGED, _LOGGED_CLOCK, _ADDRESS, _STATE, _VALUES = range(7)
_READING, _NO_READING, _NOT_MEASURED = range(3)


class Log:
    def __init__(self, path: Path, reader: Reader) -> None:
        self.damage: list[str] = []
        self.remarks: list[Finding] = []
        self.reader, self._path = reader, path
        self.flaws: Counter[str] = Counter()  # of the sentences that could not be read
        self._made_up: Counter[str] = Counter()
        self._addresses: dict[tuple[str, str], int] = {}  # talker and kind, numbered
        self._rows = np.frombuffer(self._read()).reshape(-1, _VALUES + reader.width)
        self._is_own = np.ones(len(self._rows), bool)  # by sentence, whether of the talker in use
        self.has_readings = bool(self._readings().any())
        if self.has_readings:
            self._keep_one_talker()
        if (bad := self.flaws.total()) > 0.02 * len(self._rows) + 2:  # a line garbles a few
            flaw = self.flaws.most_common(1)[0][0]
            self.damage.append(f"{bad} sentences in {path.name} cannot be read: {flaw}")
        for how, count in self._made_up.items():
            self._remark(f"{count} sentences in {path.name} are marked as {how}, and left out.")

    def _read(self) -> "array[float]":
        reader, rows, checked = self.reader, array("d"), set()
        own, nothing = {*reader.kinds, reader.supplement}, (math.nan,) * reader.width
        for line in _lines(self._path, self.damage):
            for match in _SENTENCE.finditer(line):
                talker, kind, checksum = match.groups()
                if kind not in own and kind not in TIMED:
                    continue
                body = match[0][1:].partition("*")[0].translate(_AS_COMMAS)
                if checksum:
                    checked.add((talker, kind))
                # One that lacks the checksum which its kind has had was cut short.
                if (talker, kind) in checked and (
                    not checksum or reduce(xor, map(ord, body)) != int(checksum, 16)
                ):
                    self.flaws[_CHECKSUM] += 1
                    continue
                sentence, values, state = Sentence(kind, body.split(",")[1:]), None, _NO_READING
                if kind == "SSB":  # Each transponder counts as a talker.
                    talker = f"{sentence.text(1)} in {talker}"
                try:
                    clock = sentence.clock()
                    if kind in own and (values := reader.values(sentence)):
                        state = _READING
                except NotMeasuredError as how:
                    self._made_up[str(how)] += 1
                    state = _NOT_MEASURED
                except BadFieldError as flaw:
                    self.flaws[str(flaw) if len(self.flaws) < 100 else "their fields"] += 1
                    continue
                address = self._addresses.setdefault((talker, kind), len(self._addresses))
                logged = nmea_times.logged(line[: min(line.index("$"), 200)])
                rows.extend((clock, sentence.midnight(), *logged, address, state))
                rows.extend(values or nothing)
        return rows

    def _of(self, kinds: Sequence[str]) -> Array:
        numbers = [number for (_, kind), number in self._addresses.items() if kind in kinds]
        return np.isin(self._rows[:, _ADDRESS], numbers)

    def _readings(self) -> Array:
        return self._of(self.reader.kinds) & (self._rows[:, _STATE] == _READING)

    def _keep_one_talker(self) -> None:
        """The one that says most in the best kind of sentence. Of the others only the times are
        kept, and those only if it has none."""
        rows, kinds = self._rows, self.reader.kinds
        counts = Counter(rows[self._readings(), _ADDRESS].tolist())
        heard = {address: counts[k] for address, k in self._addresses.items() if counts[k]}
        enough = max(heard.values()) / 20.0
        chosen, _ = min(heard, key=lambda a: (heard[a] < enough, kinds.index(a[1]), -heard[a]))

        def is_own(talker: str, kind: str) -> bool:
            alike = {talker, chosen} <= _GNSS_TALKERS and (chosen, kind) not in self._addresses
            return talker == chosen or alike

        numbers = [number for address, number in self._addresses.items() if is_own(*address)]
        self._is_own = own = np.isin(rows[:, _ADDRESS], numbers)
        for column in (_CLOCK, _MIDNIGHT):
            if not np.isnan(rows[own, column]).all():
                dates = ~np.isnan(rows[:, _MIDNIGHT]) & (column == _CLOCK)
                rows[~own & ~dates, column] = np.nan
        if others := sorted("".join(address) for address in heard if not is_own(*address)):
            self._remark(
                f"{self._path.name} has several talkers: {chosen} is used, and "
                f"{', '.join(others[:6])} left out. To use another, give its sentences alone."
            )

    def chunks(self, now: float) -> Iterator[Array]:
        """As in `Block.readings`, for an IMU whose stamps begin at about `now`."""
        own = self._dated(now)
        times = self._on_imu_clock(own, now)
        if np.isnan(times[self._readings()]).all():
            raise MarineAlignError(
                f"{self._path}: nothing tells when its {_listed(self.reader.kinds)} sentences were "
                "sent; log them with a time in front of each line, or among a receiver's GGA or RMC"
            )
        readings = np.column_stack([times, self._rows[:, _VALUES:]])
        found = readings[self._best(np.floor(np.where(np.isnan(own), times, own)))]
        found = found[np.diff(found[:, 0], prepend=np.nan) != 0.0]
        extra = readings[self._of([self.reader.supplement]) & self._is_own]
        _, into, out_of = np.intersect1d(found[:, 0], extra[:, 0], return_indices=True)
        found[into] = np.where(np.isnan(extra[out_of]), found[into], extra[out_of])
        return iter(np.array_split(found, 1 + len(found) // 4096))

    def _on_imu_clock(self, own: Array, now: float) -> Array:
        rows, times = self._rows, own.copy()
        logger = nmea_times.dated(rows[:, _LOGGED_CLOCK], np.full(len(rows), np.nan), now)
        logger = np.where(np.isnan(logger), rows[:, _LOGGED], logger)
        # A kind at a time, as those with no time are spread evenly between those that have one.
        for kind in self.reader.kinds:
            among = self._of([kind]) & self._is_own | ~np.isnan(own)
            times[among] = nmea_times.on_imu_clock(own[among], logger[among], now)
        return times

    def _best(self, seconds: Array) -> Array:
        """A mask of the readings that count: in each of these whole seconds those of the best kind,
        and none if any sentence says that they are made up."""
        state, best = self._rows[:, _STATE], np.zeros(len(seconds), bool)
        made_up = seconds[self._is_own & (state == _NOT_MEASURED)]
        free = ~np.isnan(seconds) & ~np.isin(seconds, made_up)
        for kind in self.reader.kinds:
            of_kind = self._of([kind]) & self._is_own
            if (readings := of_kind & (state == _READING)).any():
                best |= readings & free
                free &= ~np.isin(seconds, seconds[of_kind])
        return best

    def _dated(self, now: float) -> Array:
        times = nmea_times.dated(self._rows[:, _CLOCK], self._rows[:, _MIDNIGHT], now)
        if count := nmea_times.rollovers(times, now):
            middle, shift = float(np.nanmedian(times)), count * nmea_times.ROLLOVER
            message = (
                f"{self._path.name} is dated {cells.when(middle)}, which is {1024 * count} weeks "
                f"before {cells.when(middle + shift)}: the receiver's GPS week number has rolled "
                "over. The dates were put right; update its firmware."
            )
            self.remarks.append(Finding("date_rollover", message))
            times += shift
        return times

    def _remark(self, message: str) -> None:
        self.remarks.append(Finding("input_unused", message))


def _lines(path: Path, damage: list[str]) -> Iterator[str]:
    lines, count = Lines(path, damage), 0
    for chunk in lines.chunks():
        if (count := count + len(chunk)) > _MOST_LINES * lines.progress > 0.0:
            raise MarineAlignError(
                f"it has over {_MOST_LINES:,} lines, too many for an NMEA log; cut it to the trial's day"
            )
        yield from chunk


def kinds_in(path: Path) -> list[str]:
    """The kinds of sentence with which a file begins; none if it is no such log."""
    with naming(path):
        head = next(Lines(path, []).chunks(), [])
    return sorted({match[2] for line in head for match in _SENTENCE.finditer(line)})


def read(path: Path, readers: Sequence[Reader]) -> Log:
    """By the first of these readers that finds a reading."""
    with naming(path):
        for reader in readers:
            if (log := Log(path, reader)).has_readings:
                return log
        if log.flaws:
            flaw, count = log.flaws.most_common(1)[0]
            raise MarineAlignError(
                f"{count} of its sentences cannot be read: {flaw}; give the instrument's own log"
            )
        wanted, found = _listed(reader.kinds), kinds_in(path)
        if log.remarks:
            raise MarineAlignError(f"{log.remarks[0].message} No other holds a {reader.noun}")
        if set(found) & set(reader.kinds):
            raise MarineAlignError(
                f"none of its {wanted} sentences holds a valid {reader.noun}; "
                "check the instrument, and record again"
            )
        raise MarineAlignError(
            f"it is an NMEA log of {', '.join(found[:30])}, and a {reader.noun} is read from "
            f"{wanted}; have the instrument send that"
        )


def _listed(kinds: Sequence[str]) -> str:
    return " or ".join(filter(None, [", ".join(kinds[:-1]), kinds[-1]]))
