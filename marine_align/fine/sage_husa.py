"""The Sage-Husa filter: a fading mean of what the residuals say about the noise."""

import numpy as np

from marine_align.fine.inertial_frame import LARGEST_RISE, InertialFrameFilter
from marine_align.inertial import Array

_FADING = 0.98


class SageHusa(InertialFrameFilter):
    _variances: Array | None = None

    def noise(self, residual: Array, predicted: Array) -> Array:
        weight = (1.0 - _FADING) / (1.0 - _FADING ** (self.count + 1))
        before = self.nominal if self._variances is None else self._variances
        # The bounds keep the variance positive, which the plain recursion does not.
        sample = np.clip(residual**2 - predicted, 0.01 * self.nominal, LARGEST_RISE * self.nominal)
        self._variances = before + weight * (sample - before)
        return self._variances
