"""An aid is one class and one row of formats."""

import copy
import json
import pickle

import numpy as np
import pytest

from marine_align import Settings
from marine_align.aids.step import LONG_STEP
from marine_align.engine import Engine
from marine_align.fine.self_tuning import joint_model
from marine_align.formats import outputs
from marine_align.simulation.equipment import Imu, Log
from marine_align.simulation.trial import EPOCH, Trial
from test.aids.toys import altimeter, register
from test.support import compass_after, scenario, simulated

CASE = scenario("quay", 150, imu=Imu(rate_hz=20.0), gnss=None)


@pytest.fixture
def altitudes(monkeypatch):
    register(altimeter, monkeypatch)
    times = np.arange(0.5, CASE.duration)
    heights = Trial(CASE, 0).motion.position(times, np.array(CASE.imu.arm_m))[:, 2]
    noise = np.random.default_rng(0).normal(0.0, 0.02, len(times))
    return np.column_stack([EPOCH + times, heights + 30.0 + noise])


@pytest.mark.parametrize("step_m", [0.0, 150.0])
def test_a_new_aid_runs_from_a_table_to_the_result(altitudes, cli, tmp_path, step_m):
    block, imu, table = simulated(CASE), tmp_path / "imu.csv", tmp_path / "altimeter.csv"
    altitudes[110:, 1] += step_m
    for path, header, rows in (
        (imu, "t,gx,gy,gz,ax,ay,az", np.column_stack([block.stamps, block.gyro, block.accel])),
        (table, "t,range", altitudes),
    ):
        np.savetxt(path, rows, delimiter=",", header=header, comments="")
    _, out, _ = cli("replay", imu, "--altimeter", table, "--set", "position.latitude=45", "--json")
    result = json.loads(out)
    assert result["aids"] == ["altimeter"] * (not step_m) + ["berth"]
    assert [one["code"] for one in result["findings"]] == ["altimeter_rejected"] * bool(step_m)


def test_an_aid_of_height_leaves_the_ship_unaided_and_has_a_status(altitudes):
    block, engine = simulated(CASE), Engine(Settings.of(CASE.settings()))
    altitudes[100:130:10, 1] += 5.0
    block.readings["altimeter"] = altitudes[:140]
    engine.take(block)
    assert not engine.insight.evidence.aided
    status = engine.aid_statuses["altimeter"]
    assert status.used_share == pytest.approx(57 / 60)
    assert status.silent_s == pytest.approx(9.0, abs=1.5)
    assert abs(status.innovation[0]) < 4.0 * status.variance[0] ** 0.5 < 2.0
    values = outputs.diagnosis(engine.result(), engine.aid_statuses)[2]
    assert values["altimeter.used_share"] == "0.95"


def test_measuring_changes_nothing():
    case = scenario("underway", 70, imu=Imu(rate_hz=20.0), log=Log())
    aligner = compass_after(simulated(case), case.settings())._aligner
    tracker = aligner.filters.default.past.before(EPOCH + 40.0).tracker.copy()
    epochs = [epoch for epoch in aligner.history if epoch.stamp > tracker.stamp][:LONG_STEP]
    step = joint_model.build(copy.deepcopy(tracker), epochs)[0]
    assert [aid.name for aid in tracker.aids] == ["berth", "fixes", "velocity"]
    for aid in tracker.aids:
        before = pickle.dumps((aid, step))
        found, shape = aid.measure(step), (1 if aid is tracker.berth else LONG_STEP, aid.size)
        assert pickle.dumps((aid, step)) == before
        assert found.innovation.shape == shape
        assert found.design.shape == (*shape, len(step.state))
        assert found.noise.shape == (*shape, aid.size)
