"""A pressure gauge, or a depth made from one.

It reads the head h of water over it: (1 - scale) h = level - its height, a little late, plus the
waves' pressure and a slow error. The level is the height at which it would read zero. So the air's
pressure matters only to the depth that goes out, and to whether the gauge may be out of the water.
"""

import math
import statistics
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from marine_align import aids
from marine_align.aids import disturbance, pressure
from marine_align.aids.aid import ARM_REACH, State, installed
from marine_align.aids.context import Context
from marine_align.aids.instrument import Instrument, Mistake, Role, Surface
from marine_align.aids.prior import installation
from marine_align.aids.step import Measurement, Step
from marine_align.errors import MarineAlignError
from marine_align.inertial import Array, Bank, Epoch, Estimate, Leg, Navigator, frames
from marine_align.inertial.layout import ATTITUDE, HEIGHT, INERTIAL
from marine_align.inertial.navigator import Trajectory
from marine_align.inertial.path import readings_of
from marine_align.intake import samples
from marine_align.settings import Settings

_FIRST_NOISE = 0.3  # m: that of a poor gauge, assumed until the noise has been estimated
_FINEST = 0.02  # m: that of a good one
_COARSEST = 1.0  # m: No driver rounds its depths more coarsely.
_WAVES = 1.0  # m: the RMS of the waves' pressure at the surface
_WAVES_REACH = 50.0  # m: the depth over which that of a long swell fades
# By how much the variance of the level grows:
_TIDE = 1e-4  # m²/s, with the tide and the weather
_IN_AIR = 1.0  # m²/s, while the gauge may be out of the water
_ANEW = 1e3  # m²/s, in the step in which the level is first set
_LAYERS = 1e-3  # m² for each metre of climb, as the water's density changes
# In metres of water:
_WEATHER = 0.3  # High pressure adds up to this to what the air reads,
_OFFSET = 1.5  # and a gauge's own offset up to this.
_THINNEST_AIR = 6.5  # To an absolute gauge the air reads more than this, even on a mountain lake.
_AWASH = 0.6  # Within this of its lowest reading, a gauge may be dry.
_NONE_YET = 2e4  # deeper than any sea
_WILD = 5.0  # A reading that is further from the expected one teaches nothing of the gauge.
_WEATHER_S = 3600.0  # The air's pressure changes over about so long.
_CRANE_M = 30.0  # Nothing that is dry is lowered further than this
_CRANE_S = 600.0  # within so long.
# A log reads only in the water, where no wave lowers a dry gauge further than this.
_AFLOAT_M = 3.0
_COMPARED = 120  # A wrong unit is sought over so many epochs,
_FEWEST = 20  # if they hold so many readings.
_NOT_METRES = {-1.0: "count upwards", 1.0 / 0.3048: "are in feet", 100.0: "are in centimetres"}


class Depth(Instrument):
    name, noun = "depth", "depth readings"
    size = 1
    advice = "Check the gauge and its port."
    installation_advice = "Check depth.pressure_unit and depth.arm_m too."
    arm_setting = "depth.arm_m"

    def __init__(self, context: Context) -> None:
        self.declared = {
            "level": State(1, 1.0),
            "scale": State(1, 0.01),
            "arm": installed(context, "depth.arm_m", 2.0, 0.1, ARM_REACH),
            "lag": State(1, 0.2),
            "error": State(1, 0.1, memory=60.0),  # as from the flow past its port
            "lowest": State(1, 0.1, _NONE_YET),  # of its heads: the air's, if it has been there
        }
        self._settings, self._air, self._sunk = context.settings, math.nan, 0.0
        self._levelled, self._dry = installation(self.name) in context.prior, False
        self._idle_s = context.prior.idle_s

    @staticmethod
    def rows(
        stamps: ArrayLike, depths_m: ArrayLike | None = None, *, pressures: ArrayLike | None = None
    ) -> Array:
        """A gauge's depths, downwards; or else its `pressures`, in `depth.pressure_unit`."""
        if (depths_m is None) == (pressures is None):
            raise MarineAlignError("give either depths_m or pressures")
        times = samples.table("stamps", stamps, 1)
        rows = np.hstack([times, np.full((len(times), 2), np.nan), np.zeros_like(times)])
        if depths_m is not None:
            rows[:, 1:2] = samples.table("depths_m", depths_m, 1, len(times))
        elif pressures is not None:
            rows[:, 2:3] = samples.table("pressures", pressures, 1, len(times))
        return rows

    @classmethod
    def rows_of_table(cls, table: ArrayLike) -> Array:
        return cls.rows(*samples.table(cls.name, table, 2).T)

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
    def may_repeat(row: Array, context: Context) -> bool:
        """In the air it does, and some drivers hold it at zero there."""
        values = row[1:]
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

    def estimate_noise(self, leg: Leg) -> None:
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
        design[:, at["scale"]] -= np.where(abs(misses) < _WILD, misses, 0.0)[:, None]
        lowest = min(step.state[at["lowest"]].item(), heads.min())
        depths = heads - _air(lowest, bool(values[-1, 2]), leg.origin.latitude, self._settings)
        white = self.noise.white if self.noise else np.maximum(sigmas, _FIRST_NOISE) ** 2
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
        sunk = self._sunk * math.exp(-span / _CRANE_S) - risen
        self._sunk = max(sunk, 0.0) if self._dry else 0.0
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
        afloat = any(log in step.leg.epochs[-1].readings for log in aids.with_role(Role.LOG))
        if self._dry and self._sunk < (_AFLOAT_M if afloat else _CRANE_M):
            growth += _IN_AIR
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
