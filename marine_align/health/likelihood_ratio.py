"""Fault isolation: weighs "an instrument is wrong" against "the IMU is wrong", from every possible onset.

One filter that assumes nothing about the motion runs over the data, refusing nothing. Beside its
state it carries the signature that each kind of fault would leave on its innovations (Willsky and
Jones's generalised likelihood ratio). A lying instrument jumps, in position or in velocity; a
failing IMU bends the track smoothly, and does so against every instrument alike.
"""

import math
from collections.abc import Collection, Generator, Sequence
from typing import NamedTuple

import numpy as np

from marine_align.aids import following
from marine_align.aids.instrument import FaultShape
from marine_align.aids.restriction import Restriction, screened
from marine_align.aids.step import LONG_STEP, Step
from marine_align.fine.self_tuning import anchoring, joint_model, single
from marine_align.fine.self_tuning.joint_model import AidRows
from marine_align.fine.self_tuning.passes import Past
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.health.hypothesis import IMU, Fault, Hypothesis
from marine_align.inertial import UP, Array, Epoch, error_model, layout

_IMU_STATES = np.r_[layout.ATTITUDE, layout.GYRO_BIAS.start : layout.GYRO_SCALE.stop]
_LINEAR_TILT = 0.1  # rad: The reference may stray by this much before it is corrected,
_LINEAR_SPEED = 10.0  # and by so many m/s.
_MEMS_GYRO = 7.0  # log odds by which its bias is likelier to move than a fine gyro's
# A fault may have any size. These are its variances, in that of the smallest one that would show.
_STRENGTHS = 10.0 ** np.arange(15)
_CHANCE = 4.0  # sigmas by which a chi-squared may exceed its mean
_TOLERATED = 20.0  # With this much chi-squared unexplained, all the evidence counts half.
_AT_ALL_LIKELY = 0.02  # A fault may have begun before the onset that is given with this chance.


class _ImuFault(NamedTuple):
    name: Fault
    log_prior: float
    shape: tuple[float, float, float, float]
    sized: int | None


# As an aid's faults, but the shapes are steps in attitude, gyro bias, accelerometer bias and gyro scale.
# A log prior of -10 in five seconds is once a day.
_OF_THE_IMU = (
    _ImuFault("kick", -10.0, (1.0, 0.0, 0.0, 0.0), None),
    _ImuFault("gyro", -9.0, (0.5, 1.0, 0.0, 0.0), 1),
    _ImuFault("accelerometer", -10.0, (0.0, 0.0, 1.0, 0.0), None),
    _ImuFault("scale", -10.0, (0.0, 0.0, 0.0, 1.0), None),
)


class Explanation(NamedTuple):
    suspect: str
    fault: Fault
    log_odds: float
    onset: float  # the earliest that is at all likely
    size: float  # of a jump, a drift or a gyro's bias
    exact: bool  # whether it explains the innovations as well as chance allows
    # If this suspect is the faulty one: how the vessel's velocity has changed in the test, in its own axes.
    change: Array

    @property
    def hypothesis(self) -> Hypothesis:
        return Hypothesis(self.suspect, self.fault, self.log_odds, self.onset, self.size)


class _Signatures:
    """The faults of one culprit: a group of columns for each onset."""

    def __init__(self, size: int, kinds: Sequence[FaultShape | _ImuFault], axes: int) -> None:
        self.kinds, self.axes, width = kinds, axes, axes * len(kinds[0].shape)
        self.onsets = np.zeros(0)
        self.log_priors = np.zeros(0)  # of each onset, against the usual
        self.states = np.zeros((size, 0, width))
        self.normal, self.pull = np.zeros((0, width, width)), np.zeros((0, width))

    def open(self, onsets: Array, log_priors: Array | float = 0.0) -> None:
        self.log_priors = np.append(self.log_priors, np.broadcast_to(log_priors, len(onsets)))
        self.onsets, (size, _, width) = np.append(self.onsets, onsets), self.states.shape
        self.states = np.concatenate([self.states, np.zeros((size, len(onsets), width))], 1)
        self.normal = np.concatenate([self.normal, np.zeros((len(onsets), width, width))])
        self.pull = np.concatenate([self.pull, np.zeros((len(onsets), width))])

    def fit(self, kind: FaultShape | _ImuFault) -> tuple[Array, Array, Array]:
        """By onset and strength: the chi-squared explained, the price of the freedom, the fit."""
        shape = np.repeat(kind.shape, self.axes)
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


