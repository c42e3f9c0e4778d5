"""Fine methods: filters that start from a seed and then follow every epoch."""

from collections.abc import Callable, Sequence

from marine_align.aids import INSTRUMENTS, Role, with_role
from marine_align.aids.context import Context
from marine_align.fine import akf, carry, kf, nakf, sage_husa, vckf
from marine_align.fine.self_tuning.passes import SelfTuning
from marine_align.fitting import gauss_hermite
from marine_align.inertial import Epoch
from marine_align.inertial.estimate import Estimate, Filter

# Each is made from the seed and the epochs so far, which it may study, and is then given
# those same epochs one by one, followed by the new ones.
METHODS: dict[str, Callable[[Estimate, Sequence[Epoch], Context], Filter]] = {
    "self_tuning": SelfTuning,
    "kf": kf.PositionFilter,
    "vckf": vckf.VarianceConstrained,
    "nakf": nakf.NovelAdaptive,
    "akf": akf.Adaptive,
    "sage_husa": sage_husa.SageHusa,
    "ghf": gauss_hermite.GaussHermite,
    "none": carry.Carry,
}


def takes(method: str) -> tuple[str, ...]:
    """The instruments that it can lean on. With none of them, it takes the vessel to lie at a berth."""
    if method in ("self_tuning", "none"):
        return tuple(INSTRUMENTS)
    return with_role(Role.SATELLITE_FIX if method in ("kf", "vckf") else Role.LOG)
