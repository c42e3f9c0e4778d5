"""A boat with a cheap IMU and one antenna, which has to find north from its motion.

`python -m benchmarks.one_antenna` prints each row beside its target. Name `listed`, `real` or `boats`
to run only that part. The first two also rewrite their tables in docs/results.md.
"""

import math
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks import missions, pages, real_mems
from benchmarks.boats import NO_NORTH, healthy_boat
from benchmarks.catalogue import Mission, at, changed, told
from benchmarks.injections import frozen
from benchmarks.real_mems import Figure, Real, Track
from benchmarks.runs import FIRST_SEED, count, in_parallel, rms
from benchmarks.under_way import RECORDINGS
from marine_align.simulation.equipment import Doppler, Log, Sea
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.scenarios import HOBBY, MEMS, one_antenna

SEEDS, BOATS = count(8), count(100)
_BOAT = one_antenna()
CALM = Sea((0.0,) * 3, waves_m=(0.0,) * 3, surge_rms_m=0.0, swing_rms_deg=0.0)
_STRAIGHT = ((0.0, 2.5, 0.0),)
_CIRCLING = replace(_BOAT, route=_STRAIGHT, circling_deg_per_s=6.0)
_FIRST_TURN_ENDS_S = 80.0
_CLEAN_SHARE, _ALIGNED_SHARE = 0.98, 0.9
_REAL_SIGMAS = 4.0


def _row(scenario: Scenario, heading_deg: float = math.inf, **others: Any) -> Mission:
    return Mission(scenario, 200.0, heading_deg, troubled=True)._replace(**others)


def _unseen(scenario: Scenario) -> Mission:
    return _row(replace(scenario, sea=CALM), aligned_from=None, allowed=NO_NORTH)


def _rtk(scenario: Scenario) -> Scenario:
    return changed(replace(scenario, doppler=None), gnss={"sigma_m": 0.02})


def _set_sideways(scenario: Scenario) -> Scenario:
    return replace(scenario, heading_deg=0.0, current_mps=(0.8, 0.0))


def _turned_log(degrees: float) -> Mission:
    scenario = replace(_BOAT, log=Log(arm_m=(0.3, 0.0, -0.8), askew_deg=(0.0, 0.0, degrees)))
    return _row(scenario, named=frozenset(["velocity_rejected"]), clean_from=_FIRST_TURN_ENDS_S)


def _holding(scenario: Scenario, drift_mps: float) -> Mission:
    """It waits a minute, runs two legs, stops for two minutes and goes on. Its receiver holds its fix
    and gives a speed of zero whenever the boat is slow."""
    route = (
        *((0.0, 0.0, 0.0), (60.0, 0.0, 0.0), (80.0, 2.5, 0.0), (100.0, 2.5, 0.0)),
        *((130.0, 2.5, 120.0), (170.0, 2.5, 120.0), (190.0, 0.0, 120.0), (310.0, 0.0, 120.0)),
        *((330.0, 2.5, 120.0), (360.0, 2.5, 0.0)),
    )
    scenario = replace(scenario, route=route, duration=480.0, current_mps=(drift_mps, 0.0))
    return _row(
        changed(scenario, gnss={"held_below_mps": 0.4}), 1.5, aligned_from=370.0, allowed=NO_NORTH
    )


_ASTERN = replace(_BOAT, route=tuple((at, -1.0, turned) for at, _, turned in _BOAT.route))
_WATER_LOG = Log(0.05, 1.0, True, True, arm_m=(0.3, 0.0, -0.8))
_PLAIN = told(replace(_BOAT, doppler=None), {"aligned.heading_sigma_deg": 10.0})
MISSIONS = {
    "one antenna: RTK, a good MEMS": _row(
        _rtk(one_antenna(MEMS)), 0.3, level_deg=0.05, position_m=0.05
    ),
    "one antenna: RTK": _row(_rtk(_BOAT), 0.8, level_deg=0.15),
    "one antenna: GNSS velocity": _row(_BOAT, 1.0, level_deg=0.16),
    "one antenna: astern in a current": _row(_set_sideways(_ASTERN), 1.2),
    "one antenna: plain fixes": _row(_PLAIN, 4.0, share=0.5, allowed=NO_NORTH),
    "one antenna: straight in a calm": _unseen(replace(_BOAT, route=_STRAIGHT)),
    "one antenna: straight in a calm, RTK": _unseen(_rtk(replace(_BOAT, route=_STRAIGHT))),
    "one antenna: circles in a calm": _unseen(_CIRCLING),
    "one antenna: circles in a calm, RTK": _unseen(_rtk(_CIRCLING)),
    "one antenna: a water log in a current": _row(
        replace(_set_sideways(_BOAT), log=_WATER_LOG), 1.2
    ),
    "one antenna: a receiver that holds at rest": _holding(_BOAT, 0.0),
    "one antenna: a receiver that holds adrift": _holding(_BOAT, 0.2),
    "one antenna: holding fixes alone": _holding(_PLAIN, 0.1)._replace(
        heading_deg=math.inf, aligned_from=None
    ),
    "one antenna: fixes that freeze under way": _row(
        _BOAT,
        named=frozenset(["fixes_rejected"]),
        inject=at(250.0, frozen("fixes")),
        aligned_from=None,
    ),
    "one antenna: a DVL turned 10°": _turned_log(10.0),
    "one antenna: a DVL turned 45°": _turned_log(45.0),
}

