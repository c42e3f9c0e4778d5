"""A pressure gauge, or a depth made from one.

It reads the head h of water over it: (1 - scale) h = level - its height, a little late, plus the
waves' pressure and a slow error. The level is the height at which it would read zero. So the air's
pressure matters only to the depth that goes out, and to whether the gauge may be out of the water.
"""

import math
import statistics
from collections.abc import Sequence

import numpy as np

from marine_align.aids import disturbance, pressure
from marine_align.aids.aid import Instrument, Mistake, State, Surface, installed
from marine_align.aids.context import Context
from marine_align.aids.prior import installation
from marine_align.aids.step import Measurement, Step
from marine_align.inertial import Array, Bank, Epoch, Estimate, Leg, Navigator, frames
from marine_align.inertial.layout import ATTITUDE, HEIGHT, INERTIAL
from marine_align.inertial.navigator import Trajectory
from marine_align.inertial.path import readings_of
from marine_align.settings import Settings

_UNSTUDIED, _FINEST, _COARSEST = 0.3, 0.02, 1.0  # m of noise; and of a step of rounding
_WAVES, _WAVES_REACH = 1.0, 50.0  # m: their RMS, and the depth over which a long swell fades
# The growth of the level's variance: in m²/s, and in m² for each metre of climb through the layers.
_TIDE, _IN_AIR, _ANEW, _LAYERS = 1e-4, 1.0, 1e3, 1e-3
# Metres of water: by which the air may read more than it should, usually and at most; less than
# which it never reads to an absolute gauge; and within which of the lowest reading a gauge may be dry.
_WEATHER, _OFFSET, _THINNEST_AIR, _AWASH = 0.3, 1.5, 6.5, 0.6
_WEATHER_S = 3600.0
_NONE_YET, _WILD = 2e4, 5.0
_CRANE_M, _CRANE_S = 30.0, 600.0  # nothing that is dry sinks further in so long
_COMPARED, _FEWEST = 120, 20  # epochs and readings from which a wrong unit is told
_NOT_METRES = {-1.0: "count upwards", 1.0 / 0.3048: "are in feet", 100.0: "are in centimetres"}


