"""The heading aid, beside a MEMS IMU and beside a gyrocompass."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import injections, missions
from benchmarks.missions import Mission
from marine_align import Gyrocompass, MarineAlignError, Settings, align
from marine_align.inertial import frames
from marine_align.simulation.equipment import Compass, Gnss, Imu, Sea
from marine_align.simulation.scenarios import MEMS, boat
from marine_align.simulation.trial import EPOCH, Trial
from test.support import codes, compass_after, message, recording_path, scenario, simulated

BOAT = replace(boat(replace(MEMS, rate_hz=25.0)), duration=60.0)
SHIP = scenario("cruise", 60, imu=Imu(rate_hz=20.0), compass=Compass(0.1, rate_hz=1.0))
CALM = Sea((0.3, 0.2, 0.1), waves_m=(0.01, 0.01, 0.02), surge_rms_m=0.05)


def flown(case, seconds=None, inject=None, at=0.0, settings=(), **compass):
    case = replace(case, duration=seconds or case.duration, told=(*case.told, *settings))
    case = replace(case, compass=replace(case.compass, **compass))
    return missions.fly(Mission(case, inject=inject and (lambda s: inject(replace(s, at=at)))), 2)


def worst_while_aligned(record, since=0.0):
    rows = record.aligned & (record.times > since)
    assert rows.any()
    return abs(record.errors / record.sigmas)[rows, 0].max()


@pytest.mark.parametrize("case", [BOAT, SHIP], ids=["mems", "navigation"])
def test_it_aligns_in_seconds_from_python(case):
    block, settings = simulated(case, 2), Settings.of(case.settings())
    rows, fixes = block.readings["heading"], block.readings["fixes"][:, :4]
    samples = block.stamps, block.gyro, block.accel
    result = align(*samples, settings, fixes=fixes, heading=rows)
    truth = Trial(case, 2).motion.nav_from_vessel(np.array([result.stamp - EPOCH]))
    error = frames.wrap_deg(result.heading_deg - frames.to_bridge_deg(truth)[0, 0])
    assert (result.aligned, result.findings, result.aids) == (True, (), ("fixes", "heading"))
    assert result.aligned_after_s < 45.0
    assert abs(error) < 3.0 * result.heading_sigma_deg < 1.2
    compass = Gyrocompass(settings)
    compass.add_fixes(fixes[:, 0], fixes[:, 1:])
    compass.add_heading(rows[:, 0], rows[:, 1] - 360.0, case.compass.sigma_deg)
    for part in np.array_split(np.arange(len(block.stamps)), 7):
        compass.add_imu(*(column[part] for column in samples))
    assert compass.result().heading_deg == pytest.approx(result.heading_deg, abs=1e-6)
    with pytest.raises(MarineAlignError, match="headings_deg must have the shape"):
        compass.add_heading([1.0, 2.0], [3.0])


def test_it_finds_the_lag_of_a_rounded_compass_that_states_no_sigma():
    late = Compass(0.05, lag_s=1.0, rounded_deg=0.1, sigma_stated=False)
    case = replace(SHIP, duration=130.0, compass=late)
    engine = compass_after(simulated(case), case.settings())
    assert engine.insight.evidence.installation["heading"]["lag"] == pytest.approx(1.0, abs=0.05)
    assert (engine.aligned, engine.findings) == (True, ())


@pytest.mark.long
@pytest.mark.parametrize("case", [BOAT, SHIP], ids=["mems", "navigation"])
def test_the_slow_error_of_a_real_receiver(case):
    rows = np.loadtxt(recording_path("headings/two_antennas_static"), delimiter=",", skiprows=1)

    def real(scene):
        read = scene.block.readings["heading"]
        at = rows[0, 0] + read[:, 0] - EPOCH
        read[:, 1] += np.interp(at, rows[:, 0], rows[:, 1] - np.median(rows[:, 1]))
        read[:, 2] = np.interp(at, rows[:, 0], rows[:, 2])

    record = flown(case, 500.0, real, sigma_deg=1e-6)
    assert record.aligned[record.times > 40.0].all()
    assert worst_while_aligned(record) < 3.0
    assert not any(result.findings for result in record.results)


@pytest.mark.parametrize(
    ("offset", "words"),
    [(180.0, "antennas are swapped"), (90.0, "across the ship"), (-25.0, "bow")],
)
@pytest.mark.long_but("90.0-across the ship")
def test_the_waves_show_a_turned_baseline_and_the_setting_mends_it(offset, words):
    record = flown(BOAT, 40.0, offset_deg=offset)
    finding = next(one for one in record.results[-1].findings if one.code == "heading_rejected")
    assert not record.aligned.any()
    assert words in finding.message
    assert frames.wrap_deg(finding.suggestion[1] - offset) == pytest.approx(0.0, abs=5.0)
    mended = flown(BOAT, 40.0, offset_deg=offset, settings=[("heading.offset_deg", offset)])
    assert worst_while_aligned(mended) < 4.0


@pytest.mark.long
def test_on_ordinary_fixes_the_first_turn_shows_a_flip():
    case = replace(BOAT, gnss=replace(BOAT.gnss, sigma_m=1.5, interval_s=1.0))
    record = flown(case, 130.0, offset_deg=180.0)
    assert not record.aligned[record.times > 75.0].any()
    assert codes(record.results[-1]) == {"heading_rejected", "cannot_find_north"}


@pytest.mark.parametrize("case", [BOAT, SHIP], ids=["mems", "navigation"])
def test_a_clockwise_heading_sent_as_yaw(case):
    record = flown(case, 30.0, injections.heading_as_yaw)
    assert not record.aligned.any()
    assert "heading.convention to compass" in message(record.results[-1], "heading_rejected")


def test_a_mirrored_heading_is_not_taken_back_on_the_course_where_it_happens_to_be_right():
    # A mirror leaves 045° and 225° as they are, and the U-turn from 60 s leads from one to the other.
    record = flown(replace(BOAT, heading_deg=45.0), 130.0, injections.heading_as_yaw)
    assert worst_while_aligned(record) < 4.0  # The turn shows north without it.
    assert not any("heading" in result.aids for result in record.results[30:])
    assert all("heading_rejected" in codes(result) for result in record.results[30:])


@pytest.mark.parametrize(("case", "at"), [(BOAT, 307.0), (SHIP, 457.0)], ids=["mems", "navigation"])
@pytest.mark.long_but("mems")
def test_a_heading_that_first_comes_late_and_askew_does_not_turn_a_good_north(case, at):
    record = flown(case, at + 40.0, injections.heading_turned(8.0), outages=((0.0, at),))
    assert worst_while_aligned(record) < 5.0
    assert "heading_rejected" in codes(record.results[-1])


@pytest.mark.parametrize("offset", [3.0, 90.0, 180.0])
@pytest.mark.long_but("180.0")
def test_a_gyrocompass_finds_out_a_heading_that_was_always_wrong(offset):
    record = flown(replace(SHIP, gnss=Gnss(0.02)), 130.0, offset_deg=offset)
    (finding,) = record.results[-1].findings
    assert frames.wrap_deg(finding.suggestion[1] - offset) == pytest.approx(0.0, abs=0.5)
    assert worst_while_aligned(record, 70.0) < 4.0


def test_a_jump_is_set_aside_for_as_long_as_it_lasts():
    def jump(scene):
        ages = scene.since(rows := scene.block.readings["heading"])
        rows[(ages > 0.0) & (ages < 30.0), 1] += 12.0

    record = flown(BOAT, 150.0, jump, 85.0)
    assert "jumped by about 12 degrees" in message(record.results[105], "heading_rejected")
    assert (record.results[-1].aids, record.results[-1].findings) == (("fixes", "heading"), ())
    assert record.aligned[record.times > 30.0].all()
    assert worst_while_aligned(record) < 4.0


@pytest.mark.long
def test_a_rounded_heading_may_repeat_itself_but_not_while_the_boat_yaws():
    quiet = replace(
        BOAT, route=(), sea=replace(CALM, swing_rms_deg=0.0, rocking_deg=(0.3, 0.2, 0.0))
    )
    steady = flown(quiet, 100.0, sigma_deg=0.005, rounded_deg=0.1, sigma_stated=False)
    assert not any(result.findings for result in steady.results)
    frozen = flown(BOAT, 130.0, injections.frozen("heading"), 100.0, rounded_deg=0.1)
    assert "repeat one value" in message(frozen.results[-1], "heading_rejected")
    assert worst_while_aligned(frozen) < 4.0


def test_a_heading_that_is_only_checked_changes_nothing():
    case = replace(SHIP, duration=130.0, gnss=Gnss(0.02))
    checked = flown(case, None, injections.heading_turned(3.0), 100.0, [("heading.use", "check")])
    alone = missions.fly(Mission(replace(case, compass=None)), 2)
    assert checked.errors[-1] == pytest.approx(alone.errors[-1], abs=1e-6)
    assert [codes(checked.results[k]) for k in (95, -1)] == [set(), {"heading_rejected"}]
    assert (checked.aligned[-1], checked.results[-1].aids) == (True, ("fixes",))


@pytest.mark.long
def test_with_the_heading_lost_it_coasts_until_its_sigma_says_so():
    record = flown(replace(BOAT, route=(), sea=CALM), 450.0, outages=((100.0, math.inf),))
    assert record.aligned[(record.times > 30.0) & (record.times < 200.0)].all()
    assert (record.results[-1].state, codes(record.results[-1])) == ("fine", set())
    assert (abs(record.errors / record.sigmas)[30:, 0] < 4.0).all()


@pytest.mark.parametrize("gnss", [BOAT.gnss, None], ids=["rtk", "none"])
@pytest.mark.long_but("none")
def test_a_first_heading_that_comes_late(gnss):
    record = flown(replace(BOAT, route=(), gnss=gnss), 110.0, outages=((0.0, 85.0),))
    # With RTK, the waves have shown north by then.
    assert codes(record.results[80]) == (set() if gnss else {"cannot_find_north"})
    assert (record.aligned[-1], record.results[-1].findings) == (True, ())
    assert worst_while_aligned(record) < 4.0


@pytest.mark.long
def test_a_mems_gyro_whose_bias_moves_keeps_the_heading_and_blames_no_aid():
    def moved(scene):
        scene.block.gyro[scene.row :, 2] += math.radians(0.1)

    record = flown(BOAT, 220.0, moved, 150.0)
    # The members that let the biases wander may follow it, and then there is no finding.
    assert codes(record.results[-1]) <= {"sensor_worse_than_declared"}
    assert worst_while_aligned(record, 180.0) < 4.0
