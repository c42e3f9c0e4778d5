"""The physics that has to check out before anything is called aligned."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.aids.aid import STEP
from marine_align.aids.context import Context
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.health import grade, gravity, gyros
from marine_align.health.findings import Finding, Findings
from marine_align.inertial import Array, Epoch
from marine_align.inertial.sensor import Sensor
from marine_align.settings import Settings

_GRAVITY_EPOCHS = 10
_GYRO_REVIEWS = (40, 120)  # epoch counts
_SUSPECT_REVIEWS = (*_GYRO_REVIEWS, *range(60, 301, 30))
_SYMPTOMS = ("sensor_worse_than_declared", "earth_rate_missing", "latitude_mismatch")
_SLOW_REVIEW_EPOCHS = 60
_ROUNDING_SAMPLES = 3000


class Checks:
    def __init__(self, settings: Settings) -> None:
        self.findings = Findings()
        self.start_again = False  # whether the epochs so far have turned out to mislead
        self._imu = settings.imu
        self._count = 0
        self._gravity: Finding | None = None
        self._gyros: Finding | None = None
        self.rates: list[Array] | None = []

    def samples_make_sense(self, history: deque[Epoch], context: Context) -> bool:
        """Call once an epoch. False while units, axes or scale are wrong: no filter should run then."""
        self._count += 1
        if self._count % _GRAVITY_EPOCHS == 0:
            self._review_gravity([history[k] for k in range(-_GRAVITY_EPOCHS, 0)])
        has_gravity = self._gravity is None or self._gravity.code == "mount"
        if has_gravity and self._gyros is None:
            self._review_gyros(history, context)
        return has_gravity and self._gyros is None

    def _review_gravity(self, epochs: Sequence[Epoch]) -> None:
        before, self._gravity = self._gravity, gravity.review(epochs, self._imu.accel_unit)
        self.start_again |= before is not None and self._gravity is None
        self._replace(gravity.CODES, self._gravity, epochs[-1].stamp)

    def _review_gyros(self, history: deque[Epoch], context: Context) -> None:
        suspected = any(finding.code in _SYMPTOMS for finding in self.findings)
        if self._count in (_SUSPECT_REVIEWS if suspected else _GYRO_REVIEWS):
            unit, bias = self._imu.gyro_unit, self._imu.sensor.gyro_bias
            self._gyros = gyros.review(list(history), unit, context.latitude, bias, suspected)
            if self._gyros:
                # The cause is found, and what was made of its symptoms no longer stands.
                self._replace(_SYMPTOMS, self._gyros, history[-1].stamp)

    def _replace(self, codes: Sequence[str], finding: Finding | None, stamp: float) -> None:
        for code in codes:
            if finding is None or code != finding.code:
                self.findings.set(code, None, stamp)
        if finding is not None:
            self.findings.set(finding.code, finding.message, stamp, finding.suggestion)

    def note_rates(self, rates: Array) -> None:
        """Raw rates, of which the first few thousand are kept for a look at their rounding."""
        if self.rates is not None and sum(map(len, self.rates)) < _ROUNDING_SAMPLES:
            self.rates.append(rates)

    def worse_sensor(
        self, evidence: Evidence, history: Sequence[Epoch], context: Context
    ) -> Sensor | None:
        """Hold the filter's view against the data sheet. Returns a sensor to assume instead."""
        if self._count % STEP:
            return None
        stamp = history[-1].stamp
        for name, aid in INSTRUMENTS.items():
            message = f"Most recent {aid.noun} contradict the IMU. {aid.advice}"
            rejected = evidence.refused.get(name, 0.0) > 0.6
            self.findings.set(aid.codes[0], message if rejected else None, stamp)
        complaints = [
            self._rounding(history[-1], context),
            grade.wander(evidence, context),
            grade.earth_rate(evidence, context),
            grade.gravity_size(evidence, context),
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
        if not self.rates or sum(map(len, self.rates)) < _ROUNDING_SAMPLES:
            return None
        rates, self.rates = np.concatenate(self.rates), None
        return grade.rounding(
            rates[np.isfinite(rates).all(1)], epoch.duration / (len(epoch.path) - 1), context
        )
