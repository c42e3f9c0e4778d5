"""The one way in for the nodes and the command line: raw samples to epochs."""

import copy
import itertools
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from marine_align.inertial import Array, strapdown
from marine_align.inertial.calibration import corrected
from marine_align.inertial.epoch import PARTS, Epoch
from marine_align.inertial.strapdown import RawEpoch, Strapdown
from marine_align.intake import clipping, jumps
from marine_align.intake.imu_run import LONGEST_HOLE, BrokenRunError, Run, rate_message
from marine_align.intake.mounting import Mounting
from marine_align.intake.readings import Readings, Timing
from marine_align.intake.samples import Block
from marine_align.intake.screen import Screen
from marine_align.settings import Settings

_LONGEST_STEP_BACK = 1.0
# Raises the finding of a code with a message and a stamp, or with no message withdraws it.
Report = tuple[str, str | None, float | None]


class Piece(NamedTuple):
    """What happened while some rows of a block were taken in."""

    restarted: bool
    epochs: list[Epoch]
    rows: slice  # the rows that are now the newest pending samples
    stamps: Array  # the times that those rows go by
    rates: Array  # raw, from about the time of the epochs
    reports: list[Report]
    in_doubt: bool  # whether the newest stamps are wild, and the next must tell what that means
    first_stamp: float | None
    timings: dict[str, Timing]  # by aid
    shift: float  # by which the epochs' stamps are ahead of the samples'
    late: dict[str, Array]  # by aid, readings for earlier epochs
    tail: Epoch | None  # if it restarted at a gap in the stamps: the samples that were in no epoch
    lost_angles: Array | None  # as `Run.lost_angles`


class Pending(NamedTuple):
    """The newest samples, which no epoch holds yet."""

    stamps: Array
    times: Array
    start_from_imu: Array
    values: Array
    period: float
    doubt: Array  # the variance that repairs have added to the integral of each of the six channels
    # If asked for: the two integrals of specific force since the last epoch, in start,
    gained: Array
    travelled: Array
    catch_up: Array  # and what takes each mean rate to the rate at the sample's end
    # The epoch that the first of them will make: its `dv`, `dp` and `start_from_vessel`.
    coming: tuple[Array, ...]


def _follows(steps: Any) -> Any:
    """Whether a step from one stamp to the next is no jump; or the same for an array of them."""
    return (steps > -_LONGEST_STEP_BACK) & (steps < LONGEST_HOLE + 0.02)


