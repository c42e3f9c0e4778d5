"""The named trials that `simulate` offers, and the vessels that they are made of."""

import math
from dataclasses import replace

from marine_align.aids.context import KNOT
from marine_align.errors import MarineAlignError
from marine_align.inertial.sensor import GRADES
from marine_align.simulation.equipment import (
    Compass,
    Doppler,
    Gauge,
    Gnss,
    Imu,
    Log,
    Magnetometer,
    Sea,
    Triple,
)
from marine_align.simulation.scenario import Scenario


def _paper(latitude_deg: float, sea: Sea, imu: Imu, duration: float = 300.0) -> Scenario:
    sea = replace(sea, spread=0.0, surge_rms_m=0.0, swing_rms_deg=0.0)
    imu = replace(imu, arm_m=(0.0, 0.0, 0.0), fixed_biases=True)
    return Scenario(duration, latitude_deg, 30.0, sea, imu, None)


def _zhao(amplitudes: Triple, periods: Triple) -> Scenario:
    sea = Sea(amplitudes, periods, (0.0, 0.0, 0.0), rocking_phases=(0.0, 0.0, 0.0))
    return replace(_paper(45.78, sea, Imu(_PER_SAMPLE)), latitude_given=False)


_RTK = Gnss(sigma_m=0.02)
_QUAY = Sea(surge_rms_m=0.0, swing_rms_deg=0.2)
# Pei and Zhao give their noise per sample: 0.001 deg/h and 10 micro-g, here at 100 Hz.
_PER_SAMPLE = (0.01, 0.001 * 0.1 / 60.0, 100.0, 1.0)
_CAST_OFF = ((600.0, 0.0, 0.0), (720.0, 4.0, 0.0), (800.0, 4.0, 0.0), (920.0, 4.0, 90.0))
_OPEN_WATER = Scenario(900.0, sea=Sea(surge_rms_m=0.0))
_CRUISE = replace(_OPEN_WATER, route=((600.0, 8.0, 0.0), (660.0, 8.0, 70.0)))
_NORTHBOUND = replace(_CRUISE, latitude_deg=60.0, heading_deg=0.0, gnss=None)
_HALF_A_DEGREE = (("aligned.heading_sigma_deg", 0.5),)
_DIVING = replace(
    _OPEN_WATER,
    route=tuple(
        (at, 1.8, turned)
        for at, turned in (
            *((150.0, 0.0), (162.0, 180.0), (330.0, 180.0), (342.0, 0.0)),
            *((480.0, 0.0), (730.0, 150.0), (800.0, 150.0), (812.0, 330.0)),
        )
    ),
    dives=((200.0, 0.0), (400.0, 80.0)),
    sideslip_s=1.5,
    gnss=Gnss(sigma_m=0.5),
)


MEMS = Imu(
    (360.0, 0.2, 2000.0, 60.0),
    grade="mems",
    scale_ppm=1000.0,
    cross_axis_ppm=500.0,
    stability=(5.0, 30.0),
)
HOBBY = Imu(
    (1800.0, 0.4, 8000.0, 200.0),
    rate_hz=50.0,
    grade="mems",
    declared=True,
    scale_ppm=3000.0,
    cross_axis_ppm=3000.0,
    stability=(20.0, 200.0),
)
TACTICAL = Imu(
    (1.0, 0.05, 1000.0, 100.0),
    grade="tactical",
    scale_ppm=300.0,
    cross_axis_ppm=150.0,
    stability=(0.3, 20.0),
)
USBL = Gnss(
    3.0,
    correlated=0.0,
    antenna_arm_m=(0.6, 0.0, 0.3),
    interval_s=10.0,
    delay_s=(4.0, 4.0),
    wild=(0.05, 60.0),
    shallowest_m=15.0,
)
LESSER_LIMITS = (("aligned.heading_sigma_deg", 1.0), ("aligned.level_sigma_deg", 0.3))


