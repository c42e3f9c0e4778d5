"""The evidence by which a surveyor can judge a smoothed run."""

from typing import NamedTuple

import numpy as np

from marine_align.formats.trajectory import Gap, gaps
from marine_align.inertial import Array
from marine_align.replay import exports
from marine_align.replay.comparison import Comparison, Removed, compare
from marine_align.replay.rows import STATES
from marine_align.replay.timeline import Timeline

_COMPARED = (
    "stamp",
    "heading_deg",
    "pitch_deg",
    "roll_deg",
    "heave_m",
    "latitude_deg",
    "longitude_deg",
    "height_m",
)


class Survey(NamedTuple):
    # By aid, rows of a stamp and its readings less the smoothed trajectory.
    residuals: dict[str, Array]
    live: Comparison  # the smoothed answer less the live one, while that was aligned
    span: tuple[float, float] | None  # the first and the last stamp that an SBET holds
    gaps: list[Gap]  # between those


def of(track: Array, live: Timeline, residuals: dict[str, Array]) -> Survey:
    """`track` is the smoothed trajectory."""
    rows = np.column_stack([live[name] for name in _COMPARED])
    rows = rows[live["state"] == STATES.index("aligned")]
    apart = compare("the live solution", track, rows[rows[:, 0].argsort()], Removed())
    stamps = track["stamp"][exports.is_fit(track)]
    span = (float(stamps[0]), float(stamps[-1])) if len(stamps) else None
    return Survey(residuals, apart, span, gaps(stamps))
