"""A setting that a finding advises makes the finding go away, and none is advised that would not.

test_field_faults.py does the same for the IMU's units and mount.
"""

import re
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import injections, missions, real_mems, troubles
from benchmarks.catalogue import MISSIONS, Mission, at, changed, ship, told
from marine_align.settings.schema import SPECS
from marine_align.simulation.equipment import Compass, Gnss, Imu, Log
from marine_align.simulation.scenarios import boat
from test.support import codes, needs_recordings, scenario

IMU = Imu(rate_hz=20.0)
BOAT = changed(replace(boat(), duration=130.0), imu={"rate_hz": 25.0})
SHIP, QUAY = ship(300.0, 5.0, imu=IMU, gnss=Gnss(0.3)), scenario("quay", 200, imu=IMU)
TURNS = ((60.0, 5.0, 0.0), (100.0, 5.0, 120.0), (160.0, 5.0, 120.0), (200.0, 5.0, 0.0))
DIVE = replace(MISSIONS["pressure in hPa, undeclared"].scenario, duration=100.0)


def last(mission):
    return missions.fly(mission, 0).results[-1]


def advised(finding):
    return {name for name in SPECS if re.search(rf"{re.escape(name)}\b", finding.message)}


# The mission, the finding, the setting, and its value unless the finding suggests one.
MENDABLE = {
    "convention": (Mission(BOAT, inject=injections.heading_as_yaw), "heading_rejected", "heading.convention", None),
    "offset": (Mission(changed(BOAT, compass={"offset_deg": 90.0})), "heading_rejected", "heading.offset_deg", None),
    "an odd offset": (
        Mission(changed(BOAT, compass={"offset_deg": 35.0})), "heading_rejected", "heading.offset_deg", None
    ),
    "a small offset": (
        Mission(replace(SHIP, compass=Compass(0.1, offset_deg=3.0))), "heading_rejected", "heading.offset_deg", None
    ),
    "pressure": (Mission(DIVE), "depth_rejected", "depth.pressure_unit", None),
    "a log's mount": (
        Mission(replace(SHIP, log=Log(askew_deg=(0.0, 0.0, 45.0)))),
        "velocity_rejected", "velocity.mount_rpy_deg", [0.0, 0.0, 45.0],
    ),
    "water track": (
        Mission(replace(SHIP, log=Log(water_track=((0.0, 999.0),)), current_mps=(0.6, 0.0), route=TURNS)),
        "velocity_rejected", "velocity.reference", "water",
    ),
    "an arm": (
        Mission(told(replace(SHIP, gnss=Gnss(0.02), route=TURNS), {"gnss.antenna_arm_m": (4.0, 1.5, 9.0)})),
        "arm_mismatch", "gnss.antenna_arm_m", [-4.0, 1.5, 9.0],
    ),
    "grade": (Mission(changed(BOAT, imu={"grade": "navigation"})), "sensor_worse_than_declared", "imu.grade", "mems"),
    "latitude": (
        Mission(told(replace(QUAY, gnss=None, duration=300.0), {"position.latitude": 20.0})),
        "latitude_mismatch", "position.latitude", 45.0,
    ),
    "a limit": (
        Mission(told(QUAY, {"aligned.heading_sigma_deg": 0.01})), "limit_unreachable", "aligned.heading_sigma_deg", 0.2
    ),
    "method": (Mission(told(SHIP, {"fine.method": "akf"})), "method_needs_berth", "fine.method", "self_tuning"),
}  # fmt: skip


@pytest.mark.parametrize(("mission", "code", "setting", "value"), MENDABLE.values(), ids=MENDABLE)
@pytest.mark.long_but("offset", "pressure")
def test_the_advice_mends_it(mission, code, setting, value):
    (finding,) = (one for one in last(mission).findings if one.code == code)
    assert setting in advised(finding)
    if value is None:
        assert finding.suggestion[0] == setting
        value = finding.suggestion[1]
    settings = {setting: value}
    if sigma := re.search(r"and (\S+_sigma_deg) to (\d+\.?\d*)", finding.message):
        settings[sigma[1]] = float(sigma[2])
    mended = mission._replace(scenario=told(mission.scenario, settings))
    if (
        setting == "heading.convention"
    ):  # It acts where messages are decoded, before these readings.
        mended = mended._replace(inject=None)
    assert code not in codes(last(mended))


def gain(sensor, factor):
    return injections.scaled(sensor, lambda _: np.array(factor))


WITH_A_LOG = replace(SHIP, log=Log())
UNMENDABLE = {
    "a frozen log": Mission(WITH_A_LOG, inject=at(100.0, injections.frozen("velocity"))),
    "a log that fails": Mission(WITH_A_LOG, inject=at(230.0, injections.log_jumps)),
    "a heading that jumps": Mission(BOAT, inject=at(100.0, injections.heading_turned(20.0))),
    "and then turns": Mission(
        replace(BOAT, duration=330.0), inject=at(200.0, injections.returns_wrong("heading", 40.0, 90.0))
    ),
    "no heading": Mission(replace(BOAT, compass=None, gnss=None)),
    "swapped fixes": Mission(replace(QUAY, duration=300.0), inject=injections.swapped),
    "no gravity": Mission(QUAY, inject=injections.without_gravity),
    "no Earth's rate": Mission(QUAY, inject=injections.without_earth_rate),
    "half scale": Mission(QUAY, inject=gain("gyro", 0.5)),
}  # fmt: skip


@pytest.mark.parametrize("mission", UNMENDABLE.values(), ids=UNMENDABLE)
@pytest.mark.long_but("a heading that jumps", "no gravity")
def test_no_setting_is_advised_where_none_would_mend_it(mission):
    findings = last(mission).findings
    assert findings
    assert [(advised(one), one.suggestion) for one in findings] == [(set(), None)] * len(findings)


@pytest.mark.long
def test_the_real_ferry_draws_no_advice_that_would_not_mend_it():
    needs_recordings()
    results = real_mems.played(troubles.REAL["ferry"])[1]
    findings = {finding for result in results for finding in result.findings}
    assert {finding.code for finding in findings} <= {"turns_not_felt", "cannot_find_north"}
    assert not any(map(advised, findings))
