"""Is the sensor as good as declared, and does it see the Earth that it is given?"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from marine_align.aids import Gives, giving
from marine_align.aids.context import Context
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.health import rounding
from marine_align.health.findings import Finding
from marine_align.health.hypothesis import IMU, Fault, Hypothesis
from marine_align.inertial import Array, Epoch, Estimate, earth, frames, spectrum
from marine_align.inertial.sensor import (
    DEG_PER_H,
    DEG_PER_SQRT_H,
    GRADES,
    MICRO_G,
    STABILITIES,
    WORSE,
    Sensor,
)

# Chi-squared of two degrees of freedom, which chance exceeds:
_PLAIN = 9.0  # once in a hundred
_DOUBTFUL = 15.0  # once in two thousand
_SURPRISING = 25.0  # four times in a million
# Log odds for a worse sensor. With no aid, a ship's slow motion can look much like one.
_WORSE_AIDED = math.log(200.0)
_WORSE_UNAIDED = math.log(5000.0)
_FOUND = math.radians(1.0)  # With a heading sigma below this, north counts as found.
_FOUND_BY_AIDS = math.radians(5.0)  # The same for gyros that cannot see it, and follow their aids.
_SAME_LATITUDE = math.radians(2.0)  # The IMU tells the latitude to about this.
# Micro-g by which the gravity that is assumed may be off:
_ANOMALY_UG = 200.0  # from the rock below
_NO_HEIGHT_UG = 600.0  # with no height given, on a lake at 2000 m
_NO_LATITUDE_UG = 1000.0  # with a latitude that the IMU has had to find
_MEMS = Sensor.from_data_sheet(*GRADES["mems"], *STABILITIES["mems"])
_STILL_SPAN = 20  # epochs in each mean, on a still base
_STILL_SPANS = 6  # So many means give their own scatter.
_STILL_TILT = 1e-4  # radians: Nothing afloat tilts less.
# A base that settles turns about as much as it tilts, and not several times more.
_STILL_SHARE = 0.15
_STILL_SIGMAS = 6.0  # Student's t for so few means, at one in five hundred
_CREEPS = 2.0 * DEG_PER_H  # A faster turn may be the base's own, as on a turntable.
_QUIET_HZ = 1.4  # No hull rocks faster than this.
_QUIET_NOISE = 0.02 * DEG_PER_SQRT_H  # Only an optical gyro is this quiet,
_MEMS_NOISE = 0.1 * DEG_PER_SQRT_H  # and only a MEMS one this noisy.
_QUIETEST_MEMS = 0.03 * DEG_PER_SQRT_H  # The least octave of any MEMS gyro's noise is above this.
_UNNOTICED_BIAS = 50.0 * DEG_PER_H  # The review of the gyros names any bias that is larger.
_LEVELLING_S = 20.0  # Gravity takes out a tilt that has grown for longer.
_FROM_THE_START = 30  # Noise that shows within so many epochs has been there all along.
_FLAT = 1.7  # In white noise, the loudest octave's amplitude is within this factor of the quietest.
_FIGURES = "Set imu.grade or the imu.* figures to the sensor's own"
_ADVICE = f"{_FIGURES}, and use the driver's raw topic."


def of_filter(evidence: Evidence, context: Context) -> list[Hypothesis]:
    if not context.sensor.sees_north:  # the Earth's rate tells it nothing
        return [*filter(None, [gravity_size(evidence, context)])]
    # Well before anything is found, it is time to look for a cause.
    doubts = evidence.worse_log_odds > 0.0 or evidence.surprise > _DOUBTFUL
    found = [detector(evidence, context) for detector in (latitude, earth_rate, gravity_size)]
    if doubts:
        found.append(Hypothesis(IMU, "doubt", 0.0))
    return [one for one in found if one]


def finds_north(evidence: Evidence, estimate: Estimate, sensor: Sensor) -> bool:
    """A sensor that can see north has to see it by itself."""
    sigma = estimate.heading_sigma
    if not sensor.sees_north:
        return sigma < _FOUND_BY_AIDS
    if any(name in evidence.installation for name in giving(Gives.HEADING)):
        sigma = max(sigma, evidence.own_heading_sigma)
    return sigma < _FOUND and evidence.surprise < _PLAIN


def is_sound(evidence: Evidence, now: Estimate, trusted: Estimate, context: Context) -> bool:
    """By a filter that assumes the former sensor again, and an estimate from before it failed."""
    # A new bias in the east gyro fits the data perfectly. Only the old heading gives it away.
    drift = 2.0 * context.sensor.gyro_bias * (now.time - trusted.time)
    sigma = math.hypot(now.heading_sigma, trusted.heading_sigma, drift)
    plain = max(evidence.surprise, evidence.worse_log_odds + 2.0 * _PLAIN) < _PLAIN
    return plain and now.turned_from(trusted) < 4.0 * sigma and not gravity_size(evidence, context)


def latitude(evidence: Evidence, context: Context) -> Hypothesis | None:
    """Does the Earth's rate that the IMU sees fit another latitude?"""
    if evidence.whole_surprise < _PLAIN:
        return None
    (seen, misfit), assumed, near = evidence.seen_latitude(), evidence.latitude, _SAME_LATITUDE
    # A fix is never a few degrees off, but its sign may be wrong, or its two angles swapped.
    fixed = not context.heard.isdisjoint(giving(Gives.PLACE))
    mirrored = abs(seen + assumed) < near < abs(seen)
    swapped = fixed and abs(abs(seen) - abs(context.longitude or math.inf)) < near
    lead = evidence.whole_surprise - misfit if swapped or mirrored else evidence.surprise
    if misfit > _PLAIN or abs(seen - assumed) < near / 2.0 or (fixed and not (swapped or mirrored)):
        return None
    # A sign is forgotten in the settings far more often than a receiver gets it wrong.
    if lead < ((_DOUBTFUL + _SURPRISING) / 2.0 if mirrored and not fixed else _SURPRISING):
        return Hypothesis(IMU, "hemisphere", 0.0) if mirrored and lead > _PLAIN else None
    return _wrong_latitude(evidence, seen, fixed, swapped)


