"""The default filter as a whole: one pass that follows the data, repeated as the schedule says.

A repeat is long, so it is done a little at each epoch while the old pass goes on answering. How
much is set in steps, not seconds, and it shows only at the next epoch. So a node can do it
between samples, and the answer still depends on the data alone.
"""

import math
from collections.abc import Generator, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from marine_align.aids import Gives, of_motion
from marine_align.aids.context import Context
from marine_align.aids.restriction import screened
from marine_align.aids.step import LONG_STEP
from marine_align.fine.self_tuning import evidence, feedback, way
from marine_align.fine.self_tuning.consistency import Consistency
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.fine.self_tuning.forward import Checkpoint, ForwardPass, checkpoint_before
from marine_align.fine.self_tuning.schedule import (
    HURRIED_WORK,
    LAST_REPLAY,
    PROMPT_WORK,
    VAGUE,
    WORK,
    Replay,
    Schedule,
)
from marine_align.fine.self_tuning.tracker import Linearisation, Tracker
from marine_align.fitting import least_squares
from marine_align.fitting.window import Window
from marine_align.inertial import UP, Epoch, Estimate, frames

_CONVERGED = 10.0  # log evidence by which a pass far from its reference may flatter itself
# The log evidence that a refused reading costs, which is about what the gate allows.
_REFUSED = 12.0
_UNAIDED_S = 30.0
_FITS = 6.0  # chi-squared of the Earth's rate, below which no other heading need be tried
_SHOWS_WANDER = 100  # epochs: about the correlation time of a receiver's slow error
_WANDER = 4.0  # A poor receiver's slow error is about so many times what it states.
_BETTER = math.log(10.0)  # About one receiver in ten is so poor.
_Work = Generator[float, None, ForwardPass]


class Past(NamedTuple):
    """What the supervisor may go back to."""

    checkpoints: tuple[Checkpoint, ...]  # the last is the present
    strayed_s: float | None  # as `Consistency` has it
    latency: float

    @property
    def tracker(self) -> Tracker:
        return self.checkpoints[-1].tracker

    @property
    def estimate(self) -> Estimate:
        return self.checkpoints[-1].estimate

    def after(self, stamp: float) -> Checkpoint:
        """The first that is later, or else the last before the present."""
        later = (one for one in self.checkpoints[:-1] if one.tracker.stamp > stamp)
        return next(later, self.before(self.tracker.stamp))

    def trusted_s(self, name: str, until: float) -> float:
        """For how long this aid had agreed by then."""
        then = self.before(until).tracker
        earlier, total = (one.usage[name].trusted_s for one in (then, self.tracker))
        return min(earlier + max(until - then.stamp, 0.0), total)

    def before(self, stamp: float) -> Checkpoint:
        return checkpoint_before(self.checkpoints, stamp)


