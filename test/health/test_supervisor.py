"""Aids that lie, and an IMU that fails. `make faults` runs these in full."""

import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from benchmarks import faults, injections
from benchmarks.under_way import BLAME
from marine_align.inertial import frames
from marine_align.simulation.equipment import Gnss, Imu, Log
from marine_align.simulation.scenarios import SCENARIOS
from marine_align.simulation.trial import Trial
from test.support import codes, message, scenario

IMU = Imu(rate_hz=20.0)
CRUISE = replace(SCENARIOS["cruise"], imu=IMU, gnss=Gnss(0.3))


def ever(outcome):
    return set().union(*map(codes, outcome.standing))


def at(outcome, time):
    return outcome.standing[np.searchsorted(outcome.series[:, 0], time)]


def assert_steady(outcome, since):
    _, errors, sigmas, aligned = outcome.series[outcome.series[:, 0] > since].T
    assert aligned.mean() > 0.99
    assert (abs(errors) < 4.5 * sigmas).all()
    assert not ever(outcome) & BLAME


def latitude_error_m(outcome, case):
    truth = Trial(case, 0).motion.position(np.array([case.duration]), np.array(case.imu.arm_m))
    return abs(outcome.result.latitude_deg - np.degrees(truth[0, 0])) * 111_200


@pytest.mark.parametrize("name", faults.LIES)
@pytest.mark.long_but("fixes jump 20 km", "fixes 18 s ahead", "no fault, `imo_a821`")
def test_the_table_of_lies(name):
    score, named = faults.told_lie(name, 1, imu=IMU)
    assert score.meets(faults.LIES[name].voyage), score
    assert named == 1.0


@pytest.mark.long
def test_a_walk_off_that_passes_for_the_ships_own_surge():
    """Before alignment, on a ship that surges 3 m: no fix is refused, and only the heading strays."""
    assert faults.injected(40091) == (
        "fixes walked off",
        "fixes_rejected",
        False,
        pytest.approx(0, abs=40),
    )


@pytest.mark.parametrize("seed", [50300, 50013, 50101])
@pytest.mark.long
def test_a_lie_that_hardly_shows_is_still_likelier_than_a_bad_sensor(seed):
    """It begins before north is found, and makes the gyros seem to miss the Earth's rate."""
    name, first, blamed, _ = faults.injected(seed)
    assert first in injections.FAULTS[name].causes
    assert not blamed


@pytest.mark.long
def test_a_close_case_names_both_and_is_heard_until_it_is_clear():
    outcome = faults.spoilt(
        faults.LIES["fixes frozen"].scenario,
        40003,
        partial(injections.walked_off, speed=0.3),
        420.0,
    )
    both = [r for r in outcome.standing if any("cannot tell yet" in f.message for f in r.findings)]
    assert both
    assert not any(result.aligned for result in both)
    assert {f.code for result in outcome.standing for f in result.findings} == {"fixes_rejected"}
    assert outcome.result.aligned


@pytest.mark.long
def test_what_a_walk_off_taught_is_undone():
    lied_to = faults.spoilt(CRUISE, 0, injections.walked_off, 420.0)
    silent = faults.spoilt(replace(CRUISE, gnss=Gnss(0.3, lost_at_s=418.0)), 0, None, 0.0)
    # The two differ by a few fixes around the onset.
    assert abs(lied_to.errors[0] - silent.errors[0]) < 0.15 * silent.sigma
    assert lied_to.result.aids == ()
    since, speed = re.search(
        r"(\d+) s in.*about ([\d.]+) m/s", message(lied_to.result, "fixes_rejected")
    ).groups()
    assert (int(since), float(speed)) == (pytest.approx(420, abs=3), pytest.approx(1, abs=0.3))


def test_fixes_that_come_right_are_taken_back():
    outcome = faults.spoilt(CRUISE, 0, lambda s: s.move_fixes(np.array([20e3, 0.0]), 200.0), 420.0)
    assert (at(outcome, 600).aids, codes(at(outcome, 600))) == ((), {"fixes_rejected"})
    assert (at(outcome, 690).aids, codes(at(outcome, 690))) == (("fixes",), set())
    assert_steady(outcome, 300)


