"""From a run or a still recording to settings, by the command line."""

import json
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marine_align import Settings
from marine_align.aids import INSTRUMENTS
from marine_align.aids.context import Context
from marine_align.formats import settings_file
from marine_align.settings.schema import SPECS, sigma_of
from marine_align.simulation.equipment import Compass, Imu, Sea
from marine_align.simulation.scenarios import MEMS, SCENARIOS, boat
from test.support import recording_path, simulated

RUN = replace(SCENARIOS["commissioning"], imu=Imu(rate_hz=25.0))
CALM = Sea((0.0,) * 3, waves_m=(0.0,) * 3, surge_rms_m=0.0, swing_rms_deg=0.0)
_HEADERS = {
    "fixes": "t,latitude,longitude,altitude,sigma_m,sigma_up_m",
    "velocity": "t,vx,vy,vz",
    "heading": "t,heading_deg,sigma_deg",
}


@pytest.fixture(autouse=True)
def _in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def saved(block, aids=("fixes", "velocity")):
    """The arguments that name it."""
    tables = {"imu": np.column_stack([block.stamps, block.gyro, block.accel])}
    for name, rows in (tables | {aid: block.readings[aid] for aid in aids}).items():
        header = _HEADERS.get(name, "t,gx,gy,gz,ax,ay,az")
        np.savetxt(f"{name}.csv", rows, "%.15g", ",", header=header, comments="")
    return "imu.csv", *(word for aid in aids for word in (f"--{aid}", f"{aid}.csv"))


def calibrated(cli, *arguments):
    status, out, err = cli("calibrate", *arguments, "--json")
    assert not err
    return status, json.loads(out)


def truth_of(case):
    return {
        "gnss.antenna_arm_m": case.gnss.antenna_arm_m,
        "gnss.lag_s": case.gnss.lag_s,
        "velocity.arm_m": case.log.arm_m,
        "velocity.mount_rpy_deg": case.log.askew_deg,
        "velocity.scale": 1.0 + case.log.scale_error,
        "velocity.lag_s": case.log.lag_s,
    }


def errors_of(settings, truth):
    """By setting; and all of them in units of their sigmas."""
    errors = {name: np.atleast_1d(np.subtract(settings[name], truth[name])) for name in truth}
    return errors, np.concatenate([errors[name] / settings[sigma_of(name)] for name in truth])


def test_fifteen_minutes_with_three_turns(cli, tmp_path):
    given = saved(simulated(RUN, 1))
    status, found = calibrated(cli, *given, "--write-config", "out.yaml", "--report", "out.html")
    errors, ratios = errors_of(found["settings"], truth_of(RUN))
    assert (status, found["left_out"], found["findings"]) == (0, [], [])
    assert abs(errors["gnss.antenna_arm_m"]).max() < 0.05
    assert abs(errors["velocity.arm_m"]).max() < 0.05
    assert abs(errors["gnss.lag_s"]) < 0.01
    assert abs(errors["velocity.mount_rpy_deg"][1:]).max() < 0.05
    assert abs(errors["velocity.scale"]) < 0.001
    assert abs(ratios).max() < 3.0
    assert set(found["gyro_signs"].values()) == {"proved"}
    assert "shows 12 of 12 values" in (tmp_path / "out.html").read_text()

    written = Settings.of(settings_file.read(tmp_path / "out.yaml"))
    assert written == Settings.of(found["settings"])
    arm = INSTRUMENTS["fixes"](Context.of(written)).declared["arm"]
    assert arm.given == pytest.approx(found["settings"]["gnss.antenna_arm_sigma_m"])

    # At a calm berth nothing shows the arm, so only the prior can place the IMU.
    calm = saved(simulated(replace(RUN, duration=70.0, sea=CALM, route=())), ["fixes"])
    before, after = (
        json.loads(cli("replay", *calm, "--json", *config)[1])
        for config in ((), ("--config", "out.yaml"))
    )
    assert before["position_sigma_m"] > 5.0
    assert after["position_sigma_m"] < 0.1


@pytest.mark.long
@pytest.mark.parametrize("sigma_m", [0.02, 1.5])
def test_the_sigmas_are_honest(cli, sigma_m):
    ratios = []
    for seed in range(2, 8):
        case = replace(
            RUN, gnss=replace(RUN.gnss, sigma_m=sigma_m), helm=(0.03 * (seed % 2), seed % 2)
        )
        values, truth = calibrated(cli, *saved(simulated(case, seed)))[1]["values"], truth_of(case)
        for one in values:
            axis = {"to port": 1, "about y": 1, "up": 2, "about z": 2}.get(one["part"], 0)
            ratios.append(
                (one["value"] - np.atleast_1d(truth[one["setting"]])[axis]) / one["sigma"]
            )
    assert len(ratios) > 50
    assert 0.4 < np.sqrt(np.mean(np.square(ratios))) < 1.25
    assert np.abs(ratios).max() < 3.5


