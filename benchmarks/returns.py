"""Aids that come and go: missions in which one returns wrong, lies for a while, or is honest but poor.

`python -m benchmarks.returns` prints each beside its target. Words pick the rows that hold them.
"""

import sys
from dataclasses import replace
from functools import partial

import numpy as np

from benchmarks import injections, missions, pages, real_mems
from benchmarks.boats import NO_NORTH
from benchmarks.catalogue import MISSIONS, Mission, at, changed, ship, told
from benchmarks.real_mems import Real
from benchmarks.runs import FIRST_SEED, count, in_parallel, rms
from benchmarks.under_way import RECORDINGS
from marine_align.simulation.equipment import Gnss, Imu, Log
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.scenarios import SCENARIOS, boat

SEEDS = count(8)
_HEADING = frozenset(["heading_rejected"])
_STRAIGHT = changed(
    replace(boat(), route=((0.0, 2.5, 0.0),)),
    imu={"rate_hz": 25.0},
    gnss={"sigma_m": 1.5, "interval_s": 1.0},
)
_BERTH = replace(SCENARIOS["harbour"], duration=1000.0)
_FLOAT_FROM_S, _FLOAT_UNTIL_S = 299.0, 362.0  # with a second or two to spare
_FLOAT_HEIGHT_M, _FLOAT_SIGMA_M = 0.1, 0.2
# A MEMS boat's smoothed position is vague before this, with or without that minute.
_SETTLED_S = 30.0
_AS_GOOD = 1.2  # times the error with no fixes


def _returning(silent_s: float, degrees: float) -> Mission:
    inject = at(150.0, injections.returns_wrong("heading", silent_s, degrees))
    return Mission(_STRAIGHT, allowed=_HEADING | NO_NORTH, inject=inject, troubled=True)


RETURNS = {
    "the heading returns 6° wrong": _returning(60.0, 6.0),
    "the heading returns 40° wrong": _returning(230.0, 40.0),
    "the heading returns right": _returning(230.0, 0.0)._replace(
        aligned_from=400.0, allowed=NO_NORTH
    ),
    "fixes pulled away": MISSIONS["fixes pulled away"],
    "a gap at a berth, with late fixes and a log": Mission(
        replace(
            _BERTH,
            gnss=Gnss(interval_s=0.2, delay_s=(3.0, 3.0)),
            log=Log(),
            imu=Imu(gaps=((870.0, 873.0),)),
        ),
        named=frozenset(["imu_gap"]),
    ),
    "fixes 3 s late": MISSIONS["fixes 3 s late"],
}
FLOATS = {
    "a minute of float RTK, the boat": changed(boat(), imu={"rate_hz": 25.0}),
    "a minute of float RTK, the ship": ship(600.0, 5.0, gnss=Gnss(0.02), imu=Imu(rate_hz=25.0)),
}
WANDERING = MISSIONS["a receiver that wanders 20 m"]._replace(aligned_from=400.0)
_BLUEYE = Real(
    "blueye_square",
    lambda real, track: [],
    45.0,
    "-",
    ("fixes", "velocity", "depth", "heading"),
    (("aligned.heading_sigma_deg", 5.0), ("aligned.level_sigma_deg", 1.5)),
)
REAL = {
    "blueye_square": _BLUEYE,
    "blueye_square, built-in IMU": _BLUEYE._replace(imu="imu_builtin"),
}


def scored(name: str, seed: int) -> missions.Score:
    return missions.scored(RETURNS[name], seed)


def smoothed_float(
    scenario: Scenario, seed: int, stated: float | None = 2.0
) -> tuple[float, float]:
    """Outside the bad minute, while aligned: the worst height error, and the largest sigma.
    In it the fixes state so many times their usual sigma; with None there is no such minute."""
    inject = at(300.0, partial(injections.float_rtk, stated=stated)) if stated else None
    record = missions.smoothed(Mission(scenario, inject=inject), seed)
    outside = (record.times < _FLOAT_FROM_S) | (record.times > _FLOAT_UNTIL_S)
    judged = record.aligned & outside & (record.times > _SETTLED_S)
    return abs(record.errors[judged, 3]).max(), record.sigmas[judged, 1:].max()


def with_and_without_fixes(seed: int) -> tuple[missions.Score, float, float]:
    """The wandering receiver's score, and the heading's RMS error with it and with no fixes."""
    case = WANDERING.scenario
    alone = told(replace(case, gnss=None), {"position.latitude": case.latitude_deg})
    records = [missions.fly(WANDERING._replace(scenario=one), seed) for one in (case, alone)]
    poor, absent = (rms(one.errors[one.times >= 400.0, 0]) for one in records)
    return missions.judged(WANDERING, records[0]), poor, absent


def _seeds(*head: object) -> list[tuple[object, ...]]:
    return [(*head, FIRST_SEED + k) for k in range(SEEDS)]


def _mission_row(name: str) -> tuple[str, bool]:
    mission = RETURNS[name]
    scores = in_parallel(scored, _seeds(name))
    text = f"{sum(score.clean for score in scores)} of {SEEDS} clean"
    text += f", {max(score.worst_sigmas for score in scores):.1f} sigma"
    if mission.aligned_from is not None:
        text += f", aligned {min(score.share for score in scores):.1%}"
    missed = missions.misses(mission, scores)
    return " ".join([text, *missed]), not missed


def _float_row(name: str) -> tuple[str, bool]:
    cases = _seeds(FLOATS[name])
    height, sigma = np.max(in_parallel(smoothed_float, cases), axis=0)
    anyway = np.max(in_parallel(smoothed_float, [(*case, None) for case in cases]), axis=0)[0]
    text = f"height {height:.3f} m ({_FLOAT_HEIGHT_M}; {anyway:.3f} with no bad minute)"
    text += f", sigma {sigma:.3f} m ({_FLOAT_SIGMA_M})"
    return text, height <= _FLOAT_HEIGHT_M and sigma <= _FLOAT_SIGMA_M


def _wandering_row(_: str) -> tuple[str, bool]:
    scores, poor, absent = zip(*in_parallel(with_and_without_fixes, _seeds()), strict=True)
    text = f"{sum(score.clean for score in scores)} of {SEEDS} clean"
    text += f", aligned {min(score.share for score in scores):.1%}"
    text += f", {rms(poor):.3f}° against {rms(absent):.3f}° with no fixes"
    return text, missions.meets(WANDERING, list(scores)) and rms(poor) <= _AS_GOOD * rms(absent)


def played_for_real(name: str) -> tuple[float, set[str]]:
    """The share of the time for which it is aligned, and every finding on the way."""
    track, results = real_mems.played(REAL[name])
    aligned = np.array([result.aligned for result in results])[track.times >= REAL[name].since]
    return aligned.mean(), {finding.code for result in results for finding in result.findings}


def _real_row(name: str) -> tuple[str, bool]:
    if not RECORDINGS.exists():
        return f"{RECORDINGS} is absent", False
    share, codes = played_for_real(name)
    return " ".join([f"real, aligned {share:.1%}", *sorted(codes)]), share >= 0.99


def main(words: list[str]) -> None:
    rows = dict.fromkeys(RETURNS, _mission_row) | dict.fromkeys(FLOATS, _float_row)
    rows |= {"a receiver that wanders 20 m": _wandering_row} | dict.fromkeys(REAL, _real_row)
    for name, row in rows.items():
        if not words or any(word in name for word in words):
            text, good = row(name)
            print(f"{name}: {text}; met: {pages.met(good)}", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
