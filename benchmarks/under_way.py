"""Voyages, real and simulated. Name `real` or `simulated` to run only that part."""

import math
import sys
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks import pages
from benchmarks.runs import FIRST_SEED, Outcome, count, in_parallel, rms, run
from marine_align import Gyrocompass, Result, Settings
from marine_align.formats.tables import table
from marine_align.inertial import frames
from marine_align.inertial.frames import Array
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.scenarios import SCENARIOS

RECORDINGS = Path(__file__).resolve().parents[2] / "shared" / "recordings"
LEGS = ("02", "07", "10", "12", "13")
SNAPIR = {"position.latitude": 32.85, "imu.gyro_noise_deg_per_sqrt_h": 0.01}
CAR_HEADING = 2.37
SEEDS = count(16)
BLAME = {
    "sensor_worse_than_declared",
    "earth_rate_missing",
    "cannot_find_north",
    "latitude_mismatch",
}
BLAME |= {"gyro_unit", "accel_unit", "axes", "gravity_wrong", "mount", "filter_failed", "imu_fault"}


class Voyage(NamedTuple):
    aligned_from: float | None  # None if it need not align
    within_deg: float = 0.3  # times the secant of the latitude


VOYAGES = {
    "research vessel": Voyage(400.0),
    "cruise": Voyage(400.0),
    "imo_a424": Voyage(400.0),
    "diving": Voyage(400.0),
    "diving_dvl": Voyage(400.0),
    "northbound_dvl": Voyage(500.0),
    "northbound_water_log": Voyage(700.0, 0.4),
    "northbound_no_aid": Voyage(None),
}


def rows_of(name: str) -> Array:
    return np.loadtxt(RECORDINGS / name, delimiter=",", skiprows=1)


def snapir(
    leg: str, aid: str, settings: dict[str, Any] | None = None
) -> tuple[Result, float, set[str]]:
    """At the reference's last row: the answer, its heading error in arcminutes, and every
    finding that stood on the way."""
    imu, reference = (
        rows_of(f"snapir/leg{leg}_imu.csv.gz"),
        rows_of(f"snapir/leg{leg}_reference.csv"),
    )
    last = reference[reference[:, 0] <= imu[-1, 0]][-1]
    compass, codes = Gyrocompass(Settings.of(SNAPIR | (settings or {}))), set()
    if aid == "velocity":
        log = rows_of(f"snapir/leg{leg}_dvl.csv")
        compass.add_velocity(log[:, 0], log[:, 1:])
    else:
        compass.add_fixes(reference[:, 0], reference[:, 1:4])
    for part in np.array_split(imu[imu[:, 0] <= last[0] + 1e-6], 80):
        compass.add_imu(part[:, 0], part[:, 1:4], part[:, 4:])
        result = compass.result()
        codes |= {finding.code for finding in result.findings}
    return result, 60.0 * frames.wrap_deg(result.heading_deg - last[4]), codes


def car(settings: dict[str, Any]) -> tuple[Result, float]:
    """The answer at the end, and its heading error in degrees."""
    imu, fixes = rows_of("car/imu.csv.gz"), rows_of("car/fixes.csv")
    compass = Gyrocompass(Settings.of(settings))
    compass.add_fixes(fixes[:, 0], fixes[:, 1:])
    compass.add_imu(imu[:, 0], imu[:, 1:4], imu[:, 4:])
    result = compass.result()
    return result, frames.wrap_deg((result.heading_deg or 0.0) - CAR_HEADING)


def scenario_of(name: str) -> Scenario:
    if name in SCENARIOS:
        return SCENARIOS[name]
    return SCENARIOS["cruise"].following(table.read_motion(RECORDINGS / "palmer_motion.csv"))


