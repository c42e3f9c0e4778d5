"""The sea, as measured from the spectrum of the vertical acceleration.

Waves have no mean, and neither has their sum over time, nor the sum of that. Each model of them
here is an autoregression of that second sum, `taps @ (newest, ..., oldest) = miss`, and the miss is
white. Summing twice gives the model what a short autoregression lacks: no power at long periods.

What the spectrum does hold at periods beyond the longest swell is the hull's slow heave, up to a
share of the waves, and the rest is the accelerometer's noise. Time is in epochs, which last about
a second.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array

ORDER = 14
WINDOW = 192  # epochs in one periodogram
INTERVAL = 8  # between two of them
_MEMORY = 30  # periodograms in the mean
_RECENT = 6.0  # epochs over which a rise in the waves is seen
_SLOW_SHARES = 0.007, 0.15  # of the waves' RMS, in a root hertz: the least and the most
_GROWTH = 8.0  # by which a periodogram's long periods may exceed their mean; more is a dive
_LULL = 0.7  # the share of the spectrum's power that is allowed for between groups of waves
_STANDS_OUT = 30.0  # by which a long swell's density exceeds that of any change of level
_TINY = 1e-100  # keeps perfect stillness from dividing zero by zero

_SIZE = 256
_FREQUENCIES = np.maximum(np.fft.rfftfreq(_SIZE), 1e-5)
_DIFFERENCED = (2.0 * np.sin(np.pi * _FREQUENCIES)) ** 4  # the gain in power of doing it twice
_DIFFERENCED_ONCE = np.sqrt(_DIFFERENCED)
_LEVEL = slice(1, 3)  # periods of over 2 min, into which no swell leaks
_LONG = slice(3, 8)  # periods of 35 to 85 s
# Their mean density, as acceleration and as heave.
_LONG_MEANS = np.array([np.ones(5), 1.0 / _DIFFERENCED[_LONG]]) / 5.0
_WHITE_AS_HEAVE = float(_LONG_MEANS[1].sum())
_LAGS = np.arange(ORDER + 1)
_TOEPLITZ = abs(_LAGS[1:, None] - _LAGS[1:])
# Takes a spectrum to its autocovariances, the first of which is the variance.
_COSINES = np.cos(2.0 * np.pi * np.outer(_LAGS, _FREQUENCIES)) * 2.0 / _SIZE
_COSINES[:, [0, -1]] /= 2.0
_FLOOR = 1.0 / (np.sqrt(_DIFFERENCED) + 0.1) ** 2  # no sea is quite predictable


def _shorter_than(period: float) -> Array:
    return (_FREQUENCIES > 0.015) / (1.0 + (period * _FREQUENCIES) ** -16)


def _fitted(heave: Array) -> tuple[Array, float]:
    """The taps and the miss's variance for this spectrum of the heave (Yule and Walker)."""
    moments = _COSINES @ (heave / _DIFFERENCED + (2e-6 * (_COSINES[0] @ heave) + 1e-8) * _FLOOR)
    taps = np.ones(ORDER + 1)
    taps[1:] = np.linalg.solve(moments[_TOEPLITZ], -moments[1:])
    return taps, float(taps @ moments)


_WAVES = _shorter_than(27.0) / _DIFFERENCED  # these periods are always taken for waves
_MAY_BE_SWELL = _shorter_than(50.0)
_SWELL = _shorter_than(25.0) * (1.0 - _shorter_than(12.0))
_SWELL *= 0.4 / (_COSINES[0] @ _SWELL)
# Any sea, for an acceleration of unit variance: wind waves have a flat spectrum of it.
_ANY = _fitted(2.4 * _shorter_than(16.5) / _DIFFERENCED)
MEASURED, LONGER, UNKNOWN = range(3)


class Sea(NamedTuple):
    """Three models of the waves: as measured; with a swell added, as when a turn makes them
    follow the ship; and of unknown period, as at the start or in a wake."""

    taps: Array  # a row for each
    misses: Array  # their variances, for an acceleration of unit variance
    power: float  # the variance of the acceleration
    size: float  # that of the heave
    slow: float  # the slow heave's density, in m²/Hz
    noise: float  # the accelerometer's, in (m/s²)²/Hz

    def highest(self, power: float) -> float:
        """The square of the most that waves could heave now. More is the work of a jolt, as when a
        slam saturates the IMU, and is all in doubt."""
        return 4.0**2 * self.size * max(power / self.power, 1.0) if self.power else math.inf


