"""The streaming object behind the nodes, the command line and the Python interface."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from marine_align import block, frames
from marine_align.aligner import Aligner
from marine_align.block import Block
from marine_align.findings import Finding
from marine_align.frames import Array
from marine_align.intake import Intake, Piece
from marine_align.result import Result
from marine_align.seeding import Attitude, Seeding
from marine_align.sensor import DEG_PER_H, MICRO_G
from marine_align.settings import Settings
from marine_align.strapdown import Epoch

_NEWEST = np.zeros(1, int)


class Motion(NamedTuple):
    """The vessel at some samples, a row each; rates and forces are in its axes, less the biases."""

    nav_from_vessel: Array
    covariance: Array  # of roll, pitch and yaw, at the last of them
    rates: Array
    forces: Array
    noise: tuple[float, float]  # the variance of one rate and of one force


class Gyrocompass:
    """Takes samples as they come and gives the attitude so far.

    How the samples are cut into calls never changes the answer, as long as each fix, velocity
    and joint angle is added no later than the IMU samples one second after it.
    """

    def __init__(self, settings: Settings | None = None) -> None:
        self.settings = settings or Settings()
        self._intake = Intake(self.settings)
        self._aligner = Aligner(self.settings, Seeding(self.settings), self.settings.context)
        self._first_aligned: float | None = None
        self._attempt = 0

    def add_imu(self, stamps: ArrayLike, gyro: ArrayLike, accel: ArrayLike) -> None:
        """Stamps in seconds; a row of three rates and of three accelerations for each."""
        for _ in self._feed(block.of_samples(stamps, gyro, accel)):
            pass

    def add_fixes(
        self, stamps: ArrayLike, positions: ArrayLike, sigma_m: ArrayLike | None = None
    ) -> None:
        """Rows of latitude and longitude in degrees and height in metres; `sigma_m` is per level axis."""
        self._intake.readings["fixes"].add(block.fix_rows(stamps, positions, sigma_m))

    def add_velocity(self, stamps: ArrayLike, velocities: ArrayLike) -> None:
        """A log's readings in m/s: rows along its own three axes, or one forward speed a stamp."""
        self._intake.readings["velocity"].add(block.velocity_rows(stamps, velocities))

    def add_joint(self, name: str, stamps: ArrayLike, angles: ArrayLike) -> None:
        """Angles of one turntable joint, in radians; they may wrap."""
        self._intake.mounting.add(name, block.joint_rows(stamps, angles))

    def restart(self) -> None:
        """Forget the samples and the findings so far, and align anew."""
        self._intake.forget()
        self._first_aligned = None
        self._begin_again()

    @property
    def aligned(self) -> bool:
        return (
            self._aligner.verdict.within_limits
            and not self._intake.in_doubt
            and not any(f.blocks for f in self._findings())
        )

    def result(self) -> Result:
        """The answer at the newest sample."""
        aligner, findings, aligned = self._aligner, self._findings(), self.aligned
        state = (
            "aligned"
            if aligned
            else "fine"
            if aligner.filter
            else "coarse"
            if self._intake.run
            else "waiting"
        )
        state = "fault" if any(finding.blocks for finding in findings) else state
        result = Result(
            aligner.seeding.method,
            self.settings.fine.method,
            state,
            aligned,
            findings,
            self._first_aligned,
            stamp=self._intake.stamp,
            aids=aligner.aids,
        )
        motion = self._motion(_NEWEST)
        if motion is None:
            return result
        estimate, sensor, elapsed = (
            aligner.estimate,
            aligner.context.sensor,
            aligner.history[-1].time,
        )
        to_go = None if state == "fault" else aligner.verdict.time_to_go(estimate, sensor, elapsed)
        if to_go is not None and not aligner.filter:
            to_go = max(to_go, aligner.seeding.duration - elapsed)
        heading, pitch, roll = frames.to_bridge_deg(motion.nav_from_vessel[0]).tolist()
        sigmas = np.degrees(np.sqrt(motion.covariance.diagonal())).tolist()
        return replace(
            result,
            time_to_go_s=to_go,
            heading_deg=heading,
            pitch_deg=pitch,
            roll_deg=roll,
            orientation_xyzw=tuple(frames.to_quaternion(motion.nav_from_vessel[0]).tolist()),
            heading_sigma_deg=min(sigmas[2], 180.0),
            pitch_sigma_deg=min(sigmas[1], 180.0),
            roll_sigma_deg=min(sigmas[0], 180.0),
            heading_floor_deg=math.degrees(sensor.heading_floor(estimate.latitude, elapsed)),
            latitude_deg=math.degrees(estimate.latitude),
            gyro_bias_deg_per_h=tuple((estimate.gyro_bias / DEG_PER_H).tolist()),
            accel_bias_ug=tuple((estimate.accel_bias / MICRO_G).tolist()),
        )

    # What follows serves this package's own shells.

    def _feed(self, data: Block) -> Iterator[Piece]:
        """Take in a block, pausing wherever the estimate may have changed."""
        for piece in self._intake.feed(data):
            if piece.restarted:
                self._begin_again()
            elif piece.epochs:
                self._aligner.checks.note_rates(piece.rates)
                self._step(piece.epochs)
            yield piece

    def _step(self, epochs: list[Epoch]) -> None:
        try:
            with np.errstate(all="raise", under="ignore"):
                for epoch in epochs:
                    self._aligner.step(epoch)
            again = self._aligner.checks.start_again
        except (np.linalg.LinAlgError, ArithmeticError):
            message = (
                "The data drove the filter out of its range, so alignment started again. Run "
                "marine-align check on a recording."
            )
            self._intake.findings.set("filter_failed", message, epochs[-1].stamp)
            again = True
        if again:
            self._intake.restart()
            self._begin_again()
        elif self._first_aligned is None and self.aligned:
            self._first_aligned = self._intake.since_first(epochs[-1].stamp)

    def _begin_again(self) -> None:
        """The vessel stays where it was last reckoned to be, unless time has gone back."""
        self._attempt += 1
        before, context = self._aligner, self.settings.context
        if before.history and (self._intake.stamp or 0.0) >= before.history[-1].stamp:
            known = before.context.moved_to(before.position)
            if known.heard or before.position is None:
                context = replace(
                    context, latitude=known.latitude, longitude=known.longitude, height=known.height
                )
        self._aligner = Aligner(self.settings, Seeding(self.settings), context)

    def _findings(self) -> tuple[Finding, ...]:
        sources = (self._aligner.checks, self._intake, self._aligner.verdict)
        return tuple(finding for source in sources for finding in source.findings.all())

    def _motion(self, back: Array) -> Motion | None:
        """At the samples that lie `back` places before the newest."""
        if not self._aligner.history or (pending := self._intake.pending(back)) is None:
            return None
        try:
            with np.errstate(all="ignore"):
                estimate = self._aligner.estimate
        except np.linalg.LinAlgError:
            return None
        imu_from_vessel, table_rates = self._intake.mounting(pending.stamps)
        attitudes = (
            estimate.nav_from_start_at(pending.times) @ pending.start_from_imu @ imu_from_vessel
        )
        covariance = frames.rpy_covariance(
            attitudes[-1], estimate.covariance + pending.doubt * frames.IDENTITY
        )
        if not np.isfinite(covariance).all() or not np.isfinite(attitudes).all():
            return None
        vessel_from_imu = frames.transposed(imu_from_vessel)
        rates = frames.apply(
            vessel_from_imu, pending.values[:, :3] - estimate.gyro_bias - table_rates
        )
        forces = frames.apply(vessel_from_imu, pending.values[:, 3:] - estimate.accel_bias)
        return Motion(
            attitudes,
            covariance,
            rates,
            forces,
            self._aligner.context.sensor.sample_variances(pending.period),
        )

    @property
    def _seed(self) -> Attitude | None:
        """What coarse alignment found, once it has."""
        return self._aligner.seeding.found

    def _await_seed(self) -> None:
        """Leave coarse alignment to another source, for this attempt."""
        self._aligner.seeding.waits = True

    def _offer(self, attitude: Attitude) -> None:
        """Seed fine alignment. The epochs are taken again, so it does not matter how late this comes."""
        before = self._aligner
        stale = not before.history or attitude.stamp < before.history[0].stamp - 1.0
        if before.filter is None and (before.seeding.waits or not stale):
            self._aligner = Aligner(
                self.settings,
                Seeding(self.settings, before.seeding.waits, attitude),
                replace(before.context, heard=frozenset()),
            )
            self._aligner.checks.inherit_rates(before.checks)
            if before.history:
                self._step(list(before.history))


def align(
    stamps: ArrayLike,
    gyro: ArrayLike,
    accel: ArrayLike,
    settings: Settings | None = None,
    *,
    fixes: ArrayLike | None = None,
    velocity: ArrayLike | None = None,
) -> Result:
    """Align a whole recording. `fixes` has rows of stamp, latitude, longitude and height, and
    `velocity` rows of stamp and a log's three axes, with NaN for those that it lacks."""
    compass = Gyrocompass(settings)
    if fixes is not None:
        rows = block.table("fixes", fixes, 4)
        compass.add_fixes(rows[:, 0], rows[:, 1:])
    if velocity is not None:
        rows = block.table("velocity", velocity, 4)
        compass.add_velocity(rows[:, 0], rows[:, 1:])
    compass.add_imu(stamps, gyro, accel)
    return compass.result()
