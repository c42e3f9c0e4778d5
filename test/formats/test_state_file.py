import json
import math
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

from benchmarks import missions
from marine_align import MarineAlignError, Settings
from marine_align.aids.prior import Prior
from marine_align.engine import Engine
from marine_align.formats import state_file
from marine_align.simulation.trial import EPOCH, Trial
from test.aids.dives import SHORT, between
from test.support import codes, compass_after, message, simulated

CASE, KILLED = replace(SHORT, duration=440.0), 280.0
SAMPLE = Path(__file__).with_name("state_version_1.json")


@cache
def saved():
    return compass_after(between(simulated(CASE), 0.0, KILLED), CASE.settings()).state()


def restarted(path, until, case=CASE, seed=0, given=None, later=0.0):
    """Each second's result, from 10 s after the state was saved."""
    engine = Engine(Settings.of(case.settings() | (given or {})))
    if path:
        state_file.load(path, engine)
    block = between(simulated(case, seed), KILLED + 10.0, KILLED + 10.0 + until)
    block.stamps, block.arrivals = block.stamps + later, None
    for rows in block.readings.values():
        rows[:, 0] += later
    results = [engine.result() for piece in engine.feed(block) if piece.epochs]
    results = [replace(result, stamp=result.stamp - later) for result in results]
    return missions.compared(Trial(case, seed), results)


@pytest.fixture
def path(tmp_path):
    state_file.save(tmp_path / "state.json", saved())
    return tmp_path / "state.json"


def test_a_restart_at_depth_has_a_position_at_once_and_aligns_sooner(path):
    warm, cold = restarted(path, 150.0), restarted(None, 150.0)
    assert (warm.sigmas[0, 1:] < 50.0).all()
    assert abs(warm.errors / warm.sigmas)[:, 1:].max() < 3.0
    assert abs(warm.errors / warm.sigmas)[warm.aligned].max() < 3.0
    assert warm.sigmas[-1, 3] < 0.7 * cold.sigmas[-1, 3]  # the gauge has kept the height
    assert 30.0 < warm.results[-1].aligned_after_s < cold.results[-1].aligned_after_s
    assert not any(result.findings for result in warm.results)


@pytest.mark.parametrize(
    ("how", "north_deg", "later"),
    [("moved", 0.02, 0.0), ("turned", 0.0, 0.0), ("towed", 0.05, 1800.0)],
)
@pytest.mark.long
def test_a_vehicle_that_was_moved_or_turned_is_no_slower_than_from_cold(
    path, how, north_deg, later
):
    # Another seed has another heading and other biases; each dive ends as far from its start.
    case = replace(CASE, latitude_deg=CASE.latitude_deg + north_deg)
    warm, cold = (restarted(one, 150.0, case, 1, later=later) for one in (path, None))
    assert how != "moved" or "was moved" in message(warm.results[-1], "state_ignored")
    assert codes(warm.results[-1]) <= {"state_ignored"}
    assert warm.results[-1].aligned_after_s <= cold.results[-1].aligned_after_s
    assert abs(warm.errors / warm.sigmas)[warm.aligned].max() < 4.0


@pytest.mark.parametrize(
    ("given", "later", "words"),
    [
        ({}, 86400.0, "stale: it was saved 864"),
        ({}, -200.0, "s after the first sample"),
        ({"imu.grade": "fog"}, 0.0, "another imu.grade"),
    ],
)
def test_a_stale_or_foreign_state_gives_a_finding_and_a_cold_start(path, given, later, words):
    warm, cold = (restarted(one, 8.0, given=given, later=later).results[-1] for one in (path, None))
    assert words in message(warm, "state_ignored")
    assert replace(warm, findings=()) == cold


@pytest.mark.parametrize("size", [7, 14])
def test_a_block_of_another_size_is_named_and_not_dropped_silently(path, size):
    prior = saved().prior.only("velocity", "position", "way")
    odd = Prior(means={"biases": np.zeros(size)}, covariance=np.eye(size) * 1e-12)
    means = {**prior.means, **odd.means}
    prior = replace(prior, means=means, covariance=block_diag(prior.covariance, odd.covariance))
    state_file.save(path, saved()._replace(prior=prior))
    words = f"has {size} numbers for its biases"
    assert words in message(restarted(path, 8.0).results[-1], "state_ignored")