class SelfTuning:
    def __init__(self, seed: Estimate, history: Sequence[Epoch], context: Context) -> None:
        self.estimate, self._context = seed, context
        self.evidence: Evidence | None = None  # until the first pass has caught up, like the next
        self.past: Past | None = None
        self._epochs, self._known_until = list(history), history[-1].time
        self._resumes = "attitude" in context.prior
        self._schedule = Schedule(
            context.latitude is not None, self._resumes, context.sensor.sees_north
        )
        self._consistency, self._aided_at = Consistency(), -math.inf
        self.points: Linearisation = {}  # where the aids' models are linearised
        # What the work has found, to be shown at the next epoch.
        self._next_estimate: Estimate | None = None
        self._next_review: tuple[Evidence, Linearisation, Past] | None = None
        self._reviewed = 0  # long steps that the pass had taken at the last review
        self._budget = 0.0  # of the work that is due by the next epoch
        self._revised_at, self._latency = math.inf, 0.0  # for a pass that has yet to take over
        self._failure: Exception | None = None
        self._forward: ForwardPass | None = None
        self._following: Iterator[float] | None = None
        self._replaying: Iterator[float] | None = self._begin()

    def revise(self, context: Context, stamp: float, latency: float) -> None:
        """As `ForwardPass.revise`. No work may be outstanding as the readings change."""
        if context.restrictions != self._context.restrictions:
            self._consistency.forget(stamp + self._epochs[0].time - self._epochs[0].stamp)
        self._context = replace(self._context, restrictions=context.restrictions)
        self._revised_at, self._latency = min(self._revised_at, stamp), latency
        if self._forward is not None:
            self._forward.revise(self._context, stamp, latency)

    def step(self, epoch: Epoch, hurry: bool = False) -> None:
        if epoch.time < self._known_until:
            return
        self.finish()
        if epoch.time > self._known_until:
            if self._replaying or len(self._epochs) < LAST_REPLAY + LONG_STEP:
                self._epochs.append(epoch)
            if self._forward is not None:
                self._forward.add(epoch)
                self._following = self._following or self._follow(self._forward)
        self._budget = PROMPT_WORK
        self.finish()
        self._budget = HURRIED_WORK if hurry else WORK
        self.estimate, self._next_estimate = self._next_estimate or self.estimate, None
        if self._next_review is not None:
            (self.evidence, self.points, self.past), self._next_review = self._next_review, None

    def work_ahead(self) -> bool:
        """Do one piece of what is due by the next epoch. False if there is none."""
        work = self._following or self._replaying
        if work is None or self._budget <= 0.0 or self._failure:
            return False
        try:
            with np.errstate(all="raise", under="ignore"):
                self._budget -= next(work)
        except StopIteration:
            if work is self._following:
                self._following = None
            else:
                self._replaying = None
        except (np.linalg.LinAlgError, ArithmeticError) as error:
            self._failure = error
        return True

    def finish(self) -> None:
        while self.work_ahead():
            pass
        if self._failure:
            raise self._failure

    def adopt(self, context: Context, epoch: Epoch) -> bool:
        """Take in an instrument that first speaks in this epoch, if the past is too long to repeat."""
        self.finish()
        forward = self._forward
        if forward is None or self._context.latitude is None:
            return False
        if forward.done < LAST_REPLAY and not self._resumes:
            return False
        if self._replaying or not forward.tracker.adopt(context, epoch):
            return False
        self._context = context
        forward.revise(context, math.inf, self._latency)
        forward.forget_checkpoints()
        return True

    def _begin(self) -> Iterator[float]:
        first = Replay.REFINE if self._resumes else Replay.VET
        forward = yield from self._replay(self.estimate, {}, first)
        if replay := self._schedule.after_start(forward.tracker.belief.surprise):
            forward = yield from self._replay(forward.estimate, {}, replay)
        self._take_over(forward)

    def _follow(self, forward: ForwardPass) -> Iterator[float]:
        before = forward.estimate
        yield from forward.catch_up()
        if forward.estimate is before or forward is not self._forward:
            return
        if forward.done // LONG_STEP == self._reviewed:
            self._next_estimate = self._consistency.widened(forward.estimate)
            return
        self._publish(forward)
        sigma, surprise = forward.estimate.heading_sigma, forward.tracker.belief.surprise
        if self._replaying:
            return
        replay = self._schedule.due(forward.done, sigma, surprise)
        if forward.tracker.berth.began_wrongly and forward.done < LAST_REPLAY and not self._resumes:
            replay = replay or Replay.VET
        if replay:
            self._replaying = self._repeat(
                forward.estimate, feedback.points(forward.tracker), replay
            )

    def _repeat(self, estimate: Estimate, points: Linearisation, replay: Replay) -> Iterator[float]:
        self._take_over((yield from self._replay(estimate, points, replay)))

    def _take_over(self, forward: ForwardPass) -> None:
        self._forward, self._following = forward, None
        forward.revise(self._context, self._revised_at, self._latency)
        self._schedule.note(forward.done, forward.estimate.heading_sigma)
        self._publish(forward)

    def _publish(self, forward: ForwardPass) -> None:
        """The estimate, and all that the supervisor needs for its review."""
        tracker, estimate = forward.tracker, forward.estimate
        found, now = evidence.gather(tracker, self._latency), estimate.time
        if not of_motion().isdisjoint(found.instruments):
            self._aided_at = now
        if self.past and self.past.tracker.overruled != tracker.overruled:
            self._consistency = Consistency()  # its past rested on a setting that was wrong
        if self._context.sensor.sees_north:
            estimate = self._consistency.review(estimate, now - self._aided_at > _UNAIDED_S)
        last = forward.checkpoints[-1]
        kept = last.tracker if last.done == forward.done else tracker.copy()
        checkpoints = *forward.checkpoints, Checkpoint(forward.done, kept, estimate)
        past = Past(checkpoints, self._consistency.strayed_s, self._latency)
        self._next_estimate, self._next_review = estimate, (found, feedback.points(tracker), past)
        self._reviewed = forward.done // LONG_STEP

    def _replay(self, estimate: Estimate, points: Linearisation, replay: Replay) -> _Work:
        epochs, self._revised_at = self._epochs.copy(), math.inf
        refine = replay is Replay.REFINE or not self._context.sensor.sees_north
        seeds = [estimate] if refine else self._seeds(estimate, epochs, replay)
        yield 4.0
        passes = []
        for seed in seeds:
            passes.append((yield from self._converge(seed, epochs, points)))
            tracker = passes[-1].tracker
            if (
                tracker.is_settled
                and feedback.is_near_reference(tracker)
                and tracker.belief.surprise < _FITS
            ):
                passes = passes[-1:]
                break
        forward = yield from self._with_more_wander(max(passes, key=_merit), epochs)
        return (yield from self._catch_up(forward, len(epochs)))

    def _with_more_wander(self, forward: ForwardPass, epochs: Sequence[Epoch]) -> _Work:
        """A poor receiver wanders much further than it states, so smoothly that its noise does not show
        it. A ship at a berth then seems to creep, and north comes late. If there is a sign of that, this
        tries a pass that trusts the fixes less, and returns whichever explains the data better."""
        tracker = forward.tracker
        # Only a berth can show it. Under way, vaguer fixes would merely hide the IMU's own errors.
        is_slow = math.hypot(*tracker.navigator.velocity[:2].tolist()) < way.LINEAR
        if not (tracker.sensor.sees_north and is_slow and len(epochs) >= _SHOWS_WANDER):
            return forward
        creeps = tracker.berth.under_way
        for aid in (aid for aid in tracker.instruments if Gives.PLACE in aid.gives):
            if creeps or (aid.may_wander and aid.wander_factor == 1.0):
                factor = np.array(_WANDER * aid.wander_factor)
                points = {**feedback.points(tracker), feedback.wander_key(aid): factor}
                other = yield from self._converge(forward.estimate, epochs, points)
                # A failing gyro is helped by vaguer fixes too, but then still misses the Earth's rate.
                fits = other.tracker.belief.surprise < _FITS
                if fits and _merit(other) > _merit(forward) + _BETTER:
                    return other
        return forward

    def _catch_up(self, forward: ForwardPass, given: int) -> _Work:
        while given < len(self._epochs):
            for epoch in self._epochs[given:]:
                forward.add(epoch)
            given = len(self._epochs)
            yield from forward.catch_up()
        return forward

    def _converge(self, seed: Estimate, epochs: Sequence[Epoch], points: Linearisation) -> _Work:
        """Pass again and again, until the reference is close."""
        for _ in range(5):
            forward = ForwardPass(seed, epochs, self._context, points)
            yield 3.0
            yield from forward.catch_up()
            if feedback.is_near_reference(forward.tracker):
                break
            seed, points = forward.estimate, feedback.points(forward.tracker)
        return forward

    def _seeds(self, estimate: Estimate, epochs: Sequence[Epoch], replay: Replay) -> list[Estimate]:
        """Where to start from. Iterating mends a heading that is 60 degrees off, but not one
        that is reversed; so least squares vets the estimate, and if it cannot, three are tried."""
        epochs = screened(epochs, self._context.restrictions)
        window = Window(epochs, self._context)
        window.position = self._context.position(epochs, estimate.latitude)
        attitude, variances = least_squares.fit(window)
        apart = frames.log(attitude @ estimate.nav_from_start_at(epochs[-1].time).T)
        wild = (abs(apart) > np.radians([5.0, 5.0, 20.0]) + 3.0 * np.sqrt(variances)).any()
        seeds = [estimate]
        if wild:
            seeds.append(window.estimate(attitude, np.minimum(variances, 1.0)))
        hopeless = self._context.sensor.heading_floor(estimate.latitude) > 1.0
        if hopeless or (variances[2] < VAGUE**2 and replay is Replay.VET):
            return seeds
        turns = (frames.exp(UP * math.tau * third / 3.0) for third in (1, 2))
        return seeds + [
            replace(seeds[-1], nav_from_start=turn @ seeds[-1].nav_from_start) for turn in turns
        ]


def _merit(forward: ForwardPass) -> float:
    """A pass that refuses readings has less to explain, so each costs it what the gate allows;
    and so does a setting that it overrules."""
    tracker = forward.tracker
    refused = sum(len(one.refused + one.outliers + one.lapse) for one in tracker.usage.values())
    price = _REFUSED * (refused + len(tracker.overruled))
    bonus = _CONVERGED if feedback.is_near_reference(tracker) else 0.0
    return tracker.belief.log_evidence + bonus - price
