"""A gyro's white noise is measured in its rates, and told from a real vehicle's vibration."""

from dataclasses import replace

import pytest

from marine_align import Settings
from marine_align.aids.context import Context
from marine_align.health import grade
from marine_align.inertial.sensor import DEG_PER_SQRT_H
from marine_align.simulation.equipment import Imu
from test.support import epochs_of, message, recording, result_of, scenario, simulated

DECLARED = Context.of(Settings())


def noisy(name, seconds, noise, rate=50.0):
    return scenario(name, seconds, imu=Imu((0.01, noise, 50.0, 10.0), rate_hz=rate))


@pytest.mark.parametrize("rate", [50.0, 400.0])
def test_the_noise_is_measured_on_a_lively_boat(rate):
    epochs = epochs_of(simulated(noisy("survey_boat", 62, 0.1, rate)))
    assumed = grade.white_noise(epochs, DECLARED).sensor
    assert assumed.gyro_noise / DEG_PER_SQRT_H == pytest.approx(0.1, rel=0.25)
    assert grade.white_noise(epochs, replace(DECLARED, sensor=assumed)) is None


def test_noise_that_passes_for_the_ships_motion_is_named():
    case = noisy("harbour_no_fix", 170, 0.1)
    result = result_of(simulated(case), {"position.latitude": case.latitude_deg})
    assert "The gyros' noise is" in message(result, "sensor_worse_than_declared")
    assert not result.aligned


@pytest.mark.parametrize("name", ["snapir/leg12_imu", "car/imu", "psins_lasergyro", "calgary_van"])
def test_real_vibration_and_dither_are_not_noise_however_good_the_data_sheet(name):
    epochs = epochs_of(recording(name, 125.0))
    flawless = replace(DECLARED, sensor=DECLARED.sensor.degraded(1e-3))
    assert [grade.white_noise(part, flawless) for part in (epochs[:60], epochs)] == [None, None]
