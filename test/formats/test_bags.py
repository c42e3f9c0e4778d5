import hashlib
import json
import shutil
import sqlite3
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from rosbags import rosbag1, rosbag2
from rosbags.highlevel import AnyReader
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from marine_align import MarineAlignError, Settings
from marine_align.formats import aid_messages, cdr, messages, sensors
from marine_align.formats.bags import writer
from marine_align.formats.bags.types import typestore
from marine_align.formats.messages import IMU, Decoder, Raw
from marine_align.formats.recording import Recording, Selection
from marine_align.replay.playback import replay
from marine_align.simulation.equipment import Imu
from test.support import scenario, simulated

pytest.importorskip("mcap", reason="these compare with the package mcap, which has no rosdep key")

from mcap.exceptions import EndOfFile
from mcap.reader import NonSeekingReader
from mcap.writer import CompressionType
from mcap.writer import Writer as McapWriter

DATA = simulated(scenario("harbour_rtk", 80, imu=Imu(rate_hz=50.0)))


@cache
def records():
    """Stamp, topic, type and bytes, with a camera of a type that nobody knows."""
    items = [
        (t, topic, kind, m if isinstance(m, bytes) else bytes(typestore().serialize_cdr(m, kind)))
        for t, topic, kind, m in writer.sensor_messages(DATA)
    ]
    items += [
        (t, "/camera", "acme/msg/Picture", np.random.default_rng(t).bytes(5000))
        for t, *_ in items[:80]
    ]
    return sorted(items, key=lambda item: item[0])


def write_rosbag2(path, storage="MCAP", compression=None, items=None):
    bag = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        bag.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
    with bag:
        connections = {}
        for stamp, topic, kind, data in items or records():
            if topic not in connections:
                connections[topic] = bag.add_connection(
                    topic, kind, msgdef="", rihs01="RIHS01_" + "0" * 64
                )
            bag.write(connections[topic], stamp, data)
    return path


def write_mcap(path, items=None, encoding="cdr", **options):
    with path.open("wb") as file:
        bag, channels = McapWriter(file, chunk_size=60_000, **options), {}
        bag.start("ros2")
        for stamp, topic, kind, data in items or records():
            if topic not in channels:
                channels[topic] = bag.register_channel(
                    topic, encoding, bag.register_schema(kind, "ros2msg", b"")
                )
            bag.add_message(channels[topic], stamp, data, stamp)
        bag.finish()
    return path


def write_ros1(path, compression=None, items=None):
    bag, old = rosbag1.Writer(path), typestore("ROS1_NOETIC")
    bag.chunk_threshold = 60_000
    if compression:
        bag.set_compression(rosbag1.Writer.CompressionFormat[compression])
    with bag:
        connections = {}
        for stamp, topic, kind, data in items or records():
            if topic != "/camera":
                connections[topic] = connections.get(topic) or bag.add_connection(
                    topic, kind, typestore=old
                )
                bag.write(connections[topic], stamp, typestore().cdr_to_ros1(data, kind))
    return path


def write_split(path):
    path.mkdir()
    for k in range(12):
        size = len(records()) // 12 + 1
        write_mcap(path / f"trial_{k}.mcap", records()[k * size : (k + 1) * size])
    (path / "metadata.yaml").write_text(
        "rosbag2_bagfile_information:\n  storage_identifier: mcap\n"
    )
    return path


def write_split_ros1(path):
    path.mkdir()
    for k in range(12):
        size = len(records()) // 12 + 1
        write_ros1(path / f"trial_{k}.bag", items=records()[k * size : (k + 1) * size])
    return path


def in_ros1():
    return [
        (t, topic, kind.replace("/msg/", "/"), bytes(typestore().cdr_to_ros1(data, kind)))
        for t, topic, kind, data in records()
        if topic != "/camera"
    ]


def by_topic():
    return sorted(records(), key=lambda item: item[1], reverse=True)


