"""A few seeds of every trial and real recording, beside the figures that were last committed.

It rewrites benchmarks/scorecard.json; commit that with the change. Words on the command line pick
the rows that hold any of them, and then only those are rewritten.
"""

import json
import math
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import (
    accuracy,
    catalogue,
    faults,
    magnetometer,
    missions,
    motion,
    one_antenna,
    pages,
    real_mems,
    returns,
    troubles,
    under_way,
)
from benchmarks.injections import FAULTS
from benchmarks.runs import WRONG_ARCMIN, in_parallel, rms, run
from marine_align import Settings, align

FILE = Path(__file__).with_name("scorecard.json")
_FIRST_SEED, _SEEDS, _RANDOM, _FLEET = 1000, 2, 24, len(FAULTS)
# A dive takes as long as four other missions, so these stand for the rest.
_DIVES = ("from deck to deep", "the gauge sticks", "the DVL falls back to water track")
_BOATS = 8  # with two troubles each
_REAL = real_mems.REAL | troubles.REAL | one_antenna.REAL | magnetometer.REAL
_MEMS_S = 1500.0  # of each recording
_LAND = {  # the latitude, the seconds used, and other software's heading then
    "psins_lasergyro": (34.246048, 300.0, 90.585),
    "calgary_van": (51.212454, 70.0, 42.3),
    "ln100_x_up": (51.0447, 300.0, 7.288),
}


class Row(NamedTuple):
    function: Callable[..., Any]
    cases: list[tuple[Any, ...]]
    summary: Callable[[list[Any]], str]  # ends in "!" if a run breaks a limit that holds for each
    real: bool = False


def _flag(good: object) -> str:
    return "" if good else " !"


def _at_the_end(name: str, seed: int) -> tuple[float, float, float]:
    outcome = run(accuracy.TARGETS[name].scenario, seed)
    return outcome.errors[0], outcome.sigma, outcome.result.aligned_after_s or math.nan


def _ends(found: list[tuple[float, float, float]]) -> str:
    errors, sigmas, after = np.array(found).T
    honest = _flag(abs(errors / sigmas).max() <= 4.5)
    return f"{rms(errors):.1f}′ ± {rms(sigmas):.1f}′, after {after.max():.0f} s{honest}"


def _voyages(voyage: under_way.Voyage) -> Callable[[list[under_way.Score]], str]:
    def summary(scores: list[under_way.Score]) -> str:
        aligned, worst, sigmas, *_ = np.array(scores).T
        good = _flag(all(score.meets(voyage) for score in scores))
        return f"{aligned.min():.0%}, {worst.max():.2f}°, {sigmas.max():.1f} sigma{good}"

    return summary


def _lies(voyage: under_way.Voyage) -> Callable[[list[Any]], str]:
    return lambda found: (
        f"named {min(named for _, named in found):.0%}, "
        + _voyages(voyage)([score for score, _ in found])
    )


def _missions(mission: catalogue.Mission) -> Callable[[list[missions.Score]], str]:
    def summary(scores: list[missions.Score]) -> str:
        _, share, heading, position, sigmas, *_ = zip(*scores, strict=True)
        figures = f"{min(share):.0%}, {rms(heading):.2f}°, {rms(position):.1f} m"
        held = missions.limited(mission, scores)
        for name, form in (("level_deg", "level {:.3f}°"), ("heave_m", "heave {:.2f} m")):
            figures += f", {form.format(held[name][0])}" if name in held else ""
        return f"{figures}, {max(sigmas):.1f} sigma{_flag(missions.meets(mission, scores))}"

    return summary


def _random(scores: list[missions.Score]) -> str:
    clean, worst = sum(score.clean for score in scores), max(s.worst_deg for s in scores)
    return f"{clean} of {len(scores)} clean, {worst:.2f}°{_flag(clean == len(scores))}"


def _boats(scores: list[missions.Score]) -> str:
    text, good = troubles.fleet_summary(scores)
    return text + _flag(good)


def _fleet(found: list[tuple[str, str, bool, float]]) -> str:
    right = sum(first in (FAULTS[name].causes or ("none",)) for name, first, *_ in found)
    blamed, worst = sum(one[2] for one in found), max(one[3] for one in found)
    good = _flag(not blamed and worst <= WRONG_ARCMIN)
    return f"{right} of {len(found)} named, {blamed} blamed, {worst / 60.0:.2f}°{good}"


def _heave(name: str, smooth: bool) -> str:
    scenario = replace(motion.seas()[name][0], duration=600.0)
    error, ratio = motion.pooled([motion.errors(scenario, _FIRST_SEED, smooth)], "heave")
    return f"{100.0 * error:.1f} cm, {ratio:.1f} sigma"


def _real(error_deg: float, sigma_deg: float | None, codes: Any) -> str:
    return " ".join([f"{60.0 * error_deg:.1f}′ ± {60.0 * (sigma_deg or 0.0):.1f}′", *sorted(codes)])


def _leg(leg: str, aid: str, settings: dict[str, Any]) -> str:
    result, error, codes = under_way.snapir(leg, aid, settings)
    return _real(error / 60.0, result.heading_sigma_deg, codes)


def _car() -> str:
    result, error = under_way.car({})
    return _real(error, result.heading_sigma_deg, (finding.code for finding in result.findings))


