"""Pei's 12-state model in the inertial frame, measured by velocity (Eq 26-33).

Here it takes the measurement noise as fixed. The adaptive filters each replace `noise`.
"""

import math
from collections.abc import Sequence

import numpy as np

from marine_align.aids import Role, disturbance
from marine_align.aids.context import Context
from marine_align.fitting import start
from marine_align.inertial import UP, Array, Epoch, Leg, earth, frames, kalman
from marine_align.inertial.estimate import Estimate, beginning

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
        navigator = start.navigator_for(seed, history, context)
        self._begin, self._position = beginning(history), navigator.position._replace(longitude=0.0)
        self._logged = context.has_heard(Role.LOG)
        inertial_from_nav = self._nav_from_inertial(self._begin).T
        self._inertial_from_start = inertial_from_nav @ navigator.nav_from_start

        leg = Leg(navigator, history)
        self._velocity = inertial_from_nav @ start.first_velocity(leg, context)
        arm = frames.apply(
            leg.nav_from_start, np.array([self._arm_velocity(epoch) for epoch in history])
        )
        misses = start.velocity_misses(leg, context) + arm
        motion = disturbance.detrended(misses @ inertial_from_nav.T, 2)
        self.nominal = (motion**2).mean(0) + 1e-3**2
        self.count = 0

        sensor = context.sensor
        self._state = np.zeros(12)
        self._covariance = np.diag(
            np.repeat([1.0, 0.0, sensor.gyro_bias, sensor.accel_bias], 3) ** 2
        )
        spread = inertial_from_nav * start.attitude_sigmas(
            seed, math.radians(0.3), math.radians(1.5)
        )
        self._covariance[ATTITUDE, ATTITUDE] = spread @ spread.T

    def noise(self, residual: Array, predicted: Array) -> Array:
        """Each measurement's variance, given its residual and the diagonal of H P H'."""
        return self.nominal

    def step(self, epoch: Epoch) -> None:
        sensor, duration = self._context.sensor, epoch.duration
        midway = self._nav_from_inertial(epoch.time - duration / 2.0)
        # At a berth the velocity is only a disturbance. With a log it moves the vessel.
        way = self._logged * midway @ self._velocity
        self._position = earth.moved(self._position, way * duration / 2.0)
        midway = self._nav_from_inertial(epoch.time - duration / 2.0)
        latitude, _, height = self._position
        force = midway.T @ (
            earth.gravity(latitude, height) * UP + frames.cross(earth.rate(latitude), way)
        )
        self._position = earth.moved(self._position, way * duration / 2.0)
        self._velocity = self._velocity + self._inertial_from_start @ epoch.dv - force * duration
        sensed = self._inertial_from_start @ epoch.dv / duration if self._logged else force
        a = dynamics(sensed, self._inertial_from_start @ epoch.bias_effect / duration) * duration
        transition = np.eye(12) + a + a @ a / 2.0
        self._state = transition @ self._state
        self._covariance = transition @ self._covariance @ transition.T
        added = (
            np.array([sensor.accel_noise, sensor.gyro_noise]) ** 2 * duration
            + epoch.largest_doubt[::-1]
        )
        self._covariance[range(6), range(6)] += np.repeat(added, 3)
        # The model has no state for an error in gravity, as from an unknown height.
        self._covariance[VELOCITY, VELOCITY] += np.outer(force, force) * 3e-4**2

        nav_from_inertial = self._nav_from_inertial(epoch.time)
        self._measure(epoch, nav_from_inertial)
        state = self._state
        self._velocity = self._velocity + state[VELOCITY]
        self._inertial_from_start = frames.exp(state[ATTITUDE]) @ self._inertial_from_start
        state[:6] = 0.0

        self.estimate = Estimate(
            epoch.time,
            nav_from_inertial @ self._inertial_from_start,
            nav_from_inertial @ self._covariance[ATTITUDE, ATTITUDE] @ nav_from_inertial.T,
            self._position.latitude,
            earth.rate(self._position.latitude),
            state[GYRO_BIAS].copy(),
            state[ACCEL_BIAS].copy(),
        )

    def _measure(self, epoch: Epoch, nav_from_inertial: Array) -> None:
        """Eq 26: the true velocity is the log's, or a moored ship's zero, but for the disturbance."""
        nav_from_start = nav_from_inertial @ self._inertial_from_start
        if (read := start.measured_velocity(epoch, self._context, nav_from_start)) is None:
            return
        read = read @ nav_from_inertial
        design = _DESIGN + frames.skew(read) @ np.eye(12)[ATTITUDE]
        measured = self._velocity - read - self._inertial_from_start @ self._arm_velocity(epoch)
        residual = -measured - design @ self._state
        self.count += 1
        variances = self.noise(residual, (design @ self._covariance @ design.T).diagonal())
        correction, self._covariance = kalman.update(self._covariance, design, residual, variances)
        self._state = self._state + correction

    def _arm_velocity(self, epoch: Epoch) -> Array:
        arm = np.zeros(3) if self._logged else self._context.imu_arm
        return frames.cross(epoch.vessel_rate, epoch.start_from_vessel @ arm)

    def _nav_from_inertial(self, time: float) -> Array:
        """Eq 9 and 10."""
        longitude = self._position.longitude + earth.RATE * (time - self._begin)
        return earth.nav_from_ecef(self._position._replace(longitude=longitude))
