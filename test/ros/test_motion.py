"""The motion outputs and the transforms, as rclpy's own classes read them."""

import os
import select
from dataclasses import replace

import numpy as np
import pynmea2
import pytest

from marine_align.inertial import earth
from marine_align.settings.from_tf import Transform
from marine_align.simulation.trial import EPOCH, Trial
from test.ros.helpers import CASE, SETTINGS, part, play_through, stamp_of, state
from test.support import result_of

# isort: split
from marine_align.formats import streams
from marine_align.ros import inbox


def listen(harness, topic, kind):
    heard = []
    harness.node.create_subscription(inbox.type_of(kind), topic, heard.append, 1000)
    return heard


def test_odometry_fix_heave_and_tf_with_the_mounts_from_tf_static(harness):
    point = (-5.0, 1.0, -2.0)
    told = {name: value for name, value in SETTINGS.items() if name != "gnss.antenna_arm_m"}
    heard = {topic: listen(harness, topic, kind) for topic, kind in streams.TYPES.items()}
    harness.start(told | {"output.rate_hz": 2, "output.publish_tf": True, "frames.from_tf": True})
    block, flip = part(0, 90), np.array([1, -1, -1])
    tree = [
        Transform("base_link", "imu_link", tuple(-np.array(point)), (1.0, 0.0, 0.0, 0.0)),
        Transform(
            "base_link", "antenna", tuple(np.subtract(CASE.gnss.antenna_arm_m, point)), (0, 0, 0, 1)
        ),
    ]
    play_through(
        harness, replace(block, gyro=block.gyro * flip, accel=block.accel * flip, transforms=tree)
    )
    harness.wait_until(
        lambda: all(
            m and stamp_of(getattr(m[-1], "transforms", m)[-1]) > EPOCH + 89.9
            for m in heard.values()
        )
    )

    odometry, fix, heave, tf = (
        heard[topic][-1] for topic in (streams.ODOMETRY, streams.FIX, streams.HEAVE, streams.TF)
    )
    offline = result_of(block, SETTINGS | {"output.point_m": point})
    assert harness.status.heading_deg == pytest.approx(offline.heading_deg, abs=1e-3)
    assert heave.vector.z == pytest.approx(offline.heave_m, abs=1e-3)
    motion, at, arm = (
        Trial(CASE, 0).motion,
        np.array([stamp_of(fix) - EPOCH]),
        np.add(CASE.imu.arm_m, point),
    )
    said = np.array([[*np.radians([fix.latitude, fix.longitude]), fix.altitude]])
    miss = earth.offsets(earth.Position(*motion.position(at, arm)[0]), said)[0]
    assert (abs(miss) < np.minimum(4 * np.sqrt(fix.position_covariance[::4]), 0.5)).all()
    assert (fix.status.status, fix.status.service) == (
        fix.status.STATUS_FIX,
        fix.status.SERVICE_GPS,
    )
    v = odometry.twist.twist.linear
    assert [v.x, v.y, v.z] == pytest.approx(
        motion.velocity(at, arm)[0] @ motion.nav_from_vessel(at)[0], abs=0.03
    )
    (transform,) = tf.transforms
    for message in (odometry, transform):
        assert (message.header.frame_id, message.child_frame_id) == ("odom", "base_link")
    assert transform.transform.translation.x == odometry.pose.pose.position.x
    assert (
        transform.transform.rotation
        == odometry.pose.pose.orientation
        == heard[streams.IMU][-1].orientation
    )


def test_survey_sentences_on_a_serial_port_and_as_nmea_msgs(harness):
    ours, theirs = os.openpty()
    os.set_blocking(ours, False)
    sentences, received = (
        listen(harness, "alignment/nmea_sentence", "nmea_msgs/msg/Sentence"),
        bytearray(),
    )
    chosen = {"nmea.sentences": ["HDT", "PASHR", "TSS1"], "nmea.talker": "GP", "nmea.rate_hz": 5}
    harness.start(SETTINGS | chosen | {"output.rate_hz": 1, "nmea.serial_port": os.ttyname(theirs)})
    play_through(harness, part(0, 60))
    for _ in harness.node.play([part(60, 120)], 1.0):
        if select.select([ours], [], [], 0)[0]:
            received += os.read(ours, 65536)
        if received.count(b"\n:") > 1 and any(m.sentence[0] == ":" for m in sentences):
            break
    os.close(theirs)
    os.close(ours)
    lines = received.decode().split("\r\n")[:-1]
    last = max(k for k, line in enumerate(lines) if line[0] == ":")
    hdt, pashr = (pynmea2.parse(line, check=True) for line in lines[last - 2 : last])
    assert (hdt.talker, len(lines[last])) == ("GP", 25)
    assert float(hdt.heading) == pytest.approx(float(pashr.true_heading), abs=0.01)
    assert float(hdt.heading) == pytest.approx(harness.status.heading_deg, abs=10)
    stamped = next(m for m in sentences if m.sentence[0] == ":")
    assert (stamped.header.frame_id, stamp_of(stamped) > EPOCH + 30) == ("base_link", True)


def test_a_node_refuses_to_feed_itself(harness):
    harness.start({}, ["fine_alignment"], ["-r", "imu/data_raw:=imu/data"], wait=False)
    harness.wait_until(
        lambda: "would feed itself; give the output another name, with output_topic" in harness.log
    )
    assert state(harness, "fine_alignment") == "unconfigured"
