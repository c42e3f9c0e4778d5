"""A simulated ship under way, and what each of these aids would read on it."""

import numpy as np

from benchmarks.catalogue import ship
from marine_align.inertial import earth
from marine_align.simulation.equipment import Imu
from marine_align.simulation.trial import EPOCH, Trial
from test.aids.toys import beacon

CASE = ship(330.0, 3.0, imu=Imu(rate_hz=20.0), gnss=None)
SETTINGS = {"position.latitude": 45.0, "position.longitude": 10.0}
FAULT_AT_S = 250.0


def readings(name, fault=0.0, case=CASE):
    """Once a second. From `FAULT_AT_S` on, the first number is off by `fault`."""
    motion, arm = Trial(case, 0).motion, np.array(case.imu.arm_m)
    times, rng = np.arange(0.5, case.duration), np.random.default_rng(0)
    places = motion.position(times, arm)
    if name == "tank":
        values, sigma = (
            earth.offsets(earth.Position(*places[0]), places) + np.array([12.0, -7.0, 3.0]),
            0.05,
        )
    elif name == "beacon":
        values, sigma = np.linalg.norm(earth.offsets(beacon.PLACE, places), axis=1)[:, None], 0.2
    else:
        values, sigma = motion.velocity(times, arm), 0.02
    values += rng.normal(0.0, sigma, values.shape)
    values[times > FAULT_AT_S, 0] += fault
    return np.column_stack([EPOCH + times, values])
