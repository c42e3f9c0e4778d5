"""Dead reckoning over epochs: the reference trajectory that the filters correct."""

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from marine_align import earth, frames
from marine_align.estimate import Estimate, beginning
from marine_align.frames import UP, Array, apply, cross
from marine_align.strapdown import Epoch


class Navigator:
    """Position, velocity in nav, and the attitude of the start frame."""

    def __init__(self, position: earth.Position, nav_from_start: Array) -> None:
        self.position = position
        self.nav_from_start = nav_from_start
        self.velocity = np.zeros(3)

    @classmethod
    def before(
        cls, epochs: Sequence[Epoch], estimate: Estimate, position: earth.Position
    ) -> "Navigator":
        """At rest where `epochs` begin, with the estimate's attitude carried to that time."""
        return cls(position, estimate.nav_from_start_at(beginning(epochs)))

    def advance(self, leg: "Leg") -> None:
        self.nav_from_start, self.velocity = leg.nav_from_start[-1], leg.velocities[-1]
        self._move(leg.displacements[-1])

    def correct(self, attitude: Array, velocity: Array, displacement: Array) -> None:
        self.nav_from_start = frames.exp(attitude) @ self.nav_from_start
        self.velocity = self.velocity + velocity
        self._move(displacement)

    def estimate(
        self, epoch: Epoch, covariance: Array, gyro_bias: Array, accel_bias: Array
    ) -> Estimate:
        """The present attitude, which is that at the end of `epoch`."""
        latitude = self.position.latitude
        meridian, prime = earth.radii(latitude)
        east, north, _ = self.velocity
        transport = np.array([-north / meridian, east / prime, east * math.tan(latitude) / prime])
        drift = (
            earth.rate(latitude)
            + transport
            + self.nav_from_start @ epoch.start_from_imu @ gyro_bias
        )
        return Estimate(
            epoch.time,
            self.nav_from_start,
            covariance.copy(),
            latitude,
            drift,
            gyro_bias.copy(),
            accel_bias.copy(),
        )

    def _move(self, displacement: Array) -> None:
        position = earth.moved(self.position, displacement)
        new_from_old = earth.nav_from_ecef(position) @ earth.nav_from_ecef(self.position).T
        self.position = position
        self.nav_from_start = new_from_old @ self.nav_from_start
        self.velocity = new_from_old @ self.velocity


class Leg:
    """The trajectory over a few epochs, in the nav frame of its origin; one row an epoch.

    It is integrated in a frame that starts as that nav frame and does not turn with the
    Earth. There the epochs' integrals add up exactly and gravity has a closed form.
    """

    def __init__(self, navigator: Navigator, epochs: Sequence[Epoch]) -> None:
        self.epochs = epochs
        self.origin = navigator.position
        self.inertial_from_start = navigator.nav_from_start
        self.earth_rate = earth.rate(self.origin.latitude)
        self.durations = np.array([epoch.duration for epoch in epochs])
        self.times = self.durations.cumsum()
        self.dv = np.array([epoch.dv for epoch in epochs]) @ self.inertial_from_start.T
        self.dp = np.array([epoch.dp for epoch in epochs]) @ self.inertial_from_start.T
        self.nav_from_inertial = frames.exp(np.multiply.outer(-self.times, self.earth_rate))

        self._spin = frames.skew(self.earth_rate)
        self.gravity = -earth.gravity(self.origin.latitude, self.origin.height) * UP
        jerk = self._spin @ self.gravity
        start = navigator.velocity
        taylor = np.array(
            [start, self.gravity, jerk + earth.GRAVITY_GRADIENT * start, self._spin @ jerk]
        )
        powers = self.times[:, None] ** np.arange(5) / np.array([1.0, 1.0, 2.0, 6.0, 24.0])
        gained, travelled = accumulate(self.dv, self.dp, self.durations)
        self._inertial_velocities = gained + powers[:, :4] @ taylor
        self._inertial_displacements = travelled + powers[:, 1:] @ taylor
        self.displacements, self.velocities = self._on_earth(
            self.nav_from_inertial, self._inertial_displacements, self._inertial_velocities
        )
        self.nav_from_start = self.nav_from_inertial @ self.inertial_from_start

    @cached_property
    def nav_from_vessel(self) -> Array:
        return self.nav_from_start @ np.array([epoch.start_from_vessel for epoch in self.epochs])

    @cached_property
    def fixes(self) -> "LegFixes":
        return LegFixes(self)

    def shortly_before(
        self, rows: Array, ages: Array, dv: Array, moments: Array
    ) -> tuple[Array, Array, Array]:
        """Displacement, velocity and nav_from_start, `ages` before the ends of some epochs."""
        times, age = self.times[rows] - ages, ages[:, None]
        gravity = self.gravity + np.multiply.outer(times + ages / 2.0, self._spin @ self.gravity)
        velocities = self._inertial_velocities[rows]
        displacements = self._inertial_displacements[rows] - velocities * age
        displacements += moments @ self.inertial_from_start.T + gravity * (age * age / 2.0)
        velocities = velocities - dv @ self.inertial_from_start.T - gravity * age
        nav_from_inertial = frames.exp(np.multiply.outer(-times, self.earth_rate))
        on_earth = self._on_earth(nav_from_inertial, displacements, velocities)
        return *on_earth, nav_from_inertial @ self.inertial_from_start

    def _on_earth(
        self, nav_from_inertial: Array, displacements: Array, velocities: Array
    ) -> tuple[Array, Array]:
        relative = velocities - displacements @ self._spin.T
        return apply(nav_from_inertial, displacements), apply(nav_from_inertial, relative)


class LegFixes:
    """A leg's fixes beside the trajectory at their times; one row a fix."""

    def __init__(self, leg: Leg) -> None:
        sightings = [epoch.sighting for epoch in leg.epochs if epoch.sighting]
        self.rows = np.array([k for k, epoch in enumerate(leg.epochs) if epoch.sighting], int)
        if not sightings:
            return
        self.ages = np.array([sighting.age for sighting in sightings])
        self.moments = np.array([sighting.moment for sighting in sightings])
        self.displacements, self.velocities, nav_from_start = leg.shortly_before(
            self.rows, self.ages, np.array([sighting.dv for sighting in sightings]), self.moments
        )
        self.nav_from_vessel = nav_from_start @ np.array([s.start_from_vessel for s in sightings])
        self._rates = apply(nav_from_start, np.array([s.vessel_rate for s in sightings]))
        table = np.array([sighting.fix for sighting in sightings])
        self.has_height = ~np.isnan(table[:, 3])
        table[~self.has_height, 3] = leg.origin.height
        self.offsets = earth.offsets(leg.origin, table[:, 1:4])
        self.sigmas = table[:, [4, 4, 5]]

    def antenna(self, arm: Array) -> tuple[Array, Array, Array]:
        """Each fix less the antenna's predicted place, the arm in nav, and the antenna's velocity."""
        lever = self.nav_from_vessel @ arm
        return (
            self.offsets - self.displacements - lever,
            lever,
            self.velocities + cross(self._rates, lever),
        )


def accumulate(dv: Array, dp: Array, durations: Array) -> tuple[Array, Array]:
    """Single and double integrals from the start, given those over each epoch."""
    gained = dv.cumsum(0)
    return gained, ((gained - dv) * durations.reshape(-1, *[1] * (dv.ndim - 1)) + dp).cumsum(0)
