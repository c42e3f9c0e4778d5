"""From an autopilot's seconds since start-up to UTC, by the times that its receiver gave."""

from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array

# Over less, the fixes' jitter would hide the drift of the autopilot's clock.
_SHOWS_DRIFT_S = 120.0
_MOST_DRIFT = 3e-4  # No crystal is further off.
_FURTHEST_S = 0.5  # A receiver's time that is further from the line is wrong, as before a leap second is known.


class Clock(NamedTuple):
    """UTC = seconds + offset + drift × seconds. It is early by the receiver's delay, which the filter
    estimates as the fixes' lag."""

    offset: float = 0.0
    drift: float = 0.0

    @classmethod
    def of(cls, times: Array) -> "Clock":
        """From rows of seconds and UTC. With none, the seconds stay as they are."""
        if not len(times):
            return cls()
        seconds, offsets, drift = times[:, 0], times[:, 1] - times[:, 0], 0.0
        if np.ptp(seconds) > _SHOWS_DRIFT_S:
            halves = np.array_split(np.column_stack([seconds, offsets]), 2)
            span, change = np.median(halves[1], 0) - np.median(halves[0], 0)
            drift = float(change / span) if abs(change) < _MOST_DRIFT * span else 0.0
        return cls(float(np.median(offsets - drift * seconds)), drift)

    def stamps(self, seconds: Array) -> Array:
        return seconds + self.offset + self.drift * seconds

    def of_receiver(self, seconds: Array, times: Array) -> Array:
        """A receiver's own `times` are free of the jitter with which its readings arrived."""
        stamps = self.stamps(seconds)
        if not len(times):
            return stamps
        own = times[times[:, 0].searchsorted(seconds).clip(max=len(times) - 1)]
        is_sound = (own[:, 0] == seconds) & (abs(own[:, 1] - stamps) < _FURTHEST_S)
        return np.where(is_sound, own[:, 1], stamps)
