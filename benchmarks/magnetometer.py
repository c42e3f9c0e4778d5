"""A boat or an ROV with a cheap IMU and a magnetometer.

`python -m benchmarks.magnetometer` prints each row beside its target. Name `listed`, `disturbed`, `real`
or `boats` to run only that part. `listed` and `real` also rewrite their tables in docs/results.md.
`python -m benchmarks.speed magnetometer` times it.
"""

import math
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks import missions, one_antenna, pages, real_mems
from benchmarks.boats import NO_NORTH, healthy_boat
from benchmarks.catalogue import Mission, changed, told
from benchmarks.one_antenna import CALM, real_row
from benchmarks.real_mems import Figure, Real
from benchmarks.runs import FIRST_SEED, count, in_parallel, rms
from benchmarks.under_way import RECORDINGS
from marine_align import Settings
from marine_align.engine import Engine
from marine_align.inertial import earth
from marine_align.intake.samples import Block
from marine_align.simulation import scenarios
from marine_align.simulation.equipment import Anomaly, Doppler, Magnetometer
from marine_align.simulation.instruments import earth_field_ut
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.scenarios import swung
from marine_align.simulation.trial import Trial

SEEDS, BOATS = count(8), count(100)
BOAT = swung(scenarios.one_antenna())
_PLAIN = replace(BOAT, doppler=None)
_REJECTED = frozenset(["magnetometer_rejected"])
_UNCALIBRATED = frozenset(["magnetometer_uncalibrated"])
_MOST_WORSE = 1.2  # times the heading's error with no magnetometer
_SURFACES_WITHIN_M, _SURFACES_SIGMAS = 3.0, 5.0
_DIVES_BY_S = 60.0  # The real dive's fixes after this time are withheld.


def _row(scenario: Scenario, heading_deg: float, since: float = 200.0, **others: Any) -> Mission:
    return Mission(scenario, since, heading_deg, troubled=True)._replace(**others)


def disturbed_by(scenario: Scenario, *anomalies: Anomaly, rough_ut: float = 0.0) -> Scenario:
    return changed(scenario, magnetometer={"anomalies": anomalies, "rough_ut": rough_ut})


def _limits(scenario: Scenario, heading_deg: float, level_deg: float) -> Scenario:
    limits = {"aligned.heading_sigma_deg": heading_deg, "aligned.level_sigma_deg": level_deg}
    return told(scenario, limits)


_AT_REST = replace(BOAT, sea=CALM, route=(), duration=300.0)
_PIER = Anomaly(12.0, 300.0, 10.0, 350.0)
MISSIONS = {
    "magnetometer: GNSS velocity": _row(BOAT, 0.8),
    "magnetometer: plain fixes": _row(_PLAIN, 1.5, 320.0),
    "magnetometer: GNSS ends": _row(
        _limits(changed(BOAT, gnss={"lost_at_s": 400.0}), 3.0, 2.0), 2.0
    ),
    "magnetometer: a steel pier": _row(disturbed_by(BOAT, _PIER), 1.0, allowed=_REJECTED),
    "magnetometer: never turned": _row(
        _limits(_AT_REST, 30.0, 1.5),
        math.inf,
        aligned_from=None,
        named=_UNCALIBRATED,
        allowed=NO_NORTH,
    ),
    "magnetometer: an ROV": _row(scenarios.rov(), 2.0, 300.0, position_m=6.0),
}
DOCKED = {
    "magnetometer: calibrated, at the dock": _row(_limits(_AT_REST, 5.0, 1.5), 2.5, 30.0),
    "magnetometer: calibrated, with no fixes": _row(
        _limits(replace(_AT_REST, gnss=None, doppler=None), 5.0, 1.5), 2.5, 30.0
    ),
}
_ACROSS = (1.0, -0.27, 0.0)  # the level field, where only the gyros can tell it from a turn
DISTURBED = {
    "a steel pier": disturbed_by(BOAT, _PIER),
    "a thruster": disturbed_by(
        BOAT,
        *(Anomaly(5.0, at, 1.0, at + 45.0, True, (0.5, 0.8, 0.3)) for at in range(150, 600, 100)),
    ),
    "an anomaly that grows": disturbed_by(BOAT, Anomaly(10.0, 200.0, 400.0)),
    "the same, across the field": disturbed_by(BOAT, Anomaly(4.0, 200.0, 400.0, direction=_ACROSS)),
    "a lasting change": disturbed_by(BOAT, Anomaly(15.0, 260.0, 1.0, is_aboard=True)),
    "as rough as real ones": disturbed_by(BOAT, rough_ut=2.0),
}


def calibration_by(blocks: list[Block], values: Mapping[str, Any]) -> dict[str, Any]:
    """The settings of the irons, as `calibrate` and the state file take them from a run."""
    engine = Engine(Settings.of(values))
    for block in blocks:
        engine.take(block)
    return dict(engine.calibration)


def calibrated(mission: Mission, seed: int) -> Mission:
    """With what the boat's turn has shown on another day, with other errors of its IMU."""
    irons = {"iron_seed": seed + 1}
    swing = changed(replace(BOAT, duration=200.0), magnetometer=irons)
    found = calibration_by(list(Trial(swing, seed + 500_000).blocks()), swing.settings())
    return mission._replace(scenario=told(changed(mission.scenario, magnetometer=irons), found))


