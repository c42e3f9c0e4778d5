"""The one life cycle of every aid.

    unheard → on probation → in use → suspect → excluded
                   ↑____________|__________________|      after a silence, or once it agrees again

Only an aid that is in use steers the estimate. The readings of one on probation are compared with the
coasted estimate (probation.py), and it becomes suspect if they do not fit. The policy also names suspects,
and it alone excludes an aid: at once if the fault is plain. A suspect that it acquits is in use again.
"""

import enum
import math
from typing import NamedTuple

import numpy as np

from marine_align.aids import Gives, giving
from marine_align.aids.restriction import Restriction
from marine_align.health.hypothesis import (
    AGREEMENT_S,
    LONGEST_S,
    NEAR_M,
    SETTLING_S,
    Hypothesis,
)
from marine_align.inertial import Array

EARLIER_S = 1.5  # An onset is known to about an epoch, so this much more is left out.
_WIDENING = 4.0  # A receiver's stated sigma can be too small by about this factor.
_REMEMBERED_S = 900.0  # Such a spell lasts until the satellites have moved, in about so long.
LONGER = 2.0  # To be believed, a new place must hold so many times as long as the old one did.
_SPELL_S = 120.0  # A MEMS IMU can bridge a bad spell of this length, with fixes on both sides.


class AidState(str, enum.Enum):
    UNHEARD = "unheard"
    PROBATION = "probation"
    IN_USE = "in_use"
    SUSPECT = "suspect"  # left out while the policy weighs it against the IMU
    EXCLUDED = "excluded"


class Case(NamedTuple):
    """Why an aid is left out."""

    cause: Hypothesis
    trusted_s: float  # for how long it had agreed before
    proven: bool  # whether the fault is known to be the aid's, and not the IMU's
    silent_s: float = 0.0  # before the onset, if it went wrong as it returned

    @property
    def is_shown(self) -> bool:
        """Whether the data show its fault. A misfit is only laid on the less trusted of two aids."""
        return self.proven and self.cause.fault != "misfit"

    @property
    def rival_m(self) -> float:
        """After a small jump from a place that had not held for long, either place may be the true
        one. Then this is the distance between them, and otherwise zero."""
        cause = self.cause
        small = cause.fault == "jump" and cause.size < NEAR_M
        if small and self.proven and self.trusted_s < SETTLING_S:
            return cause.size if cause.suspect in giving(Gives.PLACE) else 0.0
        return 0.0


class Agreement(NamedTuple):
    """An aid that is left out has fitted the coasted estimate."""

    since: float  # the stamp from which its readings were compared, and are good to use
    wild: tuple[float, ...] = ()  # the stamps of those among them that were outliers
    held_s: float = 0.0  # for how long it has agreed in all, at this place
    moved: Array = np.zeros(3)  # east, north and up, if its readings are at a new place
    may_hide_fault: bool = False  # whether the IMU's own drift could be hiding the fault by now
    keeps_offset: bool = False  # whether it agrees only with an offset that the filter estimates


