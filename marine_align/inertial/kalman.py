"""The Kalman step: for one filter, and for a bank of them."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from marine_align.inertial.frames import Array, apply, transposed

_SLIVER = 2e-4
_QUICKLY_INVERTED = 20  # rows
# Once it has freed so large a block, glibc keeps smaller ones for reuse. Otherwise the arrays of
# each step come fresh from the kernel, and cost more in page faults than in arithmetic.
np.empty(2**21)


def update(
    covariance: Array, design: Array, residual: Array, variances: Array
) -> tuple[Array, Array]:
    """The correction to the state, and its new covariance in Joseph's form."""
    shared = design @ covariance
    gain = np.linalg.solve(shared @ design.T + np.diag(variances), shared).T
    kept = np.eye(len(covariance)) - gain @ design
    return gain @ residual, kept @ covariance @ kept.T + (gain * variances) @ gain.T


class Prediction(NamedTuple):
    """By member, the joint Gaussian of the N states at a step's end and its k measurements."""

    means: Array  # (members, N + k)
    covariances: Array  # (members, N + k, N + k)


class Bank:
    """Filters run side by side as one array, weighted by their likelihoods."""

    def __init__(self, covariances: Array, log_weights: Array) -> None:
        self.states: Array = np.zeros(covariances.shape[:2])
        self.covariances = covariances
        self.log_weights = log_weights
        self.log_evidence = 0.0  # what has been taken out of the weights to keep them near one

    def copy(self, members: slice | list[int] = slice(None)) -> "Bank":
        twin = Bank(self.covariances[members].copy(), self.log_weights[members].copy())
        twin.states, twin.log_evidence = self.states[members].copy(), self.log_evidence
        return twin

    def extended(self, states: Array, variances: Array) -> "Bank":
        """With further states, independent of the others."""
        more, size = (0, len(states)), self.states.shape[1]
        wider = Bank(np.pad(self.covariances, [(0, 0), more, more]), self.log_weights)
        wider.states[:, :size], wider.states[:, size:] = self.states, states
        wider.covariances[:, size:, size:] = np.diag(variances)
        return wider

    def predict(self, rows: Array, noise: Array) -> Prediction:
        """A x and A P A' + Q, where the (members, N + k, N) `rows` A stack the transition matrix on
        the measurements' H, and Q is their joint `noise`."""
        joint = rows @ transposed(rows @ self.covariances)
        joint += noise
        return Prediction(apply(rows, self.states), joint)

    def update(self, prediction: Prediction, measured: Array, used: Array, temper: float) -> None:
        """Condition the predicted states on those of the k `measured` values that the mask `used`
        picks. Each member's log weight gains `temper` times its log likelihood.

        With W the inverse of the Cholesky factor of S, `surprises` are the whitened innovations W y,
        and `gains` are W H P. Then x += gains' surprises, and P -= gains' gains."""
        (means, joint), size = prediction, self.states.shape[1]
        self.states, self.covariances = means[:, :size], joint[:, :size, :size]
        misses, rows = measured - means[:, size:], joint[:, size:]
        shared, spread = rows[:, :, :size], rows[:, :, size:]  # H P and S
        if not used.all():
            misses, shared, spread = misses[:, used], shared[:, used], spread[:, used][:, :, used]
        if misses.size:
            whiten = _inverse_root(spread)
            gains, surprises = whiten @ shared, apply(whiten, misses)
            self.states = self.states + apply(transposed(gains), surprises)
            # numpy's own way for A'A is the slower.
            self.covariances = self.covariances - transposed(gains) @ gains.copy()
            self._weigh(temper * _log_likelihoods(whiten, surprises))
        self.covariances = self.covariances + transposed(self.covariances)
        self.covariances *= 0.5

    def conditioned(
        self, states: Array, values: Array, variances: Array, columns: slice = slice(None)
    ) -> "Bank":
        """A copy, given that these states have these values, to within these variances. It has only
        these `columns` of the covariances."""
        shared = self.covariances.take(states, 1)
        whiten = _inverse_root(shared.take(states, 2) + np.diag(variances))
        gains, surprises = whiten @ shared, apply(whiten, values - self.states.take(states, 1))
        explained = transposed(gains) @ gains[:, :, columns].copy()
        twin = Bank(self.covariances[:, :, columns] - explained, self.log_weights)
        twin.states = self.states + apply(transposed(gains), surprises)
        twin.log_evidence = self.log_evidence
        twin._weigh(_log_likelihoods(whiten, surprises))
        return twin

    def with_narrower_prior(
        self, states: Array, mean: Array, wide: Array, narrow: Array, chance: float
    ) -> "Bank":
        """A copy whose prior for some constant states is a mixture: the `wide` variances that
        it began with about this mean or, with this chance, the `narrow` ones.

        The narrow prior is the wide one times a measurement of the mean. Each member becomes the
        one Gaussian that matches its two versions, with and without that measurement.
        """
        variances, columns = 1.0 / (1.0 / narrow - 1.0 / wide), self.covariances.shape[2]
        shared = self.covariances.take(states, 2)
        whiten = _inverse_root(shared.take(states, 1) + np.diag(variances))
        gains = whiten @ transposed(shared)
        surprises = apply(whiten, mean - self.states.take(states, 1))
        narrow_logs = _log_likelihoods(whiten, surprises)
        narrow_logs += math.log(chance) + 0.5 * np.log(wide + variances).sum()
        logs = np.logaddexp(narrow_logs, math.log(1.0 - chance))
        shares = np.exp(narrow_logs - logs)[:, None, None]

        moves = surprises[:, None] @ gains  # (members, 1, N)
        apart = transposed(moves) * ((1.0 - shares) * moves[:, :, :columns])
        explained = transposed(gains) @ gains[:, :, :columns].copy()
        twin = Bank(self.covariances + shares * (apart - explained), self.log_weights)
        twin.states, twin.log_evidence = self.states + (shares * moves)[:, 0], self.log_evidence
        twin._weigh(logs)
        return twin

    def _weigh(self, log_likelihoods: Array) -> None:
        log_weights = self.log_weights + log_likelihoods
        best = log_weights.max()
        self.log_weights, self.log_evidence = log_weights - best, self.log_evidence + best

    def surprise(self, states: Array, values: Array, variances: Array) -> float:
        """The chi-squared of that, for the mixture as a whole."""
        spread = self.covariances.take(states, 1).take(states, 2) + np.diag(variances)
        misses = values - self.states.take(states, 1)
        squares = (misses * np.linalg.solve(spread, misses[:, :, None])[:, :, 0]).sum(1)
        fitted, total = np.logaddexp.reduce([self.log_weights - 0.5 * squares, self.log_weights], 1)
        return float(2.0 * (total - fitted))

    def forget(self, block: slice, variances: Array | float) -> None:
        """Start these states anew, at zero."""
        states = np.arange(block.start, block.stop)
        self.states[:, states] = self.covariances[:, states] = self.covariances[:, :, states] = 0.0
        self.covariances[:, states, states] = variances

    def shear(self, targets: slice | Array, sources: slice | Array, matrix: Array) -> None:
        """A change of variables: `targets` gain `matrix` times `sources`."""
        self.states[:, targets] += self.states[:, sources] @ matrix.T
        rows = self.covariances[:, targets] + matrix @ self.covariances[:, sources]
        rows[:, :, targets] += rows[:, :, sources] @ matrix.T
        self.covariances[:, targets], self.covariances[:, :, targets] = rows, transposed(rows)

    def select(self, members: list[int]) -> None:
        """Keep these members, in this order; one may come several times."""
        index = np.array(members)
        self.states, self.log_weights = self.states.take(index, 0), self.log_weights[index]
        self.covariances = self.covariances.take(index, 0)

    def replace(self, member: int, by: int) -> None:
        """It becomes a copy of that other."""
        self.states[member], self.covariances[member] = self.states[by], self.covariances[by]
        self.log_weights[member] = self.log_weights[by]

    def renew(self, member: int, forgotten: slice, variances: Array, log_weight: float) -> None:
        """It forgets some states, and gains `variances` on all and this much weight."""
        covariance = self.covariances[member]
        self.states[member, forgotten] = covariance[forgotten] = covariance[:, forgotten] = 0.0
        covariance.reshape(-1)[:: len(variances) + 1] += variances
        self.log_weights[member] += log_weight


