import csv
import json
import os
import re
import shutil
import subprocess

import numpy as np
import pytest
from rosbags.highlevel import AnyReader

from marine_align import coarse, fine
from marine_align.formats import settings_file
from marine_align.inertial import frames
from marine_align.replay.sinks import Live
from marine_align.simulation.scenarios import SCENARIOS
from marine_align.simulation.trial import Trial
from test.support import scenario, simulated

FIELDS = """input coarse_method fine_method state aligned aligned_after_s stamp heading_deg pitch_deg roll_deg
orientation_xyzw heading_sigma_deg pitch_sigma_deg roll_sigma_deg latitude_deg
gyro_bias_deg_per_h accel_bias_ug findings"""


@pytest.fixture(autouse=True)
def _quiet_start(rtk_bag, capsys, tmp_path, monkeypatch):
    capsys.readouterr()
    monkeypatch.chdir(tmp_path)


def test_replay_of_a_simulated_bag(cli, rtk_bag):
    status, out, error = cli("replay", rtk_bag, "--config", rtk_bag / "settings.yaml", "--json")
    result = json.loads(out)
    assert (status, error, result["state"]) == (0, "", "aligned")
    assert set(FIELDS.split()) <= set(result)
    truth = Trial(SCENARIOS["harbour_rtk"], 3).truth_deg(result["stamp"])
    assert abs(frames.wrap_deg(result["heading_deg"] - truth[0])) < 3 * result["heading_sigma_deg"]
    assert re.search(
        r"Aligned after 1 min.*\n  heading  \d{3}\.\d{3}° ± ", cli("replay", rtk_bag)[1]
    )


def test_a_rotary_imu_in_a_sqlite_bag(cli):
    assert cli("simulate", "pei", "pei", "--duration", 120, "--storage", "sqlite3")[0] == 0
    result = json.loads(cli("replay", "pei", "--config", "pei/settings.yaml", "--json")[1])
    truth = Trial(SCENARIOS["pei"], 0).truth_deg(result["stamp"])
    assert [result[f"{name}_deg"] for name in ("heading", "pitch", "roll")] == pytest.approx(
        truth, abs=0.1
    )


def test_start_duration_and_exit_status(cli, rtk_bag):
    status, out, _ = cli("replay", rtk_bag, "--start", 20, "--duration", 30, "--json")
    assert (status, json.loads(out)["state"]) == (3, "coarse")
    assert json.loads(out)["stamp"] == pytest.approx(1_700_000_050, abs=1e-4)
    assert "lower --start" in cli("replay", rtk_bag, "--start", 500)[2]
    with pytest.raises(SystemExit, match="2"):
        cli("replay", rtk_bag, "--start", "nan")


@pytest.mark.parametrize("jobs", [1, 2])
def test_one_bad_input_does_not_stop_the_others(cli, rtk_bag, jobs):
    status, out, error = cli("replay", rtk_bag, "absent.csv", rtk_bag, "--json", "--jobs", jobs)
    first, bad, last = map(json.loads, out.splitlines())
    assert (status, error) == (1, "marine-align: absent.csv does not exist\n")
    assert first == last
    assert (first["aligned"], bad["aligned"], bad["input"]) == (True, False, "absent.csv")


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--set", "imu.grad=fog"], "did you mean 'imu.grade'"),
        (["--config", "absent.yaml"], "No such file"),
        (["--csv", "{bag}/out.csv"], "inside one"),
        (["--report", "{bag}/metadata.yaml"], "is an input"),
        (["--csv", "nowhere/out.csv"], "missing or read-only"),
        (["--bag", "."], "exists"),
        (["--csv", "same", "--report", "same"], "a name of their own"),
        (["--fix-topic", "/gps"], "its topics are"),
    ],
)
def test_unusable_settings_get_one_line(cli, rtk_bag, tmp_path, arguments, complaint):
    status, out, error = cli(
        "replay", rtk_bag, *(argument.format(bag=rtk_bag) for argument in arguments)
    )
    assert (status, out, error.count("\n")) == (1, "", 1)
    assert complaint in error
    assert not list(tmp_path.iterdir())


def test_an_interrupted_output_leaves_nothing(cli, rtk_bag, tmp_path, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Live, "take", interrupt)
    assert cli("replay", rtk_bag, "--bag", "out", "--csv", "out.csv")[0] == 130
    assert not list(tmp_path.iterdir())


def test_csv_and_bag_outputs(cli, rtk_bag, tmp_path):
    (tmp_path / "=1+1").symlink_to(rtk_bag)
    result = json.loads(cli("replay", "=1+1", "--csv", "out.csv", "--bag", "out", "--json")[1])
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert 85 < len(rows) < 95
    assert (rows[0]["input"], rows[0]["aligned"], rows[-1]["aligned"]) == ("'=1+1", "false", "true")
    assert float(rows[-1]["heading_deg"]) == pytest.approx(result["heading_deg"])

    heard = {}
    with AnyReader([tmp_path / "out"]) as reader:
        for connection, _, data in reader.messages():
            heard.setdefault(connection.topic, []).append(
                reader.deserialize(data, connection.msgtype)
            )
    assert [message.data for message in heard["/alignment/aligned"]] == [False, True]
    assert heard["/alignment/status"][-1].heading_deg == result["heading_deg"]
    assert len(heard["/imu/data"]) == pytest.approx(50 * (90 - result["aligned_after_s"]), abs=3)
    q = heard["/imu/data"][-1].orientation
    assert [q.x, q.y, q.z, q.w] == pytest.approx(result["orientation_xyzw"])
    assert heard["/imu/data"][-1].linear_acceleration.z == pytest.approx(9.8, abs=1)


