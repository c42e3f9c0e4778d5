"""Heave, dead reckoning and the smoothed record. Name the parts of `main` to run only those."""

import math
import sys
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks import pages, real_mems, under_way
from benchmarks.methods import whole
from benchmarks.runs import FIRST_SEED, count, in_parallel, rms
from marine_align import Settings
from marine_align.engine import Engine
from marine_align.inertial import Array, earth, frames
from marine_align.intake.samples import Block
from marine_align.navigation.motion import Motion
from marine_align.navigation.reckoner import Start
from marine_align.replay.smoother import Smoother
from marine_align.simulation.equipment import Sea
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.scenarios import SCENARIOS, auv
from marine_align.simulation.trial import EPOCH, Trial

SEEDS = count(8)
_HARBOUR = replace(SCENARIOS["harbour"], duration=900.0)
_REFERENCE_POINT = np.array([1.78, -0.01, -0.12])
_REAL = {
    "buoy_22": "wave buoy 22",
    "buoy_23": "wave buoy 23",
    "heave_rig": "a rig that heaves 90 mm",
}


def seas() -> dict[str, tuple[Scenario, float]]:
    """Each with the amplitude of its heave."""
    swell = Sea(waves_m=(0.4, 0.4, 0.8), wave_periods=(15.0,) * 3)
    return {
        "harbour": (_HARBOUR, 0.3),
        "harbour, no fix": (replace(_HARBOUR, gnss=None), 0.3),
        "3 s chop": (
            replace(_HARBOUR, sea=Sea(waves_m=(0.1, 0.1, 0.2), wave_periods=(3.0,) * 3)),
            0.2,
        ),
        "15 s swell": (replace(_HARBOUR, sea=swell), 0.8),
        "to 20 knots, then 180°": (SCENARIOS["imo_a424"], 0.3),
    }


def changes() -> dict[str, Scenario]:
    """Of the mean level, in the harbour's waves."""
    return {
        "a lock, 10 m in 300 s": replace(_HARBOUR, dives=((350.0, 0.0), (650.0, -10.0))),
        "80 m down in 200 s": replace(_HARBOUR, dives=((400.0, 0.0), (600.0, 80.0))),
        "10 m down in 30 s": replace(_HARBOUR, dives=((400.0, 0.0), (430.0, 10.0))),
        "an AUV, to 300 m and back": auv(),
    }


def record(block: Block, settings: dict[str, Any], smooth: bool) -> Iterator[tuple[float, Motion]]:
    """About once a second: a stamp, and the motion at it."""
    engine, smoother = Engine(Settings.of(settings)), Smoother(Start())
    for piece in engine.feed(block):
        smoother.add(piece.epochs * smooth, 0.0)
        if smooth and piece.epochs:
            smoother.note(engine.insight)
        elif piece.epochs and (motion := engine.motion(np.zeros(1, int))) and motion.place:
            yield piece.stamps[-1], motion
    for _, stretch in smoother.stretches(
        [np.array(engine.settings.output.point_m)], 1.0, engine.unfinished()
    ):
        yield from ((stamp, stretch.motion.rows([k])) for k, stamp in enumerate(stretch.stamps))


class Errors(NamedTuple):
    """A row for each time; each error beside its sigma."""

    times: Array
    heading: Array  # arcminutes
    heave: Array
    position: Array  # east
    velocity: Array


