"""What can be wrong with an aid in the role of a compass, and would not show as a jump."""

import math
from collections.abc import Sequence

import numpy as np

from marine_align.aids import compasses, deviation
from marine_align.aids.compass import Azimuths, Compass
from marine_align.aids.disturbance import detrended
from marine_align.aids.instrument import Mistake
from marine_align.aids.restriction import screened
from marine_align.fine.self_tuning.passes import Past
from marine_align.fitting import start
from marine_align.health import deviating, track_angle, turns, wording
from marine_align.health.hypothesis import AGREEMENT_S, BRIEF_S, DECISIVE, IMU, Fault, Hypothesis
from marine_align.health.life_cycle import Agreement
from marine_align.health.timetable import Timetable
from marine_align.health.view import FEW, View
from marine_align.inertial import Epoch, Leg, Navigator, earth, frames

_SPAN = round(BRIEF_S)  # So many epochs hold a whole turn, and a MEMS IMU can dead-reckon them.
_FEWEST = 6  # epochs with readings
_NEW_S = 30.0  # A compass that has been used for less than this is reviewed at every chance,
_UNCHECKED_S = BRIEF_S / 4.0  # and then this often, so as not to miss the first turn.
_LINEAR = math.radians(10.0)  # The filter can estimate an offset of up to this by itself.
_APART = math.radians(0.3)  # Two sound compasses may differ by this much, beside their sigmas.
# Even a compass that rounds to half a degree moves if the vessel yaws this much.
_STUCK = math.radians(0.7)
_LOST = math.radians(0.5)  # A smaller lost angle cannot pass for a deviation.
_LEVEL = math.radians(2.0)  # The error of an azimuth from a smaller tilt is negligible.
# A compass counts as mirrored only if that fits this many times better, as a lag alone can do less.
_ALIKE = 5.0


