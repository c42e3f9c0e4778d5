"""A result as a navigator would say it."""

from collections.abc import Sequence

from marine_align.result import Result

AID_STATES = {
    "unheard": "unheard",
    "probation": "on probation",
    "in_use": "in use",
    "suspect": "suspect",
    "excluded": "excluded",
}


def duration(seconds: float) -> str:
    minutes, rest = divmod(round(seconds), 60)
    if minutes >= 120:
        return f"{minutes / 60:.1f} h"
    return f"{minutes} min {rest:02d} s" if minutes else f"{rest} s"


def angle(value: float | None, digits: int = 3) -> str:
    return "-" if value is None else f"{value:.{digits}f}°"


def angle_sigma(value: float | None) -> str:
    """Never rounded to zero."""
    return angle(value and max(value, 0.001))


def length_sigma(sigma: float | None) -> str:
    """Likewise."""
    return f"{max(sigma or 0.0, 0.01):.2f} m"


def bearing(value: float | None) -> str:
    return "-" if value is None else f"{round(value, 3) % 360.0:07.3f}°"


def verdict(result: Result) -> str:
    if result.aligned:
        return f"Aligned after {duration(result.aligned_after_s or 0.0)}."
    if result.state == "fault":
        return "Not aligned: the data has a fault. Do not steer by this heading."
    if result.heading_deg is None:
        return "Not aligned: too little usable data for an attitude."
    if any(finding.code == "cannot_find_north" for finding in result.findings):
        return (
            "Not aligned: it waits for a turn or a change of speed. Do not steer by this heading."
        )
    if any(finding.code == "limit_unreachable" for finding in result.findings):
        return "Not aligned, and more of the same data would not change that. Do not steer by this heading."
    if result.time_to_go_s is None:
        return "Not aligned, and it cannot tell when it will be. Do not steer by this heading."
    return f"Not aligned yet: about {duration(result.time_to_go_s)} more data should do. Do not steer by this heading."


def aids(result: Result) -> str:
    if result.aids == ("berth",):
        return "berth (no aid tells the speed; under way, set position.max_speed_knots)"
    return ", ".join(result.aids) or "none: coasting on the IMU"


def _place(result: Result) -> list[tuple[str, str]]:
    facts = []
    if result.longitude_deg is not None:
        place = f"{result.latitude_deg:.6f}°, {result.longitude_deg:.6f}°"
        facts.append(("position", f"{place} ± {length_sigma(result.position_sigma_m)}"))
    if result.heave_m is not None:
        facts.append(
            (
                "heave",
                f"{round(result.heave_m, 2) + 0.0:6.2f} m ± {length_sigma(result.heave_sigma_m)} up",
            )
        )
    if result.depth_m is not None:
        facts.append(("depth", f"{result.depth_m:6.2f} m"))
    return facts


def attitude(result: Result) -> list[tuple[str, str]]:
    if result.heading_deg is None:
        return []
    return [
        (
            "heading",
            f"{bearing(result.heading_deg)} ± {angle_sigma(result.heading_sigma_deg)} true",
        ),
        ("pitch", f"{angle(result.pitch_deg):>8} ± {angle_sigma(result.pitch_sigma_deg)} bow up"),
        (
            "roll",
            f"{angle(result.roll_deg):>8} ± {angle_sigma(result.roll_sigma_deg)} starboard down",
        ),
        ("latitude", f"{angle(result.latitude_deg):>8}"),
        *_place(result),
        ("aids", aids(result)),
        ("methods", f"{result.coarse_method}, then {result.fine_method}; ± is one sigma"),
    ]


def summary(name: str, result: Result) -> str:
    lines = [
        f"{name}: {verdict(result)}",
        *(f"  {label:9}{text}" for label, text in attitude(result)),
    ]
    return "\n".join(
        lines + [f"  ! {finding.code}: {finding.message}" for finding in result.findings]
    )


def table(rows: Sequence[Sequence[str]]) -> str:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)


def comparison(first: str, named: Sequence[tuple[str, Result, float | None]]) -> list[list[str]]:
    """A table of results, each with its name and its heading error if there is a reference."""
    rows = [
        [first, "state", "aligned after", "heading", "sigma", "error", "pitch", "roll", "findings"]
    ]
    for name, result, error in named:
        after = "-" if result.aligned_after_s is None else duration(result.aligned_after_s)
        angles = [
            angle(value)
            for value in (result.heading_sigma_deg, error, result.pitch_deg, result.roll_deg)
        ]
        codes = " ".join(finding.code for finding in result.findings)
        rows.append([name, result.state, after, bearing(result.heading_deg), *angles, codes])
    return (
        rows
        if any(error is not None for *_, error in named)
        else [row[:5] + row[6:] for row in rows]
    )
