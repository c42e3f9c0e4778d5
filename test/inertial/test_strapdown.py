"""Against closed-form motion: the error must be under a tenth of what navigation-grade biases cause."""

import pickle
from dataclasses import asdict

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from marine_align.inertial import strapdown
from marine_align.inertial.path import Path
from marine_align.inertial.strapdown import Samples, Strapdown
from marine_align.intake.mounting import Mounting

RATE, SECONDS = 100, 60
GYRO_BIAS, ACCEL_BIAS = np.radians(0.01) / 3600, 50e-6 * 9.8
W = 2 * np.pi / 3


def coning(t):
    half, w = np.radians(5) / 2, 2 * np.pi
    attitude = Rotation.from_quat(
        np.column_stack(
            [
                0 * t,
                np.sin(half) * np.cos(w * t),
                np.sin(half) * np.sin(w * t),
                np.cos(half) + 0 * t,
            ]
        )
    )
    return attitude, w * np.column_stack(
        [
            -2 * np.sin(half) ** 2 + 0 * t,
            -np.sin(2 * half) * np.sin(w * t),
            np.sin(2 * half) * np.cos(w * t),
        ]
    )


def sway(t):
    axis, amplitude = np.array([0.8, 0.6, 0.0]), np.radians(20)
    return Rotation.from_rotvec(np.outer(amplitude * np.sin(W * t), axis)), np.outer(
        amplitude * W * np.cos(W * t), axis
    )


def force(t):
    """Gravity, and a sway in step with the roll, which makes for sculling."""
    return np.column_stack([0 * t, 2 * np.sin(W * t), 9.8 + 0 * t])


def velocity(t):
    return np.array([0, 2 * (1 - np.cos(W * t)) / W, 9.8 * t])


def position(t):
    return np.array([0, 2 * (t - np.sin(W * t) / W) / W, 4.9 * t * t])


def epochs_of(motion, at_once=1):
    nodes, weights = np.polynomial.legendre.leggauss(4)
    times = ((np.arange(RATE * SECONDS)[:, None] + (nodes + 1) / 2) / RATE).ravel()
    attitude, rates = motion(times)
    means = weights / 2 @ np.hstack([rates, attitude.inv().apply(force(times))]).reshape(-1, 4, 6)
    strapdown = Strapdown(Mounting((0.0, 0.0, 0.0), (), ()))
    windows = [
        strapdown.raw_epoch(Samples(second, np.zeros((RATE, 6)), 1 / RATE, k + 1.0), {})
        for k, second in enumerate(means.reshape(SECONDS, RATE, 6))
    ]
    batches = (windows[first : first + at_once] for first in range(0, SECONDS, at_once))
    return [epoch for batch in batches for epoch in strapdown.advance(batch)]


def test_epochs_are_the_same_made_at_once_and_after_pickling():
    copies = pickle.loads(pickle.dumps(epochs_of(sway, at_once=7)))
    for one, other in zip(epochs_of(sway), copies, strict=True):
        np.testing.assert_equal(asdict(one), asdict(other))


@pytest.mark.parametrize("motion", [coning, sway])
def test_attitude_velocity_and_position(motion):
    epochs, first = epochs_of(motion), motion(np.zeros(1))[0][0]
    truth = first.inv() * motion(np.array([float(SECONDS)]))[0][0]
    assert (
        truth.inv() * Rotation.from_matrix(epochs[-1].start_from_imu)
    ).magnitude() < 0.1 * GYRO_BIAS * SECONDS
    gained = sum(epoch.dv for epoch in epochs)
    travelled = sum(epoch.dp + epoch.dv * (SECONDS - epoch.time) for epoch in epochs)
    assert np.linalg.norm(first.apply(gained) - velocity(SECONDS)) < 0.1 * ACCEL_BIAS * SECONDS
    assert (
        np.linalg.norm(first.apply(travelled) - position(SECONDS))
        < 0.1 * ACCEL_BIAS * SECONDS**2 / 2
    )


@pytest.mark.parametrize("at", [7.3456, 7.99, 8.01])
def test_the_path_between_samples(at):
    gained, travelled, start_from_vessel, _ = Path(epochs_of(sway)[7:9]).at(np.array([at - 7]))
    assert gained[0] == pytest.approx(velocity(at) - velocity(7), abs=1e-4)
    assert travelled[0] == pytest.approx(
        position(at) - position(7) - velocity(7) * (at - 7), abs=1e-4
    )
    assert start_from_vessel[0] == pytest.approx(sway(np.array([at]))[0].as_matrix()[0], abs=2e-5)


def test_peeking_a_few_samples_at_a_time_equals_all_at_once():
    values = np.random.default_rng(0).normal(0.0, 0.5, (60, 6))
    stepwise = strapdown.Strapdown(None)
    for count in (1, 2, 6, 6, 10, 30, 31, 60):
        values[3] += count == 30  # a sample that was bridged has come after all
        at_once = strapdown.Strapdown(None).peek(values[:count], 0.01)
        assert abs(stepwise.peek(values[:count], 0.01) - at_once).max() < 1e-14
