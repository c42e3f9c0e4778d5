"""The nodes, topics, parameters and launch arguments of release 0.1.0, as a user's node meets them."""

import ast
import os
import subprocess
import sys
import time
from pathlib import Path

import pytest
import yaml

from marine_align.formats import aid_formats
from test.release import program
from test.release.program import HEADING, STORED

ARGUMENTS = """params_file imu_topic fix_topic coarse_method fine_method latitude namespace use_sim_time
autostart bag bag_rate"""
SENSORS = {"imu/data_raw": "sensor_msgs/msg/Imu", "fix": "sensor_msgs/msg/NavSatFix"}
OUTPUTS = {
    "imu/data": "sensor_msgs/msg/Imu",
    "alignment/coarse": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "alignment/aligned": "std_msgs/msg/Bool",
    "alignment/status": "marine_align/msg/AlignmentStatus",
    "alignment/nmea": "std_msgs/msg/String",
    "/diagnostics": "diagnostic_msgs/msg/DiagnosticArray",
}


def test_the_launch_files_keep_their_arguments():
    folder = Path(__file__).resolve().parents[2] / "launch"
    for file, names in (("align", ARGUMENTS), ("localization", "fix_topic use_sim_time")):
        tree = ast.parse((folder / f"{file}.launch.py").read_text())
        words = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
        if "launch_arguments" in ast.dump(tree):
            words |= set(aid_formats.launch_arguments())
        assert set(names.split()) <= words


@pytest.fixture
def user(tmp_path, monkeypatch):
    """A node of the user's, beside the installed nodes and the player."""
    rclpy = pytest.importorskip("rclpy", reason="this needs ROS 2; `make test` sets it up")
    from rclpy.executors import SingleThreadedExecutor

    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("ROS_DOMAIN_ID", str(1 + os.getpid() % 100))
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    program.write_inputs(tmp_path)
    prefixes = os.environ["AMENT_PREFIX_PATH"].split(os.pathsep)
    folder = next(p for prefix in prefixes if (p := Path(prefix, "lib", "marine_align")).exists())
    stored = ["--params-file", STORED / "settings.yaml", "-p", "autostart:=true"]
    playing = ["-p", f"bag:={tmp_path}/imu.csv", "-p", "rate:=20.0"]
    processes = [
        subprocess.Popen([sys.executable, folder / name, "--ros-args", "-r", "__ns:=/old", *more])
        for name, more in (
            ("coarse_alignment", stored),
            ("fine_alignment", stored),
            ("play_recording", playing),
        )
    ]
    context = rclpy.Context()
    rclpy.init(args=[], context=context)
    node = rclpy.create_node("user", namespace="old", context=context)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)

    def spin_until(condition):
        deadline = time.monotonic() + 120.0
        while not condition():
            assert time.monotonic() < deadline
            executor.spin_once(timeout_sec=0.05)

    yield node, spin_until
    for process in processes:
        process.kill()
        process.wait()
    executor.shutdown()
    node.destroy_node()
    context.shutdown()


@pytest.mark.xdist_group("ros")
def test_the_topics_parameters_and_service(user):
    import importlib
    import pkgutil

    from rcl_interfaces.srv import GetParameters
    from rclpy.qos import DurabilityPolicy, QoSProfile
    from std_srvs.srv import Trigger

    import marine_align

    # The checkout comes first on the path here, and only the built package holds the messages.
    marine_align.__path__[:] = pkgutil.extend_path(marine_align.__path__, "marine_align")
    node, spin_until = user
    heard = {topic: [] for topic in OUTPUTS}
    latched = QoSProfile(depth=10, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    for topic, kind in OUTPUTS.items():
        package, _, name = kind.split("/")
        qos = latched if topic.endswith(("coarse", "aligned", "status")) else 10
        message = getattr(importlib.import_module(f"{package}.msg"), name)
        node.create_subscription(message, topic, heard[topic].append, qos)
    spin_until(lambda: all(heard.values()) and any(m.data for m in heard["alignment/aligned"]))
    assert heard["imu/data"][-1].orientation.z == pytest.approx(0.5, abs=1e-3)
    assert heard["alignment/status"][-1].heading_deg == pytest.approx(HEADING, abs=0.01)
    assert heard["alignment/nmea"][-1].data.startswith("$HE")
    taken = dict(node.get_subscriber_names_and_types_by_node("fine_alignment", "/old"))
    assert {topic: taken[f"/old/{topic}"][0] for topic in SENSORS} == SENSORS

    def call(kind, name, **fields):
        client = node.create_client(kind, name)
        assert client.wait_for_service(60.0)
        time.sleep(1.0)  # the server has to discover the client too
        future = client.call_async(kind.Request(**fields))
        spin_until(future.done)
        return future.result()

    stored = yaml.safe_load((STORED / "settings.yaml").read_text())["/**"]["ros__parameters"]
    for name in ("coarse_alignment", "fine_alignment"):
        values = call(GetParameters, f"{name}/get_parameters", names=list(stored)).values
        assert len([value for value in values if value.type]) == len(stored)
    assert call(Trigger, "alignment/restart").success
