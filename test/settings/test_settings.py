import textwrap

import pytest

from marine_align import MarineAlignError, Settings, coarse, fine
from marine_align.formats import settings_file
from marine_align.settings.schema import COARSE_METHODS, FINE_METHODS
from test.support import ROOT

ROS = "/**:\n  ros__parameters:\n"


def read(folder, content, namespace=None):
    path = folder / "settings.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return Settings.of(settings_file.only_settings(settings_file.read(path, namespace)))


@pytest.mark.parametrize(
    "content",
    [
        ROS
        + "    position:\n      latitude: 45\n    imu.gyro_bias_deg_per_h: 1e-4\n    use_sim_time: true\n",
        "position: {latitude: 045}\nimu: {gyro_bias_deg_per_h: '0.0001'}\ngnss:\n",
        (ROS + "    position.latitude: 45.0\n    imu.gyro_bias_deg_per_h: 1.0E-4 # °/h\n")
        .replace("\n", "\r\n")
        .encode("utf-16"),
        "fine_alignment:\n  ros__parameters: {position.latitude: 45}\nekf:\n  ros__parameters: {frequency: 3}\n"
        + ROS
        + "    position.latitude: 10\n    imu.gyro_bias_deg_per_h: .0001\n",
    ],
    ids=range(4),
)
def test_ways_of_writing_the_same_settings(tmp_path, content):
    assert read(tmp_path, content) == Settings.of(
        {"position.latitude": 45.0, "imu.gyro_bias_deg_per_h": 1e-4}
    )


BOMB = "a: &a {x: {}}\n" + "".join(
    f"{b}: &{b} {{{', '.join(f'k{k}: *{a}' for k in range(30))}}}\n"
    for a, b in zip("abcdefg", "bcdefgh", strict=True)
)


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("position.lattitude: 45", "did you mean 'position.latitude'"),
        ("latitude: 45", "did you mean 'position.latitude'"),
        ("position.latitude: 95", "nearest valid value is 89"),
        ("position.latitude: 45,5", "decimal point"),
        ("position.latitude: .nan", "must be a number"),
        ("imu.grade: Navigaton", "did you mean 'navigation'"),
        ("imu.mount_rpy_deg: [180, 0]", "three numbers"),
        ("turntable.joints: [a]", "an axis for each"),
        ("imu.grade: fog\nimu.grade: mems", "twice, again on line 2"),
        ("imu.grade: fog\nimu: {grade: mems}", "twice"),
        ("imu:\n\tgrade: fog", "line 2"),
        ("fine_alignment:\n  imu.grade: fog", "ros__parameters"),
        ("align:\n  ros__parameters:\n    imu.grade: fog", "only for 'align'"),
        ("- 1", "name: value"),
        ("[" * 5000, "nests"),
        ("#" * 300_000, "KiB"),
        ("other:\n  ros__parameters:\n" + textwrap.indent(BOMB, "    "), "expands"),
    ],
    ids=range(17),
)
def test_a_mistake_is_named_in_one_line(tmp_path, content, complaint):
    with pytest.raises(MarineAlignError, match=complaint) as caught:
        read(tmp_path, content)
    assert "\n" not in str(caught.value)


def test_one_file_for_two_ships(tmp_path):
    content = "".join(
        f"/{ship}/**:\n  ros__parameters: {{imu.grade: {grade}}}\n"
        for ship, grade in (("port", "fog"), ("starboard", "mems"))
    )
    assert [read(tmp_path, content, ship).imu.grade for ship in ("port", "/starboard")] == [
        "fog",
        "mems",
    ]


def test_what_we_write_reads_back(tmp_path):
    values = {
        "turntable.joints": ["on", "1"],
        "turntable.axes": ["z", "y"],
        "imu.gyro_bias_deg_per_h": 1e-5,
        "imu.arm_m": [1, 2.5, 0],
    }
    assert read(tmp_path, settings_file.dump(values)) == Settings.of(values)


def test_the_reference_file_holds_the_defaults(tmp_path):
    assert read(tmp_path, (ROOT / "config" / "marine_align.yaml").read_text()) == Settings()


def test_the_settings_name_every_method():
    assert (*coarse.METHODS, *fine.METHODS) == (*COARSE_METHODS, *FINE_METHODS)


def test_set():
    assert settings_file.assignment("imu.mount_rpy_deg = 180,0,0") == (
        "imu.mount_rpy_deg",
        (180, 0, 0),
    )
    with pytest.raises(MarineAlignError, match="NAME=VALUE"):
        settings_file.assignment("imu.grade")
