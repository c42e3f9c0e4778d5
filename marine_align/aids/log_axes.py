"""Detects two usual mistakes in a velocity log's axes, neither of which the filter would find by itself."""

import math
from collections.abc import Sequence

import numpy as np

from marine_align.aids.context import places
from marine_align.inertial import Array, Epoch, Estimate, Leg, Navigator, earth, frames
from marine_align.inertial.path import readings_of

_COMPARED = 60  # epochs
_SHORTEST_M = 15.0  # Over this distance, plain fixes show the course to a few degrees.
_ALIKE = 0.1  # of the distance run, by which the two tracks may differ
# A true log matches too while the vessel heads east. But few vessels then move so far off their bow.
_OFF_THE_BOW = math.radians(20.0)
_ASTERN = -0.1  # m/s: A mean speed ahead below this may be a reversed x axis instead.
_FEWEST = 30  # readings
_SURE = 0.1  # With this sigma, a gain of -1 can be told from one of 1.
_REVERSED = (-1.4, -0.6)  # A lag and noise keep a gain from being exactly -1.


def reads_east_and_north(name: str, epochs: Sequence[Epoch]) -> bool:
    """Whether it is a satellite receiver's velocity. On a straight track that fits a log which is turned
    on the hull, and would give a false north. It gives itself away by matching the fixes' track as it is."""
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


def is_upside_down(
    name: str, epochs: Sequence[Epoch], estimate: Estimate, vessel_from_log: Array
) -> bool:
    """Whether its upward speed changes against the IMU's, while it reads ahead as it should."""
    epochs = epochs[-_COMPARED:]
    readings = readings_of(name, epochs)
    if readings is None or estimate.position is None:
        return False
    known = np.isfinite(readings[2]).all(1)
    times, values = readings[1][known], readings[2][known]
    if len(times) < _FEWEST or np.mean(values @ vessel_from_log[0]) < _ASTERN:
        return False
    points = Leg(Navigator.before(epochs, estimate, estimate.position), epochs).at(times)
    up = points.nav_from_vessel @ vessel_from_log[:, 2]
    # Its arm is not known, so the velocity that a metre of arm along each axis adds is fitted too.
    by_arm = frames.apply(frames.transposed(points.turning), up)
    # Differences leave out the drift of dead reckoning, which the constant column takes up.
    causes = np.diff(np.column_stack([points.velocities[:, 2] * up[:, 2], by_arm, times]), axis=0)
    changes = np.diff(values[:, 2])
    inverse = np.linalg.pinv(causes, 1e-6)
    gains = inverse @ changes
    sigma = np.std(changes - causes @ gains) * np.linalg.norm(inverse[0])
    return bool(sigma < _SURE and _REVERSED[0] < gains[0] < _REVERSED[1])
