"""The Allan deviation, and the IMU's noise and stability that it shows on a still base."""

import math
from typing import Any, NamedTuple

import numpy as np

from marine_align.inertial import Array
from marine_align.inertial.sensor import DEG_PER_H, DEG_PER_SQRT_H, MICRO_G, Sensor

GYROS, ACCELEROMETERS = slice(0, 3), slice(3, 6)
SHORTEST_STILL = 100  # means
# No IMU's one-second means scatter by more than this, in rad/s and m/s².
_NOISIEST = np.repeat([math.radians(0.3), 3000.0 * MICRO_G], 3)
_BUMP = 8.0  # sigmas
_HUMP = 4.0  # A band of the spectrum with so many times its neighbours' power holds motion.
_FEWEST_LINES = 12  # of the spectrum in one band
_MODEL_ERROR = 0.15  # of a variance: real sensors follow no sum of four terms more closely
_SHOWN = 2.5  # sigmas by which a term must stand above zero
# Quantisation and flicker blur the other terms, so they stay only if they stand so far above zero.
_OPTIONAL = {0: 4.0, 2: 1.0}
# The squares of the noise and of the stability, from the fitted terms. A random walk of density
# 2 S² / 200 s has an Allan variance of 2 S² / 3 at 200 s, and there it stands for the flicker too.
_WHITE, _WANDER = np.array([[0.0, 1.0, 0.0, 0.0], [0.0, 0.0, 1.5, 1.5]])
# By setting: its sensors, its square and its unit.
_FIGURES = {
    "imu.gyro_noise_deg_per_sqrt_h": (GYROS, _WHITE, DEG_PER_SQRT_H),
    "imu.gyro_stability_deg_per_h": (GYROS, _WANDER, DEG_PER_H),
    "imu.accel_noise_ug_per_sqrt_hz": (ACCELEROMETERS, _WHITE, MICRO_G),
    "imu.accel_stability_ug": (ACCELEROMETERS, _WANDER, MICRO_G),
}


class Figure(NamedTuple):
    """One of the data sheet's, in its setting's unit. If it is not `shown`, it is below `value`."""

    setting: str
    value: float
    sigma: float
    shown: bool


class Noise(NamedTuple):
    duration: float
    spans: Array  # seconds
    deviations: Array  # by span, of the three gyros and the three accelerometers
    fitted: Array  # by span, of a gyro and of an accelerometer; NaN beyond the spans fitted
    figures: list[Figure]


def deviation(means: Array, counts: Array) -> Array:
    """Overlapping, over each of these `counts` of consecutive means."""
    sums = np.concatenate([np.zeros_like(means[:1]), (means - means.mean(0)).cumsum(0)])
    steps = (sums[2 * n :] - 2.0 * sums[n:-n] + sums[: -2 * n] for n in counts)
    return np.sqrt([(step**2).mean(0) / 2.0 for step in steps]) / counts[:, None]


def still_part(means: Array) -> Array | None:
    """The longest stretch between knocks, if it is most of these one-second means and the base
    does not move in it."""
    if len(means) < SHORTEST_STILL:
        return None
    steps = abs(np.diff(means, axis=0))
    # The median would not do, since rounded readings may stand still.
    usual = np.quantile(steps, 0.95, axis=0) / 2.0
    knocks = np.flatnonzero(((steps > _BUMP * usual) & (usual > 0.0)).any(1)) + 1
    part = max(np.split(means, knocks), key=len)[2:-2]
    if len(part) < max(SHORTEST_STILL, len(means) / 3.0) or (part.std(0) > _NOISIEST).any():
        return None
    moves = _has_hump(part[:, ACCELEROMETERS]) or any(_tilts(part, count) for count in (1, 4, 16))
    return None if moves else part


