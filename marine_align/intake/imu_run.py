"""Turns one unbroken run of raw samples into evenly spaced ones, a second at a time.

Windows are counted in samples, so how the stream was cut into blocks never matters.
"""

import math
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array, earth
from marine_align.inertial.strapdown import Samples
from marine_align.intake import repair
from marine_align.intake.clock import Clock, Reading
from marine_align.intake.screen import Faults, Screen

LONGEST_HOLE = 0.5
RATE_RANGE = (8.0, 5000.0)
_FIRST_LOOK = 100  # samples
_LONGEST_LOOK = (12.0, 3000)  # seconds and samples given to a jittering clock

# Each unit's size in SI, and whether it is an increment over the sample period.
UNITS = {
    "rad/s": (1.0, False),
    "deg/s": (math.radians(1.0), False),
    "deg/h": (math.radians(1.0) / 3600.0, False),
    "rad": (1.0, True),
    "deg": (math.radians(1.0), True),
    "m/s^2": (1.0, False),
    "g": (earth.STANDARD_GRAVITY, False),
    "m/s": (1.0, True),
}


class BrokenRunError(Exception):
    """The run cannot go on: a finding's code and message."""


class _Even(NamedTuple):
    """Samples that are repaired and evenly spaced."""

    values: Array
    # The variance that each adds to each channel's integral: NaN in a hole too long to bridge, and
    # None if all are clean.
    doubt: Array | None
    slots: Array  # each raw sample's row
    mended: int  # rows that were made up, or rid of a spike


