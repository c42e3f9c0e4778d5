"""A compass that gives only a magnetic heading."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import missions
from benchmarks.catalogue import Mission, changed, told
from benchmarks.under_way import BLAME
from marine_align import Settings
from marine_align.aids.compass import Azimuths
from marine_align.health import deviating
from marine_align.simulation.equipment import Compass
from marine_align.simulation.scenarios import boat
from test.aids.test_magnetometer import CALM
from test.support import codes, message

_COMPASS = Compass(0.4, hard_iron=(0.08, -0.05), sigma_stated=False)
BOAT = replace(boat(), latitude_deg=47.6, longitude_deg=-122.4, duration=130.0, compass=_COMPASS)
PLAIN = changed(BOAT, imu={"rate_hz": 20.0}, gnss={"sigma_m": 1.5})
MAGNETIC = {"heading.north": "magnetic", "aligned.heading_sigma_deg": 6.0}


def test_the_declination_is_applied_and_the_deviation_is_allowed_for():
    record = missions.fly(Mission(told(PLAIN, MAGNETIC)), 0)
    assert record.aligned[record.times > 55.0].all()
    assert abs(record.errors / record.sigmas)[record.aligned, 0].max() < 3.0
    assert not any(result.findings for result in record.results)


@pytest.mark.parametrize(
    ("case", "cause"),
    [
        (replace(PLAIN, longitude_deg=-92.0), "changes with the heading"),
        (replace(BOAT, duration=55.0), "the declination"),
    ],
    ids=["by its deviation", "by the declination"],
)
def test_one_that_is_given_as_true_is_named_and_the_gyros_are_not_blamed(case, cause):
    results = missions.fly(Mission(case), 0).results
    assert cause in message(results[-1], "heading_rejected")
    assert ("heading.north", "magnetic") in [one.suggestion for one in results[-1].findings]
    assert not set().union(*map(codes, results)) & (BLAME | {"turns_not_felt"}) - {
        "cannot_find_north"
    }


@pytest.mark.long
def test_its_noise_on_a_steady_course_is_not_learnt_as_a_deviation():
    route = ((0.0, 2.5, 0.0), (420.0, 2.5, 0.0), (450.0, 2.5, 90.0))
    case = changed(replace(PLAIN, duration=500.0, sea=CALM, route=route), compass={"rate_hz": 1.0})
    record = missions.fly(Mission(told(case, MAGNETIC)), 0)
    assert record.aligned[record.times > 55.0].all()
    assert abs(record.errors / record.sigmas)[record.aligned, 0].max() < 3.0
    assert not any(result.findings for result in record.results)


@pytest.mark.parametrize("deviation_deg", [0.0, 4.0])
def test_noise_before_a_turn_is_not_named_as_a_deviation_but_a_true_one_is(deviation_deg):
    times, noise = np.arange(240.0), np.random.default_rng(0).normal(0.0, np.radians(0.5), 240)
    true = np.radians(np.interp(times, [200.0, 240.0], [0.0, 60.0]))
    error = np.radians(deviation_deg) * np.sin(true) + noise
    found = Azimuths(times, times, -error, 0.0 * times, -np.gradient(true), true + error)
    size = deviating.size(found, Settings().imu.sensor)
    assert (size is not None) == bool(deviation_deg)


def test_with_no_position_it_is_not_aligned_and_says_why():
    last = missions.fly(
        Mission(told(replace(PLAIN, gnss=None, duration=40.0), MAGNETIC)), 0
    ).results[-1]
    assert (last.aligned, "declination_unknown" in codes(last)) == (False, True)
