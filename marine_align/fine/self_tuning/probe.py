"""Weighs "an instrument is wrong" against "the IMU is wrong", from every possible onset.

One filter that assumes nothing about the motion runs over the data, refusing nothing. Beside its
state it carries the mark that each kind of fault would leave on its innovations (Willsky and
Jones's generalised likelihood ratio). A lying instrument jumps, in position or in velocity; a
failing IMU bends the track smoothly, and does so against every instrument alike.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marine_align.aids.aid import STEP, Instrument
from marine_align.fine.self_tuning.members import JUDGE
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.inertial import Array, Epoch, error_model
from marine_align.inertial.error_model import (
    ACCEL_BIAS,
    ATTITUDE,
    GYRO_BIAS,
    GYRO_SCALE,
    POSITION,
)

IMU = "imu"
_IMU_STATES = np.r_[ATTITUDE, GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE]
_STRENGTHS = 10.0 ** np.arange(15)  # a fault's variance, in that of the least one that shows


class Kind(NamedTuple):
    name: str
    log_prior: float  # against no fault
    shape: tuple[float, ...]  # relative sigmas of its columns, in threes


# Columns: steps in attitude, gyro bias, accelerometer bias and gyro scale.
_OF_THE_IMU = (
    Kind("kick", -10.0, (1.0, 0.0, 0.0, 0.0)),
    Kind("gyro", -9.0, (0.5, 1.0, 0.0, 0.0)),
    Kind("accelerometer", -10.0, (0.0, 0.0, 1.0, 0.0)),
    Kind("scale", -10.0, (0.0, 0.0, 0.0, 1.0)),
)
# Columns: a step in the reading, in its rate and in its acceleration, and an error in its first
# reading alone, which may hold part of the step. A smooth bend is what a failing IMU does too,
# so it wins only where a second instrument clears the IMU.
_OF_A_POSITION = (
    Kind("jump", -6.0, (1.0, 0.0, 0.0, 0.0)),
    Kind("drift", -6.0, (0.7, 1.0, 0.0, 0.0)),
    Kind("swerve", -13.0, (1.0, 0.02, 0.001, 0.0)),
    Kind("bend", -13.0, (0.0, 0.0, 1.0, 0.0)),
)
_OF_A_VELOCITY = (
    Kind("drift", -6.0, (1.0, 0.0, 0.0, 0.0)),
    Kind("drift", -6.0, (1.0, 0.0, 0.0, 0.5)),
    Kind("swerve", -13.0, (1.0, 1.0, 0.1, 0.0)),
)


class Explanation(NamedTuple):
    culprit: str  # an instrument's name, or IMU
    kind: str
    log_odds: float  # against no fault
    onset: float  # the earliest that is at all likely, as an epoch's time
    size: Array  # of each three columns, as fitted
    exact: bool  # whether it leaves nothing unexplained


class _Marks:
    """The faults of one culprit: a group of columns for each onset."""

    def __init__(self, size: int, kinds: Sequence[Kind]) -> None:
        self.kinds, width = kinds, 3 * len(kinds[0].shape)
        self.onsets = np.zeros(0)
        self.states = np.zeros((size, 0, width))
        self.normal, self.pull = np.zeros((0, width, width)), np.zeros((0, width))

    def open(self, onsets: Array) -> None:
        self.onsets, more = np.append(self.onsets, onsets), (0, len(onsets))
        self.states = np.pad(self.states, [(0, 0), more, (0, 0)])
        self.normal = np.pad(self.normal, [more, (0, 0), (0, 0)])
        self.pull = np.pad(self.pull, [more, (0, 0)])

    def fit(self, kind: Kind) -> tuple[Array, Array, Array]:
        """By onset and strength: the chi-squared explained, the price of the freedom, the fit."""
        shape = np.repeat(kind.shape, 3)
        used = np.flatnonzero(shape)
        values, vectors = np.linalg.eigh(
            self.normal[:, used[:, None], used] * np.outer(shape[used], shape[used])
        )
        variances = (_STRENGTHS / (values[:, -1:] + 1e-30))[:, :, None]
        spread = 1.0 + variances * values.clip(0.0)[:, None]
        pulls = (self.pull[:, used] * shape[used])[:, None] @ vectors
        fitted = np.zeros((*spread.shape[:2], len(shape)))
        fitted[:, :, used] = (variances * pulls / spread) @ vectors.swapaxes(1, 2) * shape[used]
        return (variances * pulls**2 / spread).sum(2), np.log(spread).sum(2), fitted


class Probe:
    def __init__(self, tracker: Tracker) -> None:
        """`tracker` is one from `Tracker.alone`."""
        self.tracker, self.began = tracker, tracker.time
        self.readings = 0
        self._squares = 0.0
        size = tracker.bank.states.shape[1]
        self._marks = {IMU: _Marks(size, _OF_THE_IMU)} | {
            aid.name: _Marks(size, _kinds_of(aid)) for aid in tracker.instruments
        }

    def step(self, epochs: Sequence[Epoch]) -> None:
        tracker, bank, imu = self.tracker, self.tracker.bank, self._marks[IMU]
        began = [tracker.time, *(epoch.time for epoch in epochs[:-1])]
        step, offered = tracker.prepare(epochs)
        # A fault at a later epoch of the step is carried back to its start, and hidden until it begins.
        carried = np.tile(np.eye(error_model.SIZE), (STEP, 1, 1))
        carried[1:, :9] = step.grown[:-1]
        imu.open(np.array(began))
        imu.states[: error_model.SIZE, -STEP:] = np.linalg.inv(carried)[:, :, _IMU_STATES].swapaxes(
            0, 1
        )
        size, rows = len(step.state), tracker.model[0][JUDGE] + step.rows
        mean, joint = (
            part[0] for part in bank.predict(tracker.model, tracker.awake, step.rows, step.noise)
        )
        used = np.concatenate([np.zeros(0, int), *(index.ravel() for index in offered[1:])])
        whiten = np.linalg.inv(np.linalg.cholesky(joint[used[:, None], used]))
        gains, surprises = whiten @ joint[used, :size], whiten @ (step.measured - mean)[used]
        self.readings += len(used) // 3
        self._squares += float(surprises @ surprises)
        bank.states[0] = mean[:size] + surprises @ gains
        bank.covariances[0] = joint[:size, :size] - gains.T @ gains
        tracker.navigator.advance(step.leg)

        own = {
            aid.name: (index, aid.rows)
            for aid, index in zip(tracker.instruments, offered[1:], strict=True)
        }
        for name, marks in self._marks.items():
            if name != IMU:
                index, slots = own[name]
                times = np.array([epoch.time for epoch in epochs])[(index[:, 0] - slots[0, 0]) // 3]
                marks.open(times)
            if not len(marks.onsets):
                continue
            seen = np.tensordot(rows, marks.states, 1)
            if name == IMU:
                for _, slots in own.values():
                    seen[slots, -STEP:] *= np.tri(STEP)[:, None, :, None]
            else:
                ages = (times[:, None] - marks.onsets + 0.5)[:, :, None]
                shapes = np.concatenate([ages ** np.arange(3) / [1.0, 1.0, 2.0], ages < 1.0], 2)
                shapes *= ages > 0.0
                for axis in range(3):
                    seen[index[:, axis], :, axis::3] += shapes
            whitened = np.tensordot(whiten, seen[used], 1)
            marks.states = seen[:size] - np.tensordot(gains.T, whitened, 1)
            marks.normal += whitened.transpose(1, 2, 0) @ whitened.swapaxes(0, 1)
            marks.pull += np.tensordot(surprises, whitened, 1)

    def misfit(self, explained: float = 0.0) -> float:
        """The chi-squared that is left beyond what chance allows."""
        freedom = 3.0 * self.readings
        return max(self._squares - explained - freedom - 4.0 * math.sqrt(2.0 * freedom), 0.0)

    def weigh(self) -> list[Explanation]:
        """The likeliest first."""
        fits = [
            (culprit, marks, kind, *marks.fit(kind))
            for culprit, marks in self._marks.items()
            for kind in marks.kinds
            if len(marks.onsets)
        ]
        # No fault is exactly one of these. What even the best leaves over is the measure of the rest.
        unit = 1.0 + self.misfit(max(fit[3].max() for fit in fits)) / 20.0
        found = []
        for culprit, marks, kind, explained, price, fitted in fits:
            scores = (explained / unit - price) / 2.0
            by_onset = np.logaddexp.reduce(scores, axis=1)
            total = np.logaddexp.reduce(by_onset)
            onset = marks.onsets[np.argmax(np.exp(by_onset - total).cumsum() > 0.02)]
            choices = len(_STRENGTHS) * STEP
            best = fitted[np.unravel_index(np.argmax(scores), scores.shape)].reshape(-1, 3)
            odds = float(total + kind.log_prior - math.log(choices))
            size, exact = np.linalg.norm(best, axis=1), not self.misfit(explained.max())
            found.append(Explanation(culprit, kind.name, odds, onset, size, exact))
        return sorted(found, key=lambda one: -one.log_odds)


def _kinds_of(aid: Instrument) -> tuple[Kind, ...]:
    return _OF_A_POSITION if aid.senses == POSITION else _OF_A_VELOCITY
