"""A ship's true motion, and what perfect instruments on it would read."""

import itertools
import math
from collections.abc import Callable, Sequence

import numpy as np
from scipy.interpolate import CubicSpline, make_interp_spline

from marine_align.inertial import earth, frames
from marine_align.inertial.frames import Array, apply, cross, transposed
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.slams import Slamming

_SINUSOIDS = 12
_HELM_PERIOD_S = 150.0  # of a helmsman's slow wander
_WAVE_DEPTH_M = 15.0  # over which the waves' motion fades by a factor of e
# Of a launch by crane:
_DECK_M = 3.0  # above the water
_LIFT_M = 2.0  # above the deck
_OUTREACH_M = 6.0
_SWING_M = 0.4  # of the load on its wire
_SWING_PERIOD_S = 4.5
_MARGIN = 6  # samples either side that the derivatives use up
_SLAM_STEP_S = 0.0025  # short enough to resolve the shortest slam


class Signal:
    def __init__(
        self,
        rng: np.random.Generator,
        amplitude: float,
        period: float,
        spread: float,
        phase: float | None = None,
    ) -> None:
        count = _SINUSOIDS if spread and amplitude else 1
        self._rates = math.tau / period * np.exp(spread * rng.standard_normal(count))
        self._phases = rng.uniform(0.0, math.tau, count) if phase is None else np.full(count, phase)
        self._amplitude = amplitude / math.sqrt(count)

    def __call__(self, times: Array) -> Array:
        return self._amplitude * np.sin(np.outer(self._rates, times) + self._phases[:, None]).sum(0)


def _smooth_step(fraction: Array) -> Array:
    x = np.clip(fraction, 0.0, 1.0)
    return x**3 * (10.0 - 15.0 * x + 6.0 * x * x)


def _through(waypoints: Sequence[tuple[float, float]], times: Array) -> Array:
    """From zero, smoothly by the changes between these times and values."""
    values = np.zeros(len(times))
    for (begin, before), (end, after) in itertools.pairwise(waypoints):
        values += _smooth_step((times - begin) / (end - begin)) * (after - before)
    return values


def _derivative(values: Array, step: float) -> Array:
    """By five points, so the two rows at either end come out wrong."""
    result = np.zeros_like(values)
    result[2:-2] = (8.0 * (values[3:-1] - values[1:-3]) - (values[4:] - values[:-4])) / (
        12.0 * step
    )
    return result


def _spline(recorded: Array) -> Callable[[Array], Array]:
    """Gives the change in latitude, longitude and height, then roll, pitch and yaw."""
    latitude, longitude, heading, pitch, roll = np.unwrap(np.radians(recorded[:, 1:6]), axis=0).T
    place = [latitude - latitude[0], longitude - longitude[0], recorded[:, 6]]
    values = np.column_stack([*place, roll, -pitch, math.pi / 2.0 - heading])
    return make_interp_spline(recorded[:, 0] - recorded[0, 0], values, k=5)


