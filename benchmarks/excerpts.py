"""Which rows and columns of the benchmarks' tables go into the manual, and under what words.

A benchmark prints its whole table, with our targets. The manual takes only what a user decides by.
"""

from collections.abc import Mapping
from typing import NamedTuple


class Excerpt(NamedTuple):
    columns: Mapping[int, str] = {}  # by place, its heading; empty takes the text as it is
    rows: Mapping[str, str] = {}  # by its first cell, a new first cell; empty takes all
    has_limits: bool = False  # whether a figure has our target behind it, in brackets


_BERTHS = {
    "`quay`": "at a quay",
    "`harbour`": "on slack lines",
    "`harbour_no_fix`": "the same, with no fixes",
    "`harbour_rtk`": "the same, with RTK",
    "`underway`": "under way, with RTK",
    "`arctic`": "in the Arctic, with RTK",
    "`tanker`": "a tanker on its lines",
    "`no_position`": "with no position at all",
    "`fog`": "an IMU of the grade `fog`",
}
_RECORDINGS = {
    "`boat_a`": "a survey boat at a pontoon, with two antennas",
    "`boat_d`": "the same, another day",
    "`buoy_22`": "a wave buoy",
    "`buoy_23`": "another",
    "`ictineu`": "an AUV in a marina",
    "`adis16405`": "an IMU that lies still",
}
_SIMULATED = {
    "the boat, simulated": "a simulated boat, with RTK",
    "the boat on 1.5 m fixes, simulated": "the same, with plain fixes",
    "a tactical boat, simulated": "the same, with RTK and a tactical IMU",
}
EXCERPTS = {
    "snapir": Excerpt(
        {
            0: "aid",
            1: "leg 2",
            2: "leg 7",
            3: "leg 10",
            4: "leg 12",
            5: "leg 13",
            6: "RMS",
            8: "legs aligned",
        }
    ),
    "real mems": Excerpt(
        {0: "recording", 1: "heading, °", 2: "pitch, °", 3: "roll, °", 4: "heave, m"}, _RECORDINGS
    ),
    "real one antenna": Excerpt(),
    "real magnetometer": Excerpt(),
    "berths": Excerpt(
        {
            0: "the ship",
            2: "heading",
            4: "error over sigma: RMS, worst",
            5: "runs aligned by the end",
            6: "aligned after: median, worst",
        },
        _BERTHS,
    ),
    "rivals": Excerpt(
        {0: "the ship", 1: "ours", 2: "the best of the papers' methods", 3: "python-ins"}, _BERTHS
    ),
    "two antennas": Excerpt(
        {0: "", 4: "heading, °", 5: "pitch and roll, °", 6: "position, m", 7: "heave, m"},
        {
            "the boat": "a MEMS IMU, with RTK",
            "the boat on 1.5 m fixes": "with plain fixes",
            "the boat moored, with no fix": "moored, with no fixes",
            "a tactical boat": "a tactical IMU, with RTK",
        },
        True,
    ),
    "one antenna": Excerpt(),
    "magnetometer": Excerpt(),
    "dives": Excerpt(
        {0: "", 4: "heading, °", 5: "position, m", 6: "height, m"},
        {
            "a dive with every aid": "with DVL, depth and USBL",
            "a dive with no USBL": "with no USBL",
            "fresh water, undeclared": "in fresh water that was not declared",
        },
        True,
    ),
    "heave": Excerpt({0: "the sea", 1: "from 30 to 120 s", 2: "from 300 s on", 6: "smoothed"}),
    "random missions": Excerpt({0: "", 1: "found"}),
    "fault fleet": Excerpt({0: "", 1: "found"}),
    "slow lies": Excerpt(),
    "smsfusion": Excerpt(
        {
            0: "ours, then smsfusion's",
            1: "heading, °",
            2: "level, °",
            3: "position, m",
            4: "heave, m",
            6: "CPU, s",
        },
        {**_RECORDINGS, **_SIMULATED},
    ),
    "replay speed": Excerpt({0: "work", 1: "our time", 2: "for comparison"}),
    "memory": Excerpt(),
    "autopilot": Excerpt(),
    "live load": Excerpt({0: "", 1: "found"}),
}
