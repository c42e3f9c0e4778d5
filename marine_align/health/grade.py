"""Is the sensor as good as declared, and does it see the Earth that it is told of?"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from marine_align.aids.context import Context
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.health import rounding
from marine_align.inertial import Array, Epoch, earth, frames
from marine_align.inertial.sensor import DEG_PER_H, DEG_PER_SQRT_H, MICRO_G, WORSE, Sensor

_SURPRISING = 25.0  # chi-squared of two degrees of freedom: four in a million
_WORST_BIAS = 200.0 * DEG_PER_H
_STILL_SPAN, _NOISE_SPAN = 20, 60  # epochs
_QUIET_HZ = 1.4
_FLAT = 1.7  # from the quietest octave's amplitude to the loudest one's
_ADVICE = "Set imu.grade or the imu.* figures to the sensor's own, and use the driver's raw topic."


class Complaint(NamedTuple):
    code: str
    message: str
    sensor: Sensor | None = None  # the one to assume from now on


def earth_rate(evidence: Evidence, context: Context) -> Complaint | None:
    if evidence.surprise < _SURPRISING and not wander(evidence, context):
        return None
    seen, covariance = evidence.earth_rate, evidence.earth_rate_covariance
    told = earth.rate(evidence.latitude)[1:]
    sigmas = np.sqrt(covariance.diagonal())
    reading = (
        f"The gyros see the Earth turn at {seen[0] / DEG_PER_H:.2f} deg/h about north and "
        f"{seen[1] / DEG_PER_H:.0f} about up, not {told[0] / DEG_PER_H:.2f} and {told[1] / DEG_PER_H:.0f}"
    )
    if not evidence.aided:
        reading += " (a ship that gets under way with no aid can cause that too)"
    if abs(seen[0]) < 0.1 * told[0] + 2.0 * sigmas[0] < 0.5 * told[0]:
        return Complaint(
            "earth_rate_missing",
            f"{reading}: its rate was removed, zeroed at start-up or rounded away. Use the driver's "
            "raw topic, and check imu.gyro_unit and imu.grade.",
        )

    if evidence.surprise < _SURPRISING:
        return None
    latitude, misfit = evidence.seen_latitude()
    mirrored = abs(latitude + evidence.latitude) < math.radians(1.0) < abs(latitude)
    apart = abs(latitude - evidence.latitude) > math.radians(1.0)
    if misfit < 9.0 and (mirrored or (apart and "fixes" not in context.heard)):
        return Complaint(
            "latitude_mismatch",
            f"The IMU sees latitude {math.degrees(latitude):.0f}, not {math.degrees(evidence.latitude):.1f}. "
            "Correct position.latitude or the fixes. If they are right, the vertical gyro's sign is "
            "wrong, or the gyros are worse than declared: set imu.grade."
            + " With no aid, a ship that gets under way can cause this too."
            * (not evidence.aided),
        )
    bias = float(np.max(abs(seen - told) - 2.0 * sigmas))
    return worse(context.sensor, bias, reading)


def is_reversed(evidence: Evidence) -> bool:
    """Whether the Earth is seen to turn backwards, as by good gyros on a heading 180° off."""
    told, sigma = earth.rate(evidence.latitude)[1], math.sqrt(evidence.earth_rate_covariance[0, 0])
    return bool(abs(evidence.earth_rate[0] + told) < 0.1 * told + 3.0 * sigma < told)


def wander(evidence: Evidence, context: Context) -> Complaint | None:
    """Have the members that believe in a worse sensor won?"""
    # With no instrument to tell them apart, a ship's slow motion can look much the same.
    if evidence.worse_log_odds < (5.3 if evidence.aided else 8.5):
        return None
    return worse(context.sensor, 0.0, "The attitude wanders more than the declared gyros allow")


def gravity_size(evidence: Evidence, context: Context) -> Complaint | None:
    error = abs(evidence.gravity_error)
    unknown = (
        200.0 if context.height is not None else 600.0 if context.latitude is not None else 1000.0
    )
    if error < 5.0 * math.hypot(
        context.sensor.accel_bias, unknown * MICRO_G, evidence.gravity_sigma
    ):
        return None
    message = f"Gravity reads {error / MICRO_G:.0f} micro-g off, beyond the declared accelerometer bias. {_ADVICE}"
    return Complaint(
        "sensor_worse_than_declared", message, replace(context.sensor, accel_bias=error)
    )


def of_samples(epochs: Sequence[Epoch], context: Context) -> Complaint | None:
    """What shows without any filter."""
    return white_noise(epochs, context) or still_base(epochs, context)


def still_base(epochs: Sequence[Epoch], context: Context) -> Complaint | None:
    """On a base that does not tilt at all, a steady turn about the vertical is a gyro's bias."""
    count = len(epochs) // _STILL_SPAN
    if count < 6 or context.latitude is None:
        return None
    epochs = epochs[-count * _STILL_SPAN :]
    spans = np.array([epoch.duration for epoch in epochs]).reshape(count, -1).sum(1, keepdims=True)
    parts = np.concatenate([epoch.parts for epoch in epochs]).reshape(count, -1, 6)
    means = np.ones(parts.shape[1]) @ parts / spans
    up = frames.unit(means[:, 3:].mean(0))
    tilt = np.linalg.norm(frames.cross(means[:, 3:], up), axis=1).max() / earth.STANDARD_GRAVITY
    excess = means[:, :3] @ up - earth.RATE * math.sin(context.latitude)
    bias, sigma = (
        abs(excess.mean()),
        math.hypot(context.sensor.gyro_bias, excess.std(ddof=1) / math.sqrt(count)),
    )
    if not 6.0 * sigma < bias < 2.0 * DEG_PER_H or tilt > min(0.15 * bias * len(epochs), 1e-4):
        return None
    return worse(
        context.sensor,
        bias,
        f"The base is still, yet the vertical gyro is {bias / DEG_PER_H:.2f} deg/h off the Earth's rate",
    )


