"""Positions in metres in a local frame, as from a short-baseline system, a tank or motion capture.

Once the frame's yaw and one point of it are placed on the Earth, a reading is a fix like any other. Each
of the two may be given, or be estimated. If nothing aboard can show north, the frame's x axis is taken
for east, and the filter's heading is then no true one.
"""

import math
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from marine_align import aids
from marine_align.aids.aid import State
from marine_align.aids.berth import NEARBY
from marine_align.aids.context import Context
from marine_align.aids.fixes import Fixes
from marine_align.aids.instrument import Belief, Gives, Instrument, Remark
from marine_align.aids.step import Measurement, Step
from marine_align.inertial import UP, Array, Bank, Epoch, Leg, earth, frames
from marine_align.inertial.navigator import Readings
from marine_align.inertial.path import readings_of
from marine_align.intake import samples
from marine_align.settings import Settings

_YAW = "local_position.yaw_deg"
_GIVEN_YAW = math.radians(0.5)  # the sigma of a yaw that is given with none
_ROUGH_YAW = math.radians(20.0)  # The model is linear enough for a yaw with this sigma.
_ANY_YAW = math.pi
# A reading is linear in so small a change of the yaw, in radians, even a kilometre out.
_YAW_REACH = 0.002
_SHOWN_YAW = math.radians(2.0)  # `calibrate` writes a yaw that is known so well.
_ARM_M = 2.0  # the sigma of a marker's arm, on a small vehicle
_FURTHEST_M = 1e5  # A reading beyond this means that there is none.
_SLOWEST = 0.3  # m/s: more than a vessel surges at a berth
_SIGMAS = 4.0  # by which two readings may differ at rest


class _Anchor(NamedTuple):
    """One point, in the frame and on the Earth."""

    point: Array
    place: earth.Position