_LIMITS = (("aligned.heading_sigma_deg", 5.0), ("aligned.level_sigma_deg", 1.5))


def real_row(
    folder: str, aids: tuple[str, ...], since: float, share: float, most: float, doubt: float
) -> Real:
    """`most` is the limit on the heading's RMS error, and `doubt` its reference's sigma, in degrees."""

    def judge(real: Real, track: Track) -> list[Figure]:
        stamps = real.rows("reference.csv")[:, 0] - real.rows("imu.csv.gz")[0, 0]
        after = stamps.searchsorted(track.times).clip(1, len(stamps) - 1)
        covered = np.maximum(stamps[after] - track.times, track.times - stamps[after - 1]) < 1.0
        errors, later = real_mems.errors_of(real, track)[:, 0], track.times >= since
        judged = track.aligned & covered
        ratios = abs(errors / np.hypot(track.sigmas[:, 0], doubt))
        return [
            Figure("aligned", track.aligned[later].mean(), 1.0, share),
            Figure("heading °", rms(errors[judged & later]) if judged.any() else 0.0, most),
            Figure("worst / sigma", ratios[judged].max(initial=0.0), _REAL_SIGMAS),
        ]

    return Real(folder, judge, since, "-", aids, _LIMITS, step_s=1.0)


REAL = {
    "beijing_car": real_row("beijing_car", ("fixes",), 180.0, 0.9, 2.0, 1.0),
    "beijing_car, GNSS velocity": real_row(
        "beijing_car", ("fixes", "gnss_velocity"), 180.0, 0.9, 1.5, 1.0
    ),
    "boston_town": real_row("boston_town", ("fixes",), 120.0, 0.8, 3.0, 2.0),
    "boston_circles": real_row("boston_circles", ("fixes",), 0.0, 0.0, math.inf, 6.0),
    "blueye_square, one antenna": real_row(
        "blueye_square", ("fixes", "velocity", "depth"), 120.0, 0.9, 5.0, 2.0
    ),
}


_IN_THE_MANUAL = {
    "one antenna: RTK, a good MEMS": "RTK, good MEMS",
    "one antenna: RTK": "RTK, hobby",
    "one antenna: GNSS velocity": "plain fixes and their velocity, hobby",
    "one antenna: astern in a current": "the same, at 1 m/s astern across a current of 0.8 m/s",
    "one antenna: plain fixes": "plain fixes alone, hobby, with a limit of 10°",
    "beijing_car": "a car in Beijing, on fixes",
    "beijing_car, GNSS velocity": "the same, with their velocity",
    "boston_town": "a car in Boston's streets, on fixes",
    "boston_circles": "a car that drives in steady circles",
    "blueye_square, one antenna": "an ROV at the surface, on fixes, DVL and depth",
}


