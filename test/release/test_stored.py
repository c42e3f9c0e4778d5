"""What users stored with release 0.1.0 still opens, and its commands still run.

The files in stored/ were written by that release, from the inputs of program.py.
"""

import csv
import json
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from rosbags.highlevel import AnyReader

from test.release import program
from test.release.program import HEADING, STORED

ROOT = Path(__file__).resolve().parents[2]
SCENARIOS = """quay harbour harbour_no_fix harbour_rtk rough_install anchor arctic south underway cast_off
cast_off_no_fix wake fog mems no_position survey_boat tanker laser_gyro che pei zhao_calm zhao_moderate zhao_severe"""
CODES = """accel_unit gravity_wrong gyro_unit mount axes earth_rate_missing latitude_mismatch rates_rounded
sensor_worse_than_declared cannot_find_north limit_unreachable method_disagrees filter_failed stamps_missing
sample_rate clock_unsteady time_jump imu_gap samples_lost imu_silent fix_clock fixes_rejected joints_missing
recording_damaged"""


def command(line, *more):
    arguments = [sys.executable, "-m", "marine_align", *line.split(), *map(str, more)]
    return subprocess.run(arguments, cwd=ROOT, capture_output=True, text=True, timeout=200)


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    """The same outputs, written by today's code from the stored settings."""
    folder = tmp_path_factory.mktemp("today")
    program.write_inputs(folder)
    done = command(
        f"replay {folder}/imu.csv --fixes {folder}/fixes.csv --json --csv {folder}/result.csv "
        f"--bag {folder}/result_bag --report {folder}/report.html --config",
        STORED / "settings.yaml",
    )
    assert done.returncode == 0, done.stderr
    (folder / "result.json").write_text(done.stdout)
    return folder


def test_the_json_keeps_its_fields_and_their_meaning(today):
    old, new = (json.loads((folder / "result.json").read_text()) for folder in (STORED, today))
    assert {name: type(new[name]) for name in old} == {name: type(old[name]) for name in old}
    for name in ("state", "aligned", "coarse_method", "fine_method", "findings", "stamp"):
        assert new[name] == old[name]
    for name in ("heading_deg", "pitch_deg", "roll_deg", "latitude_deg", "orientation_xyzw"):
        assert new[name] == pytest.approx(old[name], abs=0.01)


def test_new_csv_columns_come_after_the_old(today):
    old, new = (
        list(csv.reader((folder / "result.csv").read_text().splitlines()))
        for folder in (STORED, today)
    )
    assert new[0][: len(old[0])] == old[0]
    assert len(new) == len(old)
    assert new[-1][1:6] == old[-1][1:6]


@pytest.mark.parametrize("name", ["AlignmentStatus.msg", "Finding.msg"])
def test_a_released_message_never_changes(name):
    assert (ROOT / "msg" / name).read_bytes() == (STORED / name).read_bytes()


def test_the_stored_bag_reads_with_todays_definitions(today):
    with AnyReader([STORED / "result_bag"]) as old, AnyReader([today / "result_bag"]) as new:
        types = [{(c.topic, c.msgtype, c.digest) for c in bag.connections} for bag in (old, new)]
        assert types[0] <= types[1]
        last = {c.topic: new.deserialize(data, c.msgtype) for c, _, data in old.messages()}
    assert last["/alignment/status"].heading_deg == pytest.approx(HEADING, abs=0.01)
    assert last["/alignment/aligned"].data
    assert last["/imu/data"].orientation.z == pytest.approx(0.5, abs=1e-3)
    assert last["/diagnostics"].status[0].message == "aligned"


@pytest.mark.parametrize("name", ["settings.yaml", "reference.yaml"])
def test_stored_settings_open_whole(today, tmp_path, name):
    done = command(
        f"check {today}/imu.csv --duration 20 --write-config {tmp_path}/out.yaml --config",
        STORED / name,
    )
    assert done.returncode == 3, done.stderr
    old, new = (
        yaml.safe_load(path.read_text())["/**"]["ros__parameters"]
        for path in (STORED / name, tmp_path / "out.yaml")
    )
    assert {key: new[key] for key in old} == old


def test_every_flag(tmp_path):
    bag = tmp_path / "bag"
    assert command(f"simulate anchor {bag} --seed 1 --duration 90").returncode == 0
    assert command(f"simulate quay {bag}3 --duration 5 --storage sqlite3").returncode == 0
    inputs = (
        f"--config {bag}/settings.yaml --set imu.grade=navigation --imu-topic /imu/data_raw "
        "--fix-topic /fix --reference-topic /truth --start 1 --duration 85"
    )
    for line in (f"replay {bag} {bag} --jobs 2", f"check {bag}", f"compare {bag}"):
        done = command(f"{line} {inputs}")
        assert done.returncode == 0, done.stderr
    assert command(f"replay {bag} --fix-topic none --duration 20").returncode == 3
    assert command("replay absent.csv").returncode == 1
    assert command("replay").returncode == 2
    assert command("--version").returncode == 0


def test_every_scenario_and_finding_keeps_its_name():
    listed = command("simulate --help").stdout.replace(",", " ").split()
    assert set(SCENARIOS.split()) <= set(listed)
    page = (ROOT / "docs" / "findings.md").read_text()
    assert [code for code in CODES.split() if f"`{code}`" not in page] == []
