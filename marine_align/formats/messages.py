"""ROS messages to blocks, for the nodes and the bag readers alike. It imports no ROS itself."""

import math
import struct
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from marine_align.formats import cdr
from marine_align.inertial import Array
from marine_align.intake.samples import Block
from marine_align.settings import Settings
from marine_align.settings.from_tf import Transform

IMU, FIX, JOINTS = (f"sensor_msgs/msg/{name}" for name in ("Imu", "NavSatFix", "JointState"))
QUATERNION, POSE = (f"geometry_msgs/msg/{n}Stamped" for n in ("Quaternion", "PoseWithCovariance"))
ODOMETRY, TF = "nav_msgs/msg/Odometry", "tf2_msgs/msg/TFMessage"
# Where each type that holds an attitude keeps it.
REFERENCES = {
    QUATERNION: "quaternion",
    "geometry_msgs/msg/PoseStamped": "pose.orientation",
    POSE: "pose.pose.orientation",
    ODOMETRY: "pose.pose.orientation",
    IMU: "orientation",
}
# The header of these names the world's frame, and not the sensor's.
_IN_THE_WORLD = (POSE, "geometry_msgs/msg/PoseStamped", "geometry_msgs/msg/PointStamped")
IMU_DOUBLES = 37
# The flags in the trailer of a message from our player: the recording has its arrival time; that
# is as in `Block.timely`; the message was heard, but held no reading.
ARRIVED, TIMELY, NO_READING = 1, 2, 4

# Turns the bytes of a named type into a message, or raises.
Deserialize = Callable[[bytes, str], Any]


class Raw(NamedTuple):
    """Serialised messages of one topic, and when each arrived, in nanoseconds."""

    arrivals: list[int]
    payloads: list[bytes]

    @property
    def is_played(self) -> bool:
        """Whether they come from our player, which says when they arrived in the recording."""
        return any(map(cdr.has_trailer, self.payloads[:1] + self.payloads[-1:]))


class ImuSamples(NamedTuple):
    nanoseconds: Array
    values: Array  # rates, then accelerations
    frame_id: str
    arrivals: Array


