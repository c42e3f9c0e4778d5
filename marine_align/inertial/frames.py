"""Frames and rotations.

vessel  forward-left-up, fixed to the hull
imu     the sensor's own axes
start   the IMU's axes, frozen in inertial space at the first sample
nav     east-north-up at the vessel

`a_from_b` is the matrix that turns a vector's b coordinates into its a coordinates.
An attitude error `e` is a rotation vector in nav: truth = exp(e) @ estimate.

These run many times a second on a few values, where scipy's `Rotation` costs more in
overhead than the work itself. The tests hold them equal to scipy and transforms3d.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

UP = np.array([0.0, 0.0, 1.0])
IDENTITY = np.eye(3)
ABOUT_UP = np.cross(UP, IDENTITY).T  # the matrix of `UP x ...`

_GENERATORS = np.array([np.cross(axis, IDENTITY).T for axis in IDENTITY]).reshape(3, 9)
_NEXT, _PREVIOUS = np.array([1, 2, 0]), np.array([2, 0, 1])


def _quadratic_form() -> Array:
    """Takes a quaternion's 16 products to its matrix and, last, its squared length."""
    form, generators = np.zeros((4, 4, 10)), _GENERATORS.reshape(3, 3, 3)
    form[:3, :3, :9] = 2.0 * (generators[:, None] @ generators).reshape(3, 3, 9)
    form[3, :3, :9] = 2.0 * _GENERATORS
    form[range(4), range(4)] += np.append(IDENTITY, 1.0)
    return form.reshape(16, 10)


_QUADRATIC = _quadratic_form()


def skew(vectors: Array) -> Array:
    """The matrices of the cross products `vector x ...`."""
    return vectors.dot(_GENERATORS).reshape(*vectors.shape, 3)


def cross(a: Array, b: Array, axis: int = -1) -> Array:
    first = a.take(_NEXT, axis) * b.take(_PREVIOUS, axis)
    return first - a.take(_PREVIOUS, axis) * b.take(_NEXT, axis)


