"""A hull that falls off a wave and slams into the next."""

import math

import numpy as np
from scipy.special import ndtr

from marine_align.inertial import Array
from marine_align.simulation.equipment import Slams

_G = 9.80665
_FALL_S = 0.35  # the standard deviation in time of the fall and the rebound around a slam
_SIGMAS_A_PULSE = 4.0  # a Gaussian pulse lasts about this many standard deviations
_WEAKEST = 0.4  # of the strongest slam
_NEIGHBOURS = 2  # slams on either side of a time that can still be felt at it


def _twice_integrated(times: Array, sigma: Array | float) -> Array:
    """The distance made good under a Gaussian pulse of acceleration whose area is 1 m/s."""
    scaled = times / sigma
    return np.asarray(times * ndtr(scaled) + sigma * np.exp(-0.5 * scaled**2) / math.sqrt(math.tau))


class Slamming:
    """Each slam is a short upward pulse of acceleration inside a long downward one of the same
    area. The hull therefore dips, and returns to its level with no velocity left over."""

    def __init__(self, slams: Slams, duration: float, rng: np.random.Generator) -> None:
        count = math.ceil(2.0 * duration / slams.every_s) + 1
        # One row a slam, so that a shorter run has the same slams as the start of a longer one.
        gaps, strengths, lengths = rng.random((count, 3)).T
        self.times = slams.from_s + slams.every_s * (0.5 + gaps).cumsum()
        self.peaks = slams.peak_g * _G * (_WEAKEST + (1.0 - _WEAKEST) * strengths)
        self._sigmas = np.interp(lengths, (0.0, 1.0), slams.lasts_s) / _SIGMAS_A_PULSE
        self._areas = self.peaks * math.sqrt(math.tau) / (1.0 / self._sigmas - 1.0 / _FALL_S)
        self._pitch_per_m = math.radians(slams.pitch_deg_per_m)

    def rise(self, times: Array) -> Array:
        """Of the centre of motion, in metres."""
        following = self.times.searchsorted(times)
        rise = np.zeros(len(times))
        for offset in range(-_NEIGHBOURS, _NEIGHBOURS):
            slam = np.clip(following + offset, 0, len(self.times) - 1)
            # The dip is even in time, and this side of it is computed without cancellation.
            before = -abs(times - self.times[slam])
            dip = _twice_integrated(before, self._sigmas[slam]) - _twice_integrated(before, _FALL_S)
            rise += np.where(slam == following + offset, self._areas[slam] * dip, 0.0)
        return rise

    def pitch(self, times: Array) -> Array:
        """Bow down, in radians: the bow falls further than the stern."""
        return -self._pitch_per_m * self.rise(times)
