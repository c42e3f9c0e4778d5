"""A simulated run as ArduPilot and PX4 would log it, for the tests and the memory benchmark.

The layouts are those of ArduPilot's LogStructure.h and of PX4's page on the ULog format.
"""

import struct
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from marine_align.inertial import Array
from marine_align.intake.samples import Block
from marine_align.simulation.trial import EPOCH

BOOT = EPOCH - 83.0  # when the autopilot was switched on
GEOID_M = 47.0
_DELAY_S = 0.08  # of the receiver's readings
_RIGHT_DOWN = np.array([1.0, -1.0, -1.0])
_GPS_AHEAD = 18.0 - 315964800.0  # GPS seconds, less those since 1970
_ARDUPILOT_TYPES = {
    "Q": "<u8",
    "I": "<u4",
    "H": "<u2",
    "B": "u1",
    "h": "<i2",
    "f": "<f4",
    "Z": "S64",
}
_ARDUPILOT_SCALED = {
    "L": ("<i4", 1e7),
    "e": ("<i4", 100.0),
    "c": ("<i2", 100.0),
    "C": ("<u2", 100.0),
}
_PX4_TYPES = {"uint64_t": "<u8", "uint8_t": "u1", "int32_t": "<i4", "float": "<f4", "double": "<f8"}

Fields = Mapping[str, tuple[str, Any]]  # by name, its type and its values


class Run(NamedTuple):
    block: Block
    attitude: Array  # rows of stamp, heading, pitch and roll

    def rows(self, aid: str, width: int) -> Array:
        return self.block.readings.get(aid, np.empty((0, width)))

    def beside_fixes(self, aid: str, width: int) -> Array:
        """An aid's readings at the moments of the fixes, as one receiver gives them; else NaN."""
        stamps, rows = self.rows("fixes", 6)[:, 0], self.rows(aid, width)
        if not len(rows):
            return np.full((len(stamps), width - 1), np.nan)
        return rows[rows[:, 0].searchsorted(stamps - 0.01).clip(max=len(rows) - 1), 1:]


def _microseconds(stamps: Array) -> Array:
    return np.round((stamps - BOOT) * 1e6)


def _in_order(messages: Sequence[tuple[Array, Array]]) -> bytes:
    """Of each kind's times and records."""
    times = np.concatenate([own for own, _ in messages])
    records = [record.tobytes() for _, own in messages for record in own]
    return b"".join(records[k] for k in times.argsort(kind="stable"))


def _packed(head: bytes, columns: Sequence[tuple[str, Any]]) -> Array:
    records = np.zeros(
        len(columns[0][1]), [("", f"V{len(head)}"), *(("", kind) for kind, _ in columns)]
    )
    records["f0"] = np.void(head)
    for k, (_, values) in enumerate(columns, 1):
        records[f"f{k}"] = values
    return records


def write_ardupilot(path: Path, run: Run, imus: int = 2, firmware: str = "ArduRover") -> Path:
    """Its second receiver logs zeros, and each further IMU reads 1 % more than the one before."""
    formats, messages, kinds = b"", [], dict[str, int]()
    for name, fields in _ardupilot_messages(run, imus, firmware):
        columns = []
        for letter, values in fields.values():
            kind, scale = _ARDUPILOT_SCALED.get(letter) or (_ARDUPILOT_TYPES[letter], 0.0)
            columns.append((kind, np.round(np.multiply(values, scale)) if scale else values))
        is_new, number = name not in kinds, kinds.setdefault(name, len(kinds) + 1)
        records = _packed(bytes([0xA3, 0x95, number]), columns)
        if is_new:
            letters = "".join(letter for letter, _ in fields.values())
            texts = name.encode(), letters.encode(), ",".join(fields).encode()
            formats += b"\xa3\x95\x80" + struct.pack("BB4s16s64s", number, records.itemsize, *texts)
        messages.append((fields["TimeUS"][1], records))
    own = b"\xa3\x95\x80" + struct.pack(
        "BB4s16s64s", 128, 89, b"FMT", b"BBnNZ", b"Type,Length,Name,Format,Columns"
    )
    path.write_bytes(own + formats + _in_order(messages))
    return path