class Motion:
    def __init__(self, scenario: Scenario, rng: np.random.Generator) -> None:
        self._scenario, sea = scenario, scenario.sea
        drawn = rng.uniform(0.0, 360.0)
        self._yaw = math.radians(
            90.0 - (drawn if scenario.heading_deg is None else scenario.heading_deg)
        )
        self._rocking = [
            Signal(rng, math.radians(amplitude), period, sea.spread, phase)
            for amplitude, period, phase in zip(
                sea.rocking_deg, sea.rocking_periods, sea.rocking_phases or (None,) * 3, strict=True
            )
        ]
        self._waves = [
            Signal(rng, a, period, sea.spread)
            for a, period in zip(sea.waves_m, sea.wave_periods, strict=True)
        ]
        *self._surge, self._swing = (
            Signal(rng, rms * math.sqrt(2.0), sea.slow_period, sea.slow_spread)
            for rms in (sea.surge_rms_m, sea.surge_rms_m, math.radians(sea.swing_rms_deg))
        )
        self._push = rng.uniform(0.0, math.tau)
        self._slow_heave = Signal(
            rng, sea.slow_heave_rms_m * math.sqrt(2.0), sea.slow_period, sea.slow_spread
        )
        self._recorded = None if scenario.recorded is None else _spline(scenario.recorded)
        self._helm = [
            Signal(rng, rms * math.sqrt(2.0), _HELM_PERIOD_S, 0.5)
            for rms in (scenario.helm[0], math.radians(scenario.helm[1]))
        ]
        self.slamming = None
        if sea.slams:
            # These draws come last, so that slams change none of the other motions.
            self.slamming = Slamming(sea.slams, scenario.duration, rng)
        if scenario.route:
            grid = np.arange(-10.0, scenario.duration + 10.0, 0.25)
            speed, yaw = self._steered(grid)[0], self._steered(grid - scenario.sideslip_s)[1]
            level = speed * np.cos(self._dive_angle(grid)) * [np.cos(yaw), np.sin(yaw)]
            self._track = CubicSpline(grid, level.T).antiderivative()
            self._sunk = CubicSpline(grid, speed * np.sin(self._dive_angle(grid))).antiderivative()

    def depth(self, times: Array) -> Array:
        """Of the centre of motion, in calm water."""
        if not self._scenario.launch:
            return self._dived(times)
        stages = np.linspace(*self._scenario.launch, 5)
        lifted = zip(stages, (0.0, _LIFT_M, _LIFT_M, 0.0, -_DECK_M), strict=True)
        return self._dived(times) - _DECK_M - _through(list(lifted), times)

    def heave(self, times: Array, arm: Array) -> Array:
        """How far the sea has lifted a point on the hull."""
        calm = frames.from_rpy(np.outer(self._dive_angle(times), [0.0, 1.0, 0.0])) @ arm
        return -self.immersion(times, arm) + self.depth(times) - calm[:, 2]

    def immersion(self, times: Array, arm: Array, riding: float = 0.0) -> Array:
        """The head of water over a point on the hull, if the surface makes this share of the heave."""
        height = self.position(times, arm)[:, 2] - self._scenario.surface_m
        return riding * self._waves[2](times) * self.exposure(times) - height

    def _dived(self, times: Array) -> Array:
        if self._scenario.slopes:
            return np.asarray(self._sunk(times))
        return _through(self._scenario.dives, times)

    def exposure(self, times: Array) -> Array | float:
        """The share of the sea's motion that reaches the vessel."""
        return np.exp(-self._dived(times) / _WAVE_DEPTH_M) if self._scenario.slopes else 1.0

    def _dive_angle(self, times: Array) -> Array:
        """Bow down. A vessel with no way on sinks level, as in a lock."""
        if not (self._scenario.dives and self._scenario.route):
            return np.radians(_through(self._scenario.slopes, times))
        sinking = (self.depth(times + 0.05) - self.depth(times - 0.05)) / 0.1
        speed = self._steered(times)[0]
        return np.arctan(sinking * speed / (speed**2 + 0.1))

    def _steered(self, times: Array) -> tuple[Array, Array]:
        route = self._scenario.route or ((0.0, 0.0, 0.0),)
        speed, turned = np.full(len(times), route[0][1]), np.full(len(times), route[0][2])
        for before, after in itertools.pairwise(route):
            progress = _smooth_step((times - before[0]) / (after[0] - before[0]))
            speed += progress * (after[1] - before[1])
            turned += progress * (after[2] - before[2])
        turned += self._scenario.circling_deg_per_s * times
        faster, veered = (signal(times) for signal in self._helm)
        return speed * (1.0 + faster), self._yaw - np.radians(turned) + veered

    def rpy(self, times: Array) -> Array:
        if self._recorded is not None:
            return np.asarray(self._recorded(times)[:, 3:])
        exposure = self.exposure(times)
        roll, pitch, yaw = (signal(times) * exposure for signal in self._rocking)
        pitch = pitch + self._dive_angle(times)
        if self.slamming:
            pitch += self.slamming.pitch(times)
        return np.column_stack([roll, pitch, yaw + self._swing(times) + self._steered(times)[1]])

    def nav_from_vessel(self, times: Array) -> Array:
        return frames.from_rpy(self.rpy(times))

    def joint_angles(self, times: Array) -> Array:
        return np.outer(times, np.radians(self._scenario.imu.turntable_deg_per_s))

    def _centre(self, times: Array) -> Array:
        """The centre of motion's change in latitude, longitude and height."""
        if self._recorded is not None:
            return np.asarray(self._recorded(times)[:, :3])
        sea = self._scenario.sea
        metres = np.column_stack([signal(times) for signal in self._waves])
        metres *= np.reshape(self.exposure(times), (-1, 1))
        if sea.rougher:
            metres *= (
                1.0
                + (sea.rougher[1] - 1.0) * _smooth_step((times - sea.rougher[0]) / 10.0)[:, None]
            )
        metres[:, :2] += np.column_stack([signal(times) for signal in self._surge])
        metres[:, 2] += self._slow_heave(times)
        if self.slamming:
            metres[:, 2] += self.slamming.rise(times)
        if sea.wake:
            out = sea.wake[2] * _smooth_step(
                1.0 - abs(2.0 * (times - sea.wake[0]) / sea.wake[1] - 1.0)
            )
            metres[:, :2] += np.outer(out, [math.cos(self._push), math.sin(self._push)])
        if launch := self._scenario.launch:
            share = (times - launch[0]) / (launch[1] - launch[0])
            hanging = _smooth_step(2.0 - abs(4.0 * share - 2.0))
            swung = _SWING_M * hanging * np.sin(math.tau * times / _SWING_PERIOD_S)
            out = _OUTREACH_M * _smooth_step(4.0 * share - 1.0) + swung
            metres[:, :2] += np.outer(out, [math.cos(self._push), math.sin(self._push)])
        if self._scenario.route:
            metres[:, :2] += self._track(times)
        metres[:, 2] += self._scenario.surface_m
        metres += np.column_stack([np.outer(times, self._scenario.current_mps), -self.depth(times)])
        latitude = math.radians(self._scenario.latitude_deg)
        meridian, prime = earth.radii(latitude)
        return metres[:, [1, 0, 2]] / [meridian, prime * math.cos(latitude), 1.0]

    def position(self, times: Array, arm: Array, error: Array | float = 0.0) -> Array:
        """Latitude, longitude and height of a point on the hull, plus an error in nav metres."""
        start = self._scenario.latitude_deg, self._scenario.longitude_deg, 0.0
        centre = self._centre(times) + np.radians(start)
        east, north, up = (self.nav_from_vessel(times) @ arm + error).T
        meridian, prime = earth.radii(centre[:, 0])
        return centre + np.column_stack(
            [north / meridian, east / (prime * np.cos(centre[:, 0])), up]
        )

    def velocity(self, times: Array, arm: Array) -> Array:
        """Of a point on the hull, in nav."""
        before, now, after = (self.position(times + shift, arm) for shift in (-0.01, 0.0, 0.01))
        north, east, up = (after - before).T / 0.02
        meridian, prime = (radius + now[:, 2] for radius in earth.radii(now[:, 0]))
        return np.column_stack([east * prime * np.cos(now[:, 0]), north * meridian, up])

    def readings(self, first: int, count: int, period: float, lag: float = 0.0) -> Array:
        """Mean rate and specific force in IMU axes over sample intervals `first` onwards, or over
        intervals that are `lag` seconds earlier."""
        if not self.slamming:
            return self._smooth_readings(first, count, period, lag)
        parts = math.ceil(period / _SLAM_STEP_S)
        fine = self._smooth_readings(first * parts, count * parts, period / parts, lag)
        return np.asarray(fine.reshape(count, parts, 6).mean(1))

    def _smooth_readings(self, first: int, count: int, period: float, lag: float) -> Array:
        """The same, for a motion that changes little within one interval."""
        times = (np.arange(first - _MARGIN, first + count + _MARGIN) + 0.5) * period - lag
        centre = self._centre(times)
        latitude, height = centre[:, 0] + math.radians(self._scenario.latitude_deg), centre[:, 2]
        north_rate, east_rate, climb = _derivative(centre, period).T
        meridian, prime = earth.radii(latitude)
        sin, cos, zero = np.sin(latitude), np.cos(latitude), np.zeros(len(times))
        velocity = np.column_stack(
            [east_rate * (prime + height) * cos, north_rate * (meridian + height), climb]
        )
        earth_rate = earth.RATE * np.column_stack([zero, cos, sin])
        nav_rate = earth_rate + np.column_stack([-north_rate, east_rate * cos, east_rate * sin])

        rpy = self.rpy(times)
        nav_from_vessel = frames.from_rpy(rpy)
        vessel_from_nav = transposed(nav_from_vessel)
        (sr, sp, _), (cr, cp, _), (dr, dp, dy) = (
            np.sin(rpy).T,
            np.cos(rpy).T,
            _derivative(rpy, period).T,
        )
        rate = np.column_stack([dr - dy * sp, dp * cr + dy * cp * sr, dy * cp * cr - dp * sr])
        rate += apply(vessel_from_nav, nav_rate)

        arm = np.array(self._scenario.imu.arm_m)
        force = _derivative(velocity, period) + cross(earth_rate + nav_rate, velocity)
        force[:, 2] += earth.gravity(latitude, height)
        force -= earth.GRAVITY_GRADIENT * (nav_from_vessel @ arm)
        force = apply(vessel_from_nav, force)
        force += cross(_derivative(rate, period), arm) + cross(rate, cross(rate, arm))

        speeds = np.radians(self._scenario.imu.turntable_deg_per_s)
        for axis, speed, angles in zip(
            frames.IDENTITY[[2, 0]], speeds, self.joint_angles(times).T, strict=False
        ):
            inner_from_outer = frames.exp(np.outer(-angles, axis))
            rate, force = (
                apply(inner_from_outer, rate) + speed * axis,
                apply(inner_from_outer, force),
            )

        middles = np.column_stack([rate, force])[_MARGIN - 1 : 1 - _MARGIN]
        return middles[1:-1] + np.diff(middles, 2, axis=0) / 24.0