def _wrong_latitude(evidence: Evidence, seen: float, fixed: bool, swapped: bool) -> Hypothesis:
    """With fixes, `position.latitude` is not used, so it is not advised."""
    advice = "Correct the fixes." if fixed else "Correct position.latitude."
    if swapped:
        advice = f"Latitude and longitude seem to be swapped. {advice}"
    message = (
        f"The IMU sees latitude {math.degrees(seen):.0f}, not {math.degrees(evidence.latitude):.1f}. "
        f"{advice} If the position is right, the vertical gyro's sign is wrong, or the gyros are worse "
        f"than declared.{_caveat(evidence)}"
    )
    return _found("garbled" if fixed else "position", "latitude_mismatch", message)


def earth_rate(evidence: Evidence, context: Context) -> Hypothesis | None:
    """Is it missed, or have the members that believe in a worse sensor won?"""
    wanders = evidence.worse_log_odds > (_WORSE_AIDED if evidence.aided else _WORSE_UNAIDED)
    if not (wanders or evidence.surprise > _SURPRISING):
        return None
    seen, assumed = evidence.earth_rate, earth.rate(evidence.latitude)[1:]
    sigmas = np.sqrt(evidence.earth_rate_covariance.diagonal())
    reading = (
        f"The gyros see the Earth turn at {seen[0] / DEG_PER_H:.2f} deg/h about north and "
        f"{seen[1] / DEG_PER_H:.0f} about up, not {assumed[0] / DEG_PER_H:.2f} and {assumed[1] / DEG_PER_H:.0f}"
    )
    # Next to none of it is seen, by a filter that is sure enough to have seen half.
    if abs(seen[0]) < 0.1 * assumed[0] + 2.0 * sigmas[0] < 0.5 * assumed[0]:
        cause = "its rate was removed, zeroed at start-up or rounded away"
        advice = "Use the driver's raw topic."
        return _found("processed", "earth_rate_missing", f"{reading}: {cause}. {advice}")
    bias = float(np.max(abs(seen - assumed) - 2.0 * sigmas))
    if evidence.surprise < _SURPRISING:
        bias, reading = 0.0, "The attitude wanders more than the declared gyros allow"
    found = worse(context.sensor, bias, reading, _caveat(evidence))
    return found._replace(log_odds=max(evidence.surprise / 2.0, evidence.worse_log_odds))


