"""What one step of the bank says of its start, given its end: all that smoothing needs.

It is that of the SMOOTHED member, on the states that all share. States are taken as offsets
from UNCONSTRAINED's, which undergoes every change of reference, so those need not be recorded.
"""

import copy
from typing import NamedTuple

import numpy as np

from marine_align.aids.berth import CENTRE, MOTION, NEARBY, WAY
from marine_align.fine.self_tuning import placement
from marine_align.inertial import UP, Array, Navigator, frames
from marine_align.inertial.layout import ATTITUDE, HEADING, POSITION, VELOCITY


class Link(NamedTuple):
    navigator: Navigator  # the reference at the step's start
    origins: tuple[Array, Array]  # UNCONSTRAINED's states at the start and at the end
    gain: Array
    offset: Array
    covariance: Array
    believed: Array  # the bank's own answer at the end
    correction: Array  # by which the reference's velocity then changed
    # If the reference was relocated as the step began: the states before that, given those after.
    earlier: "Link | None" = None

    def end_of(self, next_start: Array) -> Array:
        end = next_start.copy()
        end[VELOCITY] -= frames.cross(UP, self.correction) * end[HEADING]
        return end

    def start_of(self, end: Array, covariance: Array) -> tuple[Array, Array]:
        return self.offset + self.gain @ end, self.covariance + self.gain @ covariance @ self.gain.T


def shared(size: int) -> Array:
    return np.delete(np.arange(size), np.r_[MOTION, WAY])


def link(
    navigator: Navigator,
    states: Array,
    covariance: Array,
    rows: Array,
    joint: Array,
    used: Array,
    measured: Array,
) -> Link:
    """From UNCONSTRAINED's and one member's `states` before the step, and that member's model.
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
    origins = states[0, kept], none
    return Link(copy.copy(navigator), origins, gain[:, : len(kept)], offset, left, none, none)


def relocated(step: Link, before: tuple[Array, Array], after: tuple[Array, Array]) -> Link:
    """`before` and `after` are the states and the covariance as `link` takes them."""
    rows, levelling = np.eye(len(before[1])), placement.levelling(step.navigator.position.latitude)
    rows[ATTITUDE, POSITION], rows[CENTRE, POSITION], rows[POSITION] = levelling, -np.eye(3), 0.0
    none, kept = np.zeros(0, int), shared(len(rows))
    joint = rows @ before[1] @ rows.T
    joint[np.ix_(*[np.r_[POSITION, CENTRE]] * 2)] += np.tile(np.eye(3), (2, 2)) * NEARBY**2
    move = link(step.navigator, *before, rows, joint, none, none)
    return step._replace(earlier=move._replace(offset=move.offset + move.gain @ after[0][0, kept]))


def closed(begun: Link, origin: Array, believed: Array, correction: Array) -> Link:
    kept = shared(len(origin))
    return begun._replace(
        origins=(begun.origins[0], origin[kept]),
        offset=begun.offset + begun.gain @ origin[kept],
        believed=(believed - origin)[kept],
        correction=correction,
    )
