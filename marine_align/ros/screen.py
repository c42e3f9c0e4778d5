"""What `watch` draws, from the newest status and diagnostics. It fits 80 columns and 24 lines."""

import math
from collections.abc import Mapping
from typing import Any

from rich.console import Console, Group, RenderableType
from rich.rule import Rule
from rich.table import Table
from rich.text import Text

from marine_align.formats import summary

SILENCE_S = 2.5  # the node speaks at least once a second
_GOOD, _DOUBTFUL, _BAD = "green", "yellow", "red"


def draw(
    console: Console, topic: str, status: Any, age_s: float, values: Mapping[str, str]
) -> RenderableType:
    """`status` is an AlignmentStatus that came `age_s` ago, or None; `values` are the diagnostics'."""
    if status is None or age_s > SILENCE_S:
        # No figure of a node that has gone is left for anyone to steer by.
        since = "" if status is None else f" for {age_s:.0f} s"
        advice = (
            f"Nothing on {topic}{since}. Is fine_alignment running and active, in this namespace "
            "and ROS_DOMAIN_ID? For another namespace, add --ros-args -r __ns:=/NAME."
        )
        return Group(_banner("NO DATA", "", _BAD), Text(), _plain(advice))
    head = [_state(status), Text(), _figures(status, values), Rule(style="dim"), _aids(values)]
    head.append(Rule(f"Findings: {len(status.findings) or 'none'}", style="dim"))
    whole = Group(*head, *(_finding(finding) for finding in status.findings))
    if len(console.render_lines(whole, pad=False)) <= console.height or not console.is_terminal:
        return whole
    return Group(*head, *(_finding(finding, brief=True) for finding in status.findings))


def _plain(text: str, style: str = "") -> Text:
    """A finding may quote a driver's text, which must not steer the terminal."""
    return Text("".join(letter if letter.isprintable() else "?" for letter in text), style)


def _banner(verdict: str, detail: str, colour: str) -> Table:
    banner = Table.grid(expand=True, padding=(0, 1), pad_edge=True)
    banner.add_column()
    banner.add_column(justify="right")
    banner.add_row(Text(verdict, "bold"), _plain(detail), style=f"reverse {colour}")
    return banner


def _state(status: Any) -> Table:
    if status.aligned:
        return _banner("ALIGNED", "", _GOOD)
    if status.state == "fault":
        return _banner("NOT ALIGNED", "fault: see the findings", _BAD)
    detail = "waiting for the IMU" if status.state == "waiting" else f"{status.state} alignment"
    if 0.0 <= status.time_to_go_s < math.inf:
        minutes, seconds = divmod(math.ceil(status.time_to_go_s), 60)
        detail += f", about {minutes}:{seconds:02d} to go"
    return _banner("NOT ALIGNED", detail, _DOUBTFUL)


def _number(values: Mapping[str, str], key: str) -> float | None:
    try:
        return number if math.isfinite(number := float(values[key])) else None
    except (KeyError, ValueError):
        return None


def _figures(status: Any, values: Mapping[str, str]) -> Table:
    def angle(name: str, text: str) -> tuple[str, str, str]:
        sigma = summary.angle_sigma(getattr(status, f"{name.lower()}_sigma_deg"))
        return (name, text, f"± {sigma}") if status.has_attitude else (name, "-", "")

    def sigma_of(key: str) -> str:
        return "" if (sigma := _number(values, key)) is None else f"± {summary.length_sigma(sigma)}"

    def length(name: str, key: str, sigma: str, sign: str = "") -> tuple[str, str, str]:
        value = _number(values, key)
        return (name, "-", "") if value is None else (name, f"{value:{sign}.2f} m", sigma_of(sigma))

    latitude, longitude = (_number(values, key) for key in ("latitude_deg", "longitude_deg"))
    spread = sigma_of("position_sigma_m")
    left = [
        angle("Heading", summary.bearing(status.heading_deg)),
        angle("Pitch", f"{status.pitch_deg:+.3f}°"),
        angle("Roll", f"{status.roll_deg:+.3f}°"),
        length("Heave", "heave_m", "heave_sigma_m", "+"),
    ]
    right = [
        ("Latitude", _on_chart(latitude, 2, "NS"), spread),
        ("Longitude", _on_chart(longitude, 3, "EW"), spread),
        length("Height", "height_m", "height_sigma_m"),
        length("Depth", "depth_m", "") if _number(values, "depth_m") is not None else ("",) * 3,
    ]
    table = Table.grid(padding=(0, 1), pad_edge=True)
    for name, value, sigma in ((8, 9, 12), (9, 14, 11)):
        table.add_column(min_width=name)
        table.add_column(min_width=value, justify="right", style="bold" if status.aligned else "")
        table.add_column(min_width=sigma)
    for one, other in zip(left, right, strict=True):
        table.add_row(*one, *other)
    return table


def _on_chart(value: float | None, width: int, sides: str) -> str:
    if value is None:
        return "-"
    degrees, minutes = divmod(round(abs(value) * 60.0, 4), 60.0)
    return f"{degrees:0{width}.0f}°{minutes:07.4f}′ {sides[value < 0.0]}"


def _aids(values: Mapping[str, str]) -> RenderableType:
    names = [key.removesuffix(".used_share") for key in values if key.endswith(".used_share")]
    in_use = values.get("aids", "").split(", ")
    table = Table(box=None, header_style="dim")
    table.add_column("Aid", min_width=8)
    table.add_column("State", min_width=12)
    for title in ("Readings used", "Last heard", "Last innovation"):
        table.add_column(title, justify="right")
    for name in names:
        used, silent_s = (_number(values, f"{name}.{key}") for key in ("used_share", "silent_s"))
        table.add_row(
            _plain(name),
            _health(name, name in in_use, values),
            "-" if used is None else f"{100.0 * used:.0f} %",
            "never" if silent_s is None else f"{silent_s:.0f} s ago",
            _innovation(values, name),
        )
    if "berth" in in_use:
        table.add_row("berth", Text("assumed", _GOOD))
    return table if table.row_count else Text(" No aid is in use.")


def _health(name: str, in_use: bool, values: Mapping[str, str]) -> Text:
    """A node of an earlier release sends no state."""
    state = values.get(f"aid.{name}", "in_use" if in_use else "")
    style = {"in_use": _GOOD, "excluded": _BAD}.get(state, _DOUBTFUL)
    return Text(summary.AID_STATES.get(state, "not in use"), style)


def _innovation(values: Mapping[str, str], name: str) -> str:
    """Its largest axis, in sigmas."""
    try:
        sizes, variances = (
            map(float, values.get(f"{name}.{key}", "").split())
            for key in ("innovation", "variance")
        )
        ratios = [abs(x) / math.sqrt(v) for x, v in zip(sizes, variances, strict=True) if v > 0.0]
        return f"{max(filter(math.isfinite, ratios)):.1f} sigma"
    except ValueError:
        return "-"


def _finding(finding: Any, brief: bool = False) -> Text:
    line = Text.assemble(_plain(finding.code, f"bold {_DOUBTFUL}"), " ", _plain(finding.message))
    line.no_wrap, line.overflow = brief, "ellipsis"
    return line
