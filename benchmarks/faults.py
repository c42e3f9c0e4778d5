"""Aids that lie, and every fault on random ships. Name `lies`, `slow` or `fleet` to run only that part."""

import math
import sys
from collections import Counter
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from benchmarks import injections, pages, under_way
from benchmarks.fleet import random_scenario
from benchmarks.injections import FAULTS, Scene
from benchmarks.methods import whole
from benchmarks.runs import FIRST_SEED, WRONG_ARCMIN, Outcome, count, in_parallel, run
from benchmarks.under_way import BLAME, Voyage
from marine_align.simulation.equipment import Gnss, Log
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.scenarios import SCENARIOS
from marine_align.simulation.trial import Trial

ONSET = 420.0
RUNS, SEEDS = count(2000), count(12)
_CRUISE, _BERTH = SCENARIOS["cruise"], replace(SCENARIOS["harbour"], duration=900.0)
_LOOSE = Voyage(400.0, 0.4)


class Lie(NamedTuple):
    scenario: Scenario
    inject: Callable[[Scene], object] | None
    code: str | None = "fixes_rejected"
    voyage: Voyage = _LOOSE


LIES = {
    **{
        f"fixes {deed}": Lie(_CRUISE, FAULTS[f"fixes {deed}"].inject)
        for deed in ("jump 20 km", "walked off", "frozen")
    },
    "fixes circle, at the berth": Lie(_BERTH, injections.circling),
    **{
        f"fixes {label}{'' if arrivals else ', no arrival times'}": Lie(
            _CRUISE, injections.misclocked(seconds, arrivals), "fix_clock", Voyage(None)
        )
        for label, seconds in (("18 s ahead", 18.0), ("2 s behind", -2.0))
        for arrivals in (True, False)
    },
    "no fault, `imo_a821`": Lie(SCENARIOS["imo_a821"], None, None),
}


def spoilt(
    scenario: Scenario,
    seed: int,
    inject: Callable[[Scene], object] | None,
    at: float,
    brief: bool = False,
) -> Outcome:
    trial = Trial(scenario, seed)
    scene = Scene(whole(trial), trial, at, np.random.default_rng([seed, 7]))
    scene.block.arrivals = scene.block.stamps.copy()
    if inject is not None:
        inject(scene)
    return run(scenario, seed, watch=True, blocks=[scene.block], by_arrival=True, brief=brief)


def told_lie(name: str, seed: int, **changes: object) -> tuple[under_way.Score, float]:
    """The score, and for how much of the time from 30 s after the onset the right finding stood."""
    lie = LIES[name]
    scenario = replace(lie.scenario, **changes)  # type: ignore[arg-type]
    outcome = spoilt(scenario, seed, lie.inject, ONSET)
    codes = [
        {f.code for f in result.findings} - {"limit_unreachable"} for result in outcome.standing
    ]
    right = np.array([found == {lie.code} - {None} for found in codes])
    return under_way.score(outcome, scenario, lie.voyage), right[
        outcome.series[:, 0] > ONSET + 30.0
    ].mean()


def lies() -> None:
    rows = []
    for name, lie in LIES.items():
        scores, named = zip(
            *in_parallel(told_lie, [(name, FIRST_SEED + k) for k in range(SEEDS)]), strict=True
        )
        *cells, _ = under_way.cells(list(scores), lie.voyage)
        good = min(named) == 1.0 and all(score.meets(lie.voyage) for score in scores)
        rows.append([name, f"{min(named):.1%}", *cells, pages.met(good)])
        print(*rows[-1], flush=True)
    pages.publish(
        "lies",
        pages.table([f"fault, {SEEDS} seeds", "named, least", *under_way.HEAD], rows),
    )


def walked(speed: float, seed: int) -> tuple[bool, bool, float]:
    outcome = spoilt(_CRUISE, seed, partial(injections.walked_off, speed=speed), ONSET)
    codes = {finding.code for result in outcome.standing for finding in result.findings}
    _, errors, _, aligned = outcome.series.T
    return (
        "fixes_rejected" in codes,
        bool(codes & BLAME),
        abs(errors[aligned > 0]).max(initial=0.0) / 60.0,
    )


