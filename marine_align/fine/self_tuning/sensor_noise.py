"""Measures the noise of a MEMS IMU, which is often many times that of its preset."""

import math
from dataclasses import replace

import numpy as np

from marine_align.aids import INSTRUMENTS, observing
from marine_align.aids.context import Context
from marine_align.aids.disturbance import detrended, third_differences
from marine_align.inertial import Array, Leg, earth, spectrum
from marine_align.inertial.layout import POSITION
from marine_align.inertial.path import readings_of
from marine_align.inertial.sensor import Sensor

_LONGEST_LAG, _SHORTEST_LAG = 14, 3  # epochs
_BURSTS = 2.0  # a steep wave brings this much more aliased noise than the rest
_COMPLEX = np.array([1.0, 1.0j])
_SURGE = 2.5  # m: by which a moored vessel, or any receiver in multipath, may stray
_THIRD_DIFFERENCE = 0.55  # of the position under a tilt's random walk: its variance / (g N)² lag⁵


def measured(declared: Sensor, leg: Leg, context: Context) -> Sensor:
    gyro, accel = _BURSTS * _wander(leg, context), 0.0
    if len(floors := spectrum.densities(leg.epochs)):
        # Vibration and the hull's own motion are not in every octave and on every axis.
        gyro, accel = max(gyro, float(np.median(floors[:, :3].min(0)))), floors[:, 3:].min()
    return replace(
        declared,
        gyro_noise=_raised(declared.gyro_noise, gyro),
        accel_noise=_raised(declared.accel_noise, accel),
    )


def _wander(leg: Leg, context: Context) -> float:
    """The gyros' noise by how far dead reckoning strays. Aliased vibration shows only there."""
    tracks, sigma = _tracks(leg, context)
    if (lag := min(len(tracks) // 5, _LONGEST_LAG)) < _SHORTEST_LAG:
        return 0.0
    # What shows within a second or two is the fixes' white noise; their slow error adds less.
    excess = max(_bends(tracks, lag) - 2.0 * _bends(tracks, 1) - 5.0 * sigma**2, 0.0)
    seconds = lag * leg.epochs[0].duration
    return math.sqrt(excess / (_THIRD_DIFFERENCE * seconds**5)) / earth.STANDARD_GRAVITY


def _bends(tracks: Array, lag: int) -> float:
    """The variance of the third differences between the two, along an axis."""
    # A steady bias leaves a steady third difference, and the leg's north may be any.
    own, seen = detrended(third_differences(tracks, lag), 0).T
    rest = own - seen * np.exp(1j * np.angle(np.vdot(seen, own)))
    # A manoeuvre is not in that rest, and an error of the fixes is not in the leg.
    rest = np.where(abs(rest) < abs(own), rest, own) if lag > 1 else rest
    # A median would miss the bursts.
    return float(np.quantile(abs(np.concatenate([rest.real, rest.imag])), 0.87) / 1.5) ** 2


def _tracks(leg: Leg, context: Context) -> tuple[Array, float]:
    """By epoch, as complex numbers: the leg's and the fixes', or a berth's. And the latter's sigma."""
    for name in observing(POSITION):
        if (readings := readings_of(name, leg.epochs)) and len(readings[0]) > len(leg.times) // 3:
            _, times, values = readings
            seen, expected = INSTRUMENTS[name].compared(leg, leg.at(times), values, context)
            level = expected[:, :2, -1] @ _COMPLEX, _unbroken(times, seen[:, :2] @ _COMPLEX)
            fixed = leg.times[
                (leg.times >= times[0]) & (leg.times <= times[-1])
            ]  # as before a dive
            even = [np.interp(fixed, times, track) for track in level]
            return np.transpose(even), max(float(np.median(values[:, 3])), _SURGE)
    return np.outer(leg.displacements[:, :2] @ _COMPLEX, [1.0, 0.0]), _SURGE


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
