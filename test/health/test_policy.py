"""Each branch of the policy, with no filter running."""

import pytest

from marine_align.health import policy
from marine_align.health.hypothesis import IMU, Hypothesis
from marine_align.health.life_cycle import Case
from marine_align.health.policy import Do, Situation

NOW = 1000.0
BOTH = ("fixes", "velocity")


def h(suspect, fault, odds=float("inf"), ago=float("inf"), size=0.0):
    return Hypothesis(suspect, fault, odds, NOW - ago, size)


def fault(aid_odds, imu_odds, ago=15.0, kind="drift", size=1.0, imu="gyro", name="fixes"):
    return [h(name, kind, aid_odds, ago, size), h(IMU, imu, imu_odds, ago)]


def aside(kind="drift", ago=15.0, size=1.0, trusted=500.0, proven=True, **more):
    case = Case(h("fixes", kind, 50.0, ago, size), trusted, proven)
    return {"cases": {"fixes": case}, "in_use": ()} | more


def situation(changes):
    return Situation(NOW, ("fixes",), agreed=frozenset(["fixes"]))._replace(**changes)


def words(actions):
    """ALL marks an exclusion from the first reading on."""
    return ", ".join(
        f"{do.name}{' ALL' if do is Do.EXCLUDE and about.onset < 0.0 else ''} {about.suspect}"
        for do, about in actions
    )


