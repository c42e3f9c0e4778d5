"""The answer at one moment."""

from dataclasses import dataclass
from typing import Any

from marine_align.health.findings import Finding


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
    aids: tuple[str, ...] = ()  # what the estimate leans on now: fixes, velocity or berth

    def as_dict(self) -> dict[str, Any]:
        """Plain values, ready for JSON."""
        return vars(self) | {
            "aids": list(self.aids),
            "findings": [{"code": f.code, "message": f.message} for f in self.findings],
        }