@pytest.mark.parametrize("smooth", [[], ["--smooth"]])
def test_a_bag_has_the_heave_without_a_heading(cli, rtk_bag, tmp_path, smooth):
    sets = "--set=aligned.heading_sigma_deg=0.001", "--set=output.without_heading=true"
    assert cli("replay", rtk_bag, *sets, "--duration=70", "--bag=out", *smooth)[0] == 3
    with AnyReader([tmp_path / "out"]) as reader:
        assert {"/alignment/heave", "/imu/data"} & set(reader.topics) == {"/alignment/heave"}


def test_check_finds_one_mistake_behind_another(cli, tmp_path):
    block = simulated(scenario("quay", 200))
    rows = np.column_stack([block.stamps, np.degrees(block.gyro), block.accel / 9.80665]) * [
        1,
        1,
        -1,
        -1,
        1,
        -1,
        -1,
    ]
    np.savetxt("imu.csv", rows, delimiter=",", header="t,gx,gy,gz,ax,ay,az", comments="")
    status, out, _ = cli(
        "check", "imu.csv", "--set", "position.latitude=45", "--write-config", "imu.yaml"
    )
    assert status == 3
    assert re.search(
        r"100.00 Hz.*gravity reads 9\.\d.*rate  10\.\d.*IMU sees 4[45]\..*best heading  ± 0.0\d.*Allan",
        out,
        re.DOTALL,
    )
    found = settings_file.read(tmp_path / "imu.yaml")
    assert [found[f"imu.{name}"] for name in ("accel_unit", "gyro_unit", "mount_rpy_deg")] == [
        "g",
        "deg/s",
        (180, 0, 0),
    ]
    assert cli("check", "imu.csv", "--config", "imu.yaml")[0] == 0


def test_the_allan_deviation_of_white_noise(cli):
    noise = np.random.default_rng(0).normal(0, np.radians(1 / 3600) * 10, (40_000, 6))
    np.savetxt(
        "imu.csv",
        np.column_stack([np.arange(40_000) / 100, noise]),
        delimiter=",",
        header="t,gx,gy,gz,ax,ay,az",
    )
    row = re.search(r"^1 s +(.*)", cli("check", "imu.csv")[1], re.MULTILINE)[1].split()
    assert [float(cell) for cell in row[:3]] == pytest.approx([1, 1, 1], rel=0.12)


def test_compare_lists_every_method(cli, rtk_bag):
    status, out, _ = cli("compare", rtk_bag, "--config", rtk_bag / "settings.yaml")
    rows = {line.split()[1]: line for line in out.splitlines()[1:-2]}
    assert status == 0
    assert set(rows) == {*coarse.METHODS, *fine.METHODS} - {"none"}
    assert "aligned" in rows["self_tuning"]
    assert "error" in out.splitlines()[0]
    assert out.splitlines()[-1].endswith("the fixes can be used by self_tuning, kf, vckf.")


@pytest.mark.parametrize("command", ["replay", "simulate", "check", "calibrate", "compare"])
def test_each_help_has_an_example(cli, capsys, command):
    with pytest.raises(SystemExit):
        cli(command, "--help")
    assert f"example:\n  marine-align {command} " in capsys.readouterr().out


def test_the_report_in_a_real_browser(cli, rtk_bag, tmp_path):
    browser = (
        shutil.which("chromium")
        or shutil.which("chromium-browser")
        or pytest.skip("Chromium is not installed")
    )
    hostile = "<img src=x onerror=document.write('pwned')>"
    shutil.copytree(rtk_bag, hostile, ignore=shutil.ignore_patterns("metadata.yaml"))
    assert cli("replay", rtk_bag, hostile, "absent", "--report", "report.html")[0] == 1
    page = (tmp_path / "report.html").read_text()
    assert not re.search(r"<script|<img|(src|href)=\"(?!#|data:)", page)

    probe = """<script>document.title = JSON.stringify({
      first: document.body.innerText.split('\\n')[0],
      names: [...document.querySelectorAll('h1')].map(h => h.textContent),
      figures: [...document.querySelectorAll('figure')]
        .filter(f => f.querySelector('svg').getBBox().height > 100).map(f => f.firstChild.textContent),
      fetched: performance.getEntriesByType('resource').length,
      spills: document.documentElement.scrollWidth > innerWidth})</script>"""
    (tmp_path / "probed.html").write_text(page + probe)
    flags = (
        "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
        "--disable-component-update --disable-sync"
    )
    flags += (
        " --host-resolver-rules=MAP\t*\t~NOTFOUND --window-size=1100,900 --dump-dom"
        + " --no-sandbox" * (os.geteuid() == 0)
    )
    command = [
        browser,
        *flags.split(" "),
        f"--user-data-dir={tmp_path}/profile",
        (tmp_path / "probed.html").as_uri(),
    ]
    dom = subprocess.run(command, capture_output=True, text=True, timeout=90, check=True).stdout
    seen = json.loads(
        re.search("<title>(.*?)</title>", dom)[1].replace("&lt;", "<").replace("&gt;", ">")
    )
    assert seen["first"] == "2 of 3 recordings ended aligned."
    assert seen["names"] == [f"{name}, 2023-11-14 22:13 UTC" for name in ("rtk", hostile)]
    assert {
        "Heading",
        "Heading error",
        "Position's sigma",
        "Innovations of fixes: readings less what the filter expected",
        "Gyro biases",
        "Track",
        "Heave",
        "Aids in use, and findings",
    } <= set(seen["figures"])
    assert (seen["fetched"], seen["spills"]) == (0, False)
