"""How far the aids have lately pulled the position, beyond what the filter expected of them.

Fixes that are led away slowly pass the gate, and the position follows them for tens of seconds before
the fault can be named. Meanwhile its sigma has to cover where dead reckoning would have had it.
"""

import math
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array

_MEMORY_S = 60.0  # A fault that lasts longer has been named by then, or cannot be.
_CHANCE = 3.0  # Sound readings move the position by up to so many sigmas.
COVERED = 4.0  # An error that may be there is kept within so many sigmas.


class Pull(NamedTuple):
    """Fading sums over the steps; east, north and up."""

    moved: Array = np.zeros(3)  # of the corrections
    expected: Array = np.zeros(3)  # of their variances, which is what each update takes off P

    def after(self, correction: Array, variances: Array, seconds: float) -> "Pull":
        kept = math.exp(-seconds / _MEMORY_S)
        return Pull(kept * self.moved + correction, kept**2 * self.expected + variances)

    @property
    def variances(self) -> Array:
        """To add to the position's."""
        return np.maximum(self.moved**2 - _CHANCE**2 * self.expected, 0.0) / COVERED**2
