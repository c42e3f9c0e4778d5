"""Motion that no model expects, and what is assumed with no aid."""

from dataclasses import replace

import pytest

from benchmarks import runs, under_way
from marine_align.simulation.equipment import Gnss, Imu
from marine_align.simulation.scenarios import SCENARIOS
from test.support import needs_recordings, scenario

IMU = Imu(rate_hz=25.0)


@pytest.mark.parametrize("name", under_way.VOYAGES)
@pytest.mark.long_but("diving_dvl", "northbound_no_aid")
def test_the_voyages(name):
    if name not in SCENARIOS:
        needs_recordings()
    case, voyage = replace(under_way.scenario_of(name), imu=IMU), under_way.VOYAGES[name]
    score = under_way.score(runs.run(case, 1, watch=True), case, voyage)
    assert score.meets(voyage), score


@pytest.mark.parametrize("gnss", [Gnss(), None], ids=["fixes", "none"])
def test_a_lock_is_no_fault_of_the_sensor(gnss):
    case = scenario("quay", 500, imu=IMU, gnss=gnss, dives=((200.0, 0.0), (450.0, 12.0)))
    outcome = runs.run(case, 0, watch=True)
    assert not any(result.findings for result in outcome.standing)
    assert set(outcome.series[outcome.series[:, 0] > 220, 3]) == {1}


def test_a_slow_turn_on_rounded_rates_and_smooth_fixes_of_unknown_covariance():
    """What the real AUV has, and the harbour lacks."""
    case = scenario(
        "diving",
        400,
        route=((-100.0, 2.0, 0.0), (500.0, 2.0, 200.0)),
        imu=Imu(rate_hz=50.0, rounded_rad_per_s=1e-4),
        gnss=Gnss(1.0, 0.999, smooth=True, sigma_stated=False),
    )
    outcome = runs.run(case, 0, {"imu.gyro_noise_deg_per_sqrt_h": 0.014})
    assert not outcome.result.findings
    assert abs(outcome.errors[0]) < 3 * outcome.sigma < 120


@pytest.mark.long
def test_an_unknown_speed_widens_the_sigma():
    case = scenario("northbound_no_aid", 400, imu=IMU)
    told, untold = (runs.run(case, 0, {"position.max_speed_knots": knots}) for knots in (20, 0))
    assert told.result.aids == untold.result.aids == ("berth",)
    # North seems to lie off by the speed over that of the Earth's surface, 232 m/s at 60 degrees.
    assert abs(untold.errors[0]) == pytest.approx(8 / 232 * 3438, abs=20)
    assert told.sigma == pytest.approx(10.29 / 2**0.5 / 232 * 3438, rel=0.1)
    assert not told.result.aligned
