"""Random missions, each with two or three everyday mishaps. Sensors are healthy."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from benchmarks import injections
from benchmarks.boats import healthy_boat
from benchmarks.catalogue import at
from benchmarks.injections import Scene
from marine_align.simulation.equipment import Compass, Gauge, Gnss, Imu, Log, Sea
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.scenarios import LESSER_LIMITS, MEMS, TACTICAL, USBL, auv


class Drawn(NamedTuple):
    scenario: Scenario
    injects: list[Callable[[Scene], object]]
    allowed: frozenset[str]  # the findings that may stand at the end
    names: tuple[str, ...]


def _voyage(rng: np.random.Generator) -> Scenario:
    duration, size = rng.uniform(800.0, 1300.0) // 1.0, math.exp(rng.uniform(-1.2, 0.6))
    period = rng.uniform(0.5, 1.4)
    sea = Sea(
        (4.0 * size, 2.0 * size, size),
        (9.0 * period, 6.0 * period, 14.0 * period),
        (0.15 * size, 0.15 * size, 0.3 * size),
        (8.0 * period,) * 3,
    )
    gnss = Gnss(float(rng.choice([0.02, 0.5, 1.5, 3.0])), lag_s=rng.uniform(0.0, 0.1))
    imu = Imu(rate_hz=float(rng.choice([25.0, 50.0, 100.0])), scale_ppm=10.0)
    ship = Scenario(duration, rng.uniform(-70.0, 70.0), None, sea, imu, gnss)
    kind, speed = (
        rng.choice(["berth", "leaves", "sails", "sails", "stops", "dives"]),
        rng.uniform(1.0, 10.0),
    )
    first, second = np.sort(rng.uniform(100.0, duration - 250.0, 2)) + np.array([0.0, 130.0])
    turns = rng.uniform(-120.0, 120.0, 2)
    if kind == "dives":
        vehicle = auv(rng.uniform(20.0, 70.0))
        return replace(vehicle, duration=duration + 200.0, latitude_deg=ship.latitude_deg)
    if kind != "berth":
        speeds = (
            speed * (kind != "leaves"),
            speed,
            speed * rng.uniform(0.5, 1.2) * (kind != "stops"),
        )
        route = (
            *((first, speeds[0], 0.0), (first + rng.uniform(40.0, 120.0), speeds[1], turns[0])),
            *(
                (second, speeds[1], turns[0]),
                (second + rng.uniform(40.0, 120.0), speeds[2], turns[1]),
            ),
        )
        ship = replace(ship, sea=replace(sea, surge_rms_m=0.0), route=route)
    if rng.random() < 0.4:
        water = rng.random() < 0.35
        ship = replace(ship, log=Log(0.05, 1.0, True, True) if water else Log())
        ship = replace(ship, current_mps=(0.3, -0.2)) if water and kind == "sails" else ship
    return ship


def _equipped(case: Scenario, rng: np.random.Generator) -> Scenario:
    """Most dives get a gauge and USBL, and some vessels a heading, with or without a lesser IMU."""
    if case.slopes:
        gauge = Gauge(
            rate_hz=float(rng.choice([1.0, 5.0, 20.0])),
            scale_error=rng.uniform(-0.004, 0.004),
            unit=str(rng.choice(["Pa", "m"])),
            air_pa=rng.uniform(98e3, 104e3),
            riding=rng.uniform(0.0, 1.0),
            overhead_m=rng.uniform(0.0, 0.3),
        )
        usbl = replace(
            USBL,
            sigma_m=rng.uniform(0.5, 5.0),
            correlated=rng.uniform(0.0, 0.6),
            interval_s=float(rng.choice([2.0, 10.0, 30.0])),
            has_height=rng.random() < 0.6,
        )
        case = replace(
            case,
            duration=case.duration + 1200.0 * (rng.random() < 0.3),
            gauge=gauge if rng.random() < 0.85 else None,
            usbl=usbl if rng.random() < 0.7 else None,
            surface_m=rng.uniform(-80.0, 60.0),
        )
    kind = rng.choice(["plain", "heading", "tactical", "mems"], p=[0.5, 0.15, 0.1, 0.25])
    if kind == "plain" or case.slopes:
        return case
    compass = Compass(
        math.exp(rng.uniform(math.log(0.05), math.log(0.5))),
        rng.uniform(0.1, 0.8),
        math.exp(rng.uniform(math.log(5.0), math.log(300.0))),
        float(rng.choice([1.0, 5.0, 10.0])),
        lag_s=rng.uniform(0.0, 0.1),
    )
    if kind == "heading":
        return replace(case, compass=compass)
    imu = MEMS if kind == "mems" else TACTICAL
    # Real MEMS gyros turn on with 150 to 1600 deg/h.
    bias = imu.figures[0] * (rng.uniform(0.4, 4.0) if kind == "mems" else 1.0)
    imu = replace(imu, figures=(bias, *imu.figures[1:]), rate_hz=case.imu.rate_hz)
    return replace(case, imu=imu, compass=compass, told=LESSER_LIMITS)


def _wrong_return(drawn: Drawn, rng: np.random.Generator) -> Drawn:
    """One aid comes back wrong after a silence, by more than the IMU can have drifted meanwhile."""
    case, is_lesser = drawn.scenario, bool(drawn.scenario.imu.grade)

    def between(least: float, most: float) -> float:
        return math.exp(rng.uniform(math.log(least), math.log(most)))

    silent_s, begin = between(10.0, 240.0), rng.uniform(0.4, 0.6) * case.duration
    errors = {}
    if case.compass:
        errors["heading"] = between(6.0 * max(silent_s / 60.0, 1.0) ** 1.3, 180.0)
    if case.gauge:
        errors["depth"] = between(20.0, 100.0)
    if case.gnss and case.gnss.lost_at_s > case.duration and not case.slopes:
        errors["fixes"] = between(300.0, 20e3)
    if case.log and "fixes" in errors:
        errors["velocity"] = between(1.0, 3.0)
    if not errors:
        return drawn
    name = "heading" if case.compass and rng.random() < 0.5 else str(rng.choice(list(errors)))
    if name != "heading":
        silent_s = min(silent_s, 30.0 if is_lesser else 120.0)
    lasts = math.inf if rng.random() < 0.4 else between(20.0, 200.0)
    error = errors[name] * float(rng.choice([-1.0, 1.0]))
    inject = at(begin, injections.returns_wrong(name, silent_s, error, lasts))
    allowed = {f"{name}_rejected"}
    if name == "heading" and is_lesser:
        allowed.add("cannot_find_north")
    words = (
        f"{name} silent at {begin:.0f} s for {silent_s:.0f}, then {error:.1f} off for {lasts:.0f}"
    )
    return Drawn(case, [*drawn.injects, inject], drawn.allowed | allowed, (*drawn.names, words))


def any_mission(seed: int) -> Drawn:
    """One in four is a small boat, and on one in three an aid returns wrong."""
    rng, boat = np.random.default_rng([seed, 96]), None
    if rng.random() < 0.25:
        boat = replace(healthy_boat(rng), duration=600.0)
    drawn = random_mission(seed, boat)
    return _wrong_return(drawn, rng) if rng.random() < 1.0 / 3.0 else drawn


def random_mission(seed: int, vessel: Scenario | None = None) -> Drawn:
    """On this vessel, or else on a random ship or AUV."""
    rng = np.random.default_rng([seed, 98])
    case = vessel or _equipped(_voyage(rng), np.random.default_rng([seed, 97]))
    injects: list[Callable[[Scene], object]] = []
    allowed: set[str] = set()

    def span(shortest: float, longest: float) -> tuple[tuple[float, float]]:
        begin = rng.uniform(100.0, case.duration - 100.0)
        return ((begin, begin + math.exp(rng.uniform(math.log(shortest), math.log(longest)))),)

    def multipath(scene: Scene) -> None:
        if not len(scene.block.readings["fixes"]):
            return
        replace(scene, at=begin).move_fixes(
            rng.uniform(10.0, 40.0) * scene.direction(), end - begin
        )

    ((begin, end),), delay = span(5.0, 20.0), math.exp(rng.uniform(0.0, math.log(29.0)))
    delays = (delay * rng.choice([0.3, 1.0]), delay)
    mishaps: dict[str, tuple[str, dict[str, Any]]] = {
        "an outage": ("gnss", {"outages": span(20.0, 600.0)}),
        "no fix at first": ("gnss", {"outages": ((0.0, rng.uniform(20.0, 130.0)),)}),
        "rare fixes": ("gnss", {"interval_s": float(rng.choice([2.0, 5.0, 10.0, 30.0, 60.0]))}),
        "quick fixes": ("gnss", {"interval_s": float(rng.choice([0.1, 0.2]))}),
        "late fixes": ("gnss", {"delay_s": delays}),
        "wild fixes": ("gnss", {"wild": (rng.uniform(0.02, 0.12), rng.uniform(20.0, 60.0))}),
        "RTK in spells": ("gnss", {"spells_m": (0.02, 0.3, 1.5)}),
        "a real receiver": ("gnss", {"sigma_m": 1.5, "spells_m": ()}),
        "no sigma": ("gnss", {"sigma_stated": False}),
        "multipath": ("gnss", {}),
        "a short gap": ("imu", {"gaps": span(0.6, 3.0)}),
        "a long gap": ("imu", {"gaps": span(3.0, 40.0)}),
        "lost samples": ("imu", {}),
    }
    if case.log:
        mishaps |= {
            "no lock": ("log", {"unlocked_s": span(10.0, 300.0)[0]}),
            "no fixes": ("gnss", {"lost_at_s": 0.0}),
            "a quick log": ("log", {"rate_hz": 10.0}),
            "a late log": ("log", {"delay_s": delays}),
            "a rare log": ("log", {"rate_hz": float(rng.choice([0.5, 0.2, 0.05]))}),
        }
    if case.compass:
        mishaps |= {
            "no heading for a while": ("compass", {"outages": span(10.0, 300.0)}),
            "no heading at first": ("compass", {"outages": ((0.0, rng.uniform(20.0, 130.0)),)}),
            "a heading with no sigma": ("compass", {"sigma_stated": False}),
            "a late heading": ("compass", {"delay_s": delays}),
        }
    if case.gauge:
        mishaps |= {
            "no depth for a while": ("gauge", {"outages": span(10.0, 300.0)}),
            "a late depth": ("gauge", {"delay_s": delays}),
        }
    if case.usbl:
        mishaps |= {
            "no USBL for a while": ("usbl", {"outages": span(60.0, 900.0)}),
            "very late USBL": ("usbl", {"delay_s": delays}),
            "USBL with no sigma": ("usbl", {"sigma_stated": False}),
        }
    chosen = rng.choice(len(mishaps), rng.integers(2, 4), replace=False)
    names = tuple(list(mishaps)[k] for k in sorted(chosen))
    for name in names:
        part, changes = mishaps[name]
        if "outages" in changes:
            changes = {"outages": getattr(case, part).outages + changes["outages"]}
        if name in ("no fixes", "no fix at first"):
            case = replace(case, told=(*case.told, ("position.latitude", case.latitude_deg)))
        if part == "compass" and "outages" in changes and case.imu.grade:
            allowed.add("cannot_find_north")
        if "gaps" in changes:
            changes = {"gaps": case.imu.gaps + changes["gaps"]}
            allowed.add("imu_gap")
        case = replace(case, **{part: replace(getattr(case, part), **changes)})
    injects += [multipath] * ("multipath" in names)
    injects += [injections.FAULTS["0.3 % dropped"].inject] * ("lost samples" in names)
    return Drawn(case, injects, frozenset(allowed), names)
