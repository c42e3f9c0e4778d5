"""MEMS IMUs: large biases, more noise than their preset, and no north of their own."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import missions, real_mems
from benchmarks.missions import Mission
from benchmarks.runs import rms
from marine_align.aids.step import STEP
from marine_align.inertial.sensor import DEG_PER_H
from marine_align.simulation.scenarios import MEMS, Imu, Sea, boat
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
def test_with_no_heading_the_level_is_good_through_a_turn_and_north_is_never_claimed(run):
    record = run(Mission(boat_with(compass=False)), 1)
    assert not record.aligned.any()
    assert (record.sigmas[:, 0] > 100.0).all()
    assert abs(record.motion_errors[record.times > 40.0, :2]).max() < 0.4
    assert level_in_sigmas(record, 0.0) < 4.0


def test_between_steps_the_position_follows_the_fixes_but_no_wild_one():
    case = boat_with(160.0)
    record = missions.fly(Mission(replace(case, gnss=replace(case.gnss, wild=(0.1, 5.0)))), 1)
    later = record.times > 90.0
    apart, ages = np.hypot(*record.errors[later, 1:3].T), record.times[later].round() % STEP
    by_age = [rms(apart[ages == age]) for age in range(STEP)]
    assert max(by_age) < min(0.05, 1.3 * min(by_age))


def test_with_no_position_either_it_claims_no_latitude():
    case = replace(boat_with(30.0, compass=False), gnss=None, route=(), latitude_given=False)
    last = missions.fly(Mission(case), 0).results[-1]
    assert (last.latitude_deg, codes(last)) == (None, {"cannot_find_north"})
    assert last.pitch_sigma_deg < 1.0


def test_noise_beyond_the_preset_is_measured():
    record = missions.fly(Mission(boat_with(130.0, figures=(360.0, 4.0, 2000.0, 800.0))), 0)
    assert level_in_sigmas(record, 30.0) < 4.5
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
