"""Levels first, then matches two smoothed gravity vectors (Che, sections 4 and 5)."""

import numpy as np

from marine_align.coarse import velocity
from marine_align.fitting.gauss_hermite import GaussHermite
from marine_align.fitting.window import Window
from marine_align.inertial import UP, Array, frames

_FIRST_VECTOR = 70.0 / 300.0  # of the window
_SMOOTHING = 0.1


def solve(window: Window) -> Array:
    rough = window.estimate(velocity.solve(window), np.zeros(3))
    leveller = GaussHermite(rough, window.epochs, window.context)
    ups = []
    for epoch in window.epochs:
        leveller.step(epoch)
        ups.append(leveller.estimate.nav_from_start.T @ UP)  # Eq 24

    # Eq 25. Gravity in start moves only with the Earth, so a mean belongs to the middle of its span.
    reach = round(_SMOOTHING * len(ups) / 2.0)
    first = window.row_at(_FIRST_VECTOR)
    spans = (slice(-1 - 2 * reach, None), slice(max(0, first - reach), first + reach + 1))
    measured = [np.mean(ups[span], axis=0) for span in spans]
    reference = [window.inertial_from_nav(window.times[span].mean()) @ UP for span in spans]
    return window.at_end(frames.match_pairs(*reference, *measured))
