"""The default filter: a bank of beliefs about the ship, on noise measured from the data."""

import math
from collections import deque
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from marine_align import frames
from marine_align.coarse import least_squares
from marine_align.coarse.window import Window
from marine_align.estimate import Context, Estimate
from marine_align.fine.inertial_errors import ATTITUDE
from marine_align.fine.self_tuning.ship_model import ANTENNA_ARM, STEP
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.frames import UP, Array
from marine_align.navigator import Navigator
from marine_align.strapdown import Epoch

# Epoch counts at which the bank runs again from the first epoch, knowing more.
_REPLAYS = (30, 60, 120, 240, 480)
_STUDY_EVERY, _STUDY_SPAN = 30, 240  # epochs
_LINEAR = np.radians([0.05, 0.05, 0.3])  # attitude errors that the linear model bears well
_SETTLED = math.radians(0.5)
_VAGUE = math.radians(10.0)  # a heading sigma of least squares beyond which it may be reversed
_DOUBTFUL = 15.0  # chi-squared of the Earth's rate at which a reversed heading is suspected


class SelfTuning:
    def __init__(self, seed: Estimate, history: Sequence[Epoch], context: Context) -> None:
        self.estimate, self._context = seed, context
        self._epochs = deque(history, maxlen=max(len(history), _REPLAYS[-1]))
        self._count, self._known_until = len(history), history[-1].time
        self._may_doubt = True
        self.tracker = self._replay(context.antenna_arm)

    def step(self, epoch: Epoch) -> None:
        if epoch.time <= self._known_until:
            return
        self._epochs.append(epoch)
        self._count += 1
        if self._count % STEP:
            return
        tracker = self.tracker
        if self._count % _STUDY_EVERY == 0:
            self._study(tracker, self.estimate, list(self._epochs)[-_STUDY_SPAN:])
        tracker.step([self._epochs[k] for k in range(-STEP, 0)])
        self.estimate = tracker.estimate(epoch)

        doubted = (
            self._may_doubt and tracker.belief.surprise > _DOUBTFUL and self._count < _REPLAYS[-1]
        )
        if doubted or self._count in _REPLAYS:
            self._may_doubt = not doubted
            self.tracker = self._replay(tracker.antenna_arm + tracker.belief.state[ANTENNA_ARM])
        # Steering the reference by a heading that still swings would feign information.
        elif (
            self.estimate.heading_sigma < _SETTLED
            or (abs(tracker.belief.state[ATTITUDE]) > 10.0 * _LINEAR).any()
        ):
            tracker.relinearise()

    def _replay(self, antenna_arm: Array) -> Tracker:
        """Run the bank over all the epochs, again and again until its reference is close."""
        epochs = list(self._epochs)[: len(self._epochs) // STEP * STEP]
        passes = [self._pass(seed, epochs, antenna_arm) for seed in self._seeds(epochs)]
        tracker = max(passes, key=lambda candidate: candidate.belief.log_evidence)
        self.estimate = tracker.estimate(epochs[-1])
        for _ in range(4):
            state = tracker.belief.state
            bearable = np.maximum(_LINEAR, np.sqrt(self.estimate.covariance.diagonal()))
            if (abs(state[ATTITUDE]) < bearable).all() and abs(state[ANTENNA_ARM]).max() < 3.0:
                break
            tracker = self._pass(self.estimate, epochs, tracker.antenna_arm + state[ANTENNA_ARM])
            self.estimate = tracker.estimate(epochs[-1])
        return tracker

    def _pass(self, seed: Estimate, epochs: Sequence[Epoch], antenna_arm: Array) -> Tracker:
        tracker = Tracker(seed, epochs, self._context, antenna_arm)
        for first in range(0, len(epochs), STEP):
            if first % (_STUDY_SPAN // 2) == 0:
                self._study(
                    tracker,
                    seed,
                    epochs[: max(first + _STUDY_SPAN // 2, _STUDY_SPAN)][-_STUDY_SPAN:],
                )
            tracker.step(epochs[first : first + STEP])
        return tracker

    def _study(self, tracker: Tracker, estimate: Estimate, epochs: Sequence[Epoch]) -> None:
        position = self._context.position(epochs, estimate.latitude)
        assert position is not None
        tracker.study(Navigator.before(epochs, estimate, position), epochs)

    def _seeds(self, epochs: Sequence[Epoch]) -> list[Estimate]:
        """Where to start from. Iterating mends a heading that is 60 degrees off, but not one
        that is reversed; so least squares vets the estimate, and if it cannot, three are tried."""
        window = Window(epochs, self._context)
        window.position = self._context.position(epochs, self.estimate.latitude)
        attitude = least_squares.solve(window)
        variances = least_squares.variances(window, attitude)
        apart = frames.log(attitude @ self.estimate.nav_from_start_at(epochs[-1].time).T)
        wild = (abs(apart) > np.radians([5.0, 5.0, 20.0]) + 3.0 * np.sqrt(variances)).any()
        seed = window.estimate(attitude, np.minimum(variances, 1.0)) if wild else self.estimate
        hopeless = self._context.sensor.heading_floor(seed.latitude) > 1.0
        if hopeless or (variances[2] < _VAGUE**2 and self._may_doubt):
            return [seed]
        turns = (frames.exp(UP * math.tau * third / 3.0) for third in range(3))
        return [replace(seed, nav_from_start=turn @ seed.nav_from_start) for turn in turns]
