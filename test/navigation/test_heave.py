"""The heave filter alone, on closed-form waves and changes of level."""

import copy

import numpy as np
import pytest

from benchmarks.runs import rms
from marine_align.inertial.sensor import GRADES, Sensor
from marine_align.navigation.heave import HEIGHT, Heave, smoothed

SENSOR = Sensor.from_data_sheet(*GRADES["navigation"])
TIMES = np.arange(901.0)
CHANGES = {  # begins, lasts, metres up
    "dive": (400, 200, -80),
    "step": (400, 30, -10),
    "lock": (300, 300, 10),
    "from the start": (-20, 80, -20),
}


def inputs(seed, amplitude=0.3, period=8.0, change=(0, 1, 0)):
    """The arguments of each step, and the true heave after it."""
    rng, (begins, lasts, metres) = np.random.default_rng(seed), change
    rates = 2 * np.pi / period * np.exp(0.2 * rng.standard_normal(12))
    waves = amplitude / 12**0.5 * np.exp(1j * (np.outer(TIMES, rates) + rng.uniform(0, 7, 12)))
    x = np.clip((TIMES - begins) / lasts, 0, 1)
    heights = waves.imag.sum(1) + metres * x**3 * (10 - 15 * x + 6 * x * x)
    climbs = waves.real @ rates + metres / lasts * 30 * (x * (1 - x)) ** 2
    error = SENSOR.accel_bias + SENSOR.accel_noise * rng.standard_normal(900)
    steps = zip(np.diff(climbs) + error, np.diff(heights) - climbs[:-1] + error / 2, strict=True)
    return [(1.0, gained, risen, 0.0) for gained, risen in steps], waves.imag.sum(1)[1:]


def errors(seed, **sea):
    """In real time and smoothed: the errors, and those over their sigmas."""
    steps, truth = inputs(seed, **sea)
    heave, records, live = Heave(SENSOR, 0.0), [], []
    for step in steps:
        heave.step(*step, records.append)
        live.append((heave.state[HEIGHT], heave.sigma**2))
    after = smoothed(heave, records.__getitem__, len(records))[1:, :2]
    return [
        (heights - truth, (heights - truth) / np.sqrt(variances))
        for heights, variances in (np.transpose(live), after.T)
    ]


@pytest.mark.parametrize("name", CHANGES)
@pytest.mark.parametrize("seed", range(2))
def test_a_change_of_level_widens_the_sigma_and_leaves_no_heave(name, seed):
    (live, live_sigmas), (after, after_sigmas) = errors(seed, change=CHANGES[name])
    level = sum(CHANGES[name][:2]) + 100
    assert max(abs(live[level:]).max(), abs(after[level:]).max()) < 0.1
    assert abs(after_sigmas).max() < 5
    # As it sets in, a change cannot be told from a wave.
    assert rms(live_sigmas) < 1.5
    assert (abs(live_sigmas) > 5).sum() < 15
    assert abs(live[abs(live_sigmas) > 5]).max(initial=0) < 0.3 or name == "from the start"


def test_the_groups_of_a_swell_are_no_change_of_level():
    worst = max(rms(errors(seed, amplitude=0.8, period=15.0)[0][0][300:]) for seed in range(8))
    assert worst < 0.03


def test_the_sigma_is_honest_from_the_first_second_in_a_swell():
    first = np.array([errors(seed, amplitude=1.5, period=12.0)[0][1][:90] for seed in range(8)])
    assert 0.5 < rms(first.ravel()) < 1.5
    assert abs(first).max() < 5


def test_stepping_a_copy_leaves_the_filter_as_it_was():
    heave, undisturbed = Heave(SENSOR, 0.0), Heave(SENSOR, 0.0)
    for step in inputs(0, change=CHANGES["step"])[0][:500]:
        copy.copy(heave).step(1.0, 3.0, 30.0, 0.0, None)
        heave.step(*step, None)
        undisturbed.step(*step, None)
    assert (heave.sigma, *heave.state) == (undisturbed.sigma, *undisturbed.state)
