import json
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from marine_align import Gyrocompass, MarineAlignError, Settings, align
from marine_align.inertial import frames
from marine_align.simulation.equipment import Imu
from marine_align.simulation.trial import Trial
from test.support import result_of, scenario, simulated

CASE = scenario("harbour_rtk", 110, imu=Imu(rate_hz=50.0))
COUNT = 5500


@cache
def untidy():
    block, rng = simulated(CASE), np.random.default_rng(0)
    block.stamps += rng.normal(0, 0.002, COUNT)
    block.gyro[3000] = np.nan
    block = block.rows((rng.random(COUNT) > 0.003) & (abs(np.arange(COUNT) - 900) > 100))
    return block, result_of(block, CASE.settings())


@settings(max_examples=8)
@given(st.lists(st.integers(0, COUNT), max_size=60), st.integers(0, COUNT - 200))
def test_no_cut_into_blocks_changes_the_answer(cuts, singles):
    block, whole = untidy()
    compass, fixes = Gyrocompass(Settings.of(CASE.settings())), block.readings["fixes"]
    for rows in np.split(
        np.arange(len(block.stamps)), sorted([*cuts, *range(singles, singles + 120)])
    ):
        due = fixes[:, 0] <= block.stamps[rows].max(initial=0.0)
        compass.add_fixes(fixes[due, 0], fixes[due, 1:4], 0.02)
        fixes = fixes[~due]
        compass.add_imu(block.stamps[rows], block.gyro[rows], block.accel[rows])
        compass.result()
    assert whole.aligned
    assert compass.result() == whole


values = st.sampled_from(
    [np.nan, np.inf, 0.0, 1e-4, 0.01, -0.3, 1.0, -1.0, 0.5, 3.0, 57.3, 1e5, -1e300]
)
faults = st.tuples(
    st.sampled_from(["stamps", "gyro", "accel", "fixes"]),
    st.sampled_from(["set", "add", "scale", "noise", "freeze", "drop", "shuffle"]),
    st.integers(0, 100),
    st.sampled_from([1, 2, 3, 10, 24, 100, 1000, COUNT]),
    st.integers(0, 6),
    values,
)


def spoil(block, name, kind, percent, length, column, value):
    array, rng = (
        block.readings[name] if name == "fixes" else getattr(block, name),
        np.random.default_rng(length),
    )
    first = len(array) * percent // 101
    rows = slice(first, first + length)
    part = array[rows] if array.ndim == 1 or column >= array.shape[1] else array[rows, column]
    with np.errstate(all="ignore"):
        if kind == "drop":
            return block.rows(
                np.delete(np.arange(len(block.stamps)), rows) if name != "fixes" else slice(None)
            )
        part[:] = {
            "set": lambda: value,
            "add": lambda: part + value,
            "scale": lambda: part * value,
            "noise": lambda: part + value * rng.standard_normal(part.shape),
            "freeze": lambda: part[:1],
            "shuffle": lambda: rng.permutation(part),
        }[kind]()
    return block


def test_no_damage_gives_a_traceback_a_nan_or_a_wrong_heading():
    errors = []

    @settings(max_examples=30)
    @given(st.lists(faults, min_size=1, max_size=3))
    def check(damage):
        if (error := heading_error_if_aligned(damage)) is not None:
            assert abs(error) < 1.25
            errors.append(error)

    check()
    assert errors


def heading_error_if_aligned(damage):
    block = simulated(CASE)
    # The exact stamps ride along unused, to tell when a sample with a damaged stamp was taken.
    block.arrivals, block.nanoseconds = None, block.stamps.copy()
    for fault in damage:
        block = spoil(block, *fault)
    result = result_of(block, CASE.settings())
    json.dumps(result.as_dict(), allow_nan=False)
    if not result.aligned:
        return None
    truth = Trial(CASE, 0).truth_deg(block.nanoseconds[block.stamps == result.stamp][-1])
    return frames.wrap_deg(result.heading_deg - truth[0])


@pytest.mark.parametrize("count", [0, 1, 2, 150, 400, 1500])
@pytest.mark.parametrize("fill", [0.0, 1.0, np.nan])
def test_little_or_empty_data(count, fill):
    result = align(np.arange(count) / 100, np.full((count, 3), fill), np.full((count, 3), fill))
    assert not result.aligned
    json.dumps(result.as_dict(), allow_nan=False)


@pytest.mark.parametrize(
    ("gyro", "complaint"), [(np.zeros((3, 5)), r"shape \(5, 3\)"), ([["a"] * 3] * 5, "numbers")]
)
def test_arrays_of_the_wrong_kind(gyro, complaint):
    with pytest.raises(MarineAlignError, match=complaint):
        align(np.arange(5), gyro, np.zeros((5, 3)))


def test_joint_angles_through_the_python_interface():
    case = scenario("pei", 20)
    block, compass = simulated(case), Gyrocompass(Settings.of(case.settings()))
    for name, rows in block.joints.items():
        compass.add_joint(name, *rows.T)
    compass.add_imu(block.stamps, block.gyro, block.accel)
    assert compass.result() == result_of(block, case.settings())
    assert not compass.result().findings
