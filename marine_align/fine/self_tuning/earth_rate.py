"""Tells the bank the Earth's rate only when it is read out.

The members estimate the Earth's rate freely. Conditioning them on its true value afterwards
gives exactly the answer of a filter that knew it all along, and one filter then also yields
the rate as the IMU sees it, to check against the latitude or to find the latitude from.
"""

import math
from typing import NamedTuple

import numpy as np

from marine_align.inertial import earth
from marine_align.inertial.error_model import EARTH_RATE
from marine_align.inertial.frames import Array, apply, transposed
from marine_align.inertial.kalman import Bank, blend, normalised, tail_sigma

_GRID_STEP = math.radians(0.05)
_GRID = np.arange(-math.radians(88.0), math.radians(88.0), _GRID_STEP)
_RATES = earth.RATE * np.column_stack([np.cos(_GRID), np.sin(_GRID)])
_CELL = np.eye(2) * (earth.RATE * _GRID_STEP / 4.0) ** 2


class Belief(NamedTuple):
    log_weights: Array
    state: Array
    covariance: Array  # of the attitude, the velocity and the position
    latitude: float
    surprise: float  # chi-squared, of two degrees of freedom, of the told rate against the seen one
    log_evidence: float


def told(bank: Bank, latitude: float) -> Belief:
    """Given that the reference's latitude is right."""
    spread = bank.covariances[:, EARTH_RATE, EARTH_RATE]
    inverse = np.linalg.inv(spread)
    misses = -bank.states[:, EARTH_RATE]
    squares = (misses * apply(inverse, misses)).sum(1)
    return _belief(bank, inverse, misses, spread * 0.0, -squares / 2.0, latitude)


def tell(bank: Bank) -> None:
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
    belief = _belief(bank, inverse, means, scatter, best, 0.0, np.log(totals))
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


def latitude_of(rate: Array, covariance: Array, told_latitude: float) -> tuple[float, float]:
    """The latitude that best fits a seen rate, and its chi-squared. The told hemisphere stands
    unless the data speak against it."""
    misses = _RATES - rate
    squares = (misses * np.linalg.solve(covariance + _CELL, misses.T).T).sum(1)
    best = np.argmin(squares + 4.0 * (_GRID * told_latitude < 0.0))
    return float(_GRID[best]), float(squares[best])


def _belief(
    bank: Bank,
    inverse: Array,
    misses: Array,
    scatter: Array,
    fits: Array,
    latitude: float,
    breadth: Array | float = 0.0,
) -> Belief:
    shared = bank.covariances[:, :, EARTH_RATE]
    gains = shared @ inverse
    turning = gains[:, :9]
    covariances = bank.covariances[:, :9, :9] + turning @ transposed(
        turning @ scatter - shared[:, :9]
    )
    (a, b), (c, d) = inverse.T
    log_weights = bank.log_weights + fits + breadth + 0.5 * np.log(a * d - b * c)
    log_evidence = bank.log_evidence + np.logaddexp.reduce(log_weights)
    log_weights -= log_weights.max()
    weights, states = normalised(log_weights), bank.states + apply(gains, misses)
    # Each by the height of its peak: one that knows little of heading should not pull the answer.
    peaks = weights / np.sqrt(covariances[:, 2, 2])
    state, covariance = blend(weights, states, covariances, peaks @ states / peaks.sum())
    covariance[2, 2] = (
        tail_sigma(
            weights, states[:, 2] - state[2], covariances[:, 2, 2], np.sqrt(covariance[2, 2])
        )
        ** 2
    )
    surprise = -2.0 * (
        np.logaddexp.reduce(bank.log_weights + fits) - np.logaddexp.reduce(bank.log_weights)
    )
    return Belief(log_weights, state, covariance, latitude, float(surprise), float(log_evidence))
