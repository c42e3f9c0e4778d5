"""The adaptive filter that Pei compares with: the noise that best explains the recent residuals."""

import numpy as np

from marine_align.fine.inertial_frame import LARGEST_RISE, InertialFrameFilter
from marine_align.inertial import Array

# With one residual alone, the weight would follow the waves' phase and bias the heading.
_WINDOW = 40


class Adaptive(InertialFrameFilter):
    _squares: tuple[Array, ...] = ()

    def noise(self, residual: Array, predicted: Array) -> Array:
        self._squares = (*self._squares[1 - _WINDOW :], residual**2 - predicted)
        # For a scalar measurement, this beta minimises the Frobenius norm of (residual² - S).
        beta = (np.mean(self._squares, axis=0) - self.nominal) / self.nominal
        return self.nominal * (1.0 + np.clip(beta, 0.0, LARGEST_RISE))
