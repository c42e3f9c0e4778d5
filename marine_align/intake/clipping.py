"""Finds samples that a sensor's range has clipped, and estimates what they lost.

A rail shows as a flat top that the signal runs into at a slope, where a true peak is rounded.
Once a rail is known or declared, a single sample on it counts as clipped.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array, earth
from marine_align.intake.spikes import runs

LONGEST_S = 5.0  # on a rail, after which a channel counts as stuck
_LOST_RAD = math.radians(30.0)  # of sigma, beyond which no linear filter can mend the attitude
# The smallest ranges in common use. A flat top below them is far more likely a steady turn.
_COMMON = np.repeat([math.radians(90.0), 1.5 * earth.STANDARD_GRAVITY], 3)
# Down to these a rail is still believed, if it repeats exactly in a channel that never does.
_LOWEST = np.repeat([math.radians(15.0), 1.2 * earth.STANDARD_GRAVITY], 3)
_HARD_BLOW = 1.9 * earth.STANDARD_GRAVITY  # It may have reached the smallest usual range, 2 g.
_BAND = 0.01  # the share by which a driver's calibration makes a rail vary
_EXACT = 1e-6  # the share within which two samples are equal
_BELOW_DECLARED = 0.98  # calibration may put a rail this far below the declared range
_ABOVE_DECLARED = 1.05  # and many sensors reach this far above it
_BRIEF = 5  # samples on a rail, up to which a pulse may be too short to show its flanks
_CORNER = 0.03  # the share by which the flanks must aim above a top that is not exactly flat
_ROUNDING = 4.0  # steps of a sensor's resolution by which rounding can make the flanks aim too high
_SHOWS_GRID = 10  # Among fewer different values, the smallest gap may be the signal's own.
_MOST_LOST = 0.5  # the share of the rail to which the estimated mean loss tends in a long clip
# The sigma of a loss, over its estimate. A flat top loses next to nothing, and a sharp one double.
_GYRO_SIGMA = 0.4
_ACCEL_SIGMA = 0.6  # more, as slams come in numbers and are all misjudged alike


class Clip(NamedTuple):
    """A run of one channel's samples on a rail."""

    first: int
    end: int
    channel: int
    rail: float  # with its sign
    lost: Array  # the estimate of what each sample lacks
    variance: Array  # that each adds to the sum of the values
    hopeless: bool  # whether too much is unknown for alignment to go on


class _Flank(NamedTuple):
    slope: float  # towards the rail, for each sample
    overshoot: float  # by which a parabola through the flank would pass the rail


class Rails:
    """What is known of where each channel clips, above and below."""

    def __init__(self, gyro_deg_per_s: float | None, accel_g: float | None) -> None:
        gyro = math.radians(gyro_deg_per_s or math.nan)
        accel = earth.STANDARD_GRAVITY * (accel_g or math.nan)
        self._declared = np.repeat([gyro, accel], 3)
        self.safe = np.fmin(_COMMON, _BELOW_DECLARED * self._declared)  # below which none is sought
        # Both are by channel and sign.
        self._peaks: dict[tuple[int, float], float] = {}
        self.known: dict[tuple[int, float], float] = {}

    def find(self, values: Array, start: int, lively: Array, period: float) -> list[Clip]:
        """The clips that reach beyond `start`. Earlier rows have been learnt from. `lively` marks
        the channels whose noise never repeats a value."""
        clips = []
        least = np.where(lively, np.minimum(_LOWEST, self.safe), self.safe)
        for sign in (1.0, -1.0):
            for channel in np.flatnonzero((sign * values[start:]).max(0) >= least).tolist():
                series = sign * values[:, channel]
                rail = self.known.get((channel, sign), math.inf)
                top = float(series.max())
                is_new = not (1.0 - _BAND) * rail <= top <= (1.0 + _BAND) * rail
                if is_new and self._is_rail(values, start, channel, sign):
                    rail = top
                for first, end in runs(series >= (1.0 - _BAND) * rail):
                    if end > start and np.median(series[first:end]) <= (1.0 + _BAND) * rail:
                        clips.append(_clip(series, first, end, channel, sign, period))
        return clips

    def suspects(self, values: Array, start: int, period: float) -> list[Clip]:
        """Blows that are the hardest yet. The first clip of a sample or two looks just like one, and
        only a second at the same height will tell. Records soon become rare, so they cost little."""
        found = []
        for sign, channel in itertools.product((1.0, -1.0), range(3, 6)):
            series, side = sign * values[:, channel], (channel, sign)
            top = float(series.max())
            range_unknown = side not in self.known and math.isnan(self._declared[channel])
            if range_unknown and top >= max(_HARD_BLOW, self._peaks.get(side, 0.0)):
                for first, end in runs(series >= (1.0 - _BAND) * top):
                    if end > start and end - first <= 2:
                        found.append(_clip(series, first, end, channel, sign, period))
        return found

    def learn(self, values: Array, clips: list[Clip]) -> None:
        """From samples that are final, and the clips among them."""
        for sign in (1.0, -1.0):
            for channel, top in enumerate((sign * values).max(0, initial=0.0).tolist()):
                side = channel, sign
                self._peaks[side] = max(top, self._peaks.get(side, 0.0))
                # One sample beyond a rail may be a spike, but a few refute it.
                beyond = (1.0 + 2.0 * _BAND) * self.known.get(side, math.inf)
                if top > beyond and np.count_nonzero(sign * values[:, channel] > beyond) > 1:
                    del self.known[side]
        for clip in clips:
            side, rail = (clip.channel, math.copysign(1.0, clip.rail)), abs(clip.rail)
            self.known[side] = self._peaks[side] = rail
            self.safe[clip.channel] = min(self.safe[clip.channel], (1.0 - _BAND) * rail)

    def _is_rail(self, values: Array, start: int, channel: int, sign: float) -> bool:
        """Whether this channel's highest value is where it clips."""
        series, declared = sign * values[:, channel], self._declared[channel]
        top, peak = float(series.max()), self._peaks.get((channel, sign), 0.0)
        if _BELOW_DECLARED * declared <= top <= _ABOVE_DECLARED * declared:
            return True
        # A driver that holds its last reading repeats all three axes, which proves nothing.
        triple = values[:, :3] if channel < 3 else values[:, 3:]
        fresh = np.append(True, (triple[1:] != triple[:-1]).any(1))
        equal = fresh & (series >= (1.0 - _EXACT) * top)
        again = np.count_nonzero(equal[start:]) + (abs(top - peak) <= _EXACT * top)
        common = top >= self.safe[channel]
        # Weak evidence counts only at the highest value yet, and not far inside a declared range.
        plausible = common and top >= (1.0 - _BAND) * peak and not top < 0.9 * declared
        rounding = _ROUNDING * _resolution(series)
        for first, end in runs(series >= (1.0 - _BAND) * top):
            flanks = _flanks(series, first, end)
            overshoot = (min((flank.overshoot for flank in flanks), default=0.0) - rounding) / top
            if np.count_nonzero(equal[first:end]) >= 3 and overshoot > _BAND / 2.0:
                return True
            if plausible and np.count_nonzero(fresh[first:end]) >= 3 and overshoot > _CORNER:
                return True
            if plausible and again >= 2 and end - first <= 2 and overshoot > _BAND / 2.0:
                return True
        return False


