"""What describes the simulated sea, and each simulated sensor with its errors."""

import math
from dataclasses import dataclass, field

from marine_align.inertial import Array
from marine_align.inertial.sensor import GRADES

Triple = tuple[float, float, float]
Spans = tuple[tuple[float, float], ...]  # from and until, in seconds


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
    # From this time on, the waves are this many times higher.
    rougher: tuple[float, float] | None = None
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
    # The angle and the velocity of one pulse. The remainder carries over to the next sample.
    quantum: tuple[float, float] | None = None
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
