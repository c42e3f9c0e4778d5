"""From the detectors' hypotheses to what is done about them. Nothing else assigns fault.

The cheapest explanation comes first: a driver's mistake, noisy samples, a wrong clock, readings that are
plainly wrong. What is then left is the one hard question, whether an aid or the IMU is at fault. The IMU
is blamed by its own samples, by two sources that agree, or by something that no aid's error could do.
If the data have not told after five minutes, alignment starts again as if it were the IMU.
"""

import enum
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from marine_align.aids import independent, of_motion
from marine_align.health.hypothesis import (
    AGREEMENT_S,
    BRIEF_S,
    CLEAR,
    DECISIVE,
    FAR_M,
    IMU,
    LONGEST_S,
    NEAR_M,
    OF_AN_AID,
    OF_THE_IMU,
    PLAIN,
    SETTLING_S,
    Fault,
    Hypothesis,
)
from marine_align.health.life_cycle import Case

_OVERWHELMING = 25.0  # log odds that no error of an aid has been seen to give against a sound IMU
_TELLING_S = 10.0  # A step and a bend look alike for about so long.
_UNDECIDED_S = 35.0  # By then they differ as much as they ever will, and a clear lead has to do.
_UNMODELLED = 0.05  # the share of its log odds that a fault may lose by not having the exact shape
# This is seven times the Earth's rate, in rad/s, so no wrong heading can look like such a bias.
_BEYOND_EARTH = 5e-4
_ANY_MEMS_BIAS = math.radians(5.0)  # rad/s: the whole bias of the worst real gyros
_DRIVER_SEARCH_S = 100.0  # After a start, the search for a driver's mistake can take so long.
_UNFOLLOWED = 10.0  # m/s: No filter follows fixes that drift so fast without refusing some.
_WANDERS = 0.15  # m/s: A sound receiver's error can change this fast.


class Situation(NamedTuple):
    stamp: float = 0.0
    in_use: tuple[str, ...] = ()  # the aids of motion that steer the estimate, most trusted first
    cases: Mapping[str, Case] = {}  # of those that are left out for a fault
    widened: frozenset[str] = frozenset()  # those that are trusted less than they state
    agreed: frozenset[str] = frozenset()  # those that have agreed with the IMU for a while
    refusing: bool = False  # whether the gate refuses reading after reading
    north_found: bool = True
    moored: bool = False  # A berth counts as a source, like an aid.
    early: bool = False  # whether this attempt is younger than a gyrocompass needs to find north
    sees_north: bool = True  # whether the gyros are good enough to find it by themselves
    began: float = -math.inf  # the attempt's first stamp

    @property
    def settled(self) -> bool:
        """Until then the filter may be far from the true heading, which can cause any symptom."""
        return self.north_found or not self.early

    @property
    def suspects(self) -> list[Hypothesis]:
        return [case.cause for case in self.cases.values() if not case.proven]


class Do(enum.Enum):
    STOP = "run no filter, and say why"
    START_AGAIN = "start from what is known, less what the suspect has spoilt"
    ASSUME_SENSOR = "assume a worse sensor, or the former one again, and filter again"
    REPORT = "raise the finding for good"
    NAME = "raise the finding until the next decision"
    HOLD = "do not report aligned until the next decision"
    RETIME = "move the aid's stamps"
    SKIP = "leave out one reading"
    WIDEN_AID = "trust the aid less"
    SUSPECT = "leave the aid out from the onset, until the data tell"
    EXCLUDE = "leave it out from the onset; with no onset, leave out all and seek north anew"
    ACQUIT = "use it as if it had never been suspect"


Action = tuple[Do, Hypothesis]
# After these, what the present filter has found no longer counts.
NEW_FILTER = (Do.STOP, Do.START_AGAIN, Do.ASSUME_SENSOR)
# The first of these that is found explains every other symptom.
_EXPLAINS_ALL: dict[Fault, Do] = {
    "driver": Do.STOP,
    "garbled": Do.STOP,
    "mended": Do.START_AGAIN,
    "samples": Do.ASSUME_SENSOR,
    "sound": Do.ASSUME_SENSOR,
}
# These need no weighing either, but another fault may stand beside them.
_CERTAIN: dict[Fault, Do] = {
    "mount": Do.REPORT,
    "axes": Do.HOLD,
    "hemisphere": Do.HOLD,
    "frozen": Do.EXCLUDE,
    "disturbed": Do.EXCLUDE,
    "unit": Do.EXCLUDE,
}


