"""All that a detector may look at."""

from collections.abc import Generator, Mapping, Sequence
from typing import NamedTuple

from marine_align.aids import INSTRUMENTS, of_motion
from marine_align.aids.context import Context
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.fine.self_tuning.passes import Past
from marine_align.health.hypothesis import Hypothesis
from marine_align.health.life_cycle import Case
from marine_align.inertial import Epoch

FEW = 3  # So many readings in a row are no chance.
STRAINED = 4.0  # Innovations that are so many sigmas too large are a sign of a fault.
# A long search yields now and then, so that a node can run it between samples.
Search = Generator[None, None, list[Hypothesis]]


class View(NamedTuple):
    epochs: Sequence[Epoch]
    context: Context
    cases: Mapping[str, Case]  # of the aids that are left out for a fault
    returning: Mapping[str, float]  # those on probation with no fault, and from which stamp
    north_found: bool
    # With no filter yet, these two are None.
    evidence: Evidence | None
    past: Past | None

    def refusals(self) -> list[tuple[float, ...]]:
        """The stamps of each recent run of readings that the gate has refused for some seconds."""
        if self.past is None:
            return []
        witnesses = (name for name in self.in_use if INSTRUMENTS[name].is_witness)
        usage, now = map(self.past.tracker.usage.get, witnesses), self.past.tracker.stamp
        return [run for one in usage if one and (run := one.run(now - self.past.latency))]

    @property
    def refusing(self) -> bool:
        return any(len(stamps) >= FEW for stamps in self.refusals())

    @property
    def strained(self) -> bool:
        """Whether readings pass the gate, but fit badly."""
        usage = self.past.tracker.usage if self.past else {}
        return any(one.strain > STRAINED for n, one in usage.items() if INSTRUMENTS[n].is_witness)

    @property
    def in_use(self) -> tuple[str, ...]:
        """The aids that send readings and are not left out, the most trusted first."""
        speaking = set(self.evidence.speaking if self.evidence else ())
        speaking -= {*self.cases, *self.returning}
        return tuple(name for name in INSTRUMENTS if name in speaking)

    @property
    def seeking_s(self) -> float:
        """For how long this attempt has been able to seek north. Under way that takes an aid of motion."""
        age = self.epochs[-1].time
        if self.north_found or not self.context.prior.under_way:
            return age
        aided = (e.time - e.duration for e in self.epochs if not of_motion().isdisjoint(e.readings))
        return age - next(aided, 0.0)

    @property
    def moored(self) -> bool:
        """Whether a berth is likelier than not."""
        return self.evidence is not None and self.evidence.moored > 0.5