def _log_likelihoods(whiten: Array, surprises: Array) -> Array:
    """Of each member's whitened innovations, less a constant."""
    return np.asarray((np.log(whiten.diagonal(0, 1, 2)) - 0.5 * surprises * surprises).sum(1))


def _inverse_root(covariances: Array) -> Array:
    """The inverses of the Cholesky factors. numpy has no quick way to invert a triangle, but the
    factor of [[S, I], [I, anything large]] holds it below that of S."""
    count, size, _ = covariances.shape
    if size > _QUICKLY_INVERTED:  # by halves
        half, whole = size // 2, np.zeros(covariances.shape)
        whole[:, :half, :half] = first = _inverse_root(covariances[:, :half, :half])
        link = first @ covariances[:, :half, half:]
        rest = covariances[:, half:, half:] - transposed(link) @ link.copy()
        whole[:, half:, half:] = second = _inverse_root(rest)
        whole[:, half:, :half] = -second @ (transposed(link) @ first)
        return whole
    bordered = _border(size).repeat(count, 0)
    bordered[:, :size, :size] = covariances
    return transposed(np.linalg.cholesky(bordered)[:, size:, :size])


@cache
def _border(size: int) -> Array:
    return np.kron([[0.0, 1.0], [1.0, 1e100]], np.eye(size))[None]


def normalised(log_weights: Array) -> Array:
    weights = np.exp(log_weights - log_weights.max())
    return weights / weights.sum()


def blend(
    weights: Array, means: Array, covariances: Array, about: Array | None = None
) -> tuple[Array, Array]:
    """A mixture's mean, or the point `about`, and the covariance about it of the leading states."""
    mean = weights.dot(means) if about is None else about
    spread = (means - mean)[:, : covariances.shape[1]]
    return mean, covariances.T @ weights + (spread.T * weights).dot(spread)


def tail_sigma(weights: Array, offsets: Array, variances: Array, sigma: float) -> float:
    """A mixture's sigma, raised until five of them cover all but a sliver of it. An unlikely
    member with a wide spread hardly shows in the variance, yet it is how a wrong answer comes about."""
    members = [
        row
        for row in zip(
            weights.tolist(), offsets.tolist(), np.sqrt(2.0 * variances).tolist(), strict=True
        )
        if row[0] > 0.01 * _SLIVER
    ]
    while (
        sum(
            w * (math.erfc((5.0 * sigma - m) / s) + math.erfc((5.0 * sigma + m) / s))
            for w, m, s in members
        )
        > 2.0 * _SLIVER
    ):
        sigma *= 1.03
    return sigma