def errors(
    scenario: Scenario, seed: int, smooth: bool, point: tuple[float, ...] = (0.0, 0.0, 0.0)
) -> Errors:
    trial = Trial(scenario, seed)
    stamps, motions = zip(
        *record(whole(trial), scenario.settings() | {"output.point_m": point}, smooth), strict=True
    )
    times, arm = np.array(stamps) - EPOCH, np.add(scenario.imu.arm_m, point)
    truth, speeds = trial.motion.position(times, arm), trial.motion.velocity(times, arm)
    level = trial.motion.heave(np.arange(0.0, scenario.duration, 0.5), arm).mean()
    heaves = trial.motion.heave(times, arm) - level
    headings = frames.to_bridge_deg(trial.motion.nav_from_vessel(times))[:, 0]
    rows = []
    for motion, true, speed, heading, heave in zip(
        motions, truth, speeds, headings, heaves, strict=True
    ):
        place = motion.place
        turned = frames.wrap_deg(frames.to_bridge_deg(motion.nav_from_vessel[0])[0] - heading)
        east = (place.positions[0, 1] - true[1]) * earth.MEAN_RADIUS * math.cos(true[0])
        rows.append(
            [
                (60.0 * turned, 60.0 * math.degrees(math.sqrt(motion.covariance[2, 2]))),
                (place.heave[0] - heave, place.heave_sigma),
                (east, math.sqrt(place.position_covariance[0, 0])),
                (place.velocities[0, 0] - speed[0], math.sqrt(place.velocity_covariance[0, 0])),
            ]
        )
    return Errors(times, *np.array(rows).swapaxes(0, 1))


def pooled(
    found: list[Errors], name: str, begin: float = 300.0, end: float = math.inf
) -> tuple[float, float]:
    """The RMS of an error, and of it over its sigma."""
    error, sigma = np.concatenate(
        [getattr(one, name)[(one.times > begin) & (one.times < end)] for one in found]
    ).T
    return rms(error), rms(error / sigma)


def levelled_off(smooth: bool) -> tuple[float, float]:
    """The real AUV's largest heave on leg 7: as it rises 10 m, and from 15 s after that."""
    imu, log = (under_way.rows_of(f"snapir/leg07_{name}") for name in ("imu.csv.gz", "dvl.csv"))
    block = Block(imu[:, 0], imu[:, 1:4], imu[:, 4:], readings={"velocity": log})
    stamps, heaves = np.transpose(
        [(t, m.place.heave[0]) for t, m in record(block, under_way.SNAPIR, smooth) if m.place]
    )
    return abs(heaves[stamps > 200.0]).max(), abs(heaves[stamps > 260.0]).max()


def reckoned(leg: str) -> tuple[float, float, float]:
    """On the DVL alone from a given start: the miss at the end, its sigma, and the distance run."""
    imu, log, reference = (
        under_way.rows_of(f"snapir/leg{leg}_{name}")
        for name in ("imu.csv.gz", "dvl.csv", "reference.csv")
    )
    places = np.column_stack([np.radians(reference[:, 1:3]), reference[:, 3]])
    heading, pitch, roll = np.radians(reference[0, 4:])
    lever = frames.from_rpy(np.array([roll, -pitch, math.pi / 2.0 - heading])) @ _REFERENCE_POINT
    start, rows = earth.moved(earth.Position(*places[0]), -lever), imu[:, 0] > reference[0, 0]
    last = int(np.flatnonzero(reference[:, 0] <= imu[-1, 0])[-1])
    rows &= imu[:, 0] <= reference[last, 0] + 1e-6
    given = dict(
        zip(("latitude", "longitude", "height"), [*np.degrees(start[:2]), start[2]], strict=True)
    )
    settings = under_way.SNAPIR | {f"position.{name}": value for name, value in given.items()}
    engine = Engine(Settings.of(settings | {"output.point_m": _REFERENCE_POINT}))
    engine.take(Block(imu[rows, 0], imu[rows, 1:4], imu[rows, 4:], readings={"velocity": log}))
    result = engine.result()
    end = np.array(
        [[*np.radians([result.latitude_deg or 0.0, result.longitude_deg or 0.0]), result.height_m]]
    )
    way = np.diff(earth.offsets(start, places[: last + 1])[:, :2], axis=0)
    miss = np.linalg.norm(earth.offsets(earth.Position(*places[last]), end)[0, :2])
    return float(miss), result.position_sigma_m or 0.0, float(np.linalg.norm(way, axis=1).sum())


def _runs(scenario: Scenario, smooth: bool) -> list[Errors]:
    return in_parallel(errors, [(scenario, FIRST_SEED + k, smooth) for k in range(SEEDS)])


