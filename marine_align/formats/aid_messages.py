"""Each aid's messages, to and from rows as in `Block.readings`."""

import math
import struct
from functools import lru_cache
from typing import Any

import numpy as np

from marine_align.formats import cdr, messages
from marine_align.formats.messages import FIX, IMU, ODOMETRY, POSE, QUATERNION, Decoder, Raw
from marine_align.inertial import Array
from marine_align.settings import Settings

GPS_FIXES = ("gps_msgs/msg/GPSFix", "gps_common/msg/GPSFix")
GEO_POINT, PRESSURE = "geographic_msgs/msg/GeoPointStamped", "sensor_msgs/msg/FluidPressure"
TWIST, DVL = "geometry_msgs/msg/TwistWithCovarianceStamped", "marine_acoustic_msgs/msg/Dvl"
PLAIN_TWIST = "geometry_msgs/msg/TwistStamped"
VELOCITIES = (TWIST, PLAIN_TWIST, ODOMETRY, DVL)
GNSS_VELOCITIES = (TWIST, PLAIN_TWIST, *GPS_FIXES)
PLAIN_POSE = "geometry_msgs/msg/PoseStamped"
HEADINGS = (POSE, IMU, QUATERNION, ODOMETRY, PLAIN_POSE)
DEPTHS = (PRESSURE, POSE, ODOMETRY)
MAGNETIC_FIELD, POINT = "sensor_msgs/msg/MagneticField", "geometry_msgs/msg/PointStamped"
LOCAL_POSITIONS = (POSE, POINT, PLAIN_POSE, ODOMETRY)
Encoded = tuple[str, bytes]  # a message's type, and the message

_NOT_MEASURED = 1e3  # a variance by which drivers mark an axis that they do not have
_PLACEHOLDER = 0.1  # the variance that the UM982's drivers give every angle, whatever its accuracy
_BOTTOM_TRACK, _WATER_TRACK = 1, 2
_NO_FIX = -1
_UBLOX_SIGMA = 10.0  # ublox_gps 2.3.0 states as its sigma in radians ten times that in degrees.
_SIGMAS_AT_95 = 1.96
# By heading.convention: the heading at a yaw of zero, and the sign with which the yaw adds to it.
_CONVENTIONS = {"enu": (90.0, -1.0), "compass": (0.0, 1.0), "ublox_2_3": (90.0, 1.0)}


def fixes(decoder: Decoder, raw: Raw, kind: str) -> Array:
    rows = fixes_in_bulk(raw) if decoder.is_cdr and kind == FIX else None
    return fix_rows(fixes_one_by_one(decoder, raw, kind) if rows is None else rows)


def fixes_one_by_one(decoder: Decoder, raw: Raw, kind: str) -> Array:
    """Rows as `fix_rows` takes them."""
    rows = []
    for stamp, message in decoder.each(raw, kind):
        at = getattr(message, "position", message)
        rows.append((stamp, at.latitude, at.longitude, at.altitude, *_quality(message, kind)))
    return np.array(rows, float).reshape(-1, 9)


def _quality(fix: Any, kind: str) -> tuple[float, ...]:
    if kind == GEO_POINT:
        return (0.0,) * 5
    variances, stated = fix.position_covariance[::4], fix.position_covariance_type
    if kind in GPS_FIXES and not (stated and variances[0] > 0.0):
        # gpsd_client leaves the covariance out, and puts its horizontal error into `err`.
        level = fix.err_horz if fix.err_horz > 0.0 else fix.err
        errors = np.array([level, level, fix.err_vert]).clip(0.0, 1e9)
        variances, stated = (errors / _SIGMAS_AT_95) ** 2, 1
    return fix.status.status, *variances, stated


def fixes_in_bulk(raw: Raw) -> Array | None:
    """The same of NavSatFix; None unless the messages share one little-endian CDR layout."""
    if (found := messages.in_bulk(raw, _fix_layout)) is None:
        return None
    fields, nanoseconds, _ = found
    quality = fields["status"], fields["covariance"][:, ::4], fields["kind"]
    return np.column_stack([_stamps(nanoseconds, raw), fields["place"], *quality])


