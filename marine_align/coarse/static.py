"""Averages the gyros and the accelerometers, as on a still base."""

import numpy as np

from marine_align.fitting.window import Window
from marine_align.inertial import UP, Array, frames


def solve(window: Window) -> Array:
    total = np.zeros((2, 3))
    for epoch in window.epochs:
        imu_from_vessel = epoch.start_from_imu.T @ epoch.start_from_vessel
        total += epoch.parts.sum(0).reshape(2, 3) @ imu_from_vessel
    nav_from_vessel = frames.match_pairs(UP, window.earth_rate, total[1], total[0])
    return nav_from_vessel @ window.epochs[-1].start_from_vessel.T
