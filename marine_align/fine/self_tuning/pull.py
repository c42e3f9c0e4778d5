"""How far the aids have lately pulled the position.

Fixes that are led away slowly pass the gate, and the position follows them for tens of seconds before
the fault can be named. Meanwhile its sigma has to cover where dead reckoning would have had it.
"""

import math

import numpy as np

from marine_align.inertial import Array

_MEMORY_S = 60.0  # A fault that lasts longer has been named by then, or cannot be.
# The whole pull is kept within so many sigmas, which leaves room for the usual error.
_COVERED = 3.0


def summed(pull: Array, correction: Array, before: Array, after: Array, seconds: float) -> Array:
    """The fading sum of the corrections, east, north and up, after one more step. `before` and `after`
    are the variances around its update. An update that halves one, as after an outage, starts the
    sum anew: dead reckoning then knew less than these readings."""
    return np.where(before < 2.0 * after, math.exp(-seconds / _MEMORY_S) * pull + correction, 0.0)


def variances(pull: Array) -> Array:
    """To add to the position's. With sound fixes they are about a tenth of it."""
    return (pull / _COVERED) ** 2
