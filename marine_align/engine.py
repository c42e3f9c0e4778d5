"""Drives intake and aligner, and starts again when it must. The shells use this, and only this."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from marine_align import readout
from marine_align.aids import INSTRUMENTS
from marine_align.aids.context import Context
from marine_align.aids.prior import Handover, Prior
from marine_align.aligner import Aligner
from marine_align.coarse.seeding import Attitude, Seeding
from marine_align.errors import MarineAlignError
from marine_align.fine.self_tuning import stored
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.fine.self_tuning.gate import AidStatus
from marine_align.fine.self_tuning.tracker import Linearisation, Tracker
from marine_align.health.findings import Finding, Findings
from marine_align.health.hypothesis import IMU, Hypothesis
from marine_align.health.policy import Do
from marine_align.health.uptake import Uptake
from marine_align.inertial import Array, Epoch, Estimate
from marine_align.intake.clock import Clock
from marine_align.intake.epochs import Intake, Piece
from marine_align.intake.imu_run import UNITS
from marine_align.intake.prefetch import Prefetched, Supply
from marine_align.intake.readings import Readings
from marine_align.intake.samples import Block
from marine_align.navigation.motion import Motion
from marine_align.navigation.reckoner import Reckoner, Start
from marine_align.result import Result
from marine_align.settings import Settings, from_tf
from marine_align.settings.schema import Vector

_NEWEST = np.zeros(1, int)
_FASTEST_TURN = 10.0  # rad/s: No vessel turns faster.


class Insight(NamedTuple):
    """What lies behind the result, for `check` and the log."""

    context: Context
    evidence: Evidence | None
    seed: Attitude | None  # that the coarse method has found
    awaits_seed: bool
    estimate: Estimate | None  # of the self-tuning filter
    points: Linearisation  # where that is linearised
    tracker: Tracker | None = None  # a copy of its latest state


def new_intake(settings: Settings) -> Intake:
    return Intake(
        settings,
        {
            name: Readings(aid.usable, aid.garbled, aid.per_epoch)
            for name, aid in INSTRUMENTS.items()
        },
    )


class Engine:
    def __init__(
        self,
        settings: Settings,
        awaits_seed: bool = False,
        attempt: int = 0,
        points: Sequence[Vector] = (),
    ) -> None:
        """`coarse/seeding.py` says when an attempt `awaits_seed`. `points` are those of the vessel
        that will be asked for, beside output.point_m."""
        self.uptake = Uptake()
        self.settings, self.attempt = settings, attempt
        self._stream = Findings()  # about the data as it comes; they outlast an attempt
        self.supply, self._in_doubt = Supply(new_intake(settings)), False
        self._lost_angles: Array | None = None  # by clipping, since the newest epoch
        self._aligner = Aligner(settings, Seeding(settings, awaits_seed), Context.of(settings))
        self._first_aligned: float | None = None
        self._last_piece: Piece | None = None  # that held epochs
        # With output.continuous, `OdomFrame` smooths the corrections instead.
        point, blends = np.array(settings.output.point_m), not settings.output.continuous
        # Each point has a heave of its own, and so a reckoner. None stands for output.point_m.
        self._reckoners: dict[Vector | None, Reckoner] = {
            None: Reckoner(point, Start(), blends=blends)
        }
        self._reckoners |= {one: Reckoner(np.array(one), Start()) for one in points}
        self._period = math.inf  # of the samples, as last known
        self._given, self._tree = settings, from_tf.Tree()
        self._frames: dict[str, str] = {}
        self._saved: stored.Saved | None = None  # until the first epoch

    def feed(self, block: Block, prefetched: Prefetched | None = None) -> Iterator[Piece]:
        """Take in a block, pausing wherever the estimate may have changed."""
        if self.settings.frames.from_tf:
            self._install(block)
        for piece in self.supply.pieces(block, prefetched):
            self._in_doubt, self._lost_angles = piece.in_doubt, piece.lost_angles
            for report in piece.reports:
                self._stream.set(*report)
            if piece.restarted:
                self._next_attempt(piece.tail)
            elif piece.epochs:
                self._aligner.supervisor.detectors.note_rates(piece.rates)
                self._last_piece = piece
                self._period = piece.epochs[-1].duration / len(piece.epochs[-1].values)
                self._step(piece.epochs, piece, piece.late)
            yield piece

    def take(self, block: Block) -> None:
        for _ in self.feed(block):
            pass

    def work_ahead(self) -> bool:
        """Do a piece of what the next epoch would else wait for; False if there is none left.
        It never changes an answer."""
        return self._aligner.work_ahead()

    def offer(self, seed: Attitude) -> None:
        """A seed from outside. The epochs are taken again, so it does not matter how late it comes."""
        before = self._aligner
        if before.filters is None and before.seeding.takes(seed, before.history):
            seeding = Seeding(self.settings, before.seeding.waits, seed)
            context = replace(before.context, heard=frozenset())
            self._aligner = Aligner(
                self.settings, seeding, context, before.supervisor, before.handover
            )
            if before.history and self._last_piece:
                self._step(list(before.history), self._last_piece, {})

    def state(self) -> stored.Saved | None:
        """What another run may `resume` from. None while there is no filter, or it is in doubt."""
        aligner = self._aligner
        if self._in_doubt or aligner.supervisor.held_since or any(f.blocks for f in self.findings):
            return None
        if (prior := aligner.knowledge()) is None or self._last_piece is None:
            return None
        prior = replace(prior, stamp=prior.stamp - self._last_piece.shift)
        settings = stored.settings_of(self._given)
        return stored.Saved(prior, aligner.context.known, settings, self.calibration)

    @property
    def calibration(self) -> dict[str, Any]:
        """What the aids have calibrated, in this run or else an earlier one, as values of settings."""
        tracker, earlier = self.insight.tracker, self._aligner.context.remembered
        return {**earlier, **(stored.calibration_of(tracker) if tracker else {})}

    def resume(self, state: stored.Saved) -> None:
        """Before the first block, whose stamps tell what the state is still worth."""
        self._saved, remembered = state, stored.remembered(state, self._given)
        self._aligner.context = replace(self._aligner.context, remembered=remembered)

    def ignore_state(self, why: str) -> None:
        kept = "the stored calibration alone" if self._aligner.context.remembered else "nothing"
        message = f"The stored state {why}. Alignment starts from {kept}."
        self._stream.set("state_ignored", message, None)

    def restart(self) -> None:
        """Forget the samples and the findings so far, and align anew. The vessel keeps its way."""
        self._stream.clear()
        self._frames, self._saved = {}, None
        self.supply.take_back().first_stamp = self._first_aligned = None
        self.supply.take_back().restart()
        self._next_attempt(afresh=True)

    @property
    def findings(self) -> tuple[Finding, ...]:
        return (*self._aligner.supervisor.findings, *self._stream, *self._aligner.verdict.findings)

    @property
    def aligned(self) -> bool:
        sound = self._aligner.verdict.within_limits and not self._in_doubt
        sound = sound and self._aligner.supervisor.held_since is None
        sound = sound and all(self._aligner.bears_lost_motion(self._lost_angles))
        return sound and not any(finding.blocks for finding in self.findings)

    @property
    def levelled(self) -> bool:
        """Whether pitch, roll and heave can be used, whatever is known of north."""
        aligner = self._aligner
        level = aligner.verdict.levelled and aligner.bears_lost_motion(self._lost_angles)[0]
        return self.aligned or (level and self.is_sound)

    @property
    def is_sound(self) -> bool:
        """Whether no fault of the data stands in the way, whatever the sigmas are."""
        doubts = (*self._aligner.supervisor.findings, *self._stream)
        return not self._in_doubt and not any(finding.blocks for finding in doubts)

    @property
    def insight(self) -> Insight:
        aligner, seeding, filters = self._aligner, self._aligner.seeding, self._aligner.filters
        head = aligner.context, filters.evidence if filters else None, seeding.found, seeding.waits
        if filters is None:
            return Insight(*head, None, {})
        default = filters.default
        return Insight(
            *head, default.estimate, default.points, default.past and default.past.tracker
        )

    @property
    def aid_statuses(self) -> dict[str, AidStatus]:
        return self._aligner.aid_statuses

    @property
    def has_local_north(self) -> bool:
        """Whether the attitude and the track share their axes, though those are not the Earth's."""
        tracker = self.insight.tracker
        return tracker is not None and tracker.oriented and not tracker.has_true_north

    @property
    def lacks_seed(self) -> bool:
        return self._aligner.seeding.is_overdue(self._aligner.history)

    @property
    def clock(self) -> Clock | None:
        return self._intake.run.clock if self._intake.run else None

    def unfinished(self) -> Epoch | None:
        """The samples that are in no epoch yet, as one."""
        return self._intake.unfinished()

    def result(self, placed: bool = True, point: Vector | None = None) -> Result:
        """The answer at the newest sample; unless `placed`, without position and heave."""
        motion, intake = self.motion(_NEWEST, placed, point), self._intake
        result = self.verdict(motion is not None, intake.run is not None)
        result = replace(
            result, stamp=None if intake.stamp is None else intake.stamp - intake.shift
        )
        context, stamp = self._aligner.context, intake.stamp
        result = result if motion is None else readout.completed(result, motion, self._aligner)
        if stamp is None or not placed or (motion and motion.place):
            return result
        if self._saved:  # the first epoch takes some seconds to come
            with suppress(MarineAlignError):
                context = stored.resumed(self._saved, self._given, context, stamp)
        return readout.as_stored(result, context, stamp)

    def verdict(self, has_attitude: bool = True, has_samples: bool = True) -> Result:
        """The answer without any of its figures."""
        aligner, findings, aligned = self._aligner, self.findings, self.aligned and has_attitude
        stage = "fine" if aligner.filters else "coarse" if has_samples else "waiting"
        state = "aligned" if aligned else "fault" if any(f.blocks for f in findings) else stage
        head = aligner.seeding.method, self.settings.fine.method, state, aligned, findings
        aids = aligner.aids
        return Result(*head, self._first_aligned, aids=aids, aid_states=aligner.aid_states(aids))

    def motion(
        self, back: Array, placed: bool = True, point: Vector | None = None
    ) -> Motion | None:
        """At the samples that lie `back` places before the newest."""
        return readout.motion_at(
            back, self._aligner, self._intake, self._reckoners[point] if placed else None
        )

    def turn_rates(self, stamps: Array, gyro: Array, bias: Array) -> Array:
        """The vessel's, from raw samples less this bias. It needs no filter. A wild sample gives zero."""
        size, is_increment = UNITS[self.settings.imu.gyro_unit]
        rates = gyro * (size / self._period if is_increment else size) - bias
        rates = np.where((abs(rates) < _FASTEST_TURN).all(1, keepdims=True), rates, 0.0)
        imu_from_vessel, table_rates = self._intake.mounting(stamps)
        return np.asarray(((rates - table_rates)[:, None] @ imu_from_vessel)[:, 0])

    @property
    def _intake(self) -> Intake:
        return self.supply.intake

    def _install(self, block: Block) -> None:
        """Fill in the mounts and arms from the static transforms, as their frames become known."""
        own = {from_tf.IMU: block.frame_id} if len(block.stamps) else {}
        sensors = self._frames | block.frames | own
        if not block.transforms and sensors == self._frames:
            return
        self._frames, before, aligner = sensors, self.settings, self._aligner
        self._tree.add(block.transforms)
        named = {name: (aid.arm_setting, aid.mount_setting) for name, aid in INSTRUMENTS.items()}
        settings, missing = from_tf.completed(self._given, self._tree, sensors, named)
        message = (
            f"No static transform joins {settings.output.frame_id} to {', '.join(map(repr, missing.values()))}. "
            "Publish it on /tf_static, or give the mounts and arms as settings and turn frames.from_tf off."
        )
        self._stream.set(
            "frames_missing", message if missing else None, None, forbids=from_tf.IMU in missing
        )
        if settings == before:
            return
        self.settings, old, new = settings, before.as_dict(), settings.as_dict()
        self.supply.take_back().mounting.turn_to(settings.imu.mount_rpy_deg)
        self._reckoners[None].point = np.array(settings.output.point_m)
        aligner.context = replace(aligner.context, settings=settings)
        mounts = filter(None, (INSTRUMENTS[name].mount_setting for name in aligner.context.heard))
        turned = aligner.filters and any(old[mount] != new[mount] for mount in mounts)
        if turned or (aligner.history and settings.imu != before.imu):
            self.supply.take_back().restart()
            self._next_attempt(afresh=True)

    def _step(self, epochs: list[Epoch], piece: Piece, late: Mapping[str, Array]) -> None:
        if self._saved:
            self._take_up(
                self._saved, epochs[0].stamp - epochs[0].duration - piece.shift, piece.shift
            )
        stamp, aligner, cause, timings = epochs[-1].stamp, self._aligner, None, dict(piece.timings)
        try:
            with np.errstate(all="raise", under="ignore"):
                for epoch in epochs:
                    done = aligner.step(epoch, late if epoch is epochs[-1] else {})
                    if clock := done.get(Do.RETIME):
                        (aid := self.supply.take_back().readings[clock.suspect]).retime(clock.size)
                        timings[clock.suspect] = aid.timing
                    if cause := done.get(Do.START_AGAIN):
                        break
                    if aligner.filters:
                        estimate = aligner.filters.default.estimate
                        for reckoner in self._reckoners.values():
                            reckoner.follow(estimate, aligner.history, aligner.context)
        except (np.linalg.LinAlgError, ArithmeticError):
            message = (
                "The data drove the filter out of its range, so alignment started again. Run "
                "marine-align check on a recording."
            )
            self._stream.set("filter_failed", message, stamp)
            cause = Hypothesis(IMU, "range")
        has_stepped = aligner.filters is not None and aligner.filters.evidence is not None
        states = (lambda: aligner.aid_states(aligner.aids)) if has_stepped else None
        self.uptake.note(aligner.context.heard, len(epochs), states)
        aligner.supervisor.streams.review(timings, aligner.context, stamp)
        if aligner.moved_m:
            self.ignore_state(
                f"lies {aligner.moved_m:.0f} m from the first fix: the vessel was moved"
            )
        if cause:
            self.supply.take_back().restart()
            self._next_attempt(cause=cause)
        elif self.aligned:
            # An epoch is used a second after its end.
            first = stamp if piece.first_stamp is None else piece.first_stamp
            self._first_aligned = self._first_aligned or stamp + 1.0 - first

    def _take_up(self, state: stored.Saved, stamp: float, shift: float) -> None:
        aligner, self._saved = self._aligner, None
        try:
            context = stored.resumed(state, self._given, aligner.context, stamp)
        except MarineAlignError as error:
            self.ignore_state(str(error))
        else:
            aligner.context = replace(context, prior=replace(context.prior, stamp=stamp + shift))
            aligner.handover = None

    def _next_attempt(
        self, tail: Epoch | None = None, cause: Hypothesis | None = None, afresh: bool = False
    ) -> None:
        """From all that is known, less what the `cause` has spoilt; or `afresh`, from the vessel's
        position and way alone. Once time has gone back, only that it had way is known."""
        self.attempt += 1
        self._reckoners = {point: one.anew() for point, one in self._reckoners.items()}
        before = self._aligner
        context = replace(Context.of(self.settings), remembered=before.context.remembered)
        shift = self._last_piece.shift if self._last_piece and before.history else 0.0
        handover, supervisor = before.hand_over(tail, shift, cause), None
        if (self._intake.stamp or 0.0) + handover.shift < handover.prior.stamp - 1.0 or (
            before.history and (self._intake.stamp or 0.0) + shift < before.history[-1].stamp - 1.0
        ):
            handover = Handover(Prior(under_way=handover.prior.under_way))
        elif afresh:
            known = before.context
            context = replace(
                context, latitude=known.latitude, longitude=known.longitude, height=known.height
            )
            handover = handover._replace(
                prior=replace(handover.prior.only("velocity", "position", "way"), usage={})
            )
        else:
            context = replace(before.context, restrictions=before.supervisor.restrictions)
            supervisor = before.supervisor
        self._aligner = Aligner(
            self.settings, Seeding(self.settings), context, supervisor, handover
        )
