"""Where a replay's answers go: the report's timeline, a CSV file, a bag and the trajectory."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import BinaryIO, TextIO

import numpy as np

from marine_align.aids import INSTRUMENTS, Gives, giving
from marine_align.engine import Engine
from marine_align.formats import streams, trajectory
from marine_align.formats.bags.writer import BagWriter
from marine_align.inertial import Array, Epoch
from marine_align.inertial.sensor import DEG_PER_H, MICRO_G
from marine_align.intake.epochs import Piece
from marine_align.intake.samples import Block
from marine_align.navigation.reckoner import Start
from marine_align.replay import rows
from marine_align.replay.smoother import Smoother, Stretch
from marine_align.replay.timeline import Timeline
from marine_align.result import Result, updated
from marine_align.settings.schema import Vector
from marine_align.topics import Topics

_NO_NORTH = "cannot_find_north"


@dataclass
class Sinks:
    """For one point of the vessel."""

    name: str
    timeline: Timeline | None = None
    table: TextIO | None = None
    table_rate: float | None = None  # None is a row for each epoch, and zero for each sample
    bag: BagWriter | None = None
    trajectory: BinaryIO | None = None
    point: Vector | None = None  # unless it is output.point_m

    @property
    def is_wanted(self) -> bool:
        return self.timeline is not None or any((self.table, self.bag, self.trajectory))


def trajectory_rate(engine: Engine) -> float:
    """Fast enough to interpolate a vessel's roll, and for the outputs that are thinned from it."""
    rate = engine.settings.output.rate_hz
    return rate and rate * math.ceil(50.0 / rate)


class Live:
    """What the nodes would have said at the time."""

    def __init__(self, engine: Engine, sinks: Sinks) -> None:
        self._engine, self._sinks = engine, sinks
        self._table_pace = streams.Pace(sinks.table_rate or 0.0)
        self._topics = Topics(engine.settings)
        self._trajectory_pace = streams.Pace(trajectory_rate(engine))

    def take(self, block: Block, piece: Piece) -> None:
        engine, sinks, newest = self._engine, self._sinks, len(piece.stamps) - 1
        if sinks.bag:
            due = self._topics.pace.due(piece.stamps)
            sinks.bag.write_motion(self._topics.live(engine, block, piece, due))
        if (
            sinks.table
            and sinks.table_rate is not None
            and len(due := self._table_pace.due(piece.stamps))
        ):
            result = engine.result(point=sinks.point)
            rows.write(
                sinks.table,
                sinks.name,
                result,
                rows.of(result, piece.stamps[due], engine.motion(newest - due, point=sinks.point)),
            )
        due = self._trajectory_pace.due(piece.stamps) if sinks.trajectory else np.zeros(0, int)
        if (
            sinks.trajectory
            and len(due)
            and (motion := engine.motion(newest - due, point=sinks.point))
        ):
            records = trajectory.records(piece.stamps[due], motion, engine.aligned)
            sinks.trajectory.write(records.tobytes())
        if piece.epochs or piece.restarted:
            self._write(engine.result(point=sinks.point))

    def finish(self, result: Result) -> None:
        point = self._sinks.point
        self._write(result if point is None else self._engine.result(point=point))

    def _write(self, result: Result) -> None:
        sinks = self._sinks
        if sinks.timeline is not None:
            sinks.timeline.add(result)
        if sinks.table and sinks.table_rate is None:
            newest = self._engine.motion(np.zeros(1, int), placed=False)
            rows.write(sinks.table, sinks.name, result, rows.of(result, motion=newest))
        if sinks.bag:
            sinks.bag.write_result(result, self._engine.attempt, self._engine.aid_statuses)


