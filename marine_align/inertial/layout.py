"""The one layout of error states: named blocks. The inertial ones come first, then each aid's."""

import itertools
from collections.abc import Mapping


def lay_out(sizes: Mapping[str, int], first: int) -> dict[str, slice]:
    edges = itertools.accumulate(sizes.values(), initial=first)
    return dict(zip(sizes, itertools.starmap(slice, itertools.pairwise(edges)), strict=True))


# Vectors are east, north and up, and the sensor's errors in its own axes.
(
    ATTITUDE,
    VELOCITY,
    POSITION,
    GYRO_BIAS,
    ACCEL_BIAS,
    GYRO_SCALE,
    ACCEL_SCALE,
    _GRAVITY,
    EARTH_RATE,
) = lay_out(
    {
        "attitude": 3,
        "velocity": 3,
        "position": 3,
        "gyro bias": 3,
        "accel bias": 3,
        "gyro scale": 3,
        "accel scale": 3,
        "gravity": 1,
        "earth rate, north and up": 2,
    },
    0,
).values()
INERTIAL = slice(0, EARTH_RATE.stop)
NAVIGATION = slice(0, POSITION.stop)
TRANSLATION = slice(VELOCITY.start, POSITION.stop)
SAMPLE_BIASES = slice(GYRO_BIAS.start, ACCEL_BIAS.stop)
SCALES = slice(GYRO_SCALE.start, ACCEL_SCALE.stop)
CALIBRATION = slice(GYRO_BIAS.start, ACCEL_SCALE.stop)
GRAVITY, HEADING, CLIMB = _GRAVITY.start, ATTITUDE.stop - 1, VELOCITY.stop - 1
YAW, HEIGHT = slice(HEADING, ATTITUDE.stop), slice(POSITION.stop - 1, POSITION.stop)
