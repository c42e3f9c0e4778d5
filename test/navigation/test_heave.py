"""The heave filter alone, on closed-form waves and changes of level; and on real MEMS IMUs."""

from functools import cache

import numpy as np
import pytest

from benchmarks import real_mems
from benchmarks.runs import rms
from marine_align.inertial.sensor import GRADES, STABILITIES, Sensor
from marine_align.navigation import waves
from marine_align.navigation.heave import HEIGHT, Heave, smoothed
from test.support import needs_recordings

NAVIGATION = Sensor.from_data_sheet(*GRADES["navigation"])
MEMS = Sensor.from_data_sheet(*GRADES["mems"], *STABILITIES["mems"])
PARTS = 10  # of an epoch
TIMES = np.arange(750 * PARTS + 1) / PARTS
CHANGES = {  # begins, lasts, metres up
    "dive": (300, 200, -80),
    "step": (300, 30, -10),
    "lock": (250, 300, 10),
    "from the start": (-20, 80, -20),
}


def eased(begins, lasts):
    x = np.clip((TIMES - begins) / lasts, 0, 1)
    return x**3 * (10 - 15 * x + 6 * x * x)


def sea(seed, amplitude=0.3, period=8.0):
    """Either may vary with time."""
    rng = np.random.default_rng(seed)
    phases = np.cumsum(2 * np.pi / period + 0 * TIMES) / PARTS
    phases = np.outer(phases, np.exp(0.2 * rng.standard_normal(12))) + rng.uniform(0, 7, 12)
    return amplitude / 12**0.5 * np.sin(phases).sum(1)


def integrals(heights, sensor, noisier=1.0):
    """Of the acceleration that the IMU reads, from the start of each epoch to each of its parts."""
    rng, ages = np.random.default_rng(0), np.arange(1, PARTS + 1) / PARTS
    climbs = np.gradient(heights, TIMES, edge_order=2)
    noise = noisier * sensor.accel_noise * PARTS**0.5 * rng.standard_normal(len(TIMES) - 1)
    error = (sensor.accel_bias + noise).reshape(-1, PARTS) / PARTS
    gained, risen = (v[1:].reshape(-1, PARTS) - v[:-1:PARTS, None] for v in (climbs, heights))
    risen += (error.cumsum(1) - error / 2).cumsum(1) / PARTS - np.outer(climbs[:-1:PARTS], ages)
    return gained + error.cumsum(1), risen


def errors(truth, level=0.0, sensor=NAVIGATION, noisier=1.0, epochs=None, lost=None):
    """In real time and smoothed: the errors at the epochs' ends, and those over their sigmas.
    `lost` gives the variance that is declared for some epochs."""
    gained, risen = (v[:epochs, -1].tolist() for v in integrals(truth + level, sensor, noisier))
    heave, traces, live = Heave(sensor, 1.0, 0.0), [], []
    for k, epoch in enumerate(zip(gained, risen, strict=True)):
        variance = lost.get(k, 0.0) if lost else 0.0
        outlook = heave.outlook(*epoch, 0.0, variance)
        live.append((outlook.state[HEIGHT], outlook.sigma**2))
        heave.step(1.0, *epoch, 0.0, traces.append, variance)
    after, truth = smoothed(heave, traces.__getitem__, len(traces)), truth[PARTS::PARTS][:epochs]
    return [
        (heights - truth, (heights - truth) / np.sqrt(variances))
        for heights, variances in (np.transpose(live), after[1:, :2].T)
    ]


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize("seed", range(2))
def test_a_change_of_level_is_no_heave(name, seed):
    begins, lasts, metres = CHANGES[name]
    (live, live_sigmas), (after, after_sigmas) = errors(sea(seed), metres * eased(begins, lasts))
    assert abs(live[100:]).max() < 0.35
    assert abs(after).max() < 0.1
    assert abs(live[begins + lasts + 100 :]).max() < 0.06
    assert abs(after_sigmas).max() < 5
    assert rms(live_sigmas) < 1.5
    # As it sets in, a change cannot be told from a wave.
    beyond = abs(live[abs(live_sigmas) > 5])
    assert len(beyond) <= 3
    assert beyond.max(initial=0) < 0.15


@cache
def steady(amplitude, period):
    return np.array([errors(sea(seed, amplitude, period))[0] for seed in range(4)]).swapaxes(0, 1)


@pytest.mark.parametrize("span", [(10, 120), (300, 750)], ids=["at the start", "later"])
@pytest.mark.parametrize(("amplitude", "period"), [(0.2, 3.0), (0.3, 8.0), (0.8, 15.0)])
def test_the_sigma_is_honest(amplitude, period, span):
    error, sigmas = steady(amplitude, period)[:, :, slice(*span)].reshape(2, -1)
    assert rms(sigmas) < 1.5
    # These seas are cleaner than any real one, and leave errors of millimetres.
    assert rms(sigmas) > 0.4 or rms(error / sigmas) < 0.006
    assert abs(sigmas).max() < 5


def test_the_groups_of_a_swell_are_no_change_of_level():
    assert max(map(rms, steady(0.8, 15.0)[0][:, 300:])) < 0.03


@pytest.mark.parametrize("period", [33.0, 38.0])
def test_the_longest_component_of_a_swell_is_no_change_of_level(period):
    longest = 0.25 * np.sin(2 * np.pi * TIMES / period)
    (live, sigmas), (after, _) = errors(sea(0, 0.75, 15.0) + sea(1, 0.2, 6.0) + longest)
    assert rms(live[300:]) < 0.03
    assert rms(after[300:]) < 0.015
    assert abs(sigmas[300:]).max() < 5


