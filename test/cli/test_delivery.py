"""Several points, time scales, gaps and a surveyor's evidence; and outputs that must survive a mishap."""

import csv
import html
import os
import re
import resource
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from marine_align.formats.selection import Selection
from marine_align.replay.playback import Wanted, replay
from marine_align.settings import Settings
from marine_align.simulation.trial import EPOCH
from test.cli import survey
from test.cli.test_exports import TUESDAY, doubles
from test.support import ROOT

SONAR = np.array([12.0, -3.0, -4.0])
PROGRAM = [sys.executable, "-m", "marine_align"]
ENVIRONMENT = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), *sys.path])}


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def column(name, field):
    with Path(name).open() as file:
        return np.array([float(row[field] or "nan") for row in csv.DictReader(file)])


@pytest.mark.parametrize("smooth", [["--smooth"], []])
def test_a_second_point_is_where_the_truth_has_it_and_has_its_own_heave(cli, tmp_path, smooth):
    outputs = "--sbet=a.out", "--smrmsg=a.rms", "--geojson=a.json", "--csv=a.csv", *smooth
    assert cli(*survey.arguments(tmp_path), *outputs, "--point=sonar=12,-3,-4")[::2] == (0, "")
    found, motion = doubles("a_sonar.out", 17), survey.trial().motion
    times, arm = found[:, 0] - TUESDAY, np.array(survey.IMU.arm_m) + SONAR
    metres = (found[:, 1:4] - motion.position(times, arm)) * [6.37e6, 4.5e6, 1.0]
    assert (abs(metres) < 4.0 * doubles("a_sonar.rms", 10)[:, 1:4]).all()
    # The fixes' own error is the same at both points, so their difference is known far better.
    at_imu = (doubles("a.out", 17)[:, 1:4] - motion.position(times, arm - SONAR)) * [
        6.37e6,
        4.5e6,
        1.0,
    ]
    assert abs(metres - at_imu).max() < 0.15
    assert Path("a_sonar.json").exists()

    cli(
        *survey.arguments(tmp_path),
        "--csv=b.csv",
        "--sbet=b.out",
        "--set=output.point_m=[12,-3,-4]",
        *smooth,
    )
    np.testing.assert_allclose(
        column("a_sonar.csv", "heave_m"), column("b.csv", "heave_m"), atol=1e-6
    )
    assert np.nanstd(column("a_sonar.csv", "heave_m") - column("a.csv", "heave_m")) > 0.05


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("--point a=1,2,3", "add --sbet"),
        ("--point a=1,2,3 --point A=1,2,4 --csv a.csv", "a name of its own"),
        ("--point b=1,2,3 --csv a.csv --sbet a_b.csv", "a name of their own"),
    ],
)
def test_points_that_cannot_be_written(cli, words, complaint):
    status, _, err = cli("replay", "absent.csv", *words.split())
    assert (status, complaint in err) == (1, True)


@pytest.mark.parametrize("typed", ["../a=1,2,3", "a=1,2", "a=1,5,2,5,3,5", "a"])
def test_a_point_that_is_mistyped(cli, capsys, typed):
    with pytest.raises(SystemExit):
        cli("replay", "absent.csv", "--point", typed)
    assert "sonar=1.2,0,-0.8" in capsys.readouterr().err


def test_an_sbet_in_utc_is_written_and_read(cli, tmp_path):
    line = *survey.arguments(tmp_path), "--smooth", "--sbet-time=utc"
    cli(*line, "--sbet=a.out")
    assert doubles("a.out", 17)[-1, 0] == pytest.approx(TUESDAY - 18 + 100)
    assert cli(*line, "--reference=a.out", "--limit=position_m.max=0.01")[0] == 0


def test_an_imu_in_seconds_of_the_week_beside_dated_fixes(cli, tmp_path):
    line = survey.arguments(tmp_path)
    survey.save_imu(tmp_path / "imu.csv", survey.tables(TUESDAY)[0])
    status, _, err = cli(*line)
    assert (status, advice := re.search(r"--gps-week \d+", err)[0]) == (1, "--gps-week 2288")
    assert cli(*line, *advice.split(), "--sbet=a.out")[::2] == (0, "")
    assert doubles("a.out", 17)[-1, 0] == pytest.approx(TUESDAY + 100)


