"""The lesser IMUs: the real recordings, and accuracy and speed beside smsfusion.

It regenerates their tables in docs/results.md. Name `real` or `peer` to run only that part.
"""

import math
import sys
import time
from typing import Any

import numpy as np

from benchmarks import mems_peer, missions, pages, real_mems
from benchmarks.catalogue import MISSIONS
from benchmarks.mems_peer import Start, Tuning
from benchmarks.real_mems import REAL, Track
from benchmarks.runs import FIRST_SEED, count, in_parallel, rms
from marine_align import Settings
from marine_align.engine import Engine
from marine_align.inertial import earth, frames
from marine_align.intake.samples import Block
from marine_align.simulation.trial import EPOCH

SEEDS = count(8)
_FASTER = 10.0
_BOAT = Tuning((360.0, 0.4, 2000.0, 60.0), (5.0, 30.0), 0.02, 0.3)
_EKINOX = Tuning((400.0, 0.15, 2000.0, 40.0), (5.0, 30.0), 10.0, 0.1)
_ELLIPSE = Tuning((700.0, 60.0, 5000.0, 5000.0), (10.0, 50.0), 1.0, heave_m=2.0)
TUNINGS = {
    "the boat": _BOAT,
    "the boat on 1.5 m fixes": _BOAT._replace(position_m=1.0),
    "a tactical boat": Tuning((15.0, 0.3, 1000.0, 100.0), (5.0, 20.0), 0.02, 0.3),
    "boat_a": _EKINOX,
    "boat_d": _EKINOX._replace(position_m=0.02),
    "buoy_22": _ELLIPSE,
    "buoy_23": _ELLIPSE,
    "ictineu": Tuning((1500.0, 15.0, 3000.0, 1000.0), (50.0, 200.0), 1.0, heave_m=1.0),
    "adis16405": Tuning((1500.0, 2.4, 500.0, 450.0), (30.0, 10.0), 0.1, heave_m=100.0),
}
Figures = dict[str, float]


def cpu_s(block: Block, settings: dict[str, Any]) -> float:
    """Like the peer, it gives attitude and position at every sample."""
    began, engine = time.process_time(), Engine(Settings.of(settings))
    for piece in engine.feed(block):
        if len(piece.stamps):
            engine.motion(np.arange(len(piece.stamps))[::-1])
    return time.process_time() - began


def peer_simulated(name: str, seed: int, tuning: Tuning) -> Figures:
    mission = MISSIONS[name]
    (trial, block), case = missions.prepared(mission, seed), mission.scenario
    motion, arm, times = trial.motion, np.array(case.imu.arm_m), block.stamps - EPOCH
    origin = earth.Position(*motion.position(times[:1], arm)[0])
    start = Start(origin, motion.velocity(times[:1], arm)[0], trial.truth_deg(block.stamps[0]))
    run = mems_peer.run(block, start, np.array(case.settings()["gnss.antenna_arm_m"]), 0.0, tuning)
    rows = np.flatnonzero(times >= (mission.aligned_from or 0.0))[:: round(case.imu.rate_hz)]
    truth = frames.to_bridge_deg(motion.nav_from_vessel(times[rows]))
    heading, pitch, roll = frames.wrap_deg(run.attitudes_deg[rows] - truth).T
    east, north, _ = (run.places[rows] - earth.offsets(origin, motion.position(times[rows], arm))).T
    return {
        "heading °": rms(heading),
        "level °": rms([*pitch, *roll]),
        "position m": rms(np.hypot(east, north)),
        "CPU s": run.cpu_s,
    }


def _ours_simulated(name: str, seed: int) -> Figures:
    mission, score = MISSIONS[name], missions.scored(name, seed)
    return {
        "heading °": score.heading_deg,
        "level °": score.level_deg,
        "position m": score.position_m,
        "CPU s": cpu_s(missions.prepared(mission, seed)[1], mission.scenario.settings()),
    }


def _compared(figures: list[real_mems.Figure]) -> Figures:
    named = {figure.name: figure.value for figure in figures}
    named["level °"] = rms([named["pitch °"], named["roll °"]])
    return {name: named[name] for name in ("heading °", "level °", "heave m") if name in named}