def boat(imu: Imu = MEMS) -> Scenario:
    """It runs survey lines, with RTK and a two-antenna heading."""
    turns = [
        (begin + after, 2.5, 180.0 * ((k + (after > 0.0)) % 2))
        for k, begin in enumerate(range(60, 1800, 180))
        for after in (0.0, 20.0)
    ]
    return Scenario(
        600.0,
        sea=Sea((5.0, 2.0, 1.0), (4.0, 3.5, 7.0), (0.1, 0.1, 0.25), (5.0,) * 3, surge_rms_m=0.0),
        imu=replace(imu, arm_m=(-1.0, 0.2, 0.4)),
        gnss=replace(_RTK, antenna_arm_m=(0.5, 0.0, 1.8), interval_s=0.2),
        route=tuple(turns),
        told=LESSER_LIMITS,
        compass=Compass(),
    )


def one_antenna(imu: Imu = HOBBY) -> Scenario:
    """The boat with no heading, on plain fixes and their velocity."""
    two = boat(replace(imu, rate_hz=50.0))
    assert two.gnss is not None
    limits = (("aligned.heading_sigma_deg", 3.0), ("aligned.level_sigma_deg", 0.5))
    gnss = replace(two.gnss, sigma_m=1.5)
    return replace(two, gnss=gnss, doppler=Doppler(), compass=None, told=limits)


def swung(scenario: Scenario) -> Scenario:
    """With a magnetometer, off Seattle, where the declination is 15°. The boat turns through 400°, and
    then runs lines."""
    speed = scenario.route[0][1]
    lines = ((at + 180.0, speed, turned + 400.0) for at, _, turned in scenario.route)
    return replace(
        scenario,
        latitude_deg=47.6,
        longitude_deg=-122.4,
        magnetometer=Magnetometer(),
        route=((40.0, speed, 0.0), (120.0, speed, 400.0), *lines),
    )


def rov() -> Scenario:
    """It turns afloat on plain fixes, runs a box at 20 m for ten minutes on its DVL, and comes up."""
    afloat = swung(one_antenna())
    corners = [
        (begin + after, 0.7, 400.0 + 90.0 * (k + (after > 0.0)))
        for k, begin in enumerate((180.0, 360.0, 510.0, 660.0, 810.0))
        for after in (0.0, 12.0)
    ]
    slopes = [
        (begin + after, sign * share * 25.0)
        for begin, sign in ((220.0, 1.0), (830.0, -1.0))
        for after, share in ((0.0, 0.0), (10.0, 1.0), (68.0, 1.0), (78.0, 0.0))
    ]
    return replace(
        afloat,
        duration=940.0,
        sea=Sea((4.0, 3.0, 1.0), (2.5, 2.5, 5.0), (0.06, 0.06, 0.1), (4.0,) * 3, surge_rms_m=0.0),
        imu=replace(afloat.imu, arm_m=(0.05, 0.0, 0.0)),
        gnss=Gnss(antenna_arm_m=(-0.1, 0.0, 0.3), deepest_m=0.5),
        doppler=None,
        route=((40.0, 0.7, 0.0), (120.0, 0.7, 400.0), *corners),
        slopes=tuple(slopes),
        log=Log(0.01, 5.0, arm_m=(-0.15, 0.0, -0.2)),
        gauge=Gauge(arm_m=(-0.2, 0.0, -0.1)),
    )


