"""Were the rates rounded, and was the remainder thrown away?

That error is white, so its sum is a random walk. A laser gyro carries its remainder over, which
moves the error to high frequencies, where it cancels when summed. Vibration or dither may bury
both; a step that is a power of ten is then a logger's, since a gyro's pulse has no reason to be.
"""

import math
from dataclasses import dataclass

import numpy as np

from marine_align.inertial import Array


@dataclass(frozen=True)
class Rounding:
    step: float = 0.0  # rad/s; zero if the rates lie on no grid
    thrown_away: bool = False
    noise: float = 0.0  # the density that it adds to the gyros' own


def of_rates(rates: Array, period: float) -> Rounding:
    """From a few thousand raw samples, a column for each gyro."""
    gaps = np.concatenate([np.diff(np.unique(column)) for column in rates.T])
    gaps = gaps[gaps > 1e-12]
    step = float(gaps.min(initial=np.inf))
    if not len(gaps) or abs(gaps / step - np.round(gaps / step)).mean() > 0.05:
        return Rounding()
    # The top five octaves. Thrown away it leaves 1 in each; carried over, 1.8 falling to 0.15.
    taper = np.hanning(len(rates))
    lines = abs(np.fft.rfft((rates - rates.mean(0)).T * taper)) ** 2
    lines /= step**2 / 12.0 * (taper @ taper) * math.log(2.0)  # the median of such a line
    octaves = np.split(lines, len(rates) >> np.arange(6, 1, -1), axis=1)[:0:-1]
    levels = np.sqrt([np.median(octave, axis=1) for octave in octaves])
    cancels = (levels.min(0) < 0.5 * np.minimum(levels[0], 1.0)).any()
    white = ((levels[0] < 1.3) & (np.ptp(rates, axis=0) > 2.5 * step)).any()
    digits = np.log10([step, math.degrees(step)])
    lost = bool(not cancels and (white or abs(digits - digits.round()).min() < 1e-3))
    return Rounding(step, lost, step * math.sqrt(period / 12.0) if lost else 0.0)
