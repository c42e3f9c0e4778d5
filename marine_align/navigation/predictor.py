"""Carries the estimate's attitude, which is a second or more old, to the newest samples."""

from collections.abc import Sequence

import numpy as np

from marine_align.inertial import Array, Epoch, Estimate, calibration, frames
from marine_align.inertial.frames import IDENTITY
from marine_align.inertial.layout import ATTITUDE, GYRO_BIAS, GYRO_SCALE
from marine_align.inertial.strapdown import doubt_of
from marine_align.intake.epochs import Pending

_NONE = np.zeros((2, 3, 3))


def epochs_after(history: Sequence[Epoch], time: float) -> list[Epoch]:
    later = []
    for epoch in reversed(history):
        if epoch.time < time + epoch.duration / 2.0:
            break
        later.append(epoch)
    return later[::-1]


class Predictor:
    """For one estimate, and for the samples that follow the newest epoch of `history`."""

    def __init__(self, estimate: Estimate, history: Sequence[Epoch]) -> None:
        self.estimate, self.newest = estimate, history[-1]
        self.later = later = epochs_after(history, estimate.time)
        self._correction = calibration.correction_after(later, estimate.calibration)
        self._axes = sum((epoch.bias_effect for epoch in later), _NONE[0])
        self._angles = np.zeros(3)  # through which the gyros have turned, less their biases
        for epoch in later:
            self._angles += epoch.parts[:, :3].sum(0) - estimate.gyro_bias * epoch.duration
        self._doubt = sum((epoch.doubt for epoch in later if epoch.doubt is not None), _NONE)

    def serves(self, estimate: Estimate, history: Sequence[Epoch]) -> bool:
        return estimate is self.estimate and history[-1] is self.newest

    def nav_from_start_at(self, times: float | Array) -> Array:
        """For samples that have been corrected by the estimate's calibration."""
        return np.asarray(self.estimate.nav_from_start_at(times) @ self._correction)

    def lost_motion(self, pending: Pending, nav_from_start: Array) -> Array:
        """(2, 3, 3), in nav: the covariances of the angle and the velocity that faulty samples may
        have hidden since the estimate."""
        if self._doubt is _NONE and not pending.doubt.any():
            return _NONE
        newest = doubt_of(pending.doubt[None], pending.start_from_imu[-1:])
        return np.asarray(nav_from_start @ (self._doubt + newest) @ nav_from_start.T)

    def drift_covariance(self, pending: Pending, nav_from_start: Array) -> Array:
        """What the gyros' errors have added to the attitude's covariance by the last pending sample."""
        estimate, now = self.estimate, pending.start_from_imu[-1]
        age = float(pending.times[-1]) - estimate.time
        if (errors := estimate.error_covariance) is None or age <= 0.0:
            return _NONE[0]
        then, since = self.newest.start_from_imu, float(pending.times[-1]) - self.newest.time
        axes = nav_from_start.dot(self._axes + (then + now) * (since / 2.0))
        angles = self._angles + frames.log(then.T.dot(now))
        transition = np.eye(3, len(errors))
        transition[:, GYRO_BIAS], transition[:, GYRO_SCALE] = -axes, axes * (angles / -age)
        grown = transition.dot(errors).dot(transition.T) - errors[ATTITUDE, ATTITUDE]
        return np.asarray(grown + IDENTITY * (estimate.gyro_noise**2 * age))
