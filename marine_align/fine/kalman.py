"""The Kalman update, and the start that the papers' filters share."""

from collections.abc import Sequence

import numpy as np

from marine_align.estimate import Context, Estimate
from marine_align.frames import Array
from marine_align.navigator import Navigator
from marine_align.strapdown import Epoch


def update(
    covariance: Array, design: Array, residual: Array, variances: Array
) -> tuple[Array, Array]:
    """The correction to the state, and its new covariance in Joseph's form."""
    shared = design @ covariance
    gain = np.linalg.solve(shared @ design.T + np.diag(variances), shared).T
    kept = np.eye(len(covariance)) - gain @ design
    return gain @ residual, kept @ covariance @ kept.T + (gain * variances) @ gain.T


def navigator_for(seed: Estimate, history: Sequence[Epoch], context: Context) -> Navigator:
    position = context.position(history, guess=seed.latitude)
    assert position is not None
    return Navigator.before(history, seed, position)


def attitude_sigmas(seed: Estimate, level: float, heading: float) -> Array:
    """The seed came from the very epochs that the filter will use, so it is trusted only loosely."""
    return np.maximum(3.0 * np.sqrt(seed.covariance.diagonal()), [level, level, heading])
