"""Each branch of the policy, with no filter running."""

import pytest

from marine_align.health.policy import IMU, Do, Exclusion, Hypothesis, Situation, decide

NOW = 1000.0
BOTH = ("fixes", "velocity")


def h(suspect, fault, odds=float("inf"), ago=float("inf"), size=0.0):
    return Hypothesis(suspect, fault, odds, NOW - ago, size)


def fault(aid_odds, imu_odds, ago=15.0, kind="drift", size=1.0, imu="gyro", name="fixes"):
    return [h(name, kind, aid_odds, ago, size), h(IMU, imu, imu_odds, ago)]


def aside(kind="drift", ago=15.0, size=1.0, trusted=500.0, proven=True, **more):
    case = Exclusion(h("fixes", kind, 50.0, ago, size), trusted, proven)
    return {"aside": {"fixes": case}, "in_use": ()} | more


REFUSING, EARLY = {"refusing": True}, {"north_found": False, "settled": False}
MISFIT, DOUBT = h(IMU, "misfit", 13.0), h(IMU, "doubt", 0.0)
AGREES = h("fixes", "agrees", ago=20.0)
TABLE = {
    "nothing": ([], {}, ""),
    "a driver's mistake comes first": ([MISFIT, h(IMU, "driver"), h(IMU, "samples")], {}, "STOP imu"),
    "a garbled position": ([MISFIT, h(IMU, "garbled")], {}, "STOP imu"),
    "the driver is mended": ([h(IMU, "mended")], {}, "START_AGAIN imu"),
    "its own samples convict the IMU": ([h(IMU, "samples"), *fault(50, 0)], EARLY, "WIDEN_SENSOR imu"),
    "the sensor is sound again": ([h(IMU, "sound")], {}, "RESTORE_SENSOR imu"),
    "a clock that misled": ([MISFIT, h("fixes", "clock")], {}, "RETIME fixes, START_AGAIN fixes"),
    "a clock that stepped": ([h("fixes", "clock")], aside(), "RETIME fixes"),
    "a misread heading": ([h("heading", "misread"), MISFIT], {}, "SET_ASIDE_ALL heading, NAME heading"),
    "that hurried a gyrocompass": (
        [h("heading", "misread")], {"young": True}, "SET_ASIDE_ALL heading, START_AGAIN heading, NAME heading"
    ),
    "a heading that is only checked": ([h("heading", "parted")], EARLY, "NAME heading"),
    "an unproven heading before the fixes": ([h("heading", "unproven"), *fault(50, 40)], REFUSING, "HOLD heading"),
    "a MEMS gyro before a heading": (fault(10, 15, name="heading"), {"sees_north": False}, "WIDEN_SENSOR imu"),
    "gyros that miss the turns": ([h(IMU, "unfelt")], EARLY, "REPORT imu"),
    "until they follow one": ([h(IMU, "felt", 0.0)], EARLY | {"turns_unfelt": True}, "WITHDRAW imu"),
    "unless they have found north": ([h(IMU, "unfelt")], {}, ""),
    "a heading that fails at once": (fault(40, 10, name="heading"), EARLY | REFUSING, "SET_ASIDE_ALL heading"),
    "a wrong mount": ([h(IMU, "mount")], {}, "REPORT imu"),
    "axes in doubt": ([h(IMU, "axes")], {}, "HOLD imu"),
    "an overruled arm": ([h("fixes", "overruled")], {}, "NAME fixes"),
    "an arm, too early to tell": ([h("fixes", "overruled")], EARLY, ""),
    "frozen": ([h("fixes", "frozen"), *fault(0, 90), MISFIT], REFUSING, "SET_ASIDE fixes"),
    "a wrong unit": ([h("depth", "unit"), *fault(0, 90), MISFIT], REFUSING, "SET_ASIDE depth"),
    "water track": ([*fault(50, 20), h("velocity", "current", 50.0)], {"in_use": BOTH}, "SET_ASIDE velocity"),
    "from the start": ([*fault(50, 20), h("velocity", "current", 50.0)], EARLY, "SET_ASIDE_ALL velocity"),
    "one wild reading": ([h("fixes", "outlier", 9.0), MISFIT], {}, "SKIP fixes"),
    "weak odds": (fault(8, 0), {}, ""),
    "weak odds against a doubted sensor": ([*fault(8, 0, 60), DOUBT], {}, "SET_ASIDE fixes"),
    "refusals with no shape": ([*fault(-3, -5), h("fixes", "scatter")], REFUSING, "WIDEN_AID fixes"),
    "a receiver that wanders": (fault(30, 28, size=0.05), {}, "WIDEN_AID fixes"),
    "and is known to": (fault(30, 28, size=0.05), {"widened": {"fixes"}}, ""),
    "a clear lie": (fault(50, 20), REFUSING, "SET_ASIDE fixes"),
    "a likely lie": (fault(25, 20), REFUSING, "SUSPEND fixes"),
    "a stale first place": (fault(90, 80, kind="jump", size=3e6), EARLY, "START_AGAIN fixes"),
    "one aid's word alone": (fault(20, 900), REFUSING, "SUSPEND fixes, HOLD fixes"),
    "a smooth bend proves nothing": (fault(1030, 1000, kind="bend"), REFUSING, "SUSPEND fixes, HOLD fixes"),
    "unless the hull objects": ([*fault(99, 99, kind="bend"), h("fixes", "unsteady", 4.0)], {}, "SET_ASIDE fixes"),
    "the hull is against the IMU": ([*fault(20, 90), h(IMU, "unsteady", 4.0)], {}, "WIDEN_SENSOR imu"),
    "two aids agree": (fault(20, 90), {"in_use": BOTH}, "WIDEN_SENSOR imu"),
    "on a jolt": (fault(20, 90, imu="kick"), {"in_use": BOTH}, "START_AGAIN imu"),
    "but not on a few readings": (fault(20, 90, 5), {"in_use": BOTH}, "SUSPEND fixes, HOLD fixes"),
    "no onset to speak of": (fault(20, 22, 170), {}, ""),
    "a hearing finds nothing": (fault(-2, -4), aside(proven=False), "USE fixes"),
    "a hearing goes on": (fault(20, 20, 40), aside(ago=40, proven=False), "SUSPEND fixes, HOLD fixes, NAME fixes"),
    "a hearing never ends": (fault(20, 20, 400), aside(ago=400, proven=False), "START_AGAIN imu, NAME fixes"),
    "never agreed": (fault(9, 0), REFUSING | EARLY | {"in_use": BOTH, "vouched": set()}, "SET_ASIDE_ALL velocity"),
    "or that fit no Earth": ([MISFIT], EARLY | {"in_use": BOTH}, "SET_ASIDE_ALL velocity"),
    "an early misfit": ([MISFIT], EARLY, "HOLD imu"),
    "no Earth's rate": ([MISFIT, h(IMU, "processed")], {}, "REPORT imu"),
    "a misfit and an aid that errs": ([MISFIT, *fault(2, 4)], {}, "WIDEN_AID fixes, HOLD imu"),
    "or that has erred lately": ([MISFIT, h("fixes", "erred")], {}, "WIDEN_AID fixes, HOLD imu"),
    "or whose short past misled": ([MISFIT], aside(trusted=40), "SET_ASIDE_ALL fixes, NAME fixes"),
    "a misfit on one aid's word": ([MISFIT], {}, "HOLD fixes"),
    "and on the berth's": ([MISFIT], {"moored": True}, "WIDEN_SENSOR imu"),
    "or beyond any aid's error": ([h(IMU, "misfit", 40.0)], {}, "WIDEN_SENSOR imu"),
    "multipath has no name": ([], aside("jump", size=30.0), ""),
    "until it lasts": ([], aside("jump", 70, 30.0), "NAME fixes"),
    "the name waits for the IMU's checks": ([], aside(**EARLY), "HOLD fixes"),
    "it agrees again": ([AGREES], aside(), "TAKE_BACK fixes"),
    "but its drift could hide": ([AGREES._replace(log_odds=1.0)], aside(), "NAME fixes"),
    "briefly, yet again": ([AGREES], {"aside": {"fixes": Exclusion(h("fixes", "jump", 9, 30), 99, True, True)}}, ""),
    "at a new place": ([AGREES._replace(size=2e3)], aside(), "NAME fixes"),
    "that it has held for long": ([h("fixes", "agrees", ago=700, size=2e3)], aside(), "TAKE_BACK fixes"),
    "on another coast": ([h("fixes", "agrees", ago=700, size=2e5)], aside(), "START_AGAIN fixes"),
    "its short past was false": ([h("fixes", "steady")], aside(ago=90, trusted=40), "START_AGAIN fixes"),
    "not if another aid vouched": ([h("fixes", "steady")], aside(ago=90, trusted=40, vouched=set(BOTH)), "NAME fixes"),
}  # fmt: skip


@pytest.mark.parametrize(("found", "changes", "expected"), TABLE.values(), ids=TABLE)
def test_the_policy(found, changes, expected):
    now = Situation(NOW, ("fixes",), vouched=frozenset(["fixes"]))._replace(**changes)
    assert ", ".join(f"{do.name} {about.suspect}" for do, about in decide(found, now)) == expected


def test_the_table_reaches_every_action():
    reached = {word.strip(",") for *_, expected in TABLE.values() for word in expected.split()}
    assert reached >= {do.name for do in Do}