def peer_recorded(name: str, tuning: Tuning) -> Figures:
    real = REAL[name]
    block, settings = real_mems.block_of(real), real_mems.settings_of(real)
    times, arm = block.stamps - block.stamps[0], settings.get("gnss.antenna_arm_m", np.zeros(3))
    attitude = np.nan_to_num(real_mems.reference_at(real, times[:1])[0, :3])
    if "fixes" in block.readings:
        first = block.readings["fixes"][0]
        antenna = earth.Position(math.radians(first[1]), math.radians(first[2]), first[3])
        heading, pitch, roll = np.radians(attitude)
        lever = frames.from_rpy(np.array([roll, -pitch, math.pi / 2.0 - heading])) @ arm
        origin = earth.moved(antenna, -lever)
    else:
        origin = earth.Position(math.radians(settings["position.latitude"]), 0.0, 0.0)
    start, offset = Start(origin, np.zeros(3), attitude), settings.get("heading.offset_deg", 0.0)
    run = mems_peer.run(block, start, np.array(arm), offset, tuning)
    values = np.column_stack([run.attitudes_deg, run.places[:, 2]])
    track = Track(times, values, np.full(values.shape, np.nan))
    return _compared(real.judge(real, track)) | {"CPU s": run.cpu_s}


def _ours_recorded(name: str) -> Figures:
    real = REAL[name]
    spent = cpu_s(real_mems.block_of(real), real_mems.settings_of(real))
    return _compared(real_mems.scored(name)[0]) | {"CPU s": spent}


def _both(name: str, seed: int) -> tuple[Figures, Figures]:
    if name in REAL:
        return _ours_recorded(name), peer_recorded(name, TUNINGS[name])
    return _ours_simulated(name, seed), peer_simulated(name, seed, TUNINGS[name])


def peer() -> None:
    columns, rows = ("heading °", "level °", "position m", "heave m"), []
    for name in TUNINGS:
        seeds = 1 if name in REAL else SEEDS
        found = in_parallel(_both, [(name, FIRST_SEED + k) for k in range(seeds)])
        ours, theirs = (
            {figure: rms(one[figure] for one in side) for figure in side[0]}
            for side in zip(*found, strict=True)
        )
        faster = theirs["CPU s"] / ours["CPU s"]
        rows.append(
            [
                f"`{name}`" if name in REAL else f"{name}, simulated",
                *(f"{ours[c]:.3f}, {theirs[c]:.3f}" if c in ours else "-" for c in columns),
                pages.met(all(ours[c] <= theirs[c] for c in columns if c in ours)),
                f"{ours['CPU s']:.1f}, {theirs['CPU s']:.1f}",
                f"{pages.met(faster >= _FASTER)}, {faster:.1f}",
            ]
        )
        print(*rows[-1], flush=True)
    head = [
        "ours, then smsfusion's",
        *columns,
        "as accurate",
        "CPU s",
        f"{_FASTER:g} times as fast",
    ]
    pages.publish("smsfusion", f"{pages.table(head, rows)}\n\nOn {pages.machine()}.")


def real() -> None:
    rows, shown = [], ("heading °", "pitch °", "roll °", "heave m")
    for name, (figures, codes) in zip(
        REAL, in_parallel(real_mems.scored, [(name,) for name in REAL]), strict=True
    ):
        values = {figure.name: f"{figure.value:.2f}" for figure in figures}
        rows.append(
            [
                f"`{name}`",
                *(values.get(one, "-") for one in shown),
                "; ".join(figure.beside_target for figure in figures),
                " ".join(f"`{code}`" for code in sorted(codes)) or "-",
                pages.met(not real_mems.misses(figures)),
            ]
        )
    head = ["recording", *shown, "RMS, with the limit in brackets", "findings on the way", "met"]
    pages.publish("real mems", pages.table(head, rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (real, peer)}
    for part_name in sys.argv[1:] or parts:
        parts[part_name]()
