"""A cheap IMU's troubles: the listed missions with their targets, and random boats with two at once.

`python -m benchmarks.troubles` prints both. Name `listed` or `boats` to run only that part.
"""

import math
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks import missions, pages, real_mems
from benchmarks.boats import CAUSED_BY, NO_NORTH, random_boat
from benchmarks.catalogue import Mission, changed, ship, told
from benchmarks.real_mems import Real
from benchmarks.runs import FIRST_SEED, count, in_parallel
from benchmarks.under_way import RECORDINGS
from marine_align.simulation.equipment import Gnss, Imu, Sea, Slams
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.scenarios import boat

SEEDS = count(4)
BOATS = count(100)
_CLEAN_SHARE = 0.98  # of the random boats
_ALIGNED_SHARE = 0.8  # of their time after the first 90 s, on average
_G = 9.80665
_SPUN_AT_S = 200.0
_FIXES_RETURN_S = 380.0

_UNDECLARED = changed(replace(boat(), duration=420.0), imu={"rate_hz": 25.0})
_BOAT = told(_UNDECLARED, {"imu.gyro_bias_deg_per_h": 360.0})
_PLAIN_FIXES = {"sigma_m": 1.5, "interval_s": 1.0}
_WARMING = changed(replace(_BOAT, duration=600.0), imu={"warm_up": (300.0, 1000.0)})
_SATURATED = frozenset(["imu_saturated"])
_WORSE = frozenset(["sensor_worse_than_declared"])
# The turn peaks at 148°/s, and is above 125°/s for 0.7 s.
_SPIN = (
    (60.0, 2.5, 0.0),
    (80.0, 2.5, 180.0),
    (_SPUN_AT_S, 2.5, 180.0),
    (_SPUN_AT_S + 2.46, 2.5, 374.0),
)
_TURN_AND_SLOWING = (
    (60.0, 6.0, 0.0),
    (80.0, 6.0, 90.0),
    (240.0, 6.0, 90.0),
    (270.0, 6.0, 180.0),
    (310.0, 6.0, 180.0),
    (330.0, 3.0, 180.0),
)
_SHIPS_TURNS = (
    (100.0, 5.0, 0.0),
    (160.0, 5.0, 90.0),
    (280.0, 5.0, 90.0),
    (340.0, 5.0, -90.0),
    (460.0, 5.0, -90.0),
    (520.0, 5.0, 0.0),
)


def _row(scenario: Scenario, trouble: str | None = None, **target: Any) -> Mission:
    allowed = CAUSED_BY[trouble] if trouble else frozenset()
    allowed |= target.pop("allowed", frozenset())
    return Mission(scenario, allowed=allowed, troubled=True, **target)