WRITERS = {
    "mcap": write_rosbag2,
    "sqlite": lambda p: write_rosbag2(p, "SQLITE3"),
    "zstd files": lambda p: write_rosbag2(p, "SQLITE3", "FILE"),
    "zstd messages": lambda p: write_rosbag2(p, "MCAP", "MESSAGE"),
    "bare db3": lambda p: next(write_rosbag2(p, "SQLITE3").glob("*.db3")),
    "zstd chunks": lambda p: write_mcap(p.with_suffix(".mcap")),
    "lz4 chunks": lambda p: write_mcap(p.with_suffix(".mcap"), compression=CompressionType.LZ4),
    "no chunks": lambda p: write_mcap(p.with_suffix(".mcap"), use_chunking=False),
    "mcap, topic by topic": lambda p: write_mcap(p.with_suffix(".mcap"), by_topic()),
    "sqlite, topic by topic": lambda p: write_rosbag2(p, "SQLITE3", items=by_topic()),
    "split": write_split,
    "split ros1": write_split_ros1,
    "ros1 in mcap": lambda p: write_mcap(p.with_suffix(".mcap"), in_ros1(), "ros1"),
    "no schemas in the summary": lambda p: write_mcap(p.with_suffix(".mcap"), repeat_schemas=False),
    "no channels in the summary": lambda p: write_mcap(
        p.with_suffix(".mcap"), repeat_channels=False
    ),
    "ros1": lambda p: write_ros1(p.with_suffix(".bag")),
    "ros1 bz2": lambda p: write_ros1(p.with_suffix(".bag"), "BZ2"),
    "ros1 lz4": lambda p: write_ros1(p.with_suffix(".bag"), "LZ4"),
}


def digest(folder):
    return {
        path: hashlib.md5(path.read_bytes()).digest()
        for path in folder.rglob("*")
        if path.is_file()
    }


def read(path):
    recording = Recording(path, Selection())
    blocks = list(recording.blocks())
    return (
        np.concatenate([np.column_stack([b.stamps, b.gyro, b.accel]) for b in blocks]),
        blocks,
        recording.damage,
    )


CLEAN = np.column_stack([DATA.stamps, DATA.gyro, DATA.accel])


@pytest.mark.parametrize("kind", WRITERS)
def test_every_kind_of_bag_reads_whole_and_untouched(tmp_path, kind):
    path = WRITERS[kind](tmp_path / "a bag")
    before = digest(tmp_path)
    samples, blocks, damage = read(path)
    assert not damage
    assert np.array_equal(samples[:, 1:], CLEAN[:, 1:])
    assert abs(samples[:, 0] - CLEAN[:, 0]).max() < 1e-6
    assert np.allclose(
        np.concatenate([block.readings.get("fixes", np.empty((0, 6))) for block in blocks]),
        DATA.readings["fixes"],
        rtol=0,
        atol=1e-6,
    )
    # No fix may come later than its samples allow.
    fixes = np.cumsum([len(block.readings.get("fixes", np.empty((0, 6)))) for block in blocks])
    assert all(
        count >= b.stamps[-1] - CLEAN[0, 0] - 1.5
        for count, b in zip(fixes, blocks, strict=True)
        if len(b.stamps)
    )
    assert digest(tmp_path) == before


def data_file(path):
    return max(path.iterdir(), key=lambda file: file.stat().st_size) if path.is_dir() else path


@pytest.mark.parametrize(
    "kind", ["mcap", "sqlite", "zstd files", "zstd chunks", "no chunks", "ros1", "ros1 lz4"]
)
def test_a_bag_cut_short_reads_as_far_as_it_goes(tmp_path, kind):
    path = WRITERS[kind](tmp_path / "bag")
    file = data_file(path)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 8 // 10])
    if path.is_dir():
        (path / "metadata.yaml").unlink()
    before = digest(tmp_path)
    samples, _, damage = read(path)
    assert damage
    assert 0.65 * len(CLEAN) < len(samples) < len(CLEAN)
    assert np.array_equal(samples[:, 1:], CLEAN[: len(samples), 1:])
    assert digest(tmp_path) == before


