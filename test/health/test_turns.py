"""An IMU that does not feel the turns that its heading aid shows is never aligned."""

from dataclasses import replace

import numpy as np
import pytest

from benchmarks import missions, real_mems, troubles
from benchmarks.catalogue import Mission, changed
from marine_align import Settings
from marine_align.aids.heading import Heading
from marine_align.health import turns
from marine_align.inertial import Leg, Navigator, earth, frames
from marine_align.simulation.scenarios import TACTICAL, boat
from test.support import codes, epochs_of, needs_recordings, simulated

BOAT = changed(replace(boat(), duration=45.0), imu={"rate_hz": 25.0})


def comparison(case, spoil=None):
    block = simulated(case)
    if spoil:
        spoil(block.readings["heading"])
    epochs = epochs_of(block)
    level = frames.match_pairs(frames.UP, frames.IDENTITY[0], epochs[0].dv, frames.IDENTITY[0])
    return turns.compared(
        Heading, Leg(Navigator(earth.Position(0.8, 0.0, 0.0), level), epochs), Settings()
    )


def jump(rows):
    rows[100:150, 1] += 12.0


def freeze(rows):
    rows[150:, 1] = rows[150, 1]


@pytest.mark.parametrize(
    ("changes", "spoil"),
    [
        ({}, None),
        ({"compass": {"rate_hz": 1.0, "lag_s": 1.0}}, None),
        ({"imu": {"gyro_scale_error": 0.03}}, None),
        ({}, jump),
        ({}, freeze),
    ],
    ids=["sound", "a late heading", "3 % of scale", "a jump and back", "a frozen heading"],
)
def test_other_troubles_are_not_taken_for_it(changes, spoil):
    assert not comparison(changed(BOAT, **changes), spoil).unfelt


@pytest.mark.parametrize("imu", [{"gyro_gain": 0.2}, {"gyro_gain": 4.0}, {"motion_share": 0.2}])
def test_the_yaw_in_waves_shows_it(imu):
    assert comparison(changed(BOAT, imu=imu)).unfelt


@pytest.mark.parametrize("grade", ["mems", "tactical"])
@pytest.mark.long_but("mems")
def test_rows_that_hold_a_fifth_of_their_interval(grade):
    case = BOAT if grade == "mems" else boat(replace(TACTICAL, rate_hz=25.0))
    record = missions.fly(
        Mission(changed(replace(case, duration=100.0), imu={"motion_share": 0.2})), 0
    )
    assert not record.aligned.any()
    assert turns.CODE in codes(record.results[-1])


@pytest.mark.long
def test_the_real_ferry():
    needs_recordings()
    results = real_mems.played(troubles.REAL["ferry"])[1]
    assert not any(result.aligned for result in results)
    assert np.mean([turns.CODE in codes(result) for result in results]) > 0.85


@pytest.mark.long
def test_a_heading_that_is_stamped_far_ahead_is_put_right_once_and_the_gyros_are_cleared():
    def ahead(scene):
        scene.block.readings["heading"][:, 0] += 10.0
        scene.block.heard.pop("heading", None)

    last = missions.fly(Mission(replace(BOAT, duration=300.0), inject=ahead), 1).results[-1]
    assert (codes(last), last.aligned) == ({"heading_clock"}, True)
