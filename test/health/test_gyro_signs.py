"""A gyro's sign is called proved only if it is right, and wrong only if it is flipped."""

from dataclasses import replace

import numpy as np
import pytest

from marine_align.health import gyro_signs
from marine_align.health.gyro_signs import PROVED, UNPROVED, WRONG
from marine_align.simulation.equipment import Imu, Sea
from marine_align.simulation.scenarios import MEMS, boat
from test.support import epochs_of, recording, scenario, simulated

CALM = Sea((0.0,) * 3, waves_m=(0.0,) * 3, surge_rms_m=0.0, swing_rms_deg=0.0)
SLOW = Imu(rate_hz=25.0)


def verdicts(block, signs=(1, 1, 1), gyro_bias=5e-8):
    epochs, tilting = (
        epochs_of(replace(block, gyro=block.gyro * signs)),
        gyro_signs.Tilting(gyro_bias),
    )
    for epoch in epochs:
        tilting.add(epoch)
    seconds = np.array([[e.stamp, e.duration, *e.parts.sum(0) / e.duration] for e in epochs])
    return [sign.verdict for sign in gyro_signs.signs(tilting, seconds, block.readings, None)]


@pytest.mark.parametrize("signs", [(1, 1, 1), (-1, 1, 1), (1, 1, -1), (-1, -1, 1), (-1, -1, -1)])
def test_rocking_tells_and_a_calm_does_not(signs):
    rocking, calm = (scenario("quay", 125, sea=sea, imu=SLOW) for sea in (Sea(), CALM))
    assert verdicts(simulated(rocking), signs) == [PROVED if s > 0 else WRONG for s in signs]
    assert verdicts(simulated(calm), signs) == [UNPROVED] * 3


@pytest.mark.parametrize("share", [-1.2, -1.0, -0.8, 5.0, -5.0])
def test_sway_in_step_with_the_roll_never_gives_the_wrong_verdict(share):
    """At -1 the boat leans with the waves' slope, and its accelerometers feel no roll at all."""
    sea = replace(CALM, rocking_deg=(0.2, 0.0, 0.0))
    block = simulated(scenario("quay", 250, sea=sea, imu=replace(SLOW, arm_m=(0.0, 0.0, 0.0))))
    block.accel[:, 1] *= 1.0 + share
    assert verdicts(block)[0] != WRONG
    assert verdicts(block, (-1, 1, 1))[0] != PROVED


@pytest.mark.parametrize("aid", ["fixes", "heading"])
def test_a_turn_in_a_calm_proves_the_vertical_gyro(aid):
    block = simulated(replace(boat(replace(MEMS, rate_hz=25.0)), duration=110.0, sea=CALM))
    block.readings = {aid: block.readings[aid]}
    assert verdicts(block, gyro_bias=0.005)[2] == PROVED
    # A heading that turns the other way may only have the wrong convention.
    assert verdicts(block, (1, 1, -1), 0.005)[2] == (WRONG if aid == "fixes" else UNPROVED)


@pytest.mark.parametrize(
    ("name", "bias", "proved"),
    [
        ("snapir/leg02_imu", 5e-8, "xyz"),
        ("mems/buoy_23/imu", 0.01, "xyz"),
        ("mems/boat_a/imu", 0.01, "x"),
        ("mems/heave_rig/imu", 0.01, ""),
        ("ln100_x_up", 5e-8, ""),
    ],
)
@pytest.mark.long_but("mems/boat_a/imu-0.01-x")
def test_real_recordings(name, bias, proved):
    block = recording(name)
    for signs, verdict in (((1, 1, 1), PROVED), ((-1, -1, -1), WRONG)):
        expected = [verdict if axis in proved else UNPROVED for axis in "xyz"]
        assert verdicts(block, signs, bias) == expected
