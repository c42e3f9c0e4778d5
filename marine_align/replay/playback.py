"""Plays one recording through the gyrocompass."""

import sys
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TypeVar

from marine_align.engine import Engine
from marine_align.errors import MarineAlignError
from marine_align.fine.self_tuning.stored import Saved
from marine_align.formats import atomic, reference, state_file, trajectory
from marine_align.formats.bags import writer
from marine_align.formats.joined import Joined, Part
from marine_align.formats.recording import Recording, Selection
from marine_align.formats.reference import Reference
from marine_align.intake.prefetch import Prefetched
from marine_align.intake.samples import Block
from marine_align.replay import acceptance, limits, survey, unused, worker
from marine_align.replay.acceptance import Check, Limit
from marine_align.replay.comparison import Comparison, Removed, compare
from marine_align.replay.events import Events
from marine_align.replay.sinks import Live, Sinks, Smoothed
from marine_align.replay.survey import Survey
from marine_align.replay.timeline import Timeline
from marine_align.result import Result
from marine_align.settings import Settings
from marine_align.settings.schema import Vector

T = TypeVar("T")


@dataclass
class Replay:
    name: str
    result: Result
    timeline: Timeline
    events: Events
    settings: Settings  # as used, with what the static transforms gave
    smoothed: bool
    comparison: Comparison | None
    checks: list[Check]
    parts: Sequence[str]  # the names of the files that were read
    state: Saved | None
    smoothed_span: tuple[float, float] | None = None  # the first and last aligned smoothed stamps
    survey: Survey | None = None  # for the report of a smoothed run
    sbet_time: str = "gps"
    # These three are filled in only if the input is an autopilot's log.
    taken: Mapping[str, str] = field(default_factory=dict)
    heights_above_sea: bool = False
    suited_limits: Mapping[str, float] = field(default_factory=dict)

    @property
    def accepted(self) -> bool:
        return self.result.aligned and all(check.passed for check in self.checks)


@dataclass(frozen=True)
class Wanted:
    """What to keep of a replay beside its result."""

    timeline: bool = False
    table: Path | None = None  # rows of CSV, with no header
    table_rate: float | None = None
    bag: Path | None = None
    smooth: bool = False
    storage: str = "mcap"
    trajectory: Path | None = None  # its records; a comparison with a reference needs them
    exported: bool = False  # whether they are wanted without a reference too
    reference: Path | None = None  # in place of a bag's topic
    reference_columns: Sequence[str] = ()
    removed: Removed = Removed()  # noqa: RUF009
    limits: Sequence[Limit] = ()
    load_state: Path | None = None
    keeps_state: bool = False
    sbet_time: str = "gps"
    # Further points of the vessel, by name. Each gets a table and a trajectory.
    points: Mapping[str, Vector] = field(default_factory=dict)


def open_recording(
    name: str, selection: Selection, settings: Settings, parts: Sequence[Part] = ()
) -> tuple[Recording, Settings]:
    """And the settings, with those that its files state. `parts` are joined in its place."""
    joints, transforms = bool(settings.turntable.joints), settings.frames.from_tf
    selection = replace(selection, joints=joints, transforms=transforms, settings=settings)
    recording = Joined(parts, selection) if parts else Recording(Path(name), selection)
    values, defaults = settings.as_dict(), Settings().as_dict()
    stated = {n: unit for n, unit in recording.stated.items() if values[n] == defaults[n]}
    return recording, Settings.of(values | stated)


def with_progress(
    items: Iterable[T], recording: Recording, name: str, show: bool = True
) -> Iterator[T]:
    """What is read from a recording, with a bar on standard error if a person is watching."""
    if not (show and sys.stderr.isatty()):
        yield from items
        return
    from tqdm import tqdm

    with tqdm(
        total=100,
        desc=Path(name).name,
        leave=False,
        bar_format="{l_bar}{bar}| {elapsed}<{remaining}",
    ) as bar:
        for item in items:
            yield item
            bar.update(max(0, round(100 * recording.state.progress) - bar.n))


def final_result(engine: Engine, recording: Recording, theirs: Reference | None = None) -> Result:
    result = engine.result()
    damage, remarks = (theirs.damage, theirs.remarks) if theirs else ((), ())
    found = recording.findings(
        result.stamp, damage, [*remarks, *unused.findings(recording, engine)]
    )
    return replace(result, findings=(*result.findings, *found))


def replay(
    name: str,
    selection: Selection,
    settings: Settings,
    wanted: Wanted | None = None,
    progress: bool = True,
    two_cores: bool = False,
    parts: Sequence[Part] = (),
) -> Replay:
    recording, settings = open_recording(name, selection, settings, parts)
    paths = [part.path for part in parts] or [Path(name)]
    run = _Run(name, recording, settings, wanted or Wanted(), selection.gps_week)
    with ExitStack() as stack:
        run.open_outputs(stack)
        blocks: Iterator[tuple[Block, Prefetched | None]]
        # An autopilot's log has been read whole by now.
        if two_cores and not recording.taken and any(map(worker.is_worthwhile, paths)):
            blocks = stack.enter_context(closing(worker.blocks(recording, run.engine)))
        else:
            blocks = ((block, None) for block in recording.blocks_with_aids_ahead())
        for block, prefetched in with_progress(blocks, recording, name, progress):
            run.take(block, prefetched)
        result = run.finish()
    return run.outcome(result, [str(path) for path in paths])