def steady() -> None:
    rows: list[list[object]] = []
    cases = seas() | {
        "research vessel": (under_way.scenario_of("research vessel"), 1.1 * math.sqrt(2.0))
    }
    for name, (scenario, amplitude) in cases.items():
        row: list[object] = [name]
        for smooth, share in ((False, 0.03), (True, 0.015)):
            found = _runs(scenario, smooth)
            (error, ratio), limit = pooled(found, "heave"), share * max(amplitude, 1.0)
            if not smooth:
                first, honest = pooled(found, "heave", 30.0, 120.0)
                row.append(f"{100 * first:.0f} cm, {honest:.1f}")
            honesty = [
                f"{pooled(found, part)[1]:.1f}" if scenario.gnss else "-"
                for part in ("position", "velocity")
            ]
            row += [f"{100 * error:.1f} cm, {ratio:.1f}", ", ".join(honesty)]
            row += [f"{100 * limit:.1f} cm", pages.met(error <= limit)]
        rows.append(row)
        print(*row, flush=True)
    each = ["position and velocity / sigma", "target", "met"]
    head = [f"sea, {SEEDS} seeds", "30 to 120 s", "real time", *each, "smoothed", *each]
    pages.publish("heave", pages.table(head, rows))


def changing() -> None:
    rows: list[list[object]] = []
    for name, scenario in changes().items():
        row: list[object] = [name]
        for smooth in (False, True):
            found = _runs(scenario, smooth)
            error, sigma = abs(np.concatenate([one.heave[one.times > 300.0] for one in found])).T
            row += [f"{100 * rms(error):.1f} cm, {rms(error / sigma):.1f}"]
            row += [f"{100 * error.max():.0f} cm, {(error / sigma).max():.1f}"]
            row += [f"{np.count_nonzero(error > 5.0 * sigma) / SEEDS:.1f} s"]
        rows.append(row)
        print(*row, flush=True)
    each = ["worst", "beyond 5 sigma"]
    head = [f"{SEEDS} seeds", "real time", *each, "smoothed", *each]
    pages.publish("changes of depth", pages.table(head, rows))


def real() -> None:
    rows: list[list[object]] = []
    for name, shown in _REAL.items():
        figures = real_mems.scored(name)[0][:2]
        cells = ", ".join(figure.beside_target for figure in figures)
        rows.append([shown, cells, pages.met(not real_mems.misses(figures))])
    for shown, smooth in (("real time", False), ("smoothed", True)):
        rising, level = levelled_off(smooth)
        cells = f"largest heave m {rising:.2f}; once level {level:.2f} (0.3)"
        rows.append([f"an AUV that rises 10 m in 40 s, {shown}", cells, pages.met(level <= 0.3)])
    pages.publish("real heave", pages.table(["recording", "result (target)", "met"], rows))


def first_second() -> None:
    found = in_parallel(
        errors,
        [(replace(_HARBOUR, duration=600.0), FIRST_SEED + k, True) for k in range(2 * SEEDS)],
    )
    (first, honest), (last, _) = pooled(found, "heading", 0.0, 1.1), pooled(found, "heading", 598.9)
    text = (
        f"In the harbour, over 600 s and {2 * SEEDS} seeds, the smoothed heading is {first:.2f}′ RMS off in "
        f"the first second, or {honest:.2f} of its sigma, and {last:.2f}′ in the last. The target "
        f"is 1.2 times the last; met: {pages.met(first <= 1.2 * last)}."
    )
    pages.publish("first second", text)


def reckoning() -> None:
    legs = in_parallel(reckoned, [(leg,) for leg in under_way.LEGS])
    share = 100.0 * rms(miss / run for miss, _, run in legs)
    cells = [f"{miss:.1f} ± {sigma:.0f} m of {run:.0f}" for miss, sigma, run in legs]
    head = [*(f"leg {int(leg)}" for leg in under_way.LEGS), "RMS", "target", "met"]
    pages.publish(
        "reckoning",
        pages.table(head, [[*cells, f"{share:.2f} %", "0.5 %", pages.met(share <= 0.5)]]),
    )


def main() -> None:
    parts = {part.__name__: part for part in (steady, changing, real, first_second, reckoning)}
    for name in sys.argv[1:] or parts:
        parts[name]()


if __name__ == "__main__":
    main()
