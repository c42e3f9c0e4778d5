"""Passes clean samples at a glance, and searches the rest for spikes, clipping and stuck channels."""

from collections import deque
from typing import NamedTuple

import numpy as np

from marine_align.inertial import Array
from marine_align.intake import clipping, spikes
from marine_align.intake.stuck import Repeats

_RANGE = np.repeat([1e6, 1e5], 3)  # beyond any IMU, even one in the wrong unit
_CONTEXT = 12  # earlier samples, which hold a whole run of repeats or a running median
_LESSON = 100  # samples from which the noise is learnt
_LESSON_EVERY = 10  # windows, after the first ten
_SPIKE_MEMORY = 60.0  # windows over which spikes are counted
_FREQUENT = 2.5  # spikes in that time, from which the next excursion is likely to be one too


class Faults(NamedTuple):
    """What is wrong with some samples. The arrays have a row for each."""

    values: Array  # without spikes, and still clipped; NaN in a row that is not numbers
    lost: Array  # what clipping took from each value
    variance: Array  # that each value adds to the sum of its channel
    removed: Array  # the spikes
    unusable: Array  # rows that are not numbers, or stuck
    clips: list[clipping.Clip]  # one that began before these samples has a negative `first`


class Screen:
    """Only `accept` changes what it knows, and is called once a window. So looking at pending
    samples never changes an answer."""

    def __init__(self, gyro_deg_per_s: float | None = None, accel_g: float | None = None) -> None:
        """Takes the sensor's ranges, where they are declared."""
        self.clipped: dict[int, float] = {}  # the rail of each channel that has clipped
        self._rails = clipping.Rails(gyro_deg_per_s, accel_g)
        self._repeats = Repeats()
        self._limit = np.zeros(6)  # of a second difference that hides no spike
        self._recent_spikes = 0.0
        self.begin()

    @property
    def safe_rates(self) -> Array:
        """For each gyro, the rate below which it is not expected to clip."""
        return np.asarray(self._rails.safe[:3])

    def begin(self) -> None:
        """The next samples do not follow on from the last."""
        self._windows = 0
        self._passed = 0  # pending samples that are known to be clean
        self._lesson: deque[Array] = deque()  # the newest windows of raw samples
        self._past = np.empty((0, 6))  # the newest usable ones, without spikes

    def inspect(self, values: Array, period: float) -> Faults | None:
        """What is wrong with the samples that follow the accepted ones; None if they are plainly clean."""
        if self._is_clean(np.concatenate([self._past[-_CONTEXT:], values])):
            return None
        return self._search(values, period)

    def inspect_pending(self, values: Array, period: float) -> Faults | None:
        """The same for samples that only grow until the next are accepted. A node asks again
        for every few, and those that have passed need no second look."""
        if _CONTEXT <= self._passed <= len(values):
            is_clean = self._is_clean(values[self._passed - _CONTEXT :])
            faults = None if is_clean else self._search(values, period)
        else:
            faults = self.inspect(values, period)
        if faults is None:
            self._passed = len(values)
        return faults

    def accept(self, values: Array, faults: Faults | None, period: float) -> None:
        """Move past the first of the inspected samples, which are these `values`."""
        self._learn(values, period)
        self._passed = 0
        self._recent_spikes *= 1.0 - 1.0 / _SPIKE_MEMORY
        count, kept = len(values), max(len(values), _CONTEXT)
        if faults is not None:
            values = faults.values[:count][~faults.unusable[:count]]
            clips = [clip for clip in faults.clips if clip.first < count]
            self._rails.learn(values, clips)
            self._recent_spikes += spikes.count_small(faults.removed[:count])
            for clip in clips:
                # The first figure stays, so that a noisy rail does not reword the finding.
                self.clipped.setdefault(clip.channel, abs(clip.rail))
            if (abs(values[-1:]) >= self._rails.safe).any():
                # If this is a clip, or becomes one, its rising flank will be needed.
                kept += round(clipping.LONGEST_S / period)
        self._past = np.concatenate([self._past, values])[-kept:]

    def _learn(self, raw: Array, period: float) -> None:
        self._windows += 1
        self._lesson.append(raw[-_LESSON:])
        if (len(self._lesson) - 1) * len(raw) >= _LESSON:
            self._lesson.popleft()
        if self._windows < _LESSON_EVERY or self._windows % _LESSON_EVERY == 0:
            values = np.concatenate(self._lesson)
            values = values[(abs(values) < _RANGE).all(1)]
            if len(values) >= _CONTEXT:
                self._limit = spikes.limits(values, period, self._recent_spikes > _FREQUENT)
                self._repeats.learn(values)

    def _is_clean(self, values: Array) -> bool:
        # On a few rows, counting is several times as quick as `all`.
        if np.count_nonzero(abs(values) < self._rails.safe) < values.size:
            return False
        steps = values[1:] - values[:-1]
        smooth = abs(steps[1:] - steps[:-1]) < self._limit
        if np.count_nonzero(smooth) < smooth.size:
            return False
        return np.count_nonzero(steps) == steps.size or self._repeats.stuck(steps == 0.0) is None

    def _search(self, raw: Array, period: float) -> Faults:
        unusable = np.asarray(~(abs(raw) < _RANGE).all(1))
        rows, start = np.flatnonzero(~unusable), len(self._past)
        lost, variance, removed = np.zeros((3, *raw.shape))
        numbers = np.where(unusable[:, None], np.nan, raw)
        faults = Faults(numbers, lost, variance, removed, unusable, [])
        if not len(rows):
            return faults
        values = np.concatenate([self._past, raw[rows]])
        still = values[1:] == values[:-1]

        if len(recent := values[max(start - _CONTEXT, 0) :].copy()) >= _CONTEXT:
            # Vibration may have begun since the noise was learnt.
            frequent = self._recent_spikes > _FREQUENT
            limit = np.maximum(self._limit, spikes.limits(recent, period, frequent))
            found = spikes.repair(recent, limit, period, frequent)
            faults.values[rows] = values[start:] = recent[-len(rows) :]
            faults.removed[rows], faults.variance[rows] = (one[-len(rows) :] for one in found)

        for clip in self._rails.find(values, start, self._repeats.lively, period):
            own = rows[max(clip.first - start, 0) : clip.end - start]
            faults.lost[own, clip.channel] = clip.lost[-len(own) :]
            faults.variance[own, clip.channel] += clip.variance[-len(own) :]
            first = int(own[0]) - (clip.end - clip.first - len(own))
            faults.clips.append(clip._replace(first=first, end=int(own[-1]) + 1))
            still[clip.first : clip.end - 1, clip.channel] = False

        for clip in self._rails.suspects(values, start, period):
            own = rows[max(clip.first - start, 0) : clip.end - start]
            faults.variance[own, clip.channel] += (clip.variance + clip.lost**2)[-len(own) :]

        if (stuck := self._repeats.stuck(still)) is not None:
            unusable[rows] = np.append(False, stuck)[start:]
        return faults