def slow() -> None:
    rows = []
    for speed in (0.03, 0.1, 0.3):
        caught, blamed, worst = np.array(
            in_parallel(walked, [(speed, FIRST_SEED + k) for k in range(SEEDS)])
        ).T
        rows.append([f"{speed} m/s", int(caught.sum()), int(blamed.sum()), f"{worst.max():.2f}°"])
    head = ["walk-off", f"caught, of {SEEDS}", "IMU blamed", "worst error while aligned"]
    pages.publish("slow lies", pages.table(head, rows))


def case_of(seed: int) -> tuple[str, Scenario, float]:
    """A fault, a random ship that has the part which it needs, and its onset."""
    name, scenario = list(FAULTS)[seed % len(FAULTS)], random_scenario(seed)
    if FAULTS[name].part == "fixes" or (name == "a gyro fails" and not scenario.log):
        scenario = replace(scenario, gnss=replace(scenario.gnss or Gnss(), lost_at_s=math.inf))
    elif FAULTS[name].part == "velocity":
        scenario = replace(scenario, log=replace(scenario.log or Log(), unlocked_s=(0.0, 0.0)))
    return name, scenario, np.random.default_rng([seed, 8]).uniform(30.0, scenario.duration - 90.0)


def _first_message(outcome: Outcome) -> str:
    found = (f for result in outcome.standing for f in result.findings)
    return next(f.message for f in found if f.code != "limit_unreachable")


def injected(seed: int) -> tuple[str, str, bool, float]:
    """The fault, the first finding, whether a healthy IMU was blamed, and the worst error while aligned.
    A finding that names a lone aid first and a failing IMU second counts by the verdict after it."""
    name, scenario, at = case_of(seed)
    outcome = spoilt(scenario, seed, FAULTS[name].inject, at, brief=True)
    codes = [
        f.code
        for result in outcome.standing
        for f in result.findings
        if f.code != "limit_unreachable"
    ]
    _, errors, _, aligned = outcome.series.T
    first, worst = next(iter(codes), "none"), abs(errors[aligned > 0]).max(initial=0.0)
    if (
        name == "a gyro fails"
        and first.endswith("_rejected")
        and "Or else the IMU" in _first_message(outcome)
    ):
        first = next((code for code in codes if code in BLAME), first)
    blamed = FAULTS[name].part != "imu" and not BLAME.isdisjoint(codes)
    if blamed or worst > WRONG_ARCMIN or first not in (FAULTS[name].causes or ("none",)):
        print(f"seed {seed}, {name} at {at:.0f} s: {worst:.0f}′", *dict.fromkeys(codes), flush=True)
    return name, first, blamed, worst


def fleet() -> None:
    results = in_parallel(injected, [(FIRST_SEED + 20_000 + k,) for k in range(RUNS)])
    rows, right = [], Counter[bool]()
    for name, fault in FAULTS.items():
        named = Counter(first for own, first, *_ in results if own == name)
        hits = sum(named.pop(code, 0) for code in fault.causes or ("none",))
        right.update({True: hits, False: named.total()} if fault.causes else {})
        others = ", ".join(f"{code} {times}" for code, times in named.most_common())
        rows.append(
            [name, " or ".join(f"`{code}`" for code in fault.causes) or "none", hits, others or "-"]
        )
    healthy = [blamed for name, _, blamed, _ in results if FAULTS[name].part != "imu"]
    worst, share = np.array([result[3] for result in results]), right[True] / right.total()
    wrong = np.count_nonzero(worst > WRONG_ARCMIN)
    totals = [
        [
            "the first finding names the cause, where one is due",
            f"{share:.1%} of {right.total()}",
            "95 %",
            pages.met(share >= 0.95),
        ],
        [
            "a healthy IMU is blamed",
            f"{np.mean(healthy):.1%} of {len(healthy)}",
            "under 1 %",
            pages.met(np.mean(healthy) < 0.01),
        ],
        [
            "aligned while over 1.25° off",
            f"{wrong} of {RUNS}; worst {worst.max() / 60.0:.2f}°",
            "none",
            pages.met(not wrong),
        ],
    ]
    text = pages.table(["", "measured", "target", "met"], totals)
    causes = pages.table(["true cause", "due", "runs right", "named instead"], rows)
    pages.publish("fault fleet", f"{text}\n\n{causes}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (lies, slow, fleet)}
    for part_name in sys.argv[1:] or parts:
        parts[part_name]()