@pytest.mark.parametrize("kind", ["mcap", "sqlite", "ros1"])
def test_the_libraries_cannot_read_what_our_readers_are_kept_for(tmp_path, kind):
    file = data_file(WRITERS[kind](tmp_path / "bag"))

    def by_rosbags():
        with (rosbag1 if kind == "ros1" else rosbag2).Reader(file) as reader:
            return sum(1 for _ in reader.messages())

    assert by_rosbags() > len(CLEAN)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 8 // 10])
    with pytest.raises(Exception, match=r"(?i)magic|malformed|index|corrupt|cannot open"):
        by_rosbags()
    if kind == "mcap":
        found = []
        with file.open("rb") as stream, pytest.raises(EndOfFile):
            found.extend(
                NonSeekingReader(stream).iter_messages(["/imu/data_raw"], log_time_order=False)
            )
        assert len(found) < len(read(file)[0])


@pytest.mark.parametrize(
    "metadata", [None, "", "rosbag2_bagfile_information:\n  storage_identifier: ''\n", "\0\0{["]
)
def test_bad_metadata_gives_the_clean_answer_with_a_finding(tmp_path, rtk_bag, cli, metadata):
    copy = shutil.copytree(rtk_bag, tmp_path / "bag")
    (copy / "metadata.yaml").unlink()
    if metadata is not None:
        (copy / "metadata.yaml").write_text(metadata)
    status, out, _ = cli("replay", rtk_bag, copy, "--json")
    clean, damaged = map(json.loads, out.splitlines()[-2:])
    assert status == 0
    assert damaged["heading_deg"] == clean["heading_deg"]
    assert [finding["code"] for finding in damaged["findings"]] == ["recording_damaged"]


def test_messages_still_in_the_write_ahead_log(tmp_path):
    file = data_file(write_rosbag2(tmp_path / "open", "SQLITE3", items=records()[:2000]))
    database = sqlite3.connect(file)
    database.execute("PRAGMA journal_mode = WAL")
    topics = dict(database.execute("SELECT name, id FROM topics"))
    database.executemany(
        "INSERT INTO messages (topic_id, timestamp, data) VALUES (?, ?, ?)",
        [(topics[topic], t, data) for t, topic, _, data in records()[2000:]],
    )
    database.commit()
    crashed = shutil.copytree(tmp_path / "open", tmp_path / "crashed")
    database.close()
    before = digest(crashed)
    assert len(read(crashed)[0]) == len(CLEAN)
    assert digest(crashed) == before


def test_two_imu_topics_or_none(tmp_path, cli):
    twice = records() + [(t, "/other", kind, data) for t, _, kind, data in records() if kind == IMU]
    path = write_mcap(tmp_path / "two.mcap", twice)
    status, _, error = cli("replay", path)
    assert (status, error.count("\n")) == (1, 1)
    assert "/imu/data_raw, /other; choose one with --imu-topic" in error
    assert cli("replay", path, "--imu-topic", "other", "--duration", 5)[0] == 3
    status, _, error = cli(
        "replay", write_mcap(tmp_path / "none.mcap", [r for r in records() if r[2] != IMU])
    )
    assert status == 1
    assert "/camera (acme/msg/Picture), /fix" in error


@pytest.mark.parametrize(("encoding", "named"), [("json", "json"), ("cdr", "XCDR2")])
def test_a_foreign_encoding_is_refused_by_name(tmp_path, encoding, named):
    items = [(t, topic, kind, b"\0\7" + data[2:]) for t, topic, kind, data in records()]
    with pytest.raises(MarineAlignError, match=f"is encoded as {named}"):
        read(write_mcap(tmp_path / "bag.mcap", items, encoding))
    with pytest.raises(MarineAlignError, match=r"/imu \(Reading, as protobuf\)"):
        read(write_mcap(tmp_path / "bag.mcap", [(0, "/imu", "Reading", b"")], "protobuf"))


