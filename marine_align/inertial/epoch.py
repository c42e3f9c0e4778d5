"""One second of samples, integrated once. All later work uses these integrals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from marine_align.inertial.frames import Array
from marine_align.inertial.layout import lay_out

PARTS = 5
SPANS = 10  # The motion is known at the ends of these, the knots, and is interpolated in between.

# The columns of `Epoch.spans`. A matrix is laid out row after row.
SECONDS, DV, DP, AXES, INCREMENTS, VESSEL = lay_out(
    {
        "the span's duration": 1,
        "the integral of specific force over it, in start": 3,
        "the double integral": 3,
        "the mean of start_from_imu": 9,
        "the sums of the raw angle and velocity increments, in IMU axes": 6,
        "start_from_vessel at its end": 9,
    },
    0,
).values()


@dataclass(frozen=True, slots=True, eq=False)
class Epoch:
    """All that a method learns of one second. Vectors are in start; states hold at the end."""

    stamp: float
    time: float  # since the start frame was frozen
    duration: float
    dv: Array  # the integral of specific force
    dp: Array  # its double integral
    start_from_imu: Array
    start_from_vessel: Array
    vessel_rate: Array
    first_start_from_vessel: Array  # at the epoch's start
    first_arm_rate: Array  # takes an arm in vessel axes to its velocity at the epoch's start
    bias_effect: Array  # the integral of start_from_imu
    values: Array  # each sample's rate and specific force, IMU axes
    parts: Array  # raw angle and velocity increments, IMU axes, over PARTS equal spans
    path: Array  # start_from_imu at every sample, as quaternions
    spans: Array  # a row for each of SPANS, or for each sample if there are fewer
    # (2, 3, 3): the covariances of the angle and the velocity that lost or clipped samples may have
    # hidden. None if all the samples were sound.
    doubt: Array | None
    # By aid: rows that begin with a stamp inside this epoch. One that arrives late is added then.
    readings: dict[str, Array]

    @property
    def largest_doubt(self) -> Array:
        """The same two as variances, along the worst axis."""
        if self.doubt is None:
            return np.zeros(2)
        return np.asarray(np.linalg.eigvalsh(self.doubt)[:, -1])

    def __reduce__(self) -> tuple[Any, ...]:
        """As one array, which is several times as quick to pickle as twelve."""
        arrays = (
            *(self.values, self.path.view(float), self.spans, self.dv, self.dp, self.vessel_rate),
            *(self.start_from_imu, self.start_from_vessel, self.first_start_from_vessel),
            *(self.first_arm_rate, self.bias_effect, self.parts),
        )
        data = b"".join([array.tobytes() for array in arrays])
        head = self.stamp, self.time, self.duration
        return _unpacked, (head, self.doubt, self.readings, data, len(self.values), len(self.spans))


def _unpacked(
    head: tuple[float, float, float],
    doubt: Array | None,
    readings: dict[str, Array],
    data: bytes,
    samples: int,
    spans: int,
) -> Epoch:
    flat, path_at = np.frombuffer(data), 6 * samples
    spans_at = path_at + 4 * (samples + 1)
    small = flat[spans_at + VESSEL.stop * spans :]
    triples, squares = small[:9].reshape(3, 3), small[9:54].reshape(5, 3, 3)
    return Epoch(
        *head,
        values=flat[:path_at].reshape(-1, 6),
        path=flat[path_at:spans_at].view(complex).reshape(-1, 2),
        spans=flat[spans_at : -len(small)].reshape(spans, -1),
        dv=triples[0],
        dp=triples[1],
        vessel_rate=triples[2],
        start_from_imu=squares[0],
        start_from_vessel=squares[1],
        first_start_from_vessel=squares[2],
        first_arm_rate=squares[3],
        bias_effect=squares[4],
        parts=small[54:].reshape(-1, 6),
        doubt=doubt,
        readings=readings,
    )
