"""The report's figures, as SVG."""

import io
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import cast

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

from marine_align.aids import INSTRUMENTS, Gives, giving
from marine_align.aids.aid import UNKNOWN
from marine_align.formats import aid_formats
from marine_align.inertial import Array, earth
from marine_align.replay.comparison import ANGLES
from marine_align.replay.playback import Replay
from marine_align.replay.rows import STATES

BLUE, ORANGE, GREEN, RED, GREY = "#1f5fa8", "#d9822b", "#2e8b57", "#c0392b", "#666666"
COLOURS = (BLUE, ORANGE, GREY)
_MOST_POINTS = 3000
_LONGEST_STEP_S = 10.0  # that a line is drawn across

Figures = Iterator[tuple[str, str]]  # each one's title and SVG


class Plots:
    def __init__(self, replay: Replay) -> None:
        self._replay, self._timeline = replay, replay.timeline
        stamps, self._first = replay.timeline["stamp"], replay.events.first or 0.0
        self._unit = ("seconds", 1.0)
        if len(stamps) and (span := np.ptp(stamps)) > 1800.0:
            self._unit = ("hours", 3600.0) if span > 4 * 3600.0 else ("minutes", 60.0)
        self._rows = np.arange(0, len(stamps), 1 + len(stamps) // _MOST_POINTS)
        self._gaps = 1 + np.flatnonzero(abs(np.diff(stamps)) > _LONGEST_STEP_S)
        self._times = self.time(self._column("stamp"))
        ends = self.time(np.append(stamps, [self._first, replay.result.stamp or 0.0]))
        self._limits = ends.min(), max(ends.max(), 1e-3)

    def overview(self) -> Figures:
        events = self._replay.events
        bars: dict[str, list[tuple[float, float, str]]] = {"aligned": []}
        begins: dict[str, float] = {}
        for stamp, kind, subject in events.all:
            if kind in ("aligned", "aid"):
                begins[subject or "aligned"] = stamp
            elif kind in ("unaligned", "no_aid"):
                name = subject or "aligned"
                bars.setdefault(name, []).append(
                    (begins.pop(name), stamp, BLUE if subject else GREEN)
                )
        end = self._replay.result.stamp or 0.0
        for name, begin in begins.items():
            bars.setdefault(name, []).append((begin, end, GREEN if name == "aligned" else BLUE))
        for finding, begin, until in events.spells:
            spell = begin, end if until is None else until, RED if finding.blocks else ORANGE
            bars.setdefault(finding.code, []).append(spell)
        axes = self.axes(
            "", 1.0 + 0.3 * len(bars), False, max(0.09, 0.02 + 0.0085 * max(map(len, bars)))
        )
        for level, spells in enumerate(bars.values()):
            for begin, until, colour in spells:
                left, right = self.time(np.array([begin, until]))
                axes.barh(
                    level, right - left, 0.6, left, color=colour, edgecolor=colour, clip_on=False
                )
        starts = self.time(np.array([event.stamp for event in events.all if event.kind == "start"]))
        if len(starts):
            axes.vlines(starts, -0.6, len(bars), "black", "dashed", label="new start", lw=1.0)
        axes.set(yticks=range(len(bars)), yticklabels=list(bars), ylim=(len(bars) - 0.4, -0.6))
        yield "Aids in use, and findings", svg(axes)

    def errors(self) -> Figures:
        if (comparison := self._replay.comparison) is None:
            return
        for title, unit, names, sigma in (
            ("Heading error", "degrees", ANGLES[:1], "heading_sigma_deg"),
            ("Pitch and roll errors", "degrees", ANGLES[1:], "roll_sigma_deg"),
            ("Heave error", "metres", ("heave_m",), "heave_sigma_m"),
            ("Position error", "metres", ("position_m",), "position_sigma_m"),
            ("Height error", "metres", ("height_m",), "height_sigma_m"),
        ):
            if not (fields := tuple(field for field in names if field in comparison.errors)):
                continue
            axes, sigmas, sizes = self.axes(unit), self._column(sigma), []
            axes.fill_between(
                self._times, -sigmas, sigmas, color=BLUE, alpha=0.2, lw=0, label="± 1 sigma"
            )
            for field, colour in zip(fields, COLOURS, strict=False):
                errors = comparison.errors[field]
                rows = largest(errors)
                label = field.rpartition("_")[0]
                axes.plot(
                    self.time(comparison.stamps[rows]),
                    errors[rows],
                    ".",
                    ms=1.5,
                    color=colour,
                    label=label,
                )
                counted = errors[comparison.aligned & np.isfinite(errors)]
                sizes.append(np.nanmax(abs(counted if len(counted) else errors)))
            for most in {c.limit.most for c in self._replay.checks if c.limit.field in fields}:
                axes.hlines([-most, most], *self._limits, RED, "dashed", label="limit", lw=1.0)
                sizes.append(most)
            known = sigmas[np.isfinite(sigmas)]
            reach = 1.3 * max(*sizes, np.median(known) if len(known) else 0.0, 1e-4)
            axes.set_ylim(0.0 if fields == ("position_m",) else -reach, reach)
            yield title, svg(axes)

    def motion(self) -> Figures:
        heading, sigma = self._column("heading_deg"), self._column("heading_sigma_deg")
        if not (known := np.isfinite(heading)).any():
            return
        heading[known] = np.unwrap(heading[known][::-1], period=360.0)[::-1]
        axes = self.axes("degrees true")
        band = heading - sigma, heading + sigma
        axes.fill_between(self._times, *band, color=BLUE, alpha=0.25, lw=0, label="± 1 sigma")
        axes.plot(self._times, heading, color=BLUE, lw=0.9, label="heading")
        settled = heading[known & (sigma <= max(2.0, np.nanmedian(sigma)))]
        margin = 0.2 * np.ptp(settled) + 3.0 * np.nanmedian(sigma)
        axes.set_ylim(settled.min() - margin, settled.max() + margin)
        if np.ptp(settled) > 120.0:
            span = np.ptp(settled) + 2.0 * margin
            axes.yaxis.set_major_locator(MultipleLocator(90.0 * math.ceil(span / 630.0)))
        axes.yaxis.set_major_formatter(lambda value, _: f"{value % 360.0:g}")
        yield "Heading", svg(axes)

        series = {"heading sigma": "heading_sigma_deg", "still-base floor": "heading_floor_deg"}
        axes = logarithmic(self._lines("degrees", series))
        limit = self._replay.settings.aligned.heading_sigma_deg
        axes.axhline(limit, color=RED, ls="--", lw=1.0, label="limit")
        yield "Sigma against the floor and the limit", svg(axes)

        for title, unit, series in (
            ("Roll and pitch", "degrees", {"roll": "roll_deg", "pitch": "pitch_deg"}),
            ("Heave", "metres up", {"heave": "heave_m", "its sigma": "heave_sigma_m"}),
            ("Depth", "metres down", {"depth": "depth_m"}),
            (
                "Position's sigma",
                "metres",
                {"level": "position_sigma_m", "height": "height_sigma_m"},
            ),
            ("Gyro biases", "deg/h", {axis: f"gyro_bias_deg_per_h_{axis}" for axis in "xyz"}),
            ("Accelerometer biases", "micro-g", {axis: f"accel_bias_ug_{axis}" for axis in "xyz"}),
        ):
            if any(np.isfinite(self._column(name)).any() for name in series.values()):
                axes = self._lines(unit, series)
                axes.yaxis.set_inverted(title == "Depth")
                yield title, svg(logarithmic(axes) if "sigma" in title else axes)

    def aids(self) -> Figures:
        timeline = self._timeline
        reckoned = np.column_stack([self._column("latitude_deg"), self._column("longitude_deg")])
        tracks = {}
        for kind in (INSTRUMENTS[name] for name in giving(Gives.PLACE) if name in timeline.heard):
            places = kind.places(kind.usable(timeline.readings(kind.name)))
            tracks[kind.name] = np.degrees(places[:, :2])
        tracks["estimate"] = reckoned if np.isfinite(reckoned[:, 1]).any() else reckoned[:0]
        if tracks := {name: track for name, track in tracks.items() if len(track)}:
            yield "Track", _track(tracks)
        for name, aid in aid_formats.AIDS.items():
            if aid.figure and len(readings := timeline.readings(name)):
                title, unit, *labels = aid.figure
                axes, (at, *numbers) = (
                    self.axes(unit),
                    readings[:: 1 + len(readings) // _MOST_POINTS].T,
                )
                for label, values, colour in zip(labels, numbers, COLOURS, strict=False):
                    if np.isfinite(values).any():
                        axes.plot(self.time(at), values, ".", ms=2.0, color=colour, label=label)
                axes.yaxis.set_major_formatter(lambda value, _: f"{value:.4g}")
                yield title, svg(axes)
            if len(rows := timeline.innovations(name)):
                yield self._innovations(name, rows)

    def _innovations(self, name: str, rows: Array) -> tuple[str, str]:
        (unit, size), axes = INSTRUMENTS[name].unit, self.axes("sigmas")
        misses, variances = np.split(rows[:, 1:].T, 2)
        labels = INSTRUMENTS[name].axes if len(misses) > 1 else (name,)
        for label, miss, variance, colour in zip(labels, misses, variances, COLOURS, strict=False):
            if (known := variance < 0.1 * UNKNOWN).any():
                sigmas, typical = (
                    miss[known] / np.sqrt(variance[known]),
                    np.median(abs(miss[known])),
                )
                picked, words = (
                    largest(sigmas),
                    f"{label}: median {typical / size:.2g} {unit}",
                )
                axes.plot(
                    self.time(rows[known, 0][picked]),
                    sigmas[picked],
                    ".",
                    ms=3.0,
                    color=colour,
                    label=words,
                )
        axes.hlines([-3.0, 3.0], *self._limits, RED, "dashed", lw=1.0)
        axes.set_yscale("symlog", linthresh=4.0, linscale=2.0)
        reach = max(4.0, *np.abs(axes.get_ylim()))
        ticks = [3.0, *(10.0**k for k in range(1, 9) if 10.0**k < reach)]
        axes.set(ylim=(-reach, reach), yticks=[*(-tick for tick in ticks), 0.0, *ticks])
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
        return f"Innovations of {name}: readings less what the filter expected", svg(axes)

    def time(self, stamps: Array) -> Array:
        return (stamps - self._first) / self._unit[1]

    def _column(self, name: str) -> Array:
        """Thinned, and with a NaN at each gap."""
        return np.insert(
            self._timeline[name][self._rows], self._rows.searchsorted(self._gaps), np.nan
        )

    def axes(
        self, label: str, height: float = 2.5, shaded: bool = True, left: float = 0.09
    ) -> Axes:
        """Fixed margins keep the figures' times under one another."""
        axes = Figure(figsize=(9.0, height)).add_axes(
            (left, 0.5 / height, 0.98 - left, 1.0 - 0.9 / height)
        )
        if shaded and (aligned := self._column("state") == STATES.index("aligned")).any():
            along = axes.get_xaxis_transform()
            axes.fill_between(
                self._times,
                0,
                1,
                aligned,
                color=GREEN,
                alpha=0.1,
                lw=0,
                transform=along,
                label="aligned",
            )
        axes.set(xlabel=self._unit[0], ylabel=label, xlim=self._limits)
        return axes

    def _lines(self, unit: str, series: Mapping[str, str]) -> Axes:
        axes = self.axes(unit)
        for (label, name), colour in zip(series.items(), COLOURS, strict=False):
            if np.isfinite(values := self._column(name)).any():
                axes.plot(self._times, values, color=colour, lw=0.9, label=label)
        return axes


def svg(*several: Axes, legend: bool = True) -> str:
    """Of the figure that holds these axes."""
    for axes in several:
        axes.grid(alpha=0.25)
        axes.spines[["top", "right"]].set_visible(False)
        if legend and axes.get_legend_handles_labels()[0]:
            axes.legend(
                loc="lower left",
                bbox_to_anchor=(0.0, 1.0),
                ncol=5,
                frameon=False,
                markerscale=2.0,
                handletextpad=0.4,
                columnspacing=1.0,
            )
    text = io.StringIO()
    with mpl.rc_context({"svg.fonttype": "none"}):
        cast(Figure, several[0].figure).savefig(
            text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type"))
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


def largest(values: Array) -> Array:
    """Few enough rows to draw: the largest of each run of them, so that no outlier is lost."""
    run = 1 + len(values) // _MOST_POINTS
    sizes = np.append(np.nan_to_num(abs(values), nan=-1.0), np.full(-len(values) % run, -2.0))
    return sizes.reshape(-1, run).argmax(1) + np.arange(0, len(values), run)


def logarithmic(axes: Axes) -> Axes:
    axes.set_yscale("log")
    axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")

    def minor(value: float, _: object) -> str:
        low, high = axes.get_ylim()  # as drawn, with any line that was added since
        has_room = high < 30.0 * low and f"{value:e}"[0] in "235"
        return f"{value:g}" if has_room else ""

    axes.yaxis.set_minor_formatter(minor)
    return axes


def _track(tracks: Mapping[str, Array]) -> str:
    """Each has rows of latitude and longitude in degrees; the last gives the origin."""
    last = list(tracks.values())[-1]
    first = last[np.isfinite(last[:, 1])][0]
    origin = earth.Position(math.radians(first[0]), math.radians(first[1]), 0.0)
    axes = Figure(figsize=(9.0, 4.0), layout="constrained").add_subplot()
    colours = itertools.cycle((GREY, ORANGE, RED))
    for label, track in tracks.items():
        form, colour = ("-", BLUE) if label == "estimate" else (".", next(colours))
        track = np.radians(track[:: 1 + len(track) // _MOST_POINTS])
        east, north, _ = earth.offsets(origin, np.column_stack([track, np.zeros(len(track))])).T
        axes.plot(east, north, form, color=colour, lw=1.2, ms=2.0, label=label)
    axes.plot(0.0, 0.0, "o", ms=4.0, color=GREEN, label=f"{first[0]:.5f}°, {first[1]:.5f}°")
    axes.set(xlabel="metres east", ylabel="metres north")
    axes.set_aspect("equal", "datalim")
    return svg(axes)