def _on_land(name: str) -> str:
    (latitude, seconds, heading), rows = _LAND[name], under_way.rows_of(f"{name}.csv.gz")
    rows = rows[rows[:, 0] <= seconds + 1e-6]
    result = align(
        rows[:, 0], rows[:, 1:4], rows[:, 4:], Settings.of({"position.latitude": latitude})
    )
    error = (result.heading_deg or 0.0) - heading
    return _real(error, result.heading_sigma_deg, (finding.code for finding in result.findings))


def _mems(name: str) -> str:
    real = _REAL[name]
    figures, codes = real_mems.judged(real, *real_mems.played(real, _MEMS_S))
    cells = [str(figure) for figure in figures if figure.name not in ("findings", "wrong advice")]
    return ", ".join([*cells, *sorted(codes)]) + _flag(not real_mems.misses(figures))


def rows() -> Iterator[tuple[str, Row]]:
    def seeds(*head: Any, count: int = _SEEDS) -> list[tuple[Any, ...]]:
        return [(*head, _FIRST_SEED + k) for k in range(count)]

    for name in accuracy.TARGETS:
        yield name, Row(_at_the_end, seeds(name), _ends)
    for name, voyage in under_way.VOYAGES.items():
        real = name == "research vessel"
        yield f"voyage: {name}", Row(under_way.sail, seeds(name), _voyages(voyage), real)
    for name, lie in faults.LIES.items():
        yield f"lie: {name}", Row(faults.told_lie, seeds(name), _lies(lie.voyage))
    yield "fleet: each fault once", Row(faults.injected, seeds(count=_FLEET), _fleet)
    for name, mission in catalogue.MISSIONS.items():
        if name in catalogue.DIVE_FAULTS and name not in _DIVES:
            continue
        once = name in catalogue.HEADING_FAULTS or mission.scenario.slopes
        cases = seeds(name, count=1 if once else _SEEDS)
        row = Row(missions.scored, cases, _missions(mission), mission.real_errors)
        yield f"mission: {name}", row
    for name, mission in troubles.TROUBLES.items():
        yield f"trouble: {name}", Row(missions.scored, seeds(mission, count=1), _missions(mission))
    for name, mission in returns.RETURNS.items():
        if name not in catalogue.MISSIONS:
            yield f"return: {name}", Row(returns.scored, seeds(name, count=1), _missions(mission))
    for name, mission in one_antenna.MISSIONS.items():
        yield name, Row(one_antenna.scored, seeds(name, count=1), _missions(mission))
    for name, mission in (magnetometer.MISSIONS | magnetometer.DOCKED).items():
        yield name, Row(magnetometer.scored, seeds(name, count=1), _missions(mission))
    yield "trouble: random boats", Row(troubles.scored_boat, seeds(count=_BOATS), _boats)
    yield "random missions", Row(missions.scored_at_random, seeds(count=_RANDOM), _random, True)
    for name in ("harbour", "15 s swell"):
        yield (
            f"heave, live; smoothed: {name}",
            Row(_heave, [(name, False), (name, True)], "; ".join),
        )
    unset = {"imu.gyro_noise_deg_per_sqrt_h": None}
    for leg in sorted({*under_way.LEGS, "09"}):
        for label, aid, settings in (
            ("DVL", "velocity", {}),
            ("no noise set", "velocity", unset),
            ("fixes", "fixes", {}),
        ):
            yield f"real: leg {leg}, {label}", Row(_leg, [(leg, aid, settings)], "".join, True)
    yield "real: car", Row(_car, [()], "".join, True)
    for name in _LAND:
        yield f"real: {name}", Row(_on_land, [(name,)], "".join, True)
    for name in _REAL:
        yield f"real: {name}", Row(_mems, [(name,)], "".join, True)


def _call(function: Callable[..., Any], case: tuple[Any, ...]) -> Any:
    return function(*case)


def _committed() -> dict[str, str]:
    shown = subprocess.run(
        ["git", "show", f"HEAD:./{FILE.name}"], cwd=FILE.parent, capture_output=True, text=True
    )
    return json.loads(shown.stdout or (FILE.read_text() if FILE.exists() else "{}"))


def main(words: list[str]) -> None:
    began, before = time.monotonic(), _committed()
    chosen = {name: row for name, row in rows() if not words or any(w in name for w in words)}
    if not under_way.RECORDINGS.exists():
        print(f"{under_way.RECORDINGS} is absent, so the rows that need it are left out.")
        chosen = {name: row for name, row in chosen.items() if not row.real}
    if not chosen:
        sys.exit(f"no row holds any of {words}; give none to see them all")
    found = iter(
        in_parallel(_call, [(row.function, c) for row in chosen.values() for c in row.cases])
    )
    now = {name: row.summary([next(found) for _ in row.cases]) for name, row in chosen.items()}
    cells = [
        [name, before.get(name, "-"), "same" if before.get(name) == text else text]
        for name, text in now.items()
    ]
    print(pages.table(["trial", "last committed", "now"], cells))
    print(
        f"\n! marks a missed limit. Only the real rows are not simulated. {time.monotonic() - began:.0f} s."
    )
    kept = json.loads(FILE.read_text()) if words and FILE.exists() else before
    FILE.write_text(json.dumps(kept | now, indent=0, ensure_ascii=False) + "\n")


if __name__ == "__main__":
    main(sys.argv[1:])
