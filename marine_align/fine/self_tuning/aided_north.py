"""Asks an aid that needs north, such as a magnetometer, whether its recent readings show it."""

import math
from collections.abc import Sequence
from dataclasses import replace

from marine_align.aids.instrument import Instrument, North
from marine_align.aids.restriction import screened
from marine_align.fine.self_tuning import answer, belief, orientation
from marine_align.fine.self_tuning.orientation import Turn
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.inertial import Epoch, Leg, Navigator, frames
from marine_align.inertial.layout import CALIBRATION, GYRO_BIAS

# So many epochs hold a slow vessel's turn, and a MEMS gyro's drift is steady over them.
LONGEST = 150
SHORTEST = 10  # So many average the waves out of the level.
_FOUND = math.radians(17.0)  # The filter's model is linear enough for an angle with this sigma.
_AGREES = 3.0  # sigmas


def search(
    aid: Instrument, start: Tracker, later: Tracker, epochs: Sequence[Epoch], by_motion: Turn | None
) -> North | None:
    """Over the epochs from one copy of the filter to a later one. The answer is for the reference
    trajectory of `start`. The motion may have shown north too poorly to steer by, and yet refute this aid's."""
    assumed = belief.assumed(later)
    # The attitude is carried back from the present, by the best calibration of the IMU that is known.
    calibration = later.navigator.calibration + assumed.state[CALIBRATION]
    now = replace(answer.estimate(later), calibration=calibration, drift=later.navigator.nav_rate())
    navigator = Navigator.before(epochs, now, start.navigator.position)
    leg = Leg(navigator, screened(epochs, later.context.restrictions))
    north = aid.find_north(leg, assumed, belief.uncalibrated(later, aid))
    if north is None or north.sigma > _FOUND:
        return None
    if by_motion:
        apart = abs(frames.wrap(north.angle + north.drift * leg.times[-1] - by_motion.angle))
        if apart > max(orientation.KNOWN, _AGREES * math.hypot(by_motion.sigma, north.sigma)):
            return None

    # That is the error of the trajectory carried back, which differs from the one of `start`.
    turned = frames.log(navigator.nav_from_start @ start.navigator.nav_from_start.T)[2]
    biases = (start.navigator.calibration - calibration)[: GYRO_BIAS.stop - GYRO_BIAS.start]
    drift = north.drift + start.nav_from_imu[2].dot(biases)
    return north._replace(angle=north.angle + turned, drift=drift)
