"""Fan's 15-state closed-loop filter, on GNSS position or, with no fixes, on the berth."""

import math
from collections import deque
from collections.abc import Sequence

import numpy as np

from marine_align.aids import Role, disturbance, with_role
from marine_align.aids.context import Context
from marine_align.aids.fixes import residuals
from marine_align.fitting import start
from marine_align.inertial import Epoch, Estimate, Leg, earth, error_model, kalman, layout

SIZE = layout.ACCEL_BIAS.stop
# A fix's error lasts a minute or more, and this filter takes it to be white. So it counts
# as 60 times its variance: for a 1.3 m receiver, the 10 m that Fan sets by hand.
_FIXES_PER_ERROR = 60.0
_REVIEW_EPOCHS = 30


class PositionFilter:
    def __init__(self, seed: Estimate, history: Sequence[Epoch], context: Context) -> None:
        self.estimate, self._context = seed, context
        self._navigator = start.navigator_for(seed, history, context)
        self._fixes = with_role(Role.SATELLITE_FIX)[0]
        on_fixes = any(self._fixes in epoch.readings for epoch in history)
        self._berth = None if on_fixes else np.array([self._navigator.position])
        self._recent, self._known_until = deque(history, maxlen=600), history[-1].time
        self._berth_variances = self._measure_berth()
        self._steps = 0

        sensor = context.sensor
        attitude = start.attitude_sigmas(
            seed, math.radians(30.0 / 3600.0), math.radians(20.0 / 60.0)
        )
        rest = np.repeat([10.0 if on_fixes else 1.0, 100.0, sensor.gyro_bias, sensor.accel_bias], 3)
        self.covariance = np.diag(np.concatenate([attitude, rest]) ** 2)
        self._state = np.zeros(SIZE)
        self._noise = error_model.sensor_noise(sensor, history[0].duration)
        # The model has no state for an error in gravity, as from an unknown height.
        self._noise[layout.CLIMB, layout.CLIMB] += 3e-3**2

    def step(self, epoch: Epoch) -> None:
        leg = Leg(self._navigator, [epoch])
        grown = error_model.transition(leg)[:, :SIZE]
        transition = np.concatenate([grown, np.eye(SIZE)[layout.NAVIGATION.stop :]])
        self._state = transition @ self._state
        self.covariance = transition @ self.covariance @ transition.T
        self.covariance[layout.NAVIGATION, layout.NAVIGATION] += self._noise
        self.covariance[range(6), range(6)] += np.repeat(epoch.largest_doubt, 3)
        self._measure(leg)
        self.constrain()

        # Closed loop: attitude, velocity and position are fed back; the biases stay in the state.
        state = self._state
        self._navigator.advance(leg)
        self._navigator.correct(
            state[layout.ATTITUDE], state[layout.VELOCITY], state[layout.POSITION]
        )
        state[layout.NAVIGATION] = 0.0
        self.estimate = self._navigator.estimate(
            epoch,
            self.covariance[layout.ATTITUDE, layout.ATTITUDE],
            state[layout.GYRO_BIAS],
            state[layout.ACCEL_BIAS],
        )
        if self._berth is not None and epoch.time > self._known_until:
            self._recent.append(epoch)
            self._steps += 1
            if self._steps % _REVIEW_EPOCHS == 0:
                self._berth_variances = self._measure_berth()

    def constrain(self) -> None:
        """The plain filter leaves its covariance alone."""

    def _measure(self, leg: Leg) -> None:
        design = np.eye(SIZE)[layout.POSITION]  # Eq 14
        gnss = self._context.settings.gnss
        if self._berth is not None:
            miss = earth.offsets(leg.origin, self._berth)[0] - leg.displacements[0]
            variances = self._berth_variances
        elif fixes := residuals(self._fixes, leg, np.array(gnss.antenna_arm_m), gnss.lag_s):
            design = design - (leg.times[0] - fixes.points.times[0]) * np.eye(SIZE)[layout.VELOCITY]
            miss, variances = fixes.misses[0], _FIXES_PER_ERROR * fixes.sigmas[0] ** 2
        else:
            return
        correction, self.covariance = kalman.update(
            self.covariance, design, miss - design @ self._state, variances
        )
        self._state = self._state + correction

    def _measure_berth(self) -> np.ndarray:
        epochs = list(self._recent)
        leg = Leg(start.navigator_for(self.estimate, epochs, self._context), epochs)
        variances = disturbance.white_equivalent(leg.displacements, 3)
        # The trend took the slowest surge with it, and that is the part which misleads.
        return 2.0 * np.array([variances[:2].mean(), variances[:2].mean(), variances[2]]) + 0.01**2
