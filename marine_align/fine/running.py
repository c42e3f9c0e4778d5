"""The chosen fine method, with the self-tuning filter beside it: the supervisor reads that one."""

from collections import deque
from collections.abc import Sequence
from dataclasses import replace

from marine_align import fine
from marine_align.aids.context import Context
from marine_align.aids.restriction import screened
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.fine.self_tuning.passes import SelfTuning
from marine_align.inertial import Epoch, Estimate
from marine_align.inertial.estimate import Filter

_CATCH_UP = 60  # epochs that a paper's method takes at once


class Running:
    def __init__(
        self, name: str, seed: Estimate, history: Sequence[Epoch], context: Context
    ) -> None:
        """Both begin at the oldest epoch, so that no second is wasted. Step it with the newest."""
        self.context = context
        self.default = SelfTuning(seed, history, context)
        self._name, self._seed, self._first_context = name, seed, context
        self._method: Filter | None = self.default if name == "self_tuning" else None
        self._waiting = deque(() if self._method else history[:-1])
        # A paper's method measures its noise once, which the seconds after a gap are too few for.
        self._fewest = _CATCH_UP if "attitude" in context.prior else 0
        self._held = 0  # epochs for which a paper's method waits, since it cannot go back

    def revise(self, context: Context, stamp: float, latency: float) -> None:
        self.context = replace(self.context, restrictions=context.restrictions)
        self._held = round(latency)
        self.default.revise(context, stamp, latency)

    def step(self, epoch: Epoch, hurry: bool) -> None:
        self.default.step(epoch, hurry)
        if self._method is not self.default:
            self._waiting.append(epoch)
            if self._method is None and len(self._waiting) < self._fewest:
                return
            if self._method is None:
                epochs = screened(list(self._waiting), self.context.restrictions)
                self._method = fine.METHODS[self._name](self._seed, epochs, self._first_context)
            for _ in range(min(len(self._waiting) - self._held, _CATCH_UP)):
                self._method.step(screened([self._waiting.popleft()], self.context.restrictions)[0])

    def adopt(self, context: Context, epoch: Epoch) -> bool:
        """Whether a new instrument could be taken in without starting anew."""
        return self._method is self.default and self.default.adopt(context, epoch)

    @property
    def evidence(self) -> Evidence | None:
        """None until both have caught up."""
        return None if self._behind else self.default.evidence

    @property
    def estimate(self) -> Estimate:
        return self._method.estimate if self._method and not self._behind else self.default.estimate

    @property
    def _behind(self) -> bool:
        return self._method is None or len(self._waiting) > self._held