@pytest.mark.parametrize("padding", [0, 4, 7, 16])
def test_padding_after_a_message(tmp_path, padding):
    state = writer.make(
        messages.JOINTS,
        writer.header(10**9, ""),
        ["outer"],
        np.array([0.5]),
        np.empty(0),
        np.empty(0),
    )
    data = bytes(typestore().serialize_cdr(state, messages.JOINTS)) + bytes(padding)
    path = write_mcap(
        tmp_path / "bag.mcap", [(0, "/joint_states", messages.JOINTS, data), *records()[:50]]
    )
    (block,) = Recording(path, Selection(joints=True)).blocks()
    assert block.joints["outer"].tolist() == [[1.0, 0.5]]


def imu_records(topic, change):
    doubles = [np.frombuffer(data[-296:]).copy() for _, _, kind, data in records() if kind == IMU]
    stamps = [t for t, _, kind, _ in records() if kind == IMU]
    for row in doubles:
        change(row)
    return [
        (t, topic, IMU, messages.encode_imu(t, "imu", row))
        for t, row in zip(stamps, doubles, strict=True)
    ]


def test_what_is_no_reference(tmp_path):
    def references(items, **chosen):
        recording = Recording(
            write_mcap(tmp_path / "bag.mcap", items), Selection(reference=True, **chosen)
        )
        return sum(
            len(block.reference) for block in recording.blocks()
        ), recording.source.reference_topic

    valid, marked = (
        imu_records("/gyrocompass/imu", lambda row, v=v: row.put(4, v)) for v in (0.1, -1)
    )
    assert references(records() + valid) == (len(valid), "/gyrocompass/imu")
    assert references(records() + marked) == (0, None)
    assert references(valid) == (0, None)
    with pytest.raises(MarineAlignError, match="its own reference"):
        references(valid, reference_topic="/gyrocompass/imu")
    with pytest.raises(MarineAlignError, match="holds no attitude"):
        references(records() + marked, reference_topic="/gyrocompass/imu")


@pytest.mark.parametrize("chosen", [[], ["--imu-topic", "/gyro"], ["--imu-topic", "/accel"]])
def test_rates_and_accelerations_on_two_topics(tmp_path, cli, chosen):
    halves = imu_records("/gyro", lambda row: row[25:28].fill(0))
    halves += imu_records("/accel", lambda row: row[13:16].fill(0))
    status, _, error = cli("replay", write_mcap(tmp_path / "bag.mcap", sorted(halves)), *chosen)
    assert status == 1
    assert "the rates on /gyro and the accelerations on /accel" in error


def test_fixes_of_gps_umd(tmp_path):
    """Written with every field of the real definitions, and through another typestore."""
    store, errors = (
        get_typestore(Stores.ROS2_HUMBLE),
        "horz vert track speed climb time pitch roll dip",
    )
    lists = [f"int32[] satellite_visible_{name}" for name in ("prn", "z", "azimuth", "snr")]
    status = ["uint16 used", "int32[] prn", "uint16 visible", *lists, "int16 status"]
    status += [f"uint16 {name}_source" for name in ("motion", "orientation", "position")]
    names = "latitude longitude altitude track speed climb pitch roll dip time gdop pdop hdop vdop tdop err"
    doubles = [*names.split(), *(f"err_{name}" for name in errors.split())]
    fix = [
        "GPSStatus status",
        *(f"float64 {name}" for name in doubles),
        "float64[9] covariance",
        "uint8 kind",
    ]
    for name, fields in (("GPSStatus", status), ("GPSFix", fix)):
        store.register(
            get_types_from_msg(
                "\n".join(["std_msgs/Header header", *fields]), f"gps_msgs/msg/{name}"
            )
        )
    kind, items = "gps_msgs/msg/GPSFix", []
    for k, (stamp, *position, level, up) in enumerate(DATA.readings["fixes"].tolist()):
        head, seen = (
            writer.header(messages.nanoseconds_of(stamp), "gps"),
            np.arange(k % 4, dtype=np.int32),
        )
        state = store.types["gps_msgs/msg/GPSStatus"](
            head, 4, seen, 4, *[seen] * 4, 18 if k else -1, 1, 1, 1
        )
        numbers = *position, *[7.0] * (len(doubles) - 3), np.diag([level, level, up]).ravel() ** 2
        data = store.serialize_cdr(store.types[kind](head, state, *numbers, 2), kind)
        items.append((messages.nanoseconds_of(stamp), "/extended_fix", kind, bytes(data)))
    for others, first in (([r for r in records() if r[2] == IMU], 1), (records(), 0)):
        _, blocks, damage = read(write_mcap(tmp_path / "bag.mcap", sorted(others + items)))
        assert not damage
        assert np.allclose(
            np.concatenate([b.readings.get("fixes", np.empty((0, 6))) for b in blocks]),
            DATA.readings["fixes"][first:],
            rtol=0,
            atol=1e-6,
        )


