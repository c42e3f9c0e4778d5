"""The listed missions, each with the limits that it must meet."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

from benchmarks import injections
from benchmarks.injections import Scene
from benchmarks.runs import floor
from marine_align.simulation.equipment import Compass, Gnss, Imu, Log, Sea
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.scenarios import MEMS, SCENARIOS, TACTICAL, auv, boat, dive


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
    level_deg: float = math.inf
    height_m: float = math.inf
    heave_m: float = math.inf  # from 120 s at the earliest
    clean_from: float = 0.0  # before which no data could show the fault
    troubled: bool = False  # level counts towards clean too, and no aid may ever be blamed
    level_always: bool = False  # level counts whenever it is reported, aligned or not
    raised: frozenset[str] = frozenset()  # the findings that must stand at some time
    smooth: bool = False  # whether the smoothed answer is the one judged
    aligned_until: float = math.inf


def ship(duration: float, speed: float, latitude: float = 45.0, **changes: Any) -> Scenario:
    open_water = Scenario(
        duration, latitude, 10.0, Sea(surge_rms_m=0.0), route=((0.0, speed, 0.0),)
    )
    return replace(open_water, **changes)


def _real(scenario: Scenario) -> Mission:
    scenario = replace(scenario, duration=600.0, gnss=Gnss())
    return Mission(scenario, 590.0, 1.5 * floor(scenario) / 60.0, real_errors=True)


def at(time: float, inject: Callable[[Scene], object]) -> Callable[[Scene], object]:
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
        ship(1500.0, 10.0, 70.0, gnss=Gnss(lost_at_s=650.0), imu=Imu(gaps=((700.0, 700.7),))),
        named=_GAP,
    ),
    "a water log alone": Mission(
        ship(1200.0, 4.0, 60.0, gnss=None, log=Log(0.05, 1.0, True, True), current_mps=(0.3, 0.2))
    ),
    "a fix in 30 s": Mission(ship(1800.0, 6.0, 60.0, gnss=Gnss(interval_s=30.0)), 1200.0, 0.2, 5.0),
    "a fix in 10 s": Mission(ship(1000.0, 6.0, gnss=Gnss(interval_s=10.0)), 600.0, 0.15, 3.0),
    "fixes 3 s late": Mission(ship(800.0, 6.0, gnss=Gnss(delay_s=(3.0, 3.0))), 400.0, 0.15, 3.0),
    "35 min with no fix": Mission(
        ship(3200.0, 6.0, 60.0, gnss=Gnss(outages=((600.0, 2700.0),)), route=_TWO_TURNS),
        2800.0,
        position_m=4.0,
    ),
    "RTK in spells": Mission(ship(900.0, 6.0, gnss=Gnss(spells_m=(0.02, 0.3, 1.5))), 400.0, 0.1),
    "rare and wild fixes": Mission(
        ship(1000.0, 6.0, gnss=Gnss(correlated=0.0, interval_s=4.0, wild=(1 / 7, 30.0))),
        600.0,
        0.15,
        2.0,
    ),
    "a real receiver, harbour": _real(_BERTH),
    "a real receiver, anchor": _real(SCENARIOS["anchor"]),
    "a real receiver, under way": _real(ship(600.0, 6.0)),
    "first fix at 400 s": Mission(_LATE_FIXES, 400.0),
    "first fix and log at 400 s": Mission(
        replace(_LATE_FIXES, log=Log(outages=_FIRST_AT_400)), 400.0
    ),
    "a DVL turned 45°": Mission(
        ship(900.0, 6.0, log=Log(askew_deg=(0.0, 0.0, 45.0))), 600.0, 0.15, named=_LOG
    ),
    "a DVL in east-north-up": Mission(
        ship(900.0, 6.0, log=Log(world_axes=True)), 600.0, 0.15, named=_LOG
    ),
    "fixes pulled away": Mission(
        ship(900.0, 6.0), named=_FIXES, inject=at(500.0, injections.pulled)
    ),
    "the AUV": Mission(auv(), 360.0, 0.15),
    "the AUV at 60°": Mission(auv(60.0), 360.0, 0.15),
    "a gap with RTK": Mission(
        ship(900.0, 6.0, gnss=Gnss(0.02), imu=Imu(gaps=((450.0, 451.0),))),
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
        ship(
            1200.0,
            1.5,
            gnss=Gnss(lost_at_s=400.0),
            log=Log(0.01, water_track=((600.0, 1200.0),)),
            current_mps=(0.3, 0.0),
        ),
        allowed=_LOG,
    ),
}

_HEADING, _DEPTH = frozenset(["heading_rejected"]), frozenset(["depth_rejected"])
_NO_NORTH = frozenset(["cannot_find_north"])
_BOAT, _GYRO = boat(), ship(900.0, 6.0, compass=Compass(0.1, rate_hz=1.0))
_MOORED = replace(_BOAT, route=(), sea=replace(_BOAT.sea, surge_rms_m=0.3))


def changed(scenario: Scenario = _BOAT, **changes: Any) -> Scenario:
    """With a dictionary of changes for each instrument named."""
    parts = {part: replace(getattr(scenario, part), **to) for part, to in changes.items()}
    return replace(scenario, **parts)


def told(scenario: Scenario, settings: dict[str, Any]) -> Scenario:
    return replace(scenario, told=(*scenario.told, *settings.items()))


def _turned(time: float, degrees: float) -> Callable[[Scene], object]:
    return at(time, injections.heading_turned(degrees))


HEADING = {
    "the boat": Mission(_BOAT, 30.0, 0.15, 0.04, level_deg=0.045, heave_m=0.05),
    "the boat on 1.5 m fixes": Mission(
        changed(gnss={"sigma_m": 1.5, "interval_s": 1.0}), 60.0, 0.16, level_deg=0.06, heave_m=0.05
    ),
    "under a bridge": Mission(
        changed(gnss={"outages": ((315.0, 345.0),)}, compass={"outages": ((315.0, 375.0),)}),
        30.0,
        0.15,
        level_deg=0.05,
    ),
    "the heading jumps 12°": Mission(_BOAT, 30.0, 0.2, named=_HEADING, inject=_turned(500.0, 12.0)),
    "a tactical boat": Mission(boat(TACTICAL), 30.0, 0.11, level_deg=0.02),
    "the ship with a heading": Mission(_GYRO, 30.0, 0.07),
    "the ship's heading goes 3° wrong": Mission(
        _GYRO, 30.0, 0.08, named=_HEADING, inject=_turned(500.0, 3.0)
    ),
}
HEADING_FAULTS = {
    "the heading freezes": Mission(
        _BOAT, named=_HEADING, inject=at(400.0, injections.frozen("heading"))
    ),
    "the heading flips": Mission(_BOAT, 30.0, 0.2, named=_HEADING, inject=_turned(500.0, 180.0)),
    "flipped from the start": Mission(
        changed(compass={"offset_deg": 180.0}), named=_HEADING, allowed=_NO_NORTH, clean_from=90.0
    ),
    "clockwise as yaw": Mission(
        _BOAT, named=_HEADING, allowed=_NO_NORTH, inject=injections.heading_as_yaw, clean_from=90.0
    ),
    "a baseline across the boat": Mission(
        changed(compass={"offset_deg": 90.0}), named=_HEADING, allowed=_NO_NORTH, clean_from=90.0
    ),
    "a baseline across, declared": Mission(
        told(changed(compass={"offset_deg": 90.0}), {"heading.offset_deg": 90.0}), 30.0, 0.2
    ),
    "the ship's heading 3° wrong from the start": Mission(
        changed(_GYRO, compass={"offset_deg": 3.0}), 400.0, 0.15, named=_HEADING, clean_from=300.0
    ),
    "the ship's heading only checked": Mission(
        told(_GYRO, {"heading.use": "check"}),
        400.0,
        0.15,
        named=_HEADING,
        inject=_turned(500.0, 3.0),
    ),
    "a ship's gyrocompass, 1 s late": Mission(
        changed(
            _GYRO,
            compass={"lag_s": 1.0, "rate_hz": 5.0, "rounded_deg": 0.1, "sigma_stated": False},
        ),
        60.0,
        0.15,
    ),
    "a heading 0.15 s late, with no sigma": Mission(
        changed(compass={"lag_s": 0.15, "sigma_stated": False}), 60.0, 0.2
    ),
    "a heading whose error is all slow": Mission(
        changed(compass={"correlated": 0.85, "correlation_s": 300.0}), 30.0
    ),
    "the heading is lost": Mission(
        changed(compass={"outages": ((200.0, math.inf),)}), allowed=_NO_NORTH
    ),
    "the boat holds its course": Mission(
        replace(_BOAT, route=((0.0, 2.5, 0.0),)), 30.0, 0.2, level_deg=0.3, heave_m=0.05
    ),
    "the boat moored, with no fix": Mission(
        replace(_MOORED, gnss=None), 60.0, 0.3, level_deg=0.3, heave_m=0.1
    ),
    "the boat with no heading": Mission(
        replace(_BOAT, compass=None), 60.0, allowed=_NO_NORTH, share=0.0, level_deg=0.3, heave_m=0.1
    ),
    "gyro biases of 1°/s": Mission(
        changed(imu={"figures": (3600.0, *MEMS.figures[1:]), "fixed_biases": True}),
        30.0,
        0.2,
        level_deg=0.08,
    ),
    "a noisy MEMS beside an engine": Mission(
        changed(
            imu={
                "figures": (1500.0, 2.4, 10_000.0, 450.0),
                "stability": (30.0, 200.0),
                "vibration_mps2": 0.3,
                "vibration_rad_per_s": 0.01,
                "rounded_rad_per_s": 1e-3,
                "rounded_mps2": 5e-3,
            }
        )
    ),
    "MEMS declared as navigation": Mission(
        changed(imu={"grade": "navigation"}),
        120.0,
        named=frozenset(["sensor_worse_than_declared"]),
        allowed=_NO_NORTH,
        share=0.0,
        level_deg=0.3,
        heave_m=0.1,
    ),
}
_DIVE = dive()


def _dive(scenario: Scenario = _DIVE, position_m: float = 3.0, **others: Any) -> Mission:
    return Mission(scenario, 360.0, 0.1, position_m, height_m=2.5)._replace(**others)


DIVE = {
    "a dive with every aid": _dive(heave_m=0.3),
    "a dive with no USBL": _dive(replace(_DIVE, usbl=None), 15.0),
    "a dive at 60°": _dive(dive(60.0), height_m=math.inf),
}
DIVE_FAULTS = {
    "from deck to deep": _dive(dive(launched=True), heave_m=0.3),
    "depth in metres": _dive(changed(_DIVE, gauge={"unit": "m", "riding": 0.0})),
    "a gauge that reads zero in air": _dive(
        changed(dive(launched=True), gauge={"air_pa": 0.0, "offset_m": 0.3})
    ),
    "waves overhead": _dive(changed(_DIVE, gauge={"overhead_m": 0.7})),
    "fresh water, undeclared": _dive(changed(_DIVE, gauge={"density_kg_per_m3": 1000.0})),
    "pressure in psi, declared": _dive(
        told(changed(_DIVE, gauge={"unit": "psi"}), {"depth.pressure_unit": "psi"})
    ),
    "pressure in hPa, undeclared": _dive(
        changed(_DIVE, gauge={"unit": "hPa"}), height_m=math.inf, named=_DEPTH
    ),
    "the gauge sticks": _dive(
        height_m=math.inf, named=_DEPTH, inject=at(600.0, injections.frozen("depth"))
    ),
    "USBL with no height and no sigma": _dive(
        changed(_DIVE, usbl={"has_height": False, "sigma_stated": False})
    ),
    "USBL once a minute, 25 s late": _dive(
        changed(_DIVE, usbl={"interval_s": 60.0, "delay_s": (20.0, 25.0), "correlated": 0.5}), 15.0
    ),
    "USBL first heard at depth": _dive(
        changed(_DIVE, usbl={"outages": ((0.0, 1300.0),)}), position_m=15.0
    ),
    "the DVL falls back to water track": _dive(
        replace(changed(_DIVE, log={"falls_back": True}), current_mps=(0.3, -0.1)),
        allowed=_LOG,
    ),
}
MISSIONS = TRUST | POSITIONS | HEADING | HEADING_FAULTS | DIVE | DIVE_FAULTS
