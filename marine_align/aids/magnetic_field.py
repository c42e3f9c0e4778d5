"""The Earth's magnetic field at a place and a date, from the World Magnetic Model.

What is not known, be it the date or the position, makes no special case: it widens the sigmas.
Fields are in microtesla throughout, as tesla would leave their variances near the limits of a float.
"""

import math
from functools import lru_cache
from typing import NamedTuple

from marine_align.inertial import Array, earth, frames

_YEAR_S = 365.2425 * 86400.0
_DATED = (1980.0, 2100.0)  # Stamps outside these years count from a start-up, and not from 1970.
_COVERED = (2015.0, 2030.0)  # by the models that the library holds
_UNDATED = 2027.0  # With no date this year is taken,
_UNDATED_SIGMA = 5.0  # give or take so many years.
# The model's own errors, as its makers state them. Most of that is the field of the local rock.
_MODEL_SIGMA_UT = 0.14
_MODEL_SIGMA_ACROSS_UT = 0.095
_MODEL_SIGMA_DECLINATION = math.radians(0.26)
_GIVEN_SIGMA_DECLINATION = math.radians(0.5)  # as it is read off a chart
# Places are rounded to this, over which the field changes far less than its sigma.
_GRID_DEG = 0.05
# With no position: the field's level part and its upward part over all the seas, and their sigmas.
_ANYWHERE_UT = (25.0, 0.0)
_ANYWHERE_SIGMAS_UT = (9.0, 40.0)
_ANY_DECLINATION = math.radians(30.0)  # It is mostly less, but it can be anything.
_WEAK_UT = 6.0  # The model's makers warn of compasses where the level part is weaker.
_NOTABLE = math.radians(2.0)  # The user is told why the declination has a sigma beyond this.


class Field(NamedTuple):
    level: float  # the strength of its level part
    up: float  # negative in the north, where it points into the ground
    declination: float  # radians by which magnetic north lies east of true north
    level_sigma: float
    up_sigma: float
    declination_sigma: float
    remark: str = ""  # why the declination is known so poorly, if it is, and what would mend that

    @property
    def nav_from_magnetic(self) -> Array:
        """The magnetic axes are magnetic east, magnetic north and up."""
        return frames.exp(-self.declination * frames.UP)


def at(place: earth.Position | None, stamp: float, declination_deg: float | None) -> Field:
    """`declination_deg` is the user's own, which replaces the model's."""
    if place is None:
        remark = (
            "The magnetic declination is unknown, as the position is. Give fixes, or set "
            "position.latitude and position.longitude; to the nearest degree is enough."
        )
        found = Field(*_ANYWHERE_UT, 0.0, *_ANYWHERE_SIGMAS_UT, _ANY_DECLINATION, remark)
    else:
        latitude, longitude = (
            _GRID_DEG * round(math.degrees(math.remainder(angle, math.tau)) / _GRID_DEG)
            for angle in place[:2]
        )
        found = _modelled(latitude, longitude, round(1970.0 + stamp / _YEAR_S, 1))
    if declination_deg is None:
        return found
    return found._replace(
        declination=math.radians(declination_deg),
        declination_sigma=math.hypot(_GIVEN_SIGMA_DECLINATION, _MODEL_SIGMA_UT / found.level),
        remark=found.remark if found.level < _WEAK_UT else "",
    )


@lru_cache(maxsize=64)
def _modelled(latitude_deg: float, longitude_deg: float, year: float) -> Field:
    """A date that the model does not cover gets the nearest that it does, and the field's yearly
    change times the years between them is added to the sigmas."""
    if _DATED[0] < year < _DATED[1]:
        nearest = min(max(year, _COVERED[0]), _COVERED[1])
        years_off = abs(year - nearest)
    else:
        nearest, years_off = _UNDATED, _UNDATED_SIGMA
    east, north, up = vector = _vector(latitude_deg, longitude_deg, nearest)
    level = max(math.hypot(east, north), _MODEL_SIGMA_UT)
    change = 0.0
    if years_off:
        other = nearest + 1.0 if nearest == _COVERED[0] else nearest - 1.0
        change = years_off * math.dist(vector, _vector(latitude_deg, longitude_deg, other))
    sigma = math.hypot(_MODEL_SIGMA_UT, change)
    across = math.hypot(_MODEL_SIGMA_ACROSS_UT, change) / level
    declination_sigma = math.hypot(_MODEL_SIGMA_DECLINATION, across)

    remark = ""
    if declination_sigma > _NOTABLE and level < _WEAK_UT:
        remark = (
            f"So near the magnetic pole, the field's level part is only {level:.1f} microtesla, and a "
            "compass is of little use. North needs fixes and a turn, or a second antenna."
        )
    elif declination_sigma > _NOTABLE:
        remark = (
            f"The stamps hold no date from {_COVERED[0]:.0f} to {_COVERED[1]:.0f}, so the magnetic "
            f"declination is known only to {math.degrees(declination_sigma):.0f} degrees. Stamp in "
            "UTC, or set magnetometer.declination_deg."
        )
    return Field(level, up, math.atan2(east, north), sigma, sigma, declination_sigma, remark)


def _vector(latitude_deg: float, longitude_deg: float, year: float) -> tuple[float, float, float]:
    """East, north and up, at sea level."""
    # The library is slow to import, and most vessels never need it.
    from ahrs.utils.wmm import WMM

    model = WMM(year)
    model.magnetic_field(latitude_deg, longitude_deg, 0.0, year)
    return float(model.Y) / 1e3, float(model.X) / 1e3, -float(model.Z) / 1e3
