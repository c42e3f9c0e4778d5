"""The heading, the depth and acoustic fixes in bags, as their drivers send them."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marine_align import MarineAlignError, Settings
from marine_align.formats import aid_messages, cdr, messages, sensors
from marine_align.formats.aid_formats import AIDS
from marine_align.formats.aid_messages import GEO_POINT, PRESSURE
from marine_align.formats.bags import types, writer
from marine_align.formats.bags.writer import make
from marine_align.formats.messages import FIX, IMU, ODOMETRY, POSE, QUATERNION, Decoder, Raw
from marine_align.formats.recording import Recording, Selection
from marine_align.intake.samples import Block
from marine_align.settings.from_tf import Transform
from test.formats.helpers import gathered

NAN, HEAD = np.nan, writer.header(5 * 10**9, "sensor")
SAMPLES = Block(5.0 + np.arange(20) / 10, np.full((20, 3), 5e-5), np.tile([0, 0, 9.8], (20, 1)))


def geometry(name, *values):
    return make(f"geometry_msgs/msg/{name}", *values)


def message(kind, xyzw=(0, 0, 0, 1), variances=(0, 0, 0), up=0.0, up_variance=0.0):
    attitude, nothing = (
        geometry("Quaternion", *map(float, xyzw)),
        geometry("Vector3", 0.0, 0.0, 0.0),
    )
    covariance = np.diag([0.0, 0.0, up_variance, *variances])
    pose = geometry("Pose", geometry("Point", 0.0, 0.0, up), attitude)
    pose = geometry("PoseWithCovariance", pose, covariance.ravel())
    twist = geometry("TwistWithCovariance", geometry("Twist", nothing, nothing), np.zeros(36))
    fields = {
        QUATERNION: [attitude],
        IMU: [attitude, covariance[3:, 3:].ravel(), *[nothing, -np.eye(3).ravel()] * 2],
        POSE: [pose],
        aid_messages.PLAIN_POSE: [pose.pose],
        ODOMETRY: ["child", pose, twist],
    }
    return make(kind, HEAD, *fields[kind])


def decoded(aid, kind, one, **values):
    payload = one if isinstance(one, bytes) else bytes(types.typestore().serialize_cdr(one, kind))
    decoder = Decoder(types.from_cdr, settings=Settings.of(values))
    return AIDS[aid].decode(decoder, Raw([0], [payload]), kind)


def turned(yaw):
    return Rotation.from_euler("ZYX", [yaw, 10, -20], degrees=True).as_quat()


@pytest.mark.parametrize("kind", aid_messages.HEADINGS)
@pytest.mark.parametrize(("convention", "heading"), [("enu", 330), ("compass", 120)])
def test_a_heading_is_the_yaw(kind, convention, heading):
    one = message(kind, turned(120), (1000, 1000, math.radians(0.2) ** 2))
    rows = decoded("heading", kind, one, **{"heading.convention": convention})
    np.testing.assert_allclose(
        rows, [[5, heading, 0.0 if kind in (QUATERNION, aid_messages.PLAIN_POSE) else 0.2]]
    )


@pytest.mark.parametrize(
    ("kind", "xyzw", "variances"),
    [
        (IMU, turned(30), (1000, 1000, 1000)),
        (QUATERNION, [NAN] * 4, (0, 0, 0)),
        (QUATERNION, [0] * 4, (0, 0, 0)),
        (IMU, turned(30), (-1, 0, 0)),
        (ODOMETRY, (0, 0, 0, 1), (0, 0, 0)),
    ],
    ids=["ublox", "an empty HDT", "zeros", "REP 145", "never filled in"],
)
def test_a_heading_that_is_marked_invalid(kind, xyzw, variances):
    assert decoded("heading", kind, message(kind, xyzw, variances)).shape == (0, 3)


@pytest.mark.parametrize("variances", [(0.1, 0.1, 0.1), (0, 0, NAN)])
def test_a_variance_that_says_nothing(variances):
    rows = decoded("heading", ODOMETRY, message(ODOMETRY, turned(30), variances))
    np.testing.assert_allclose(rows, [[5, 60, 0]])


@pytest.mark.parametrize(
    ("kind", "one", "expected"),
    [
        (PRESSURE, make(PRESSURE, HEAD, 2e5, 1e4), [[5, NAN, 2e5, 100]]),
        (PRESSURE, make(PRESSURE, HEAD, NAN, 0.0), np.empty((0, 4))),
        (POSE, message(POSE, up=-12.0, up_variance=0.25), [[5, 12, NAN, 0.5]]),
        (ODOMETRY, message(ODOMETRY, up=-12.0), [[5, 12, NAN, 0]]),
        (ODOMETRY, message(ODOMETRY, up_variance=1e6), np.empty((0, 4))),
    ],
)
def test_a_depth(kind, one, expected):
    np.testing.assert_equal(decoded("depth", kind, one), expected)


def test_an_acoustic_fix_as_a_point():
    point = make(GEO_POINT, HEAD, make("geographic_msgs/msg/GeoPoint", 45.0, 9.0, -80.0))
    assert decoded("acoustic", GEO_POINT, point).tolist() == [[5, 45, 9, -80, 0, 0]]


@pytest.mark.parametrize(
    ("horizontal", "covariance", "sigmas"),
    [(0.0, 0.0, [2, 4]), (1.96, 0.0, [1, 4]), (1.96, 9.0, [3, 3])],
)
def test_the_errors_of_gpsd(horizontal, covariance, sigmas):
    """Written field by field, after gps_msgs' definition."""
    head = cdr.header(5 * 10**9, "gps")
    status = cdr.padded(cdr.header(0, "", cdr.padded(head, 4)), 2) + bytes(2)
    status = cdr.count(status, 0) + bytes(2)
    for _ in range(4):
        status = cdr.count(status, 0)
    errors = [3.92, horizontal, 7.84, *[99.0] * 7]
    numbers = [45, 9, 3, *[99.0] * 12, *errors, *np.eye(3).ravel() * covariance]
    payload = cdr.doubles(status + bytes(8), numbers) + bytes([2 * bool(covariance)])
    rows = decoded("fixes", aid_messages.GPS_FIXES[0], payload)
    np.testing.assert_allclose(rows, [[5, 45, 9, 3, *sigmas]])


