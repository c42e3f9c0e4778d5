"""From all the evidence to what is done about it. Nothing else assigns fault.

The cheapest explanation comes first: a driver's mistake, a wrong clock, an aid that errs, and only
then a failing IMU. That is convicted by its own samples, by two witnesses that agree, or by
something that no aid's error could do.
"""

import enum
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from marine_align.aids import observing, of_motion
from marine_align.health.findings import Finding
from marine_align.inertial.layout import POSITION
from marine_align.inertial.sensor import Sensor

IMU = "imu"
CLEAR, DECISIVE, OVERWHELMING = 3.0, 10.0, 25.0  # log odds
NEAR_M, FAR_M = 100.0, 50e3  # a step that any receiver may make, and one that is another place
# For which an aid must agree; until a clear lead decides; for the filter to settle; for anything.
AGREEMENT_S, UNDECIDED_S, PATIENCE_S, LONGEST_S = 20.0, 35.0, 160.0, 600.0
_BRIEF_S = 3.0 * AGREEMENT_S  # as multipath is
_UNMODELLED = 0.05  # the share of its log odds that a fault may lose by its exact shape
_BEYOND_EARTH = 5e-4  # rad/s: a gyro's bias that no wrong heading can feign
_WANDERS = 0.15  # m/s: as any receiver may
OF_AN_AID = ("jump", "drift", "swerve", "bend")
PLAIN = ("frozen", "unit")  # an aid's faults that its readings leave no doubt of
OF_THE_IMU = ("kick", "gyro", "accelerometer", "scale")


class Hypothesis(NamedTuple):
    """What one detector has found."""

    suspect: str  # an aid's name, or IMU
    fault: str
    log_odds: float = math.inf  # against no fault
    onset: float = -math.inf  # a stamp
    size: float = 0.0
    finding: Finding | None = None
    sensor: Sensor | None = None  # the one to assume if it is true


class Exclusion(NamedTuple):
    """An aid that is set aside."""

    cause: Hypothesis
    trusted_s: float  # for how long it had agreed
    proven: bool  # whether the IMU has been ruled out
    relapse: bool = False  # whether it keeps being taken back and failing

    @property
    def rival_m(self) -> float:
        """The size of a small jump in position, from a place that had not held for long either."""
        name, fault, _, _, size, *_ = self.cause
        brief = self.proven and (self.relapse or self.trusted_s < PATIENCE_S)
        return (
            size
            if brief and fault == "jump" and size < NEAR_M and name in observing(POSITION)
            else 0.0
        )


class Situation(NamedTuple):
    stamp: float = 0.0
    in_use: tuple[str, ...] = ()  # the aids of motion that speak and are not set aside, best first
    aside: Mapping[str, Exclusion] = {}
    widened: frozenset[str] = frozenset()
    vouched: frozenset[str] = frozenset()  # those that have been seen to agree with the IMU
    refusing: bool = False  # whether the filter refuses reading after reading
    north_found: bool = True
    moored: bool = False  # the berth is a witness of its own
    settled: bool = True  # an early pass, far from the true heading, can feign any symptom
    young: bool = False  # north may still rest on a log's mount, and not yet on the gyros
    sees_north: bool = True  # whether the gyros can find it by themselves
    turns_unfelt: bool = False  # whether the gyros stand accused of missing the heading's turns


class Do(enum.Enum):
    STOP = "run no filter, and say why"
    REPORT = "raise the finding for good"
    WITHDRAW = "withdraw that finding"
    NAME = "say for now what is wrong with the aid"
    RETIME = "move the aid's stamps"
    SKIP = "leave out one reading"
    SUSPEND = "set the aid aside from the onset, until the data tell"
    SET_ASIDE = "set the aid aside from the onset"
    SET_ASIDE_ALL = "set all its readings aside, and filter again"
    USE = "use it as if it had never been set aside"
    TAKE_BACK = "use it from now on"
    WIDEN_AID = "widen the aid's noise"
    WIDEN_SENSOR = "assume a worse sensor, and filter again"
    RESTORE_SENSOR = "assume the former sensor"
    START_AGAIN = "start from a prior that leaves the suspect out"
    HOLD = "hold aligned back"


Action = tuple[Do, Hypothesis]
# Faults that need no weighing. The first of `_ALONE` that is found is all that is acted on.
_ALONE = {"driver": Do.STOP, "garbled": Do.STOP, "mended": Do.START_AGAIN}
_ALONE |= {"samples": Do.WIDEN_SENSOR, "sound": Do.RESTORE_SENSOR}
_BESIDE = {"mount": Do.REPORT, "axes": Do.HOLD, "hemisphere": Do.HOLD}
_BESIDE |= dict.fromkeys(PLAIN, Do.SET_ASIDE)


def decide(found: Sequence[Hypothesis], now: Situation) -> list[Action]:
    return _of_turns(found, now) + _of_the_rest(found, now)