class Intake:
    def __init__(self, settings: Settings, readings: Mapping[str, Readings]) -> None:
        self.readings = readings
        self._reports: list[Report] = []
        self.mounting = Mounting(
            settings.imu.mount_rpy_deg, settings.turntable.joints, settings.turntable.axes
        )
        self.first_stamp: float | None = None
        self.stamp: float | None = None  # of the newest sample
        self.run: Run | None = None
        self._imu = settings.imu
        self._strapdown = Strapdown(self.mounting)
        self._suspect: tuple[float, Array, Array | None] | None = None
        self._on_arrival = False
        self._gaps_in_a_row, self._screen = 0, self._new_screen()
        self._late: dict[str, Array] = {}
        self._tail: Epoch | None = None
        self.shift = 0.0  # by which the intake's time is ahead of stamps whose clock has stepped
        self._leads = np.empty((0, 2))  # the newest samples' arrivals, and their times less those

    def restart(self) -> None:
        self.run, self._suspect, self._screen = None, None, self._new_screen()
        self._strapdown = Strapdown(self.mounting)
        for readings in self.readings.values():
            readings.restart(self.shift)
        self.stamp = None if self.stamp is None else self.stamp - self.shift
        self.shift = self.mounting.shift = 0.0
        self._leads = self._leads[:0]

    def feed(self, block: Block) -> Iterator[Piece]:
        """Take in a block, stopping wherever an epoch completes or the run breaks."""
        for piece, raw, integrator in self._pieces(block):
            piece.epochs.extend(integrator.advance(raw))
            yield piece

    def feed_at_once(self, block: Block) -> list[Piece]:
        """The same pieces sooner, for a caller that does nothing in between."""
        made = list(self._pieces(block))
        for integrator, group in itertools.groupby(made, key=lambda item: item[2]):
            run = list(group)
            epochs = iter(integrator.advance([one for _, raw, _ in run for one in raw]))
            for piece, raw, _ in run:
                piece.epochs.extend(itertools.islice(epochs, len(raw)))
        return [piece for piece, _, _ in made]

    def _pieces(self, block: Block) -> Iterator[tuple[Piece, list[RawEpoch], Strapdown]]:
        """Each still without its epochs, but with what they are made of and by."""
        for name, readings in self.readings.items():
            readings.add(block.readings.get(name), block.heard.get(name))
        for name, rows in block.joints.items():
            self.mounting.add(name, rows)
        stamps, arrivals, row = block.stamps, block.arrivals, 0
        values = np.concatenate([block.gyro, block.accel], 1)
        while row < len(stamps):
            restarted, raw = False, []
            if self.run is not None and self.run.room <= 0:
                try:
                    raw = self._cut(self.run)
                except BrokenRunError as broken:
                    self._break(*broken.args)
                    restarted = True
            span = slice(row, row + (self.run.room if self.run else 1))
            arrived = None if arrivals is None else arrivals[span]
            times = self._times(stamps[span], arrived)
            if self._suspect is not None:
                restarted |= self._judge_suspect(float(times[0]) + self.shift)
            count = self._continuous(times + self.shift)
            arrived = arrived[: count or 1] if arrived is not None and block.timely else None
            if count:
                self._add(times[:count] + self.shift, values[row : row + count], arrived)
            elif np.isfinite(times[0]):
                self._suspect = (float(times[0]) + self.shift, values[row : row + 1], arrived)
            raw = [] if restarted else raw
            yield (
                self._piece(restarted, slice(row, row + count), times[:count], bool(raw)),
                raw,
                self._strapdown,
            )
            row += count or 1

    def _piece(self, restarted: bool, rows: slice, stamps: Array, has_epochs: bool) -> Piece:
        """With all that has been gathered since the last one."""
        run = self.run
        in_doubt = self._suspect is not None or (run is not None and run.ahead_of_clock)
        timings = {name: one.timing for name, one in self.readings.items()} if has_epochs else {}
        piece = Piece(
            restarted,
            [],
            rows,
            stamps,
            run.latest[:, :3] if run else np.empty((0, 3)),
            self._reports,
            in_doubt,
            self.first_stamp,
            timings,
            self.shift,
            self._late,
            self._tail,
            run.lost_angles() if run else None,
        )
        self._reports, self._late, self._tail = [], {}, None
        return piece

    def pending(self, back: Array, integrals: bool, calibration: Array | None) -> Pending | None:
        """The samples that lie `back` places before the newest one, corrected by the `calibration`."""
        if self.run is None or self.run.clock is None:
            return None
        values, rows, doubt = self.run.pending()
        rows, period = rows[np.maximum(len(rows) - 1 - back, 0)], self.run.clock.period
        gained = travelled = catch_up = values[:0]
        coming: tuple[Array, ...] = ()
        mended = values if calibration is None else corrected(values, calibration)
        if integrals:
            parts = self._strapdown.look_ahead(mended, period)
            start_from_imu, gained, travelled = (part[rows] for part in parts)
            count = min(self.run.window, len(values))
            mount = self.mounting(np.array([self.run.last_cut + count * period]))[0].reshape(3, 3)
            coming = parts[1][count - 1], parts[2][count - 1], parts[0][count - 1] @ mount
            catch_up = (values[rows, :3] - values[np.maximum(rows - 1, 0), :3]) / 2.0
        else:
            start_from_imu = strapdown.matrices(self._strapdown.peek(mended, period)[rows])
        since = (rows + 1) * period
        stamps, times = self.run.last_cut + since, self._strapdown.time + since
        ahead = gained, travelled, catch_up, coming
        return Pending(stamps, times, start_from_imu, values[rows], period, doubt, *ahead)

    def unfinished(self) -> Epoch | None:
        """Those samples as one last epoch, which leaves them pending."""
        if self.run is None or self.run.clock is None:
            return None
        values, _, doubt = self.run.pending()
        if len(values) < PARTS:
            return None
        period = self.run.clock.period
        doubts = np.zeros(values.shape)
        doubts[-1] = np.nan_to_num(doubt)
        samples = strapdown.Samples(
            values, doubts, period, self.run.last_cut + len(values) * period
        )
        return copy.copy(self._strapdown).advance([self._strapdown.raw_epoch(samples, {})])[0]

    def _new_screen(self) -> Screen:
        return Screen(self._imu.gyro_range_deg_per_s, self._imu.accel_range_g)

    def _report(self, code: str, message: str | None, stamp: float | None) -> None:
        self._reports.append((code, message, stamp))

    def _times(self, stamps: Array, arrivals: Array | None) -> Array:
        """The stamps to go by; NaN for a sample that has no usable time."""
        if arrivals is not None and self._on_arrival:
            stamps = arrivals
        return np.where(abs(stamps) < 1e11, stamps, np.nan)

    def _continuous(self, times: Array) -> int:
        """How many of these samples follow on from the last without a jump."""
        times = times[: max(self.run.room, 0) if self.run else 1]
        if not len(times) or not _follows(times[0] - (self.stamp if self.run else times[0])):
            return 0
        if len(times) == 1:
            return 1
        follows = _follows(times[1:] - times[:-1])
        return (
            len(times) if np.count_nonzero(follows) == len(follows) else 1 + int(follows.argmin())
        )

    def _add(self, times: Array, values: Array, arrivals: Array | None) -> None:
        if arrivals is not None:
            self._leads = np.concatenate([self._leads, np.array([arrivals, times - arrivals]).T])
        if self.run is None:
            instant = self._imu.sampling == "instant"
            units = self._imu.gyro_unit, self._imu.accel_unit
            self.run = Run(float(times[0]), *units, instant, self._screen)
        if self.first_stamp is None:
            self.first_stamp = float(times[0])
        self.run.add(times, values)
        self.stamp = float(times[-1])

    def _judge_suspect(self, following: float) -> bool:
        """One wild stamp costs only its sample; a jump that the next sample confirms breaks the run."""
        assert self._suspect is not None
        assert self.stamp is not None
        (stamp, values, arrival), self._suspect = self._suspect, None
        if self.run is None or _follows(following - self.stamp):
            return False
        jump, raw = stamp - self.stamp, stamp - self.shift
        if self._bridge_step(self.run, jump, values[0], arrival):
            self._add(np.array([raw + self.shift]), values, arrival)
            return False
        self._gaps_in_a_row = self._gaps_in_a_row + 1 if self.run.clock is None else 0
        if jump < 0.0:
            self._break(
                "time_jump",
                f"The stamps jumped back {-jump:.4g} s, so alignment started again. A bag on a loop does this.",
            )
        elif self._gaps_in_a_row >= 5:
            self._report("imu_gap", None, None)
            self._break("sample_rate", rate_message(1.0 / jump))
        else:
            usable = self.run.clock is not None and np.isfinite(self.run.pending()[2]).all()
            self._tail = self.unfinished() if usable else None
            self._break(
                "imu_gap",
                f"No IMU sample for {jump:.4g} s, so alignment started again from what was known. "
                "Check the IMU's link and the computer's load.",
            )
        self._add(np.array([raw]), values, arrival)
        return True

    def _bridge_step(self, run: Run, jump: float, values: Array, arrival: Array | None) -> bool:
        """If only the clock has jumped, go on with a time of our own."""
        if run.clock is None or len(run.newest) < 8:
            return False
        assert self.stamp is not None
        jump -= run.clock.period
        waited = None
        if arrival is not None and self._lead() is not None:
            waited = float(arrival[0] - self._leads[-1, 0])
        revisits = self.stamp + jump < (self.first_stamp or 0.0) + 2.0
        if not jumps.is_only_the_clock(jump, run.newest, values, waited, revisits):
            return False
        self.shift = self.mounting.shift = self.shift - jump
        for readings in self.readings.values():
            readings.imu_stepped(self.stamp, jump)
        message = f"The IMU's clock stepped by {jump:+.6g} s while its samples kept their pace; alignment goes on."
        self._report("clock_step", message, self.stamp)
        return True

    def _lead(self) -> float | None:
        """By how much the time is ahead of the arrivals, if those keep the sensor's pace."""
        if len(self._leads) < 8 or self._leads[-1, 0] - self._leads[0, 0] < 0.7:
            return None
        # The sample that came soonest tells the most.
        early, late = np.maximum.reduceat(self._leads[:, 1], [0, len(self._leads) // 2]).tolist()
        return late if abs(late - early) < 0.1 else None

    def _break(self, code: str, message: str) -> None:
        if code == "stamps_missing":
            self._on_arrival, self.first_stamp = True, None
            message = (
                "The IMU's stamps are zero or stand still, so arrival times are used where there "
                "are any. Make the driver stamp its messages."
            )
        self._report_clipping(self.stamp)
        self._report(code, message, self.stamp)
        screen = self._screen
        self.restart()
        if code in ("imu_gap", "imu_saturated"):  # a channel may still be stuck
            self._screen = screen

    def _cut(self, run: Run) -> list[RawEpoch]:
        raw, arrival = [], math.inf
        if (lead := self._lead()) is not None and not self._on_arrival:
            arrival = float(self._leads[-1, 0])
            for readings in self.readings.values():
                readings.compare(arrival - 0.5, lead)
        self._leads = self._leads[-len(run.newest) :]
        for samples in run.cut():
            span = samples.stamp - len(samples.values) * samples.period, samples.stamp
            taken = {
                name: readings.take(*span, arrival) for name, readings in self.readings.items()
            }
            found = {name: rows for name, rows in taken.items() if rows is not None}
            raw.append(self._strapdown.raw_epoch(samples, found))
        if raw:
            late = {name: readings.take_late(arrival) for name, readings in self.readings.items()}
            self._late = {name: rows for name, rows in late.items() if rows is not None}
            self._review(run, raw[-1].samples.stamp)
        return raw

    def _review(self, run: Run, stamp: float) -> None:
        """Raise or withdraw the findings that describe the stream as it is now."""
        lost = joints = None
        if run.lost_share > 0.01:
            lost = (
                f"About {run.lost_share:.0%} of the IMU's samples are missing, unusable or spiked; they are "
                "bridged and the sigma is widened. Check the IMU's link and the computer's load."
            )
        if missing := self.mounting.missing(stamp):
            joints = (
                f"No fresh angle for the joints {missing}. Publish them in joint_states on the "
                "IMU's clock, or correct turntable.joints."
            )
        self._report("sample_rate", None, stamp)
        self._report("samples_lost", lost, stamp)
        self._report("joints_missing", joints, stamp)
        self._report_clipping(stamp)

    def _report_clipping(self, stamp: float | None) -> None:
        """It is never withdrawn, since the range stays too narrow for this vessel."""
        if self._screen.clipped:
            self._report("imu_saturated", clipping.message(self._screen.clipped), stamp)
