"""The installed nodes, as processes, over real DDS."""

import socket
import time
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


def align(rig, begin=0, end=60):
    count = len(flags(rig))
    play_through(rig, part(begin, end))
    rig.wait_until(lambda: True in flags(rig)[count:])


def test_the_contract_of_the_topics(rig):
    rig.start(SETTINGS | {"output.rate_hz": 10})
    rig.wait_until(lambda: f"Waiting for IMU samples on /{rig.namespace}/imu/data_raw" in rig.log)
    play_through(rig, part(0, 25))
    assert rig.status.has_attitude
    assert not rig.heard["imu/data"]
    assert flags(rig) == [False]

    rig.play([part(25, 60)], SPEED)
    late = []
    for _ in rig.node.play([part(60, 63)], 1.0):
        if not late and flags(rig)[-1]:
            late.append(
                rig.node.create_subscription(Bool, "alignment/aligned", late.append, LATCHED)
            )
    assert late[1].data
    assert len(rig.heard["alignment/coarse"]) == 1
    assert rig.node.count_subscribers(f"/{rig.namespace}/imu/data_raw") == 1

    last = rig.heard["imu/data"][-1]
    q, truth = last.orientation, Trial(CASE, 0).truth_deg(stamp_of(last))
    yaw = Rotation.from_quat([q.x, q.y, q.z, q.w]).as_euler("xyz", degrees=True)[2]
    sigma = np.degrees(np.sqrt(last.orientation_covariance[8]))
    assert 0.01 < sigma < 0.25
    assert abs(frames.wrap_deg(90 - yaw - truth[0])) < 4 * sigma
    assert last.header.frame_id == "imu_link"
    assert last.header.stamp.nanosec % 20_000_000 == 0
    assert np.diff([stamp_of(m) for m in rig.heard["imu/data"]])[1:] == pytest.approx(0.1, abs=1e-5)
    assert b"\0" in [array.status[0].level for array in rig.heard["/diagnostics"]]

    rig.wait_until(lambda: not flags(rig)[-1] and rig.status.state == "fault", 5.0)
    assert [finding.code for finding in rig.status.findings] == ["imu_silent"]
    rig.wait_until(
        lambda: (
            "imu_silent" in rig.heard["/diagnostics"][-1].status[0].message
            and "imu_silent" in rig.log
        )
    )
    assert rig.interrupt() == [0, 0]


@pytest.mark.parametrize("source", ["real", "auv", "simulated", "turntable"])
@pytest.mark.long_but("auv", "turntable")
def test_live_equals_replay(rig, source):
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
    rig.start(settings | {"output.rate_hz": 1})
    play_through(rig, block)
    offline = result_of(block, settings)
    for name in ("heading_deg", "pitch_deg", "roll_deg", "heading_sigma_deg"):
        assert getattr(rig.status, name) == pytest.approx(getattr(offline, name), abs=1e-5)
    assert (True in flags(rig)) == offline.aligned
    rig.wait_until(lambda: diagnosed(rig, "aids") == ", ".join(offline.aids))


def keep_feeding(rig, begin, action):
    """Act while samples flow, so that a fall of `aligned` cannot be put down to silence."""
    playing = rig.node.play([part(begin, begin + 20)], 2.0)
    while not flags(rig)[-1]:
        next(playing)
    count = len(rig.heard["alignment/status"])
    action()
    while flags(rig)[-1]:
        next(playing)
    rig.wait_until(lambda: rig.status.state != "aligned")
    assert "fault" not in [status.state for status in rig.heard["alignment/status"][count + 1 :]]


