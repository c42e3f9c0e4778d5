"""The part of a smoothed run's report on which a surveyor signs."""

from collections.abc import Iterator

import numpy as np

from marine_align.aids import INSTRUMENTS, Gives, giving
from marine_align.formats import dates, summary
from marine_align.replay import account
from marine_align.replay.playback import Replay
from marine_align.replay.survey import Survey
from marine_align.report.markup import figures, paragraph, table
from marine_align.report.plots import (
    BLUE,
    COLOURS,
    ORANGE,
    Figures,
    Plots,
    largest,
    logarithmic,
    svg,
)

_SBET_TIMES = {
    "gps": "GPS seconds of the week, which is UTC plus {} leap seconds",
    "utc": "UTC seconds of the week, with no leap seconds added",
}
_DISTANCES = (
    ("heading and level", "degrees", ("heading_deg", "pitch_deg", "roll_deg")),
    ("position, height and heave", "metres", ("position_m", "height_m", "heave_m")),
)


def section(replay: Replay, survey: Survey, draw: Plots) -> str:
    parts = ["<h2>Frame, height and time</h2>", table(_references(replay, survey))]
    parts += ["<h2>Gaps in the export</h2>", _gaps(replay, survey)]
    if drawn := figures(_stated_sigmas(replay, draw)):
        parts += ["<h2>The fixes' stated quality</h2>", drawn]
    if survey.residuals:
        parts.append("<h2>Smoothed residuals</h2>")
        parts.append(
            paragraph(
                "Each is a reading less the smoothed trajectory, after the aid's arm, lag and other constants "
                "are allowed for. Readings from a time when the aid was set aside are left out."
            )
        )
        parts.append(table(_residual_sizes(survey), ("aid", "RMS", "95 %", "worst", "unit")))
        parts.append(figures(_residuals(survey, draw)))
    parts.append("<h2>Smoothed less live</h2>")
    if not survey.live.statistics:
        return "".join([*parts, paragraph("The two were never aligned at the same time.")])
    head, *rows = account.errors(survey.live)
    parts.append(
        paragraph(
            "A large difference marks a time when the live solution knew little, as in an outage."
        )
    )
    return "".join([*parts, table(rows, ["", *head[1:]]), figures(_distances(survey, draw))])


def _references(replay: Replay, survey: Survey) -> Iterator[tuple[str, str]]:
    places = (
        " and the ".join(INSTRUMENTS[name].noun for name in _locating(replay)) or "given position"
    )
    yield (
        "frame",
        f"that of the {places}, with no transformation. Distances are on the WGS 84 ellipsoid.",
    )
    if replay.heights_above_sea:
        yield "height", "above sea level, as the log holds no height above the ellipsoid."
    else:
        yield (
            "height",
            f"above the ellipsoid, if that of the {places} is. No geoid, tide or draught is applied.",
        )
    forward, left, up = replay.settings.output.point_m
    yield "point", f"{forward:g} m forward, {left:g} m to port and {up:g} m up from the IMU."
    yield (
        "attitude",
        "heading from true north, pitch bow up and roll starboard down. Heave is upwards.",
    )
    first = survey.span[0] if survey.span else replay.events.first
    if first is None or not dates.is_dated(first):
        yield "time", "the IMU's own stamps, which are no dates. So no SBET can be written."
        return
    sbet_time = _SBET_TIMES[replay.sbet_time].format(dates.leap_seconds(first))
    yield (
        "time",
        f"the IMU's stamps, taken as UTC. An SBET has {sbet_time}; the week is {dates.week_of(first)}.",
    )


def _locating(replay: Replay) -> list[str]:
    return [name for name in giving(Gives.PLACE) if name in replay.timeline.heard]


def _gaps(replay: Replay, survey: Survey) -> str:
    if survey.span is None:
        return paragraph("No moment is both aligned and placed, so there is nothing to export.")
    first, last = (account.elapsed(replay.events, stamp) for stamp in survey.span)
    covered = f"An SBET of this run covers {first} to {last}"
    if not survey.gaps:
        return paragraph(f"{covered}, with no gap.")
    rows = [
        (
            account.elapsed(replay.events, begin),
            dates.utc(begin)[11:23],
            dates.utc(end)[11:23],
            summary.duration(end - begin),
        )
        for begin, end in survey.gaps
    ]
    warning = f"{covered}, but for these gaps. Survey software may interpolate across them, so discard their soundings."
    return paragraph(warning) + table(rows, ("after", "from, UTC", "to, UTC", "lasts"))


def _stated_sigmas(replay: Replay, draw: Plots) -> Figures:
    for name in _locating(replay):
        rows, axes = replay.timeline.readings(name), draw.axes("metres")
        for label, sigmas, colour in (
            ("level", rows[:, 4], BLUE),
            ("vertical", rows[:, 5], ORANGE),
        ):
            if (stated := sigmas > 0.0).any():
                picked = largest(sigmas[stated])
                axes.plot(
                    draw.time(rows[stated, 0][picked]),
                    sigmas[stated][picked],
                    ".",
                    ms=2.5,
                    color=colour,
                    label=label,
                )
        if axes.lines:
            # Whole decades, so that the axis has labels to read by.
            drawn = np.concatenate([line.get_ydata() for line in axes.lines])
            low, high = np.log10([drawn.min(), drawn.max()])
            logarithmic(axes).set_ylim(10.0 ** np.floor(low - 0.05), 10.0 ** np.ceil(high + 0.05))
            yield f"The sigma that the {INSTRUMENTS[name].noun} state", svg(axes)


def _columns(name: str, rows: np.ndarray) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """For each axis that the aid measures: its label, the stamps, and the residuals in the aid's unit."""
    kind = INSTRUMENTS[name]
    for label, values in zip(kind.axes if kind.size > 1 else (name,), rows.T[1:], strict=False):
        if (known := np.isfinite(values)).any():
            yield label, rows[known, 0], values[known] / kind.unit[1]


def _residual_sizes(survey: Survey) -> Iterator[list[str]]:
    for name, rows in survey.residuals.items():
        for label, _, values in _columns(name, rows):
            sizes = np.sqrt(np.mean(values**2)), np.percentile(abs(values), 95), abs(values).max()
            title = name if label == name else f"{name}, {label}"
            yield [title, *(f"{size:.3f}" for size in sizes), INSTRUMENTS[name].unit[0]]


def _residuals(survey: Survey, draw: Plots) -> Figures:
    for name, rows in survey.residuals.items():
        axes = draw.axes(INSTRUMENTS[name].unit[0])
        for (label, stamps, values), colour in zip(_columns(name, rows), COLOURS, strict=False):
            picked = largest(values)
            axes.plot(
                draw.time(stamps[picked]), values[picked], ".", ms=2.0, color=colour, label=label
            )
        yield f"Residuals of the {INSTRUMENTS[name].noun}", svg(axes)


def _distances(survey: Survey, draw: Plots) -> Figures:
    for title, unit, fields in _DISTANCES:
        axes = draw.axes(unit)
        for field, colour in zip(fields, COLOURS, strict=True):
            if (apart := survey.live.errors.get(field)) is not None:
                picked, label = largest(apart), field.rpartition("_")[0]
                axes.plot(
                    draw.time(survey.live.stamps[picked]),
                    apart[picked],
                    ".",
                    ms=2.0,
                    color=colour,
                    label=label,
                )
        if axes.lines:
            yield f"Smoothed less live: {title}", svg(axes)