class Run:
    def __init__(
        self, origin: float, gyro_unit: str, accel_unit: str, instant: bool, screen: Screen
    ) -> None:
        self.origin = self.last_cut = origin
        self.clock: Clock | None = None
        self.lost_share = 0.0  # over the last minute or so
        self.latest = np.empty((0, 6))  # the newest window, as the driver rounded it
        self._units = (UNITS[gyro_unit], UNITS[accel_unit])
        self._scale = np.ones(6)
        self._is_si = all(unit == (1.0, False) for unit in self._units)
        self._instant = instant
        self._screen = screen
        screen.begin()
        self.window = 0
        self._wanted = _FIRST_LOOK
        self._raw = np.empty((0, 7))  # the stamp since `origin`, then the values
        self._behind = np.empty((0, 6))  # the last repaired samples, as context
        self._even = np.empty((0, 12))  # repaired values and their doubt, short of an epoch

    @property
    def room(self) -> int:
        """How many more samples fit before `cut` has work to do."""
        return self._wanted - len(self._raw)

    @property
    def ahead_of_clock(self) -> bool:
        """Whether more samples have just come than the time allows, as when the rate rises."""
        if self.clock is None or not len(self._raw):
            return False
        count = len(self._raw)
        excess = (
            self.clock.last
            + count * self.clock.period
            - self._raw[-1, 0]
            - 0.1
            - 6.0 * self.clock.jitter
        )
        if excess <= 0.0:
            return False
        first = _first_deliveries(self._raw)
        return bool(first is None or excess > (count - first.sum()) * self.clock.period)

    @property
    def newest(self) -> Array:
        """The last second or two of raw values."""
        return self._raw[:, 1:]

    def add(self, stamps: Array, values: Array) -> None:
        rows = np.concatenate([stamps[:, None] - self.origin, values], 1)
        self._raw = np.concatenate([self._raw, rows])

    def cut(self) -> list[Samples]:
        """The epochs' worth of samples that are ready. Each waits one more second, which
        tells a lost sample from a late one and lets the fixes of its time arrive."""
        if (first := _first_deliveries(self._raw)) is not None:
            self._raw = self._raw[first]
        if self.clock is None and self.room <= 0:
            self._lock()
        ready = []
        while self.clock is not None and self.room <= 0:
            self._even = np.concatenate([self._even, self._take(self.clock)])
            period = self.clock.period
            while len(self._even) >= self.window:
                rows, self._even = self._even[: self.window], self._even[self.window :]
                self.last_cut = self.origin + (self.clock.last - len(self._even) * period)
                ready.append(Samples(rows[:, :6], rows[:, 6:], period, self.last_cut))
        return ready

    def pending(self) -> tuple[Array, Array, Array]:
        """The samples after the last epoch, provisionally repaired; each raw one's row among
        them; and the variance that the repairs add to each channel's integral."""
        assert self.clock is not None
        first = _first_deliveries(self._raw)
        raw = self._raw if first is None else self._raw[first]
        values = self._in_si(raw)
        faults = self._screen.inspect_pending(values, self.clock.period)
        even = self._spaced(self.clock, self.clock.read(raw[:, 0]), values, faults, len(raw))
        slots = even.slots if first is None else even.slots[first.cumsum() - 1]
        values = self._as_means(even.values)
        doubt = np.zeros(6) if even.doubt is None else even.doubt.sum(0)
        if not len(self._even):
            return values, slots, doubt
        values = np.concatenate([self._even[:, :6], values])
        return values, len(self._even) + slots, doubt + self._even[:, 6:].sum(0)

    def lost_angles(self) -> Array | None:
        """The variances that clipped gyros leave in the pending samples' three angles, or None if
        no rate has come near a rail."""
        rates = abs(self._raw[:, 1:4]).max(0, initial=0.0)
        if self.clock is None or not (rates >= self._screen.safe_rates / self._scale[:3]).any():
            return None
        return self.pending()[2][:3]

    def _lock(self) -> None:
        stamps = self._raw[:, 0]
        span = stamps[-1] - stamps[0]
        patient = span < _LONGEST_LOOK[0] and len(stamps) < _LONGEST_LOOK[1]
        if abs(span) < 1e-4 and len(stamps) >= 3 * _FIRST_LOOK:
            raise BrokenRunError("stamps_missing", "The IMU's stamps stand still.")
        clock = Clock.lock(stamps, patient) if span >= 1.5 or not patient else None
        if clock is None:
            self._wanted += _FIRST_LOOK
            return
        rate = 1.0 / max(clock.period, 1e-9)
        if not RATE_RANGE[0] <= round(rate) <= RATE_RANGE[1]:
            raise BrokenRunError("sample_rate", rate_message(rate))
        self.clock, self.window = clock, round(rate)
        self._wanted = 2 * self.window
        self._rescale(clock)

    def _rescale(self, clock: Clock) -> None:
        for first, (size, increment) in zip((0, 3), self._units, strict=True):
            self._scale[first : first + 3] = size / clock.period if increment else size

    def _in_si(self, raw: Array) -> Array:
        if self._is_si:
            return raw[:, 1:].copy()
        with np.errstate(over="ignore"):
            return raw[:, 1:] * self._scale

    def _take(self, clock: Clock) -> Array:
        """Repair one window for good. Returns rows of six values and their six variances."""
        count = self.window
        raw = self._raw[: 2 * count]
        values, reading = self._in_si(raw), clock.read(raw[:, 0])
        self.latest = values[:count]
        faults = self._screen.inspect(values, clock.period)
        self._screen.accept(self.latest, faults, clock.period)
        even = self._spaced(clock, reading, values, faults, count)
        if faults is not None and any(one.hopeless and one.first < count for one in faults.clips):
            raise BrokenRunError(
                "imu_saturated",
                "The IMU was saturated for so long that the attitude was lost, so alignment "
                "started again. Check the sensor's range.",
            )
        if even.doubt is not None and np.isnan(even.doubt).any():
            raise BrokenRunError(
                "imu_gap",
                f"For over {LONGEST_HOLE} s the IMU's samples were missing, not numbers or stuck, "
                "so alignment started again. Check the sensor and its link.",
            )
        self._follow(clock, reading, len(even.values))
        self.lost_share += (even.mended / len(even.values) - self.lost_share) / 60.0
        rows = np.zeros((len(even.values), 12))
        rows[:, :6] = self._as_means(even.values)
        if even.doubt is not None:
            rows[:, 6:] = even.doubt
        self._behind = even.values[-repair.CONTEXT :]
        self._raw = self._raw[count:]
        return rows

    def _follow(self, clock: Clock, reading: Reading, slots: int) -> None:
        """Move the clock past one window, which fills so many `slots`."""
        count = self.window
        at, step = reading.step_back or (count, 0.0)
        clock.follow(reading.residuals[:count], slots, -step if at < count else 0.0)
        early = reading.residuals[: count // 2].tolist()
        if (
            clock.surprises > 4.5
            or max(early) - min(early) > LONGEST_HOLE
            or reading.residuals[count // 2] < -0.15
        ):
            raise BrokenRunError(
                "clock_unsteady",
                f"The stamps left the steady {1.0 / clock.period:.2f} Hz that they began with, so "
                "alignment started again. Keep one rate and one publisher on the IMU's topic.",
            )
        if not self._is_si:
            self._rescale(clock)

    def _spaced(
        self, clock: Clock, reading: Reading, values: Array, faults: Faults | None, count: int
    ) -> _Even:
        """The first `count` samples, mended and with their holes bridged. The rest are context."""
        doubt, spiked, usable = None, 0, None
        if faults is not None:
            values, doubt = faults.values + faults.lost, faults.variance * clock.period**2
            spiked = int(np.count_nonzero(faults.removed[:count].any(1)))
            usable = ~faults.unusable if faults.unusable.any() else None
        if reading.lost is None and usable is None:
            doubt = None if doubt is None else doubt[:count]
            return _Even(values[:count], doubt, np.arange(count), spiked)

        behind = len(self._behind)
        values = np.concatenate([self._behind, values])
        lost = np.zeros(len(values), int)
        if reading.lost is not None:
            lost[behind:] = reading.lost
            moved = _second_opinion(values, lost, behind, clock, reading.bunched)
            reading.residuals += moved[behind:] * clock.period
        slots = np.arange(len(values)) + lost.cumsum()
        known = np.zeros(slots[-1] + 1, bool)
        known[slots] = True if usable is None else np.concatenate([np.ones(behind, bool), usable])
        even = np.zeros((len(known), 6))
        even[slots] = values
        even[~known] = 0.0
        variance = _bridged(even, known, clock.period)
        if doubt is not None:
            variance[slots[behind:]] += doubt
        slots = slots[behind : behind + count]
        own = slice(behind, slots[-1] + 1)
        mended = spiked + int(np.count_nonzero(~known[own]))
        return _Even(even[own], variance[own], slots - behind, mended)

    def _as_means(self, values: Array) -> Array:
        """Point samples become means over each interval, by a parabola through the last three."""
        if not self._instant:
            return values
        before = self._behind[-2:] if len(self._behind) else 2.0 * values[:1] - values[2:0:-1]
        points = np.concatenate([before, values])
        return (5.0 * points[2:] + 8.0 * points[1:-1] - points[:-2]) / 12.0


def _bridged(values: Array, known: Array, period: float) -> Array:
    """`repair.bridge`, with a variance of NaN where a hole is too long for it."""
    variance = repair.bridge(values, known, period) if known.any() else np.zeros(values.shape)
    longest = int(LONGEST_HOLE / period) + 1
    missing = np.concatenate([[0], (~known).cumsum()])
    variance[np.flatnonzero(missing[longest:] - missing[:-longest] == longest)] = np.nan
    return variance


def _first_deliveries(raw: Array) -> Array | None:
    """A mask that leaves out the messages that were delivered before; None if there are none."""
    stamps = raw[:, 0]
    if not np.count_nonzero(stamps[1:] <= stamps[:-1]) or stamps[-1] <= stamps[0]:
        return None
    firsts = np.unique(np.ascontiguousarray(raw).view(f"V{raw[0].nbytes}"), return_index=True)[1]
    # In bursts that share a stamp, a coarse sensor repeats itself honestly; there most differ.
    if len(raw) - len(firsts) <= 0.9 * (len(raw) - len(np.unique(stamps))):
        return None
    return np.isin(np.arange(len(raw)), firsts)


def _second_opinion(values: Array, lost: Array, first: int, clock: Clock, bunched: bool) -> Array:
    """Let the motion correct `lost`, in place: jittering stamps place a loss only roughly, and
    a clock that steps forward loses nothing. Returns the periods by which each sample moved up."""
    before = lost.cumsum()
    reach = repair.CONTEXT if bunched or clock.jitter > 0.1 * clock.period else 0
    for _ in range(2 if reach else 1):  # losses close together confuse each other at first
        for at in np.flatnonzero(lost).tolist():
            count, lost[at] = int(lost[at]), 0
            places = range(max(first, at - reach), min(len(lost), at + reach + 1))
            gains = [repair.gain_from_loss(values, lost, place, count) for place in places]
            best = int(np.argmax(gains))
            if gains[best] > 10.0:
                lost[places[best]] += count
            elif count < 2 or gains[at - places[0]] > -30.0:
                lost[at] += count
    return before - lost.cumsum()


def rate_message(rate: float) -> str:
    return (
        f"By its stamps the IMU runs at {rate:.4g} Hz; {RATE_RANGE[0]:g} to {RATE_RANGE[1]:g} Hz "
        "can be used. Check that the stamps are in seconds, and the driver's rate."
    )
