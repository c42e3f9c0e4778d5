"""Weighs a fault of an aid against one of the IMU, with the test in likelihood_ratio.py."""

import math

from marine_align.aids import Gives, Role, giving, with_role
from marine_align.aids.restriction import Restriction, screened
from marine_align.fine.self_tuning.passes import Past
from marine_align.health import likelihood_ratio
from marine_align.health.hypothesis import CLEAR, IMU, Hypothesis
from marine_align.health.likelihood_ratio import Explanation
from marine_align.health.view import FEW, Search, View

_LOOK_BACK_S = 40.0  # A drift can run for so long before the gate refuses a reading.
# The cost grows with the square of the span, and is about a second for this.
_LONGEST_TEST_S = 180.0
_FEWEST_READINGS = 8  # that the test must hold of a rare aid
_SLOWEST_CURRENT = 0.05  # m/s: Less is within a log's own errors.
_FASTEST_CURRENT = 3.0  # m/s, as in a tidal race


def onsets(view: View, past: Past, sign_at: float | None) -> Search:
    """The likeliest fault of the IMU and the likeliest of an aid. The first sign of one came at the
    stamp `sign_at`, if there was a sudden one."""
    usage, since = past.tracker.usage, _start(view, past, sign_at)
    test = yield from likelihood_ratio.run(view.epochs, past, since, _restrictions(view, past))
    (best, *_) = found = test.weigh()
    refused = best.suspect in usage and best.onset in usage[best.suspect].refused
    if best.fault == "outlier" and best.log_odds > CLEAR and not refused:
        return [best.hypothesis]
    imu = next(one for one in found if one.suspect == IMU)
    aid = next((one for one in found if one.suspect != IMU and one.fault != "outlier"), None)
    if aid is None:
        return []
    if aid.fault == "jump":  # The test has not seen the readings that the gate refused at first.
        aid = aid._replace(onset=usage[aid.suspect].refused_since(aid.onset))
    if aid.fault == "jump" and not view.north_found:
        # An early pass is so unsure that it may have passed the readings after an earlier jump.
        aid = aid._replace(onset=min(aid.onset, usage[aid.suspect].first_run))
    if aid.fault in ("swerve", "bend"):
        aid = aid._replace(size=math.dist(aid.change, imu.change))
    hypotheses = [imu.hypothesis, aid.hypothesis, _unsteady(aid, imu), *_currents(view, aid)]
    if test.misfit() > 0.0:
        hypotheses.append(Hypothesis(aid.suspect, "scatter", onset=since))
    return hypotheses


def _restrictions(view: View, past: Past) -> list[Restriction]:
    """For the test, which takes the suspects' readings, and none that the gate has found to be outliers."""
    suspects = [name for name, case in view.cases.items() if not case.proven]
    restrictions = likelihood_ratio.lifted(view.context.restrictions, suspects)
    for name, usage in past.tracker.usage.items():
        # A refusal or two of another aid is likely an outlier too, and would hide the suspect's fault.
        pending = usage.refused if suspects and len(usage.refused) < FEW else ()
        restrictions += [Restriction(name, stamp, stamp) for stamp in (*usage.outliers, *pending)]
    return restrictions


def _start(view: View, past: Past, sign_at: float | None) -> float:
    """The stamp from which to test. If an aid went wrong in a silence, so may the IMU have."""
    silences = (case.silent_s for case in view.cases.values() if not case.proven)
    span = min(max([_LOOK_BACK_S, *silences]), _LONGEST_TEST_S) if sign_at else _LONGEST_TEST_S
    rarest = max(usage.interval for usage in past.tracker.usage.values())
    return (sign_at or past.tracker.stamp) - max(span, _FEWEST_READINGS * rarest)


def _unsteady(aid: Explanation, imu: Explanation) -> Hypothesis:
    """Accuses the one whose fault would leave the vessel's velocity the steadier, in its own axes. Its
    change is taken to have a Student's t distribution of two degrees of freedom, at the waves' 1 m/s."""
    odds = 2.0 * math.log((1.0 + aid.change @ aid.change) / (1.0 + imu.change @ imu.change))
    return Hypothesis(IMU if odds > 0.0 else aid.suspect, "unsteady", abs(odds))


def _currents(view: View, drift: Explanation) -> list[Hypothesis]:
    """Fixes that have drifted ever since they were first heard beside a log look just like a log
    that reads through the water."""
    places = giving(Gives.PLACE)
    steady = drift.fault == "drift" and _SLOWEST_CURRENT < drift.size < _FASTEST_CURRENT
    if not (steady and drift.suspect in places):
        return []
    epochs = screened(view.epochs, [one for one in view.context.restrictions if one.end < math.inf])
    firsts = {name: epoch.stamp for epoch in reversed(epochs) for name in epoch.readings}
    first_fix = min((firsts[name] for name in places if name in firsts), default=math.inf)
    found = []
    for log in set(with_role(Role.LOG)).intersection(view.in_use):
        if drift.onset < max(firsts.get(log, -math.inf), first_fix) + _LOOK_BACK_S:
            onset = firsts.get(log, drift.onset)
            found.append(Hypothesis(log, "current", drift.log_odds, onset, drift.size))
    return found