@pytest.mark.parametrize(
    ("status", "kind", "used", "sigma"), [(-1, 2, 0, None), (-2, 2, 1, 0.5), (0, 0, 1, 0.0)]
)
def test_a_fixs_status_and_covariance_type(status, kind, used, sigma):
    fix = writer.make(
        messages.FIX,
        writer.header(0, ""),
        writer.make("sensor_msgs/msg/NavSatStatus", status, 1),
        45.0,
        9.0,
        0.0,
        np.eye(3).ravel() / 4,
        kind,
    )
    raw = Raw([7 * 10**9], [bytes(typestore().serialize_cdr(fix, messages.FIX))])
    fixes = aid_messages.fixes(Decoder(typestore().deserialize_cdr), raw, messages.FIX)
    assert fixes.tolist() == [[7.0, 45.0, 9.0, 0.0, sigma, sigma]] * used


def test_our_scan_equals_the_reader_of_rosbags(rtk_bag):
    with AnyReader([rtk_bag]) as reader:
        plain = [
            reader.deserialize(data, c.msgtype)
            for c, _, data in reader.messages()
            if c.msgtype == IMU
        ]
    assert read(rtk_bag)[0][:, 3].tolist() == [message.angular_velocity.z for message in plain]


edits = st.lists(st.tuples(st.floats(0, 0.9999), st.binary(min_size=1, max_size=9)), max_size=4)


def edited(data, changes):
    data = bytearray(data)
    for place, new in changes:
        at = int(place * len(data))
        data[at : at + len(new)] = new[: len(data) - at]
    return bytes(data)


@settings(max_examples=400)
@given(st.text(max_size=12), edits, st.sampled_from([0, 0, 0, 1, 4, 100]), st.booleans())
def test_bulk_decoding_equals_the_plain_or_declines(frame, changes, cut, spoil_all):
    payloads = [messages.encode_imu(10**18 + k, frame, np.arange(37.0) + k) for k in range(3)]
    for k in range(3 if spoil_all else 1):
        payloads[k] = edited(payloads[k], [(place**3, new) for place, new in changes])[
            : len(payloads[k]) - cut
        ]
    raw = Raw([1, 2, 3], payloads)
    fast, plain = (
        messages.imu_in_bulk(raw),
        Decoder(typestore().deserialize_cdr).imu_one_by_one(raw),
    )
    assert fast is not None or changes or cut or not frame.isascii()
    if fast is not None:
        assert fast.frame_id == plain.frame_id
        assert np.array_equal(fast.nanoseconds, plain.nanoseconds)
        assert np.array_equal(fast.values, plain.values, equal_nan=True)


