"""The calibration report: one HTML file with no scripts and nothing to fetch."""

from collections.abc import Sequence
from html import escape

from matplotlib.figure import Figure
from matplotlib.patches import Circle
from matplotlib.ticker import LogLocator

from marine_align.analysis.allan import ACCELEROMETERS, GYROS, Noise
from marine_align.analysis.swing import Swing
from marine_align.inertial.sensor import DEG_PER_H, MICRO_G
from marine_align.report import markup, plots

Table = tuple[str, Sequence[str], Sequence[Sequence[str]]]  # its heading, its head and its rows


def page(
    name: str,
    verdict: tuple[str, str, str],
    tables: Sequence[Table],
    noise: Noise | None,
    swing: Swing | None,
    settings: str,
) -> str:
    """`verdict` is its text, its tone and a remark."""
    title = f"Calibration from {markup.short(name)}"
    parts = [markup.verdict(*verdict), f"<h1>{escape(title)}</h1>"]
    parts += [
        f"<h2>{heading}</h2>{markup.table(rows, head)}" for heading, head, rows in tables if rows
    ]
    if swing:
        parts += ["<h2>The magnetometer</h2>", markup.figures(_swing(swing))]
    if noise and noise.deviations.all():
        parts += ["<h2>Allan deviation</h2>", markup.figures(_allan(noise))]
    parts.append(f'<h2>Settings</h2><pre class="table">{escape(settings)}</pre>')
    return markup.document(title, "".join(parts))


def _swing(swing: Swing) -> plots.Figures:
    axes = Figure(figsize=(9.0, 5.0), layout="constrained").add_subplot()
    axes.plot(*swing.before.T, ".", color=plots.ORANGE, label="as read")
    axes.plot(*swing.after.T, ".", color=plots.BLUE, label="calibrated")
    earth = Circle((0.0, 0.0), swing.level_ut, fill=False, color=plots.GREY, ls="--")
    earth.set_label("the Earth's field")
    axes.add_patch(earth)
    axes.set(xlabel="microtesla forward", ylabel="microtesla to port")
    axes.set_aspect("equal", "datalim")
    yield "The level field, before and after calibration", plots.svg(axes)

    axes = Figure(figsize=(9.0, 3.6), layout="constrained").add_subplot()
    axes.plot(swing.headings, swing.deviations_before, ".", color=plots.ORANGE, label="as read")
    axes.plot(swing.headings, swing.deviations_after, ".", color=plots.BLUE, label="calibrated")
    axes.set(
        xlabel="true heading, degrees", ylabel="degrees", xlim=(0, 360), xticks=range(0, 361, 45)
    )
    yield "Deviation: how far a compass would read from magnetic north", plots.svg(axes)


def _allan(noise: Noise) -> plots.Figures:
    kinds = (
        ("Gyros", GYROS, "deg/h", DEG_PER_H),
        ("Accelerometers", ACCELEROMETERS, "micro-g", MICRO_G),
    )
    for (title, sensors, label, unit), fitted in zip(kinds, noise.fitted.T, strict=True):
        axes = Figure(figsize=(9.0, 3.6), layout="constrained").add_subplot()
        colours = plots.BLUE, plots.ORANGE, plots.GREEN
        for axis, values, colour in zip(
            "xyz", noise.deviations[:, sensors].T, colours, strict=True
        ):
            axes.loglog(noise.spans, values / unit, color=colour, lw=1.2, label=axis)
        axes.plot(noise.spans, fitted / unit, color=plots.GREY, ls="--", label="as fitted")
        axes.set(xlabel="averaging time, seconds", ylabel=label)
        axes.yaxis.set_minor_locator(LogLocator(subs=(2.0, 5.0)))
        for ticks in (
            axes.xaxis.set_major_formatter,
            axes.yaxis.set_major_formatter,
            axes.yaxis.set_minor_formatter,
        ):
            ticks("{x:g}")
        yield title, plots.svg(axes)
