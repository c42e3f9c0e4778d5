"""A short simulated survey line as CSV files, with its truth."""

from dataclasses import replace
from functools import cache

import numpy as np

from marine_align.inertial import frames
from marine_align.simulation.scenarios import SCENARIOS
from marine_align.simulation.trial import EPOCH, Trial
from test.support import scenario, simulated

IMU = replace(SCENARIOS["underway"].imu, rate_hz=50.0)
CASE = scenario("underway", 100, imu=IMU)
ARM = "--set=gnss.antenna_arm_m=[-4,1.5,9]"
REFERENCE = "t,heading_deg,pitch_deg,roll_deg,latitude,longitude,altitude"


@cache
def trial():
    return Trial(CASE, 1)


def save(path, header, rows):
    np.savetxt(path, rows, "%.15g", ",", header=header, comments="")
    return path


def tables(start=EPOCH, case=CASE):
    """The IMU's rows and the fixes', with time zero at this stamp."""
    block = simulated(case, 1)
    imu, fixes = np.column_stack([block.stamps, block.gyro, block.accel]), block.readings["fixes"]
    for rows in (imu, fixes):
        rows[:, 0] = (rows[:, 0] - EPOCH).round(4) + start
    return imu, fixes


def save_imu(path, rows):
    np.savetxt(path, rows, ["%.4f"] + ["%.12g"] * 6, ",", header="t,gx,gy,gz,ax,ay,az", comments="")
    return path


def save_fixes(path, rows):
    header = "t,latitude,longitude,altitude,position_covariance_0,position_covariance_4,position_covariance_8"
    rows = np.column_stack([rows[:, :4], rows[:, [4, 4, 5]] ** 2, np.full(len(rows), 2)])
    return save(path, f"{header},position_covariance_type", rows)


def arguments(folder, start=EPOCH):
    """Writes the line there, and gives what replays it."""
    imu, fixes = tables(start)
    imu, fixes = save_imu(folder / "imu.csv", imu), save_fixes(folder / "fixes.csv", fixes)
    return "replay", imu, "--fixes", fixes, ARM


def truth(times):
    """Rows as under REFERENCE, for these seconds since time zero."""
    motion = trial().motion
    place = motion.position(times, np.array(IMU.arm_m))
    angles = frames.to_bridge_deg(motion.nav_from_vessel(times))
    return np.column_stack([EPOCH + times, angles, np.degrees(place[:, :2]), place[:, 2]])
