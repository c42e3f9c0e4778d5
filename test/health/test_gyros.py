"""A driver's mistake is told from the vessel's own motion, and is named before its symptoms."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import faults
from marine_align import Settings
from marine_align.health import gyros
from marine_align.simulation.equipment import Imu
from test.support import epochs_of, recording, scenario, simulated

SENSOR = Settings().imu.sensor
LEFT_HANDED = np.array([1.0, -1.0, 1.0])


def mistake_in(epochs, latitude_deg, suspected):
    review = gyros.Review(epochs, "rad/s", math.radians(latitude_deg), SENSOR, suspected)
    return review.finding()


@pytest.mark.parametrize(
    ("name", "latitude"),
    [("snapir/leg02_imu", 32.85), ("snapir/leg07_imu", 32.85), ("car/imu", 34.03)],
)
@pytest.mark.long_but("snapir/leg02_imu-32.85")
def test_real_manoeuvres_feign_no_mistake_even_under_suspicion(name, latitude):
    epochs = epochs_of(recording(name, 250.0))
    spans = [
        epochs[first : first + count]
        for count in (40, 120)
        for first in range(0, len(epochs) - count, 100)
    ]
    assert [mistake_in(span, latitude, True) for span in spans] == [None] * len(spans)


def test_a_real_vehicles_mistakes_are_named():
    block = recording("snapir/leg12_imu", 122.0)
    mirrored = replace(block, gyro=block.gyro * LEFT_HANDED, accel=block.accel * LEFT_HANDED)
    assert mistake_in(epochs_of(mirrored), 32.85, False).code == "axes"
    increments = epochs_of(replace(block, gyro=block.gyro / 100.0))
    assert mistake_in(increments, 32.85, False).suggestion == ("imu.gyro_unit", "rad")
    assert (
        "half scale"
        in mistake_in(epochs_of(replace(block, gyro=block.gyro / 2.0)), 32.85, True).message
    )


@pytest.mark.parametrize(("speed", "course"), [(2.0, 180.0), (15.0, 200.0), (36.0, 540.0)])
def test_a_start_in_the_middle_of_a_turn_is_no_mistake(speed, course):
    route = ((0.0, speed, 0.0), (45.0, speed, course))
    case = scenario("cruise", 43, route=route, imu=Imu(rate_hz=50.0))
    assert mistake_in(epochs_of(simulated(case)), case.latitude_deg, False) is None


def test_left_handed_axes_are_never_aligned_on_a_ship_that_hardly_rocks():
    """It rolls 0.1 degrees, and no latitude is given that could contradict the gyros."""
    assert faults.injected(61341) == ("left-handed", "axes", False, 0.0)


def test_a_turntable_is_no_mistake_of_unit():
    case = scenario("quay", 42, imu=Imu(turntable_deg_per_s=(6.0,)))
    assert mistake_in(epochs_of(simulated(case), case.settings()), case.latitude_deg, True) is None


@pytest.mark.parametrize(
    ("seed", "fault", "first"),
    [
        (87, "left-handed", "axes"),  # no aid, and more surge than roll
        (
            41044,
            "rates at half scale",
            "gyro_unit",
        ),  # the filter complains before the review can tell
        (41166, "increments for rates", "gyro_unit"),  # in a turn, the fixes seem to swerve
        (744, "Earth's rate removed", "earth_rate_missing"),  # the log seems to contradict itself
        (706, "rates rounded", "rates_rounded"),  # beneath dither
        (490, "log frozen", "velocity_rejected"),  # for most of the span that noise is measured on
        (100041, "rates in deg/s", "gyro_unit"),  # in a calm, the Earth's rate looks like a bias
        (41193, "coordinates rounded", "none"),  # the first pass is far from the heading
    ],
)
@pytest.mark.long_but("87-left-handed-axes")
def test_the_first_finding_is_the_cause(seed, fault, first):
    assert faults.injected(seed)[:3] == (fault, first, False)
