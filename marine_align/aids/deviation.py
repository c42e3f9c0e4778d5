"""The deviation of a magnetic compass: its error from the vessel's own iron, which changes with the heading.

As on a deviation card, it is B sin h + C cos h + D sin 2h + E cos 2h, where h is what the compass reads.
The first two terms come from hard iron, and the others from soft iron.
"""

import math

import numpy as np

from marine_align.inertial import Array

# The sigmas of B, C, D and E, on a compass that has been roughly adjusted.
SIGMAS = np.radians([4.0, 4.0, 1.5, 1.5])
SIGMA = math.sqrt(np.sum(SIGMAS**2) / 2.0)  # of the deviation on any one heading


def terms(bearings: Array) -> Array:
    """(n, 4): what each coefficient adds to these readings."""
    return np.column_stack([f(k * bearings) for k in (1.0, 2.0) for f in (np.sin, np.cos)])
