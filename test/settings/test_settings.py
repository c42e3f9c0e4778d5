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
        ("position.latitude: 4530.5", "write 45°30.5'N or 45.50833$"),
        ("position.latitude: 45 70 N", "as in 45.508"),
        ("position.latitude: 45.5E", "one of N and S"),
        ("position.latitude: -45.5 S", "a sign, or"),
        ("imu.accel_bias_ug: 1,000", "decimal point"),
        ("imu.grade:", "value of imu.grade is missing"),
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
    ids=range(22),
)
def test_a_mistake_is_named_in_one_line(tmp_path, content, complaint):
    with pytest.raises(MarineAlignError, match=complaint) as caught:
        read(tmp_path, content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("typed", "degrees"),
    {
        "45°30.5'N": 45 + 30.5 / 60,
        "45 30.5 N": 45 + 30.5 / 60,
        "S 45° 30,5′": -45 - 30.5 / 60,
        "45°30'36\"s": -45.51,
        "-0 30": -0.5,
        "45.5N": 45.5,
        "45,5": 45.5,
        "45,508": 45.508,
        "\u221245.5°": -45.5,
    }.items(),
)
def test_a_latitude_as_on_a_chart(tmp_path, typed, degrees):
    for encoding in ("utf-8", "utf-16", "cp1252"):
        if (text := f"position.latitude: {typed}").encode(encoding, "ignore").decode(
            encoding
        ) == text:
            assert read(tmp_path, text.encode(encoding)).position.latitude == pytest.approx(degrees)
    assert settings_file.assignment(f"position.latitude={typed}")[1] == pytest.approx(degrees)


def test_case_and_a_decimal_comma_do_not_matter(tmp_path):
    text = "imu: {grade: FOG}\nimu.gyro_bias_deg_per_h: 0,015\nnmea.sentences: [pashr]\nposition.longitude: 010°30'W"
    plain = {"imu.grade": "fog", "imu.gyro_bias_deg_per_h": 0.015, "position.longitude": -10.5}
    assert read(tmp_path, text) == Settings.of(plain | {"nmea.sentences": ["PASHR"]})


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
