"""MEMS IMUs: large biases, more noise than their preset, and no north of their own."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import missions, real_mems
from benchmarks.missions import Mission
from benchmarks.runs import rms
from marine_align.aids.step import SHORT_STEP
from marine_align.fine.self_tuning import gate
from marine_align.inertial.sensor import DEG_PER_H
from marine_align.simulation.equipment import Compass, Gnss, Imu, Sea
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.scenarios import LESSER_LIMITS, MEMS, boat
from marine_align.simulation.trial import Trial
from test.support import codes, message, needs_recordings, result_of, scenario, simulated

IMU = replace(MEMS, rate_hz=25.0)


def boat_with(seconds=100.0, compass=True, **imu):
    case = replace(boat(replace(IMU, **imu)), duration=seconds)
    return case if compass else replace(case, compass=None)


def level_in_sigmas(record, since):
    return abs(record.motion_errors / record.motion_sigmas)[record.times > since, :2].max()


@pytest.mark.parametrize("run", [missions.fly, missions.smoothed], ids=["live", "smoothed"])
def test_biases_of_a_degree_a_second(run):
    case = boat_with(figures=(3600.0, *MEMS.figures[1:]), fixed_biases=True)
    record = run(Mission(case), 1)
    truth = Trial(case, 1).biases[:3] / DEG_PER_H
    assert record.results[-1].gyro_bias_deg_per_h == pytest.approx(truth, abs=40.0)
    assert record.aligned[record.times > 30.0].all()
    assert abs(record.motion_errors[record.times > 85.0, :2]).max() < 0.15
    assert level_in_sigmas(record, 30.0) < 4.0


@pytest.mark.parametrize("run", [missions.fly, missions.smoothed], ids=["live", "smoothed"])
@pytest.mark.long_but("live")
def test_with_no_heading_the_level_is_good_through_a_turn_which_shows_north(run):
    record = run(Mission(boat_with(compass=False)), 1)
    assert record.aligned[record.times > 90.0].any()
    assert np.nanmax(abs(record.errors[:, 0]) / record.sigmas[:, 0]) < 4.0
    assert abs(record.motion_errors[record.times > 40.0, :2]).max() < 0.4
    assert level_in_sigmas(record, 0.0) < 4.0


def test_between_steps_the_position_follows_the_fixes_but_no_wild_one():
    case = boat_with(160.0)
    record = missions.fly(Mission(replace(case, gnss=replace(case.gnss, wild=(0.1, 5.0)))), 1)
    later = record.times > 90.0
    apart, ages = np.hypot(*record.errors[later, 1:3].T), record.times[later].round() % SHORT_STEP
    by_age = [rms(apart[ages == age]) for age in range(SHORT_STEP)]
    assert max(by_age) < min(0.05, 1.3 * min(by_age))


def ship_with(seconds, route=((0.0, 3.0, 0.0),), gnss=None, compass=None, **imu):
    """Its antenna is on a mast, 10 m from the IMU."""
    parts = {"gnss": gnss or Gnss(), "compass": compass or Compass(), "told": LESSER_LIMITS}
    return Scenario(
        seconds, sea=Sea(surge_rms_m=0.0), imu=replace(IMU, **imu), route=route, **parts
    )


MISHAPS = {
    "a slow turn with no fix": Mission(
        ship_with(400.0, ((200.0, 1.0, 0.0), (280.0, 1.0, 90.0)), Gnss(lost_at_s=190.0))
    ),
    "a late first heading": Mission(
        ship_with(
            130.0,
            (),
            Gnss(0.02),
            Compass(outages=((0.0, 100.0),)),
            figures=(1800.0, *MEMS.figures[1:]),
            fixed_biases=True,
        )
    ),
    "a gap": Mission(
        ship_with(170.0, gnss=Gnss(0.02), gaps=((100.0, 101.2),)), named=frozenset(["imu_gap"])
    ),
    "aligned before the second fix": Mission(ship_with(80.0, gnss=Gnss(interval_s=30.0))),
}


@pytest.mark.parametrize("name", MISHAPS)
@pytest.mark.long_but("a late first heading", "a gap")
def test_mishaps_on_a_ship(name):
    score = missions.scored(MISHAPS[name]._replace(allowed=frozenset(["cannot_find_north"])), 0)
    assert (score.clean, score.blamed, score.share > 0.1) == (True, False, True), score


def test_a_member_that_doubts_the_imu_cannot_let_in_the_last_of_five_jumped_fixes():
    rows, misses = np.arange(5)[:, None], np.full((2, 5), 14.0)
    ages = np.arange(1.0, 6.0)
    joints = np.array([0.25 * np.eye(5), 0.25 * np.eye(5) + 0.06 * np.outer(ages**2, ages**2)])
    assert gate.select(misses[1], joints[1], rows)[0].tolist() == [False] * 4 + [True]
    assert not gate.by_either(misses, joints, rows, 0, 1)[1].any()
    bend = np.tile(0.5 * ages**2, (2, 1))  # as a worse gyro would leave
    assert gate.by_either(bend, joints, rows, 0, 1)[1].all()


def test_with_no_position_either_it_claims_no_latitude():
    case = replace(boat_with(30.0, compass=False), gnss=None, route=(), latitude_given=False)
    last = missions.fly(Mission(case), 0).results[-1]
    assert (last.latitude_deg, codes(last)) == (None, {"cannot_find_north"})
    assert last.pitch_sigma_deg < 1.0


def test_noise_beyond_the_preset_is_measured():
    record = missions.fly(Mission(boat_with(130.0, figures=(360.0, 4.0, 2000.0, 800.0))), 0)
    assert level_in_sigmas(record, 30.0) < 5.0
    assert rms((record.motion_errors / record.motion_sigmas)[record.times > 30.0, :2].ravel()) < 1.3
    assert not any(result.findings for result in record.results)


@pytest.mark.parametrize("compass", [True, False])
def test_left_declared_as_navigation(compass):
    record = missions.fly(Mission(boat_with(60.0, compass, grade="navigation")), 1)
    assert "Set imu.grade to mems" in message(record.results[-1], "sensor_worse_than_declared")
    assert level_in_sigmas(record, 25.0 if compass else 45.0) < 4.0
    assert not record.aligned[record.times < 23.0].any()


@pytest.mark.parametrize(
    ("factor", "code"), [(57.3, "gyro_unit"), ([1.0, -1.0, 1.0], "axes")], ids=["unit", "axis"]
)
def test_a_drivers_mistake_is_still_named(factor, code):
    def spoil(scene):
        scene.block.gyro *= np.array(factor)

    record = missions.fly(Mission(boat_with(50.0), inject=spoil), 2)
    assert code in codes(record.results[-1])
    assert not record.aligned.any()


@pytest.mark.parametrize("imu", [IMU, Imu(rate_hz=25.0)], ids=["mems", "navigation"])
def test_degrees_for_radians_are_no_bias_even_on_a_still_base(imu):
    still = Sea((0.0,) * 3, waves_m=(0.0,) * 3, surge_rms_m=0.0, swing_rms_deg=0.0)
    case = scenario("quay", 45, imu=imu, sea=still)
    block = simulated(case, 2)
    block.gyro = np.degrees(block.gyro)
    assert "deg/s" in message(result_of(block, case.settings()), "gyro_unit")


@pytest.mark.parametrize("name", ["boat_a", "buoy_23", "heave_rig", "ictineu", "adis16405"])
@pytest.mark.long_but("adis16405")
def test_a_real_mems_imu_that_is_left_declared_as_navigation(name):
    needs_recordings()
    real = real_mems.REAL[name]
    real = real._replace(settings=(*real.settings, ("imu.grade", "navigation")), step_s=2.0)
    track, results = real_mems.played(real, 130.0)
    later = track.times > 80.0
    errors = (real_mems.errors_of(real, track) / track.sigmas)[later, 1:3]
    assert "Set imu.grade to mems" in message(results[-1], "sensor_worse_than_declared")
    assert not set().union(*map(codes, results)) & real_mems.WRONG_ADVICE
    assert np.sqrt(np.mean(errors**2)) < 2.5
