"""What real drivers do wrong. Each gives the clean answer, or a finding that names the cause."""

import re
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks import runs
from marine_align.inertial import frames
from marine_align.simulation.equipment import Imu
from marine_align.simulation.trial import Trial
from test.support import (
    PSINS,
    codes,
    message,
    outcome_of,
    recording,
    result_of,
    scenario,
    simulated,
)

QUAY = scenario("quay", 200)
RTK = scenario("harbour_rtk", 200)
G = 9.80665


@cache
def clean(case=QUAY):
    return outcome_of(case, simulated(case)).result


def assert_clean(block, settings=None, case=QUAY, findings=(), within=0.02):
    result = outcome_of(case, block, settings).result
    assert codes(result) == set(findings)
    assert result.aligned
    assert abs(frames.wrap_deg(result.heading_deg - clean(case).heading_deg)) < within
    assert result.roll_deg == pytest.approx(clean(case).roll_deg, abs=0.005)
    return result


def assert_found(block, code, remedy, settings=None, case=QUAY):
    result = outcome_of(case, block, settings).result
    assert not result.aligned
    assert code in codes(result)
    assert remedy in message(result, code)
    return result


def changed(gyro=1.0, accel=1.0, case=QUAY):
    block = simulated(case)
    return replace(block, gyro=block.gyro * gyro, accel=block.accel * accel)


@pytest.mark.parametrize(
    ("sensor", "unit", "factor"),
    [
        ("accel", "g", 1 / G),
        ("accel", "m/s", 0.01),
        ("gyro", "deg/s", np.degrees(1)),
        ("gyro", "deg/h", np.degrees(3600)),
        ("gyro", "rad", 0.01),
        ("gyro", "deg", np.degrees(0.01)),
    ],
)
@pytest.mark.long_but("accel-m/s-0.01", "gyro-deg/s-57.29577951308232")
def test_a_wrong_unit_is_named_and_clean_once_set(sensor, unit, factor):
    block = changed(**{sensor: factor})
    assert_found(block, f"{sensor}_unit", f"imu.{sensor}_unit to {unit}.")
    assert_clean(block, {f"imu.{sensor}_unit": unit}, within=1e-4)


def test_a_unit_that_was_set_wrongly_is_named():
    assert_found(changed(), "gyro_unit", "to rad/s", {"imu.gyro_unit": "deg/s"})
    assert_found(changed(), "accel_unit", "to m/s^2", {"imu.accel_unit": "g"})


@pytest.mark.parametrize("scale", [0.5, 2.0, 0.9, 1.03])
@pytest.mark.long_but("0.5")
def test_rates_at_the_wrong_scale(scale):
    case = scenario("quay", 600 if abs(scale - 1) < 0.05 else 200)
    result = outcome_of(case, changed(gyro=scale, case=case)).result
    assert not result.aligned
    assert codes(result) & {"gyro_unit", "sensor_worse_than_declared"}


@pytest.mark.parametrize("mount", [(180, 0, 0), (90, 0, 0), (0, -90, 0)])
@pytest.mark.long_but("mount0")
def test_a_turned_imu_is_told_its_mount(mount):
    block, vessel_from_imu = simulated(QUAY), frames.from_rpy(np.radians(mount))
    block = replace(block, gyro=block.gyro @ vessel_from_imu, accel=block.accel @ vessel_from_imu)
    assert_found(block, "mount", f"Set it to {list(mount)}")
    assert_clean(block, {"imu.mount_rpy_deg": mount}, within=1e-3)


@pytest.mark.parametrize("axis", range(3))
@pytest.mark.parametrize("sensors", [("gyro", "accel"), ("gyro",), ("accel",)])
def test_one_flipped_axis(sensors, axis):
    flip = 1.0 - 2.0 * np.eye(3)[axis]
    result = outcome_of(QUAY, changed(**dict.fromkeys(sensors, flip))).result
    assert not result.aligned
    assert codes(result) & {"axes", "mount", "latitude_mismatch", "sensor_worse_than_declared"}


def test_swapped_gyro_axes():
    block = simulated(QUAY)
    assert_found(replace(block, gyro=block.gyro[:, [1, 0, 2]]), "axes", "(y, x, z)")


