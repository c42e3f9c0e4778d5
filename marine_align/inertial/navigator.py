"""Dead reckoning over epochs: the reference trajectory that the filters correct."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marine_align.inertial import calibration, earth, frames, path
from marine_align.inertial.epoch import DP, DV, SECONDS, Epoch
from marine_align.inertial.estimate import Estimate, beginning
from marine_align.inertial.frames import UP, Array, apply

_ORDERS = np.arange(1.0, 5.0)


class Navigator:
    """Position, velocity in nav, the attitude of the start frame, and the IMU's calibration."""

    def __init__(self, position: earth.Position, nav_from_start: Array) -> None:
        self.position = position
        self.nav_from_start = nav_from_start
        self.velocity = np.zeros(3)
        self.calibration = np.zeros(calibration.SIZE)

    @classmethod
    def before(
        cls, epochs: Sequence[Epoch], estimate: Estimate, position: earth.Position
    ) -> "Navigator":
        """At rest where `epochs` begin, with the estimate's attitude carried back to that time."""
        navigator = cls(position, estimate.nav_from_start_at(beginning(epochs)))
        if estimate.calibration is not None:
            earlier = [e for e in epochs if e.time < estimate.time + e.duration / 2.0]
            since = calibration.correction_after(earlier, estimate.calibration)
            navigator.nav_from_start = navigator.nav_from_start @ since.T
            navigator.calibration = estimate.calibration
        return navigator

    @classmethod
    def at(cls, estimate: Estimate) -> "Navigator":
        """Where an estimate of the default filter stands."""
        assert estimate.kinematics is not None
        assert estimate.calibration is not None
        navigator = cls(estimate.kinematics.position, estimate.nav_from_start)
        navigator.velocity, navigator.calibration = (
            estimate.kinematics.velocity,
            estimate.calibration,
        )
        return navigator

    def advance(self, leg: "Leg") -> None:
        self.nav_from_start, self.velocity = leg.nav_from_start[-1], leg.velocities[-1]
        self._move(leg.displacements[-1])

    def correct(self, attitude: Array, velocity: Array, displacement: Array) -> None:
        self.nav_from_start = frames.exp(attitude).dot(self.nav_from_start)
        self.velocity = self.velocity + velocity
        self._move(displacement)

    def estimate(
        self, epoch: Epoch, covariance: Array, gyro_bias: Array, accel_bias: Array
    ) -> Estimate:
        """The present attitude, which is that at the end of `epoch`, for a filter that keeps its
        biases in its states."""
        latitude = self.position.latitude
        drift = self.nav_rate() + self.nav_from_start.dot(epoch.start_from_imu.dot(gyro_bias))
        return Estimate(
            epoch.time,
            self.nav_from_start,
            covariance.copy(),
            latitude,
            drift,
            gyro_bias,
            accel_bias,
        )

    def nav_rate(self) -> Array:
        """How fast nav turns in space: with the Earth, and as the vessel moves over it."""
        latitude = self.position.latitude
        meridian, prime = earth.radii(latitude)
        east, north, _ = self.velocity.tolist()
        transport = [-north / meridian, east / prime, east * math.tan(latitude) / prime]
        return earth.rate(latitude) + transport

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
    knots: Array  # (n, 4) those of the leg from which each row is interpolated,
    weights: Array  # and their weights


class Readings(NamedTuple):
    """One aid's, in a leg; a row each."""

    epochs: Array  # their places in the leg
    times: Array  # at which the trajectory is to be compared with them
    values: Array
    lag: float  # by which they hold before those times


class Knots(NamedTuple):
    """A leg at its n + 1 knots, and over the n spans between them."""

    origin: int  # the knot at which the leg begins
    times: Array  # since then
    table: Array  # (n + 1, 15) the velocity, the displacement and nav_from_vessel
    nav_from_inertial: Array
    inertial_from_start: Array
    spans: Array  # (n, ...) as the epochs hold them
    dv: Array  # (n, 3) the two integrals of the corrected specific force, in inertial
    dp: Array
    midway: Array  # (n, 3, 3) inertial_from_start, in the middle of each span

    @property
    def velocities(self) -> Array:
        return self.table[:, :3]

    @property
    def verticals(self) -> Array:
        """Up, in the vessel's axes."""
        return self.table[:, -3:]


