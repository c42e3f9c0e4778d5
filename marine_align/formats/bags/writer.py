"""Writes rosbag2 folders: a simulated trial's sensors, or our own topics."""

import sqlite3
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import Any

from marine_align.aids import INSTRUMENTS
from marine_align.errors import MarineAlignError
from marine_align.fine.self_tuning.gate import AidStatus
from marine_align.formats import aid_formats, messages, outputs, sensors, streams
from marine_align.formats.bags.types import typestore
from marine_align.formats.libraries import library
from marine_align.formats.messages import nanoseconds_of
from marine_align.intake.samples import Block
from marine_align.result import Result
from marine_align.settings.from_tf import Transform
from marine_align.settings.schema import Settings, value_of

STATUS = "marine_align/msg/AlignmentStatus"
_LATCHED = ("/alignment/aligned", "/alignment/status", "/tf_static")


@cache
def types() -> Any:
    """The standard messages and ours."""
    package = Path(__file__).resolve().parents[2]
    folder = (
        package / "definitions" if (package / "definitions").is_dir() else package.parent / "msg"
    )
    for file in folder.glob("*.msg"):
        typestore().register(
            library("rosbags.typesys").get_types_from_msg(
                file.read_text(), f"marine_align/msg/{file.stem}"
            )
        )
    return typestore()


def make(kind: str, *values: Any, **fields: Any) -> Any:
    return types().types[kind](*values, **fields)


def header(nanoseconds: int, frame_id: str) -> Any:
    return make(
        "std_msgs/msg/Header",
        make("builtin_interfaces/msg/Time", *divmod(nanoseconds, 10**9)),
        frame_id,
    )


class BagWriter:
    def __init__(self, writer: Any) -> None:
        self._writer = writer
        self._connections: dict[str, Any] = {}
        self._was_aligned: bool | None = None

    def write(self, topic: str, kind: str, nanoseconds: int, message: Any) -> None:
        """A message, or its CDR bytes."""
        if topic not in self._connections:
            qos = [_latched()] if topic in _LATCHED else []
            self._connections[topic] = self._writer.add_connection(
                topic, kind, typestore=types(), offered_qos_profiles=qos
            )
        data = message if isinstance(message, bytes) else types().serialize_cdr(message, kind)
        self._writer.write(self._connections[topic], max(nanoseconds, 0), data)

    def write_sensors(self, block: Block) -> None:
        for nanoseconds, topic, kind, message in sorted(
            sensor_messages(block), key=lambda item: item[0]
        ):
            self.write(topic, kind, nanoseconds, message)

    def write_installation(self, stamp: float, settings: Settings, aids: Collection[str]) -> None:
        """The static transforms to the IMU and to these aids, by the arms in the settings."""
        arms = {Block().frame_id: (0.0, 0.0, 0.0)}
        for aid in (aid for aid in aid_formats.with_topics() if aid.name in aids and aid.frame):
            if setting := INSTRUMENTS[aid.name].arm_setting:
                arms[aid.frame] = value_of(settings, setting)
        base, level = settings.output.frame_id, (0.0, 0.0, 0.0, 1.0)
        tree = [Transform(base, frame, arm, level) for frame, arm in arms.items()]
        self.write(
            "/tf_static", messages.TF, nanoseconds_of(stamp), sensors.transforms_message(tree)
        )

    def write_motion(self, encoded: Iterable[tuple[str, int, bytes]]) -> None:
        """What `streams.encoded` gives."""
        for topic, stamp, payload in encoded:
            self.write(f"/{topic.lstrip('/')}", streams.TYPES[topic], stamp, payload)

    def write_result(self, result: Result, attempt: int, aids: Mapping[str, AidStatus]) -> None:
        now = nanoseconds_of(result.stamp or 0.0)
        if result.aligned != self._was_aligned:
            self._was_aligned = result.aligned
            self.write(
                "/alignment/aligned",
                "std_msgs/msg/Bool",
                now,
                make("std_msgs/msg/Bool", result.aligned),
            )
        status = make(
            STATUS,
            header=header(now, ""),
            attempt=attempt,
            orientation=make(
                "geometry_msgs/msg/Quaternion", *(result.orientation_xyzw or (0.0, 0.0, 0.0, 1.0))
            ),
            findings=[
                make("marine_align/msg/Finding", finding.code, finding.message)
                for finding in result.findings
            ],
            **outputs.status_fields(result),
        )
        self.write("/alignment/status", STATUS, now, status)
        level, text, values = outputs.diagnosis(result, aids)
        pairs = [make("diagnostic_msgs/msg/KeyValue", *pair) for pair in values.items()]
        diagnosis = make(
            "diagnostic_msgs/msg/DiagnosticStatus", level, "/fine_alignment", text, "imu", pairs
        )
        kind = "diagnostic_msgs/msg/DiagnosticArray"
        self.write("/diagnostics", kind, now, make(kind, header(now, ""), [diagnosis]))


@contextmanager
def bag_at(path: Path, storage: str = "mcap") -> Iterator[BagWriter]:
    rosbag2 = library("rosbags.rosbag2")
    try:
        with rosbag2.Writer(
            path, version=8, storage_plugin=rosbag2.StoragePlugin[storage.upper()]
        ) as writer:
            yield BagWriter(writer)
    except sqlite3.Error as error:
        raise MarineAlignError(
            f"cannot write the bag {path.name}: {error}; free some space, or write somewhere else"
        ) from None


def sensor_messages(block: Block) -> Iterable[tuple[int, str, str, Any]]:
    """Each as its time in the bag, topic, type and message. That time is an aid's arrival where
    the block has one, and else the stamp."""
    inputs = sensors.inputs()
    for stamp, sensor, kind, payload, arrival, has_reading in sensors.aids_as_heard(block):
        if has_reading:
            now = nanoseconds_of(stamp if arrival is None else arrival)
            yield now, f"/{inputs[sensor][0]}", kind, payload
    for stamp, *xyzw in block.reference.tolist():
        now, kind = nanoseconds_of(stamp), "geometry_msgs/msg/QuaternionStamped"
        yield (
            now,
            "/truth",
            kind,
            make(kind, header(now, "map"), make("geometry_msgs/msg/Quaternion", *xyzw)),
        )
    for now, payload in sensors.imu_messages(block):
        yield now, "/imu/data_raw", messages.IMU, payload


def _latched() -> Any:
    names = library("rosbags.interfaces")
    never = names.QosTime(0, 0)
    return names.Qos(
        names.QosHistory.KEEP_LAST,
        1,
        names.QosReliability.RELIABLE,
        names.QosDurability.TRANSIENT_LOCAL,
        never,
        never,
        names.QosLiveliness.AUTOMATIC,
        never,
        False,
    )