READINGS = {
    "fixes": [[5.0, 45, 9, 3, 1, 2]],
    "heading": [[5.0, 90, 0], [5.5, 0, 0.25], [6.0, 271.5, 0]],
    "acoustic": [[5.5, 46, 8, NAN, 4, 0]],
}


@pytest.mark.parametrize("depth", [[5.0, 12.5, NAN, 0.1], [5.0, NAN, 2e5, 50.0]])
def test_a_simulated_bag_holds_every_aid_and_each_is_used_only_when_named(tmp_path, depth):
    readings = {name: np.array(rows) for name, rows in (READINGS | {"depth": [depth]}).items()}
    with writer.bag_at(tmp_path / "bag") as bag:
        bag.write_sensors(replace(SAMPLES, readings=readings))
    recording = Recording(tmp_path / "bag", Selection())
    assert [list(block.readings) for block in recording.blocks()] == [["fixes"]]
    assert recording.source.unused_topics["heading"] == ["/alignment/heading"]
    topics = {name: AIDS[name].topic for name in readings}
    for name, rows in readings.items():
        found, findings = gathered(Recording(tmp_path / "bag", Selection(topics=topics)), name)
        np.testing.assert_allclose(found, rows, atol=1e-9)
        assert not findings


def bag_with(folder, imu="/imu", **topics):
    """`topics` are by name, with __ for a slash."""
    with writer.bag_at(folder / "bag") as bag:
        for name, (kind, one) in topics.items():
            bag.write(f"/{name.replace('__', '/')}", kind, 5 * 10**9, one)
        for stamp, payload in sensors.imu_messages(SAMPLES):
            bag.write(imu, IMU, stamp, payload)
    return folder / "bag"


def test_a_heading_as_an_imu_is_neither_the_imu_nor_its_reference(tmp_path):
    bag = bag_with(tmp_path, gyrocompass=(IMU, message(IMU, turned(30))), nav=(IMU, message(IMU)))
    recording = Recording(bag, Selection(topics={"heading": "gyrocompass"}, reference=True))
    (block,) = recording.blocks()
    assert (len(block.stamps), len(block.reference)) == (20, 0)
    np.testing.assert_allclose(block.readings["heading"], [[5, 60, 0]])


def test_a_second_imu_that_is_named_for_the_heading(tmp_path):
    doubles = np.r_[turned(30), np.zeros(9), np.ones(24)]
    bag = bag_with(tmp_path, ins=(IMU, messages.encode_imu(5 * 10**9, "", doubles)))
    with pytest.raises(MarineAlignError, match="several"):
        Recording(bag, Selection())
    for imu, count in ((None, 20), ("/ins", 1)):
        (block,) = Recording(bag, Selection(imu, topics={"heading": "/ins"})).blocks()
        assert (len(block.stamps), len(block.readings["heading"])) == (count, 1)


@pytest.mark.parametrize(("kind", "frames"), [(POSE, {}), (ODOMETRY, {"depth": "child"})])
def test_only_a_sensors_own_frame_is_noted(tmp_path, kind, frames):
    bag = bag_with(tmp_path, ins=(kind, message(kind, turned(30))))
    (block,) = Recording(bag, Selection(topics={"heading": "ins", "depth": "ins"})).blocks()
    assert (set(block.readings), block.frames) == ({"heading", "depth"}, frames)


def test_a_topic_with_no_valid_reading_draws_a_finding(tmp_path):
    bag = bag_with(tmp_path, heading=(QUATERNION, message(QUATERNION, [NAN] * 4)))
    findings = gathered(Recording(bag, Selection(topics={"heading": "/heading"})), "heading")[1]
    assert "/heading was given for the heading" in findings["aid_empty"]


def test_acoustic_fixes_are_not_taken_for_the_receivers_too(tmp_path):
    fix = aid_messages.fix_message(cdr.header(5 * 10**9, ""), [45, 9, 0, 1, 1], None)[1]
    bag = bag_with(tmp_path, usbl=(FIX, fix))
    (block,) = Recording(bag, Selection(topics={"acoustic": "usbl"})).blocks()
    assert list(block.readings) == ["acoustic"]


@pytest.mark.parametrize(("imu", "x"), [("/a/imu", 1), ("/b/sensors/imu", 2), ("/imu", 3)])
def test_the_static_transforms_of_the_imus_namespace_win(tmp_path, imu, x):
    def static(x):
        transform = Transform("base_link", "imu_link", (x, 0, 0), (0, 0, 0, 1))
        return messages.TF, sensors.transforms_message([transform])

    bag = bag_with(
        tmp_path, imu, a__tf_static=static(1), tf_static=static(3), b__tf_static=static(2)
    )
    (block,) = Recording(bag, Selection(transforms=True)).blocks()
    assert block.transforms[-1].xyz[0] == x
