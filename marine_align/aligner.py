"""The whole algorithm, one epoch at a time: act on what was found, seed, filter, judge, examine."""

import math
from collections import deque
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from marine_align import fine
from marine_align.aids import INSTRUMENTS, observing, of_motion, treatment
from marine_align.aids.berth import NEARBY
from marine_align.aids.context import Context, places
from marine_align.aids.prior import Handover, Prior
from marine_align.aids.step import LONG_STEP, LONG_STEP_S
from marine_align.coarse.seeding import Seeding
from marine_align.fine.running import Running
from marine_align.fine.self_tuning import priors
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.fine.self_tuning.gate import AidStatus, Usage
from marine_align.fine.self_tuning.passes import Past
from marine_align.health import grade
from marine_align.health.isolation import View
from marine_align.health.policy import IMU, Action, Do, Hypothesis
from marine_align.health.supervisor import Supervisor
from marine_align.health.verdict import Verdict
from marine_align.inertial import Array, Epoch, Estimate, earth
from marine_align.inertial.layout import POSITION, YAW
from marine_align.inertial.sensor import Sensor
from marine_align.intake import readings
from marine_align.navigation.predictor import Predictor
from marine_align.settings import Settings

_RETRY_S = (300.0, 3600.0)  # between retests of a sensor that was found worse: least and most
_AWAITED_S = 60.0
_LATENCY_FADING = 0.999  # an epoch
_BRIDGE_EPOCHS = 60  # on which a gap's doubt is measured
_FIX_M = 10.0  # by which a first fix may miss the IMU's place


class _Former(NamedTuple):
    """The sensor that was assumed until it was found worse."""

    sensor: Sensor
    trusted: Estimate  # from before that
    since: float  # stamps: of the verdict, and of its next retest
    due: float