@pytest.mark.long
def test_given_values_are_corrected_or_kept_and_a_mount_is_turned(cli):
    mount = (180.0, 0.0, 49.0)
    case = replace(RUN, duration=340.0, log=replace(RUN.log, askew_deg=mount))
    given = {
        "gnss.antenna_arm_m": "-4,-1.5,9",
        "gnss.antenna_arm_sigma_m": "0.002,0.002,0.002",
        "velocity.mount_rpy_deg": "180,0,45",
    }
    sets = (word for pair in given.items() for word in ("--set", "=".join(pair)))
    found = calibrated(cli, *saved(simulated(case)), *sets)[1]
    assert [one["outcome"] for one in found["values"][:3]] == ["kept", "corrected", "kept"]
    assert found["settings"]["gnss.antenna_arm_m"] == [-4, pytest.approx(1.5, abs=0.03), 9]
    assert found["settings"]["gnss.antenna_arm_sigma_m"][::2] == [0.002, 0.002]
    ours, true = (
        Rotation.from_euler("xyz", rpy, degrees=True)
        for rpy in (found["settings"]["velocity.mount_rpy_deg"], mount)
    )
    assert np.degrees((ours * true.inv()).magnitude()) < 0.2


def test_what_a_calm_cannot_show_is_left_out_with_its_manoeuvre(cli):
    given = saved(simulated(replace(RUN, duration=90.0, sea=CALM, route=())))
    status, found = calibrated(cli, *given, "--set", "gnss.lag_s=0.05")
    assert (status, found["settings"], found["values"]) == (0, {"gnss.lag_s": 0.05}, [])
    assert len(found["left_out"]) == 12
    assert "turn through 90°" in found["left_out"][0]["manoeuvre"]
    assert set(found["gyro_signs"].values()) == {"unproved"}


@pytest.mark.parametrize("command", ["check", "calibrate"])
def test_a_flipped_gyro_is_warned_of_in_a_calm_and_named_in_a_sea(cli, tmp_path, command):
    for sea, words in ((CALM, "not yet proved the sign of gyro x"), (Sea(), "sign of gyro x. Do")):
        block = simulated(replace(RUN, duration=65.0, sea=sea, route=()))
        block.gyro[:, 0] *= -1.0
        status, out, _ = cli(command, *saved(block, ["fixes"]))
        assert words in out
    assert status == 3


def test_a_fault_leaves_an_earlier_file_as_it_was(cli, tmp_path):
    block = simulated(replace(RUN, duration=30.0))
    block.accel[:, 2] -= 9.8
    (tmp_path / "out.yaml").write_text("gnss.lag_s: 0.1")
    status, out, _ = cli("calibrate", *saved(block), "--write-config", "out.yaml")
    assert (status, "mend gravity_wrong first" in out) == (3, True)
    assert (tmp_path / "out.yaml").read_text() == "gnss.lag_s: 0.1"


@pytest.mark.parametrize("seconds", [0.2, 8.0])
def test_a_recording_that_is_too_short(cli, seconds):
    given = saved(simulated(replace(RUN, duration=10.0)))
    status, found = calibrated(cli, *given, "--duration", seconds, "--report", "out.html")
    assert (status, found["settings"]) == (3, {})


@pytest.mark.parametrize("outputs", [("imu.csv", "r.html"), ("same", "same"), ("no/a", "r.html")])
def test_outputs_that_must_not_be_written(cli, outputs):
    given = saved(simulated(replace(RUN, duration=10.0)))
    status, out, err = cli(
        "calibrate", *given, "--write-config", outputs[0], "--report", outputs[1]
    )
    assert (status, out, err.count("\n")) == (1, "", 1)


def test_every_installation_state_can_be_written():
    for kind in INSTRUMENTS.values():
        for state in kind(Context.of(Settings())).declared.values():
            assert not state.setting or sigma_of(state.setting) in SPECS


@pytest.mark.long
def test_a_real_still_mems_imu(cli, tmp_path):
    """Its Allan deviation is published as about 30 deg/h at 100 s."""
    path = recording_path("mems/adis16405/imu")
    given = path, "--set", "imu.grade=mems", "--set", "position.latitude=51.08", "--duration", 2000
    status, found = calibrated(cli, *given, "--report", "out.html")
    curve = np.interp(100, found["allan"]["tau_s"], np.mean(found["allan"]["gyro_deg_per_h"], 1))
    assert status == 0
    assert curve == pytest.approx(30, rel=0.2)
    assert found["settings"]["imu.gyro_noise_deg_per_sqrt_h"] == pytest.approx(2.5, rel=0.15)
    assert 25 < found["settings"]["imu.gyro_stability_deg_per_h"] < 50
    assert (tmp_path / "out.html").read_text().count("<svg") == 2


@pytest.mark.parametrize("offset_deg", [4.0, 25.0, -90.0])
@pytest.mark.parametrize("grade", ["mems", "navigation"])
@pytest.mark.long
def test_a_headings_offset_and_lag(cli, grade, offset_deg):
    case = boat(replace(MEMS, rate_hz=25.0) if grade == "mems" else RUN.imu)
    case = replace(case, duration=280.0, compass=Compass(offset_deg=offset_deg, lag_s=0.15))
    given = *saved(simulated(case), ["fixes", "heading"]), "--set", f"imu.grade={grade}"
    settings = calibrated(cli, *given, "--set", "heading.use=check")[1]["settings"]
    truth = {"heading.offset_deg": offset_deg, "heading.lag_s": 0.15}
    truth |= {"gnss.antenna_arm_m": case.gnss.antenna_arm_m}
    assert abs(errors_of(settings, truth)[1]).max() < 3.0
    assert settings["heading.offset_sigma_deg"] <= 0.2
    assert settings["heading.use"] == "check"
    assert ("aligned.level_sigma_deg" in settings) == (grade == "mems")
