"""The answer at one moment."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from marine_align.health.findings import Finding
from marine_align.inertial import Array, frames
from marine_align.navigation.motion import Motion


@dataclass(frozen=True)
class Result:
    """Angles are the bridge's: heading clockwise from true north, pitch bow up, roll starboard
    down. The quaternion is ROS's. A value that is not known yet is None."""

    coarse_method: str
    fine_method: str
    state: str  # waiting, coarse, fine, aligned or fault
    aligned: bool
    findings: tuple[Finding, ...]
    aligned_after_s: float | None = None
    time_to_go_s: float | None = None
    stamp: float | None = None
    heading_deg: float | None = None
    pitch_deg: float | None = None
    roll_deg: float | None = None
    orientation_xyzw: tuple[float, ...] | None = None
    heading_sigma_deg: float | None = None
    pitch_sigma_deg: float | None = None
    roll_sigma_deg: float | None = None
    heading_floor_deg: float | None = None
    latitude_deg: float | None = None
    gyro_bias_deg_per_h: tuple[float, ...] | None = None
    accel_bias_ug: tuple[float, ...] | None = None
    aids: tuple[str, ...] = ()  # what the estimate leans on now: aids by name, or the berth
    # Of output.point_m, like the latitude:
    longitude_deg: float | None = None
    height_m: float | None = None
    heave_m: float | None = None  # upwards from its mean level
    position_sigma_m: float | None = None  # along the less certain level axis
    height_sigma_m: float | None = None
    heave_sigma_m: float | None = None
    depth_m: float | None = None  # below the surface, by the depth gauge
    velocity_east_m_per_s: float | None = None
    velocity_north_m_per_s: float | None = None
    velocity_up_m_per_s: float | None = None
    # By aid: unheard, probation, in_use, suspect or excluded.
    aid_states: Mapping[str, str] = field(default_factory=dict, hash=False)

    def as_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        return vars(self) | {
            "aids": list(self.aids),
            "aid_states": dict(self.aid_states),
            "findings": [{"code": f.code, "message": f.message} for f in self.findings],
        }


def measures(motion: Motion) -> dict[str, Array]:
    """The fields that change from sample to sample, a value for each; NaN for one that is not known."""
    heading, pitch, roll = frames.to_bridge_deg(motion.nav_from_vessel).T
    sigmas = np.minimum(np.degrees(np.sqrt(motion.covariance.diagonal())), 180.0)
    found = {"heading_deg": heading, "pitch_deg": pitch, "roll_deg": roll}
    found["roll_sigma_deg"], found["pitch_sigma_deg"], found["heading_sigma_deg"] = sigmas[:, None]
    found["latitude_deg"] = np.degrees([motion.latitude])
    if (place := motion.place) is None:
        return found
    latitude, longitude, height = place.positions.T
    east, north, up = np.sqrt(place.position_covariance.diagonal())
    return found | {
        "latitude_deg": np.degrees(np.where(np.isnan(latitude), motion.latitude, latitude)),
        "longitude_deg": np.degrees(longitude),
        "height_m": height,
        "heave_m": place.heave,
        "position_sigma_m": max(east, north) + 0.0 * longitude,
        "height_sigma_m": up + 0.0 * height,
        "heave_sigma_m": np.array([place.heave_sigma]),
        "depth_m": place.depths,
        "velocity_east_m_per_s": place.velocities[:, 0],
        "velocity_north_m_per_s": place.velocities[:, 1],
        "velocity_up_m_per_s": place.velocities[:, 2],
    }


def updated(result: Result, motion: Motion) -> Result:
    """With the last sample of this motion."""
    last: dict[str, Any] = {name: float(values[-1]) for name, values in measures(motion).items()}
    last = {name: value if math.isfinite(value) else None for name, value in last.items()}
    xyzw = tuple(frames.to_quaternion(motion.nav_from_vessel[-1]).tolist())
    return replace(result, orientation_xyzw=xyzw, **last)