TROUBLES = {
    "a flipped bit a second": _row(
        changed(_BOAT, imu={"rate_hz": 50.0, "spikes_per_s": 1.0}),
        "spikes",
        aligned_from=30.0,
        share=0.95,
        heading_deg=0.25,
    ),
    "a spin that clips the gyro": _row(
        changed(replace(_BOAT, route=_SPIN), imu={"gyro_range_deg_per_s": 125.0}),
        "a clipped spin",
        aligned_from=_SPUN_AT_S + 52.0,
        raised=_SATURATED,
    ),
    "slams clipped at 3 g": _row(
        changed(
            replace(_BOAT, route=tuple((at, 18.0, turned) for at, _, turned in _BOAT.route)),
            imu={"rate_hz": 50.0, "accel_range_mps2": 3.0 * _G},
            sea={"slams": Slams()},
        ),
        "slams",
        aligned_from=30.0,
        share=0.8,
        raised=_SATURATED,
    ),
    "warming up": _row(_WARMING, "warm-up", aligned_from=30.0, share=0.95),
    "warming, and the heading ends": _row(
        changed(
            replace(_WARMING, route=((0.0, 2.5, 0.0),)),
            imu={"warm_up": (300.0, 0.0)},
            gnss=_PLAIN_FIXES,
            compass={"outages": ((300.0, math.inf),)},
        ),
        "warm-up",
        allowed=NO_NORTH,
    ),
    "1°/s of bias, declared": _row(
        told(
            changed(_UNDECLARED, imu={"gyro_offset_deg_per_s": 1.0}),
            {"imu.gyro_bias_deg_per_h": 3600.0},
        ),
        aligned_from=60.0,
        heading_deg=0.2,
    ),
    "5°/s of bias, gravity 5 % low": _row(
        changed(_BOAT, imu={"gyro_offset_deg_per_s": 5.0, "accel_gain": 0.95}),
        "gyro biases",
        aligned_from=150.0,
        heading_deg=0.3,
    ),
    "fixes lost for 3 min": _row(
        changed(
            replace(_BOAT, duration=540.0, route=_TURN_AND_SLOWING),
            gnss=_PLAIN_FIXES | {"outages": ((_FIXES_RETURN_S - 180.0, _FIXES_RETURN_S),)},
        ),
        aligned_from=_FIXES_RETURN_S + 20.0,
    ),
    "smoothed, and the heading ends": _row(
        # With no turn after the first, nothing else shows north, and it is lost before the end.
        changed(
            replace(_BOAT, route=_BOAT.route[:2]),
            gnss=_PLAIN_FIXES,
            compass={"outages": ((150.0, math.inf),)},
        ),
        allowed=NO_NORTH,
        smooth=True,
        aligned_from=30.0,
        aligned_until=180.0,
    ),
    "the grade left at its default": _row(
        changed(_UNDECLARED, imu={"grade": "navigation"}),
        allowed=_WORSE,
        raised=_WORSE,
        aligned_from=150.0,
        level_always=True,
    ),
    "navigation grade, warming in turns": _row(
        ship(
            600.0,
            5.0,
            route=_SHIPS_TURNS,
            gnss=Gnss(0.02),
            imu=Imu(warm_up=(0.03, 50.0), accel_scale_error=100e-6, accel_lag_s=0.001),
        ),
        "warm-up",
        aligned_from=200.0,
        heading_deg=0.07,
    ),
    "navigation grade, a long swell": _row(
        Scenario(
            900.0,
            0.0,
            sea=Sea(waves_m=(0.4, 0.4, 0.8), wave_periods=(15.0,) * 3),
            imu=Imu(rate_hz=50.0),
        ),
        aligned_from=300.0,
        share=0.0,
        heave_m=0.03,
    ),
}
REAL = {
    "ferry": Real(
        "ferry",
        lambda real, track: [],
        0.0,
        "-",
        ("fixes", "heading"),
        (("aligned.heading_sigma_deg", 5.0), ("aligned.level_sigma_deg", 1.5)),
        never_aligned=True,
    )
}


def scored_boat(seed: int) -> missions.Score:
    """A boat that fails, or on which an aid is blamed, is printed."""
    mission, names = random_boat(seed)
    score = missions.scored(mission, seed)
    if not score.clean or score.aid_blamed:
        worst = f"{score.worst_sigmas:.1f} sigma, {score.worst_deg:.2f}°, aligned {score.share:.0%}"
        verdict = "clean" if score.clean else "NOT CLEAN"
        blame = f"; blamed {' '.join(score.aid_blamed)}" if score.aid_blamed else ""
        standing = " ".join(score.standing) or "nothing"
        text = f"seed {seed}, {' + '.join(names)}: {verdict}, {worst}; {standing} stands{blame}"
        print(text, flush=True)
    return score


def fleet_summary(scores: list[missions.Score]) -> tuple[str, bool]:
    """The figures, and whether they meet their targets."""
    clean = sum(score.clean for score in scores)
    aligned = np.mean([score.share for score in scores])
    blamed = sum(bool(score.aid_blamed) for score in scores)
    text = f"{clean} of {len(scores)} clean, aligned {aligned:.0%}, an aid blamed on {blamed}"
    return text, bool(clean >= _CLEAN_SHARE * len(scores) and aligned >= _ALIGNED_SHARE)


def listed() -> None:
    for name, mission in TROUBLES.items():
        scores = in_parallel(missions.scored, [(mission, FIRST_SEED + k) for k in range(SEEDS)])
        print(missions.beside_targets(name, mission, scores), flush=True)
    if not RECORDINGS.exists():
        return
    for name, real in REAL.items():
        figures, _ = real_mems.judged(real, *real_mems.played(real))
        shown = ", ".join(figure.beside_target for figure in figures)
        print(f"{name}, real: {shown}; met: {pages.met(not real_mems.misses(figures))}")


def boats() -> None:
    text, good = fleet_summary(in_parallel(scored_boat, [(FIRST_SEED + k,) for k in range(BOATS)]))
    targets = f"{_CLEAN_SHARE:.0%} clean, aligned {_ALIGNED_SHARE:.0%}"
    print(f"random boats: {text} (targets: {targets}); met: {pages.met(good)}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (listed, boats)}
    for part_name in sys.argv[1:] or parts:
        parts[part_name]()