def _of_turns(found: Sequence[Hypothesis], now: Situation) -> list[Action]:
    """Gyros that miss the heading's turns forbid aligned, whatever else is done, until they are seen to
    follow some. If they have found north by themselves, it is the heading that errs."""
    if now.sees_north and now.north_found:
        return [(Do.WITHDRAW, Hypothesis(IMU, "felt"))] if now.turns_unfelt else []
    if unfelt := _best(found, "unfelt"):
        return [(Do.REPORT, unfelt)]
    felt = _best(found, "felt")
    return [(Do.WITHDRAW, felt)] if felt and now.turns_unfelt else []


def _of_the_rest(found: Sequence[Hypothesis], now: Situation) -> list[Action]:
    for fault, action in _ALONE.items():
        if one := _best(found, fault):
            return [(action, one)]
    if one := _best(found, "misread"):
        # A gyrocompass that was started early on its word has yet to listen for north.
        again = [(Do.START_AGAIN, one)] * bool(now.young and now.sees_north)
        return [(Do.SET_ASIDE_ALL, one), *again, (Do.NAME, one)]
    if clock := _best(found, "clock"):
        misled = clock.suspect not in now.aside or clock.suspect not in now.vouched
        return [(Do.RETIME, clock)] + [(Do.START_AGAIN, clock)] * misled
    actions = [(_BESIDE[one.fault], one) for one in found if one.fault in _BESIDE]
    actions += [] if _best(found, *PLAIN) else _isolate(found, now)
    # Once an aid's readings change, so does all that the filter has made of them.
    if all(about.suspect in (IMU, *now.aside) for _, about in actions):
        actions += _misfit(found, now)
    for name, case in now.aside.items():
        own = [one for one in found if one.suspect == name]
        actions += _after_retest(own, case, now) or _naming(case, now)
    sound = now.north_found and not now.aside and all(do is not Do.HOLD for do, _ in actions)
    named = ("parted", "overruled") if sound else ("parted",)
    return actions + [(Do.NAME, one) for one in found if one.fault in named]


def _best(found: Sequence[Hypothesis], *faults: str) -> Hypothesis | None:
    return max((h for h in found if h.fault in faults), key=lambda h: h.log_odds, default=None)


def _isolate(found: Sequence[Hypothesis], now: Situation) -> list[Action]:
    """Between the faults that have an onset."""
    if outlier := _best(found, "outlier"):
        return [(Do.SKIP, outlier)]
    if not ((aid := _best(found, *OF_AN_AID)) and (imu := _best(found, *OF_THE_IMU))):
        return []
    suspended = [case.cause for case in now.aside.values() if not case.proven]
    lead, odds = aid.log_odds - imu.log_odds, max(aid.log_odds, imu.log_odds)
    if imu.fault == "gyro" and not now.sees_north and imu.log_odds < DECISIVE:
        odds = aid.log_odds  # The bank's members already allow for a MEMS gyro's small changes.
    sudden, age = now.refusing or bool(suspended), now.stamp - max(aid.onset, imu.onset)
    if sudden and (odds < 0.0 or aid.suspect not in now.vouched) and (odd := _odd_one_out(now)):
        return odd
    # A DVL with no bottom in range falls back to the water far more often than fixes drift off.
    if (current := _best(found, "current")) and current.log_odds > max(imu.log_odds, DECISIVE):
        action = Do.SET_ASIDE if now.north_found and not now.young else Do.SET_ASIDE_ALL
        return [*((Do.USE, one) for one in suspended), (action, current)]
    # While the sensor is doubted, to find no fault here is to leave the blame with it.
    if odds < (0.0 if sudden else CLEAR if lead > CLEAR and _best(found, "doubt") else DECISIVE):
        scatter = [(Do.WIDEN_AID, h) for h in found if h.fault == "scatter" and now.refusing]
        return [(Do.USE, one) for one in suspended] + scatter
    if aid.size > FAR_M and not now.north_found:  # a receiver may begin with a stale place
        return [(Do.START_AGAIN, aid)]
    widened = aid.suspect in now.widened
    # Fixes that part from the IMU in a first manoeuvre are what a false heading looks like.
    heading = _best(found, "unproven") if aid.fault != "jump" and age < _BRIEF_S else None
    if heading and aid.suspect in now.in_use:
        return [(Do.HOLD, heading)]
    wanders = aid.fault != "jump" and aid.size < _WANDERS and aid.suspect in of_motion()
    if wanders and not (suspended or (sudden and widened)):
        return [(Do.WIDEN_AID, aid)] * bool(lead > -DECISIVE and not widened)
    # The hull is a witness too: no vessel gathers speed for ever.
    unsteady, alone = _best(found, "unsteady"), len(now.in_use) + len(suspended) < 2
    blamed = unsteady.suspect if unsteady and unsteady.log_odds > CLEAR else None
    # An IMU that fails in some way that is not modelled bends the track too.
    margin = (_UNMODELLED * odds + DECISIVE - CLEAR) * (alone and aid.fault in ("swerve", "bend"))
    others = [(Do.USE, one) for one in suspended if one.suspect != aid.suspect]
    if lead - margin > (CLEAR if age > UNDECIDED_S else DECISIVE) or blamed == aid.suspect:
        if aid.suspect not in (*of_motion(), *now.vouched) and not now.north_found:
            # Its first few readings are no better than the rest, and north would rest on them alone.
            return [*others, (Do.SET_ASIDE_ALL, aid._replace(onset=-math.inf))]
        return [*others, (Do.SET_ASIDE, aid)]
    if not (sudden or (now.north_found and age < PATIENCE_S)) and lead < CLEAR:
        return []  # it has no onset to speak of
    by_two = lead < -DECISIVE and not alone and age > AGREEMENT_S / 2.0
    # The bias of a MEMS gyro moves every day, so it needs no second witness.
    by_two |= not now.sees_north and imu.fault == "gyro" and lead < -CLEAR
    settled = now.settled or imu.size > _BEYOND_EARTH
    if settled and (by_two or (blamed and lead - margin < CLEAR) or age > LONGEST_S / 2.0):
        lasting = (imu.fault == "gyro" or not now.north_found) and lead < -CLEAR
        return [(Do.WIDEN_SENSOR if lasting else Do.START_AGAIN, imu)]
    # It is safest to do without the aid meanwhile, and soon not to steer.
    doubt = age > UNDECIDED_S or lead < (1.0 + margin if age > AGREEMENT_S / 2.0 else -1.0)
    return [*others, (Do.SUSPEND, aid)] + [(Do.HOLD, aid)] * bool(doubt)


