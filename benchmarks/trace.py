"""One mission on one seed, or one real MEMS recording: its figures, and how they came about.

python -m benchmarks.trace "the boat" --seed 3 --every 30
python -m benchmarks.trace "random boat" --seed 17 --every 30
"""

import argparse
import math
import sys
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import yaml

from benchmarks import catalogue, magnetometer, missions, one_antenna, real_mems, returns, troubles
from benchmarks.boats import random_boat
from marine_align import Result
from marine_align.inertial import Array

MISSIONS = catalogue.MISSIONS | troubles.TROUBLES | returns.RETURNS | one_antenna.MISSIONS
MISSIONS |= magnetometer.MISSIONS | magnetometer.DOCKED
REAL = real_mems.REAL | troubles.REAL | returns.REAL | one_antenna.REAL | magnetometer.REAL
_RANDOM = {
    "random": missions.at_random,
    "random boat": random_boat,
    "random one antenna": one_antenna.at_random,
    "random magnetometer": magnetometer.at_random,
}


def _values(pairs: list[str]) -> dict[str, Any]:
    return {name: yaml.safe_load(text) for name, _, text in (one.partition("=") for one in pairs)}


def _timeline(
    every: float, head: Sequence[str], times: Array, pairs: Array, results: list[Result]
) -> None:
    """`pairs` has an error and a sigma for each time and quantity. A change of state or of findings
    gets a line too, and each finding's text is shown once."""
    print("     s", *(f"{name:>16}" for name in head))
    due, before, shown = every, None, set()
    for at, row, result in zip(times, pairs, results, strict=True):
        state = (result.state, "+".join(result.aids), *(f.code for f in result.findings))
        if at >= due - 0.05 or state != before:
            print(f"{at:6.0f}", *(f"{error:8.3f} ±{sigma:<6.3f}" for error, sigma in row), *state)
            due, before = (math.floor((at + 0.05) / every) + 1) * every, state
        for finding in result.findings:
            if finding.code not in shown:
                print(f"       {finding.code}: {finding.message}")
                shown.add(finding.code)


def _simulated(name: str, options: argparse.Namespace, settings: dict[str, Any]) -> list[str]:
    if name in _RANDOM:
        mission, mishaps = _RANDOM[name](options.seed)
        print(" + ".join(mishaps), mission.scenario, sep="\n")
    elif name in magnetometer.DOCKED:
        mission = magnetometer.calibrated(MISSIONS[name], options.seed)
    else:
        mission = MISSIONS[name]
    case = mission.scenario
    case = replace(
        case,
        duration=min(case.duration, options.until),
        imu=replace(case.imu, rate_hz=options.rate or case.imu.rate_hz),
        told=(*case.told, *settings.items()),
    )
    for path, value in _values(options.change).items():
        part, field = path.split(".")
        case = replace(case, **{part: replace(getattr(case, part), **{field: value})})
    mission = mission._replace(scenario=case)
    smooth = options.smooth or mission.smooth
    record = (missions.smoothed if smooth else missions.fly)(mission, options.seed)
    if options.every:
        head = ("heading °", "east m", "north m", "up m", "pitch °", "roll °", "heave m")
        errors = np.hstack([record.errors, record.motion_errors])
        sigmas = np.hstack([record.sigmas, record.motion_sigmas])
        _timeline(options.every, head, record.times, np.dstack([errors, sigmas]), record.results)
    score = missions.judged(mission, record)
    limits = {name: limit for name, (_, limit) in missions.limited(mission, [score]).items()}
    cells = [
        f"{name} {value:.3f}" + (f" ({limits[name]:g})" if name in limits else "")
        if isinstance(value, float)
        else f"{name} {value}"
        for name, value in score._asdict().items()
    ]
    first = record.times[record.aligned].min(initial=math.inf)
    print(f"first aligned at {first:.0f} s", *cells, sep=", ")
    return missions.misses(mission, [score])


def _recorded(name: str, options: argparse.Namespace, settings: dict[str, Any]) -> list[str]:
    real = REAL[name]._replace(settings=(*REAL[name].settings, *settings.items()))
    track, results = real_mems.played(real, options.until)
    if options.every:
        errors = real_mems.errors_of(real, track)
        errors[:, 3] = np.where(np.isnan(errors[:, 3]), track.values[:, 3], errors[:, 3])
        pairs = np.dstack([errors, track.sigmas])
        _timeline(options.every, real_mems.QUANTITIES, track.times, pairs, results)
    figures, codes = real_mems.judged(real, track, results)
    cells = [figure.beside_target for figure in figures]
    print(*cells, f"peer {real.peer}", f"findings on the way {sorted(codes)}", sep=", ")
    return real_mems.misses(figures)


def main() -> None:
    names = [*MISSIONS, *_RANDOM, *REAL]
    parser = argparse.ArgumentParser(description=__doc__, epilog="rows: " + "; ".join(names))
    parser.add_argument("rows", nargs="+", help="each a row's name, or a part that only one has")
    parser.add_argument("--seed", type=int, default=0, help="odd ones have a helm that wanders")
    parser.add_argument("--every", type=float, metavar="S", help="print the errors this often")
    parser.add_argument("--until", type=float, default=math.inf, metavar="S", help="stop early")
    parser.add_argument("--rate", type=float, metavar="HZ", help="of the simulated IMU")
    parser.add_argument("--smooth", action="store_true", help="a mission's smoothed answer")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    parser.add_argument(
        "--change", action="append", default=[], metavar="PART.FIELD=VALUE", help="of the scenario"
    )
    options = parser.parse_args()
    settings, missed = _values(options.set), False
    for word in options.rows:
        fitting = [word] if word in names else [name for name in names if word in name]
        if len(fitting) != 1:
            parser.error(f"{word!r} must pick one of: {'; '.join(fitting or names)}")
        name, began = fitting[0], time.process_time()
        print(f"== {name}" + f", seed {options.seed}" * (name not in REAL), flush=True)
        misses = (_recorded if name in REAL else _simulated)(name, options, settings)
        verdict = f"MISSED {', '.join(misses)}" if misses else "met"
        print(f"{verdict}; {time.process_time() - began:.1f} s of CPU", flush=True)
        missed |= bool(misses)
    sys.exit(missed)


if __name__ == "__main__":
    main()
