"""Whole missions, judged at every second: the listed ones, and random ones with several mishaps.

`python -m benchmarks.missions` regenerates their tables in docs/faults.md. Name `listed` or
`random` to run only that part.
"""

import math
import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from benchmarks import injections, pages
from benchmarks.injections import Scene
from benchmarks.methods import whole
from benchmarks.mishaps import random_mission
from benchmarks.runs import FIRST_SEED, count, floor, in_parallel, rms
from benchmarks.under_way import BLAME, RECORDINGS
from marine_align import Result, Settings
from marine_align.engine import Engine
from marine_align.inertial import Array, earth, frames
from marine_align.intake.samples import Block
from marine_align.replay.rows import COLUMNS, STATES
from marine_align.replay.sinks import Sinks, Smoothed
from marine_align.replay.timeline import Timeline
from marine_align.simulation.scenarios import SCENARIOS, Gnss, Imu, Log, Scenario, Sea, auv
from marine_align.simulation.trial import EPOCH, Trial

SEEDS, RUNS = count(8), count(300)
_CLEAN_SIGMAS = 5.0


class Mission(NamedTuple):
    scenario: Scenario
    aligned_from: float | None = None  # None if it need not align
    heading_deg: float = math.inf  # limits on the RMS from then on
    position_m: float = math.inf
    named: frozenset[str] = frozenset()  # the findings that must stand at the end
    allowed: frozenset[str] = frozenset()  # and those that may
    share: float = 0.99
    inject: Callable[[Scene], object] | None = None
    real_errors: bool = False  # whether the fixes have the recorded receiver's


class Record(NamedTuple):
    """A row for each second."""

    times: Array
    aligned: Array
    errors: Array  # heading in degrees; east, north and up in metres
    sigmas: Array
    results: list[Result]


class Score(NamedTuple):
    clean: bool
    share: float  # of the time for which it is aligned
    heading_deg: float  # RMS
    position_m: float
    worst_sigmas: float  # while aligned, like the next
    worst_deg: float
    blamed: bool  # whether the IMU ever was
    standing: tuple[str, ...]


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
        part = replace(
            block.rows((block.stamps > begin) & (block.stamps <= end)), heard={}, readings={}
        )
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
        scenario = (
            replace(scenario, helm=(0.02, 1.5)) if seed % 2 else replace(scenario, sea=steady)
        )
    trial = Trial(scenario, seed)
    scene = Scene(whole(trial), trial, 0.0, np.random.default_rng([seed, 7]))
    if mission.inject:
        mission.inject(scene)
    return trial, scene.block


def compared(trial: Trial, results: list[Result]) -> Record:
    def column(*names: str) -> Array:
        return np.array([[getattr(result, name) for name in names] for result in results], float)

    times = column("stamp")[:, 0] - EPOCH
    headings = frames.to_bridge_deg(trial.motion.nav_from_vessel(times))[:, :1]
    truth = trial.motion.position(times, np.array(trial.scenario.imu.arm_m))
    north, east = (np.radians(column("latitude_deg", "longitude_deg")) - truth[:, :2]).T
    level = earth.MEAN_RADIUS * np.column_stack([east * np.cos(truth[:, 0]), north + 0.0 * east])
    errors = (
        frames.wrap_deg(column("heading_deg") - headings),
        level,
        column("height_m") - truth[:, 2:],
    )
    sigmas = column("heading_sigma_deg", "position_sigma_m", "position_sigma_m", "height_sigma_m")
    return Record(times, column("aligned")[:, 0] > 0.0, np.hstack(errors), sigmas, results)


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
    sink = Smoothed(engine, Sinks("", timeline, None, None, None))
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
    times, aligned, errors, sigmas, results = record
    worst = np.nan_to_num(abs(errors / sigmas))[aligned].max(initial=0.0)
    standing = {finding.code for finding in results[-1].findings} - {"limit_unreachable"}
    since = mission.aligned_from or 0.0
    judged = np.nan_to_num(errors[aligned & (times >= since)])
    judged = judged if len(judged) else np.full((1, 4), np.nan)
    return Score(
        worst <= _CLEAN_SIGMAS and mission.named <= standing <= mission.named | mission.allowed,
        min(np.count_nonzero(aligned & (times >= since)) / (times[-1] - since), 1.0),
        rms(judged[:, 0]),
        rms(np.hypot(judged[:, 1], judged[:, 2])),
        worst,
        abs(errors[aligned, 0]).max(initial=0.0),
        any(finding.code in BLAME for result in results for finding in result.findings),
        tuple(sorted(standing)),
    )


