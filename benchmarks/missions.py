"""Whole missions, judged at every second: the listed ones, and random ones with several mishaps.

`python -m benchmarks.missions` regenerates their tables in docs/results.md. Name
`listed`, `heading`, `dives` or `random` to run only that part.
"""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from benchmarks import catalogue, pages
from benchmarks.catalogue import MISSIONS, Mission
from benchmarks.injections import Scene
from benchmarks.methods import whole
from benchmarks.mishaps import Drawn, any_mission
from benchmarks.runs import FIRST_SEED, count, in_parallel, rms
from benchmarks.under_way import BLAME, RECORDINGS
from marine_align import Result, Settings
from marine_align.engine import Engine
from marine_align.inertial import Array, earth, frames
from marine_align.intake.samples import Block
from marine_align.replay.rows import COLUMNS, STATES
from marine_align.replay.sinks import Sinks, Smoothed
from marine_align.replay.timeline import Timeline
from marine_align.simulation.trial import EPOCH, Trial

SEEDS, RUNS = count(8), count(300)
_CLEAN_SIGMAS, _HEAVE_FROM_S = 5.0, 120.0
_BLAMES_AN_AID = ("_rejected", "_clock", "arm_mismatch")  # how such a finding's code ends
_HEAVE = {"heave_m": "heave m"}


class Record(NamedTuple):
    """A row for each second."""

    times: Array
    aligned: Array
    errors: Array  # heading in degrees; east, north and up in metres
    sigmas: Array
    results: list[Result]
    motion_errors: Array  # pitch and roll in degrees; heave in metres
    motion_sigmas: Array


class Score(NamedTuple):
    clean: bool
    share: float  # of the time for which it is aligned
    heading_deg: float  # RMS
    position_m: float
    worst_sigmas: float  # while aligned, like the next
    worst_deg: float
    blamed: bool  # whether the IMU ever was
    standing: tuple[str, ...]
    level_deg: float  # RMS over pitch and roll, aligned or not
    height_m: float
    heave_m: float
    level_sigmas: float  # the worst
    heave_sigmas: float
    aid_blamed: tuple[str, ...]  # the findings that ever blamed an aid, and were not due
    unraised: tuple[str, ...]  # the findings that were due at some time, and never came


@cache
def receiver_errors() -> Array:
    return np.loadtxt(RECORDINGS / "receiver_errors.csv.gz", delimiter=",")


def live(block: Block, step_s: float = 1.0) -> Iterator[Block]:
    """As a program gets it: a step at a time, each reading once it has arrived."""
    if not block.heard:
        yield block
        return
    edges = np.arange(math.floor(block.stamps[0]), block.stamps[-1] + step_s, step_s)
    for begin, end in zip([-math.inf, *edges], edges, strict=False):
        samples = slice(*block.stamps.searchsorted([begin, end], "right"))
        part = replace(block.rows(samples), heard={}, readings={})
        for name, rows in block.readings.items():
            arrivals = block.heard[name][:, 1] if name in block.heard else rows[:, 0]
            part.readings[name] = rows[(arrivals > begin) & (arrivals <= end)]
        yield part


def prepared(mission: Mission, seed: int) -> tuple[Trial, Block]:
    """Every other seed has a helm that wanders."""
    scenario = mission.scenario
    if mission.real_errors and scenario.gnss:
        scenario = replace(scenario, gnss=replace(scenario.gnss, recorded=receiver_errors()))
    if scenario.route:
        steady = replace(scenario.sea, swing_rms_deg=0.0)
        # A dive whose speed wandered would not end at the surface.
        helm = (0.0 if scenario.gauge or scenario.usbl else 0.02, 1.5)
        scenario = replace(scenario, helm=helm) if seed % 2 else replace(scenario, sea=steady)
    trial = Trial(scenario, seed)
    scene = Scene(whole(trial), trial, 0.0, np.random.default_rng([seed, 7]))
    if mission.inject:
        mission.inject(scene)
    return trial, scene.block


