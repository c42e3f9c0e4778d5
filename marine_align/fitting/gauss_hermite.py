"""Che's dimension-reduced Gauss-Hermite filter on the 13-state large-angle model.

Only the three Euler angles of the misalignment enter non-linearly, so they alone take
quadrature points, 27 in all; the other ten states follow by conditioning (Eq 18-19).
"""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from marine_align.aids import disturbance
from marine_align.aids.context import Context
from marine_align.fitting import start
from marine_align.inertial import Epoch, Estimate, Leg, error_model, frames, kalman
from marine_align.inertial.layout import ACCEL_BIAS, CLIMB, HEIGHT

# The inertial errors without the vertical channel: angles, velocity, position, biases.
_KEPT = np.delete(np.arange(ACCEL_BIAS.stop), [CLIMB, HEIGHT.start])
_DESIGN = np.eye(13)[3:5]
_POINTS = np.array(list(itertools.product([-math.sqrt(3.0), 0.0, math.sqrt(3.0)], repeat=3)))
_WEIGHTS = np.prod(list(itertools.product([1.0 / 6.0, 2.0 / 3.0, 1.0 / 6.0], repeat=3)), axis=1)


class GaussHermite:
    def __init__(self, seed: Estimate, history: Sequence[Epoch], context: Context) -> None:
        self.estimate, self._context = seed, context
        self._navigator = start.navigator_for(seed, history, context)
        leg = Leg(self._navigator, history)
        misses = start.velocity_misses(leg, context)
        self._navigator.velocity = start.first_velocity(leg, context)
        motion = disturbance.white_equivalent(misses, 2)
        self._variances = np.full(2, motion[:2].mean() + 1e-3**2)
        sensor = context.sensor
        angles = np.minimum(start.attitude_sigmas(seed, math.radians(1.0), math.radians(10.0)), 0.7)
        rest = [1.0, 1.0, 1.0, 1.0, *np.repeat([sensor.gyro_bias, sensor.accel_bias], 3)]
        self._covariance = np.diag(np.concatenate([angles, rest]) ** 2)
        self._state = np.zeros(13)
        self._noise = error_model.sensor_noise(sensor, history[0].duration)[
            np.ix_(_KEPT[:7], _KEPT[:7])
        ]

    def step(self, epoch: Epoch) -> None:
        leg = Leg(self._navigator, [epoch])
        self._predict(leg)
        self._covariance[range(5), range(5)] += np.repeat(epoch.largest_doubt, 3)[:5]
        # The measurement is linear, and for that the quadrature is the Kalman update.
        velocity = start.measured_velocity(epoch, self._context, leg.nav_from_start[0])
        if velocity is not None:
            design = _DESIGN + frames.skew(velocity)[:2] @ np.eye(13)[:3]
            residual = (velocity - leg.velocities[0])[:2] - design @ self._state
            correction, self._covariance = kalman.update(
                self._covariance, design, residual, self._variances
            )
            self._state = self._state + correction
        state = self._state

        self._navigator.advance(leg)
        climb = leg.velocities[0, 2] if velocity is None else velocity[2]
        self._navigator.correct(
            frames.log(frames.from_rpy(state[:3])),
            np.append(state[3:5], climb - leg.velocities[0, 2]),
            np.append(state[5:7], climb * epoch.duration - leg.displacements[0, 2]),
        )
        state[:7] = 0.0
        self.estimate = self._navigator.estimate(
            epoch, self._covariance[:3, :3], state[7:10], state[10:]
        )

    def _predict(self, leg: Leg) -> None:
        transition = np.eye(13)
        transition[:7] = error_model.transition(leg)[np.ix_(_KEPT[:7], _KEPT)]
        columns = np.linalg.solve(
            np.linalg.cholesky(self._covariance[:3, :3]), self._covariance[:3]
        )
        points = self._state + _POINTS @ columns
        moved = points @ transition.T

        # Eq 8-9: put the exact rotation in place of the small-angle terms.
        angles, turn = points[:, :3], leg.knots.nav_from_inertial[-1]
        rotations = frames.from_rpy(angles)
        moved[:, :3] += frames.to_rpy(turn @ rotations @ turn.T) - angles @ turn.T
        beyond_linear = rotations - frames.IDENTITY - frames.skew(angles)
        epoch, nav_from_start = leg.epochs[0], leg.knots.inertial_from_start[0]
        moved[:, 3:5] += (beyond_linear @ nav_from_start.dot(epoch.dv))[:, :2]
        moved[:, 5:7] += (beyond_linear @ nav_from_start.dot(epoch.dp))[:, :2]

        self._state = _WEIGHTS @ moved
        spread = moved - self._state
        conditional = self._covariance - columns.T @ columns
        self._covariance = (spread.T * _WEIGHTS) @ spread + transition @ conditional @ transition.T
        self._covariance[:7, :7] += self._noise
