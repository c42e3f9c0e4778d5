"""What can be wrong with a heading from outside, and would not show as a jump."""

import math
from collections.abc import Sequence

import numpy as np

from marine_align.aids.disturbance import detrended
from marine_align.aids.heading import Heading, Residuals, residuals
from marine_align.aids.treatment import screened
from marine_align.fine.self_tuning import orientation
from marine_align.fine.self_tuning.passes import Past
from marine_align.fitting import start
from marine_align.health import turns
from marine_align.health.findings import Finding
from marine_align.health.isolation import View
from marine_align.health.policy import AGREEMENT_S, DECISIVE, IMU, Hypothesis
from marine_align.inertial import Epoch, Leg, Navigator, frames

_NAME, _SPAN = Heading.name, 60  # epochs
_LINEAR = math.radians(10.0)  # an offset that the filter can estimate by itself
_APART = math.radians(0.3)  # by which two sound compasses may differ, beside their sigmas
_STUCK = math.radians(0.7)


def _recent_leg(view: View, past: Past) -> Leg | None:
    """Dead reckoning over the last minute. None if no heading has come lately."""
    epochs, estimate, sensor = view.epochs[-_SPAN:], past.estimate, view.context.sensor
    # A manoeuvre on a false heading soon spoils the estimate of the biases.
    earlier = past.before(past.tracker.stamp - _SPAN / 3.0).estimate
    if not sensor.sees_north and earlier.kinematics and earlier.time >= epochs[0].time:
        estimate = earlier
    position = view.context.moved_to(estimate.position).position(epochs, estimate.latitude)
    if position is None or not any(_NAME in epoch.readings for epoch in epochs[-5:]):
        return None
    navigator = Navigator.before(epochs, estimate, position)
    if sensor.sees_north and not view.north_found and view.context.settings.heading.use != "check":
        # A false heading can tilt a young gyrocompass by tens of degrees, which hides the very turns
        # that would expose it. The mean force is a safer vertical.
        navigator.nav_from_start = start.levelled(epochs, navigator.calibration)
    return Leg(navigator, epochs)


def review(view: View, past: Past) -> list[Hypothesis]:
    if (leg := _recent_leg(view, past)) is None:
        return []
    epochs, case, given = leg.epochs, view.aside.get(_NAME), view.context.settings.heading
    offset = math.radians(given.offset_deg)
    if (found := residuals(leg, offset, given.lag_s)) is None or len(found.times) < 6:
        return []
    sense, wrong, agrees = _sense(found), None, []
    if sense < -DECISIVE:
        other = "enu" if given.convention == "compass" else "compass"
        wrong = _finding(
            "The heading turns against the gyros, as when a clockwise heading is sent as yaw. Set "
            f"heading.convention to {other}; a file's headings must be clockwise from north.",
            ("heading.convention", other),
        )
    elif given.use == "check":
        wrong = _parted(found, past.estimate.heading_sigma, given.offset_deg)
    elif not view.context.sensor.sees_north and (turn := orientation.by_motion(leg, view.context)):
        miss = frames.wrap(float(np.median(found.misses)) - turn[0])
        if abs(miss) > max(_LINEAR, 5.0 * turn[1]):
            wrong = offset_finding("the fixes' motion", given.offset_deg - math.degrees(miss))
        elif (not case or case.cause.fault == "misread") and max(
            turn[1], abs(miss) / 2.0
        ) < _LINEAR / 2.0:
            agrees = [Hypothesis(_NAME, "agrees", onset=epochs[0].stamp)]
    if given.use == "check":
        return [Hypothesis(_NAME, "parted", finding=wrong)] if wrong else []
    # A heading that has jumped looks askew too, but only a wrong convention turns against the gyros.
    unnamed = case is None or (sense < -DECISIVE and case.cause.fault != "misread")
    if wrong and unnamed:
        return [Hypothesis(_NAME, "misread", finding=wrong)]
    if sense >= -DECISIVE and not (case and case.cause.fault == "misread"):
        agrees += _of_turns(leg, view, offset)
    return agrees + ([] if case else _frozen(epochs, found))


def _of_turns(leg: Leg, view: View, offset: float) -> list[Hypothesis]:
    """Readings that are set aside for now count, since the gyros may be why."""
    leg.epochs = screened(leg.epochs, [t for t in view.context.treatments if t.end < math.inf])
    if (comparison := turns.compared(leg, offset)) is None:
        return []
    if comparison.unfelt:
        return [Hypothesis(IMU, "unfelt", finding=comparison.finding())]
    return [Hypothesis(IMU, "felt", 0.0)] if comparison.felt else []


def offset_finding(witness: str, offset_deg: float) -> Finding:
    offset = round(float(frames.wrap_deg(offset_deg)), 1)
    quarters = round(offset / 90.0) % 4 if abs(frames.wrap_deg(4.0 * offset)) < 60.0 else 0
    cause = ("", ", as with a baseline across the ship", ", as when the antennas are swapped")
    message = (
        f"By {witness}, the heading reads {offset:g} degrees clockwise of the bow"
        f"{cause[min(quarters, 4 - quarters)]}. If it is mounted so, set heading.offset_deg to {offset:g}."
    )
    return _finding(message, ("heading.offset_deg", offset))


def _finding(message: str, suggestion: tuple[str, object]) -> Finding:
    return Finding(Heading.codes[0], message, None, suggestion)


def _sense(found: Residuals) -> float:
    """The log odds that the readings turn with the gyros, and not against them."""
    gyros = np.diff(found.times) * (found.rates[1:] + found.rates[:-1]) / 2.0
    apart = frames.wrap(np.diff(found.misses))
    along, against = (np.sort(abs(x - np.median(x))) for x in (apart, apart + 2.0 * gyros))
    # The largest is left out, as it may be a jump; a lag makes neither much the smaller.
    ratio = (against[:-1] @ against[:-1] + 1e-12) / (along[:-1] @ along[:-1] + 1e-12)
    return len(apart) / 2.0 * math.log(ratio) * (not 0.2 < ratio < 5.0)


def _parted(found: Residuals, sigma: float, offset_deg: float) -> Finding | None:
    recent = found.times > found.times[-1] - AGREEMENT_S
    miss = float(frames.wrap(np.median(found.misses[recent])))
    if abs(miss) < 4.0 * math.hypot(sigma, np.median(found.stated[recent])) + _APART:
        return None
    return offset_finding("the IMU", offset_deg - math.degrees(miss))


def _frozen(epochs: Sequence[Epoch], found: Residuals) -> list[Hypothesis]:
    """Rounded readings also repeat themselves, but not while the gyros see the vessel yaw."""
    values = np.array([epochs[k].readings[_NAME][[0, -1], 1] for k in found.epochs])
    first = np.flatnonzero((values != values[-1, -1]).any(1)).max(initial=-1) + 1
    # If they have never changed, the gyros' bias may be unknown.
    yaw = found.misses[first:] if first else detrended(found.misses, 1)
    if len(yaw) < 3 or np.ptp(yaw) < _STUCK:
        return []
    return [Hypothesis(_NAME, "frozen", onset=epochs[found.epochs[first]].stamp - 1.0)]
