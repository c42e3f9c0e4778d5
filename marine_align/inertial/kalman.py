"""The Kalman step: for one filter, and for a bank of them."""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from marine_align.inertial.frames import Array, apply, transposed

_SLIVER = 2e-4
_QUICKLY_INVERTED = 16  # rows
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


class Models(NamedTuple):
    """A step's M joint rows: the N states at its end and then the measurements, each as a function
    of the states at its start, plus noise. This is the part that differs by kind of member."""

    rows: Array  # (kinds, M, N)
    noise: Array  # (kinds, M, M)
    mixed: Array  # (N,) whether a state depends on another, in any kind
    differing: int  # the leading states; every kind only carries the others forward, with no noise


def mixed(rows: Array) -> Array:
    """Of (M, N) joint rows: whether each state depends on another."""
    size = rows.shape[1]
    return np.asarray(np.logical_and(rows[:size], _off_diagonal(size)).any(1))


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

    def predicted(self, members: int | Array, rows: Array, noise: Array) -> tuple[Array, Array]:
        """The mean, A x, and the covariance, A P A' + Q, of any joint rows."""
        joint = rows @ self.covariances[members] @ transposed(rows) + noise
        return apply(rows, self.states[members]), joint

    def advance(
        self, own: Models, kinds: Array, common: tuple[Array, Array], used: Array
    ) -> tuple[Array, Array, Array]:
        """Predict the states. A member's model is the `own` of its kind plus the `common` rows and
        noise. Returns the mean of the m rows `used`, (members, m), their covariance, and that with
        the new states, (members, m, N). Most states only fade, which needs no product of matrices."""
        size, covariances, lead = self.states.shape[1], self.covariances, slice(own.differing)
        moving = np.flatnonzero(own.mixed | mixed(common[0]))
        taken, count = np.concatenate([moving, used]), len(moving)
        rows = (own.rows[0, taken] + common[0][taken])[None].repeat(len(kinds), 0)
        rows[:, :, lead] = own.rows[kinds[:, None], taken, lead] + common[0][taken, lead]
        fading = own.rows.diagonal(0, 1, 2)[kinds] + common[0].diagonal()
        mean, shared = apply(rows, self.states), rows @ covariances
        joint = shared @ transposed(rows)
        self.states = self.states * fading
        self.states[:, moving] = mean[:, :count]
        shared *= fading[:, None]
        shared[:, :, moving] = joint[:, :, :count]
        covariances *= fading[:, None]
        covariances *= fading[:, :, None]
        covariances[:, :, moving] = transposed(shared[:, :count])
        covariances[:, moving] = shared[:, :count]

        covariances += common[1][:size, :size].copy()
        covariances[:, lead, lead] += own.noise[kinds, lead, lead]
        shared = shared[:, count:] + common[1][used, :size]
        shared[:, :, lead] += own.noise[kinds[:, None], used, lead]
        spread = own.noise[kinds[:, None], used, size:].take(used - size, 2)
        spread += joint[:, count:, count:]
        spread += common[1][used].take(used, 1)
        return mean[:, count:], spread, shared

    def update(self, misses: Array, spread: Array, shared: Array, temper: float) -> None:
        """Condition on innovations with the covariances that `advance` returns."""
        whiten = _inverse_root(spread)
        gains, surprises = whiten @ shared, apply(whiten, misses)
        self.states = self.states + apply(transposed(gains), surprises)
        left = transposed(gains) @ gains.copy()  # numpy's own way for A'A is the slower
        np.subtract(self.covariances, left, out=left)
        self.covariances = left + transposed(left)
        self.covariances *= 0.5
        self.log_weights, self.log_evidence = self._weighed(whiten, surprises, temper)

    def conditioned(
        self, states: Array, values: Array, variances: Array, columns: slice = slice(None)
    ) -> "Bank":
        """A copy, given that these states have these values, to within these variances. It has only
        these `columns` of the covariances."""
        shared = self.covariances.take(states, 1)
        whiten = _inverse_root(shared.take(states, 2) + np.diag(variances))
        gains, surprises = whiten @ shared, apply(whiten, values - self.states.take(states, 1))
        explained = transposed(gains) @ gains[:, :, columns].copy()
        log_weights, log_evidence = self._weighed(whiten, surprises, 1.0)
        twin = Bank(self.covariances[:, :, columns] - explained, log_weights)
        twin.states = self.states + apply(transposed(gains), surprises)
        twin.log_evidence = log_evidence
        return twin

    def _weighed(self, whiten: Array, surprises: Array, temper: float) -> tuple[Array, float]:
        cost = (0.5 * surprises * surprises - np.log(whiten.diagonal(0, 1, 2))).sum(1)
        log_weights = self.log_weights - temper * cost
        best = log_weights.max()
        return log_weights - best, self.log_evidence + best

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
def _off_diagonal(size: int) -> Array:
    return ~np.eye(size, dtype=bool)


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