def _caveat(evidence: Evidence) -> str:
    return "" if evidence.aided else " With no aid, a ship that gets under way can cause this too."


def gravity_size(evidence: Evidence, context: Context) -> Hypothesis | None:
    error, (north, _, up) = abs(evidence.gravity_error), context.known
    unknown = (_ANOMALY_UG if up else _NO_HEIGHT_UG if north else _NO_LATITUDE_UG) * MICRO_G
    # The filter learns a scale error that is somewhat beyond the declared one, and that is no fault.
    scale = 2.0 * context.sensor.accel_scale * earth.STANDARD_GRAVITY
    if error < 5.0 * math.hypot(context.sensor.accel_bias, scale, unknown, evidence.gravity_sigma):
        return None
    message = f"Gravity reads {error / MICRO_G:.0f} micro-g off, beyond the declared accelerometer bias. {_FIGURES}."
    sensor = replace(context.sensor, accel_bias=error)
    return _found("misfit", "sensor_worse_than_declared", message, sensor)


def of_samples(
    epochs: Sequence[Epoch], context: Context, moored: bool, never_quiet: bool
) -> Hypothesis | None:
    """What shows without any filter. `never_quiet` says that the gyros have been noisy all along."""
    if not context.sensor.sees_north:  # the filter measures its noise
        return None
    found = white_noise(epochs, context, never_quiet)
    if found is None and moored:
        found = still_base(epochs, context)
    return found and found._replace(fault="samples")


def still_base(epochs: Sequence[Epoch], context: Context) -> Hypothesis | None:
    """On a base that does not tilt at all, a steady turn about the vertical is a gyro's bias."""
    count = len(epochs) // _STILL_SPAN
    if count < _STILL_SPANS or context.latitude is None:
        return None
    epochs = epochs[-count * _STILL_SPAN :]
    spans = np.array([epoch.duration for epoch in epochs]).reshape(count, -1).sum(1, keepdims=True)
    parts = np.concatenate([epoch.parts for epoch in epochs]).reshape(count, -1, 6)
    means = np.ones(parts.shape[1]) @ parts / spans
    up = frames.unit(means[:, 3:].mean(0))
    tilt = np.linalg.norm(frames.cross(means[:, 3:], up), axis=1).max() / earth.STANDARD_GRAVITY
    excess = means[:, :3] @ up - earth.RATE * math.sin(context.latitude)
    bias, scatter = abs(excess.mean()), excess.std(ddof=1) / math.sqrt(count)
    sigma = math.hypot(context.sensor.gyro_bias, scatter)
    # The base counts as still if it has tilted far less than that bias would have turned it.
    is_still = tilt <= min(_STILL_SHARE * bias * len(epochs), _STILL_TILT)
    if not (is_still and _STILL_SIGMAS * sigma < bias < _CREEPS):
        return None
    seen = f"The base is still, yet the vertical gyro is {bias / DEG_PER_H:.2f} deg/h off the Earth's rate"
    return worse(context.sensor, bias, seen)


def white_noise(
    epochs: Sequence[Epoch], context: Context, never_quiet: bool = False
) -> Hypothesis | None:
    """Noise far beyond that of the bank's worse sensor is put down to the ship's motion there, so it
    is sought in the rates. Unlike a vibration, it is as strong on every axis and in every octave."""
    # The errors of bridged samples are white too, and the filter already allows for them.
    recent = epochs[-spectrum.SPAN :]
    bridged = sum(epoch.largest_doubt[0] for epoch in recent) / sum(
        epoch.duration for epoch in recent
    )
    allowed = max(2.0 * WORSE * context.sensor.gyro_noise, 3.0 * math.sqrt(bridged))
    for gyros in (1, 3):  # as a rule the first clears the sensor
        if len(octaves := spectrum.densities(epochs, _QUIET_HZ, gyros)) < 3:
            return None
        least, most = octaves.min(), octaves.max()
        if least < allowed or most > _FLAT * least:
            return None
    factor = least / context.sensor.gyro_noise
    seen = f"The gyros' noise is {least / DEG_PER_SQRT_H:.2g} deg/sqrt(h), {factor:.0f} times that declared"
    # Only a MEMS gyro is born so noisy, and its bias is out of all proportion to that.
    mems = least > _MEMS_NOISE and (never_quiet or len(epochs) < _FROM_THE_START)
    bias = _MEMS.gyro_bias if mems else factor * context.sensor.gyro_bias
    return worse(context.sensor, bias, seen)


