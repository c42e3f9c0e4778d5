"""Do the gyros feel the turns that a heading from outside shows?

They do not if each row of a recording holds only part of its interval, or if the rates are far out of scale.
The filter cannot be asked: it would set the heading aside, and steer by the gyros. So the turns over
a few seconds are compared directly, allowing for the gyros' bias and scale and for the heading's lag.
"""

import math
from typing import NamedTuple

import numpy as np

from marine_align.aids.compass import Compass
from marine_align.health.findings import Finding
from marine_align.inertial import Array, Leg
from marine_align.settings import Settings

CODE = "turns_not_felt"
_SPAN_S = 2.0  # Turns are compared over so long: part of a wave, and more than the heading's noise.
_EARLIEST_S = -1.0  # Lags from this to the longest are tried. Any other is a wrong clock.
_LAG_STEP_S = 0.125  # A boat yaws little in half of this.
_MOST_SCALE = 1.1  # Even a cheap gyro's scale is right to within a tenth,
_LEAST_SCALE = 0.7  # but a heading that its source has smoothed shows less of each wave.
_EXCUSED_S = 5.0  # The worst seconds are left out, as they may hold a jump of the heading.
_FEWEST_S = 8.0  # So many must be left, for a whole wave.
_DECISIVE = 16.0  # the chi-squared by which another scale must fit better
_NOISE_SIGMAS = 2.0  # Unexplained turns must stand out from the heading's noise by so many,
_LEAST_TURN = math.radians(0.6)  # and be more than its slow error changes in a span.
_EXPLAINED = 0.75  # the share of the turns' variance that shows the gyros to feel them

_ENOUGH_SPANS = 20  # Over fewer, one of the many lags can explain that much by chance.


class Comparison(NamedTuple):
    """Mean squares of the turns over each span, less their steady part."""

    read: float  # by the heading
    unexplained: float  # of that, by gyros whose scale is plausible
    unexplained_at_any_scale: float
    noise: float  # of the heading, from one reading to the next
    spans: float  # how many independent ones there are

    @property
    def unfelt(self) -> bool:
        if self.unexplained > _NOISE_SIGMAS**2 * self.noise + _LEAST_TURN**2:
            return True
        by_scale = self.unexplained - self.unexplained_at_any_scale
        by_chance = _DECISIVE * self.unexplained_at_any_scale / self.spans
        return by_scale > max(by_chance, (_LEAST_TURN / 2.0) ** 2)

    @property
    def felt(self) -> bool:
        explained = self.unexplained < (1.0 - _EXPLAINED) * self.read
        return explained and self.spans >= _ENOUGH_SPANS and not self.unfelt

    def finding(self) -> Finding:
        rate = math.degrees(math.sqrt(self.unexplained)) / _SPAN_S
        return Finding(
            CODE,
            f"The gyros and the heading differ by {rate:.2g} deg/s on how the vessel turns, so neither "
            "can be trusted. Check that the IMU's stamps keep time with its samples, that each row "
            "covers the whole interval since the last, and the gyros' scale; then the heading's source.",
        )


def compared(kind: type[Compass], leg: Leg, settings: Settings) -> Comparison | None:
    """None if this leg has too few readings, or if its own samples were clipped."""
    readings = leg.readings(kind.name)
    if readings is None or sum(e.largest_doubt[0] for e in leg.epochs) > _LEAST_TURN**2:
        return None
    times = readings.times
    read = np.unwrap(kind.bearings(np.column_stack([times, readings.values])))
    ends = np.minimum(times.searchsorted(times + _SPAN_S - 0.01), len(times) - 1)
    seconds, turned = times[ends] - times, read[ends] - read
    # A span over a gap in the readings says little, and a heading that has frozen is found elsewhere.
    firsts = np.flatnonzero((abs(seconds / _SPAN_S - 1.2) < 0.3) & (turned != 0.0))
    interval = float(np.median(np.diff(times))) if len(firsts) else math.inf
    kept = len(firsts) - math.ceil(_EXCUSED_S / interval)
    if not len(firsts) or kept * interval < _FEWEST_S:
        return None

    azimuths = np.unwrap(kind.expected_bearings(leg.at(leg.knots.times), settings))
    lags = np.arange(_EARLIEST_S, kind.longest_lag + _LAG_STEP_S / 2.0, _LAG_STEP_S)
    sensed = np.interp(times - lags[:, None], leg.knots.times, azimuths)  # (lags, readings)
    to_span = _SPAN_S / seconds[firsts]
    theirs, ours = turned[firsts] * to_span, (sensed[:, ends[firsts]] - sensed[:, firsts]) * to_span
    misses = abs(_unsteady(theirs - ours))
    lag = int(np.sort(misses)[:, :kept].sum(1).argmin())
    best = misses[lag].argsort()[:kept]
    noise = float(np.var(np.diff(read - sensed[lag])))
    return _fitted(theirs[best], ours[lag, best], noise, kept * interval / _SPAN_S)


def _unsteady(turns: Array) -> Array:
    return np.asarray(turns - np.median(turns, axis=-1, keepdims=True))


def _fitted(theirs: Array, ours: Array, noise: float, spans: float) -> Comparison:
    theirs, ours = theirs - theirs.mean(), ours - ours.mean()
    scale = float(theirs.dot(ours) / (ours.dot(ours) + 1e-30))
    plausible = min(max(scale, _LEAST_SCALE), _MOST_SCALE)
    left, least = (float(np.mean((theirs - k * ours) ** 2)) + 1e-12 for k in (plausible, scale))
    return Comparison(float(np.mean(theirs**2)), left, least, noise, spans)
