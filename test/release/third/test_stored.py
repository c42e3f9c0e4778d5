"""What users stored with the third release still opens, and its commands still run.

That release wrote the results and states in stored/ with the commands of program.py, and
reference.yaml is its config/marine_align.yaml.
"""

import csv
import io
import json
import shutil
from contextlib import redirect_stdout

import numpy as np
import pytest
import yaml

from marine_align.cli import main
from test.release.second import program as voyage
from test.release.test_stored import ROOT
from test.release.third import program
from test.release.third.program import STORED

SCENARIOS = "boat boat_tactical dive commissioning"
CODES = """aid_unused heading_clock heading_rejected depth_clock depth_rejected acoustic_clock
acoustic_rejected arm_mismatch state_ignored aligned_held input_unused aid_empty date_rollover"""
AID_FLAGS = "--heading --heading-topic --depth --depth-topic --acoustic --acoustic-topic"
FLAGS = {
    "replay": f"{AID_FLAGS} --load-state --remove-boresight --remove-time-offset",
    "check": AID_FLAGS,
    "compare": AID_FLAGS,
    "calibrate": f"""{AID_FLAGS} --set --imu-topic --reference-topic --fix-topic --velocity-topic
    --columns --start --report""",
}


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    """The same outputs, written by today's code from the stored settings."""
    folder = tmp_path_factory.mktemp("today")
    program.write_inputs(folder)
    shutil.copy(STORED / "settings.yaml", folder)
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        for name in ("result.json", "calibration.json"):
            with redirect_stdout(io.StringIO()) as printed:
                assert main(program.commands()[name].split()) == 0
            (folder / name).write_text(printed.getvalue())
    return folder


def both(today, name):
    return (json.loads((folder / name).read_text()) for folder in (STORED, today))


def assert_same_form(old, new, where="the file"):
    """Each key is still there, with the same type. A list is judged by its first item."""
    assert type(new) is type(old), where
    if isinstance(old, dict):
        assert set(old) <= set(new), where
        for key, value in old.items():
            assert_same_form(value, new[key], key)
    elif isinstance(old, list) and old:
        assert_same_form(old[0], new[0], where)


def test_the_json_keeps_its_fields_and_their_meaning(today):
    old, new = both(today, "result.json")
    # In a sea of one period, the time offset is known only to within a whole number of waves.
    for result in (old, new):
        del result["reference_fit"]["time_offset_s"], result["reference_fit"]["time_offset_sigma_s"]
    assert_same_form(old, new)
    for name in ("input", "state", "aligned", "aids", "stamp", "accepted"):
        assert new[name] == old[name]
    for before, now in zip(old["limits"], new["limits"], strict=True):
        assert now["value"] == new["reference"][now["field"]][now["statistic"]]
        assert before | {"value": now["value"]} == {key: now[key] for key in before}
    program.assert_true_to_the_voyage(new)


def test_the_csv_keeps_its_columns_and_their_meaning(today):
    old, new = (
        list(csv.DictReader((folder / "result.csv").read_text().splitlines()))
        for folder in (STORED, today)
    )
    assert list(new[0])[: len(old[0])] == list(old[0])
    for before, row in zip(old[-5:], new[-5:], strict=True):
        assert (row["stamp"], row["utc"]) == (before["stamp"], before["utc"])
        assert set(row["aids"].split()) == set(before["aids"].split())
        program.assert_true_to_the_voyage(row)


def last_records(today, name, width):
    return (np.fromfile(folder / name, "<f8").reshape(-1, width)[-5:] for folder in (STORED, today))


def test_the_sbet_and_its_sigmas_keep_their_records(today):
    old, new = last_records(today, "result.sbet", 17)
    # Time, latitude and longitude, height, velocity, attitude and wander, acceleration, rates.
    within = np.repeat([1e-3, 1e-6, 2.0, 0.1, 0.01, 0.05, 1e-3], [1, 2, 1, 3, 4, 3, 3])
    assert (abs(new - old) < within).all()
    old, new = last_records(today, "result.smrmsg", 10)
    assert new[:, 0] == pytest.approx(old[:, 0], abs=1e-3)
    # The sigmas may improve, but a change of unit or of order would move them further than this.
    assert (abs(np.log(new[:, 1:] / old[:, 1:])) < np.log(5.0)).all()


def test_the_geojson_keeps_its_form_and_its_track(today):
    old, new = both(today, "result.geojson")
    assert_same_form(old, new)
    (before,), (feature,) = old["features"], new["features"]
    assert feature["properties"]["end_utc"] == before["properties"]["end_utc"]
    longitude, latitude, _ = feature["geometry"]["coordinates"][-1]
    assert voyage.miss(voyage.FIRST_STAMP + program.SAVED_AFTER_S, latitude, longitude) < 5.0


def test_the_calibration_keeps_its_keys(today):
    old, new = both(today, "calibration.json")
    assert set(old) <= set(new)
    assert new["gyro_signs"] == old["gyro_signs"]
    assert set(old["values"][0]) <= set(new["values"][0])
    assert set(old["left_out"][0]) <= set(new["left_out"][0])
    named = [
        {(row["setting"], row["part"]) for row in found["values"] + found["left_out"]}
        for found in (old, new)
    ]
    assert named[0] <= named[1]
    written = yaml.safe_load((today / "calibrated.yaml").read_text())
    assert written["/**"]["ros__parameters"] == new["settings"]


@pytest.mark.parametrize("name", ["mems.yaml", "calibrated.yaml", "reference.yaml"])
def test_stored_settings_open_whole(cli, today, tmp_path, name):
    written = tmp_path / "out.yaml"
    status, _, err = cli(
        *("check", today / "first_half.csv", "--duration", 5, "--set", "position.latitude=54.3"),
        *("--config", STORED / name, "--write-config", written),
    )
    assert written.exists(), (status, err)
    old, new = program.settings(name), yaml.safe_load(written.read_text())["/**"]["ros__parameters"]
    assert {key: new[key] for key in old} == old


def test_replay_goes_on_from_the_stored_state(cli, today):
    status, out, err = cli(
        *("replay", today / "imu.csv", "--start", program.SAVED_AFTER_S, "--duration", 5, "--json"),
        *("--config", STORED / "settings.yaml", "--load-state", STORED / "state.json"),
    )
    result = json.loads(out)
    assert (status, result["findings"]) == (3, []), err
    # There is no aid here, so only the state can have told the position.
    assert voyage.miss(result["stamp"], result["latitude_deg"], result["longitude_deg"]) < 30.0


def test_a_limit_that_is_not_met_has_its_own_exit_status(cli, today):
    status, _, err = cli(
        *("replay", today / "mems.csv", "--duration", 40, "--config", STORED / "mems.yaml"),
        *("--fixes", today / "fixes.csv", "--heading", today / "heading.csv"),
        *("--reference", today / "reference.csv", "--limit", "heading_deg.rms=0.000001"),
    )
    assert status == 4, err


def words_of_help(capsys, command):
    with pytest.raises(SystemExit):
        main([command, "--help"])
    return set(capsys.readouterr().out.replace(",", " ").split())


@pytest.mark.parametrize("command", FLAGS)
def test_every_flag_keeps_its_name(capsys, command):
    assert set(FLAGS[command].split()) <= words_of_help(capsys, command)


def test_every_scenario_and_finding_keeps_its_name(capsys):
    assert set(SCENARIOS.split()) <= words_of_help(capsys, "simulate")
    page = (ROOT / "docs" / "findings.md").read_text()
    assert [code for code in CODES.split() if f"`{code}`" not in page] == []
