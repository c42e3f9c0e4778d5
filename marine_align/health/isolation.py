"""Detectors that tell an aid's fault from the IMU's. Those that are long yield now and then."""

import math
from collections.abc import Generator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from marine_align.aids import INSTRUMENTS, observing
from marine_align.aids.context import Context
from marine_align.aids.step import LONG_STEP, LONG_STEP_S
from marine_align.aids.treatment import Treatment, screened
from marine_align.fine.self_tuning.anchoring import unseen_position
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.fine.self_tuning.passes import Past
from marine_align.health.findings import Finding
from marine_align.health.likelihood_ratio import RatioTest
from marine_align.health.policy import AGREEMENT_S, CLEAR, IMU, NEAR_M, Exclusion, Hypothesis
from marine_align.inertial import Array, Epoch, Leg
from marine_align.inertial.layout import POSITION, VELOCITY

_FEW, _MANY = 3, 8  # readings
_ROCKING = 1e-3  # rad/s
_CURRENTS = (0.05, 3.0)  # m/s
_LOOK_BACK_S, _TESTED_S = 40.0, 180.0  # before a refusal; and when nothing marks the onset
Search = Generator[None, None, list[Hypothesis]]


class View(NamedTuple):
    """All that a detector may look at. With no filter yet, the last two are None."""

    epochs: Sequence[Epoch]
    context: Context
    aside: Mapping[str, Exclusion]
    north_found: bool
    evidence: Evidence | None
    past: Past | None

    def refusals(self) -> list[tuple[float, ...]]:
        """The stamps of each recent run of refused readings that has lasted some seconds."""
        if self.past is None:
            return []
        usage, now = map(self.past.tracker.usage.get, self.in_use), self.past.tracker.stamp
        return [run for one in usage if one and (run := one.run(now - self.past.latency))]

    @property
    def refusing(self) -> bool:
        return any(len(stamps) >= _FEW for stamps in self.refusals())

    @property
    def in_use(self) -> tuple[str, ...]:
        speaking = self.evidence.speaking if self.evidence else ()
        return tuple(name for name in INSTRUMENTS if name in speaking and name not in self.aside)

    @property
    def moored(self) -> bool:
        return self.evidence is not None and self.evidence.moored > 0.5


def mistaken(name: str, view: View, past: Past) -> Hypothesis | None:
    aid = INSTRUMENTS[name]
    if mistake := aid.mistake(view.epochs, past.estimate, view.context):
        finding = Finding(aid.codes[0], mistake.message, suggestion=mistake.suggestion)
        return Hypothesis(name, "unit", finding=finding)
    return None


def frozen(name: str, epochs: Sequence[Epoch], context: Context) -> Hypothesis | None:
    """It repeats itself exactly, though its noise never did before, or it has done so from the
    start on a vessel that moves."""
    onset, last, count, before = 0.0, b"", 0, list[bytes]()
    for epoch in (epoch for epoch in reversed(epochs) if name in epoch.readings):
        values = epoch.readings[name][-1, 1:4].tobytes()
        if not before and values == (last := last or values):
            onset, count = epoch.stamp, count + 1
        elif count < 2 * _FEW or len(before) >= 4 * _MANY or values in before[-1:]:
            break
        else:
            before.append(values)
    if count < 2 * _FEW or INSTRUMENTS[name].may_repeat(np.frombuffer(last), context):
        return None
    if not before and count > _FEW + _MANY:
        rocks = max(abs(epoch.vessel_rate).max() for epoch in epochs[-LONG_STEP:]) > _ROCKING
        return Hypothesis(name, "frozen", onset=onset) if rocks else None
    # Rounded values also repeat, but then their steps take few sizes.
    steps = np.diff([np.frombuffer(values)[0] for values in before])
    sizes = np.unique(np.round(steps / abs(steps).max(initial=1e-300), 4))
    lively = len(before) >= _MANY and len(sizes) > 0.8 * len(steps)
    return Hypothesis(name, "frozen", onset=onset + 1.0) if lively else None


def _tested(
    view: View, past: Past, since: float, treatments: Sequence[Treatment]
) -> Generator[None, None, RatioTest]:
    start = past.before(since).tracker
    test = RatioTest(start, past.tracker, treatments)
    epochs = [epoch for epoch in view.epochs if start.stamp < epoch.stamp <= past.tracker.stamp]
    for first in range(0, len(epochs), LONG_STEP):
        test.step(screened(epochs[first : first + LONG_STEP], treatments))
        yield
    return test


def onsets(view: View, past: Past, onset: float | None) -> Search:
    """The likeliest fault of the IMU and of the aids, where one may have begun at `onset`."""
    usage, suspended = past.tracker.usage, [n for n, c in view.aside.items() if not c.proven]
    rare = _MANY * max(record.interval for record in usage.values())
    since = (onset or past.tracker.stamp) - max(_LOOK_BACK_S if onset else _TESTED_S, rare)
    treated = [t for t in view.context.treatments if t.name not in suspended or t.end < math.inf]
    treated += [Treatment(name, at, at) for name, one in usage.items() for at in one.outliers]
    test = yield from _tested(view, past, since, treated)
    (best, *_) = found = test.weigh()
    known = best.suspect in usage and best.onset in usage[best.suspect].refused
    if best.fault == "outlier" and best.log_odds > CLEAR and not known:
        return [Hypothesis(*best[:5])]
    imu = next(one for one in found if one.suspect == IMU)
    if not (aid := next((h for h in found if h.suspect != IMU and h.fault != "outlier"), None)):
        return []
    if aid.fault == "jump" and not view.north_found:  # a first pass may have swallowed earlier ones
        aid = aid._replace(onset=min(aid.onset, usage[aid.suspect].first_run))
    if aid.fault in ("swerve", "bend"):
        aid = aid._replace(size=math.dist(aid.change, imu.change))
    # A change of velocity in the hull's own axes has heavy tails beyond the waves' 1 m/s.
    odds = 2.0 * math.log((1.0 + aid.change @ aid.change) / (1.0 + imu.change @ imu.change))
    unsteady = Hypothesis(IMU if odds > 0.0 else aid.suspect, "unsteady", abs(odds))
    scatter = [Hypothesis(aid.suspect, "scatter", onset=since)] * bool(test.misfit() > 0.0)
    currents = _currents(view, Hypothesis(*aid[:5]))
    return [Hypothesis(*imu[:5]), Hypothesis(*aid[:5]), unsteady, *scatter, *currents]


