"""Where the settings say that each instrument sits."""

from collections.abc import Collection, Iterator
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from marine_align.aids import INSTRUMENTS
from marine_align.formats.aid_formats import AIDS
from marine_align.report import plots
from marine_align.settings import Settings

HEAD = ("as set", "forward", "to port", "up", "and")
_OTHERS = {
    "grade": "{} grade",
    "mount_rpy_deg": "turned by roll {0[0]:g}°, pitch {0[1]:g}°, yaw {0[2]:g}°",
    "offset_deg": "offset {:g}°",
    "lag_s": "lag {:g} s",
    "scale": "scale {:g}",
}


class Device(NamedTuple):
    name: str
    arm: tuple[float, float, float] | None  # from the IMU
    others: str


def devices(settings: Settings, heard: Collection[str]) -> list[Device]:
    """The IMU, the aids that were heard, and the output point if it is elsewhere."""
    values, defaults = settings.as_dict(), Settings().as_dict()

    def others(group: str) -> str:
        names = ((f"{group}.{key}", text) for key, text in _OTHERS.items())
        given = (
            pair
            for pair in names
            if values.get(pair[0]) != defaults.get(pair[0]) or pair[0] == "imu.grade"
        )
        return "; ".join(text.format(values[name]) for name, text in given)

    found = [Device("IMU", (0.0, 0.0, 0.0), others("imu"))]
    for aid in (name for name in AIDS if name in heard):
        group = INSTRUMENTS[aid].group
        arm: Any = values.get(INSTRUMENTS[aid].arm_setting or "")
        unset = "no arm is set" if arm and not any(arm) else ""
        words = "; ".join(filter(None, [unset, others(group)]))
        found.append(Device(aid, None if unset else arm, words))
    if any(settings.output.point_m):
        found.append(Device("output point", settings.output.point_m, ""))
    return found


def rows(found: list[Device]) -> list[list[str]]:
    return [
        [name, *([f"{part:.3f} m" for part in arm] if arm else ["-"] * 3), others]
        for name, arm, others in found
    ]


def drawing(found: list[Device]) -> Iterator[tuple[str, str]]:
    """A wrong sign is easier to see than to read."""
    placed = {one.name: np.array(one.arm) for one in found if one.arm}
    if len(placed) < 2:
        return
    both = Figure(figsize=(9.0, 3.0), layout="constrained").subplots(1, 2)
    for axes, axis, label in zip(both, (1, 2), ("metres to port", "metres up"), strict=True):
        for (name, arm), marker in zip(placed.items(), "so^Dv<*", strict=False):
            axes.plot([0.0, arm[0]], [0.0, arm[axis]], color=plots.GREY, lw=0.6)
            axes.plot(arm[0], arm[axis], marker, label=name if axis == 1 else None)
        axes.set(xlabel="metres forward", ylabel=label)
        axes.set_aspect("equal", "datalim")
        axes.margins(0.15)
    both[0].figure.legend(loc="upper left", bbox_to_anchor=(0.06, 1.0), ncol=7, frameon=False)
    both[0].set_title(" ")
    yield "From above, and from starboard", plots.svg(*both, legend=False)
