"""What one step of the bank says of its start, given its end: all that smoothing needs.

It is that of the follower, which no change of motion surprises, on the states that all share.
 States are taken from
the first judge's, which undergoes every change of reference, so those need not be recorded.
"""

import copy
from typing import NamedTuple

import numpy as np

from marine_align.aids.berth import MOTION
from marine_align.inertial import UP, Array, Navigator, frames
from marine_align.inertial.error_model import HEADING, VELOCITY


class Link(NamedTuple):
    navigator: Navigator  # the reference at the step's start
    origins: tuple[Array, Array]  # the judge's states at the start and at the end
    gain: Array
    offset: Array
    covariance: Array
    believed: Array  # the bank's own answer at the end
    correction: Array  # by which the reference's velocity then changed

    def end_of(self, next_start: Array) -> Array:
        end = next_start.copy()
        end[VELOCITY] -= frames.cross(UP, self.correction) * end[HEADING]
        return end

    def start_of(self, end: Array, covariance: Array) -> tuple[Array, Array]:
        return self.offset + self.gain @ end, self.covariance + self.gain @ covariance @ self.gain.T


def shared(size: int) -> Array:
    return np.delete(np.arange(size), MOTION)


def link(
    navigator: Navigator,
    states: Array,
    covariance: Array,
    rows: Array,
    joint: Array,
    used: Array,
    measured: Array,
) -> Link:
    """From the judge's and one member's `states` before the step, and that member's model.
    `closed` finishes it."""
    kept = shared(len(covariance))
    given = np.concatenate([kept, used])
    together = rows[given] @ covariance[:, kept]
    scale = 1.0 / np.sqrt(joint.diagonal()[given] + 1e-60)
    normal = joint[given[:, None], given] * np.outer(scale, scale) + 1e-12 * np.eye(len(given))
    gain = (np.linalg.solve(normal, together * scale[:, None]) * scale[:, None]).T
    known = np.concatenate([np.zeros(len(kept)), measured[used]]) - rows[given] @ states[1]
    offset = (states[1] - states[0])[kept] + gain @ known
    left, none = covariance[kept[:, None], kept] - gain @ together, np.zeros(0)
    return Link(
        copy.copy(navigator),
        (states[0, kept], none),
        gain[:, : len(kept)],
        offset,
        left,
        none,
        none,
    )


def closed(begun: Link, judge: Array, believed: Array, correction: Array) -> Link:
    kept = shared(len(judge))
    return begun._replace(
        origins=(begun.origins[0], judge[kept]),
        offset=begun.offset + begun.gain @ judge[kept],
        believed=(believed - judge)[kept],
        correction=correction,
    )
