"""python-ins, started within half a degree of the truth and told the true noise."""

import math

import numpy as np
import pandas as pd
import pyins

from marine_align.inertial import earth, frames
from marine_align.intake.samples import Block
from marine_align.simulation.trial import EPOCH, Trial

TO_FORWARD_RIGHT_DOWN = np.array([1.0, -1.0, -1.0])


def increments(data: Block) -> pd.DataFrame:
    period = (data.stamps[-1] - data.stamps[0]) / (len(data.stamps) - 1)
    values = np.hstack([data.gyro, data.accel]) * np.tile(TO_FORWARD_RIGHT_DOWN, 2) * period
    # It wants one sample from before the start.
    imu = pd.DataFrame(
        np.vstack([values[:1], values]),
        np.arange(len(values) + 1) * period,
        pyins.util.GYRO_COLS + pyins.util.ACCEL_COLS,
    )
    return pyins.strapdown.compute_increments_from_imu(imu, "increment")


def true_start(trial: Trial) -> pd.Series:
    """Position, velocity north-east-down, and roll, pitch and heading, at time zero."""
    places = trial.motion.position(np.array([0.0, -1e-3, 1e-3]), np.array(trial.scenario.imu.arm_m))
    east, north, up = (
        np.diff(earth.offsets(earth.Position(*places[0]), places[1:]), axis=0)[0] / 2e-3
    )
    values = [
        *np.degrees(places[0, :2]),
        places[0, 2],
        north,
        east,
        -up,
        *trial.truth_deg(EPOCH)[::-1],
    ]
    return pd.Series(values, pyins.util.TRAJECTORY_COLS, name=0.0)


def heading_error(trial: Trial, data: Block, on_fixes: bool) -> float:
    """In arcminutes at the end, aided by the fixes or by zero velocity."""
    scenario, sensor, steps = trial.scenario, trial.sensor, increments(data)
    start = true_start(trial)
    start["heading"] += np.random.default_rng(
        len(data.stamps) + int(1e6 * abs(data.gyro[0, 0]))
    ).uniform(-0.5, 0.5)
    if on_fixes and scenario.gnss:
        fixes = pd.DataFrame(
            data.readings["fixes"][:, 1:4],
            data.readings["fixes"][:, 0] - EPOCH,
            pyins.util.LLA_COLS,
        )
        arm = (
            np.array(scenario.gnss.antenna_arm_m) * TO_FORWARD_RIGHT_DOWN * scenario.gnss.arm_given
        )
        aid = pyins.measurements.Position(fixes, scenario.gnss.sigma_m, arm)
    else:
        times = np.arange(1.0, scenario.duration)
        motion = max(scenario.sea.waves_m) * math.tau / scenario.sea.wave_periods[2]
        aid = pyins.measurements.NedVelocity(pd.DataFrame(0.0, times, pyins.util.VEL_COLS), motion)
    gyros = pyins.inertial_sensor.EstimationModel(sensor.gyro_bias, sensor.gyro_noise)
    accels = pyins.inertial_sensor.EstimationModel(sensor.accel_bias, sensor.accel_noise)
    result = pyins.filters.run_feedback_filter(
        start, 10.0, 0.5, 0.1, 0.5, steps, gyros, accels, [aid], time_step=1.0
    )
    return float(
        60.0
        * frames.wrap_deg(
            result.trajectory["heading"].iloc[-1] - trial.truth_deg(data.stamps[-1])[0]
        )
    )
