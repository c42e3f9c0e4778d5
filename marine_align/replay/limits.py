"""The limits for aligned that would suit a run: by its sensor, its aids and the sigmas that it kept."""

import math
from array import array

import numpy as np

from marine_align.aids import INSTRUMENTS, compasses
from marine_align.aids.context import Context
from marine_align.engine import Engine
from marine_align.inertial import Array
from marine_align.result import Result
from marine_align.settings import Settings

_LONG_STAY_S = 900.0  # at a berth, over which a gyro's noise averages down
_STEPS = (0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0)
_NEAR = 1.2  # times the best sigma is too tight for a limit,
_ROOM = 1.7  # and this is enough.
_AID_ROOM = 3.0  # enough to coast through a short outage
_MOSTLY = 0.8  # the share of the time for which a sigma should be within its limit
_ENOUGH_S = 30  # the fewest seconds that can show that
_BEFORE_A_TURN = 5.0, 1.0  # limits that suit most such boats, for a run that never showed north
_LEAST_BY_MOTION = 3.0  # A calmer day or a longer leg than this run's would break a tighter limit.
_USELESS_DEG = 2.0  # A gyrocompass that is any worse is none to steer by.


class Advisor:
    """It follows one run."""

    def __init__(self, engine: Engine) -> None:
        self._engine, self._variances = engine, array("d")

    def note(self) -> None:
        """Once a second."""
        if estimate := self._engine.insight.estimate:
            *level, heading = estimate.covariance.diagonal().tolist()
            self._variances.extend([heading, max(level)])

    def limits(self, result: Result, settings: Settings) -> dict[str, float]:
        """For those of these settings that are at their defaults, and out of reach."""
        insight, aid_sigma = self._engine.insight, self._compass_sigma(result, settings)
        kinds = (INSTRUMENTS[name] for name in self._engine.uptake.heard)
        turn_shows_north = any(kind.in_earth_axes or kind.needs_north for kind in kinds)
        if aid_sigma is None and not settings.imu.sensor.sees_north and turn_shows_north:
            return _by_motion(settings, np.degrees(np.sqrt(np.reshape(self._variances, (-1, 2)))))
        level = max(result.pitch_sigma_deg or 0.0, result.roll_sigma_deg or 0.0)
        latitude = result.latitude_deg if insight.context.known[0] else None
        return _by_sensor(settings, latitude, level if insight.evidence else 0.0, aid_sigma)

    def _compass_sigma(self, result: Result, settings: Settings) -> float | None:
        """In degrees, of the heading aid if one is in use."""
        for kind in compasses():
            status = self._engine.aid_statuses.get(kind.name)
            if status and status.variance and kind.name in result.aids:
                offset = kind(Context.of(settings)).declared["offset"].given
                assert offset is not None
                return math.degrees(math.hypot(math.sqrt(status.variance[0]), np.max(offset)))
        return None


def _by_sensor(
    settings: Settings, latitude: float | None, level_sigma: float, aid_sigma: float | None
) -> dict[str, float]:
    """For those that are at their defaults, and out of the sensor's reach at a berth. `level_sigma`
    is what a run has reached, and `aid_sigma` the heading aid's if one serves; all in degrees."""
    sensor, given, usual = settings.imu.sensor, settings.aligned, Settings().aligned
    floor = math.degrees(sensor.heading_floor(math.radians(latitude or 0.0), _LONG_STAY_S))
    limits = {}
    if given.heading_sigma_deg == usual.heading_sigma_deg < _NEAR * floor:
        needs = [_ROOM * floor] if latitude is not None and _ROOM * floor <= _USELESS_DEG else []
        needs += [_AID_ROOM * aid_sigma] if aid_sigma else []
        if needs and min(needs) > usual.heading_sigma_deg:
            limits["aligned.heading_sigma_deg"] = _step(min(needs))
    floor = math.degrees(sensor.level_floor)
    if given.level_sigma_deg == usual.level_sigma_deg < _NEAR * floor:
        limits["aligned.level_sigma_deg"] = _step(max(_ROOM * floor, _NEAR * level_sigma))
    return limits


def _by_motion(settings: Settings, sigmas: Array) -> dict[str, float]:
    """The same for a vessel that has north only from its motion. Its sigmas swell on every straight
    leg, so the limits go by those that the run has mostly kept: rows of heading and level."""
    given, usual, limits = settings.aligned, Settings().aligned, {}
    shown = sigmas[sigmas[:, 0] < _STEPS[-1]]
    heading, level = _BEFORE_A_TURN
    if len(shown) >= _ENOUGH_S:
        heading, level = _ROOM * np.quantile(shown, _MOSTLY, axis=0)
    if given.heading_sigma_deg == usual.heading_sigma_deg < heading:
        limits["aligned.heading_sigma_deg"] = _step(max(heading, _LEAST_BY_MOTION), _STEPS[-1])
    if given.level_sigma_deg == usual.level_sigma_deg < level:
        limits["aligned.level_sigma_deg"] = _step(
            max(level, _ROOM * math.degrees(settings.imu.sensor.level_floor))
        )
    return limits


def _step(least: float, most: float = 5.0) -> float:
    return next((step for step in _STEPS if least <= step <= most), most)
