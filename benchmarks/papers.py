"""Each paper's figure beside ours, on the paper's own simulated case and number of runs."""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import pages
from benchmarks.methods import Bench
from benchmarks.runs import floor, in_parallel, rms
from marine_align import Result, Settings, align, coarse, fine
from marine_align.analysis import free_inertial_drift, observability
from marine_align.inertial import frames
from marine_align.inertial.frames import Array
from marine_align.simulation.equipment import Imu
from marine_align.simulation.scenarios import SCENARIOS

Errors = dict[str, Array]
ADAPTIVE = ("nakf", "akf", "sage_husa")
_WORST_COARSE_DEG = (-0.0986, -0.2668, 1.4611)  # Pei, Table 2
_PSINS = Path(__file__).resolve().parents[2] / "shared" / "recordings" / "psins_lasergyro.csv.gz"


def che(seed: int) -> Errors:
    bench = Bench(SCENARIOS["che"], seed)
    estimates = {name: bench.coarse(name, 300) for name in ("velocity", "position", "horizontal")}
    estimates["ghf"] = bench.fine("ghf", bench.wrong_seed(60, (0.0, 0.0, 10.0)))
    return {name: bench.errors(estimate) for name, estimate in estimates.items()}


def pei(seed: int) -> Errors:
    bench = Bench(replace(SCENARIOS["pei"], duration=600.0), seed)
    first = bench.coarse("velocity", 120)
    estimates = {
        "coarse": first,
        "worst": bench.fine("nakf", bench.wrong_seed(120, _WORST_COARSE_DEG)),
    }
    estimates |= {name: bench.fine(name, first) for name in ADAPTIVE}
    return {name: bench.errors(estimate) for name, estimate in estimates.items()}


def pei_rougher(seed: int) -> Errors:
    case = SCENARIOS["pei"]
    bench = Bench(replace(case, duration=600.0, sea=replace(case.sea, rougher=(300.0, 10.0))), seed)
    first = bench.coarse("velocity", 120)
    return {name: bench.errors(bench.fine(name, first)) for name in (*ADAPTIVE, "fixed")}


def zhao(seed: int) -> Errors:
    benches = {sea: Bench(SCENARIOS[f"zhao_{sea}"], seed) for sea in ("calm", "moderate", "severe")}
    return {sea: bench.errors(bench.coarse("circle", 300)) for sea, bench in benches.items()}


def fan_quay(seed: int) -> Errors:
    bench = Bench(replace(SCENARIOS["quay"], duration=1800.0, imu=Imu(rate_hz=50.0)), seed)
    return {"vckf": bench.errors(bench.fine("vckf", bench.coarse("position", 200)))}


def fan_drift(seed: int, gyro_bias: float, disturbed: bool) -> list[float]:
    """After 30 min of vckf, and 30 and 90 min of kf, all ending at the same moment."""
    quay, end = SCENARIOS["quay"], 5400
    sea = replace(quay.sea, wake=(end - 200.0, 120.0, 3.0) if disturbed else None)
    imu = Imu((gyro_bias, 0.2 * gyro_bias, 10.0, 10.0), rate_hz=25.0)
    case = replace(quay, duration=end + 4 * 3600.0, sea=sea, imu=imu)
    bench, drifts = Bench(case, seed), []
    everything = bench.epochs
    for name, seconds in (("vckf", 1800), ("kf", 1800), ("kf", 5400)):
        bench.epochs = everything[end - seconds : end]
        stamp, attitude = bench.attitude(bench.fine(name, bench.coarse("position", 200)))
        known = {
            "orientation_xyzw": tuple(frames.to_quaternion(attitude)),
            "latitude_deg": case.latitude_deg,
        }
        after = bench.data.rows(bench.data.stamps > stamp + 1e-3)
        alignment = replace(Result("position", name, "aligned", True, ()), **known)  # type: ignore[arg-type]
        drifts.append(free_inertial_drift(alignment, after.stamps, after.gyro, after.accel))
    return drifts


def psins(stage: str, name: str) -> float:
    rows = np.loadtxt(_PSINS, delimiter=",", skiprows=1, max_rows=60_000)
    values = {
        "position.latitude": 34.246048,
        "position.height": 380.0,
        "fine.method": "none",
        f"{stage}.method": name,
    }
    return (
        align(rows[:, 0], rows[:, 1:4], rows[:, 4:], Settings.of(values)).heading_deg or math.nan
    ) - 90.610


def _collect(case: object, count: int) -> Errors:
    results = in_parallel(case, [(seed,) for seed in range(1000, 1000 + count)])  # type: ignore[arg-type,var-annotated]
    return {name: np.array([result[name] for result in results]) for name in results[0]}


