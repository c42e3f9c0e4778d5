"""The adaptive filter that Pei compares with: the noise that best explains the newest residual."""

import numpy as np

from marine_align.fine.inertial_frame import LARGEST_RISE, InertialFrameFilter
from marine_align.frames import Array


class Adaptive(InertialFrameFilter):
    def noise(self, residual: Array, predicted: Array) -> Array:
        # For a scalar measurement, this beta minimises the Frobenius norm of (residual² - S).
        beta = (residual**2 - predicted - self.nominal) / self.nominal
        return self.nominal * (1.0 + np.clip(beta, 0.0, LARGEST_RISE))