class LifeCycle:
    def __init__(self, name: str) -> None:
        self.name, self.state = name, AidState.UNHEARD
        self.case: Case | None = None  # kept through the probation that follows an exclusion
        self.left_out_from = math.inf  # a stamp
        self._earlier: list[Restriction] = []  # those that have an end
        self._moves: list[tuple[Restriction, Array, float]] = []  # with the time at the old place

    @property
    def restrictions(self) -> list[Restriction]:
        """What all this means for the filter."""
        if self.left_out_from == math.inf:
            return self._earlier
        rival_m = self.case.rival_m if self.case else 0.0
        return [*self._earlier, Restriction(self.name, self.left_out_from, rival_m=rival_m)]

    def use(self) -> None:
        """With every reading since it was left out, as nothing speaks against them."""
        self._enter(AidState.IN_USE, None, math.inf)

    def put_on_probation(self, stamp: float) -> None:
        """Its readings from this stamp on are its first, or its first after a silence."""
        self._enter(AidState.PROBATION, None, stamp)

    def suspect(self, cause: Hypothesis, trusted_s: float) -> None:
        self._leave_out(AidState.SUSPECT, cause, trusted_s)

    def exclude(self, cause: Hypothesis, trusted_s: float) -> None:
        self._leave_out(AidState.EXCLUDED, cause, trusted_s)

    def disagree(self) -> None:
        """It has failed its probation after an exclusion."""
        if self.case and self.case.proven:
            self.state = AidState.EXCLUDED

    def may_resume(self, agreement: Agreement, stamp: float) -> bool:
        """Whether an aid that was faulty has agreed for long enough. Meanwhile it is on probation."""
        assert self.case is not None
        if self.case.proven:
            self.state = AidState.PROBATION
        if agreement.may_hide_fault and stamp - self.case.cause.onset < LONGEST_S:
            return False
        # After a large jump, trust whichever position the aid has reported for longer.
        is_near = np.linalg.norm(agreement.moved) <= NEAR_M
        return bool(is_near) or agreement.held_s > min(LONGER * self.case.trusted_s, LONGEST_S)

    def resume(self, agreement: Agreement, stamp: float, north_found: bool) -> None:
        """Use it from the start of the agreement on. The readings of the fault stay left out."""
        case, moved = self.case, bool(agreement.moved.any())
        assert case is not None
        span = Restriction(self.name, self.left_out_from, agreement.since, rival_m=case.rival_m)
        if moved and not north_found and case.trusted_s < AGREEMENT_S:
            # The few readings before the jump were the false ones.
            self._earlier.append(Restriction(self.name, -math.inf, case.cause.onset, offset=True))
        elif moved:
            move = agreement.moved
            if case.cause.fault == "jump":  # The test for its onset has measured its size better.
                move = move * (case.cause.size / np.linalg.norm(move))
            self._move(span, move, case.trusted_s)
        else:
            offset = (
                agreement.may_hide_fault or agreement.keeps_offset or case.cause.fault == "jump"
            )
            self._earlier.append(span._replace(offset=offset))
        for wild in agreement.wild:
            self.skip(wild)
        if not case.proven:
            self.widen(agreement.since, stamp)
        self.use()

    def skip(self, stamp: float) -> None:
        """Leave out the reading of this epoch."""
        self._earlier.append(Restriction(self.name, stamp, stamp))

    def widen(self, onset: float, stamp: float) -> None:
        """Trust it less, from the onset until some while after this stamp."""
        self._earlier.append(Restriction(self.name, onset, stamp + _REMEMBERED_S, _WIDENING))

    def clear(self, keep_case: bool = False) -> None:
        """Another cause has been found, so what was held against this aid no longer stands."""
        self._earlier, self._moves = [], []
        if self.case and not keep_case:
            self.use()

    def _enter(self, state: AidState, case: Case | None, left_out_from: float) -> None:
        self.state, self.case, self.left_out_from = state, case, left_out_from

    def _leave_out(self, state: AidState, cause: Hypothesis, trusted_s: float) -> None:
        onset, silent_s = cause.onset, 0.0
        if self.case:
            if cause.fault != "jump":  # Only a jump is dated better as the data grow.
                onset = min(onset, self.case.cause.onset)
            trusted_s, silent_s = self.case.trusted_s, self.case.silent_s
        elif self.state is AidState.PROBATION:
            silent_s = max(onset - self.left_out_from, 0.0)
        if not self.case:
            trusted_s = self._held_longer_s(onset, trusted_s)
        case = Case(cause._replace(onset=onset), trusted_s, state is AidState.EXCLUDED, silent_s)
        self._enter(state, case, min(self.left_out_from, onset - EARLIER_S))

    def _held_longer_s(self, until: float, trusted_s: float) -> float:
        """The time for which it has been at its present place, less the time for which it has jumped away."""
        since = self._moves[-1][0].end if self._moves else -math.inf
        away = (one for one in self._earlier if one.offset and one.begin > since)
        away_s = sum(one.end - one.begin for one in away)
        here_s = min(trusted_s, until - since - away_s)
        return max(here_s - away_s, 0.0)

    def _move(self, span: Restriction, move: Array, trusted_s: float) -> None:
        """Follow it to a new place. The position's sigma covers the old one for as long as that had held."""
        if self._moves:
            before, earlier_move, held_s = self._moves[-1]
            is_back = np.linalg.norm(earlier_move + move) < np.linalg.norm(earlier_move) / 2.0
            if is_back and span.begin - before.begin < min(_SPELL_S, held_s / LONGER):
                # It is back where it was for much longer, so the spell between was the fault.
                self._earlier.remove(before)
                self._earlier.append(Restriction(self.name, before.begin, span.end))
                self._moves.pop()
                return
        doubted_s = min(trusted_s + AGREEMENT_S, _REMEMBERED_S)
        self._earlier.append(span := span._replace(offset=True, doubted_s=doubted_s))
        self._moves.append((span, move, trusted_s))
