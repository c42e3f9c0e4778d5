"""The facts about a recording that `check` and `calibrate` go by."""

import math
from array import array
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.engine import Engine, Insight, new_intake
from marine_align.fine.self_tuning.gate import AidStatus
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.formats.recording import Selection
from marine_align.health import gyro_signs
from marine_align.inertial import Array, Epoch
from marine_align.replay.limits import Advisor
from marine_align.replay.playback import final_result, open_recording, with_progress
from marine_align.result import Result
from marine_align.settings import Settings


@dataclass
class Fitness:
    result: Result
    settings: Settings  # as used
    insight: Insight  # at the end
    advisor: Advisor
    stated: Mapping[str, str]  # the settings that its files state
    taken: Mapping[str, str]  # of an autopilot's log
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
    rows: Mapping[str, Array] = field(default_factory=dict)  # by aid, its usable readings
    # While an aid that keeps a calibration is heard: each second's stamp, quaternion and heading sigma in degrees.
    attitudes: Array = field(default_factory=lambda: np.empty((0, 6)))


def assess(name: str, selection: Selection, settings: Settings) -> Fitness:
    recording, settings = open_recording(name, selection, settings)
    engine = Engine(settings)
    found = Fitness(
        engine.result(),
        settings,
        engine.insight,
        Advisor(engine),
        recording.stated,
        recording.taken,
    )
    seconds, force, last, attempt = array("d"), np.zeros(3), np.empty(0), engine.attempt
    attitudes = array("d")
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
                found.tracker = engine.insight.tracker or kept
                found.advisor.note()
                if any(INSTRUMENTS[aid].keeps_calibration for aid in readings):
                    attitudes.extend(_attitude(engine.result(placed=False)))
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
    context = found.insight.context
    evidence = found.insight.evidence if context.known[0] and context.sensor.sees_north else None
    found.rows = {aid: np.concatenate(parts) for aid, parts in readings.items()}
    found.attitudes = np.array(attitudes).reshape(-1, 6)
    found.signs = gyro_signs.signs(tilting, table, found.rows, evidence)
    return found


def _attitude(result: Result) -> list[float]:
    """Empty until the filter runs."""
    if result.state == "coarse" or result.stamp is None or result.orientation_xyzw is None:
        return []
    return [result.stamp, *result.orientation_xyzw, result.heading_sigma_deg or math.inf]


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
