"""The installed nodes, as processes, over real DDS."""

import socket
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pynmea2
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import under_way
from marine_align.formats import messages
from marine_align.inertial import frames
from marine_align.settings.schema import SPECS
from marine_align.simulation.trial import Trial
from test.ros.helpers import (
    ACTIVATE,
    ACTIVE_SHUTDOWN,
    CASE,
    CLEANUP,
    CONFIGURE,
    DEACTIVATE,
    SETTINGS,
    SPEED,
    call,
    change,
    diagnosed,
    ever_found,
    flags,
    part,
    play_through,
    stamp_of,
    state,
)
from test.support import PSINS, recording, result_of, scenario, simulated

# isort: split
from geometry_msgs.msg import PoseWithCovarianceStamped
from rcl_interfaces.srv import DescribeParameters, SetParameters
from rclpy.parameter import Parameter
from rclpy.qos import QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import Imu, JointState, NavSatFix
from std_msgs.msg import Bool
from std_srvs.srv import Trigger

from marine_align.ros.node import LATCHED

NODES = ("coarse_alignment", "fine_alignment")


def align(harness, begin=0, end=60):
    count = len(flags(harness))
    play_through(harness, part(begin, end))
    harness.wait_until(lambda: True in flags(harness)[count:])


def test_the_contract_of_the_topics(harness):
    harness.start(SETTINGS | {"output.rate_hz": 10})
    harness.wait_until(
        lambda: f"Waiting for IMU samples on /{harness.namespace}/imu/data_raw" in harness.log
    )
    play_through(harness, part(0, 25))
    assert harness.status.has_attitude
    assert not harness.heard["imu/data"]
    assert flags(harness) == [False]

    harness.play([part(25, 60)], SPEED)
    late = []
    for _ in harness.node.play([part(60, 63)], 1.0):
        if not late and flags(harness)[-1]:
            late.append(
                harness.node.create_subscription(Bool, "alignment/aligned", late.append, LATCHED)
            )
    assert late[1].data
    assert len(harness.heard["alignment/coarse"]) == 1
    assert harness.node.count_subscribers(f"/{harness.namespace}/imu/data_raw") == 1

    last = harness.heard["imu/data"][-1]
    q, truth = last.orientation, Trial(CASE, 0).truth_deg(stamp_of(last))
    yaw = Rotation.from_quat([q.x, q.y, q.z, q.w]).as_euler("xyz", degrees=True)[2]
    sigma = np.degrees(np.sqrt(last.orientation_covariance[8]))
    assert 0.01 < sigma < 0.25
    assert abs(frames.wrap_deg(90 - yaw - truth[0])) < 4 * sigma
    assert last.header.frame_id == "imu_link"
    assert last.header.stamp.nanosec % 20_000_000 == 0
    assert np.diff([stamp_of(m) for m in harness.heard["imu/data"]])[1:] == pytest.approx(
        0.1, abs=1e-5
    )
    assert b"\0" in [array.status[0].level for array in harness.heard["/diagnostics"]]

    harness.wait_until(lambda: not flags(harness)[-1] and harness.status.state == "fault", 5.0)
    assert [finding.code for finding in harness.status.findings] == ["imu_silent"]
    harness.wait_until(
        lambda: (
            "imu_silent" in harness.heard["/diagnostics"][-1].status[0].message
            and "imu_silent" in harness.log
        )
    )
    assert harness.interrupt() == [0, 0]


@pytest.mark.parametrize("source", ["real", "auv", "simulated", "turntable"])
@pytest.mark.long_but("simulated", "turntable")
def test_live_equals_replay(harness, source):
    if source == "real":
        block, settings = recording("psins_lasergyro", 300), PSINS
    elif source == "auv":
        block, settings = recording("snapir/leg07_imu"), under_way.SNAPIR
        block.readings["velocity"] = under_way.rows_of("snapir/leg07_dvl.csv")
    elif source == "simulated":
        block, settings = part(0, 100), SETTINGS
    else:
        case = scenario("pei", 140)
        block, settings = (
            simulated(case),
            case.settings() | {"coarse.method": "velocity", "fine.method": "nakf"},
        )
    harness.start(settings | {"output.rate_hz": 1})
    play_through(harness, block)
    offline = result_of(block, settings)
    for name in ("heading_deg", "pitch_deg", "roll_deg", "heading_sigma_deg"):
        assert getattr(harness.status, name) == pytest.approx(getattr(offline, name), abs=1e-5)
    assert (True in flags(harness)) == offline.aligned
    harness.wait_until(lambda: diagnosed(harness, "aids") == ", ".join(offline.aids))


