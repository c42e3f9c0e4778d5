"""Decides what goes out at the output rate, for the fine node and for `replay --bag` alike."""

import itertools
import math
from collections.abc import Collection, Iterator, Sequence

import numpy as np

from marine_align.aids import Role, has_role
from marine_align.engine import Engine
from marine_align.formats import streams
from marine_align.formats.messages import nanoseconds_of
from marine_align.formats.streams import FIX, IMU, ODOMETRY, TF, Message
from marine_align.inertial import Array
from marine_align.intake.epochs import Piece
from marine_align.intake.samples import Block
from marine_align.navigation.map_frame import MapFrame
from marine_align.navigation.motion import Motion
from marine_align.navigation.odom_frame import OdomFrame
from marine_align.result import Result
from marine_align.settings import Settings

POSES = frozenset([ODOMETRY, TF])  # With `output.continuous` these never stop.
_LEVEL_KNOWN_DEG = 2.0  # The odometry needs no better level, whatever the limit for aligned.


class Topics:
    def __init__(self, settings: Settings) -> None:
        output = settings.output
        self.pace = streams.Pace(output.rate_hz)
        self.map = MapFrame(output.datum) if output.map_frame_id else None
        self._odom = OdomFrame(output.rate_hz) if output.continuous else None
        self._settings, self._gyro_bias = settings, np.zeros(3)
        self._shift = self._steps = 0.0

    def live(
        self,
        engine: Engine,
        block: Block,
        piece: Piece,
        due: Array,
        wanted: Collection[str] = tuple(streams.TYPES),
        on_time: bool = True,
    ) -> Iterator[Message]:
        """For the rows of this piece that are `due`. It must be called for every piece. Unless the
        node is `on_time`, nothing counts as aligned."""
        # Static transforms may have moved the output point.
        moved, self._settings = engine.settings is not self._settings, engine.settings
        aligned = on_time and engine.aligned
        sound = self._odom is not None and on_time and engine.is_sound
        topics = self._allowed(aligned, on_time and engine.levelled, sound)
        topics &= set(wanted)
        if self.map:
            self.map.note(block)
        if self._odom and len(piece.stamps):
            motion, in_odom = self._in_odom(engine, block, piece, due, moved or bool(piece.epochs))
        elif len(due) and (topics or (self.map and aligned)):
            placed = topics != {IMU} or self.map is not None
            motion = in_odom = engine.motion(len(piece.stamps) - 1 - due, placed)
        else:
            motion = in_odom = None
        if not len(due) or not (motion or in_odom or self.map):
            return iter(())
        aids = engine.verdict().aids if FIX in topics else ()
        stamps = streams.exact_stamps(block, piece, due)
        others = self._outside_odom(topics, stamps, motion, block.frame_id, aids)
        return itertools.chain(others, self._poses(wanted, stamps, motion, in_odom, aligned))

    def smoothed(
        self,
        settings: Settings,
        stamps: Array,
        motion: Motion,
        result: Result,
        levelled: bool,
        imu_frame: str,
    ) -> Iterator[Message]:
        """The same for the smoother's motion."""
        self._settings, aids = settings, result.aids
        topics, in_odom = self._allowed(result.aligned, levelled, sound=True), motion
        if self._odom:
            in_odom = self._frame_at(stamps[0]).follow(
                stamps, motion, True, has_role(aids, Role.LOG)
            )
        exact = [nanoseconds_of(stamp) for stamp in stamps.tolist()]
        yield from self._outside_odom(topics, exact, motion, imu_frame, aids)
        yield from self._poses(streams.TYPES, exact, motion, in_odom, result.aligned)

    def _allowed(self, aligned: bool, levelled: bool, sound: bool) -> set[str]:
        """With a continuous odometry, the fix needs only data that are `sound`."""
        topics = set(streams.allowed(self._settings, aligned, levelled))
        if self._odom and sound:
            topics.add(FIX)
        return topics

    def _frame_at(self, stamp: float) -> OdomFrame:
        if self._odom is None or self._odom.is_past(stamp):
            self._odom = OdomFrame(self._settings.output.rate_hz)
            if self.map:
                self.map.forget_odom()
        return self._odom

    def _in_odom(
        self, engine: Engine, block: Block, piece: Piece, due: Array, corrected: bool
    ) -> tuple[Motion | None, Motion | None]:
        """The motion at the rows that are due, on the Earth and in odom."""
        times = self._steady_times(piece)
        odom, last = self._frame_at(times[0]), len(times) - 1
        # With both ends of each piece, the pose does not depend on how the samples were batched.
        rows = np.union1d(due, [0, last])
        motion, picked = engine.motion(last - rows), rows.searchsorted(due)
        if motion and motion.place and self._knows_level(motion):
            if corrected and (estimate := engine.insight.estimate):
                self._gyro_bias = estimate.gyro_bias
            has_log = has_role(engine.verdict().aids, Role.LOG) or engine.has_local_north
            in_odom = odom.follow(times[rows], motion, corrected, has_log)
            return motion.rows(picked), in_odom.rows(picked)
        rates = engine.turn_rates(piece.stamps, block.gyro[piece.rows], self._gyro_bias)
        coasted = odom.coast(times, rates)
        return motion and motion.rows(picked), coasted and coasted.rows(due)

    def _steady_times(self, piece: Piece) -> Array:
        """Its stamps, as they would be if the computer's clock had never stepped."""
        if piece.shift:  # A new start sets that back to zero, which is no step.
            self._steps += piece.shift - self._shift
        self._shift = piece.shift
        return piece.stamps + self._steps

    def _knows_level(self, motion: Motion) -> bool:
        limit = max(self._settings.aligned.level_sigma_deg, _LEVEL_KNOWN_DEG)
        return bool(motion.covariance.diagonal()[:2].max() < math.radians(limit) ** 2)

    def _outside_odom(
        self,
        topics: set[str],
        stamps: Sequence[int],
        motion: Motion | None,
        imu_frame: str,
        aids: Collection[str],
    ) -> Iterator[Message]:
        """The attitude, the heave and the fix."""
        if motion and (topics := topics - POSES):
            yield from streams.encoded(topics, stamps, motion, self._settings, imu_frame, aids)

    def _poses(
        self,
        wanted: Collection[str],
        stamps: Sequence[int],
        motion: Motion | None,
        in_odom: Motion | None,
        aligned: bool,
    ) -> Iterator[Message]:
        topics = POSES.intersection(wanted, streams.allowed(self._settings, True, True))
        found: list[Iterator[Message]] = []
        if in_odom and topics and (aligned or self._odom):
            found.append(streams.encoded(topics, stamps, in_odom, self._settings, ""))
        if self.map:
            if aligned and motion and motion.place and in_odom:
                transforms = self.map.follow(motion, in_odom)
            else:
                transforms = self.map.held(len(stamps))
            if transforms and TF in topics:
                found.append(streams.map_transforms(stamps, *transforms, self._settings))
        return itertools.chain(*found)
