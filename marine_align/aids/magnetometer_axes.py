"""A magnetometer's unit and mount, and the search for a mistake in either."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from marine_align.aids.context import Context
from marine_align.aids.instrument import Mistake
from marine_align.inertial import Array, Epoch, Estimate, Leg, Navigator, frames
from marine_align.inertial.path import readings_of
from marine_align.settings import Settings
from marine_align.settings.schema import MICROTESLA

_USUAL_UT = 50.0  # The Earth's field is 25 to 65, and a vessel's own adds or takes as much.
_PLAUSIBLE_UT = (7.0, 220.0)  # Of a mean outside this range, only the unit can be the cause.
_SPAN = 90  # So many epochs hold a slow turn, and a MEMS IMU can dead-reckon them.
_FEWEST = 20  # epochs with readings
_LEAST_CHANGE = 0.4  # of the level field's strength, which a turn of 80° gives
_EXPLAINED = 0.8  # the share of the readings' variance that the right axes must explain
_BETTER = 4.0  # The given axes must leave so many times as much unexplained.
_NORTH_KNOWN = math.radians(10.0)  # With a larger sigma, a turn about the vertical cannot be told.
_ANY_HEADING = frames.exp(np.outer(np.radians(np.arange(0.0, 360.0, 15.0)), frames.UP))
# Every way to swap and reverse three axes, beginning with no change.
_AXES = np.array(
    [
        frames.IDENTITY[list(order)] * signs
        for order in itertools.permutations(range(3))
        for signs in itertools.product((1.0, -1.0), repeat=3)
    ]
)


def microtesla(settings: Settings) -> float:
    """In one unit of the readings."""
    return MICROTESLA[settings.magnetometer.unit]


def mount(settings: Settings) -> Array:
    """vessel_from_sensor."""
    own = settings.magnetometer.mount_rpy_deg
    return frames.from_rpy(np.radians(settings.imu.mount_rpy_deg if own is None else own))


def is_plausible(fields: Array) -> bool:
    """Loosely, as a strong magnet nearby is a disturbance and no wrong unit."""
    return bool(_PLAUSIBLE_UT[0] / 3.0 < _strength(fields) < 3.0 * _PLAUSIBLE_UT[1])


def mistake(
    name: str, epochs: Sequence[Epoch], estimate: Estimate, context: Context
) -> Mistake | None:
    # A unit that is wrong has been so from the start.
    if (readings := readings_of(name, epochs[:: math.ceil(len(epochs) / _SPAN)])) is None:
        return None
    unit = _wrong_unit(readings[2], context.settings)
    return unit or _wrong_axes(name, epochs[-_SPAN:], estimate, context)


def _strength(fields: Array) -> float:
    return math.sqrt(np.vdot(fields, fields) / len(fields))


def _wrong_unit(values: Array, settings: Settings) -> Mistake | None:
    sizes = np.linalg.norm(values, axis=1)
    least, most = np.quantile(sizes, [0.1, 0.9]) * microtesla(settings)
    hard = np.linalg.norm(settings.magnetometer.hard_iron_ut or 0.0)
    if most > _PLAUSIBLE_UT[0] and least < _PLAUSIBLE_UT[1] + hard:
        return None
    size, given = float(np.median(sizes)), settings.magnetometer.unit
    unit = min(MICROTESLA, key=lambda one: abs(math.log(size * MICROTESLA[one] / _USUAL_UT)))
    usual = _USUAL_UT / MICROTESLA[given]
    seen = f"The magnetometer reads {size:.3g} {given}, and the Earth's field is about {usual:g}"
    if unit == given or not _PLAUSIBLE_UT[0] < size * MICROTESLA[unit] < _PLAUSIBLE_UT[1]:
        return Mistake(f"{seen}. No usual unit fits, so use the driver's topic in tesla.")
    return Mistake(f"{seen}. Set magnetometer.unit to {unit}.", ("magnetometer.unit", unit))


def _wrong_axes(
    name: str, epochs: Sequence[Epoch], estimate: Estimate, context: Context
) -> Mistake | None:
    """In a turn the readings change as the field in the sensor's axes does, whatever the hard iron is."""
    position = context.moved_to(estimate.position).position(epochs, estimate.latitude)
    if position is None or sum(name in epoch.readings for epoch in epochs) < _FEWEST:
        return None
    leg = Leg(Navigator.before(epochs, estimate, position), epochs)
    readings, field = leg.readings(name), context.magnetic_field(position, epochs[0].stamp)
    assert readings is not None
    knows_north = math.hypot(estimate.heading_sigma, field.declination_sigma) < _NORTH_KNOWN
    turns = _ANY_HEADING[:1] if knows_north else _ANY_HEADING
    in_nav = turns @ field.nav_from_magnetic @ [0.0, field.level, field.up]
    some = slice(None, None, math.ceil(len(readings.times) / _SPAN))
    given = mount(context.settings)
    expected = (in_nav @ (leg.at(readings.times[some]).nav_from_vessel @ given)).swapaxes(0, 1)
    expected -= expected.mean(1, keepdims=True)  # (headings, readings, 3)
    read = readings.values[some] * microtesla(context.settings)
    read -= read.mean(0)
    if min(_strength(read), _strength(expected[0])) < _LEAST_CHANGE * field.level:
        return None

    # (axes, headings): the correlation of the readings with the field, if the sensor had those axes.
    shared = np.einsum("aij,hij->ah", _AXES, read.T @ expected)
    correlations = shared / np.linalg.norm(read) / np.linalg.norm(expected, axis=(1, 2))
    unexplained = 1.0 - np.maximum(correlations.max(1), 0.0) ** 2
    if unexplained.min() > 1.0 - _EXPLAINED or unexplained[0] < _BETTER * unexplained.min():
        return None
    # A level turn says little of the vertical axis, so several may fit. A rotation is preferred to a mirror.
    fitting = _AXES[unexplained < 2.0 * unexplained.min()]
    if not len(proper := fitting[np.linalg.det(fitting) > 0.0]):
        return Mistake(
            "The magnetometer's axes are left-handed: one is reversed, or two are swapped. Mend "
            "its driver, as no mount can undo a mirror."
        )
    return turned(given @ proper[0].T)


def turned(vessel_from_sensor: Array) -> Mistake:
    """What to tell the user, if the sensor is seen to be mounted so."""
    angles = np.degrees(frames.to_rpy(vessel_from_sensor)).round(1)
    angles = (np.where(angles == -180.0, 180.0, angles) + 0.0).tolist()
    return Mistake(
        "The magnetometer's axes do not lie as its mount says, so it is set aside. Set "
        f"magnetometer.mount_rpy_deg to {angles}.",
        ("magnetometer.mount_rpy_deg", angles),
    )
