"""Alignment of a gyrocompass-grade IMU, beside its rivals. Name parts to run only those, as in the last lines here."""

import math
import resource
import sys
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure

from benchmarks import pages, peer
from benchmarks.fleet import random_scenario
from benchmarks.methods import Bench
from benchmarks.runs import FIRST_SEED, WRONG_ARCMIN, count, errors_of, floor, in_parallel, rms, run
from marine_align import Settings
from marine_align.engine import Engine
from marine_align.simulation.equipment import Imu
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.scenarios import SCENARIOS
from marine_align.simulation.trial import Trial

SEEDS, FLEET = count(48), count(1000)


class Target(NamedTuple):
    scenario: Scenario
    floors: float | None = None
    arcmin: float | None = None
    aligned_by: float | None = None

    @property
    def limit(self) -> float:
        return self.arcmin or (self.floors * floor(self.scenario) if self.floors else math.inf)


def _aligned(name: str, floors: float) -> Target:
    return Target(SCENARIOS[name], floors, aligned_by=SCENARIOS[name].duration)


TARGETS = {
    "quay": _aligned("quay", 1.2),
    "harbour": Target(SCENARIOS["harbour"], arcmin=8.0),
    "harbour_no_fix": Target(SCENARIOS["harbour_no_fix"], arcmin=9.0),
    "harbour, 600 s": Target(replace(SCENARIOS["harbour"], duration=600.0), 1.2, aligned_by=600.0),
    "harbour_rtk": Target(SCENARIOS["harbour_rtk"], 1.0, aligned_by=120.0),
    **{
        name: _aligned(name, 1.0)
        for name in ("rough_install", "anchor", "arctic", "south", "underway")
    },
    "cast_off": _aligned("cast_off", 1.5),
    "cast_off_no_fix": Target(SCENARIOS["cast_off_no_fix"]),
    "wake": _aligned("wake", 1.2),
    "fog": Target(SCENARIOS["fog"], 1.2),
    "mems": Target(SCENARIOS["mems"]),
    "che": Target(SCENARIOS["che"], arcmin=5.3),
    **{
        name: Target(SCENARIOS[name])
        for name in ("no_position", "survey_boat", "tanker", "laser_gyro")
    },
}


def targets() -> None:
    rows = []
    for name, target in TARGETS.items():
        outcomes = in_parallel(run, [(target.scenario, FIRST_SEED + k) for k in range(SEEDS)])
        error, ratios = (
            rms(o.errors[0] for o in outcomes),
            [o.errors[0] / o.sigma for o in outcomes],
        )
        after = [o.result.aligned_after_s or 0.0 for o in outcomes if o.result.aligned]
        good = error <= target.limit and 0.5 <= rms(ratios) <= 1.5 and max(map(abs, ratios)) <= 4.5
        good &= target.aligned_by is None or (
            len(after) == SEEDS and max(after) <= target.aligned_by
        )
        good &= name != "mems" or not after
        found = sorted({f"`{finding.code}`" for o in outcomes for finding in o.result.findings})
        goal = "-" if math.isinf(target.limit) else f"{target.limit:.2f}′"
        honesty, timing = (
            f"{rms(ratios):.2f}, {max(map(abs, ratios)):.1f}",
            f"{np.median(after):.0f}, {max(after):.0f} s" if after else "-",
        )
        rows.append(
            [
                f"`{name}`",
                f"{floor(target.scenario):.2f}′",
                f"{error:.2f}′",
                goal,
                honesty,
                len(after),
                timing,
                " ".join(found) or "-",
                pages.met(good),
            ]
        )
        print(*rows[-1], flush=True)
    head = [
        "scenario",
        "floor",
        "ours",
        "target",
        "error / sigma: RMS, worst",
        f"aligned of {SEEDS}",
        "after: median, worst",
        "findings",
        "met",
    ]
    pages.publish("berths", pages.table(head, rows))


