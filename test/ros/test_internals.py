"""The fast paths in the nodes equal the plain ones."""

import numpy as np
import pytest

from marine_align import Settings
from marine_align.formats import messages
from test.ros.helpers import part

# isort: split
from rclpy.serialization import serialize_message

from marine_align.ros import inbox, internals


@pytest.mark.parametrize("can_drain", [True, False])
def test_draining_and_its_fallback_deliver_the_same(make_harness, monkeypatch, can_drain):
    if not can_drain:
        take_all = internals.take_all
        monkeypatch.setattr(internals, "take_all", lambda _, most: take_all(object(), most))
    sent, blocks = part(0, 4), []
    with make_harness([]) as harness:
        box = inbox.Inbox(harness.node, Settings())
        harness.wait_until(
            lambda: all(
                harness.node.outputs[sensor].get_subscription_count() for sensor in ("imu", "fixes")
            )
        )
        harness.play([sent], 50.0)

        def all_there():
            blocks.extend(delivery.block for delivery in [box.take()] if delivery)
            return sum(
                len(b.stamps) + len(b.readings.get("fixes", np.empty((0, 6)))) for b in blocks
            ) == len(sent.stamps) + len(sent.readings["fixes"])

        harness.wait_until(all_there)
        assert box.topics["imu"]._group.watched != can_drain
    assert np.array_equal(np.concatenate([block.gyro for block in blocks]), sent.gyro)
    assert np.concatenate(
        [block.readings.get("fixes", np.empty((0, 6))) for block in blocks]
    ) == pytest.approx(sent.readings["fixes"])


@pytest.mark.parametrize("frame", ["", "a", "imu_link", "base_link_ab"])
def test_our_imu_bytes_are_those_of_rclpy(frame):
    payload = messages.encode_imu(1_700_000_000_123_456_789, frame, np.arange(37.0))
    message = inbox.deserialize(payload, messages.IMU)
    assert (message.header.frame_id, message.header.stamp.nanosec) == (frame, 123_456_789)
    assert (
        message.orientation.w,
        message.angular_velocity.x,
        message.linear_acceleration_covariance[8],
    ) == (3, 13, 36)
    table = messages.imu_in_bulk(messages.Raw([0], [serialize_message(message)]))
    assert table.values.tolist() == [[13, 14, 15, 25, 26, 27]]


def test_an_unknown_rclpy_is_left_alone():
    assert internals.overrides(object()) is None
    assert internals.answer_invalid_transitions(object(), print) is None
