import json
from pathlib import Path

import numpy as np
import pytest
from pynmea2 import NMEASentence
from scipy.spatial.transform import Rotation

from benchmarks import under_way
from marine_align.formats import dates, trajectory
from marine_align.replay.comparison import Removed, compare
from test.cli import survey
from test.support import recording_path

TIMES = np.arange(0.37, 100.0, 0.5)


@pytest.fixture
def line(cli, tmp_path, monkeypatch):
    """Replays the survey line; gives the exit status, the JSON and standard error."""
    monkeypatch.chdir(tmp_path)
    given = survey.arguments(tmp_path)

    def run(*more):
        status, out, error = cli(*given, "--json", *more)
        return status, json.loads(out or "{}"), error

    return run


def turned(angles, boresight):
    rotations = (Rotation.from_euler("ZYX", one, degrees=True) for one in (angles, boresight))
    return (next(rotations) * next(rotations)).as_euler("ZYX", degrees=True)


def sailing(stamps, periods=(31.0, 5.3, 7.9), noise=0.0):
    """Heading, pitch and roll about north, then heave, latitude, longitude and height."""
    waves = np.sin(2 * np.pi * stamps[:, None] / periods) * [20, 4, 12]
    waves += noise * np.random.default_rng(len(stamps)).standard_normal(waves.shape)
    east = (179.999 + 2e-5 * stamps + 180) % 360 - 180
    return np.column_stack(
        [waves[:, 0] % 360, waves[:, 1:], waves[:, 1:2] / 4, 0 * east, east, 0 * east]
    )


def track_of(stamps, rows):
    track = np.zeros(len(stamps), trajectory.RECORD)
    track["stamp"], track["aligned"], track["heave"] = stamps, stamps >= 50, rows[:, 3]
    track["attitude"], track["position"] = rows[:, :3], rows[:, 4:]
    return track


def test_the_statistics_are_those_of_the_aligned_time():
    ours, stamps = np.arange(0, 300, 0.02), np.arange(0.01, 299.0)
    errors = (
        np.random.default_rng(0).normal(0.1, 0.2, (len(stamps), 7)) + 9 * (stamps < 50)[:, None]
    )
    theirs = sailing(stamps) - errors * [1, 1, 1, 1, 1 / 110574.3, 1 / 111319.5, 1]
    found = compare("", track_of(ours, sailing(ours)), np.column_stack([stamps, theirs]), Removed())
    errors = errors[stamps > 50]
    columns = *errors.T[:4], np.hypot(*errors.T[4:6]), errors[:, 6]
    for one, column in zip(found.statistics.values(), columns, strict=True):
        sizes = np.sort(abs(column))
        expected = (
            column.mean(),
            np.sqrt((sizes**2).mean()),
            np.interp(0.95 * 248, range(249), sizes),
            sizes[-1],
        )
        assert one == pytest.approx(expected, rel=0.002)
    assert found.compared_s == pytest.approx(248)


@pytest.mark.parametrize("lag", [0.0, 0.043, -1.3, 18.0])
@pytest.mark.parametrize("boresight", [(1.5, -0.4, 0.7), (179.9, 0.0, 0.2)])
def test_boresight_and_time_offset(lag, boresight):
    ours, stamps = np.arange(0, 300, 0.02), np.arange(0.01, 299.0)
    theirs = sailing(stamps - lag, noise=0.01)
    theirs[:, :3] = turned(theirs[:, :3], boresight)
    track, reference = track_of(ours, sailing(ours)), np.column_stack([stamps, theirs])
    found = compare("", track, reference, Removed(True, True))
    offset, sigma = found.time_offset
    assert abs(offset - lag) < 4 * sigma < 1e-3
    assert [value for value, _ in found.boresight.values()] == pytest.approx(boresight, abs=0.003)
    assert max(one.rms for one in found.statistics.values()) < 0.012


def test_a_regular_swell_takes_the_nearest_offset_and_a_calm_none():
    ours, stamps = np.arange(0, 300, 0.02), np.arange(0.01, 299.0, 0.2)
    for periods, expected in (((6.0,) * 3, 0.25), ((1e12,) * 3, None)):
        track = track_of(ours, sailing(ours, periods, 0.002))
        theirs = sailing(stamps - 0.25, periods, 0.01)
        theirs[:, 3:] = np.nan
        found = compare("", track, np.column_stack([stamps, theirs]), Removed()).time_offset
        assert (found and found[0]) == pytest.approx(expected, abs=1e-3)


def test_limits_set_the_exit_status_the_json_and_the_report(line):
    rows = survey.truth(TIMES)
    rows[:, 0], rows[:, 1:4] = rows[:, 0] + 0.2, turned(rows[:, 1:4], (0.0, 0.3, -0.5))
    survey.save("ins.csv", survey.REFERENCE, rows)
    given = "--reference=ins.csv", "--limit=roll_deg=0.02", "--limit", "position_m.max=0,3"
    status, found, error = line(*given, "--report=a.html")
    assert (status, found["accepted"], error) == (4, False, "")
    assert [one["passed"] for one in found["limits"]] == [False, False]
    assert set(found["reference"]) == {
        "heading_deg",
        "pitch_deg",
        "roll_deg",
        "position_m",
        "height_m",
    }
    assert found["reference"]["position_m"]["mean"] == pytest.approx(0.2 * 5, abs=0.3)
    fit = found["reference_fit"]
    assert fit["time_offset_s"] == pytest.approx(0.2, abs=0.002)
    for angle, true in (("heading", 0.0), ("pitch", 0.3), ("roll", -0.5)):
        assert abs(fit["boresight_deg"][angle] - true) < 4 * fit["boresight_sigma_deg"][angle]
    assert "FAIL: 2 of 2 limits not met." in Path("a.html").read_text()

    status, found, _ = line(*given, "--remove-boresight", "--remove-time-offset", "--smooth")
    assert (status, found["accepted"]) == (0, True)
    assert found["reference_fit"]["compared_s"] == pytest.approx(99.5)


