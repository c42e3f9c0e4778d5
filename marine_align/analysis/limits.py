"""Limits for aligned that a sensor can meet, and hardly more."""

import math

from marine_align.settings import Settings

_STEPS = (0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0)
_NEAR, _ROOM = 1.2, 1.7  # times the best sigma: too tight for a limit, and enough
_AID_ROOM = 3.0  # enough to coast through a short outage
_USELESS_DEG = 2.0  # a gyrocompass any worse is none to steer by


def suited(
    settings: Settings, latitude: float | None, level_sigma: float, aid_sigma: float | None
) -> dict[str, float]:
    """For those that are at their defaults, and out of the sensor's reach at a berth. `level_sigma`
    is what a run has reached, and `aid_sigma` the heading aid's if one serves; all in degrees."""
    sensor, given, usual = settings.imu.sensor, settings.aligned, Settings().aligned
    limits, floor = {}, math.degrees(sensor.heading_floor(math.radians(latitude or 0.0), 900.0))
    if given.heading_sigma_deg == usual.heading_sigma_deg < _NEAR * floor:
        needs = [_ROOM * floor] if latitude is not None and _ROOM * floor <= _USELESS_DEG else []
        needs += [_AID_ROOM * aid_sigma] if aid_sigma else []
        if needs and min(needs) > usual.heading_sigma_deg:
            limits["aligned.heading_sigma_deg"] = _step(min(needs))
    floor = math.degrees(sensor.level_floor)
    if given.level_sigma_deg == usual.level_sigma_deg < _NEAR * floor:
        limits["aligned.level_sigma_deg"] = _step(max(_ROOM * floor, _NEAR * level_sigma))
    return limits


def _step(least: float) -> float:
    return next((step for step in _STEPS if step >= least), _STEPS[-1])
