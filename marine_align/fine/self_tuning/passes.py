"""The default filter as a whole: one pass that follows the data, repeated as the schedule says."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from marine_align.aids.aid import STEP
from marine_align.aids.context import Context
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.fine.self_tuning.hindsight import Hindsight
from marine_align.fine.self_tuning.schedule import LAST_REPLAY, STUDY_SPAN, VAGUE, Replay, Schedule
from marine_align.fine.self_tuning.tracker import LINEAR, Points, Tracker
from marine_align.fitting import least_squares
from marine_align.fitting.window import Window
from marine_align.inertial import UP, Epoch, Estimate, Navigator, frames
from marine_align.inertial.error_model import ATTITUDE

_SETTLED = math.radians(0.5)
_CONVERGED = 10.0  # log evidence by which a pass far from its reference may flatter itself


class SelfTuning:
    def __init__(self, seed: Estimate, history: Sequence[Epoch], context: Context) -> None:
        self.estimate, self._context = seed, context
        self._epochs = deque(history, maxlen=max(len(history), LAST_REPLAY))
        self._count, self._known_until = len(history), history[-1].time
        self._schedule = Schedule(context.latitude is not None)
        self._evidence: tuple[Estimate, Evidence] | None = None
        self._hindsight = Hindsight()
        self._aided_at = max((epoch.time for epoch in history if epoch.readings), default=-math.inf)
        self.tracker = self._replay({}, Replay.VET)
        if replay := self._schedule.after_start(self.tracker.belief.surprise):
            self.tracker = self._replay({}, replay)

    def step(self, epoch: Epoch) -> None:
        if epoch.time <= self._known_until:
            return
        self._epochs.append(epoch)
        self._count += 1
        if epoch.readings:
            self._aided_at = epoch.time
        if self._count % STEP == 0:
            self._advance(epoch)
            self.estimate = self._hindsight.review(self.estimate, epoch.time - self._aided_at)

    @property
    def evidence(self) -> Evidence:
        if self._evidence is None or self._evidence[0] is not self.estimate:
            self._evidence = self.estimate, self.tracker.evidence()
        return self._evidence[1]

    def _advance(self, epoch: Epoch) -> None:
        tracker = self.tracker
        waves, instruments_too = self._schedule.studies(self._count)
        if waves:
            self._study(tracker, self.estimate, list(self._epochs)[-STUDY_SPAN:], instruments_too)
        tracker.step([self._epochs[k] for k in range(-STEP, 0)])
        self.estimate = tracker.estimate(epoch)

        sigma = self.estimate.heading_sigma
        if replay := self._schedule.due(self._count, sigma, tracker.belief.surprise):
            self.tracker = self._replay(tracker.points, replay)
        # Steering the reference by a heading that still swings would feign information.
        elif sigma < _SETTLED or (abs(tracker.belief.state[ATTITUDE]) > 10.0 * LINEAR).any():
            tracker.relinearise()

    def _replay(self, points: Points, replay: Replay) -> Tracker:
        epochs = list(self._epochs)[: len(self._epochs) // STEP * STEP]
        seeds = [self.estimate] if replay is Replay.REFINE else self._seeds(epochs, replay)
        trackers = [self._converge(seed, epochs, points) for seed in seeds]
        tracker = max(
            trackers, key=lambda one: one.belief.log_evidence + _CONVERGED * one.is_near_reference
        )
        self.estimate = tracker.estimate(epochs[-1])
        return tracker

    def _converge(self, seed: Estimate, epochs: Sequence[Epoch], points: Points) -> Tracker:
        """Pass again and again, until the reference is close."""
        tracker = self._pass(seed, epochs, points)
        for _ in range(4):
            if tracker.is_near_reference:
                break
            points = tracker.points
            tracker = self._pass(tracker.estimate(epochs[-1]), epochs, points)
        return tracker

    def _pass(self, seed: Estimate, epochs: Sequence[Epoch], points: Points) -> Tracker:
        tracker = Tracker(seed, epochs, self._context, points)
        for first in range(0, len(epochs), STEP):
            if first % (STUDY_SPAN // 2) == 0:
                span = epochs[: max(first + STUDY_SPAN // 2, STUDY_SPAN)][-STUDY_SPAN:]
                self._study(tracker, seed, span, True)
            tracker.step(epochs[first : first + STEP])
        return tracker

    def _study(
        self, tracker: Tracker, estimate: Estimate, epochs: Sequence[Epoch], everything: bool
    ) -> None:
        position = self._context.moved_to(estimate.position).position(epochs, estimate.latitude)
        assert position is not None
        tracker.study(Navigator.before(epochs, estimate, position), epochs, everything)

    def _seeds(self, epochs: Sequence[Epoch], replay: Replay) -> list[Estimate]:
        """Where to start from. Iterating mends a heading that is 60 degrees off, but not one
        that is reversed; so least squares vets the estimate, and if it cannot, three are tried."""
        window = Window(epochs, self._context)
        window.position = self._context.position(epochs, self.estimate.latitude)
        attitude, variances = least_squares.fit(window)
        apart = frames.log(attitude @ self.estimate.nav_from_start_at(epochs[-1].time).T)
        wild = (abs(apart) > np.radians([5.0, 5.0, 20.0]) + 3.0 * np.sqrt(variances)).any()
        seeds = [self.estimate] + [window.estimate(attitude, np.minimum(variances, 1.0))] * int(
            wild
        )
        hopeless = self._context.sensor.heading_floor(self.estimate.latitude) > 1.0
        if hopeless or (variances[2] < VAGUE**2 and replay is Replay.VET):
            return seeds
        turns = (frames.exp(UP * math.tau * third / 3.0) for third in (1, 2))
        return seeds + [
            replace(seeds[-1], nav_from_start=turn @ seeds[-1].nav_from_start) for turn in turns
        ]
