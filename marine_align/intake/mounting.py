"""How the IMU sits in the vessel: a fixed mount, on a turntable if there is one."""

import bisect
import math

import numpy as np

from marine_align.inertial import Array, frames

_STALE = 1.0  # seconds from the nearest angle beyond which it is not known
_CAPACITY = 400_000


class _Joint:
    def __init__(self, axis: str) -> None:
        self.axis = frames.IDENTITY["xyz".index(axis[-1])] * (-1.0 if axis[0] == "-" else 1.0)
        self.stamps: list[float] = []
        self.angles: list[float] = []

    def add(self, stamp: float, angle: float) -> None:
        if not (math.isfinite(stamp) and abs(angle) < 1e9):
            return
        if self.stamps and stamp <= self.stamps[-1]:
            if stamp > self.stamps[-1] - _STALE:
                return
            self.stamps, self.angles = [], []
        if self.angles:
            angle = self.angles[-1] + math.remainder(angle - self.angles[-1], math.tau)
        self.stamps.append(stamp)
        self.angles.append(angle)
        if len(self.stamps) > _CAPACITY:
            del self.stamps[: _CAPACITY // 10], self.angles[: _CAPACITY // 10]

    def at(self, stamp: float) -> tuple[float, float] | None:
        """Angle and rate, on the line through the two nearest readings."""
        if len(self.stamps) < 2:
            return None
        k = min(max(bisect.bisect_left(self.stamps, stamp), 1), len(self.stamps) - 1)
        (t0, t1), (a0, a1) = self.stamps[k - 1 : k + 1], self.angles[k - 1 : k + 1]
        if max(stamp - t0, t1 - stamp) > 2.0 * _STALE or stamp > t1 + _STALE:
            return None
        rate = (a1 - a0) / (t1 - t0)
        return a0 + rate * (stamp - t0), rate


class Mounting:
    def __init__(
        self, mount_rpy_deg: tuple[float, ...], joints: tuple[str, ...], axes: tuple[str, ...]
    ) -> None:
        self.turn_to(mount_rpy_deg)
        self.shift = 0.0  # as the intake's; the joints' clock may have stepped with the IMU's
        self._joints = {name: _Joint(axis) for name, axis in zip(joints, axes, strict=True)}

    def turn_to(self, mount_rpy_deg: tuple[float, ...]) -> None:
        self._imu_from_table = frames.from_rpy(np.radians(mount_rpy_deg)).T

    def add(self, name: str, rows: Array) -> None:
        if name in self._joints:
            for stamp, angle in rows.tolist():
                self._joints[name].add(stamp, angle)

    def missing(self, stamp: float) -> list[str]:
        """The joints whose angle is not known at this time."""
        return [name for name, joint in self._joints.items() if not self._at(joint, stamp)]

    def _at(self, joint: _Joint, stamp: float) -> tuple[float, float] | None:
        return joint.at(stamp - self.shift) or joint.at(stamp)

    def __call__(self, stamps: Array) -> tuple[Array, Array]:
        """At each stamp: imu_from_vessel, and the IMU's rate against the vessel in IMU axes."""
        imu_from_vessel = self._imu_from_table[None].repeat(len(stamps), 0)
        rates = np.zeros((len(stamps), 3))
        for joint in reversed(self._joints.values()):
            angles, speeds = np.array(
                [self._at(joint, at) or (0.0, 0.0) for at in stamps.tolist()]
            ).T
            rates = rates + imu_from_vessel @ joint.axis * speeds[:, None]
            imu_from_vessel = imu_from_vessel @ frames.turned(joint.axis, -angles)
        return imu_from_vessel, rates