def decide(found: Sequence[Hypothesis], now: Situation) -> list[Action]:
    if actions := _cheap_explanation(found, now):
        return actions
    actions = [(_CERTAIN[one.fault], one) for one in found if one.fault in _CERTAIN]
    # Accelerometers that do not even fit gravity would fail any other test too, so they come first.
    misfits_gravity = not now.sees_north and _best(found, "misfit")
    if not (_best(found, *PLAIN) or misfits_gravity):
        actions += _with_an_onset(found, now)
    # Once another aid's readings change, so does all that the filter has made of them.
    if all(about.suspect in (IMU, *now.cases) for _, about in actions):
        actions += _with_no_onset(found, now)
    return actions


def to_tell(found: Sequence[Hypothesis], now: Situation, done: Sequence[Do]) -> list[Action]:
    """What the user is told, once these actions have been `done`."""
    if Do.STOP in done:
        return []
    # Gyros that have found north by themselves do feel the turns, so then it is the compass that errs.
    if (unfelt := _best(found, "unfelt")) and not (now.sees_north and now.north_found):
        return [(Do.NAME, unfelt)]  # Beside such gyros every aid looks wrong.
    actions = [action for case in now.cases.values() for action in _of_case(case, now)]
    if any(do in NEW_FILTER for do in done):
        return actions
    actions += [(Do.NAME, one) for one in found if one.fault == "parted"]
    # Any other fault can make a right setting look wrong.
    if now.north_found and not (now.cases or Do.HOLD in done):
        actions += [(Do.NAME, one) for one in found if one.fault == "overruled"]
    return actions


def _best(found: Sequence[Hypothesis], *faults: Fault) -> Hypothesis | None:
    return max((h for h in found if h.fault in faults), key=lambda h: h.log_odds, default=None)


def _from_the_start(cause: Hypothesis) -> Action:
    return Do.EXCLUDE, cause._replace(onset=-math.inf)


def _cheap_explanation(found: Sequence[Hypothesis], now: Situation) -> list[Action]:
    for fault, do in _EXPLAINS_ALL.items():
        if one := _best(found, fault):
            return [(do, one)]
    if one := _best(found, "misread"):
        if now.early and now.sees_north:
            # On that compass's word, this gyrocompass had cut its coarse alignment short.
            return [_from_the_start(one), (Do.START_AGAIN, one)]
        return [_from_the_start(one)]
    if one := _best(found, "clock"):
        if one.suspect in now.cases and one.suspect in now.agreed:
            return [(Do.RETIME, one)]  # Its clock has stepped, and it was left out in time.
        if one.suspect in now.cases and _best(found, "unfelt"):
            return []  # Beside gyros that miss the turns, some offset of the clock always fits better.
        return [(Do.RETIME, one), (Do.START_AGAIN, one)]
    return []


class _Contest(NamedTuple):
    """The likeliest fault of an aid, beside the likeliest of the IMU."""

    aid: Hypothesis
    imu: Hypothesis
    now: Situation
    unsteady: str | None  # the one that is clearly wrong, or else the vessel keeps gathering speed

    @property
    def lead(self) -> float:
        """The log odds that it is the aid."""
        return self.aid.log_odds - self.imu.log_odds

    @property
    def odds(self) -> float:
        """The log odds that there is any fault."""
        if self.imu.fault == "gyro" and not self.now.sees_north and self.imu.log_odds < DECISIVE:
            return self.aid.log_odds  # The filter already allows for a MEMS gyro's small changes.
        return max(self.aid.log_odds, self.imu.log_odds)

    @property
    def age(self) -> float:
        return self.now.stamp - max(self.aid.onset, self.imu.onset)

    @property
    def sudden(self) -> bool:
        return self.now.refusing or bool(self.now.suspects)

    @property
    def alone(self) -> bool:
        """Whether there is no second aid to compare with."""
        return len(independent([*self.now.in_use, *(one.suspect for one in self.now.suspects)])) < 2

    @property
    def margin(self) -> float:
        """What the aid must lead by besides. An IMU that fails in a way that is not modelled bends the
        track too, so a bend against a lone aid proves little."""
        if self.alone and self.aid.fault in ("swerve", "bend"):
            return _UNMODELLED * self.odds + DECISIVE - CLEAR
        return 0.0

    @property
    def is_the_aid(self) -> bool:
        needed = CLEAR if self.age > _UNDECIDED_S else DECISIVE
        return self.lead - self.margin > needed or self.unsteady == self.aid.suspect

    @property
    def has_no_onset(self) -> bool:
        """Then it is a slow misfit, which `_with_no_onset` judges."""
        recent = self.now.north_found and self.age < SETTLING_S
        return not (self.sudden or recent) and self.lead < CLEAR

    @property
    def is_the_imu(self) -> bool:
        if not (self.now.settled or self.imu.size > _BEYOND_EARTH):
            return False
        by_two_aids = not self.alone and self.lead < -DECISIVE and self.age > _TELLING_S
        by_physics = self.unsteady == IMU and self.lead - self.margin < CLEAR
        # The bias of a MEMS gyro moves every day, so that needs no second source.
        is_bias = self.imu.fault == "gyro" and self.imu.size < _ANY_MEMS_BIAS
        everyday = not self.now.sees_north and is_bias and self.lead < -CLEAR
        # If the data never tell, a new start is safe whichever it is.
        return by_two_aids or by_physics or everyday or self.age > LONGEST_S / 2.0

    @property
    def is_safe_to_coast(self) -> bool:
        """Whether to stay aligned on the IMU alone, while the question is open."""
        if self.now.moored and self.lead > -CLEAR:
            return True  # The berth checks the IMU, as it does for a ship with no aid at all.
        if self.age > _UNDECIDED_S:
            return False
        return self.lead >= (1.0 + self.margin if self.age > _TELLING_S else -1.0)