def _currents(view: View, drift: Hypothesis) -> list[Hypothesis]:
    """Fixes that have drifted ever since they were first heard beside a log look just like a log
    that reads through the water."""
    steady = drift.fault == "drift" and _CURRENTS[0] < drift.size < _CURRENTS[1]
    if not (steady and drift.suspect in observing(POSITION)):
        return []
    epochs = screened(view.epochs, [t for t in view.context.treatments if t.end < math.inf])
    firsts = {name: epoch.stamp for epoch in reversed(epochs) for name in epoch.readings}
    fixed = min((firsts[name] for name in observing(POSITION) if name in firsts), default=math.inf)
    return [
        drift._replace(suspect=log, fault="current", onset=firsts.get(log, drift.onset))
        for log in observing(VELOCITY)
        if log in view.in_use
        and drift.onset < max(firsts.get(log, -math.inf), fixed) + _LOOK_BACK_S
    ]


def _wild(name: str, view: View, past: Past, since: float) -> list[Treatment]:
    """Leaves out the single wild readings of an aid that is set aside, as no gate has."""
    start = past.before(since).tracker
    epochs = [epoch for epoch in view.epochs if start.stamp < epoch.stamp <= past.tracker.stamp]
    aids = (aid for aid in start.instruments if aid.name == name and epochs)
    stamps = (epochs[k].stamp for aid in aids for k in aid.wild(Leg(start.navigator, epochs)))
    return [Treatment(name, at, at) for at in stamps]


class Retest:
    """Tries an aid that is set aside, on its last readings. A filter that is free to be anywhere
    uses them while the bank does not."""

    def __init__(self) -> None:
        self._due = self._held_since = -math.inf
        self._offset: Array | None = None  # from the reckoning, at the last retest if it passed
        self._changed = False  # whether the fault has been seen to change

    def __call__(self, case: Exclusion, view: View, past: Past) -> Search:
        name, fault, _, onset, size, *_ = case.cause
        heard = [e for e in view.epochs if name in e.readings and e.stamp <= past.tracker.stamp]
        if len(heard) <= _FEW or heard[-1].stamp < self._due:
            return []
        since = min(heard[-1 - _FEW].stamp, heard[-1].stamp - AGREEMENT_S) - 0.5
        if since < onset or len({e.readings[name][-1, 1:4].tobytes() for e in heard[-2:]}) == 1:
            return []
        self._due, places = (
            heard[-1].stamp + LONG_STEP_S - 0.5,
            INSTRUMENTS[name].observes == POSITION,
        )
        treated = [t for t in view.context.treatments if t.name != name or t.end < math.inf]
        adrift = any(aid.adrift for aid in past.tracker.instruments if aid.name == name)
        tried = Treatment(name, -math.inf, since, offset=places or adrift, doubted_s=math.inf)
        test = yield from _tested(
            view, past, since, [*treated, tried, *_wild(name, view, past, since)]
        )
        if not test.has_taken(name):
            return []
        (best, *_) = found = test.weigh()
        offset, before, self._offset = test.tracker.placement.moved_by, self._offset, None
        # Fixes that keep jumping are still better than a reckoning that may be further off than they jump.
        doubt = math.sqrt(past.tracker.belief.covariance.diagonal()[POSITION].max())
        small = places and fault == best.fault == "jump" and best.size < min(doubt, NEAR_M)
        if (
            not best.exact
            if small or best.fault == "outlier"
            else best.log_odds > 0.0 or test.misfit()
        ):
            self._changed = best.suspect == name and best.onset > since + 2.0
            return [Hypothesis(name, "steady")] * any(h.exact for h in found if h.fault == "drift")
        if adrift:
            return [Hypothesis(name, "agrees", onset=since, size=size)]
        # Once the IMU has coasted for long enough, its doubt would cover a jump that is still there.
        if fault == "jump" and not places and test.first_step(name) > size / 2.0:
            return []
        if before is None or np.linalg.norm(offset - before) > NEAR_M:
            self._held_since = since
        self._offset, distance = offset, float(np.linalg.norm(offset))
        # A drift hides in the IMU's own once that has coasted for long enough.
        hides = fault in ("drift", "current") and not self._changed
        odds = test.against_drift(name, size) if hides else math.inf
        # The offset is its own if the reckoning cannot be so far off, or if the jump is still in it.
        variances = past.tracker.belief.covariance.diagonal()[POSITION] + 2.0 * unseen_position(
            test.tracker
        )
        own = (offset**2 > 16.0 * variances).any() or (fault == "jump" and distance > size / 2.0)
        return [Hypothesis(name, "agrees", odds, self._held_since, distance * own)]