class Smoothed:
    """The best that each attempt's data allow, written once the attempt is over."""

    def __init__(self, engine: Engine, sinks: Sequence[Sinks]) -> None:
        """The first of the `sinks` is for output.point_m. Each other one takes some of what it does."""
        self._engine, self._sinks, self._for_report = engine, sinks, sinks[0].timeline is not None
        self._smoother, self._attempt = Smoother(Start(), self._for_report), engine.attempt
        self._residuals: dict[str, list[Array]] = {}
        self._topics = Topics(engine.settings)
        self.aligned_span: tuple[float, float] | None = None  # the first and last such stamps
        self._last, self._frame_id = engine.verdict(False, False), ""
        self._rates = _rates(sinks[0], engine)

    @property
    def residuals(self) -> dict[str, Array]:
        """By aid, rows of a stamp and its readings less the smoothed trajectory. Only a report gets them."""
        tables = {name: np.concatenate(parts) for name, parts in self._residuals.items()}
        return {name: rows[rows[:, 0].argsort()] for name, rows in tables.items()}

    def take(self, block: Block, piece: Piece) -> None:
        engine, self._frame_id = self._engine, block.frame_id
        self._smoother.add(piece.epochs, piece.shift)
        if self._topics.map:
            self._topics.map.note(block)
        if engine.attempt != self._attempt:
            # What made it start again may have spoilt its last seconds.
            self._write(self._last, None)
            self._smoother, self._attempt = (
                Smoother(self._smoother.start, self._for_report),
                engine.attempt,
            )
        elif piece.epochs:
            self._smoother.note(engine.insight)
            self._last = engine.verdict()

    def finish(self, result: Result) -> None:
        self._write(result, self._engine.unfinished())

    def _write(self, last: Result, tail: Epoch | None) -> None:
        points = [
            np.array(one.point or self._engine.settings.output.point_m) for one in self._sinks
        ]
        paces = [{name: streams.Pace(rate) for name, rate in self._rates.items()} for _ in points]
        for number, stretch in self._smoother.stretches(
            points, _common_rate(self._rates.values()), tail
        ):
            sinks, result = self._sinks[number], self._judged(last, stretch)
            if result.aligned and sinks.point is None:
                first = self.aligned_span[0] if self.aligned_span else float(stretch.stamps[0])
                self.aligned_span = first, float(stretch.stamps[-1])
            table = rows.of(result, stretch.stamps, stretch.motion)
            due = {name: pace.due(stretch.stamps) for name, pace in paces[number].items()}
            if sinks.timeline is not None:
                sinks.timeline.extend(table[due["timeline"]])
            if sinks.table:
                rows.write(sinks.table, sinks.name, result, table[due["table"]])
            if sinks.bag:
                self._write_bag(sinks.bag, result, stretch, due["timeline"], due["bag"])
            if sinks.trajectory:
                records = trajectory.records(stretch.stamps, stretch.motion, result.aligned)
                sinks.trajectory.write(records[due["trajectory"]].tobytes())
        for name, parts in self._smoother.residuals.items():
            self._residuals.setdefault(name, []).append(np.concatenate(parts))

    def _write_bag(
        self, bag: BagWriter, result: Result, stretch: Stretch, seconds: np.ndarray, due: np.ndarray
    ) -> None:
        settings = self._engine.settings
        level = np.degrees(np.sqrt(stretch.motion.covariance.diagonal()[:2].max()))
        levelled = not is_spoilt(result) and level < settings.aligned.level_sigma_deg
        for second, picked in zip(
            [None, *seconds], np.split(due, due.searchsorted(seconds)), strict=True
        ):
            if second is not None:
                now = updated(result, stretch.motion.rows([second]))
                bag.write_result(
                    replace(now, stamp=float(stretch.stamps[second])), self._attempt, {}
                )
            if len(picked):
                stamps, motion = stretch.stamps[picked], stretch.motion.rows(picked)
                bag.write_motion(
                    self._topics.smoothed(
                        settings, stamps, motion, result, levelled, self._frame_id
                    )
                )

    def _judged(self, last: Result, stretch: Stretch) -> Result:
        """Smoothing draws on the whole attempt, so a fault that stood at its end voids all of it.
        Otherwise each stretch is judged by its own sigmas."""
        limits = self._engine.settings.aligned
        roll, pitch, heading = np.degrees(np.sqrt(stretch.motion.covariance.diagonal()))
        level = roll < limits.level_sigma_deg and pitch < limits.level_sigma_deg
        within = level and heading < limits.heading_sigma_deg
        state, findings = "fault" if last.state == "fault" else "fine", last.findings
        if within and last.aligned_after_s and not is_spoilt(last):
            state = "aligned"
            findings = tuple(finding for finding in findings if finding.code != _NO_NORTH)
        return replace(
            last,
            state=state,
            findings=findings,
            aligned=state == "aligned",
            time_to_go_s=0.0 if state == "aligned" else None,
            gyro_bias_deg_per_h=tuple((stretch.gyro_bias / DEG_PER_H).tolist()),
            accel_bias_ug=tuple((stretch.accel_bias / MICRO_G).tolist()),
            aids=stretch.aids,
            aid_states={},  # They tell of the live filter.
        )


def _rates(sinks: Sinks, engine: Engine) -> dict[str, float]:
    """In Hz, of each thing that is written; zero is every sample."""
    rates = {}
    if sinks.timeline is not None or sinks.bag:
        rates["timeline"] = 1.0
    if sinks.table:
        rates["table"] = 1.0 if sinks.table_rate is None else sinks.table_rate
    if sinks.bag:
        rates["bag"] = engine.settings.output.rate_hz
    if sinks.trajectory:
        rates["trajectory"] = trajectory_rate(engine)
    return rates


def _common_rate(rates: Collection[float]) -> float:
    """The fastest, if the slower ones fall on the samples that it picks; else zero, for every sample."""
    if 0.0 in rates:
        return 0.0
    fastest = max(rates, default=1.0)
    return (
        fastest
        if all(math.isclose(fastest / rate, round(fastest / rate)) for rate in rates)
        else 0.0
    )


def is_spoilt(last: Result) -> bool:
    """Whether an attempt that ends so has a fault in its data. Losing north is none, unless the
    heading was found faulty: that heading may have been wrong for as long as it gave north."""
    if last.aligned:
        return False
    if any(finding.blocks and finding.code != _NO_NORTH for finding in last.findings):
        return True
    headings = (INSTRUMENTS[name] for name in giving(Gives.HEADING))
    faults = {code for kind in headings for code in (kind.rejected_code, kind.clock_code)}
    return any(finding.code in faults for finding in last.findings)
