"""The Python names and settings that the second release added, used as its manual showed."""

import json

import pytest

from marine_align import Gyrocompass, MarineAlignError, Settings, align
from test.release.second import program
from test.release.second.program import HEADING, HEAVE, POINT, STORED

# Those that the stored reference.yaml leaves unset, each with a value that it takes.
UNSET = {
    "position.latitude": 54.3,
    "position.longitude": 10.1,
    "position.height": 40.0,
    "imu.gyro_bias_deg_per_h": 0.01,
    "imu.gyro_noise_deg_per_sqrt_h": 0.001,
    "imu.accel_bias_ug": 50.0,
    "imu.accel_noise_ug_per_sqrt_hz": 10.0,
    "imu.gyro_scale_ppm": 20.0,
    "turntable.joints": ["outer"],
    "turntable.axes": ["z"],
    "coarse.duration_s": 60.0,
    "nmea.serial_port": "/dev/ttyUSB0",
}


def test_align_with_a_log_and_the_fields_of_its_result():
    settings = Settings.of(program.settings())
    result = align(*program.imu(), settings, fixes=program.fixes(), velocity=program.log())
    fields = set(json.loads((STORED / "result.json").read_text())) - {"input"}
    assert fields <= set(result.as_dict())
    assert all(getattr(result, name) is not None for name in fields)
    assert (result.aligned, result.aids) == (True, ("fixes", "velocity"))
    assert result.heading_deg == pytest.approx(HEADING, abs=1.0)
    assert program.miss(result.stamp, result.latitude_deg, result.longitude_deg) < 5.0
    assert result.height_m == pytest.approx(program.place(result.stamp, POINT)[2], abs=2.0)
    assert result.heave_m == pytest.approx(HEAVE, abs=0.15)
    assert min(result.position_sigma_m, result.height_sigma_m, result.heave_sigma_m) > 0.0


@pytest.mark.parametrize("axes", [slice(1, 4), 1], ids=["three axes", "forward speed"])
def test_a_stream_reckons_from_the_log_alone(axes):
    compass, log = Gyrocompass(Settings.of(program.settings())), program.log()
    compass.add_velocity(stamps=log[:, 0], velocities=log[:, axes])
    compass.add_imu(*program.imu())
    result = compass.result()
    assert (result.aligned, result.aids) == (True, ("velocity",))
    assert result.heading_deg == pytest.approx(HEADING, abs=1.0)
    assert program.miss(result.stamp, result.latitude_deg, result.longitude_deg) < 30.0  # of 600 m
    with pytest.raises(MarineAlignError):
        compass.add_velocity([1.0, 2.0], [[1.0, 2.0]] * 2)


def test_every_setting_keeps_its_name():
    released = program.settings("reference.yaml") | UNSET
    assert set(released) <= set(Settings.of(released).as_dict())


def test_the_new_choices_and_a_position_as_on_a_chart():
    assert Settings.of({"velocity.reference": "water"}).velocity.reference == "water"
    assert Settings.of({"frames.from_tf": True}).frames.from_tf is True
    for text in ("45°30'N", "45 30 N", "45.5N"):
        assert Settings.of({"position.latitude": text}).position.latitude == 45.5
