"""Tells a clock that stepped or wrapped from samples that were lost, or a bag that loops."""

import math

import numpy as np

from marine_align.inertial import Array

# Counters of microseconds and milliseconds, the day and the GPS week.
_WRAPS = (2.0**32 * 1e-6, 2.0**31 * 1e-6, 2.0**32 * 1e-3, 86400.0, 604800.0)
_ON_PACE_S = 0.25
_CHANCE = 1e-4


def is_only_the_clock(
    jump: float, before: Array, after: Array, waited: float | None, revisits: bool
) -> bool:
    """`jump` is the step in the stamps beyond one period, between the samples `before` and the
    one `after`. `waited` is the step in the arrival times, if those keep the sensor's pace.
    `revisits` says that the stamps are back at or before the first one, as after a loop."""
    usual = 3.0 * np.fmax.reduce(abs(np.diff(before, axis=0)), initial=0.0) + 1e-12
    if not (abs(after - before[-1]) <= usual).all():
        return False
    if any(abs(jump + wrap) < _ON_PACE_S for wrap in _WRAPS):
        return True
    on_pace = waited is not None and abs(waited) < _ON_PACE_S
    if jump > 0.0:
        return on_pace
    # How likely a sample from any other moment was to fit as well.
    chance = math.prod(np.minimum(usual / (np.nanstd(before, axis=0) + 1e-300), 1.0).tolist())
    return chance < _CHANCE or (on_pace and not revisits)
