"""Fine methods: filters that start from a seed and then follow every epoch."""

from collections.abc import Callable, Sequence
from typing import Protocol

from marine_align.aids import INSTRUMENTS
from marine_align.aids.context import Context
from marine_align.estimate import Estimate
from marine_align.fine import akf, carry, ghf, kf, nakf, sage_husa, self_tuning, vckf
from marine_align.strapdown import Epoch


class Filter(Protocol):
    estimate: Estimate

    def step(self, epoch: Epoch) -> None: ...


# Each is made from the seed and the epochs so far, which it may study, and is then given
# those same epochs one by one, followed by the new ones.
METHODS: dict[str, Callable[[Estimate, Sequence[Epoch], Context], Filter]] = {
    "self_tuning": self_tuning.SelfTuning,
    "kf": kf.PositionFilter,
    "vckf": vckf.VarianceConstrained,
    "nakf": nakf.NovelAdaptive,
    "akf": akf.Adaptive,
    "sage_husa": sage_husa.SageHusa,
    "ghf": ghf.GaussHermite,
    "none": carry.Carry,
}

# The instruments that each can lean on. With none of them, it takes the vessel to lie at a berth.
TAKES: dict[str, tuple[str, ...]] = {
    **dict.fromkeys(("self_tuning", "none"), tuple(INSTRUMENTS)),
    **dict.fromkeys(("kf", "vckf"), ("fixes",)),
    **dict.fromkeys(("nakf", "akf", "sage_husa", "ghf"), ("velocity",)),
}


def start(name: str, seed: Estimate, history: Sequence[Epoch], context: Context) -> Filter:
    """A filter that has caught up with the history, so that no second is wasted."""
    method = METHODS[name](seed, history, context)
    for epoch in history:
        method.step(epoch)
    return method