@pytest.mark.parametrize(
    ("gyro", "accel", "code"),
    [
        ([1, -1, 1], [1, -1, 1], "axes"),
        ([-1, 1, 1], 1, "axes"),
        (57.29578, 1, "gyro_unit"),
        (0.5, 1, "gyro_unit"),
        (0.01, 1, "gyro_unit"),
    ],
)
def test_the_same_mistakes_on_a_parked_vehicle(gyro, accel, code):
    block = recording("psins_lasergyro", 200)
    result = result_of(replace(block, gyro=block.gyro * gyro, accel=block.accel * accel), PSINS)
    assert not result.aligned
    assert code in codes(result)


def nav_in_vessel(vector):
    times = simulated(QUAY).stamps - simulated(QUAY).stamps[0] + 0.005
    return np.array(vector) @ Trial(QUAY, 0).motion.nav_from_vessel(times)


def test_the_earths_rate_removed():
    block = simulated(QUAY)
    block.gyro -= nav_in_vessel([0.0, 5.1563e-5, 5.1563e-5])
    assert_found(block, "earth_rate_missing", "raw topic")


def test_gravity_removed():
    block = simulated(QUAY)
    block.accel -= nav_in_vessel([0.0, 0.0, 9.8062])
    assert_found(block, "gravity_wrong", "raw topic")


@pytest.mark.parametrize("samples", [500, 20000])
def test_bias_captured_at_start_up(samples):
    block = simulated(QUAY)
    block.gyro -= block.gyro[:samples].mean(0)
    result = outcome_of(QUAY, block).result
    assert not result.aligned
    assert any("raw topic" in finding.message for finding in result.findings)


@pytest.mark.parametrize("digits", [4, 3, 2])
@pytest.mark.long_but("3")
def test_rates_rounded_too_coarsely(digits):
    block = simulated(QUAY)
    outcome = outcome_of(QUAY, replace(block, gyro=block.gyro.round(digits)))
    assert any("raw topic" in finding.message for finding in outcome.result.findings)
    assert not outcome.result.aligned or abs(outcome.errors[0]) < 3 * outcome.sigma


@pytest.mark.parametrize(("told", "seconds"), [(30.0, 200), (-45.0, 400)])
@pytest.mark.long_but("30.0-200")
def test_a_wrong_latitude(told, seconds):
    case = scenario("quay", seconds, gnss=None)
    assert_found(
        simulated(case), "latitude_mismatch", "sees latitude 45", {"position.latitude": told}, case
    )


@pytest.mark.parametrize("stamp", [0.0, 1234.5])
def test_stamps_that_stand_still_give_way_to_arrival_times(stamp):
    block = simulated(QUAY)
    block.stamps[:] = stamp
    block.arrivals += np.random.default_rng(1).uniform(0.0, 0.002, len(block.stamps))
    assert_clean(block, findings=["stamps_missing"], within=0.04)


def jitter(stamps, rng):
    return stamps + rng.normal(0.0, 0.003, len(stamps))


def late(stamps, rng):
    return stamps + rng.exponential(0.003, len(stamps))


def bursts(stamps, rng):
    return np.repeat(stamps[4::5], 5)


def polled(stamps, rng):
    return stamps[0] + np.ceil((stamps - stamps[0]) / 0.033) * 0.033


