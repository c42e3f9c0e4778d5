"""ArduPilot's DataFlash log, the .BIN file. pymavlink finds its messages and their formats."""

import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from marine_align.formats import dates, libraries
from marine_align.formats.autopilot.streams import (
    LEFT_UP,
    THREE_DIMENSIONS,
    Columns,
    Streams,
    depth_rows,
    optional,
    stacked,
)
from marine_align.inertial import Array

MAGIC = b"\xa3\x95"
_HEADER_BYTES = 3
_MILLIGAUSS = 1e-7  # tesla
_SAME_FIX_S = 0.05  # A fix's accuracy is logged within so long of the fix.
_PADDING_BYTES = 528  # A log on a flash chip may end with so much of an unused page.
_RATE_ADVICE = (
    "Set LOG_FILE_RATEMAX to 0, and turn on IMU in LOG_BITMASK, or Fast IMU where it has that"
)


class _Log:
    def __init__(self, path: Path) -> None:
        self._library = libraries.for_autopilots("pymavlink.DFReader")

        class Reader(self._library.DFReader_binary):  # type: ignore[name-defined]
            def init_clock(self) -> None:
                """With no fix, pymavlink would decode the whole log in search of a date."""

            def init_arrays_fast(self, progress_callback: None = None) -> None:
                """Its compiled indexer prints a line for every damaged byte, which cannot be silenced."""
                self.init_arrays()

            def _parse_next(self) -> None:
                """The indexer calls this for each new kind of message, and would never get past one of no length."""
                if self.formats[self.data_map[self.offset + 2]].len < _HEADER_BYTES:
                    raise ValueError("a message's format is damaged")

        self._reader = Reader(str(path))
        self._bytes = np.frombuffer(self._reader.data_map, np.uint8)
        # An hour can hold millions of messages, whose places take five times the room as lists.
        self._offsets = [np.array(places, np.int64) for places in self._reader.offsets]
        self._reader.offsets.clear()

    def close(self) -> None:
        del self._bytes
        self._reader.close()

    @property
    def is_whole(self) -> bool:
        """Whether its last message is complete, and hardly anything follows it."""
        formats, offsets = self._reader.formats, self._offsets
        end = max(
            offsets[kind][-1] + form.len for kind, form in formats.items() if len(offsets[kind])
        )
        return bool(0 <= len(self._bytes) - end < _PADDING_BYTES)

    def places(self, name: str) -> Array:
        """Where each whole message of this kind begins."""
        if (kind := self._reader.name_to_id.get(name)) is None:
            return np.zeros(0, np.int64)
        offsets = self._offsets[kind]
        return np.asarray(offsets[offsets + self._reader.formats[kind].len <= len(self._bytes)])

    def columns(self, name: str, places: Array, fields: Sequence[str]) -> dict[str, Array]:
        """Those of these fields that the messages at these places have. They are cut from the file in
        bulk, as decoding a million messages one by one would take longer than the alignment."""
        if not len(places):
            return {}
        form, found, at = self._reader.formats[self._reader.name_to_id[name]], {}, _HEADER_BYTES
        for field, letter in zip(form.columns, form.format, strict=False):
            code, scale, _ = self._library.FORMAT_TO_STRUCT[letter]
            size = struct.calcsize(f"<{code}")
            if field in fields:
                raw = np.lib.stride_tricks.sliding_window_view(self._bytes, size)[places + at]
                values = raw.view(f"S{size}" if code.endswith("s") else f"<{code}")[:, 0]
                found[field] = values * scale if scale else values
            at += size
        return found

    def instances(self, names: Sequence[str]) -> dict[int, tuple[str, Array]]:
        """The name and the places of each one's messages. Before version 4.1, each had a name of its own."""
        found: dict[int, tuple[str, Array]] = {}
        for number, name in enumerate(names):
            places = self.places(name)
            numbers = self.columns(name, places, ["I"]).get("I", np.full(len(places), number))
            found |= {int(one): (name, places[numbers == one]) for one in np.unique(numbers)}
        return found

    def timed(self, name: str, places: Array, fields: Sequence[str]) -> Columns:
        """As `columns`, with their seconds as `t`."""
        columns = self.columns(name, places, ("TimeUS", *fields))
        columns["t"] = columns.pop("TimeUS") / 1e6
        return columns

    def by_instance(self, names: Sequence[str], *fields: str) -> dict[int, Columns]:
        return {number: self.timed(*own, fields) for number, own in self.instances(names).items()}


def read(path: Path, imu: int | None) -> Streams:
    """`imu` is the instance that will be used, if it is not the first."""
    log = _Log(path)
    try:
        return _streams(log, imu, [] if log.is_whole else [f"{path.name} is cut short"])
    finally:
        log.close()