def test_each_gap_is_reported_with_the_export_and_the_report_holds_the_evidence(cli, tmp_path):
    line, imu = survey.arguments(tmp_path), survey.tables()[0]
    survey.save_imu(tmp_path / "imu.csv", imu[abs(imu[:, 0] - EPOCH - 76.0) > 1.0])
    words = "--set=aligned.heading_sigma_deg=2", "--smooth", "--sbet=a.out", "--report=a.html"
    err = cli(*line, *words)[2]
    times, page = doubles("a.out", 17)[:, 0], html.unescape(Path("a.html").read_text())
    (gap,) = np.diff(times)[np.diff(times) > 0.1]
    assert f"a.out has a gap of {gap:.1f} s from 2023-11-14T22:14:3" in err
    for text in (
        "but for these gaps",
        "The sigma that the fixes state",
        "Residuals of the fixes",
        "Smoothed less live: heading and level",
        "UTC plus 18 leap seconds; the week is 2288",
        "above the ellipsoid",
    ):
        assert text in page


def test_the_smoothed_residuals_are_the_errors_that_the_fixes_were_given(tmp_path):
    survey.arguments(tmp_path)
    fixes, arm = survey.tables()[1], np.add(survey.IMU.arm_m, [-4.0, 1.5, 9.0])
    truth = survey.trial().motion.position(fixes[:, 0] - EPOCH, arm)
    errors = np.random.default_rng(0).normal(0.0, 0.05, (len(fixes), 3))  # east, north and up
    fixes[:, 1:4] = truth + errors[:, [1, 0, 2]] / [6.37e6, 4.5e6, 1.0]
    fixes[:, 1:3], fixes[:, 4:] = np.degrees(fixes[:, 1:3]), 0.05
    selection = Selection(files={"fixes": survey.save_fixes(tmp_path / "fixes.csv", fixes)})
    wanted = Wanted(timeline=True, smooth=True, trajectory=tmp_path / "track")
    settings = Settings.of({"gnss.antenna_arm_m": [-4, 1.5, 9]})
    residuals = replay("imu.csv", selection, settings, wanted).survey.residuals["fixes"]
    rows = abs(fixes[:, :1] - residuals[:, 0]).argmin(0)
    assert len(rows) > 80
    assert np.sqrt(np.mean((residuals[:, 1:] - errors[rows]) ** 2)) < 0.025


def test_files_are_written_though_nobody_reads_the_summary(tmp_path):
    reading, writing = os.pipe()
    os.close(reading)
    command = [*PROGRAM, *map(str, survey.arguments(tmp_path)), "--sbet=a.out"]
    done = subprocess.run(
        command, stdout=writing, stderr=subprocess.PIPE, env=ENVIRONMENT, timeout=120
    )
    os.close(writing)
    assert (done.returncode, done.stderr, Path("a.out").exists()) == (0, b"", True)


def test_a_write_that_finds_no_room_names_the_place(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    (tmp_path / "out").mkdir()
    command = [*PROGRAM, *map(str, survey.arguments(tmp_path)), "--sbet=out/a.out"]
    done = subprocess.run(
        command, capture_output=True, text=True, env=ENVIRONMENT, preexec_fn=limit, timeout=120
    )
    assert (done.returncode, done.stderr) == (
        1,
        f"marine-align: {tmp_path / 'out'}: File too large\n",
    )
    assert not list((tmp_path / "out").iterdir())


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_the_workers_end_when_the_program_is_killed(tmp_path):
    def is_alive(number):
        stat = Path(f"/proc/{number}/stat")
        return stat.exists() and stat.read_text().rpartition(")")[2].split()[0] != "Z"

    def soon(condition):
        return any(condition() or time.sleep(0.05) for _ in range(600))

    _, imu, *others = map(str, survey.arguments(tmp_path))
    with subprocess.Popen(
        [*PROGRAM, "replay", *[imu] * 40, *others, "--jobs=2"],
        env=ENVIRONMENT,
        stdout=subprocess.DEVNULL,
    ) as program:
        children = Path(f"/proc/{program.pid}/task/{program.pid}/children")
        assert soon(lambda: len(children.read_text().split()) == 2)
        workers = [int(number) for number in children.read_text().split()]
        program.kill()
    ended = soon(lambda: not any(map(is_alive, workers)))
    for number in filter(is_alive, workers):
        os.kill(number, signal.SIGKILL)
    assert ended


def test_a_file_that_holds_no_state_is_kept(cli, tmp_path):
    Path("notes").write_text("no state")
    err = cli(*survey.arguments(tmp_path), "--load-state=notes", "--save-state=notes")[2]
    assert (Path("notes.ignored").read_text(), "kept as notes.ignored" in err) == ("no state", True)
    assert "marine_align state" in Path("notes").read_text()
