"""Integrates samples in the start frame, once for all methods, and emits epochs of about 1 s."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from marine_align.inertial import frames
from marine_align.inertial.epoch import PARTS, SPANS, Epoch
from marine_align.inertial.frames import IDENTITY, Array, cross

_ONE = np.array([1.0 + 0.0j, 0.0j])
_NOTHING: tuple[Array, Array] = np.empty((0, 3)), np.empty((0, 2))
_FEW = 24  # samples, up to which plain arithmetic is quicker than numpy's
# The share of a doubt's variance that may lie along any axis. The IMU rocks while one of its
# channels is clipped, so the axis of the loss is known only to some degrees.
_ANY_AXIS = 0.01


class Samples(NamedTuple):
    """Evenly spaced samples: rate and specific force in SI, means over `period`."""

    values: Array
    doubt: Array  # the variance that each adds to the integral of each of the six channels
    period: float
    stamp: float  # of the last one


# Gives imu_from_vessel and the IMU's rate against the vessel, in IMU axes, at each stamp.
Mount = Callable[[Array], tuple[Array, Array]]


class RawEpoch(NamedTuple):
    """All that an epoch is made of, so that it can be integrated later, along with others."""

    samples: Samples
    readings: dict[str, Array]
    mounts: tuple[Array, Array]  # at its knots


def chain(rotation_vectors: Array, first: Array = _ONE) -> Array:
    """The running product of rotations, from the quaternion `first` on.

    The vectors are by axis, epoch and sample, and the result by epoch and boundary. A quaternion
    is held as the complex pair (w + xi, y + zi), which makes the product four complex
    multiplications; doubling the stride finishes every epoch in log2(n) passes.
    """
    half = 0.5 * np.sqrt((rotation_vectors * rotation_vectors).sum(0)) + 1e-100
    x, y, z = (rotation_vectors * (0.5 * np.sin(half) / half)).swapaxes(1, 2)
    a, b = np.zeros((2, len(x) + 1, len(half)), complex)
    a[0], a.real[1:], a.imag[1:], b.real[1:], b.imag[1:] = 1.0, np.cos(half).T, x, y, z
    stride = 1
    while stride < len(a):
        a[stride:], b[stride:] = _product(a[:-stride], b[:-stride], a[stride:], b[stride:])
        stride *= 2
    pairs = np.empty((len(half), len(a), 2), complex)
    for path, own in zip(pairs, zip(a.T, b.T, strict=True), strict=True):
        path[:, 0], path[:, 1] = _product(first[0], first[1], *own)
        first = _unit(path[-1])
    return pairs


def _product(a: Array, b: Array, c: Array, d: Array) -> tuple[Array, Array]:
    return a * c - b * d.conj(), a * d + b * c.conj()


def _unit(pair: Array) -> Array:
    return pair / math.hypot(*map(abs, pair.tolist()))


def matrices(pairs: Array) -> Array:
    """The rotation matrices of quaternions from `chain`."""
    return frames.from_quaternion(pairs.view(float).take([1, 2, 3, 0], -1))


def _coned(angles: Array) -> Array:
    """Rotation vectors from angle increments, laid out as for `chain`; each epoch's first only
    serves its second."""
    earlier = angles[..., :-1] / 12.0
    # Two earlier samples cancel the next order of coning drift too.
    earlier[..., 1:] = 7.0 / 60.0 * angles[..., 1:-1] - 1.0 / 60.0 * angles[..., :-2]
    return angles[..., 1:] + cross(earlier, angles[..., 1:], 0)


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

    All are by epoch, each of which follows the last. A epoch's first row of `increments` is the
    sample before it, for coning and sculling.
    """
    # numpy is several times as quick along three long rows as along many short ones.
    columns = increments.transpose(2, 0, 1).copy()
    angles, velocities = columns[:3], columns[3:]
    path = chain(_coned(angles), first)
    start_from_imu = matrices(path)
    angle, velocity = angles[..., 1:], velocities[..., 1:]
    # The turn within the sample to second order, and sculling from the sample before.
    dv = velocity + cross(angle / 2.0 + angles[..., :-1] / 12.0, velocity, 0)
    dv += cross(angle, cross(angle, velocity, 0) / 6.0 - velocities[..., :-1] / 12.0, 0)
    return path, start_from_imu, np.einsum("wkij,jwk->wki", start_from_imu[:, :-1], dv)


class _Division(NamedTuple):
    """How an epoch of so many samples is divided."""

    knots: Array  # the boundaries between samples at which its spans begin and end
    sizes: Array  # (spans, 1) the samples in each span
    parts: Array  # the samples at which its parts begin
    left_of_span: Array  # (samples, 1) periods from each sample's middle to its span's end
    left_of_epoch: Array  # (samples,) and to the epoch's end


@lru_cache(maxsize=8)
def _divided(count: int) -> _Division:
    spans = min(SPANS, count)
    knots = np.arange(spans + 1) * count // spans
    sizes, middles = np.diff(knots), np.arange(count) + 0.5
    left = knots[1:].repeat(sizes) - middles
    parts = np.arange(PARTS) * count // PARTS
    return _Division(knots, sizes[:, None], parts, left[:, None], count - middles)