def keep_feeding(harness, begin, action):
    """Act while samples flow, so that a fall of `aligned` cannot be put down to silence."""
    block, statuses = part(begin, begin + 20), harness.heard["alignment/status"]
    playing = harness.node.play([block], 2.0)
    while not (harness.status.aligned and stamp_of(harness.status) > block.stamps[0]):
        next(playing)
    count = len(statuses)
    with ThreadPoolExecutor(1) as pool:
        acting = pool.submit(action)
        while not acting.done() or flags(harness)[-1] or harness.status.aligned:
            next(playing)
    assert acting.result()
    assert "fault" not in [status.state for status in statuses[count:]]


def test_every_transition_twice_and_a_restart(harness):
    harness.start(
        SETTINGS | {"output.rate_hz": 1}, arguments=["-p", "autostart:=false"], wait=False
    )
    for cycle in range(2):
        for node in NODES:
            assert not change(harness, node, DEACTIVATE)
            assert state(harness, node) == "unconfigured"
            assert change(harness, node, CONFIGURE)
            assert change(harness, node, ACTIVATE)
        harness.node.wait_for_listeners(NODES, lambda: False)
        align(harness, 80 * cycle, 80 * cycle + 60)
        if cycle == 0:
            keep_feeding(harness, 60, lambda: change(harness, "fine_alignment", DEACTIVATE))
            assert not call(harness, Trigger, "alignment/restart").success
            assert change(harness, "coarse_alignment", DEACTIVATE)
            assert all(change(harness, node, CLEANUP) for node in NODES)

    seeds = len(harness.heard["alignment/coarse"])
    keep_feeding(harness, 140, lambda: call(harness, Trigger, "alignment/restart").success)
    harness.node.wait_for_listeners(NODES, lambda: False)
    align(harness, 170, 240)
    # The restart gives a new seed. The gap before 170 s may give another, if the coarse node hears of it late.
    harness.wait_until(lambda: len(harness.heard["alignment/coarse"]) > seeds)
    for node in NODES:
        assert change(harness, node, ACTIVE_SHUTDOWN)
        assert state(harness, node) == "finalized"


def test_recovery_from_a_gap_a_jump_and_garbage(harness):
    harness.start(SETTINGS | {"output.rate_hz": 1, "turntable.joints": [], "turntable.axes": []})
    align(harness)
    harness.wait_until(lambda: harness.status.state == "fault")
    align(harness, 70, 130)
    align(harness, 0, 60)
    assert {"imu_silent", "imu_gap", "time_jump"} <= ever_found(harness)

    seeds = harness.node.create_publisher(PoseWithCovarianceStamped, "alignment/coarse", LATCHED)
    nonsense = PoseWithCovarianceStamped()
    nonsense.pose.pose.orientation.w = float("nan")
    seeds.publish(nonsense)
    rng = np.random.default_rng(0)
    for value in [np.nan, np.inf, -1e308, 0.0] * 20:
        stamp = int(rng.integers(-(2**31), 2**31)) * 10**9
        harness.node.outputs["imu"].publish(messages.encode_imu(stamp, "é", np.full(37, value)))
        harness.node.outputs["imu"].publish(b"\0\1\0\0" + rng.bytes(int(rng.integers(1, 100)) * 4))
        harness.node.outputs["fixes"].publish(
            NavSatFix(latitude=value, longitude=value, altitude=value)
        )
        harness.node.outputs["joints"].publish(JointState(name=["a", "b"], position=[value]))
    align(harness, 140, 200)
    assert harness.interrupt() == [0, 0]


def test_a_best_effort_publisher_and_a_seed_from_elsewhere(harness):
    effort = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    harness.start(SETTINGS | {"output.rate_hz": 1}, names=["fine_alignment"])
    for sensor, message, topic in (
        ("imu", Imu, "imu/data_raw"),
        ("fixes", NavSatFix, "fix"),
    ):
        harness.node.destroy_publisher(harness.node.outputs[sensor])
        harness.node.outputs[sensor] = harness.node.create_publisher(message, topic, effort)
    harness.node.wait_for_listeners(["fine_alignment"], lambda: False)
    play_through(harness, part(0, 50), 20.0)
    assert "Waiting for a seed on" in harness.log
    assert True not in flags(harness)

    seed = PoseWithCovarianceStamped()  # with no stamp and no covariance, and 8 degrees off
    q, heading = seed.pose.pose.orientation, Trial(CASE, 0).truth_deg(part(0, 50).stamps[-1])[0]
    q.x, q.y, q.z, q.w = Rotation.from_euler("z", 98 - heading, degrees=True).as_quat()
    publisher = harness.node.create_publisher(PoseWithCovarianceStamped, "alignment/coarse", 1)
    harness.wait_until(publisher.get_subscription_count)
    time.sleep(0.5)
    publisher.publish(seed)
    play_through(harness, part(50, 80), 20.0)
    assert True in flags(harness)
    assert (
        abs(
            frames.wrap_deg(
                harness.status.heading_deg - Trial(CASE, 0).truth_deg(stamp_of(harness.status))[0]
            )
        )
        < 0.3
    )


