"""The physics that has to check out before anything is called aligned."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from marine_align.checks import grade, gravity, gyros
from marine_align.coarse import least_squares
from marine_align.coarse.window import Window
from marine_align.estimate import Context
from marine_align.findings import Finding, Findings
from marine_align.fine.self_tuning.ship_model import STEP
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.frames import Array
from marine_align.sensor import Sensor
from marine_align.settings import Settings
from marine_align.strapdown import Epoch

_GRAVITY_EPOCHS = 10
_LATE, _WAY_EPOCHS = 8, 20
_GYRO_REVIEWS = (40, 120)  # epoch counts
_SYMPTOMS = ("sensor_worse_than_declared", "earth_rate_missing", "latitude_mismatch")
_SLOW_REVIEW_EPOCHS = 60
_ROUNDING_SAMPLES = 3000


class Checks:
    def __init__(self, settings: Settings) -> None:
        self.findings = Findings()
        self.start_again = False  # whether the epochs so far have turned out to mislead
        self._first_fix: int | None = None
        self._imu = settings.imu
        self._count = 0
        self._gravity: Finding | None = None
        self._gyros: Finding | None = None
        self._rates: list[Array] | None = []

    def samples_make_sense(self, history: deque[Epoch], context: Context) -> bool:
        """Call once an epoch. False while units, axes or scale are wrong: no filter should run then."""
        self._count += 1
        stamp = history[-1].stamp
        if self._count % _GRAVITY_EPOCHS == 0:
            was_wrong = self._gravity is not None
            self._gravity = gravity.review(
                [history[k] for k in range(-_GRAVITY_EPOCHS, 0)], self._imu.accel_unit
            )
            self.start_again |= was_wrong and self._gravity is None
            for code in gravity.CODES:
                if self._gravity and self._gravity.code == code:
                    self.findings.set(code, self._gravity.message, stamp, self._gravity.suggestion)
                else:
                    self.findings.set(code, None, stamp)
        if self._first_fix is None and history[-1].sighting:
            self._first_fix = self._count
        if (
            self._first_fix
            and self._first_fix > _LATE
            and self._count == self._first_fix + _WAY_EPOCHS
        ):
            # Until the fixes came, the ship was taken to lie at a berth.
            self.start_again |= least_squares.shows_way(
                Window(list(history)[-_WAY_EPOCHS:], context)
            )
        has_gravity = self._gravity is None or self._gravity.code == "mount"
        suspected = any(finding.code in _SYMPTOMS for finding in self.findings.all())
        due = self._count in _GYRO_REVIEWS or (
            suspected and self._count % 30 == 0 and self._count <= 300
        )
        if due and has_gravity and self._gyros is None:
            self._gyros = gyros.review(
                list(history),
                self._imu.gyro_unit,
                context.latitude,
                self._imu.sensor.gyro_bias,
                suspected,
            )
            if self._gyros:
                # The cause is found, and what was made of its symptoms no longer stands.
                for code in _SYMPTOMS:
                    self.findings.set(code, None, stamp)
                self.findings.set(
                    self._gyros.code, self._gyros.message, stamp, self._gyros.suggestion
                )
        return has_gravity and self._gyros is None

    def note_rates(self, rates: Array) -> None:
        """Raw rates, of which the first few thousand are kept for a look at their rounding."""
        if self._rates is not None and sum(map(len, self._rates)) < _ROUNDING_SAMPLES:
            self._rates.append(rates)

    def inherit_rates(self, other: "Checks") -> None:
        self._rates = other._rates

    def worse_sensor(
        self, tracker: Tracker, history: Sequence[Epoch], context: Context
    ) -> Sensor | None:
        """Hold the filter's view against the data sheet. Returns a sensor to assume instead."""
        if self._count % STEP:
            return None
        stamp = history[-1].stamp
        outcomes = tracker.fixes.outcomes
        rejected = (
            len(outcomes) >= 60
            and sum(outcomes) < 0.4 * len(outcomes)
            and any(history[-k].sighting for k in range(1, 10))
        )
        self.findings.set(
            "fixes_rejected",
            "Most recent fixes contradict the IMU. Check the receiver, gnss.antenna_arm_m and the fixes' stamps."
            if rejected
            else None,
            stamp,
        )
        complaints = [
            self._rounding(history[-1], context),
            grade.wander(tracker, context),
            grade.earth_rate(tracker, context),
            grade.gravity_size(tracker, context),
        ]
        if self._count % _SLOW_REVIEW_EPOCHS == 0:
            complaints.append(grade.still_base(list(history), context))
        for complaint in filter(None, complaints):
            self.findings.set(complaint.code, complaint.message, stamp)
            if complaint.sensor is not None:
                # With a worse sensor the latitude that it sees has to be judged anew.
                self.findings.set("latitude_mismatch", None, stamp)
                return complaint.sensor
        return None

    def _rounding(self, epoch: Epoch, context: Context) -> grade.Complaint | None:
        if not self._rates or sum(map(len, self._rates)) < _ROUNDING_SAMPLES:
            return None
        rates, self._rates = np.concatenate(self._rates), None
        return grade.rounding(
            rates[np.isfinite(rates).all(1)], epoch.duration / (len(epoch.path) - 1), context
        )
