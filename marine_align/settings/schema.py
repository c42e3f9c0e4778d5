"""Every setting, defined once. ROS parameters, YAML, `--set` and the reference come from here."""

import difflib
import operator
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from marine_align.errors import MarineAlignError
from marine_align.inertial.sensor import GRADES, STABILITIES, Sensor
from marine_align.settings import units
from marine_align.settings.feeds import GROUPS, Feed
from marine_align.settings.values import Spec
from marine_align.settings.values import setting as _setting

Vector = tuple[float, float, float]
COARSE_METHODS = ("least_squares", "velocity", "position", "horizontal", "circle", "static")
FINE_METHODS = ("self_tuning", "kf", "vckf", "nakf", "akf", "sage_husa", "ghf", "none")
# They differ enough to be told apart by the data, which the atmosphere and the bar would not.
PRESSURE_UNITS = ("Pa", "hPa", "kPa", "MPa", "bar", "dbar", "psi")
MICROTESLA = {"T": 1e6, "uT": 1.0, "nT": 1e-3, "gauss": 100.0, "mG": 0.1}  # in each unit


def _vector(text: str, limit: float) -> Any:
    return _setting((0.0, 0.0, 0.0), "vector", text, -limit, limit)


def _place(text: str) -> Any:
    return _setting(None, "vector", text, -12e3, 10e3)


def _check_place(name: str, place: Vector | None) -> None:
    if place and not (abs(place[0]) <= 90.0 and -180.0 <= place[1] <= 360.0):
        raise MarineAlignError(
            f"{name} {list(place)} is no place on the Earth; give the latitude first, "
            "then the longitude, both in decimal degrees, then the height"
        )


def _optional_vector(text: str, low: float, high: float, size: int = 3) -> Any:
    return _setting(None, "vector", text, low, high, size=size)


def _figure(text: str, low: float, high: float) -> Any:
    return _setting(None, "number", f"{text}, 1 sigma; unset takes the grade's.", low, high)


def _arm_sigma(unknown_m: float, measured: str = "0.03 or 2.5 % of its length") -> Any:
    text = f"The arm's sigma. Unset, it is {measured} if the arm is given, and else {unknown_m:g}."
    return _optional_vector(text, 1e-6, 300.0)


def _lag_sigma(unknown_s: float) -> Any:
    text = f"The lag's sigma. Unset, it is 0.03 if the lag is given, and else {unknown_s:g}."
    return _setting(None, "number", text, 1e-6, 3.0)


def _lag() -> Any:
    return _setting(0.0, "number", "By how much the readings are stamped late.", -3.0, 3.0)


@dataclass(frozen=True)
class _Position:
    latitude: float | None = _setting(
        None,
        "number",
        "Degrees north, or as on a chart: 45 30.5 N. Used when there is no fix; it is enough alone.",
        -89.0,
        89.0,
        sides="NS",
    )
    longitude: float | None = _setting(
        None, "number", "Degrees east, or as on a chart.", -180.0, 360.0, sides="EW"
    )
    height: float | None = _setting(None, "number", "Metres above the ellipsoid.", -12e3, 10e3)
    max_speed_knots: float = _setting(
        0.0,
        "number",
        "With neither fixes nor a log, the fastest that the vessel may be going; 0 means at a berth.",
        0.0,
        100.0,
    )


