"""Findings about an aid's stream as it arrives: numbers that cannot be readings, and stamps on another clock."""

from collections.abc import Mapping

from marine_align.aids import INSTRUMENTS, of_motion
from marine_align.aids.context import Context
from marine_align.health.findings import Findings
from marine_align.intake.readings import Timing


class Streams:
    def __init__(self) -> None:
        self.findings = Findings()
        self.unusable: set[str] = set()  # the aids of which no reading reaches an epoch
        self._reviewed: object = None

    def review(self, timings: Mapping[str, Timing], context: Context, stamp: float) -> None:
        if (timings, context.heard) == self._reviewed:
            return
        self._reviewed = timings, context.heard
        self.unusable = {name for name, timing in timings.items() if timing.lost or timing.garbled}
        for name, (offset, lost, garbled) in timings.items():
            kind, rejected, clock = INSTRUMENTS[name], None, None
            if garbled:
                rejected = (
                    f"The {kind.noun} are out of range, as when latitude and longitude are swapped. "
                    "Mend their source."
                )
            if lost or offset:
                outcome = "so none can be used" if lost else "which is allowed for"
                clock = (
                    f"The {kind.noun} are stamped {offset:+.{0 if lost else 1}f} s from the IMU's "
                    f"time, {outcome}. Stamp both on one clock."
                )
            # With no aid of motion ever, the speed is unknown, and with it the heading.
            needed = name in of_motion() and not context.motion_heard
            self.findings.set(kind.rejected_code, rejected, stamp, forbids=needed)
            self.findings.set(kind.clock_code, clock, stamp, forbids=lost and needed)
