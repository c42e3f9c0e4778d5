"""Takes the IMU's biases and scale errors out of epochs, without integrating their samples again.

A calibration is 12 numbers, in the order of their error states: the gyros' and the accelerometers'
biases b, and then their scale errors s. A raw value x is in error by e = b + s (x - b).

The raw epochs hold the attitude C that the uncorrected gyros give. The corrected attitude is E C,
where dE/dt = -E [C e]x. E turns only as fast as the gyros err, so one factor for each span of an
epoch follows it closely, even with biases of several degrees a second.
"""

from collections.abc import Sequence

import numpy as np

from marine_align.inertial import frames, path
from marine_align.inertial.epoch import AXES, INCREMENTS, SECONDS, Epoch
from marine_align.inertial.frames import IDENTITY, Array

SIZE = 12
_SMALL_TURN = 3e-3  # rad: The order of turns that total less matters by under a second of arc.
# Fewer are always multiplied, so that no output depends on how many are taken at once.
_MANY_SPANS = 200


def corrected(values: Array, calibration: Array) -> Array:
    """Rows of raw rate and specific force, less their errors."""
    return np.asarray((values - calibration[:6]) * (1.0 - calibration[6:]))


def unbiased_increments(spans: Array, calibration: Array) -> Array:
    """(n, 6): each span's increments of angle and velocity, less the biases alone."""
    return np.asarray(spans[:, INCREMENTS] - spans[:, SECONDS] * calibration[:6])


def span_errors(spans: Array, calibration: Array) -> Array:
    """(n, 2, 3): the errors of each span's angle and of its velocity increment, in the frame
    "start", which is the IMU's axes as they were at the first sample."""
    scales = calibration[6:]
    own = spans[:, SECONDS] * (calibration[:6] * (1.0 - scales)) + spans[:, INCREMENTS] * scales
    return np.asarray(own.reshape(-1, 2, 3) @ frames.transposed(spans[:, AXES].reshape(-1, 3, 3)))


def corrections(angle_errors: Array) -> Array:
    """(n + 1, 3, 3): E as the first span begins, which is the identity, and at the end of each."""
    if _simply_add_up(angle_errors):
        skew = frames.skew(path.summed(angle_errors))
        return np.asarray(IDENTITY - skew + 0.5 * (skew @ skew))
    return _running_product(np.concatenate([IDENTITY[None], frames.exp(-angle_errors)]))


def correction_after(epochs: Sequence[Epoch], calibration: Array | None) -> Array:
    """E at the end of these epochs."""
    if calibration is None or not epochs:
        return IDENTITY
    spans = np.concatenate([epoch.spans for epoch in epochs])
    errors = span_errors(spans, calibration)[:, 0]
    if _simply_add_up(errors):
        return frames.exp(-errors.sum(0))
    return np.asarray(corrections(errors)[-1])


def _simply_add_up(angle_errors: Array) -> bool:
    """Small turns commute, and a good gyro's errors are small. That saves time over minutes of spans."""
    return len(angle_errors) > _MANY_SPANS and bool(abs(angle_errors).sum() < _SMALL_TURN)


def _running_product(matrices: Array) -> Array:
    """M0, M0 M1, M0 M1 M2 and so on, in place. Going by pairs takes log2(n) calls of numpy."""
    if len(matrices) > 1:
        matrices[1::2] = _running_product(matrices[:-1:2] @ matrices[1::2])
        matrices[2::2] = matrices[1:-1:2] @ matrices[2::2]
    return matrices