class Compasses:
    """For one attempt."""

    def __init__(self) -> None:
        # A turn that the gyros missed. It stands until they are seen to follow one.
        self.unfelt: Hypothesis | None = None
        self.felt = False  # whether the gyros have ever followed a turn of a compass
        self._times = Timetable()
        # When a manoeuvre last showed each compass to be about right.
        self._borne_out: dict[str, float] = {}
        # Those that have shown a deviation, which only a setting mends.
        self._magnetic: set[str] = set()
        # For a compass that is only checked: the last offset from the IMU that was found.
        self._parted: dict[str, list[Hypothesis]] = {}

    def review(self, view: View, past: Past) -> list[Hypothesis]:
        self._times.now, found = view.epochs[-1].time, []
        for kind in (kind for kind in compasses() if kind.name in view.context.heard):
            if self._is_due(kind.name, view, past):
                new = self._review(kind, view, past)
                self._parted[kind.name] = [one for one in new if one.fault == "parted"]
                found += new
            else:
                found += self._parted.get(kind.name, [])
            unchecked = kind.name in view.in_use and kind.name not in self._borne_out
            if unchecked and not view.context.sensor.sees_north:
                found.append(Hypothesis(kind.name, "unchecked", 0.0))
        return found

    def borne_out(self, name: str, view: View) -> Agreement | None:
        """If this very examination has shown it right."""
        if self._borne_out.get(name) == view.epochs[-1].stamp and name not in self._magnetic:
            return Agreement(view.epochs[-1].stamp - AGREEMENT_S)
        return None

    def _is_due(self, name: str, view: View, past: Past) -> bool:
        """Also whenever there is a misfit, which might else be blamed on something else."""
        usage = past.tracker.usage.get(name)
        is_new = usage is not None and 0.0 < usage.trusted_s < _NEW_S
        worse = view.evidence is not None and view.evidence.worse_log_odds > 0.0
        due = self._times.is_due(name, BRIEF_S if name in self._borne_out else _UNCHECKED_S)
        return due or is_new or worse or view.strained or bool(view.refusals())

    def _review(self, kind: type[Compass], view: View, past: Past) -> list[Hypothesis]:
        settings = view.context.settings
        leg = _recent_leg(kind, view, past)
        found = kind.azimuths(leg, view.context) if leg else None
        if leg is None or found is None or len(found.times) < _FEWEST:
            return []
        if not kind.only_checked(settings):
            return self._review_as_an_aid(kind, found, leg, view, past)
        if _is_mirrored(found):
            return _accused(kind, "parted", kind.mirrored(settings))
        return _accused(kind, "parted", _parted(kind, found, view, past))

    def _review_as_an_aid(
        self, kind: type[Compass], found: Azimuths, leg: Leg, view: View, past: Past
    ) -> list[Hypothesis]:
        """Of a compass that steers the filter, unlike one that is only checked against it."""
        settings, case = view.context.settings, view.cases.get(kind.name)
        is_misread = case is not None and case.cause.fault == "misread"
        if _is_mirrored(found):
            return [] if is_misread else _accused(kind, "misread", kind.mirrored(settings))
        if mistake := self._deviation(kind, view, past):
            self._magnetic.add(kind.name)
            self.unfelt = None
            return _accused(kind, "misread", mistake)
        if (case is None or is_misread) and kind.name not in view.returning:
            # One that has jumped looks askew too, and no setting would mend that.
            mistake = self._by_motion(kind, found, leg, view)
            if mistake and not is_misread:
                return _accused(kind, "misread", mistake)
        frozen = [] if case else _frozen(kind, leg.epochs, found)
        # A magnetic compass turns by up to a fifth more or less than the vessel, so it cannot accuse the gyros.
        if not (is_misread or kind.is_magnetic(settings)):
            self._compare_turns(kind, leg, view)
        return frozen

    def _deviation(self, kind: type[Compass], view: View, past: Past) -> Mistake | None:
        if kind.is_magnetic(view.context.settings) or kind.name in self._magnetic:
            return None
        leg = _recent_leg(kind, view, past, deviating.SPAN)
        if leg is None or not _stays_level(leg) or _may_miss_a_turn(leg):
            return None
        found = kind.azimuths(leg, view.context)
        if found is None or (size := deviating.size(found, view.context.sensor)) is None:
            return None
        return kind.magnetic(
            f"The heading's error changes with the heading, by {math.degrees(size):.0f} degrees"
        )

    def _by_motion(
        self, kind: type[Compass], found: Azimuths, leg: Leg, view: View
    ) -> Mistake | None:
        """A MEMS IMU can check a compass only by the direction in which the fixes accelerate."""
        turn = None if view.context.sensor.sees_north else track_angle.of_leg(leg, view.context)
        if turn is None:
            return None
        miss = frames.wrap(float(np.median(found.misses)) - turn[0])
        # While the gyros' bias is unknown, the leg drifts against both the compass and the fixes.
        sigma = math.hypot(turn[1], float(np.std(found.misses)), _deviation_sigma(kind, view))
        if abs(miss) < _LINEAR and sigma < _LINEAR / 2.0 + _deviation_sigma(kind, view):
            self._borne_out[kind.name] = view.epochs[-1].stamp
        elif abs(miss) > max(_LINEAR, 5.0 * sigma) and kind.name not in self._borne_out:
            return wording.of_turned(kind, "the fixes' motion", miss, sigma, view)
        return None

    def _compare_turns(self, kind: type[Compass], leg: Leg, view: View) -> None:
        """Readings that are left out for now count, since the gyros may be why."""
        ended = [one for one in view.context.restrictions if one.end < math.inf]
        leg.epochs = screened(leg.epochs, ended)
        comparison = turns.compared(kind, leg, view.context.settings)
        if comparison and comparison.unfelt:
            self.unfelt = Hypothesis(IMU, "unfelt", finding=comparison.finding())
        elif comparison and comparison.felt:
            self.unfelt, self.felt = None, True


def _accused(kind: type[Compass], fault: Fault, mistake: Mistake | None) -> list[Hypothesis]:
    if mistake is None:
        return []
    return [Hypothesis(kind.name, fault, finding=wording.of_mistake(kind, mistake))]


