"""The samples' noise densities, octave by octave."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from marine_align.inertial.epoch import Epoch
from marine_align.inertial.frames import Array

_QUIET_HZ = 1.0  # above any hull's rocking
SPAN = 60  # epochs


def densities(epochs: Sequence[Epoch], lowest_hz: float = _QUIET_HZ, channels: int = 6) -> Array:
    """(octaves, channels) of the last epochs, below the sensor's own filter; none at a low rate.
    The gyros are the first three channels."""
    epochs = epochs[-SPAN:]
    values = np.concatenate([epoch.values[:, :channels] for epoch in epochs])
    seconds, taper = sum(epoch.duration for epoch in epochs), np.hanning(len(values))
    edges = len(values) // 4 >> np.arange(12)
    edges = edges[edges > lowest_hz * seconds]
    lines = abs(np.fft.rfft((values - values.mean(0)).T * taper))
    lines *= math.sqrt(seconds / len(values) / (taper @ taper) / math.log(2.0))  # Rayleigh's median
    octaves = [np.median(lines[:, low:high], axis=1) for high, low in itertools.pairwise(edges)]
    return np.array(octaves).reshape(-1, channels)
