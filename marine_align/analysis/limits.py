"""Limits for aligned that a sensor can meet, and hardly more."""

import math

from marine_align.result import Result
from marine_align.settings import Settings

_STEPS = (0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0)
_NEAR, _ROOM = 1.2, 1.75  # times the best sigma: too tight for a limit, and enough
_USELESS_DEG = 2.0  # a heading any worse is none to steer by


def suited(settings: Settings, result: Result, aid_sigma_deg: float | None) -> dict[str, float]:
    """Those that are at their defaults, and out of reach even at a berth. `aid_sigma_deg` is the
    heading aid's, if one serves."""
    if result.latitude_deg is None:
        return {}
    sensor, given, usual = settings.imu.sensor, settings.aligned, Settings().aligned
    heading = math.degrees(sensor.heading_floor(math.radians(result.latitude_deg), 900.0))
    heading, level = min(heading, aid_sigma_deg or math.inf), math.degrees(sensor.level_floor)
    limits = {}
    if given.heading_sigma_deg == usual.heading_sigma_deg < _NEAR * heading:
        limits["aligned.heading_sigma_deg"] = _step(_ROOM * heading)
        if limits["aligned.heading_sigma_deg"] > _USELESS_DEG:
            limits.clear()
    if given.level_sigma_deg == usual.level_sigma_deg < _NEAR * level:
        limits["aligned.level_sigma_deg"] = _step(_ROOM * level)
    return limits


def _step(least: float) -> float:
    return next((step for step in _STEPS if step >= least), _STEPS[-1])
