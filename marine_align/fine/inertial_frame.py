"""Pei's 12-state model in the inertial frame, measured by velocity (Eq 26-33).

Here it takes the measurement noise as fixed. The adaptive filters each replace `noise`.
"""

import math
from collections.abc import Sequence

import numpy as np

from marine_align import earth, frames
from marine_align.estimate import Context, Estimate, beginning
from marine_align.fine import disturbance, kalman
from marine_align.frames import UP, Array
from marine_align.navigator import Leg
from marine_align.strapdown import Epoch

VELOCITY, ATTITUDE, GYRO_BIAS, ACCEL_BIAS = (slice(k, k + 3) for k in range(0, 12, 3))
LARGEST_RISE = 1e4  # of the noise variance over its nominal value: the paper's bound on beta
_DESIGN = np.eye(12)[VELOCITY]


def dynamics(force: Array, inertial_from_imu: Array) -> Array:
    """The matrix A of Eq 31, with truth = computed + error."""
    a = np.zeros((12, 12))
    a[VELOCITY, ATTITUDE] = -frames.skew(force)
    a[VELOCITY, ACCEL_BIAS] = a[ATTITUDE, GYRO_BIAS] = -inertial_from_imu
    return a


class InertialFrameFilter:
    def __init__(self, seed: Estimate, history: Sequence[Epoch], context: Context) -> None:
        self.estimate, self._context = seed, context
        navigator = kalman.navigator_for(seed, history, context)
        self._begin, self._position = beginning(history), navigator.position
        self._gravity = earth.gravity(self._position.latitude, self._position.height)
        inertial_from_nav = self._nav_from_inertial(self._begin).T
        self._inertial_from_start = inertial_from_nav @ navigator.nav_from_start
        self._velocity = np.zeros(3)

        leg = Leg(navigator, history)
        arm = frames.apply(
            leg.nav_from_start, np.array([self._arm_velocity(epoch) for epoch in history])
        )
        motion = disturbance.detrended((leg.velocities - arm) @ inertial_from_nav.T, 2)
        self.nominal = (motion**2).mean(0) + 1e-3**2
        self.count = 0

        sensor = context.sensor
        self._state = np.zeros(12)
        self._covariance = np.diag(
            np.repeat([1.0, 0.0, sensor.gyro_bias, sensor.accel_bias], 3) ** 2
        )
        spread = inertial_from_nav * kalman.attitude_sigmas(
            seed, math.radians(0.3), math.radians(1.5)
        )
        self._covariance[ATTITUDE, ATTITUDE] = spread @ spread.T

    def noise(self, residual: Array, predicted: Array) -> Array:
        """Each measurement's variance, given its residual and the diagonal of H P H'."""
        return self.nominal

    def step(self, epoch: Epoch) -> None:
        sensor, duration = self._context.sensor, epoch.duration
        force = self._gravity * self._nav_from_inertial(epoch.time - duration / 2.0).T @ UP
        self._velocity = self._velocity + self._inertial_from_start @ epoch.dv - force * duration
        a = dynamics(force, self._inertial_from_start @ epoch.bias_effect / duration) * duration
        transition = np.eye(12) + a + a @ a / 2.0
        self._state = transition @ self._state
        self._covariance = transition @ self._covariance @ transition.T
        added = (
            np.array([sensor.accel_noise, sensor.gyro_noise]) ** 2 * duration + epoch.doubt[::-1]
        )
        self._covariance[range(6), range(6)] += np.repeat(added, 3)
        # The model has no state for an error in gravity, as from an unknown height.
        self._covariance[VELOCITY, VELOCITY] += np.outer(force, force) * 3e-4**2

        # Eq 26: a moored ship's true velocity is zero but for the disturbance.
        measured = self._velocity - self._inertial_from_start @ self._arm_velocity(epoch)
        residual = -measured - self._state[VELOCITY]
        self.count += 1
        variances = self.noise(residual, self._covariance.diagonal()[VELOCITY])
        correction, self._covariance = kalman.update(self._covariance, _DESIGN, residual, variances)
        state = self._state = self._state + correction
        self._velocity = self._velocity + state[VELOCITY]
        self._inertial_from_start = frames.exp(state[ATTITUDE]) @ self._inertial_from_start
        state[:6] = 0.0

        nav_from_inertial = self._nav_from_inertial(epoch.time)
        self.estimate = Estimate(
            epoch.time,
            nav_from_inertial @ self._inertial_from_start,
            nav_from_inertial @ self._covariance[ATTITUDE, ATTITUDE] @ nav_from_inertial.T,
            self._position.latitude,
            earth.rate(self._position.latitude),
            state[GYRO_BIAS].copy(),
            state[ACCEL_BIAS].copy(),
        )

    def _arm_velocity(self, epoch: Epoch) -> Array:
        return frames.cross(epoch.vessel_rate, epoch.start_from_vessel @ self._context.imu_arm)

    def _nav_from_inertial(self, time: float) -> Array:
        """Eq 9 and 10."""
        return earth.nav_from_ecef(
            self._position._replace(longitude=earth.RATE * (time - self._begin))
        )
