"""Epochs are integrated once, and corrected afterwards for what is learnt of the IMU."""

from dataclasses import replace

import numpy as np
import pytest

from marine_align.inertial import Leg, Navigator, earth, error_model, frames, layout
from test.support import epochs_of, scenario, simulated

BLOCK = simulated(scenario("survey_boat", 9))  # It rolls 12 degrees in 3 s.
# Gyro biases of 3 to 5 deg/s, accelerometer biases of 10 to 20 mg, and a few percent of scale.
CALIBRATION = np.array([0.087, -0.06, 0.05, 0.1, 0.2, -0.1, 0.03, -0.02, 0.01, -0.03, 0.02, -0.05])


def navigator(calibration=0.0):
    found = Navigator(earth.Position(0.8, 0.2, 10.0), frames.exp(np.array([0.02, -0.03, 1.0])))
    found.velocity, found.calibration = np.array([2.0, -1.0, 0.1]), np.zeros(12) + calibration
    return found


def spoilt_epochs():
    values = np.hstack([BLOCK.gyro, BLOCK.accel]) / (1.0 - CALIBRATION[6:]) + CALIBRATION[:6]
    return epochs_of(replace(BLOCK, gyro=values[:, :3], accel=values[:, 3:]))


def test_a_calibrated_leg_is_that_of_sound_samples():
    true, raw = Leg(navigator(), epochs_of(BLOCK)[:5]), Leg(navigator(), spoilt_epochs()[:5])
    mended = Leg(navigator(CALIBRATION), spoilt_epochs()[:5])
    assert abs(raw.displacements - true.displacements).max() > 10.0
    assert mended.displacements == pytest.approx(true.displacements, abs=0.01)
    assert mended.velocities == pytest.approx(true.velocities, abs=0.004)
    assert mended.nav_from_vessel == pytest.approx(true.nav_from_vessel, abs=1e-4)


def test_a_leg_reaches_back_along_the_way_that_was_come():
    epochs, at = spoilt_epochs(), navigator(CALIBRATION)
    first = Leg(at, epochs[:3])
    at.advance(first)
    then = first.at(np.array([1.25]))
    back = Leg(at, epochs[3:4], earlier=epochs[1:3]).at(then.times - 3.0)
    assert back.velocities == pytest.approx(then.velocities, abs=1e-4)
    assert back.displacements == pytest.approx(
        then.displacements - first.displacements[-1], abs=1e-4
    )
    assert back.nav_from_vessel == pytest.approx(then.nav_from_vessel, abs=1e-5)


def test_reaching_back_at_every_step_keeps_the_attitude_a_rotation():
    epochs, at = spoilt_epochs(), navigator(CALIBRATION)
    for _ in range(60):
        at.advance(Leg(at, epochs[2:3], earlier=epochs[:2]))
    assert at.nav_from_start @ at.nav_from_start.T == pytest.approx(np.eye(3), abs=1e-12)


@pytest.mark.parametrize("state", range(layout.CALIBRATION.stop))
def test_the_transition_matrix_is_the_legs_own_derivative(state):
    epochs, error = spoilt_epochs()[:3], np.zeros(error_model.SIZE)
    error[state] = 1e-3 if state < layout.NAVIGATION.stop else 1e-5
    leg, other = (
        Leg(navigator(CALIBRATION), epochs),
        navigator(CALIBRATION + error[layout.CALIBRATION]),
    )
    other.nav_from_start = frames.exp(error[layout.ATTITUDE]) @ other.nav_from_start
    other.velocity = other.velocity + error[layout.VELOCITY]
    moved = Leg(other, epochs)
    change = np.concatenate(
        [
            frames.log(moved.nav_from_vessel[-1] @ leg.nav_from_vessel[-1].T),
            moved.velocities[-1] - leg.velocities[-1],
            moved.displacements[-1] - leg.displacements[-1] + error[layout.POSITION],
        ]
    )
    # The model leaves out that a bias passes through its channel's scale, which is up to 5 % here.
    assert error_model.transition(leg) @ error == pytest.approx(
        change, abs=0.06 * abs(change).max()
    )
