"""The heading, the depth and acoustic fixes, from the player into the nodes."""

import threading
from dataclasses import replace

import numpy as np
import pytest

from marine_align import MarineAlignError, Settings
from test.ros.helpers import part, stamp_of
from test.support import recording_path

# isort: split
import rclpy
from nav_msgs.msg import Odometry

from marine_align.ros import inbox


@pytest.mark.parametrize(
    ("depth", "convention"),
    [([12.5, np.nan, 0.1], "compass"), ([np.nan, 2e5, 50.0], "enu")],
    ids=["metres", "pressure"],
)
@pytest.mark.long_but("metres")
def test_an_inbox_gets_the_readings_that_were_played(make_harness, depth, convention):
    sent, settings, got = part(0, 4), Settings.of({"heading.convention": convention}), []
    numbers = {"heading": [123.5, 0.25], "depth": depth, "acoustic": [45.0, 9.0, np.nan, 3.0, 0.0]}
    readings = {
        name: np.array([[stamp, *row] for stamp in sent.stamps[10:150:50]])
        for name, row in numbers.items()
    }
    with make_harness([]) as harness, rclpy.Context() as context:
        box = inbox.Inbox(
            rclpy.create_node("user", namespace=harness.namespace, context=context), settings
        )
        harness.node.settings = settings
        outputs = [harness.node.outputs[name] for name in box.topics]
        harness.wait_until(
            lambda: box.is_connected and all(o.get_subscription_count() for o in outputs)
        )
        playing = threading.Thread(
            target=harness.play, args=([replace(sent, readings=readings)], 0.0)
        )
        playing.start()

        def all_there():
            box.match_publishers()
            got.extend(delivery.block.readings for delivery in [box.take()] if delivery)
            return all(sum(len(one.get(name, ())) for one in got) == 3 for name in readings)

        harness.wait_until(all_there)
        playing.join()
    for name, rows in readings.items():
        found = np.concatenate([one[name] for one in got if name in one])
        np.testing.assert_allclose(found, rows, rtol=0, atol=1e-6)


def remapped(harness, context, *topics):
    words = [word for topic in topics for word in ("-r", f"{topic}:=shared")]
    return rclpy.create_node(
        "user", namespace=harness.namespace, context=context, cli_args=["--ros-args", *words]
    )


def test_one_topic_may_serve_two_aids(make_harness):
    message, got = Odometry(), {}
    message.header.stamp.sec, message.pose.pose.position.z = 5, -12.0
    message.pose.pose.orientation.z, message.pose.pose.orientation.w = 1.0, 0.0
    with make_harness([]) as harness, rclpy.Context() as context:
        with pytest.raises(MarineAlignError, match="cannot serve for fixes and acoustic"):
            inbox.Inbox(remapped(harness, context, "fix", "alignment/acoustic"), Settings())
        node = remapped(harness, context, "alignment/heading", "alignment/depth")
        box, out = (
            inbox.Inbox(node, Settings()),
            harness.node.create_publisher(Odometry, "shared", 1),
        )

        def heard():
            box.match_publishers()
            out.publish(message)
            got.update(delivery.block.readings if (delivery := box.take()) else {})
            return got

        harness.wait_until(heard)
    np.testing.assert_allclose(got["heading"][0], [5, 270, 0])
    np.testing.assert_allclose(got["depth"][0], [5, 12, np.nan, 0])


def test_a_real_boat_with_a_mems_imu_aligns_through_the_nodes(harness):
    imu = recording_path("mems/boat_a/imu")
    reference = np.genfromtxt(imu.with_name("reference.csv"), delimiter=",", names=True)
    harness.start(
        {"imu.grade": "mems", "heading.offset_deg": 0.5, "output.rate_hz": 1}
        | {"aligned.heading_sigma_deg": 1.0, "aligned.level_sigma_deg": 0.3}
    )
    files = [f"{aid}:={imu.with_name(f'{aid}.csv')}" for aid in ("fixes", "heading")]
    arguments = [word for one in (f"bag:={imu}", "rate:=0", *files) for word in ("-p", one)]
    harness.start({}, ["play_recording"], arguments, wait=False)
    harness.wait_until(lambda: stamp_of(harness.status) > reference["t"][0] + 45.0, 120.0)
    late = [s for s in harness.heard["alignment/status"] if stamp_of(s) > reference["t"][0] + 30.0]
    assert {status.aligned for status in late} == {True}
    truth = np.interp(list(map(stamp_of, late)), reference["t"], reference["heading_deg"])
    assert [status.heading_deg for status in late] == pytest.approx(truth, abs=0.6)
