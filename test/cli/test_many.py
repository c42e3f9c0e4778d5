"""Several inputs, and what a replay leaves behind."""

import json
import re
import signal
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from marine_align.formats.bags import writer
from marine_align.simulation.trial import EPOCH
from test.cli import survey
from test.support import ROOT, simulated


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))


def answer(cli, *words):
    status, out, error = cli(*words, "--json")
    assert (status, error) == (0, "")
    return json.loads(out) | {"input": None}


def test_joined_files_give_the_whole_recordings_answer(cli, tmp_path):
    whole = answer(cli, *survey.arguments(tmp_path), "--start=5")
    imu, fixes = survey.tables()
    # Out of order, with some samples repeated, and with the fixes cut at other times.
    names = [
        survey.save_imu(f"{name}.csv", imu[rows])
        for name, rows in (("c", slice(3500, None)), ("a", slice(1234)), ("b", slice(1200, 3500)))
    ]
    each = [
        f"--fixes={survey.save_fixes(f'{name}_fixes.csv', fixes[rows])}"
        for name, rows in (("c", slice(60, None)), ("a", slice(40)), ("b", slice(38, 60)))
    ]
    for given in (each, ["--fixes=fixes.csv"]):
        assert answer(cli, "replay", *names, "--join", *given, survey.ARM, "--start=5") == whole
    assert cli("replay", *names, *each)[0] == 3


def test_each_input_gets_its_own_file(cli):
    imu, fixes = survey.tables()
    moved = fixes[:20] + np.array([0, 1, 0, 0, 0, 0])
    each = [f"--fixes={survey.save_fixes(*pair)}" for pair in (("here", fixes), ("there", moved))]
    out = cli("replay", *[survey.save_imu("a.csv", imu[:500])] * 2, *each, "--json")[1]
    assert [round(json.loads(line)["latitude_deg"]) for line in out.splitlines()] == [45, 46]


@pytest.mark.long
def test_joined_bags(cli):
    block = simulated(survey.CASE, 1)
    fixes = block.readings["fixes"]
    for name, begin, end in (("whole", 0, 101), ("one", 0, 50), ("two", 50, 101)):
        part = block.rows((block.stamps >= EPOCH + begin) & (block.stamps < EPOCH + end))
        part.readings["fixes"] = fixes[(fixes[:, 0] >= EPOCH + begin) & (fixes[:, 0] < EPOCH + end)]
        with writer.bag_at(Path(name)) as bag:
            bag.write_sensors(part)
    joined = answer(cli, "replay", "one", "two", "--join", "--bag=out")
    assert joined == answer(cli, "replay", "whole")
    assert Path("out/metadata.yaml").exists()


@pytest.mark.parametrize(
    ("words", "complaint"),
    [
        ("a.csv --load-state=absent", "--load-state absent does not exist"),
        ("a.csv --load-state=b.csv --csv=b.csv", "is an input"),
        ("a.csv b.csv --save-state=state", "give one input, or --join them"),
        ("a.csv a.csv --join", "begin at the same time"),
        ("a.csv b.csv --join", "a.csv and b.csv overlap by 15 s"),
        ("a.csv degrees.csv --join", "state other units"),
        ("a.csv absent.csv --join", "absent.csv does not exist"),
        ("a.csv b.csv a.csv --velocity=x --velocity=y", "given 2 times for 3 inputs"),
    ],
)
def test_files_that_do_not_go_together(cli, words, complaint):
    imu = survey.tables()[0]
    survey.save_imu("a.csv", imu[:1000]), survey.save_imu("b.csv", imu[250:1500])
    survey.save("degrees.csv", "t,gx[deg/s],gy,gz,ax,ay,az", imu[1000:1500])
    status, out, error = cli("replay", *words.split())
    assert (status, out, error.count("\n")) == (1, "", 1)
    assert complaint in error