def white_noise(epochs: Sequence[Epoch], context: Context) -> Complaint | None:
    """Noise far beyond that of the bank's worse sensor is put down to the ship's motion there, so it
    is sought in the rates. Unlike a vibration, it is as strong on every axis and in every octave."""
    epochs = epochs[-_NOISE_SPAN:]
    rates = np.concatenate([epoch.values[:, :3] for epoch in epochs])
    seconds, taper = sum(epoch.duration for epoch in epochs), np.hanning(len(rates))
    # Above any hull's rocking, and below the sensor's own filter.
    edges = len(rates) // 4 >> np.arange(12)
    edges = edges[edges > _QUIET_HZ * seconds]
    if len(edges) < 4:
        return None
    lines = abs(np.fft.rfft(rates.T * taper)) * math.sqrt(seconds / len(rates) / (taper @ taper))
    octaves = [np.median(lines[:, low:high], axis=1) for high, low in itertools.pairwise(edges)]
    least, most = np.sort(octaves, None)[[0, -1]] / math.sqrt(math.log(2.0))  # Rayleigh's median
    factor = least / context.sensor.gyro_noise
    if factor < 2.0 * WORSE or most > _FLAT * least:
        return None
    return worse(
        context.sensor,
        factor * context.sensor.gyro_bias,
        f"The gyros' noise is {least / DEG_PER_SQRT_H:.2g} deg/sqrt(h), {factor:.0f} times that declared",
    )


def rounded(rates: Array, period: float, context: Context) -> Complaint | None:
    found = rounding.of_rates(rates, period)
    if found.noise < 3.0 * context.sensor.gyro_noise:
        return None
    return Complaint(
        "rates_rounded",
        f"The rates are rounded to {found.step:.2g} rad/s, which adds {found.noise / DEG_PER_SQRT_H:.2g} deg/sqrt(h) "
        "of noise, so the sigma is widened. Use the driver's raw topic, or log more digits.",
        replace(context.sensor, gyro_noise=math.hypot(found.noise, context.sensor.gyro_noise)),
    )


def worse(sensor: Sensor, bias: float, evidence: str) -> Complaint:
    # The east bias, which no data reveal, may be larger than the one seen: go down a whole grade.
    factor = min(max(WORSE, bias / sensor.gyro_bias), _WORST_BIAS / sensor.gyro_bias)
    worse = sensor.degraded(factor) if factor > 1.01 else None
    assumed = (worse or sensor).gyro_bias / DEG_PER_H
    message = f"{evidence}. The sigma now assumes a gyro bias of {assumed:.2g} deg/h. {_ADVICE}"
    return Complaint("sensor_worse_than_declared", message, worse)