def _stays_level(leg: Leg) -> bool:
    """Dead reckoning that tilts misreads the heading by an amount that changes with it, like a deviation."""
    # A tilt shows as a mean horizontal acceleration of g times that tilt.
    accelerations = np.linalg.norm(leg.velocities[:, :2], axis=1) / leg.times[-1]
    return bool(accelerations.max() < earth.STANDARD_GRAVITY * _LEVEL)


def _may_miss_a_turn(leg: Leg) -> bool:
    """As when a gyro has clipped. What it lost also changes the heading's error."""
    lost = sum(epoch.doubt[0].trace() for epoch in leg.epochs if epoch.doubt is not None)
    return bool(lost > _LOST**2)


def _deviation_sigma(kind: type[Compass], view: View) -> float:
    return deviation.SIGMA if kind.is_magnetic(view.context.settings) else 0.0


def _recent_leg(kind: type[Compass], view: View, past: Past, span: int = _SPAN) -> Leg | None:
    """Dead reckoning over so many of the last epochs. None if no reading has come lately."""
    epochs, estimate, sensor = view.epochs[-span:], past.estimate, view.context.sensor
    # A manoeuvre on a false heading soon spoils the estimate of the biases.
    earlier = past.before(past.tracker.stamp - AGREEMENT_S).estimate
    if not sensor.sees_north and earlier.kinematics and earlier.time >= epochs[0].time:
        estimate = earlier
    position = view.context.moved_to(estimate.position).position(epochs, estimate.latitude)
    if position is None or not any(kind.name in epoch.readings for epoch in epochs[1 - _FEWEST :]):
        return None
    navigator = Navigator.before(epochs, estimate, position)
    if sensor.sees_north and not view.north_found and not kind.only_checked(view.context.settings):
        # A false heading can tilt a gyrocompass by tens of degrees while it seeks north, which hides
        # the very turns that would expose it. The mean force is a safer vertical.
        navigator.nav_from_start = start.levelled(epochs, navigator.calibration)
    return Leg(navigator, epochs)


def _is_mirrored(found: Azimuths) -> bool:
    return _sense(found) < -DECISIVE


def _sense(found: Azimuths) -> float:
    """The log odds that the readings turn with the gyros, and not against them."""
    gyros = np.diff(found.times) * (found.rates[1:] + found.rates[:-1]) / 2.0
    apart = frames.wrap(np.diff(found.misses))
    along, against = (np.sort(abs(x - np.median(x))) for x in (apart, apart + 2.0 * gyros))
    # The largest is left out, as it may be a jump.
    ratio = (against[:-1] @ against[:-1] + 1e-12) / (along[:-1] @ along[:-1] + 1e-12)
    return 0.0 if 1.0 / _ALIKE < ratio < _ALIKE else len(apart) / 2.0 * math.log(ratio)


def _parted(kind: type[Compass], found: Azimuths, view: View, past: Past) -> Mistake | None:
    recent = found.times > found.times[-1] - AGREEMENT_S
    miss = float(frames.wrap(np.median(found.misses[recent])))
    sigma = math.hypot(past.estimate.heading_sigma, np.median(found.stated[recent]))
    sigma = math.hypot(sigma, _deviation_sigma(kind, view))
    if abs(miss) < 4.0 * sigma + _APART:
        return None
    return wording.of_turned(kind, "the IMU", miss, sigma, view)


def _frozen(kind: type[Compass], epochs: Sequence[Epoch], found: Azimuths) -> list[Hypothesis]:
    """Rounded readings also repeat themselves, but not while the gyros see the vessel yaw."""
    values = np.array([kind.bearings(epochs[k].readings[kind.name])[[0, -1]] for k in found.epochs])
    first = np.flatnonzero((values != values[-1, -1]).any(1)).max(initial=-1) + 1
    # If the readings have never changed, the gyros' bias is unknown, so a steady drift is no yaw.
    yaw = found.misses[first:] if first else detrended(found.misses, 1)
    if len(yaw) < FEW or np.ptp(yaw) < _STUCK:
        return []
    return [Hypothesis(kind.name, "frozen", onset=epochs[found.epochs[first]].stamp - 1.0)]