class LocalPosition(Fixes):
    name, noun = "local_position", "local positions"
    role, gives = None, Gives.VELOCITY
    advice = "Check the system's receivers or cameras, and that none has been moved."
    installation_advice = (
        "They must be in metres, with z upwards and y to the left of x. "
        "Check local_position.yaw_deg too."
    )
    holds_at_rest = False
    arm_setting, lag_setting = "local_position.arm_m", "local_position.lag_s"
    unstated = np.array([0.5, 0.5])  # as from a short baseline

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        own = context.settings.local_position
        self.north_is_local = _is_local(context)
        yaw = State(1, _ANY_YAW, reach=_YAW_REACH)
        if own.yaw_deg is not None:
            sigma = math.radians(own.yaw_sigma_deg) if own.yaw_sigma_deg else _GIVEN_YAW
            yaw = State(1, sigma, math.radians(own.yaw_deg), _YAW_REACH, setting=_YAW)
        self.seeks_yaw = own.yaw_deg is None and not self.north_is_local
        # With no yaw given, the readings fit as well if the frame and the heading turn together.
        self.holds_own_axes = self.seeks_yaw
        self.declared["arm"] = self.declared["arm"]._replace(sigma=_ARM_M)
        # The state "anchor" is the error of that point's place, east, north and up.
        self.declared |= {"yaw": yaw, "anchor": State(3, 0.0)}
        self._anchor: _Anchor | None = None
        # The distance from the anchor to the next step's start, by dead reckoning.
        self._run: Array | None = None
        self._has_origin = own.origin is not None
        if (origin := self.near(context.settings)) and not self.north_is_local:
            self._anchor, self.gives = _Anchor(np.zeros(3), origin), Gives.PLACE | Gives.VELOCITY

    @staticmethod
    def rows(stamps: ArrayLike, positions: ArrayLike, sigma_m: ArrayLike | None = None) -> Array:
        """Rows of x, y and, if it is known, z upwards, in metres; `sigma_m` is per axis."""
        times = samples.table("stamps", stamps, 1)
        values = samples.table("positions", positions, 2, len(times), more=1)
        values = np.pad(values, [(0, 0), (0, 3 - values.shape[1])], constant_values=np.nan)
        sigmas = samples.sigma_column("sigma_m", sigma_m, len(times))
        return np.hstack([times, values, sigmas, sigmas])

    @classmethod
    def rows_of_table(cls, table: ArrayLike) -> Array:
        rows = samples.table(cls.name, table, 3, more=2)
        return cls.rows(rows[:, 0], rows[:, 1:4], *rows.T[4:])

    @classmethod
    def usable(cls, rows: Array) -> Array:
        """Rows of stamp, x, y, z and the level and vertical sigmas. A system that has lost its target
        sends NaN, or zeros."""
        rows = rows[(abs(rows[:, 1:3]) < _FURTHEST_M).all(1) & np.nan_to_num(rows[:, 1:4]).any(1)]
        rows[~(abs(rows[:, 3]) < _FURTHEST_M), 3] = np.nan
        return cls.with_sigmas(rows)

    @staticmethod
    def garbled(rows: Array) -> Array:
        return np.zeros(len(rows), bool)

    @staticmethod
    def near(settings: Settings) -> earth.Position | None:
        if (origin := settings.local_position.origin) is None:
            return None
        return earth.Position(math.radians(origin[0]), math.radians(origin[1]), origin[2])

    @classmethod
    def offsets(cls, origin: earth.Position, values: Array, context: Context) -> Array | None:
        if (yaw_deg := context.settings.local_position.yaw_deg) is None:
            return None
        points = np.nan_to_num(values[:, :3])
        return np.asarray((points - points[0]) @ frames.exp(math.radians(yaw_deg) * UP).T)

    def serves(self, context: Context) -> bool:
        return self.north_is_local == _is_local(context)

    def shows_north_in_a_turn(self, in_use: bool) -> bool:
        return in_use and not (self.holds_own_axes or self.north_is_local)

    def shows_way(self, epochs: Sequence[Epoch]) -> bool:
        """Whether the vessel is under way, which the distance run shows with no yaw."""
        if not self.seeks_yaw or (readings := readings_of(self.name, epochs)) is None:
            return False
        _, times, values = readings
        least = _SLOWEST * (times[-1] - times[0]) + _SIGMAS * self.level_sigma(values)
        return math.dist(values[0, :2], values[-1, :2]) > least

    def place(self, first_state: int, point: Array | None) -> None:
        super().place(first_state, point)
        # The yaw stays at exactly zero until it is found, here by an earlier pass.
        if self.seeks_yaw and (found := self.value("yaw").item()):
            self.declared["yaw"] = State(1, _ROUGH_YAW, found, _YAW_REACH)
            self.seeks_yaw = False
            super().place(first_state, point)

    def take_yaw(self, yaw: float | None, bank: Bank) -> None:
        """None begins a trial run with the yaw held at zero, from whose misses the yaw is then found."""
        bank.forget(self.at["yaw"], 0.0 if yaw is None else _ROUGH_YAW**2)
        self._linearise_at(yaw or 0.0)
        if yaw is None:
            self._anchor, self._run, self.gives = None, None, Gives.VELOCITY

    def _linearise_at(self, yaw: float) -> None:
        self.point, self.seeks_yaw = self.point.copy(), False
        self.value("yaw")[:] = yaw

    def relocated(self) -> None:
        if Gives.PLACE not in self.gives:
            self._anchor = self._run = None

    def allow_offset(self, bank: Bank) -> None:
        self.relocated()

    def measure(self, step: Step) -> Measurement | None:
        if (found := super().measure(step)) is None:
            return None
        found.design[:, :, self.at["anchor"]] = -frames.IDENTITY
        if not self.north_is_local:
            levers = self._levers(step.leg)[-len(found.times) :]
            found.design[:, :, self.at["yaw"]] = -frames.cross(UP, levers)[:, :, None]
        return found

    def _levers(self, leg: Leg) -> Array:
        """From the anchor to each reading, east, north and up. With no yaw given they are by dead reckoning
        alone. If they followed the filter's corrections, H would make true north seem observable."""
        readings = self._raw(leg)
        by_readings = self._turned(readings.values, self._anchored(leg))
        if not self.holds_own_axes:
            return by_readings
        moved = leg.at(readings.times).displacements
        return moved + (by_readings[0] - moved[0] if self._run is None else self._run)

    def _move_anchor(self, step: Step) -> None:
        """To the last reading. A correction of the yaw then turns the frame about the vessel, and so stays linear."""
        leg, readings = step.leg, self._raw(step.leg)
        step.rows[self.at["anchor"], self.at["yaw"]] = frames.cross(UP, self._levers(leg)[-1])[
            :, None
        ]
        anchor = self._anchored(leg)
        place = earth.moved(anchor.place, self._turned(readings.values, anchor)[-1])
        self._anchor = _Anchor(np.nan_to_num(readings.values[-1, :3]), place)
        self._run = -leg.at(readings.times[-1:]).displacements[0]

    def propagate(self, step: Step, bank: Bank, rows: slice, found: Measurement | None) -> None:
        super().propagate(step, bank, rows, found)
        if found and self._anchor is None:
            self._anchor = self._anchored(step.leg)
            bank.forget(self.at["anchor"], NEARBY**2)
        if found and not self.north_is_local:
            self._move_anchor(step)
        if self._run is not None:
            self._run = self._run + step.leg.displacements[-1]
        yaw = self.at["yaw"].start
        if self.seeks_yaw and step.covariance[yaw, yaw] < _ROUGH_YAW**2:  # from an earlier filter
            self._linearise_at(float(step.state[yaw]))
            bank.states[:, yaw] -= step.state[yaw]
        if found and self._anchor and self.north_is_local:
            # The distance that it has run may lie in any direction, and so may the frame's origin.
            # That adds to the variance east and north, which the filter's own states leave out.
            first, last = self._anchor.point[:2], self._raw(step.leg).values[-1, :2]
            reach = math.dist(first, last) + (math.hypot(*first) if self._has_origin else 0.0)
            self.unseen = self.unseen + 2.0 * reach**2 * (1.0 - UP)

    def remark(self, belief: Belief, overruled: Collection[str]) -> Remark | None:
        if not self.seeks_yaw:
            return None
        return Remark(
            "local_frame_unknown",
            "The local positions are not used yet, as the yaw of their frame is unknown. Once north "
            f"is known, a brisk turn or a change of speed shows it. Or set {_YAW}.",
        )

    def calibration(self, belief: Belief) -> dict[str, Any]:
        yaw = self.at["yaw"].start
        if (sigma := math.sqrt(belief.covariance[yaw, yaw])) > _SHOWN_YAW or self.north_is_local:
            return {}
        return {
            _YAW: round(
                frames.wrap_deg(math.degrees(self.value("yaw").item() + belief.state[yaw])), 2
            ),
            "local_position.yaw_sigma_deg": max(round(math.degrees(sigma), 2), 0.01),
        }

    def _readings(self, leg: Leg) -> Readings | None:
        if self.seeks_yaw or (readings := leg.readings(self.name, self.lag)) is None:
            return None
        anchor, values = self._anchored(leg), readings.values.copy()
        values[:, :3] = [earth.moved(anchor.place, one) for one in self._turned(values, anchor)]
        values[np.isnan(readings.values[:, 2]), 2] = np.nan
        return readings._replace(values=values)

    def _raw(self, leg: Leg) -> Readings:
        """Of a leg that is known to have some."""
        readings = leg.readings(self.name, self.lag)
        assert readings is not None
        return readings

    def _turned(self, values: Array, anchor: _Anchor) -> Array:
        """Readings as metres east, north and up of the anchor."""
        in_frame = np.nan_to_num(values[:, :3]) - anchor.point
        return np.asarray(in_frame @ frames.exp(self.value("yaw") * UP).T)

    def _anchored(self, leg: Leg) -> _Anchor:
        """With no anchor yet, the leg's first reading is placed where the leg begins."""
        return self._anchor or _Anchor(np.nan_to_num(self._raw(leg).values[0, :3]), leg.origin)


def _is_local(context: Context) -> bool:
    """Whether neither the settings, nor the gyros, nor another aid can relate the frame to true north."""
    if context.settings.local_position.yaw_deg is not None or context.sensor.sees_north:
        return False
    others = (aids.INSTRUMENTS[name] for name in context.heard - {LocalPosition.name})
    return not any(_shows_north(kind, context) for kind in others)


def _shows_north(kind: type[Instrument], context: Context) -> bool:
    if kind.needs_north:  # It reads magnetic north.
        return context.knows_declination
    return kind.in_earth_axes or Gives.HEADING in kind.gives
