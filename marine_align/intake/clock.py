"""Recovers the sensor's steady clock from stamps that jitter, bunch, step and skip."""

import math
from dataclasses import dataclass

import numpy as np

from marine_align.inertial import Array

_MEMORY = 300  # windows over which the period is averaged
_ODDS = 9.0  # log-likelihood by which the stamps must favour a lost sample
_TOGETHER = 0.05  # periods within which stamps count as one burst
_CLEAN = 0.02  # periods of scatter below which stamps are taken at their word


@dataclass
class Reading:
    """Where a run of stamps falls on the clock."""

    lost: Array | None  # samples missing before each one; None for none at all
    residuals: Array  # seconds, once the lost samples are allowed for
    step_back: tuple[int, float] | None = None  # where the stamps stepped back, and how far
    bunched: bool = False  # whether some came together, which blurs where a loss lies


class Clock:
    """A line through the stamps. Samples are integrated over its period, never over stamp
    differences: jitter in the time step would act as noise on the gyros' scale factor."""

    def __init__(self, period: float, last: float, jitter: float, windows: int) -> None:
        self.period = period
        self.last = last  # when the last sample already used was taken
        self.jitter = jitter
        self.surprises = 0.0  # about how many of the last ten windows were off the line
        self._windows = windows

    @classmethod
    def lock(cls, stamps: Array, patient: bool) -> "Clock | None":
        """Fit the first stamps. While `patient`, only clean ones will do."""
        steps = np.diff(stamps)
        period = float(np.median(steps))
        if period > 0.0 and np.mean(abs(steps / period - np.round(steps / period)) < _CLEAN) > 0.95:
            slots = np.concatenate([[0.0], np.round(steps / period).cumsum()])
            if np.mean(steps < 0.5 * period) < 0.02:
                clock = cls._through(slots, stamps)
                if clock.jitter < _CLEAN * period:
                    return clock
        return None if patient else cls._search(stamps)

    @classmethod
    def _through(cls, slots: Array, stamps: Array) -> "Clock":
        period, first = np.polyfit(slots, stamps, 1)
        jitter = _scatter(stamps - first - period * slots)
        return cls(float(period), float(first - period), jitter, round(stamps[-1] - stamps[0]))

    @classmethod
    def _search(cls, stamps: Array) -> "Clock":
        """Lost samples make the mean step too long, so try shorter periods, each with its losses."""
        count = len(stamps)
        index, lag = np.arange(count), max(1, count // 12)
        spans = (stamps[lag:] - stamps[:-lag]) / lag
        middle = np.sort(spans)[len(spans) // 2]
        longest = max(float(spans[abs(spans - middle) <= 0.15 * abs(middle)].mean()), 1e-9)
        even, least = _spread(stamps, longest), _CLEAN * longest
        jitter = max(
            least,
            *(
                _scatter(even[k:] - even[:-k]) / math.sqrt(2.0)
                for k in (lag, lag + 1, 1 + lag // 2)
            ),
        )
        independent = 1 + np.count_nonzero(abs(np.diff(stamps)) > _TOGETHER * longest)
        best = (math.inf, index, stamps)
        for period in longest * (1.0 - np.arange(-0.008, 0.02, 0.3 / count)):
            first = float(np.median((even - period * index)[: max(3, count // 50)]))
            reading = cls(period, first - period, jitter, 0).read(stamps)
            lost = np.zeros(count) if reading.lost is None else reading.lost
            squares = np.minimum(
                (reading.residuals - np.median(reading.residuals)) ** 2,
                (4.0 * jitter + period) ** 2,
            )
            events = np.count_nonzero(lost) + (reading.step_back is not None)
            cost = independent * math.log(squares.mean() + least**2) / 2.0 + _ODDS * events
            if cost < best[0]:
                slots = index + lost.cumsum()
                best = (cost, slots, first + period * slots + reading.residuals)
        return cls._through(best[1], best[2])

    def read(self, stamps: Array) -> Reading:
        """Place the stamps that follow the last used sample."""
        period = self.period
        line = self.last + period * np.arange(1, len(stamps) + 1)
        residuals = stamps - line
        if np.count_nonzero(abs(residuals) < 0.4 * period) == len(stamps):
            return Reading(None, residuals)

        residuals = _spread(stamps, period) - line
        # The samples of a burst are one observation, and the last burst may not be whole yet.
        ends = np.flatnonzero(abs(np.diff(stamps)) > _TOGETHER * period)
        burst = len(stamps) / (len(ends) + 1)
        if burst > 1.2 and len(ends):
            residuals[ends[-1] + 1 :] = min(residuals[ends[-1]], residuals[-1])
        noise = self.jitter / period
        reach, needed = 0.5 + 3.0 * noise, _ODDS * noise * noise * burst
        step_back = None
        tail = residuals[-max(1, len(stamps) // 8) :]
        level = float(np.median(tail))
        if level < -max(0.5 * period, 8.0 * self.jitter / math.sqrt(len(tail))):
            at, _ = _rise(np.clip((level / 2.0 - residuals) / period, -reach, reach))
            level = float(np.median(residuals[at : at + len(tail)])) if at < len(stamps) else 0.0
            residuals[at:] -= level
            step_back = (at, -level)

        # A lost sample raises every later stamp by one period for good; a late stamp does not.
        lost = np.zeros(len(stamps) + 1, int)
        levels = residuals / period
        for slot in range(math.ceil(levels.max())):
            at, gain = _rise(np.clip(levels - (slot + 0.5), -reach, reach))
            if gain <= needed:
                break
            lost[at] += 1
        lost = lost[:-1]
        return Reading(
            lost if lost.any() else None, residuals - period * lost.cumsum(), step_back, burst > 1.2
        )

    def follow(self, residuals: Array, slots: int, shift: float) -> None:
        """Move past `slots` sample periods and a known step, and learn from the residuals."""
        offset = float(residuals.sum()) / len(residuals)
        scatter = math.sqrt(
            max(float(residuals @ residuals) / len(residuals) - offset * offset, 0.0)
        )
        if scatter > 1.5 * self.jitter + _CLEAN * self.period:
            offset, scatter = float(np.median(residuals)), _scatter(residuals)
        self.last += slots * self.period + shift
        moved = abs(offset) > 6.0 * self.jitter / math.sqrt(len(residuals)) + 3e-4
        self.surprises = 0.9 * self.surprises + bool(shift or (moved and abs(offset) > 2e-3))
        if moved:
            # The computer's clock moved, not the sensor's: the period stays.
            self.last += offset
            scatter = min(scatter, 2.0 * self.jitter + 1e-3)
        else:
            # The gains of a least-squares line, until the memory is full.
            k = self._windows = min(self._windows + 1, _MEMORY)
            self.last += offset * min(1.0, 2.0 * (2 * k - 1) / (k * (k + 1)))
            self.period += offset * min(1.0, 6.0 / (k * (k + 1))) / slots
        self.jitter += (scatter - self.jitter) * (0.5 if scatter > self.jitter else 0.1)


def _scatter(values: Array) -> float:
    return 1.4826 * float(np.median(abs(values - np.median(values))))


def _rise(votes: Array) -> tuple[int, float]:
    """Where votes turn from against to in favour, and by how much they favour it from there."""
    totals = np.concatenate([[0.0], votes.cumsum()])
    at = int(np.argmin(totals))
    return at, float(totals[-1] - totals[at])


def _spread(stamps: Array, period: float) -> Array:
    """Samples that arrived together were taken a period apart, the last one just before."""
    ends = np.flatnonzero(np.append(abs(np.diff(stamps)) > _TOGETHER * period, True))
    index = np.arange(len(stamps))
    end = ends[np.searchsorted(ends, index)]
    return stamps[end] - (end - index) * period
