"""The whole algorithm, one epoch at a time: check, seed, filter, check again, judge."""

from collections import deque
from dataclasses import replace

from marine_align import fine
from marine_align.aids.context import Context
from marine_align.coarse.seeding import Seeding
from marine_align.fine.self_tuning.passes import SelfTuning
from marine_align.health.checks import Checks
from marine_align.health.verdict import Verdict
from marine_align.inertial import Epoch, earth
from marine_align.inertial.estimate import Estimate, Filter
from marine_align.settings import Settings


class Aligner:
    def __init__(self, settings: Settings, seeding: Seeding, context: Context) -> None:
        self.context, self.seeding, self._method = context, seeding, settings.fine.method
        self.checks, self.verdict = Checks(settings), Verdict(settings)
        self.history: deque[Epoch] = deque(maxlen=round(max(600.0, 1.1 * seeding.duration)))
        self._places: deque[earth.Position | None] = deque(maxlen=self.history.maxlen)
        self.filter: Filter | None = None
        # The self-tuning filter runs whatever the method: the physical checks read it.
        self.witness: SelfTuning | None = None

    def step(self, epoch: Epoch) -> None:
        self.history.append(epoch)
        self._places.append(self.position)
        new_aid = not self.context.heard.issuperset(epoch.readings)
        self.context = self.context.after(epoch)
        if not self.checks.samples_make_sense(self.history, self.context):
            self.filter = None
            self.verdict.withdraw()
            return

        if self.filter is None or self.witness is None:
            seed = self.seeding.seed(self.history, self.context)
            if seed is None:
                return
            self._start(seed)
        elif new_aid:
            self._start(self.filter.estimate)
        else:
            self.witness.step(epoch)
            if self.filter is not self.witness:
                self.filter.step(epoch)

        assert self.filter is not None
        assert self.witness is not None
        while sensor := self.checks.worse_sensor(self.witness.evidence, self.history, self.context):
            self.context = replace(self.context, sensor=sensor)
            self._start(self.filter.estimate)
        self.verdict.update(epoch, self.filter.estimate, self.witness.estimate, self.context.sensor)
        self.verdict.review_method(epoch, self.witness.evidence)

    def _start(self, seed: Estimate) -> None:
        """Run the filters from the oldest epoch that is kept, so that no second is wasted."""
        history, self.context = list(self.history), self.context.moved_to(self._places[0])
        self.filter = self.witness = SelfTuning(seed, history, self.context)
        if self._method != "self_tuning":
            self.filter = fine.METHODS[self._method](seed, history, self.context)
            for epoch in history:
                self.filter.step(epoch)

    @property
    def position(self) -> earth.Position | None:
        return self.witness.estimate.position if self.witness else None

    @property
    def aids(self) -> tuple[str, ...]:
        """What the estimate leans on now."""
        if self.filter is None or self.witness is None:
            heard = {name for epoch in list(self.history)[-10:] for name in epoch.readings}
            return tuple(sorted(heard)) or ("berth",) * bool(self.history)
        evidence, takes = self.witness.evidence, fine.TAKES[self._method]
        moored = evidence.moored > 0.5 or not self.context.heard.intersection(takes)
        return tuple(name for name in evidence.instruments if name in takes) or ("berth",) * moored

    @property
    def estimate(self) -> Estimate:
        """The best so far."""
        if self.filter is None:
            return self.seeding.provisional(self.history, self.context)
        return self.filter.estimate
