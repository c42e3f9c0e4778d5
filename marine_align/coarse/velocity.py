"""Two velocity vectors in the inertial frame (Che, Eq 7; Pei, Eq 12-17)."""

import numpy as np

from marine_align.coarse.window import Window
from marine_align.frames import Array

_FIRST_VECTOR = 50.0 / 120.0  # of the window, as in Pei


def solve(window: Window) -> Array:
    velocities = window.velocities - arm_velocities(window)
    reference = window.gravity_integrals(window.times)[0]
    return window.match([-1, window.row_at(_FIRST_VECTOR)], velocities, reference)


def arm_velocities(window: Window) -> Array:
    """What the lever arm has added to the IMU's velocity since the beginning (Pei, Eq 13)."""
    arm = window.context.imu_arm
    now = [np.cross(epoch.vessel_rate, epoch.start_from_vessel @ arm) for epoch in window.epochs]
    return np.array(now) - window.epochs[0].first_arm_rate @ arm
