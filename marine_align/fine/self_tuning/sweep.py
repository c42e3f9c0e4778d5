"""One pass of the bank over the epochs, in pieces of work that can be spread over time."""

import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence

from marine_align.aids.aid import STEP
from marine_align.aids.context import Context
from marine_align.fine.self_tuning import schedule
from marine_align.fine.self_tuning.backward import Link
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.fine.self_tuning.referee import Referee
from marine_align.fine.self_tuning.schedule import STUDY_SPAN
from marine_align.fine.self_tuning.tracker import LINEAR, Points, Tracker
from marine_align.inertial import Epoch, Estimate, Navigator
from marine_align.inertial.error_model import ATTITUDE

_CHECKPOINT_EVERY, _CHECKPOINTS = 30, 6  # epochs, and how many are kept
_SETTLED = math.radians(0.5)
# Heading sigmas between which a lie can do harm with no reading refused, and the model is linear.
_TELLING = math.radians(0.1), math.radians(2.0)
_STRAYED = 2.5  # sigmas
_NEGLIGIBLE = 0.05  # of the attitude error that the linear model bears


class Sweep:
    def __init__(
        self,
        seed: Estimate,
        epochs: Sequence[Epoch],
        context: Context,
        points: Points,
        later: Sequence[Epoch] = (),
        journal: Callable[[float, Link, tuple[str, ...]], None] | None = None,
    ) -> None:
        """`epochs` are those known at the start, and `later` any in which an instrument will first
        speak. `journal` gets each step's time, link and aids; again, if the step is taken again."""
        self.tracker, self.estimate = Tracker(seed, [*epochs, *later], context, points), seed
        self._journal = journal
        self.context = context
        self.done = 0  # epochs taken
        self._waiting = deque(epochs)
        # Those known at the start are studied ahead.
        self._known = list(epochs)[: len(epochs) // STEP * STEP]
        self._taken: deque[Epoch] = deque(maxlen=STUDY_SPAN)
        self._checkpoints = deque([self.tracker.copy()], maxlen=_CHECKPOINTS)
        self._promises: deque[Estimate] = deque(maxlen=_CHECKPOINTS - 1)  # made at those
        self._referee = Referee(self)

    def add(self, epoch: Epoch) -> None:
        self._waiting.append(epoch)

    @property
    def evidence(self) -> Evidence:
        return self.tracker.evidence._replace(suspicions=self._referee.suspicions)

    def catch_up(self) -> Iterator[float]:
        """Take every whole step that waits."""
        while len(self._waiting) >= STEP:
            ahead = self.done + STEP <= len(self._known)
            if not ahead:
                self._known = []
                waves, everything = schedule.studies(self.done + STEP)
                if waves:
                    recent = [*self._taken, *(self._waiting[k] for k in range(STEP))]
                    self.study(
                        self.tracker, self._referee.screened(recent[-STUDY_SPAN:]), everything
                    )
                    yield 2.0 + 4.0 * everything
            elif self.done % (STUDY_SPAN // 2) == 0:
                span = self._known[: max(self.done + STUDY_SPAN // 2, STUDY_SPAN)][-STUDY_SPAN:]
                self.study(self.tracker, self._referee.screened_ahead(span))
                if not self.done:
                    self.forget_checkpoints()
                yield 6.0
            epochs = [self._waiting.popleft() for _ in range(STEP)]
            self._taken.extend(epochs)
            self.done += STEP
            self._step(epochs)
            yield 1.0
            yield from self._referee.review(epochs, thorough=self.done + STEP > len(self._known))
            if self.done + STEP > len(self._known):
                self.estimate = self.tracker.estimate(epochs[-1])
            if not ahead:
                self._steer()

    def checkpoint(self, before: float) -> Tracker:
        """The last that is no later, or else the oldest."""
        earlier = [one for one in self._checkpoints if one.time <= before]
        return earlier[-1] if earlier else self._checkpoints[0]

    def strayed_since(self) -> float | None:
        """If the heading has moved further than an earlier sigma allowed, the time of that one."""
        now = self.estimate
        for past in self._promises:
            telling = _TELLING[0] < past.heading_sigma < _TELLING[1] and past.time < now.time
            if telling and now.turned_from(past) > _STRAYED * past.heading_sigma:
                return past.time
        return None

    def since(self, time: float) -> list[Epoch]:
        return [epoch for epoch in self._taken if epoch.time > time + 0.01]

    def rewind(self, time: float) -> Iterator[float]:
        """Take the epochs since then again, as the referee now screens them."""
        start = self.checkpoint(time)
        while self._checkpoints[-1] is not start:
            self._checkpoints.pop()
        while self._promises and self._promises[-1].time > start.time:
            self._promises.pop()
        self.tracker, epochs = start.copy(), self.since(start.time)
        for first in range(0, len(epochs), STEP):
            self._step(epochs[first : first + STEP])
            yield 1.0

    def forget_checkpoints(self) -> None:
        self._checkpoints.clear()
        self._checkpoints.append(self.tracker.copy())

    def study(self, tracker: Tracker, epochs: Sequence[Epoch], everything: bool = True) -> None:
        if len(epochs) < STEP:
            return
        estimate = self.estimate
        position = self.context.moved_to(estimate.position).position(epochs, estimate.latitude)
        assert position is not None
        tracker.study(Navigator.before(epochs, estimate, position), epochs, everything)

    def _step(self, epochs: Sequence[Epoch]) -> None:
        link = self.tracker.step(self._referee.screened(epochs), linked=self._journal is not None)
        if self._journal and link:
            self._journal(self.tracker.time, link, self.tracker.evidence.aids(self.context.heard))
        if self.tracker.time - self._checkpoints[-1].time > _CHECKPOINT_EVERY - 2.0:
            self._checkpoints.append(self.tracker.copy())
            self._promises.append(self.tracker.estimate(epochs[-1]))

    def _steer(self) -> None:
        """Steering the reference by a heading that still swings would feign information."""
        off = (abs(self.tracker.belief.state[ATTITUDE]) / LINEAR).max()
        due = off > _NEGLIGIBLE or self.done % _CHECKPOINT_EVERY == 0
        if off > 10.0 or (due and self.estimate.heading_sigma < _SETTLED):
            self.tracker.relinearise()