def _with_an_onset(found: Sequence[Hypothesis], now: Situation) -> list[Action]:
    if outlier := _best(found, "outlier"):
        return [(Do.SKIP, outlier)]
    aid, imu = _best(found, *OF_AN_AID), _best(found, *OF_THE_IMU)
    if aid is None or imu is None:
        return []
    unsteady = _best(found, "unsteady")
    contest = _Contest(
        aid, imu, now, unsteady.suspect if unsteady and unsteady.log_odds > CLEAR else None
    )
    if actions := _a_logs_fault(found, contest):
        return actions
    if contest.odds < _least_odds(found, contest):
        actions = [(Do.ACQUIT, one) for one in now.suspects]
        if now.refusing and (scatter := _best(found, "scatter")):
            actions.append((Do.WIDEN_AID, scatter))
        return actions
    if (harmless := _no_ones_fault(found, contest)) is not None:
        return harmless
    return _aid_or_imu(contest)


def _a_logs_fault(found: Sequence[Hypothesis], contest: _Contest) -> list[Action]:
    """A velocity log is mounted wrongly, or reads through the water, far more often than fixes lie."""
    aid, now = contest.aid, contest.now
    current = _best(found, "current")
    if current and current.log_odds > max(contest.imu.log_odds, DECISIVE):
        actions = [(Do.ACQUIT, one) for one in now.suspects]
        if now.north_found and not now.early:
            return [*actions, (Do.EXCLUDE, current)]
        return [*actions, _from_the_start(current)]
    # A drift from the first readings on says only that two aids have never agreed with each other.
    from_the_first = aid.fault != "jump" and aid.onset < now.began + AGREEMENT_S
    if contest.sudden and (contest.odds < 0.0 or aid.suspect not in now.agreed or from_the_first):
        return _least_trusted(now)
    return []


def _least_trusted(now: Situation) -> list[Action]:
    """If two aids disagree before north is well found, the later one in the registry goes first."""
    sources = independent(now.in_use)
    if len(sources) > 1 and (now.early or not now.north_found):
        return [_from_the_start(Hypothesis(sources[-1], "misfit"))]
    return []


def _least_odds(found: Sequence[Hypothesis], contest: _Contest) -> float:
    """For a fault to count. They are lower where something else already points to one."""
    if contest.sudden:
        return 0.0
    # While the sensor is doubted, to find no fault here would leave the blame with it.
    return CLEAR if contest.lead > CLEAR and _best(found, "doubt") else DECISIVE


def _no_ones_fault(found: Sequence[Hypothesis], contest: _Contest) -> list[Action] | None:
    """What to do if an everyday cause explains the misfit, and None if none does."""
    aid, now = contest.aid, contest.now
    if aid.size > FAR_M and not now.north_found:  # A receiver may begin with a stale place.
        return [(Do.START_AGAIN, aid)]
    if aid.fault == "drift" and aid.size > _UNFOLLOWED and not (contest.sudden or now.sees_north):
        # The gate would have refused such fixes. It is the fault test's own dead reckoning that has
        # run away, as a MEMS IMU's can within the span of that test.
        return []
    if aid.fault == "jump":
        return None
    # Fixes that part from the IMU in a first manoeuvre are what a false heading looks like.
    compass = _best(found, "unchecked")
    if compass and aid.suspect in now.in_use and aid.log_odds > 0.0 and contest.age < BRIEF_S:
        return [(Do.HOLD, compass)]
    if aid.size >= _WANDERS or aid.suspect not in of_motion() or now.suspects:
        return None
    if aid.suspect in now.widened:
        return None if contest.sudden else []
    return [(Do.WIDEN_AID, aid)] if contest.lead > -DECISIVE else []


