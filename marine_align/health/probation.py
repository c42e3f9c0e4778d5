"""Compares the readings of an aid that is left out with the coasted estimate.

A second filter takes those readings while the first goes on without them. If the test for an onset
finds no fault in its innovations, the aid agrees.
"""

import math
from collections.abc import Generator, Sequence
from typing import NamedTuple

import numpy as np

from marine_align.aids import INSTRUMENTS, Gives
from marine_align.aids.restriction import Restriction
from marine_align.aids.step import LONG_STEP_S
from marine_align.fine.self_tuning.anchoring import unseen_position
from marine_align.fine.self_tuning.passes import Past
from marine_align.health import likelihood_ratio
from marine_align.health.hypothesis import AGREEMENT_S, BRIEF_S, CLEAR, NEAR_M, Hypothesis
from marine_align.health.life_cycle import EARLIER_S, Agreement, Case
from marine_align.health.likelihood_ratio import Explanation, RatioTest
from marine_align.health.view import FEW, View
from marine_align.inertial import Array, Epoch, Leg
from marine_align.inertial.layout import POSITION

_SIGMAS = 4.0  # Dead reckoning is hardly ever further off than so many of its sigmas.
_HALF_EPOCH_S = 0.5
_LASTING_S = 120.0  # A vessel has passed a pier by then, so what is left is a change of its own.
# An aid that has sent no more readings after so long is a rare one, and one has to do.
_WAIT_S = 3.0


class Disagreement(NamedTuple):
    cause: Hypothesis  # the fault that fits best
    drifts_steadily: bool = False  # whether a steady drift would explain all of it


# None says that there is nothing new to judge by.
Comparison = Generator[None, None, Agreement | Disagreement | None]


def can_compare(name: str, view: View) -> bool:
    """Whether there is an estimate to compare this aid with. If not, it has to be taken at its word."""
    if view.past is None or not (view.north_found or "attitude" in view.context.prior):
        return False
    tracker = view.past.tracker
    if not INSTRUMENTS[name].is_witness:
        return False  # It is trusted no further than its readings bear out.
    if Gives.PLACE in INSTRUMENTS[name].gives and not tracker.placement.located:
        return False
    return tracker.oriented


def silent_since(name: str, view: View) -> float | None:
    """If an aid has fallen silent, and could be compared when it returns: the stamp after its last reading."""
    if view.past is None or view.evidence is None or name in view.evidence.speaking:
        return None
    usage = view.past.tracker.usage.get(name)
    if usage is None or not can_compare(name, view):
        return None
    if not usage.latest:
        return view.past.tracker.stamp
    # The filter may have skipped the last reading, as when its lag puts it outside the step. If the
    # silence began before that reading, the aid would seem to return with it again and again.
    heard = [epoch.stamp for epoch in _heard(name, view, view.past)]
    return max([usage.latest[-1], *heard]) + _HALF_EPOCH_S


def after_silence(name: str, since: float, view: View, past: Past) -> Comparison:
    """For an aid with no fault against it, whose readings have been left out since this stamp."""
    heard = [epoch for epoch in _heard(name, view, past) if epoch.stamp >= since]
    if not heard or name not in past.tracker.usage:
        return None
    first = heard[0].stamp
    if len(heard) < FEW and past.tracker.stamp - first < _WAIT_S:  # More may be about to come.
        return None
    restrictions = _restrictions(name, _wild(name, view, past, first), view, past)
    test = yield from likelihood_ratio.run(view.epochs, past, first, restrictions, blended=True)
    own = [one for one in test.weigh() if one.suspect == name]
    if own and own[0].log_odds > CLEAR and not (own[0].fault == "outlier" and own[0].exact):
        lasting = next(one for one in own if one.fault != "outlier")
        return Disagreement(lasting.hypothesis._replace(onset=first))
    if own and not own[0].exact and past.tracker.stamp - first < AGREEMENT_S:
        return None  # Another aid fits so badly that it could hide a fault of this one.
    return Agreement(since)


