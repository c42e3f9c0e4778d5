"""The facts about a recording that `check` and `calibrate` go by."""

import math
from array import array
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.engine import Engine, Insight, new_intake
from marine_align.fine.self_tuning.gate import AidStatus
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.formats.recording import Selection
from marine_align.health import gyro_signs
from marine_align.health.findings import Finding
from marine_align.inertial import Array, Epoch
from marine_align.inertial.sensor import DEG_PER_H, GRADES
from marine_align.replay.playback import final_result, open_recording, with_progress
from marine_align.result import Result
from marine_align.settings import Settings


@dataclass
class Fitness:
    result: Result
    settings: Settings  # as used
    insight: Insight  # at the end
    samples: int = 0
    rate: float | None = None
    jitter: float = 0.0
    gaps: int = 0
    longest_step: float = 0.0
    readings: Counter[str] = field(default_factory=Counter)  # by aid
    usable: Counter[str] = field(default_factory=Counter)  # among them
    unused_topics: Mapping[str, Sequence[str]] = field(default_factory=dict)
    statuses: Mapping[str, AidStatus] = field(default_factory=dict)
    gravity: Array | None = None  # the mean specific force, vessel axes
    means: Array = field(default_factory=lambda: np.empty((0, 6)))  # over each second
    signs: Sequence[gyro_signs.Sign] = ()
    tracker: Tracker | None = None  # the latest, which knows most of the installation

    @property
    def grade(self) -> str | None:
        """The one that fits, if the declared one does not."""
        bias, declared = self.insight.context.sensor.gyro_bias, self.settings.imu
        grade = min(GRADES, key=lambda grade: abs(math.log(GRADES[grade][0] * DEG_PER_H / bias)))
        worse = bias > declared.sensor.gyro_bias and GRADES[grade] > GRADES[declared.grade]
        return grade if worse else None


class Mended(NamedTuple):
    first: Fitness  # with the settings as given
    last: Fitness  # and with the mends
    mends: dict[str, Any]
    findings: list[Finding]  # of all the runs


def mended(name: str, selection: Selection, values: Mapping[str, Any]) -> Mended:
    """One mistake can hide the next, so each setting that a finding suggests is tried."""
    first = last = assess(name, selection, Settings.of(values))
    findings, mends = {one.code: one for one in first.result.findings}, dict[str, Any]()
    while True:
        suggested = filter(None, (finding.suggestion for finding in last.result.findings))
        new = {setting: value for setting, value in suggested if setting not in mends}
        if not (new := new or ({"imu.grade": last.grade} if last.grade else {})):
            return Mended(first, last, mends, list(findings.values()))
        mends |= new
        last = assess(name, selection, Settings.of({**values, **mends}))
        findings |= {finding.code: finding for finding in last.result.findings}


def assess(name: str, selection: Selection, settings: Settings) -> Fitness:
    recording, settings = open_recording(name, selection, settings)
    engine = Engine(settings)
    found = Fitness(engine.result(), settings, engine.insight)
    seconds, force, last, attempt = array("d"), np.zeros(3), np.empty(0), engine.attempt
    tilting, readings = gyro_signs.Tilting(settings.imu.sensor.gyro_bias), dict[str, list[Array]]()
    for block in with_progress(recording.blocks_with_aids_ahead(), recording, name):
        found.samples += len(block.stamps)
        for aid in block.readings.keys() & INSTRUMENTS:
            rows, usable = block.readings[aid], INSTRUMENTS[aid].usable(block.readings[aid])
            found.readings[aid] += len(rows)
            found.usable[aid] += len(usable)
            readings.setdefault(aid, []).append(rows[np.isin(rows[:, 0], usable[:, 0])])
        for piece in engine.feed(block):
            if piece.epochs and (clock := engine.clock):
                found.rate, found.jitter = 1.0 / clock.period, clock.jitter
            if piece.epochs:
                # A new start that no gap has caused was for a fault, which may have taught it lies.
                kept = found.tracker if engine.attempt == attempt else None
                past = engine._aligner._past  # noqa: SLF001
                found.tracker = past.tracker if past else kept
            attempt = engine.attempt
            for epoch in piece.epochs:
                tilting.add(epoch)
                seconds.extend([epoch.stamp - piece.shift, epoch.duration, *(mean := _mean(epoch))])
                force += epoch.start_from_vessel.T @ epoch.start_from_imu @ mean[3:]
        stamps = np.concatenate([last, block.stamps[np.isfinite(block.stamps)]])
        steps, last = np.diff(stamps), stamps[-1:]
        found.longest_step = float(steps.max(initial=found.longest_step))
        found.gaps += int((steps * found.rate > 1.5).sum()) if found.rate else 0

    table = np.array(seconds).reshape(-1, 8)
    found.result, found.means = final_result(engine, recording), table[:, 2:]
    found.settings, found.insight = engine.settings, engine.insight
    found.statuses, found.unused_topics = engine.aid_statuses, recording.source.unused_topics
    found.gravity = force / len(table) if len(table) else None
    evidence = found.insight.evidence if found.insight.context.known[0] else None
    whole = {aid: np.concatenate(parts) for aid, parts in readings.items()}
    found.signs = gyro_signs.signs(tilting, table, whole, evidence)
    return found


def means_of(name: str, selection: Selection, settings: Settings) -> tuple[Array, float]:
    """The rates and forces over each epoch, and its duration. No filter runs."""
    recording, settings = open_recording(name, selection, settings)
    intake, means, total = new_intake(settings), array("d"), 0.0
    for block in with_progress(recording.blocks(), recording, name):
        for epoch in (epoch for piece in intake.feed_at_once(block) for epoch in piece.epochs):
            means.extend(_mean(epoch))
            total += epoch.duration
    table = np.array(means).reshape(-1, 6)
    return table, total / max(len(table), 1)


def _mean(epoch: Epoch) -> Array:
    return np.asarray(epoch.parts.sum(0) / epoch.duration)