def test_parameters_are_described_and_a_bad_one_is_named(harness):
    harness.start(
        {},
        ["fine_alignment"],
        ["-p", "position.latitude:=145", "-p", "imu.accel_bias_ug:=45"],
        wait=False,
    )
    harness.wait_until(lambda: "position.latitude must be a number from -89 to 89" in harness.log)
    assert state(harness, "fine_alignment") == "unconfigured"
    described = call(
        harness,
        DescribeParameters,
        "fine_alignment/describe_parameters",
        names=[*SPECS, "autostart"],
    ).descriptors
    assert all(item.description and item.additional_constraints for item in described)
    assert described[0].floating_point_range[0].to_value == 89.0

    def set_to(name, value):
        request = [Parameter(name, value=value).to_parameter_msg()]
        return call(
            harness, SetParameters, "fine_alignment/set_parameters", parameters=request
        ).results[0]

    assert "did you mean 'nakf'" in set_to("fine.method", "nafk").reason
    assert set_to("position.latitude", 45).successful
    assert change(harness, "fine_alignment", CONFIGURE)
    assert change(harness, "fine_alignment", ACTIVATE)
    assert "deactivate" in set_to("position.latitude", 46.0).reason

    harness.start({}, ["coarse_alignment"], ["-p", "imu.grad:=fog"], wait=False)
    harness.wait_until(lambda: "did you mean 'imu.grade'" in harness.log)
    assert state(harness, "coarse_alignment") == "unconfigured"


@pytest.mark.long
def test_two_ships_side_by_side_and_nmea_on_loopback(harness, make_harness):
    with make_harness() as other, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.setblocking(False)
        other.start(
            SETTINGS
            | {"output.rate_hz": 1, "imu.mount_rpy_deg": [0, 0, 90], "output.frame_id": "hull"}
        )
        harness.start(
            SETTINGS
            | {"output.rate_hz": 1, "nmea.udp_port": receiver.getsockname()[1], "nmea.rate_hz": 4}
        )
        align(other)
        assert other.heard["imu/data"][-1].header.frame_id == "hull"
        assert flags(harness) == [False]
        assert all(",V*" in m.data or "HDT,,T" in m.data for m in harness.heard["alignment/nmea"])
        align(harness)
        harness.play([part(60, 62)], 2.0)
        assert abs(frames.wrap_deg(harness.status.heading_deg - other.status.heading_deg)) > 60
        harness.wait_until(
            lambda: not flags(harness)[-1] and ",V*" in harness.heard["alignment/nmea"][-1].data
        )

        sentences = []
        with pytest.raises(BlockingIOError):  # noqa: PT012
            while True:
                sentences.append(receiver.recv(100).decode())
    headings = [pynmea2.parse(s, check=True).heading for s in sentences if "HDT" in s]
    assert headings[0] is None
    valid = [float(heading) for heading in headings if heading is not None]
    assert abs(frames.wrap_deg(valid[-1] - harness.status.heading_deg)) < 1.0


@pytest.mark.long
def test_nmea_starts_for_a_late_listener(make_harness):
    from std_msgs.msg import String

    with make_harness(["alignment/status"]) as harness:
        harness.start(SETTINGS, ["fine_alignment"])
        harness.wait_until(lambda: len(harness.heard["alignment/status"]) >= 3)
        heard = []
        harness.node.create_subscription(String, "alignment/nmea", heard.append, 100)
        harness.wait_until(lambda: len(heard) >= 9)
    assert {m.data[3:6] for m in heard} == {"HDT", "THS", "ROT"}


@pytest.mark.long
def test_zero_stamps_go_by_arrival(harness):
    harness.start(SETTINGS, ["fine_alignment"])
    harness.as_driver()
    block = replace(part(0, 7), readings={})
    harness.play([replace(block, stamps=0 * block.stamps)], 2.0)
    harness.wait_until(
        lambda: (
            "stamps_missing" in ever_found(harness)
            and abs(stamp_of(harness.status) - time.time()) < 10
        )
    )
