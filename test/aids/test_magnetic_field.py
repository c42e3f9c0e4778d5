"""The Earth's field, against the test values that the model's makers publish."""

import math
from importlib.resources import files

import numpy as np
import pytest

from marine_align.aids import magnetic_field
from marine_align.inertial import earth

SEATTLE = earth.Position(math.radians(47.6), math.radians(-122.4), 0.0)


def stamp_of(year):
    return (year - 1970.0) * 365.2425 * 86400.0


def test_it_is_the_world_magnetic_model():
    published = np.loadtxt(
        files("ahrs.utils") / "WMM2025" / "WMM2025_TEST_VALUES.txt", usecols=range(7)
    )
    at_sea = published[published[:, 1] == 0.0]
    assert len(at_sea) >= 3
    for year, _, latitude, longitude, north, east, down in at_sea:
        place = earth.Position(math.radians(latitude), math.radians(longitude), 0.0)
        field = magnetic_field.at(place, stamp_of(year), None)
        vector = field.nav_from_magnetic @ [0.0, field.level, field.up]
        assert vector == pytest.approx(np.array([east, north, -down]) / 1e3, abs=0.005)


@pytest.mark.parametrize("stamp", [120.0, 1e15, stamp_of(2011.0), stamp_of(2036.0)])
def test_with_no_date_in_the_model_the_sigma_covers_the_years_that_it_has(stamp):
    field = magnetic_field.at(SEATTLE, stamp, None)
    dated = magnetic_field.at(SEATTLE, stamp_of(2024.0), None)
    assert 2.0 * dated.declination_sigma > math.radians(0.5) < field.declination_sigma
    assert abs(field.declination - dated.declination) < 3.0 * field.declination_sigma


def test_the_cause_of_an_unknown_declination_is_named():
    pole = earth.Position(math.radians(86.0), math.radians(140.0), 0.0)
    assert "magnetic pole" in magnetic_field.at(pole, stamp_of(2025.0), None).remark
    assert "position.longitude" in magnetic_field.at(None, stamp_of(2025.0), None).remark
    assert "no date from 2015 to 2030" in magnetic_field.at(SEATTLE, stamp_of(1990.0), None).remark
    given = magnetic_field.at(None, 0.0, -14.0)
    assert (given.remark, math.degrees(given.declination)) == ("", pytest.approx(-14.0))
