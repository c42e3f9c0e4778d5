"""A boat with one antenna through the live nodes: its velocity's topic, and both transforms."""

import sys
from dataclasses import replace
from types import SimpleNamespace
from unittest.mock import Mock

import numpy as np
import pytest

from marine_align import Settings
from marine_align.navigation.map_frame import MapFrame
from marine_align.simulation.scenarios import one_antenna
from marine_align.simulation.trial import EPOCH
from test.navigation import test_frames as offline
from test.ros.helpers import play_through, stamp_of
from test.ros.test_motion import listen
from test.support import result_of, simulated

# isort: split
import rclpy

from marine_align.formats import streams
from marine_align.ros.map_service import MapService, rival_warning

CASE = replace(one_antenna(), duration=100.0)
SETTINGS = CASE.settings() | offline.FRAMES | {"output.rate_hz": 5.0}


def test_the_nodes_give_replays_answer_and_frames_and_warn_of_a_second_publisher(harness):
    heard, block = listen(harness, streams.TF, streams.TYPES[streams.TF]), simulated(CASE)
    rival = rclpy.create_node("ekf_node", context=harness.node.context)
    harness.start(SETTINGS)
    harness.wait_until(lambda: "map -> odom has two publishers" in harness.log)
    rival.destroy_node()
    status = play_through(harness, block)

    result, expected = result_of(block, SETTINGS), offline.listen([block], SETTINGS)
    assert (status.aligned, result.aids) == (True, ("fixes", "gnss_velocity"))
    assert status.heading_deg == pytest.approx(result.heading_deg, abs=1e-3)
    harness.wait_until(lambda: len(heard) >= len(expected.odom.times) + len(expected.map.times))
    for parent, poses in (("odom", expected.odom), ("map", expected.map)):
        ours = [one for m in heard for one in m.transforms if one.header.frame_id == parent]
        assert [stamp_of(one) - EPOCH for one in ours] == pytest.approx(poses.times, abs=1e-5)
        places = [[getattr(one.transform.translation, axis) for axis in "xyz"] for one in ours]
        assert np.array(places) == pytest.approx(poses.positions, abs=0.01)


def test_only_a_filter_that_publishes_one_of_our_transforms_is_warned_of():
    odom_only = Settings.of({"output.publish_tf": True})
    assert "odom_filter:=false" in rival_warning(["ekf_node", "ekf_odom"], odom_only)
    assert rival_warning(["ekf_node", "navsat_transform"], odom_only) is None


def test_from_ll_is_offered_once_there_is_a_datum(monkeypatch):
    """robot_localization is not to be had here, so its service type is a stand-in with the same fields."""
    monkeypatch.setitem(sys.modules, "robot_localization.srv", SimpleNamespace(FromLL="FromLL"))
    node, frame = Mock(), MapFrame(None)
    service = MapService(node, frame)
    service.review()
    assert not node.create_service.called

    frame.note(block := simulated(CASE))
    service.review()
    kind, name, answer = node.create_service.call_args.args
    assert (kind, name) == ("FromLL", "fromLL")
    latitude, longitude, altitude = block.readings["fixes"][0, 1:4] + [0.001, 0.0, 2.0]
    place = SimpleNamespace(latitude=latitude, longitude=longitude, altitude=altitude)
    point = answer(SimpleNamespace(ll_point=place), SimpleNamespace(map_point=Mock())).map_point
    assert [point.x, point.y, point.z] == pytest.approx([0.0, 111.13, 2.0], abs=0.01)
