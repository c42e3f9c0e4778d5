"""smsfusion's aided filter, with every advantage: it starts at the truth, is told the sensor's
errors and the arms, estimates both triads' biases, and is tuned for each case."""

import math
import time
from typing import NamedTuple

import numpy as np
import smsfusion
from scipy.spatial.transform import Rotation

from marine_align.inertial import Array, earth
from marine_align.inertial.sensor import DEG_PER_H, DEG_PER_SQRT_H, MICRO_G
from marine_align.intake.samples import Block

_TO_DOWN = np.array([1.0, -1.0, -1.0])
_WANDER_S = 200.0
_PSEUDO_S = 0.2  # between the positions of zero that hold it where there is no fix


class Tuning(NamedTuple):
    figures: tuple[float, ...]  # as on a data sheet: each triad's bias at turn-on, and its noise
    stability: tuple[float, float]
    position_m: float
    heading_deg: float = 1.0
    heave_m: float | None = None  # the sigma of a height of zero, in place of the fixes' heights


class Start(NamedTuple):
    origin: earth.Position  # of the IMU
    velocity: Array  # east, north and up
    attitude_deg: Array  # heading, pitch and roll


class Run(NamedTuple):
    """A row for each sample."""

    attitudes_deg: Array  # heading, pitch and roll
    places: Array  # east, north and up from the start
    cpu_s: float


def _errors(bias: float, noise: float, stability: float) -> dict[str, float]:
    """It has one figure for a bias. A long correlation lets that be the size at turn-on, while
    the bias still wanders as fast as its stability says."""
    return {"N": noise, "B": bias, "tau_cb": _WANDER_S * (bias / stability) ** 2}


def _filter(rate: float, start: Start, arm: Array, tuning: Tuning) -> smsfusion.AidedINS:
    units = (DEG_PER_H, DEG_PER_SQRT_H, MICRO_G, MICRO_G, DEG_PER_H, MICRO_G)
    gyro, gyro_noise, accel, accel_noise, gyro_wander, accel_wander = np.multiply(
        [*tuning.figures, *tuning.stability], units
    )
    xyzw = Rotation.from_euler("ZYX", start.attitude_deg, degrees=True).as_quat()
    velocity = start.velocity[[1, 0, 2]] * [1.0, 1.0, -1.0]
    sigmas = [tuning.position_m, 0.5, math.radians(0.5), accel, gyro]
    return smsfusion.AidedINS(
        rate,
        np.concatenate([np.zeros(3), velocity, np.roll(xyzw, 1), np.zeros(6)]),
        np.diag(np.repeat(sigmas, 3) ** 2),
        _errors(accel, accel_noise, accel_wander),
        _errors(gyro, gyro_noise, gyro_wander),
        g=float(earth.gravity(start.origin.latitude, start.origin.height)),
        lever_arm=arm * _TO_DOWN,
        ignore_bias_acc=False,
        cold_start=False,
    )


def run(block: Block, start: Start, arm: Array, offset_deg: float, tuning: Tuning) -> Run:
    """`start` is at the first sample."""
    stamps = block.stamps
    period = (stamps[-1] - stamps[0]) / (len(stamps) - 1)

    def by_sample(times: Array, values: Array) -> dict[int, Array]:
        return dict(zip(stamps.searchsorted(times - period / 2.0).tolist(), values, strict=True))

    if len(fixes := block.readings.get("fixes", np.empty((0, 6)))):
        places = np.column_stack([np.radians(fixes[:, 1:3]), fixes[:, 3]])
        up = -1.0 if tuning.heave_m is None else 0.0
        offsets = earth.offsets(start.origin, places)[:, [1, 0, 2]] * [1.0, 1.0, up]
        positions = by_sample(fixes[:, 0], offsets)
    else:
        times = np.arange(stamps[0], stamps[-1], _PSEUDO_S)
        positions = by_sample(times, np.zeros((len(times), 3)))
    read = block.readings.get("heading", np.empty((0, 3)))
    headings = by_sample(read[:, 0], read[:, 1] - offset_deg)
    level = tuning.position_m
    variances = np.square([level, level, tuning.heave_m or 2.0 * level])

    # It steps forwards, on the force at a stamp and the rate after it; ours are means before it.
    accel, gyro = (np.vstack([rows, rows[-1:]]) * _TO_DOWN for rows in (block.accel, block.gyro))
    forces, rates = (accel[:-1] + accel[1:]) / 2.0, gyro[1:]
    peer, states = _filter(1.0 / period, start, arm, tuning), np.empty((len(stamps), 16))
    for k in range(len(stamps)):
        if k <= round(1.0 / period):  # numba compiles it during its first second
            began = time.process_time()
        peer.update(
            forces[k],
            rates[k],
            pos=positions.get(k),
            pos_var=variances,
            head=headings.get(k),
            head_var=tuning.heading_deg**2,
        )
        states[k] = peer.x
    spent = time.process_time() - began
    turned = Rotation.from_quat(np.roll(states[:, 6:10], -1, axis=1))
    return Run(turned.as_euler("ZYX", degrees=True), states[:, [1, 0, 2]] * [1.0, 1.0, -1.0], spent)
