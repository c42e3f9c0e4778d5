"""Three ordinary aids that the product does not know: each is one file and one row."""

import json
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import missions
from benchmarks.catalogue import changed
from marine_align import Gyrocompass, Settings, align
from marine_align.formats import aid_formats
from marine_align.health import findings
from marine_align.inertial import frames
from marine_align.simulation.equipment import Gnss
from marine_align.simulation.scenarios import boat
from marine_align.simulation.trial import Trial
from test.aids.toys import beacon, radar, register, tank, voyage
from test.support import result_of, simulated

TOYS = {"tank": (tank, 20.0), "beacon": (beacon, 40.0), "radar": (radar, 1.0)}


def write(path, header, rows):
    np.savetxt(path, rows, delimiter=",", header=header, comments="")
    return path


@pytest.mark.parametrize("faulty", [False, True], ids=["sound", "faulty"])
@pytest.mark.parametrize("name", TOYS)
@pytest.mark.long_but("tank-sound", "beacon-faulty", "radar-faulty")
def test_it_runs_through_replay(name, faulty, cli, tmp_path, monkeypatch):
    module, fault = TOYS[name]
    register(module, monkeypatch)
    # One range cannot tell the way, so that ship has fixes too.
    case = replace(voyage.CASE, gnss=Gnss()) if name == "beacon" else voyage.CASE
    block = simulated(case)
    samples = np.column_stack([block.stamps, block.gyro, block.accel])
    rows = voyage.readings(name, fault if faulty else 0.0)
    arguments = [write(tmp_path / "imu.csv", "t,gx,gy,gz,ax,ay,az", samples), "--json"]
    arguments += [f"--{name}", write(tmp_path / "aid.csv", module.FORMAT.header, rows)]
    arguments += [f"--set={key}={value}" for key, value in voyage.SETTINGS.items()]
    if case.gnss:
        fixes = block.readings["fixes"][:, :5]
        arguments += ["--fixes", write(tmp_path / "fixes.csv", "t,lat,lon,alt,sigma", fixes)]
    result = json.loads(cli("replay", *arguments, "--report", tmp_path / "report.html")[1])

    error = frames.wrap_deg(result["heading_deg"] - Trial(case, 0).truth_deg(result["stamp"])[0])
    assert result["aligned"]
    assert abs(error) < 3.0 * result["heading_sigma_deg"]
    assert result["latitude_deg"] == pytest.approx(45.009, abs=1e-3)  # 1 km to the north
    assert result["aid_states"][name] == ("excluded" if faulty else "in_use")
    assert (name in result["aids"]) != faulty
    assert [one["code"] for one in result["findings"]] == [f"{name}_rejected"] * faulty
    page = (tmp_path / "report.html").read_text()
    assert f"Innovations of {name}" in page
    assert f"<td>{'excluded' if faulty else 'in use'}</td></tr>" in page


@pytest.mark.parametrize("name", TOYS)
@pytest.mark.long_but("radar")
def test_a_mems_boat_with_no_north_does_not_take_it_for_a_log(name, monkeypatch):
    """Its readings see the motion turned by an unknown heading, which is no fault of theirs."""
    register(TOYS[name][0], monkeypatch)
    case = replace(boat(), duration=150.0, compass=None, heading_deg=130.0)
    case = changed(case, imu={"rate_hz": 25.0}, gnss={"sigma_m": 1.5, "interval_s": 1.0})
    case = case if name == "beacon" else replace(case, gnss=None)
    block = simulated(case)
    block.readings[name] = voyage.readings(name, case=case)
    result = result_of(block, case.settings() | voyage.SETTINGS)
    record = missions.compared(Trial(case, 0), [result])
    assert name in result.aids
    assert {finding.code for finding in result.findings} <= {"cannot_find_north"}
    assert abs(record.errors[0, 0]) < 4.0 * record.sigmas[0, 0]
    assert (abs(record.motion_errors[0, :2]) < 4.0 * record.motion_sigmas[0, :2]).all()
    assert record.motion_sigmas[0, :2].max() < 1.0


def test_its_name_gives_it_all_that_the_released_aids_have(monkeypatch):
    register(radar, monkeypatch)
    assert {"radar_topic", "bag_radar"} <= set(aid_formats.launch_arguments())
    assert {"radar_rejected", "radar_clock"} <= set(findings.kinds())

    block, rows = simulated(replace(voyage.CASE, duration=20.0)), voyage.readings("radar")
    samples, settings = (block.stamps, block.gyro, block.accel), Settings.of(voyage.SETTINGS)
    compass = Gyrocompass(settings)
    compass.add_radar(rows[:, 0], rows[:, 1:])
    compass.add_imu(*samples)
    assert compass.result().aids == ("radar",)
    assert align(*samples, settings, radar=rows) == compass.result()
    with pytest.raises(TypeError, match="knows no aid 'sonar'"):
        align(*samples, settings, sonar=rows)
