"""A user's program, written against release 0.1.0 (commit 1e879a5). Never edit it to make a test pass."""

from pathlib import Path

import numpy as np

STORED = Path(__file__).with_name("stored")
LATITUDE, HEADING, FIRST_STAMP = 54.3, 30.0, 1_700_000_000.0


def still_imu(seconds=150, rate=20):
    """Stamps, rates and accelerations of a level IMU at rest, in closed form."""
    stamps = FIRST_STAMP + np.arange(1, seconds * rate + 1) / rate
    lat, heading = np.radians([LATITUDE, HEADING])
    earth = [np.cos(lat) * np.cos(heading), np.cos(lat) * np.sin(heading), np.sin(lat)]
    gyro = np.tile(7.292115e-5 * np.array(earth), (len(stamps), 1))
    return stamps, gyro, np.tile([0.0, 0.0, 9.8145], (len(stamps), 1))


def fixes(seconds=150):
    scatter = np.random.default_rng(0).normal(0.0, [2e-6, 3e-6, 0.3], (seconds, 3))
    places = scatter + np.array([LATITUDE, 10.1, 0.0])
    return np.column_stack([FIRST_STAMP + np.arange(1, seconds + 1), places])


def write_inputs(folder):
    for name, header, rows in (
        ("imu.csv", "t,gx,gy,gz,ax,ay,az", np.column_stack(still_imu())),
        ("fixes.csv", "t,latitude,longitude,altitude", fixes()),
    ):
        np.savetxt(Path(folder, name), rows, delimiter=",", header=header, comments="")
