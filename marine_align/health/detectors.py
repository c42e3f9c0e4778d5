"""Runs each detector when it is due, and gathers what they find."""

import bisect
import math
from collections.abc import Generator

import numpy as np

from marine_align.aids import INSTRUMENTS, of_motion
from marine_align.aids.heading import Heading
from marine_align.aids.step import LONG_STEP_S
from marine_align.fine.self_tuning.passes import Past
from marine_align.health import clocks, grade, gravity, gyros, headings, isolation, wording
from marine_align.health.isolation import View
from marine_align.health.policy import (
    CLEAR,
    IMU,
    LONGEST_S,
    OF_AN_AID,
    OF_THE_IMU,
    PLAIN,
    Hypothesis,
)
from marine_align.inertial import Array
from marine_align.inertial.sensor import Sensor
from marine_align.settings import Settings

_ROUTINE_S = (40.0, 120.0)  # at which the driver is always reviewed
_HASTY_S = 19.5  # the least that can be reviewed
_AGAIN_S = 30.0  # the least between two runs of a long detector
_STRAINED = 4.0  # sigmas of chi-squared
_LEVELLED = math.radians(0.4)  # While the level is vaguer, its error can pass for a wrong arm.
_ROUNDING_SAMPLES = 3000
Search = Generator[None, None, list[Hypothesis]]


def _strained(past: Past) -> bool:
    """Whether readings pass the gate, but fit badly."""
    return any(one.strain > _STRAINED for one in past.tracker.usage.values())