def auv(pitch_deg: float = 25.0) -> Scenario:
    """It aligns afloat, spirals down 300 m, runs three lines, and comes up."""
    lasts = 300.0 / (1.5 * math.sin(math.radians(pitch_deg)))
    slopes = [
        (begin + after, sign * share * pitch_deg)
        for begin, sign in ((430.0, 1.0), (1700.0, -1.0))
        for after, share in ((0.0, 0.0), (30.0, 1.0), (lasts, 1.0), (lasts + 30.0, 0.0))
    ]
    turns = zip(
        (430.0, 1030.0, 1220.0, 1260.0, 1440.0, 1480.0, 1700.0, 2200.0),
        (0.0, 720.0, 720.0, 900.0, 900.0, 720.0, 720.0, 0.0),
        strict=True,
    )
    return Scenario(
        2400.0,
        sea=_OPEN_WATER.sea,
        imu=Imu(arm_m=(0.5, 0.0, 0.0)),
        gnss=Gnss(1.0, antenna_arm_m=(-0.5, 0.0, 0.5), deepest_m=1.0),
        route=((370.0, 0.0, 0.0), (400.0, 1.5, 0.0), *((at, 1.5, turned) for at, turned in turns)),
        slopes=tuple(slopes),
        log=Log(0.01, arm_m=(0.3, 0.0, -0.3), askew_deg=(0.0, 0.0, 0.5), shallowest_m=240.0),
    )


def dive(pitch_deg: float = 25.0, launched: bool = False) -> Scenario:
    """The AUV with every aid. If it is `launched`, it aligns on deck, and a crane puts it over the side."""
    afloat = replace(auv(pitch_deg), gauge=Gauge(), usbl=USBL, surface_m=48.0)
    if not launched:
        return afloat
    later, slewed = 240.0, 90.0
    route = ((at + later, speed, turned + slewed) for at, speed, turned in afloat.route)
    return replace(
        afloat,
        duration=afloat.duration + later,
        launch=(380.0, 480.0),
        route=((405.0, 0.0, 0.0), (435.0, 0.0, slewed), *route),
        slopes=tuple((at + later, slope) for at, slope in afloat.slopes),
    )


