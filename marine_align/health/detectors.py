"""Runs each detector when it is due, and gathers what they find."""

import bisect
import math

import numpy as np

from marine_align.aids import INSTRUMENTS, of_motion
from marine_align.aids.step import LONG_STEP_S
from marine_align.fine.self_tuning.passes import Past
from marine_align.health import clocks, grade, isolation, magnetic, readings, wording
from marine_align.health.driver import ROUTINE_S, Driver
from marine_align.health.headings import Compasses
from marine_align.health.hypothesis import (
    BRIEF_S,
    CLEAR,
    IMU,
    LONGEST_S,
    OF_AN_AID,
    OF_THE_IMU,
    PLAIN,
    Hypothesis,
)
from marine_align.health.life_cycle import EARLIER_S
from marine_align.health.timetable import Timetable
from marine_align.health.view import STRAINED, Search, View
from marine_align.inertial import Array
from marine_align.inertial.layout import POSITION
from marine_align.inertial.sensor import Sensor
from marine_align.settings import Settings

# Seconds between two runs of a detector, which keep its cost near 1 % of a core:
_OFTEN_S = 10.0  # a light one, while there is a reason
_AGAIN_S = 30.0  # a heavy one, while there is a reason
_SELDOM_S = BRIEF_S  # a light one, with no reason
_SLOWING = 8.0  # An open question is tested again once its data have grown by one part in this.
_PULLED = 3.0  # Sound readings seldom move the position by so many of its sigmas within a minute.
# A larger tilt moves a 10 m mast by more than a tape measure's error.
_LEVELLED = math.radians(0.4)
_ROUNDING_SAMPLES = 3000  # So many give a spectrum of five octaves.