class Detectors:
    """For one attempt."""

    def __init__(self, settings: Settings, mounted: bool = False) -> None:
        self.mounted, self._imu = mounted, settings.imu  # whether the mount was seen to be right
        self.rates: list[Array] | None = []  # the first raw ones, until their rounding is judged
        self._age, self._due = 0.0, {"driver": _ROUTINE_S[0], "gravity": 10.0}
        self._standing: dict[str, list[Hypothesis]] = {"gravity": [], "driver": [], "onsets": []}
        self.reviewed = False  # whether the driver has been
        self.proven = False  # whether the gyros have found north, in any attempt
        self._borne_out = False  # whether the motion has shown the heading to be about right
        self.may_be_mems = True  # until the gyros have been seen to be quiet, or to find north
        self._climbed_s = 0.0  # for which the vessel has been seen to climb or dive
        self._erred: dict[str, float] = {}  # by aid, when it last seemed to
        self._retests: dict[str, isolation.Retest] = {}

    def grade_variance(self, sensor: Sensor) -> float:
        """What to add to the attitude's, while the IMU may be a MEMS one that is not declared so."""
        if not (self.may_be_mems and self._age and sensor.sees_north):
            return 0.0
        return grade.variance_if_mems(self._age + LONG_STEP_S, self.reviewed)

    def note_rates(self, rates: Array) -> None:
        if self.rates is not None and sum(map(len, self.rates)) < _ROUNDING_SAMPLES:
            self.rates.append(rates)

    def search(self, view: View) -> Search:
        self._age = view.epochs[-1].time
        self.proven |= view.north_found and view.context.sensor.sees_north
        self.may_be_mems &= self._age < _ROUTINE_S[1] and not self.proven
        self.may_be_mems = self.may_be_mems and grade.may_be_mems(view.epochs, view.context.sensor)
        found = [*self._of_gravity(view)]
        if any(one.fault != "mount" for one in found):
            return found
        if view.past and view.evidence:
            found += self._of_samples(view) + grade.of_filter(view.evidence, view.context)
            found += self._of_heading(view, view.past)
            found += yield from self._of_aids(view, view.past, found)
        accused = (one for one in found if one.suspect == IMU and one.fault != "unsteady")
        # Once north has been found, a fault with an onset must also fit better than an aid's does.
        rivals = (h.log_odds for h in found if view.north_found and h.fault in OF_AN_AID)
        rival = max([0.0, *rivals])
        doubts = any(h.log_odds > (rival if h.fault in OF_THE_IMU else 0.0) for h in accused)
        explained = "jump", "misread", *PLAIN
        gradual = any(case.cause.fault not in explained for case in view.aside.values())
        found += yield from self._of_driver(view, doubts or (gradual and not view.north_found))
        return found + (
            self._of_clocks(view, view.past, doubts)
            if view.past and view.past.tracker.oriented
            else []
        )

    def _is_due(self, name: str, rest: float) -> bool:
        if due := self._age >= self._due.get(name, 0.0) - 0.5:
            self._due[name] = self._age + rest
        return due

    def _of_gravity(self, view: View) -> list[Hypothesis]:
        if self._is_due("gravity", 10.0):
            stopped = any(one.fault == "driver" for one in self._standing["gravity"])
            wrong = gravity.review(view.epochs, self._imu.accel_unit, self.mounted)
            found = [wrong] if wrong else [Hypothesis(IMU, "mended")] * stopped
            self.mounted, self._standing["gravity"] = self.mounted or not wrong, found
        return self._standing["gravity"]

    def _of_driver(self, view: View, symptom: bool) -> Search:
        """Wrong units or axes make a good sensor and a good aid look bad."""
        young, wait = self._age < gyros.LONGEST, _ROUTINE_S[1] - self._age
        symptom = symptom and self._age > _HASTY_S
        # A heading from outside aligns the sensor as soon as this has been done.
        hasty = Heading.name in view.in_use and not self.reviewed and self._age > _HASTY_S
        # So short a review can miss the bias of a sensor that has already proved worse than declared.
        hasty &= not view.context.sensor.sees_north or view.context.sensor == self._imu.sensor
        due = self._is_due("driver", wait if wait > 0.5 else math.inf) or hasty
        self.reviewed |= due
        if (symptom and self._is_due("symptom", _AGAIN_S if young else self._age / 2.0)) or due:
            sensor = self._imu.sensor if view.context.sensor.sees_north else view.context.sensor
            unit, latitude = self._imu.gyro_unit, view.context.latitude
            review = gyros.Review(view.epochs, unit, latitude, sensor, symptom, self.proven)
            while review.work_ahead():
                yield
            mistake = [Hypothesis(IMU, "driver", finding=one) for one in [review.finding()] if one]
            if review.is_biased and (captured := mistake[0].finding):
                mistake = [grade.biased(view.epochs, view.context, captured)]
                if mistake[0].sensor:  # it is acted on once
                    self._standing["driver"] = []
                    return mistake
            self._standing["driver"] = mistake + [Hypothesis(IMU, "axes")] * bool(
                review.seems_mirrored
            )
            if review.seems_mirrored or (review.may_be_mirrored and young):
                self._due["driver"] = self._age + _AGAIN_S
        return self._standing["driver"]

    def _of_samples(self, view: View) -> list[Hypothesis]:
        found = None
        if self.rates and sum(map(len, self.rates)) >= _ROUNDING_SAMPLES:
            rates, self.rates = np.concatenate(self.rates), None
            found = grade.rounded(rates[np.isfinite(rates).all(1)], view.epochs[-1], view.context)
        if not found and self._is_due("samples", 2.0 * _AGAIN_S):
            found = grade.of_samples(view.epochs, view.context, view.moored, self.may_be_mems)
        return [found] if found else []

    def _of_heading(self, view: View, past: Past) -> list[Hypothesis]:
        """Often while it is new, and whenever a misfit may be blamed on something else."""
        if Heading.name not in view.context.heard:
            return []
        usage = past.tracker.usage
        new = Heading.name in usage and 0.0 < usage[Heading.name].trusted_s < _AGAIN_S
        absorbed = view.evidence is not None and view.evidence.worse_log_odds > 0.0
        misfit = absorbed or view.refusals() or _strained(past)
        rest = _AGAIN_S * (2.0 if self._borne_out else 0.5)
        if self._is_due("heading", rest) or new or misfit:
            found = self._standing["heading"] = headings.review(view, past)
            self._borne_out |= any(one.fault == "agrees" for one in found)
        else:
            found = [one for one in self._standing.get("heading", ()) if one.fault == "parted"]
        unproven = (
            not view.context.sensor.sees_north
            and Heading.name in view.in_use
            and not self._borne_out
        )
        return found + [Hypothesis(Heading.name, "unproven", 0.0)] * unproven

    def _of_aids(self, view: View, past: Past, found: list[Hypothesis]) -> Search:
        if not past.tracker.is_linear:  # it can judge no aid
            return []
        news = []
        if past.estimate.covariance.diagonal()[:2].max() < _LEVELLED**2:
            overruled = past.tracker.overruled.items()
            news = [wording.of_overruled(name, key, view) for key, name in overruled]
        self._retests = {name: self._retests.get(name, isolation.Retest()) for name in view.aside}
        news += yield from self._of_each_aid(view, past)
        return news + (yield from self._of_onsets(view, past, found))

    def _of_each_aid(self, view: View, past: Past) -> Search:
        """A wrong unit, frozen readings, and whether an aid that is set aside agrees again."""
        news: list[Hypothesis] = []
        # A wrong unit shows at the start, in the first climb or as a misfit, and is then sought often.
        if past.tracker.berth.climb:
            self._climbed_s += LONG_STEP_S
        first_climb = past.tracker.berth.climb and self._climbed_s < _ROUTINE_S[1]
        for name, usage in past.tracker.usage.items():
            if (case := view.aside.get(name)) and case.cause.fault in ("unit", "misread"):
                continue
            young, misfit = usage.trusted_s < _ROUTINE_S[1], usage.strain > _STRAINED
            often = bool(young or first_climb or misfit or usage.refused or case)
            if self._is_due(f"{name} unit {often}", _AGAIN_S / 3.0 if often else 2.0 * _AGAIN_S):
                news += filter(None, [isolation.mistaken(name, view, past)])
            if case is None or case.cause.fault != "frozen":
                news += filter(None, [isolation.frozen(name, view.epochs, view.context)])
            if case:
                news += yield from self._retests[name](case, view, past)
        return news

    def _of_onsets(self, view: View, past: Past, found: list[Hypothesis]) -> Search:
        """Faults that begin at some moment, of an aid or of the IMU. The test is costly, and waits for a sign."""
        suspended = [case.cause.onset for case in view.aside.values() if not case.proven]
        # One refusal is chance, unless it was an earlier reading that was wild. While another
        # aid holds the position, that can wait for a second.
        held = len(of_motion().intersection(view.in_use)) > 1
        refused = [stamps for stamps in view.refusals() if len(stamps) > held]
        urgent = _strained(past) or any(one.fault == "misfit" for one in found)
        doubts = bool(past.strayed_s) or any(one.fault == "doubt" for one in found)
        used = (aid for aid in past.tracker.instruments if aid.name in view.in_use)
        # A steady drift leaves the innovations small, as the slow error takes it up.
        doubts |= any(aid.slow_sigmas > _STRAINED for aid in used)
        due = view.in_use and (urgent or (doubts and self._is_due("onsets", _AGAIN_S)))
        if not (suspended or refused or due):
            return self._signs(past.tracker.stamp)
        # The longer a fault stays undecided, the less each step adds.
        if not suspended or self._is_due("undecided", (past.tracker.stamp - min(suspended)) / 8.0):
            onset = min([*suspended, *(stamps[0] for stamps in refused)], default=None)
            self._standing["onsets"] = yield from isolation.onsets(view, past, onset)
        chance = refused and not (view.refusing or suspended)
        signs = self._signs(past.tracker.stamp)
        return signs + [h for h in self._standing["onsets"] if h.fault == "outlier" or not chance]

    def _signs(self, now: float) -> list[Hypothesis]:
        """An aid's small errors are remembered, in case the IMU is accused later."""
        latest = (h for h in self._standing["onsets"] if h.suspect != IMU and h.fault in OF_AN_AID)
        self._erred |= {h.suspect: h.onset for h in latest if h.log_odds > CLEAR}
        return [
            Hypothesis(name, "erred") for name, at in self._erred.items() if now - at < LONGEST_S
        ]

    def _of_clocks(self, view: View, past: Past, doubts: bool) -> list[Hypothesis]:
        """Until the motion bears each clock out, and anew from the onset of a fault."""
        tracker, sure = past.tracker, not view.context.sensor.coasts_badly
        for aid in (aid for aid in tracker.instruments if sure and aid.name in view.in_use):
            if lag := clocks.by_lag(aid, tracker.bank, tracker.best, past.latency):
                return [Hypothesis(aid.name, "clock", size=lag)]
        misread = {name for name, case in view.aside.items() if case.cause.fault == "misread"}
        for name in sorted(view.context.heard - misread):
            onset = view.aside[name].cause.onset if name in view.aside else -math.inf
            first = bisect.bisect(view.epochs, onset + 2.0, key=lambda epoch: epoch.stamp)
            epochs = view.epochs[first:][-clocks.SPAN :]
            key, rest = f"{name} {onset // _AGAIN_S}", max(len(epochs) / 2.0, _AGAIN_S)
            if doubts and self._due.get(key, 0.0) < math.inf:
                self._due[key] = 0.0
            if self._is_due(key, rest):
                found = clocks.offset(INSTRUMENTS[name], epochs, past.estimate, view.context)
                if found is not None:
                    self._due[key] = self._age + (clocks.SPAN if found else math.inf)
                if found:
                    return [Hypothesis(name, "clock", size=found)]
        return []