def _stamps(nanoseconds: Array, raw: Raw) -> list[float]:
    """A message that has none takes its arrival."""
    pairs = zip(nanoseconds.tolist(), raw.arrivals, strict=True)
    return [(own or arrival) / 10**9 for own, arrival in pairs]


@lru_cache(maxsize=8)
def _fix_layout(header_end: int) -> Any:
    at = cdr.aligned(cdr.aligned(header_end + 1, 2) + 2, 8)
    return messages.layout_of(
        at + 8 * 12 + 1,
        status=("i1", header_end),
        place=("3<f8", at),
        covariance=("9<f8", at + 8 * 3),
        kind=("u1", at + 8 * 12),
    )


def fix_rows(table: Array) -> Array:
    """From rows of stamp, position, status, the three variances and the covariance's type. A table
    may go on with the level, north, east and vertical sigmas, which outrank the variances."""
    table = table[table[:, 4] != _NO_FIX]
    stated = (table[:, 5:8] > 0.0) & (table[:, 8:9] != 0.0)
    sigmas = np.sqrt(np.where(stated, table[:, 5:8], 0.0))
    level = np.where(stated[:, :2].all(1), sigmas[:, :2].max(1, initial=0.0), 0.0)
    rows = np.column_stack([table[:, :4], level, sigmas[:, 2]])
    if table.shape[1] > 9:
        given = np.column_stack([np.fmax.reduce(table[:, 9:12], 1), table[:, 12]])
        rows[:, 4:] = np.where(given > 0.0, given, rows[:, 4:])
    return rows


def acoustic_rows(table: Array) -> Array:
    """The same, with a depth as the last column. It outranks an altitude, which beside a depth is
    as a rule that above the seabed."""
    table = table.copy()
    table[:, 3] = np.where(np.isnan(table[:, -1]), table[:, 3], -table[:, -1])
    return fix_rows(table[:, :-1])


def fix_message(header: bytes, values: list[float], _: Settings) -> Encoded:
    *position, level, up = values
    covariance = np.diag([level, level, up]).ravel() ** 2
    stated = 2 if level > 0.0 or up > 0.0 else 0
    return FIX, messages.encode_fix(header, 1, position, covariance, stated)


def velocity(decoder: Decoder, raw: Raw, kind: str) -> Array:
    rows = _dvl_rows(decoder, raw) if kind == DVL else []
    for stamp, message in decoder.each(raw, kind) if kind != DVL else ():
        v = getattr(message.twist, "twist", message.twist).linear
        variances = getattr(message.twist, "covariance", np.zeros(36))[0:15:7]
        rows.append((stamp, v.x, v.y, v.z, *variances))
    decoder.velocities += len(rows)
    return velocity_rows(np.array(rows, float).reshape(-1, 7))


def _dvl_rows(decoder: Decoder, raw: Raw) -> list[tuple[float, ...]]:
    """By its first fields alone, so that it needs no definition: the header, the mode and
    the type as a byte each, the velocity, and its covariance."""
    rows, is_cdr = [], decoder.is_cdr
    unwanted = _BOTTOM_TRACK if decoder.settings.velocity.reference == "water" else _WATER_TRACK
    for arrival, payload in zip(*raw, strict=True):
        order = ">" if is_cdr and payload[:2] == b"\0\0" else "<"
        try:
            sec, nanosec, length = struct.unpack_from(f"{order}4xiII", payload)
            mode, at = payload[16 + length], 18 + length
            at += -(at - 4) % 8 if is_cdr else 0
            numbers = struct.unpack_from(f"{order}12d", payload, at)
        except (struct.error, IndexError):
            decoder.undecodable += 1
            continue
        decoder.other_track += mode == unwanted
        # Some drivers mark lost lock only by beam_velocities_valid; others never set it.
        valid = any(payload[at + (129 if is_cdr else 126) :][:1])
        decoder.marks_lock |= valid
        if decoder.marks_lock and not valid:
            numbers = (math.nan,) * 12
        if mode != unwanted:
            stamp = (sec * 10**9 + nanosec or arrival) / 10**9
            rows.append((stamp, *numbers[:3], *numbers[3::4]))
    return rows


