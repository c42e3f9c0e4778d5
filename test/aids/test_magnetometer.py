"""North from a magnetometer, its calibration, and what disturbs it."""

import json
import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from benchmarks import magnetometer, missions, real_mems
from benchmarks.catalogue import Mission, changed, told
from benchmarks.magnetometer import BOAT, DOCKED, MISSIONS, disturbed_by
from benchmarks.one_antenna import CALM
from marine_align import Gyrocompass, Settings, align
from marine_align.aids import irons
from marine_align.engine import Engine
from marine_align.formats import settings_file, state_file
from marine_align.simulation.equipment import Anomaly
from marine_align.simulation.instruments import fitted
from marine_align.simulation.trial import Trial
from test.support import codes, compass_after, message, needs_recordings, result_of, simulated

SWING = changed(replace(BOAT, duration=140.0), imu={"rate_hz": 20.0}, magnetometer={"iron_seed": 7})
# Nothing but the magnetometer can show this one north.
ADRIFT = replace(
    SWING, gnss=None, doppler=None, sea=CALM, route=((20.0, 0.0, 0.0), (100.0, 0.0, 400.0))
)
LIMITS = {"aligned.heading_sigma_deg": 5.0, "aligned.level_sigma_deg": 1.5}
AT_THE_DOCK = told(replace(ADRIFT, route=(), duration=32.0), LIMITS)


def flown(scenario, seed=0):
    return missions.fly(Mission(scenario), seed)


def assert_honest(record):
    assert record.aligned.any()
    assert abs(record.errors / record.sigmas)[record.aligned, 0].max() < 4.5


def suggestion(result):
    return next(one.suggestion for one in result.findings if one.code == "magnetometer_rejected")


@cache
def swung():
    return compass_after(simulated(SWING), SWING.settings())


def test_the_jacobian_of_the_irons_is_their_derivative():
    rng = np.random.default_rng(0)
    given, fields = (
        np.eye(3) + 0.1 * rng.standard_normal((3, 3)),
        30.0 * rng.standard_normal((4, 3)),
    )
    states, vertical = (
        np.r_[5.0, -3.0, 8.0, 0.05 * rng.standard_normal(6), 0.0, 0.0, 0.0],
        fields[0],
    )
    known = irons.Irons.of(states, given, vertical)
    moved = [irons.Irons.of(states + one, given, vertical) for one in 1e-6 * np.eye(irons.SIZE)]
    slopes = np.stack([one.readings(fields) - known.readings(fields) for one in moved], 2) / 1e-6
    assert known.design(fields) == pytest.approx(slopes, abs=1e-3)
    assert known.fields(known.readings(fields)) == pytest.approx(fields)


@pytest.mark.parametrize("name", [*MISSIONS, *DOCKED])
@pytest.mark.long_but("magnetometer: never turned")
def test_a_listed_mission(name):
    assert not missions.misses((MISSIONS | DOCKED)[name], [magnetometer.scored(name, 0)])


def test_a_level_turn_alone_shows_north_and_the_finding_asks_for_it_until_then():
    record = flown(told(changed(ADRIFT, magnetometer={"hard_iron_ut": 35.0}), LIMITS))
    assert "full circle" in message(record.results[15], "magnetometer_uncalibrated")
    assert not record.aligned[record.times < 30.0].any()
    assert (record.aligned[-1], record.results[-1].findings) == (True, ())
    assert_honest(record)


def test_the_irons_that_are_found_are_the_true_ones_within_their_sigmas():
    found, true = swung().calibration, fitted(SWING, Trial(SWING, 0).motion, 0)["magnetometer"]
    hard, soft = (np.array(found[name]) for name in (irons.HARD_IRON, irons.SOFT_IRON))
    assert (abs(hard - true.hard_iron) < 3.5 * np.array(found[irons.HARD_SIGMA])).all()
    assert (abs(soft - true.soft_iron.ravel()) < 3.5 * np.array(found[irons.SOFT_SIGMA])).all()
    assert max(found[irons.LEVEL_SIGMA][:2]) < 0.6


