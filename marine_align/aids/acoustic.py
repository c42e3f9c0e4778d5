"""Acoustic fixes, as from a ship's USBL: rare, late and noisy, of a transponder on its own arm."""

import numpy as np

from marine_align.aids.aid import State
from marine_align.aids.context import Context
from marine_align.aids.disturbance import Noise
from marine_align.aids.fixes import Fixes
from marine_align.aids.instrument import Role
from marine_align.aids.step import Measurement, Step
from marine_align.inertial import UP, Bank

_GEOID_M = 30.0  # the RMS height of the sea's surface above the ellipsoid
_ARM_M = 4.0  # the sigma of a transponder's arm, on a vehicle


class Acoustic(Fixes):
    name, noun = "acoustic", "acoustic fixes"
    role = None
    advice = "Check the USBL's own position, heading and speed of sound."
    installation_advice = "Check acoustic.arm_m too."
    holds_at_rest = False
    arm_setting, lag_setting = "acoustic.arm_m", "acoustic.lag_s"
    unstated = np.array([5.0, 10.0])
    # Most are too rare for their noise to be estimated. Each ping errs anew, and the ship's own errors last.
    first_noise = Noise(np.ones(3), np.zeros(3), np.full(3, np.inf), 240.0)

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        # With the sigma of a ship's arm, a wild first fix would be taken for a long arm.
        self.declared["arm"] = self.declared["arm"]._replace(sigma=_ARM_M)
        # Their heights often count from the sea's surface, which only a satellite fix can show.
        fixed = context.has_heard(Role.SATELLITE_FIX) or context.prior.located
        self.declared["datum"] = State(1, _GEOID_M if fixed else 1.0)

    def measure(self, step: Step) -> Measurement | None:
        if found := super().measure(step):
            found.design[:, 2, self.at["datum"]] = 1.0
        return found

    def propagate(self, step: Step, bank: Bank, rows: slice, found: Measurement | None) -> None:
        super().propagate(step, bank, rows, found)
        if self.declared["datum"].sigma == _GEOID_M:  # That state holds the height's lasting error.
            self.unseen = self.unseen * (1.0 - UP)
