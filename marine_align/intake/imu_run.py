"""Turns one unbroken run of raw samples into evenly spaced ones, a second at a time.

Windows are counted in samples, so how the stream was cut into blocks never matters.
"""

import math

import numpy as np

from marine_align.inertial import Array, earth
from marine_align.inertial.strapdown import Samples
from marine_align.intake import repair
from marine_align.intake.clock import Clock, Reading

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


class Run:
    def __init__(
        self, origin: float, gyro_unit: str, accel_unit: str, instant: bool, screen: repair.Screen
    ) -> None:
        self.origin = self.last_cut = origin
        self.clock: Clock | None = None
        self.lost_share = 0.0  # over the last minute or so
        self.latest = np.empty((0, 6))  # the newest window, as the driver rounded it
        self._units = (UNITS[gyro_unit], UNITS[accel_unit])
        self._scale = np.ones(6)
        self._instant = instant
        self._screen = screen
        self.window = self._taken = 0
        self._wanted = _FIRST_LOOK
        self._raw = np.empty((0, 7))  # the stamp since `origin`, then the values
        self._behind = np.empty((0, 6))  # the last repaired samples, as context
        self._even = np.empty((0, 8))  # repaired values and their doubt, short of an epoch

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

    def pending(self) -> tuple[Array, Array, float]:
        """The samples after the last epoch, provisionally repaired; each raw one's row among
        them; and the angle variance of their bridges."""
        assert self.clock is not None
        first = _first_deliveries(self._raw)
        raw = self._raw if first is None else self._raw[first]
        even, slots, _ = self._repair(self.clock, raw, len(raw))
        slots = slots if first is None else slots[first.cumsum() - 1]
        values = self._as_means(even[:, :6])
        if not len(self._even):
            return values, slots, float(even[:, 6].sum())
        values = np.concatenate([self._even[:, :6], values])
        return values, len(self._even) + slots, float(self._even[:, 6].sum() + even[:, 6].sum())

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

    def _take(self, clock: Clock) -> Array:
        """Repair one window for good."""
        count = self.window
        even, _, reading = self._repair(clock, self._raw[: 2 * count], count)
        self.latest = self._raw[:count, 1:] * self._scale
        self._taken += 1
        if self._taken < 10 or self._taken % 5 == 0:
            self._screen.learn(self.latest[-200:])
        unknown = np.isnan(even[:, 6])
        if unknown.any():
            raise BrokenRunError(
                "imu_gap",
                f"For over {LONGEST_HOLE} s the IMU's samples were missing, not numbers, stuck or "
                "saturated, so alignment started again. Check the sensor's link and range.",
            )
        at, step = reading.step_back or (count, 0.0)
        clock.follow(reading.residuals[:count], len(even), -step if at < count else 0.0)
        if (
            clock.surprises > 4.5
            or np.ptp(reading.residuals[: count // 2]) > LONGEST_HOLE
            or reading.residuals[count // 2] < -0.15
        ):
            raise BrokenRunError(
                "clock_unsteady",
                f"The stamps left the steady {1.0 / clock.period:.2f} Hz that they began with, so "
                "alignment started again. Keep one rate and one publisher on the IMU's topic.",
            )
        self.lost_share += (np.count_nonzero(even[:, 8]) / len(even) - self.lost_share) / 60.0
        means = self._as_means(even[:, :6])
        self._behind = even[-repair.CONTEXT :, :6]
        self._raw = self._raw[count:]
        return np.column_stack([means, even[:, 6:8]])

    def _repair(self, clock: Clock, raw: Array, count: int) -> tuple[Array, Array, Reading]:
        """The first `count` raw samples, evenly spaced, with the rest as context.

        The columns are the values, the two doubts (NaN for a hole too long to bridge) and
        whether the row was made up. Also returns each raw sample's row, and the clock's reading.
        """
        for first, (size, increment) in zip((0, 3), self._units, strict=True):
            self._scale[first : first + 3] = size / clock.period if increment else size
        behind = len(self._behind)
        with np.errstate(over="ignore"):
            values = np.concatenate([self._behind, raw[:, 1:] * self._scale])
        reading = clock.read(raw[:, 0])
        bad = self._screen.unusable(values)
        if reading.lost is None and bad is None:
            even = np.zeros((count, 9))
            even[:, :6] = values[behind : behind + count]
            return even, np.arange(count), reading

        lost = np.zeros(len(values), int)
        if reading.lost is not None:
            lost[behind:] = reading.lost
            reading.residuals += (
                _second_opinion(values, lost, behind, clock, reading.bunched)[behind:]
                * clock.period
            )
        slots = np.arange(len(values)) + lost.cumsum()
        good = np.ones(len(values), bool) if bad is None else ~bad
        good[:behind] = True
        known = np.zeros(slots[-1] + 1, bool)
        known[slots[good]] = True
        even = np.zeros((len(known), 9))
        even[slots[good], :6] = values[good]
        even[:, 8] = ~known
        if known.any():
            even[:, 6:8] = repair.bridge(even[:, :6], known, clock.period)
        longest = int(LONGEST_HOLE / clock.period) + 1
        missing = np.concatenate([[0], (~known).cumsum()])
        even[np.flatnonzero(missing[longest:] - missing[:-longest] == longest), 6] = np.nan
        slots = slots[behind : behind + count]
        return even[behind : slots[-1] + 1], slots - behind, reading

    def _as_means(self, values: Array) -> Array:
        """Point samples become means over each interval, by a parabola through the last three."""
        if not self._instant:
            return values
        before = self._behind[-2:] if len(self._behind) else 2.0 * values[:1] - values[2:0:-1]
        points = np.concatenate([before, values])
        return (5.0 * points[2:] + 8.0 * points[1:-1] - points[:-2]) / 12.0


def _first_deliveries(raw: Array) -> Array | None:
    """A mask that leaves out the messages that were delivered before; None if there are none."""
    stamps = raw[:, 0]
    if (stamps[1:] > stamps[:-1]).all() or stamps[-1] <= stamps[0]:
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
