"""A gap's bridge against the samples that were really there."""

import numpy as np
import pytest

from marine_align.inertial import frames, gap, strapdown
from test.support import recording, scenario, simulated


def misses_in_sigmas(block, count):
    values, period = np.hstack([block.gyro, block.accel]), np.diff(block.stamps).mean()
    found = []
    for at in range(6000, len(values) - count - 100, 430):
        after = values[at + count :][:100]
        epoch, doubt = gap.bridged(
            values[at - 6000 : at], 0, after, period, count * period, np.eye(3)
        )
        _, (turns,), (dv,) = strapdown.integrate(values[None, at - 1 : at + count] * period)
        miss = np.append(frames.log(turns[-1] @ epoch.start_from_imu.T), dv.sum(0) - epoch.dv)
        found.append([miss, np.sqrt(doubt.diagonal()[:6])])
    return np.array(found).swapaxes(0, 1)


@pytest.mark.parametrize("seconds", [0.7, 2.0])
@pytest.mark.parametrize(
    "source", ["snapir/leg02_imu", "snapir/leg10_imu", "harbour", "survey_boat"]
)
def test_the_doubt_covers_what_the_gap_hid(source, seconds):
    block = recording(source) if "/" in source else simulated(scenario(source, 200))
    misses, sigmas = misses_in_sigmas(block, round(seconds / np.diff(block.stamps).mean()))
    assert abs(misses / sigmas).max() < 5.0
    assert source == "survey_boat" or np.degrees(np.median(sigmas[:, 2])) < 0.07 * seconds**2
