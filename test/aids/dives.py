"""A short dive, for the tests of the gauge, the USBL and the stored state."""

from dataclasses import replace

import numpy as np

from marine_align.simulation.scenarios import dive
from marine_align.simulation.trial import EPOCH, Trial

_WHOLE = dive()
# It sinks at 0.6 m/s from 110 s, is level at 76 m from 245 s, and turns. The bottom is in range.
SHORT = replace(
    _WHOLE,
    duration=300.0,
    imu=replace(_WHOLE.imu, rate_hz=20.0),
    route=((70.0, 0.0, 0.0), (90.0, 1.5, 0.0), (130.0, 1.5, 0.0), (290.0, 1.5, 270.0)),
    slopes=((95.0, 0.0), (125.0, 25.0), (215.0, 25.0), (245.0, 0.0)),
    log=replace(_WHOLE.log, shallowest_m=5.0),
    usbl=replace(_WHOLE.usbl, delay_s=(0.0, 0.0)),
)


def with_gauge(duration=SHORT.duration, **changes):
    return replace(SHORT, duration=duration, gauge=replace(SHORT.gauge, **changes))


def between(block, begin, end):
    """The part of a simulated block between these seconds."""

    def inside(stamps):
        return (stamps > EPOCH + begin) & (stamps <= EPOCH + end)

    readings = {name: rows[inside(rows[:, 0])] for name, rows in block.readings.items()}
    return replace(block.rows(inside(block.stamps)), readings=readings, heard={})


def true_depths(case, results, seed=0):
    """Of the IMU, below the mean surface."""
    times = np.array([result.stamp for result in results]) - EPOCH
    return case.surface_m - Trial(case, seed).motion.position(times, np.array(case.imu.arm_m))[:, 2]
