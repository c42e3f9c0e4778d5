"""The topics, parameters and launch arguments that the second release added."""

import ast
import os
import subprocess
import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path
from types import SimpleNamespace

import pytest

from marine_align.formats import aid_formats
from test.release.second import program
from test.release.second.program import HEADING, SPEED, STORED
from test.release.second.test_python import UNSET

ARGUMENTS = {
    "align": "velocity_topic output_topic bag_fixes bag_velocity bag_columns",
    "localization": "output_topic odom_filter",
}
PLAYER = "bag rate imu_topic fix_topic velocity_topic fixes velocity velocity_reference columns"
INPUTS = {
    "/second/alignment/velocity": "geometry_msgs/msg/TwistWithCovarianceStamped",
    "/tf_static": "tf2_msgs/msg/TFMessage",
}
OUTPUTS = {
    "alignment/odometry": "nav_msgs/msg/Odometry",
    "alignment/fix": "sensor_msgs/msg/NavSatFix",
    "alignment/heave": "geometry_msgs/msg/Vector3Stamped",
    "alignment/nmea_sentence": "nmea_msgs/msg/Sentence",
    "/tf": "tf2_msgs/msg/TFMessage",
}


def test_the_launch_files_keep_their_arguments():
    folder = Path(__file__).resolve().parents[3] / "launch"
    for file, names in ARGUMENTS.items():
        tree = ast.parse((folder / f"{file}.launch.py").read_text())
        words = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
        if "launch_arguments" in ast.dump(tree):
            words |= set(aid_formats.launch_arguments())
        assert set(names.split()) <= words


@pytest.fixture
def user(tmp_path, monkeypatch):
    """A node of the user's, which starts the installed ones."""
    rclpy = pytest.importorskip("rclpy", reason="this needs ROS 2; `make test` sets it up")
    from rclpy.executors import SingleThreadedExecutor

    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "LOCALHOST")
    monkeypatch.setenv("ROS_DOMAIN_ID", str(1 + os.getpid() % 100))
    monkeypatch.setenv("ROS_LOG_DIR", str(tmp_path))
    prefixes = os.environ["AMENT_PREFIX_PATH"].split(os.pathsep)
    folder = next(p for prefix in prefixes if (p := Path(prefix, "lib", "marine_align")).exists())
    context = rclpy.Context()
    rclpy.init(args=[], context=context)
    node = rclpy.create_node("user", namespace="second", context=context)
    executor = SingleThreadedExecutor(context=context)
    executor.add_node(node)

    def start(name, parameters, *more):
        given = [word for pair in parameters.items() for word in ("-p", "{}:={}".format(*pair))]
        ros = ["--ros-args", "-r", "__ns:=/second", *more, *given]
        process = stack.enter_context(subprocess.Popen([sys.executable, folder / name, *ros]))
        stack.callback(process.kill)

    def spin_until(condition):
        deadline = time.monotonic() + 120.0
        while not condition():
            assert time.monotonic() < deadline
            executor.spin_once(timeout_sec=0.05)

    with ExitStack() as stack:
        yield SimpleNamespace(node=node, start=start, spin_until=spin_until)
    executor.shutdown()
    node.destroy_node()
    context.shutdown()


@pytest.mark.xdist_group("ros")
def test_the_topics_the_serial_port_and_the_parameters(user, tmp_path):
    from rcl_interfaces.srv import ListParameters

    program.write_inputs(tmp_path)
    heard, received = {topic: [] for topic in OUTPUTS}, bytearray()
    for topic, kind in OUTPUTS.items():
        package, _, name = kind.split("/")
        message = getattr(pytest.importorskip(f"{package}.msg"), name)
        user.node.create_subscription(message, topic, heard[topic].append, 100)
    names = ("coarse_alignment", "fine_alignment", "play_recording")
    clients = [user.node.create_client(ListParameters, f"{name}/list_parameters") for name in names]
    ours, theirs = os.openpty()
    os.set_blocking(ours, False)
    more = {"nmea.serial_port": os.ttyname(theirs), "frames.from_tf": "true"}
    for name in names[:2]:
        user.start(name, {}, "--params-file", with_settings(tmp_path, more))

    def sentences():
        with suppress(BlockingIOError):
            received.extend(os.read(ours, 65536))
        return received.decode().split("\r\n")[:-1]

    user.spin_until(lambda: sentences() and heard["alignment/nmea_sentence"])
    user.start(
        "play_recording",
        {
            "bag": tmp_path / "imu.txt",
            "fixes": tmp_path / "fixes.csv",
            "velocity": tmp_path / "log.txt",
            "velocity_reference": "ground",
            "columns": f"'{program.IMU_COLUMNS};{program.LOG_COLUMNS}'",
            "rate": 0,
        },
    )
    end, fixes = program.FIRST_STAMP + program.SECONDS, heard["alignment/fix"]
    user.spin_until(
        lambda: (
            any(line[0] == ":" for line in sentences())
            and all(heard.values())
            and fixes[-1].header.stamp.sec >= end - 10.0
        )
    )
    lines = sentences()
    os.close(theirs)
    os.close(ours)

    fix, heave, odometry = (heard[f"alignment/{name}"][-1] for name in ("fix", "heave", "odometry"))
    assert program.miss(fix.header.stamp.sec, fix.latitude, fix.longitude) < 5.0
    assert heave.vector.z == pytest.approx(program.heave(heave.header.stamp.sec), abs=0.2)
    assert odometry.twist.twist.linear.x == pytest.approx(SPEED, abs=0.2)
    for message in (odometry, heard["/tf"][-1].transforms[0]):
        assert (message.header.frame_id, message.child_frame_id) == ("sea", "hull")
    last = max(k for k, line in enumerate(lines) if line[0] == ":")
    hdt, ths, rot, pashr = (line.split(",") for line in lines[last - 4 : last])
    assert [hdt[0], ths[0], rot[0], pashr[0]] == ["$GPHDT", "$GPTHS", "$GPROT", "$PASHR"]
    assert (len(pashr), len(lines[last])) == (12, 25)
    assert float(hdt[1]) == float(pashr[2]) == pytest.approx(HEADING, abs=3.0)
    assert "$GPHDT" in {m.sentence[:6] for m in heard["alignment/nmea_sentence"]}
    taken = dict(user.node.get_subscriber_names_and_types_by_node("fine_alignment", "/second"))
    assert {topic: taken[topic][0] for topic in INPUTS} == INPUTS

    settings = {*program.settings("reference.yaml"), *UNSET}
    for client, released in zip(clients, (settings, settings, set(PLAYER.split())), strict=True):
        assert client.wait_for_service(60.0)
        future = client.call_async(ListParameters.Request())
        user.spin_until(future.done)
        assert released <= set(future.result().result.names)


def with_settings(folder, more):
    """The stored file, with further lines."""
    lines = "".join(f"    {name}: {value}\n" for name, value in more.items())
    (path := folder / "settings.yaml").write_text((STORED / "settings.yaml").read_text() + lines)
    return path