def scored(name: str, seed: int) -> missions.Score:
    return missions.scored(
        calibrated(DOCKED[name], seed) if name in DOCKED else MISSIONS[name], seed
    )


def scored_disturbed(name: str | None, seed: int) -> missions.Score:
    """None has no magnetometer."""
    scenario = DISTURBED[name] if name else replace(BOAT, magnetometer=None)
    return missions.scored(_row(scenario, math.inf, allowed=_REJECTED | _UNCALIBRATED), seed)


def _with_magnetometer(name: str) -> Real:
    real = one_antenna.REAL[name]
    return real._replace(aids=(*real.aids, "magnetometer"))


_CIRCLES = real_row("boston_circles", ("fixes", "magnetometer"), 100.0, 0.9, 12.0, 6.0)
REAL = {
    "boston_town, magnetometer": _with_magnetometer("boston_town"),
    "blueye_square, magnetometer": _with_magnetometer("blueye_square, one antenna"),
    "boston_circles, magnetometer": _CIRCLES._replace(
        settings=(*_CIRCLES.settings, ("aligned.heading_sigma_deg", 10.0))
    ),
}


_IN_THE_MANUAL = {
    "magnetometer: GNSS velocity": "a boat on plain fixes and their velocity",
    "magnetometer: plain fixes": "on plain fixes alone",
    "magnetometer: a steel pier": "with the velocity, past a pier that adds 12 µT for 50 s",
    "magnetometer: calibrated, at the dock": "at rest in a calm, from an earlier calibration",
    "magnetometer: an ROV": "an ROV that runs a box at 20 m for ten minutes, on its DVL",
    "boston_town, magnetometer": "a car in Boston's streets, on fixes",
    "boston_circles, magnetometer": "the same car in steady circles, where only the magnetometer shows north",
    "blueye_square, magnetometer": "an ROV at the surface of a harbour, on fixes, DVL and depth",
}


def real_dive() -> list[Figure]:
    """From a calibration on blueye_square: how far from the withheld fixes it surfaces."""
    square = REAL["blueye_square, magnetometer"]
    values = real_mems.settings_of(square)
    engine = Engine(Settings.of(values | calibration_by([real_mems.block_of(square)], values)))
    block = real_mems.block_of(square._replace(folder="blueye_dive"))
    fixes = block.readings["fixes"]
    block.readings["fixes"] = fixes[fixes[:, 0] < block.stamps[0] + _DIVES_BY_S]
    engine.take(block)
    result, last = engine.result(), np.radians(np.median(fixes[-10:, 1:3], axis=0))
    ours = np.radians(np.array([result.latitude_deg, result.longitude_deg], float))
    places = (earth.Position(latitude, longitude, 0.0) for latitude, longitude in (last, ours))
    miss = float(np.linalg.norm(earth.way(*places)))
    return [
        Figure("miss m", miss, _SURFACES_WITHIN_M),
        Figure("miss / sigma", miss / (result.position_sigma_m or math.nan), _SURFACES_SIGMAS),
        Figure("heading sigma °", result.heading_sigma_deg or math.nan),
    ]


def _random_anomaly(rng: np.random.Generator, duration: float) -> tuple[str, Anomaly]:
    begins, size = rng.uniform(20.0, duration - 60.0), rng.uniform(2.0, 20.0)
    kinds = {
        "a pier": Anomaly(size, begins, rng.uniform(3.0, 15.0), begins + rng.uniform(30.0, 80.0)),
        "a thruster": Anomaly(size / 2.0, begins, 1.0, begins + rng.uniform(10.0, 120.0), True),
        "a slow anomaly": Anomaly(size / 2.0, begins, rng.uniform(100.0, 400.0)),
        "a lasting change": Anomaly(size, begins, 1.0, is_aboard=True),
    }
    name = str(rng.choice(list(kinds)))
    return name, kinds[name]


