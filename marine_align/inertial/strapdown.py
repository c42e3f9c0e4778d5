"""Integrates samples in the start frame, once for all methods, and emits epochs of about 1 s."""

import itertools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from marine_align.inertial import frames
from marine_align.inertial.frames import Array, cross

PARTS = 5
KNOTS = 10  # spans of an epoch, between which the motion is interpolated
_ONE = np.array([1.0 + 0.0j, 0.0j])
_NOTHING: tuple[Array, Array] = np.empty((0, 3)), np.empty((0, 2))
_FEW = 24  # samples, up to which plain arithmetic is quicker than numpy's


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
    first_arm_rate: Array  # takes an arm in vessel axes to its velocity at the epoch's start
    bias_effect: Array  # the integral of start_from_imu
    scale_effect: Array  # the same, each column weighted by that gyro's rate
    values: Array  # each sample's rate and specific force, IMU axes
    parts: Array  # raw angle and velocity increments, IMU axes, over PARTS equal spans
    path: Array  # start_from_imu at every sample, as quaternions
    doubt: Array  # angle and velocity variance from bridged samples
    # Rows from its start to its end: time, both integrals of force so far, and start_from_vessel.
    knots: Array
    # By aid: rows that begin with a stamp inside this epoch. One that arrives late is added then.
    readings: dict[str, Array]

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
    readings: dict[str, Array],
    data: bytes,
    samples: int,
    knots: int,
) -> Epoch:
    flat, path_at = np.frombuffer(data), 6 * samples
    knots_at = path_at + 4 * (samples + 1)
    small = flat[knots_at + 16 * knots :]
    triples, squares = small[:9].reshape(3, 3), small[9:54].reshape(5, 3, 3)
    return Epoch(
        *head,
        values=flat[:path_at].reshape(-1, 6),
        path=flat[path_at:knots_at].view(complex).reshape(-1, 2),
        knots=flat[knots_at : -len(small)].reshape(-1, 16),
        dv=triples[0],
        dp=triples[1],
        vessel_rate=triples[2],
        start_from_imu=squares[0],
        start_from_vessel=squares[1],
        first_arm_rate=squares[2],
        bias_effect=squares[3],
        scale_effect=squares[4],
        parts=small[54:-2].reshape(-1, 6),
        doubt=small[-2:],
        readings=readings,
    )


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


def _knots(count: int) -> Array:
    """Which boundaries between so many samples are knots."""
    spans = min(KNOTS, count)
    return np.arange(spans + 1) * count // spans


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
        stamps = samples.stamp - (count - _knots(count)) * samples.period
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

        at = _knots(count)
        imu_from_vessel, table_rates = map(np.array, zip(*(w.mounts for w in raw), strict=True))
        start_from_vessel = start_from_imu[:, at] @ imu_from_vessel
        gained = np.concatenate([np.zeros((len(dv), 1, 3)), dv], 1).cumsum(1)
        gained, summed = gained[:, at], gained.cumsum(1)[:, at]
        travelled = (summed - 0.5 * gained) * periods
        knots = np.concatenate(
            [at[:, None] * periods, gained, travelled, start_from_vessel.reshape(len(dv), -1, 9)], 2
        )
        if self._arm_rate is None:
            rate = 0.5 * (rows[0, :3] + rows[1, :3]) - table_rates[0, 0]
            self._arm_rate = frames.skew(start_from_imu[0, 0] @ rate) @ start_from_vessel[0, 0]
        last = start_from_imu[:, -1].copy()
        rates = 1.5 * extended[:, -1, :3] - 0.5 * extended[:, -2, :3] - table_rates[:, -1]
        vessel_rates = frames.apply(last, rates)
        arm_rates = [self._arm_rate, *frames.skew(vessel_rates) @ start_from_vessel[:, -1]]
        # Over each sample: its time and its three angles, times the attitude at either end.
        weights = np.concatenate([periods.repeat(count, 1), increments[:, 1:, :3]], 2)
        ends = (start_from_imu[:, :-1] + start_from_imu[:, 1:]).reshape(-1, count, 9)
        effects = 0.5 * (frames.transposed(weights) @ ends).reshape(-1, 4, 3, 3)
        scale_effects = effects[:, 1:].diagonal(0, 1, 3)
        parts = np.add.reduceat(increments[:, 1:], np.arange(PARTS) * count // PARTS, 1)

        epochs = []
        for k, (samples, readings, _) in enumerate(raw):
            self.time += count * samples.period
            epochs.append(
                Epoch(
                    stamp=samples.stamp,
                    time=self.time,
                    duration=count * samples.period,
                    dv=gained[k, -1],
                    dp=travelled[k, -1],
                    start_from_imu=last[k],
                    start_from_vessel=start_from_vessel[k, -1],
                    vessel_rate=vessel_rates[k],
                    first_arm_rate=arm_rates[k],
                    bias_effect=effects[k, 0],
                    scale_effect=scale_effects[k],
                    values=samples.values,
                    parts=parts[k],
                    path=paths[k],
                    doubt=samples.doubt.sum(0).reshape(2, 3).max(1),
                    knots=knots[k],
                    readings=readings,
                )
            )
        self._attitude, self._arm_rate = _unit(paths[-1, -1]), arm_rates[-1]
        self._previous, self._peeked = rows[-1:].copy(), _NOTHING
        return epochs

    def _with_previous(self, values: Array) -> Array:
        return np.concatenate([values[:1] if self._previous is None else self._previous, values])


def unbiased(epochs: Sequence[Epoch], bias: Array) -> Sequence[Epoch]:
    """Integrated again, less a bias of the rates and the forces. The start frame is the same only
    as they begin: from then on that of the raw epochs drifts with the gyros' bias."""
    return _unbiased(tuple(epochs), tuple(bias.tolist()))


@lru_cache(maxsize=2)  # attitude, position and heave are each carried over the same epochs
def _unbiased(epochs: tuple[Epoch, ...], figures: tuple[float, ...]) -> tuple[Epoch, ...]:
    first, found, bias = epochs[0], [], np.array(figures)
    integrator = Strapdown(lambda _: _NOTHING, first.path[0], first.time - first.duration)
    for count, run in itertools.groupby(epochs, lambda epoch: len(epoch.values)):
        same, at = list(run), _knots(count)
        start_from_imu = matrices(np.array([epoch.path[at] for epoch in same]))
        start_from_vessel = np.array([epoch.knots[:, 7:] for epoch in same]).reshape(
            len(same), -1, 3, 3
        )
        mounts, still = frames.transposed(start_from_imu) @ start_from_vessel, np.zeros((1, 3))
        raw = [
            RawEpoch(
                Samples(e.values - bias, e.doubt.repeat(3)[None], e.duration / count, e.stamp),
                e.readings,
                (mount, still),
            )
            for e, mount in zip(same, mounts, strict=True)
        ]
        found += integrator.advance(raw)
    return tuple(found)
