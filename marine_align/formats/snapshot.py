"""All that a live feed may say of one sample, and how much of it can be trusted."""

from typing import NamedTuple

import numpy as np

from marine_align.aids import Gives, giving, of_motion
from marine_align.engine import Engine
from marine_align.inertial import UP, Array, earth, frames
from marine_align.result import Result
from marine_align.settings.schema import Vector

_SETTLED_HEAVE_M = 0.1
_SPIN_SPAN_S = 0.1  # between two neighbouring samples, the change of the rates is mostly noise
_YEAR_2000, _YEAR_2100 = 946_684_800, 4_102_444_800


class Dynamics(NamedTuple):
    """Of the feed's point."""

    rates: Array  # in the vessel's axes, without the Earth's
    acceleration: Array  # in nav, without gravity
    velocity: Array | None = None  # in nav
    position_sigmas: Array | None = None  # in nav


class Snapshot(NamedTuple):
    result: Result
    levelled: bool = False  # pitch, roll and heave may go out, aligned or not
    dynamics: Dynamics | None = None

    @property
    def has_heading(self) -> bool:
        return self.result.aligned and self.result.heading_deg is not None

    @property
    def has_level(self) -> bool:
        return (self.result.aligned or self.levelled) and self.result.pitch_deg is not None

    @property
    def has_heave(self) -> bool:
        return self.has_level and self.result.heave_m is not None

    @property
    def has_settled_heave(self) -> bool:
        sigma = self.result.heave_sigma_m
        return sigma is not None and sigma < _SETTLED_HEAVE_M

    @property
    def is_dead_reckoned(self) -> bool:
        return set(giving(Gives.PLACE)).isdisjoint(self.result.aids)

    @property
    def has_measured_speed(self) -> bool:
        return not of_motion().isdisjoint(self.result.aids)

    @property
    def has_way(self) -> bool:
        """Whether position and velocity hold: dead reckoning needs a heading, and fixes do not."""
        return self.has_heading or (self.has_level and not self.is_dead_reckoned)

    @property
    def has_position(self) -> bool:
        return self.has_way and self.result.longitude_deg is not None

    @property
    def velocity(self) -> Array | None:
        return self.dynamics.velocity if self.has_way and self.dynamics else None

    @property
    def has_date(self) -> bool:
        """A driver may count from its own start instead."""
        return _YEAR_2000 <= (self.result.stamp or 0.0) < _YEAR_2100


def samples_for_dynamics(engine: Engine) -> tuple[int, int]:
    """The two that `dynamics_of` reads, by how many places they lie before the newest."""
    if engine.clock is None:
        return 1, 0
    return max(round(_SPIN_SPAN_S / engine.clock.period), 1), 0


def dynamics_of(engine: Engine, own_point: Vector | None = None) -> Dynamics | None:
    """At the newest sample, and at output.point_m unless the feed has its own point."""
    if engine.clock is None:
        return None
    back, newest = samples_for_dynamics(engine)
    if (motion := engine.motion(np.array([back, newest]), point=own_point)) is None:
        return None
    turn, point = motion.nav_from_vessel[-1], np.array(own_point or engine.settings.output.point_m)
    rates = motion.rates[-1] - earth.rate(motion.latitude) @ turn
    spin_up = (motion.rates[-1] - motion.rates[0]) / (back * engine.clock.period)
    swing = frames.cross(spin_up, point) + frames.cross(rates, frames.cross(rates, point))
    acceleration = turn @ (motion.forces[-1] + swing) - earth.gravity(motion.latitude, 0.0) * UP
    if (place := motion.place) is None:
        return Dynamics(rates, acceleration)
    sigmas = np.sqrt(place.position_covariance.diagonal())
    return Dynamics(rates, acceleration, place.velocities[-1], sigmas)