def test_every_transition_twice_and_a_restart(rig):
    rig.start(SETTINGS | {"output.rate_hz": 1}, arguments=["-p", "autostart:=false"], wait=False)
    for cycle in range(2):
        for node in NODES:
            assert not change(rig, node, DEACTIVATE)
            assert state(rig, node) == "unconfigured"
            assert change(rig, node, CONFIGURE)
            assert change(rig, node, ACTIVATE)
        rig.node.wait_for_listeners(NODES, lambda: False)
        align(rig, 80 * cycle, 80 * cycle + 60)
        if cycle == 0:
            keep_feeding(rig, 60, lambda: change(rig, "fine_alignment", DEACTIVATE))
            assert not call(rig, Trigger, "alignment/restart").success
            assert change(rig, "coarse_alignment", DEACTIVATE)
            assert all(change(rig, node, CLEANUP) for node in NODES)

    keep_feeding(rig, 140, lambda: call(rig, Trigger, "alignment/restart"))
    rig.node.wait_for_listeners(NODES, lambda: False)
    align(rig, 170, 240)
    rig.wait_until(lambda: len(rig.heard["alignment/coarse"]) == 3)
    for node in NODES:
        assert change(rig, node, ACTIVE_SHUTDOWN)
        assert state(rig, node) == "finalized"


def test_recovery_from_a_gap_a_jump_and_garbage(rig):
    rig.start(SETTINGS | {"output.rate_hz": 1, "turntable.joints": [], "turntable.axes": []})
    align(rig)
    rig.wait_until(lambda: rig.status.state == "fault")
    align(rig, 70, 130)
    align(rig, 0, 60)
    assert {"imu_silent", "imu_gap", "time_jump"} <= ever_found(rig)

    seeds = rig.node.create_publisher(PoseWithCovarianceStamped, "alignment/coarse", LATCHED)
    nonsense = PoseWithCovarianceStamped()
    nonsense.pose.pose.orientation.w = float("nan")
    seeds.publish(nonsense)
    rng = np.random.default_rng(0)
    for value in [np.nan, np.inf, -1e308, 0.0] * 20:
        stamp = int(rng.integers(-(2**31), 2**31)) * 10**9
        rig.node.outputs[messages.IMU].publish(messages.encode_imu(stamp, "é", np.full(37, value)))
        rig.node.outputs[messages.IMU].publish(
            b"\0\1\0\0" + rng.bytes(int(rng.integers(1, 100)) * 4)
        )
        rig.node.outputs[messages.FIX].publish(
            NavSatFix(latitude=value, longitude=value, altitude=value)
        )
        rig.node.outputs[messages.JOINTS].publish(JointState(name=["a", "b"], position=[value]))
    align(rig, 140, 200)
    assert rig.interrupt() == [0, 0]


def test_a_best_effort_publisher_and_a_seed_from_elsewhere(rig):
    effort = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    rig.start(SETTINGS | {"output.rate_hz": 1}, names=["fine_alignment"])
    for kind, message, topic in (
        (messages.IMU, Imu, "imu/data_raw"),
        (messages.FIX, NavSatFix, "fix"),
    ):
        rig.node.destroy_publisher(rig.node.outputs[kind])
        rig.node.outputs[kind] = rig.node.create_publisher(message, topic, effort)
    rig.node.wait_for_listeners(["fine_alignment"], lambda: False)
    play_through(rig, part(0, 50), 20.0)
    assert "Waiting for a seed on" in rig.log
    assert True not in flags(rig)

    seed = PoseWithCovarianceStamped()  # with no stamp and no covariance, and 8 degrees off
    q, heading = seed.pose.pose.orientation, Trial(CASE, 0).truth_deg(part(0, 50).stamps[-1])[0]
    q.x, q.y, q.z, q.w = Rotation.from_euler("z", 98 - heading, degrees=True).as_quat()
    publisher = rig.node.create_publisher(PoseWithCovarianceStamped, "alignment/coarse", 1)
    rig.wait_until(publisher.get_subscription_count)
    time.sleep(0.5)
    publisher.publish(seed)
    play_through(rig, part(50, 80), 20.0)
    assert True in flags(rig)
    assert (
        abs(
            frames.wrap_deg(
                rig.status.heading_deg - Trial(CASE, 0).truth_deg(stamp_of(rig.status))[0]
            )
        )
        < 0.3
    )


