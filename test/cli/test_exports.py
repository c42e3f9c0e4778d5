import csv
import json
import shutil
import struct
import subprocess
from datetime import datetime, timezone
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marine_align.formats import dates, geojson, trajectory
from marine_align.inertial import frames
from test.cli import survey

TUESDAY = 2 * 86400 + 22 * 3600 + 13 * 60 + 20 + 18  # EPOCH, in GPS seconds of the week
BERTH = "--set=position.latitude=45"


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def doubles(name, count):
    return np.array(list(struct.iter_unpack(f"<{count}d", Path(name).read_bytes())))


def stamp(text):
    return datetime.fromisoformat(text).replace(tzinfo=timezone.utc).timestamp()


@pytest.mark.parametrize("smooth", [False, True])
def test_every_column_against_the_truth(cli, tmp_path, smooth):
    outputs = ["--sbet=a.out", "--smrmsg=a.rms", "--geojson=a.json", "--csv=a.csv"]
    assert cli(*survey.arguments(tmp_path), *outputs, *["--smooth"] * smooth)[::2] == (0, "")
    found, sigmas = doubles("a.out", 17), doubles("a.rms", 10)
    times = found[:, 0] - TUESDAY
    assert (times[0] < 0.1 if smooth else 60 < times[0] < 95, times[-1]) == (
        True,
        pytest.approx(100),
    )
    assert np.diff(times) == pytest.approx(0.02, abs=1e-5)
    assert (sigmas[:, 0] == found[:, 0]).all()

    truth, motion, arm = survey.truth(times), survey.trial().motion, np.array(survey.IMU.arm_m)
    metres = (found[:, 1:4] - motion.position(times, arm)) * [6.37e6, 4.5e6, 1.0]
    velocity = motion.velocity(times, arm)
    angles = frames.wrap_deg(np.degrees(found[:, 7:10]) - truth[:, [3, 2, 1]])
    north_west_up = velocity[:, [1, 0, 2]] * [1, -1, 1]
    errors = np.hstack([metres, found[:, 4:7] - north_west_up, 60 * angles])
    assert (abs(errors) < 5 * sigmas[:, 1:]).all()
    assert (np.median(sigmas[:, 1:], 0) < [0.1] * 3 + [0.02] * 3 + [0.5, 0.5, 15]).all()
    assert not found[:, 10].any()

    # The rates and the acceleration are the changes of the file's own attitude and velocity.
    ned_from_body = Rotation.from_euler("ZYX", found[:, [9, 8, 7]])
    rates = (ned_from_body[:-1].inv() * ned_from_body[1:]).as_rotvec() / 0.02
    assert np.percentile(abs(found[1:, 14:] - rates), 95) < 2e-5 < 0.1 * rates.std(0).min()
    gained = np.diff(north_west_up * [1, -1, -1], axis=0) / 0.02
    assert found[1:, 11:14] == pytest.approx(ned_from_body[1:].inv().apply(gained), abs=0.03)

    (feature,) = json.loads(Path("a.json").read_text())["features"]
    assert feature["properties"]["end_utc"] == "2023-11-14T22:15:00.000000Z"
    line = np.array(feature["geometry"]["coordinates"])[-30:]
    assert line[:, 1::-1] == pytest.approx(survey.truth(np.arange(71.0, 101.0))[:, 4:6], abs=3e-6)

    row = list(csv.DictReader(Path("a.csv").read_text().splitlines()))[-1]
    assert row["utc"] == "2023-11-14T22:15:00.000000Z"
    rates = [float(row[f"{name}_rate_deg_per_s"]) for name in ("roll", "pitch", "yaw")]
    assert rates == pytest.approx(np.degrees(found[-1, 14:]))
    speeds = [float(row[f"velocity_{axis}_m_per_s"]) for axis in ("east", "north", "up")]
    assert speeds == pytest.approx(velocity[-1], abs=0.02)


@pytest.mark.skipif(not shutil.which("pdal"), reason="PDAL is not installed")
def test_pdal_reads_both(cli, tmp_path):
    result = json.loads(cli(*survey.arguments(tmp_path), "--json", "--sbet=a", "--smrmsg=b")[1])
    last = {}
    for name, kind in (("a", "sbet"), ("b", "smrmsg")):
        command = f"pdal translate -r readers.{kind} --writers.text.precision=9 {name} {name}.txt"
        subprocess.run(command.split(), check=True, timeout=60)
        last |= list(csv.DictReader(Path(f"{name}.txt").read_text().splitlines()))[-1]
    theirs = [float(last[name]) for name in ("Y", "X", "Z", "Roll", "Pitch", "Azimuth")]
    theirs[-1] %= 360
    names = ("latitude_deg", "longitude_deg", "height_m", "roll_deg", "pitch_deg", "heading_deg")
    assert theirs == pytest.approx([result[name] for name in names], abs=1e-7)
    assert float(last["GpsTime"]) == TUESDAY + 100
    assert float(last["HeadingRMS"]) == pytest.approx(60 * result["heading_sigma_deg"])


