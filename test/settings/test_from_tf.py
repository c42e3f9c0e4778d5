"""Mounts and arms from /tf_static."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marine_align import Settings
from marine_align.formats import messages
from marine_align.formats.bags import writer
from marine_align.settings import from_tf
from marine_align.settings.from_tf import Transform
from marine_align.simulation.equipment import Imu, Log
from test.support import result_of, scenario, simulated

CASE = scenario("underway", 80, imu=Imu(rate_hz=50.0), log=Log())
IMU_MOUNT, LOG_MOUNT = Rotation.from_euler("xyz", [[180, 0, 90], [180, 0, 45]], degrees=True)
MAST = Rotation.from_euler("z", 90, degrees=True)
URDF = [
    Transform("base_link", "imu_link", (6.0, 1.0, 2.0), tuple(IMU_MOUNT.as_quat())),
    Transform("base_link", "mast", (2.0, 0.0, 1.0), tuple(MAST.as_quat())),
    Transform("/mast", "antenna", (2.5, 0.0, 10.0), (0.0, 0.0, 0.0, 1.0)),
    Transform("base_link", "log", (9.0, 1.0, -2.0), tuple(LOG_MOUNT.as_quat())),
]
BY_HAND = {
    "imu.mount_rpy_deg": [180, 0, 90],
    "gnss.antenna_arm_m": [-4, 1.5, 9],
    "velocity.mount_rpy_deg": [180, 0, 45],
    "velocity.arm_m": [3, 0, -4],
    "output.point_m": [-6, -1, -2],
}


def installed():
    block = simulated(CASE)
    block.readings["velocity"][:, 1:] = LOG_MOUNT.inv().apply(block.readings["velocity"][:, 1:])
    return replace(
        block,
        gyro=IMU_MOUNT.inv().apply(block.gyro),
        accel=IMU_MOUNT.inv().apply(block.accel),
        frames={"fixes": "antenna", "velocity": "log"},
    )


def write(path, transforms, storage="MCAP"):
    def make(name, *values):
        return writer.make(f"geometry_msgs/msg/{name}", *values)

    stamped = [
        make(
            "TransformStamped",
            writer.header(0, parent),
            child,
            make("Transform", make("Vector3", *p), make("Quaternion", *q)),
        )
        for parent, child, p, q in transforms
    ]
    with writer.bag_at(path, storage) as bag:
        bag.write(
            "/tf_static", messages.TF, 1_700_000_000 * 10**9, writer.make(messages.TF, stamped)
        )
        bag.write_sensors(installed())
    return path, "--set", "frames.from_tf=true", "--velocity-topic", "/alignment/velocity", "--json"


@pytest.mark.parametrize("storage", ["MCAP", "SQLITE3"])
def test_a_bags_static_transforms_give_the_same_as_settings(cli, tmp_path, storage):
    status, out, _ = cli("replay", *write(tmp_path / "bag", URDF, storage))
    found, told = json.loads(out), result_of(installed(), BY_HAND).as_dict()
    assert (status, found["findings"]) == (0, [])
    for name in ("heading_deg", "roll_deg", "heave_m", "height_m", "heading_sigma_deg"):
        assert found[name] == pytest.approx(told[name], abs=1e-4)


def test_a_frame_that_is_not_joined_is_named(cli, tmp_path):
    status, out, _ = cli("replay", *write(tmp_path / "bag", URDF[1:]))
    assert status == 3
    assert "joins base_link to 'imu_link'" in out


def test_a_setting_outranks_the_tree_and_a_loop_does_no_harm():
    tree = from_tf.Tree()
    tree.add([*URDF, *(Transform(a, b, (1.0, 0, 0), (0, 0, 0, 1.0)) for a, b in ("ab", "ba"))])
    tree.add([Transform("base_link", "imu_link", (np.nan,) * 3, (0.0,) * 4)])
    given = Settings.of({"gnss.antenna_arm_m": [1, 2, 3]})
    settings, missing = from_tf.completed(
        given,
        tree,
        {"imu": "imu_link", "fixes": "antenna", "velocity": "a"},
        {"fixes": ("gnss.antenna_arm_m", None)},
    )
    assert (settings.gnss.antenna_arm_m, settings.output.point_m) == ((1, 2, 3), (-6, -1, -2))
    assert missing == {"velocity": "a"}