def compared(trial: Trial, results: list[Result]) -> Record:
    def column(*names: str) -> Array:
        return np.array([[getattr(result, name) for name in names] for result in results], float)

    times = column("stamp")[:, 0] - EPOCH
    true_angles = frames.to_bridge_deg(trial.motion.nav_from_vessel(times))
    angles = frames.wrap_deg(column("heading_deg", "pitch_deg", "roll_deg") - true_angles)
    arm = np.array(trial.scenario.imu.arm_m)
    truth = trial.motion.position(times, arm)
    north, east = (np.radians(column("latitude_deg", "longitude_deg")) - truth[:, :2]).T
    level = earth.MEAN_RADIUS * np.column_stack([east * np.cos(truth[:, 0]), north + 0.0 * east])
    errors = (angles[:, :1], level, column("height_m") - truth[:, 2:])
    sigmas = column("heading_sigma_deg", "position_sigma_m", "position_sigma_m", "height_sigma_m")
    return Record(
        times,
        column("aligned")[:, 0] > 0.0,
        np.hstack(errors),
        sigmas,
        results,
        np.column_stack([angles[:, 1:], column("heave_m")[:, 0] - trial.motion.heave(times, arm)]),
        column("pitch_sigma_deg", "roll_sigma_deg", "heave_sigma_m"),
    )


def fly(mission: Mission, seed: int) -> Record:
    trial, block = prepared(mission, seed)
    engine, results = Engine(Settings.of(trial.scenario.settings())), []
    for part in live(block):
        for piece in engine.feed(part):
            if (piece.epochs or piece.restarted) and (now := engine.result()).stamp is not None:
                results.append(now)
    return compared(trial, results)


def smoothed(mission: Mission, seed: int) -> Record:
    trial, block = prepared(mission, seed)
    engine, timeline = Engine(Settings.of(trial.scenario.settings())), Timeline()
    sink = Smoothed(engine, [Sinks("", timeline)])
    for part in live(block):
        for piece in engine.feed(part):
            sink.take(part, piece)
    sink.finish(last := engine.result())
    fields = [name for name in COLUMNS[1:] if name != "aids" and hasattr(last, name)]
    results = []
    for row in timeline.table:
        values: dict[str, Any] = {name: row[COLUMNS.index(name)] for name in fields}
        results.append(replace(last, aligned=STATES[int(row[0])] == "aligned", **values))
    return compared(trial, results)


def judged(mission: Mission, record: Record) -> Score:
    times, aligned, errors, sigmas, results, motion, motion_sigmas = record
    aligned = aligned & (times >= mission.clean_from)
    worst = np.nan_to_num(abs(errors / sigmas))[aligned].max(initial=0.0)
    standing = {finding.code for finding in results[-1].findings} - {"limit_unreachable"}
    since = mission.aligned_from or 0.0
    judged = np.nan_to_num(errors[aligned & (times >= since)])
    judged = judged if len(judged) else np.full((1, 4), np.nan)
    later, settled = times >= since, times >= max(since, _HEAVE_FROM_S)
    ratios = np.nan_to_num(abs(motion / motion_sigmas))
    blame = BLAME - mission.named - mission.allowed
    if mission.troubled:
        worst = max(worst, ratios[aligned | mission.level_always, :2].max(initial=0.0))
        blame -= {"cannot_find_north"}  # which is true until the first heading is taken
    ever = {finding.code for result in results for finding in result.findings}
    undue = ever - mission.named - mission.allowed
    until = min(times[-1], mission.aligned_until)
    return Score(
        worst <= _CLEAN_SIGMAS and mission.named <= standing <= mission.named | mission.allowed,
        min(np.count_nonzero(aligned & later & (times <= until)) / (until - since), 1.0),
        rms(judged[:, 0]),
        rms(np.hypot(judged[:, 1], judged[:, 2])),
        worst,
        abs(errors[aligned, 0]).max(initial=0.0),
        bool(ever & blame),
        tuple(sorted(standing)),
        rms(motion[later, :2].ravel()),
        rms(errors[later, 3]),
        rms(motion[settled, 2]) if settled.any() else math.nan,
        ratios[later, :2].max(initial=0.0),
        ratios[settled, 2].max(initial=0.0),
        tuple(sorted(code for code in undue if code.endswith(_BLAMES_AN_AID))),
        tuple(sorted(mission.raised - ever)),
    )


