"""PX4's log, the .ulg file, as pyulog reads it."""

import io
from collections import Counter
from pathlib import Path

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
from marine_align.inertial import Array, frames

MAGIC = b"ULog\x01\x12\x35"
_GAUSS = 1e-4  # tesla
_LEAST_PASCALS = 1e4  # Before version 1.13 a barometer's pressure was in hectopascals.
_RATE_ADVICE = "Add Estimator replay to SDLOG_PROFILE, which logs sensor_combined at its full rate"
_MOST_RETURNS = 100
_TOPICS = (
    "sensor_combined",
    "vehicle_imu",
    "vehicle_gps_position",
    "sensor_gps",
    "vehicle_magnetometer",
    "sensor_baro",
    "vehicle_attitude",
)


class _File(io.BufferedReader):
    """Where the definitions are damaged, pyulog may seek back to the same place for ever."""

    def __init__(self, path: Path) -> None:
        super().__init__(io.FileIO(path))
        self._returns = Counter[int]()

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        place = super().seek(offset, whence)
        self._returns[place] += 1
        if self._returns[place] > _MOST_RETURNS:
            raise EOFError("its definitions are damaged")
        return place


def read(path: Path, _: int | None) -> Streams:
    """pyulog holds every instance of the IMU, whichever will be used."""
    with _File(path) as file:
        log = libraries.for_autopilots("pyulog").ULog(file, _TOPICS)
    topics: dict[str, dict[int, Columns]] = {name: {} for name in _TOPICS}
    for data in log.data_list:
        topics[data.name][data.multi_id] = data.data

    sensors = {"imu": _imus(topics), "magnetometer": _magnetometers(topics)}
    sensors["depth"] = {number: _pressures(one) for number, one in topics["sensor_baro"].items()}
    receivers, times = _receivers(topics), {}
    for number, gps in receivers.items():
        for name, rows in _of_receiver(gps).items():
            sensors.setdefault(name, {})[number] = rows
        utc = optional(gps, "time_utc_usec", 0.0) / 1e6
        times[number] = np.column_stack([_seconds(gps), utc])[dates.are_dated(utc)]
    above_sea = [
        number for number, gps in receivers.items() if _height_above_ellipsoid(gps) is None
    ]

    attitude = np.empty((0, 4))
    for own in topics["vehicle_attitude"].values():
        # Its quaternion begins with w, and turns forward-right-down into north-east-down.
        turns = frames.from_quaternion(stacked(own, "q[1]", "q[2]", "q[3]", "q[0]"))
        attitude = np.column_stack([_seconds(own), np.degrees(frames.to_rpy(turns))[:, ::-1]])
    damage = [f"part of {path.name} cannot be decoded"] if log.file_corruption else []
    return Streams("PX4", sensors, times, attitude, "mean", _RATE_ADVICE, (), above_sea, damage)


def _seconds(columns: Columns) -> Array:
    """When it was measured, if the driver says; and else when it was published."""
    measured = optional(columns, "timestamp_sample", 0.0)
    return np.asarray((measured if measured.all() else columns["timestamp"]) / 1e6)


def _vectors(columns: Columns, name: str) -> Array:
    return np.asarray(stacked(columns, *(f"{name}[{k}]" for k in range(3))) * LEFT_UP)


def _imus(topics: dict[str, dict[int, Columns]]) -> dict[int, Array]:
    """The IMU that the autopilot uses is instance 0. The others are logged far more slowly by default."""
    found = {}
    for number, imu in topics["vehicle_imu"].items():
        rates = _vectors(imu, "delta_angle") * 1e6 / imu["delta_angle_dt"][:, None]
        forces = _vectors(imu, "delta_velocity") * 1e6 / imu["delta_velocity_dt"][:, None]
        found[number] = np.column_stack([_seconds(imu), rates, forces])
    for imu in topics["sensor_combined"].values():
        found[0] = np.column_stack(
            [_seconds(imu), _vectors(imu, "gyro_rad"), _vectors(imu, "accelerometer_m_s2")]
        )
    return found


def _magnetometers(topics: dict[str, dict[int, Columns]]) -> dict[int, Array]:
    """Those in the vehicle's axes. Before version 1.8 the field was part of sensor_combined."""
    logged = topics["vehicle_magnetometer"] or topics["sensor_combined"]
    return {
        number: np.column_stack([_seconds(one), _GAUSS * _vectors(one, "magnetometer_ga")])
        for number, one in logged.items()
        if "magnetometer_ga[0]" in one
    }


def _pressures(barometer: Columns) -> Array:
    values = barometer["pressure"].astype(float)
    return depth_rows(
        _seconds(barometer), values if np.mean(values > _LEAST_PASCALS) > 0.5 else 100.0 * values
    )


def _receivers(topics: dict[str, dict[int, Columns]]) -> dict[int, Columns]:
    """A lone receiver is taken from vehicle_gps_position, where it is logged at its full rate."""
    each = topics["sensor_gps"]
    logged = each if len(each) > 1 else topics["vehicle_gps_position"] or each
    return {
        number: {name: values[gps["fix_type"] >= THREE_DIMENSIONS] for name, values in gps.items()}
        for number, gps in logged.items()
    }


def _height(gps: Columns, in_metres: str, in_millimetres: str) -> Array:
    return gps[in_metres] if in_metres in gps else optional(gps, in_millimetres, 0.0) / 1e3


def _height_above_ellipsoid(gps: Columns) -> Array | None:
    """Some drivers leave it at zero."""
    heights = _height(gps, "altitude_ellipsoid_m", "alt_ellipsoid")
    return heights if np.nan_to_num(heights).any() else None


def _of_receiver(gps: Columns) -> dict[str, Array]:
    # Before version 1.15 a position was in whole numbers.
    place = (
        stacked(gps, "lat", "lon") / 1e7
        if "lat" in gps
        else stacked(gps, "latitude_deg", "longitude_deg")
    )
    if (height := _height_above_ellipsoid(gps)) is None:
        height = _height(gps, "altitude_msl_m", "alt")
    times = _seconds(gps)
    # Despite its name, s_variance_m_s is a sigma.
    velocity = stacked(gps, "vel_e_m_s", "vel_n_m_s", "vel_d_m_s", "s_variance_m_s") * [
        1.0,
        1.0,
        -1.0,
        1.0,
    ]
    heading = np.degrees(
        [optional(gps, "heading", np.nan), optional(gps, "heading_accuracy", 0.0)]
    ).T
    return {
        "fixes": np.column_stack([times, place, height, gps["eph"], gps["epv"]]),
        "gnss_velocity": np.column_stack([times, velocity])[
            optional(gps, "vel_ned_valid", 1.0) > 0
        ],
        "heading": np.column_stack([times, heading])[np.isfinite(heading[:, 0])],
    }
