"""Random ships, seas, places and sensors."""

import math
from dataclasses import replace

import numpy as np

from marine_align.inertial.sensor import GRADES
from marine_align.simulation.equipment import Gnss, Imu, Log, Sea, Triple
from marine_align.simulation.scenario import Scenario


def random_scenario(seed: int) -> Scenario:
    rng = np.random.default_rng([seed, 99])

    def between(low: float, high: float) -> float:
        return math.exp(rng.uniform(math.log(low), math.log(high)))

    def sometimes(chance: float) -> bool:
        return bool(rng.random() < chance)

    def within(x: float, y: float, z: float) -> Triple:
        return rng.uniform(-x, x), rng.uniform(-y, y), rng.uniform(0.0, z)

    length, duration = between(6.0, 200.0), float(rng.choice([240, 300, 420]))
    period = 1.1 * math.sqrt(length) * between(0.9, 1.4)
    roll, wave = (
        between(0.3, 14.0) * min(1.0, 40.0 / length),
        between(0.01, 0.7) * min(1.0, period / 6.0),
    )
    sea = Sea(
        (roll, roll * between(0.2, 0.7), roll * between(0.1, 0.5)),
        (period, 0.7 * period, 1.6 * period),
        (wave * between(0.4, 1.0), wave * between(0.4, 1.0), 2.0 * wave),
        (period * between(0.7, 1.3),) * 3,
        spread=between(0.05, 0.3),
        surge_rms_m=0.0 if sometimes(0.2) else between(0.02, 4.0),
        swing_rms_deg=between(0.1, 12.0) * min(1.0, 30.0 / length),
        slow_period=between(30.0, 300.0),
        slow_spread=between(0.15, 0.6),
        wake=(rng.uniform(30.0, duration), between(15.0, 80.0), between(0.3, 3.0))
        if sometimes(0.15)
        else None,
    )
    imu = Imu(
        GRADES["fog" if sometimes(0.05) else "navigation"][:4],
        rate_hz=between(50.0, 1000.0) if sometimes(0.1) else between(50.0, 110.0),
        arm_m=within(0.45 * length, 0.05 * length, 0.12 * length),
        scale_ppm=between(5.0, 50.0),
        wander=0.3 * sometimes(0.4),
        dither_arcsec=10.0 * sometimes(0.2),
        vibration_mps2=0.5 * sometimes(0.2),
        quantum=(4.85e-6, 1e-3) if sometimes(0.2) else None,
    )
    gnss = None
    if sometimes(0.65):
        gnss = Gnss(
            between(0.01, 0.05) if sometimes(0.5) else between(0.3, 3.0),
            rng.uniform(0.5, 0.99),
            between(30.0, 400.0),
            within(2.0 + 0.08 * length, 1.0 + 0.04 * length, 2.0 + 0.08 * length),
            arm_given=sometimes(0.7),
            lag_s=between(0.01, 0.25) * sometimes(0.4),
            lost_at_s=rng.uniform(60.0, duration) if sometimes(0.15) else math.inf,
        )
    route: tuple[Triple, ...] = ()
    speed, leaves = between(0.5, 8.0), rng.uniform(60.0, duration - 60.0)
    if gnss and sometimes(0.2):
        route = (
            (0.0, speed, 0.0),
            (leaves, speed, 0.0),
            (leaves + between(40.0, 200.0), speed, rng.uniform(-180.0, 180.0)),
        )
    elif sometimes(0.15):
        route = (
            (leaves, 0.0, 0.0),
            (leaves + between(40.0, 300.0), speed, rng.uniform(-90.0, 90.0)),
        )
    case = Scenario(duration, rng.uniform(-78.0, 78.0), None, sea, imu, gnss, sometimes(0.8), route)
    if sometimes(0.7):
        return case

    # The rest carry a log or dive, and are under way from the start unless they have a route.
    dives, single = sometimes(0.5), sometimes(0.35)
    if dives and gnss and sometimes(0.4):
        case = replace(
            case, gnss=replace(gnss, smooth=sometimes(0.5), sigma_stated=gnss.sigma_m < 0.3)
        )
    else:
        water, unlocked = single and sometimes(0.7), rng.uniform(60.0, duration)
        log = Log(
            between(0.03, 0.1) if single else between(0.004, 0.04),
            between(0.7, 10.0),
            single,
            water,
            (*within(1.0 + 0.1 * length, 0.3 + 0.02 * length, 0.0)[:2], -0.05 * length),
            within(1.0, 1.0, 1.5),
            rng.uniform(-0.015, 0.015),
            between(0.02, 0.4) * sometimes(0.5),
            (unlocked, unlocked + between(5.0, 120.0) * sometimes(0.3)),
        )
        current = within(0.7, 0.7, 0.0)[:2] if not route and sometimes(0.6) else (0.0, 0.0)
        case = replace(case, log=log, current_mps=current)
    if not route:
        speed = between(0.8, 2.5) if dives else speed
        turned = (leaves + between(12.0, 250.0), speed, rng.uniform(-180.0, 180.0))
        case = replace(case, route=((leaves, speed, 0.0), turned), sideslip_s=between(0.3, 4.0))
    begins, lasts = rng.uniform(0.0, duration - 60.0), between(30.0, 250.0)
    depth = lasts * rng.uniform(0.03, 0.2) * min(speed, 2.0)
    return replace(case, dives=((begins, 0.0), (begins + lasts, depth)) * dives)
