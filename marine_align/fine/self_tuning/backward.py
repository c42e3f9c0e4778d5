"""What one step of the bank says of its start, given its end: all that smoothing needs.

It is that of one member, on the states that all share. States are taken as offsets from
UNCONSTRAINED's, which undergoes every change of reference, so those need not be recorded.
"""

import copy
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from marine_align.aids.berth import CENTRE, MOTION, NEARBY, WAY
from marine_align.aids.step import Step
from marine_align.fine.self_tuning import placement, residuals
from marine_align.fine.self_tuning.joint_model import AidRows
from marine_align.fine.self_tuning.members import SMOOTHED, UNCONSTRAINED
from marine_align.inertial import UP, Array, Bank, Navigator, frames
from marine_align.inertial.kalman import Prediction
from marine_align.inertial.layout import ATTITUDE, HEADING, POSITION, VELOCITY

if TYPE_CHECKING:
    from marine_align.fine.self_tuning.tracker import Tracker


class StepRecord:
    """What a step was made of, taken just before its update. Only smoothing looks at it."""

    # The step fills these in as it goes on.
    origin: Array  # UNCONSTRAINED's states after the update
    believed: Array  # the bank's answer, less those
    correction: Array  # by which the reference's velocity then changed

    def __init__(
        self,
        tracker: "Tracker",
        step: Step,
        parts: Sequence[AidRows],
        unmoved: Bank | None,
        rows: Array,
        prediction: Prediction,
        used: Array,
    ) -> None:
        """`unmoved` is the bank before the reference was relocated, if it was."""
        self.navigator, self.kinds = copy.copy(tracker.navigator), tracker.population.kinds
        self.best, self.epochs, self.unmoved = tracker.best, len(step.leg.epochs), unmoved
        self.step, self.parts = step, parts
        self.states, self.covariances = tracker.bank.states, tracker.bank.covariances
        self.rows, self.prediction, self.measured, self.used = rows, prediction, step.measured, used


class Link(NamedTuple):
    navigator: Navigator  # the reference at the step's start
    epochs: int
    origins: tuple[Array, Array]  # UNCONSTRAINED's states at the start and at the end
    gain: Array
    offset: Array
    covariance: Array
    believed: Array  # the bank's own answer at the end
    correction: Array  # by which the reference's velocity then changed
    # If the reference was relocated as the step began: the states before that, given those after.
    earlier: "Link | None" = None
    fits: Sequence[residuals.Fit] = ()

    def end_of(self, next_start: Array) -> Array:
        end = next_start.copy()
        end[VELOCITY] -= frames.cross(UP, self.correction) * end[HEADING]
        return end

    def start_of(self, end: Array, covariance: Array) -> tuple[Array, Array]:
        return self.offset + self.gain @ end, self.covariance + self.gain @ covariance @ self.gain.T


def shared(size: int) -> Array:
    return np.delete(np.arange(size), np.r_[MOTION, WAY])


def link(record: StepRecord) -> Link:
    """By the SMOOTHED member; or by the likeliest, while no ship runs."""
    kinds = record.kinds.tolist()
    member = kinds.index(SMOOTHED) if SMOOTHED in kinds else record.best
    pair, size = [UNCONSTRAINED, member], record.states.shape[1]
    states, kept = record.states[pair], shared(size)
    rows, joint = (
        record.rows[min(member, len(record.rows) - 1)],
        record.prediction.covariances[member],
    )
    used = size + np.flatnonzero(record.used)
    step = _link(record, states, record.covariances[member], rows, joint, used)
    step = step._replace(
        origins=(states[0, kept], record.origin[kept]),
        offset=step.offset + step.gain @ record.origin[kept],
        believed=record.believed[kept],
        correction=record.correction,
        fits=list(residuals.fits(record.step, record.parts, kept)),
    )
    if (before := record.unmoved) is None:
        return step
    move = _relocation(record, before.states[pair], before.covariances[member])
    return step._replace(earlier=move._replace(offset=move.offset + move.gain @ states[0, kept]))


def _link(
    record: StepRecord, states: Array, covariance: Array, rows: Array, joint: Array, used: Array
) -> Link:
    """Conditions a member's first states on its last ones, and on the rows `used`. `states` are
    UNCONSTRAINED's and that member's, and `joint` is the covariance of its `rows`."""
    kept = shared(len(covariance))
    given = np.concatenate([kept, used])
    together = rows[given] @ covariance[:, kept]
    scale = 1.0 / np.sqrt(joint.diagonal()[given] + 1e-60)
    normal = joint[given[:, None], given] * np.outer(scale, scale) + 1e-12 * np.eye(len(given))
    gain = (np.linalg.solve(normal, together * scale[:, None]) * scale[:, None]).T
    known = np.concatenate([np.zeros(len(kept)), record.measured[used]]) - rows[given] @ states[1]
    offset = (states[1] - states[0])[kept] + gain @ known
    left, none = covariance[kept[:, None], kept] - gain @ together, np.zeros(0)
    head = record.navigator, record.epochs, (states[0, kept], none)
    return Link(*head, gain[:, : len(kept)], offset, left, none, none)


def _relocation(record: StepRecord, states: Array, covariance: Array) -> Link:
    """The same for what `placement.forget_place` does, from the states before it."""
    rows, levelling = (
        np.eye(len(covariance)),
        placement.levelling(record.navigator.position.latitude),
    )
    rows[ATTITUDE, POSITION], rows[CENTRE, POSITION], rows[POSITION] = levelling, -np.eye(3), 0.0
    joint = rows @ covariance @ rows.T
    joint[np.ix_(*[np.r_[POSITION, CENTRE]] * 2)] += np.tile(np.eye(3), (2, 2)) * NEARBY**2
    return _link(record, states, covariance, rows, joint, np.zeros(0, int))