def test_calibrate_lets_a_boat_align_at_the_dock_and_plots_the_swing(cli, tmp_path):
    block, imu, table = simulated(ADRIFT), tmp_path / "imu.csv", tmp_path / "field.csv"
    for path, header, rows in (
        (imu, "t,gx,gy,gz,ax,ay,az", np.column_stack([block.stamps, block.gyro, block.accel])),
        (table, "t,mx,my,mz", block.readings["magnetometer"]),
    ):
        np.savetxt(path, rows, delimiter=",", header=header, comments="")
    given, written, report = (
        tmp_path / name for name in ("given.yaml", "found.yaml", "swing.html")
    )
    given.write_text(settings_file.dump(ADRIFT.settings()))
    files = "--config", given, "--write-config", written, "--report", report
    status, out, _ = cli("calibrate", imu, "--magnetometer", table, *files, "--json")
    assert status == 0
    assert sum(one["setting"] == irons.SOFT_IRON for one in json.loads(out)["values"]) == 9
    assert "before and after calibration" in report.read_text()
    assert "Deviation" in report.read_text()

    values = settings_file.only_settings(settings_file.read(written))
    record = flown(told(AT_THE_DOCK, values | LIMITS), 3)
    assert record.aligned[record.times >= 30.0].all()
    assert_honest(record)


def test_what_a_level_turn_has_not_shown_counts_at_another_latitude():
    level_turn = compass_after(simulated(ADRIFT), ADRIFT.settings()).calibration
    here, tropics = (
        flown(told(replace(AT_THE_DOCK, latitude_deg=latitude), level_turn), 3)
        for latitude in (47.6, 5.0)
    )
    assert tropics.sigmas[-1, 0] > 1.5 * here.sigmas[-1, 0]
    assert abs(tropics.errors[-1, 0]) < 4.0 * tropics.sigmas[-1, 0]


def test_what_a_level_turn_has_not_shown_does_not_spoil_the_heading_in_a_dive():
    route, slopes = ((20.0, 1.0, 0.0), (100.0, 1.0, 400.0)), ((130.0, 0.0), (140.0, 35.0))
    case = changed(ADRIFT, magnetometer={"soft_iron": 0.06})
    record = flown(told(replace(case, route=route, slopes=slopes, duration=200.0), LIMITS))
    assert abs(record.errors / record.sigmas)[record.times > 110.0, 0].max() < 3.5


def test_the_irons_in_the_state_file_outlast_the_rest():
    saved = state_file.parsed(state_file.text(swung().state()).encode())
    case = replace(AT_THE_DOCK, gnss=SWING.gnss)
    block, engine = simulated(case, 3), Engine(Settings.of(case.settings()))
    for stamps in (block.stamps, *(rows[:, 0] for rows in block.readings.values())):
        stamps += 30 * 86400.0
    engine.resume(saved)
    engine.take(block)
    result = engine.result()
    assert (result.aligned, codes(result)) == (True, {"state_ignored"})
    assert "stored calibration" in message(result, "state_ignored")
    assert engine.state().calibration == saved.calibration  # A run at rest has nothing to add.

    turned = Engine(Settings.of(case.settings() | {"magnetometer.mount_rpy_deg": [0, 0, 90]}))
    turned.resume(saved)
    assert not turned.calibration


def test_a_calibration_that_no_longer_holds_does_not_align_and_is_learnt_afresh():
    moved = Anomaly(15.0, -10.0, 1.0, is_aboard=True, direction=(0.6, 0.6, 0.5))
    record = flown(told(disturbed_by(ADRIFT, moved), swung().calibration | LIMITS), 3)
    assert record.aligned[-1]
    assert_honest(record)
    assert irons.HARD_IRON in message(record.results[-1], "arm_mismatch")


@pytest.mark.parametrize(
    ("anomaly", "back_by_s"),
    [(Anomaly(12.0, 140.0, 5.0, 180.0), 215.0), (Anomaly(15.0, 140.0, 1.0, is_aboard=True), 280.0)],
    ids=["a pier", "a lasting change"],
)
@pytest.mark.long_but("a pier")
def test_a_disturbed_one_is_set_aside_and_taken_back(anomaly, back_by_s):
    record = flown(replace(disturbed_by(SWING, anomaly), duration=back_by_s))
    during = record.results[record.times.searchsorted(165.0)]
    assert during.aid_states["magnetometer"] == "excluded"
    assert "disturbed" in message(during, "magnetometer_rejected")
    assert record.results[-1].aid_states["magnetometer"] == "in_use"
    assert record.aligned[record.times > 120.0].all()
    assert_honest(record)