def test_the_position_is_there_with_the_first_sample(path):
    state_file.load(path, engine := Engine(Settings.of(CASE.settings())))
    engine.take(between(simulated(CASE), KILLED + 10.0, KILLED + 10.1))
    record = missions.compared(Trial(CASE, 0), [engine.result()])
    assert (abs(record.errors[0, 1:]) < record.sigmas[0, 1:]).all()
    assert (record.sigmas[0, 1] < 35.0, record.results[0].heading_deg) == (True, None)


def test_a_changed_arm_costs_only_what_was_learnt_of_that_aid(path):
    engine = Engine(Settings.of(CASE.settings() | {"velocity.arm_m": [1.0, 0.0, 0.0]}))
    state_file.load(path, engine)
    engine.take(between(simulated(CASE), KILLED + 10.0, KILLED + 18.0))
    lost = set(saved().prior.means) - set(engine.insight.context.prior.means)
    assert (lost, engine.findings) == ({"attitude", "velocity installation"}, ())


@pytest.mark.long
def test_a_second_restart_still_knows_the_antenna(path):
    engine = Engine(Settings.of(CASE.settings()))
    state_file.load(path, engine)
    assert engine.state() is None
    engine.take(between(simulated(CASE), KILLED + 10.0, KILLED + 80.0))
    name, again = "fixes installation", engine.state()
    assert (again.prior.located, again.stamp > EPOCH + KILLED + 77.0) == (True, True)
    np.testing.assert_allclose(again.prior.means[name], saved().prior.means[name])


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda text: text[: len(text) // 2], "is damaged"),
        (lambda text: "", "is damaged"),
        (lambda text: text.replace('"position", [4', '"position", [5'), "checksum"),
        (lambda text: text.replace('"version": 1', '"version": 2'), "has version 2"),
        (lambda text: '{"name": "another program"}', "is not a state"),
        (lambda text: "[" * 100_000, "is damaged"),
    ],
)
def test_a_damaged_file_gives_a_finding(tmp_path, spoil, words):
    (path := tmp_path / "state.json").write_text(spoil(SAMPLE.read_text()))
    state_file.load(path, engine := Engine(Settings()))
    assert words in message(engine.result(), "state_ignored")


def test_an_absent_file_is_a_first_start_and_a_folder_is_not(tmp_path):
    state_file.load(tmp_path / "absent", engine := Engine(Settings()))
    assert not engine.findings
    state_file.load(tmp_path, engine)
    assert codes(engine.result()) == {"state_ignored"}


def test_the_text_holds_the_state_however_an_editor_saves_it():
    text = state_file.text(saved())
    for data in (
        text.encode(),
        text.replace("\n", "\r\n").encode("utf-8-sig"),
        text.encode("utf-16"),
    ):
        again = state_file.parsed(data)
        np.testing.assert_allclose(again.prior.covariance, saved().prior.covariance, 1e-6, 1e-20)
        assert again.prior.position == pytest.approx(saved().prior.position, abs=1e-12)
        assert (again.known, again.settings) == (saved().known, saved().settings)


def test_a_failed_save_leaves_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(state_file.os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        state_file.save(path, saved()._replace(settings={}))
    assert (list(path.parent.iterdir()), path.read_bytes()) == ([path], before)


def test_a_file_of_the_first_version_still_opens():
    first = restarted(SAMPLE, 8.0).results[-1]
    assert first.findings == ()
    assert (first.latitude_deg, first.longitude_deg) == pytest.approx((45.0, 10.0), abs=0.003)
    assert first.height_m == pytest.approx(-28.0, abs=4.0)


_JUNK = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=4) | st.dictionaries(st.text(max_size=3), inner, max_size=2)
    ),
    max_leaves=5,
)


@settings(max_examples=100)
@given(st.data())
def test_whatever_a_file_holds_it_is_refused_or_gives_finite_figures(data):
    """With a right checksum, as another program might write it."""
    part = content = json.loads(SAMPLE.read_text())
    del content["crc32"]
    while True:
        key = data.draw(st.sampled_from(list(part) if isinstance(part, dict) else range(len(part))))
        if not (isinstance(part[key], list | dict) and part[key] and data.draw(st.integers(0, 3))):
            break
        part = part[key]
    part[key] = data.draw(_JUNK)
    content["crc32"] = state_file._checksum(content)
    engine = Engine(Settings.of(CASE.settings()))
    try:
        engine.resume(state_file.parsed(json.dumps(content).encode()))
    except MarineAlignError:
        return
    engine.take(between(simulated(CASE), KILLED + 10.0, KILLED + 17.0))
    result = engine.result()
    assert not result.aligned
    assert all(math.isfinite(value) for value in vars(result).values() if isinstance(value, float))
