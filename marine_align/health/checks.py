"""The physics that has to check out before anything is called aligned."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.aids.context import Context
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.fine.self_tuning.probe import IMU
from marine_align.health import blame, clocks, grade, gravity, gyros
from marine_align.health.findings import Finding, Findings
from marine_align.inertial import Array, Epoch, Estimate, earth
from marine_align.inertial.sensor import Sensor
from marine_align.settings import Settings

_GRAVITY_EPOCHS = 10
_GYRO_REVIEWS = (40, 120)  # epoch counts
_SUSPECT_REVIEWS = (*_GYRO_REVIEWS, *range(60, 301, 30))
_SYMPTOMS = ("sensor_worse_than_declared", "earth_rate_missing", "latitude_mismatch")
_SLOW_REVIEW_EPOCHS = 60
_PATIENCE = 160  # epochs for which a symptom waits for its cause
_PROVEN_SIGMA, _PROVEN_SURPRISE = np.radians(1.0), 10.0
_GRADUAL = ("drift", "swerve", "bend", "scatter")
_DOUBT_EPOCHS = 600
_CLOCK_SPAN = 240  # epochs
_ELSEWHERE_M = 50e3
_ROUNDING_SAMPLES = 3000


def _fitter(history: Sequence[Epoch]) -> gyros.Fitter:
    return gyros.Fitter(list(history)[-_SUSPECT_REVIEWS[-1] :])


class Checks:
    def __init__(self, settings: Settings, doubted: frozenset[str] = frozenset()) -> None:
        """`doubted` are the instruments whose contradiction ended the last attempt."""
        self._doubted, self._misfit_at = doubted, 0
        self.contradicted: frozenset[str] = frozenset()  # and those that end this one
        self.findings = Findings()
        self.start_again = False  # whether the epochs so far have turned out to mislead
        self.in_doubt = False  # whether the IMU may have failed, and the next seconds must tell
        self.imu_fault: str | None = None  # the reason for that, if it is the IMU
        self.retime: dict[str, float] = {}  # by instrument, how far its stamps turn out to be ahead
        self._evidence: Evidence | None = None
        self._began = self._slow_review = 0.0
        self._clock_due = dict.fromkeys(INSTRUMENTS, 0.0)
        self._aside: dict[str, float] = {}
        self._imu = settings.imu
        self._count = self._undecided_until = 0
        self._proven = False  # whether the IMU has been seen to find north
        self._gravity: Finding | None = None
        self._gyros: Finding | None = None
        self._fit: gyros.Fitter | None = None
        self.rates: list[Array] | None = []

    def samples_make_sense(self, history: deque[Epoch], context: Context) -> bool:
        """Call once an epoch. False while units, axes or scale are wrong: no filter should run then."""
        self._count += 1
        self._began = self._began or history[0].stamp - history[0].duration
        if self._count % _GRAVITY_EPOCHS == 0:
            self._review_gravity(list(history)[-6 * _GRAVITY_EPOCHS :])
            self._review_first_fixes(history, context)
        has_gravity = self._gravity is None or self._gravity.code == "mount"
        # A review is long, so it begins an epoch before its answer is taken.
        fit, self._fit = self._fit, None
        if has_gravity and self._gyros is None:
            if fit is not None:
                self._review_gyros(fit, context, self._suspected)
            if self._count in (_SUSPECT_REVIEWS if self._suspected else _GYRO_REVIEWS):
                self._fit = _fitter(history)
        return has_gravity and self._gyros is None

    def work_ahead(self) -> bool:
        return self._fit is not None and self._fit.work_ahead()

    def _review_gravity(self, epochs: Sequence[Epoch]) -> None:
        before, self._gravity = (
            self._gravity,
            gravity.review(epochs[-_GRAVITY_EPOCHS:], epochs, self._imu.accel_unit),
        )
        self.start_again |= before is not None and self._gravity is None
        self._replace(gravity.CODES, self._gravity, epochs[-1].stamp)

    def _review_first_fixes(self, history: deque[Epoch], context: Context) -> None:
        """A receiver may begin with a stale or made-up place. No filter can start from that."""
        if self._count <= _GYRO_REVIEWS[-1] and "fixes" in history[-1].readings:
            first, now = (
                context.position(part) for part in (history, list(history)[-_GRAVITY_EPOCHS:])
            )
            assert first is not None
            self.start_again |= bool(
                np.linalg.norm(earth.offsets(first, np.array([now]))) > _ELSEWHERE_M
            )

    def _review_gyros(self, fit: gyros.Fitter, context: Context, suspected: bool) -> None:
        unit, bias = self._imu.gyro_unit, self._imu.sensor.gyro_bias
        north = None
        if suspected and (seen := self._evidence) is not None:
            told = earth.rate(seen.latitude)[1]
            north = seen.earth_rate[0] / told, seen.earth_rate_covariance[0, 0] ** 0.5 / told
        found = gyros.review(fit, unit, context.latitude, bias, suspected, north)
        if found is gyros.UNDECIDED:
            self._undecided_until = self._count + _GRAVITY_EPOCHS * (self._count < _PATIENCE)
            return
        self._gyros = found
        if self._gyros:
            # The cause is found, and what was made of its symptoms no longer stands.
            self._replace(_SYMPTOMS, self._gyros, fit.epochs[-1].stamp)

    @property
    def _suspected(self) -> bool:
        return any(finding.code in _SYMPTOMS for finding in self.findings)

    def _replace(self, codes: Sequence[str], finding: Finding | None, stamp: float) -> None:
        for code in codes:
            if finding is None or code != finding.code:
                self.findings.set(code, None, stamp)
        if finding is not None:
            self.findings.set(
                finding.code, finding.message, stamp, finding.suggestion, finding.forbids
            )

    def note_rates(self, rates: Array) -> None:
        """Raw rates, of which the first few thousand are kept for a look at their rounding."""
        if self.rates is not None and sum(map(len, self.rates)) < _ROUNDING_SAMPLES:
            self.rates.append(rates)

    @property
    def blames_sensor(self) -> bool:
        return any(finding.code == "sensor_worse_than_declared" for finding in self.findings)

    def clear_sensor(self) -> None:
        self._replace(_SYMPTOMS, None, 0.0)

    def review(
        self, evidence: Evidence, estimate: Estimate, history: Sequence[Epoch], context: Context
    ) -> Sensor | None:
        """Judge what the filter has seen. Returns a sensor to assume instead, if it is worse."""
        if evidence is self._evidence:
            return None
        self._evidence, stamp = evidence, history[-1].stamp
        complaints = [
            self._rounding(history[-1], context),
            grade.earth_rate(evidence, context) or grade.wander(evidence, context),
            grade.gravity_size(evidence, context),
        ]
        if history[-1].time >= self._slow_review:
            self._slow_review = history[-1].time + _SLOW_REVIEW_EPOCHS
            complaints.append(grade.still_base(list(history), context))
        sudden = next((one for one in evidence.suspicions if one.culprit == IMU), None)
        # An instrument on another clock makes the IMU look bad, so that is ruled out first.
        if self._review_clocks(
            evidence, estimate, history, context, bool(sudden or any(complaints[1:]))
        ):
            return None
        self._proven |= (
            estimate.heading_sigma < _PROVEN_SIGMA
            and evidence.surprise < _PROVEN_SURPRISE
            and not evidence.suspicions
        )
        doubted = bool(self._doubted) and self._count < _DOUBT_EPOCHS
        if doubted and (sudden or complaints[1]):
            self._misfit_at = self._misfit_at or self._count
        self._review_instruments(evidence)
        if self._misfit_at:
            # What has lied once is likelier at fault than the IMU. It may yet come right.
            if self._count > self._misfit_at + _PATIENCE:
                self.start_again, self.contradicted = True, self._doubted
            return None
        if (sudden or complaints[1]) and not self._suspected:
            # A mistake in the driver is named before its symptom.
            if self._count >= self._undecided_until:
                self._review_gyros(_fitter(history), context, suspected=True)
            # An instrument whose clock is still being searched for may have turned the heading round.
            waits = self._count < self._undecided_until
            if not waits and evidence.aided and self._count < 2 * _PATIENCE:
                waits = grade.is_reversed(evidence)
                self._undecided_until = self._count + 3 * _GRAVITY_EPOCHS * waits
            self.in_doubt |= waits
            if self._gyros or waits:
                return None
        if sudden and (sudden.untried or sudden.kind == "gyro"):
            complaints.insert(
                2, grade.worse(context.sensor, sudden.size, blame.of_imu(sudden, self._began))
            )
        elif sudden:
            self.imu_fault, self.start_again = blame.of_imu(sudden, self._began), True
            return None
        for complaint in filter(None, complaints):
            self.findings.set(complaint.code, complaint.message, stamp)
            if complaint.sensor is not None:
                # With a worse sensor the latitude that it sees has to be judged anew.
                self.findings.set("latitude_mismatch", None, stamp)
                return complaint.sensor
        return None

    def _review_instruments(self, evidence: Evidence) -> None:
        told = {one.culprit: one for one in evidence.suspicions if one.told}
        # An IMU that is wrong from the start parts from a good instrument too. Its own checks go first.
        early = not self._proven and self._count < _PATIENCE
        held = [
            name for name, one in told.items() if early and name != IMU and one.kind in _GRADUAL
        ]
        told = {name: one for name, one in told.items() if name not in held}
        for name, aid in INSTRUMENTS.items():
            alone = not set(evidence.instruments) - {name}
            finding = blame.of_instrument(told[name], alone, self._began) if name in told else None
            if name in self._doubted and (self._misfit_at or not (finding or self._proven)):
                finding = blame.of_restart(name, bool(self._misfit_at))
            self._replace(aid.codes[:1], finding, (finding and finding.stamp) or self._began)
        self.in_doubt = bool(held) or any(one.rival for one in evidence.suspicions)
        self.contradicted = frozenset(one.culprit for one in evidence.suspicions if one.start_again)
        self.start_again |= bool(self.contradicted)

    def _review_clocks(
        self,
        evidence: Evidence,
        estimate: Estimate,
        history: Sequence[Epoch],
        context: Context,
        now: bool,
    ) -> bool:
        """Search each instrument's clock until the motion bears it out, and whenever it is in doubt."""
        time, aside = history[-1].time, {one.culprit: one.stamp for one in evidence.suspicions}
        for name in sorted(context.heard):
            if name in aside and abs(aside[name] - self._aside.get(name, 0.0)) > _GRAVITY_EPOCHS:
                self._aside[name], self._clock_due[name] = aside[name], time
            if time < self._clock_due[name] and not (now and self._clock_due[name] < np.inf):
                continue
            # An instrument that was right at first is judged on what it has sent since.
            epochs = [
                e for e in list(history)[-_CLOCK_SPAN:] if e.stamp > aside.get(name, -np.inf) + 2.0
            ]
            found = (
                clocks.offset(INSTRUMENTS[name], epochs, estimate, context)
                if len(epochs) > 30
                else None
            )
            waited = history[-1].stamp - aside.get(name, self._began)
            self._clock_due[name] = np.inf if found == 0.0 else time + max(waited / 2.0, 30.0)
            if found:
                self.retime[name], self._clock_due[name] = found, time + _CLOCK_SPAN
                self.start_again |= name not in aside or any(
                    one.untried for one in evidence.suspicions
                )
        return bool(self.retime)

    def _rounding(self, epoch: Epoch, context: Context) -> grade.Complaint | None:
        if not self.rates or sum(map(len, self.rates)) < _ROUNDING_SAMPLES:
            return None
        rates, self.rates = np.concatenate(self.rates), None
        return grade.rounding(
            rates[np.isfinite(rates).all(1)], epoch.duration / (len(epoch.path) - 1), context
        )
