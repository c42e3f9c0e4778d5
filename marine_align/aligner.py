"""The whole algorithm, one epoch at a time: check, seed, filter, check again, judge."""

from collections import deque
from dataclasses import replace

from marine_align import fine
from marine_align.aids.context import Context
from marine_align.coarse.seeding import Seeding
from marine_align.fine.running import Running
from marine_align.health.appeal import Appeal
from marine_align.health.checks import Checks
from marine_align.health.verdict import Verdict
from marine_align.inertial import Epoch, Estimate, earth
from marine_align.settings import Settings


class Aligner:
    def __init__(
        self,
        settings: Settings,
        seeding: Seeding,
        context: Context,
        doubted: frozenset[str] = frozenset(),
    ) -> None:
        self.context, self.seeding, self._method = context, seeding, settings.fine.method
        self.checks, self.verdict = Checks(settings, doubted), Verdict(settings)
        self.history: deque[Epoch] = deque(maxlen=round(max(600.0, 1.1 * seeding.duration)))
        self._places: deque[earth.Position | None] = deque(maxlen=self.history.maxlen)
        self.filters: Running | None = None
        self._successor: Running | None = None  # with a new aid; it takes over once caught up
        self._appeal: Appeal | None = None  # against a verdict on the sensor

    def step(self, epoch: Epoch) -> None:
        self.history.append(epoch)
        self._places.append(self.position)
        new_aid = not self.context.heard.issuperset(epoch.readings)
        self.context = self.context.after(epoch)
        if not self.checks.samples_make_sense(self.history, self.context):
            self.filters = self._successor = None
            self.verdict.withdraw()
            return

        if self.filters is None:
            if (seed := self.seeding.seed(self.history, self.context)) is None:
                return
            self.filters = self._start(seed, self.context)
        elif new_aid and not self.filters.adopt(self.context, epoch):
            self._successor = self._start(self.filters.estimate, self.context)
        hurry = not self.verdict.within_limits
        self.filters.step(epoch, hurry)
        self._succeed(epoch, hurry)
        if (evidence := self.filters.evidence) is None:
            return

        estimate, witness = self.filters.estimate, self.filters.witness.estimate
        if sensor := self.checks.review(evidence, witness, self.history, self.context):
            if self.checks.blames_sensor:
                self._appeal = self._appeal or Appeal(
                    self.context.sensor, self.verdict.last_aligned, epoch
                )
            self.context = replace(self.context, sensor=sensor)
            self.filters, self._successor = self._start(estimate, self.context), None
            self.verdict.suspend()
        else:
            self.verdict.update(epoch, estimate, witness, self.context.sensor)
            self.verdict.review_method(epoch, evidence)

    def work_ahead(self) -> bool:
        filters = (one.witness for one in (self.filters, self._successor) if one)
        return any(one.work_ahead() for one in filters) or self.checks.work_ahead()

    def _start(self, seed: Estimate, context: Context, epochs: int = 0) -> Running:
        """From the oldest epoch that is kept, or from the last so many."""
        place = self._places[-min(epochs, len(self._places))]
        return Running(self._method, seed, list(self.history)[-epochs:], context.moved_to(place))

    def _succeed(self, epoch: Epoch, hurry: bool) -> None:
        assert self.filters is not None
        appeal = self._appeal
        if self._successor is None and appeal and (epochs := appeal.due(epoch)):
            context = replace(self.context, sensor=appeal.sensor)
            self._successor = self._start(self.filters.estimate, context, epochs)
        if (successor := self._successor) is None:
            return
        successor.step(epoch, hurry)
        if (evidence := successor.evidence) is None:
            return
        self._successor = None
        if successor.context.sensor == self.context.sensor:
            self.filters = successor
        elif appeal and appeal.succeeds(
            evidence, successor.witness.estimate, self.history, successor.context
        ):
            self.filters, self._appeal = successor, None
            self.context = replace(self.context, sensor=appeal.sensor)
            self.checks.clear_sensor()

    @property
    def position(self) -> earth.Position | None:
        return self.filters.witness.estimate.position if self.filters else None

    @property
    def aids(self) -> tuple[str, ...]:
        """What the estimate leans on now."""
        if self.filters is None or (evidence := self.filters.evidence) is None:
            heard = {name for epoch in list(self.history)[-10:] for name in epoch.readings}
            return tuple(sorted(heard)) or ("berth",) * bool(self.history)
        return evidence.aids(self.context.heard.intersection(fine.TAKES[self._method]))

    @property
    def estimate(self) -> Estimate:
        """The best so far."""
        if self.filters is None:
            return self.seeding.provisional(self.history, self.context)
        return self.filters.estimate
