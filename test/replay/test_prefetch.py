"""Work that is done early, or in another process, never changes an answer."""

import copy
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import injections
from marine_align import MarineAlignError, Settings
from marine_align.engine import Engine, new_intake
from marine_align.fine.self_tuning import joint_model
from marine_align.formats.recording import Selection
from marine_align.intake.prefetch import prefetch
from marine_align.replay import worker
from marine_align.replay.playback import replay
from marine_align.simulation.equipment import Imu
from marine_align.simulation.trial import Trial
from test.support import scenario, simulated

CASE = scenario("anchor", 150, imu=Imu(rate_hz=20.0))
SETTINGS = Settings.of(CASE.settings() | {"coarse.duration_s": 30})


def test_work_ahead_leaves_an_epoch_little_to_do(monkeypatch):
    scene = injections.Scene(simulated(CASE), Trial(CASE, 0), 100.0, None)
    scene.move_fixes(np.array([2e3, 0.0]))
    plain, early, steps, counts = Engine(SETTINGS), Engine(SETTINGS), [], []
    build = joint_model.build
    monkeypatch.setattr(joint_model, "build", lambda *given: steps.append(1) or build(*given))
    answers = [plain.result() for _ in plain.feed(scene.block)]
    assert answers[-1].aligned
    assert [finding.code for finding in answers[-1].findings] == ["fixes_rejected"]
    steps.clear()
    for answer, _ in zip(answers, early.feed(scene.block), strict=True):
        counts.append(len(steps))
        while early.work_ahead():
            pass
        assert early.result() == answer
        steps.clear()
    assert max(counts) <= 2


@pytest.mark.parametrize("restart_at", [None, 0, 17, 30])
def test_prefetch_until_something_reaches_into_the_intake(restart_at):
    whole, results = simulated(replace(CASE, duration=45.0)), []
    for early in (False, True):
        engine, intake, count = Engine(SETTINGS), new_intake(SETTINGS), 0
        for first in range(0, 900, 200):
            block = copy.deepcopy(whole.rows(slice(first, first + 200)))
            block.readings["fixes"] = block.readings["fixes"][
                : len(block.readings["fixes"]) * (first == 0)
            ]
            for _ in engine.feed(block, prefetch(intake, block) if early else None):
                if count == restart_at:
                    engine.restart()
                count += 1
        assert engine.supply.prefetching == (early and restart_at is None)
        results.append(engine.result())
    assert results[0].heading_deg is not None
    assert results[0] == results[1]


def test_two_processes_give_the_same_answer_damage_and_errors(rtk_bag, tmp_path, monkeypatch):
    monkeypatch.setattr(worker, "is_worthwhile", lambda _: True)
    data = next(rtk_bag.glob("*.mcap")).read_bytes()
    (cut := tmp_path / "cut.mcap").write_bytes(data[: len(data) // 2])
    one, two = (
        replay(str(cut), Selection(), SETTINGS, two_cores=cores).result for cores in (False, True)
    )
    assert one == two
    assert [finding.code for finding in two.findings] == ["recording_damaged"]
    with pytest.raises(MarineAlignError, match="lower --start"):
        replay(str(cut), Selection(start=1e3), SETTINGS, two_cores=True)
