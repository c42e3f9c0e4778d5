"""Positions in a frame that is given, estimated, or left local."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import missions
from benchmarks.catalogue import Mission, changed, told
from marine_align import Settings, align
from marine_align.analysis import installation
from marine_align.simulation.equipment import Cameras, Compass, Doppler, Magnetometer
from marine_align.simulation.instruments import origin_of
from marine_align.simulation.scenarios import MEMS, one_antenna
from test.support import codes, compass_after, simulated

CAMERAS, _BOAT = Cameras(), changed(one_antenna(MEMS), imu={"rate_hz": 20.0})
ALONE = replace(
    _BOAT, gnss=None, doppler=None, cameras=CAMERAS, duration=85.0, latitude_given=False
)
_ORIGIN = origin_of(ALONE, CAMERAS)
ORIGIN = {"local_position.origin": (*map(math.degrees, _ORIGIN[:2]), _ORIGIN.height)}
YAW = {"local_position.yaw_deg": CAMERAS.yaw_deg}


def at_the_end(scenario):
    record = missions.fly(Mission(scenario), 0)
    assert np.nan_to_num(abs(record.errors[-1] / record.sigmas[-1])).max() < 4.0
    return record.results[-1], record.errors[-1]


def test_a_frame_that_is_given_shows_north_and_the_place_on_the_earth():
    result, errors = at_the_end(told(ALONE, ORIGIN | YAW))
    assert (result.aligned, result.aids, result.findings) == (True, ("local_position",), ())
    assert math.hypot(*errors[1:]) < 2.0


def test_with_no_origin_it_claims_no_place():
    result, _ = at_the_end(told(changed(ALONE, cameras={"has_z": False}), YAW))
    assert (result.heading_sigma_deg < 6.0, result.longitude_deg) == (True, None)


def test_a_frame_that_is_left_local_gives_the_speed_and_the_level_and_never_north():
    block = simulated(ALONE)
    samples, rows = (block.stamps, block.gyro, block.accel), block.readings["local_position"][:, :5]
    result = align(*samples, Settings.of(ALONE.settings()), local_position=rows)
    assert (result.aligned, codes(result)) == (False, {"cannot_find_north"})
    assert result.heading_sigma_deg > 90.0
    assert result.roll_sigma_deg < 0.2
    speed = math.hypot(result.velocity_east_m_per_s, result.velocity_north_m_per_s)
    assert speed == pytest.approx(2.5, abs=0.4)


def test_a_magnetometer_that_cannot_show_true_north_leaves_the_frame_local():
    block = simulated(replace(ALONE, magnetometer=Magnetometer()))
    rows = {"local_position": block.readings["local_position"][:, :5]}
    rows["magnetometer"] = block.readings["magnetometer"]
    result = align(block.stamps, block.gyro, block.accel, Settings.of(ALONE.settings()), **rows)
    assert ("local_position" in result.aids, result.aligned) == (True, False)


def test_the_yaw_is_estimated_from_a_compass_and_calibrate_can_write_it():
    case = told(replace(ALONE, compass=Compass()), ORIGIN)
    result, errors = at_the_end(case)
    assert (result.aids, result.findings) == (("heading", "local_position"), ())
    assert math.hypot(*errors[1:]) < 4.0
    found = installation.calibrations(
        compass_after(simulated(case), case.settings()).insight.tracker
    )
    miss = found["local_position.yaw_deg"] - CAMERAS.yaw_deg
    assert abs(miss) < 4.0 * found["local_position.yaw_sigma_deg"] < 6.0


def test_until_then_a_finding_says_that_it_is_not_used():
    result, _ = at_the_end(replace(ALONE, compass=Compass(), duration=18.0))
    assert "local_frame_unknown" in codes(result)
    assert result.aid_states["local_position"] == "probation"


@pytest.mark.long
def test_the_whole_frame_is_estimated_from_fixes_and_serves_once_they_end():
    fixes = replace(_BOAT.gnss, lost_at_s=150.0)
    result, errors = at_the_end(replace(ALONE, gnss=fixes, doppler=Doppler(), duration=300.0))
    assert (result.aligned, result.aids) == (True, ("local_position",))
    assert math.hypot(*errors[1:3]) < 6.0
