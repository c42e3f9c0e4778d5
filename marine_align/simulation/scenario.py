"""One simulated trial: the vessel, its route and its sensors, and what the product is told of them."""

from dataclasses import dataclass, field, replace
from typing import Any

from marine_align.inertial import Array
from marine_align.inertial.sensor import GRADES
from marine_align.simulation.equipment import (
    Cameras,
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

_DATA_SHEET = (
    "imu.gyro_bias_deg_per_h",
    "imu.gyro_noise_deg_per_sqrt_h",
    "imu.accel_bias_ug",
    "imu.accel_noise_ug_per_sqrt_hz",
)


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
    # The RMS wander of the speed, as a share, and of the course in degrees.
    helm: tuple[float, float] = (0.0, 0.0)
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
