"""One pass of the bank over the epochs, in pieces of work that can be spread over time.

When a reading comes late, or readings are set aside, it goes back to a checkpoint and takes the
epochs since then again.
"""

import itertools
import math
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from marine_align.aids.context import Context
from marine_align.aids.instrument import Instrument
from marine_align.aids.restriction import screened
from marine_align.aids.step import LONG_STEP, SHORT_STEP
from marine_align.fine.self_tuning import (
    aided_north,
    anchoring,
    answer,
    backward,
    orientation,
    schedule,
    study,
    yaw_search,
)
from marine_align.fine.self_tuning.backward import Link
from marine_align.fine.self_tuning.orientation import Turn
from marine_align.fine.self_tuning.schedule import STUDY_SPAN
from marine_align.fine.self_tuning.tracker import Linearisation, Tracker
from marine_align.fitting import start
from marine_align.inertial import Epoch, Estimate, Navigator
from marine_align.inertial.layout import HEADING

_CHECKPOINT_EVERY = 30  # epochs
_KEPT = 570  # epochs over which the filter can go back
# Computing times, as multiples of a long step's.
_SHORT_WORK = 0.4
_WAVE_STUDY_WORK = 2.0
_FULL_STUDY_WORK = _SEARCH_WORK = 6.0


class Checkpoint(NamedTuple):
    done: int  # epochs taken
    tracker: Tracker  # a copy, which never changes
    estimate: Estimate


def checkpoint_before(checkpoints: Sequence[Checkpoint], stamp: float) -> Checkpoint:
    """The last that is earlier, or else the oldest."""
    return next((one for one in reversed(checkpoints) if one.tracker.stamp < stamp), checkpoints[0])