def apply(matrices: Array, vectors: Array) -> Array:
    """Each matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def transposed(matrices: Array) -> Array:
    return matrices.swapaxes(-1, -2)


def unit(vector: Array) -> Array:
    return vector / max(math.sqrt(vector @ vector), 1e-300)


def exp(rotation_vectors: Array) -> Array:
    """The matrices of rotation vectors (Rodrigues)."""
    if rotation_vectors.ndim == 1:
        return _exp_of_one(*rotation_vectors.tolist())
    half = 0.5 * np.sqrt((rotation_vectors * rotation_vectors).sum(-1)) + 1e-100
    k = skew(rotation_vectors * (np.sin(half) / half)[..., None])
    return IDENTITY + np.cos(half)[..., None, None] * k + 0.5 * (k @ k)


def _exp_of_one(x: float, y: float, z: float) -> Array:
    half = 0.5 * math.hypot(x, y, z) + 1e-100
    if not half < math.inf:
        return np.full((3, 3), np.nan)
    scale = 0.5 * math.sin(half) / half
    return _of_one_quaternion(x * scale, y * scale, z * scale, math.cos(half))


def _of_one_quaternion(x: float, y: float, z: float, w: float) -> Array:
    k = 2.0 / (x * x + y * y + z * z + w * w or math.nan)
    return np.array(
        [
            [1.0 - k * (y * y + z * z), k * (x * y - w * z), k * (x * z + w * y)],
            [k * (x * y + w * z), 1.0 - k * (x * x + z * z), k * (y * z - w * x)],
            [k * (x * z - w * y), k * (y * z + w * x), 1.0 - k * (x * x + y * y)],
        ]
    )


def turned(rate: Array, times: float | Array) -> Array:
    """The matrices of a steady turn, after each of these times."""
    if isinstance(times, float):
        return exp(rate * times)
    if times.shape == (1,):
        return exp(rate * times)[None]
    x, y, z = rate.tolist()
    speed = math.hypot(x, y, z) + 1e-100
    x, y, z = x / speed, y / speed, z / speed
    # Rodrigues again: what cos - 1 and sin multiply.
    across = [1.0 - x * x, -x * y, -x * z, -x * y, 1.0 - y * y, -y * z, -x * z, -y * z, 1.0 - z * z]
    terms = np.array([across, [0.0, -z, y, z, 0.0, -x, -y, x, 0.0]])
    factors = np.expm1(times[..., None] * (1j * speed)).view(float)
    return IDENTITY + factors.dot(terms).reshape(*times.shape, 3, 3)


def log(matrix: Array) -> Array:
    """The rotation vector of one matrix."""
    q = to_quaternion(matrix)
    return unit(q[:3]) * 2.0 * math.atan2(math.sqrt(q[:3] @ q[:3]), q[3])


def to_quaternion(matrix: Array) -> Array:
    """One matrix as x, y, z, w with w >= 0."""
    (a, b, c), (d, e, f), (g, h, i) = matrix.tolist()
    multiples = (
        (1 + a - e - i, b + d, c + g, h - f),
        (b + d, 1 - a + e - i, f + h, c - g),
        (c + g, f + h, 1 - a - e + i, d - b),
        (h - f, c - g, d - b, 1 + a + e + i),
    )
    diagonal = [row[k] for k, row in enumerate(multiples)]
    q = multiples[diagonal.index(max(diagonal))]
    size = max(math.hypot(*q), 1e-300) * (-1.0 if q[3] < 0 else 1.0)
    return np.array([part / size for part in q])


def from_quaternion(xyzw: Array) -> Array:
    """The matrices of quaternions of any length."""
    if xyzw.size == 4:
        return _of_one_quaternion(*xyzw.ravel().tolist()).reshape(*xyzw.shape[:-1], 3, 3)
    rows = xyzw.reshape(-1, 4).T.copy()
    products = _QUADRATIC.T @ (rows[:, None] * rows).reshape(16, -1)
    return (products[:9] / products[9]).T.copy().reshape(*xyzw.shape[:-1], 3, 3)


def from_rpy(rpy: Array) -> Array:
    """The matrices of roll, pitch and yaw about fixed x, y and z, as in a URDF."""
    (sr, sp, sy), (cr, cp, cy) = np.sin(rpy).T, np.cos(rpy).T
    columns = [
        [cy * cp, sy * cp, -sp],
        [cy * sp * sr - sy * cr, sy * sp * sr + cy * cr, cp * sr],
        [cy * sp * cr + sy * sr, sy * sp * cr - cy * sr, cp * cr],
    ]
    return np.array(columns).T


def to_rpy(m: Array) -> Array:
    roll = np.arctan2(m[..., 2, 1], m[..., 2, 2])
    pitch = np.arctan2(-m[..., 2, 0], np.hypot(m[..., 2, 1], m[..., 2, 2]))
    return np.array([roll, pitch, np.arctan2(m[..., 1, 0], m[..., 0, 0])]).T


def to_bridge_deg(nav_from_vessel: Array) -> Array:
    """Heading clockwise from north, pitch bow up and roll starboard down."""
    roll, pitch, yaw = np.degrees(to_rpy(nav_from_vessel)).T
    # The second modulo turns the 360.0 that a tiny negative angle rounds to into 0.
    return np.array([(90.0 - yaw) % 360.0 % 360.0, -pitch, roll]).T


def rpy_covariance(nav_from_vessel: Array, covariance: Array) -> Array:
    """The covariance of roll, pitch and yaw, from that of the attitude error."""
    x, y, z = nav_from_vessel[:, 0].tolist()
    level = max(x * x + y * y, 1e-12)
    length = math.sqrt(level)
    jacobian = np.array(
        [
            [x / level, y / level, 0.0],
            [-y / length, x / length, 0.0],
            [-x * z / level, -y * z / level, 1.0],
        ]
    )
    return jacobian.dot(covariance).dot(jacobian.T)


def wrap(angle: Any) -> Any:
    """Into -pi to pi."""
    return (angle + math.pi) % math.tau - math.pi


def wrap_deg(angle: Any) -> Any:
    """Into -180 to 180."""
    with np.errstate(invalid="ignore"):  # numpy 1.21 warns of a NaN here.
        return (angle + 180.0) % 360.0 - 180.0


def triad(first: Array, second: Array) -> Array:
    """Orthonormal columns: along `first`, normal to both vectors, and the third axis."""
    along = unit(first) if first.any() else UP
    normal = cross(along, second)
    if normal @ normal < 1e-24 * (second @ second) + 1e-200:
        normal = cross(along, IDENTITY[np.argmin(abs(along))])
    normal = unit(normal - along * (along @ normal))
    return np.column_stack([along, normal, cross(along, normal)])


def match_pairs(a_first: Array, a_second: Array, b_first: Array, b_second: Array) -> Array:
    """`a_from_b`, from two vectors known in both frames. The first is matched exactly."""
    return triad(a_first, a_second) @ triad(b_first, b_second).T