class Waves:
    def __init__(self, noise: float) -> None:
        """`noise` is the accelerometer's density by its data sheet, which is the least."""
        self.sea = Sea(np.tile(_ANY[0], (3, 1)), np.full(3, _ANY[1]), 0.0, 0.0, 0.0, noise**2)
        self._declared, self._count = noise**2, 0
        self._newest: list[float] = []
        self._window, self._spectrum, self._long = np.zeros(0), 0.0 * _WAVES, np.zeros(2)
        self._recent = 0.0, 0.0, 0.0

    def add(self, acceleration: float) -> None:
        self._recent = self._recent_with(acceleration)
        self._count += 1
        self._newest.append(acceleration)
        if self._count % INTERVAL == 0 and self._count > INTERVAL:
            self._window, self._newest = np.concatenate([self._window, self._newest])[-WINDOW:], []
            self.sea = self._measured()

    def powers(self, acceleration: float) -> tuple[float, float, float]:
        """Its variance for each model, if this one comes next. The spectrum is minutes old, so it
        is scaled to the waves of the last seconds."""
        _, power, steadier = self._recent_with(acceleration)
        unknown = power + self._declared + 4.0 * math.exp(-self._count)
        measured = max(steadier, _LULL * self.sea.power) if self.sea.power else unknown
        return measured, measured, unknown

    def _recent_with(self, acceleration: float) -> tuple[float, float, float]:
        """The running mean, the running variance, and the running mean of that."""
        (mean, power, steadier), count = self._recent, self._count + 1
        mean += (acceleration - mean) / min(count, 2.0 * _RECENT)
        power += ((acceleration - mean) ** 2 - power) / min(count, _RECENT)
        return mean, power, steadier + (power - steadier) / min(count, _RECENT)

    def _measured(self) -> Sea:
        taper, mean = _taper(len(self._window))
        periodogram = abs(np.fft.rfft((self._window - mean @ self._window) * taper, _SIZE)) ** 2
        share = 1.0 / min(max(self._count - WINDOW, 0) / INTERVAL + 1.0, _MEMORY)
        spectrum = self._spectrum = self._spectrum + share * (periodogram - self._spectrum)
        swell = _share_of_swell(spectrum)
        long = _LONG_MEANS @ (periodogram[_LONG] * (1.0 - swell[_LONG]))
        if self._count > WINDOW:
            long = np.minimum(long, _GROWTH * (self._long + self._declared))
        self._long = self._long + share * (long - self._long)

        # White noise is in every band, and a dive or a short window's leakage in the longest alone.
        as_noise, as_heave = self._long.tolist()
        quietest = min(spectrum[1:].reshape(8, -1)[1:].sum(1).tolist()) / (_SIZE / 16)
        noise = self._declared
        if self._count > 2 * INTERVAL:
            noise = max(min(as_noise, quietest), noise)
        heave = np.maximum(spectrum - 3.5 * noise, 0.02 * spectrum)
        heave *= np.maximum(_WAVES, swell / _DIFFERENCED)
        size, power = float(_COSINES[0] @ heave), float(_COSINES[0] @ spectrum) + self._declared
        seen = as_heave - self._declared * _WHITE_AS_HEAVE
        slow = min(max(seen, _SLOW_SHARES[0] ** 2 * size), _SLOW_SHARES[1] ** 2 * size)
        noise = max(noise * (1.0 - slow / seen) if seen > slow else 0.0, self._declared)

        (taps, miss), (longer, worse) = _fitted(heave), _fitted(heave + size * _SWELL)
        misses = np.array([miss / power, worse / power, _ANY[1]])
        return Sea(np.array([taps, longer, _ANY[0]]), misses, power, size, slow, noise)


def _share_of_swell(spectrum: Array) -> Array:
    """How much of each frequency of the acceleration's spectrum is surely waves.

    The longest components of a swell share their periods with a sharp dive, and if the model lacks
    them, the filter follows them as changes of level. A change of level goes somewhere, so the
    spectrum of its velocity is highest at the longest periods. A swell has nothing there."""
    velocity = spectrum / _DIFFERENCED_ONCE
    level = _STANDS_OUT * float(velocity[_LEVEL].max())
    squares = velocity * velocity
    return np.asarray(_MAY_BE_SWELL * squares / (squares + (level * level + _TINY)))


@lru_cache(WINDOW // INTERVAL)
def _taper(count: int) -> tuple[Array, Array]:
    """Of unit power, and of unit sum. A short one gives up some freedom from leakage for detail."""
    taper = np.kaiser(count + 2, min(8.0, count / 12.0))[1:-1]
    return taper / np.linalg.norm(taper), taper / taper.sum()
