import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import missions
from benchmarks.catalogue import Mission
from marine_align import Gyrocompass, MarineAlignError, Settings, align
from marine_align.aids import pressure
from marine_align.simulation.trial import EPOCH
from test.aids.dives import SHORT, between, true_depths, with_gauge
from test.support import codes, message, result_of, simulated


@pytest.mark.parametrize("latitude", [0.0, 45.0, -78.0])
def test_pressure_becomes_depth_as_in_gsw(latitude):
    gsw = pytest.importorskip("gsw")
    decibars = np.array([1.0, 30.0, 300.0, 3000.0, 6000.0, 10000.0])
    density = gsw.rho(35.16504, 0.0, 0.0)  # of the ocean that z_from_p assumes
    heads = pressure.head(decibars * 1e4, math.radians(latitude), density)
    np.testing.assert_allclose(heads, -gsw.z_from_p(decibars, latitude), rtol=1.5e-4)


@pytest.mark.parametrize(
    "how",
    ["live", "smoothed", "high pressure", "a mountain lake", "zero in air", "metres", "rounded"],
)
@pytest.mark.long_but("live")
def test_the_depth_counts_from_the_surface_that_was_learnt_afloat(how):
    changes = {
        "high pressure": {"air_pa": 103_500.0},
        "a mountain lake": {"air_pa": 80_000.0},
        "zero in air": {"air_pa": 0.0},
        "metres": {"unit": "m"},
        "rounded": {"unit": "m"},
    }
    case = with_gauge(**changes.get(how, {}))

    def rounded(scene):
        scene.block.readings["depth"][:, 1] = scene.block.readings["depth"][:, 1].round(1)

    mission = Mission(case, inject=rounded if how == "rounded" else None)
    record = (missions.smoothed if how == "smoothed" else missions.fly)(mission, 0)
    deep = [result for result in record.results if result.stamp > EPOCH + 160.0]
    truth = true_depths(case, deep)
    assert truth[-1] > 70.0
    assert abs([result.depth_m for result in deep] - truth).max() < 0.6
    assert np.nanmax(abs(record.errors / record.sigmas)[record.aligned]) < 4.0
    assert (deep[-1].aligned, deep[-1].aids) == (True, ("acoustic", "depth", "velocity"))
    assert not any(result.findings for result in record.results)


@pytest.mark.long
def test_a_long_stay_at_one_depth_does_not_move_the_scale():
    """Noise that multiplied the scale would add a metre in every four minutes."""
    case = replace(with_gauge(700.0, scale_error=0.0), log=None, usbl=None)
    block = between(simulated(case), 250.0, 700.0)
    block.readings["depth"][:, 2] += 2e7
    result = result_of(block, {"position.latitude": 45.0, "position.max_speed_knots": 4.0})
    read = pressure.head(
        block.readings["depth"][-1, 2] - pressure.ATMOSPHERE, math.radians(45), 1025
    )
    assert result.depth_m == pytest.approx(read, abs=3.0)


@pytest.mark.parametrize(
    ("sent", "declared", "begin", "end"),
    [
        ("psi", "Pa", 0, 75),
        ("hPa", "Pa", 0, 75),
        ("Pa", "bar", 0, 75),
        ("hPa", "Pa", 140, 300),
        ("psi", "dbar", 0, 200),
    ],
)
@pytest.mark.long_but("hPa-Pa-140-300")
def test_a_wrong_unit_is_named_by_the_air_or_by_a_climb(sent, declared, begin, end):
    case = with_gauge(unit=sent)
    settings = case.settings() | {"depth.pressure_unit": declared}
    result = result_of(between(simulated(case), begin, end), settings)
    assert [(f.code, f.suggestion) for f in result.findings] == [
        ("depth_rejected", ("depth.pressure_unit", sent))
    ]
    assert result.depth_m is None


@pytest.mark.long
def test_depths_that_count_upwards_are_named():
    case = with_gauge(200.0, unit="m")
    block = simulated(case)
    block.readings["depth"][:, 1] *= -1.0
    assert "count upwards" in message(result_of(block, case.settings()), "depth_rejected")


@pytest.mark.parametrize("how", ["stuck", "blocked", "capped"])
@pytest.mark.long_but("stuck")
def test_a_gauge_that_does_not_follow_the_dive_is_set_aside(how):
    def spoil(scene):
        rows = scene.block.readings["depth"]
        after = rows[:, 0] > EPOCH + (1.0 if how == "capped" else 190.0)
        noise = scene.rng.normal(0.0, 200.0 * (how != "stuck"), after.sum())
        rows[after, 2] = rows[after, 2][0] + noise

    record = missions.fly(Mission(SHORT, inject=spoil), 0)
    last = record.results[-1]
    assert (codes(last), last.aligned, last.depth_m) == ({"depth_rejected"}, True, None)
    assert abs(record.errors / record.sigmas)[-1].max() < 4.0


def test_a_depth_held_at_zero_in_the_air_is_no_fault():
    case = with_gauge(90.0, unit="m")
    block = simulated(case)
    block.readings["depth"][:, 1] = 0.0
    result = result_of(block, case.settings())
    assert (result.findings, abs(result.depth_m) < 1.0) == ((), True)


def test_python_takes_depths_pressures_and_acoustic_fixes():
    block, settings = between(simulated(SHORT), 200.0, 270.0), Settings.of(SHORT.settings())
    gauge, usbl = block.readings["depth"], block.readings["acoustic"]
    compass = Gyrocompass(settings)
    compass.add_depth(gauge[:, 0], pressures=gauge[:, 2])
    compass.add_acoustic(usbl[:, 0], usbl[:, 1:4], 3.0)
    compass.add_imu(block.stamps, block.gyro, block.accel)
    metres = np.column_stack([gauge[:, 0], (gauge[:, 2] - SHORT.gauge.air_pa) / 10_051.0])
    whole = align(
        block.stamps, block.gyro, block.accel, settings, depth=metres, acoustic=usbl[:, :5]
    )
    for result in (compass.result(), whole):
        assert result.aids == ("acoustic", "depth")
        assert result.depth_m == pytest.approx(true_depths(SHORT, [result])[0], abs=1.0)
    with pytest.raises(MarineAlignError, match="either depths_m or pressures"):
        compass.add_depth([0.0])