@pytest.mark.parametrize(
    ("moment", "week", "second"),
    [
        ("1980-01-06T00:00:00", 0, 0),
        ("1999-08-21T23:59:47", 1024, 0),  # the two rollovers of the week number
        ("2019-04-06T23:59:42", 2048, 0),
        ("2016-12-31T23:59:59", 1930, 16),
        ("2017-01-01T00:00:00", 1930, 18),
    ],
)
def test_gps_time(moment, week, second):
    seconds = dates.gps_seconds(np.array([stamp(moment)]))
    assert divmod(seconds[0], 604800) == (week, second)
    assert dates.stamps_of(seconds) == stamp(moment)


def test_the_leap_seconds_are_the_systems():
    listed = Path("/usr/share/zoneinfo/leap-seconds.list")
    if not listed.exists():
        pytest.skip("tzdata is not installed")
    since_1900, tai = np.loadtxt(listed)[10:].T
    for before in (0, 1):
        stamps = since_1900 + stamp("1900-01-01T00:00:00") - before
        ahead = dates.gps_seconds(stamps) - (stamps - stamp("1980-01-06T00:00:00"))
        assert (ahead == tai - 19 - before).all()


def test_time_counts_on_past_the_end_of_the_week(cli, tmp_path):
    given = survey.arguments(tmp_path, stamp("2024-03-02T23:59:00"))
    assert cli(*given, "--smooth", "--sbet=a.out", "--set=output.rate_hz=10")[0] == 0
    assert doubles("a.out", 17)[1:, 0] == pytest.approx(604758 + np.arange(1, 1001) / 10, abs=1e-5)
    found = json.loads(cli(*given, "--json", "--smooth", "--reference=a.out")[1])["reference"]
    assert max(one["max"] for one in found.values()) < 1e-4


def test_stamps_that_are_no_dates(cli, tmp_path):
    given = survey.arguments(tmp_path, 0.0)
    status, _, error = cli(*given, "--smrmsg=a.rms", "--duration=10")
    assert (status, error.count("\n"), "no calendar time" in error) == (1, 1, True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["fixes.csv", "imu.csv"]
    assert cli(*given, "--geojson=a.json", "--csv=a.csv")[0] == 0
    assert json.loads(Path("a.json").read_text())["features"][0]["properties"]["end_utc"] is None
    assert Path("a.csv").read_text().splitlines()[-1].endswith(",")


@pytest.mark.parametrize(
    ("more", "status", "complaint"),
    [
        (["--fix-topic=none", BERTH, "--sbet=a"], 1, "has no position; give it fixes"),
        (["--fix-topic=none", BERTH, "--geojson=a"], 1, "has no position; give it fixes"),
        (["--fix-topic=none", BERTH, "--set=position.longitude=10", "--sbet=a"], 1, "no height"),
        (["--duration=30", "--sbet=a"], 3, "never aligned"),
        (["--duration=30", "--geojson=a", "--smooth"], 3, "never came to fine alignment"),
        (["{bag}", "--sbet=a"], 1, "overlap in time"),
    ],
)
def test_refusals_keep_the_other_outputs(cli, rtk_bag, tmp_path, more, status, complaint):
    words = [word.format(bag=rtk_bag) for word in more]
    found = cli("replay", rtk_bag, *words, "--csv=b.csv", "--set=aligned.heading_sigma_deg=2")
    assert (found[0], found[2].count("\n")) == (status, 1)
    assert "a was not written" in found[2]
    assert complaint in found[2]
    assert [path.name for path in tmp_path.iterdir()] == ["b.csv"]


def test_a_line_is_cut_at_gaps_and_at_the_180th_meridian():
    track = np.zeros(6, trajectory.RECORD)
    track["stamp"] = [0, 1, 2, 3, 60, 61]
    track["position"][:, 1:] = [[one, np.nan] for one in (179.8, 179.9, -179.9, -179.8, -179, -178)]
    assert geojson.feature("a", track)["geometry"] == {
        "type": "MultiLineString",
        "coordinates": [
            [[179.8, 0], [179.9, 0]],
            [[-179.9, 0], [-179.8, 0]],
            [[-179, 0], [-178, 0]],
        ],
    }
