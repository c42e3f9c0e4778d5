import time
from dataclasses import replace

import pytest

pytest.importorskip("rclpy", reason="the node tests need ROS 2; `make test` sets it up")

from lifecycle_msgs.srv import ChangeState, GetState

from marine_align.simulation.equipment import Imu
from test.support import scenario, simulated

# RTK and a short coarse stage: aligned in under a minute of data.
CASE = scenario("anchor", 240, imu=Imu(rate_hz=50.0))
SETTINGS = CASE.settings() | {"coarse.duration_s": 30.0}
SPEED = 0.0  # as fast as the nodes can
CONFIGURE, CLEANUP, ACTIVATE, DEACTIVATE, ACTIVE_SHUTDOWN = 1, 2, 3, 4, 7


def part(begin, end, block=None):
    block = block or simulated(CASE)
    fixes = block.readings["fixes"][
        (block.readings["fixes"][:, 0] > block.stamps[0] + begin)
        & (block.readings["fixes"][:, 0] <= block.stamps[0] + end)
    ]
    return replace(block.rows(slice(int(begin * 50), int(end * 50))), readings={"fixes": fixes})


def stamp_of(message):
    return message.header.stamp.sec + 1e-9 * message.header.stamp.nanosec


def play_through(harness, block, speed=SPEED):
    """Play, and return the first status that has caught up with the last sample.

    Judge that one: a second later the node finds the IMU silent, and is no longer aligned.
    """
    statuses = harness.heard["alignment/status"]
    before = len(statuses)

    def caught_up():
        return [s for s in statuses[before:] if abs(stamp_of(s) - block.stamps[-1]) < 1e-4]

    harness.play([block], speed)
    harness.wait_until(caught_up)
    return caught_up()[0]


def flags(harness):
    return [message.data for message in harness.heard["alignment/aligned"]]


def diagnosed(harness, key):
    last = harness.heard["/diagnostics"][-1:]
    return next((pair.value for m in last for pair in m.status[0].values if pair.key == key), None)


def ever_found(harness):
    return {
        finding.code for status in harness.heard["alignment/status"] for finding in status.findings
    }


def call(harness, kind, name, **fields):
    client = harness.node.create_client(kind, name)
    assert client.wait_for_service(30.0), harness.log
    # A reply can be lost while the server is still discovering the client.
    time.sleep(0.15)
    future = client.call_async(kind.Request(**fields))
    harness.wait_until(future.done)
    return future.result()


def change(harness, node, transition):
    request = ChangeState.Request()
    request.transition.id = transition
    return call(harness, ChangeState, f"{node}/change_state", transition=request.transition).success


def state(harness, node):
    return call(harness, GetState, f"{node}/get_state").current_state.label
