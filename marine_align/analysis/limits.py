"""Limits for aligned that a sensor can meet, and hardly more."""

import math

import numpy as np

from marine_align.inertial import Array
from marine_align.settings import Settings

_STEPS = (0.1, 0.2, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0, 10.0)
_NEAR, _ROOM = 1.2, 1.7  # times the best sigma: too tight for a limit, and enough
_AID_ROOM = 3.0  # enough to coast through a short outage
_MOSTLY, _ENOUGH_S = 0.8, 30  # the share of the time, and the fewest seconds that can show it
_BEFORE_A_TURN = 5.0, 1.0  # limits that suit most such boats, for a run that never showed north
_LEAST_BY_MOTION = 3.0  # A calmer day or a longer leg than this run's would break a tighter limit.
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


def suited_to_motion(settings: Settings, sigmas: Array) -> dict[str, float]:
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
