"""Many receivers repeat their last fix while they move slowly. Their makers call that static hold.

Such fixes are no fault, and they still tell something: the vessel is slow. So they are used, with an
error that grows as fast as the vessel may be drifting.
"""

from typing import NamedTuple

from marine_align.inertial import Array

HELD_BELOW = 0.4  # m/s: the usual speed below which a receiver holds
_DRIFT = HELD_BELOW / 2.0  # as a sigma on each axis
_REPEATS = 2  # A receiver that does not hold hardly ever repeats a fix twice.
WAVES_M = 0.5  # The antenna swings about a held fix by about this much.


class Hold(NamedTuple):
    """What the fixes so far have shown."""

    place: tuple[float, ...] = ()  # the latest latitude and longitude
    repeats: int = 0
    since: float = 0.0  # when that place was first sent

    @property
    def is_on(self) -> bool:
        return self.repeats >= _REPEATS

    def through(self, places: Array, times: Array) -> list["Hold"]:
        """This one, and the one after each of these fixes."""
        holds = [self]
        for place, time in zip(map(tuple, places.tolist()), times.tolist(), strict=True):
            last = holds[-1]
            repeated = last._replace(repeats=last.repeats + 1)
            holds.append(repeated if place == last.place else Hold(place, 0, time))
        return holds

    def growth(self, now: float) -> float:
        """By how many m² a second the variance of the fix's error grows."""
        return 2.0 * _DRIFT**2 * (now - self.since) if self.is_on else 0.0
