"""Constrains the bank by the Earth's rate only when it is read out.

The members estimate the Earth's rate freely. Conditioning them on its true value afterwards
gives exactly the answer of a filter that knew it all along, and one filter then also yields
the rate as the IMU sees it, to check against the latitude or to find the latitude from.
"""

import math
from typing import NamedTuple

import numpy as np

from marine_align.inertial import earth
from marine_align.inertial.frames import Array, apply, transposed
from marine_align.inertial.kalman import Bank, blend, normalised, tail_sigma
from marine_align.inertial.layout import CALIBRATION, EARTH_RATE, HEADING

_GRID_STEP = math.radians(0.05)
_GRID = np.arange(-math.radians(88.0), math.radians(88.0), _GRID_STEP)
_RATES = earth.RATE * np.column_stack([np.cos(_GRID), np.sin(_GRID)])
_OTHER_HEMISPHERE = 4.0  # The other hemisphere must fit better by this chi-squared: two sigmas.
_KEPT = slice(0, CALIBRATION.stop)
_CELL = np.eye(2) * (earth.RATE * _GRID_STEP / 4.0) ** 2


class Belief(NamedTuple):
    log_weights: Array
    state: Array
    covariance: Array  # of the states up to the calibration's last
    latitude: float
    surprise: float  # chi-squared, of two degrees of freedom, of the true rate against the seen one
    log_evidence: float
    bank: Bank  # that it was read from


def at_latitude(bank: Bank, latitude: float) -> Belief:
    """Given that the reference's latitude is right."""
    inverse = np.linalg.inv(bank.covariances[:, EARTH_RATE, EARTH_RATE])
    misses = -bank.states[:, EARTH_RATE]
    return _belief(bank, inverse, misses, -0.5 * (misses * apply(inverse, misses)).sum(1), latitude)


def unseen(bank: Bank, latitude: float) -> Belief:
    """For gyros that cannot see it, and whose members therefore take it as known from the start."""
    covariances = bank.covariances[:, _KEPT, _KEPT]
    belief = _mixed(bank, bank.log_weights, bank.states, covariances, latitude, 0.0)
    # Such gyros warm up, and tilt the estimate for tens of seconds before the warming member leads.
    weights = normalised(bank.log_weights)
    for axis in range(HEADING):
        offsets = bank.states[:, axis] - belief.state[axis]
        sigma = math.sqrt(belief.covariance[axis, axis])
        sigma = tail_sigma(weights, offsets, covariances[:, axis, axis], sigma)
        belief.covariance[axis, axis] = sigma**2
    return belief


def constrain(bank: Bank) -> None:
    """The same for good, in place."""
    shared = bank.covariances[:, :, EARTH_RATE]
    gains = shared @ np.linalg.inv(shared[:, EARTH_RATE])
    bank.states -= apply(gains, bank.states[:, EARTH_RATE])
    bank.covariances -= gains @ transposed(shared)


def found(bank: Bank, reference_latitude: float) -> Belief:
    """Given only that the Earth turns once a day: every latitude, each by its likelihood."""
    errors = _RATES - earth.rate(reference_latitude)[1:]
    spread = bank.covariances[:, EARTH_RATE, EARTH_RATE]
    inverse, coarse = np.linalg.inv(spread), np.linalg.inv(spread + _CELL)
    misses = errors - bank.states[:, None, EARTH_RATE]
    fits = -0.5 * np.einsum("mgi,mgi->mg", misses @ coarse, misses)
    best = fits.max(1)
    weights = np.exp(fits - best[:, None])
    totals = weights.sum(1)
    weights /= totals[:, None]
    means = np.einsum("mg,mgi->mi", weights, misses)
    misses -= means[:, None]
    scatter = transposed(misses * weights[:, :, None]) @ misses
    belief = _belief(bank, inverse, means, best, 0.0, (scatter, np.log(totals)))
    return belief._replace(
        latitude=float(_GRID[np.argmax(normalised(belief.log_weights) @ weights)])
    )


def seen(bank: Bank, reference_latitude: float) -> tuple[Array, Array]:
    """The Earth's rate north and up as the IMU sees it, and its covariance."""
    weights = normalised(bank.log_weights)
    error, covariance = blend(
        weights, bank.states[:, EARTH_RATE], bank.covariances[:, EARTH_RATE, EARTH_RATE]
    )
    return earth.rate(reference_latitude)[1:] + error, covariance


def latitude_of(rate: Array, covariance: Array, assumed: float) -> tuple[float, float]:
    """The latitude that best fits a seen rate, and its chi-squared. The assumed hemisphere stands
    unless the data speak against it."""
    misses = _RATES - rate
    squares = (misses * np.linalg.solve(covariance + _CELL, misses.T).T).sum(1)
    best = np.argmin(squares + np.where(_GRID * assumed < 0.0, _OTHER_HEMISPHERE, 0.0))
    return float(_GRID[best]), float(squares[best])


def _belief(
    bank: Bank,
    inverse: Array,
    misses: Array,
    fits: Array,
    latitude: float,
    doubt: tuple[Array, Array] | None = None,
) -> Belief:
    """`doubt` is each member's scatter of the misses, and the log of how many rates fit."""
    shared = bank.covariances[:, :, EARTH_RATE]
    gains = shared @ inverse
    turning = gains[:, _KEPT]
    covariances = bank.covariances[:, _KEPT, _KEPT] - turning @ transposed(shared[:, _KEPT])
    fitted = bank.log_weights + fits
    determinants = inverse[:, 0, 0] * inverse[:, 1, 1] - inverse[:, 0, 1] * inverse[:, 1, 0]
    log_weights = fitted + 0.5 * np.log(determinants)
    if doubt is not None:
        covariances += turning @ doubt[0] @ transposed(turning)
        log_weights += doubt[1]
    surprise = -2.0 * float(np.logaddexp.reduce(fitted) - np.logaddexp.reduce(bank.log_weights))
    states = bank.states + apply(gains, misses)
    return _mixed(bank, log_weights, states, covariances, latitude, surprise)


def _mixed(
    bank: Bank,
    log_weights: Array,
    states: Array,
    covariances: Array,
    latitude: float,
    surprise: float,
) -> Belief:
    """The members as one Gaussian."""
    total = np.logaddexp.reduce(log_weights)
    weights = np.exp(log_weights - total)
    # Each by the height of its peak: one that knows little of heading should not pull the answer.
    variances = covariances[:, HEADING, HEADING]
    peaks = weights / np.sqrt(variances)
    state, covariance = blend(weights, states, covariances, peaks.dot(states) / peaks.sum())
    offsets = states[:, HEADING] - state[HEADING]
    sigma = float(np.sqrt(covariance[HEADING, HEADING]))
    covariance[HEADING, HEADING] = tail_sigma(weights, offsets, variances, sigma) ** 2
    log_weights = log_weights - log_weights.max()
    log_evidence = float(bank.log_evidence + total)
    return Belief(log_weights, state, covariance, latitude, surprise, log_evidence, bank)