def contest(scenario: Scenario, seed: int) -> tuple[dict[str, float], dict[str, float]]:
    """Heading errors on the same data: of our methods, and of python-ins."""
    bench, seconds = Bench(scenario, seed), round(scenario.duration)
    first = bench.coarse("least_squares", 60 if scenario.gnss or scenario.latitude_given else 300)
    estimates = {
        name: bench.fine(name, first) for name in ("kf", "vckf", "nakf", "akf", "sage_husa", "ghf")
    }
    estimates |= {
        name: bench.coarse(name, seconds)
        for name in ("velocity", "position", "horizontal", "circle")
    }
    errors = {name: float(bench.errors(estimate)[0]) for name, estimate in estimates.items()}
    errors["ours"] = float(run(scenario, seed, blocks=[bench.data]).errors[0])
    return errors, _peer_errors(bench)


def _peer_errors(bench: Bench) -> dict[str, float]:
    """python-ins's heading error for each aid that may suit it."""
    scenario, errors = bench.trial.scenario, {}
    if scenario.gnss:
        errors["on fixes"] = peer.heading_error(bench.trial, bench.data, on_fixes=True)
    if not (
        scenario.gnss
        and (scenario.route or scenario.gnss.sigma_m < 0.1)
        and scenario.gnss.arm_given
    ):
        errors["at rest"] = peer.heading_error(bench.trial, bench.data, on_fixes=False)
    return errors


def _scores(results: list[dict[str, float]]) -> dict[str, float]:
    return {who: rms(result[who] for result in results) for who in results[0]}


def rivals() -> None:
    rows = []
    for name, target in TARGETS.items():
        if name == "mems":
            continue
        cases = [(target.scenario, FIRST_SEED + k) for k in range(SEEDS)]
        results = in_parallel(contest, cases)
        scores = _scores([methods for methods, _ in results])
        ours = scores.pop("ours")
        best = min(scores, key=scores.__getitem__)
        theirs = min(_scores([aids for _, aids in results]).values())
        rows.append(
            [f"`{name}`", f"{ours:.2f}′", f"{scores[best]:.2f}′ `{best}`", f"{theirs:.2f}′"]
        )
        print(*rows[-1], flush=True)
    head = [f"scenario, {SEEDS} seeds", "ours", "best of the papers", "python-ins"]
    pages.publish("rivals", pages.table(head, rows))


def plot() -> None:
    figure = Figure(figsize=(9.0, 3.2), layout="constrained")
    titles = {
        "quay": "At a quay",
        "harbour": "On slack lines",
        "harbour_rtk": "On slack lines, with RTK",
    }
    for axes, (name, title) in zip(figure.subplots(1, 3, sharey=True), titles.items(), strict=True):
        series = np.array(
            [
                o.series
                for o in in_parallel(
                    run, [(SCENARIOS[name], FIRST_SEED + k, None, True) for k in range(12)]
                )
            ]
        )
        times, sigma = series[0, :, 0], np.median(series[:, :, 2], axis=0) / 60.0
        axes.fill_between(
            times, -sigma, sigma, color="#1f5fa8", alpha=0.2, lw=0, label="reported sigma"
        )
        series[:, times < 62.0, 1] = np.nan  # the coarse stage's answer still swings wildly
        for k, (_, errors, _, aligned) in enumerate(series.transpose(0, 2, 1)):
            axes.plot(
                times,
                errors / 60.0,
                color="#999999",
                lw=0.5,
                label=None if k else "not aligned yet",
            )
            axes.plot(
                times,
                np.where(aligned, errors / 60.0, np.nan),
                color="#1f7a4a",
                lw=0.9,
                label=None if k else "aligned",
            )
        axes.set(title=title, xlabel="seconds", xlim=(0, 300), ylim=(-1, 1))
    figure.axes[0].set_ylabel("heading error, degrees (simulated)")
    figure.axes[2].legend(frameon=False)
    figure.savefig(pages.DOCS / "heading_error.png", dpi=110)


def voyage(seed: int) -> tuple[float, float, int, bool]:
    """The worst error while aligned, the last error over its sigma, the falls, and any false alarm."""
    outcome = run(random_scenario(seed), seed, watch=True)
    _, errors, _, aligned = outcome.series.T
    alarms = [f.code for f in outcome.result.findings if f.code != "limit_unreachable"]
    worst = abs(errors[aligned > 0]).max(initial=0.0)
    ratio = outcome.errors[0] / outcome.sigma
    if alarms or worst > 0.6 * WRONG_ARCMIN or abs(ratio) > 4.5:
        print(f"seed {seed}: {worst:.0f}′ while aligned, {ratio:.1f} sigma", *alarms, flush=True)
    return (
        worst,
        ratio,
        int((np.diff(aligned) < 0).sum()),
        bool(alarms),
    )