def _stamps_of(part: AidRows, stamps: Array) -> Array:
    """Of its readings, given those of the step's start and of its epochs."""
    return stamps[1 + part.found.epochs] if part.found else stamps[:0]


def _add_on_each_axis(rows: Array, shapes: Array, axes: int) -> None:
    for axis in range(axes):
        rows[axis::axes, :, axis::axes] += shapes


def _add_rates(seen: Array, signatures: _Signatures, velocity: AidRows, stamps: Array) -> None:
    """Let the rows of a velocity see how fast a position's faults grow."""
    ages = _stamps_of(velocity, stamps)[:, None] - signatures.onsets + 0.5
    rates = np.stack([0.0 * ages, ages > 0.0, np.maximum(ages, 0.0), 0.0 * ages], 2)
    _add_on_each_axis(seen[velocity.rows], rates, signatures.axes)


class RatioTest:
    def __init__(self, tracker: Tracker, later: Tracker) -> None:
        """`tracker` has one member. It takes what the filter has `later` learnt of the biases' wander."""
        self.tracker = tracker
        self._first_position_error = tracker.bank.states[0, layout.POSITION].copy()
        self._turn, self._bias_growth = tracker.nav_from_vessel, joint_model.expected_growth(later)
        self._first = (
            tracker.navigator.velocity + tracker.bank.states[0, layout.VELOCITY]
        ) @ self._turn
        self._freedom, self._squares, size = 0, 0.0, tracker.bank.states.shape[1]
        self._signatures = {IMU: _Signatures(size, _OF_THE_IMU, 3)}
        self._shared = {}  # of a position whose faults also show in a velocity from the same receiver
        for aid in tracker.instruments:
            self._signatures[aid.name] = _Signatures(size, aid.faults, aid.size)
            if not tracker.usage.keys().isdisjoint(following(aid.name)):
                self._shared[aid.name] = _Signatures(size, aid.faults, aid.size)

    def step(self, epochs: Sequence[Epoch]) -> None:
        tracker, bank = self.tracker, self.tracker.bank
        stamps = np.array([tracker.stamp, *(epoch.stamp for epoch in epochs)])
        if before := anchoring.follow_readings(tracker, epochs):
            # The position is not fed back here, so part of that move only made up for the reference's own drift.
            drift = before.states[0, layout.POSITION] - self._first_position_error
            placement = tracker.placement
            tracker.placement = placement._replace(moved_by=placement.moved_by - drift)
            self._first_position_error = np.zeros(3)
            for _, signatures in self._culprits:
                signatures.states[layout.POSITION] = 0.0
        step, (_, *parts) = joint_model.build(tracker, epochs)
        size, (rows, noise) = (
            len(step.state),
            joint_model.by_member(tracker, step, self._bias_growth),
        )
        (mean,), (joint,) = bank.predict(rows, noise)
        whiten = np.linalg.inv(np.linalg.cholesky(joint[size:, size:]))
        gains, surprises = whiten @ joint[size:, :size], whiten @ (step.measured - mean)[size:]
        self._freedom += len(surprises)
        self._squares += float(surprises @ surprises)
        bank.states[0] = mean[:size] + surprises @ gains
        bank.covariances[0] = joint[:size, :size] - gains.T @ gains
        tracker.advance(step.leg)
        self._turn = tracker.nav_from_vessel
        if not tracker.sensor.sees_north:
            self._feed_back()

        effects = [(self._signatures[IMU], self._of_imu(step, parts, stamps))]
        for part in parts:
            own = self._signatures[part.aid.name]
            effects.append((own, self._of_aid(own, step, part, stamps)))
            if shared := self._shared.get(part.aid.name):
                seen = self._of_aid(shared, step, part, stamps)
                for other in (one for one in parts if one.aid.name in following(part.aid.name)):
                    _add_rates(seen, shared, other, stamps)
                effects.append((shared, seen))
        for signatures, seen in effects:
            if len(signatures.onsets):
                whitened = np.tensordot(whiten, seen[size:], 1)
                signatures.states = seen[:size] - np.tensordot(gains.T, whitened, 1)
                signatures.normal += whitened.transpose(1, 2, 0) @ whitened.swapaxes(0, 1)
                signatures.pull += np.tensordot(surprises, whitened, 1)

    def _feed_back(self) -> None:
        """Within a minute a MEMS IMU's dead reckoning can stray too far for a linear model. Then the level
        and the velocity are fed back. The signatures are differences, which that does not change."""
        state = self.tracker.bank.states[0]
        tilt, velocity = state[layout.ATTITUDE] * (1.0 - UP), state[layout.VELOCITY].copy()
        # Each change of the reference changes H too, which makes the heading seem better known.
        if np.linalg.norm(tilt) < _LINEAR_TILT and np.linalg.norm(velocity) < _LINEAR_SPEED:
            return
        self.tracker.navigator.correct(tilt, velocity, np.zeros(3))
        state[layout.ATTITUDE] -= tilt
        state[layout.VELOCITY] = 0.0

    @property
    def _culprits(self) -> list[tuple[str, _Signatures]]:
        return [*self._signatures.items(), *self._shared.items()]

    def _of_imu(self, step: Step, parts: Sequence[AidRows], stamps: Array) -> Array:
        """(rows, onsets, faults): what the step's rows see of the IMU's faults. One that begins at a
        later epoch of the step is carried back to its start, and hidden from the earlier readings."""
        signatures, count = self._signatures[IMU], len(step.leg.epochs)
        carried = np.tile(np.eye(error_model.SIZE), (count, 1, 1))
        carried[1:, layout.NAVIGATION] = step.grown[step.leg.ends[:-1]]
        signatures.open(stamps[:-1])
        faults = np.linalg.inv(carried)[:, :, _IMU_STATES]
        signatures.states[: error_model.SIZE, -count:] = faults.swapaxes(0, 1)
        seen = np.tensordot(step.rows, signatures.states, 1)
        for aid, rows, found in parts:
            if found:
                begun = found.epochs.repeat(aid.size)[:, None] >= np.arange(count)
                seen[rows, -count:] *= begun[:, :, None]
        return seen

    def _of_aid(self, signatures: _Signatures, step: Step, part: AidRows, stamps: Array) -> Array:
        """The same of one aid's faults, which may begin at any of its readings."""
        times = _stamps_of(part, stamps)
        signatures.open(times, self._silences(part.aid.name, signatures.onsets, times))
        seen = np.tensordot(step.rows, signatures.states, 1)
        ages = (times[:, None] - signatures.onsets + 0.5)[:, :, None]
        shapes = np.concatenate([ages ** np.arange(3) / [1.0, 1.0, 2.0], ages < 1.0], 2)
        _add_on_each_axis(seen[part.rows], shapes * (ages > 0.0), signatures.axes)
        return seen

    def _silences(self, name: str, before: Array, times: Array) -> Array:
        """A fault that begins anywhere in a silence first shows in the reading after it. So that onset
        is likelier than the others, by the number of readings that were missed; this gives its logarithm."""
        usage = self.tracker.usage[name]
        last = before[-1:] if len(before) else usage.latest[-1:] or times[:1]
        return np.log(np.maximum(np.diff(times, prepend=last) / usage.interval, 1.0))

    def has_taken(self, name: str) -> bool:
        """Any reading of this aid."""
        return name in self._signatures and len(self._signatures[name].onsets) > 0

    def misfit(self, explained: float = 0.0) -> float:
        """The chi-squared that is left beyond what chance allows."""
        freedom = self._freedom
        return max(self._squares - explained - freedom - _CHANCE * math.sqrt(2.0 * freedom), 0.0)

    def against_drift(self, name: str, speed: float) -> float:
        """The log odds that this aid does not drift so fast, from its first reading on."""
        signatures = self._signatures[name]
        part = next(kind.sized or 0 for kind in signatures.kinds if kind.name == "drift")
        level = np.arange(signatures.axes)[:2] + signatures.axes * part
        least = signatures.normal[0, level, level].min()
        pull = math.hypot(*signatures.pull[0, level])
        return float(speed * (0.5 * speed * least - pull))

    def first_step(self, name: str) -> float:
        """The size of the jump that best fits this aid, from its first reading on."""
        signatures = self._signatures[name]
        own = slice(0, signatures.axes)
        normal = signatures.normal[0, own, own] + 1e-12 * np.eye(signatures.axes)
        return float(np.linalg.norm(np.linalg.solve(normal, signatures.pull[0, own])))

    def weigh(self) -> list[Explanation]:
        """The likeliest first."""
        fits = [
            (culprit, signatures, kind, *signatures.fit(kind))
            for culprit, signatures in self._culprits
            for kind in signatures.kinds
            if len(signatures.onsets)
        ]
        velocity = self.tracker.navigator.velocity + self.tracker.bank.states[0, layout.VELOCITY]
        # No fault is exactly one of these. What even the best leaves over is the measure of the rest.
        unit = 1.0 + self.misfit(max((fit[3].max() for fit in fits), default=0.0)) / _TOLERATED
        found = []
        for culprit, signatures, kind, explained, price, fitted in fits:
            scores = (explained / unit - price) / 2.0
            if kind.name != "outlier":
                scores += signatures.log_priors[:, None]
            by_onset = np.logaddexp.reduce(scores, axis=1)
            total = np.logaddexp.reduce(by_onset)
            likely = 0.5 if kind.name == "outlier" else _AT_ALL_LIKELY
            onset = float(signatures.onsets[np.argmax(np.exp(by_onset - total).cumsum() > likely)])
            at = np.unravel_index(np.argmax(scores), scores.shape)
            odds = float(total + kind.log_prior - math.log(len(_STRENGTHS) * LONG_STEP))
            if kind.name == "gyro" and not self.tracker.sensor.sees_north:
                odds += _MEMS_GYRO
            sizes = np.linalg.norm(fitted[at].reshape(-1, signatures.axes), axis=1)
            size = 0.0 if kind.sized is None else sizes[kind.sized]
            now = (velocity + signatures.states[layout.VELOCITY, at[0]] @ fitted[at]) @ self._turn
            exact, change = not self.misfit(explained.max()), now - self._first
            found.append(Explanation(culprit, kind.name, odds, onset, float(size), exact, change))
        return sorted(found, key=lambda one: -one.log_odds)


def lifted(restrictions: Sequence[Restriction], names: Collection[str]) -> list[Restriction]:
    """Without those that leave these aids out for now."""
    return [one for one in restrictions if one.name not in names or one.end < math.inf]


def run(
    epochs: Sequence[Epoch],
    past: Past,
    since: float,
    restrictions: Sequence[Restriction],
    blended: bool = False,
    tested: str | None = None,
) -> Generator[None, None, RatioTest]:
    """The test from the last checkpoint before this stamp up to the present. It yields after each step.
    It starts from the bank's likeliest filter or, if `blended`, from the mean and covariance of them all.
    An aid that is no witness takes no part, unless it is the one that is `tested`."""
    start = past.before(since).tracker
    absent = (aid.name for aid in start.instruments if not aid.is_witness and aid.name != tested)
    restrictions = [*restrictions, *(Restriction(name, -math.inf) for name in absent)]
    test = RatioTest(single.alone(start, past.tracker, restrictions, blended), past.tracker)
    epochs = [epoch for epoch in epochs if start.stamp < epoch.stamp <= past.tracker.stamp]
    for first in range(0, len(epochs), LONG_STEP):
        test.step(screened(epochs[first : first + LONG_STEP], restrictions))
        yield
    return test
