"""A block as the messages that its drivers would have sent, in CDR."""

import math
from collections import defaultdict, deque
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from marine_align.formats import aid_formats, cdr, messages
from marine_align.formats.messages import nanoseconds_of
from marine_align.intake.samples import Block
from marine_align.settings import Settings
from marine_align.settings.from_tf import Transform

IMU, JOINTS = "imu", "joints"


def inputs() -> dict[str, tuple[str, tuple[str, ...]]]:
    """By sensor, the nodes' topic and the types that it may have."""
    return {
        IMU: ("imu/data_raw", (messages.IMU,)),
        **{aid.name: (aid.topic, aid.kinds) for aid in aid_formats.with_topics()},
        JOINTS: ("joint_states", (messages.JOINTS,)),
    }


class AidMessage(NamedTuple):
    stamp: float
    sensor: str
    kind: str
    payload: bytes
    arrival: float | None = None
    has_reading: bool = True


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


def aids_as_heard(block: Block, settings: Settings | None = None) -> Iterator[AidMessage]:
    """Each aid's messages in the block's order, with an empty one wherever it was heard but gave
    no reading, as a receiver does that has no fix."""
    settings = settings or Settings()
    for name, aid in aid_formats.AIDS.items():
        if aid.encode is None or (rows := block.readings.get(name)) is None:
            continue
        heard = block.heard[name].tolist() if name in block.heard else []
        for stamp, arrival, row in _paired(rows.tolist(), heard):
            values = row[1:] if row else [math.nan] * (rows.shape[1] - 1)
            head = cdr.header(nanoseconds_of(stamp), block.frames.get(name, aid.frame))
            yield AidMessage(stamp, name, *aid.encode(head, values, settings), arrival, bool(row))
    for name, rows in block.joints.items():
        for stamp, angle in rows.tolist():
            named = cdr.text(cdr.count(cdr.header(nanoseconds_of(stamp), ""), 1), name)
            payload = cdr.doubles(cdr.count(named, 1), [angle]) + bytes(8)
            yield AidMessage(stamp, JOINTS, messages.JOINTS, payload)


def _paired(
    rows: list[list[float]], heard: list[list[float]]
) -> Iterator[tuple[float, float | None, list[float]]]:
    """Stamp, arrival and reading, matched by the stamp; either of the last two may be missing."""
    places: dict[float, deque[int]] = defaultdict(deque)
    for place, (stamp, _) in enumerate(heard):
        places[stamp].append(place)
    matches = [places[row[0]].popleft() if places.get(row[0]) else None for row in rows]
    unmatched = deque(sorted(place for left in places.values() for place in left))
    for row, match in zip(rows, matches, strict=True):
        while unmatched and match is not None and unmatched[0] < match:
            stamp, arrival = heard[unmatched.popleft()]
            yield stamp, arrival, []
        yield row[0], None if match is None else heard[match][1], row
    for place in unmatched:
        yield heard[place][0], heard[place][1], []


def with_arrival(
    payload: bytes, arrival: float | None, timely: bool = True, has_reading: bool = True
) -> bytes:
    """As our player sends it, for `messages.Decoder` to read."""
    flags, nanoseconds = messages.TIMELY if timely else 0, 0
    if not has_reading:
        flags |= messages.NO_READING
    if arrival is not None:
        flags += messages.ARRIVED
        if abs(arrival) < 2.0**33:
            whole, part = divmod(arrival, 1.0)
            nanoseconds = int(whole) * 10**9 + round(part * 1e9)
    return cdr.with_trailer(payload, nanoseconds, flags)


def transforms_message(transforms: Sequence[Transform]) -> bytes:
    data = cdr.count(cdr.BEGIN, len(transforms))
    for parent, child, translation, rotation in transforms:
        data = cdr.doubles(cdr.text(cdr.header(0, parent, data), child), [*translation, *rotation])
    return data