class Leg:
    """The trajectory over a few epochs, in the nav frame of its origin; one row an epoch.

    It is integrated in the frame "inertial", which starts as that nav frame and does not turn with
    the Earth. There the epochs' integrals add up exactly and gravity has a closed form.
    """

    def __init__(
        self, navigator: Navigator, epochs: Sequence[Epoch], earlier: Sequence[Epoch] = ()
    ) -> None:
        """It also reaches back over the `earlier` epochs, for readings that are stamped late."""
        self.epochs, self.origin, self.first_velocity = (
            epochs,
            navigator.position,
            navigator.velocity,
        )
        self.calibration, self._first_attitude = navigator.calibration, navigator.nav_from_start
        self.earth_rate = earth.rate(self.origin.latitude)
        self.spin = frames.skew(self.earth_rate)
        self.gravity = -earth.gravity(self.origin.latitude, self.origin.height) * UP
        self.knots = knots = self._integrated(navigator, earlier)

        counts = (len(epoch.spans) for epoch in epochs)
        self.ends = ends = np.array([*itertools.accumulate(counts, initial=knots.origin)][1:])
        self.times, table = knots.times.take(ends), knots.table.take(ends, 0)
        self.velocities, self.displacements = table[:, :3], table[:, 3:6]
        self.nav_from_vessel = table[:, 6:].reshape(-1, 3, 3)
        nav_from_inertial = knots.nav_from_inertial.take(ends, 0)
        self.nav_from_start = nav_from_inertial @ knots.inertial_from_start.take(ends, 0)

    def is_of(self, navigator: Navigator, epochs: Sequence[Epoch]) -> bool:
        """Whether it is over these epochs, and begins where this navigator stands."""
        ours, theirs = ([epoch.time for epoch in some] for some in (self.epochs, epochs))
        if ours != theirs or self.first_velocity is not navigator.velocity:
            return False
        return bool((self._first_attitude == navigator.nav_from_start).all())

    def readings(self, name: str, lag: float = 0.0) -> Readings | None:
        """Those that are stamped within it, and hold `lag` seconds before their stamps. If that puts
        them all outside it, they stay at their stamps, and their aid has to allow for the lag."""
        if found := path.readings_of(name, self.epochs, lag, self.knots.times[0]):
            return Readings(*found, 0.0)
        if found := path.readings_of(name, self.epochs):
            return Readings(*found, lag)
        return None

    def at(self, times: Array) -> Trajectory:
        """At any times since the leg began."""
        near, weights = path.cubic_weights(self.knots.times, times)
        velocities, displacements, attitudes, turning = path.unpacked(
            weights @ self.knots.table.take(near, 0)
        )
        return Trajectory(times, displacements, velocities, attitudes, turning, near, weights[:, 0])

    def _integrated(self, navigator: Navigator, earlier: Sequence[Epoch]) -> Knots:
        epochs = [*earlier, *self.epochs]
        spans = np.concatenate([epoch.spans for epoch in epochs])
        origin, seconds = sum(len(epoch.spans) for epoch in earlier), spans[:, SECONDS]
        errors = calibration.span_errors(spans, navigator.calibration)
        corrections = calibration.corrections(errors[:, 0])
        inertial_from_start = navigator.nav_from_start.dot(corrections[origin].T) @ corrections
        midway = 0.5 * (inertial_from_start[:-1] + inertial_from_start[1:])
        dv = apply(midway, spans[:, DV] - errors[:, 1])
        dp = apply(midway, spans[:, DP] - 0.5 * seconds * errors[:, 1])

        times = path.summed(seconds[:, 0], origin)
        nav_from_inertial = frames.turned(self.earth_rate, -times)
        motion = self._under_gravity(times, *path.accumulate(dv, dp, seconds, origin))
        attitudes = inertial_from_start @ path.vessel_at_knots(epochs[0], spans)
        in_nav = motion @ frames.transposed(nav_from_inertial), nav_from_inertial @ attitudes
        table = np.concatenate(in_nav, 1).reshape(-1, 15)
        return Knots(
            origin, times, table, nav_from_inertial, inertial_from_start, spans, dv, dp, midway
        )

    def _under_gravity(self, times: Array, gained: Array, travelled: Array) -> Array:
        """(n, 2, 3): the velocity over the Earth and the displacement, in inertial, from the two
        integrals of specific force. What gravity adds is a short Taylor series."""
        start, jerk = self.first_velocity, self.spin.dot(self.gravity)
        rates = np.array(
            [start, self.gravity, jerk + earth.GRAVITY_GRADIENT * start, self.spin.dot(jerk)]
        )
        powers = (times[:, None] / _ORDERS).cumprod(1)  # each over its factorial
        displacements = travelled + powers.dot(rates)
        velocities = gained + start + powers[:, :3].dot(rates[1:]) - displacements.dot(self.spin.T)
        return np.concatenate([velocities, displacements], 1).reshape(-1, 2, 3)
