"""Finds north from a magnetometer, with no first guess: at once if its irons are known, else from a turn.

The reference trajectory has an arbitrary north, and drifts by the bias of the vertical gyro. So its error
at time t is ψ + d t. For each ψ and d on a grid, the readings are linear in the irons, and their
likelihood has a closed form. The irons' Jacobian is taken at the field that the readings imply, and not at
the predicted one. Then one covariance serves the whole grid.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marine_align.aids.instrument import North
from marine_align.aids.irons import Irons
from marine_align.aids.magnetic_field import Field
from marine_align.inertial import Array, frames
from marine_align.inertial.path import by_epoch

# The readings are averaged over so long. What the waves show of north is too faint to start from.
_MEAN_S = 5.0
_ANGLES = np.radians(np.arange(-180.0, 180.0, 3.0))
# The coefficients of y, p and q in `_columns`, for each angle.
_COEFFICIENTS = np.column_stack([np.ones(len(_ANGLES)), -np.cos(_ANGLES), -np.sin(_ANGLES)])
_DRIFT_SIGMAS = 4.0  # to either side
_DRIFT_STEP = math.radians(0.5)  # by which neighbouring drifts diverge in half the span
_MOST_DRIFTS = 100  # to either side
# How much the field around the vessel may be disturbed, in microtesla, and the chance of each.
_DISTURBANCES = ((0.3, 0.5), (1.0, 0.3), (3.0, 0.15), (10.0, 0.05))
_DISTURBANCE_S = 30.0  # its correlation time
_WHITE_SHARE = 0.1  # of its variance
_FAR_OFF = math.radians(60.0)  # The filter cannot correct an error beyond this,
_RISK = 1e-3  # so that may have at most this chance.


class Candidate(NamedTuple):
    """One belief about the irons."""

    irons: Irons
    covariance: Array
    chance: float


def search(
    times: Array,
    readings: Array,
    sensor_from_nav: Array,
    field: Field,
    candidates: Sequence[Candidate],
    tilt_sigmas: tuple[float, float],
    drift_sigma: float,
) -> North | None:
    """`times` count from the start of the leg, whose attitudes are in `sensor_from_nav`. `tilt_sigmas` are
    of its level at the end, and of how fast that drifts. None if north may lie far from the best angle."""
    _, firsts, counts = by_epoch((times.clip(0.0) // _MEAN_S).astype(int))
    # Second differences hold six times the variance of the white noise, and little of the motion.
    noise = float(np.mean(np.diff(readings, 2, axis=0) ** 2)) / 6.0
    times, readings, sensor_from_nav = (
        (np.add.reduceat(values, firsts).T / counts).T
        for values in (times, readings, sensor_from_nav)
    )
    middle = times[-1] / 2.0
    reach = _DRIFT_SIGMAS * drift_sigma
    count = min(math.ceil(reach * middle / _DRIFT_STEP) + 1, _MOST_DRIFTS)
    drifts = np.linspace(-reach, reach, 2 * count + 1)
    drifted = np.outer(drifts, times - middle)

    logs = np.full((len(drifts), len(_ANGLES)), -np.inf)
    for candidate in candidates:
        columns = _columns(candidate.irons, readings, sensor_from_nav, field, drifted)
        known = _covariance(candidate, times, readings, sensor_from_nav, field, tilt_sigmas)
        known += np.diag(noise / counts.repeat(3))
        for size, chance in _DISTURBANCES:
            own = _log_likelihoods(columns, known + size**2 * _correlations(times))
            logs = np.logaddexp(logs, own + math.log(chance * candidate.chance))
    logs -= 0.5 * (drifts[:, None] / drift_sigma) ** 2
    return _best(logs, drifts, middle, field)


def _columns(
    irons: Irons, readings: Array, sensor_from_nav: Array, field: Field, drifted: Array
) -> Array:
    """(drifts, 3 n, 3): y, p and q, such that the readings' misses are y - p cos ψ - q sin ψ."""
    east, north, _ = field.nav_from_magnetic.T * field.level
    misses = readings - irons.readings(sensor_from_nav[:, :, 2] * field.up)
    along, across = ((sensor_from_nav @ axis) @ irons.soft.T for axis in (north, east))
    cos, sin = np.cos(drifted)[:, :, None], np.sin(drifted)[:, :, None]
    parts = np.broadcast_arrays(misses, cos * along + sin * across, cos * across - sin * along)
    return np.stack(parts, 3).reshape(len(drifted), -1, 3)


def _covariance(
    candidate: Candidate,
    times: Array,
    readings: Array,
    sensor_from_nav: Array,
    field: Field,
    tilt_sigmas: tuple[float, float],
) -> Array:
    """(3 n, 3 n): what the errors of the irons, of the model's field and of the level add to the misses."""
    fields, up = candidate.irons.fields(readings), sensor_from_nav[:, :, 2:]
    design = candidate.irons.design(fields).reshape(3 * len(times), -1)
    level = fields[:, :, None] - up * field.up
    tilted = sensor_from_nav[:, :, :2] * field.up
    others = (
        level * field.level_sigma / field.level,
        up * field.up_sigma,
        tilted * tilt_sigmas[0],
        tilted * tilt_sigmas[1] * (times[-1] - times)[:, None, None],
    )
    columns = np.concatenate(others, 2).reshape(len(design), -1)
    return np.asarray(design @ candidate.covariance @ design.T + columns @ columns.T)


def _correlations(times: Array) -> Array:
    slow = np.exp(-abs(times - times[:, None]) / _DISTURBANCE_S)
    return np.kron(slow + _WHITE_SHARE * np.eye(len(times)), frames.IDENTITY)


def _log_likelihoods(columns: Array, covariance: Array) -> Array:
    """(drifts, angles), less a constant."""
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    whitened = whiten @ columns
    squares = ((_COEFFICIENTS @ (frames.transposed(whitened) @ whitened)) * _COEFFICIENTS).sum(2)
    return np.asarray(np.log(whiten.diagonal()).sum() - 0.5 * squares)


def _best(logs: Array, drifts: Array, middle: float, field: Field) -> North | None:
    """From the log posterior of each drift, and of each angle at the time `middle`."""
    weights = np.exp(logs - logs.max())
    weights /= weights.sum()
    row, column = np.unravel_index(weights.argmax(), weights.shape)
    apart = drifts[:, None] - drifts[row]
    # The heading must be near enough at both ends of the span.
    errors = abs(frames.wrap(_ANGLES - _ANGLES[column])) + abs(apart) * middle
    if weights[errors > _FAR_OFF].sum() > _RISK:
        return None
    sigma = math.hypot(math.sqrt(np.vdot(weights, errors**2)), field.declination_sigma)
    drift_sigma = math.hypot(math.sqrt(np.sum(weights * apart**2)), drifts[1] - drifts[0])
    drift = float(drifts[row])
    return North(_ANGLES[column] - drift * middle, sigma, drift, drift_sigma)
