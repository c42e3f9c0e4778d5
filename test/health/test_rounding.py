"""A logger's rounding is told from the pulses of a laser gyro."""

import math

import numpy as np
import pytest

from marine_align.health import rounding
from marine_align.inertial.sensor import DEG_PER_SQRT_H
from marine_align.simulation.equipment import Imu
from marine_align.simulation.scenarios import SCENARIOS
from test.support import recording, scenario, simulated

SAMPLES = 3000


def found_in(block):
    """For each stretch of a recording."""
    period = float(np.diff(block.stamps).mean())
    starts = range(0, len(block.gyro) - SAMPLES + 1, SAMPLES)
    return [rounding.of_rates(block.gyro[k : k + SAMPLES], period) for k in starts]


def sensed(**errors):
    return simulated(scenario("harbour", 90, imu=Imu(**errors)))


@pytest.mark.parametrize("leg", ["02", "07", "09", "10", "12", "13"])
def test_every_stretch_of_the_auv_is_rounded(leg):
    found = found_in(recording(f"snapir/leg{leg}_imu"))
    assert {(round(one.step, 9), one.thrown_away) for one in found} == {(1e-4, True)}


@pytest.mark.parametrize("name", ["psins_lasergyro", "ln100_x_up", "calgary_van", "car/imu"])
def test_real_gyros_that_keep_their_remainder(name):
    # The files themselves hold a limited number of digits.
    assert max(one.noise for one in found_in(recording(name))) < 1e-5 * DEG_PER_SQRT_H


@pytest.mark.parametrize(
    ("step", "dither"), [(1e-4, 0.0), (2.0**-12, 0.0), (1e-3, 10.0), (math.radians(0.01), 10.0)]
)
def test_the_noise_is_that_of_the_remainders(step, dither):
    exact, block = (sensed(dither_arcsec=dither, rounded_rad_per_s=one) for one in (0.0, step))
    density = (block.gyro - exact.gyro).std() * math.sqrt(0.01)
    assert [one.noise for one in found_in(block)] == pytest.approx([density] * 3, rel=0.05)


@pytest.mark.parametrize("dither", [0.0, 10.0])
def test_a_pulse_that_carries_over_may_be_a_power_of_ten(dither):
    found = found_in(sensed(dither_arcsec=dither, quantum=(1e-5, 1e-3)))
    assert {(round(one.step, 9), one.thrown_away) for one in found} == {(1e-3, False)}


def test_the_simulated_laser_gyro():
    block = simulated(scenario("harbour", 60, imu=SCENARIOS["laser_gyro"].imu))
    assert {one.thrown_away for one in found_in(block)} == {False}


def test_rates_on_no_grid():
    assert set(found_in(sensed())) == {rounding.Rounding()}
    assert rounding.of_rates(np.zeros((SAMPLES, 3)), 0.01) == rounding.Rounding()