class Depth(Instrument):
    name, noun = "depth", "depth readings"
    observes, size = HEIGHT, 1
    codes = ("depth_rejected", "depth_clock")
    advice = "Check the gauge and its port, depth.pressure_unit and depth.arm_m."
    arm_setting = "depth.arm_m"

    def __init__(self, context: Context) -> None:
        self.declared = {
            "level": State(1, 1.0),
            "scale": State(1, 0.01),
            "arm": installed(context, "depth.arm_m", 2.0, 0.1, 0.3),
            "lag": State(1, 0.2),
            "error": State(1, 0.1, memory=60.0),  # as from the flow past its port
            "lowest": State(1, 0.1, _NONE_YET),  # of its heads: the air's, if it has been there
        }
        self._settings, self._air, self._sunk = context.settings, math.nan, 0.0
        self._levelled, self._dry = installation(self.name) in context.prior, False
        self._idle_s = context.prior.idle_s

    @staticmethod
    def usable(rows: Array) -> Array:
        """Rows of stamp, depth, pressure and sigma, as rows of stamp, the one of the two that was
        read, its sigma, and whether it is the pressure."""
        stamps, depths, pressures, sigmas = rows.T
        is_pressure = np.isnan(depths)
        values = np.where(is_pressure, pressures, depths)
        # A driver that fails to read its gauge sends zero.
        read = np.where(
            is_pressure, (abs(values) < pressure.DEEPEST) & (values != 0.0), abs(values) < _NONE_YET
        )
        sigmas = np.where((sigmas > 0.0) & (sigmas < pressure.DEEPEST), sigmas, 0.0)
        return np.column_stack([stamps, values, sigmas, is_pressure])[read]

    @staticmethod
    def may_repeat(values: Array, context: Context) -> bool:
        """In the air it does, and some drivers hold it at zero there."""
        heads = pressure.in_metres(values[None], 0.0, context.settings)[0]
        return heads[0] < _air(heads[0], bool(values[2]), 0.0, context.settings) + _OFFSET

    @staticmethod
    def mistake(epochs: Sequence[Epoch], estimate: Estimate, context: Context) -> Mistake | None:
        epochs, settings = epochs[-_COMPARED:], context.settings
        readings, position = readings_of(Depth.name, epochs), estimate.position
        if readings is None or position is None or len(readings[0]) < _FEWEST:
            return None
        _, times, values = readings
        points = Leg(Navigator.before(epochs, estimate, position), epochs).at(times)
        heights = (points.displacements + points.nav_from_vessel @ settings.depth.arm_m)[:, 2]
        unit, is_pressure = settings.depth.pressure_unit, values[-1, 2]
        per_unit = pressure.PASCALS[unit] * pressure.head(
            1.0, 0.0, settings.depth.density_kg_per_m3
        )
        gain = (
            pressure.gain(times, values[:, 0] * (per_unit if is_pressure else 1.0), heights) or 1.0
        )
        if not is_pressure:
            said = (words for size, words in _NOT_METRES.items() if abs(gain / size - 1.0) < 0.1)
            advice = (
                "so they are set aside. Give metres below the surface; in a message, z is upwards."
            )
            return next((Mistake(f"The depths {words}, {advice}") for words in said), None)
        if found := pressure.unit_of_gain(gain, unit) or pressure.unit_in_air(values[:, 0], unit):
            message = f"The gauge's pressures are in {found}, not {unit}, so they are set aside."
            setting = "depth.pressure_unit"
            return Mistake(f"{message} Set {setting} to {found}.", (setting, found))
        return None

    def study(self, leg: Leg) -> None:
        if (readings := readings_of(self.name, leg.epochs)) is None:
            return
        _, times, values = readings
        if len(times) < disturbance.FEWEST_READINGS:
            return
        heads, points = (
            pressure.in_metres(values, leg.origin.latitude, self._settings)[0],
            leg.at(times),
        )
        misses = heads + self._heights(leg, points)
        # Each less the line through its neighbours; 0.455 is the median of chi-squared.
        share = np.diff(times)[:-1] / (times[2:] - times[:-2])
        rest = misses[1:-1] - misses[:-2] - share * (misses[2:] - misses[:-2])
        steps = np.diff(np.unique(heads))
        grid = min(steps.min(), _COARSEST) if len(steps) else 0.0
        white = np.array([np.median(rest**2) / 0.455 / 1.5 + grid**2 / 12.0])
        self.noise = disturbance.Noise(white, 0.0 * white, 0.0 * white, times[-1] - times[0])

    def measure(self, step: Step) -> Measurement | None:
        leg, at = step.leg, self.at
        if (readings := readings_of(self.name, leg.epochs)) is None:
            return None
        epochs, times, values = readings
        heads, sigmas = pressure.in_metres(values, leg.origin.latitude, self._settings)
        points, design = leg.at(times), np.zeros((len(times), len(step.state)))
        levers = points.nav_from_vessel @ self.value("arm")
        errors = step.errors_at(points)
        sunk = frames.skew(levers)[:, 2:] @ errors[:, ATTITUDE] - errors[:, HEIGHT]
        design[:, INERTIAL] = sunk[:, 0]
        design[:, at["arm"]] = frames.UP - points.nav_from_vessel[:, 2]
        design[:, at["level"]] = design[:, at["error"]] = 1.0
        design[:, at["scale"]], design[:, at["lag"]] = heads[:, None], points.velocities[:, 2:]
        innovation = heads + self._heights(leg, points)
        # The scale multiplies the head that is expected. The one read holds the same noise as the
        # innovation, and would drive the scale up for as long as the depth is held.
        misses = innovation - design @ step.state
        design[:, at["scale"]] -= (misses * (abs(misses) < _WILD))[:, None]
        lowest = min(step.state[at["lowest"]].item(), heads.min())
        depths = heads - _air(lowest, bool(values[-1, 2]), leg.origin.latitude, self._settings)
        white = self.noise.white if self.noise else np.maximum(sigmas, _UNSTUDIED) ** 2
        white = (
            white + _FINEST**2 + _WAVES**2 * np.exp(np.maximum(depths, 0.0) * (-2.0 / _WAVES_REACH))
        )
        noise = white * self.widening**2
        return Measurement(
            epochs, times, innovation[:, None], design[:, None], noise[:, None, None]
        )

    def propagate(self, step: Step, bank: Bank, rows: slice, found: Measurement | None) -> None:
        super().propagate(step, bank, rows, found)
        level, span = self.at["level"], step.seconds
        risen = step.leg.displacements[-1, 2]
        self._sunk = max(self._sunk * math.exp(-span / _CRANE_S) - risen, 0.0) * self._dry
        growth = _TIDE + _LAYERS * abs(risen) / span
        if found:
            misses = found.innovation[:, 0] - found.design[:, 0] @ step.state
            first = math.isnan(self._air)
            self._follow_air(step, bank, abs(misses) < _WILD)
            if not self._levelled or (first and self._dry):
                bank.states[:, level] += misses[0]
                self._levelled, growth = True, _ANEW
            growth, self._idle_s = growth + _TIDE * self._idle_s, 0.0
        # Out of the water it says nothing of the height, so the level goes where the gauge goes.
        growth += _IN_AIR * (self._dry and self._sunk < _CRANE_M)
        step.roughen(level, growth, rows)

    def _follow_air(self, step: Step, bank: Bank, expected: Array) -> None:
        """Learn what the air reads, and whether the gauge may be in it."""
        lowest, latitude = step.state[self.at["lowest"]].item(), step.leg.origin.latitude
        readings = readings_of(self.name, step.leg.epochs)
        assert readings is not None
        heads, is_pressure = (
            pressure.in_metres(readings[2], latitude, self._settings)[0],
            readings[2][-1, 2],
        )
        if len(heads := heads if self._dry or not self._levelled else heads[expected]):
            lowest = min(lowest, usual := statistics.median(heads.tolist()))
            if usual < lowest + _AWASH:
                lowest += (usual - lowest) * step.seconds / _WEATHER_S
        self._air = _air(lowest, bool(is_pressure), latitude, self._settings)
        self._dry = lowest < self._air + _OFFSET and bool((heads < lowest + _AWASH).any())
        bank.states[:, self.at["lowest"]] = lowest

    def relocated(self) -> None:
        self._levelled = False

    def allow_offset(self, bank: Bank) -> None:
        self._levelled = False

    def surface(self, size: int) -> Surface | None:
        if not self._levelled or math.isnan(self._air):
            return None
        row = np.zeros(size)
        row[self.at["level"]], row[self.at["scale"]] = 1.0, self._air
        return Surface(row, -self._air)

    def _heights(self, leg: Leg, points: Trajectory) -> Array:
        """The gauge's. What is learnt of its arm's height goes into the level, as no data can part them."""
        arm = self.value("arm")
        learnt = arm[2] - self._settings.depth.arm_m[2]
        return (
            leg.origin.height + (points.displacements + points.nav_from_vessel @ arm)[:, 2] - learnt
        )


def _air(lowest: float, is_pressure: bool, latitude: float, settings: Settings) -> float:
    """The head that the air makes, given the lowest that has been read."""
    gauge = settings.depth
    if not is_pressure:
        return 0.0
    if gauge.surface_pressure is not None:
        pascals = gauge.surface_pressure * pressure.PASCALS[gauge.pressure_unit]
        return float(pressure.head(pascals, latitude, gauge.density_kg_per_m3))
    standard = float(pressure.head(pressure.ATMOSPHERE, latitude, gauge.density_kg_per_m3))
    # Decibars count from the air's pressure, as a rule.
    relative = gauge.pressure_unit == "dbar" and abs(lowest - standard) > _AWASH
    usual = 0.0 if relative or lowest < _THINNEST_AIR else standard
    return min(lowest, usual + _WEATHER) if lowest < usual + _OFFSET else usual
