"""Is a heading that is given as true really a magnetic compass's? Then its error changes with the heading.

Over some minutes, its misses against the gyros are explained in two ways: by the gyros' own errors and its
lag alone, and by those together with a deviation. Both are linear, so each has a likelihood in closed form.
"""

import math

import numpy as np

from marine_align.aids import deviation
from marine_align.aids.compass import Azimuths
from marine_align.aids.disturbance import detrended
from marine_align.health.hypothesis import DECISIVE
from marine_align.inertial import Array
from marine_align.inertial.sensor import Sensor

SPAN = 240  # So many epochs hold a slow ship's turn, or two of a boat's.
_FEWEST = 20  # epochs with readings
_LEAST_TURN = math.radians(30.0)  # Over less, a deviation hardly changes.
_WORSE_SCALE = 10.0  # A gyro's scale may be so many times worse than declared,
_WORST_SCALE = 0.02  # up to this sigma.
_LAG_SIGMA = 0.5  # s
_WARMING = 5.0  # times its stability, by which a gyro's bias may move
_SLOW_S = 30.0  # the correlation time of the compass's own slow error
_FINEST = math.radians(0.1)  # That error is at least so large.
_CHANCE = 4.0  # sigmas by which a chi-squared may exceed its mean


def size(found: Azimuths, sensor: Sensor) -> float | None:
    """By how much the deviation changes over these headings, if there surely is one."""
    bearings, times = np.unwrap(found.bearings), found.times - found.times.mean()
    if len(times) < _FEWEST or np.ptp(bearings) < _LEAST_TURN:
        return None
    misses = np.unwrap(found.misses)
    # A reading's noise is in both its bearing and its miss. On a steady course the one would
    # explain the other, as a deviation does. So the bearings are taken from the gyros instead.
    turned = bearings + detrended(misses, 1)
    # Second differences hold six times the variance, and a normal's median size is 0.675 sigma.
    white = np.median(abs(np.diff(misses, 2))) / 0.675 / math.sqrt(6.0)
    slow = max(white, _FINEST, float(np.median(found.stated)))
    warming = _WARMING * sensor.gyro_stability / sensor.wander_s
    causes = np.column_stack(
        [
            np.full(len(times), math.pi),  # A constant offset may be any angle.
            times * sensor.allowed_bias,
            times**2 / 2.0 * warming,
            turned * min(_WORSE_SCALE * sensor.gyro_scale, _WORST_SCALE),
            found.rates * _LAG_SIGMA,
        ]
    )
    plain = causes @ causes.T + slow**2 * np.exp(-abs(times - times[:, None]) / _SLOW_S)
    plain += (white**2 + (_FINEST / 2.0) ** 2) * np.eye(len(times))
    terms = deviation.terms(turned) * deviation.SIGMAS
    deviating = plain + terms @ terms.T

    square, log_det = _fit(misses, deviating)
    plain_square, plain_log_det = _fit(misses, plain)
    log_odds = (plain_square + plain_log_det - square - log_det) / 2.0
    fits = square < len(times) + _CHANCE * math.sqrt(2.0 * len(times))  # which a jump would not
    if not (fits and log_odds > DECISIVE):
        return None
    return float(np.ptp(terms @ terms.T @ np.linalg.solve(deviating, misses)))


def _fit(misses: Array, covariance: Array) -> tuple[float, float]:
    """Their chi-squared, and the logarithm of the covariance's determinant."""
    square = misses @ np.linalg.solve(covariance, misses)
    return float(square), float(np.linalg.slogdet(covariance)[1])
