"""Dead reckoning over epochs: the reference trajectory that the filters correct."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from marine_align.inertial import earth, frames
from marine_align.inertial.estimate import Estimate, beginning
from marine_align.inertial.frames import UP, Array, apply
from marine_align.inertial.path import Path, accumulate, interpolated
from marine_align.inertial.strapdown import Epoch, unbiased

_ORDERS = np.arange(1.0, 5.0)


class Navigator:
    """Position, velocity in nav, and the attitude of the start frame."""

    def __init__(self, position: earth.Position, nav_from_start: Array) -> None:
        self.position = position
        self.nav_from_start = nav_from_start
        self.velocity = np.zeros(3)
        self.bias: Array | None = None  # that is taken out of the rates and the forces

    @classmethod
    def before(
        cls, epochs: Sequence[Epoch], estimate: Estimate, position: earth.Position
    ) -> "Navigator":
        """At rest where `epochs` begin, with the estimate's attitude carried to that time."""
        navigator = cls(position, estimate.beside(epochs)[0].nav_from_start_at(beginning(epochs)))
        navigator.bias = estimate.fed_back
        return navigator

    def advance(self, leg: "Leg") -> None:
        self.nav_from_start, self.velocity = leg.nav_from_start[-1], leg.velocities[-1]
        if self.bias is not None:
            self.nav_from_start = (
                self.nav_from_start @ leg.epochs[-1].start_from_imu @ leg.raw_end.T
            )
        self._move(leg.displacements[-1])

    def correct(self, attitude: Array, velocity: Array, displacement: Array) -> None:
        self.nav_from_start = frames.exp(attitude).dot(self.nav_from_start)
        self.velocity = self.velocity + velocity
        self._move(displacement)

    def estimate(
        self, epoch: Epoch, covariance: Array, gyro_bias: Array, accel_bias: Array
    ) -> Estimate:
        """The present attitude, which is that at the end of `epoch`. The biases are beyond its own."""
        latitude = self.position.latitude
        meridian, prime = earth.radii(latitude)
        east, north, _ = self.velocity.tolist()
        transport = np.array([-north / meridian, east / prime, east * math.tan(latitude) / prime])
        drift = (
            earth.rate(latitude)
            + transport
            + self.nav_from_start.dot(epoch.start_from_imu.dot(gyro_bias))
        )
        head = epoch.time, self.nav_from_start, covariance.copy(), latitude
        gyro, accel = np.zeros((2, 3)) if self.bias is None else self.bias.reshape(2, 3)
        return Estimate(*head, drift, gyro + gyro_bias, accel + accel_bias, fed_back=self.bias)

    def _move(self, displacement: Array) -> None:
        position = earth.moved(self.position, displacement)
        new_from_old = earth.nav_from_ecef(position).dot(earth.nav_from_ecef(self.position).T)
        self.position = position
        self.nav_from_start = new_from_old.dot(self.nav_from_start)
        self.velocity = new_from_old.dot(self.velocity)


class Trajectory(NamedTuple):
    """The trajectory at some times, a row each, in nav."""

    times: Array
    displacements: Array
    velocities: Array
    nav_from_vessel: Array
    turning: Array  # takes an arm in vessel axes to its velocity


class Leg:
    """The trajectory over a few epochs, in the nav frame of its origin; one row an epoch.

    It is integrated in a frame that starts as that nav frame and does not turn with the
    Earth. There the epochs' integrals add up exactly and gravity has a closed form.
    """

    def __init__(self, navigator: Navigator, epochs: Sequence[Epoch]) -> None:
        self.raw_end = epochs[-1].start_from_imu
        self.epochs = epochs = (
            epochs if navigator.bias is None else unbiased(epochs, navigator.bias)
        )
        self.origin = navigator.position
        self.inertial_from_start = navigator.nav_from_start
        self.earth_rate = earth.rate(self.origin.latitude)
        self.durations = np.array([epoch.duration for epoch in epochs])
        self.times = self.durations.cumsum()
        self.dv = np.array([epoch.dv for epoch in epochs]).dot(self.inertial_from_start.T)
        self.dp = np.array([epoch.dp for epoch in epochs]).dot(self.inertial_from_start.T)
        self.nav_from_inertial = frames.turned(self.earth_rate, -self.times)

        self.spin = frames.skew(self.earth_rate)
        self.gravity = -earth.gravity(self.origin.latitude, self.origin.height) * UP
        jerk = self.spin.dot(self.gravity)
        self.first_velocity = start = navigator.velocity
        self._taylor = np.array(
            [start, self.gravity, jerk + earth.GRAVITY_GRADIENT * start, self.spin.dot(jerk)]
        )
        self.velocities, self.displacements = self._on_earth(
            self.times, self.nav_from_inertial, *accumulate(self.dv, self.dp, self.durations)
        )
        self.nav_from_start = self.nav_from_inertial @ self.inertial_from_start

    @cached_property
    def nav_from_vessel(self) -> Array:
        return self.nav_from_start @ np.array([epoch.start_from_vessel for epoch in self.epochs])

    def at(self, times: Array) -> Trajectory:
        """At any times since the leg began."""
        velocities, displacements, *attitude = interpolated(*self._knots, times)
        return Trajectory(times, displacements, velocities, *attitude)

    @cached_property
    def _knots(self) -> tuple[Array, Array]:
        """Their times, and at each the velocity, the displacement and nav_from_vessel."""
        path, turn = Path(self.epochs), self.inertial_from_start
        nav_from_inertial, table = frames.turned(self.earth_rate, -path.times), path.table
        integrals = table[:, :3].dot(turn.T), table[:, 3:6].dot(turn.T)
        nav_from_start = nav_from_inertial.reshape(-1, 3).dot(turn).reshape(-1, 3, 3)
        attitudes = (nav_from_start @ table[:, 6:].reshape(-1, 3, 3)).reshape(-1, 9)
        motion = self._on_earth(path.times, nav_from_inertial, *integrals)
        return path.times, np.concatenate([*motion, attitudes], 1)

    def _on_earth(
        self, times: Array, nav_from_inertial: Array, gained: Array, travelled: Array
    ) -> tuple[Array, Array]:
        """Velocities and displacements, from the two integrals of specific force."""
        powers = (times[:, None] / _ORDERS).cumprod(1)  # each over its factorial
        displacements = travelled + powers.dot(self._taylor)
        velocities = gained + self._taylor[0] + powers[:, :3].dot(self._taylor[1:])
        velocities -= displacements.dot(self.spin.T)
        return apply(nav_from_inertial, velocities), apply(nav_from_inertial, displacements)
