"""Detectors find, the policy decides, and this remembers what stands.

An examination is long, so it begins at one epoch and is acted on at the next. A node does it
between samples, and the answer still depends on the data alone.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from marine_align.aids import of_motion
from marine_align.aids.treatment import Treatment, standing
from marine_align.health import grade, policy, turns, wording
from marine_align.health.detectors import Detectors
from marine_align.health.findings import Finding, Findings
from marine_align.health.isolation import View
from marine_align.health.policy import Action, Do, Exclusion, Hypothesis, Situation
from marine_align.settings import Settings

_WIDENING, _LASTS_S = 4.0, 900.0  # of an aid's sigma; for how long that, or a doubt, lasts
_EARLIER_S = 1.5  # a fault may have begun this long before it showed
_CLEARED_S = 300.0  # of good data after a fault of the IMU
_FOR_GOOD = Do.STOP, Do.REPORT, Do.WIDEN_SENSOR  # whose findings stay
_UNNAMED_S = 60.0  # for which aligned may be held back with no finding


class Supervisor:
    def __init__(self, settings: Settings) -> None:
        self.aside: dict[str, Exclusion] = {}
        self._closed: list[Treatment] = []  # those that have an end
        self._lasting, self._passing = Findings(), Findings()  # for good; until the next decision
        self._restart: Finding | None = None
        self._restart_until = 0.0  # the age of the new attempt from which that may clear
        self._settings, self.detectors = settings, Detectors(settings)
        self.begin()

    def begin(self, same_samples: bool = False) -> None:
        """A new attempt. What has been decided still stands."""
        before, self.detectors = self.detectors, Detectors(self._settings, self.detectors.mounted)
        self.detectors.reviewed, self.detectors.proven = before.reviewed, before.proven
        self.detectors.may_be_mems = before.may_be_mems
        self.detectors.rates = before.rates if same_samples else []
        self.stopped = self.north_found = self._hold_named = False
        self.held_since: float | None = None
        self._began, self._found = 0.0, list[tuple[list[Hypothesis], View]]()
        self._work: Iterator[None] | None = None

    @property
    def findings(self) -> tuple[Finding, ...]:
        found = (*self._lasting, *filter(None, [self._restart]), *self._passing)
        return found and tuple(Findings(found))

    @property
    def treatments(self) -> tuple[Treatment, ...]:
        aside = (
            Treatment(name, c.cause.onset - _EARLIER_S, rival_m=c.rival_m)
            for name, c in self.aside.items()
        )
        return *standing(self._settings), *self._closed, *aside

    def examine(self, view: View, found: Sequence[Hypothesis]) -> None:
        def work() -> Iterator[None]:
            self._found = [([*found, *(yield from self.detectors.search(view))], view)]

        self._began = self._began or view.epochs[0].stamp - view.epochs[0].duration
        self._work = work()

    def work_ahead(self) -> bool:
        work, self._work = self._work, None
        # A detector that the data drive out of range has found nothing.
        ends = suppress(StopIteration, np.linalg.LinAlgError, ArithmeticError)
        with np.errstate(all="raise", under="ignore"), ends:
            self._work = work and (next(work) or work)
        return work is not None

    def conclude(self, within_limits: bool) -> list[Action]:
        """Act on the last examination. The actions are returned for the filters to follow."""
        while self.work_ahead():
            pass
        if not self._found:
            return []
        found, view = self._found.pop()
        now = self._situation(view)
        actions = policy.decide(found, now)
        self._passing = Findings(() if view.past else self._passing)
        if self.detectors.mounted:
            self._lasting.set("mount", None, None)
        if self.north_found and view.epochs[-1].time > self._restart_until:
            self._restart = None
        actions = [(do, self._do(do, about, now, view)) for do, about in actions]
        held = next((about for do, about in actions if do is Do.HOLD), None)
        self.held_since = held and (self.held_since or now.stamp)
        overdue = within_limits and now.stamp - (self.held_since or now.stamp) > _UNNAMED_S
        self._hold_named = (overdue or self._hold_named) and bool(held) and not self.findings
        if held and self._hold_named:
            self._passing.add(wording.of_hold(held), self.held_since)
        return actions

    def _situation(self, view: View) -> Situation:
        if view.past is None or view.evidence is None:
            return Situation(view.epochs[-1].stamp)
        tracker, usage = view.past.tracker, view.past.tracker.usage
        calm = not (self.held_since or any(one.refused for one in usage.values()))
        self.north_found |= calm and grade.finds_north(
            view.evidence, view.past.estimate, view.context.sensor
        )
        patience = max([policy.PATIENCE_S, *(10.0 * one.interval for one in usage.values())])
        return Situation(
            tracker.stamp,
            tuple(name for name in view.in_use if name in of_motion()),
            dict(self.aside),
            frozenset(aid.name for aid in tracker.instruments if aid.widening > 1.0),
            frozenset(name for name, one in usage.items() if one.trusted_s > policy.AGREEMENT_S),
            view.refusing,
            self.north_found,
            view.moored,
            self.north_found or view.epochs[-1].time > patience,
            view.epochs[-1].time <= patience,
            view.context.sensor.sees_north,
            any(finding.code == turns.CODE for finding in self._lasting),
        )

    def _do(self, do: Do, about: Hypothesis, now: Situation, view: View) -> Hypothesis:
        name, case, until = about.suspect, self.aside.get(about.suspect), now.stamp + _LASTS_S
        if do is Do.WIDEN_SENSOR and not about.finding:
            about = grade.worse(view.context.sensor, about.size, wording.of_imu(about, self._began))
        # Once a cause is found, what was made of its symptoms no longer stands.
        if do in (Do.STOP, Do.START_AGAIN) or (do is Do.WIDEN_SENSOR and about.sensor):
            jumped = {
                n: c for n, c in self.aside.items() if c.cause.fault in ("jump", *policy.PLAIN)
            }
            misread = {n: c for n, c in self.aside.items() if c.cause.fault == "misread"}
            self.aside = misread | (jumped if do is Do.WIDEN_SENSOR else {})
            self._closed, self._passing = [], Findings()
        if about.fault == "misread" and do is Do.SET_ASIDE_ALL:
            self.aside, self._closed = {}, []
        self._lasting = Findings(wording.outlasting(self._lasting, do, about))
        self._lasting.add(about.finding if do in _FOR_GOOD else None, now.stamp)
        self.stopped |= do is Do.STOP
        if do is Do.START_AGAIN and (why := wording.of_restart(about, self._began, now.stamp)):
            self._restart, self._restart_until = why, _CLEARED_S * (name == policy.IMU)
        elif do is Do.WITHDRAW:
            self._lasting.set(turns.CODE, None, None)
        elif do is Do.SKIP:
            self._closed.append(Treatment(name, about.onset, about.onset))
        elif do is Do.WIDEN_AID:
            self._closed.append(Treatment(name, about.onset, until, _WIDENING))
        elif do in (Do.SUSPEND, Do.SET_ASIDE, Do.SET_ASIDE_ALL) and view.past:
            onset = min(about.onset, now.stamp - 2.0, case.cause.onset if case else math.inf)
            trusted = case.trusted_s if case else view.past.trusted_s(name, onset)
            lately = (t for t in self._closed if t.offset and onset - t.end < policy.PATIENCE_S)
            proven, relapse = do is not Do.SUSPEND, sum(t.name == name for t in lately) > 1
            self.aside[name] = Exclusion(about._replace(onset=onset), trusted, proven, relapse)
        elif do is Do.NAME:
            alone = name in of_motion() and of_motion().isdisjoint({*now.in_use, *now.vouched})
            finding = about.finding or (case and wording.of_aid(case, alone, self._began))
            self._passing.add(finding, (finding and finding.stamp) or self._began)
        elif do in (Do.USE, Do.TAKE_BACK) and (case := self.aside.pop(name, None)):
            # A log that may still be off is taken to be; a position that has jumped is found anew.
            offset = about.size > 0.0 or about.log_odds < policy.CLEAR or case.cause.fault == "jump"
            doubted_s = min(case.trusted_s + 1.0, _LASTS_S) * (about.size > 0.0)
            span = Treatment(name, case.cause.onset - _EARLIER_S, now.stamp + 0.01)
            if about.size and not now.north_found and case.trusted_s < policy.AGREEMENT_S:
                span = Treatment(name, -math.inf, case.cause.onset)  # its short past was the fault
            ended = [span._replace(offset=offset, doubted_s=doubted_s, rival_m=case.rival_m)]
            ended += [Treatment(name, now.stamp, until, _WIDENING)] * (not case.proven)
            self._closed += ended * (do is Do.TAKE_BACK)
        return about