@dataclass(frozen=True)
class _Imu:
    grade: str = _setting("navigation", "choice", "Preset for the data-sheet figures.", *GRADES)
    gyro_bias_deg_per_h: float | None = _figure("Gyro bias at turn-on", 0.0, 1e5)
    gyro_noise_deg_per_sqrt_h: float | None = _figure("Angle random walk", 0.0, 100.0)
    accel_bias_ug: float | None = _figure("Accelerometer bias at turn-on", 0.0, 1e5)
    accel_noise_ug_per_sqrt_hz: float | None = _figure("Accelerometer noise", 0.0, 1e5)
    gyro_scale_ppm: float | None = _figure("Gyro scale-factor error", 0.0, 1e5)
    mount_rpy_deg: Vector = _vector(
        "The IMU's axes in the vessel's, as in a URDF; [180, 0, 0] for forward-right-down.", 360.0
    )
    arm_m: Vector = _vector(
        "From the centre of motion to the IMU, vessel axes. self_tuning estimates it.", 300.0
    )
    gyro_unit: str = _setting(
        "rad/s",
        "choice",
        "rad and deg are increments.",
        "rad/s",
        "deg/s",
        "deg/h",
        "rad",
        "deg",
        spellings=units.RATE,
    )
    accel_unit: str = _setting(
        "m/s^2", "choice", "m/s is an increment.", "m/s^2", "g", "m/s", spellings=units.FORCE
    )
    sampling: str = _setting(
        "mean",
        "choice",
        "A sample is the mean over the interval that ends at its stamp, or a point value.",
        "mean",
        "instant",
    )
    gyro_stability_deg_per_h: float | None = _figure("Wander of the gyro bias in 200 s", 0.0, 1e3)
    accel_stability_ug: float | None = _figure(
        "Wander of the accelerometer bias in 200 s", 0.0, 1e4
    )
    gyro_range_deg_per_s: float | None = _setting(
        None, "number", "Where the gyros clip; unset is seen from the samples.", 1.0, 1e5
    )
    accel_range_g: float | None = _setting(
        None, "number", "Where the accelerometers clip; unset is seen from the samples.", 1.1, 1e3
    )

    @property
    def sensor(self) -> Sensor:
        given = (
            self.gyro_bias_deg_per_h,
            self.gyro_noise_deg_per_sqrt_h,
            self.accel_bias_ug,
            self.accel_noise_ug_per_sqrt_hz,
            self.gyro_scale_ppm,
        )
        # No filter can carry an error of exactly zero, so a perfect sensor is a very good one.
        figures = (
            preset if value is None else max(value, 1e-3 * best)
            for value, preset, best in zip(
                given, GRADES[self.grade], GRADES["navigation"], strict=True
            )
        )
        wanders = self.gyro_stability_deg_per_h, self.accel_stability_ug
        stabilities = (
            preset if value is None else max(value, 1e-6)
            for value, preset in zip(wanders, STABILITIES.get(self.grade, (0.0, 0.0)), strict=True)
        )
        return Sensor.from_data_sheet(*figures, *stabilities)


@dataclass(frozen=True)
class _Gnss:
    antenna_arm_m: Vector = _vector("From the IMU to the antenna, vessel axes.", 300.0)
    antenna_arm_sigma_m: Vector | None = _arm_sigma(15.0)
    lag_s: float = _lag()
    lag_sigma_s: float | None = _lag_sigma(0.3)


@dataclass(frozen=True)
class _GnssVelocity:
    lag_s: float = _lag()
    lag_sigma_s: float | None = _lag_sigma(0.5)


@dataclass(frozen=True)
class _Velocity:
    reference: str = _setting(
        "ground", "choice", "What the log measures its velocity against.", "ground", "water"
    )
    mount_rpy_deg: Vector = _vector(
        "The log's axes in the vessel's, to within about 2 degrees; [180, 0, 0] for forward-right-down.",
        360.0,
    )
    arm_m: Vector = _vector(
        "From the IMU to the log, vessel axes. self_tuning estimates it.", 300.0
    )
    mount_sigma_deg: Vector | None = _optional_vector(
        "The mount's sigma, about the log's axes; unset is 1.", 1e-6, 10.0
    )
    arm_sigma_m: Vector | None = _arm_sigma(15.0)
    scale: float = _setting(1.0, "number", "A reading over the true velocity.", 0.5, 2.0)
    scale_sigma: float | None = _setting(
        None,
        "number",
        "The scale's sigma. Unset, it is 0.003 if the scale is given, and else 0.01, or 0.04 with a MEMS IMU.",
        1e-6,
        0.2,
    )
    lag_s: float = _lag()
    lag_sigma_s: float | None = _lag_sigma(0.3)


