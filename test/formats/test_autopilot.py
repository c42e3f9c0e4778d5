"""ArduPilot's and PX4's logs, which these tests write from a simulated run."""

import json
import shlex
import sys
from dataclasses import replace
from functools import cache, partial

import numpy as np
import pytest

from benchmarks import autopilot_logs
from benchmarks.autopilot_logs import BOOT, Run, write_ardupilot, write_px4
from benchmarks.catalogue import changed
from marine_align import MarineAlignError, Settings
from marine_align.formats.autopilot.clock import Clock
from marine_align.formats.recording import Recording, Selection
from marine_align.inertial import frames
from marine_align.simulation.equipment import Compass, Gauge, Magnetometer
from marine_align.simulation.scenarios import MEMS, one_antenna
from marine_align.simulation.trial import EPOCH, Trial
from test.support import simulated

pytest.importorskip("pymavlink", reason="this needs the extra `autopilot`")
pytest.importorskip("pyulog", reason="this needs the extra `autopilot`")

_BOAT = changed(replace(one_antenna(MEMS), duration=70.0), imu={"rate_hz": 25.0})
BOAT = replace(_BOAT, compass=Compass(), magnetometer=Magnetometer(), gauge=Gauge())
WRITERS = {
    "ArduPilot": write_ardupilot,
    "PX4": write_px4,
    "PX4 before 1.15": partial(write_px4, whole_numbers=True),
}
each_autopilot = pytest.mark.parametrize("write", WRITERS.values(), ids=list(WRITERS))


@cache
def run(scenario=BOAT):
    times = np.arange(0.0, scenario.duration, 0.1)
    attitude = frames.to_bridge_deg(Trial(scenario, 0).motion.nav_from_vessel(times))
    return Run(simulated(scenario), np.column_stack([EPOCH + times, attitude]))


def read(path, **selected):
    recording = Recording(path, Selection(**selected))
    first, *others = recording.blocks()
    samples = np.vstack([np.column_stack([b.stamps, b.gyro, b.accel]) for b in (first, *others)])
    for block in others:
        first.take_aids(block)
    return recording, samples, first.readings


@each_autopilot
def test_each_sensor_comes_in_our_axes_and_units_and_on_utc(tmp_path, write):
    _, samples, readings = read(
        write(tmp_path / "log", run()), instances={"depth": int(write is write_ardupilot)}
    )
    given = run().block
    # The autopilot cannot know by how much the receiver's readings came late.
    np.testing.assert_allclose(samples[:, 0], given.stamps - 0.08, atol=2e-3, rtol=0)
    np.testing.assert_allclose(samples[:, 1:], np.hstack([given.gyro, given.accel]), atol=1e-5)
    fixes = given.readings["fixes"]
    assert (abs(readings["fixes"] - fixes) < [1e-3, 1e-7, 1e-7, 0.01, 0.01, 0.01]).all()
    for name, width, within in (("gnss_velocity", 5, 0.01), ("heading", 3, 1e-3)):
        apart = readings[name][:, 1:] - run().beside_fixes(name, width)
        assert abs(frames.wrap_deg(apart)).max() < within
    for name, column, within in (("magnetometer", slice(1, 4), 1e-7), ("depth", 2, 0.1)):
        np.testing.assert_allclose(
            readings[name][:, column], given.readings[name][:, column], atol=within
        )


@pytest.mark.parametrize("write", [write_ardupilot, write_px4])
def test_with_no_settings_it_ends_with_limits_that_align_it(tmp_path, cli, write):
    path = write(tmp_path / "log.bin", run(_BOAT))
    status, out, err = cli("replay", path)
    assert (status, err) == (3, "")
    assert "gnss_velocity" in out.partition("Taken from the log")[2]
    limits = shlex.split(out.strip().splitlines()[-1].partition("this log:")[2])
    status, out, _ = cli("replay", path, *limits, "--json", "--reference", path)
    found = json.loads(out)
    assert (status, found["findings"], set(found["taken"])) == (
        0,
        [],
        {"imu", "fixes", "gnss_velocity"},
    )
    assert found["reference"]["heading_deg"]["rms"] < 1.5
    assert max(found["reference"][angle]["rms"] for angle in ("pitch_deg", "roll_deg")) < 0.3
    assert found["height_m"] == pytest.approx(run(_BOAT).block.readings["fixes"][-1, 3], abs=8.0)


@pytest.mark.long
@pytest.mark.parametrize("command", ["check", "calibrate"])
def test_the_settings_that_are_written_for_it_align_it(tmp_path, cli, command):
    path, config = write_ardupilot(tmp_path / "a.BIN", run(_BOAT)), tmp_path / "boat.yaml"
    cli(command, path, "--write-config", config)
    assert "mems" in config.read_text()
    assert cli("replay", path, "--config", config)[0] == 0