@pytest.mark.parametrize("kind", ["PASHR", "PSXN", "HDT"])
@pytest.mark.long_but("PASHR", "PSXN")
def test_an_nmea_log(line, kind):
    lines = ["$PASHR,POS,0,08,221320.00"]
    for stamp, heading, pitch, roll, north, east, up in survey.truth(np.arange(0.0, 100.0, 0.5)):
        time = dates.utc(stamp)[11:22].replace(":", "")
        place = (
            f"{north // 1:02.0f}{north % 1 * 60:09.6f},N,{east // 1:03.0f}{east % 1 * 60:09.6f},E"
        )
        down = survey.IMU.arm_m[2] - up
        body = {
            "PASHR": f"PASHR,{time},{heading:.2f},T,{roll:+.2f},{pitch:+.2f},{down:+.2f},,,,2,1",
            "PSXN": f"PSXN,23,{roll:.2f},{pitch:.2f},{heading:.2f},{down:.2f}",
            "HDT": f"INHDT,{heading:.2f},T",
        }
        for text in (f"INGGA,{time},{place},4,12,0.8,{up - 40:.3f},M,40.0,M,,", body[kind]):
            lines.append(f"${text}*{NMEASentence.checksum(text):02X}")
    Path("ins.log").write_text("\r\n".join(lines))
    status, found, _ = line("--reference=ins.log", "--smooth")
    assert (status, found["findings"]) == (0, [])
    most = {"heading_deg": 0.3, "position_m": 0.1, "height_m": 0.1}
    most |= {} if kind == "HDT" else {"pitch_deg": 0.01, "roll_deg": 0.01, "heave_m": 0.1}
    assert {
        field: one["rms"] < most[field] for field, one in found["reference"].items()
    } == dict.fromkeys(most, True)
    assert abs(found["reference_fit"]["time_offset_s"]) < 0.05


def test_a_limit_on_what_was_not_compared_fails(line):
    Path("gyro.txt").write_text("\n".join(f"{h:.3f} {t:.2f}" for t, h, *_ in survey.truth(TIMES)))
    given = "--reference=gyro.txt", "--columns=heading,t", "--limit=heading_deg=1"
    status, found, _ = line(*given, "--limit=heave_m=1")
    assert (status, list(found["reference"])) == (4, ["heading_deg"])
    assert [(one["passed"], one["value"] is None) for one in found["limits"]] == [
        (True, False),
        (False, True),
    ]
    assert line(*given, "--duration=30")[0] == 3


@pytest.mark.parametrize(
    ("more", "complaint"),
    [
        (["--limit=roll_deg=1"], "has no reference to compare with"),
        (["--reference=absent.csv"], "absent.csv is no file"),
        (["--reference=imu.csv"], "a reference is an SBET, an NMEA log, or has t and any of"),
        (["--reference=early.csv"], "does not overlap"),
        (["--reference=early.csv", "--csv=early.csv"], "is an input"),
    ],
)
def test_a_reference_that_cannot_be_used(line, more, complaint):
    survey.save("early.csv", "t,roll_deg", [[0, 1], [1, 2]])
    status, _, error = line(*more, "--duration=5")
    assert (status, error.count("\n")) == (1, 1)
    assert complaint in error


@pytest.mark.parametrize(
    "flag", ["--ref", "--referenc", "--reference", "--reference-", "--reference-t"]
)
def test_released_abbreviations(cli, rtk_bag, flag):
    status, out, _ = cli("replay", rtk_bag, flag, "/truth", "--jo", 1, "--sm", "--duration", 5)
    assert (status, "Nothing was compared with /truth" in out) == (3, True)


def test_a_topic_for_a_table_has_no_effect(cli, tmp_path):
    _, out, error = cli(*survey.arguments(tmp_path), "--reference-topic=/truth", "--duration=5")
    assert (out + error).count("no effect") == 1


@pytest.mark.long
def test_the_auv_legs_each_get_their_own_log_and_reference(cli):
    legs = [recording_path(f"snapir/leg{leg}_imu") for leg in ("02", "07")]
    given = [f"--set={name}={value}" for name, value in under_way.SNAPIR.items()]
    for flag, kind in (("velocity", "dvl"), ("reference", "reference")):
        given += [f"--{flag}={str(leg).replace('imu.csv.gz', kind)}.csv" for leg in legs]
    status, out, _ = cli("replay", *legs, *given, "--json", "--limit=roll_deg=0.01")
    assert (status, out.count("\n")) == (0, 2)
    for found in map(json.loads, out.splitlines()):
        assert found["reference"]["heading_deg"]["rms"] < 2 * found["heading_sigma_deg"]
        assert abs(found["reference_fit"]["time_offset_s"]) < 0.005
        assert found["findings"] == found["cleared_findings"] == []
