"""`state.file`, and a dive through the nodes."""

import json
import os
import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import catalogue, missions
from marine_align import Result, Settings
from marine_align.engine import Engine
from marine_align.simulation import scenarios
from marine_align.simulation.trial import EPOCH, Trial
from test.ros.helpers import SETTINGS, diagnosed, ever_found, flags, part, play_through, stamp_of
from test.support import result_of, simulated

# isort: split
from marine_align.formats import state_file, streams
from marine_align.ros import state_saver
from test.ros.test_motion import listen

DIVE = scenarios.dive()
# No acoustic fixes, so that a position at depth can only come from the file.
SHORT_DIVE = replace(
    DIVE,
    duration=450.0,
    imu=replace(DIVE.imu, rate_hz=20.0),
    gnss=replace(DIVE.gnss, sigma_m=0.02),
    log=replace(DIVE.log, shallowest_m=0.0),
    usbl=None,
    route=((100.0, 0.0, 0.0), (120.0, 1.5, 0.0)),
    slopes=((130.0, 0.0), (150.0, 25.0), (200.0, 25.0), (220.0, 0.0)),
)


def between(block, begin, end):
    def within(stamps):
        return (stamps > EPOCH + begin) & (stamps <= EPOCH + end)

    readings = {name: rows[within(rows[:, 0])] for name, rows in block.readings.items()}
    return replace(block.rows(within(block.stamps)), readings=readings, heard={})


def stored_at(path):
    return json.loads(path.read_text())["stamp"] - EPOCH if path.exists() else -1.0


def reported(harness):
    """The answer as the status and the diagnostics give it, while no samples come."""
    count = len(harness.heard["/diagnostics"])
    harness.wait_until(lambda: len(harness.heard["/diagnostics"]) > count + 1)
    names = ("heading_deg", "latitude_deg", "longitude_deg", "height_m")
    names += ("heading_sigma_deg", "position_sigma_m", "height_sigma_m")
    values = {name: float(diagnosed(harness, name)) for name in names}
    return Result("", "", "", False, (), stamp=stamp_of(harness.status), **values)


@pytest.mark.long
def test_killed_at_depth_and_started_ten_seconds_later(harness, tmp_path):
    path, block, trial = tmp_path / "state.json", simulated(SHORT_DIVE), Trial(SHORT_DIVE, 0)
    settings = SHORT_DIVE.settings() | {"output.rate_hz": 1}
    harness.start(settings | {"state.file": str(path)})
    play_through(harness, between(block, 0, 260))
    assert True in flags(harness)
    assert trial.motion.depth(np.array([260.0]))[0] > 30.0
    harness.wait_until(lambda: stored_at(path) > 255.0)
    for process in harness.processes.values():
        process.kill()
        process.wait()

    with type(harness)(harness.namespace + "b") as again:
        again.start(settings | {"state.file": str(path)})
        play_through(again, between(block, 270, 277))
        record = missions.compared(trial, [reported(again)])
        assert (abs(record.errors / record.sigmas)[0, 1:] < 4.0).all()
        assert record.sigmas[0, 1] < 100.0
        assert True not in flags(again)

        play_through(again, between(block, 277, 430))
        again.wait_until(lambda: again.heard["imu/data"])
        record = missions.compared(trial, [reported(again)])
        assert (abs(record.errors / record.sigmas) < 4.0).all()
        assert ever_found(again) <= {"imu_silent"}
        aligned_after = stamp_of(again.heard["imu/data"][0]) - EPOCH - 270.0
        assert "Traceback" not in again.log
    cold = result_of(between(block, 270, 450), settings)
    assert aligned_after < 160.0
    assert (cold.aligned, cold.longitude_deg) == (False, None)


