"""`replay --smooth` on a MEMS boat that is aligned at first, and not at the end."""

import csv
from dataclasses import replace

import numpy as np
import pytest

from marine_align import Result
from marine_align.health.findings import Finding
from marine_align.inertial import frames
from marine_align.replay.sinks import is_spoilt
from marine_align.simulation.scenarios import boat
from marine_align.simulation.trial import EPOCH, Trial
from test.cli import survey
from test.support import simulated

HEADING_ENDS_S = 50.0
LIMIT_DEG = 0.4
BOAT = boat()
CASE = replace(
    BOAT,
    duration=130.0,
    route=((0.0, 2.5, 0.0),),
    imu=replace(BOAT.imu, rate_hz=20.0),
    gnss=replace(BOAT.gnss, sigma_m=1.5, interval_s=1.0),
    compass=replace(BOAT.compass, rate_hz=2.0),
)
SETTINGS = CASE.settings() | {"aligned.heading_sigma_deg": LIMIT_DEG}


def replayed(cli, folder, imu, headings):
    """The exit status, what is printed, the complaints, and the rows of the CSV file."""
    status, out, err = cli(
        "replay",
        survey.save_imu(folder / "imu.csv", imu),
        *("--fixes", survey.save_fixes(folder / "fixes.csv", survey.tables(case=CASE)[1])),
        *("--heading", survey.save(folder / "heading.csv", "t,heading_deg,sigma_deg", headings)),
        *(f"--set={name}={value}" for name, value in SETTINGS.items()),
        *("--smooth", "--csv", folder / "a.csv", "--sbet", folder / "a.out"),
    )
    return status, out, err, list(csv.DictReader((folder / "a.csv").read_text().splitlines()))


def column(rows, name):
    return np.array([float(row[name]) for row in rows])


def test_losing_north_leaves_the_earlier_rows_aligned(cli, tmp_path):
    headings = simulated(CASE, 1).readings["heading"]
    headings = headings[headings[:, 0] < EPOCH + HEADING_ENDS_S]
    status, out, err, rows = replayed(cli, tmp_path, survey.tables(case=CASE)[0], headings)
    assert (status, err) == (3, "")
    assert "Aligned was withdrawn" in out
    assert "The smoothed record has aligned rows between 0 s and" in out

    times, sigmas = column(rows, "stamp") - EPOCH, column(rows, "heading_sigma_deg")
    aligned = np.array([row["aligned"] == "true" for row in rows])
    assert aligned[times < HEADING_ENDS_S].all()
    assert not aligned[-1]
    assert (aligned == (sigmas < LIMIT_DEG)).all()
    truth = frames.to_bridge_deg(Trial(CASE, 1).motion.nav_from_vessel(times))[:, 0]
    assert (abs(frames.wrap_deg(column(rows, "heading_deg") - truth)) < 5 * sigmas).all()

    written = np.fromfile(tmp_path / "a.out").reshape(-1, 17)[:, 0]
    assert np.ptp(written) == pytest.approx(np.ptp(times[aligned]), abs=1.1)


def test_losing_north_to_a_faulty_heading_voids_every_row(cli, tmp_path):
    headings = simulated(CASE, 1).readings["heading"]
    headings[headings[:, 0] > EPOCH + HEADING_ENDS_S, 1] += 40.0
    status, out, err, rows = replayed(cli, tmp_path, survey.tables(case=CASE)[0], headings)
    assert status == 3
    assert "heading_rejected" in out
    assert "Aligned was withdrawn" in out
    assert "aligned rows" not in out
    assert {row["aligned"] for row in rows} == {"false"}
    assert "a.out was not written" in err
    assert not (tmp_path / "a.out").exists()


@pytest.mark.parametrize(
    ("codes", "spoilt"),
    [
        (["cannot_find_north", "samples_lost"], False),
        (["cannot_find_north", "gyro_unit"], True),
        (["cannot_find_north", "heading_clock"], True),
        (["latitude_mismatch"], True),
    ],
)
def test_which_endings_spoil_an_attempt(codes, spoilt):
    findings = tuple(Finding(code, "") for code in codes)
    assert is_spoilt(Result("", "", "fault", False, findings)) == spoilt