class Decoder:
    def __init__(
        self, deserialize: Deserialize, is_cdr: bool = True, settings: Settings | None = None
    ) -> None:
        self._deserialize, self.is_cdr, self.settings = deserialize, is_cdr, settings or Settings()
        self.undecodable = 0
        # What a DVL has sent so far: readings of the kind wanted and of the other, and its flag.
        self.velocities, self.other_track, self.marks_lock = 0, 0, False

    def block(self, imu: Raw, joints: Raw | None = None) -> Block:
        imu, flags = _as_recorded(imu)
        table = (imu_in_bulk(imu) if self.is_cdr else None) or self.imu_one_by_one(imu)
        gyro, accel = table.values[:, :3], table.values[:, 3:]
        block = Block(seconds(table.nanoseconds), gyro, accel, seconds(table.arrivals))
        block.nanoseconds, block.frame_id = table.nanoseconds, table.frame_id
        block.timely = all(flag & TIMELY for flag in flags)
        if not all(flag & ARRIVED for flag in flags):
            block.arrivals = None
        if joints and joints.payloads:
            angles: dict[str, list[tuple[float, float]]] = {}
            for stamp, state in self.each(joints, JOINTS):
                for name, angle in zip(state.name, state.position, strict=False):
                    angles.setdefault(name, []).append((stamp, angle))
            block.joints = {name: np.array(rows) for name, rows in angles.items()}
        return block

    def add(self, block: Block, aid: Any, raw: Raw, kind: str) -> None:
        """The messages of an aid, which is a row of `aid_formats.AIDS`."""
        if raw.payloads:
            block.readings[aid.name] = aid.decode(self, self._note(block, aid.name, raw), kind)
        if not aid.frame or (kind in _IN_THE_WORLD and not raw.is_played):
            block.frames.pop(aid.name, None)
        elif kind == ODOMETRY:  # the sensor is its child frame
            for _, message in self._decoded(Raw(raw.arrivals[:1], raw.payloads[:1]), kind):
                block.frames[aid.name] = message.child_frame_id

    def transforms(self, raw: Raw) -> list[Transform]:
        found = []
        for _, message in self._decoded(raw, TF):
            for one in message.transforms:
                p, q = one.transform.translation, one.transform.rotation
                xyz, xyzw = (p.x, p.y, p.z), (q.x, q.y, q.z, q.w)
                found.append(Transform(one.header.frame_id, one.child_frame_id, xyz, xyzw))
        return found

    def _note(self, block: Block, name: str, raw: Raw) -> Raw:
        """An aid's stamps, arrival times and frame, from the header with which each message begins.
        Returns the messages that are to be decoded."""
        rows, (raw, flags), readings = [], _as_recorded(raw), Raw([], [])
        for arrival, payload, flag in zip(*raw, flags or repeat(ARRIVED), strict=False):
            if not flag & NO_READING:
                readings.arrivals.append(arrival)
                readings.payloads.append(payload)
            if len(payload) >= 16:
                order = ">" if self.is_cdr and payload[:2] == b"\0\0" else "<"
                sec, nanosec, length = struct.unpack_from(f"{order}4xiII", payload)
                if flag & ARRIVED:
                    rows.append(((sec * 10**9 + nanosec or arrival) / 10**9, arrival / 10**9))
                block.frames[name] = (
                    payload[16 : 16 + min(length, 255)].rstrip(b"\0").decode(errors="replace")
                )
        if rows:
            block.heard[name] = np.array(rows)
        return readings

    def reference(self, raw: Raw, kind: str) -> Array:
        rows = [(stamp, *xyzw) for stamp, xyzw, _ in self.attitudes(raw, kind)]
        return np.array(rows).reshape(-1, 5)

    def attitudes(self, raw: Raw, kind: str) -> Iterator[tuple[float, list[float], list[float]]]:
        """Of each message that holds one: its stamp, quaternion, and variances about x, y and z."""
        for stamp, q in self.each(raw, kind):
            stated = getattr(getattr(q, "pose", q), "covariance", [0.0] * 9)
            stated = getattr(q, "orientation_covariance", stated)
            variances = stated[21::7] if len(stated) > 9 else stated[::4]
            for name in REFERENCES[kind].split("."):
                q = getattr(q, name)
            # -1 is REP 145's mark for no attitude.
            if stated[0] != -1.0 and 0.9 < math.hypot(q.x, q.y, q.z, q.w) < 1.1:
                yield stamp, [q.x, q.y, q.z, q.w], list(variances)

    def imu_one_by_one(self, raw: Raw) -> ImuSamples:
        pairs = self._decoded(raw, IMU)
        vectors = [
            (v.x, v.y, v.z) for _, m in pairs for v in (m.angular_velocity, m.linear_acceleration)
        ]
        return ImuSamples(
            np.array([_nanoseconds(message) for _, message in pairs], np.int64),
            np.array(vectors, float).reshape(-1, 6),
            pairs[-1][1].header.frame_id if pairs else "",
            np.array([arrival for arrival, _ in pairs], np.int64),
        )

    def each(self, raw: Raw, kind: str) -> list[tuple[float, Any]]:
        """Messages with their stamps; one that has none takes its arrival."""
        return [
            ((_nanoseconds(m) or arrival) / 10**9, m) for arrival, m in self._decoded(raw, kind)
        ]

    def _decoded(self, raw: Raw, kind: str) -> list[tuple[int, Any]]:
        pairs = []
        for arrival, payload in zip(*raw, strict=True):
            try:
                pairs.append((arrival, self._deserialize(payload, kind)))
            except Exception:  # each deserialiser has its own ways of failing on damaged bytes
                self.undecodable += 1
        return pairs


