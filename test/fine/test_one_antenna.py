"""North from the motion alone, against the simulator's truth and on real recordings."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import injections, missions, one_antenna, real_mems
from benchmarks.catalogue import Mission, at, changed
from marine_align import Gyrocompass, Settings
from marine_align.formats import outputs
from marine_align.simulation import scenarios
from marine_align.simulation.trial import Trial
from test.support import codes, message, needs_recordings, result_of, simulated

BOAT = changed(scenarios.one_antenna(), imu={"rate_hz": 25.0})


def short(seconds, **changes):
    return replace(BOAT, duration=seconds, **changes)


@pytest.mark.parametrize("name", one_antenna.MISSIONS, ids=lambda name: name.partition(": ")[2])
@pytest.mark.long_but("astern in a current", "a receiver that holds adrift")
def test_the_table(name):
    mission = one_antenna.MISSIONS[name]
    score = missions.scored(mission, 3300)
    # The figures are for a mean over many seeds.
    assert set(missions.misses(mission, [score])) <= {"heading_deg", "level_deg"}, score
    assert not score.heading_deg > 2.0 * mission.heading_deg


@pytest.mark.parametrize("heading", [0.0, 100.0, 180.0, 290.0])
@pytest.mark.long_but("180.0")
def test_north_is_found_from_any_start_with_the_lag_of_a_real_velocity(heading):
    case = short(110.0, heading_deg=heading, doppler=replace(BOAT.doppler, lag_s=0.6))
    record = missions.fly(Mission(case), 2)
    assert record.aligned[-1]
    assert np.nanmax(abs(record.errors[:, 0]) / record.sigmas[:, 0]) < 4.0
    assert not record.results[-1].findings


def test_a_boat_that_waits_for_its_first_turn_has_no_fault_and_takes_no_course_for_its_heading():
    case = replace(one_antenna.MISSIONS["one antenna: straight in a calm"].scenario, duration=60.0)
    result = result_of(simulated(case), case.settings())
    assert (result.state, codes(result)) == ("fine", {"cannot_find_north"})
    assert "turn" in message(result, "cannot_find_north")
    assert result.heading_sigma_deg > 100.0
    assert outputs.diagnosis(result, {})[0] == outputs.WARN


def test_a_log_alone_teaches_the_vertical_gyro_no_false_bias():
    case = replace(
        scenarios.one_antenna(scenarios.MEMS), gnss=None, doppler=None, log=scenarios.Log()
    )
    case = changed(replace(case, duration=120.0), imu={"rate_hz": 25.0})
    misses = [
        result_of(simulated(case, seed), case.settings()).gyro_bias_deg_per_h[2] / 3600.0
        - np.degrees(Trial(case, seed).biases[2])
        for seed in range(3)
    ]
    assert max(map(abs, misses)) < 0.25


@pytest.mark.parametrize("heading", [200.0, 90.0, 320.0])
@pytest.mark.long_but("320.0")
def test_a_receivers_velocity_that_is_given_as_a_log_is_pointed_to_its_own_aid(heading):
    def as_a_log(scene):
        scene.block.readings["velocity"] = scene.block.readings.pop("gnss_velocity")[:, :4]

    record = missions.fly(Mission(short(150.0, heading_deg=heading), inject=as_a_log), 4)
    assert "give it as gnss_velocity" in message(record.results[-1], "velocity_rejected")
    assert abs(record.errors[record.aligned, 0]).max(initial=0.0) < 9.0


@pytest.mark.long
def test_a_velocity_that_is_led_away_with_its_fixes_is_no_second_witness_against_the_imu():
    def spoofed(scene):
        injections.walked_off(scene)
        rows = scene.block.readings["gnss_velocity"]
        rows[rows[:, 0] > scene.block.stamps[0] + 200.0, 1] += 1.0

    record = missions.fly(Mission(short(320.0), inject=at(200.0, spoofed)), 4)
    found = set().union(*map(codes, record.results)) - {"cannot_find_north"}
    assert found == {"fixes_rejected", "gnss_velocity_rejected"}
    assert abs(record.errors[record.aligned, 0]).max() < 9.0


def test_the_smoother_carries_north_back_before_it_was_found():
    live, smoothed = (run(Mission(short(130.0)), 2) for run in (missions.fly, missions.smoothed))
    found_at = live.times[live.aligned.argmax()]
    assert smoothed.aligned[smoothed.times.searchsorted(found_at - 10.0)]
    assert abs(smoothed.errors[:, 0] / smoothed.sigmas[:, 0]).max() < 4.0


def test_the_python_method_takes_east_and_north_alone():
    case = short(100.0)
    block, compass = simulated(case), Gyrocompass(Settings.of(case.settings()))
    rows, fixes = block.readings["gnss_velocity"], block.readings["fixes"]
    compass.add_fixes(fixes[:, 0], fixes[:, 1:4], 1.5)
    compass.add_gnss_velocity(rows[:, 0], rows[:, 1:3], sigma_m_per_s=0.05)
    compass.add_imu(block.stamps, block.gyro, block.accel)
    assert (compass.result().aligned, compass.result().aids) == (True, ("fixes", "gnss_velocity"))


@pytest.mark.parametrize("name", one_antenna.REAL)
@pytest.mark.long_but("boston_circles", "blueye_square, one antenna")
def test_real_recordings(name):
    needs_recordings()
    real = one_antenna.REAL[name]
    figures, found = real_mems.judged(real, *real_mems.played(real))
    assert not real_mems.misses(figures)
    assert not any(code.endswith("_rejected") for code in found)


@pytest.mark.long
def test_fixes_that_the_gate_has_passed_are_not_blamed_for_a_drift_that_it_could_not_pass():
    assert one_antenna.scored_boat(331084)[0].clean
