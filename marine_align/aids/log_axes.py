"""Detects a satellite receiver's velocity, in east and north, that was given as a log.

On a straight track such readings fit a log that is turned on the hull, so a filter that takes north
from the log would be misled. They give themselves away by matching the fixes' track as they are.
"""

import math
from collections.abc import Sequence

import numpy as np

from marine_align.aids.context import places
from marine_align.inertial import Epoch, earth
from marine_align.inertial.path import readings_of

_COMPARED = 60  # epochs
_SHORTEST_M = 15.0  # Over this distance, plain fixes show the course to a few degrees.
_ALIKE = 0.1  # of the distance run, by which the two tracks may differ
# A true log matches too while the vessel heads east. But few vessels then move so far off their bow.
_OFF_THE_BOW = math.radians(20.0)


def reads_east_and_north(name: str, epochs: Sequence[Epoch]) -> bool:
    fixed = [(e.time, place) for e in epochs[-_COMPARED:] for place in places([e])]
    if len(fixed) < 2:
        return False
    (began, first), (ended, last) = fixed[0], fixed[-1]
    between = [epoch for epoch in epochs[-_COMPARED:] if began < epoch.time <= ended]
    readings = readings_of(name, between)
    if readings is None or len(set(readings[0].tolist())) < (1.0 - _ALIKE) * len(between):
        return False
    track = earth.way(*(earth.Position(one[0], one[1], 0.0) for one in (first, last)))[:2]
    logged, distance = readings[2][:, :2].mean(0) * (ended - began), float(np.linalg.norm(track))
    alike = distance > _SHORTEST_M and np.linalg.norm(logged - track) < _ALIKE * distance
    return bool(alike and abs(math.atan2(logged[1], logged[0])) > _OFF_THE_BOW)