def _tables() -> None:
    rows: list[list[object]] = []

    def row(
        case: str, method: str, figure: str, paper: str, ours: float, target: float | None
    ) -> None:
        goal = ["-", "-"] if target is None else [f"{target:.3g}′", pages.met(ours <= target)]
        rows.append([case, f"`{method}`", figure, paper, f"{ours:.2f}′", *goal])

    errors = _collect(che, 100)
    for name, paper, target in (
        ("velocity", "29.4′", 29),
        ("position", "-", 29),
        ("horizontal", "5.95′", 7),
        ("ghf", "-", 7),
    ):
        row(
            "Che, Table 5, 100 runs",
            name,
            "heading RMS" + ", from 10° off" * (name == "ghf"),
            paper,
            rms(errors[name][:, 0]),
            target,
        )
    errors = _collect(pei, 50)
    row(
        "Pei, Table 2, 50 runs",
        "velocity",
        "worst level",
        "16.0′",
        abs(errors["coarse"][:, 1:]).max(),
        16.2,
    )
    row(
        "Pei, Table 2, 50 runs",
        "velocity",
        "worst heading",
        "87.7′",
        abs(errors["coarse"][:, 0]).max(),
        90,
    )
    for name, paper, goal in zip(
        ADAPTIVE, ("1.26′", "1.54′", "1.85′"), (1.3, 1.6, 1.9), strict=True
    ):
        row("Pei, Table 3, 50 runs", name, "heading RMS", paper, rms(errors[name][:, 0]), goal)
    row(
        "Pei, Table 4, 50 runs",
        "nakf",
        "heading RMS, worst seed",
        "1.84′",
        rms(errors["worst"][:, 0]),
        1.9,
    )
    for name, values in _collect(pei_rougher, 20).items():
        row(
            "Pei, waves tenfold from 300 s, 20 runs",
            name,
            "heading RMS",
            "-",
            rms(values[:, 0]),
            None,
        )
    for (sea, values), paper in zip(
        _collect(zhao, 50).items(), ("5.9′", "7.0′", "7.0′"), strict=True
    ):
        row(f"Zhao, {sea}, 50 runs", "circle", "heading RMS", paper, rms(values[:, 0]), 6)
    limit = 1.5 * floor(replace(SCENARIOS["quay"], duration=1800.0))
    row(
        "`quay`, 30 min, 16 runs",
        "vckf",
        "heading RMS",
        "-",
        rms(_collect(fan_quay, 16)["vckf"][:, 0]),
        limit,
    )
    pages.publish(
        "papers",
        pages.table(["case", "method", "figure", "paper", "ours", "target", "met"], rows),
    )


def _drift() -> None:
    rows = [["Fan, at sea", "about 325 m", "434 m", "325 m"]]
    for label, *case in (
        ("simulated berth", 0.005, False),
        ("the same, pushed 3 m in the last minutes", 0.005, True),
        ("gyros five times better", 0.001, False),
        ("the same, pushed", 0.001, True),
    ):
        drifts = np.array(in_parallel(fan_drift, [(seed, *case) for seed in range(1000, 1008)]))
        rows.append([label, *(f"{rms(column):.0f} m" for column in drifts.T)])
    pages.publish("drift", pages.table(["", "30 min `vckf`", "30 min `kf`", "90 min `kf`"], rows))


def _real() -> None:
    if not _PSINS.exists():
        print(f"Skipped the real recording: {_PSINS} is absent.")
        return
    cases = [("coarse", name) for name in coarse.METHODS] + [
        ("fine", name) for name in fine.METHODS if name != "none"
    ]
    rows = [
        [f"{stage} `{name}`", f"{miss:+.3f}°", pages.met(abs(miss) < 0.15)]
        for (stage, name), miss in zip(cases, in_parallel(psins, cases), strict=True)
    ]
    pages.publish(
        "real laser", pages.table(["method", "from PSINS's heading", "within 0.15°"], rows)
    )


def _observability() -> None:
    cases = {
        "fixed": (0.0, 0.0),
        "6°/s about z": (6.0, 0.0),
        "6°/s about z and 18°/s about x": (6.0, 18.0),
    }
    rows = []
    for label, speeds in cases.items():
        found = observability(40.0, speeds)
        groups = np.reshape(list(found.degrees.values()), (4, 3))
        rows.append(
            [
                label,
                found.rank,
                *(", ".join(f"{degree:.2g}" for degree in group) for group in groups),
            ]
        )
    pages.publish(
        "observability",
        pages.table(
            ["IMU", "rank", "velocity", "attitude", "gyro bias", "accelerometer bias"], rows
        ),
    )


if __name__ == "__main__":
    for part in (_observability, _real, _tables, _drift):
        part()