def meets(mission: Mission, scores: list[Score]) -> bool:
    if not all(score.clean and not score.blamed for score in scores):
        return False
    return mission.aligned_from is None or (
        min(score.share for score in scores) >= mission.share
        and rms(score.heading_deg for score in scores) <= mission.heading_deg
        and rms(score.position_m for score in scores) <= mission.position_m
    )


def _ship(duration: float, speed: float, latitude: float = 45.0, **changes: Any) -> Scenario:
    open_water = Scenario(
        duration, latitude, 10.0, Sea(surge_rms_m=0.0), route=((0.0, speed, 0.0),)
    )
    return replace(open_water, **changes)


def _real(scenario: Scenario) -> Mission:
    scenario = replace(scenario, duration=600.0, gnss=Gnss())
    return Mission(scenario, 590.0, 1.5 * floor(scenario) / 60.0, real_errors=True)


def _at(time: float, inject: Callable[[Scene], object]) -> Callable[[Scene], object]:
    return lambda scene: inject(replace(scene, at=time))


_GAP, _FIXES, _LOG = (
    frozenset([code]) for code in ("imu_gap", "fixes_rejected", "velocity_rejected")
)
_FIRST_AT_400 = ((0.0, 399.5),)
_BERTH = replace(SCENARIOS["harbour"], duration=900.0)
_LATE_FIXES = replace(_BERTH, gnss=Gnss(outages=_FIRST_AT_400), told=(("position.latitude", 45.0),))
_TWO_TURNS = (
    *((900.0, 6.0, 0.0), (960.0, 6.0, 80.0), (1500.0, 6.0, 80.0), (1600.0, 3.0, 80.0)),
    *((2000.0, 3.0, 80.0), (2060.0, 3.0, -20.0)),
)
TRUST = {
    "a gap in an outage": Mission(
        _ship(1500.0, 10.0, 70.0, gnss=Gnss(lost_at_s=650.0), imu=Imu(gaps=((700.0, 700.7),))),
        named=_GAP,
    ),
    "a water log alone": Mission(
        _ship(1200.0, 4.0, 60.0, gnss=None, log=Log(0.05, 1.0, True, True), current_mps=(0.3, 0.2))
    ),
    "a fix in 30 s": Mission(
        _ship(1800.0, 6.0, 60.0, gnss=Gnss(interval_s=30.0)), 1200.0, 0.2, 5.0
    ),
    "a fix in 10 s": Mission(_ship(1000.0, 6.0, gnss=Gnss(interval_s=10.0)), 600.0, 0.15, 3.0),
    "fixes 3 s late": Mission(_ship(800.0, 6.0, gnss=Gnss(delay_s=(3.0, 3.0))), 400.0, 0.15, 3.0),
    "35 min with no fix": Mission(
        _ship(3200.0, 6.0, 60.0, gnss=Gnss(outages=((600.0, 2700.0),)), route=_TWO_TURNS),
        2800.0,
        position_m=4.0,
    ),
    "RTK in spells": Mission(_ship(900.0, 6.0, gnss=Gnss(spells_m=(0.02, 0.3, 1.5))), 400.0, 0.1),
    "rare and wild fixes": Mission(
        _ship(1000.0, 6.0, gnss=Gnss(correlated=0.0, interval_s=4.0, wild=(1 / 7, 30.0))),
        600.0,
        0.15,
        2.0,
    ),
    "a real receiver, harbour": _real(_BERTH),
    "a real receiver, anchor": _real(SCENARIOS["anchor"]),
    "a real receiver, under way": _real(_ship(600.0, 6.0)),
    "first fix at 400 s": Mission(_LATE_FIXES, 400.0),
    "first fix and log at 400 s": Mission(
        replace(_LATE_FIXES, log=Log(outages=_FIRST_AT_400)), 400.0
    ),
    "a DVL turned 45°": Mission(
        _ship(900.0, 6.0, log=Log(askew_deg=(0.0, 0.0, 45.0))), 600.0, 0.15, named=_LOG
    ),
    "a DVL in east-north-up": Mission(
        _ship(900.0, 6.0, log=Log(world_axes=True)), 600.0, 0.15, named=_LOG
    ),
    "fixes pulled away": Mission(
        _ship(900.0, 6.0), named=_FIXES, inject=_at(500.0, injections.pulled)
    ),
    "the AUV": Mission(auv(), 360.0, 0.15),
    "the AUV at 60°": Mission(auv(60.0), 360.0, 0.15),
    "a gap with RTK": Mission(
        _ship(900.0, 6.0, gnss=Gnss(0.02), imu=Imu(gaps=((450.0, 451.0),))),
        200.0,
        0.08,
        0.2,
        _GAP,
        share=0.96,
    ),
}
POSITIONS = {
    "latitude and longitude swapped": Mission(
        _BERTH, named=frozenset(["latitude_mismatch"]), inject=injections.swapped
    ),
    "the latitude's sign wrong": Mission(
        _BERTH, named=frozenset(["latitude_mismatch"]), inject=injections.mirrored
    ),
    "two antennas in turn": Mission(_BERTH, allowed=_FIXES, inject=injections.two_antennas),
    "a receiver that wanders 20 m": Mission(
        replace(_BERTH, gnss=Gnss(7.0, 0.998, 60.0, smooth=True, sigma_stated=False)),
        600.0,
        allowed=_FIXES,
    ),
    "a typed altitude": Mission(
        replace(SCENARIOS["diving"], dives=((400.0, 0.0), (600.0, 80.0))),
        allowed=_FIXES,
        inject=injections.fixes_hold(slice(3, 4), 0.0, math.inf),
    ),
    "a DVL on water track": Mission(
        _ship(
            1200.0,
            1.5,
            gnss=Gnss(lost_at_s=400.0),
            log=Log(0.01, water_track=((600.0, 1200.0),)),
            current_mps=(0.3, 0.0),
        ),
        allowed=_LOG,
    ),
}
MISSIONS = TRUST | POSITIONS