def may_be_mems(epochs: Sequence[Epoch], declared: Sensor) -> bool:
    """Whether a gyrocompass has yet to show that it is one. A single quiet octave on one axis would."""
    octaves = spectrum.densities(epochs, channels=3)
    if not (declared.sees_north and len(octaves)):
        return False
    return bool(octaves.min() > max(_QUIETEST_MEMS, 2.0 * declared.gyro_noise))


def variance_if_mems(age: float, reviewed: bool) -> float:
    """What the attitude's error would be, after so many seconds, if a MEMS IMU were taken for a
    gyrocompass. Once the gyros have been `reviewed`, they have no large bias."""
    bias = _UNNOTICED_BIAS if reviewed else _MEMS.allowed_bias / 2.0
    return _MEMS.level_floor**2 + (bias * min(age, _LEVELLING_S)) ** 2


def biased(epochs: Sequence[Epoch], context: Context, captured: Finding) -> Hypothesis:
    """The gyros hold a large bias: `captured` by a driver, if they are quiet enough to be fine ones."""
    octaves = spectrum.densities(epochs, channels=3)
    if len(octaves) and octaves.min() < _QUIET_NOISE:
        return Hypothesis(IMU, "driver", finding=captured)
    seen = "By the gyros the IMU keeps turning over, yet gravity stays put"
    return worse(context.sensor, _MEMS.gyro_bias, seen)._replace(fault="samples")


def rounded(rates: Array, epoch: Epoch, context: Context) -> Hypothesis | None:
    found = rounding.of_rates(rates, epoch.duration / len(epoch.values))
    if found.noise < 3.0 * context.sensor.gyro_noise:
        return None
    return _found(
        "samples",
        "rates_rounded",
        f"The rates are rounded to {found.step:.2g} rad/s, which adds {found.noise / DEG_PER_SQRT_H:.2g} deg/sqrt(h) "
        "of noise, so the sigma is widened. Use the driver's raw topic, or log more digits.",
        replace(context.sensor, gyro_noise=math.hypot(found.noise, context.sensor.gyro_noise)),
    )


def worse(sensor: Sensor, bias: float, evidence: str, caveat: str = "") -> Hypothesis:
    # The east bias, which no data reveal, may be larger than the one seen: go down a whole grade.
    worse = sensor.degraded(max(WORSE, bias / sensor.gyro_bias))
    assumed = f"a gyro bias of {worse.gyro_bias / DEG_PER_H:.2g} deg/h. {_ADVICE}"
    if not sensor.sees_north:
        stability = min(max(3.0 * sensor.gyro_stability, bias / 4.0), sensor.gyro_bias)
        worse = replace(
            sensor, gyro_stability=stability, accel_stability=2.0 * sensor.accel_stability
        )
        assumed = f"that the gyros' bias wanders by {stability / DEG_PER_H:.0f} deg/h. {_FIGURES}."
    elif not worse.sees_north:
        worse, assumed = (
            _MEMS,
            "a MEMS IMU. Set imu.grade to mems, or the imu.* figures to the sensor's own.",
        )
    message = f"{evidence}. The sigma now assumes {assumed}{caveat}"
    return _found("misfit", "sensor_worse_than_declared", message, worse)


def _found(fault: Fault, code: str, message: str, sensor: Sensor | None = None) -> Hypothesis:
    return Hypothesis(IMU, fault, finding=Finding(code, message), sensor=sensor)