@pytest.mark.parametrize("metres", [3e3, 3e6])
@pytest.mark.long_but("3000.0")
def test_it_was_the_first_fixes_that_were_false(metres):
    case = replace(CRUISE, duration=600.0)
    outcome = faults.spoilt(case, 0, lambda s: s.move_fixes(np.array([-metres, 0.0]), 90.0), 0.0)
    assert (outcome.result.aligned, outcome.result.aids, outcome.result.findings) == (
        True,
        ("fixes",),
        (),
    )
    assert latitude_error_m(outcome, case) < 3
    assert abs(outcome.errors[0]) < 3 * outcome.sigma


@pytest.mark.long
def test_fixes_that_were_stale_at_first_under_way():
    def stale(scene):
        scene.block.readings["fixes"][:150, 1:4] = scene.block.readings["fixes"][0, 1:4]

    outcome = faults.spoilt(replace(CRUISE, duration=600.0), 0, stale, 0.0)
    assert (outcome.result.aligned, outcome.result.aids) == (True, ("fixes",))
    assert abs(outcome.errors[0]) < 3 * outcome.sigma


@pytest.mark.long
def test_a_new_position_is_believed_in_the_end():
    case = replace(CRUISE, duration=900.0)
    outcome = faults.spoilt(case, 0, lambda s: s.move_fixes(np.array([2e3, 0.0])), 280.0)
    assert (outcome.result.aids, outcome.result.findings) == (("fixes",), ())
    assert latitude_error_m(outcome, case) == pytest.approx(2e3, abs=10)
    assert_steady(outcome, 270)


@pytest.mark.parametrize(("step", "seed"), [(-0.3, 0), (-0.05, 420103), (-0.05, 420144)])
@pytest.mark.long_but("-0.3-0")
def test_no_aid_is_blamed_when_only_the_imus_stamps_step(step, seed):
    """Under way, the fixes then seem to jump by the way made in that time."""
    case, onset = scenario("underway", 200, imu=IMU, log=Log()), 122.4
    if seed:
        _, case, onset = faults.case_of(seed)
    inject = injections.stamped(lambda _, t: t + step * (t > injections.EPOCH + onset))
    outcome = faults.spoilt(case, seed, inject, onset)
    _, errors, sigmas, _ = outcome.series[outcome.series[:, 0] > onset + 20.0].T
    assert not ever(outcome)
    assert (abs(errors) < 4.5 * sigmas).all()


def test_a_repeated_fix_at_the_berth():
    outcome = faults.spoilt(scenario("quay", 300, imu=IMU), 0, injections.frozen("fixes"), 220.0)
    assert "repeat one value" in message(outcome.result, "fixes_rejected")
    assert (outcome.result.aligned, outcome.result.aids) == (True, ("berth",))


@pytest.mark.long
def test_a_log_that_lies_is_set_aside_and_taken_back():
    def lie(scene):
        rows = scene.block.readings["velocity"]
        rows[abs(scene.since(rows) - 60) < 60, 1] += 1.0

    outcome = faults.spoilt(replace(CRUISE, duration=540.0, gnss=None, log=Log()), 0, lie, 300.0)
    assert (at(outcome, 400).aids, codes(at(outcome, 400))) == ((), {"velocity_rejected"})
    assert (outcome.result.aids, outcome.result.findings) == (("velocity",), ())
    assert_steady(outcome, 280)


def smooth_spoof(scene):
    scene.move_fixes(np.outer(0.02 * scene.since(scene.block.readings["fixes"]) ** 2, [1.0, 0.0]))


@pytest.mark.long
def test_a_smooth_spoof_is_told_from_a_failing_imu_by_a_second_aid():
    case = replace(CRUISE, duration=420.0)
    both = faults.spoilt(replace(case, log=Log()), 0, smooth_spoof, 320.0)
    assert (both.result.aids, codes(both.result)) == (("velocity",), {"fixes_rejected"})
    assert_steady(both, 280)
    alone = faults.spoilt(case, 0, smooth_spoof, 320.0)
    assert not at(alone, 360).aligned