def _resolution(series: Array) -> float:
    """The step to which the values are rounded, which flattens a true peak too. Next to zero if they
    are not rounded."""
    gaps = np.diff(np.sort(series))
    gaps = gaps[gaps > _EXACT * abs(series).max()]
    if len(gaps) < _SHOWS_GRID:
        return 0.0
    return float(gaps.min())


def _flanks(series: Array, first: int, end: int) -> list[_Flank]:
    """Those on either side of a flat top, as far as the samples reach."""
    rail, flanks = float(series[first:end].max()), []
    for outwards in (series[:first][::-1], series[end:]):
        if len(outwards) < 3:
            continue
        # The points span the top fifth of the flank, so that neither rate nor noise matters.
        below = np.flatnonzero(outwards < 0.8 * rail)
        stride = max(int(below[0] if len(below) else len(outwards) - 1) // 2, 1)
        near, middle, far = outwards[: 2 * stride + 1 : stride].tolist()
        slope = (3.0 * near - 4.0 * middle + far) / (2.0 * stride)
        bend = (2.0 * middle - near - far) / stride**2
        reach = (end - first + 1) / 2.0
        if bend > 0.0:
            reach = min(reach, max(slope, 0.0) / bend)
        apex = near + slope * reach - bend * reach**2 / 2.0
        # A pulse may rise from rest to the rail within one sample, which no parabola follows.
        last_step = rail - near
        if last_step > 0.2 * rail and end - first <= _BRIEF:
            apex = max(apex, rail + last_step / 2.0)
        flanks.append(_Flank(max((near - middle) / stride, last_step - _BAND * rail), apex - rail))
    return flanks


def _clip(series: Array, first: int, end: int, channel: int, sign: float, period: float) -> Clip:
    """What is lost is taken for a parabola that leaves the rail at the flanks' slope."""
    rail, count = float(np.median(series[first:end])), end - first
    flanks = _flanks(series, first, end) or [_Flank(rail, rail)]
    slope = max(sum(flank.slope for flank in flanks) / len(flanks), 0.0)
    # A clip that has not ended is taken to be half over.
    whole = 2 * count if end == len(series) else count
    mean = slope * (whole + 2) / 6.0
    # The flanks say ever less of what lies far from them.
    mean /= math.hypot(1.0, mean / (_MOST_LOST * rail))
    spread = mean
    if end < len(series):
        # Flanks that are already levelling off lead to a flat top, which loses less.
        mean = min(mean, max(mean / 3.0, *(flank.overshoot for flank in flanks)))
    along = (np.arange(count) + 0.5) / whole
    shape = along * (1.0 - along)
    # All of a clip's errors have one sign, so the sigma of their sum grows with their number.
    share = _GYRO_SIGMA if channel < 3 else _ACCEL_SIGMA
    sigma = share * math.sqrt(mean * spread) + 0.1 * slope + _BAND * rail
    variance = sigma**2 * (2.0 * np.arange(count) + 1.0)
    seconds = count * period
    hopeless = seconds > LONGEST_S or (channel < 3 and sigma * seconds > _LOST_RAD)
    lost = sign * mean * shape / shape.mean()
    return Clip(first, end, channel, sign * rail, lost, variance, hopeless)


def message(rails: dict[int, float]) -> str:
    """The finding for the channels that have clipped, each with its rail."""
    parts = []
    for channel, rail in sorted(rails.items()):
        if channel < 3:
            parts.append(f"{'xyz'[channel]} gyro at {math.degrees(rail):.0f} deg/s")
        else:
            gravities = rail / earth.STANDARD_GRAVITY
            parts.append(f"{'xyz'[channel - 3]} accelerometer at {gravities:.1f} g")
    return (
        f"The IMU clipped: its {', its '.join(parts)}. What was lost is estimated and the sigmas "
        "are widened. Select a wider range in the IMU's driver, or use an IMU that has one."
    )