class AfterFault:
    """For an aid that is suspect or excluded. It has to agree for `AGREEMENT_S`."""

    def __init__(self) -> None:
        self._compared_at = -math.inf  # the stamp of the last reading then
        self._held_since = -math.inf
        self._offset: Array | None = None  # from dead reckoning, if it agreed the last time
        self._has_changed = False  # whether the fault has been seen to end or to change
        self._has_jumped = False  # whether it has ever been seen to jump again

    def compare(self, case: Case, view: View, past: Past) -> Comparison:
        name, fault, _, _, size, *_ = case.cause
        if (since := self._start(case, view, past)) is None:
            return None
        if not INSTRUMENTS[name].is_witness:
            return (yield from _after_disturbance(case, since, view, past))
        places = Gives.PLACE in INSTRUMENTS[name].gives
        offset = any(aid.has_passing_offset for aid in past.tracker.instruments if aid.name == name)
        wild = _wild(name, view, past, since)
        restrictions = _restrictions(name, wild, view, past)
        # The second filter begins afresh at whatever place the readings give.
        restrictions.append(
            Restriction(name, -math.inf, since, offset=places or offset, doubted_s=math.inf)
        )
        test = yield from likelihood_ratio.run(view.epochs, past, since, restrictions)
        if not test.has_taken(name):
            return None

        (best, *_) = found = test.weigh()
        if not _fits(case, best, test, past):
            self._offset = None
            self._has_changed = best.suspect == name and best.onset > since + EARLIER_S
            self._has_jumped |= (
                self._has_changed and best.fault == "jump" and best.size > size / 2.0
            )
            steady = any(one.exact for one in found if one.fault == "drift")
            return Disagreement(best.hypothesis, steady)
        if _fits_only_if_turned(name, test, past):
            return Disagreement(case.cause)
        if best.fault == "outlier" and best.suspect == name and best.log_odds > 0.0:
            wild += (best.onset,)
        if offset:  # It may keep that offset, which the filter estimates.
            return Agreement(since, wild, keeps_offset=True)
        agreement = Agreement(since, wild, may_hide_fault=self._may_hide_drift(case, test))
        if places:
            return self._at_its_place(agreement, case, test, past)
        if fault == "jump" and self._may_still_be_off(case, test, past):
            return Disagreement(case.cause)
        return agreement

    def _start(self, case: Case, view: View, past: Past) -> float | None:
        """The stamp from which to compare, once there are enough readings that are new and alive."""
        kind, onset = INSTRUMENTS[case.cause.suspect], case.cause.onset
        heard = _heard(kind.name, view, past)
        if len(heard) <= FEW or heard[-1].stamp < self._compared_at + LONG_STEP_S - _HALF_EPOCH_S:
            return None
        last = heard[-1].stamp
        since = min(heard[-1 - FEW].stamp, last - AGREEMENT_S) - _HALF_EPOCH_S
        if since < onset or kind.last_value(heard[-1]) == kind.last_value(heard[-2]):
            return None
        is_first, self._compared_at = self._compared_at == -math.inf, last
        if is_first and case.cause.fault == "jump" and last - onset < BRIEF_S:
            # Just after the onset dead reckoning is at its best, and measures the jump well.
            return min(since, onset + EARLIER_S)
        return since

    def _at_its_place(
        self, agreement: Agreement, case: Case, test: RatioTest, past: Past
    ) -> Agreement:
        """Positions that move as the IMU does may still be at another place than before."""
        offset, before = test.tracker.placement.moved_by, self._offset
        if before is None or np.linalg.norm(offset - before) > NEAR_M:
            self._held_since = agreement.since
        self._offset = offset
        variances = past.tracker.belief.covariance.diagonal()[POSITION]
        # The aid's lasting errors count twice: then and now.
        variances = variances + 2.0 * unseen_position(test.tracker)
        beyond_reckoning = (offset**2 > _SIGMAS**2 * variances).any()
        still_jumped = case.cause.fault == "jump" and np.linalg.norm(offset) > case.cause.size / 2.0
        moved = offset if beyond_reckoning or still_jumped else np.zeros(3)
        return agreement._replace(held_s=past.tracker.stamp - self._held_since, moved=moved)

    def _may_still_be_off(self, case: Case, test: RatioTest, past: Past) -> bool:
        """Once the IMU has coasted for long enough, its sigma would cover a jump that is still there."""
        name = case.cause.suspect
        if Gives.HEADING in INSTRUMENTS[name].gives and not past.tracker.oriented:
            # North is lost, so any heading fits. Only the gyros can show that it has jumped back.
            return not self._has_jumped
        return test.first_step(name) > case.cause.size / 2.0

    def _may_hide_drift(self, case: Case, test: RatioTest) -> bool:
        """A drift hides in the IMU's own, once that has coasted for long enough."""
        name, fault, _, _, size, *_ = case.cause
        if fault not in ("drift", "current") or self._has_changed:
            return False
        return test.against_drift(name, size) <= CLEAR