def limited(mission: Mission, scores: list[Score]) -> dict[str, tuple[float, float]]:
    """Each figure that has a limit: its RMS over the runs, and that limit."""
    return {
        name: (rms(getattr(score, name) for score in scores), limit)
        for name in ("heading_deg", "level_deg", "position_m", "height_m", "heave_m")
        if (limit := getattr(mission, name)) < math.inf
    }


def misses(mission: Mission, scores: list[Score]) -> list[str]:
    """Level and heave are held to their sigmas wherever they are held to a limit."""
    figures = limited(mission, scores)
    held = {name: value <= limit for name, (value, limit) in figures.items()} | {
        "clean": all(score.clean for score in scores),
        "blamed": not any(score.blamed for score in scores),
        "share": mission.aligned_from is None or min(s.share for s in scores) >= mission.share,
    }
    if mission.troubled:
        held["aid_blamed"] = not any(score.aid_blamed for score in scores)
        held["unraised"] = not any(score.unraised for score in scores)
    if "level_deg" in figures:
        held["level_sigmas"] = max(score.level_sigmas for score in scores) <= _CLEAN_SIGMAS
    if "heave_m" in figures:
        held["heave_sigmas"] = max(score.heave_sigmas for score in scores) <= _CLEAN_SIGMAS
    return [name for name, good in held.items() if not good]


def meets(mission: Mission, scores: list[Score]) -> bool:
    return not misses(mission, scores)


def beside_targets(name: str, mission: Mission, scores: list[Score]) -> str:
    cells = [f"{sum(score.clean for score in scores)} of {len(scores)} clean"]
    cells.append(f"{max(score.worst_sigmas for score in scores):.1f} sigma")
    if mission.aligned_from is not None and mission.share:
        cells.append(f"aligned {min(s.share for s in scores):.1%} ({mission.share:.0%})")
    for figure, (value, limit) in limited(mission, scores).items():
        cells.append(f"{figure} {value:.3f} ({limit:g})")
    missed = misses(mission, scores)
    return " ".join([f"{name}: {', '.join(cells)}; met: {pages.met(not missed)}", *missed])


def scored(mission: Mission | str, seed: int) -> Score:
    mission = MISSIONS[mission] if isinstance(mission, str) else mission
    score = judged(mission, (smoothed if mission.smooth else fly)(mission, seed))
    if "latitude_mismatch" in mission.named:  # no position can be right, and that is no blame
        return score._replace(clean=set(score.standing) == mission.named, blamed=False)
    return score


def at_random(
    seed: int, draw: Callable[[int], Drawn] = any_mission
) -> tuple[Mission, tuple[str, ...]]:
    scenario, injects, allowed, names = draw(seed)
    real = "a real receiver" in names
    fitted = (part for part in ("compass", "gauge", "usbl") if getattr(scenario, part))
    names = (*filter(None, [scenario.imu.grade]), *fitted, *names)
    return Mission(
        scenario, allowed=allowed, inject=lambda s: [one(s) for one in injects], real_errors=real
    ), names


def scored_at_random(seed: int, draw: Callable[[int], Drawn] = any_mission) -> Score:
    mission, names = at_random(seed, draw)
    score = judged(mission, fly(mission, seed))
    if not score.clean or score.blamed or score.worst_deg > 1.25:
        print(
            f"seed {seed}, {' + '.join(names)}: {score.worst_sigmas:.1f} sigma, {score.worst_deg:.2f}°",
            *score.standing,
            "blamed" * score.blamed,
            flush=True,
        )
    return score