@pytest.mark.parametrize(
    ("amplitude", "period"),
    [
        pytest.param(0.1 + 0.7 * eased(400, 10), 6.0, id="rise eightfold"),
        pytest.param(0.6, 6.0 + 7.0 * eased(400, 60), id="come from astern"),
        pytest.param(0.6, 12.0 - 6.0 * eased(400, 60), id="come from ahead"),
    ],
)
def test_waves_that_change_are_no_change_of_level(amplitude, period):
    for error, sigmas in errors(sea(1, amplitude, period)):
        assert rms(error[300:]) < 0.03
        assert abs(sigmas[300:]).max() < 5


@pytest.mark.parametrize(("noisier", "limit"), [(1, 0.02), (8, 0.05), (40, 0.12)])
def test_an_accelerometer_may_be_noisier_than_declared(noisier, limit):
    (live, live_sigmas), (after, _) = errors(sea(0, 0.25, 5.0), sensor=MEMS, noisier=noisier)
    assert rms(after[120:]) < rms(live[120:]) < limit
    assert 0.5 < rms(live_sigmas[120:]) < 1.5


def test_a_jolt_widens_the_sigma_and_is_forgotten():
    """As when a slam saturates the IMU: it seems to sink at 2 m/s from then on."""
    (live, sigmas), _ = errors(sea(0), -2.0 * np.maximum(TIMES - 300.5, 0.0))
    assert abs(sigmas[abs(live) > 2.0]).max() < 5
    assert abs(live[460:]).max() < 0.1


@pytest.mark.parametrize(("every", "size"), [(1000, 2.0), (20, 0.5), (4, 0.5)])
def test_a_declared_loss_of_velocity_is_no_heave(every, size):
    """As when slams are clipped. Undeclared, they leave errors of a metre or more."""
    epochs = range(300, 740, every)
    sunk = -size * np.maximum(TIMES[:, None] - np.add(epochs, 0.35), 0.0).sum(1)
    lost = dict.fromkeys(epochs, size**2)
    (live, sigmas), (after, after_sigmas) = errors(sea(0, 0.25, 5.0), sunk, MEMS, lost=lost)
    assert abs(live[300:]).max() < 0.4
    assert abs(after[300:]).max() < 0.1
    assert abs(sigmas[300:]).max() < 4
    assert abs(after_sigmas[300:]).max() < 4


@pytest.mark.parametrize("epochs", [1, 7, 16, 17, 40])
def test_a_short_record_is_smoothed(epochs):
    _, (_, sigmas) = errors(sea(0), epochs=epochs)
    assert abs(sigmas).max() < 4


def test_perfect_stillness_is_no_heave():
    heave = Heave(NAVIGATION, 1.0, 3.0)
    with np.errstate(all="raise", under="ignore"):
        for _ in range(1500):
            heave.step(1.0, 0.0, 0.0, 3.0, None)
        outlook = heave.outlook(0.0, 0.0, 3.0)
    assert outlook.state[HEIGHT] == pytest.approx(-3.0, abs=1e-6)
    assert 0.0 < outlook.sigma < 0.005


def test_a_noisy_heave_is_as_good_between_the_epochs_ends_as_at_them():
    truth, ages = sea(0, 0.8, 9.0), np.arange(1, PARTS + 1) / PARTS
    gained, risen = integrals(truth, MEMS, 50.0)
    heave, found = Heave(MEMS, 1.0, 0.0), []
    for k in range(len(gained) - 1):
        outlook = heave.outlook(gained[k, -1], risen[k, -1], 0.0)
        found.append([outlook.state[HEIGHT], *outlook.at(ages, risen[k + 1], gained[k + 1])])
        heave.step(1.0, gained[k, -1], risen[k, -1], 0.0, None)
    rows = PARTS * np.arange(1, len(gained))[:, None] + np.arange(PARTS + 1)
    at_the_end, *between = map(rms, (found - truth[rows])[120:].T)
    assert max(between) < 1.1 * at_the_end


def test_an_outlook_changes_nothing():
    heave, undisturbed = Heave(NAVIGATION, 1.0, 0.0), Heave(NAVIGATION, 1.0, 0.0)
    for epoch in np.array(integrals(sea(0), NAVIGATION))[:, :50, -1].T:
        heave.outlook(3.0, 30.0, 1.0)
        heave.outlook(3.0, 30.0, 1.0, 4.0)
        for one in (heave, undisturbed):
            one.step(1.0, *epoch, 0.0, None)
    assert heave.outlook(0, 0, 0).state.tolist() == undisturbed.outlook(0, 0, 0).state.tolist()


def test_the_noise_is_measured_beneath_the_waves():
    measured, rng = waves.Waves(1e-3), np.random.default_rng(0)
    for acceleration in np.diff(sea(0)[::PARTS], 2):
        measured.add(acceleration + 0.02 * rng.standard_normal())
    assert measured.sea.noise**0.5 == pytest.approx(0.02, rel=0.3)


@pytest.mark.parametrize("name", ["buoy_22", "buoy_23", "heave_rig"])
@pytest.mark.long_but("heave_rig")
def test_a_real_mems_imu(name):
    needs_recordings()
    figures, _ = real_mems.scored(name)
    assert not real_mems.misses(figures), list(map(str, figures))