@dataclass(frozen=True)
class _Heading:
    convention: str = _setting(
        "enu",
        "choice",
        "compass is for a driver that puts the clockwise heading into the yaw, and ublox_2_3 for ublox_gps 2.3.0. "
        "Files are always clockwise from north.",
        "enu",
        "compass",
        "ublox_2_3",
    )
    use: str = _setting(
        "aid", "choice", "check only compares it, with a finding when the two part.", "aid", "check"
    )
    offset_deg: float = _setting(
        0.0,
        "number",
        "The source's forward direction, clockwise from the bow: reading = heading + offset.",
        -360.0,
        360.0,
    )
    offset_sigma_deg: float | None = _setting(
        None,
        "number",
        "The offset's sigma; unset is 0.15, or 2 for a magnetic compass.",
        1e-6,
        30.0,
    )
    lag_s: float = _lag()
    lag_sigma_s: float | None = _lag_sigma(0.4)
    north: str = _setting(
        "geographic",
        "choice",
        "magnetic is for a magnetic compass: the declination is applied, and its deviation is estimated.",
        "geographic",
        "magnetic",
    )


@dataclass(frozen=True)
class _Magnetometer:
    unit: str = _setting("T", "choice", "Of its readings.", *MICROTESLA, spellings=units.FIELD)
    mount_rpy_deg: Vector | None = _optional_vector(
        "Its axes in the vessel's, to within about 2 degrees; unset is the IMU's.", -360.0, 360.0
    )
    mount_sigma_deg: Vector | None = _optional_vector(
        "The mount's sigma, about its own axes; unset is 2.2, or as soft_iron_sigma has it.",
        1e-6,
        10.0,
    )
    hard_iron_ut: Vector | None = _optional_vector(
        "What it reads in no field, in microtesla: reading = soft_iron × field + hard_iron_ut.",
        -300.0,
        300.0,
    )
    hard_iron_sigma_ut: Vector | None = _optional_vector(
        "The hard iron's sigma; unset is 2.",
        1e-6,
        100.0,
    )
    soft_iron: tuple[float, ...] | None = _optional_vector(
        "That matrix, row by row; unset is the identity.", -3.0, 3.0, 9
    )
    soft_iron_sigma: tuple[float, ...] | None = _optional_vector(
        "The sigma of each of its terms; unset is 0.03.", 1e-6, 1.0, 9
    )
    level_sigma_ut: Vector | None = _optional_vector(
        "The sigma of the constant part of a level vessel's readings; calibrate writes it. "
        "A level turn shows that far better than either iron.",
        1e-6,
        100.0,
    )
    vertical_field_ut: float | None = _setting(
        None,
        "number",
        "The Earth's upward field where level_sigma_ut was found, in microtesla; unset is the field here.",
        -100.0,
        100.0,
    )
    declination_deg: float | None = _setting(
        None,
        "number",
        "By how much magnetic north lies east of true north; unset is the World Magnetic Model's.",
        -180.0,
        180.0,
        sides="EW",
    )
    lag_s: float = _lag()
    lag_sigma_s: float | None = _lag_sigma(0.1)

    def check(self) -> None:
        if self.soft_iron and np.linalg.det(np.reshape(self.soft_iron, (3, 3))) < 0.02:
            raise MarineAlignError(
                "magnetometer.soft_iron flattens or mirrors the field; give the whole matrix, row by "
                "row, which is [1, 0, 0, 0, 1, 0, 0, 0, 1] for no soft iron"
            )


@dataclass(frozen=True)
class _LocalPosition:
    origin: Vector | None = _place(
        "The frame's origin: degrees north, degrees east and metres above the ellipsoid; unset is estimated."
    )
    yaw_deg: float | None = _setting(
        None,
        "number",
        "The frame's x axis, anticlockwise from east; unset is estimated if anything shows north.",
        -360.0,
        360.0,
    )
    yaw_sigma_deg: float | None = _setting(
        None, "number", "The yaw's sigma; unset is 0.5.", 1e-6, 10.0
    )
    arm_m: Vector = _vector("From the IMU to the marker or transponder, vessel axes.", 300.0)
    arm_sigma_m: Vector | None = _arm_sigma(2.0)
    lag_s: float = _lag()
    lag_sigma_s: float | None = _lag_sigma(0.3)


