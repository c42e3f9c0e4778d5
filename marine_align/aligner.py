"""The whole algorithm, one epoch at a time: check, seed, filter, check again, judge."""

from collections import deque
from dataclasses import replace

from marine_align import fine
from marine_align.checks import Checks
from marine_align.estimate import Estimate
from marine_align.fine.self_tuning import SelfTuning
from marine_align.seeding import Seeding
from marine_align.settings import Settings
from marine_align.strapdown import Epoch
from marine_align.verdict import Verdict


class Aligner:
    def __init__(self, settings: Settings, seeding: Seeding) -> None:
        self.context, self.seeding, self._method = settings.context, seeding, settings.fine.method
        self.checks, self.verdict = Checks(settings), Verdict(settings)
        self.history: deque[Epoch] = deque(maxlen=round(max(600.0, 1.1 * seeding.duration)))
        self.filter: fine.Filter | None = None
        # The self-tuning filter runs whatever the method: the physical checks read it.
        self.witness: SelfTuning | None = None

    def step(self, epoch: Epoch) -> None:
        self.history.append(epoch)
        first_fix = epoch.sighting is not None and not self.context.has_fixes
        if epoch.sighting is not None:
            self.context = self.context.with_fix(epoch.sighting.fix)
        if not self.checks.samples_make_sense(self.history, self.context):
            self.filter = None
            self.verdict.withdraw()
            return

        if self.filter is None or self.witness is None:
            seed = self.seeding.seed(self.history, self.context)
            if seed is None:
                return
            self._start(seed)
        elif first_fix:
            self._start(self.filter.estimate)
        else:
            self.witness.step(epoch)
            if self.filter is not self.witness:
                self.filter.step(epoch)

        assert self.filter is not None
        assert self.witness is not None
        while sensor := self.checks.worse_sensor(self.witness.tracker, self.history, self.context):
            self.context = replace(self.context, sensor=sensor)
            self._start(self.filter.estimate)
        self.verdict.update(epoch, self.filter.estimate, self.witness.estimate, self.context.sensor)

    def _start(self, seed: Estimate) -> None:
        """Run the filters from the oldest epoch that is kept, so that no second is wasted."""
        history = list(self.history)
        self.filter = self.witness = SelfTuning(seed, history, self.context)
        if self._method != "self_tuning":
            self.filter = fine.start(self._method, seed, history, self.context)

    @property
    def estimate(self) -> Estimate:
        """The best so far."""
        return (
            self.filter.estimate
            if self.filter
            else self.seeding.provisional(self.history, self.context)
        )
