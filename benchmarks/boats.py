"""Seeded random boats with a MEMS IMU and two antennas, each with two of a cheap IMU's troubles."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import Generator

from benchmarks.catalogue import Mission, changed, told
from marine_align.simulation.equipment import Sea, Slams, Triple
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.scenarios import boat

NO_NORTH = frozenset(["cannot_find_north"])
_WORSE = frozenset(["sensor_worse_than_declared"])
_SATURATED = frozenset(["imu_saturated"])
# The findings that name each trouble, and so may stand.
CAUSED_BY = {
    "spikes": frozenset(["samples_lost"]),
    "a clipped spin": _SATURATED,
    "slams": _SATURATED,
    "warm-up": _WORSE,
    "gyro biases": _WORSE,
    "scale": _WORSE,
    "late accelerations": _WORSE,
}
_DURATION_S = 400.0
_JUDGED_FROM_S = 90.0
_G = 9.80665
_PEAK_OF_TURN = 1.875  # a simulated turn's highest rate, over its mean rate
_MOST_SIDEWAYS_MPS2 = 3.0  # in an ordinary turn
_SPIN_SPEED_MPS = 3.0  # only a slow boat can be spun


def _log_uniform(rng: Generator, least: float, most: float) -> float:
    return math.exp(rng.uniform(math.log(least), math.log(most)))


def random_route(rng: Generator) -> tuple[Triple, ...]:
    """One boat in five holds its course and speed throughout."""
    at, speed, turned = 0.0, _log_uniform(rng, 1.0, 15.0), 0.0
    route = [(at, speed, turned)]
    if rng.random() < 0.2:
        return tuple(route)
    while at < _DURATION_S:
        at += rng.uniform(30.0, 140.0)
        route.append((at, speed, turned))
        turn = rng.uniform(-180.0, 180.0)
        shortest = _PEAK_OF_TURN * speed * math.radians(abs(turn)) / _MOST_SIDEWAYS_MPS2
        at += max(rng.uniform(12.0, 40.0), shortest)
        speed, turned = min(speed * rng.uniform(0.7, 1.4), 18.0), turned + turn
        route.append((at, speed, turned))
    return tuple(route)


def _sea(rng: Generator) -> Sea:
    size, period = _log_uniform(rng, 0.3, 2.0), rng.uniform(3.5, 8.0)
    roll_period = rng.uniform(3.0, 6.0)
    return Sea(
        (5.0 * size, 2.0 * size, size),
        (roll_period, 0.85 * roll_period, 7.0),
        (0.1 * size, 0.1 * size, 0.25 * size),
        (period, period, period),
        surge_rms_m=0.0,
    )


def healthy_boat(rng: Generator) -> Scenario:
    scenario = replace(
        boat(),
        duration=_DURATION_S,
        latitude_deg=rng.uniform(-70.0, 70.0),
        sea=_sea(rng),
        route=random_route(rng),
    )
    scenario = changed(
        scenario,
        imu={"rate_hz": float(rng.choice([20.0, 25.0, 50.0, 100.0, 200.0]))},
        gnss={
            "sigma_m": float(rng.choice([0.02, 1.5])),
            "interval_s": float(rng.choice([0.2, 1.0])),
        },
        compass={"rate_hz": float(rng.choice([1.0, 5.0, 10.0]))},
    )
    return told(scenario, {"imu.gyro_bias_deg_per_h": 360.0})


def _onset(rng: Generator) -> float:
    """Half of the troubles are there from the start."""
    return 0.0 if rng.random() < 0.5 else rng.uniform(30.0, 250.0)


def _spikes(scenario: Scenario, rng: Generator) -> Scenario:
    weight = 0.5 ** int(rng.integers(5))  # of the bit that flips, against the top bit's
    spikes = {
        "spikes_per_s": _log_uniform(rng, 0.05, 2.0),
        "spike_sizes": (36.0 * weight, 328.0 * weight),
        "spikes_from_s": _onset(rng),
    }
    return changed(scenario, imu=spikes)


def _spin(scenario: Scenario, rng: Generator) -> Scenario:
    """The boat slows down for it, and then holds its new course."""
    at, limit = rng.uniform(100.0, 300.0), float(rng.choice([100.0, 125.0, 250.0]))
    lasts, peak = rng.uniform(1.5, 3.5), limit * rng.uniform(1.05, 1.4)
    turn = float(rng.choice([-1.0, 1.0])) * peak * lasts / _PEAK_OF_TURN
    route = [waypoint for waypoint in scenario.route if waypoint[0] < at - 25.0]
    _, speed, turned = route[-1]
    speed = min(speed, _SPIN_SPEED_MPS)
    route += [(at, speed, turned), (at + lasts, speed, turned + turn)]
    return changed(replace(scenario, route=tuple(route)), imu={"gyro_range_deg_per_s": limit})


def _slams(scenario: Scenario, rng: Generator) -> Scenario:
    slams = Slams(rng.uniform(2.0, 4.3), rng.uniform(3.0, 10.0), from_s=_onset(rng))
    limit = float(rng.choice([2.0, 3.0, 4.0, 16.0])) * _G
    return changed(scenario, sea={"slams": slams}, imu={"accel_range_mps2": limit})


def _warm_up(scenario: Scenario, rng: Generator) -> Scenario:
    warm_up = {
        "warm_up": (_log_uniform(rng, 50.0, 500.0), _log_uniform(rng, 200.0, 2000.0)),
        "warm_up_s": rng.uniform(300.0, 900.0),
        "warm_up_from_s": _onset(rng),
        "warm_up_settles": bool(rng.random() < 0.5),
    }
    return changed(scenario, imu=warm_up)


def _biases(scenario: Scenario, rng: Generator) -> Scenario:
    """Half of the users declare them."""
    size = _log_uniform(rng, 0.5, 5.0)
    if rng.random() < 0.5:
        scenario = told(scenario, {"imu.gyro_bias_deg_per_h": 3600.0 * size})
    return changed(scenario, imu={"gyro_offset_deg_per_s": size})


def _scale(scenario: Scenario, rng: Generator) -> Scenario:
    gyro, accel = rng.uniform(0.005, 0.03, 2)
    kinds = (
        {"gyro_scale_error": gyro},
        {"accel_scale_error": accel},
        {"gyro_scale_error": gyro, "accel_scale_error": accel},
        {"accel_gain": rng.uniform(0.95, 1.05)},
    )
    return changed(scenario, imu=kinds[int(rng.integers(len(kinds)))])


def _late(scenario: Scenario, rng: Generator) -> Scenario:
    return changed(scenario, imu={"accel_lag_s": _log_uniform(rng, 0.001, 0.01)})


_TROUBLES: dict[str, Callable[[Scenario, Generator], Scenario]] = {
    "spikes": _spikes,
    "a clipped spin": _spin,
    "slams": _slams,
    "warm-up": _warm_up,
    "gyro biases": _biases,
    "scale": _scale,
    "late accelerations": _late,
}


def random_boat(seed: int) -> tuple[Mission, tuple[str, ...]]:
    """And the names of its troubles. As in every mission, an even seed's helm is exactly steady."""
    rng = np.random.default_rng([seed, 31])
    scenario, allowed = healthy_boat(rng), frozenset[str]()
    names = tuple(str(name) for name in rng.choice(list(_TROUBLES), 2, replace=False))
    for name in names:
        scenario = _TROUBLES[name](scenario, rng)
        allowed |= CAUSED_BY[name]
    return Mission(scenario, _JUDGED_FROM_S, allowed=allowed, share=0.0, troubled=True), names
