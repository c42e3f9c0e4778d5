"""The simulated trials."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from marine_align.aids.context import KNOT
from marine_align.errors import MarineAlignError
from marine_align.inertial import Array
from marine_align.inertial.sensor import GRADES

Triple = tuple[float, float, float]
Spans = tuple[tuple[float, float], ...]  # from and until, in seconds
_DATA_SHEET = (
    "imu.gyro_bias_deg_per_h",
    "imu.gyro_noise_deg_per_sqrt_h",
    "imu.accel_bias_ug",
    "imu.accel_noise_ug_per_sqrt_hz",
)


@dataclass(frozen=True)
class Slams:
    """Pulses of upward acceleration, as when a fast hull falls off a wave."""

    peak_g: float = 4.3  # of the strongest, on top of gravity
    every_s: float = 4.0  # on average
    lasts_s: tuple[float, float] = (0.04, 0.15)  # the shortest and the longest
    pitch_deg_per_m: float = 5.0  # by which the bow drops as the hull does
    from_s: float = 0.0


@dataclass(frozen=True)
class Sea:
    """Each motion is a sum of sinusoids with the power of one sinusoid of the given amplitude."""

    rocking_deg: Triple = (4.0, 2.0, 1.0)  # roll, pitch, yaw
    rocking_periods: Triple = (9.0, 6.0, 14.0)
    waves_m: Triple = (0.15, 0.15, 0.3)  # east, north, up
    wave_periods: Triple = (8.0, 8.0, 8.0)
    spread: float = 0.2  # of log frequency; 0 gives single sinusoids
    rocking_phases: Triple | None = None  # of sines; None draws them
    surge_rms_m: float = 0.3
    swing_rms_deg: float = 1.5
    slow_heave_rms_m: float = 0.0  # at the same periods as the surge
    slow_period: float = 90.0
    slow_spread: float = 0.5
    rougher: tuple[float, float] | None = (
        None  # from this time on, the waves are this many times higher
    )
    wake: tuple[float, float, float] | None = None  # begins, lasts, metres out and back
    slams: Slams | None = None


@dataclass(frozen=True)
class Imu:
    figures: tuple[float, ...] = GRADES["navigation"][:4]
    rate_hz: float = 100.0
    arm_m: Triple = (6.0, 1.0, 2.0)
    fixed_biases: bool = False  # as in the papers: +1 sigma on right, forward and up
    scale_ppm: float = 0.0
    wander: float = 0.0  # of the biases, in sigmas, correlated over 20 min
    dither_arcsec: float = 0.0
    vibration_mps2: float = 0.0
    quantum: tuple[float, float] | None = (
        None  # angle and velocity of one pulse; the rest carries over
    )
    rounded_rad_per_s: float = 0.0  # the rates are rounded to this, and the rest is lost
    outward_rad_per_s: float = 0.0  # roll and pitch rates read this much too large, either way
    turntable_deg_per_s: tuple[float, ...] = ()  # about z, then about x
    gaps: Spans = ()  # in which its samples are lost
    grade: str | None = None  # what the user declares, in place of the figures
    declared: bool = False  # whether the user gives the data sheet's figures beside that
    cross_axis_ppm: float = 0.0
    stability: tuple[float, float] = (0.0, 0.0)  # by which the biases wander: deg/h and micro-g
    stability_s: float = 200.0
    vibration_rad_per_s: float = 0.0  # at the same frequencies as the linear vibration
    rounded_mps2: float = 0.0
    # The rest are troubles beyond the data sheet. Offsets, scale errors and the warm-up have
    # exactly the size given on every axis, with a random sign.
    gyro_offset_deg_per_s: float = 0.0
    gyro_scale_error: float = 0.0
    accel_scale_error: float = 0.0
    gyro_gain: float = 1.0  # of all three axes alike
    accel_gain: float = 1.0  # 0.95 reads gravity 5 % low
    warm_up: tuple[float, float] = (0.0, 0.0)  # by which the biases move: deg/h and micro-g
    warm_up_s: float = 600.0
    warm_up_from_s: float = 0.0
    warm_up_settles: bool = False  # exponentially, 95 % of the way in that time; else a ramp
    gyro_range_deg_per_s: float = math.inf  # at which it clips
    accel_range_mps2: float = math.inf
    spikes_per_s: float = 0.0  # on average; each strikes one of a sample's six values
    spike_sizes: tuple[float, float] = (36.0, 328.0)  # rad/s and m/s^2
    spikes_from_s: float = 0.0
    accel_lag_s: float = 0.0  # by which the accelerations are older than the rates
    # Of its interval's motion that a row holds. The rest comes in later rows, which therefore fall
    # ever further behind their stamps, as when a logger stamps a queue that it empties too slowly.
    motion_share: float = 1.0


@dataclass(frozen=True)
class Gnss:
    """A source of positions: a receiver, or an acoustic transponder."""

    sigma_m: float = 1.5
    correlated: float = 0.94
    correlation_s: float = 100.0
    antenna_arm_m: Triple = (-4.0, 1.5, 9.0)
    arm_given: bool = True
    lag_s: float = 0.0
    lost_at_s: float = float("inf")
    smooth: bool = False  # its correlated error drifts smoothly, as from a receiver that filters
    sigma_stated: bool = True
    interval_s: float = 1.0
    delay_s: tuple[float, float] = (0.0, 0.0)  # from stamp to arrival: the least and the most
    outages: Spans = ()
    deepest_m: float = float("inf")  # below which there is no fix
    wild: tuple[float, float] = (0.0, 0.0)  # the share of the fixes that are this many metres off
    # Its kinds of solution, by their sigmas: each lasts 10 to 90 s, and has an error of its own.
    spells_m: tuple[float, ...] = ()
    # A real receiver's errors in place of those above: rows of north, east and down, one a second.
    recorded: Array | None = field(default=None, compare=False)
    shallowest_m: float = -float("inf")  # above which there is no fix
    has_height: bool = True
    held_below_mps: float = 0.0  # Slower than this, it repeats its fix and gives a speed of zero.


@dataclass(frozen=True)
class Doppler:
    """The velocity that the receiver of the fixes sends. It is silent whenever they are."""

    sigma_mps: float = 0.05
    correlated: float = 0.0
    correlation_s: float = 10.0
    rate_hz: float = 5.0
    lag_s: float = 0.0
    sigma_stated: bool = False
    has_up: bool = True
    delay_s: tuple[float, float] = (0.0, 0.0)  # as for the fixes
    outages: Spans = ()


@dataclass(frozen=True)
class Log:
    """A velocity log. The product is told only whether it reads through the water."""

    sigma_mps: float = 0.02
    rate_hz: float = 2.0
    single_axis: bool = False
    through_water: bool = False
    arm_m: Triple = (3.0, 0.0, -4.0)  # from the IMU
    askew_deg: Triple = (0.0, 0.0, 0.4)
    scale_error: float = 0.005
    lag_s: float = 0.0
    unlocked_s: tuple[float, float] = (0.0, 0.0)  # from and until; it then reads -32.768
    delay_s: tuple[float, float] = (0.0, 0.0)  # as for the fixes
    outages: Spans = ()  # in which it is silent
    shallowest_m: float = -float("inf")  # above which it has no lock
    water_track: Spans = ()  # in which it reads through the water, and does not say so
    world_axes: bool = False  # it sends east, north and up
    falls_back: bool = False  # with no lock it reads through the water, and does not say so


@dataclass(frozen=True)
class Compass:
    """A two-antenna receiver, or another gyrocompass."""

    sigma_deg: float = 0.3
    correlated: float = 1.0 / 3.0
    correlation_s: float = 30.0
    rate_hz: float = 5.0
    lag_s: float = 0.0
    offset_deg: float = 0.0  # of its forward direction, clockwise from the bow
    sigma_stated: bool = True
    rounded_deg: float = 0.0
    delay_s: tuple[float, float] = (0.0, 0.0)  # as for the fixes
    outages: Spans = ()
    # For a magnetic compass, its hard iron forward and to port, as shares of the field's level part.
    hard_iron: tuple[float, float] | None = None


@dataclass(frozen=True)
class Cameras:
    """Positions in a frame of their own, of which the product is told nothing."""

    sigma_m: float = 0.05
    rate_hz: float = 5.0
    origin_m: Triple = (40.0, -25.0, 2.0)  # east, north and up of where the trial begins
    yaw_deg: float = 125.0  # of the frame's x axis, anticlockwise from east
    arm_m: Triple = (0.2, 0.0, 0.3)  # from the IMU
    has_z: bool = True
    sigma_stated: bool = True
    delay_s: tuple[float, float] = (0.0, 0.0)  # as for the fixes
    outages: Spans = ()


@dataclass(frozen=True)
class Gauge:
    """A pressure gauge. The product is told its arm, and neither its unit nor its errors."""

    sigma_m: float = 0.02
    rate_hz: float = 5.0
    scale_error: float = 0.002
    offset_m: float = 0.0
    arm_m: Triple = (-0.3, 0.0, -0.1)  # from the IMU
    unit: str = "Pa"  # of pressure; or m, for a driver that gives the depth
    air_pa: float = 100_600.0  # 0 for a gauge that reads zero in air
    density_kg_per_m3: float = 1025.0
    # The share of the vessel's heave that the surface makes too, which a gauge cannot feel.
    riding: float = 1.0
    overhead_m: float = 0.0  # the amplitude of waves that pass over without moving the vessel
    sigma_stated: bool = False
    delay_s: tuple[float, float] = (0.0, 0.0)  # as for the fixes
    outages: Spans = ()


@dataclass(frozen=True)
class Anomaly:
    """A field that adds to the Earth's for a while, in a direction that is drawn."""

    size_ut: float
    begins_s: float
    rises_s: float  # and it falls as slowly
    ends_s: float = math.inf  # when it has gone
    is_aboard: bool = False  # as a thruster's is, which turns with the vessel
    direction: Triple | None = None  # east, north and up, or in the sensor's axes