def _odd_one_out(now: Situation) -> list[Action]:
    """Of aids that have never agreed: a log is mounted wrongly far more often than fixes lie."""
    disagree = len(now.in_use) > 1 and (now.young or not now.north_found)
    return [
        (Do.SET_ASIDE_ALL, Hypothesis(name, "misfit")) for name in now.in_use[-1:] * bool(disagree)
    ]


def _misfit(found: Sequence[Hypothesis], now: Situation) -> list[Action]:
    """When the filter does not see the Earth that it should, and no onset shows."""
    if not (misfit := _best(found, "position", "processed") or _best(found, "misfit")):
        return []
    # What a bad aid taught in its short past goes too.
    young = (c.cause for c in now.aside.values() if c.trusted_s < PATIENCE_S and c.proven)
    whole = [(Do.SET_ASIDE_ALL, h._replace(onset=-math.inf)) for h in young if h.onset > -math.inf]
    if odd := _odd_one_out(now) or whole * (not now.in_use):
        return odd
    if not now.settled or misfit.fault != "misfit":
        return [(Do.REPORT if now.settled else Do.HOLD, misfit)]
    if now.young and now.in_use and now.sees_north:  # among so few readings, one wild one can do it
        return [(Do.HOLD, misfit)]
    signs = [one for one in found if one.suspect in now.in_use and one.suspect not in now.widened]
    if (sign := _best(signs, "scatter", "erred", *OF_AN_AID)) and sign.log_odds > 0.0:
        return [(Do.WIDEN_AID, sign._replace(onset=-math.inf)), (Do.HOLD, misfit)]
    if len(now.in_use) == 1 and not now.moored and misfit.log_odds < OVERWHELMING:
        return [(Do.HOLD, Hypothesis(now.in_use[0], "misfit"))]
    return [(Do.WIDEN_SENSOR, misfit)]


def _after_retest(found: Sequence[Hypothesis], case: Exclusion, now: Situation) -> list[Action]:
    """Of two stories, the one that the aid has held for longer is believed."""
    wait, aside_s = min(1.25 * case.trusted_s, LONGEST_S), now.stamp - case.cause.onset
    if agrees := _best(found, "agrees"):
        gone = agrees.log_odds > CLEAR or aside_s > LONGEST_S
        wait = wait if agrees.size > NEAR_M else _BRIEF_S * case.relapse
        held = now.stamp - agrees.onset > wait
        return [(Do.START_AGAIN if agrees.size > FAR_M else Do.TAKE_BACK, agrees)] * bool(
            gone and held
        )
    # A steady difference in velocity may as well have been the fault of its own short past.
    alone = not now.in_use and now.vouched <= {case.cause.suspect}
    young = case.cause.fault == "drift" and wait < PATIENCE_S and aside_s > max(wait, UNDECIDED_S)
    steady = [one for one in found if one.fault == "steady" and alone and young and now.settled]
    return [(Do.START_AGAIN, one) for one in steady]


def _naming(case: Exclusion, now: Situation) -> list[Action]:
    cause, aside_s = case.cause, now.stamp - case.cause.onset
    if cause.suspect not in of_motion() and case.proven:
        return [(Do.NAME, cause)]
    if cause.fault == "jump" and case.proven:
        return [(Do.NAME, cause)] * bool(cause.size > NEAR_M or aside_s > _BRIEF_S)
    if not (now.settled or cause.fault in PLAIN):
        return [(Do.HOLD, cause)]  # an IMU that is wrong from the start parts from a good aid too
    return [(Do.NAME, cause)] * bool(case.proven or aside_s > UNDECIDED_S)