@pytest.mark.long
def test_another_file_is_named_and_kept_and_the_last_state_is_saved_at_shutdown(harness, tmp_path):
    (path := tmp_path / "state.json").write_text("notes")
    harness.start(SETTINGS | {"output.rate_hz": 1, "state.file": str(path)})
    play_through(harness, part(0, 70))
    assert harness.interrupt() == [0, 0]
    assert "state_ignored" in ever_found(harness)
    assert True in flags(harness)
    offline = Engine(Settings.of(SETTINGS))
    offline.take(part(0, 70))
    assert stored_at(path) == pytest.approx(offline.state().stamp - EPOCH)
    (kept,) = set(tmp_path.iterdir()) - {path}
    assert (kept.name, kept.read_text()) == ("state.json.ignored", "notes")


@pytest.mark.long
def test_a_folder_that_is_missing_at_first(harness, tmp_path):
    path = tmp_path / "later" / "state.json"
    harness.start(SETTINGS | {"output.rate_hz": 1, "state.file": str(path)})
    play_through(harness, part(0, 70))
    harness.wait_until(lambda: f"Cannot save the state to {path}" in harness.log)
    assert True in flags(harness)
    path.parent.mkdir()
    harness.wait_until(lambda: stored_at(path) > 60.0)


def test_a_disk_that_hangs_holds_up_nobody_and_then_gets_the_newest(monkeypatch, tmp_path):
    reached, released, written = threading.Event(), threading.Event(), []

    def slowly(path, state):
        reached.set()
        released.wait(30.0)
        written.append(state)

    monkeypatch.setattr(state_file, "save", slowly)
    monkeypatch.setattr(state_saver, "_STALLED_S", -1.0)
    saver = state_saver.StateSaver()
    for state in range(4):
        saver.submit(tmp_path / "state", state)
        assert reached.wait(30.0)
    assert (saver.wait(0.0), saver.failure) == (False, "the disk does not answer")
    released.set()
    assert saver.wait(30.0)
    assert (written, saver.failure) == ([0, 3], None)


def test_what_is_no_ordinary_file_is_left_alone(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    saver = state_saver.StateSaver()
    saver.submit(path, None)
    assert saver.wait(30.0)
    assert (saver.failure, path.is_fifo()) == ("it is no ordinary file", True)


@pytest.mark.long
def test_the_dive_through_the_nodes(harness):
    mission = catalogue.DIVE["a dive with every aid"]
    imu = replace(mission.scenario.imu, rate_hz=20.0)
    mission = mission._replace(scenario=replace(mission.scenario, imu=imu))
    trial, block = missions.prepared(mission, 2)
    fixes, heaves = (
        listen(harness, one, streams.TYPES[one]) for one in (streams.FIX, streams.HEAVE)
    )
    harness.start(mission.scenario.settings() | {"output.rate_hz": 1})
    harness.play(missions.live(block), 0.0)
    attitudes = harness.heard["imu/data"]
    harness.wait_until(
        lambda: all(
            m and stamp_of(m[-1]) > block.stamps[-1] - 1.0 for m in (attitudes, fixes, heaves)
        )
    )

    results = []
    for attitude, fix, heave in zip(attitudes, fixes, heaves, strict=True):
        q, (east, north, up) = attitude.orientation, np.sqrt(fix.position_covariance[::4])
        yaw = Rotation.from_quat([q.x, q.y, q.z, q.w]).as_euler("ZYX", degrees=True)[0]
        answer = Result(
            *("", "", "aligned", True, ()),
            stamp=stamp_of(fix),
            heading_deg=90.0 - yaw,
            heading_sigma_deg=np.degrees(attitude.orientation_covariance[8] ** 0.5),
            latitude_deg=fix.latitude,
            longitude_deg=fix.longitude,
            height_m=fix.altitude,
            position_sigma_m=max(east, north),
            height_sigma_m=up,
            heave_m=heave.vector.z,
        )
        results.append(answer)
    score = missions.judged(mission, missions.compared(trial, results))
    assert missions.misses(mission, [score]) == [], score
    offline = missions.scored(mission, 2)
    for name in ("heading_deg", "position_m", "height_m", "heave_m"):
        assert getattr(score, name) == pytest.approx(getattr(offline, name), rel=1e-3)
    assert ever_found(harness) <= {"imu_silent"}
    assert {fix.status.service for fix in fixes} == {0, 1}
