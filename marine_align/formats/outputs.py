"""The status and the diagnostics, for the fine node and for `replay --bag` alike."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from marine_align.fine.self_tuning.gate import AidStatus
from marine_align.result import Result

OK, WARN, ERROR = 0, 1, 2


def status_fields(result: Result) -> dict[str, Any]:
    """The plain fields of AlignmentStatus; its header, orientation and findings are the caller's."""

    def known(name: str, otherwise: Any) -> Any:
        value = getattr(result, name)
        return otherwise if value is None else value

    return {
        **{
            name: getattr(result, name)
            for name in ("state", "aligned", "coarse_method", "fine_method")
        },
        "has_attitude": result.heading_deg is not None,
        **{
            f"{name}_deg": known(f"{name}_deg", 0.0)
            for name in ("heading", "pitch", "roll", "latitude")
        },
        **{
            f"{name}_sigma_deg": known(f"{name}_sigma_deg", 180.0)
            for name in ("heading", "pitch", "roll")
        },
        **{
            name: np.array(known(name, (0.0,) * 3))
            for name in ("gyro_bias_deg_per_h", "accel_bias_ug")
        },
        "time_to_go_s": known("time_to_go_s", -1.0),
    }


def diagnosis(result: Result, aids: Mapping[str, AidStatus]) -> tuple[int, str, dict[str, str]]:
    """The level, message and values of a REP 107 status."""
    level = ERROR if result.state == "fault" else OK if result.aligned else WARN
    names = (
        "state",
        "heading_deg",
        "heading_sigma_deg",
        "pitch_sigma_deg",
        "roll_sigma_deg",
        "time_to_go_s",
        "heave_m",
        "position_sigma_m",
        "latitude_deg",
        "longitude_deg",
        "height_m",
        "height_sigma_m",
        "heave_sigma_m",
        "depth_m",
    )
    values = {
        name: f"{value:.{8 if 'itude' in name else 4}f}"
        if isinstance(value := getattr(result, name), float)
        else str(value or "")
        for name in names
    }
    values["aids"] = ", ".join(result.aids)
    values |= {f"aid.{name}": state for name, state in result.aid_states.items()}
    for name, (innovation, variance, used, silent_s) in aids.items():
        values[f"{name}.innovation"] = " ".join(f"{x:.4g}" for x in innovation)
        values[f"{name}.variance"] = " ".join(f"{x:.4g}" for x in variance)
        values |= {f"{name}.used_share": f"{used:.2f}", f"{name}.silent_s": f"{silent_s:.0f}"}
    codes = ", ".join(finding.code for finding in result.findings)
    return (
        level,
        f"{result.state}: {codes}" if codes else result.state,
        values | {f.code: f.message for f in result.findings},
    )