def _tilts(means: Array, count: int) -> bool:
    """Whether gravity turns in step with the gyros, as their noises never do."""
    blocks = means[: len(means) // count * count].reshape(-1, count, 6).mean(1)
    rates, forces = blocks[:, GYROS] - blocks[:, GYROS].mean(0), blocks[:, ACCELEROMETERS]
    told, seen = np.cross(forces.mean(0), rates[1:] + rates[:-1]), np.diff(forces, axis=0)
    chance = 0.1 + 3.5 / math.sqrt(2.0 * len(seen))
    return bool(abs((told * seen).sum()) > chance * np.linalg.norm(told) * np.linalg.norm(seen))


def _has_hump(means: Array) -> bool:
    """The spectrum of a sensor's noise only falls, rises or sags. That of a motion has a peak."""
    tapered = (means - means.mean(0)) * np.hanning(len(means))[:, None]
    lines = abs(np.fft.rfft(tapered, axis=0)) ** 2
    edges = [1]
    while (edge := edges[-1] + max(_FEWEST_LINES, edges[-1] // 2)) + _FEWEST_LINES <= len(lines):
        edges.append(edge)
    counts = np.diff([*edges, len(lines)])[:, None]
    bands = np.add.reduceat(lines, edges) / counts
    # The least that each band may be by chance is held against the most that the others may be.
    chance = np.exp(1.5 / np.sqrt(counts))
    lower, higher = (np.minimum.accumulate((bands * chance)[::way])[::way] for way in (1, -1))
    return bool((bands / chance > _HUMP * np.maximum(lower, higher)).any())


def noise(means: Array, period: float) -> Noise:
    """From the means of a still IMU, each over `period` seconds."""
    counts = np.unique(np.rint(2.0 ** np.arange(0.0, math.log2(len(means) / 4.0), 0.5)).astype(int))
    spans, deviations = counts * period, deviation(means, counts)
    # A filter cares for the minutes; hours of drift with the temperature would mislead it.
    near, duration = spans < 2.0 * Sensor.wander_s, len(means) * period
    figures, fitted = [], np.full((len(spans), 2), np.nan)
    for setting, (sensors, weights, unit) in _FIGURES.items():
        variances = (deviations[near, sensors] ** 2).mean(1)
        terms, covariance, model = _fit(spans[near], variances, duration)
        fitted[near, int(sensors == ACCELEROMETERS)] = np.sqrt(model)
        # A bias that wanders in 200 s cannot be told from one that settles, in a shorter time.
        lasts = weights is _WHITE or duration > 3.0 * Sensor.wander_s
        square, doubt = weights @ terms, math.sqrt(weights @ covariance @ weights)
        shown = bool(square > _SHOWN * doubt and lasts)
        # One that is not shown gets an upper bound.
        value = math.sqrt(square if shown else square + 2.0 * doubt)
        sigma = doubt / (2.0 * value) if value else 0.0
        figures.append(Figure(setting, value / unit, float(sigma) / unit, shown))
    return Noise(duration, spans, deviations, fitted, figures)


def _fit(spans: Array, variances: Array, duration: float) -> tuple[Array, Array, Array]:
    """variance = q / span² + n / span + f + w span / 200 s, for quantisation, white noise, flicker
    and a random walk. Returns (q, n, f, w), their covariance, and the fitted variances."""
    from scipy.optimize import nnls

    design = spans[:, None] ** np.arange(-2.0, 2.0) / [1.0, 1.0, 1.0, Sensor.wander_s]
    if not variances.all():
        return np.zeros(4), np.zeros((4, 4)), np.full(len(spans), np.nan)
    # Three axes make each variance, and neighbouring spans share most of their data.
    shares, model = np.hypot(np.sqrt(4.0 * spans / duration), _MODEL_ERROR), variances
    kept = np.eye(4)
    while True:
        for _ in range(4):
            weighted = design @ kept / (shares * model)[:, None]
            terms = kept @ nnls(weighted, variances / (shares * model))[0]
            model = design @ terms
        misfit = max(float(np.mean(((variances / model - 1.0) / shares) ** 2)), 1.0)
        covariance = misfit * kept @ np.linalg.inv(weighted.T @ weighted) @ kept.T
        needs = {
            k: terms[k] / math.sqrt(covariance[k, k]) / least
            for k, least in _OPTIONAL.items()
            if kept[k].any()
        }
        if min(needs.values(), default=math.inf) > 1.0:
            return terms, covariance, model
        kept = kept[:, kept[min(needs, key=needs.__getitem__)] == 0.0]


def as_dict(found: Noise) -> dict[str, Any]:
    return {
        "tau_s": found.spans.tolist(),
        "gyro_deg_per_h": (found.deviations[:, GYROS] / DEG_PER_H).tolist(),
        "accel_ug": (found.deviations[:, ACCELEROMETERS] / MICRO_G).tolist(),
    }
