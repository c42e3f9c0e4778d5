"""The physics that has to check out before anything is called aligned."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.aids.context import Context
from marine_align.fine.self_tuning.evidence import Evidence, Suspicion
from marine_align.fine.self_tuning.probe import IMU
from marine_align.health import blame, clocks, grade, gravity
from marine_align.health.findings import Finding, Findings
from marine_align.health.inquest import PATIENCE, ROUTINE, Inquest
from marine_align.inertial import Array, Epoch, Estimate, earth
from marine_align.inertial.sensor import Sensor
from marine_align.settings import Settings

_GRAVITY_EPOCHS = 10
_SYMPTOMS = ("sensor_worse_than_declared", "earth_rate_missing", "latitude_mismatch")
_SLOW_REVIEW_EPOCHS = 60
_PROVEN_SIGMA, _PROVEN_SURPRISE = np.radians(1.0), 10.0
_GRADUAL = ("drift", "swerve", "bend", "scatter")
_DOUBT_EPOCHS = 600
_CLOCK_SPAN = 240  # epochs
_ELSEWHERE_M = 50e3
_ROUNDING_SAMPLES = 3000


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
        self._count = 0
        self._proven = False  # whether the IMU has been seen to find north
        self._gravity: Finding | None = None
        self._inquest = Inquest(settings)
        self.rates: list[Array] | None = []

    def samples_make_sense(self, history: deque[Epoch], context: Context) -> bool:
        """Call once an epoch. False while units, axes or scale are wrong: no filter should run then."""
        self._count += 1
        self._began = self._began or history[0].stamp - history[0].duration
        if self._count % _GRAVITY_EPOCHS == 0:
            self._review_gravity(list(history)[-6 * _GRAVITY_EPOCHS :])
            self._review_first_fixes(history, context)
        if self._inquest.mistake or (self._gravity and self._gravity.code != "mount"):
            return False
        if self._inquest.step(self._count, history, context, self._suspected):
            self._evidence = None  # so that what has waited is judged at once
        if mistake := self._inquest.mistake:
            # The cause is found, and what was made of its symptoms no longer stands.
            rejections = (aid.codes[0] for aid in INSTRUMENTS.values())
            self._replace((*_SYMPTOMS, *rejections), mistake, history[-1].stamp)
        return mistake is None

    def work_ahead(self) -> bool:
        return self._inquest.work_ahead()

    def _review_gravity(self, epochs: Sequence[Epoch]) -> None:
        before, self._gravity = (
            self._gravity,
            gravity.review(epochs[-_GRAVITY_EPOCHS:], epochs, self._imu.accel_unit),
        )
        self.start_again |= before is not None and self._gravity is None
        self._replace(gravity.CODES, self._gravity, epochs[-1].stamp)

    def _review_first_fixes(self, history: deque[Epoch], context: Context) -> None:
        """A receiver may begin with a stale or made-up place. No filter can start from that."""
        if self._count <= ROUTINE[-1] and "fixes" in history[-1].readings:
            first, now = (
                context.position(part) for part in (history, list(history)[-_GRAVITY_EPOCHS:])
            )
            assert first is not None
            self.start_again |= bool(
                np.linalg.norm(earth.offsets(first, np.array([now]))) > _ELSEWHERE_M
            )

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
        misfit = grade.earth_rate(evidence, context) or grade.wander(evidence, context)
        complaints = [misfit, grade.gravity_size(evidence, context)]
        slow = history[-1].time >= self._slow_review
        if slow:
            complaints.append(grade.of_samples(list(history), context))
            if complaints[-1] is None:
                self._slow_review = history[-1].time + _SLOW_REVIEW_EPOCHS
        sudden = next((one for one in evidence.suspicions if one.culprit == IMU), None)
        symptom = bool(sudden or any(complaints))
        if rounded := self._rounding(history[-1], context):
            self.findings.set(rounded.code, rounded.message, stamp)
            return rounded.sensor
        # An instrument on another clock makes the IMU look bad, so that is ruled out first.
        if self._review_clocks(evidence, estimate, history, context, symptom):
            return None
        self._proven |= (
            estimate.heading_sigma < _PROVEN_SIGMA
            and evidence.surprise < _PROVEN_SURPRISE
            and not evidence.suspicions
        )
        if self._doubted and self._count < _DOUBT_EPOCHS and (sudden or misfit):
            self._misfit_at = self._misfit_at or self._count
        # An IMU that is wrong from the start parts from a good instrument too.
        gradual = not self._proven and any(
            one.kind in _GRADUAL or one.start_again for one in evidence.suspicions
        )
        cleared = (symptom or gradual) and (
            self._suspected or self._inquest.clears(history, context)
        )
        self._review_instruments(evidence, gradual and (self._count < PATIENCE or not cleared))
        if contradicted := frozenset(one.culprit for one in evidence.suspicions if one.start_again):
            self.in_doubt = True
            if cleared or self._proven:
                self.start_again, self.contradicted = True, contradicted
        if self._misfit_at:
            # What has lied once is likelier at fault than the IMU. It may yet come right.
            if self._count > self._misfit_at + PATIENCE:
                self.start_again, self.contradicted = True, self._doubted
            return None
        if symptom and (not cleared or self._is_premature(evidence, sudden)):
            self.in_doubt = True
            return None
        if slow:
            self._slow_review = history[-1].time + _SLOW_REVIEW_EPOCHS
        if sudden and (sudden.untried or sudden.kind == "gyro"):
            complaints.insert(
                1, grade.worse(context.sensor, sudden.size, blame.of_imu(sudden, self._began))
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

    def _is_premature(self, evidence: Evidence, sudden: Suspicion | None) -> bool:
        """Whether a symptom may be only that of an early pass which is far from the heading."""
        if self._suspected:
            return False
        if self._inquest.is_premature and (sudden is None or sudden.untried):
            return True
        # An instrument whose clock is still being searched for may have turned the heading round.
        return evidence.aided and self._count < 2 * PATIENCE and grade.is_reversed(evidence)

    def _review_instruments(self, evidence: Evidence, holds_gradual: bool) -> None:
        told = {one.culprit: one for one in evidence.suspicions if one.told}
        named = {finding.code for finding in self.findings}
        held = [
            name
            for name, one in told.items()
            if holds_gradual
            and name != IMU
            and one.kind in _GRADUAL
            and INSTRUMENTS[name].codes[0] not in named
        ]
        told = {name: one for name, one in told.items() if name not in held}
        for name, aid in INSTRUMENTS.items():
            alone = not set(evidence.instruments) - {name}
            finding = blame.of_instrument(told[name], alone, self._began) if name in told else None
            if name in self._doubted and (self._misfit_at or not (finding or self._proven)):
                finding = blame.of_restart(name, bool(self._misfit_at))
            self._replace(aid.codes[:1], finding, (finding and finding.stamp) or self._began)
        close = any(one.rival for one in evidence.suspicions)
        self.in_doubt = bool(held) or close or self._inquest.in_doubt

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
        period = epoch.duration / (len(epoch.path) - 1)
        return grade.rounded(rates[np.isfinite(rates).all(1)], period, context)