@dataclass(frozen=True)
class Magnetometer:
    """Its irons are drawn with these sigmas, and the product is told none of them."""

    sigma_ut: float = 0.3
    rate_hz: float = 10.0
    hard_iron_ut: float = 6.0  # on each axis
    soft_iron: float = 0.04  # in each term
    askew_deg: float = 1.0  # about each axis
    shielding: float = 0.0  # the share of the field that a steel body keeps out
    model_error_ut: float = 0.13
    # Real ones are disturbed all the time: the RMS of that on each axis, and its correlation time.
    rough_ut: float = 0.0
    rough_s: float = 30.0
    anomalies: tuple[Anomaly, ...] = ()
    mount_rpy_deg: Triple = (0.0, 0.0, 0.0)  # of which the product is not told either
    lag_s: float = 0.0
    iron_seed: int | None = None  # draws the irons alike in several trials
    delay_s: tuple[float, float] = (0.0, 0.0)  # as for the fixes
    outages: Spans = ()


@dataclass(frozen=True)
class Scenario:
    duration: float = 300.0
    latitude_deg: float = 45.0
    heading_deg: float | None = None  # None draws it
    sea: Sea = Sea()
    imu: Imu = Imu()
    gnss: Gnss | None = Gnss()
    latitude_given: bool = True  # matters only without fixes
    # Waypoints in time: seconds, speed in m/s and degrees turned to starboard.
    route: tuple[Triple, ...] = ()
    dives: tuple[tuple[float, float], ...] = ()  # seconds and metres down; under way it pitches
    sideslip_s: float = 0.0  # by which the course follows the heading
    current_mps: tuple[float, float] = (0.0, 0.0)  # east and north
    log: Log | None = None
    told: tuple[tuple[str, Any], ...] = ()  # further settings
    # Rows of time, latitude, longitude, heading, pitch, roll and heave, in place of sea and route.
    recorded: Array | None = field(default=None, compare=False)
    # Seconds and degrees bow down, for a vehicle that goes where it points and leaves the waves behind.
    slopes: tuple[tuple[float, float], ...] = ()
    helm: tuple[float, float] = (
        0.0,
        0.0,
    )  # RMS wander of the speed, as a share, and of the course in degrees
    compass: Compass | None = None
    gauge: Gauge | None = None
    usbl: Gnss | None = None
    surface_m: float = 0.0  # the sea's height above the ellipsoid
    launch: tuple[float, float] | None = None  # when a crane lifts it off a deck, and lets it go
    doppler: Doppler | None = None
    circling_deg_per_s: float = 0.0  # a steady turn to starboard, beside the route's
    longitude_deg: float = 10.0
    magnetometer: Magnetometer | None = None
    cameras: Cameras | None = None

    def following(self, recorded: Array) -> "Scenario":
        """With a real vessel's motion."""
        duration, latitude = float(recorded[-1, 0] - recorded[0, 0]), float(recorded[0, 1])
        afloat = replace(self, slopes=(), launch=None, surface_m=0.0)
        return replace(afloat, duration=duration // 1.0, latitude_deg=latitude, recorded=recorded)

    def settings(self) -> dict[str, Any]:
        """What a user would know: the data sheet, and the antenna arm or the latitude."""
        grades = [name for name, figures in GRADES.items() if figures[:4] == self.imu.figures]
        grades = [self.imu.grade] if self.imu.grade else grades
        known: dict[str, Any] = (
            {"imu.grade": grades[0]}
            if grades
            else dict(zip(_DATA_SHEET, self.imu.figures, strict=True))
        )
        if self.imu.declared:
            wanders = ("imu.gyro_stability_deg_per_h", "imu.accel_stability_ug")
            known |= dict(zip(_DATA_SHEET, self.imu.figures, strict=True))
            known |= dict(zip(wanders, self.imu.stability, strict=True))
            known["imu.gyro_scale_ppm"] = self.imu.scale_ppm
        if self.gnss and self.gnss.arm_given:
            known["gnss.antenna_arm_m"] = list(self.gnss.antenna_arm_m)
        if not self.gnss and self.latitude_given:
            known["position.latitude"] = self.latitude_deg
            if self.magnetometer:
                known["position.longitude"] = self.longitude_deg
        if count := len(self.imu.turntable_deg_per_s):
            known["turntable.joints"] = ["outer", "inner"][:count]
            known["turntable.axes"] = ["z", "x"][:count]
        if self.log and self.log.through_water:
            known["velocity.reference"] = "water"
        if self.cameras:
            known["local_position.arm_m"] = list(self.cameras.arm_m)
        if self.gauge:
            known["depth.arm_m"] = list(self.gauge.arm_m)
        if self.usbl and self.usbl.arm_given:
            known["acoustic.arm_m"] = list(self.usbl.antenna_arm_m)
        return known | dict(self.told)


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