def safety() -> None:
    results = in_parallel(voyage, [(FIRST_SEED + k,) for k in range(FLEET)])
    worst, ratios, falls, alarms = np.array(results).T
    rows: list[list[object]] = [
        ["runs", FLEET],
        ["runs that were aligned at some time", np.count_nonzero(worst)],
        [
            "runs ever aligned with the heading over 1.25° off",
            np.count_nonzero(worst > WRONG_ARCMIN),
        ],
        ["worst heading error while aligned", f"{worst.max() / 60.0:.2f}°"],
        ["error / sigma at the end: RMS, worst", f"{rms(ratios):.2f}, {abs(ratios).max():.1f}"],
        [
            "runs in which aligned fell once, and more often",
            f"{np.count_nonzero(falls == 1)}, {np.count_nonzero(falls > 1)}",
        ],
        ["runs with a finding other than `limit_unreachable`", np.count_nonzero(alarms)],
    ]
    pages.publish("random ships", pages.table(["", "result"], rows))


def endure(scenario: Scenario, seed: int) -> list[float]:
    """Error over sigma (RMS, worst), the share aligned, the least eigenvalue, and memory's growth."""
    trial, compass = Trial(scenario, seed), Engine(Settings.of(scenario.settings()))
    ratios, aligned, least, peaks = [], [], math.inf, []
    for number, block in enumerate(trial.blocks()):
        compass.take(block)
        result, witness = (
            compass.result(),
            compass._aligner.filters and compass._aligner.filters.default._forward,
        )
        if number >= 12 and witness and result.heading_sigma_deg:
            ratios.append(errors_of(result, trial)[0] / (60.0 * result.heading_sigma_deg))
            aligned.append(result.aligned and not result.findings)
            peaks.append(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024.0)
            for covariance in witness.tracker.bank.covariances[:: 1 if number % 10 == 0 else 100]:
                # A free ship's surge states are unused, and exactly zero.
                used = np.flatnonzero(covariance.diagonal())
                scale = np.sqrt(covariance.diagonal()[used])
                least = min(
                    least,
                    np.linalg.eigvalsh(covariance[np.ix_(used, used)] / np.outer(scale, scale))[0],
                )
    growth = peaks[-1] - peaks[60]
    return [rms(ratios), max(map(abs, ratios)), float(np.mean(aligned)), least, growth]


def endurance() -> None:
    imu = Imu(rate_hz=50.0, scale_ppm=20.0, wander=0.3)
    legs = [
        (1800.0 * k + offset, 3.0 + k % 4, 70.0 * (k % 5))
        for k in range(1, 12)
        for offset in (0.0, 1500.0)
    ]
    cases = [
        ("24 h at a berth", count(4), Scenario(86400.0, imu=imu)),
        ("6 h voyage", count(12), Scenario(21600.0, imu=imu, route=((1500.0, 0.0, 0.0), *legs))),
    ]
    rows = []
    for label, runs, scenario in cases:
        results = in_parallel(endure, [(scenario, FIRST_SEED + k) for k in range(runs)])
        ratios, worst, aligned, least, growth = np.array(results).T
        honesty = f"{rms(ratios):.2f}, {worst.max():.1f}"
        rows.append(
            [
                label,
                runs,
                honesty,
                f"{aligned.mean():.1%}",
                f"{least.min():.0e}",
                f"{growth.max():.0f} MB",
            ]
        )
    head = [
        "",
        "runs",
        "error / sigma: RMS, worst",
        "aligned, with no finding",
        "least eigenvalue of the correlations",
        "most growth of memory after the first hour",
    ]
    pages.publish("endurance", pages.table(head, rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (targets, plot, safety, endurance, rivals)}
    for part_name in sys.argv[1:] or parts:
        parts[part_name]()
