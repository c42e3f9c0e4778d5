"""The members differ in whatever is in doubt, and the others sleep."""

from dataclasses import replace

import pytest

from benchmarks import missions, troubles
from benchmarks.boats import random_boat
from benchmarks.catalogue import MISSIONS, changed
from marine_align import Settings
from marine_align.engine import Engine
from marine_align.fine.self_tuning import members
from marine_align.simulation.equipment import Imu
from marine_align.simulation.scenarios import boat
from marine_align.simulation.trial import EPOCH
from test.support import scenario, simulated

BOAT = changed(boat(), imu={"rate_hz": 25.0})


def watched(case):
    """By whole second: the engine's insight, and its findings."""
    engine, seen = Engine(Settings.of(case.settings())), {}
    for piece in engine.feed(simulated(case)):
        if piece.epochs:
            seen[round(piece.epochs[-1].stamp - EPOCH)] = engine.insight, engine.findings
    return seen


def test_ships_sleep_while_the_aids_measure_the_motion_and_wake_in_an_outage():
    seen = watched(changed(replace(BOAT, duration=170.0), gnss={"outages": ((50.0, 140.0),)}))
    counts = {at: len(seen[at][0].tracker.population.kinds) for at in (45, 135, 165)}
    assert (counts[45], counts[165]) == (3, 3)
    assert counts[135] > 10
    ages = [at - round(seen[at][0].estimate.time) for at in range(35, 50)]
    assert max(ages) == 1


def test_a_gyrocompass_keeps_its_ships():
    tracker = watched(scenario("harbour_rtk", 90, imu=Imu(rate_hz=25.0)))[85][0].tracker
    assert members.HAS_SURGE[tracker.population.kinds[tracker.best]]


@pytest.mark.parametrize("warm_up", [(0.0, 0.0), (300.0, 1000.0)], ids=["cold", "warming"])
@pytest.mark.long_but("warming")
def test_warming_changes_the_weights_and_is_no_fault(warm_up):
    seen = watched(changed(replace(BOAT, duration=230.0), imu={"warm_up": warm_up}))
    leader = members.UNCONSTRAINED_WARMING if any(warm_up) else members.UNCONSTRAINED
    assert seen[225][0].tracker.best == leader
    assert not any(findings for _, findings in seen.values())


@pytest.mark.parametrize("name", troubles.TROUBLES)
@pytest.mark.long_but("a spin that clips the gyro", "the grade left at its default")
def test_a_cheap_imus_troubles(name):
    mission = troubles.TROUBLES[name]
    assert missions.misses(mission, [missions.scored(mission, 1)]) == []


def test_aligned_ends_as_soon_as_a_clipped_gyro_has_lost_more_than_the_limits():
    mission = troubles.TROUBLES["a spin that clips the gyro"]
    record = missions.fly(mission._replace(scenario=replace(mission.scenario, duration=215.0)), 0)
    vague = record.sigmas[:, 0] > mission.scenario.settings()["aligned.heading_sigma_deg"]
    assert vague[record.times > 195.0].any()
    assert not (record.aligned & vague).any()


def test_few_ships_run_once_north_is_found_under_way():
    seen = watched(scenario("cruise", 590, imu=Imu(rate_hz=20.0)))
    counts = [len(seen[at][0].tracker.population.kinds) for at in range(500, 585, 5)]
    assert sum(counts) / len(counts) < len(members.MEMBERS) / 2


def test_a_heading_from_outside_does_not_cut_short_the_choice_of_a_ship():
    # On this seed the helm wanders so that the stillest ships see the Earth's rate of 10° N.
    mission = MISSIONS["the ship with a heading"]
    short = mission._replace(scenario=replace(mission.scenario, duration=150.0))
    score = missions.scored(short, 40001)
    assert not score.blamed
    assert score.share > 0.95


@pytest.mark.parametrize("seed", [80018, 81316], ids=["scale", "warm-up"])
def test_the_sigma_covers_a_trouble_that_the_data_have_yet_to_show(seed):
    # The first boat's gyros err by 2 % in its first turn. The second warms up on 1.5 m fixes.
    mission, _ = random_boat(seed)
    short = mission._replace(scenario=replace(mission.scenario, duration=140.0))
    score = missions.scored(short, seed)
    assert score.share > 0.9
    assert score.worst_sigmas < 5.0
