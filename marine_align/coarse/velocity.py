"""Two velocity vectors in the inertial frame (Che, Eq 7; Pei, Eq 12-17)."""

import numpy as np

from marine_align.fitting.window import Window
from marine_align.inertial import Array

_FIRST_VECTOR = 50.0 / 120.0  # of the window, as in Pei
_STEADYING_EPOCHS = 13


def solve(window: Window) -> Array:
    velocities = window.velocities - arm_velocities(window)
    reference = window.gravity_integrals(window.times)[0]
    rows = [-1, window.row_at(_FIRST_VECTOR)]
    return window.match(rows, _steadied(velocities), _steadied(reference))


def _steadied(velocities: Array) -> Array:
    """The papers take the waves' velocity as zero at the start and at both vectors' times.
    A mean over a wave or two makes that nearly true; a single sample does not."""
    taper = np.hanning(min(_STEADYING_EPOCHS, max(1, len(velocities) // 8)) + 2)[1:-1]
    means = (
        np.lib.stride_tricks.sliding_window_view(velocities, len(taper), 0) @ taper / taper.sum()
    )
    return np.concatenate([np.zeros((len(taper) - 1, 3)), means - means[0]])


def arm_velocities(window: Window) -> Array:
    """What the lever arm has added to the IMU's velocity since the beginning (Pei, Eq 13)."""
    arm = window.context.imu_arm
    now = [np.cross(epoch.vessel_rate, epoch.start_from_vessel @ arm) for epoch in window.epochs]
    return np.array(now) - window.epochs[0].first_arm_rate @ arm