class Detectors:
    """For one attempt."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._times = settings, Timetable()
        self.driver, self.compasses = Driver(settings), Compasses()
        self._mount = magnetic.MountCheck()
        self._rates: list[Array] | None = []  # the first raw ones, until their rounding is judged
        self._may_be_mems = True  # until the gyros have been seen to be quiet, or to find north
        self._climbed_s = 0.0  # for which the vessel has been seen to climb or dive
        self._onsets: list[Hypothesis] = []  # as last found
        self._erred: dict[str, float] = {}  # by aid, the onset of its last small fault
        self._clocks_right: set[str] = set()
        self._retimed_at: dict[str, float] = {}

    def for_next_attempt(self, same_samples: bool) -> "Detectors":
        later = Detectors(self._settings)
        later.driver, later._may_be_mems = self.driver, self._may_be_mems
        later.driver.begin()
        later.compasses.unfelt = self.compasses.unfelt
        later._rates = self._rates if same_samples else []
        return later

    def grade_variance(self, sensor: Sensor) -> float:
        """What to add to the attitude's, while the IMU may be a MEMS one that is not declared so."""
        if not (self._may_be_mems and self._times.now and sensor.sees_north):
            return 0.0
        return grade.variance_if_mems(self._times.now + LONG_STEP_S, self.driver.reviewed)

    def forbid_aligned(self, sensor: Sensor, by_compass: bool) -> bool:
        """While a wrong grade, unit or axis would not have shown yet. Aids can give north that soon."""
        by_aids = by_compass or not sensor.sees_north
        return bool(self.grade_variance(sensor)) or (by_aids and not self.driver.reviewed)

    def note_rates(self, rates: Array) -> None:
        if self._rates is not None and sum(map(len, self._rates)) < _ROUNDING_SAMPLES:
            self._rates.append(rates)

    def search(self, view: View) -> Search:
        self._times.now = view.epochs[-1].time
        self._note_proofs(view)
        found = [*self.driver.of_gravity(view)]
        if any(one.fault != "mount" for one in found):
            return found  # With the wrong gravity, nothing else can be judged.
        if view.past and view.evidence:
            found += self._of_samples(view) + grade.of_filter(view.evidence, view.context)
            found += self.compasses.review(view, view.past)
            found += magnetic.disturbed(view, view.past) + self._mount.review(view, view.past)
            if view.past.tracker.is_linear:
                found += self._of_settings(view, view.past) + self._of_readings(view, view.past)
                found += yield from self._of_onsets(view, view.past, found)
        found += filter(None, [self.compasses.unfelt])
        symptom = _imu_looks_wrong(found, view)
        found += yield from self.driver.of_gyros(view, symptom or _aid_never_fitted(view))
        if view.past and view.past.tracker.oriented:
            found += self._of_clocks(view, view.past, symptom)
        return found

    def _note_proofs(self, view: View) -> None:
        sensor, proofs = view.context.sensor, self.driver.proofs
        if view.north_found and sensor.sees_north:
            proofs = proofs._replace(units=True, earth_rate=True)
        self.driver.proofs = proofs._replace(units=proofs.units or self.compasses.felt)
        if self._may_be_mems:
            unproved = self._times.now < ROUTINE_S and not proofs.earth_rate
            self._may_be_mems = unproved and grade.may_be_mems(view.epochs, sensor)

    def _of_samples(self, view: View) -> list[Hypothesis]:
        found = None
        if self._rates and sum(map(len, self._rates)) >= _ROUNDING_SAMPLES:
            rates, self._rates = np.concatenate(self._rates), None
            found = grade.rounded(rates[np.isfinite(rates).all(1)], view.epochs[-1], view.context)
        if not found and self._times.is_due("samples", _SELDOM_S):
            found = grade.of_samples(view.epochs, view.context, view.moored, self._may_be_mems)
        return [found] if found else []

    def _of_settings(self, view: View, past: Past) -> list[Hypothesis]:
        if past.estimate.covariance.diagonal()[:2].max() >= _LEVELLED**2:
            return []
        overruled = past.tracker.overruled.items()
        # A calibration from the state file is only learnt afresh, as the user has nothing to mend.
        own = (pair for pair in overruled if pair[0] not in view.context.remembered)
        return [wording.of_overruled(name, setting, view) for setting, name in own]

    def _of_readings(self, view: View, past: Past) -> list[Hypothesis]:
        """A wrong unit shows at the start, in the first climb or as a misfit, and is then sought often."""
        climbs, found = past.tracker.berth.climb > 0.0, []
        if climbs:
            self._climbed_s += LONG_STEP_S
        for name, usage in past.tracker.usage.items():
            kind, case = INSTRUMENTS[name], view.cases.get(name)
            if case and case.cause.fault in ("unit", "misread"):
                continue
            is_new = usage.trusted_s < ROUTINE_S or (climbs and self._climbed_s < ROUTINE_S)
            often = is_new or usage.strain > STRAINED or bool(usage.refused or case)
            if self._times.is_due(f"{name} unit {often}", _OFTEN_S if often else _SELDOM_S):
                found.append(readings.mistaken(kind, view.epochs, past.estimate, view.context))
            if case is None or case.cause.fault != "frozen":
                found.append(readings.frozen(kind, view.epochs, past.estimate, view.context))
        return [one for one in found if one]

    def _of_onsets(self, view: View, past: Past, found: list[Hypothesis]) -> Search:
        """Faults that begin at some moment, of an aid or of the IMU. The test is costly, and waits for a sign."""
        now = past.tracker.stamp
        suspected = [case.cause.onset for case in view.cases.values() if not case.proven]
        # One refusal is chance, unless it was an earlier reading that was wild. While a second
        # aid holds the position, that question can wait for another refusal.
        fewest = 2 if len(of_motion().intersection(view.in_use)) > 1 else 1
        refused = [stamps[0] for stamps in view.refusals() if len(stamps) >= fewest]
        if not (self._has_slow_sign(view, past, found) or suspected or refused):
            return self._earlier_faults(now)
        if not suspected or self._times.is_due("suspect", (now - min(suspected)) / _SLOWING):
            sign_at = min([*suspected, *refused], default=None)
            self._onsets = yield from isolation.onsets(view, past, sign_at)
        if refused and not (view.refusing or suspected):  # So few refusals show only an outlier.
            return self._earlier_faults(now) + [h for h in self._onsets if h.fault == "outlier"]
        return self._earlier_faults(now) + self._onsets

    def _has_slow_sign(self, view: View, past: Past, found: list[Hypothesis]) -> bool:
        """Whether there is a sign of a fault that the gate lets through."""
        faults = {one.fault for one in found}
        if not view.in_use:
            return False
        sigmas = np.sqrt(past.tracker.belief.covariance.diagonal()[POSITION])
        # An IMU that coasts badly is pulled along by sound readings all the time.
        coasts_well = view.north_found and not view.context.sensor.coasts_badly
        pulled = coasts_well and (abs(past.tracker.pull) > _PULLED * sigmas).any()
        if view.strained or "misfit" in faults or pulled:
            return True
        # A steady drift leaves the innovations small, as the aid's slow error takes it up.
        used = (aid for aid in past.tracker.instruments if aid.name in view.in_use)
        faint = past.strayed_s or "doubt" in faults or any(a.slow_sigmas > STRAINED for a in used)
        return bool(faint) and self._times.is_due("onsets", _AGAIN_S)

    def _earlier_faults(self, now: float) -> list[Hypothesis]:
        """An aid's small faults are remembered, in case the IMU is accused later."""
        latest = (one for one in self._onsets if one.fault in OF_AN_AID and one.log_odds > CLEAR)
        self._erred |= {one.suspect: one.onset for one in latest}
        recent = (name for name, onset in self._erred.items() if now - onset < LONGEST_S)
        return [Hypothesis(name, "erred") for name in recent]

    def _of_clocks(self, view: View, past: Past, symptom: bool) -> list[Hypothesis]:
        """Each clock is sought until the motion bears it out, and anew from the onset of a fault."""
        tracker = past.tracker
        if not view.context.sensor.coasts_badly:
            for aid in (aid for aid in tracker.instruments if aid.name in view.in_use):
                if lag := clocks.by_lag(aid, tracker.bank, tracker.best, past.latency):
                    return [Hypothesis(aid.name, "clock", size=lag)]
        for name in sorted(view.context.heard):
            case = view.cases.get(name)
            if case and case.cause.fault == "misread":
                continue
            onset = case.cause.onset if case else -math.inf
            if offset := self._offset(name, onset, view, past, symptom):
                return [Hypothesis(name, "clock", size=offset)]
        return []

    def _offset(
        self, name: str, onset: float, view: View, past: Past, symptom: bool
    ) -> float | None:
        # The epochs before a correction still hold the old stamps, and would ask for it again.
        since = max(onset + EARLIER_S, self._retimed_at.get(name, -math.inf))
        first = bisect.bisect(view.epochs, since, key=lambda epoch: epoch.stamp)
        epochs, key = view.epochs[first:][-clocks.SPAN :], f"{name} clock {onset // _AGAIN_S}"
        due = self._times.is_due(key, max(len(epochs) / 2.0, _AGAIN_S))
        if key in self._clocks_right or not (due or symptom):
            return None
        doubted = self.compasses.unfelt is not None
        offset = clocks.offset(INSTRUMENTS[name], epochs, past.estimate, view.context, doubted)
        if offset == 0.0:
            self._clocks_right.add(key)
        elif offset:
            self._retimed_at[name] = view.epochs[-1].stamp
            self._times.postpone(key, clocks.SPAN)  # until the epochs hold only the moved stamps
        return offset


def _imu_looks_wrong(found: list[Hypothesis], view: View) -> bool:
    """That is a reason to look for a cheaper cause, in the driver and the clocks."""
    # Once north has been found, a fault with an onset must also fit better than an aid's does.
    rivals = (one.log_odds for one in found if view.north_found and one.fault in OF_AN_AID)
    rival = max([0.0, *rivals])
    accused = (one for one in found if one.suspect == IMU and one.fault != "unsteady")
    return any(one.log_odds > (rival if one.fault in OF_THE_IMU else 0.0) for one in accused)


def _aid_never_fitted(view: View) -> bool:
    """Whether one was left out before north was found, for a fault that wrong gyros could cause too.
    If another aid of motion is still in use, the filter's own evidence is the better sign."""
    if of_motion().intersection(view.in_use):
        return False
    faults = {case.cause.fault for case in view.cases.values()}
    return not view.north_found and not faults <= {"jump", "misread", "disturbed", *PLAIN}