def test_instances_are_chosen_and_aids_left_out(tmp_path):
    path = write_ardupilot(tmp_path / "log", run())
    recording, first, _ = read(path)
    assert recording.taken["imu"] == "25 Hz, instance 0 of 0, 1"
    recording, second, readings = read(
        path, instances={"imu": 1}, without=["magnetometer", "acoustic"]
    )
    np.testing.assert_allclose(second[:, 1:], 1.01 * first[:, 1:], rtol=1e-5)
    assert set(readings) == {"fixes", "gnss_velocity", "heading"}
    assert [f.message for f in recording.findings()] == [
        "--without acoustic has no effect, as no such aid would have been used."
    ]
    with pytest.raises(MarineAlignError, match="no readings of fixes 1; choose one of 0"):
        read(path, instances={"fixes": 1})


def test_only_a_barometer_in_the_water_is_a_depth_gauge(tmp_path):
    assert "depth" not in read(write_ardupilot(tmp_path / "rover", run()))[2]
    in_bars = Settings.of({"depth.pressure_unit": "bar"})
    readings = read(write_ardupilot(tmp_path / "sub", run(), firmware="ArduSub"), settings=in_bars)[
        2
    ]
    np.testing.assert_allclose(
        readings["depth"][:, 2], run().block.readings["depth"][:, 2] / 1e5, atol=1e-5
    )


def test_a_grade_that_is_set_stands(tmp_path):
    path = write_px4(tmp_path / "log", run())
    assert read(path)[0].stated["imu.grade"] == "mems"
    assert "imu.grade" not in read(path, units={"imu.grade": "navigation"})[0].stated


@pytest.mark.parametrize(
    ("write", "parameter"), [(write_ardupilot, "LOG_FILE_RATEMAX"), (write_px4, "SDLOG_PROFILE")]
)
def test_an_imu_that_is_logged_too_slowly_is_named_with_the_parameter(
    tmp_path, cli, write, parameter
):
    slow = run()._replace(block=run().block.rows(slice(None, None, 10)))
    status, _, err = cli("replay", write(tmp_path / "log", slow))
    assert (status, "2.5 Hz" in err, parameter in err) == (1, True, True)


@each_autopilot
@pytest.mark.parametrize("tail", [b"", bytes(3000)], ids=["cut", "padded"])
def test_a_log_that_is_cut_short_is_read_as_far_as_it_goes(tmp_path, write, tail, capfd):
    whole = read(path := write(tmp_path / "log", run()))[1]
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2 + 1] + tail)
    samples = read(path)[1]
    assert len(samples) == pytest.approx(len(whole) / 2, rel=0.05)
    np.testing.assert_allclose(samples[:-1], whole[: len(samples) - 1], atol=1e-3, rtol=0)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("write", [write_ardupilot, write_px4])
def test_damage_anywhere_gives_samples_or_a_plain_error(tmp_path, write):
    data, random = write(tmp_path / "log", run()).read_bytes()[:30_000], np.random.default_rng(0)
    outcomes = set()
    for k in range(100):
        spoilt = np.frombuffer(data, np.uint8)[
            : random.integers(20, 3000) if k % 4 == 0 else None
        ].copy()
        spoilt[random.integers(8, min(len(spoilt), 3000), 5)] = random.integers(0, 256, 5)
        (path := tmp_path / f"{k}").write_bytes(spoilt.tobytes())
        try:
            outcomes.add(len(read(path)[1]) > 0)
        except MarineAlignError:
            outcomes.add(False)
    assert outcomes == {True, False}


def test_with_no_fix_the_stamps_count_from_start_up(tmp_path):
    samples = read(write_ardupilot(tmp_path / "log", run(replace(_BOAT, gnss=None, doppler=None))))[
        1
    ]
    assert samples[0, 0] == pytest.approx(EPOCH - BOOT, abs=0.1)


def test_a_clock_that_drifts_and_a_receiver_that_learns_the_leap_seconds():
    seconds = np.arange(0.0, 3600.0, 0.2)
    utc = EPOCH + seconds * (1.0 + 80e-6)
    arrived = seconds + np.random.default_rng(0).uniform(-0.02, 0.02, len(seconds))
    times = np.column_stack([arrived, utc + 2.0 * (seconds < 60.0)])
    clock = Clock.of(times)
    assert abs(clock.stamps(seconds) - utc).max() < 0.01
    errors = abs(clock.of_receiver(arrived, times) - utc)
    assert (errors.max() < 0.03, errors[seconds > 60.0].max()) == (True, 0.0)


def test_the_extra_is_named_if_it_is_missing(tmp_path, cli, monkeypatch):
    path = autopilot_logs.write_px4(tmp_path / "log.ulg", run())
    monkeypatch.setitem(sys.modules, "pyulog", None)
    status, _, err = cli("replay", path)
    assert (status, "marine_align[autopilot]" in err) == (1, True)