@dataclass(frozen=True)
class _Depth:
    arm_m: Vector = _vector("From the IMU to the pressure gauge, vessel axes.", 300.0)
    arm_sigma_m: Vector | None = _arm_sigma(2.0, "0.1")
    pressure_unit: str = _setting(
        "Pa", "choice", "Of the gauge's pressures.", *PRESSURE_UNITS, spellings=units.PRESSURE
    )
    density_kg_per_m3: float = _setting(1025.0, "number", "Of the water.", 950.0, 1300.0)
    surface_pressure: float | None = _setting(
        None, "number", "What the gauge reads in the air, in its unit; unset is learnt.", -2e5, 2e5
    )


@dataclass(frozen=True)
class _Acoustic:
    arm_m: Vector = _vector("From the IMU to the transponder, vessel axes.", 300.0)
    arm_sigma_m: Vector | None = _arm_sigma(4.0)
    lag_s: float = _lag()
    lag_sigma_s: float | None = _lag_sigma(0.3)


@dataclass(frozen=True)
class _State:
    file: str | None = _setting(
        None, "text", "Where the nodes keep their state, and read it at start-up."
    )


@dataclass(frozen=True)
class _Turntable:
    joints: tuple[str, ...] = _setting((), "names", "A rotary IMU's joint names, outermost first.")
    axes: tuple[str, ...] = _setting(
        (),
        "names",
        "Each joint's axis, in vessel axes at zero angles.",
        *(sign + axis for sign in ("", "+", "-") for axis in "xyz"),
    )


@dataclass(frozen=True)
class _Coarse:
    method: str = _setting(
        "auto",
        "choice",
        "auto is least_squares, or circle while the latitude is unknown.",
        "auto",
        *COARSE_METHODS,
    )
    duration_s: float | None = _setting(
        None,
        "number",
        "How long coarse alignment listens; unset takes the method's own.",
        10.0,
        7200.0,
    )


@dataclass(frozen=True)
class _Fine:
    method: str = _setting(
        "self_tuning", "choice", "none carries the coarse result forward.", *FINE_METHODS
    )


@dataclass(frozen=True)
class _Output:
    rate_hz: float = _setting(
        50.0,
        "number",
        "Rate of imu/data, the odometry and the heave; 0 means every sample.",
        0.0,
        5000.0,
    )
    frame_id: str = _setting(
        "base_link",
        "text",
        "The vessel's frame: of the odometry, and of imu/data when a mount or turntable is set.",
    )
    odom_frame_id: str = _setting("odom", "text", "The odometry's world frame.")
    point_m: Vector = _vector(
        "From the IMU to the point whose heave, velocity and position go out, vessel axes.", 300.0
    )
    publish_tf: bool = _setting(False, "flag", "Broadcast the odometry's transform.")
    without_heading: bool = _setting(
        False,
        "flag",
        "Let out the heave, and sentences that need no heading, once the level is within its limit.",
    )
    continuous: bool = _setting(
        False,
        "flag",
        "Publish the odometry and its transform from the moment that level is known, with no jump and "
        "no pause, and alignment/fix whenever the position is known.",
    )
    map_frame_id: str | None = _setting(
        None,
        "text",
        "Also publish the transform from this frame to the odometry's; needs output.publish_tf.",
    )
    datum: Vector | None = _place(
        "The map's origin: degrees north, degrees east and metres above the ellipsoid; unset is the first fix."
    )

    def check(self) -> None:
        _check_place("output.datum", self.datum)
        if self.datum and not self.map_frame_id:
            raise MarineAlignError(
                "output.datum is the origin of a map frame, and none is named; set output.map_frame_id to map"
            )
        if self.map_frame_id and not self.publish_tf:
            raise MarineAlignError(
                "output.map_frame_id asks for a transform, and none goes out; set output.publish_tf to true"
            )
        if self.map_frame_id in (self.odom_frame_id, self.frame_id):
            raise MarineAlignError(
                f"output.map_frame_id is {self.map_frame_id!r}, which is another of our frames; set it to map"
            )