class _Run:
    def __init__(
        self,
        name: str,
        recording: Recording,
        settings: Settings,
        wanted: Wanted,
        gps_week: int | None,
    ) -> None:
        self._name, self._recording, self._wanted, self._gps_week = (
            name,
            recording,
            wanted,
            gps_week,
        )
        self.engine = Engine(settings, points=list(wanted.points.values()))
        if wanted.load_state:
            state_file.load(wanted.load_state, self.engine)
        self._events, self._advisor = Events(with_aids=wanted.timeline), limits.Advisor(self.engine)
        self._timeline, self._live_timeline = Timeline(), Timeline()
        self._theirs: Reference | None = None
        self._compares = bool(
            wanted.trajectory and (wanted.reference or recording.state.reference_topic)
        )
        self._is_survey = bool(wanted.trajectory and wanted.smooth and wanted.timeline)
        self._smoothed: Smoothed | None = None
        self._outputs: list[Live | Smoothed] = []

    def open_outputs(self, stack: ExitStack) -> None:
        wanted, engine = self._wanted, self.engine
        main = self._files(stack, "", wanted.exported or self._compares or self._is_survey)
        main.timeline = self._timeline if wanted.timeline else None
        if wanted.bag:
            draft = stack.enter_context(atomic.writing(wanted.bag))
            main.bag = stack.enter_context(writer.bag_at(draft, wanted.storage))
        sinks = [main, *(self._files(stack, point, wanted.exported) for point in wanted.points)]
        live = [one for one in sinks if one.is_wanted]
        if wanted.smooth and live:
            self._outputs.append(smoothed := Smoothed(engine, sinks))
            self._smoothed, live = (
                smoothed,
                [Sinks(self._name, self._live_timeline)] if self._is_survey else [],
            )
        if live:
            engine.supply.take_back()  # A live output reads the intake at every piece.
        self._outputs += [Live(engine, one) for one in live]

    def _files(self, stack: ExitStack, point: str, with_trajectory: bool) -> Sinks:
        """For the point of this name; empty is output.point_m."""
        wanted = self._wanted
        sinks = Sinks(self._name, table_rate=wanted.table_rate, point=wanted.points.get(point))
        if wanted.table:
            file = of_point(wanted.table, point).open(
                "w", newline="", encoding="utf-8", errors="replace"
            )
            sinks.table = stack.enter_context(file)
        if wanted.trajectory and with_trajectory:
            sinks.trajectory = stack.enter_context(of_point(wanted.trajectory, point).open("wb"))
        return sinks

    def take(self, block: Block, prefetched: Prefetched | None) -> None:
        engine, wanted = self.engine, self._wanted
        if wanted.timeline or self._compares:
            self._timeline.add_surroundings(block)
        for piece in engine.feed(block, prefetched):
            self._events.follow(engine, piece)
            if (
                wanted.reference
                and self._theirs is None
                and (now := self._events.first) is not None
            ):
                self._theirs = reference.read(
                    wanted.reference,
                    now,
                    wanted.reference_columns,
                    wanted.sbet_time,
                    self._gps_week,
                )
            if piece.epochs and self._recording.taken:
                self._advisor.note()
            if piece.epochs and wanted.timeline:
                self._timeline.add_innovations(
                    piece.epochs[-1].stamp - piece.shift, engine.aid_statuses
                )
            for output in self._outputs:
                output.take(block, piece)

    def finish(self) -> Result:
        result = final_result(self.engine, self._recording, self._theirs)
        if result.stamp is None:
            raise MarineAlignError(
                f"no IMU sample in {self._name} has a usable stamp; stamps are seconds"
            )
        self._events.finish(result.stamp, result)
        for output in self._outputs:
            output.finish(result)
        return result

    def outcome(self, result: Result, parts: Sequence[str]) -> Replay:
        """Once the outputs are closed."""
        wanted, engine, recording, comparison = (
            self._wanted,
            self.engine,
            self._recording,
            self._comparison(),
        )
        checks = acceptance.checks(wanted.limits, comparison)
        state = engine.state() if wanted.keeps_state else None
        head = self._name, result, self._timeline, self._events, engine.settings
        done = Replay(
            *head, wanted.smooth, comparison, checks, parts, state, sbet_time=wanted.sbet_time
        )
        done.taken, done.heights_above_sea = recording.taken, recording.heights_above_sea
        if recording.taken and not result.aligned and result.heading_deg is not None:
            done.suited_limits = self._advisor.limits(result, engine.settings)
        if self._smoothed:
            done.smoothed_span = self._smoothed.aligned_span
        if self._smoothed and wanted.trajectory and self._is_survey:
            done.survey = survey.of(
                trajectory.read(wanted.trajectory), self._live_timeline, self._smoothed.residuals
            )
        return done

    def _comparison(self) -> Comparison | None:
        wanted = self._wanted
        source = wanted.reference or self._recording.state.reference_topic
        if not (self._compares and wanted.trajectory and source):
            return None
        rows = (
            self._theirs.rows
            if self._theirs
            else reference.of_quaternions(self._timeline.reference)
        )
        label = source.name if isinstance(source, Path) else source
        return compare(label, trajectory.read(wanted.trajectory), rows, wanted.removed)


def of_point(path: Path, point: str) -> Path:
    """The name of a file for the point of this name; empty is output.point_m."""
    return path.with_name(f"{path.stem}_{point}{path.suffix}") if point else path