def _aid_or_imu(contest: _Contest) -> list[Action]:
    aid, imu, now = contest.aid, contest.imu, contest.now
    if contest.is_the_aid:  # Any other suspect is tested again without it.
        if aid.suspect not in (*of_motion(), *now.agreed) and not now.north_found:
            # Its first few readings are no better than the rest, and north would rest on them alone.
            return [_from_the_start(aid)]
        return [(Do.EXCLUDE, aid)]
    if contest.has_no_onset:
        return []
    if contest.is_the_imu:
        lasting = (imu.fault == "gyro" or not now.north_found) and contest.lead < -CLEAR
        if lasting:
            return [(Do.ASSUME_SENSOR, imu)]
        if contest.sudden or imu.onset > now.began + _TELLING_S:
            return [(Do.START_AGAIN, imu)]
        return []  # A new start mends no slow misfit that the last one began with.
    others = [(Do.ACQUIT, one) for one in now.suspects if one.suspect != aid.suspect]
    if contest.is_safe_to_coast:
        return [*others, (Do.SUSPECT, aid)]
    return [*others, (Do.SUSPECT, aid), (Do.HOLD, aid)]


def _with_no_onset(found: Sequence[Hypothesis], now: Situation) -> list[Action]:
    """When the filter does not see the Earth's rate or the gravity that it should."""
    misfit = _best(found, "position", "processed") or _best(found, "misfit")
    if misfit is None:
        return []
    if not now.sees_north:
        # A MEMS IMU can only be seen to misread gravity, which no aid or heading would explain.
        return [(Do.ASSUME_SENSOR if now.stamp - now.began > BRIEF_S else Do.HOLD, misfit)]
    if misfit.fault == "processed" and now.stamp - now.began < _DRIVER_SEARCH_S:
        return [(Do.HOLD, misfit)]  # A driver that removes the Earth's rate is the cheaper cause.
    if actions := _least_trusted(now) or _misled_by_a_short_past(now):
        return actions
    if not now.settled:
        return [(Do.HOLD, misfit)]
    if misfit.fault != "misfit":
        return [(Do.REPORT, misfit)]  # The cause is known: a wrong latitude, or the driver.
    return _with_no_known_cause(misfit, found, now)


def _with_no_known_cause(
    misfit: Hypothesis, found: Sequence[Hypothesis], now: Situation
) -> list[Action]:
    """The aids are doubted first. Only then is the IMU taken to be worse than declared."""
    if now.early and now.in_use:
        return [(Do.HOLD, misfit)]  # Among so few readings, one wild one can cause it.
    trusted = [one for one in found if one.suspect in now.in_use and one.suspect not in now.widened]
    symptom = _best(trusted, "scatter", "erred", *OF_AN_AID)
    if symptom and symptom.log_odds > 0.0:
        # All of that aid's readings are trusted less, from its first one on.
        return [(Do.WIDEN_AID, symptom._replace(onset=-math.inf)), (Do.HOLD, misfit)]
    if len(independent(now.in_use)) == 1 and not now.moored and misfit.log_odds < _OVERWHELMING:
        return [(Do.HOLD, Hypothesis(now.in_use[0], "misfit"))]
    return [(Do.ASSUME_SENSOR, misfit)]


def _misled_by_a_short_past(now: Situation) -> list[Action]:
    """With no aid left, the misfit may come from what an excluded one taught before it was caught."""
    if now.in_use:
        return []
    brief = (case for case in now.cases.values() if case.proven and case.trusted_s < SETTLING_S)
    return [_from_the_start(case.cause) for case in brief if case.cause.onset > -math.inf]


def has_false_past(case: Case, now: Situation) -> bool:
    """For an aid that drifts steadily: whether its short past may as well have been the fault."""
    alone = not (now.in_use or now.moored) and now.agreed & of_motion() <= {case.cause.suspect}
    longer = now.stamp - case.cause.onset > max(case.trusted_s + AGREEMENT_S, _UNDECIDED_S)
    short = case.trusted_s + _UNDECIDED_S < SETTLING_S
    return case.cause.fault == "drift" and alone and short and longer and now.settled


def _of_case(case: Case, now: Situation) -> list[Action]:
    cause, lasted_s = case.cause, now.stamp - case.cause.onset
    if case.proven and cause.suspect not in of_motion():
        is_due = True
    elif case.proven and cause.fault == "jump":
        is_due = cause.size > NEAR_M or lasted_s > BRIEF_S  # Else it may be multipath.
    elif now.settled or cause.fault in PLAIN:
        is_due = case.proven or lasted_s > _UNDECIDED_S
    else:
        return [(Do.HOLD, cause)]  # An IMU that is wrong from the start parts from a good aid too.
    return [(Do.NAME, cause)] if is_due else []
