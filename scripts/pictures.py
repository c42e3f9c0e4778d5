"""Draws the manual's pictures: the axes and arms on a hull, and the top of a report."""

import subprocess
import tempfile
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from benchmarks import pages
from marine_align.cli import main
from marine_align.report.plots import BLUE, GREY, ORANGE

# In metres forward, to port and up from the IMU.
_ARMS = {
    "gnss.antenna_arm_m": (-2.0, 0.6, 2.5),
    "velocity.arm_m": (-3.0, -0.5, -1.2),
    "output.point_m": (3.0, -0.6, -1.2),
}
_FROM_THE_SIDE = [(-5.0, 0.7), (5.5, 1.0), (4.0, -1.2), (-4.8, -1.2)]
_FROM_ABOVE = [(-5.0, 1.5), (2.5, 1.6), (5.5, 0.0), (2.5, -1.6), (-5.0, -1.5)]


def _view(axes: Axes, hull: list[tuple[float, float]], second_axis: int, label: str) -> None:
    """With x to the right, and the vessel's axis of this number upwards."""

    def arrow(x: float, y: float, colour: str) -> None:
        axes.annotate("", (x, y), (0.0, 0.0), arrowprops={"arrowstyle": "-|>", "color": colour})

    axes.fill(*zip(*hull, strict=True), facecolor="#eef2f6", edgecolor=GREY)
    for x, y, words in ((1.6, 0.0, " x, forward"), (0.0, 1.3 if second_axis == 1 else 1.6, label)):
        arrow(x, y, BLUE)
        axes.text(x, y, words, color=BLUE, va="center")
    for name, arm in _ARMS.items():
        x, y = arm[0], arm[second_axis]
        arrow(x, y, ORANGE)
        above = y > 0.0
        axes.text(
            x,
            y + (0.15 if above else -0.15),
            name,
            color=ORANGE,
            ha="center",
            va="bottom" if above else "top",
        )
    axes.plot(0.0, 0.0, "ks")
    axes.text(0.0, -0.3, "IMU", ha="center", va="top")
    axes.set(xlim=(-5.3, 5.8), ylim=(-2.0, 3.1), aspect="equal")
    axes.set_axis_off()


def frames() -> None:
    figure = Figure(figsize=(10.0, 2.7), layout="constrained")
    side, top = figure.subplots(1, 2)
    _view(side, _FROM_THE_SIDE, 2, " z, up")
    _view(top, _FROM_ABOVE, 1, " y, to port")
    side.set_title("From starboard")
    top.set_title("From above")
    figure.savefig(pages.DOCS / "frames.png", dpi=100)


def report() -> None:
    with tempfile.TemporaryDirectory() as folder:
        bag, page = Path(folder, "simulated_quay"), Path(folder, "report.html")
        main(["simulate", "quay", str(bag)])
        main(["replay", str(bag), "--config", str(bag / "settings.yaml"), "--report", str(page)])
        flags = "--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=940,640"
        picture = f"--screenshot={pages.DOCS / 'report.png'}"
        subprocess.run(["chromium", *flags, picture, page.as_uri()], check=True, timeout=60)


if __name__ == "__main__":
    frames()
    report()
