"""The report's figures, as SVG."""

import io
import math
from collections.abc import Iterator
from typing import cast

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from marine_align.formats import aid_formats
from marine_align.inertial import Array, earth
from marine_align.replay.playback import Replay
from marine_align.replay.rows import STATES, aid_names
from marine_align.settings import Settings

BLUE, ORANGE, GREEN, RED, GREY = "#1f5fa8", "#d9822b", "#2e8b57", "#c0392b", "#666666"
_MOST_POINTS = 3000


def figures(replay: Replay, settings: Settings) -> Iterator[tuple[str, str]]:
    """Each figure's title and SVG."""
    timeline = replay.timeline
    stamps = timeline["stamp"]
    if not len(stamps):
        return
    rows = slice(None, None, 1 + len(stamps) // _MOST_POINTS)
    times, heading, sigma = (
        (stamps - stamps[0])[rows],
        timeline["heading_deg"][rows],
        timeline["heading_sigma_deg"][rows],
    )
    known = np.isfinite(heading)
    limit = settings.aligned.heading_sigma_deg

    def over_time(label: str) -> Axes:
        axes = Figure(figsize=(9.0, 2.7), layout="constrained").add_subplot()
        aligned = timeline["state"][rows] == STATES.index("aligned")
        if aligned.any():
            axes.fill_between(
                times,
                0,
                1,
                aligned,
                color=GREEN,
                alpha=0.1,
                lw=0,
                transform=axes.get_xaxis_transform(),
                label="aligned",
            )
        axes.set(
            xlabel="seconds", ylabel=label, xlim=(min(times.min(), 0.0), max(times.max(), 1.0))
        )
        return axes

    if known.any():
        heading[known] = np.unwrap(heading[known][::-1], period=360.0)[::-1]
        axes = over_time("degrees true")
        axes.fill_between(
            times, heading - sigma, heading + sigma, color=BLUE, alpha=0.25, lw=0, label="± 1 sigma"
        )
        axes.plot(times, heading, color=BLUE, lw=0.9, label="heading")
        settled = heading[known & (sigma <= max(2.0, np.nanmedian(sigma)))]
        margin = 0.2 * np.ptp(settled) + 3.0 * np.nanmedian(sigma)
        axes.set_ylim(settled.min() - margin, settled.max() + margin)
        axes.yaxis.set_major_formatter(lambda value, _: f"{value % 360.0:g}")
        yield "Heading", _svg(axes)

        errors = timeline.errors()
        if errors is not None and np.isfinite(errors).any():
            axes = over_time("degrees")
            axes.fill_between(times, -sigma, sigma, color=BLUE, alpha=0.25, lw=0, label="± 1 sigma")
            for error, name, colour in zip(
                errors[rows].T, ("heading", "pitch", "roll"), (BLUE, ORANGE, GREY), strict=True
            ):
                axes.plot(times, error, color=colour, lw=1.0, label=name)
            # Linear near zero and logarithmic beyond, so that the first minutes show too.
            reach = max(2.0 * limit, 1.5 * float(np.nanmax(abs(errors[rows]))))
            axes.set_yscale("symlog", linthresh=0.1)
            axes.set_ylim(-reach, reach)
            axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
            yield f"Error against {replay.reference_topic}", _svg(axes)

        axes = over_time("degrees")
        axes.semilogy(times, sigma, color=BLUE, label="heading sigma")
        axes.plot(
            times, timeline["heading_floor_deg"][rows], color=GREY, ls=":", label="still-base floor"
        )
        axes.axhline(limit, color=RED, ls="--", lw=1.0, label="limit")
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
        yield "Sigma against the floor and the limit", _svg(axes)

        for title, label, series in (
            ("Roll and pitch", "degrees", {"roll": "roll_deg", "pitch": "pitch_deg"}),
            ("Gyro biases", "deg/h", {axis: f"gyro_bias_deg_per_h_{axis}" for axis in "xyz"}),
            ("Accelerometer biases", "micro-g", {axis: f"accel_bias_ug_{axis}" for axis in "xyz"}),
        ):
            axes = over_time(label)
            for (name, column), colour in zip(series.items(), (BLUE, ORANGE, GREY), strict=False):
                axes.plot(times, timeline[column][rows], color=colour, lw=0.9, label=name)
            yield title, _svg(axes)

    if np.isfinite(heave := timeline["heave_m"][rows]).any():
        axes, spread = over_time("metres up"), timeline["heave_sigma_m"][rows]
        axes.plot(times, heave, color=BLUE, lw=0.7, label="heave")
        axes.plot(times, spread, color=ORANGE, lw=1.0, label="its sigma")
        yield "Heave", _svg(axes)
    axes, names = over_time(""), aid_names()
    for level in range(len(names)):
        used = (timeline["aids"][rows].astype(int) >> level & 1).astype(bool)
        axes.fill_between(times, level - 0.3, level + 0.3, used, color=BLUE, lw=0, step="post")
    axes.set(yticks=range(len(names)), yticklabels=names, ylim=(len(names) - 0.4, -0.6))
    yield "Aids in use", _svg(axes)
    for name, aid in aid_formats.AIDS.items():
        if aid.figure and len(readings := timeline.readings(name)):
            title, unit, *labels = aid.figure
            axes, (at, *numbers) = over_time(unit), readings[:: 1 + len(readings) // _MOST_POINTS].T
            for label, values, colour in zip(labels, numbers, (BLUE, ORANGE, GREY), strict=False):
                axes.plot(at - stamps[0], values, ".", ms=2.0, color=colour, label=label)
            yield title, _svg(axes)
    if timeline.findings:
        axes, names = over_time(""), aid_names()
        for level, finding in enumerate(timeline.findings.values()):
            at = (finding.stamp or stamps[0]) - stamps[0]
            axes.plot(
                np.clip(at, *axes.get_xlim()),
                level,
                "o",
                color=RED if finding.blocks else ORANGE,
                clip_on=False,
            )
        axes.set_yticks(range(len(timeline.findings)), list(timeline.findings))
        axes.set_ylim(-0.7, len(timeline.findings) - 0.3)
        yield "When each finding first stood", _svg(axes)
    latitude, longitude = timeline["latitude_deg"], timeline["longitude_deg"]
    reckoned = np.column_stack([latitude, longitude])[np.isfinite(longitude)]
    if len(fixes := timeline.readings("fixes")[:, 1:3]) or len(reckoned):
        yield "Track", _track(reckoned, fixes)


def _track(reckoned: Array, fixes: Array) -> str:
    first = (reckoned if len(reckoned) else fixes)[0]
    origin = earth.Position(math.radians(first[0]), math.radians(first[1]), 0.0)
    axes = Figure(figsize=(9.0, 4.0), layout="constrained").add_subplot()
    for label, track, form, colour in (
        ("fixes", fixes, ".", GREY),
        ("estimate", reckoned, "-", BLUE),
    ):
        if len(track := np.radians(track[:: 1 + len(track) // _MOST_POINTS])):
            east, north, _ = earth.offsets(origin, np.column_stack([track, np.zeros(len(track))])).T
            axes.plot(east, north, form, color=colour, lw=1.2, ms=1.5, label=label)
    axes.plot(0.0, 0.0, "o", color=GREEN, label=f"{first[0]:.5f}°, {first[1]:.5f}°")
    axes.set(xlabel="metres east", ylabel="metres north")
    axes.set_aspect("equal", "datalim")
    return _svg(axes)


def _svg(axes: Axes) -> str:
    axes.grid(alpha=0.25)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(loc="lower left", bbox_to_anchor=(0.0, 1.0), ncol=5, frameon=False)
    text = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        cast(Figure, axes.figure).savefig(
            text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    return text.getvalue()[text.getvalue().index("<svg") :]
