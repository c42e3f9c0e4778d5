"""Pei's observability analysis: the piecewise-constant model and its SVD (section 3.2)."""

import math
from typing import NamedTuple

import numpy as np

from marine_align.fine.inertial_frame import dynamics
from marine_align.inertial import earth, frames
from marine_align.inertial.frames import IDENTITY, UP, Array

STATES = tuple(
    f"{name}_{axis}"
    for name in ("velocity", "attitude", "gyro_bias", "accel_bias")
    for axis in "xyz"
)
_NOTHING = 1e-9  # a singular value that is only rounding
_TRACE = 1e-6  # of a state, in the directions that are not seen


class Observability(NamedTuple):
    rank: int
    singular_values: Array
    degrees: dict[str, float]  # zero for a state that cannot be told from the others


def observability(
    latitude_deg: float,
    turntable_deg_per_s: tuple[float, float] = (0.0, 0.0),
    segments: int = 12,
    segment_s: float = 5.0,
) -> Observability:
    """Of the 12-state inertial-frame model, for an IMU that turns about z and then about x.

    A state's degree is the inverse of the error that unit noise in the stacked measurements
    leaves in it, in SI units.
    """
    outer, inner = np.radians(turntable_deg_per_s)
    blocks = []
    for time in np.arange(segments) * segment_s:
        inertial_from_nav = earth.nav_from_ecef(
            earth.Position(math.radians(latitude_deg), earth.RATE * time, 0.0)
        ).T
        nav_from_imu = frames.exp(outer * time * UP) @ frames.exp(inner * time * IDENTITY[0])
        a = dynamics(
            earth.STANDARD_GRAVITY * inertial_from_nav @ UP, inertial_from_nav @ nav_from_imu
        )
        blocks += [np.linalg.matrix_power(a, power)[:3] for power in range(3)]  # the cube is zero
    _, values, rows = np.linalg.svd(np.vstack(blocks) / math.sqrt(segments))
    seen = values > _NOTHING
    hidden = (rows[~seen] ** 2).sum(0) > _TRACE
    errors = np.linalg.norm(rows[seen] / values[seen, None], axis=0)
    degrees = [
        0.0 if lost else 1.0 / float(error) for lost, error in zip(hidden, errors, strict=True)
    ]
    return Observability(int(seen.sum()), values, dict(zip(STATES, degrees, strict=True)))