def pairs(stamps, rng):
    return np.repeat(stamps[1::2], 2) + np.tile([0.0, 5e-6], len(stamps) // 2)


def stall(stamps, rng):
    stamps[9000:9020] = stamps[9020]
    return stamps


def step_back(stamps, rng):
    return stamps - 0.05 * (np.arange(len(stamps)) > 9033)


def tiny_step_back(stamps, rng):
    return stamps - 0.004 * (np.arange(len(stamps)) > 9033)


def early_step_back(stamps, rng):
    return stamps - 0.023 * (np.arange(len(stamps)) > 120)


def step_forward(stamps, rng):
    return stamps + 0.08 * (np.arange(len(stamps)) > 9033)


def a_few_wild(stamps, rng):
    stamps[[7000, 9000, 11000, 13000]] = 0.0, np.nan, stamps[0] + 1e6, stamps[13000] - 0.03
    return stamps


@pytest.mark.parametrize(
    "spoil",
    [
        jitter,
        late,
        bursts,
        polled,
        pairs,
        stall,
        step_back,
        tiny_step_back,
        early_step_back,
        step_forward,
        a_few_wild,
    ],
)
@pytest.mark.long_but("bursts", "jitter", "step_back", "pairs")
def test_the_sensors_clock_is_recovered(spoil):
    block = simulated(QUAY)
    assert_clean(replace(block, stamps=spoil(block.stamps, np.random.default_rng(2))))


@pytest.mark.parametrize("rate", [64.05, 200.0, 400.0, 1000.0])
@pytest.mark.parametrize("spoil", [jitter, lambda stamps, rng: stamps.round(3)])
@pytest.mark.long_but("jitter-64.05", "<lambda>-1000.0")
def test_the_clock_at_other_rates(rate, spoil):
    case = scenario("harbour_rtk", 80, imu=Imu(rate_hz=rate))
    block = simulated(case)
    assert_clean(
        replace(block, stamps=spoil(block.stamps, np.random.default_rng(3))), case=case, within=0.05
    )


@pytest.mark.parametrize("spoil", [lambda stamps, rng: stamps, jitter, bursts])
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.long_but("1-jitter")
def test_lost_samples_are_bridged(spoil, seed):
    block, rng = simulated(QUAY), np.random.default_rng(seed)
    block.stamps = spoil(block.stamps, rng)
    kept = rng.random(len(block.stamps)) > 0.003
    kept[-1] = True
    result = assert_clean(block.rows(kept), within=0.1 if spoil is bursts else 0.04)
    assert result.heading_sigma_deg > 0.97 * clean().heading_sigma_deg


def test_bridging_adds_its_doubt_to_the_sigma():
    block = recording("psins_lasergyro", 300)
    lossy = result_of(block.rows(np.random.default_rng(0).random(len(block.stamps)) > 0.003), PSINS)
    assert lossy.heading_sigma_deg > 1.1 * result_of(block, PSINS).heading_sigma_deg
    assert abs(lossy.heading_deg - 90.585) < 3 * lossy.heading_sigma_deg
    assert not lossy.findings


def test_the_noise_of_bridging_a_dither_is_not_blamed_on_the_gyros():
    case = replace(scenario("quay", 70), imu=Imu(rate_hz=75.0, dither_arcsec=10.0))
    block = simulated(case)
    kept = np.random.default_rng(0).random(len(block.stamps)) > 0.003
    assert not outcome_of(case, block.rows(kept)).result.findings


def test_heavy_loss_is_a_finding():
    block = simulated(QUAY)
    kept = np.random.default_rng(0).random(len(block.stamps)) > 0.05
    kept[-1] = True
    assert_clean(block.rows(kept), findings=["samples_lost"], within=0.05)


def test_nans_spikes_and_repeats_are_bridged():
    block = simulated(QUAY)
    block.gyro[5000], block.accel[6000, 1], block.gyro[7000, 2], block.accel[8000, 0] = (
        np.nan,
        np.inf,
        1.0,
        1e300,
    )
    block.gyro[9000], block.accel[9000], block.gyro[0] = 0.0, 0.0, np.nan
    block.gyro[11000:11015], block.accel[11000:11015] = block.gyro[10999], block.accel[10999]
    assert_clean(block.rows(np.sort(np.r_[0:20000, 3000:3010, 12345])))


def test_every_message_delivered_twice():
    assert_clean(simulated(QUAY).rows(np.repeat(np.arange(20000), 2)), within=1e-4)


def test_point_samples():
    fine = simulated(scenario("quay", 200, imu=Imu(rate_hz=1000.0, figures=(0.0, 0.0, 0.0, 0.0))))
    points = replace(
        fine,
        gyro=(fine.gyro + np.roll(fine.gyro, -1, 0)) / 2,
        accel=(fine.accel + np.roll(fine.accel, -1, 0)) / 2,
    )
    points = points.rows(slice(19, -20, 20))
    assert abs(outcome_of(QUAY, points, {"imu.sampling": "instant"}).errors[1:]).max() < 0.1
    assert abs(outcome_of(QUAY, points).errors[1:]).max() > 0.3


def gap(block):
    return block.rows(np.r_[0:9000, 9500:20000])


def not_numbers(block):
    block.gyro[9000:9500] = np.nan
    return block


def stuck_axis(block):
    block.gyro[9000:9500, 2] = block.gyro[8999, 2]
    return block


def rate_change(block):
    faster = simulated(replace(RTK, imu=Imu(rate_hz=200.0)))
    return replace(
        block,
        arrivals=None,
        **{
            n: np.concatenate([getattr(block, n)[:9000], getattr(faster, n)[18000:]])
            for n in ("stamps", "gyro", "accel")
        },
    )


@pytest.mark.parametrize(
    ("spoil", "code"),
    [
        (gap, "imu_gap"),
        (not_numbers, "imu_gap"),
        (stuck_axis, "imu_gap"),
        (rate_change, "clock_unsteady"),
    ],
)
def test_a_broken_run_starts_again(spoil, code):
    outcome = outcome_of(RTK, spoil(simulated(RTK)), watch=True)
    times, errors, _, aligned = outcome.series.T
    assert set(aligned[(times > 70) & (times < 89)]) == {1}
    assert not aligned[(times > 91) & (times < 97)].any()
    assert abs(errors[aligned > 0]).max() < 30
    assert outcome.result.aligned
    assert codes(outcome.result) == {code}


def test_aligned_falls_with_the_first_sample_after_a_gap():
    assert outcome_of(RTK, simulated(RTK).rows(np.r_[0:9000])).result.aligned
    assert not outcome_of(RTK, simulated(RTK).rows(np.r_[0:9000, 9500])).result.aligned


def test_a_looping_bag_starts_again():
    block = simulated(RTK)
    block.readings["fixes"] = np.concatenate(
        [block.readings["fixes"][:90], block.readings["fixes"]]
    )
    assert_clean(block.rows(np.r_[0:9000, 0:20000]), case=RTK, findings=["time_jump"], within=1e-4)


def test_stamps_in_the_wrong_unit():
    block = simulated(QUAY).rows(slice(2000))
    assert_found(
        replace(block, stamps=(block.stamps - block.stamps[0]) * 1000), "sample_rate", "seconds"
    )


@pytest.mark.parametrize("case", [QUAY, RTK], ids=["plain", "rtk"])
@pytest.mark.parametrize(
    ("rows", "columns", "value"),
    [
        (slice(0, 30), slice(1, 4), np.nan),
        (slice(0, 80), slice(1, 4), 0.0),
        (slice(None), 3, np.nan),
        (slice(None), slice(4, 6), np.nan),
        (slice(None), slice(4, 6), 0.0),
        (slice(None), slice(4, 6), 0.004),
        (slice(100, 160), 0, np.nan),
    ],
    ids=[
        "no fix yet",
        "zeros at first",
        "no height",
        "nan sigma",
        "zero sigma",
        "boastful",
        "outage",
    ],
)
@pytest.mark.long_but("nan sigma-plain", "no height-rtk", "no fix yet-rtk", "zeros at first-rtk")
def test_incomplete_fixes(case, rows, columns, value):
    block = simulated(case)
    block.readings["fixes"][rows, columns] = value
    outcome = outcome_of(case, block)
    assert not outcome.result.findings
    assert abs(outcome.errors[0]) < 3 * outcome.sigma
    # With RTK taken for a plain receiver, slack lines need longer than this.
    assert outcome.result.aligned or (case is RTK and columns == slice(4, 6) and value != 0.004)


@pytest.mark.parametrize("case", [QUAY, RTK], ids=["plain", "rtk"])
@pytest.mark.parametrize(
    "rows",
    [slice(0, 15), slice(52, 67), slice(133, 148), slice(120, None), slice(3, None, 17)],
    ids=str,
)
@pytest.mark.long_but("slice(133, 148, None)-rtk", "slice(52, 67, None)-plain")
def test_multipath(case, rows):
    if rows.start == 0:  # the first fixes are lost, and alignment begins after them
        case = replace(case, duration=case.duration + 20.0)
    block = simulated(case)
    block.readings["fixes"][rows, 1] += 30 / 111_000
    assert_clean(block, case=case, within=0.06)


def test_fixes_on_another_clock():
    block = simulated(QUAY)
    block.readings["fixes"][:, 0] -= 3600
    pieces = [
        replace(
            block.rows(slice(k * 100, k * 100 + 100)),
            readings={"fixes": block.readings["fixes"][k : k + 1]},
        )
        for k in range(40)
    ]
    assert re.search(
        r"stamped -359\d s", message(runs.run(QUAY, 0, blocks=pieces).result, "fix_clock")
    )


def test_a_turntable_without_angles():
    case = scenario("pei", 80)
    assert_found(
        replace(simulated(case), joints={}), "joints_missing", "turntable.joints", case=case
    )