def velocity_rows(table: Array) -> Array:
    """From rows of stamp, velocity and its three variances."""
    return np.column_stack(
        [table[:, 0], np.where(table[:, 4:] >= _NOT_MEASURED, np.nan, table[:, 1:4])]
    )


def velocity_message(header: bytes, linear: list[float], _: Settings) -> Encoded:
    return TWIST, cdr.doubles(header, [*linear, *[0.0] * 39])


def gnss_velocity(decoder: Decoder, raw: Raw, kind: str) -> Array:
    values = _over_ground if kind in GPS_FIXES else _east_north_up
    rows = [(stamp, *values(message)) for stamp, message in decoder.each(raw, kind)]
    return gnss_velocity_rows(np.array(rows, float).reshape(-1, 6))


def _east_north_up(message: Any) -> tuple[float, ...]:
    v = getattr(message.twist, "twist", message.twist).linear
    east, north, up = getattr(message.twist, "covariance", np.zeros(36))[0:15:7]
    return v.x, v.y, math.nan if up >= _NOT_MEASURED else v.z, math.nan, max(east, north)


def _over_ground(fix: Any) -> tuple[float, ...]:
    if fix.status.status == _NO_FIX or not math.isfinite(fix.track):
        return (math.nan,) * 5
    track, sigma = math.radians(fix.track), fix.err_speed / _SIGMAS_AT_95
    return fix.speed * math.sin(track), fix.speed * math.cos(track), fix.climb, sigma, math.nan


def gnss_velocity_rows(table: Array) -> Array:
    """From rows of stamp, east, north, up, a sigma and a variance, of which the sigma goes first."""
    sigmas = np.where(table[:, 4] > 0.0, table[:, 4], np.sqrt(np.fmax(table[:, 5], 0.0)))
    return np.column_stack([table[:, :4], sigmas])


def gnss_velocity_message(header: bytes, values: list[float], _: Settings) -> Encoded:
    *linear, sigma = values
    covariance = np.diag([sigma * sigma] * 3 + [0.0] * 3).ravel()
    return TWIST, cdr.doubles(header, [*linear, 0.0, 0.0, 0.0, *covariance])


def heading(decoder: Decoder, raw: Raw, kind: str) -> Array:
    rows, convention = [], decoder.settings.heading.convention
    zero, sign = _CONVENTIONS[convention]
    for stamp, (x, y, z, w), variances in decoder.attitudes(raw, kind):
        # A driver that has no attitude to give may leave the message as ROS made it.
        unfilled = kind != QUATERNION and w == 1.0 and not any((x, y, z, *variances))
        if not unfilled and not abs(variance := variances[2]) >= _NOT_MEASURED and variance != -1.0:
            yaw = math.degrees(math.atan2(2.0 * (w * z + x * y), w * w + x * x - y * y - z * z))
            is_stated = variance > 0.0 and set(variances) != {_PLACEHOLDER}
            sigma = math.degrees(math.sqrt(variance)) if is_stated else 0.0
            if convention == "ublox_2_3":
                sigma = math.radians(sigma) / _UBLOX_SIGMA
            rows.append((stamp, (zero + sign * yaw) % 360.0, sigma))
    return np.array(rows).reshape(-1, 3)


def heading_rows(table: Array) -> Array:
    """From rows of stamp, heading and its sigma."""
    return np.column_stack([table[:, :2], np.fmax(table[:, 2], 0.0)])


def heading_message(header: bytes, values: list[float], settings: Settings) -> Encoded:
    # A whole turn, as none would look like a message that was not filled in.
    zero, sign = _CONVENTIONS[convention := settings.heading.convention]
    half = math.radians(sign * (values[0] - zero) % 360.0 or 360.0) / 2.0
    sigma = values[1] * _UBLOX_SIGMA if convention == "ublox_2_3" else math.radians(values[1])
    return _pose(header, 0.0, (math.sin(half), math.cos(half)), 5, sigma)