SCENARIOS = {
    "quay": Scenario(sea=_QUAY),
    "harbour": Scenario(),
    "harbour_no_fix": Scenario(gnss=None),
    "harbour_rtk": Scenario(gnss=_RTK),
    "rough_install": Scenario(gnss=replace(_RTK, arm_given=False, lag_s=0.08)),
    "anchor": Scenario(
        sea=Sea((10.0, 5.0, 3.0), waves_m=(0.5, 0.5, 1.0), surge_rms_m=3.0, swing_rms_deg=12.0),
        gnss=_RTK,
    ),
    "arctic": Scenario(latitude_deg=78.2, gnss=_RTK),
    "south": Scenario(latitude_deg=-54.8, gnss=_RTK),
    "underway": Scenario(gnss=_RTK, route=((0.0, 5.0, 0.0),)),
    "cast_off": Scenario(1200.0, route=_CAST_OFF),
    "cast_off_no_fix": Scenario(1200.0, route=_CAST_OFF, gnss=None),
    "wake": Scenario(600.0, sea=Sea(wake=(540.0, 40.0, 1.5))),
    "fog": Scenario(600.0, imu=Imu(GRADES["fog"][:4])),
    "mems": Scenario(imu=Imu((20.0, 0.3, 2000.0, 100.0), grade="mems")),
    "no_position": Scenario(600.0, sea=_QUAY, gnss=None, latitude_given=False),
    "survey_boat": Scenario(
        sea=Sea(
            (12.0, 6.0, 4.0),
            (2.8, 2.4, 5.0),
            (0.2, 0.2, 0.25),
            (3.5,) * 3,
            surge_rms_m=0.4,
            swing_rms_deg=5.0,
            slow_period=35.0,
        ),
        imu=Imu(rate_hz=200.0, arm_m=(-1.0, 0.2, 0.4)),
        gnss=replace(_RTK, antenna_arm_m=(0.5, 0.0, 1.8)),
    ),
    "tanker": Scenario(
        600.0,
        sea=Sea(
            (1.0, 0.3, 0.1),
            (16.0, 11.0, 25.0),
            (0.05, 0.05, 0.1),
            (12.0,) * 3,
            surge_rms_m=0.4,
            swing_rms_deg=0.2,
            slow_period=180.0,
        ),
        imu=Imu(rate_hz=50.0, arm_m=(-90.0, 5.0, 25.0)),
        gnss=Gnss(antenna_arm_m=(3.0, -8.0, 14.0)),
    ),
    "laser_gyro": Scenario(
        600.0,
        imu=Imu(
            rate_hz=256.41,
            scale_ppm=30.0,
            wander=0.3,
            dither_arcsec=10.0,
            vibration_mps2=0.5,
            quantum=(4.85e-6, 1e-3),
        ),
    ),
    "cruise": _CRUISE,
    "imo_a424": replace(
        _OPEN_WATER,
        route=(
            *((450.0, 0.0, 0.0), (510.0, 20.0 * KNOT, 0.0)),
            *((650.0, 20.0 * KNOT, 0.0), (710.0, 20.0 * KNOT, 180.0)),
        ),
    ),
    "imo_a821": replace(
        _OPEN_WATER,
        latitude_deg=70.0,
        route=(
            *((450.0, 0.0, 0.0), (486.0, 70.0 * KNOT, 0.0)),
            *((650.0, 70.0 * KNOT, 0.0), (667.0, 70.0 * KNOT, 180.0)),
        ),
        told=_HALF_A_DEGREE,
    ),
    "diving": _DIVING,
    "diving_dvl": replace(_DIVING, gnss=None, log=Log()),
    "northbound_dvl": replace(_NORTHBOUND, log=Log()),
    "northbound_water_log": replace(
        _NORTHBOUND,
        log=Log(0.05, 1.0, single_axis=True, through_water=True),
        current_mps=(0.3, 0.4),
        told=_HALF_A_DEGREE,
    ),
    "northbound_no_aid": replace(_NORTHBOUND, told=(("position.max_speed_knots", 20.0),)),
    "boat": boat(),
    "boat_tactical": boat(TACTICAL),
    "one_antenna": one_antenna(),
    "rov": rov(),
    "dive": dive(launched=True),
    "commissioning": replace(
        _OPEN_WATER,
        imu=Imu(rate_hz=50.0),
        gnss=replace(_RTK, arm_given=False, lag_s=0.08),
        log=Log(0.01, askew_deg=(0.0, 0.0, 0.6), lag_s=0.05),
        compass=Compass(0.1, rate_hz=1.0, offset_deg=1.2),
        route=(
            *((120.0, 0.0, 0.0), (160.0, 3.0, 0.0), (280.0, 3.0, 0.0), (320.0, 3.0, 180.0)),
            *((480.0, 3.0, 180.0), (520.0, 3.0, 0.0), (680.0, 3.0, 0.0), (720.0, 3.0, 90.0)),
        ),
    ),
    "che": _paper(
        45.7796,
        Sea(
            (5.0, 5.0, 1.0),
            (8.0, 10.0, 6.0),
            (0.0063662, 0.0063662, 0.63662),
            (2.0, 2.0, 8.0),
            rocking_phases=(0.0, 0.0, 0.0),
        ),
        # The paper's gyro noise is 0.05 deg/h per 0.1 s sample.
        Imu((0.01, 0.05 * 0.1**0.5 / 60.0, 100.0, 50.0)),
    ),
    "pei": _paper(
        40.0,
        Sea(
            (10.0, 7.0, 5.0),
            (6.0, 5.0, 7.0),
            (0.02, 0.03, 0.3),
            (7.0, 6.0, 8.0),
            rocking_phases=(2.0196, 2.3562, 2.618),
        ),
        Imu(_PER_SAMPLE, turntable_deg_per_s=(6.0, 18.0)),
        720.0,
    ),
    "zhao_calm": _zhao((4.0, 5.0, 5.0), (8.0, 10.0, 12.0)),
    "zhao_moderate": _zhao((6.0, 10.0, 8.0), (6.0, 5.0, 7.0)),
    "zhao_severe": _zhao((20.0, 15.0, 20.0), (3.0, 2.0, 3.0)),
}


def scenario_named(name: str) -> Scenario:
    if name not in SCENARIOS:
        raise MarineAlignError(f"unknown scenario {name!r}; choose one of {', '.join(SCENARIOS)}")
    return SCENARIOS[name]