def at_random(seed: int) -> tuple[Mission, tuple[str, ...]]:
    """It is judged aligned from the end of its first turn, if it has one and a good receiver."""
    rng = np.random.default_rng([seed, 33])
    drawn, is_hobby = healthy_boat(rng), rng.random() < 0.6
    imu = replace(HOBBY if is_hobby else MEMS, arm_m=drawn.imu.arm_m, rate_hz=drawn.imu.rate_hz)
    case = replace(drawn, imu=imu, compass=None, told=_BOAT.told)
    names = ["hobby" if is_hobby else "mems"]
    assert case.gnss is not None
    gnss = replace(case.gnss, lag_s=rng.uniform(0.0, 0.15), smooth=bool(rng.random() < 0.3))
    case, is_rtk = replace(case, gnss=gnss), gnss.sigma_m < 0.1
    names.append("RTK" if is_rtk else "plain fixes")
    if rng.random() < (0.3 if is_rtk else 0.7):
        doppler = Doppler(
            rng.uniform(0.02, 0.08),
            rng.uniform(0.0, 0.5),
            rate_hz=1.0 / gnss.interval_s,
            lag_s=rng.uniform(0.0, 0.6),
            sigma_stated=bool(rng.random() < 0.5),
            has_up=bool(rng.random() < 0.5),
        )
        case, names = replace(case, doppler=doppler), [*names, "GNSS velocity"]
    if rng.random() < 0.2:
        case, names = replace(case, sea=CALM), [*names, "a calm"]
    if rng.random() < 0.5:
        east, north = rng.uniform(-0.8, 0.8, 2).tolist()
        case, names = replace(case, current_mps=(east, north)), [*names, "a current"]
    kind = str(rng.choice(["ahead", "astern", "drifting"], p=[0.7, 0.2, 0.1]))
    if kind == "astern":
        case = replace(case, route=tuple((t, -min(v, 2.0), turn) for t, v, turn in case.route))
    elif kind == "drifting":
        case = replace(case, route=((0.0, 0.0, 0.0),))
    if rng.random() < 0.15:
        log = replace(_WATER_LOG if rng.random() < 0.5 else Log(), arm_m=_WATER_LOG.arm_m)
        case, names = replace(case, log=log), [*names, "a log"]
    turned_at = case.route[2][0] if len(case.route) > 2 and (is_rtk or case.doppler) else None
    return Mission(case, turned_at, allowed=NO_NORTH, share=0.0, troubled=True), (*names, kind)


def scored(name: str, seed: int) -> missions.Score:
    return missions.scored(MISSIONS[name], seed)


def scored_and_printed(mission: Mission, names: tuple[str, ...], seed: int) -> missions.Score:
    """Only a boat that fails is printed."""
    score = missions.scored(mission, seed)
    if not score.clean:
        worst = f"{score.worst_sigmas:.1f} sigma, {score.worst_deg:.2f}°"
        print(f"seed {seed}, {' + '.join(names)}: {worst}", *score.standing, flush=True)
    return score


def scored_boat(seed: int) -> tuple[missions.Score, bool]:
    """And whether its share of aligned time counts."""
    mission, names = at_random(seed)
    return scored_and_printed(mission, names, seed), mission.aligned_from is not None


def fleet_summary(found: list[tuple[missions.Score, bool]]) -> tuple[str, bool]:
    """The figures, and whether they meet their targets."""
    clean = sum(score.clean for score, _ in found)
    aligned = np.mean([score.share for score, counts in found if counts])
    text = f"{clean} of {len(found)} clean, aligned {aligned:.0%}"
    return text, bool(clean >= _CLEAN_SHARE * len(found) and aligned >= _ALIGNED_SHARE)


def listed() -> None:
    rows = []
    for name, mission in MISSIONS.items():
        scores = in_parallel(scored, [(name, FIRST_SEED + k) for k in range(SEEDS)])
        print(missions.beside_targets(name, mission, scores), flush=True)
        if name in _IN_THE_MANUAL:
            errors = (
                rms([getattr(s, one) for s in scores]) for one in ("heading_deg", "level_deg")
            )
            share = min(score.share for score in scores)
            rows.append([_IN_THE_MANUAL[name], *map("{:.2f}°".format, errors), f"{share:.0%}"])
    head = ["aids and IMU", "heading", "pitch and roll", "aligned"]
    pages.publish("one antenna", pages.table(head, rows))


def real() -> None:
    if not RECORDINGS.exists():
        print(f"{RECORDINGS} is absent, so the real rows are left out.")
        return
    rows = []
    for name, recording in REAL.items():
        figures, codes = real_mems.judged(recording, *real_mems.played(recording))
        shown = ", ".join([*(figure.beside_target for figure in figures), *sorted(codes)])
        print(f"{name}, real: {shown}; met: {pages.met(not real_mems.misses(figures))}")
        share, heading, worst = (figure.value for figure in figures[:3])
        errors = [f"{heading:.1f}°", f"{worst:.1f}"] if share else ["-", "-"]
        rows.append([_IN_THE_MANUAL[name], f"{recording.since:.0f} s", f"{share:.0%}", *errors])
    head = ["recording", "judged from", "aligned", "heading", "worst, in sigmas"]
    pages.publish("real one antenna", pages.table(head, rows))


def boats() -> None:
    text, good = fleet_summary(in_parallel(scored_boat, [(FIRST_SEED + k,) for k in range(BOATS)]))
    targets = f"{_CLEAN_SHARE:.0%} clean, aligned {_ALIGNED_SHARE:.0%} after the first turn"
    print(f"random boats: {text} (targets: {targets}); met: {pages.met(good)}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (listed, real, boats)}
    for part_name in sys.argv[1:] or parts:
        parts[part_name]()