def at_random(seed: int) -> tuple[Mission, tuple[str, ...]]:
    """A boat or an ROV that makes a full turn early on. It is judged aligned from a little after that."""
    rng = np.random.default_rng([seed, 34])
    drawn, is_rov = healthy_boat(rng), rng.random() < 0.3
    begins, lasts = rng.uniform(15.0, 60.0), rng.uniform(40.0, 100.0)
    turn = float(rng.choice([-1.0, 1.0])) * rng.uniform(360.0, 450.0)
    case, names = (scenarios.rov(), ["an ROV"]) if is_rov else (replace(BOAT, sea=drawn.sea), [])
    if is_rov:
        later = [(at, speed, turned - 400.0) for at, speed, turned in case.route[2:]]
    else:
        later = [(at + 180.0, min(speed, 6.0), turned) for at, speed, turned in drawn.route]
        case = changed(case, gnss={"sigma_m": float(rng.choice([0.02, 1.5, 1.5]))})
        case = replace(case, doppler=Doppler() if rng.random() < 0.6 else None)
        names += ["RTK" if case.gnss and case.gnss.sigma_m < 0.1 else "plain fixes"]
        names += ["GNSS velocity"] if case.doppler else []
        if rng.random() < 0.2:
            case, names = replace(case, sea=CALM), [*names, "a calm"]
    speed = later[0][1]
    route = (begins, speed, 0.0), (begins + lasts, speed, turn)
    case = replace(
        case,
        duration=500.0,
        route=(*route, *((at, speed, turned + turn) for at, speed, turned in later)),
        imu=replace(case.imu, rate_hz=drawn.imu.rate_hz),
    )
    # Near the magnetic poles no compass works, and that has a test of its own.
    while True:
        latitude, longitude = rng.uniform(-65.0, 70.0), rng.uniform(-180.0, 180.0)
        case = replace(case, latitude_deg=latitude, longitude_deg=longitude)
        if math.hypot(*earth_field_ut(case)[:2]) > 10.0:
            break
    anomalies = dict(_random_anomaly(rng, case.duration) for _ in range(rng.integers(3)))
    sensor = Magnetometer(
        sigma_ut=rng.uniform(0.1, 0.6),
        rate_hz=float(rng.choice([5.0, 10.0, 50.0])),
        hard_iron_ut=rng.uniform(2.0, 35.0),
        soft_iron=rng.uniform(0.01, 0.05),
        shielding=rng.uniform(0.0, 0.15),
        rough_ut=float(rng.choice([0.0, 0.0, 0.5, 1.5])),
        anomalies=tuple(anomalies.values()),
        lag_s=rng.uniform(0.0, 0.1),
    )
    names += [*anomalies, f"rough by {sensor.rough_ut}"]
    case = _limits(replace(case, magnetometer=sensor), 5.0, 1.5)
    allowed = NO_NORTH | _REJECTED | _UNCALIBRATED
    return _row(case, math.inf, begins + lasts, allowed=allowed, share=0.0), tuple(names)


def scored_boat(seed: int) -> tuple[missions.Score, bool]:
    """And whether its share of aligned time counts, which it always does here."""
    return one_antenna.scored_and_printed(*at_random(seed), seed), True


def _seeds(name: str | None) -> list[tuple[str | None, int]]:
    return [(name, FIRST_SEED + k) for k in range(SEEDS)]


def listed() -> None:
    rows = []
    for name, mission in (MISSIONS | DOCKED).items():
        scores = in_parallel(scored, _seeds(name))
        print(missions.beside_targets(name, mission, scores), flush=True)
        if name in _IN_THE_MANUAL:
            heading, position = (
                rms(getattr(s, one) for s in scores) for one in ("heading_deg", "position_m")
            )
            rows.append([_IN_THE_MANUAL[name], f"{heading:.1f}°", f"{position:.1f} m"])
    pages.publish("magnetometer", pages.table(["", "heading", "position"], rows))


def disturbed() -> None:
    without = rms(score.heading_deg for score in in_parallel(scored_disturbed, _seeds(None)))
    for name in DISTURBED:
        scores = in_parallel(scored_disturbed, _seeds(name))
        ratio, clean = rms(s.heading_deg for s in scores) / without, sum(s.clean for s in scores)
        blamed = any(s.blamed or s.aid_blamed for s in scores)
        print(
            f"{name}: {clean} of {SEEDS} clean, {max(s.worst_sigmas for s in scores):.1f} sigma, "
            f"aligned {min(s.share for s in scores):.0%}, {ratio:.2f} times the {without:.2f}° with no "
            f"magnetometer ({_MOST_WORSE}); met:",
            pages.met(clean == SEEDS and ratio <= _MOST_WORSE and not blamed),
            flush=True,
        )


def real() -> None:
    if not RECORDINGS.exists():
        print(f"{RECORDINGS} is absent, so the real rows are left out.")
        return
    found = {n: real_mems.judged(one, *real_mems.played(one)) for n, one in REAL.items()}
    dive = real_dive()
    for name, (figures, codes) in (found | {"blueye_dive": (dive, set())}).items():
        shown = ", ".join([*(figure.beside_target for figure in figures), *sorted(codes)])
        print(f"{name}, real: {shown}; met: {pages.met(not real_mems.misses(figures))}")
    rows = [
        [_IN_THE_MANUAL[name], f"{share.value:.0%}", f"{heading.value:.1f}°"]
        for name, ((share, heading, *_), _) in found.items()
    ]
    text = (
        f"{pages.table(['recording', 'aligned', 'heading'], rows)}\n\nWith that calibration, the same ROV "
        f"dived to 8 m for two minutes. It came up {dive[0].value:.1f} m from where it was reckoned to be, "
        f"and its heading's sigma was then {dive[2].value:.0f}°."
    )
    pages.publish("real magnetometer", text)


def boats() -> None:
    found = in_parallel(scored_boat, [(FIRST_SEED + k,) for k in range(BOATS)])
    text, good = one_antenna.fleet_summary(found)
    print(f"random boats and ROVs: {text} after the turn (98 %, 90 %); met: {pages.met(good)}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (listed, disturbed, real, boats)}
    for part_name in sys.argv[1:] or parts:
        parts[part_name]()
