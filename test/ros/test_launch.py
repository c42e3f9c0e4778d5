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


def test_it_needs_no_argument_and_ends_cleanly(rig):
    rig.spawn("launch", LAUNCH)
    rig.wait_until(lambda: rig.log.count("Waiting for IMU samples on /imu/data_raw") == 2)
    assert rig.interrupt() == [0]
    assert rig.log.count("finished cleanly") == 2


def test_a_bag_plays_into_the_nodes_and_loses_no_sample(rig, rtk_bag, cli):
    settings = rtk_bag / "settings.yaml"
    offline = json.loads(cli("replay", rtk_bag, "--config", settings, "--json")[1].splitlines()[-1])
    arguments = {
        "bag": rtk_bag,
        "bag_rate": 0,
        "imu_topic": "imu/data_raw",
        "output_topic": "imu/aligned",
        "params_file": settings,
        "namespace": rig.namespace,
        "latitude": "45 00.0 N",
    }
    rig.spawn("launch", LAUNCH + [f"{name}:={value}" for name, value in arguments.items()])
    rig.wait_until(lambda: abs(stamp_of(rig.status) - offline["stamp"]) < 1e-4, 60.0)
    assert True in flags(rig)
    assert rig.node.count_publishers(f"/{rig.namespace}/imu/aligned") == 1
    assert not rig.heard["imu/data"]
    assert rig.status.heading_deg == pytest.approx(offline["heading_deg"], abs=1e-5)
    assert rig.interrupt() == [0]


def test_the_reference_settings_launch(rig):
    rig.spawn(
        "launch",
        [
            *LAUNCH,
            f"params_file:={ROOT}/config/marine_align.yaml",
            f"namespace:={rig.namespace}",
            "fine_method:=none",
        ],
    )
    rig.wait_until(lambda: rig.status.fine_method == "none")


@pytest.mark.parametrize(
    ("argument", "complaint"),
    [
        ("fine_method:=kalman", "fine.method must be one of"),
        ("imu_topic:=/imu/data", "with output_topic:="),
    ],
)
def test_a_bad_argument_is_named(rig, argument, complaint):
    done = subprocess.run([*LAUNCH, argument], capture_output=True, text=True, timeout=60)
    assert done.returncode == 1
    assert complaint in done.stdout + done.stderr
    assert "Traceback" not in done.stdout + done.stderr