@pytest.mark.long
def test_a_pier_that_looks_like_a_later_turn_is_not_taken_for_a_wrong_clock():
    seed = 350009  # a boat in a calm, whose pier fits one of its turns if moved by 23 s
    score = missions.scored(magnetometer.at_random(seed)[0], seed)
    assert score.clean
    assert "magnetometer_clock" not in score.standing


def test_a_wrong_clock_is_named():
    record = flown(replace(changed(SWING, magnetometer={"lag_s": 3.0}), duration=200.0))
    assert "magnetometer_clock" in codes(record.results[-1])
    assert record.aligned[-1]


@pytest.mark.parametrize(
    ("unit", "factor"), [("uT", 1e6), ("nT", 1e9), ("gauss", 1e4), ("mG", 1e7)]
)
@pytest.mark.long_but("gauss-10000.0")
def test_a_wrong_unit_is_named_and_the_advice_mends_it(unit, factor):
    case = replace(SWING, duration=40.0)
    block = simulated(case)
    block.readings["magnetometer"][:, 1:] *= factor
    assert suggestion(result_of(block, case.settings())) == ("magnetometer.unit", unit)
    assert "magnetometer" in result_of(block, case.settings() | {"magnetometer.unit": unit}).aids


@pytest.mark.parametrize(
    ("mount", "doppler"),
    [
        ((180.0, 0.0, 0.0), True),
        ((0.0, 0.0, 90.0), True),
        ((180.0, 0.0, 0.0), False),
        ((0.0, 0.0, 180.0), False),
    ],
    ids=["upside down", "sideways", "upside down on plain fixes", "reversed on plain fixes"],
)
@pytest.mark.long_but("sideways")
def test_a_wrong_mount_is_named(mount, doppler):
    case = SWING if doppler else replace(SWING, doppler=None, duration=300.0)
    record = flown(changed(case, magnetometer={"mount_rpy_deg": mount}))
    assert suggestion(record.results[-1]) == ("magnetometer.mount_rpy_deg", list(mount))
    assert abs(record.errors[-1, 0]) < 4.0 * record.sigmas[-1, 0]


@pytest.mark.long
def test_left_handed_axes_are_named():
    block = simulated(SWING)
    block.readings["magnetometer"][:, 2] *= -1.0
    assert "left-handed" in message(result_of(block, SWING.settings()), "magnetometer_rejected")


def test_with_no_position_it_needs_the_declination():
    block = simulated(ADRIFT)
    values = {name: v for name, v in ADRIFT.settings().items() if "position" not in name} | LIMITS
    result = result_of(block, values)
    assert (result.aligned, "declination_unknown" in codes(result)) == (False, True)

    compass = Gyrocompass(Settings.of(values | {"magnetometer.declination_deg": 15.2}))
    compass.add_magnetometer(
        block.readings["magnetometer"][:, 0], block.readings["magnetometer"][:, 1:]
    )
    compass.add_imu(block.stamps, block.gyro, block.accel)
    result = compass.result()
    error = math.remainder(result.heading_deg - Trial(ADRIFT, 0).truth_deg(result.stamp)[0], 360.0)
    assert abs(error) < 3.0 * result.heading_sigma_deg < 20.0


def test_at_the_magnetic_pole_it_is_never_aligned():
    case = told(replace(ADRIFT, latitude_deg=86.0, longitude_deg=140.0), LIMITS)
    block = simulated(case)
    samples = block.stamps, block.gyro, block.accel
    result = align(
        *samples, Settings.of(case.settings()), magnetometer=block.readings["magnetometer"]
    )
    assert not result.aligned
    assert "magnetic pole" in message(result, "declination_unknown")


@pytest.mark.parametrize("name", magnetometer.REAL)
@pytest.mark.long_but("boston_circles, magnetometer")
def test_a_real_recording(name):
    needs_recordings()
    real = magnetometer.REAL[name]
    assert not real_mems.misses(real_mems.judged(real, *real_mems.played(real))[0])


@pytest.mark.long
def test_a_real_rov_surfaces_where_it_is_reckoned_to():
    needs_recordings()
    assert not real_mems.misses(magnetometer.real_dive())
