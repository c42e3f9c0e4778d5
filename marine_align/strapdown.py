"""Integrates samples in the start frame, once for all methods, and emits epochs of about 1 s."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from marine_align import frames
from marine_align.frames import Array, cross

PARTS = 5
_ONE = np.array([1.0 + 0.0j, 0.0j])


class Fix(NamedTuple):
    stamp: float
    latitude: float
    longitude: float
    height: float  # NaN when the receiver gave none
    sigma: float  # per horizontal axis
    sigma_up: float


@dataclass(frozen=True, slots=True)
class Sighting:
    """A fix, and what the IMU measured between it and the end of its epoch."""

    fix: Fix
    age: float
    dv: Array  # the integral of specific force since the fix
    moment: Array  # the same, weighted by the time since the fix
    start_from_vessel: Array
    vessel_rate: Array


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
    parts: Array  # raw angle and velocity increments, IMU axes, over PARTS equal spans
    path: Array  # start_from_imu at every sample, as quaternions
    doubt: Array  # angle and velocity variance from bridged samples
    sighting: Sighting | None


class Samples(NamedTuple):
    """Evenly spaced samples: rate and specific force in SI, means over `period`."""

    values: Array
    doubt: Array  # two columns, as in Epoch
    period: float
    stamp: float  # of the last one


# Gives imu_from_vessel and the IMU's rate against the vessel, in IMU axes, at a stamp.
Mount = Callable[[float], tuple[Array, Array]]


def chain(rotation_vectors: Array, first: Array = _ONE) -> Array:
    """The running product of rotations, from the quaternion `first` on.

    A quaternion is held as the complex pair (w + xi, y + zi), which makes the product four
    complex multiplications; doubling the stride finishes the run in log2(n) passes.
    """
    half = 0.5 * np.sqrt(np.einsum("ij,ij->i", rotation_vectors, rotation_vectors)) + 1e-100
    wxyz = np.empty((len(half) + 1, 4))
    wxyz[1:, 0] = np.cos(half)
    wxyz[1:, 1:] = rotation_vectors * (0.5 * np.sin(half) / half)[:, None]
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
    """Rotation vectors from angle increments; the first row only serves the second."""
    earlier = angles[:-1] / 12.0
    # With two earlier samples, 7/60 and -1/60 of them cancel the next order of coning drift too.
    earlier[1:] += angles[1:-1] / 30.0 - angles[:-2] / 60.0
    return angles[1:] + cross(earlier, angles[1:])


def integrate(increments: Array, first: Array = _ONE) -> tuple[Array, Array, Array]:
    """Attitude at each boundary, as quaternions and matrices, and velocity increments in start.

    The first row of `increments` is the sample before the run, for coning and sculling.
    """
    angles, velocities = increments[:, :3], increments[:, 3:]
    path = chain(_coned(angles), first)
    start_from_imu = matrices(path)
    angle, velocity = angles[1:], velocities[1:]
    # The turn within the sample to second order, and sculling from the sample before.
    dv = velocity + cross(angle / 2.0 + angles[:-1] / 12.0, velocity)
    dv += cross(angle, cross(angle, velocity) / 6.0 - velocities[:-1] / 12.0)
    return path, start_from_imu, frames.apply(start_from_imu[:-1], dv)


class Strapdown:
    def __init__(self, mount: Mount) -> None:
        self._mount = mount
        self._attitude = _ONE
        self._previous: Array | None = None
        self._arm_rate: Array | None = None
        self.time = 0.0

    def peek(self, values: Array, period: float) -> Array:
        """The quaternion of start_from_imu after each of these samples, leaving them unused."""
        return chain(_coned(self._with_previous(values)[:, :3] * period), self._attitude)[1:]

    def advance(self, samples: Samples, fix: Fix | None) -> Epoch:
        values, period, count = samples.values, samples.period, len(samples.values)
        extended = self._with_previous(values)
        increments = extended * period
        path, start_from_imu, dv = integrate(increments, self._attitude)
        duration = count * period

        def vessel_at(index: int, offset: float = 0.0) -> tuple[Array, Array]:
            """start_from_vessel and the vessel's rate, `offset` seconds after a boundary."""
            before = extended[index, :3]
            after = extended[index + 1, :3] if index < count else 2.0 * before - extended[-2, :3]
            rate = 0.5 * (before + after)
            imu_from_vessel, table_rate = self._mount(
                samples.stamp - (count - index) * period + offset
            )
            rotation = start_from_imu[index]
            if offset:
                rotation = rotation @ frames.exp(rate * offset)
            return rotation @ imu_from_vessel, rotation @ (rate - table_rate)

        sighting = None
        if fix is not None:
            age = min(max(samples.stamp - fix.stamp, 0.0), duration)
            index = min(int(count - age / period), count - 1)
            offset = duration - age - index * period
            # Each sample's share of the time since the fix, and the middle of that share.
            share = np.ones(count - index)
            share[0] = 1.0 - offset / period
            middle = (np.arange(1.0, count - index + 1) - 0.5 * share) * period - offset
            since = dv[index:]
            sighting = Sighting(
                fix, age, share @ since, (share * middle) @ since, *vessel_at(index, offset)
            )

        if self._arm_rate is None:
            rotation, rate = vessel_at(0)
            self._arm_rate = frames.skew(rate) @ rotation
        start_from_vessel, vessel_rate = vessel_at(count)
        midway = 0.5 * (start_from_imu[:-1] + start_from_imu[1:])
        self.time += duration
        epoch = Epoch(
            stamp=samples.stamp,
            time=self.time,
            duration=duration,
            dv=dv.sum(0),
            dp=(np.arange(count - 0.5, 0.0, -1.0) * period) @ dv,
            start_from_imu=start_from_imu[-1].copy(),
            start_from_vessel=start_from_vessel,
            vessel_rate=vessel_rate,
            first_arm_rate=self._arm_rate,
            bias_effect=(np.full(count, period) @ midway.reshape(-1, 9)).reshape(3, 3),
            scale_effect=(midway.reshape(-1, 9).T @ increments[1:, :3])
            .reshape(3, 3, 3)
            .diagonal(0, 1, 2),
            parts=np.add.reduceat(increments[1:], np.arange(PARTS) * count // PARTS),
            path=path,
            doubt=samples.doubt.sum(0),
            sighting=sighting,
        )
        self._attitude = path[-1] / np.linalg.norm(path[-1])
        self._previous = values[-1:]
        self._arm_rate = frames.skew(vessel_rate) @ start_from_vessel
        return epoch

    def _with_previous(self, values: Array) -> Array:
        return np.concatenate([values[:1] if self._previous is None else self._previous, values])
