"""What is known of the vessel's motion from outside the IMU. Each aid is one file."""

from marine_align.aids.acoustic import Acoustic
from marine_align.aids.aid import Instrument
from marine_align.aids.depth import Depth
from marine_align.aids.fixes import Fixes
from marine_align.aids.heading import Heading
from marine_align.aids.velocity import Velocity
from marine_align.inertial.layout import POSITION, VELOCITY

# The aids that send readings, the most trusted first. The berth needs none.
INSTRUMENTS: dict[str, type[Instrument]] = {
    kind.name: kind for kind in (Fixes, Acoustic, Velocity, Depth, Heading)
}


def observing(*blocks: slice) -> tuple[str, ...]:
    return tuple(name for name, kind in INSTRUMENTS.items() if kind.observes in blocks)


def of_motion() -> frozenset[str]:
    """Those that can tell way from a berth, which a heading or a height cannot."""
    return frozenset(observing(POSITION, VELOCITY))
