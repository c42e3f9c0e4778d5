"""One alignment, an epoch at a time. `Aligner.step` shows how the parts work together.

The Kalman filter itself is in `fine/self_tuning/tracker.py`. Around it, a coarse method gives its first
attitude, a verdict says whether its answer is good enough to steer by, and a supervisor looks for faults.
That filter, `filters.default`, always runs. If the user has chosen another method, it runs beside that.
"""

import math
from collections import deque
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from marine_align import fine
from marine_align.aids import INSTRUMENTS, Gives, giving, of_motion, restriction
from marine_align.aids.context import Context
from marine_align.aids.prior import Handover, Prior
from marine_align.aids.step import LONG_STEP, LONG_STEP_S
from marine_align.coarse.seeding import Seeding
from marine_align.fine.running import Running
from marine_align.fine.self_tuning import priors, stored
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.fine.self_tuning.gate import AidStatus, Usage
from marine_align.fine.self_tuning.passes import Past
from marine_align.health.hypothesis import IMU, Hypothesis
from marine_align.health.life_cycle import AidState
from marine_align.health.policy import Action, Do
from marine_align.health.retest import SensorRetest
from marine_align.health.supervisor import Supervisor
from marine_align.health.verdict import Verdict
from marine_align.health.view import View
from marine_align.inertial import Array, Epoch, Estimate
from marine_align.inertial.sensor import Sensor
from marine_align.intake import readings
from marine_align.navigation.predictor import Predictor, epochs_after
from marine_align.settings import Settings