def _streams(log: _Log, imu: int | None, damage: list[str]) -> Streams:
    sensors: dict[str, dict[int, Array]] = {
        "imu": _imus(log, imu),
        "magnetometer": _magnetometers(log),
    }
    barometers = log.by_instance(("BARO", "BAR2", "BAR3"), "Press")
    sensors["depth"] = {k: depth_rows(one["t"], one["Press"]) for k, one in barometers.items()}
    # On ArduSub the first barometer is the one on the autopilot's board, inside the hull.
    is_sub = any(
        text.startswith(b"ArduSub")
        for text in log.columns("MSG", log.places("MSG"), ["Message"]).get("Message", ())
    )
    gauges = tuple(number for number in barometers if is_sub and number > 0)

    receivers, times = _receivers(log), {}
    for number, gps in receivers.items():
        for name, rows in _of_receiver(gps).items():
            sensors.setdefault(name, {})[number] = rows
        utc = dates.stamps_of(gps["GWk"] * dates.WEEK_S + gps["GMS"] / 1e3)
        times[number] = np.column_stack([gps["t"], utc])[gps["GWk"] > 0]
    above_sea = [number for number, gps in receivers.items() if "height" not in gps]

    attitude = np.empty((0, 4))
    for own in log.by_instance(["ATT"], "Yaw", "Pitch", "Roll").values():
        attitude = stacked(own, "t", "Yaw", "Pitch", "Roll")
    # What it logs is the filtered value at that moment, and no mean over the interval.
    return Streams(
        "ArduPilot", sensors, times, attitude, "instant", _RATE_ADVICE, gauges, above_sea, damage
    )


def _imus(log: _Log, wanted: int | None) -> dict[int, Array]:
    fields, found = ("GyrX", "GyrY", "GyrZ", "AccX", "AccY", "AccZ"), {}
    instances = log.instances(("IMU", "IMU2", "IMU3"))
    whole = min(instances, default=0) if wanted is None else wanted
    for number, (name, places) in instances.items():
        # One IMU fills much of the memory, so of the others only a sample shows that they are there.
        found[number] = stacked(
            log.timed(name, places if number == whole else places[:1], fields), "t", *fields
        )
        found[number] *= np.r_[1.0, LEFT_UP, LEFT_UP]
    return found


def _magnetometers(log: _Log) -> dict[int, Array]:
    fields, found = ("MagX", "MagY", "MagZ"), {}
    for number, one in log.by_instance(("MAG", "MAG2", "MAG3"), *fields, "Health").items():
        rows = stacked(one, "t", *fields) * np.r_[1.0, _MILLIGAUSS * LEFT_UP]
        found[number] = rows[optional(one, "Health", 1.0) > 0]
    return found


def _receivers(log: _Log) -> dict[int, Columns]:
    """Each one's fixes, with the fields of the GPA message that follows each; NaN where that is missing."""
    fields = "Status", "GMS", "GWk", "Lat", "Lng", "Alt", "Spd", "GCrs", "VZ", "Yaw"
    accuracies = log.by_instance(
        ("GPA", "GPA2"), "HAcc", "VAcc", "SAcc", "YAcc", "VV", "Und", "AEl"
    )
    found: dict[int, Columns] = {}
    for number, logged in log.by_instance(("GPS", "GPS2"), *fields).items():
        gps: dict[str, Any] = dict(logged)
        if gpa := accuracies.get(number):
            rows = gpa["t"].searchsorted(gps["t"] - _SAME_FIX_S).clip(max=len(gpa["t"]) - 1)
            is_own = abs(gpa["t"][rows] - gps["t"]) < _SAME_FIX_S
            gps = {
                field: np.where(is_own, values[rows], np.nan) for field, values in gpa.items()
            } | gps
        # Its undulation is sea level less the ellipsoid's height, against the usual sign.
        if np.nan_to_num(optional(gps, "AEl", 0.0)).any():
            gps["height"] = gps["AEl"]
        elif np.nan_to_num(optional(gps, "Und", 0.0)).any():
            gps["height"] = gps["Alt"] - gps["Und"]
        found[number] = {
            field: values[gps["Status"] >= THREE_DIMENSIONS] for field, values in gps.items()
        }
    return found


def _of_receiver(gps: Columns) -> dict[str, Array]:
    times, course = gps["t"], np.radians(gps["GCrs"].astype(float))
    level, vertical, speed, yaw = (
        optional(gps, name, 0.0) for name in ("HAcc", "VAcc", "SAcc", "YAcc")
    )
    up = np.where(optional(gps, "VV", 1.0) > 0, -gps["VZ"], np.nan)
    heading = optional(gps, "Yaw", 0.0)  # Zero means none, and north is 360.
    return {
        "fixes": np.column_stack(
            [times, gps["Lat"], gps["Lng"], gps.get("height", gps["Alt"]), level, vertical]
        ),
        "gnss_velocity": np.column_stack(
            [times, gps["Spd"] * np.sin(course), gps["Spd"] * np.cos(course), up, speed]
        ),
        "heading": np.column_stack([times, heading, yaw])[heading != 0.0],
    }