@dataclass(frozen=True)
class _Frames:
    from_tf: bool = _setting(
        False, "flag", "Read each mount and arm that is all zeros from /tf_static."
    )


@dataclass(frozen=True)
class _Aligned:
    heading_sigma_deg: float = _setting(
        0.25, "number", "Aligned needs a heading sigma below this.", 1e-4, 30.0
    )
    level_sigma_deg: float = _setting(
        0.05, "number", "Aligned needs pitch and roll sigmas below this.", 1e-5, 10.0
    )


@dataclass(frozen=True)
class Settings:
    """All settings. Make them with `Settings.of({"position.latitude": 54.3})`."""

    position: _Position = _Position()
    imu: _Imu = _Imu()
    gnss: _Gnss = _Gnss()
    turntable: _Turntable = _Turntable()
    coarse: _Coarse = _Coarse()
    fine: _Fine = _Fine()
    output: _Output = _Output()
    aligned: _Aligned = _Aligned()
    nmea: Feed = Feed()
    velocity: _Velocity = _Velocity()
    frames: _Frames = _Frames()
    heading: _Heading = _Heading()
    depth: _Depth = _Depth()
    acoustic: _Acoustic = _Acoustic()
    state: _State = _State()
    nmea2: Feed = Feed()
    nmea3: Feed = Feed()
    nmea4: Feed = Feed()
    gnss_velocity: _GnssVelocity = _GnssVelocity()
    magnetometer: _Magnetometer = _Magnetometer()
    local_position: _LocalPosition = _LocalPosition()

    @classmethod
    def of(cls, values: Mapping[str, Any]) -> "Settings":
        """From dotted names and values. Raises `MarineAlignError` for any that is not valid."""
        groups: dict[str, dict[str, Any]] = {group.name: {} for group in fields(cls)}
        for name, value in values.items():
            value = spec_of(name).parse(name, value)
            group, key = name.split(".")
            groups[group][key] = value
        settings = cls(**{name: type(getattr(cls, name))(**keys) for name, keys in groups.items()})
        joints, axes = settings.turntable.joints, settings.turntable.axes
        if len(joints) != len(axes) or len(joints) > 2 or len(set(joints)) < len(joints):
            raise MarineAlignError(
                "turntable.joints and turntable.axes must name one or two different joints and "
                "an axis for each, such as [outer, inner] and [z, x]"
            )
        settings.output.check()
        settings.magnetometer.check()
        _check_place("local_position.origin", settings.local_position.origin)
        for group in GROUPS:
            getattr(settings, group).check(group)
        return settings

    def as_dict(self) -> dict[str, Any]:
        """Every setting by its dotted name."""
        return {name: value_of(self, name) for name in SPECS}


def value_of(settings: Settings, name: str) -> Any:
    return operator.attrgetter(name)(settings)


def sigma_of(name: str) -> str:
    """The setting that says how well this one is known."""
    return re.sub(r"(?:_rpy)?(_m|_s|_deg|_ut|)$", r"_sigma\1", name, count=1)


SPECS: dict[str, Spec] = {
    f"{group.name}.{item.name}": item.metadata["spec"]
    for group in fields(Settings)
    for item in fields(getattr(Settings, group.name))
}


def spec_of(name: str) -> Spec:
    if name not in SPECS:
        ending = [known for known in SPECS if known.endswith(f".{name}")]
        nearest = ending or difflib.get_close_matches(str(name)[:100], SPECS, 1, 0.0)
        raise MarineAlignError(f"unknown setting {name!r:.80}; did you mean {nearest[0]!r}?")
    return SPECS[name]
