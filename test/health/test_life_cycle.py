"""An aid's states, alone and on whole missions. `python -m benchmarks.returns` runs more seeds."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import injections, missions, returns
from benchmarks.catalogue import Mission, at, changed
from marine_align.aids.restriction import Restriction
from marine_align.health.hypothesis import Hypothesis
from marine_align.health.life_cycle import Agreement, LifeCycle
from marine_align.simulation.equipment import Log
from marine_align.simulation.scenarios import boat
from test.support import codes, needs_recordings

BOAT = changed(replace(boat(), duration=260.0), imu={"rate_hz": 25.0})


def jumped(cycle, onset, metres, trusted_s):
    cycle.exclude(Hypothesis("fixes", "jump", 50.0, onset, abs(metres)), trusted_s)
    return Agreement(onset + 1.5, held_s=20.0, moved=np.array([0.0, 0.0, metres]))


def test_a_far_place_is_believed_only_once_it_has_held_for_longer():
    cycle = LifeCycle("fixes")
    agreement = jumped(cycle, 100.0, 2e3, trusted_s=100.0)
    assert not cycle.may_resume(agreement._replace(held_s=150.0), 250.0)
    assert cycle.state == "probation"
    assert cycle.restrictions == [Restriction("fixes", 98.5)]
    cycle.disagree()
    assert cycle.state == "excluded"
    assert cycle.may_resume(agreement._replace(held_s=210.0), 310.0)


def test_a_drift_that_could_be_hiding_waits_ten_minutes():
    cycle = LifeCycle("fixes")
    cycle.exclude(Hypothesis("fixes", "drift", 50.0, 100.0, 0.3), 100.0)
    waits = [cycle.may_resume(Agreement(0.0, may_hide_fault=True), now) for now in (690.0, 710.0)]
    assert waits == [False, True]


@pytest.mark.parametrize(("lasts", "is_a_spell"), [(60.0, True), (250.0, False)])
def test_a_short_spell_at_another_place_is_left_out_whole(lasts, is_a_spell):
    cycle = LifeCycle("fixes")
    for onset, metres in ((300.0, 0.4), (300.0 + lasts, -0.38)):
        cycle.resume(jumped(cycle, onset, metres, onset), onset + 25.0, north_found=True)
    assert cycle.state == "in_use"
    assert (cycle.restrictions == [Restriction("fixes", 298.5, 361.5)]) == is_a_spell


def flown(name, silent_s, error, lasts=math.inf, case=BOAT):
    mission = Mission(
        case, inject=at(120.0, injections.returns_wrong(name, silent_s, error, lasts))
    )
    record = missions.fly(mission, 1)
    for result in record.results:
        in_use = {aid for aid, state in result.aid_states.items() if state == "in_use"}
        assert in_use == set(result.aids) - {"berth"}
        if any("set aside" in finding.message for finding in result.findings):
            assert name not in result.aids
    assert missions.judged(mission, record).worst_sigmas < 4.0
    states = (result.aid_states[name] for result in record.results)
    return [state for state, _ in itertools.groupby(states)], record


def test_an_aid_that_returns_right_is_used_after_a_short_probation():
    states, record = flown("heading", 40.0, 0.0)
    assert states[-3:] == ["in_use", "probation", "in_use"]
    assert not {"suspect", "excluded"} & set(states)
    assert all("heading" in result.aids for result in record.results[172:])
    assert not any(map(codes, record.results[40:]))


@pytest.mark.parametrize(("name", "error"), [("heading", 6.0), ("fixes", 400.0)])
@pytest.mark.long_but("heading-6.0")
def test_one_that_returns_wrong_goes_through_every_state(name, error):
    states, record = flown(name, 25.0, error, lasts=50.0)
    since = states.index("in_use")
    assert states[since : since + 4] == ["in_use", "probation", "suspect", "excluded"]
    assert states[-2:] == ["probation", "in_use"]
    assert codes(record.results[185]) == {f"{name}_rejected"}
    assert (record.results[-1].aligned, record.results[-1].findings) == (True, ())


def test_a_silent_aid_goes_on_probation_once_though_its_last_reading_was_skipped(monkeypatch):
    """With this lag, a fix at the end of a step holds after that step. Each false return of the
    fixes would send the filter back to the start of their silence, at an ever greater cost."""
    stamps, original = [], LifeCycle.put_on_probation

    def counted(cycle, stamp):
        stamps.append(stamp)
        original(cycle, stamp)

    monkeypatch.setattr(LifeCycle, "put_on_probation", counted)
    gnss = {"lag_s": -0.3, "interval_s": 1.0, "lost_at_s": 60.5}
    missions.fly(Mission(changed(replace(BOAT, duration=110.0), gnss=gnss)), 0)
    assert len(stamps) == 1


def test_a_first_reading_that_comes_late_is_on_probation_too():
    case = replace(BOAT, duration=100.0, log=Log(outages=((0.0, 80.0),)))
    results = missions.fly(Mission(case), 0).results
    states = (result.aid_states["velocity"] for result in results)
    assert [state for state, _ in itertools.groupby(states)] == ["unheard", "probation", "in_use"]


@pytest.mark.long
def test_a_wrong_heading_stays_out_though_a_gap_loses_north():
    case = changed(replace(BOAT, route=((0.0, 2.5, 0.0),)), imu={"gaps": ((190.0, 200.0),)})
    case = changed(case, gnss={"sigma_m": 1.5})
    states, record = flown("heading", 25.0, 30.0, case=case)
    assert states[-1] == "excluded"
    assert not record.aligned[record.times > 200.0].any()


@pytest.mark.parametrize("name", returns.RETURNS)
@pytest.mark.long_but("the heading returns right")
def test_the_table(name):
    score = returns.scored(name, 1102)
    assert missions.misses(returns.RETURNS[name], [score]) == [], score


@pytest.mark.parametrize("name", returns.FLOATS)
@pytest.mark.parametrize("stated", [2.0, 1.0], ids=["admitted", "silent"])
@pytest.mark.long
def test_the_smoother_keeps_a_bad_minute_local(name, stated):
    height, sigma = returns.smoothed_float(returns.FLOATS[name], 1202, stated)
    assert height < 0.1
    assert sigma < 0.2


@pytest.mark.parametrize("name", returns.REAL)
@pytest.mark.long
def test_a_real_rovs_gyros_are_not_accused_once_they_have_followed_its_turns(name):
    needs_recordings()
    share, found = returns.played_for_real(name)
    assert share > 0.99
    # Its reference is good to 2°, and is taken for a heading that was surveyed to 0.15°.
    assert found <= {"heading_rejected"}


@pytest.mark.long
def test_a_receiver_that_wanders_leaves_the_heading_as_good_as_its_absence_would():
    score, poor, absent = returns.with_and_without_fixes(5)
    assert (score.clean, score.blamed, score.share > 0.99) == (True, False, True)
    assert poor < absent + 0.02


@pytest.mark.long
@pytest.mark.parametrize(
    "seed",
    [
        100111,  # wild fixes hide a heading that returns wrong
        100149,  # the last of the false fixes is the first of those that agree again
        130009,  # with only a log, a late first heading seems to have an offset
    ],
)
def test_random_missions_that_mislead(seed):
    score = missions.scored_at_random(seed)
    assert (score.clean, score.blamed, score.aid_blamed) == (True, False, ())
