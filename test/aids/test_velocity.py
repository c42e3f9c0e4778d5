"""The velocity log, simulated."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import runs
from marine_align import Gyrocompass, MarineAlignError, Settings, align
from marine_align.inertial import frames
from marine_align.simulation.equipment import Gnss, Imu, Log
from marine_align.simulation.trial import EPOCH, Trial
from test.support import codes, compass_after, outcome_of, scenario, simulated

IMU = Imu(rate_hz=25.0)
NORTH = scenario("northbound_dvl", 300, imu=IMU)


@pytest.mark.long
def test_it_finds_the_logs_arm_mount_scale_and_lag():
    case = scenario("diving", 400, imu=IMU, log=Log(lag_s=0.15), gnss=Gnss(0.02))
    compass = compass_after(simulated(case), case.settings())
    log = compass.insight.evidence.installation["velocity"]
    assert log["arm"] == pytest.approx([3, 0, -4], abs=0.15)
    assert np.degrees(log["mount"][2]) == pytest.approx(0.4, abs=0.15)
    assert log["scale"] == pytest.approx(0.005, abs=0.003)
    assert log["lag"] == pytest.approx(0.15, abs=0.02)
    assert compass.result().aids == ("fixes", "velocity")


def test_a_reversed_first_heading_discredits_neither_of_two_good_aids():
    case = scenario("northbound_water_log", 90, imu=IMU, gnss=Gnss())
    compass = compass_after(simulated(case), case.settings())
    assert (compass.attempt, compass.findings) == (0, ())
    assert compass.result().aids == ("fixes", "velocity")


@pytest.mark.long
def test_it_finds_the_current_beside_fixes():
    case = scenario("northbound_water_log", 750, imu=IMU, gnss=Gnss())
    log = compass_after(simulated(case), case.settings()).insight.evidence.installation["velocity"]
    assert log["current"] == pytest.approx(case.current_mps, abs=0.15)


@pytest.mark.parametrize("lost", [np.nan, -32.768, 0.0, None], ids=str)
@pytest.mark.long
def test_every_way_of_losing_the_bottom_is_an_outage(lost):
    block = simulated(NORTH)
    during = abs(block.readings["velocity"][:, 0] - EPOCH - 250) < 25
    silent = replace(block, readings={"velocity": block.readings["velocity"][~during]})
    block.readings["velocity"][during, 1:] = lost
    outcome = outcome_of(NORTH, silent if lost is None else block, watch=True)
    assert outcome.result == outcome_of(NORTH, silent).result
    assert set(outcome.series[outcome.series[:, 0] > 225, 3]) == {1}
    assert outcome.standing[-35].aids == ()
    assert (outcome.result.aids, outcome.result.findings) == (("velocity",), ())


@pytest.mark.long
def test_a_log_in_forward_right_down_axes():
    block = simulated(NORTH)
    block.readings["velocity"][:, 2:] *= -1
    turned = outcome_of(NORTH, block, {"velocity.mount_rpy_deg": [180, 0, 0]}).result
    plain = outcome_of(NORTH, simulated(NORTH)).result
    assert turned.heading_deg == pytest.approx(plain.heading_deg, abs=1e-3)


@pytest.mark.long
def test_a_single_axis_in_python():
    case = replace(NORTH, duration=400.0, log=Log(0.03, 1.0, single_axis=True))
    block, settings = simulated(case), Settings.of(case.settings())
    compass = Gyrocompass(settings)
    compass.add_velocity(block.readings["velocity"][:, 0], block.readings["velocity"][:, 1])
    compass.add_imu(block.stamps, block.gyro, block.accel)
    result = compass.result()
    assert result.aligned
    assert abs(runs.errors_of(result, Trial(case, 0))[0]) < 12
    zeros = np.nan_to_num(block.readings["velocity"])
    assert align(block.stamps, block.gyro, block.accel, settings, velocity=zeros) == result
    with pytest.raises(MarineAlignError, match=r"shape \(2, 3\)"):
        compass.add_velocity([1, 2], [[1, 2], [3, 4]])


@pytest.mark.long
def test_the_latitude_follows_a_long_passage_and_outlives_a_gap():
    case = replace(NORTH, duration=3000.0, imu=Imu(rate_hz=10.0), route=((0.0, 20.0, 0.0),))
    outcome = outcome_of(case, simulated(case).rows(np.r_[0:25000, 25030:30000]))
    truth = np.degrees(Trial(case, 0).motion.position(np.array([3000.0]), np.zeros(3))[0, 0])
    assert truth > 60.5
    assert outcome.result.latitude_deg == pytest.approx(truth, abs=0.01)
    assert outcome.result.aligned
    assert codes(outcome.result) == {"imu_gap"}
    assert abs(outcome.errors[0]) < 3 * outcome.sigma


@pytest.mark.parametrize("heading", [10.0, 100.0, 190.0, 280.0])
def test_coarse_alignment_through_a_turn_on_the_log_alone(heading):
    case = scenario("diving_dvl", 200, imu=IMU, heading_deg=heading)
    outcome = outcome_of(case, simulated(case), {"coarse.duration_s": 195, "fine.method": "none"})
    assert abs(outcome.errors[0]) < min(60, 4 * outcome.sigma)


@pytest.mark.parametrize("method", ["velocity", "position", "circle"])
@pytest.mark.long
def test_the_papers_coarse_methods_stop_the_vessel_by_its_log(method):
    case = scenario("diving_dvl", 310, imu=IMU)
    settings = {"coarse.method": method, "coarse.duration_s": 300, "fine.method": "none"}
    outcome = outcome_of(case, simulated(case), settings | {"velocity.arm_m": [3, 0, -4]})
    assert abs(outcome.errors[0]) < min(180, 4 * outcome.sigma)


@pytest.mark.parametrize("method", ["nakf", "akf", "sage_husa", "ghf"])
@pytest.mark.long_but("nakf")
def test_the_papers_velocity_filters_take_the_log(method):
    case = replace(NORTH, duration=500.0)
    settings = {"fine.method": method, "velocity.arm_m": [3, 0, -4]}
    outcome = outcome_of(case, simulated(case), settings)
    assert abs(outcome.errors[0]) < 15  # on the berth alone it is 120
    assert (outcome.result.aligned, outcome.result.aids) == (True, ("velocity",))


@pytest.mark.parametrize("method", ["kf", "vckf"])
def test_the_position_filters_say_that_they_do_not(method):
    result = outcome_of(NORTH, simulated(NORTH), {"fine.method": method}).result
    assert {"velocity_unused", "method_needs_berth"} <= codes(result)
    assert not result.aligned


def test_the_simulated_log_integrates_to_the_track():
    case = scenario("diving_dvl", 300, log=Log(0.0, 10.0, askew_deg=(0, 0, 0), scale_error=0.0))
    trial, rows = (
        Trial(case, 0),
        simulated(replace(case, imu=replace(case.imu, rate_hz=10.0))).readings["velocity"],
    )
    times = rows[:, 0] - EPOCH
    velocities = frames.apply(trial.motion.nav_from_vessel(times), rows[:, 1:])
    ends = trial.motion.position(times[[0, -1]], np.add(case.imu.arm_m, case.log.arm_m))
    way = 0.1 * (velocities.sum(0) - velocities[[0, -1]].mean(0))
    assert way[2] == pytest.approx(ends[1, 2] - ends[0, 2], abs=0.05)
    assert way[1] == pytest.approx((ends[1, 0] - ends[0, 0]) * 6367382, abs=0.05)
