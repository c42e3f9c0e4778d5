"""Runs the detectors, asks the policy, and keeps what stands: the findings and each aid's life cycle.

An examination is long, so it begins at one epoch and is acted on at the next. A node does it
between samples, and the answer still depends on the data alone.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from marine_align.aids import INSTRUMENTS, following, of_motion
from marine_align.aids.context import Context
from marine_align.aids.restriction import Restriction
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.fine.self_tuning.passes import Past
from marine_align.health import grade, policy, probation, wording
from marine_align.health.detectors import Detectors
from marine_align.health.findings import Finding, Findings
from marine_align.health.hypothesis import (
    AGREEMENT_S,
    BRIEF_S,
    FAR_M,
    IMU,
    PLAIN,
    SETTLING_S,
    Hypothesis,
)
from marine_align.health.life_cycle import Agreement, AidState, Case, LifeCycle
from marine_align.health.policy import Action, Do, Situation
from marine_align.health.probation import Disagreement
from marine_align.health.streams import Streams
from marine_align.health.view import View
from marine_align.inertial import Epoch
from marine_align.settings import Settings

_CLEARED_S = 300.0  # A gyrocompass shows its grade in so long, which clears `imu_fault`.
_SETTLING_READINGS = 10  # that the filter needs of a rare aid before it can be judged
_NEWEST_S = 2.0  # The readings of the last step have not been examined, so a fault covers them too.
_OUT_OF_RANGE = (np.linalg.LinAlgError, ArithmeticError)


class _Examination(NamedTuple):
    view: View
    found: list[Hypothesis] | None  # None if the search has failed
    compared: dict[str, Agreement | Disagreement]  # the aids that are left out


def _also_accused(do: Do, about: Hypothesis, past: Past) -> list[str]:
    """A receiver whose fixes drift sends a velocity to match. A jump or a freeze need not touch that."""
    if do not in (Do.SUSPECT, Do.EXCLUDE, Do.ACQUIT):
        return []
    if about.fault in ("jump", "frozen") and do is not Do.ACQUIT:
        return []
    return [name for name in following(about.suspect) if name in past.tracker.usage]


class Supervisor:
    def __init__(self, settings: Settings) -> None:
        self.cycles = {name: LifeCycle(name) for name in INSTRUMENTS}
        for name, kind in INSTRUMENTS.items():
            if kind.only_checked(settings):
                self.cycles[name].left_out_from = -math.inf
        self.streams, self.detectors = Streams(), Detectors(settings)
        self._settings = settings
        self._after_fault: dict[str, probation.AfterFault] = {}
        self._lasting = Findings()  # These stand for good,
        self._passing = Findings()  # and these until the next decision.
        self._restart: Finding | None = None  # why this attempt began
        self._restart_stands_s = 0.0  # for so long into the attempt, and until north is found
        self.begin()

    def begin(self, same_samples: bool = False) -> None:
        """A new attempt. What has been decided still stands."""
        self.detectors = self.detectors.for_next_attempt(same_samples)
        self.stopped = self.north_found = self._hold_named = False
        self.held_since: float | None = None  # the stamp since which aligned is held back
        self._began = 0.0  # the attempt's first stamp
        self._examined: _Examination | None = None
        self._work: Iterator[None] | None = None

    @property
    def findings(self) -> tuple[Finding, ...]:
        found = (*self._lasting, *filter(None, [self._restart]), *self._passing)
        return (*Findings(found), *self.streams.findings) if found else tuple(self.streams.findings)

    @property
    def restrictions(self) -> tuple[Restriction, ...]:
        return tuple(one for cycle in self.cycles.values() for one in cycle.restrictions)

    def state_of(self, name: str) -> AidState:
        return AidState.EXCLUDED if name in self.streams.unusable else self.cycles[name].state

    def view(
        self,
        epochs: Sequence[Epoch],
        context: Context,
        evidence: Evidence | None,
        past: Past | None,
    ) -> View:
        returning = {
            name: cycle.left_out_from
            for name, cycle in self.cycles.items()
            if cycle.state is AidState.PROBATION and not (cycle.case or self._is_only_checked(name))
        }
        return View(epochs, context, self._cases, returning, self.north_found, evidence, past)

    def meet(self, name: str, stamp: float, view: View) -> None:
        """An aid's first reading, before the filter has seen it."""
        cycle = self.cycles[name]
        if cycle.state is not AidState.UNHEARD:
            return
        if self._is_only_checked(name):
            cycle.put_on_probation(-math.inf)
        elif probation.can_compare(name, view):
            cycle.put_on_probation(stamp)
        else:
            cycle.use()

    def examine(self, view: View, found: Sequence[Hypothesis]) -> None:
        """Begin an examination. `found` is what has been found elsewhere."""
        self._began = self._began or view.epochs[0].stamp - view.epochs[0].duration
        self._work = self._examination(view, found)

    def work_ahead(self) -> bool:
        """Do a piece of the examination. False if there was none left."""
        work, self._work = self._work, None
        if work is None:
            return False
        with np.errstate(all="raise", under="ignore"), suppress(StopIteration):
            next(work)
            self._work = work
        return True

    def conclude(self, within_limits: bool) -> list[Action]:
        """Act on the last examination. The actions are returned for the filters to follow."""
        while self.work_ahead():
            pass
        if self._examined is None:
            return []
        (view, found, compared), self._examined = self._examined, None
        if found is None:  # What was decided before stands, but an aid on probation need not wait.
            return self._review_aids(compared, self._situation(view), view)
        self._note_progress(view)
        now = self._situation(view)
        actions = [(do, self._do(do, about, now, view)) for do, about in policy.decide(found, now)]
        if not any(do in policy.NEW_FILTER for do, _ in actions):
            actions += self._review_aids(compared, now, view)
        # An aid that has just been left out on a mere suspicion is tested once more before it is named.
        cases = {name: c for name, c in self._cases.items() if c.is_shown or name in view.cases}
        now = self._situation(view)._replace(cases=cases)
        told = policy.to_tell(found, now, [do for do, _ in actions])
        self._tell([*actions, *told], now, view, within_limits)
        return actions

    @property
    def _cases(self) -> dict[str, Case]:
        return {name: cycle.case for name, cycle in self.cycles.items() if cycle.case}

    def _is_only_checked(self, name: str) -> bool:
        return INSTRUMENTS[name].only_checked(self._settings)

    def _examination(self, view: View, found: Sequence[Hypothesis]) -> Iterator[None]:
        """If the data drive the search, or a comparison, out of its numerical range, that has no result."""
        kept, compared = self._after_fault, {}
        self._after_fault = {name: kept.get(name) or probation.AfterFault() for name in view.cases}
        searched = None
        with suppress(*_OUT_OF_RANGE):
            searched = [*found, *(yield from self.detectors.search(view))]
        for name in (*view.returning, *view.cases):
            with suppress(*_OUT_OF_RANGE):
                if outcome := (yield from self._compare(name, view)):
                    compared[name] = outcome
        self._examined = _Examination(view, searched, compared)

    def _compare(self, name: str, view: View) -> probation.Comparison:
        if view.past is None or not view.past.tracker.is_linear:
            return None
        if name in view.returning:
            return (yield from probation.after_silence(name, view.returning[name], view, view.past))
        case = view.cases[name]
        if case.cause.fault == "misread":
            return self.detectors.compasses.borne_out(name, view)
        if case.cause.fault == "unit" or name not in view.past.tracker.usage:
            return None  # Only a setting mends a wrong unit.
        return (yield from self._after_fault[name].compare(case, view, view.past))

    def _note_progress(self, view: View) -> None:
        if view.past and view.evidence and not (self.north_found or self.held_since):
            refusing = any(one.refused for one in view.past.tracker.usage.values())
            found = grade.finds_north(view.evidence, view.past.estimate, view.context.sensor)
            self.north_found = found and not refusing
        if self.north_found and view.epochs[-1].time > self._restart_stands_s:
            self._restart = None
        if self.detectors.driver.mounted:
            self._lasting.set("mount", None, None)

    def _situation(self, view: View) -> Situation:
        if view.past is None or view.evidence is None:
            return Situation(view.epochs[-1].stamp)
        tracker, usage, cases = view.past.tracker, view.past.tracker.usage, self._cases
        rare = (_SETTLING_READINGS * one.interval for one in usage.values())
        return Situation(
            stamp=tracker.stamp,
            in_use=tuple(name for name in view.in_use if name in of_motion() and name not in cases),
            cases=cases,
            widened=frozenset(aid.name for aid in tracker.instruments if aid.widening > 1.0),
            agreed=frozenset(name for name, one in usage.items() if one.trusted_s > AGREEMENT_S),
            refusing=view.refusing,
            north_found=self.north_found,
            moored=view.moored,
            early=view.seeking_s <= max([SETTLING_S, *rare]),
            sees_north=view.context.sensor.sees_north,
            began=self._began,
        )

    def _do(self, do: Do, about: Hypothesis, now: Situation, view: View) -> Hypothesis:
        """Returns the hypothesis, completed with the sensor to assume if that is the action."""
        if do is Do.ASSUME_SENSOR and about.sensor is None:
            about = grade.worse(view.context.sensor, about.size, wording.of_imu(about, self._began))
        self._clear_symptoms(do, about)
        if do in (Do.STOP, Do.REPORT, Do.ASSUME_SENSOR):
            self._lasting.add(about.finding, now.stamp)
            self.stopped |= do is Do.STOP
        elif do is Do.START_AGAIN:
            if why := wording.of_restart(about, self._began, now.stamp):
                self._restart = why
                self._restart_stands_s = _CLEARED_S if about.suspect == IMU else 0.0
        elif about.suspect != IMU and view.past:
            for name in (about.suspect, *_also_accused(do, about, view.past)):
                self._do_to_aid(do, about._replace(suspect=name), now, view.past)
        return about

    def _do_to_aid(self, do: Do, about: Hypothesis, now: Situation, past: Past) -> None:
        cycle = self.cycles[about.suspect]
        if do is Do.SKIP:
            cycle.skip(about.onset)
        elif do is Do.WIDEN_AID:
            cycle.widen(about.onset, now.stamp)
        elif do is Do.ACQUIT:
            cycle.use()
        elif do in (Do.SUSPECT, Do.EXCLUDE):
            about = about._replace(onset=min(about.onset, now.stamp - _NEWEST_S))
            leave_out = cycle.suspect if do is Do.SUSPECT else cycle.exclude
            leave_out(about, past.trusted_s(about.suspect, about.onset))

    def _clear_symptoms(self, do: Do, about: Hypothesis) -> None:
        """Once a cause is found, what was made of its symptoms no longer stands."""
        self._lasting = Findings(wording.outlasting(self._lasting, do, about))
        if do is Do.ASSUME_SENSOR and about.fault != "sound":
            kept = ("misread", "jump", "disturbed", *PLAIN)  # A poor sensor causes none of these.
        elif do in (Do.STOP, Do.START_AGAIN) or about.fault == "misread":
            kept = ("misread",)
        else:
            return
        self._passing = Findings()
        for cycle in self.cycles.values():
            cycle.clear(keep_case=cycle.case is not None and cycle.case.cause.fault in kept)

    def _review_aids(
        self, compared: dict[str, Agreement | Disagreement], now: Situation, view: View
    ) -> list[Action]:
        """Move each aid on in its life cycle. Returns any new start that this calls for."""
        actions: list[Action] = []
        for name, cycle in self.cycles.items():
            if name in view.returning and cycle.case is None:
                self._review_returning(cycle, compared.get(name), now, view)
            elif name in compared and cycle.case and name in view.cases:
                if self._review_faulty(cycle, cycle.case, compared[name], now):
                    cause = Hypothesis(name, "false past")
                    actions.append((Do.START_AGAIN, self._do(Do.START_AGAIN, cause, now, view)))
            elif cycle.state is AidState.IN_USE and name not in view.cases:
                self._review_silence(cycle, view)
        return actions

    def _review_silence(self, cycle: LifeCycle, view: View) -> None:
        if (since := probation.silent_since(cycle.name, view)) is not None:
            cycle.put_on_probation(since)

    def _review_returning(
        self, cycle: LifeCycle, outcome: Agreement | Disagreement | None, now: Situation, view: View
    ) -> None:
        if isinstance(outcome, Agreement) or not probation.can_compare(cycle.name, view):
            cycle.use()
        elif outcome:
            self._do(Do.SUSPECT, outcome.cause, now, view)

    def _review_faulty(
        self, cycle: LifeCycle, case: Case, outcome: Agreement | Disagreement, now: Situation
    ) -> bool:
        """Returns whether its past is what was false, so that alignment has to start again."""
        if isinstance(outcome, Disagreement):
            cycle.disagree()
            return outcome.drifts_steadily and policy.has_false_past(case, now)
        if not cycle.may_resume(outcome, now.stamp):
            return False
        if np.linalg.norm(outcome.moved) > FAR_M:
            return True
        cycle.resume(outcome, now.stamp, now.north_found)
        return False

    def _tell(self, actions: list[Action], now: Situation, view: View, within_limits: bool) -> None:
        """Set the findings that last until the next decision, and whether aligned is held back."""
        if view.past:
            self._passing = Findings()
        for do, about in actions:
            if do is Do.NAME:
                finding = about.finding or wording.of_aid(now.cases[about.suspect], now)
                self._passing.add(finding, finding.stamp or self._began)
        held = next((about for do, about in actions if do is Do.HOLD), None)
        if held is None:
            self.held_since, self._hold_named = None, False
            return
        self.held_since = self.held_since or now.stamp
        overdue = within_limits and now.stamp - self.held_since > BRIEF_S
        self._hold_named = (overdue or self._hold_named) and not self.findings
        if self._hold_named:
            self._passing.add(wording.of_hold(held), self.held_since)
