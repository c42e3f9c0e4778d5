"""The noise and the stability of a still IMU."""

import math

import numpy as np
import pytest

from marine_align.analysis import allan
from marine_align.simulation.equipment import Imu, Sea
from test.support import epochs_of, recording, scenario, simulated

GYRO, ACCEL = math.radians(1) / 3600, 9.80665e-6


def still_means(seconds, seed, noises=(0.3, 80.0), stabilities=(10.0, 40.0), step=0.0):
    """White noise, a random walk of density 2 S² / 200 s, and the white angle of a `step`."""
    white, walk, rounding = np.random.default_rng(seed).standard_normal((3, seconds + 1, 6))
    means = white * np.repeat([noises[0] * 60 * GYRO, noises[1] * ACCEL], 3)
    means += walk.cumsum(0) * np.repeat(np.multiply(stabilities, [GYRO, ACCEL]), 3) / 10
    return means[1:] + np.diff(rounding, axis=0) * step + [0, 0, 0, 0, 0, 9.8]


def means_of(block):
    return np.array([epoch.parts.sum(0) / epoch.duration for epoch in epochs_of(block)])


def test_the_deviation_is_that_of_allantools():
    allantools = pytest.importorskip("allantools", reason="it has no rosdep key")
    means = still_means(3000, 0)
    found = allan.noise(means, 0.5)
    for column, ours in zip(means.T, found.deviations.T, strict=True):
        spans, theirs, *_ = allantools.oadev(column, 2.0, "freq", found.spans)
        assert spans == pytest.approx(found.spans)
        assert ours == pytest.approx(theirs, rel=1e-6)


def test_the_figures_are_found_within_their_sigmas():
    found = [allan.noise(allan.still_part(still_means(3600, seed)), 1.0) for seed in range(20)]
    values, sigmas, shown = np.array([[one[1:] for one in each.figures] for each in found]).T
    errors = values.T - [0.3, 10.0, 80.0, 40.0]
    assert shown.all()
    assert abs(errors / [0.3, 10.0, 80.0, 40.0]).max() < 0.3
    assert np.sqrt(np.mean((errors / sigmas.T) ** 2, axis=0)).max() < 1.3


def test_what_is_hidden_is_not_shown_but_bounded():
    """A laser gyro's pulses cancel when summed, and ten minutes are too few for a slow wander."""
    means = still_means(700, 1, (0.001, 10.0), (0.001, 0.1), step=5e-6)
    noise, stability, *_ = allan.noise(allan.still_part(means), 1.0).figures
    assert (noise.shown, stability.shown) == (False, False)
    assert 0.001 < noise.value < 0.01
    assert stability.value > 0.001


def test_a_knock_is_left_out():
    means = still_means(1000, 2)
    means[200:, 3] += 0.05
    assert 790 < len(allan.still_part(means)) < 800


def test_a_perfect_or_a_dead_sensor_shows_nothing():
    means = still_means(300, 0, (0.0, 0.0), (0.0, 0.0))
    assert not any(one.shown for one in allan.noise(np.round(means, 0), 1.0).figures)


@pytest.mark.parametrize(("roll_deg", "waves_m"), [(0.01, 0.0), (0.0, 0.002), (2.0, 0.2)])
def test_the_least_motion_is_not_taken_for_noise(roll_deg, waves_m):
    sea = Sea((roll_deg, 0.0, 0.0), waves_m=(waves_m,) * 3, surge_rms_m=0.0, swing_rms_deg=0.0)
    block = simulated(scenario("quay", 200, sea=sea, imu=Imu(rate_hz=10.0), gnss=None))
    assert allan.still_part(means_of(block)) is None


def test_a_parked_vehicle_that_rocks_is_not_still_and_a_bench_is():
    assert allan.still_part(means_of(recording("psins_lasergyro", 300.0))) is None
    assert allan.still_part(means_of(recording("ln100_x_up"))) is not None
