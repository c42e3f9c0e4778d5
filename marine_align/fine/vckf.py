"""Fan's variance-constraint filter: `kf`, with the slow states' variances held from below."""

from collections.abc import Sequence

import numpy as np

from marine_align.aids.context import Context
from marine_align.fine.kf import PositionFilter
from marine_align.inertial import Array, Epoch, Estimate
from marine_align.inertial.layout import ACCEL_BIAS, GYRO_BIAS, HEADING, VELOCITY

_STRONG = np.r_[:HEADING, VELOCITY]  # level and velocity
_TARGETS = np.r_[HEADING, GYRO_BIAS, ACCEL_BIAS]
_DECLINE_EPOCHS = 30


class VarianceConstrained(PositionFilter):
    def __init__(self, seed: Estimate, history: Sequence[Epoch], context: Context) -> None:
        super().__init__(seed, history, context)
        self._first = self.covariance.diagonal().copy()
        self._peaks = np.zeros(len(_STRONG))
        self._bounds: Array = self._first[_TARGETS]
        self._since_peak = 0
        self._floor = context.sensor.heading_floor(seed.latitude) ** 2

    def constrain(self) -> None:
        variances = self.covariance.diagonal()
        if self._since_peak < _DECLINE_EPOCHS:
            shrunk = variances / self._first  # Eq 15, squared
            lead = shrunk[HEADING] / shrunk[_STRONG]  # Eq 19: how far each is ahead of heading
            self._since_peak = 0 if (lead > self._peaks).any() else self._since_peak + 1
            if self._since_peak == 0:
                self._peaks = np.maximum(self._peaks, lead)
                self._bounds = variances[_TARGETS]
                # A bound above the sensors' floor would keep heading from ever settling.
                self._bounds[0] = min(self._bounds[0], self._floor)
        else:
            # This is Fan's Eq 16.
            self.covariance[_TARGETS, _TARGETS] = np.maximum(variances[_TARGETS], self._bounds)
