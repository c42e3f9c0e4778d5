"""Measures the noise of a MEMS IMU, which is often many times that of its preset."""

import math
from dataclasses import replace

import numpy as np

from marine_align.aids import INSTRUMENTS, Gives, giving
from marine_align.aids.context import Context
from marine_align.aids.disturbance import detrended, third_differences
from marine_align.inertial import Array, Leg, earth, spectrum
from marine_align.inertial.path import readings_of
from marine_align.inertial.sensor import Sensor

_LONGEST_LAG = 14  # epochs over which the stray of dead reckoning is measured
_SHORTEST_LAG = 3  # Over fewer, the aids' own noise hides it.
_BURSTS = 2.0  # a steep wave brings this much more aliased noise than the rest
_COMPLEX = np.array([1.0, 1.0j])
_SURGE = 2.5  # m: by which a moored vessel, or any receiver in multipath, may stray
_MANOEUVRE_S = 8.0  # A turn bends the track by about the distance that is run in so long.
_LONGEST_GAP_S = 5.5  # between two fixes, over which a straight line still follows the track
_THIRD_DIFFERENCE = 0.55  # of the position under a tilt's random walk: its variance / (g N)² lag⁵


def measured(assumed: Sensor, leg: Leg, context: Context, speed: float) -> Sensor:
    """`assumed` is the last result, and `speed` the vessel's, or zero at a berth."""
    declared, accel = context.sensor, 0.0
    gyro = _by_fixes(leg, context)
    if gyro is None:
        # The leg may hold a manoeuvre that nothing has seen, so only what is beyond one counts.
        still = np.outer(leg.displacements[:, :2] @ _COMPLEX, [1.0, 0.0])
        gyro = _by_straying(still, _SURGE + _MANOEUVRE_S * speed, leg.epochs[0].duration) or 0.0
        gyro = max(gyro, assumed.gyro_noise) if speed else gyro
    if len(floors := spectrum.densities(leg.epochs)):
        # Vibration and the hull's own motion are not in every octave and on every axis.
        gyro, accel = max(gyro, float(np.median(floors[:, :3].min(0)))), floors[:, 3:].min()
    return replace(
        declared,
        gyro_noise=_raised(declared.gyro_noise, gyro),
        accel_noise=_raised(declared.accel_noise, accel),
    )


def _by_fixes(leg: Leg, context: Context) -> float | None:
    """As `_by_straying`, against the first aid that has enough positions."""
    for name in giving(Gives.PLACE):
        readings = readings_of(name, leg.epochs)
        if readings is None or len(readings[0]) <= len(leg.times) // 3:
            continue
        _, times, values = readings
        seen, expected = INSTRUMENTS[name].compared(leg, leg.at(times), values, context)
        level = expected[:, :2, -1] @ _COMPLEX, _unbroken(times, seen[:, :2] @ _COMPLEX)
        ends = leg.times[(leg.times >= times[0]) & (leg.times <= times[-1])]
        tracks = np.transpose([np.interp(ends, times, track) for track in level])
        after = times.searchsorted(ends).clip(1)
        tracks[times[after] - times[after - 1] > _LONGEST_GAP_S] = np.nan
        sigma = max(INSTRUMENTS[name].level_sigma(values), _SURGE)
        return _by_straying(tracks, sigma, leg.epochs[0].duration)
    return None


def _by_straying(tracks: Array, sigma: float, duration: float) -> float | None:
    """The gyros' noise by how far dead reckoning strays. Aliased vibration shows only there.

    `tracks` has a row an epoch of this duration: the leg's level position and a witness's, as complex
    numbers, or NaN. `sigma` is the witness's. None if too few are known."""
    lag = min(len(tracks) // 5, _LONGEST_LAG)
    if lag < _SHORTEST_LAG:
        return 0.0
    slow, quick = _bends(tracks, lag), _bends(tracks, 1)
    if slow is None or quick is None:
        return None
    # What shows within a second or two is the fixes' white noise; their slow error adds less.
    excess = max(slow - 2.0 * quick - 5.0 * sigma**2, 0.0)
    noise = math.sqrt(excess / (_THIRD_DIFFERENCE * (lag * duration) ** 5)) / earth.STANDARD_GRAVITY
    return _BURSTS * noise


def _bends(tracks: Array, lag: int) -> float | None:
    """The variance of the third differences between the two, along an axis."""
    differences = third_differences(tracks, lag)
    differences = differences[~np.isnan(differences[:, 0])]
    if len(differences) < 2 * lag:
        return None
    # A steady bias leaves a steady third difference, and the leg's north may be any.
    own, seen = detrended(differences, 0).T
    rest = own - seen * np.exp(1j * np.angle(np.vdot(seen, own)))
    # A manoeuvre is not in that rest, and an error of the fixes is not in the leg.
    rest = np.where(abs(rest) < abs(own), rest, own) if lag > 1 else rest
    # A median would miss the bursts.
    return float(np.quantile(abs(np.concatenate([rest.real, rest.imag])), 0.87) / 1.5) ** 2


def _unbroken(times: Array, track: Array) -> Array:
    """Without its jumps, as from multipath."""
    steps, spans = np.diff(track), np.maximum(np.diff(times), 0.1)
    near = np.lib.stride_tricks.sliding_window_view(np.pad(steps / spans, 2, "reflect"), 5)
    jumps = steps - (np.median(near.real, axis=1) + 1j * np.median(near.imag, axis=1)) * spans
    jumps *= abs(jumps) > _SURGE / 4.0 + 4.0 * np.quantile(abs(jumps), 0.7)
    return track - np.append(0.0, jumps.cumsum())


def _raised(declared: float, seen: float) -> float:
    """In half octaves, so that the members' models are seldom made anew."""
    return declared * 2.0 ** (round(2.0 * math.log2(max(seen / declared, 1.0))) / 2.0)
