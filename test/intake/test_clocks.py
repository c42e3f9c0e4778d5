"""Clocks that step, wrap or disagree."""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import faults
from benchmarks.injections import FAULTS, misclocked
from marine_align.simulation.equipment import Gnss, Imu, Log
from test.support import codes, message, scenario

CASE = scenario("underway", 200, imu=Imu(rate_hz=50.0))


def clean():
    return faults.spoilt(CASE, 0, None, 0.0).result


@pytest.mark.parametrize("fixes_too", [False, True])
@pytest.mark.parametrize("step", [-(2.0**32) * 1e-6, -30.0, 18.0, 3600.0])
@pytest.mark.long_but("-4294.967296-False", "18.0-True")
def test_a_clock_that_steps_at_the_sensors_pace_costs_nothing(step, fixes_too):
    def stepped(scene):
        scene.block.stamps[scene.row :] += step
        scene.block.readings["fixes"][scene.since(scene.block.readings["fixes"]) >= 0.0, 0] += (
            step * fixes_too
        )

    outcome = faults.spoilt(CASE, 0, stepped, 120.5)
    assert set(outcome.series[outcome.series[:, 0] > 80, 3]) == {1}
    assert (codes(outcome.result), outcome.result.aids) == ({"clock_step"}, ("fixes",))
    assert outcome.result.heading_deg == pytest.approx(clean().heading_deg, abs=1e-3)
    assert outcome.result.stamp == pytest.approx(clean().stamp + step, abs=1e-5)


@pytest.mark.parametrize("fixes_too", [False, True])
@pytest.mark.long
def test_a_clock_that_steps_between_rare_fixes(fixes_too):
    def stepped(scene):
        scene.block.stamps[scene.row :] += 18.0
        scene.block.readings["fixes"][scene.since(scene.block.readings["fixes"]) >= 0.0, 0] += (
            18.0 * fixes_too
        )

    case = replace(CASE, gnss=Gnss(0.02, interval_s=15.0))
    result, clean = (faults.spoilt(case, 0, one, 125.5).result for one in (stepped, None))
    assert (codes(result), result.aids) == ({"clock_step"}, ("fixes",))
    assert result.heading_deg == pytest.approx(clean.heading_deg, abs=1e-3)


def test_stamps_that_advance_a_nanosecond_a_second():
    result = faults.spoilt(CASE, 0, FAULTS["stamps step 1 ns a second"].inject, 0.0).result
    assert (result.aligned, codes(result)) == (True, {"stamps_missing"})


@pytest.mark.parametrize("arrivals", [True, False])
@pytest.mark.parametrize("offset", [-2.0, 5.5, 18.0])
@pytest.mark.long_but("18.0-True", "-2.0-False")
def test_an_offset_of_the_fixes_is_measured_and_allowed_for(offset, arrivals):
    case = replace(CASE, duration=200.0 if arrivals else 330.0)
    outcome = faults.spoilt(case, 0, misclocked(offset, arrivals), 0.0)
    named = re.search(r"stamped (\S+) s", message(outcome.result, "fix_clock"))[1]
    assert float(named) == pytest.approx(offset, abs=0.3)
    assert (outcome.result.aligned, codes(outcome.result)) == (True, {"fix_clock"})
    assert abs(outcome.errors[0]) < 3 * outcome.sigma


@pytest.mark.parametrize(("behind_s", "due"), [(2.0, {"fix_clock"}), (0.0, set())])
def test_in_a_calm_the_lag_tells_stamps_that_are_behind_from_late_fixes(behind_s, due):
    def late(scene):
        stamps = scene.block.readings["fixes"][:, 0]
        scene.block.heard = {
            "fixes": np.column_stack([stamps - behind_s, stamps + 2.05 - behind_s])
        }
        stamps -= behind_s

    calm = replace(faults.case_of(100078)[1], duration=130.0)
    assert codes(faults.spoilt(calm, 100078, late, 0.0).result) == due


def test_an_offset_of_the_log():
    def late(scene):
        scene.block.readings["velocity"][:, 0] += 4.0

    outcome = faults.spoilt(replace(CASE, duration=400.0, gnss=None, log=Log()), 0, late, 0.0)
    assert "stamped +4.0 s" in message(outcome.result, "velocity_clock")
    assert outcome.result.aligned
    assert abs(outcome.errors[0]) < 3 * outcome.sigma


@pytest.mark.parametrize(
    "name",
    [
        "across longitude 180",
        "no fix, as zeros",
        "each fix three times",
        "50 ms stalls",
        "accelerations held",
    ],
)
def test_what_was_clean_stays_so(name):
    outcome = faults.spoilt(
        replace(CASE, imu=Imu(rate_hz=200.0), duration=150.0), 0, FAULTS[name].inject, 70.0
    )
    assert not any(result.findings for result in outcome.standing)
    assert outcome.result.aligned
    assert abs(outcome.errors[0]) < 3 * outcome.sigma


def test_a_bias_captured_at_start_up_is_the_first_and_only_finding():
    outcome = faults.spoilt(
        replace(CASE, duration=100.0), 0, FAULTS["bias captured at start-up"].inject, 0.0
    )
    assert set().union(*map(codes, outcome.standing)) == {"earth_rate_missing"}
    assert "captured at start-up" in message(outcome.result, "earth_rate_missing")
    assert not np.any(outcome.series[:, 3])
