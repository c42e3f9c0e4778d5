"""Integrates samples in the start frame, once for all methods, and emits epochs of about 1 s."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from marine_align.inertial import frames
from marine_align.inertial.frames import Array, cross

PARTS = 5
KNOTS = 10  # spans of an epoch, between which the motion is interpolated
_ONE = np.array([1.0 + 0.0j, 0.0j])
_NOTHING: tuple[Array, Array] = np.empty((0, 3)), np.empty((0, 2))
_FEW = 24  # samples, up to which plain arithmetic is quicker than numpy's


@dataclass(frozen=True, slots=True)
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
    first_arm_rate: Array  # takes an arm in vessel axes to its velocity at the epoch's start
    bias_effect: Array  # the integral of start_from_imu
    scale_effect: Array  # the same, each column weighted by that gyro's rate
    values: Array  # each sample's rate and specific force, IMU axes
    parts: Array  # raw angle and velocity increments, IMU axes, over PARTS equal spans
    path: Array  # start_from_imu at every sample, as quaternions
    doubt: Array  # angle and velocity variance from bridged samples
    # Rows from its start to its end: time, both integrals of force so far, and start_from_vessel.
    knots: Array
    readings: Mapping[str, Array]  # by aid: rows that begin with a stamp inside this epoch

    def __reduce__(self) -> tuple[Any, ...]:
        """As one array, which is several times as quick to pickle as thirteen."""
        arrays = (
            *(self.values, self.path.view(float), self.knots, self.dv, self.dp, self.vessel_rate),
            *(self.start_from_imu, self.start_from_vessel, self.first_arm_rate),
            *(self.bias_effect, self.scale_effect, self.parts, self.doubt),
        )
        data = b"".join([array.tobytes() for array in arrays])
        head = self.stamp, self.time, self.duration
        return _unpacked, (head, self.readings, data, len(self.values), len(self.knots))


def _unpacked(
    head: tuple[float, float, float],
    readings: Mapping[str, Array],
    data: bytes,
    samples: int,
    knots: int,
) -> Epoch:
    flat, small = np.frombuffer(data), 16 * knots + 10 * samples + 4
    dv, dp, vessel_rate = flat[small : small + 9].reshape(3, 3)
    from_imu, from_vessel, *effects = flat[small + 9 : small + 54].reshape(5, 3, 3)
    return Epoch(
        *head,
        *(dv, dp, from_imu, from_vessel, vessel_rate, effects[0], effects[1], effects[2]),
        flat[: 6 * samples].reshape(-1, 6),
        flat[small + 54 : -2].reshape(-1, 6),
        flat[6 * samples : 10 * samples + 4].view(complex).reshape(-1, 2),
        flat[-2:],
        flat[10 * samples + 4 : small].reshape(-1, 16),
        readings,
    )


class Samples(NamedTuple):
    """Evenly spaced samples: rate and specific force in SI, means over `period`."""

    values: Array
    doubt: Array  # two columns, as in Epoch
    period: float
    stamp: float  # of the last one


# Gives imu_from_vessel and the IMU's rate against the vessel, in IMU axes, at each stamp.
Mount = Callable[[Array], tuple[Array, Array]]


def chain(rotation_vectors: Array, first: Array = _ONE) -> Array:
    """The running product of rotations, from the quaternion `first` on.

    The vectors are columns. A quaternion is held as the complex pair (w + xi, y + zi), which makes the product four
    complex multiplications; doubling the stride finishes the run in log2(n) passes.
    """
    half = 0.5 * np.sqrt((rotation_vectors * rotation_vectors).sum(0)) + 1e-100
    wxyz = np.empty((len(half) + 1, 4))
    wxyz[1:, 0] = np.cos(half)
    wxyz.T[1:, 1:] = rotation_vectors * (0.5 * np.sin(half) / half)
    pairs = wxyz.view(complex)
    pairs[0] = first
    a, b = pairs.T.copy()
    stride = 1
    while stride < len(a):
        left_a, left_b, right_a, right_b = a[:-stride], b[:-stride], a[stride:], b[stride:]
        a[stride:], b[stride:] = (
            left_a * right_a - left_b * right_b.conj(),
            left_a * right_b + left_b * right_a.conj(),
        )
        stride *= 2
    pairs[:, 0], pairs[:, 1] = a, b
    return pairs


def matrices(pairs: Array) -> Array:
    """The rotation matrices of quaternions from `chain`."""
    return frames.from_quaternion(pairs.view(float).take([1, 2, 3, 0], -1))


def _coned(angles: Array) -> Array:
    """Rotation vectors from angle increments, as columns; the first only serves the second."""
    earlier = angles[:, :-1] / 12.0
    # With two earlier samples, 7/60 and -1/60 of them cancel the next order of coning drift too.
    earlier[:, 1:] += 0.4 * earlier[:, 1:] - 0.2 * earlier[:, :-1]
    return angles[:, 1:] + cross(earlier, angles[:, 1:], 0)


def _few_steps(first: Array, angles: Array) -> list[tuple[complex, complex]]:
    """`chain` of `_coned`, where the first two rows only serve the others."""
    (a, b), rows, path = first.tolist(), angles.tolist(), []
    for older, old, (x, y, z) in zip(rows, rows[1:], rows[2:], strict=False):
        p, q, r = [(7.0 * old[k] - older[k]) / 60.0 for k in (0, 1, 2)]
        x, y, z = x + q * z - r * y, y + r * x - p * z, z + p * y - q * x
        half = 0.5 * math.sqrt(x * x + y * y + z * z) + 1e-100
        scale = 0.5 * math.sin(half) / half
        c, d = complex(math.cos(half), x * scale), complex(y * scale, z * scale)
        a, b = a * c - b * d.conjugate(), a * d + b * c.conjugate()
        path.append((a, b))
    return path


def integrate(increments: Array, first: Array = _ONE) -> tuple[Array, Array, Array]:
    """Attitude at each boundary, as quaternions and matrices, and velocity increments in start.

    The first row of `increments` is the sample before the run, for coning and sculling.
    """
    # numpy is several times as quick along three long rows as along many short ones.
    angles, velocities = increments.T.copy().reshape(2, 3, -1)
    path = chain(_coned(angles), first)
    start_from_imu = matrices(path)
    angle, velocity = angles[:, 1:], velocities[:, 1:]
    # The turn within the sample to second order, and sculling from the sample before.
    dv = velocity + cross(angle / 2.0 + angles[:, :-1] / 12.0, velocity, 0)
    dv += cross(angle, cross(angle, velocity, 0) / 6.0 - velocities[:, :-1] / 12.0, 0)
    return path, start_from_imu, np.einsum("kij,jk->ki", start_from_imu[:-1], dv)


class Strapdown:
    def __init__(self, mount: Mount) -> None:
        self._mount = mount
        self._attitude = _ONE
        self._previous: Array | None = None
        self._arm_rate: Array | None = None
        self._peeked = _NOTHING
        self.time = 0.0

    def peek(self, values: Array, period: float) -> Array:
        """The quaternion of start_from_imu after each of these samples, leaving them unused."""
        angles, (known, path) = self._with_previous(values)[:, :3] * period, self._peeked
        # A node asks again for every few samples, and the earlier ones seldom change.
        count = len(known)
        if 3 <= count <= len(angles) <= count + _FEW and (angles[:count] == known).all():
            more = _few_steps(path[-1], angles[count - 2 :])
            path = np.concatenate([path, more]) if more else path
        else:
            path = chain(_coned(angles.T), self._attitude)[1:]
        self._peeked = angles, path
        return path

    def look_ahead(self, values: Array, period: float) -> tuple[Array, Array, Array]:
        """The same as matrices, and the two integrals of specific force up to each."""
        _, start_from_imu, dv = integrate(self._with_previous(values) * period, self._attitude)
        gained = dv.cumsum(0)
        return start_from_imu[1:], gained, (gained.cumsum(0) - 0.5 * gained) * period

    def advance(self, samples: Samples, readings: Mapping[str, Array]) -> Epoch:
        values, period, count = samples.values, samples.period, len(samples.values)
        extended = self._with_previous(values)
        increments = extended * period
        path, start_from_imu, dv = integrate(increments, self._attitude)
        duration = count * period

        spans = min(KNOTS, count)
        at = np.arange(spans + 1) * count // spans
        imu_from_vessel, table_rates = self._mount(samples.stamp - (count - at) * period)
        start_from_vessel = start_from_imu[at] @ imu_from_vessel
        gained = np.concatenate([np.zeros((1, 3)), dv]).cumsum(0)
        gained, summed = gained[at], gained.cumsum(0)[at]
        travelled = (summed - 0.5 * gained) * period
        if self._arm_rate is None:
            rate = start_from_imu[0] @ (0.5 * (extended[0, :3] + extended[1, :3]) - table_rates[0])
            self._arm_rate = frames.skew(rate) @ start_from_vessel[0]
        rate = 1.5 * extended[-1, :3] - 0.5 * extended[-2, :3]
        vessel_rate = start_from_imu[-1] @ (rate - table_rates[-1])
        # Over each sample: its time and its three angles, times the attitude at either end.
        weights = np.concatenate([np.full((1, count), period), increments[1:, :3].T])
        effects = 0.5 * (weights @ (start_from_imu[:-1] + start_from_imu[1:]).reshape(-1, 9))
        self.time += duration
        epoch = Epoch(
            stamp=samples.stamp,
            time=self.time,
            duration=duration,
            dv=gained[-1].copy(),
            dp=travelled[-1],
            start_from_imu=start_from_imu[-1].copy(),
            start_from_vessel=start_from_vessel[-1],
            vessel_rate=vessel_rate,
            first_arm_rate=self._arm_rate,
            bias_effect=effects[0].reshape(3, 3),
            scale_effect=effects[1:].reshape(3, 3, 3).diagonal(0, 0, 2),
            values=values,
            parts=np.add.reduceat(increments[1:], np.arange(PARTS) * count // PARTS),
            path=path,
            doubt=samples.doubt.sum(0),
            knots=np.concatenate(
                [at[:, None] * period, gained, travelled, start_from_vessel.reshape(-1, 9)], 1
            ),
            readings=readings,
        )
        self._attitude = path[-1] / math.hypot(*map(abs, path[-1].tolist()))
        self._previous, self._peeked = values[-1:], _NOTHING
        self._arm_rate = frames.skew(vessel_rate) @ epoch.start_from_vessel
        return epoch

    def _with_previous(self, values: Array) -> Array:
        return np.concatenate([values[:1] if self._previous is None else self._previous, values])
