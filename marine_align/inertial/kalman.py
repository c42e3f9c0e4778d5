"""The Kalman step: for one filter, and for a bank of them."""

import math
from functools import cache

import numpy as np

from marine_align.inertial.frames import Array, apply, transposed

_SLIVER = 2e-4


def update(
    covariance: Array, design: Array, residual: Array, variances: Array
) -> tuple[Array, Array]:
    """The correction to the state, and its new covariance in Joseph's form."""
    shared = design @ covariance
    gain = np.linalg.solve(shared @ design.T + np.diag(variances), shared).T
    kept = np.eye(len(covariance)) - gain @ design
    return gain @ residual, kept @ covariance @ kept.T + (gain * variances) @ gain.T


class Bank:
    """Filters run side by side as one array, weighted by their likelihoods."""

    def __init__(self, covariances: Array, log_weights: Array) -> None:
        self._buffers: dict[str, Array] = {}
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

    def _buffer(self, name: str, *shape: int) -> Array:
        """Arrays this large, made anew at each step, cost more in page faults than in arithmetic."""
        if len(self._buffers.get(name, ())) < (size := math.prod(shape)):
            self._buffers[name] = np.empty(size)
        return self._buffers[name][:size].reshape(shape)

    def predict(
        self, own: tuple[Array, Array], kinds: Array, common_rows: Array, common_noise: Array
    ) -> tuple[Array, Array]:
        """The joint mean and covariance of the next states and of the measurements after them,
        valid until the next call. A member's model is the sum of a common part and of the rows
        and the noise that `own` has for its kind."""
        rows, half = self._buffer("rows", 2, len(kinds), *common_rows.shape)
        own[0].take(kinds, 0, rows, "clip")
        rows += common_rows
        np.matmul(rows, self.covariances, out=half)
        joint = np.matmul(
            half, transposed(rows), out=self._buffer("joint", len(kinds), *common_noise.shape)
        )
        for one, kind in zip(joint, kinds.tolist(), strict=True):
            one += own[1][kind]
        joint += common_noise
        return apply(rows, self.states), joint

    def update(
        self, mean: Array, joint: Array, used: Array, measured: Array, temper: float
    ) -> None:
        """Condition a prediction on the rows `used`."""
        size = self.states.shape[1]
        rows = joint.take(used, 1)
        whiten = _inverse_root(rows.take(used, 2))
        gains, surprises = whiten @ rows[:, :, :size], apply(whiten, measured - mean.take(used, 1))
        self.states = mean[:, :size] + apply(transposed(gains), surprises)
        explained = np.matmul(
            transposed(gains), gains, out=self._buffer("explained", len(gains), size, size)
        )
        left = np.subtract(joint[:, :size, :size], explained, out=explained)
        np.add(left, transposed(left), out=self.covariances)
        self.covariances *= 0.5
        cost = (0.5 * surprises * surprises - np.log(whiten.diagonal(0, 1, 2))).sum(1)
        self.log_weights = self.log_weights - temper * cost
        best = self.log_weights.max()
        self.log_weights -= best
        self.log_evidence += best

    def conditioned(self, states: Array, values: Array, variances: Array) -> "Bank":
        """A copy, given that these states have these values, to within these variances."""
        shared = self.covariances.take(states, 1)
        whiten = _inverse_root(shared.take(states, 2) + np.diag(variances))
        gains, surprises = whiten @ shared, apply(whiten, values - self.states.take(states, 1))
        cost = (0.5 * surprises * surprises - np.log(whiten.diagonal(0, 1, 2))).sum(1)
        best = (self.log_weights - cost).max()
        twin = Bank(self.covariances - transposed(gains) @ gains, self.log_weights - cost - best)
        twin.states = self.states + apply(transposed(gains), surprises)
        twin.log_evidence = self.log_evidence + best
        return twin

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

    def shear(self, targets: slice, sources: slice, matrix: Array) -> None:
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

    def renew(self, member: int, forgotten: slice, variances: Array, log_weight: float) -> None:
        """It forgets some states, and gains `variances` on all and this much weight."""
        covariance = self.covariances[member]
        self.states[member, forgotten] = covariance[forgotten] = covariance[:, forgotten] = 0.0
        covariance.reshape(-1)[:: len(variances) + 1] += variances
        self.log_weights[member] += log_weight


def _inverse_root(covariances: Array) -> Array:
    """The inverses of the Cholesky factors. numpy has no quick way to invert a triangle, but the
    factor of [[S, I], [I, anything large]] holds it below that of S."""
    count, size, _ = covariances.shape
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
