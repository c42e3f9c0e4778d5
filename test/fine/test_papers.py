"""A few seeds of each paper's case; `make papers` runs them in full."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import papers, runs
from benchmarks.methods import Bench
from marine_align import MarineAlignError, Result, coarse, fine
from marine_align.analysis import free_inertial_drift, observability
from marine_align.inertial import earth, frames
from marine_align.simulation.equipment import Imu
from marine_align.simulation.scenarios import SCENARIOS
from test.support import codes, outcome_of, scenario, simulated


def heading_rms(case, seeds):
    results = [case(seed) for seed in range(seeds)]
    return {name: runs.rms(result[name][0] for result in results) for name in results[0]}


def test_che():
    errors = heading_rms(papers.che, 6)
    assert max(errors["horizontal"], errors["ghf"]) < 7
    assert max(errors["velocity"], errors["position"]) < 29


@pytest.mark.long
def test_pei():
    errors = heading_rms(papers.pei, 2)
    limits = {"coarse": 90, "nakf": 1.3, "akf": 1.6, "sage_husa": 1.9, "worst": 1.9}
    assert all(errors[name] < limit for name, limit in limits.items()), errors


@pytest.mark.long
def test_adaptation_pays_when_the_sea_rises():
    errors = heading_rms(papers.pei_rougher, 3)
    assert max(errors["nakf"], errors["akf"]) < errors["fixed"]
    assert errors["sage_husa"] < 1.9


def test_zhao():
    assert max(heading_rms(papers.zhao, 2).values()) < 6


@pytest.mark.parametrize("latitude", [-62.0, -20.0, 35.0])
def test_the_circle_finds_the_latitude(latitude):
    estimate = Bench(replace(SCENARIOS["zhao_calm"], latitude_deg=latitude), 0).coarse(
        "circle", 300
    )
    assert np.degrees(estimate.latitude) == pytest.approx(latitude, abs=0.5)


@pytest.mark.long
def test_kf_at_the_quay_over_16_seeds():
    case = scenario("quay", 600, imu=Imu(rate_hz=50.0))
    outcomes = [runs.run(case, seed, {"fine.method": "kf"}) for seed in range(16)]
    ratios = [o.errors[0] / o.sigma for o in outcomes]
    assert all(o.result.aligned for o in outcomes)
    assert runs.rms(o.errors[0] for o in outcomes) < 2 * runs.floor(case)
    assert 0.5 < runs.rms(ratios) < 1.5
    assert max(map(abs, ratios)) < 4.5


@pytest.mark.long
def test_vckf_holds_its_variances_and_still_settles():
    bench = Bench(scenario("quay", 1800, imu=Imu(rate_hz=25.0)), 0)
    plain, held = (bench.fine(name, bench.coarse("position", 200)) for name in ("kf", "vckf"))
    assert held.heading_sigma > plain.heading_sigma
    assert abs(bench.errors(held)[0]) < 8


def test_any_coarse_method_seeds_any_fine_one():
    bench = Bench(scenario("che", 130, imu=replace(SCENARIOS["che"].imu, rate_hz=25.0)), 0)
    for first in coarse.METHODS:
        seed = bench.coarse(first, 120)
        for second in set(fine.METHODS) - {"none"}:
            estimate = bench.fine(second, seed)
            assert abs(bench.errors(estimate)[0]) < 60, (first, second)


def test_velocity_compensates_the_lever_arm():
    case = scenario("che", 42, imu=Imu((0.0,) * 4, arm_m=(30.0, 0.0, 20.0)))
    settings = {"coarse.method": "velocity", "fine.method": "none"}
    without, told = (
        abs(outcome_of(case, simulated(case), settings | extra).errors[0])
        for extra in ({}, {"imu.arm_m": [30, 0, 20]})
    )
    assert told < 0.1 * without


@pytest.mark.parametrize("speeds", [(6.0,), (6.0, 18.0), (-25.0, 40.0)])
@pytest.mark.long
def test_a_turntable_gives_the_vessels_attitude(speeds):
    case = scenario("quay", 200, imu=Imu(turntable_deg_per_s=speeds, scale_ppm=20.0))
    outcome = outcome_of(case, simulated(case))
    assert outcome.result.aligned
    assert not outcome.result.findings
    assert (abs(outcome.errors) < [3 * outcome.sigma, 0.6, 0.6]).all()


@pytest.mark.parametrize("method", ["nakf", "ghf"])
@pytest.mark.long
def test_a_method_that_assumes_a_berth_is_not_believed_under_way(method):
    case = scenario("underway", 600, heading_deg=0.0, latitude_deg=60.0, imu=Imu(rate_hz=50.0))
    outcome = outcome_of(case, simulated(case), {"fine.method": method})
    assert abs(outcome.errors[0]) > 45
    assert not outcome.result.aligned
    assert "method_disagrees" in codes(outcome.result)


def test_turning_the_imu_makes_every_state_observable():
    fixed, turning = observability(40.0), observability(40.0, (6.0, 18.0))
    assert (fixed.rank, turning.rank) == (10, 12)
    assert fixed.degrees["gyro_bias_z"] == 0 < fixed.degrees["velocity_x"]
    assert min(turning.degrees.values()) > 0


@pytest.mark.long
def test_the_drift_of_a_tilt_is_twice_its_arc():
    """Schuler: a tilt swings the position out to 2 R tilt after 42 minutes."""
    t, tilt = np.arange(1, 27_000) / 10, 1e-4
    gyro, accel = (
        np.tile(earth.rate(0.0), (len(t), 1)),
        np.tile([0, 0, earth.gravity(0.0, 0.0)], (len(t), 1)),
    )
    drifts = []
    for angle in (0.0, tilt):
        known = {
            "orientation_xyzw": frames.to_quaternion(frames.exp(np.array([0, angle, 0]))),
            "latitude_deg": 0.0,
        }
        drifts.append(
            free_inertial_drift(Result("", "", "aligned", True, (), **known), t, gyro, accel)
        )
    assert drifts == pytest.approx([0, 2 * 6378137 * tilt], abs=10)
    with pytest.raises(MarineAlignError, match="attitude"):
        free_inertial_drift(Result("", "", "waiting", False, ()), t, gyro, accel)
