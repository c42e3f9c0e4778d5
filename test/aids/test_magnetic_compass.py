"""A compass that gives only a magnetic heading."""

from dataclasses import replace

import pytest

from benchmarks import missions
from benchmarks.catalogue import Mission, changed, told
from benchmarks.under_way import BLAME
from marine_align.simulation.equipment import Compass
from marine_align.simulation.scenarios import boat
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


def test_with_no_position_it_is_not_aligned_and_says_why():
    last = missions.fly(
        Mission(told(replace(PLAIN, gnss=None, duration=40.0), MAGNETIC)), 0
    ).results[-1]
    assert (last.aligned, "declination_unknown" in codes(last)) == (False, True)