REFUSING, EARLY = {"refusing": True}, {"north_found": False, "early": True}
MISFIT, DOUBT = h(IMU, "misfit", 13.0), h(IMU, "doubt", 0.0)
CURRENT = [*fault(50, 20), h("velocity", "current", 50.0, 30.0)]
DECISIONS = {
    "nothing": ([], {}, ""),
    "a driver's mistake comes first": ([MISFIT, h(IMU, "driver"), h(IMU, "samples")], {}, "STOP imu"),
    "a garbled position": ([MISFIT, h(IMU, "garbled")], {}, "STOP imu"),
    "the driver is mended": ([h(IMU, "mended")], {}, "START_AGAIN imu"),
    "its own samples convict the IMU": ([h(IMU, "samples"), *fault(50, 0)], EARLY, "ASSUME_SENSOR imu"),
    "the sensor is sound again": ([h(IMU, "sound")], {}, "ASSUME_SENSOR imu"),
    "a clock that misled": ([MISFIT, h("fixes", "clock")], {}, "RETIME fixes, START_AGAIN fixes"),
    "a clock that stepped": ([h("fixes", "clock")], aside(), "RETIME fixes"),
    "a misread heading": ([h("heading", "misread"), MISFIT], {}, "EXCLUDE ALL heading"),
    "that hurried a gyrocompass": ([h("heading", "misread")], EARLY, "EXCLUDE ALL heading, START_AGAIN heading"),
    "an unchecked heading before the fixes": ([h("heading", "unchecked"), *fault(50, 40)], REFUSING, "HOLD heading"),
    "a MEMS gyro before a heading": (fault(10, 15, name="heading"), {"sees_north": False}, "ASSUME_SENSOR imu"),
    "a heading that fails at once": (fault(40, 10, name="heading"), EARLY | REFUSING, "EXCLUDE ALL heading"),
    "a wrong mount": ([h(IMU, "mount")], {}, "REPORT imu"),
    "axes in doubt": ([h(IMU, "axes")], {}, "HOLD imu"),
    "frozen": ([h("fixes", "frozen", ago=9.0), *fault(0, 90), MISFIT], REFUSING, "EXCLUDE fixes"),
    "a wrong unit": ([h("depth", "unit"), *fault(0, 90), MISFIT], REFUSING, "EXCLUDE ALL depth"),
    "water track": (CURRENT, {"in_use": BOTH}, "EXCLUDE velocity"),
    "from the start": (CURRENT, EARLY, "EXCLUDE ALL velocity"),
    "one wild reading": ([h("fixes", "outlier", 9.0), MISFIT], {}, "SKIP fixes"),
    "weak odds": (fault(8, 0), {}, ""),
    "weak odds against a doubted sensor": ([*fault(8, 0, 60), DOUBT], {}, "EXCLUDE fixes"),
    "refusals with no shape": ([*fault(-3, -5), h("fixes", "scatter")], REFUSING, "WIDEN_AID fixes"),
    "a receiver that wanders": (fault(30, 28, size=0.05), {}, "WIDEN_AID fixes"),
    "and is known to": (fault(30, 28, size=0.05), {"widened": {"fixes"}}, ""),
    "a clear lie": (fault(50, 20), REFUSING, "EXCLUDE fixes"),
    "a likely lie": (fault(25, 20), REFUSING, "SUSPECT fixes"),
    "a stale first place": (fault(90, 80, kind="jump", size=3e6), EARLY, "START_AGAIN fixes"),
    "one aid's word alone": (fault(20, 900), REFUSING, "SUSPECT fixes, HOLD fixes"),
    "a smooth bend proves nothing": (fault(1030, 1000, kind="bend"), REFUSING, "SUSPECT fixes, HOLD fixes"),
    "unless the hull objects": ([*fault(99, 99, kind="bend"), h("fixes", "unsteady", 4.0)], {}, "EXCLUDE fixes"),
    "the hull is against the IMU": ([*fault(20, 90), h(IMU, "unsteady", 4.0)], {}, "ASSUME_SENSOR imu"),
    "two aids agree": (fault(20, 90), {"in_use": BOTH}, "ASSUME_SENSOR imu"),
    "on a jolt": (fault(20, 90, imu="kick"), {"in_use": BOTH}, "START_AGAIN imu"),
    "but not on a few readings": (fault(20, 90, 5), {"in_use": BOTH}, "SUSPECT fixes, HOLD fixes"),
    "no onset to speak of": (fault(20, 22, 170), {}, ""),
    "nothing is found against a suspect": (fault(-2, -4), aside(proven=False), "ACQUIT fixes"),
    "the question stays open": (fault(20, 20, 40), aside(ago=40, proven=False), "SUSPECT fixes, HOLD fixes"),
    "for too long": (fault(20, 20, 400), aside(ago=400, proven=False), "START_AGAIN imu"),
    "never agreed": (fault(9, 0), REFUSING | EARLY | {"in_use": BOTH, "agreed": set()}, "EXCLUDE ALL velocity"),
    "or not from the first": (
        fault(9, 0, 59), REFUSING | EARLY | {"in_use": BOTH, "began": NOW - 60}, "EXCLUDE ALL velocity"
    ),
    "or that fit no Earth": ([MISFIT], EARLY | {"in_use": BOTH}, "EXCLUDE ALL velocity"),
    "an early misfit": ([MISFIT], EARLY, "HOLD imu"),
    "no Earth's rate": ([MISFIT, h(IMU, "processed")], {}, "REPORT imu"),
    "a misfit and an aid that errs": ([MISFIT, *fault(2, 4)], {}, "WIDEN_AID fixes, HOLD imu"),
    "or that has erred lately": ([MISFIT, h("fixes", "erred")], {}, "WIDEN_AID fixes, HOLD imu"),
    "or whose short past misled": ([MISFIT], aside(trusted=40), "EXCLUDE ALL fixes"),
    "a misfit on one aid's word": ([MISFIT], {}, "HOLD fixes"),
    "and on the berth's": ([MISFIT], {"moored": True}, "ASSUME_SENSOR imu"),
    "or beyond any aid's error": ([h(IMU, "misfit", 40.0)], {}, "ASSUME_SENSOR imu"),
}  # fmt: skip
TOLD = {
    "a heading that is only checked": ([h("heading", "parted")], EARLY, "NAME heading"),
    "gyros that miss the turns, and no aid": ([h(IMU, "unfelt")], aside(**EARLY), "NAME imu"),
    "unless they have found north": ([h(IMU, "unfelt")], {}, ""),
    "an overruled arm": ([h("fixes", "overruled")], {}, "NAME fixes"),
    "an arm, too early to tell": ([h("fixes", "overruled")], EARLY, ""),
    "a suspect has no name": ([], aside(proven=False), ""),
    "until the question stays open": ([], aside(ago=40, proven=False), "NAME fixes"),
    "nor has multipath": ([], aside("jump", size=30.0), ""),
    "until it lasts": ([], aside("jump", 70, 30.0), "NAME fixes"),
    "the name waits for the IMU's checks": ([], aside(**EARLY), "HOLD fixes"),
}


@pytest.mark.parametrize(("found", "changes", "expected"), DECISIONS.values(), ids=DECISIONS)
def test_what_is_done(found, changes, expected):
    assert words(policy.decide(found, situation(changes))) == expected


@pytest.mark.parametrize(("found", "changes", "expected"), TOLD.values(), ids=TOLD)
def test_what_is_told(found, changes, expected):
    assert words(policy.to_tell(found, situation(changes), [])) == expected


def test_a_short_past_may_be_the_false_one_unless_another_aid_bore_it_out():
    def is_false(**changes):
        now = situation(aside(ago=90, **changes))
        return policy.has_false_past(now.cases["fixes"], now)

    assert is_false(trusted=40)
    assert not is_false(trusted=400)
    assert not is_false(trusted=40, agreed=set(BOTH))


def test_the_tables_reach_every_action():
    rows = (*DECISIONS.values(), *TOLD.values())
    assert {word for *_, expected in rows for word in expected.split()} >= {do.name for do in Do}
