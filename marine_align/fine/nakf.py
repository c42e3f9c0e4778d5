"""Pei's novel adaptive filter: the noise that makes the residuals' mean square come true."""

import numpy as np

from marine_align.fine.inertial_frame import LARGEST_RISE, InertialFrameFilter
from marine_align.inertial import Array


class NovelAdaptive(InertialFrameFilter):
    _squares: Array | float = 0.0

    def noise(self, residual: Array, predicted: Array) -> Array:
        self._squares = self._squares + residual**2
        observed = self._squares / max(self.count - 1, 1)  # Eq 51
        beta = (observed - predicted - self.nominal) / self.nominal  # Eq 52, one for each axis
        return self.nominal * (1.0 + np.clip(beta, 0.0, LARGEST_RISE))
