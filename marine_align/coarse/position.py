"""Two position vectors in the inertial frame (Fan, Eq 4-6)."""

from marine_align.fitting.window import Window
from marine_align.inertial import Array


def solve(window: Window) -> Array:
    reference = window.gravity_integrals(window.times)[1]
    return window.match([-1, window.row_at(0.5)], window.positions, reference)
