"""Each public Python name of release 0.1.0, used as its manual showed."""

import json

import pytest
import yaml

import marine_align
from marine_align import Finding, Gyrocompass, MarineAlignError, Result, Settings, align
from marine_align.analysis import Observability, free_inertial_drift, observability
from test.release import program
from test.release.program import HEADING, LATITUDE, STORED

STORED_SETTINGS = yaml.safe_load((STORED / "settings.yaml").read_text())["/**"]["ros__parameters"]


def test_align_and_its_result():
    stamps, gyro, accel = program.still_imu()
    settings = Settings.of(STORED_SETTINGS)
    result = align(stamps=stamps, gyro=gyro, accel=accel, settings=settings, fixes=program.fixes())
    fields = set(json.loads((STORED / "result.json").read_text())) - {"input"}
    assert fields <= set(result.as_dict())
    assert all(getattr(result, name) is not None for name in fields)
    assert (result.aligned, result.heading_deg) == (True, pytest.approx(HEADING, abs=0.01))
    assert marine_align.__version__


def test_a_stream_on_a_turntable():
    table = {"turntable.joints": ["outer"], "turntable.axes": ["z"]}
    compass = Gyrocompass(settings=Settings.of(STORED_SETTINGS | table))
    fixes, (stamps, gyro, accel) = program.fixes(), program.still_imu()
    compass.add_fixes(stamps=fixes[:, 0], positions=fixes[:, 1:], sigma_m=0.5)
    compass.add_joint(name="outer", stamps=stamps, angles=0.0 * stamps)
    compass.add_imu(stamps=stamps, gyro=gyro, accel=accel)
    assert compass.aligned
    assert compass.result().heading_deg == pytest.approx(HEADING, abs=0.01)
    assert compass.settings.position.latitude == LATITUDE
    compass.restart()
    assert compass.result().state == "waiting"


def test_settings_findings_and_errors():
    assert set(STORED_SETTINGS) <= set(Settings().as_dict())
    for name in ("auto", "least_squares", "velocity", "position", "horizontal", "circle", "static"):
        assert Settings.of({"coarse.method": name}).coarse.method == name
    for name in ("self_tuning", "kf", "vckf", "nakf", "akf", "sage_husa", "ghf", "none"):
        assert Settings.of({"fine.method": name}).fine.method == name
    with pytest.raises(MarineAlignError):
        Settings.of({"imu.grad": "fog"})

    stamps, gyro, accel = program.still_imu(20)
    (finding,) = align(stamps, gyro, accel / 9.8).findings
    assert finding == Finding("accel_unit", finding.message, finding.stamp, ("imu.accel_unit", "g"))
    assert finding.blocks
    built = Result("circle", "kf", "fine", False, (), 1.0, 2.0, 3.0, 4.0)
    assert (built.stamp, built.heading_deg) == (3.0, 4.0)


def test_analysis():
    found = observability(
        latitude_deg=40.0, turntable_deg_per_s=(6.0, 18.0), segments=12, segment_s=5.0
    )
    assert isinstance(found, Observability)
    assert found.rank == len(found.singular_values) == len(found.degrees) == 12
    stamps, gyro, accel = program.still_imu()
    settings = Settings.of({"position.latitude": LATITUDE})
    result = align(stamps, gyro, accel, settings)
    drift = free_inertial_drift(
        alignment=result, stamps=stamps, gyro=gyro, accel=accel, settings=settings
    )
    assert drift < 1.0
