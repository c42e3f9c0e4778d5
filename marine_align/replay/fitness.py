"""The facts about a recording that `check` reports."""

import math
from array import array
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.aids.velocity import Velocity
from marine_align.engine import Engine
from marine_align.formats.recording import Selection
from marine_align.inertial import Array
from marine_align.inertial.sensor import DEG_PER_H, GRADES
from marine_align.replay.playback import final_result, open_recording, with_progress
from marine_align.result import Result
from marine_align.settings import Settings


@dataclass
class Fitness:
    result: Result
    settings: Settings  # as used
    samples: int = 0
    rate: float | None = None
    jitter: float = 0.0
    gaps: int = 0
    longest_step: float = 0.0
    readings: Counter[str] = field(default_factory=Counter)  # by aid
    usable: Counter[str] = field(default_factory=Counter)  # among them
    unused_topics: Mapping[str, Sequence[str]] = field(default_factory=dict)
    log: tuple[Array, Array, float, float] | None = None  # its arm, mount, scale error and lag
    gravity: Array | None = None  # the mean specific force, vessel axes
    earth_rate: tuple[Array, Array] | None = None  # north and up, and their sigmas
    latitude_deg: float = math.nan
    grade: str | None = None  # the one that fits, if the declared one does not
    means: Array = field(default_factory=lambda: np.empty((0, 6)))  # over each second

    def allan_deviation(self) -> dict[int, Array]:
        """Overlapping, by the averaging time in seconds."""
        sums = np.concatenate([np.zeros((1, 6)), self.means.cumsum(0)])
        spans = [span for span in (1, 3, 10, 30, 100, 300, 1000) if 4 * span <= len(self.means)]
        return {
            n: np.sqrt(((sums[2 * n :] - 2.0 * sums[n:-n] + sums[: -2 * n]) ** 2).mean(0) / 2.0) / n
            for n in spans
        }


def assess(name: str, selection: Selection, settings: Settings) -> Fitness:
    recording, settings = open_recording(name, selection, settings)
    engine = Engine(settings)
    found = Fitness(engine.result(), settings, unused_topics=recording.source.unused_topics)
    means, force, last = array("d"), np.zeros(3), np.empty(0)
    for block in with_progress(recording.blocks_with_aids_ahead(), recording, name):
        found.samples += len(block.stamps)
        for aid in block.readings.keys() & INSTRUMENTS:
            found.readings[aid] += len(block.readings[aid])
            found.usable[aid] += len(INSTRUMENTS[aid].usable(block.readings[aid]))
        for piece in engine.feed(block):
            if piece.epochs and (clock := engine.clock):
                found.rate, found.jitter = 1.0 / clock.period, clock.jitter
            for epoch in piece.epochs:
                mean = epoch.parts.sum(0) / epoch.duration
                means.extend(mean)
                force += epoch.start_from_vessel.T @ epoch.start_from_imu @ mean[3:]
        stamps = np.concatenate([last, block.stamps[np.isfinite(block.stamps)]])
        steps, last = np.diff(stamps), stamps[-1:]
        found.longest_step = float(steps.max(initial=found.longest_step))
        found.gaps += int((steps * found.rate > 1.5).sum()) if found.rate else 0

    found.result, found.means = final_result(engine, recording), np.array(means).reshape(-1, 6)
    found.gravity = force / len(found.means) if len(means) else None
    if (evidence := engine.insight.evidence) is not None:
        found.earth_rate = evidence.earth_rate, np.sqrt(evidence.earth_rate_covariance.diagonal())
        found.latitude_deg = math.degrees(evidence.seen_latitude()[0])
        if at := evidence.installation.get(Velocity.name):
            found.log = at["arm"], at["mount"], at["scale"].item(), at["lag"].item()
    if (bias := engine.insight.context.sensor.gyro_bias) > settings.imu.sensor.gyro_bias:
        found.grade = min(
            GRADES, key=lambda grade: abs(math.log(GRADES[grade][0] * DEG_PER_H / bias))
        )
    return found