@pytest.mark.parametrize("log", [None, Log()], ids=["fixes", "both"])
@pytest.mark.parametrize("deg_per_h", [3.0, 300.0])
@pytest.mark.long
def test_a_gyro_that_fails_is_convicted_by_a_second_witness(deg_per_h, log):
    def fail(scene):
        scene.block.gyro[scene.row :] += np.radians(deg_per_h / 3600) * np.array([0.6, 0.6, 0.5])

    outcome = faults.spoilt(replace(CRUISE, duration=560.0, log=log), 0, fail, 320.0)
    first = next(result for result in outcome.standing if result.findings)
    if not codes(first) <= BLAME:
        # On one aid's word alone, that aid is named first and the IMU second.
        assert log is None
        assert "Or else the IMU" in message(first, "fixes_rejected")
        assert not first.aligned
    assert codes(outcome.result) & {"sensor_worse_than_declared", "imu_fault"}
    assert "fixes_rejected" not in codes(outcome.result)
    assert abs(outcome.errors[0]) < 4 * outcome.sigma
    assert abs(outcome.series[outcome.series[:, 3] > 0, 1]).max() < 75


@pytest.mark.long
def test_after_a_jolt_it_aligns_again_and_clears_the_imu():
    def jolt(scene):
        scene.block.gyro[scene.row : scene.row + 20, 0] += np.radians(0.5)

    outcome = faults.spoilt(replace(CRUISE, gnss=Gnss(0.02), duration=700.0), 0, jolt, 200.0)
    assert not outcome.series[(outcome.series[:, 0] > 210) & (outcome.series[:, 0] < 290), 3].any()
    assert codes(at(outcome, 260)) & {"imu_fault", "sensor_worse_than_declared"}
    assert (outcome.result.aligned, outcome.result.findings) == (True, ())


@pytest.mark.parametrize(("bias_too", "cleared"), [(0.0, True), (0.5, False)])
@pytest.mark.long
def test_a_verdict_on_the_sensor_is_withdrawn_unless_it_left_a_bias(bias_too, cleared):
    case = scenario("quay", 1300, imu=IMU, gnss=Gnss(0.05), heading_deg=90.0)

    def noisy_for_a_while(scene):
        rows = slice(scene.row, scene.row + 20 * 60)
        scene.block.gyro[rows] += scene.rng.normal(0.0, np.radians(0.08 / 60) * 20**0.5, (1200, 3))
        # east, where it cannot be seen
        scene.block.gyro[scene.row :, 0] += np.radians(bias_too / 3600)

    outcome = faults.spoilt(case, 1, noisy_for_a_while, 300.0)
    assert "sensor_worse_than_declared" in ever(outcome)
    assert (not outcome.result.findings) == cleared
    assert outcome.result.aligned or not cleared
    assert abs(frames.wrap_deg(outcome.errors[0])) < 4 * outcome.sigma


@pytest.mark.parametrize("name", ["RTK's figures on any fix", "coordinates rounded", "multipath"])
@pytest.mark.parametrize("gnss", [Gnss(), Gnss(0.02)], ids=["plain", "rtk"])
@pytest.mark.long
def test_a_receiver_is_trusted_as_far_as_it_bears_out(name, gnss):
    case = scenario("harbour", 400, imu=IMU, gnss=gnss)
    outcome = faults.spoilt(case, 2, injections.FAULTS[name].inject, 150.0)
    assert not ever(outcome)
    assert outcome.result.aligned
    assert abs(outcome.errors[0]) < 3 * outcome.sigma


@pytest.mark.parametrize(
    ("seed", "fault"),
    [(446, "fixes circle"), (357, "coordinates rounded"), (3, "rates at half scale")],
)
@pytest.mark.long_but("446-fixes circle")
def test_the_cause_is_named_before_the_compass_has_settled(seed, fault):
    name, first, blamed, _ = faults.injected(seed)
    assert name == fault
    assert first in (injections.FAULTS[name].causes or ("none",))
    assert not blamed