def scored(mission: Mission | str, seed: int) -> Score:
    mission = MISSIONS[mission] if isinstance(mission, str) else mission
    score = judged(mission, fly(mission, seed))
    if "latitude_mismatch" in mission.named:  # no position can be right, and that is no blame
        return score._replace(clean=set(score.standing) == mission.named, blamed=False)
    return score


def _random(seed: int) -> tuple[Mission, tuple[str, ...]]:
    scenario, injects, allowed, names = random_mission(seed)
    real = "a real receiver" in names
    return Mission(
        scenario, allowed=allowed, inject=lambda s: [one(s) for one in injects], real_errors=real
    ), names


def scored_at_random(seed: int) -> Score:
    mission, names = _random(seed)
    score = judged(mission, fly(mission, seed))
    if not score.clean or score.blamed:
        print(
            f"seed {seed}, {' + '.join(names)}: {score.worst_sigmas:.1f} sigma",
            *score.standing,
            "blamed" * score.blamed,
            flush=True,
        )
    return score


def listed() -> None:
    rows = []
    for name, mission in MISSIONS.items():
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
    pages.publish("faults.md", "missions", pages.table(head, rows))


def random() -> None:
    scores = in_parallel(scored_at_random, [(FIRST_SEED + 30_000 + k,) for k in range(RUNS)])
    clean, worst = sum(score.clean for score in scores), max(score.worst_deg for score in scores)
    rows: list[list[object]] = [
        ["clean", f"{clean} of {RUNS}", "99 %", pages.met(clean >= 0.99 * RUNS)],
        ["worst heading error while aligned", f"{worst:.2f}°", "1.25°", pages.met(worst <= 1.25)],
        ["ever aligned", sum(score.share > 0.0 for score in scores), "", ""],
        ["the IMU is ever blamed", sum(score.blamed for score in scores), "", ""],
    ]
    pages.publish("faults.md", "random", pages.table(["", "measured", "target", "met"], rows))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (listed, random)}
    for part_name in sys.argv[1:] or parts:
        parts[part_name]()