class Aligner:
    def __init__(
        self,
        settings: Settings,
        seeding: Seeding,
        context: Context,
        supervisor: Supervisor | None = None,
        handover: Handover | None = None,
    ) -> None:
        """The last two come from the attempt before."""
        self.context, self.seeding, self._method = context, seeding, settings.fine.method
        self.supervisor, self.verdict = supervisor or Supervisor(settings), Verdict(settings)
        self.supervisor.begin(same_samples=seeding.offered is not None)
        self.history: deque[Epoch] = deque(maxlen=round(max(600.0, 1.1 * seeding.duration)))
        self.filters: Running | None = None
        self.handover = handover  # until the first epoch
        self._successor: Running | None = None  # with a new aid; it takes over once caught up
        self._retest: Running | None = None  # with the former sensor
        self._former: _Former | None = None
        self._examined: Evidence | None = None
        self._predictor: Predictor | None = None
        self._latency = 0.0  # by how long readings have lately come after their epochs
        self.moved_m: float | None = None  # from a stored position, if that has proved false

    def step(self, epoch: Epoch, late: Mapping[str, Array]) -> dict[Do, Hypothesis]:
        """`late` are readings for earlier epochs. Returns what the supervisor has done."""
        done = self._obey(self.supervisor.conclude(self.verdict.within_limits))
        self._take_in(epoch, late)
        self._filter(epoch, done)
        self._judge(epoch)
        self._examine(epoch)
        return done

    def work_ahead(self) -> bool:
        filters = (one.default for one in self._running)
        return any(one.work_ahead() for one in filters) or self.supervisor.work_ahead()

    def hand_over(self, tail: Epoch | None, shift: float, cause: Hypothesis | None) -> Handover:
        """What the next attempt may start from: all but what the `cause` of it has spoilt."""
        if self.handover is not None or not self.history:
            return self.handover or Handover(self.context.prior, shift=shift)
        prior = self.context.prior
        if self._past:
            spoilt = cause.onset if cause and cause.suspect == IMU else math.inf
            prior = priors.known_by(self._past.before(spoilt).tracker)
        if cause:
            prior = prior.without("attitude", "biases")
            prior = prior if cause.suspect == IMU else INSTRUMENTS[cause.suspect].unlearnt(prior)
        return Handover(
            prior, [*list(self.history)[-_BRIDGE_EPOCHS:], *filter(None, [tail])], shift
        )

    def knowledge(self) -> Prior | None:
        """At the newest epoch, for another run to start from. Until north is found, the filter is
        too far from linear to have learnt of the sensors."""
        if (past := self._past) is None:
            return None
        prior = priors.known_by(past.tracker)
        if "attitude" in prior and (since := [e for e in self.history if e.stamp > prior.stamp]):
            prior = prior.integrated(since)
        if not (self.supervisor.north_found or self.verdict.within_limits):
            prior = replace(prior.only("velocity", "position", "way"), usage={})
        return prior.beside(self.context.prior) if self.context.prior.stored else prior

    @property
    def aids(self) -> tuple[str, ...]:
        """What the estimate leans on now."""
        if self.filters is None or (evidence := self.filters.evidence) is None:
            recent = list(self.history)[-10:]
            recent = recent and [*treatment.screened(recent, self.context.treatments)]
            heard = {name for epoch in recent for name in epoch.readings}
            berth = bool(self.history) and not self.context.prior.under_way
            return *sorted(heard), *["berth"] * (berth and of_motion().isdisjoint(heard))
        return evidence.aids(self.context.heard.intersection(fine.takes(self._method)))

    @property
    def aid_statuses(self) -> dict[str, AidStatus]:
        tracker = self._past.tracker if self._past else None
        usage, until = (tracker.usage, tracker.stamp) if tracker else ({}, -math.inf)
        heard = (name for name in INSTRUMENTS if name in self.context.heard and self.history)
        return {n: usage.get(n, Usage()).status(n, self.history, until) for n in heard}

    @property
    def estimate(self) -> Estimate:
        """The best so far."""
        if self.filters is None:
            return self.seeding.provisional(self.history, self.context)
        return self.filters.estimate

    @property
    def predictor(self) -> Predictor:
        """What carries that on to the samples after the newest epoch."""
        if self._predictor is None or not self._predictor.serves(self.estimate, self.history):
            self._predictor = Predictor(self.estimate, self.history)
        return self._predictor

    @property
    def _running(self) -> list[Running]:
        return [one for one in (self.filters, self._successor, self._retest) if one]

    @property
    def _past(self) -> Past | None:
        return self.filters.default.past if self.filters else None

    def _obey(self, actions: list[Action]) -> dict[Do, Hypothesis]:
        done, before = dict(actions), self.context
        if not (self.filters and (past := self._past)):
            if (found := done.get(Do.WIDEN_SENSOR)) and found.sensor:
                self.context, self.filters = replace(before, sensor=found.sensor), None
            return done
        if not actions:
            return done
        verdict = done.get(Do.WIDEN_SENSOR) or done.get(Do.RESTORE_SENSOR)
        sensor, now = (verdict and verdict.sensor) or before.sensor, self.history[-1].stamp
        self.context = replace(before, sensor=sensor, treatments=self.supervisor.treatments)
        if Do.RESTORE_SENSOR in done:
            self.filters, self._former, self._retest = self._retest, None, None
        elif sensor != before.sensor or Do.SET_ASIDE_ALL in done:
            worse = sensor.gyro_bias > before.sensor.gyro_bias
            if self._former is None and worse and sensor.sees_north:
                trusted = past.before(now - _RETRY_S[0] / 3.0).estimate
                self._former = _Former(before.sensor, trusted, now, now + _RETRY_S[0])
            # What a filter has made of a MEMS IMU while it sought north with it is no start.
            usable = verdict and sensor.sees_north == before.sensor.sees_north
            self.filters = self._start(self.context, self.filters.estimate if usable else None)
            self._successor = self._retest = None
            self.verdict.suspend()
        elif self.context.treatments != before.treatments:
            self._revise(treatment.first_change(before.treatments, self.context.treatments))
        return done

    def _revise(self, stamp: float) -> None:
        for one in self._running:
            one.default.finish()
            one.revise(self.context, stamp, self._latency)

    def _take_in(self, epoch: Epoch, late: Mapping[str, Array]) -> None:
        if self.handover is not None:
            self.context, self.handover = self.context.starting_from(self.handover.at(epoch)), None
        self.history.append(epoch)
        self._latency *= _LATENCY_FADING
        changed = []
        for name, rows in late.items():
            self._revise(math.inf)  # so that no work is outstanding as the readings change
            changed += readings.put_in(self.history, name, rows, INSTRUMENTS[name].most)
        if changed:
            since = min(earlier.stamp for earlier in changed)
            self._latency = max(self._latency, epoch.stamp - since)
            self._revise(since)
        for heard in (*changed, epoch):
            before, self.context = self.context, self.context.after(heard)
            new = self.context is not before
            if new and self._vet_stored_position(before, heard):
                self.filters = self.filters and self._start(self.context, self.filters.estimate)
                self._successor = None
                self.verdict.suspend()
            elif new and self.filters and not self.filters.adopt(self.context, heard):
                self._successor = self._start(self.context, self.filters.estimate)

    def _vet_stored_position(self, before: Context, heard: Epoch) -> bool:
        """By the first fix, while all the epochs are still kept. True if the stored state is false."""
        prior, fix = before.prior, next(places([heard]), None)
        first = before.heard.isdisjoint(observing(POSITION)) and self.history[0].time < LONG_STEP_S
        if not (
            prior.stored and prior.located and first and fix is not None and "position" in prior
        ):
            return False
        then = (self.knowledge() or prior).only("velocity", "position").coasted(heard.stamp)
        place = earth.Position(*then.means["position"].tolist())
        sigma = math.sqrt(then.only("position").covariance.diagonal()[:2].max())
        apart = float(np.linalg.norm(earth.offsets(place, np.array([[*fix[:2], place.height]]))))
        if apart > 5.0 * math.hypot(sigma, _FIX_M):
            self.context, self.moved_m = replace(self.context, prior=Prior()), apart
        elif prior.only("position").covariance.max() > NEARBY**2:  # the fixes make a better start
            self.context = replace(
                self.context, prior=replace(prior.without("position"), located=False)
            )
        return self.moved_m is not None

    def _filter(self, epoch: Epoch, done: Collection[Do]) -> None:
        if self.supervisor.stopped:
            self.filters = self._successor = self._retest = None
            self.verdict.withdraw()
        if self.supervisor.stopped or Do.START_AGAIN in done:
            return
        if self.filters is None:
            epochs = treatment.screened(self.history, self.context.treatments)
            if (seed := self.seeding.seed(epochs, self.context)) is None:
                return
            self.filters = self._start(self.context, seed)
            self.verdict.resumes = self.context.prior.was_aligned
        if (former := self._former) and epoch.stamp >= former.due:
            wait = min(epoch.stamp - former.since, _RETRY_S[1])
            self._former = former._replace(due=epoch.stamp + wait)
            context = replace(self.context, sensor=former.sensor)
            self._retest = self._start(context, self.filters.estimate, former.since)
        for one in self._running:
            one.step(epoch, hurry=not self.verdict.within_limits)
        if self._successor and self._successor.evidence:
            self.filters, self._successor = self._successor, None

    def _start(self, context: Context, seed: Estimate | None, stamp: float = -math.inf) -> Running:
        """From the oldest epoch that is kept, or from about this stamp. With no seed it finds one."""
        epochs, prior = list(self.history), context.prior
        whole = epochs[0].time < 1.5 * epochs[0].duration and stamp < epochs[0].stamp
        if not whole and (past := self._past):
            start = past.after(max(stamp, epochs[0].stamp)).tracker
            epochs, prior = (
                [e for e in epochs if e.stamp > start.stamp] or epochs,
                priors.known_by(start),
            )
        if self.filters and not (whole and context.sensor == self.filters.context.sensor):
            prior = prior.coasted(prior.stamp).without("biases")
        context = context.starting_from(prior)
        seed = seed or self.seeding.anew(treatment.screened(epochs, context.treatments), context)
        filters = Running(self._method, seed, epochs, context)
        filters.revise(context, math.inf, self._latency)
        return filters

    def _judge(self, epoch: Epoch) -> None:
        if self.filters and (evidence := self.filters.evidence):
            estimates = self.filters.estimate, self.filters.default.estimate
            headed = not set(evidence.instruments).isdisjoint(observing(YAW))
            # After a gap, a heading that comes late has yet to be heard again.
            awaited = epoch.time < _AWAITED_S and any(
                map(self.context.prior.usage.get, observing(YAW))
            )
            self.verdict.update(epoch, *estimates, self.context.sensor, headed or awaited)
            if headed and not self.supervisor.detectors.reviewed:
                self.verdict.suspend()  # wrong units or axes would not have shown yet
            if self._method != "self_tuning":
                self.verdict.review_method(epoch, evidence)

    def _examine(self, epoch: Epoch) -> None:
        supervisor, past = self.supervisor, None
        evidence = self.filters.evidence if self.filters else None
        found, due = [], round(epoch.time / epoch.duration) % LONG_STEP == 0
        if evidence and (past := self._past):
            heeded = past.tracker.context.treatments == self.context.treatments
            due = evidence is not self._examined and heeded and self._successor is None
        if not due:
            return
        self._examined, epochs = evidence, list(self.history)
        if self._former and (tried := self._retest) and tried.evidence:
            estimates = tried.default.estimate, self._former.trusted
            sound = grade.is_sound(tried.evidence, *estimates, tried.context)
            if sound and not grade.white_noise(epochs, tried.context):
                found = [Hypothesis(IMU, "sound", sensor=tried.context.sensor)]
            self._retest = tried if found else None
        view = View(epochs, self.context, supervisor.aside, supervisor.north_found, evidence, past)
        supervisor.examine(view, found)
