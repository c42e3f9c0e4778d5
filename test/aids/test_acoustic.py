from dataclasses import replace

import numpy as np
import pytest

from benchmarks import missions
from benchmarks.catalogue import Mission
from test.aids.dives import SHORT


@pytest.mark.parametrize("heights", ["from the surface", "none", "zero"])
@pytest.mark.long_but("from the surface")
def test_acoustic_fixes_hold_the_position_whatever_their_heights_count_from(heights):
    def spoil(scene):
        rows = scene.block.readings["acoustic"]
        rows[:, 3] = {"none": np.nan, "zero": 0.0}.get(heights, rows[:, 3] - SHORT.surface_m)

    usbl = replace(SHORT.usbl, antenna_arm_m=(-3.0, 0.0, 1.0), delay_s=(4.0, 4.0))
    record = missions.fly(Mission(replace(SHORT, log=None, usbl=usbl), inject=spoil), 0)
    last = record.results[-1]
    assert (last.aids, last.findings) == (("acoustic", "depth"), ())
    assert last.position_sigma_m < 6.0
    assert abs(record.errors / record.sigmas)[-150:].max() < 3.5
