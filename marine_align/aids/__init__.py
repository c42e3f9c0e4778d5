"""What is known of the vessel's motion from outside the IMU. Each aid is one file."""

from marine_align.aids.aid import Instrument
from marine_align.aids.fixes import Fixes
from marine_align.aids.velocity import Velocity

# The aids that send readings, each under the name of its field in `Block`. The berth needs none.
INSTRUMENTS: dict[str, type[Instrument]] = {kind.name: kind for kind in (Fixes, Velocity)}
