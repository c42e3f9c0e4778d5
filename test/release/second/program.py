"""A user's program, written against the second release (commit 3de2862). Never edit it to make a test pass.

A level vessel holds one course and speed and heaves, all in closed form. Its IMU and its log are
mounted forward-right-down.
"""

from pathlib import Path

import numpy as np
import yaml

STORED = Path(__file__).with_name("stored")
FIRST_STAMP, SECONDS, RATE = 1_700_000_000.0, 200, 20
LATITUDE, LONGITUDE, HEIGHT, HEADING, SPEED = 54.3, 10.1, 40.0, 30.0, 3.0
HEAVE, HEAVE_RATE = 0.5, 2.0 * np.pi * 25.25 / SECONDS  # it ends on a crest
POINT = (20.0, 0.0, 5.0)  # output.point_m in the stored settings
IMU_COLUMNS, LOG_COLUMNS = "-,t[ms],ax,ay,az,gx,gy,gz", "t,vx[kn],vy[kn],vz[kn]"

_SIN, _COS = np.sin(np.radians(HEADING)), np.cos(np.radians(HEADING))
_DOWN_FROM_ENU = np.array([[_SIN, _COS, 0.0], [_COS, -_SIN, 0.0], [0.0, 0.0, -1.0]])
_MERIDIAN, _NORMAL = 6_377_670.0, 6_392_263.0  # WGS 84's radii at this latitude


def settings(name="settings.yaml"):
    return yaml.safe_load((STORED / name).read_text())["/**"]["ros__parameters"]


def heave(stamp):
    return HEAVE * np.sin(HEAVE_RATE * (stamp - FIRST_STAMP))


def place(stamp, point=(0.0, 0.0, 0.0)):
    """Latitude, longitude and height of a point on the centre line."""
    run = SPEED * (stamp - FIRST_STAMP) + point[0]
    north, east = run * _COS / _MERIDIAN, run * _SIN / _NORMAL
    east = east / np.cos(np.radians(LATITUDE) + north / 2.0)
    up = point[2] + heave(stamp)
    return LATITUDE + np.degrees(north), LONGITUDE + np.degrees(east), HEIGHT + up


def miss(stamp, latitude, longitude):
    """Metres from where the output point truly is."""
    north, east = np.radians(np.subtract((latitude, longitude), place(stamp, POINT)[:2]))
    return np.hypot(north * _MERIDIAN, east * _NORMAL * np.cos(np.radians(LATITUDE)))


def _velocity(stamps):
    up = HEAVE * HEAVE_RATE * np.cos(HEAVE_RATE * (stamps - FIRST_STAMP))
    return np.column_stack([SPEED * _SIN + 0.0 * up, SPEED * _COS + 0.0 * up, up])


def imu():
    """Stamps, rates and accelerations."""
    stamps = FIRST_STAMP + np.arange(1, SECONDS * RATE + 1) / RATE
    middles = stamps - 0.5 / RATE
    lat, v = np.radians(place(middles)[0]), _velocity(middles)
    earth = 7.292115e-5 * np.column_stack([0.0 * lat, np.cos(lat), np.sin(lat)])
    over = np.column_stack(
        [-v[:, 1] / _MERIDIAN, v[:, 0] / _NORMAL, v[:, 0] / _NORMAL * np.tan(lat)]
    )
    force = (_velocity(stamps) - _velocity(stamps - 1.0 / RATE)) * RATE
    force += np.cross(2.0 * earth + over, v) + np.array([0.0, 0.0, 9.81435])
    noise = np.random.default_rng(2).standard_normal((2, len(stamps), 3))
    gyro, accel = earth + over + 1e-6 * noise[0], force + 4e-4 * noise[1]
    return stamps, gyro @ _DOWN_FROM_ENU.T, accel @ _DOWN_FROM_ENU.T


def fixes():
    stamps = FIRST_STAMP + np.arange(1, SECONDS + 1)
    scatter = np.random.default_rng(0).normal(0.0, [2e-6, 3e-6, 0.3], (SECONDS, 3))
    return np.column_stack([stamps, np.column_stack(place(stamps)) + scatter])


def log():
    stamps = FIRST_STAMP + np.arange(1, SECONDS + 1)
    scatter = np.random.default_rng(1).normal(0.0, 0.01, (SECONDS, 3))
    return np.column_stack([stamps, _velocity(stamps) @ _DOWN_FROM_ENU.T + scatter])


def write_inputs(folder):
    """The IMU's table and the log's have no header, and need their lists of columns."""
    stamps, gyro, accel = imu()
    counter, knots = np.arange(len(stamps)), np.array([1.0, *[3600.0 / 1852.0] * 3])
    for name, header, rows in (
        ("imu.txt", "", np.column_stack([counter, 1e3 * stamps, accel, gyro])),
        ("fixes.csv", "t,latitude,longitude,altitude", fixes()),
        ("log.txt", "", log() * knots),
    ):
        np.savetxt(Path(folder, name), rows, delimiter=",", header=header, comments="")