def _as_recorded(raw: Raw) -> tuple[Raw, Sequence[int]]:
    """Our player's messages with their trailers' times, and their flags; others as they are."""
    if not raw.is_played:
        return raw, ()
    payloads, times, flags = zip(*map(cdr.split_trailer, raw.payloads), strict=True)
    arrivals = [
        time if flag & ARRIVED else own
        for time, flag, own in zip(times, flags, raw.arrivals, strict=True)
    ]
    return Raw(arrivals, list(payloads)), flags


def imu_in_bulk(raw: Raw) -> ImuSamples | None:
    """None unless the messages share one little-endian CDR layout."""
    if (found := in_bulk(raw, _imu_layout)) is None:
        return None
    fields, nanoseconds, frame_id = found
    values = np.concatenate([fields["rate"], fields["force"]], 1)
    return ImuSamples(nanoseconds, values, frame_id, np.array(raw.arrivals, np.int64))


def in_bulk(raw: Raw, layout_after: Callable[[int], Any]) -> tuple[Array, Array, str] | None:
    """The messages' fields, their stamps in nanoseconds, and their frame."""
    payloads = raw.payloads
    if not payloads or len(first := payloads[0]) < 17 or first[:4] != cdr.BEGIN:
        return None
    name_end = 16 + int.from_bytes(first[12:16], "little")
    if not 16 < name_end < len(first) or first[name_end - 1] or not first[16:name_end].isascii():
        return None
    layout, size = layout_after(name_end), len(first)
    # A middleware pads a message to a multiple of four bytes.
    if set(map(len, payloads)) != {size} or size not in (
        layout.itemsize,
        layout.itemsize + -layout.itemsize % 4,
    ):
        return None
    data = b"".join(payloads)
    # By bytes, a column at a time: as quick as numpy for thousands, and far quicker for a few.
    if any(data[at::size].strip(first[at : at + 1]) for at in (*range(4), *range(12, name_end))):
        return None
    fields: Array = np.ndarray(len(payloads), layout, data, strides=(size,))
    nanoseconds = fields["sec"].astype(np.int64) * 10**9 + fields["nanosec"]
    return fields, nanoseconds, first[16 : name_end - 1].decode()


@lru_cache(maxsize=8)
def _imu_layout(header_end: int) -> Any:
    at = cdr.aligned(header_end, 8)
    return layout_of(at + 8 * IMU_DOUBLES, rate=("3<f8", at + 8 * 13), force=("3<f8", at + 8 * 25))


def layout_of(size: int, **fields: tuple[str, int]) -> Any:
    """`fields` are the formats and offsets of those after the header."""
    fields |= {"sec": ("<i4", 4), "nanosec": ("<u4", 8)}
    formats, offsets = map(list, zip(*fields.values(), strict=True))
    return np.dtype(
        {"names": list(fields), "formats": formats, "offsets": offsets, "itemsize": size}
    )


def encode_imu(nanoseconds: int, frame_id: str, doubles: Sequence[float] | Array) -> bytes:
    """An Imu message as CDR, from its 37 numbers in field order."""
    return cdr.doubles(cdr.header(nanoseconds, frame_id), doubles)


def encode_fix(
    header: bytes, service: int, position: Sequence[float], covariance: Array, kind: int
) -> bytes:
    """A NavSatFix with the status "fix", or with "no fix" if it has no latitude."""
    status = b"\xff" if math.isnan(position[0]) else b"\0"
    head = cdr.padded(header + status, 2) + service.to_bytes(2, "little")
    return cdr.doubles(head, np.append(position, covariance)) + bytes([kind])


def nanoseconds_of(stamp: float) -> int:
    """To the microsecond: a float of seconds since 1970 holds no more."""
    return round(stamp * 1e6) * 1000 if abs(stamp) < 2.0**31 else 0


def seconds(nanoseconds: Array) -> Array:
    whole, part = np.divmod(nanoseconds, 10**9)
    return whole + part * 1e-9


def _nanoseconds(message: Any) -> int:
    return int(message.header.stamp.sec) * 10**9 + int(message.header.stamp.nanosec)