def doubt_of(variances: Array, start_from_imu: Array) -> Array:
    """`Epoch.doubt`, from each sample's six variances and its attitude."""
    own = variances.reshape(-1, 2, 3)
    turned = np.einsum("kij,kpj,klj->pil", start_from_imu, own, start_from_imu)
    return np.asarray(turned + _ANY_AXIS * own.sum((0, 2))[:, None, None] * IDENTITY)


class Strapdown:
    def __init__(self, mount: Mount, attitude: Array = _ONE, time: float = 0.0) -> None:
        self._mount = mount
        self._attitude = attitude
        self._previous: Array | None = None
        self._arm_rate: Array | None = None
        self._peeked = _NOTHING
        self.time = time

    def peek(self, values: Array, period: float) -> Array:
        """The quaternion of start_from_imu after each of these samples, leaving them unused."""
        angles, (known, path) = self._with_previous(values)[:, :3] * period, self._peeked
        # A node asks again for every few samples, and the earlier ones seldom change.
        count = len(known)
        if 3 <= count <= len(angles) <= count + _FEW and (angles[:count] == known).all():
            more = _few_steps(path[-1], angles[count - 2 :])
            path = np.concatenate([path, more]) if more else path
        else:
            path = chain(_coned(angles.T[:, None]), self._attitude)[0, 1:]
        self._peeked = angles, path
        return path

    def look_ahead(self, values: Array, period: float) -> tuple[Array, Array, Array]:
        """The same as matrices, and the two integrals of specific force up to each."""
        increments = self._with_previous(values)[None] * period
        _, start_from_imu, dv = integrate(increments, self._attitude)
        gained = dv[0].cumsum(0)
        return start_from_imu[0, 1:], gained, (gained.cumsum(0) - 0.5 * gained) * period

    def raw_epoch(self, samples: Samples, readings: dict[str, Array]) -> RawEpoch:
        count = len(samples.values)
        stamps = samples.stamp - (count - _divided(count).knots) * samples.period
        return RawEpoch(samples, readings, self._mount(stamps))

    def advance(self, raw: Sequence[RawEpoch]) -> list[Epoch]:
        """An epoch for each of these, which are of equal length. Many at once give the same epochs as
        one at a time, at a third of the cost."""
        if not raw:
            return []
        count = len(raw[0].samples.values)
        periods = np.array([one.samples.period for one in raw])[:, None, None]
        rows = self._with_previous(np.concatenate([one.samples.values for one in raw]))
        extended = np.concatenate([rows[:-1:count, None], rows[1:].reshape(-1, count, 6)], 1)
        increments = extended * periods
        paths, start_from_imu, dv = integrate(increments, self._attitude)

        division = _divided(count)
        imu_from_vessel, table_rates = map(np.array, zip(*(w.mounts for w in raw), strict=True))
        start_from_vessel = start_from_imu[:, division.knots] @ imu_from_vessel
        # Each sample's share of the columns of `Epoch.spans`.
        midway = 0.5 * (start_from_imu[:, :-1] + start_from_imu[:, 1:])
        shares = dv, dv * (division.left_of_span * periods), midway.reshape(-1, count, 9)
        sums = np.add.reduceat(
            np.concatenate([*shares, increments[:, 1:]], 2), division.knots[:-1], 1
        )
        totals = sums.sum(1)
        sums[:, :, 6:15] /= division.sizes
        ends = start_from_vessel[:, 1:].reshape(len(raw), -1, 9)
        spans = np.concatenate([division.sizes * periods, sums, ends], 2)
        travelled = (division.left_of_epoch @ dv) * periods[:, 0]
        bias_effects = totals[:, 6:15].reshape(-1, 3, 3) * periods
        parts = np.add.reduceat(increments[:, 1:], division.parts, 1)

        if self._arm_rate is None:
            rate = 0.5 * (rows[0, :3] + rows[1, :3]) - table_rates[0, 0]
            self._arm_rate = frames.skew(start_from_imu[0, 0] @ rate) @ start_from_vessel[0, 0]
        last = start_from_imu[:, -1].copy()
        rates = 1.5 * extended[:, -1, :3] - 0.5 * extended[:, -2, :3] - table_rates[:, -1]
        vessel_rates = frames.apply(last, rates)
        arm_rates = [self._arm_rate, *frames.skew(vessel_rates) @ start_from_vessel[:, -1]]

        epochs = []
        for k, (samples, readings, _) in enumerate(raw):
            self.time += count * samples.period
            epochs.append(
                Epoch(
                    stamp=samples.stamp,
                    time=self.time,
                    duration=count * samples.period,
                    dv=totals[k, :3],
                    dp=travelled[k],
                    start_from_imu=last[k],
                    start_from_vessel=start_from_vessel[k, -1],
                    vessel_rate=vessel_rates[k],
                    first_start_from_vessel=start_from_vessel[k, 0],
                    first_arm_rate=arm_rates[k],
                    bias_effect=bias_effects[k],
                    values=samples.values,
                    parts=parts[k],
                    path=paths[k],
                    spans=spans[k],
                    doubt=doubt_of(samples.doubt, midway[k]) if samples.doubt.any() else None,
                    readings=readings,
                )
            )
        self._attitude, self._arm_rate = _unit(paths[-1, -1]), arm_rates[-1]
        self._previous, self._peeked = rows[-1:].copy(), _NOTHING
        return epochs

    def _with_previous(self, values: Array) -> Array:
        return np.concatenate([values[:1] if self._previous is None else self._previous, values])
