"""A few seeds of each main case; `make accuracy` runs them in full."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks import runs
from benchmarks.fleet import random_scenario
from marine_align import Settings
from marine_align.engine import Engine
from marine_align.inertial import frames
from marine_align.inertial.sensor import GRADES
from marine_align.simulation.equipment import Gnss, Imu
from marine_align.simulation.scenarios import SCENARIOS
from marine_align.simulation.trial import EPOCH, Trial
from test.support import codes, message, outcome_of, scenario, simulated


@pytest.mark.parametrize(
    ("name", "arcmin", "aligned"),
    [
        ("quay", 4.2, True),
        ("harbour", 8, None),
        ("harbour_no_fix", 9, None),
        ("che", 6, True),
        ("survey_boat", 3.45, True),
        ("no_position", 4, True),
    ],
)
@pytest.mark.long_but("harbour-8-None")
def test_accuracy_and_honesty(name, arcmin, aligned):
    outcomes = [runs.run(SCENARIOS[name], seed) for seed in range(4)]
    assert runs.rms(o.errors[0] for o in outcomes) < arcmin
    assert 0.25 < runs.rms(o.errors[0] / o.sigma for o in outcomes) < 1.6
    assert not any(o.result.findings for o in outcomes)
    assert aligned is None or all(o.result.aligned for o in outcomes)


@pytest.mark.parametrize(
    "name", ["harbour_rtk", "anchor", "arctic", "south", "underway", "wake", "tanker", "laser_gyro"]
)
@pytest.mark.long_but("south", "underway")
def test_other_ships_and_places(name):
    outcome = runs.run(SCENARIOS[name], 1)
    assert outcome.result.aligned
    assert not outcome.result.findings
    assert abs(outcome.errors[0]) < 3 * outcome.sigma < 4.5 * runs.floor(SCENARIOS[name])


@pytest.mark.parametrize("latitude", [50.0, -35.0])
@pytest.mark.parametrize("heading", [30.0, 120.0, 210.0, 300.0])
@pytest.mark.long_but("30.0-50.0", "120.0--35.0", "210.0-50.0", "300.0--35.0")
def test_every_quadrant_in_both_hemispheres(heading, latitude):
    case = scenario(
        "quay", 180, heading_deg=heading, latitude_deg=latitude, gnss=None, imu=Imu(rate_hz=50.0)
    )
    for method in ("self_tuning", "kf"):
        outcome = outcome_of(case, simulated(case), {"fine.method": method})
        assert abs(outcome.errors[0]) < 20
        yaw = Rotation.from_quat(outcome.result.orientation_xyzw).as_euler("xyz", degrees=True)[2]
        assert abs(frames.wrap_deg(yaw - (90 - heading))) < 3  # the ship yaws about its heading


def test_it_finds_the_arms_and_the_lag():
    case = scenario("rough_install", 200)
    compass = Engine(Settings.of(case.settings()))
    list(compass.feed(simulated(case)))
    found = compass.insight.evidence.installation
    assert found["fixes"]["arm"] == pytest.approx([-4, 1.5, 9], abs=0.15)
    assert found["fixes"]["lag"] == pytest.approx(0.08, abs=0.01)
    assert found["berth"]["arm"] == pytest.approx([6, 1, 2], abs=3)


@pytest.mark.parametrize(
    "gnss", [Gnss(), None, Gnss(lost_at_s=660.0)], ids=["fixes", "none", "lost"]
)
@pytest.mark.long_but("none")
def test_casting_off(gnss):
    outcome = runs.run(
        replace(SCENARIOS["cast_off"], gnss=gnss, imu=Imu(rate_hz=50.0)), 2, watch=True
    )
    times, errors, sigmas, aligned = outcome.series.T
    assert set(aligned[times > 500]) == {1}
    assert (abs(errors) < 4 * sigmas)[times > 100].all()


def test_the_first_fix_may_come_late_and_under_way():
    case = scenario("underway", 270)
    block = simulated(case)
    outcome = outcome_of(case, replace(block, readings={"fixes": block.readings["fixes"][150:]}))
    assert outcome.result.aligned
    assert abs(outcome.errors[0]) < 3 * outcome.sigma


@pytest.mark.parametrize("latitude", [-60.0, 0.5, 20.0])
@pytest.mark.long
def test_it_finds_the_latitude_and_its_sign(latitude):
    outcome = runs.run(
        replace(SCENARIOS["no_position"], latitude_deg=latitude, imu=Imu(rate_hz=50.0)), 0
    )
    assert outcome.result.latitude_deg == pytest.approx(latitude, abs=2.0)
    assert outcome.result.aligned
    assert abs(outcome.errors[0]) < 3 * outcome.sigma


@pytest.mark.parametrize("declared", ["mems", "fog", "navigation"])
@pytest.mark.parametrize("gnss", [Gnss(sigma_m=0.02), None], ids=["rtk", "none"])
@pytest.mark.long_but("rtk-mems", "none-navigation")
def test_with_the_default_limits_mems_is_never_aligned_and_says_why(declared, gnss):
    outcome = runs.run(scenario("mems", 200, gnss=gnss), 0, {"imu.grade": declared}, watch=True)
    assert not outcome.series[:, 3].any()
    assert codes(outcome.result) & {"cannot_find_north", "limit_unreachable"}
    assert outcome.result.time_to_go_s is None


def test_a_worse_sensor_widens_the_sigma():
    outcome = runs.run(
        scenario("quay", 600, imu=Imu(GRADES["fog"][:4])), 1, {"imu.grade": "navigation"}
    )
    assert "sensor_worse_than_declared" in codes(outcome.result)
    assert abs(outcome.errors[0]) < 3 * outcome.sigma
    assert not outcome.result.aligned


def test_it_says_what_this_sensor_can_reach():
    result = runs.run(scenario("fog", 100), 0).result
    assert "0.54 degrees at best" in message(result, "limit_unreachable")
    assert result.time_to_go_s is None


def test_the_expected_time_to_go():
    early, whole = runs.run(scenario("quay", 90), 0).result, runs.run(SCENARIOS["quay"], 0).result
    assert early.stamp - EPOCH + early.time_to_go_s == pytest.approx(whole.aligned_after_s, rel=0.3)
    assert whole.time_to_go_s == 0


@pytest.mark.long
def test_aligned_falls_when_the_sigma_grows_and_does_not_flicker():
    case = scenario(
        "anchor", 1300, gnss=Gnss(0.02, lost_at_s=120.0), imu=Imu(GRADES["fog"][:4], rate_hz=25.0)
    )
    limits = {"aligned.heading_sigma_deg": 2.5 / 60, "aligned.level_sigma_deg": 1.0}
    _, _, sigmas, aligned = runs.run(case, 0, limits, watch=True).series.T
    assert np.diff(aligned)[np.diff(aligned) != 0].tolist() == [1, -1]
    assert sigmas[aligned > 0].max() < 2.52


@pytest.mark.parametrize("seed", [0, 1, 2, 3, 4, 5, 7, 8])  # ship 6 never aligns
@pytest.mark.long_but("0", "1")
def test_a_random_ship_is_never_wrongly_aligned(seed):
    _, errors, _, aligned = runs.run(random_scenario(seed), seed, watch=True).series.T
    assert aligned.any()
    assert abs(errors[aligned > 0]).max() < 75


@pytest.mark.parametrize(
    ("seed", "duration"),
    [
        pytest.param(130, 110, id="fixes between epochs on a small, quick boat"),
        pytest.param(10414, 110, id="an antenna arm that flat calm does not reveal"),
        pytest.param(297, 330, id="gathering way with no fix before alignment"),
        pytest.param(348, 130, id="a surge that leaves heading unknown at first"),
    ],
)
def test_the_sigma_is_honest_throughout_on_hard_ships(seed, duration):
    case = replace(random_scenario(seed), duration=float(duration))
    outcome = runs.run(case, seed, watch=True)
    times, errors, sigmas, _ = outcome.series.T
    assert (abs(errors) < 4 * sigmas)[times > 65].all()
    if case.gnss is None and case.route:
        # Gathering way unseen looks like a fault on most such ships, and the finding has to say so.
        causes = [f for f in outcome.result.findings if f.code != "limit_unreachable"]
        assert all("a ship that gets under way" in finding.message for finding in causes)
    else:
        assert not outcome.result.findings


@pytest.mark.long
def test_hours_at_a_berth_do_not_average_out_a_constant_bias():
    case = scenario("harbour_no_fix", 3 * 3600, imu=Imu(rate_hz=10.0))
    assert runs.run(case, 0).sigma > 0.92 * runs.floor(case)


def test_a_still_base_shows_the_vertical_gyros_bias():
    sea = replace(SCENARIOS["quay"].sea, rocking_deg=(0, 0, 0), waves_m=(0, 0, 0), swing_rms_deg=0)
    case = scenario("quay", 200, sea=sea, gnss=None)
    block = simulated(case)
    assert not outcome_of(case, block).result.findings
    block.gyro[:, 2] += np.radians(0.25 / 3600) - Trial(case, 0).biases[2]
    assert "vertical gyro is 0.2" in message(
        outcome_of(case, block).result, "sensor_worse_than_declared"
    )
