import json
import shutil
import subprocess

import pytest

from test.ros.helpers import flags, stamp_of
from test.support import ROOT

pytest.importorskip(
    "launch_ros", reason="launch_ros is not on PyPI; source a ROS 2 install to run this"
)
if not shutil.which("ros2"):
    pytest.skip("the ros2 command is not on the path", allow_module_level=True)

LAUNCH = ["ros2", "launch", "--noninteractive", "marine_align", "align.launch.py"]


def test_it_needs_no_argument_and_ends_cleanly(harness):
    harness.spawn("launch", LAUNCH)
    harness.wait_until(lambda: harness.log.count("Waiting for IMU samples on /imu/data_raw") == 2)
    assert harness.interrupt() == [0]
    assert harness.log.count("finished cleanly") == 2


def test_a_bag_plays_into_the_nodes_and_loses_no_sample(harness, rtk_bag, cli):
    settings = rtk_bag / "settings.yaml"
    offline = json.loads(cli("replay", rtk_bag, "--config", settings, "--json")[1].splitlines()[-1])
    arguments = {
        "bag": rtk_bag,
        "bag_rate": 0,
        "imu_topic": "imu/data_raw",
        "output_topic": "imu/aligned",
        "params_file": settings,
        "namespace": harness.namespace,
        "latitude": "45 00.0 N",
    }
    harness.spawn("launch", LAUNCH + [f"{name}:={value}" for name, value in arguments.items()])
    harness.wait_until(lambda: abs(stamp_of(harness.status) - offline["stamp"]) < 1e-4, 60.0)
    assert True in flags(harness)
    assert harness.node.count_publishers(f"/{harness.namespace}/imu/aligned") == 1
    assert not harness.heard["imu/data"]
    assert harness.status.heading_deg == pytest.approx(offline["heading_deg"], abs=1e-5)
    assert harness.interrupt() == [0]


def test_the_reference_settings_launch(harness):
    harness.spawn(
        "launch",
        [
            *LAUNCH,
            f"params_file:={ROOT}/config/marine_align.yaml",
            f"namespace:={harness.namespace}",
            "fine_method:=none",
        ],
    )
    harness.wait_until(lambda: harness.status.fine_method == "none")


@pytest.mark.parametrize(
    ("argument", "complaint"),
    [
        ("fine_method:=kalman", "fine.method must be one of"),
        ("imu_topic:=/imu/data", "with output_topic:="),
    ],
)
def test_a_bad_argument_is_named(harness, argument, complaint):
    done = subprocess.run([*LAUNCH, argument], capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert complaint in done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr
