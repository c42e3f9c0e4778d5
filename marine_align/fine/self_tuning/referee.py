"""Keeps one pass of the bank clear of an instrument that lies.

When readings are refused, the sensor begins to look bad or the heading strays, a probe goes over the
last minutes and weighs the causes. A guilty instrument is set aside from the fault's onset, and the
bank goes back to before it. Further probes then try the instrument, until it agrees with the IMU again.
"""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.aids.aid import STEP, Instrument
from marine_align.fine.self_tuning.evidence import Suspicion
from marine_align.fine.self_tuning.probe import IMU, Explanation, Probe
from marine_align.fine.self_tuning.repeats import Repeats
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.inertial import Array, Epoch

_REFUSALS = 3  # in a row, that open a case
_LOOK_BACK_S = 40.0  # for those; a suspect sensor gets all that is kept
_REST_S = 30.0  # between cases that found nothing
# After its onset, by which a case is decided; a close one names both culprits until then.
_HEARING_S, _CLOSE_HEARING_S = 35.0, 120.0
_CLEAR, _DECISIVE = 3.0, 10.0  # log odds
_TRIAL_S = 20.0  # for which an instrument must agree to be taken back
# No step; a step that any receiver may make; one that is another place.
_BACK_M, _NEAR_M, _FAR_M = 10.0, 100.0, 50e3
_LONGEST_WAIT_S = 600.0
_YOUNG = 120  # readings; an instrument that contradicts so short a past may have lied then instead
_TRIED = 20  # readings that show an instrument to work


class Past(Protocol):
    """The pass, as the referee needs it. Work is yielded in steps' worth."""

    tracker: Tracker

    def checkpoint(self, before: float) -> Tracker: ...

    def strayed_since(self) -> float | None: ...

    def since(self, time: float) -> list[Epoch]: ...

    def rewind(self, time: float) -> Iterator[float]: ...

    def study(self, tracker: Tracker, epochs: Sequence[Epoch]) -> None: ...

    def forget_checkpoints(self) -> None: ...


@dataclass
class _Case:
    suspicion: Suspicion
    onset: float
    trusted: int  # readings used before it
    trial: Probe | None = None
    offset: Array | None = None  # from the reckoned position, at the last trial that passed
    steady_since: float = math.inf


class Referee:
    def __init__(self, past: Past) -> None:
        self._past = past
        self._cases: dict[str, _Case] = {}  # by culprit
        self._lies: deque[tuple[str, float, float]] = deque(maxlen=50)  # that are over
        self._hearing: Probe | None = None
        self._accused: str | None = None  # whom the hearing has set aside so far
        self._sudden = False  # whether refusals opened it, or only doubts of the sensor
        # Whether either did; a heading that strays is no case against the IMU.
        self._doubted = False
        self._rest_until = 0.0
        self._repeats = {name: Repeats(name) for name in INSTRUMENTS}

    @property
    def suspicions(self) -> tuple[Suspicion, ...]:
        return tuple(case.suspicion for case in self._cases.values())

    def screened(self, epochs: Sequence[Epoch], but: str | None = None) -> Sequence[Epoch]:
        """Without the readings that are set aside."""
        spans = [(name, case.onset, math.inf) for name, case in self._cases.items() if name != but]
        spans += [lie for lie in self._lies if lie[2] >= epochs[0].time]
        return _without(epochs, spans) if spans else epochs

    def screened_ahead(self, epochs: Sequence[Epoch]) -> Sequence[Epoch]:
        """For epochs that the bank has yet to take: also without the readings that will prove to
        be frozen, whose lack of noise would discredit the others."""
        spans = {}
        for aid in self._past.tracker.instruments:
            repeats = Repeats(aid.name)
            for first in range(0, len(epochs), STEP):
                step = epochs[first : first + STEP]
                if (onset := repeats.frozen_since(step)) is not None:
                    spans[aid.name, onset] = step[-1].time
        return _without(self.screened(epochs), [(*begin, end) for begin, end in spans.items()])

    def review(self, epochs: Sequence[Epoch], thorough: bool) -> Iterator[float]:
        """After the bank has taken these epochs. Doubts of the sensor wait until it is `thorough`."""
        tracker = self._past.tracker
        if not tracker.instruments or IMU in self._cases:
            return
        for aid in tracker.instruments:
            case = self._cases.get(aid.name)
            if (onset := self._repeats[aid.name].frozen_since(epochs, bool(case))) is not None:
                if case is None or case.suspicion.kind != "frozen":
                    self._hearing = self._accused = None
                    yield from self._set_aside(aid.name, "frozen", onset, 0.0)
                self._cases[aid.name].trial = None
            elif aid.name in self._cases and self._hearing is None:
                yield from self._try(aid, epochs)
        if self._hearing is not None:
            self._hearing.step(self.screened(epochs, but=self._accused))
            yield from self._decide(self._hearing)
        elif tracker.time >= self._rest_until:
            yield from self._open(thorough)

    def _open(self, thorough: bool) -> Iterator[float]:
        tracker = self._past.tracker
        records = {name: r for name, r in tracker.records.items() if name not in self._cases}
        refusals = [r.refused[0] for r in records.values() if len(r.refused) >= _REFUSALS]
        self._doubted = bool(refusals or (records and thorough and tracker.doubts_sensor))
        since = min(refusals, default=-math.inf)
        if not self._doubted:
            if not (records and thorough) or (strayed := self._past.strayed_since()) is None:
                return
            since = strayed
        start = self._past.checkpoint(since - _LOOK_BACK_S)
        outliers = [(name, time, time) for name, r in records.items() for time in r.outliers]
        epochs, probe = self._past.since(start.time), Probe(start.alone())
        if not epochs:
            return
        for first in range(0, len(epochs), STEP):
            probe.step(_without(self.screened(epochs[first : first + STEP]), outliers))
            yield 1.0 + first / 100.0
        self._sudden = bool(refusals)
        yield from self._decide(probe)

    def _decide(self, probe: Probe) -> Iterator[float]:
        now, found, accused = self._past.tracker.time, probe.weigh(), self._accused
        yield 4.0
        imu = next(one for one in found if one.culprit == IMU)
        free = set(self._past.tracker.records).difference(self._cases) | {accused}
        aid = next((one for one in found if one.culprit in free), imu._replace(log_odds=-math.inf))
        lead, best = aid.log_odds - imu.log_odds, max(aid, imu, key=lambda one: one.log_odds)
        # Once the sensor is doubted, to find no fault here is to leave the blame with it.
        needed = _CLEAR if self._doubted and lead > _CLEAR else _DECISIVE
        shows = best.log_odds > (0.0 if self._sudden else needed)
        scatters = self._sudden and not shows and aid.culprit != IMU and probe.misfit() > 0.0
        age = now - max(aid.onset, imu.onset)
        young = age < (_HEARING_S if abs(lead) > _CLEAR else _CLOSE_HEARING_S)
        # A few readings fit any fault of the IMU, so it is never blamed on them.
        open_ = lead < _DECISIVE and (lead > -_DECISIVE or now - imu.onset < 2.0 * STEP)
        self._hearing = probe if shows and young and open_ and aid.culprit != IMU else None
        self._accused = aid.culprit if self._hearing else None
        self._cases.pop(accused or "", None)
        if scatters:
            yield from self._set_aside(aid.culprit, "scatter", now - STEP, 0.0)
        elif shows and (lead > _CLEAR or self._hearing):
            # While the hearing lasts it is safest to do without the instrument, and soon not to steer.
            overdue = self._hearing is not None and age >= _HEARING_S
            doubt = overdue or lead < (-1.0 if now - best.onset <= 2.0 * STEP else 1.0)
            size = float(aid.size[int(aid.kind == "drift" and aid.size[1] > 0.0)])
            yield from self._set_aside(
                aid.culprit, aid.kind, min(aid.onset, now - 2.0), size, doubt
            )
            if overdue:
                case = self._cases[aid.culprit]
                case.suspicion = replace(case.suspicion, told=True)
        elif shows and (self._sudden or (self._doubted and lead > -_CLEAR)):
            self._blame_the_imu(imu, aid if lead > -_CLEAR else None)
        else:
            # No instrument is to blame. If the sensor is, its checks will say so.
            self._rest_until = now + (STEP if self._sudden else _REST_S)

    def _set_aside(
        self, name: str, kind: str, onset: float, size: float, doubt: bool = False
    ) -> Iterator[float]:
        tracker, known = self._past.tracker, self._cases.get(name)
        stamp = tracker.stamp_of(onset)
        # The fault may have begun a little before it showed.
        onset = min(onset - 1.5, known.onset if known else math.inf)
        if tracker.records[name].used_at >= onset:
            self._cases[name] = _Case(Suspicion(name, kind, stamp, size, None, False), onset, 0)
            yield from self._past.rewind(onset)
        used = self._past.tracker.records[name].used
        since = sum(name in epoch.readings for epoch in self._past.since(onset))
        trusted = min(used, self._repeats[name].changes - (0 if kind == "frozen" else since) + STEP)
        told = self._hearing is None and (kind not in ("jump", "scatter") or size > _NEAR_M)
        suspicion = Suspicion(
            name, kind, stamp, size, IMU if doubt else None, trusted < _TRIED, told
        )
        self._cases[name] = _Case(suspicion, onset, trusted)

    def _blame_the_imu(self, imu: Explanation, rival: Explanation | None) -> None:
        size = float(imu.size[1]) if imu.kind == "gyro" else 0.0
        stamp, either = self._past.tracker.stamp_of(imu.onset), rival.culprit if rival else None
        proven = self._sudden and self._past.checkpoint(imu.onset).is_settled
        self._cases[IMU] = _Case(
            Suspicion(IMU, imu.kind, stamp, size, either, not proven, True), imu.onset, 0
        )

    def _try(self, aid: Instrument, epochs: Sequence[Epoch]) -> Iterator[float]:
        """Let a probe, free to be anywhere, use this instrument while the bank does not."""
        case, tracker = self._cases[aid.name], self._past.tracker
        now, heard = tracker.time, any(aid.name in epoch.readings for epoch in epochs)
        if now - case.onset > 3.0 * _TRIAL_S and heard:
            case.suspicion = replace(case.suspicion, told=True)
        if case.trial is None:
            if heard:
                trying = tracker.alone()
                self._past.study(trying, self._past.since(case.onset + 2.0))
                case.trial = Probe(trying)
                yield 5.0
            return
        trial, screened = case.trial, self.screened(epochs, but=aid.name)
        if not trial.readings:
            trial.tracker.relocate(aid.name, screened)
        trial.step(screened)
        yield 1.5
        offset = trial.tracker.moved_by
        distance = 0.0 if offset is None else float(np.linalg.norm(offset))
        brief = case.suspicion.kind == "jump" and distance < _BACK_M
        if not heard or (now - trial.began < (STEP if brief else _TRIAL_S) - 1.0):
            return
        case.trial, before = None, case.offset
        found = trial.weigh()
        agrees = not trial.misfit() and found[0].log_odds < 0.0
        yield 3.0
        case.offset = offset if agrees else None
        if not agrees and case.suspicion.kind == "frozen":
            case.suspicion = replace(case.suspicion, kind="swerve", told=True)
        if (
            not agrees
            or before is None
            or offset is None
            or np.linalg.norm(offset - before) > _NEAR_M
        ):
            case.steady_since = trial.began
        # A slow walk-off hardly shows within one trial, but it does from one to the next.
        if (
            case.suspicion.kind == "drift"
            and offset is not None
            and now - case.onset < _LONGEST_WAIT_S
        ):
            moved = math.inf if before is None else np.linalg.norm((offset - before)[:2])
            if agrees and moved > 0.5 * case.suspicion.size * _TRIAL_S:
                return
        # Of two positions, the one that the instrument has held for longer is believed.
        wait = min(1.25 * case.trusted, _LONGEST_WAIT_S)
        if agrees and (distance < _NEAR_M or now - case.steady_since > wait):
            if distance > _FAR_M:
                case.suspicion = replace(case.suspicion, start_again=True)
                return
            self._lies.append((aid.name, case.onset, now + 0.5))
            del self._cases[aid.name]
            tracker.take_back(aid.name, trial.tracker, offset)
            self._past.forget_checkpoints()
        elif not agrees and case.trusted < _YOUNG and now - case.onset > max(wait, 2.0 * _TRIAL_S):
            # A steady difference in velocity may as well have been the earlier readings' fault.
            steady = any(one.kind == "drift" and one.exact for one in found)
            case.suspicion = replace(case.suspicion, start_again=steady)


def _without(epochs: Sequence[Epoch], spans: Sequence[tuple[str, float, float]]) -> list[Epoch]:
    kept = []
    for epoch in epochs:
        out = {name for name, begin, end in spans if begin <= epoch.time <= end} & set(
            epoch.readings
        )
        readings = {name: rows for name, rows in epoch.readings.items() if name not in out}
        kept.append(replace(epoch, readings=readings) if out else epoch)
    return kept
