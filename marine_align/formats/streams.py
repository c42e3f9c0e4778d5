"""The topics that go out at the output rate, as CDR, for the fine node and `replay --bag` alike."""

import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from marine_align.aids import Role, has_role
from marine_align.formats import cdr, messages
from marine_align.inertial import Array, earth, frames
from marine_align.intake.epochs import Piece
from marine_align.intake.samples import Block
from marine_align.navigation.motion import Motion
from marine_align.settings import Settings

IMU, ODOMETRY, FIX, HEAVE, TF = (
    "imu/data",
    "alignment/odometry",
    "alignment/fix",
    "alignment/heave",
    "/tf",
)
TYPES = {
    IMU: messages.IMU,
    ODOMETRY: "nav_msgs/msg/Odometry",
    FIX: messages.FIX,
    HEAVE: "geometry_msgs/msg/Vector3Stamped",
    TF: messages.TF,
}
Message = tuple[str, int, bytes]  # its topic, its stamp in nanoseconds, and its CDR
_SERVICE_GPS = 1


def allowed(settings: Settings, aligned: bool, levelled: bool) -> Collection[str]:
    """The topics that may go out."""
    if aligned:
        return [topic for topic in TYPES if topic != TF or settings.output.publish_tf]
    return [HEAVE] if levelled and settings.output.without_heading else []


def feeds_itself(name: str, topic: str) -> str:
    remedy = "output_topic:=imu/aligned" if topic == IMU else f"a remapping of {topic}"
    return (
        f"{name} is both an input and our output {topic}, so the node would feed itself; "
        f"give the output another name, with {remedy}"
    )


class Pace:
    """Picks samples by their stamps, so that playback speed does not matter."""

    def __init__(self, rate: float) -> None:
        self._rate, self._tick = rate, -math.inf

    def due(self, stamps: Array) -> Array:
        if not self._rate or not len(stamps):
            return np.arange(len(stamps))
        rows = []
        for row, stamp in enumerate(stamps.tolist()):
            tick = (stamp * self._rate + 1e-3) // 1.0
            gone_back = row == 0 and tick < self._tick - self._rate - 1.0
            if tick > self._tick or gone_back:
                self._tick = tick
                rows.append(row)
        return np.array(rows, int)


def exact_stamps(block: Block, piece: Piece, rows: Array) -> list[int]:
    """In nanoseconds: the messages' own, where there were any."""
    stamps = piece.stamps[rows]
    if block.nanoseconds is not None and (block.stamps[piece.rows][rows] == stamps).all():
        return list(block.nanoseconds[piece.rows][rows].tolist())
    return [messages.nanoseconds_of(stamp) for stamp in stamps.tolist()]


def encoded(
    topics: Collection[str],
    stamps: Sequence[int],
    motion: Motion,
    settings: Settings,
    imu_frame: str,
    aids: Collection[str] = (),
) -> Iterator[Message]:
    """`aids` are those in use."""
    vessel, world, place = settings.output.frame_id, settings.output.odom_frame_id, motion.place
    turned = any(settings.imu.mount_rpy_deg) or settings.turntable.joints
    doubles = np.zeros(37)
    doubles[4:13] = motion.covariance.ravel()
    doubles[16:25:4], doubles[28:37:4] = motion.noise
    for k, stamp in enumerate(stamps):
        xyzw = frames.to_quaternion(motion.nav_from_vessel[k])
        if IMU in topics:
            doubles[:4], doubles[13:16], doubles[25:28] = xyzw, motion.rates[k], motion.forces[k]
            yield IMU, stamp, messages.encode_imu(stamp, vessel if turned else imu_frame, doubles)
        if place is None:
            continue
        pose = np.concatenate([place.odometry[k], xyzw])
        if ODOMETRY in topics:
            turn, (where, how) = motion.nav_from_vessel[k], np.zeros((2, 6, 6))
            where[:3, :3], where[3:, 3:] = place.odometry_covariance, motion.covariance
            how[:3, :3], how[3:, 3:] = (
                turn.T @ place.velocity_covariance @ turn,
                np.eye(3) * motion.noise[0],
            )
            twist = place.velocities[k] @ turn, motion.rates[k] - earth.rate(motion.latitude) @ turn
            numbers = np.concatenate([pose, where.ravel(), *twist, how.ravel()])
            yield ODOMETRY, stamp, cdr.doubles(cdr.text(cdr.header(stamp, world), vessel), numbers)
        if TF in topics:
            yield _transform(stamp, world, vessel, pose)
        if HEAVE in topics:
            yield HEAVE, stamp, cdr.doubles(cdr.header(stamp, world), [0.0, 0.0, place.heave[k]])
        if FIX in topics and not np.isnan(place.positions[k, 1]):
            latitude, longitude, height = place.positions[k].tolist()
            position = [math.degrees(latitude), math.degrees(longitude), height]
            # Readers drop any status below "fix", so the service tells dead reckoning apart.
            by_satellite = has_role(aids, Role.SATELLITE_FIX)
            head, service = cdr.header(stamp, vessel), _SERVICE_GPS if by_satellite else 0
            known = place.position_covariance, 3
            yield FIX, stamp, messages.encode_fix(head, service, position, *known)


def map_transforms(
    stamps: Sequence[int], rotations: Array, translations: Array, settings: Settings
) -> Iterator[Message]:
    names = settings.output.map_frame_id or "", settings.output.odom_frame_id
    for stamp, rotation, translation in zip(stamps, rotations, translations, strict=True):
        yield _transform(
            stamp, *names, np.concatenate([translation, frames.to_quaternion(rotation)])
        )


def _transform(stamp: int, parent: str, child: str, pose: Array) -> Message:
    head = cdr.header(stamp, parent, cdr.count(cdr.BEGIN, 1))
    return TF, stamp, cdr.doubles(cdr.text(head, child), pose)
