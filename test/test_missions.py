"""One seed of each mission, at a low sample rate. `make missions` runs them in full."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import catalogue, injections, mishaps, missions
from benchmarks.fleet import random_scenario
from benchmarks.missions import Mission
from marine_align.simulation.equipment import Gnss, Imu, Log, Sea
from test.support import codes, message, needs_recordings, scenario

IMU = Imu(rate_hz=20.0)


def slow(mission):
    case = mission.scenario
    return mission._replace(scenario=replace(case, imu=replace(case.imu, rate_hz=20.0)))


@pytest.mark.parametrize("name", catalogue.TRUST | catalogue.POSITIONS)
@pytest.mark.long_but(
    "a gap in an outage",
    "first fix and log at 400 s",
    "fixes pulled away",
    "a gap with RTK",
)
def test_the_missions(name):
    mission = slow(missions.MISSIONS[name])
    if mission.real_errors:
        needs_recordings()
    score = missions.scored(mission, 2)
    assert score.share > 0.0 or "latitude_mismatch" in mission.named
    # The limit is for the RMS of many runs, and one run may be off by twice that.
    assert missions.meets(mission._replace(heading_deg=2.0 * mission.heading_deg), [score]), score


@pytest.mark.parametrize(
    "name",
    [
        "the boat on 1.5 m fixes",
        "the heading jumps 12°",
        "clockwise as yaw",
        "the ship's heading goes 3° wrong",
        "a dive at 60°",
        "the gauge sticks",
    ],
)
@pytest.mark.long_but("the boat on 1.5 m fixes")
def test_boats_and_dives(name):
    score, mission = missions.scored(name, 2000), catalogue.MISSIONS[name]
    # The limit is for the RMS of many runs. That of one scatters by a sixth.
    mission = mission._replace(level_deg=1.25 * mission.level_deg)
    assert missions.misses(mission, [score]) == [], score


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 13])
@pytest.mark.long_but("2")
def test_a_random_mission(seed):
    needs_recordings()
    score = missions.scored_at_random(seed, mishaps.random_mission)
    assert (score.clean, score.blamed, score.share > 0.0) == (True, False, True)


@pytest.mark.long
def test_a_current_that_the_fixes_slow_error_takes_up_is_found_before_it_is_aligned():
    mission = catalogue.MISSIONS["the DVL falls back to water track"]
    afloat = mission._replace(scenario=replace(mission.scenario, duration=400.0))
    assert missions.scored(afloat, 80003).worst_sigmas < 5.0


@pytest.mark.long
@pytest.mark.parametrize(
    "seed",
    [
        110011,  # a spiral after a gap looks like a wrong scale of the gyros
        110225,  # or like another unit
        110190,  # a wild acoustic fix is within the doubt of the unconstrained member
        110191,  # one of the first two fixes is wild
        110263,  # with a MEMS IMU, a wild fix in a minute fits as well as a true one
        110199,  # a log holds a MEMS IMU's velocity until the first heading turns it
        80043,  # the first way comes from a log, in a pass whose heading is 70° off
        80048,  # a heading's slow error lies still for its first 40 s, and then moves
        90037,  # after a gap, rare fixes leave a MEMS IMU degrees off level, which feigns a sinking
        90188,  # multipath begins in a manoeuvre that hides the Earth's turn
    ],
)
def test_random_missions_that_mislead(seed):
    score = missions.scored_at_random(seed, mishaps.random_mission)
    assert (score.clean, score.blamed, score.share > 0.0) == (True, False, True)


@pytest.mark.long
@pytest.mark.parametrize("seed", [61001, 61017, 61034])
def test_a_log_in_east_north_up_is_blamed_and_not_the_fixes_or_the_imu(seed):
    score = missions.scored("a DVL in east-north-up", seed)
    assert (score.clean, score.blamed, score.aid_blamed) == (True, False, ()), score


@pytest.mark.long
def test_a_heading_that_freezes_within_the_gate_is_not_taken_for_a_gyros_new_bias():
    score = missions.scored("the heading freezes", 60003)
    assert (score.clean, score.blamed) == (True, False), score


@pytest.mark.long
def test_a_mems_imu_that_first_shows_by_its_noise_is_taken_for_no_tactical_one():
    mission = catalogue.MISSIONS["MEMS declared as navigation"]
    brief = mission._replace(scenario=replace(mission.scenario, duration=130.0))
    score = missions.scored(brief, 60000)
    assert (score.clean, score.share) == (True, 1.0), score


@pytest.mark.long
def test_a_turned_log_that_gives_a_false_north_first_is_still_the_one_named():
    score = missions.scored("a DVL turned 45°", 1000)
    assert (score.clean, score.blamed, score.share) == (True, False, 1.0)


@pytest.mark.long
def test_fixes_that_jump_from_the_start_still_let_it_align():
    score = missions.scored("two antennas in turn", 1001)
    assert (score.clean, score.blamed, score.share > 0.6) == (True, False, True), score


@pytest.mark.long
def test_a_berth_is_assumed_again_only_once_the_vessel_is_seen_to_stop():
    route = ((250.0, 0.0, 0.0), (300.0, 3.0, 0.0), (500.0, 3.0, 0.0), (560.0, 0.0, 0.0))
    gnss = Gnss(0.3, outages=((350.0, 450.0), (700.0, 800.0)))
    mission = Mission(scenario("cruise", 800, imu=IMU, gnss=gnss, route=route))
    record = missions.fly(mission, 0)
    assert [record.results[k].aids for k in (440, 650, 790)] == [(), ("fixes",), ("berth",)]
    assert missions.judged(mission, record).clean


@pytest.mark.parametrize("gap", [2.0, 20.0])
@pytest.mark.long_but("20.0")
def test_no_gap_makes_it_forget_its_speed(gap):
    imu = replace(IMU, gaps=((400.0, 400.0 + gap),))
    case = scenario("cruise", 800, imu=imu, latitude_deg=65.0, heading_deg=0.0)
    record = missions.fly(Mission(replace(case, gnss=Gnss(0.3, lost_at_s=350.0))), 0)
    later = record.times > 400.0 + gap + 80.0
    assert not any("berth" in result.aids for result in record.results)
    assert (abs(record.errors / record.sigmas)[later] < 4.0).all()


def test_a_short_gap_costs_seconds_and_keeps_the_position():
    case = scenario("cruise", 500, imu=replace(IMU, gaps=((400.0, 401.5),)), log=Log())
    mission = Mission(case, 380.0, named=frozenset(["imu_gap"]))
    record = missions.fly(mission, 1)
    assert set(record.aligned[record.times > 415.0]) == {True}
    assert missions.judged(mission, record).clean


@pytest.mark.parametrize("gnss", [Gnss(0.02), None], ids=["rtk", "none"])
@pytest.mark.parametrize("method", ["kf", "vckf", "nakf", "akf", "sage_husa", "ghf", "none"])
@pytest.mark.long_but("kf-rtk", "ghf-none")
def test_every_method_goes_on_after_a_gap(method, gnss):
    imu, told = replace(IMU, gaps=((220.0, 221.0),)), (("fine.method", method),)
    record = missions.fly(Mission(scenario("quay", 480, imu=imu, gnss=gnss, told=told)), 0)
    assert "filter_failed" not in codes(record.results[-1])
    assert record.results[-1].state != "coarse"
    if method in ("nakf", "akf", "sage_husa", "ghf") or (not gnss and method in ("vckf", "none")):
        # These need longer than this to be aligned again.
        honest = abs(record.errors[-1, 0]) < 4.0 * record.sigmas[-1, 0]
        assert honest or "method_disagrees" in codes(record.results[-1])
    else:
        assert record.aligned[record.times > 221.0].any()
    assert (abs(record.errors[record.aligned, 0]) < 0.75).all()


@pytest.mark.long
def test_rates_that_read_outwards_turn_a_porpoising_vehicle():
    """As on the real leg 9: it dives northwards and climbs southwards, and so keeps pitching one way."""
    legs = range(0, 400, 80)
    route = [
        (at + after, 2.0, 180.0 * (k + (after > 50)))
        for k, at in enumerate(legs)
        for after in (50, 70)
    ]
    slopes = [
        (0.0, 0.0),
        *((at + after, 20.0 * (-1) ** k) for k, at in enumerate(legs) for after in (45.0, 75.0)),
    ]
    case = scenario(
        "diving_dvl", 400, heading_deg=0.0, route=tuple(route), dives=(), slopes=tuple(slopes)
    )
    case = replace(
        case, sea=Sea((0.0,) * 3, waves_m=(0.0,) * 3, surge_rms_m=0.0, swing_rms_deg=0.0)
    )
    plain, outward = (
        missions.fly(Mission(replace(case, imu=replace(IMU, outward_rad_per_s=size))), 0)
        for size in (0.0, 2.4e-6)
    )
    assert np.median(abs(outward.errors[200:, 0] - plain.errors[200:, 0])) > 0.15


@pytest.mark.parametrize("given", [(-4.0, 1.5, 9.0), (4.0, -1.5, 9.0)], ids=["right", "wrong"])
def test_a_given_arm_is_trusted_unless_the_data_insist(given):
    told = (("gnss.antenna_arm_m", given),)
    mission = Mission(scenario("underway", 150, imu=IMU, told=told))
    record = missions.fly(mission, 0)
    last, right = record.results[-1], given[0] < 0.0
    assert codes(last) == (set() if right else {"arm_mismatch"})
    assert last.aligned
    assert missions.judged(mission, record).worst_sigmas < 5.0
    assert last.position_sigma_m < 0.1 if right else "gnss.antenna" in message(last, "arm_mismatch")


def test_smoothed_fixes_that_were_2_km_off_at_first():
    def off(scene):
        scene.move_fixes(np.array([2e3, 0.0]), 60.0)

    mission = Mission(scenario("cruise", 450, imu=IMU), inject=off)
    record = missions.smoothed(mission, 0)
    assert record.aligned.all()
    assert (abs(record.errors / record.sigmas) < 5.0).all()
    assert record.sigmas[record.times > 300.0, 1].max() < 3.0


@pytest.mark.parametrize("seed", [297, 348])
def test_a_smoothed_ship_that_never_aligns_says_how_unsure_it_is(seed):
    record = missions.smoothed(Mission(random_scenario(seed)), seed)
    assert (abs(record.errors / record.sigmas)[:, 0] < 5.0).all()


def test_a_hold_of_over_a_minute_has_a_name():
    case = scenario("quay", 420, imu=IMU, gnss=None, told=(("position.latitude", -45.0),))
    record = missions.fly(Mission(case), 0)
    held = [result for result in record.results if "aligned_held" in codes(result)]
    assert "wrong sign" in message(held[0], "aligned_held")
    assert not any(result.aligned for result in held)


def test_swapped_angles_that_are_no_position_at_all():
    def far_east(scene):
        scene.block.readings["fixes"][:, 2] = 120.0
        injections.swapped(scene)

    record = missions.fly(Mission(scenario("quay", 30, imu=IMU), inject=far_east), 0)
    assert "swapped" in message(record.results[-1], "fixes_rejected")
