"""The default filter: a bank of beliefs about the ship, on noise measured from the data."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from marine_align import frames
from marine_align.aids.aid import STEP
from marine_align.aids.context import Context
from marine_align.coarse import least_squares
from marine_align.coarse.window import Window
from marine_align.estimate import Estimate
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.fine.self_tuning.hindsight import Hindsight
from marine_align.fine.self_tuning.tracker import LINEAR, Points, Tracker
from marine_align.frames import UP
from marine_align.inertial_errors import ATTITUDE
from marine_align.navigator import Navigator
from marine_align.strapdown import Epoch

# Epoch counts at which the bank runs again from the first epoch, knowing more.
_REPLAYS = (30, 60, 120, 240)
_LAST_REPLAY = 480  # one more, if the latitude has to be found as well
_STUDY_EVERY, _STUDY_SPAN = 30, 240  # epochs
_SETTLED = math.radians(0.5)
_VAGUE = math.radians(10.0)  # a heading sigma of least squares beyond which it may be reversed
_DOUBTFUL = 15.0  # chi-squared of the Earth's rate at which a reversed heading is suspected
_CONVERGED = 10.0  # log evidence by which a pass far from its reference may flatter itself


class SelfTuning:
    def __init__(self, seed: Estimate, history: Sequence[Epoch], context: Context) -> None:
        self.estimate, self._context = seed, context
        self._epochs = deque(history, maxlen=max(len(history), _LAST_REPLAY))
        self._count, self._known_until = len(history), history[-1].time
        self._may_doubt = True
        self._evidence: tuple[Estimate, Evidence] | None = None
        self._hindsight = Hindsight()
        self._aided_at = max((epoch.time for epoch in history if epoch.readings), default=-math.inf)
        self.tracker = self._replay({}, vetted=False)
        if self.tracker.belief.surprise > _DOUBTFUL:
            self._may_doubt = False
            self.tracker = self._replay({}, vetted=False)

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
        if self._count % _STUDY_EVERY == 0:
            # An instrument's noise changes more slowly than the sea, and costs more to measure.
            instruments_too = self._count < _STUDY_SPAN or self._count % (_STUDY_SPAN // 2) == 0
            self._study(tracker, self.estimate, list(self._epochs)[-_STUDY_SPAN:], instruments_too)
        tracker.step([self._epochs[k] for k in range(-STEP, 0)])
        self.estimate = tracker.estimate(epoch)

        doubted = (
            self._may_doubt and tracker.belief.surprise > _DOUBTFUL and self._count < _LAST_REPLAY
        )
        lost = self._count == _LAST_REPLAY and self._context.latitude is None
        if doubted or lost or self._count in _REPLAYS:
            self._may_doubt = not doubted
            vetted = not doubted and self.estimate.heading_sigma < _VAGUE and self._count > 60
            self.tracker = self._replay(tracker.points, vetted)
        # Steering the reference by a heading that still swings would feign information.
        elif (
            self.estimate.heading_sigma < _SETTLED
            or (abs(tracker.belief.state[ATTITUDE]) > 10.0 * LINEAR).any()
        ):
            tracker.relinearise()

    def _replay(self, points: Points, vetted: bool) -> Tracker:
        """Run the bank over all the epochs. Unless the estimate is `vetted`, others are tried too."""
        epochs = list(self._epochs)[: len(self._epochs) // STEP * STEP]
        seeds = [self.estimate] if vetted else self._seeds(epochs)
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
            if first % (_STUDY_SPAN // 2) == 0:
                self._study(
                    tracker,
                    seed,
                    epochs[: max(first + _STUDY_SPAN // 2, _STUDY_SPAN)][-_STUDY_SPAN:],
                )
            tracker.step(epochs[first : first + STEP])
        return tracker

    def _study(
        self,
        tracker: Tracker,
        estimate: Estimate,
        epochs: Sequence[Epoch],
        instruments_too: bool = True,
    ) -> None:
        position = self._context.moved_to(estimate.position).position(epochs, estimate.latitude)
        assert position is not None
        tracker.study(Navigator.before(epochs, estimate, position), epochs, instruments_too)

    def _seeds(self, epochs: Sequence[Epoch]) -> list[Estimate]:
        """Where to start from. Iterating mends a heading that is 60 degrees off, but not one
        that is reversed; so least squares vets the estimate, and if it cannot, three are tried."""
        window = Window(epochs, self._context)
        window.position = self._context.position(epochs, self.estimate.latitude)
        attitude, variances = least_squares.fit(window)
        apart = frames.log(attitude @ self.estimate.nav_from_start_at(epochs[-1].time).T)
        wild = (abs(apart) > np.radians([5.0, 5.0, 20.0]) + 3.0 * np.sqrt(variances)).any()
        seeds = [
            self.estimate,
            *([window.estimate(attitude, np.minimum(variances, 1.0))] if wild else []),
        ]
        hopeless = self._context.sensor.heading_floor(self.estimate.latitude) > 1.0
        if hopeless or (variances[2] < _VAGUE**2 and self._may_doubt):
            return seeds
        turns = (frames.exp(UP * math.tau * third / 3.0) for third in (1, 2))
        return seeds + [
            replace(seeds[-1], nav_from_start=turn @ seeds[-1].nav_from_start) for turn in turns
        ]
