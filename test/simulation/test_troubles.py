"""A cheap IMU's troubles, against closed forms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import boats, missions, troubles
from benchmarks.catalogue import Mission
from benchmarks.methods import whole
from marine_align import Result
from marine_align.health.findings import Finding
from marine_align.inertial import frames
from marine_align.simulation.equipment import Imu, Sea, Slams
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.trial import Trial

G = 9.80665
PERFECT = Imu((1e-12,) * 4, rate_hz=50.0, arm_m=(0.0, 0.0, 0.0))
CALM = Sea((0.0, 0.0, 0.0), waves_m=(0.0, 0.0, 0.0), surge_rms_m=0.0, swing_rms_deg=0.0)
ROLLING = replace(CALM, rocking_deg=(10.0, 0.0, 0.0), spread=0.0, rocking_phases=(0.0, 0.0, 0.0))
ROLL_RATE = math.tau / ROLLING.rocking_periods[0]
TIMES = (np.arange(3000) + 0.5) / 50.0  # the middles of the samples' intervals


def trial(sea=CALM, seed=0, **changes):
    return Trial(Scenario(60.0, sea=sea, imu=replace(PERFECT, **changes), gnss=None), seed)


def samples(sea=CALM, seed=0, **changes):
    block = whole(trial(sea, seed, **changes))
    return np.hstack([block.gyro, block.accel])


def added(sea=CALM, seed=0, **changes):
    return samples(sea, seed, **changes) - samples(sea, seed)


def test_a_spike_strikes_one_value_and_changes_nothing_else():
    noisy = {"figures": (360.0, 0.2, 2000.0, 60.0)}
    errors = samples(spikes_per_s=5.0, spikes_from_s=20.0, **noisy) - samples(**noisy)
    rows, columns = errors.nonzero()
    assert len(rows) == len(set(rows)) == pytest.approx(200, abs=45)
    assert TIMES[rows].min() > 19.9
    assert set(columns) == set(range(6))
    assert abs(errors[rows, columns]) == pytest.approx(np.where(columns < 3, 36.0, 328.0))


def test_clipping():
    clipped = samples(ROLLING, gyro_range_deg_per_s=5.0, accel_range_mps2=9.7)
    expected = np.clip(10.0 * ROLL_RATE * np.cos(ROLL_RATE * TIMES), -5.0, 5.0)
    assert np.degrees(clipped[:, 0]) == pytest.approx(expected, abs=0.01)
    assert clipped[:, 5].max() == 9.7


@pytest.mark.parametrize("settles", [False, True])
def test_a_warm_up(settles):
    warm_up = {"warm_up": (360.0, 1000.0), "warm_up_from_s": 10.0, "warm_up_s": 30.0}
    errors = added(warm_up_settles=settles, **warm_up)
    since = np.maximum(TIMES - 10.0, 0.0)
    progress = 1.0 - np.exp(-since / 10.0) if settles else np.minimum(since / 30.0, 1.0)
    expected = np.outer(progress, np.repeat([math.radians(0.1), 1e-3 * G], 3))
    assert abs(errors) == pytest.approx(expected, abs=1e-9)


def test_offsets_have_their_size_and_either_sign():
    errors = np.degrees([added(seed=seed, gyro_offset_deg_per_s=5.0)[0] for seed in range(4)])
    assert abs(errors) == pytest.approx(np.tile([5.0, 5.0, 5.0, 0.0, 0.0, 0.0], (4, 1)))
    assert set(np.sign(errors[:, :3]).ravel()) == {-1.0, 1.0}


def test_scales():
    true = samples(Sea())
    scaled = samples(Sea(), gyro_scale_error=0.03, accel_gain=0.95)
    gains = (scaled * true).sum(0) / (true * true).sum(0)
    assert abs(gains[:3] - 1.0) == pytest.approx(0.03)
    assert gains[3:] == pytest.approx(0.95)


def test_late_accelerations():
    late = samples(ROLLING, accel_lag_s=0.013)
    expected = math.radians(10.0) * np.sin(ROLL_RATE * (TIMES - 0.013))
    assert np.arctan2(late[:, 4], late[:, 5]) == pytest.approx(expected, abs=1e-5)
    assert (late[:, :3] == samples(ROLLING)[:, :3]).all()


def test_rows_that_hold_a_fifth_of_their_interval():
    rates = np.degrees(samples(ROLLING, motion_share=0.2)[:, 0])
    assert rates == pytest.approx(10.0 * ROLL_RATE * np.cos(ROLL_RATE * TIMES / 5.0), abs=0.01)


def test_slams_reach_their_peaks():
    sea = replace(CALM, slams=Slams(pitch_deg_per_m=0.0))
    slamming, up = trial(sea).motion.slamming, samples(sea, rate_hz=400.0)[:, 5]
    times = slamming.times[slamming.times < 59.0]
    assert len(times) == pytest.approx(15, abs=4)
    assert up[(400.0 * times).astype(int)] - G == pytest.approx(slamming.peaks[: len(times)], 0.02)
    assert 3.5 * G < slamming.peaks.max() < 4.3 * G
    assert up.min() > 0.0  # no hull falls faster than a stone


def test_slams_integrate_to_the_true_motion():
    sea = replace(CALM, slams=Slams())
    motion, edges = trial(sea).motion, np.arange(3001) / 50.0
    felt = samples(sea)
    pitch = motion.rpy(edges)[:, 1]
    assert np.ptp(pitch) > math.radians(1.0)
    assert (felt - samples())[:, 1].cumsum() / 50.0 == pytest.approx(pitch[1:] - pitch[0], abs=1e-5)

    up = frames.apply(motion.nav_from_vessel(TIMES), felt[:, 3:])[:, 2] - samples()[:, 5]
    climb = np.append(0.0, up.cumsum() / 50.0)
    risen = (climb[1:] + climb[:-1]).cumsum() / 100.0
    heave = motion.heave(edges[1:], np.zeros(3))
    assert heave.min() < -0.2
    assert risen == pytest.approx(heave, abs=0.01)


def test_the_listed_spin_clips_for_as_long_as_it_says():
    scenario = replace(troubles.TROUBLES["a spin that clips the gyro"].scenario, sea=CALM)
    rates = np.degrees(abs(Trial(scenario, 0).motion.readings(19_900, 500, 0.01)[:, 2]))
    assert rates.max() == pytest.approx(148.0, abs=0.5)
    assert 0.01 * np.count_nonzero(rates > 125.0) == pytest.approx(0.7, abs=0.02)


def test_random_boats_have_two_troubles_and_a_route_in_order():
    drawn = [boats.random_boat(seed) for seed in range(100)]
    assert {name for _, names in drawn for name in names} == set(boats.CAUSED_BY)
    for mission, names in drawn:
        assert len(set(names)) == 2
        assert (np.diff([waypoint[0] for waypoint in mission.scenario.route]) > 0.0).all()
    assert boats.random_boat(7) == drawn[7]


def test_level_and_blame_count_only_in_troubled_missions():
    blaming = Result("", "", "aligned", True, (Finding("fixes_rejected", ""),))
    results = [blaming, replace(blaming, findings=())]
    errors, sigmas, tilts = np.zeros((2, 4)), np.ones((2, 4)), np.tile([6.0, 0.0, 0.0], (2, 1))
    record = missions.Record(
        np.array([1.0, 2.0]), np.ones(2, bool), errors, sigmas, results, tilts, np.ones((2, 3))
    )
    plain, troubled = Mission(Scenario()), Mission(Scenario(), troubled=True)
    assert missions.misses(plain, [missions.judged(plain, record)]) == []
    assert missions.misses(troubled, [missions.judged(troubled, record)]) == ["clean", "aid_blamed"]