class ForwardPass:
    def __init__(
        self,
        seed: Estimate,
        epochs: Sequence[Epoch],
        context: Context,
        points: Linearisation,
        later: Sequence[Epoch] = (),
        journal: Callable[[Link, Tracker], None] | None = None,
    ) -> None:
        """`epochs` are those known at the start, and `later` any in which an instrument will first
        speak. `journal` gets each step's link, and the tracker after it."""
        known = screened([*epochs, *later], context.restrictions)
        self.tracker, self.estimate = Tracker(seed, known, context, points), seed
        self._journal, self._context, self._seed = journal, context, seed
        self.done = self._furthest = 0  # epochs taken: now, and at most
        self._waiting = deque(epochs)
        # Those known at the start are studied ahead.
        self._known = list(epochs)[: len(epochs) // LONG_STEP * LONG_STEP]
        self._known_count = len(self._known)
        self._taken: deque[Epoch] = deque(maxlen=_KEPT + 2 * _CHECKPOINT_EVERY)
        self._revised_at, self._latency = math.inf, 0.0
        self._revised_restrictions = False
        self.forget_checkpoints()

    def add(self, epoch: Epoch) -> None:
        self._waiting.append(epoch)

    def revise(self, context: Context, stamp: float, latency: float) -> None:
        """The readings or their restriction have changed, from the epoch with this stamp on."""
        self._revised_restrictions |= context.restrictions != self._context.restrictions
        self._context, self._latency = context, latency
        self._revised_at = min(self._revised_at, stamp)

    def catch_up(self) -> Iterator[float]:
        """Take every whole step that waits. After each piece of work it yields how much that was."""
        # What the supervisor has decided is heeded at once, without waiting for a whole step.
        if self._revised_restrictions and self._revised_at <= self.tracker.stamp:
            self._rewind()
        while len(self._waiting) >= (count := self.tracker.next_step):
            # Late readings come every second, and are gathered so as to go back once for several.
            ends_long_step = (self.done + count) // LONG_STEP > self.done // LONG_STEP
            if self._revised_at > self.tracker.stamp:
                self._revised_at, self._revised_restrictions = math.inf, False
            elif ends_long_step or self._revised_restrictions:
                self._rewind()
                continue
            self.tracker.context = self._context
            if self.done == self._furthest:
                self._furthest += count
                yield from self._study_if_due(count)
            self._step([self._waiting.popleft() for _ in range(count)])
            if ends_long_step:
                yield from self._look_back()
            yield 1.0 if count == LONG_STEP else _SHORT_WORK

    def _step(self, epochs: Sequence[Epoch]) -> None:
        self._taken.extend(epochs)
        self.done += len(epochs)
        record = self.tracker.step(epochs, repeating=self.done <= self._known_count)
        if self._journal:
            self._journal(backward.link(record), self.tracker)
        caught_up = self.done + self.tracker.next_step > self._known_count
        if caught_up or self.done % _CHECKPOINT_EVERY == 0:
            self.estimate = answer.estimate(self.tracker)

    def _look_back(self) -> Iterator[float]:
        if self._latency or self.done % _CHECKPOINT_EVERY == 0 or self._seeks_north:
            self._keep_checkpoint()
        if self._seeks_north:
            yield from self._seek_north()
        elif self.done % yaw_search.EVERY == 0:
            yield from self._seek_yaws()

    @property
    def _seeks_north(self) -> bool:
        tracker = self.tracker
        could = any(aid.in_earth_axes or aid.needs_north for aid in tracker.instruments)
        return could and not tracker.oriented and self.done % yaw_search.EVERY == 0

    def forget_checkpoints(self) -> None:
        self.checkpoints: tuple[Checkpoint, ...] = ()
        self._keep_checkpoint()

    def _keep_checkpoint(self) -> None:
        """Beside the regular ones, one for each step that a late reading may yet belong to, or
        from which a search for north may begin."""
        reach = self._latency + LONG_STEP + SHORT_STEP - 1
        if not self.tracker.oriented:
            reach = max(reach, yaw_search.LONGEST)
        kept = (
            one
            for k, one in enumerate(self.checkpoints)
            if self.done - one.done <= (reach if k and one.done % _CHECKPOINT_EVERY else _KEPT)
        )
        self.checkpoints = *kept, Checkpoint(self.done, self.tracker.copy(), self.estimate)

    def _rewind(self) -> None:
        first, later = checkpoint_before(self.checkpoints, self._revised_at), self.tracker
        earlier = [*itertools.takewhile(lambda one: one is not first, self.checkpoints)]
        # North has to be sought anew if it was found by readings that are now left out.
        while (
            earlier
            and self._revised_restrictions
            and first.tracker.oriented_until > self._revised_at
        ):
            first = earlier.pop()
        self.checkpoints = *earlier, first
        self._waiting.extendleft(self._taken.pop() for _ in range(self.done - first.done))
        self.done, self.tracker = first.done, first.tracker.copy()
        study.hand_back(later, self.tracker)
        self._revised_at, self._revised_restrictions = math.inf, False

    def _study_if_due(self, count: int) -> Iterator[float]:
        """Before a step of so many epochs."""
        if self.done + count > self._known_count:
            self._known = []
            waves, everything = schedule.studies(self.done + count)
            if waves and (everything or not self.tracker.berth.idle):
                recent = [*self._taken, *(self._waiting[k] for k in range(count))]
                self._study(recent[-STUDY_SPAN:], everything)
                yield _FULL_STUDY_WORK if everything else _WAVE_STUDY_WORK
        elif self.done % (STUDY_SPAN // 2) == 0:
            end = max(self.done + STUDY_SPAN // 2, STUDY_SPAN)
            self._study(self._known[:end][-STUDY_SPAN:], True)
            if not self.done:
                self.forget_checkpoints()
            yield _FULL_STUDY_WORK

    def _study(self, epochs: Sequence[Epoch], everything: bool) -> None:
        ahead = bool(self._known)  # Then the epochs lie ahead of the filter.
        estimate = self._seed if ahead else self.estimate
        context = self._context.moved_to(estimate.position)
        position = context.position(screened(epochs, context.restrictions), estimate.latitude)
        assert position is not None
        navigator = Navigator.before(epochs, estimate, position)
        if not context.sensor.sees_north and ahead:
            # The seed is of another time, and these gyros cannot carry it so far.
            navigator.calibration = self.tracker.navigator.calibration
            navigator.nav_from_start = start.levelled(epochs, navigator.calibration)
        study.measure(self.tracker, navigator, epochs, everything)

    def _seek_north(self) -> Iterator[float]:
        """If the recent motion, or an aid, has shown north, go over those epochs again with the
        reference turned that way."""
        start, epochs = self._without_north(yaw_search.span(self.tracker))
        turn = None
        if len(epochs) >= yaw_search.SHORTEST:
            turn = yaw_search.search(start.tracker, self.tracker, epochs)
            yield _SEARCH_WORK
        if turn and turn.sigma < yaw_search.FOUND:
            self._orient_by_motion(turn, start)
            return
        for aid in (aid for aid in self.tracker.instruments if aid.needs_north):
            by_motion = turn and yaw_search.as_of_later(turn, start.tracker, self.tracker, epochs)
            found = self._orient_by_aid(aid, by_motion)
            yield _SEARCH_WORK
            if found:
                return

    def _orient_by_motion(self, turn: Turn, start: Checkpoint) -> None:
        oriented = start.tracker.copy()
        anchoring.orient_by_motion(oriented, turn, self.tracker.stamp)
        self._go_back_to(start._replace(tracker=oriented))

    def _orient_by_aid(self, aid: Instrument, by_motion: Turn | None) -> bool:
        start, epochs = self._without_north(aided_north.LONGEST)
        if len(epochs) < aided_north.SHORTEST:
            return False
        north = aided_north.search(aid, start.tracker, self.tracker, epochs, by_motion)
        if north is None:
            return False
        oriented = start.tracker.copy()
        anchoring.orient_by_aid(oriented, aid.name, north, self.tracker.stamp)
        self._go_back_to(start._replace(tracker=oriented))
        return True

    def _seek_yaws(self) -> Iterator[float]:
        """Once north is known, the same search shows how an aid's own frame is turned."""
        if not any(aid.seeks_yaw for aid in self.tracker.instruments):
            return
        since = self.done - yaw_search.LONGEST
        known = (
            one
            for one in self.checkpoints
            if one.done >= since
            and one.tracker.belief.covariance[HEADING, HEADING] < orientation.KNOWN**2
        )
        start = next(known, None)
        if start is None or self.done - start.done < yaw_search.SHORTEST:
            return
        epochs = list(self._taken)[start.done - self.done :]
        for number, aid in enumerate(start.tracker.instruments):
            turn = aid.seeks_yaw and yaw_search.search(
                start.tracker, self.tracker, epochs, aid.name
            )
            if turn and turn.sigma < yaw_search.FOUND:
                told = start.tracker.copy()
                anchoring.tell_yaw(told, told.instruments[number], -turn.angle, epochs)
                self._go_back_to(start._replace(tracker=told))
                break
        yield _SEARCH_WORK

    def _without_north(self, most: int) -> tuple[Checkpoint, list[Epoch]]:
        """The oldest checkpoint, up to so many epochs ago, since which north has been unknown; and the
        epochs since then."""
        *_, first = itertools.takewhile(
            lambda one: one.done >= self.done - most and not one.tracker.oriented,
            reversed(self.checkpoints),
        )
        return first, list(self._taken)[len(self._taken) - (self.done - first.done) :]

    def _go_back_to(self, start: Checkpoint) -> None:
        earlier = (one for one in self.checkpoints if one.done <= start.done)
        self.checkpoints = *earlier, start
        self._rewind()