_AWAITED_S = 60.0  # After a gap, a heading aid that was in use is waited for so long.
_LATENCY_FADING = 0.999  # What is kept, at each epoch, of the longest delay of a reading.
_BRIDGE_EPOCHS = 60  # The error of bridging a gap is measured on so many.
_RECENT_EPOCHS = 10  # Until a filter runs, an aid counts as used if it has spoken in these.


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
        self._retest: SensorRetest | None = None  # once a gyrocompass has been found worse
        self._examined: Evidence | None = None
        self._predictor: Predictor | None = None
        self._latency = 0.0  # by how long readings have lately come after their epochs
        self.moved_m: float | None = None  # from a stored position, if that has proved false

    def step(self, epoch: Epoch, late: Mapping[str, Array]) -> dict[Do, Hypothesis]:
        """`late` are readings for earlier epochs. Returns what the supervisor has done."""
        # The supervisor's search for faults has run since the last epoch. Act on what it found.
        done = self._obey(self.supervisor.conclude(self.verdict.within_limits))
        # Keep the epoch, so that the filter can go over it again if a reading comes late or is false.
        self._take_in(epoch, late)
        # Predict, update and feed back; or, with no filter yet, see whether one can start.
        if self.supervisor.stopped:
            self._stop_filters()
        elif Do.START_AGAIN not in done:
            self._filter(epoch)
        # Compare the sigmas with the limits for aligned, and every few seconds begin a new search.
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
            prior = prior if cause.suspect == IMU else INSTRUMENTS[cause.suspect].forgotten(prior)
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
        state_of = self.supervisor.state_of
        return tuple(
            n for n in self._lately_used if n not in INSTRUMENTS or state_of(n) == "in_use"
        )

    def aid_states(self, aids: tuple[str, ...]) -> dict[str, str]:
        """Given those `aids`. One that is in good standing but does not steer now counts as on probation."""
        states = {name: self.supervisor.state_of(name) for name in INSTRUMENTS}
        idle = [name for name in states if states[name] is AidState.IN_USE and name not in aids]
        return {n: (AidState.PROBATION if n in idle else one).value for n, one in states.items()}

    @property
    def _lately_used(self) -> tuple[str, ...]:
        if self.filters is None or (evidence := self.filters.evidence) is None:
            recent = list(self.history)[-_RECENT_EPOCHS:]
            recent = recent and [*restriction.screened(recent, self.context.restrictions)]
            heard = {name for epoch in recent for name in epoch.readings}
            if self.history and not self.context.prior.under_way and of_motion().isdisjoint(heard):
                return *sorted(heard), "berth"
            return tuple(sorted(heard))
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

    def bears_lost_motion(self, pending: Array | None) -> tuple[bool, bool]:
        """Whether the level, and whether the heading, is still within its limit, given the angles
        that clipped or lost samples may have hidden since the filter's last step. `pending` are the
        variances of those in the IMU's axes, for the samples that are in no epoch yet."""
        if self.filters is None:
            return True, True
        estimate = self.filters.estimate
        later = epochs_after(self.history, estimate.time)
        doubts = [epoch.doubt[0] for epoch in later if epoch.doubt is not None]
        if pending is not None:
            axes = self.history[-1].start_from_imu
            doubts.append((axes * pending) @ axes.T)
        if not doubts:
            return True, True
        turn = estimate.nav_from_start
        return self.verdict.bears((turn @ np.sum(doubts, 0) @ turn.T).diagonal())

    @property
    def grade_variance(self) -> float:
        """What the attitude's variance gains while the IMU's grade is in doubt."""
        return self.supervisor.detectors.grade_variance(self.context.sensor)

    @property
    def _running(self) -> list[Running]:
        retested = self._retest.filters if self._retest else None
        return [one for one in (self.filters, self._successor, retested) if one]

    @property
    def _past(self) -> Past | None:
        return self.filters.default.past if self.filters else None

    def _obey(self, actions: list[Action]) -> dict[Do, Hypothesis]:
        """Bring the filters into line with the sensor and the restrictions that are now in force."""
        done, before = dict(actions), self.context
        verdict, restrictions = done.get(Do.ASSUME_SENSOR), self.supervisor.restrictions
        sensor = (verdict and verdict.sensor) or before.sensor
        if not (verdict or restrictions != before.restrictions):
            return done
        self.context = replace(before, sensor=sensor, restrictions=restrictions)
        from_the_start = any(do is Do.EXCLUDE and h.onset == -math.inf for do, h in actions)
        if not (self.filters and (past := self._past)):
            self.filters = None  # Its first pass has yet to end, so it simply starts again.
        elif verdict and verdict.fault == "sound" and self._retest:
            self.filters, self._retest = self._retest.filters, None
        elif sensor != before.sensor or from_the_start:
            self._begin_retest(before.sensor, past)
            # What a filter has made of a MEMS IMU while it sought north with it is no start.
            usable = verdict and sensor.sees_north == before.sensor.sees_north
            self._replace_filters(self.filters.estimate if usable else None)
        else:
            self._revise(restriction.first_change(before.restrictions, restrictions))
        return done

    def _begin_retest(self, former: Sensor, past: Past) -> None:
        """If a gyrocompass has just been found worse than that."""
        sensor = self.context.sensor
        if self._retest is None and sensor.gyro_bias > former.gyro_bias and sensor.sees_north:
            self._retest = SensorRetest(former, past, self.history[-1].stamp)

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
            changed += readings.put_in(self.history, name, rows, INSTRUMENTS[name].per_epoch)
        if changed:
            since = min(earlier.stamp for earlier in changed)
            self._latency = max(self._latency, epoch.stamp - since)
            self._revise(since)
        for heard in (*changed, epoch):
            before, self.context = self.context, self.context.after(heard)
            if self.context is not before:
                self._meet_new_aids(before, heard)

    def _meet_new_aids(self, before: Context, heard: Epoch) -> None:
        """They first speak in the epoch `heard`. `before` is the context without them."""
        for name in sorted(self.context.heard - before.heard):
            self.supervisor.meet(name, heard.stamp, self._view())
        if self.supervisor.restrictions != self.context.restrictions:
            self.context = replace(self.context, restrictions=self.supervisor.restrictions)
            self._revise(heard.stamp)
        first_position = before.heard.isdisjoint(giving(Gives.PLACE))
        if first_position and self.history[0].time < LONG_STEP_S and before.prior.stored:
            # All the epochs are still kept, so a stored position that is false can be undone.
            prior, self.moved_m = stored.vetted(before.prior, self.knowledge(), heard)
            self.context = replace(self.context, prior=prior)
            if self.moved_m is not None and self.filters:
                self._replace_filters(self.filters.estimate)
                return
        if self.filters and not self.filters.adopt(self.context, heard):
            self._successor = self._start(self.context, self.filters.estimate)

    def _filter(self, epoch: Epoch) -> None:
        if self.filters is None:
            epochs = restriction.screened(self.history, self.context.restrictions)
            if (seed := self.seeding.seed(epochs, self.context)) is None:
                return
            self.filters = self._start(self.context, seed)
            self.verdict.resumes = self.context.prior.was_aligned
        if (retest := self._retest) and retest.falls_due(epoch.stamp):
            context = replace(self.context, sensor=retest.sensor)
            retest.filters = self._start(context, self.filters.estimate, retest.since)
        for one in self._running:
            one.step(epoch, hurry=not self.verdict.within_limits)
        if self._successor and self._successor.evidence:
            self.filters, self._successor = self._successor, None

    def _replace_filters(self, seed: Estimate | None) -> None:
        """Filter all that is kept again, in the present context."""
        filters = self._start(self.context, seed)
        self._drop_filters()
        self.filters = filters
        self.verdict.suspend()

    def _stop_filters(self) -> None:
        self._drop_filters()
        self.verdict.withdraw()

    def _drop_filters(self) -> None:
        self.filters = self._successor = None
        if self._retest:
            self._retest.filters = None

    def _start(self, context: Context, seed: Estimate | None, stamp: float = -math.inf) -> Running:
        """From the oldest epoch that is kept, or from about this stamp. With no seed it finds one."""
        epochs, prior = list(self.history), context.prior
        from_first_epoch = epochs[0].time < 1.5 * epochs[0].duration and stamp < epochs[0].stamp
        if not from_first_epoch and (past := self._past):
            # The attempt's own prior is of an earlier time, so a checkpoint gives another.
            start = past.after(max(stamp, epochs[0].stamp)).tracker
            epochs = [e for e in epochs if e.stamp > start.stamp] or epochs
            prior = priors.known_by(start)
        same_sensor = self.filters and context.sensor == self.filters.context.sensor
        if self.filters and not (from_first_epoch and same_sensor):
            # The old filter's attitude and biases are in doubt. Coasting for no time at all drops
            # the attitude, and widens the velocity by what waves may add to it.
            prior = prior.coasted(prior.stamp).without("biases")
        context = context.starting_from(prior)
        seed = seed or self.seeding.anew(
            restriction.screened(epochs, context.restrictions), context
        )
        filters = Running(self._method, seed, epochs, context)
        filters.revise(context, math.inf, self._latency)
        return filters

    def _judge(self, epoch: Epoch) -> None:
        if self.filters and (evidence := self.filters.evidence):
            estimates = self.filters.estimate, self.filters.default.estimate
            headings = giving(Gives.HEADING)
            headed = not set(evidence.instruments).isdisjoint(headings)
            # After a gap, a heading that comes late has yet to be heard again.
            awaited = epoch.time < _AWAITED_S and any(map(self.context.prior.usage.get, headings))
            sensor = self.context.sensor
            self.verdict.update(epoch, *estimates, sensor, headed or awaited, evidence.awaits_turn)
            # What an aid lacks is beside the point while it is left out for a fault.
            remarks = [
                one
                for name, one in evidence.remarks.items()
                if not self.supervisor.cycles[name].case
            ]
            self.verdict.note_remarks(remarks, epoch.stamp)
            if self.supervisor.detectors.forbid_aligned(sensor, headed):
                self.verdict.suspend()
            if self._method != "self_tuning":
                self.verdict.review_method(epoch, evidence)

    def _examine(self, epoch: Epoch) -> None:
        evidence = self.filters.evidence if self.filters else None
        past = self._past if evidence else None
        if past is None:
            due = round(epoch.time / epoch.duration) % LONG_STEP == 0
        else:  # at each new review by a filter that has heeded all that was decided
            heeded = past.tracker.context.restrictions == self.context.restrictions
            due = evidence is not self._examined and heeded and self._successor is None
        if not due:
            return
        self._examined, view = evidence, self._view()
        self.supervisor.examine(view, self._retest.result(view.epochs) if self._retest else [])

    def _view(self) -> View:
        evidence = self.filters.evidence if self.filters else None
        past = self._past if evidence else None
        return self.supervisor.view(list(self.history), self.context, evidence, past)