def listed() -> None:
    rows = []
    for name, mission in (catalogue.TRUST | catalogue.POSITIONS).items():
        scores = in_parallel(scored, [(name, FIRST_SEED + k) for k in range(SEEDS)])
        clean, share, heading, position, sigmas, *_ = zip(*scores, strict=True)
        steers = mission.aligned_from is not None
        figures = [
            f"{mission.aligned_from or 0:.0f} s",
            f"{min(share):.1%}",
            f"{rms(heading):.3f}°",
            f"{rms(position):.2f} m",
        ]
        rows.append(
            [
                name,
                sum(clean),
                f"{max(sigmas):.1f}",
                *(figures if steers else "----"),
                pages.met(meets(mission, scores)),
            ]
        )
        print(*rows[-1], flush=True)
    head = [
        "mission",
        f"clean, of {SEEDS}",
        "worst error / sigma",
        "from",
        "aligned, least",
        "heading",
        "position",
        "met",
    ]
    pages.publish("missions", pages.table(head, rows))


def _tabled(part: str, listing: dict[str, Mission], figures: dict[str, str]) -> None:
    """`figures` gives the heading of each score that is shown."""
    rows = []
    for name, mission in listing.items():
        scores = in_parallel(scored, [(name, FIRST_SEED + k) for k in range(SEEDS)])
        held, missed = limited(mission, scores), misses(mission, scores)
        share = f"{min(score.share for score in scores):.1%} from {mission.aligned_from or 0:.0f} s"
        rows.append(
            [
                name,
                sum(score.clean for score in scores),
                f"{max(score.worst_sigmas for score in scores):.1f}",
                share if mission.aligned_from and mission.share else "-",
                *("{:.3f} ({:g})".format(*held[one]) if one in held else "-" for one in figures),
                " ".join(f"`{code}`" for code in sorted(mission.named)) or "-",
                pages.met(not missed) + "".join(f", {what}" for what in missed),
            ]
        )
        print(*rows[-1], flush=True)
    head = ["mission", f"clean, of {SEEDS}", "worst error / sigma", "aligned, least"]
    pages.publish(part, pages.table([*head, *figures.values(), "due", "met"], rows))


def heading() -> None:
    figures = {"heading_deg": "heading °", "level_deg": "level °", "position_m": "position m"}
    _tabled("two antennas", catalogue.HEADING | catalogue.HEADING_FAULTS, figures | _HEAVE)


def dives() -> None:
    figures = {"heading_deg": "heading °", "position_m": "position m", "height_m": "height m"}
    _tabled("dives", catalogue.DIVE | catalogue.DIVE_FAULTS, figures | _HEAVE)


def random() -> None:
    seeds = range(FIRST_SEED + 30_000, FIRST_SEED + 30_000 + RUNS)
    scores = in_parallel(scored_at_random, [(seed,) for seed in seeds])
    clean, worst = sum(score.clean for score in scores), {0.25: 0.0}
    for seed, score in zip(seeds, scores, strict=True):
        limit = dict(at_random(seed)[0].scenario.told).get("aligned.heading_sigma_deg", 0.25)
        worst[limit] = max(worst.get(limit, 0.0), score.worst_deg)
    rows = [["clean", f"{clean} of {RUNS}", "99 %", pages.met(clean >= 0.99 * RUNS)]]
    for limit, error in sorted(worst.items()):
        what = f"worst heading error while aligned, with a limit of {limit:g}°"
        rows.append([what, f"{error:.2f}°", f"{5.0 * limit:g}°", pages.met(error <= 5.0 * limit)])
    rows.append(["ever aligned", str(sum(score.share > 0.0 for score in scores)), "", ""])
    rows.append(["the IMU is ever blamed", str(sum(score.blamed for score in scores)), "", ""])
    pages.publish("random missions", pages.table(["", "measured", "target", "met"], rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (listed, heading, dives, random)}
    for part_name in sys.argv[1:] or parts:
        parts[part_name]()
