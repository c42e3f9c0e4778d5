"""What `check` advises for the lesser grades."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from marine_align.formats import settings_file
from marine_align.inertial.sensor import GRADES
from marine_align.simulation.equipment import Imu
from marine_align.simulation.scenarios import MEMS
from test.cli.test_calibrate import CALM, saved
from test.support import recording_path, scenario, simulated

HEADING, LEVEL = "aligned.heading_sigma_deg", "aligned.level_sigma_deg"


@pytest.fixture
def check(cli, tmp_path, monkeypatch):
    """Gives what it prints, and the settings that it writes."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        _, out, err = cli("check", *arguments, "--write-config", "out.yaml")
        assert not err
        return out, settings_file.read(Path("out.yaml"))

    return run


@pytest.mark.parametrize("grade", ["navigation", "mems"])
@pytest.mark.parametrize("name", ["boat_a", "boat_d", "buoy_22", "buoy_23", "ictineu", "adis16405"])
@pytest.mark.long_but("adis16405-navigation")
def test_a_real_mems_imu_is_told_its_grade_and_no_other_unit(check, name, grade):
    imu = recording_path(f"mems/{name}/imu")
    fixes = ["--fixes", imu.parent / "fixes.csv"] * (name != "adis16405")
    out, written = check(imu, *fixes, "--duration", 125, "--set", f"imu.grade={grade}")
    assert set(written) == {"imu.grade", LEVEL, *[HEADING] * bool(fixes)}
    assert written["imu.grade"] == "mems"
    assert ("Fit for level and heave alone" in out) == (not fixes)
    assert not any(word in out for word in ("_unit", "! axes", "WRONG"))


def test_a_real_boat_aligns_with_what_is_written(cli, check):
    imu = recording_path("mems/boat_d/imu")
    given = imu, "--fixes", imu.parent / "fixes.csv", "--heading", imu.parent / "heading.csv"
    out, written = check(*given, "--set", "imu.grade=mems")
    assert "set as below: Aligned" in out
    assert written[HEADING] <= 1.0
    assert written[LEVEL] == 0.3
    assert cli("replay", *given, "--config", "out.yaml")[0] == 0


@pytest.mark.parametrize(
    ("grade", "still"), [("navigation", False), ("navigation", True), ("mems", False)]
)
@pytest.mark.long
def test_a_unit_that_is_wrong_is_still_named(check, grade, still):
    imu = replace(MEMS if grade == "mems" else Imu(), rate_hz=25.0)
    case = scenario("quay", 130, imu=imu, **({"sea": CALM} if still else {}))
    block = simulated(case)
    block.gyro[:] = np.degrees(block.gyro)
    written = check(*saved(block, ["fixes"]), "--set", f"imu.grade={grade}")[1]
    assert (written["imu.gyro_unit"], written["imu.grade"]) == ("deg/s", grade)


@pytest.mark.parametrize(
    ("grade", "given", "limits"),
    [
        ("navigation", (), {}),
        ("fog", (), {HEADING: 1.0}),
        ("fog", ("--set", f"{HEADING}=0.3"), {HEADING: 0.3}),
        ("tactical", (), {LEVEL: 0.1}),  # its own north is good to 5 degrees
    ],
)
@pytest.mark.long_but("fog-given1-limits1")
def test_limits_suit_the_sensor_and_leave_the_users_alone(check, grade, given, limits):
    block = simulated(scenario("quay", 70, imu=Imu(GRADES[grade][:4], rate_hz=25.0)))
    written = check(*saved(block, ["fixes"]), "--set", f"imu.grade={grade}", *given)[1]
    assert written == {"imu.grade": grade} | limits
