"""The Python names and settings that the third release added, used as its manual showed."""

import json

import pytest

from marine_align import Gyrocompass, Settings, align
from test.release.second import program as voyage
from test.release.third import program
from test.release.third.program import AIDS, DRAUGHT, STORED

# Those that the stored reference.yaml leaves unset, each with a value that it takes.
UNSET = {
    "imu.gyro_stability_deg_per_h": 0.01,
    "imu.accel_stability_ug": 20.0,
    "gnss.antenna_arm_sigma_m": [0.1, 0.1, 0.1],
    "gnss.lag_sigma_s": 0.01,
    "velocity.mount_sigma_deg": [0.1, 0.1, 0.1],
    "velocity.arm_sigma_m": [0.1, 0.1, 0.1],
    "velocity.scale_sigma": 0.01,
    "velocity.lag_sigma_s": 0.01,
    "heading.offset_sigma_deg": 0.1,
    "heading.lag_sigma_s": 0.01,
    "depth.arm_sigma_m": [0.1, 0.1, 0.1],
    "depth.surface_pressure": 101325.0,
    "acoustic.arm_sigma_m": [0.1, 0.1, 0.1],
    "acoustic.lag_sigma_s": 0.01,
    "state.file": "state.json",
}
SENTENCES = ["GGA", "RMC", "VTG", "ZDA", "KMB", "EM3000"]
SAMPLES = 40 * voyage.RATE


def released_settings():
    """Each further feed has all the settings of the first."""
    named = program.settings("reference.yaml") | UNSET | {"nmea.serial_port": "/dev/ttyUSB0"}
    feeds = {
        name.replace("nmea", f"nmea{number}"): value
        for name, value in named.items()
        if name.startswith("nmea.")
        for number in (2, 3, 4)
    }
    return named | feeds


def test_align_with_every_aid_and_the_fields_of_its_result():
    imu = (part[:SAMPLES] for part in voyage.imu())
    result = align(*imu, Settings.of(program.settings()), **program.readings())
    only_in_json = {"input", "cleared_findings", "reference", "reference_fit", "limits", "accepted"}
    fields = set(json.loads((STORED / "result.json").read_text())) - only_in_json
    assert fields <= set(result.as_dict())
    assert all(getattr(result, name) is not None for name in fields)
    assert (result.aligned, set(result.aids)) == (True, set(AIDS))
    program.assert_true_to_the_voyage(result.as_dict())


def test_a_stream_from_a_mems_imu_takes_headings_pressures_and_acoustic_fixes():
    gauge = {"depth.pressure_unit": "dbar", "depth.surface_pressure": 10.0}
    compass = Gyrocompass(Settings.of(program.settings("mems.yaml") | gauge))
    headings, depths, acoustic = program.headings(), program.depths(), program.acoustic()
    compass.add_heading(stamps=headings[:, 0], headings_deg=headings[:, 1], sigma_deg=0.1)
    compass.add_depth(stamps=depths[:, 0], pressures=10.0 + 1.006 * depths[:, 1])
    compass.add_acoustic(stamps=acoustic[:, 0], positions=acoustic[:, 1:], sigma_m=1.0)
    compass.add_imu(*(part[:SAMPLES] for part in program.mems_imu()))
    result = compass.result()
    assert (result.aligned, set(result.aids)) == (True, {"heading", "depth", "acoustic"})
    assert result.heading_deg == pytest.approx(voyage.HEADING, abs=0.5)
    assert result.depth_m == pytest.approx(DRAUGHT - voyage.heave(result.stamp), abs=0.6)
    compass.add_depth(stamps=[result.stamp], depths_m=[DRAUGHT])


def test_every_setting_keeps_its_name():
    released = released_settings()
    assert set(released) <= set(Settings.of(released).as_dict())


def test_the_new_choices():
    for name, values in {
        "heading.convention": ["enu", "compass"],
        "heading.use": ["aid", "check"],
        "depth.pressure_unit": ["Pa", "hPa", "bar", "dbar", "psi"],
        "nmea.pashr_heave": ["down", "up"],
        "nmea.rate_hz": [100.0],
        "output.without_heading": [True],
    }.items():
        for value in values:
            assert Settings.of({name: value}).as_dict()[name] == value
    assert list(Settings.of({"nmea4.sentences": SENTENCES}).nmea4.sentences) == SENTENCES
