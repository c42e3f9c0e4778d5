"""One Kalman filter taken out of the bank, for a test that must assume nothing about the motion."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from marine_align.aids.restriction import Restriction
from marine_align.fine.self_tuning import earth_rate, study
from marine_align.fine.self_tuning.members import UNCONSTRAINED
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.inertial import Bank
from marine_align.inertial.kalman import blend, normalised
from marine_align.inertial.layout import CALIBRATION


def alone(
    start: Tracker, later: Tracker, restrictions: Sequence[Restriction], blended: bool
) -> Tracker:
    """A copy of `start` with only its likeliest member, or with all of them `blended` into one. No
    calibration will be fed back into its reference, so that takes the one which is known `later`."""
    twin = start.copy()
    twin.context = replace(start.context, restrictions=tuple(restrictions))
    twin.bank, twin.berth.idle = start.bank.copy([start.best]), True
    if blended:
        weights = normalised(start.belief.log_weights)
        state, covariance = blend(weights, start.bank.states, start.bank.covariances)
        twin.bank = Bank(covariance[None], np.zeros(1))
        twin.bank.states[0] = state
    twin.belief = start.belief._replace(log_weights=np.zeros(1))
    twin.population = start.population._replace(kinds=np.array([UNCONSTRAINED]))
    twin.placement = start.placement._replace(moved_by=np.zeros(3))
    study.hand_back(later, twin)
    twin.bank.states[:, CALIBRATION] -= later.navigator.calibration - start.navigator.calibration
    twin.navigator.calibration = later.navigator.calibration
    if not twin.finds_latitude:
        earth_rate.constrain(twin.bank)
    return twin
