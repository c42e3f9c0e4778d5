"""The topics, feeds, parameters, launch arguments and program that the third release added."""

import ast
import json
import os
import socket
import struct
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path

import pytest
import yaml

from marine_align.formats import aid_formats
from test.release.second import program as voyage
from test.release.second.test_ros import user  # noqa: F401, as pytest finds a fixture by its name
from test.release.test_stored import ROOT
from test.release.third import program
from test.release.third.program import AIDS
from test.release.third.test_python import released_settings

ARGUMENTS = "heading_topic depth_topic acoustic_topic bag_heading bag_depth bag_acoustic"
PLAYER = "heading heading_topic depth depth_topic acoustic acoustic_topic"
INPUTS = {
    "/second/alignment/heading": "geometry_msgs/msg/PoseWithCovarianceStamped",
    "/second/alignment/depth": "sensor_msgs/msg/FluidPressure",
    "/second/alignment/acoustic": "sensor_msgs/msg/NavSatFix",
}
FEEDS = {"nmea2": ["GGA", "RMC", "VTG", "ZDA"], "nmea3": ["KMB"], "nmea4": ["EM3000"]}
OF_EACH_AID = ("innovation", "variance", "used_share", "silent_s")


def test_the_launch_file_keeps_its_arguments():
    tree = ast.parse((ROOT / "launch" / "align.launch.py").read_text())
    words = {node.value for node in ast.walk(tree) if isinstance(node, ast.Constant)}
    if "launch_arguments" in ast.dump(tree):
        words |= set(aid_formats.launch_arguments())
    assert set(ARGUMENTS.split()) <= words


@pytest.fixture
def ports():
    """A UDP socket on loopback for each feed."""
    with ExitStack() as stack:
        opened = {
            name: stack.enter_context(socket.socket(type=socket.SOCK_DGRAM)) for name in FEEDS
        }
        for port in opened.values():
            port.bind(("127.0.0.1", 0))
            port.setblocking(False)
        yield opened


def write_settings(folder, ports):
    settings = program.settings() | {"state.file": str(folder / "state.json")}
    for name, port in ports.items():
        settings[f"{name}.udp_host"], settings[f"{name}.udp_port"] = port.getsockname()
        settings[f"{name}.sentences"] = FEEDS[name]
    path = folder / "settings.yaml"
    path.write_text(yaml.safe_dump({"/**": {"ros__parameters": settings}}))
    return path


def receive(ports, usable):
    """Keeps the last datagram of each kind that is not marked void."""
    for name, port in ports.items():
        with suppress(BlockingIOError):
            while True:
                data = port.recv(1000)
                if name == "nmea2" and any(letter.isdigit() for letter in data[7:9].decode()):
                    usable[data[3:6].decode()] = data.decode().split(",")
                elif name == "nmea3" and not data[16] & 0b1111:
                    usable["KMB"] = struct.unpack("<4s2H3I2d21f2If", data)
                elif name == "nmea4" and data[0] in (0x90, 0x91):
                    usable["EM3000"] = struct.unpack("<2B3hH", data)


def assert_true_to_the_voyage(sent):
    assert (sent["GGA"][2][:5], sent["GGA"][6]) == ("5418.", "1")
    assert (sent["RMC"][2], sent["RMC"][9]) == ("A", "141123")
    assert float(sent["VTG"][1]) == pytest.approx(voyage.HEADING, abs=5.0)
    assert float(sent["VTG"][7]) == pytest.approx(3.6 * voyage.SPEED, abs=1.0)
    assert sent["ZDA"][2:5] == ["14", "11", "2023"]
    mark, size, _, seconds, _, _, latitude, longitude, _, _, _, heading, *_ = sent["KMB"]
    assert (mark, size) == (b"#KMB", 132)
    assert voyage.miss(seconds, latitude, longitude) < 10.0
    assert [heading, sent["EM3000"][-1] / 100.0] == pytest.approx([voyage.HEADING] * 2, abs=1.0)


def watched():
    """The one screen that `watch` prints when its output is no terminal."""
    prefixes = os.environ["AMENT_PREFIX_PATH"].split(os.pathsep)
    path = next(p for prefix in prefixes if (p := Path(prefix, "lib/marine_align/watch")).exists())
    command = [sys.executable, path, "--ros-args", "-r", "__ns:=/second"]
    return subprocess.run(command, capture_output=True, text=True, timeout=60, check=True).stdout


@pytest.mark.xdist_group("ros")
def test_the_aids_the_feeds_the_state_and_the_parameters(user, ports, tmp_path):  # noqa: F811
    from diagnostic_msgs.msg import DiagnosticArray
    from rcl_interfaces.srv import ListParameters

    program.write_inputs(tmp_path)
    values, sent = {}, {}

    def hear(array):
        values.update({pair.key: pair.value for one in array.status for pair in one.values})

    def has_all():
        receive(ports, sent)
        in_use = set(values.get("aids", "").split(", "))
        return len(sent) == 6 and in_use == set(AIDS) and (tmp_path / "state.json").exists()

    user.node.create_subscription(DiagnosticArray, "/diagnostics", hear, 10)
    names = ("fine_alignment", "play_recording")
    clients = [user.node.create_client(ListParameters, f"{name}/list_parameters") for name in names]
    for name in ("coarse_alignment", "fine_alignment"):
        user.start(name, {}, "--params-file", write_settings(tmp_path, ports))
    user.spin_until(lambda: values)
    taken = dict(user.node.get_subscriber_names_and_types_by_node("fine_alignment", "/second"))
    assert {topic: taken[topic][0] for topic in INPUTS} == INPUTS
    files = {name: tmp_path / f"{name}.csv" for name in AIDS}
    user.start("play_recording", {"bag": tmp_path / "imu.csv", "rate": 15, **files})
    user.spin_until(has_all)

    assert_true_to_the_voyage(sent)
    assert {f"{aid}.{key}" for aid in AIDS for key in OF_EACH_AID} | {"depth_m"} <= set(values)
    assert json.loads((tmp_path / "state.json").read_text())["format"] == "marine_align state"
    for client, released in zip(clients, (released_settings(), PLAYER.split()), strict=True):
        assert client.wait_for_service(60.0)
        future = client.call_async(ListParameters.Request())
        user.spin_until(future.done)
        assert set(released) <= set(future.result().result.names)
    assert "Heading" in watched()