@settings(max_examples=400)
@given(st.text(max_size=12), edits, st.sampled_from([0, 0, 3, 3, 1, 8]), st.booleans())
def test_so_does_that_of_fixes(frame, changes, padding, spoil_all):
    payloads = [
        messages.encode_fix(cdr.header(k * 10**18, frame), 1, [4.0, 5.0, k], np.arange(9.0), 2)
        + bytes(padding)
        for k in range(3)
    ]
    for k in range(3 if spoil_all else 1):
        payloads[k] = edited(payloads[k], [(place**3, new) for place, new in changes])
    raw = Raw([1, 2, 3], payloads)
    fast = aid_messages.fixes_in_bulk(raw)
    assert fast is not None or changes or padding in (1, 8) or not frame.isascii()
    if fast is not None:
        plain = aid_messages.fixes_one_by_one(
            Decoder(typestore().deserialize_cdr), raw, messages.FIX
        )
        assert np.array_equal(fast, plain, equal_nan=True)


@pytest.mark.parametrize("kind", ["mcap", "bare db3", "zstd chunks", "ros1"])
def test_no_damage_to_a_bag_gives_a_traceback_or_a_nan(tmp_path, kind):
    file = data_file(WRITERS[kind](tmp_path / "bag"))
    original, chosen = file.read_bytes(), Settings.of({"coarse.duration_s": 100})

    @settings(max_examples=25)
    @given(edits, st.sampled_from([1, 1, 8]), st.sampled_from([1.0, 1.0, 0.5, 0.001]))
    def check(changes, power, kept):
        file.write_bytes(
            edited(original, [(place**power, new) for place, new in changes])[
                : int(kept * len(original))
            ]
        )
        try:
            result = replay(str(file), Selection(), chosen).result
        except MarineAlignError as error:
            result = error
        assert isinstance(result, MarineAlignError) or json.dumps(result.as_dict(), allow_nan=False)

    check()


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_an_aid_is_logged_when_it_arrives(tmp_path, storage):
    fixes, start = DATA.readings["fixes"][[0, 2, 1, 3]], DATA.readings["fixes"][0, 0]
    velocity = np.array([[start + 18.0, 1.0, 2.0, 3.0]])
    heard = {
        "fixes": start + np.array([[0.0, 0.25], [2.0, 2.25], [1.0, 29.0]]),
        "velocity": start + np.array([[18.0, 0.5]]),
    }
    with writer.bag_at(tmp_path / "bag", storage) as bag:
        bag.write_sensors(
            replace(DATA, readings={"fixes": fixes, "velocity": velocity}, heard=heard)
        )
    selection = Selection(topics={"velocity": "/alignment/velocity"})
    blocks = list(Recording(tmp_path / "bag", selection).blocks())
    got = {
        name: (np.concatenate([b.heard[name] for b in blocks if name in b.heard]) - start).tolist()
        for name in heard
    }
    assert got == {
        "fixes": [[0.0, 0.25], [2.0, 2.25], [3.0, 3.0], [1.0, 29.0]],
        "velocity": [[18.0, 0.5]],
    }


def test_a_bag_recorded_from_the_player_keeps_the_first_arrival_times(tmp_path):
    items = [
        (k, topic, kind, sensors.with_arrival(data, t / 10**9 + 0.25))
        for k, (t, topic, kind, data) in enumerate(records())
        if topic != "/camera"
    ]
    values, blocks, damage = read(write_rosbag2(tmp_path / "bag", items=items))
    assert not damage
    assert np.array_equal(values[:, 1:4], DATA.gyro)
    arrivals = np.concatenate([block.arrivals for block in blocks])
    assert arrivals == pytest.approx(DATA.stamps + 0.25, rel=0.0, abs=1e-6)
    heard = np.concatenate([block.heard["fixes"] for block in blocks if block.heard])
    assert heard == pytest.approx(DATA.readings["fixes"][:, :1] + [0.0, 0.25], rel=0.0, abs=1e-6)
    assert sum(len(block.readings.get("fixes", np.empty((0, 6)))) for block in blocks) == len(
        DATA.readings["fixes"]
    )
