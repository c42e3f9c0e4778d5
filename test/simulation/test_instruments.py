"""The lesser IMUs, the aids of a boat and of a dive, and the crane, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from marine_align.inertial import frames
from marine_align.simulation.equipment import Compass, Gauge, Imu, Sea
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.scenarios import MEMS, USBL, dive
from marine_align.simulation.trial import EPOCH, Trial
from test.support import scenario, simulated

PERFECT = Imu((0.0,) * 4, rate_hz=5.0, arm_m=(0.0, 0.0, 0.0))
CALM = Sea((0.0,) * 3, waves_m=(0.0,) * 3, surge_rms_m=0.0, swing_rms_deg=0.0)
STILL = Scenario(100.0, heading_deg=30.0, sea=CALM, imu=PERFECT, gnss=None)
EXACT = Gauge(0.0, scale_error=0.0, arm_m=(0.0, 0.0, 0.0), unit="m")
LOWERED = replace(STILL, dives=((10.0, 0.0), (50.0, 100.0)))


def samples(case, seed=0):
    block = simulated(case, seed)
    return np.hstack([block.gyro, block.accel])


def readings(case, name):
    rows = simulated(case).readings[name]
    return rows[:, 0] - EPOCH, *rows[:, 1:].T


def correlation(values, lag):
    return (values[lag:] * values[:-lag]).mean() / (values**2).mean()


def test_a_bias_wanders_by_its_stability_about_where_it_was_turned_on():
    imu = replace(PERFECT, figures=(360.0, 0.0, 2000.0, 0.0), stability=(5.0, 30.0), rate_hz=1.0)
    case = replace(STILL, duration=3000.0, imu=replace(imu, stability_s=10.0))
    errors = samples(case) - samples(replace(case, imu=replace(PERFECT, rate_hz=1.0)))
    wander = (errors - Trial(case, 0).biases) / np.repeat([5.0 * 4.848e-6, 30e-6 * 9.807], 3)
    assert (wander**2).mean(0) == pytest.approx(1.0, abs=0.25)
    assert correlation(wander, 10) == pytest.approx(math.exp(-1.0), abs=0.06)


def test_scale_and_cross_axis_errors_have_their_sizes_on_both_triads():
    exact = scenario("boat", 4, imu=PERFECT, gnss=None, compass=None)
    skewed = replace(exact, imu=replace(PERFECT, scale_ppm=1000.0, cross_axis_ppm=500.0))
    found = []
    for seed in range(30):
        true, read = samples(exact, seed), samples(skewed, seed)
        found.append(np.linalg.lstsq(true, read - true, rcond=None)[0])
    expected = np.kron(np.eye(2), 500.0 + 500.0 * np.eye(3))
    assert 1e6 * np.sqrt(np.mean(np.square(found), 0)) == pytest.approx(expected, rel=0.4, abs=1e-3)


def test_vibration_shakes_the_gyros_but_turns_nothing():
    case = replace(STILL, duration=20.0, imu=replace(PERFECT, rate_hz=400.0))
    shaken = samples(replace(case, imu=replace(case.imu, vibration_rad_per_s=0.01))) - samples(case)
    assert shaken[:, :3].std(0) == pytest.approx(0.01 / math.sqrt(2.0), rel=0.03)
    assert abs(shaken.cumsum(0) / 400.0).max() < 2.0 * 0.01 / (math.tau * 12.0)


def test_a_heading_has_its_offset_and_its_slow_share():
    compass = Compass(correlation_s=2.0, offset_deg=-31.0)
    _, heading, sigma = readings(replace(STILL, duration=2000.0, compass=compass), "heading")
    errors = frames.wrap_deg(heading - 359.0)
    assert 0.0 <= heading.min() < heading.max() < 360.0
    assert (errors.mean(), errors.std(), *set(sigma)) == pytest.approx((0.0, 0.3, 0.3), abs=0.02)
    assert correlation(errors, 10) == pytest.approx(math.exp(-1.0) / 3.0, abs=0.03)


def test_a_late_heading_trails_a_turn_and_is_silent_in_an_outage():
    compass = Compass(0.0, lag_s=0.5, outages=((60.0, 70.0),))
    case = replace(STILL, route=((10.0, 0.0, 0.0), (50.0, 0.0, 80.0)), compass=compass)
    times, heading, _ = readings(case, "heading")
    assert np.interp([5.0, 30.5, 55.0], times, heading) == pytest.approx([30.0, 70.0, 110.0])
    assert np.diff(times).max() == pytest.approx(10.0)


def test_a_baseline_across_the_ship_swings_with_roll_times_pitch():
    case = replace(STILL, sea=Sea((20.0, 10.0, 0.0)), compass=Compass(0.0, offset_deg=90.0))
    times, heading, _ = readings(case, "heading")
    bow, pitch, roll = np.radians(
        frames.to_bridge_deg(Trial(case, 0).motion.nav_from_vessel(times))
    ).T
    across = bow + np.arctan2(np.cos(roll), np.sin(roll) * np.sin(pitch))
    assert heading == pytest.approx(np.degrees(across), abs=1e-4)


@pytest.mark.parametrize(("unit", "pascals"), [("Pa", 1.0), ("psi", 6894.76), ("dbar", 1e4)])
def test_pressure_is_the_air_and_the_weight_of_the_water(unit, pascals):
    gauge = replace(EXACT, unit=unit, scale_error=0.01, offset_m=0.5)
    _, depth, pressure, _ = readings(replace(LOWERED, gauge=gauge, surface_m=48.0), "depth")
    expected = 100_600.0 + 1025.0 * 9.8062 * np.array([0.5, 101.5])
    assert pascals * pressure[[0, -1]] == pytest.approx(expected, rel=1e-5)
    assert np.isnan(depth).all()


def test_a_gauge_feels_only_the_heave_that_the_surface_does_not_make():
    case = replace(LOWERED, sea=replace(CALM, waves_m=(0.0, 0.0, 0.4), spread=0.0))
    riding, flat, under = (
        readings(replace(case, gauge=replace(EXACT, **changes)), "depth")[1][-200:] - 100.0
        for changes in ({}, {"riding": 0.0}, {"overhead_m": 1.0})
    )
    assert riding == pytest.approx(0.0, abs=1e-6)
    assert flat.std() == pytest.approx(0.4 / math.sqrt(2.0), rel=0.01)
    assert under.std() == pytest.approx(1.0 / math.sqrt(2.0), rel=0.5)


def test_usbl_is_rare_late_wild_and_only_heard_at_depth():
    usbl = replace(USBL, has_height=False, wild=(0.2, 60.0), antenna_arm_m=(0.0, 0.0, 0.0))
    case = replace(LOWERED, duration=4000.0, usbl=usbl, imu=replace(PERFECT, rate_hz=1.0))
    times, latitude, longitude, height, *_ = readings(case, "acoustic")
    north, east = 111_132.0 * (latitude - 45.0), 78_847.0 * (longitude - 10.0)
    wild = np.hypot(north, east) > 30.0
    assert times == pytest.approx(np.arange(30.0, 3999.0, 10.0))
    assert np.diff(simulated(case).heard["acoustic"]) == pytest.approx(4.0)
    assert (wild.mean(), north[~wild].std()) == pytest.approx((0.2, 3.0), rel=0.2)
    assert np.isnan(height).all()


def test_each_aid_speaks_in_its_own_part_of_a_dive():
    case = dive(launched=True)
    case = replace(
        case,
        sea=CALM,
        imu=replace(PERFECT, rate_hz=1.0),
        current_mps=(0.3, 0.0),
        gauge=EXACT,
        log=replace(case.log, falls_back=True, sigma_mps=0.0, scale_error=0.0),
    )
    deck, hanging, afloat, sinking, deep, back = moments = 100, 420, 550, 900, 1400, 2600
    times, depth, *_ = readings(case, "depth")
    assert np.interp(moments, times, depth)[[0, 1, 2, 4, 5]] == pytest.approx(
        [0.0, 0.0, 0.0, 300.0, 0.0], abs=1.0
    )
    heights = Trial(case, 0).motion.position(np.array([deck, hanging, afloat], float), np.zeros(3))
    assert heights[:, 2] == pytest.approx([51.0, 53.0, 48.0])
    heard = [
        [at for at in moments if at in np.round(readings(case, name)[0])]
        for name in ("fixes", "acoustic")
    ]
    assert heard == [[deck, hanging, afloat, back], [sinking, deep]]
    times, *axes = readings(case, "velocity")
    speeds = np.interp([deck, sinking, deep], times, np.linalg.norm(axes, axis=0))
    over_ground = Trial(case, 0).motion.velocity(np.array([float(deep)]), np.zeros(3))
    assert speeds == pytest.approx(
        [32.768 * math.sqrt(3.0), 1.5, np.linalg.norm(over_ground)], abs=0.01
    )


def test_heave_is_the_waves_without_the_crane_or_the_dive():
    sea = replace(CALM, waves_m=(0.0, 0.0, 0.4), spread=0.0)
    motion, arm = Trial(replace(dive(launched=True), sea=sea), 0).motion, np.array([2.0, 0.0, 1.0])
    assert abs(motion.heave(np.arange(300.0, 600.0, 0.1), arm)).max() == pytest.approx(
        0.4, abs=1e-3
    )
    assert motion.heave(np.arange(900.0, 2000.0), arm) == pytest.approx(0.0, abs=1e-3)


def test_a_further_aid_changes_no_other_reading():
    case = scenario("diving_dvl", 60, imu=replace(MEMS, rate_hz=5.0))
    plain, full = (
        simulated(one) for one in (case, replace(case, compass=Compass(), gauge=Gauge(), usbl=USBL))
    )
    assert (plain.gyro == full.gyro).all()
    assert (plain.readings["velocity"] == full.readings["velocity"]).all()
