"""Readings that are stamped rightly and arrive late, at any rate."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import missions
from benchmarks.methods import whole
from marine_align import Settings
from marine_align.engine import Engine
from marine_align.simulation.equipment import Gnss, Imu, Log
from marine_align.simulation.trial import Trial
from test.support import result_of, scenario

CASE = scenario("underway", 200, imu=Imu(rate_hz=20.0))


def streamed(case, settings=None, work_ahead=False, step_s=1.0):
    engine = Engine(Settings.of(case.settings() | (settings or {})))
    for part in missions.live(whole(Trial(case, 0)), step_s):
        engine.take(part)
        while work_ahead and engine.work_ahead():
            pass
    return engine.result()


@pytest.mark.parametrize(
    ("interval", "delay"),
    [(1.0, (3.0, 3.0)), (1.0, (29.5, 29.5)), (0.1, (0.0, 20.0)), (10.0, (5.0, 29.0))],
)
@pytest.mark.long_but("0.1-delay2", "1.0-delay1")
def test_a_late_fix_goes_in_at_its_stamp(interval, delay):
    gnss = Gnss(0.02, interval_s=interval, lost_at_s=160.0)
    prompt, late = (streamed(replace(CASE, gnss=replace(gnss, delay_s=d))) for d in ((0, 0), delay))
    assert (late.aligned, late.findings) == (prompt.aligned, ())
    assert late.heading_deg == pytest.approx(prompt.heading_deg, abs=0.3 * prompt.heading_sigma_deg)
    assert late.heading_sigma_deg == pytest.approx(prompt.heading_sigma_deg, rel=0.15)


@pytest.mark.long
def test_a_recording_gives_what_was_known_at_the_time_and_spare_time_changes_nothing():
    case = replace(CASE, gnss=Gnss(0.02, delay_s=(0.0, 25.0)), log=Log(delay_s=(4.0, 4.0)))
    live = streamed(case, step_s=1 / 16)
    recorded = result_of(whole(Trial(case, 0)), case.settings())
    assert (live.aligned, live.findings, live.aids) == (True, (), ("fixes", "velocity"))
    assert streamed(case, work_ahead=True, step_s=1 / 16) == live
    clairvoyant = result_of(replace(whole(Trial(case, 0)), heard={}), case.settings())
    assert recorded.height_sigma_m == pytest.approx(live.height_sigma_m, rel=0.01)
    assert recorded.height_sigma_m > 1.02 * clairvoyant.height_sigma_m
    assert recorded.heading_deg == pytest.approx(live.heading_deg, abs=0.005)


def test_a_papers_method_waits_for_late_fixes():
    case = replace(CASE, gnss=Gnss(0.02, delay_s=(6.0, 6.0)))
    result = streamed(case, {"fine.method": "kf"})
    error = result.heading_deg - Trial(case, 0).truth_deg(result.stamp)[0]
    assert (result.aligned, result.findings) == (True, ())
    assert np.abs(error) < 3.0 * result.heading_sigma_deg
