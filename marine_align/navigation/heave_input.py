"""Gives the heave filter its input: the vertical acceleration of each epoch, as soon as it is known."""

import math

import numpy as np

from marine_align.inertial import Array, Estimate, Leg, earth
from marine_align.inertial.sensor import Sensor
from marine_align.navigation.heave import Heave, Journal


class HeaveInput:
    def __init__(
        self, estimate: Estimate, leg: Leg, point: Array, sensor: Sensor, journal: Journal | None
    ) -> None:
        """It begins with this leg, which is on that estimate's calibration."""
        first, self._journal = leg.epochs[0], journal
        self.heave = Heave(sensor, first.duration, float(leg.nav_from_vessel[0, 2].dot(point)))
        self._taken_until = -math.inf
        self._up = first.start_from_vessel[:, 2].dot(first.start_from_imu)  # in the IMU's axes
        self._first_correction = self._correction(estimate)

    def offset(self, estimate: Estimate) -> float:
        """What to add to the vertical acceleration that dead reckoning from this estimate gives.

        The heave filter has a bias of its own, and would take each change of the navigation filter's
        for a wave. So those changes are undone. A level course also follows the Earth's curve."""
        assert estimate.kinematics is not None
        east, north, _ = estimate.kinematics.velocity.tolist()
        curve = (east * east + north * north) / earth.MEAN_RADIUS
        return self._correction(estimate) - self._first_correction + curve

    def take(self, leg: Leg, estimate: Estimate, point: Array) -> None:
        """Those epochs of a leg from this estimate that are new to it."""
        offset, speed, height = self.offset(estimate), float(leg.first_velocity[2]), 0.0
        levers = leg.nav_from_vessel[:, 2].dot(point)
        ends = np.array([leg.velocities[:, 2], leg.displacements[:, 2], levers]).T.tolist()
        ups = leg.nav_from_start[:, 2]
        for epoch, (new_speed, new_height, lever), up in zip(leg.epochs, ends, ups, strict=True):
            if epoch.time > self._taken_until:
                span, self._taken_until = epoch.duration, epoch.time
                gained = new_speed - speed + offset * span
                risen = new_height - height - speed * span + offset * span**2 / 2.0
                lost = 0.0 if epoch.doubt is None else float(up @ epoch.doubt[1] @ up)
                self.heave.step(span, gained, risen, lever, self._journal, lost)
            speed, height = new_speed, new_height

    def _correction(self, estimate: Estimate) -> float:
        """The steady vertical acceleration that the estimate's calibration and height take away."""
        assert estimate.calibration is not None
        assert estimate.position is not None
        bias, scale = estimate.calibration[3:6], estimate.calibration[9:]
        sensor = self._up.dot(bias + earth.STANDARD_GRAVITY * self._up * scale)
        return float(sensor - earth.GRAVITY_GRADIENT[2] * estimate.position.height)
