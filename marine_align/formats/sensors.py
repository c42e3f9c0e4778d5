"""A block as the messages that its drivers would have sent, in CDR."""

from collections.abc import Iterator, Sequence

import numpy as np

from marine_align.formats import cdr, messages
from marine_align.formats.messages import nanoseconds_of
from marine_align.intake.samples import Block
from marine_align.settings.from_tf import Transform


def imu_messages(block: Block) -> list[tuple[int, bytes]]:
    """Each with its stamp."""
    doubles = np.zeros((len(block.stamps), messages.IMU_DOUBLES))
    doubles[:, 3:5] = 1.0, -1.0  # REP 145: no orientation
    doubles[:, 13:16], doubles[:, 25:28] = block.gyro, block.accel
    stamps = (
        block.nanoseconds.tolist()
        if block.nanoseconds is not None
        else map(nanoseconds_of, block.stamps.tolist())
    )
    return [
        (stamp, messages.encode_imu(stamp, block.frame_id, row))
        for stamp, row in zip(stamps, doubles, strict=True)
    ]


def aid_messages(block: Block) -> Iterator[tuple[float, str, bytes]]:
    """Each with its stamp and its type."""
    for stamp, *position, level, up in block.fixes.tolist():
        head = cdr.header(nanoseconds_of(stamp), block.frames.get("fixes", "antenna"))
        covariance = np.diag([level, level, up]).ravel() ** 2
        yield (
            stamp,
            messages.FIX,
            messages.encode_fix(head, 1, position, covariance, 2 if level else 0),
        )
    for stamp, *linear in block.velocity.tolist():
        head = cdr.header(nanoseconds_of(stamp), block.frames.get("velocity", "log"))
        yield stamp, messages.TWIST, cdr.doubles(head, [*linear, *[0.0] * 39])
    for name, rows in block.joints.items():
        for stamp, angle in rows.tolist():
            named = cdr.text(cdr.count(cdr.header(nanoseconds_of(stamp), ""), 1), name)
            yield stamp, messages.JOINTS, cdr.doubles(cdr.count(named, 1), [angle]) + bytes(8)


def transforms_message(transforms: Sequence[Transform]) -> bytes:
    data = cdr.count(cdr.BEGIN, len(transforms))
    for parent, child, translation, rotation in transforms:
        data = cdr.doubles(cdr.text(cdr.header(0, parent, data), child), [*translation, *rotation])
    return data