def _after_disturbance(case: Case, since: float, view: View, past: Past) -> Comparison:
    """For an aid that says by itself whether it is disturbed."""
    name = case.cause.suspect
    restrictions = _restrictions(name, (), view, past)
    restrictions.append(Restriction(name, -math.inf, since))
    test = yield from likelihood_ratio.run(view.epochs, past, since, restrictions, tested=name)
    (aid,) = (one for one in test.tracker.instruments if one.name == name)
    if not aid.disturbed:
        return Agreement(since)
    if past.tracker.stamp - case.cause.onset > _LASTING_S:
        return Agreement(since, keeps_offset=True)
    return Disagreement(case.cause)


def _fits_only_if_turned(name: str, test: RatioTest, past: Past) -> bool:
    """The test's filter estimates an aid's mount freely. So it can fit one that is still turned."""
    (aid,) = (one for one in test.tracker.instruments if one.name == name)
    given = aid.given().get(aid.mount_setting or "")
    if given is None or aid.mount_setting in past.tracker.overruled:
        return False
    return test.tracker.bank.surprise(*given) > _SIGMAS**2


def _fits(case: Case, best: Explanation, test: RatioTest, past: Past) -> bool:
    """Whether no fault shows, or only one that the filter can live with."""
    if best.fault == "outlier":
        return best.exact
    if (
        case.cause.fault == best.fault == "jump"
        and Gives.PLACE in INSTRUMENTS[case.cause.suspect].gives
    ):
        # Fixes that keep jumping are better than dead reckoning that may be further off than they jump.
        sigma = math.sqrt(past.tracker.belief.covariance.diagonal()[POSITION].max())
        if best.size < min(sigma, NEAR_M):
            return best.exact
    return best.log_odds <= 0.0 and not test.misfit()


def _heard(name: str, view: View, past: Past) -> list[Epoch]:
    return [e for e in view.epochs if name in e.readings and e.stamp <= past.tracker.stamp]


def _restrictions(name: str, wild: Sequence[float], view: View, past: Past) -> list[Restriction]:
    """For the second filter, which has no gate: it takes this aid, and no reading that is known to be wild."""
    restrictions = likelihood_ratio.lifted(view.context.restrictions, [name])
    for other, usage in past.tracker.usage.items():
        stamps = wild if other == name else (*usage.outliers, *usage.refused)
        restrictions += [Restriction(other, stamp, stamp) for stamp in stamps]
    return restrictions


def _wild(name: str, view: View, past: Past, since: float) -> tuple[float, ...]:
    """The stamps of its single wild readings, which no gate has seen."""
    start = past.before(since).tracker
    epochs = [epoch for epoch in view.epochs if start.stamp < epoch.stamp <= past.tracker.stamp]
    aids = (aid for aid in start.instruments if aid.name == name and epochs)
    return tuple(epochs[k].stamp for aid in aids for k in aid.wild(Leg(start.navigator, epochs)))
