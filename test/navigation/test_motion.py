"""Heave, position and odometry against the simulator's truth and a real AUV's reference."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import motion, runs, under_way
from benchmarks.injections import Scene
from marine_align import Settings
from marine_align.engine import Engine
from marine_align.inertial import earth
from marine_align.simulation.equipment import Gnss, Imu, Sea
from marine_align.simulation.trial import EPOCH, Trial
from test.support import needs_recordings, result_of, scenario, simulated

IMU = Imu(rate_hz=20.0)


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("name", motion.seas())
@pytest.mark.long_but("15 s swell-False", "harbour-True")
def test_heave(name, smooth):
    case = replace(motion.seas()[name][0], imu=IMU, duration=720.0)
    error, ratio = motion.pooled([motion.errors(case, 0, smooth)], "heave")
    assert error < (0.015 if smooth else 0.03)
    assert 0.5 < ratio < 1.5


@pytest.mark.parametrize(("smooth", "share"), [(False, 0.03), (True, 0.015)])
@pytest.mark.long_but("False-0.03")
def test_heave_on_a_real_ships_motion(smooth, share):
    needs_recordings()
    case = replace(under_way.scenario_of("research vessel"), imu=IMU)
    error, ratio = motion.pooled([motion.errors(case, 0, smooth)], "heave")
    assert error < share * 1.1 * 2**0.5
    assert 0.5 < ratio < 1.5


@pytest.mark.parametrize("smooth", [False, True])
def test_a_real_change_of_depth_leaves_no_heave(smooth):
    needs_recordings()
    rising, level = motion.levelled_off(smooth)
    assert rising < 1.5
    assert level < 0.3


@pytest.mark.long
def test_slow_heave_as_a_real_ship_has_it():
    sea = Sea(waves_m=(0.3, 0.3, 1.5), wave_periods=(11.0,) * 3, slow_heave_rms_m=0.025)
    found = motion.errors(scenario("harbour", 700, imu=IMU, sea=sea), 0, False)
    assert motion.pooled([found], "heave")[0] < 0.045


@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.long_but("False")
def test_a_point_far_from_the_imu(smooth):
    found = motion.errors(scenario("harbour_rtk", 450, imu=IMU), 0, smooth, (20.0, -6.0, -5.0))
    for name, limit in (("heave", 0.03), ("position", 0.05), ("velocity", 0.01)):
        error, ratio = motion.pooled([found], name)
        assert error < limit, name
        assert ratio < 2.5, name


@pytest.mark.long
def test_the_position_is_carried_through_an_outage_with_an_honest_sigma():
    case = scenario("cruise", 720, imu=IMU, gnss=Gnss(0.02, lost_at_s=500.0))
    found = [motion.errors(case, seed, False) for seed in range(4)]
    before, after = (motion.pooled(found, "position", *span) for span in ((300, 490), (650, 720)))
    assert before[0] < 0.04 < after[0] < 10
    assert 0.3 < after[1] < 2


@pytest.mark.long
def test_dead_reckoning_on_the_real_legs():
    needs_recordings()
    misses, sigmas, distances = np.array([motion.reckoned(leg) for leg in under_way.LEGS]).T
    assert runs.rms(misses / distances) < 0.005
    assert (misses < 3 * sigmas).all()


def test_what_nothing_has_told_is_not_reported():
    case = scenario("northbound_dvl", 80, imu=IMU)
    alone = result_of(simulated(case), case.settings())
    assert (alone.longitude_deg, alone.height_m, alone.position_sigma_m) == (None,) * 3
    assert alone.latitude_deg == pytest.approx(60 + 80 * 8 / 111_400, abs=2e-4)
    told = result_of(simulated(case), case.settings() | {"position.longitude": 350.0})
    assert told.longitude_deg == pytest.approx(-10.0, abs=1e-3)


def test_the_odometry_never_jumps():
    """Not when plain fixes pull at it, nor when it takes them back two kilometres away."""
    case = scenario("cruise", 400, imu=IMU)
    trial = Trial(case, 0)
    scene = Scene(simulated(case), trial, 120.0, None)
    scene.move_fixes(np.array([2e3, 0.0]))
    engine, times, track = Engine(Settings.of(case.settings())), [], []
    for piece in engine.feed(scene.block):
        found = engine.motion(np.arange(len(piece.stamps))[::-1])
        if found and found.place and piece.stamps[0] > EPOCH + 100:
            times += list(piece.stamps - EPOCH)
            track += list(found.place.odometry)
    truth = trial.motion.position(np.array(times), np.array(IMU.arm_m))
    errors = np.array(track) - earth.offsets(earth.Position(*truth[0]), truth)
    assert engine.result().aids == ("fixes",)
    assert abs(np.diff(errors, axis=0)).max() < 0.25
    assert np.ptp(errors[:, :2], axis=0).max() < 60