def test_the_summary_and_the_report_tell_what_has_since_cleared(cli, tmp_path):
    imu, fixes = survey.tables(case=replace(survey.CASE, duration=200.0))
    fixes[75:83, 1] += 0.01
    survey.save_imu("line.csv", imu), survey.save_fixes("fixes.csv", fixes)
    given = "replay", "line.csv", "absent.csv", "--fixes=fixes.csv", survey.ARM
    status, out, _ = cli(*given, "--report=a.html")
    assert status == 1
    assert re.search(r"- fixes_rejected, from 1 min \d\d s to \d min \d\d s, since cleared: ", out)
    head, good, bad = out.splitlines()[-3:]
    assert head.split()[:2] == ["recording", "state"]
    assert re.fullmatch(r"line.csv +aligned .* \(fixes_rejected\)", good)
    assert bad.split()[:2] == ["absent.csv", "unusable"]

    page = Path("a.html").read_text()
    text = re.sub(r"<svg.*?</svg>|<[^>]*>", " ", page, flags=re.DOTALL)
    story = (
        "line.csv, 2023-11-14 22:13 UTC.*Since cleared: fixes_rejected.*What happened.*Using fixes"
        ".*Finding fixes_rejected.*fixes_rejected cleared.*Installation.*fixes +-4.000 m +1.500 m.*From above"
    )
    assert re.search(story, text, re.DOTALL)
    assert re.findall(r"\b[a-z]+\.[a-z_]+\b", text.partition("Settings that")[2]) == [
        "gnss.antenna_arm_m"
    ]


def test_a_state_takes_one_run_into_the_next(cli):
    imu, fixes = survey.tables(case=replace(survey.CASE, duration=200.0))
    survey.save_imu("a.csv", imu[:5000]), survey.save_imu("b.csv", imu[5500:])
    given = "--fixes", survey.save_fixes("fixes.csv", fixes), survey.ARM
    first = answer(cli, "replay", "a.csv", *given, "--save-state=state")
    kept = Path("state").read_text()
    status, _, error = cli("replay", "b.csv", "--duration=5", "--save-state=state")
    assert (status, "not written" in error, Path("state").read_text()) == (3, True, kept)

    alone = answer(cli, "replay", "b.csv", *given)
    resumed = answer(cli, "replay", "b.csv", *given, "--load-state=state", "--save-state=state")
    assert resumed["findings"] == first["findings"] == []
    assert resumed["heading_sigma_deg"] < alone["heading_sigma_deg"]
    assert Path("state").read_text() != kept


def test_a_new_start_is_told_though_the_end_is_aligned(cli):
    imu, fixes = survey.tables(case=replace(survey.CASE, duration=200.0))
    survey.save_imu("a.csv", imu[:4000]), survey.save_imu("b.csv", imu[5000:])
    given = "--join", "--fixes", survey.save_fixes("fixes.csv", fixes), survey.ARM
    status, out, _ = cli("replay", "a.csv", "b.csv", *given)
    assert status == 0
    assert "Aligned was withdrawn at 1 min 20 s. Alignment started again at 1 min 40 s." in out


@pytest.mark.parametrize("storage", ["sqlite3", "mcap"])
@pytest.mark.long_but("sqlite3")
def test_a_full_disk_gives_one_line(rtk_bag, tmp_path, storage):
    code = (
        "import resource, sys; from marine_align.cli import main\n"
        "resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)); sys.exit(main())"
    )
    command = [sys.executable, "-c", code, "replay", rtk_bag, "--bag=out", "--storage", storage]
    done = subprocess.run(command, capture_output=True, text=True, timeout=100, check=False)
    assert (done.returncode, done.stderr.count("\n")) == (1, 1), done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("number", "jobs"), [(signal.SIGTERM, 2), (signal.SIGHUP, 1)])
def test_a_signal_leaves_no_draft(rtk_bag, tmp_path, number, jobs):
    outputs = ["--bag=out", "--csv=a.csv", "--csv-rate=0", f"--jobs={jobs}"]
    # The test's own runner may be ignoring SIGHUP, which a child would inherit.
    code = (
        "import signal, sys; from marine_align.cli import main\n"
        "signal.signal(signal.SIGHUP, signal.SIG_DFL); sys.exit(main())"
    )
    command = [sys.executable, "-c", code, "replay", *[rtk_bag] * 40, *outputs]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as process:
        while process.poll() is None and not list(tmp_path.glob("out/.partial-*/*")):
            time.sleep(0.01)
        process.send_signal(number)
        assert (process.communicate(timeout=100)[1], process.returncode) == (b"", 128 + number)
    assert not list(tmp_path.rglob(".partial-*"))
    assert len(list(tmp_path.glob("out/*"))) < 20
    assert not (tmp_path / "a.csv").exists()
