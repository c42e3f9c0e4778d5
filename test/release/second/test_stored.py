"""What users stored with the second release still opens, and its commands still run.

The files in stored/ were written by that release: trial_bag by `simulate`, and the others from the
inputs of program.py.
"""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
import yaml
from rosbags.highlevel import AnyReader

from test.release.second import program
from test.release.second.program import HEADING, POINT, SPEED, STORED
from test.release.test_stored import ROOT, command

SCENARIOS = """cruise imo_a424 imo_a821 diving diving_dvl northbound_dvl northbound_water_log
northbound_no_aid"""
CODES = """method_needs_berth velocity_unused clock_step imu_fault node_behind velocity_clock
velocity_rejected frames_missing"""


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    """The same outputs, written by today's code from the stored settings."""
    folder = tmp_path_factory.mktemp("today")
    program.write_inputs(folder)
    replay = (
        f"replay {folder}/imu.txt --fixes {folder}/fixes.csv --velocity {folder}/log.txt "
        f"--columns={program.IMU_COLUMNS} --columns {program.LOG_COLUMNS} --csv-rate 0.1"
    )
    for outputs in (
        f"--smooth --csv {folder}/smoothed.csv",
        f"--json --csv {folder}/result.csv --bag {folder}/result_bag --storage sqlite3",
    ):
        done = command(f"{replay} {outputs} --config", STORED / "settings.yaml")
        assert done.returncode == 0, done.stderr
    (folder / "result.json").write_text(done.stdout)
    return folder


def assert_true_to_the_voyage(row):
    stamp, latitude, longitude = (float(row[k]) for k in ("stamp", "latitude_deg", "longitude_deg"))
    assert float(row["heading_deg"]) == pytest.approx(HEADING, abs=1.0)
    assert program.miss(stamp, latitude, longitude) < 5.0
    assert float(row["height_m"]) == pytest.approx(program.place(stamp, POINT)[2], abs=2.0)
    assert float(row["heave_m"]) == pytest.approx(program.heave(stamp), abs=0.15)


def test_the_json_keeps_its_fields_and_their_meaning(today):
    old, new = (json.loads((folder / "result.json").read_text()) for folder in (STORED, today))
    assert {name: type(new[name]) for name in old} == {name: type(old[name]) for name in old}
    for name in ("state", "aligned", "aids", "stamp"):
        assert new[name] == old[name]
    assert_true_to_the_voyage(new)


def test_an_unreadable_input_has_an_error_in_its_json():
    line = json.loads(command("replay absent.csv --json").stdout)
    assert (line["input"], line["heading_deg"]) == ("absent.csv", None)
    assert "absent.csv" in line["error"]


@pytest.mark.parametrize(("name", "first"), [("result.csv", -2), ("smoothed.csv", 0)])
def test_the_csv_keeps_its_columns_and_their_meaning(today, name, first):
    old, new = (
        list(csv.DictReader((folder / name).read_text().splitlines())) for folder in (STORED, today)
    )
    assert list(new[0])[: len(old[0])] == list(old[0])
    assert [row["stamp"] for row in new[first:]] == [row["stamp"] for row in old[first:]]
    assert (new[-1]["aligned"], new[-1]["aids"]) == (old[-1]["aligned"], old[-1]["aids"])
    for row in new[first:]:
        assert_true_to_the_voyage(row)


def contents(path):
    """Each topic's type, and its last message."""
    with AnyReader([path]) as bag:
        types = {(c.topic, c.msgtype, c.digest) for c in bag.connections}
        return types, {c.topic: bag.deserialize(data, c.msgtype) for c, _, data in bag.messages()}


def test_the_bag_keeps_its_topics_and_their_meaning(today):
    (old_types, old), (new_types, new) = (contents(f / "result_bag") for f in (STORED, today))
    assert old_types <= new_types
    assert list((today / "result_bag").glob("*.db3"))
    for last in (old, new):
        fix, odometry = last["/alignment/fix"], last["/alignment/odometry"]
        stamp, (transform,) = fix.header.stamp.sec, last["/tf"].transforms
        assert program.miss(stamp, fix.latitude, fix.longitude) < 5.0
        assert last["/alignment/heave"].vector.z == pytest.approx(program.heave(stamp), abs=0.15)
        assert odometry.twist.twist.linear.x == pytest.approx(SPEED, abs=0.2)
        assert transform.transform.translation.x == odometry.pose.pose.position.x
        for message in (odometry, transform):
            assert (message.header.frame_id, message.child_frame_id) == ("sea", "hull")
    old_keys, new_keys = ({p.key for p in m["/diagnostics"].status[0].values} for m in (old, new))
    assert {"aids", "heave_m", "position_sigma_m"} <= old_keys <= new_keys


@pytest.mark.parametrize("name", ["settings.yaml", "reference.yaml", "trial_bag/settings.yaml"])
def test_stored_settings_open_whole(cli, tmp_path, name):
    written = tmp_path / "out.yaml"
    status, _, err = cli(
        *("check", STORED / "trial_bag", "--velocity-topic", "/alignment/velocity"),
        *("--config", STORED / name, "--write-config", written),
    )
    assert status == 3, err
    old, new = program.settings(name), yaml.safe_load(written.read_text())["/**"]["ros__parameters"]
    assert {key: new[key] for key in old} == old


def test_the_stored_trial_is_read_to_its_end(cli):
    trial = STORED / "trial_bag"
    status, out, err = cli("replay", trial, "--config", trial / "settings.yaml", "--json")
    assert status == 3, err
    last = contents(trial)[1]["/imu/data_raw"].header.stamp
    assert json.loads(out)["stamp"] == pytest.approx(last.sec + 1e-9 * last.nanosec, abs=1e-3)


def test_simulate_follows_a_table_of_motion(cli, tmp_path):
    stamps, table = program.FIRST_STAMP + np.arange(30.0), Path(tmp_path, "motion.txt")
    latitude, longitude, _ = program.place(stamps)
    level = 0.0 * stamps
    rows = [stamps, level + HEADING, latitude, longitude, level, level, program.heave(stamps)]
    np.savetxt(table, np.column_stack(rows), delimiter=",")
    status, _, err = cli(
        *("simulate", "northbound_dvl", tmp_path / "bag", "--duration", 5, "--motion", table),
        *("--columns", "t,heading,latitude,longitude,pitch,roll,heave"),
    )
    assert status == 0, err
    types, last = contents(tmp_path / "bag")
    assert contents(STORED / "trial_bag")[0] <= types
    assert abs(last["/truth"].quaternion.z) == pytest.approx(0.5, abs=0.01)


def test_every_scenario_and_finding_keeps_its_name():
    listed = command("simulate --help").stdout.replace(",", " ").split()
    assert set(SCENARIOS.split()) <= set(listed)
    page = (ROOT / "docs" / "findings.md").read_text()
    assert [code for code in CODES.split() if f"`{code}`" not in page] == []
