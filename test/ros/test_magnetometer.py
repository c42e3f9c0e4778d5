"""A MagneticField topic through the live nodes."""

from dataclasses import replace

import pytest

from test.aids.test_magnetometer import ADRIFT, LIMITS
from test.ros.helpers import play_through
from test.support import result_of, simulated

CASE = replace(ADRIFT, duration=110.0)


def test_the_nodes_give_replays_answer_whatever_else_is_on_the_topic(harness):
    block, settings = simulated(CASE), CASE.settings() | LIMITS | {"output.rate_hz": 1.0}
    block.readings["magnetometer"][[200, 400, 600], 1:] = [[float("nan")], [0.0], [1e30]]
    harness.start(settings)
    status = play_through(harness, block)
    result = result_of(block, settings)
    assert (status.aligned, result.aids) == (True, ("magnetometer", "berth"))
    assert status.heading_deg == pytest.approx(result.heading_deg, abs=1e-3)