class Score(NamedTuple):
    aligned: float  # the share of the time
    worst_deg: float  # times the cosine of the latitude
    worst_sigmas: float
    last_sigmas: float
    blamed: bool

    def meets(self, voyage: Voyage) -> bool:
        steers = voyage.aligned_from is None or (
            self.aligned >= 0.99 and self.worst_deg <= voyage.within_deg
        )
        return steers and self.worst_sigmas <= 4.5 and not self.blamed


def score(outcome: Outcome, scenario: Scenario, voyage: Voyage) -> Score:
    _, errors, sigmas, aligned = outcome.series[
        outcome.series[:, 0] >= (voyage.aligned_from or 400.0)
    ].T
    return Score(
        aligned.mean(),
        abs(errors).max() / 60.0 * math.cos(math.radians(scenario.latitude_deg)),
        abs(errors / sigmas).max(),
        errors[-1] / sigmas[-1],
        any(finding.code in BLAME for result in outcome.standing for finding in result.findings),
    )


def sail(name: str, seed: int) -> Score:
    scenario = scenario_of(name)
    return score(run(scenario, seed, watch=True), scenario, VOYAGES[name])


HEAD = [
    "aligned, least",
    "worst error × cos lat",
    "error / sigma: RMS at the end, worst ever",
    "IMU blamed",
    "met",
]


def cells(scores: list[Score], voyage: Voyage) -> list[object]:
    aligned, worst, sigmas, last, blamed = np.array(scores).T
    return [
        f"{aligned.min():.1%}",
        f"{worst.max():.2f}°",
        f"{rms(last):.2f}, {sigmas.max():.1f}",
        int(blamed.sum()),
        pages.met(all(one.meets(voyage) for one in scores)),
    ]


def simulated() -> None:
    rows = []
    for name, voyage in VOYAGES.items():
        scores = in_parallel(sail, [(name, FIRST_SEED + k) for k in range(SEEDS)])
        since = f"{voyage.aligned_from:.0f} s" if voyage.aligned_from else "-"
        rows.append([f"`{name}`" if name in SCENARIOS else name, since, *cells(scores, voyage)])
        print(*rows[-1], flush=True)
    pages.publish("voyages", pages.table([f"scenario, {SEEDS} seeds", "from", *HEAD], rows))


def real() -> None:
    rows: list[list[object]] = []
    for aid, label, target in (("velocity", "the DVL alone", 10.0), ("fixes", "positions", 25.0)):
        found = in_parallel(snapir, [(leg, aid) for leg in LEGS])
        pairs = [(error, 60.0 * (result.heading_sigma_deg or 0.0)) for result, error, _ in found]
        error, ratio = rms(e for e, _ in pairs), rms(e / sigma for e, sigma in pairs)
        aligned = sum(result.aligned for result, *_ in found)
        good = error <= target and ratio <= 1.5 and not any(codes for *_, codes in found)
        rows.append(
            [
                label,
                *(f"{e:.1f}′ ± {sigma:.0f}′" for e, sigma in pairs),
                f"{error:.1f}′",
                f"{target:.0f}′",
                aligned,
                pages.met(good and (aid == "fixes" or aligned == len(LEGS))),
            ]
        )
    head = ["aid", *(f"leg {int(leg)}" for leg in LEGS), "RMS", "target", "aligned", "met"]
    pages.publish("snapir", pages.table(head, rows))

    methods = ("self_tuning", "kf", "vckf", "nakf", "akf", "sage_husa", "ghf")
    rows = [
        [
            f"`{method}`",
            f"{error:.2f}°",
            f"{result.heading_sigma_deg:.2f}°",
            " ".join(sorted(f"`{finding.code}`" for finding in result.findings)) or "-",
        ]
        for method, (result, error) in zip(
            methods, in_parallel(car, [({"fine.method": name},) for name in methods]), strict=True
        )
    ]
    pages.publish("car", pages.table(["method", "error", "sigma", "findings"], rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, simulated)}
    for part_name in sys.argv[1:] or parts:
        parts[part_name]()