def depth(decoder: Decoder, raw: Raw, kind: str) -> Array:
    rows = [
        (stamp, math.nan, message.fluid_pressure, message.variance)
        if kind == PRESSURE
        else (stamp, -message.pose.pose.position.z, math.nan, message.pose.covariance[14])
        for stamp, message in decoder.each(raw, kind)
    ]
    table = np.array(rows, float).reshape(-1, 4)
    # In pascals, an honest variance is as large as that mark.
    unmeasured = (table[:, 3] >= _NOT_MEASURED) & (kind != PRESSURE)
    table[:, 3] = np.sqrt(np.fmax(table[:, 3], 0.0))
    return table[~unmeasured & np.isfinite(table[:, 1:3]).any(1)]


def depth_rows(table: Array) -> Array:
    """From rows of stamp, depth, pressure and a sigma for each."""
    has_depth = ~np.isnan(table[:, 1])
    pressures = np.where(has_depth, np.nan, table[:, 2])
    sigmas = np.fmax(np.where(has_depth, table[:, 3], table[:, 4]), 0.0)
    return np.column_stack([table[:, :2], pressures, sigmas])


def depth_message(header: bytes, values: list[float], _: Settings) -> Encoded:
    metres, pressure, sigma = values
    if math.isnan(pressure):
        return _pose(header, -metres, (0.0, 1.0), 2, sigma)
    return PRESSURE, cdr.doubles(header, [pressure, sigma * sigma])


def magnetometer(decoder: Decoder, raw: Raw, kind: str) -> Array:
    """It may come as fast as the IMU's samples, so it is decoded in bulk where it can be."""
    if decoder.is_cdr and (found := messages.in_bulk(raw, _field_layout)):
        return np.column_stack([_stamps(found[1], raw), found[0]["field"]])
    fields = ((stamp, message.magnetic_field) for stamp, message in decoder.each(raw, kind))
    return np.array([(stamp, b.x, b.y, b.z) for stamp, b in fields], float).reshape(-1, 4)


@lru_cache(maxsize=8)
def _field_layout(header_end: int) -> Any:
    at = cdr.aligned(header_end, 8)
    return messages.layout_of(at + 8 * 12, field=("3<f8", at))


def magnetometer_message(header: bytes, field: list[float], _: Settings) -> Encoded:
    return MAGNETIC_FIELD, cdr.doubles(header, [*field, *[0.0] * 9])


def local_position(decoder: Decoder, raw: Raw, kind: str) -> Array:
    rows = []
    for stamp, message in decoder.each(raw, kind):
        pose = getattr(message, "pose", message)
        point = message.point if kind == POINT else getattr(pose, "pose", pose).position
        variances = getattr(pose, "covariance", np.zeros(36))[0:15:7]
        rows.append((stamp, point.x, point.y, point.z, math.nan, math.nan, *variances))
    return local_position_rows(np.array(rows, float).reshape(-1, 9))


def local_position_rows(table: Array) -> Array:
    """From rows of stamp, position, the level and the vertical sigma, and three variances, of which
    the sigmas go first."""
    variances = np.fmax(table[:, 6:], 0.0)
    positions = np.where(variances >= _NOT_MEASURED, np.nan, table[:, 1:4])
    by_variances = np.sqrt(np.column_stack([variances[:, :2].max(1, initial=0.0), variances[:, 2]]))
    sigmas = np.where(table[:, 4:6] > 0.0, table[:, 4:6], by_variances)
    return np.column_stack([table[:, 0], positions, sigmas])


def local_position_message(header: bytes, values: list[float], _: Settings) -> Encoded:
    *position, level, up = values
    variances = [level * level, level * level, up * up, *[1e3 * _NOT_MEASURED] * 3]
    return POSE, cdr.doubles(header, [*position, 0.0, 0.0, 0.0, 1.0, *np.diag(variances).ravel()])


def _pose(header: bytes, up: float, zw: tuple[float, float], axis: int, sigma: float) -> Encoded:
    """Of which only this one of the six axes is measured."""
    variances = np.full(6, 1e3 * _NOT_MEASURED)
    variances[axis] = sigma * sigma
    return POSE, cdr.doubles(header, [0.0, 0.0, up, 0.0, 0.0, *zw, *np.diag(variances).ravel()])