def test_parameters_are_described_and_a_bad_one_is_named(rig):
    rig.start(
        {},
        ["fine_alignment"],
        ["-p", "position.latitude:=145", "-p", "imu.accel_bias_ug:=45"],
        wait=False,
    )
    rig.wait_until(lambda: "position.latitude must be a number from -89 to 89" in rig.log)
    assert state(rig, "fine_alignment") == "unconfigured"
    described = call(
        rig, DescribeParameters, "fine_alignment/describe_parameters", names=[*SPECS, "autostart"]
    ).descriptors
    assert all(item.description and item.additional_constraints for item in described)
    assert described[0].floating_point_range[0].to_value == 89.0

    def set_to(name, value):
        request = [Parameter(name, value=value).to_parameter_msg()]
        return call(
            rig, SetParameters, "fine_alignment/set_parameters", parameters=request
        ).results[0]

    assert "did you mean 'nakf'" in set_to("fine.method", "nafk").reason
    assert set_to("position.latitude", 45).successful
    assert change(rig, "fine_alignment", CONFIGURE)
    assert change(rig, "fine_alignment", ACTIVATE)
    assert "deactivate" in set_to("position.latitude", 46.0).reason

    rig.start({}, ["coarse_alignment"], ["-p", "imu.grad:=fog"], wait=False)
    rig.wait_until(lambda: "did you mean 'imu.grade'" in rig.log)
    assert state(rig, "coarse_alignment") == "unconfigured"


def test_two_ships_side_by_side_and_nmea_on_loopback(rig, make_rig):
    with make_rig() as other, socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as receiver:
        receiver.bind(("127.0.0.1", 0))
        receiver.setblocking(False)
        other.start(
            SETTINGS
            | {"output.rate_hz": 1, "imu.mount_rpy_deg": [0, 0, 90], "output.frame_id": "hull"}
        )
        rig.start(
            SETTINGS
            | {"output.rate_hz": 1, "nmea.udp_port": receiver.getsockname()[1], "nmea.rate_hz": 4}
        )
        align(other)
        assert other.heard["imu/data"][-1].header.frame_id == "hull"
        assert flags(rig) == [False]
        assert all(",V*" in m.data or "HDT,,T" in m.data for m in rig.heard["alignment/nmea"])
        align(rig)
        rig.play([part(60, 62)], 2.0)
        assert abs(frames.wrap_deg(rig.status.heading_deg - other.status.heading_deg)) > 60
        rig.wait_until(lambda: not flags(rig)[-1] and ",V*" in rig.heard["alignment/nmea"][-1].data)

        sentences = []
        with pytest.raises(BlockingIOError):  # noqa: PT012
            while True:
                sentences.append(receiver.recv(100).decode())
    headings = [pynmea2.parse(s, check=True).heading for s in sentences if "HDT" in s]
    assert headings[0] is None
    valid = [float(heading) for heading in headings if heading is not None]
    assert abs(frames.wrap_deg(valid[-1] - rig.status.heading_deg)) < 1.0


def test_nmea_starts_for_a_late_listener(make_rig):
    from std_msgs.msg import String

    with make_rig(["alignment/status"]) as rig:
        rig.start(SETTINGS, ["fine_alignment"])
        rig.wait_until(lambda: len(rig.heard["alignment/status"]) >= 3)
        heard = []
        rig.node.create_subscription(String, "alignment/nmea", heard.append, 100)
        rig.wait_until(lambda: len(heard) >= 9)
    assert {m.data[3:6] for m in heard} == {"HDT", "THS", "ROT"}


def test_zero_stamps_go_by_arrival(rig):
    rig.start(SETTINGS, ["fine_alignment"])
    rig.as_driver()
    block = replace(part(0, 7), readings={})
    rig.play([replace(block, stamps=0 * block.stamps)], 2.0)
    rig.wait_until(
        lambda: "stamps_missing" in ever_found(rig) and abs(stamp_of(rig.status) - time.time()) < 10
    )