def _ardupilot_messages(run: Run, imus: int, firmware: str) -> Iterator[tuple[str, Fields]]:
    def head(stamps: Array, instance: int) -> Fields:
        return {"TimeUS": ("Q", _microseconds(stamps)), "I": ("B", instance)}

    def axes(prefix: str, letter: str, vectors: Array) -> Fields:
        return {
            prefix + axis: (letter, values)
            for axis, values in zip("XYZ", (vectors * _RIGHT_DOWN).T, strict=True)
        }

    block = run.block
    yield "MSG", {"TimeUS": ("Q", np.zeros(1)), "Message": ("Z", f"{firmware} V4.5.7".encode())}
    for k in range(imus):
        gain = 1.0 + 0.01 * k
        yield (
            "IMU",
            {
                **head(block.stamps, k),
                **axes("Gyr", "f", block.gyro * gain),
                **axes("Acc", "f", block.accel * gain),
            },
        )
    field = run.rows("magnetometer", 4)
    yield (
        "MAG",
        {
            **head(field[:, 0], 0),
            **axes("Mag", "h", np.round(field[:, 1:] * 1e7)),
            "Health": ("B", 1),
        },
    )
    yield "BARO", {**head(block.stamps[::10], 0), "Press": ("f", 101300.0)}
    gauge = run.rows("depth", 4)
    yield "BARO", {**head(gauge[:, 0], 1), "Press": ("f", gauge[:, 2])}
    stamps, heading, pitch, roll = run.attitude.T
    yield (
        "ATT",
        {
            "TimeUS": ("Q", _microseconds(stamps)),
            "Roll": ("c", roll),
            "Pitch": ("c", pitch),
            "Yaw": ("C", heading),
        },
    )

    stamps, latitude, longitude, height, level, vertical = run.rows("fixes", 6).T
    east, north, up, speed_sigma = np.nan_to_num(run.beside_fixes("gnss_velocity", 5)).T
    heading, heading_sigma = np.nan_to_num(run.beside_fixes("heading", 3)).T
    week, seconds = np.divmod(stamps + _GPS_AHEAD, 604800.0)
    gps = {
        "Status": ("B", 3),
        "GMS": ("I", np.round(1e3 * seconds)),
        "GWk": ("H", week),
        "Lat": ("L", latitude),
        "Lng": ("L", longitude),
        "Alt": ("e", height - GEOID_M),
        "Spd": ("f", np.hypot(east, north)),
        "GCrs": ("f", np.degrees(np.arctan2(east, north)) % 360.0),
        "VZ": ("f", -up),
        "Yaw": ("f", heading),
    }
    yield "GPS", {**head(stamps + _DELAY_S, 0), **gps}
    yield (
        "GPS",
        {**head(stamps + _DELAY_S, 1), **{name: (letter, 0) for name, (letter, _) in gps.items()}},
    )
    sigmas = {
        "HAcc": ("C", level),
        "VAcc": ("C", vertical),
        "SAcc": ("C", speed_sigma),
        "YAcc": ("f", heading_sigma),
    }
    yield "GPA", {**head(stamps + _DELAY_S, 0), **sigmas, "VV": ("B", 1), "Und": ("f", -GEOID_M)}


def write_px4(path: Path, run: Run, whole_numbers: bool = False) -> Path:
    """With `whole_numbers`, its positions are as before version 1.15."""

    def message(kind: bytes, body: bytes) -> bytes:
        return struct.pack("<H", len(body)) + kind + body

    formats, subscriptions, messages = b"", b"", []
    for number, (name, fields) in enumerate(_px4_topics(run, whole_numbers)):
        if not len(fields["timestamp"][1]):
            continue
        declared, columns = "", []
        for field, (kind, values) in fields.items():
            is_array = np.ndim(values) == 2
            declared += f"{kind}[{values.shape[1]}] {field};" if is_array else f"{kind} {field};"
            columns += [
                (_PX4_TYPES[kind], column) for column in (values.T if is_array else [values])
            ]
        size = 2 + sum(np.dtype(kind).itemsize for kind, _ in columns)
        formats += message(b"F", f"{name}:{declared}".encode())
        subscriptions += message(b"A", struct.pack("<BH", 0, number) + name.encode())
        messages.append(
            (fields["timestamp"][1], _packed(struct.pack("<HcH", size, b"D", number), columns))
        )
    head = b"ULog\x01\x12\x35\x01" + bytes(8) + message(b"B", bytes(40))
    path.write_bytes(head + formats + subscriptions + _in_order(messages))
    return path


def _px4_topics(run: Run, whole_numbers: bool) -> Iterator[tuple[str, Fields]]:
    def head(stamps: Array) -> Fields:
        return {"timestamp": ("uint64_t", _microseconds(stamps))}

    block, field, gauge = run.block, run.rows("magnetometer", 4), run.rows("depth", 4)
    rates, forces = ("float", block.gyro * _RIGHT_DOWN), ("float", block.accel * _RIGHT_DOWN)
    yield "sensor_combined", {**head(block.stamps), "gyro_rad": rates, "accelerometer_m_s2": forces}
    yield (
        "vehicle_magnetometer",
        {**head(field[:, 0]), "magnetometer_ga": ("float", field[:, 1:] * 1e4 * _RIGHT_DOWN)},
    )
    yield (
        "sensor_baro",
        {
            **head(gauge[:, 0]),
            "pressure": ("float", gauge[:, 2] / (100.0 if whole_numbers else 1.0)),
        },
    )
    xyzw = Rotation.from_euler("ZYX", run.attitude[:, 1:], degrees=True).as_quat()
    yield "vehicle_attitude", {**head(run.attitude[:, 0]), "q": ("float", np.roll(xyzw, 1, 1))}

    stamps, latitude, longitude, height, level, vertical = run.rows("fixes", 6).T
    east, north, up, speed_sigma = run.beside_fixes("gnss_velocity", 5).T
    heading, heading_sigma = np.radians(run.beside_fixes("heading", 3)).T
    place = {
        "latitude_deg": ("double", latitude),
        "longitude_deg": ("double", longitude),
        "altitude_ellipsoid_m": ("double", height),
    }
    if whole_numbers:
        scaled = {"lat": latitude * 1e7, "lon": longitude * 1e7, "alt_ellipsoid": height * 1e3}
        place = {name: ("int32_t", np.round(values)) for name, values in scaled.items()}
    floats = {
        "eph": level,
        "epv": vertical,
        "vel_n_m_s": north,
        "vel_e_m_s": east,
        "vel_d_m_s": -up,
        "s_variance_m_s": speed_sigma,
        "heading": np.where(heading > np.pi, heading - 2.0 * np.pi, heading),
        "heading_accuracy": heading_sigma,
    }
    yield (
        "vehicle_gps_position",
        {
            **head(stamps + _DELAY_S),
            "time_utc_usec": ("uint64_t", np.round(stamps * 1e6)),
            **place,
            **{name: ("float", values) for name, values in floats.items()},
            "fix_type": ("uint8_t", 3),
        },
    )
