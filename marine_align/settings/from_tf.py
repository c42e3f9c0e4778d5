"""Mounts and arms from static transforms, as a URDF publishes them."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from marine_align.inertial import Array, frames
from marine_align.settings.schema import Settings

IMU = "imu"


class Transform(NamedTuple):
    parent: str
    child: str
    xyz: tuple[float, ...]
    xyzw: tuple[float, ...]


class Tree:
    def __init__(self) -> None:
        self._parents: dict[str, tuple[str, Array]] = {}

    def add(self, transforms: Iterable[Transform]) -> None:
        for parent, child, xyz, xyzw in transforms:
            if 0.9 < np.linalg.norm(xyzw) < 1.1 and np.linalg.norm(xyz) < 1e7:
                pose = np.eye(4)
                pose[:3, :3], pose[:3, 3] = frames.from_quaternion(np.array(xyzw)), xyz
                self._parents[child.lstrip("/")] = parent.lstrip("/"), pose

    def pose(self, frame: str, base: str) -> Array | None:
        """base_from_frame, if the two are joined."""
        (root, own), (other, theirs) = self._rooted(frame), self._rooted(base)
        return np.linalg.solve(theirs, own) if root == other else None

    def _rooted(self, frame: str) -> tuple[str, Array]:
        frame, pose, seen = frame.lstrip("/"), np.eye(4), set()
        while frame in self._parents and frame not in seen:
            seen.add(frame)
            frame, step = self._parents[frame]
            pose = step @ pose
        return frame, pose


def completed(
    settings: Settings,
    tree: Tree,
    sensors: Mapping[str, str],
    aids: Mapping[str, Sequence[str | None]],
) -> tuple[Settings, dict[str, str]]:
    """The settings with each mount and arm that is all zeros filled in, given each sensor's frame
    and each aid's settings for those two; and the sensors whose frames the tree does not join to the vessel's."""
    poses = {name: tree.pose(frame, settings.output.frame_id) for name, frame in sensors.items()}
    missing = {name: sensors[name] for name, pose in poses.items() if pose is None}
    found: dict[str | None, Array] = {}
    if (imu := poses.get(IMU)) is not None:
        found["imu.mount_rpy_deg"] = np.degrees(frames.to_rpy(imu[:3, :3]))
        found["output.point_m"] = -imu[:3, 3]
    for name, (arm, mount) in aids.items():
        if (pose := poses.get(name)) is not None:
            found[mount] = np.degrees(frames.to_rpy(pose[:3, :3]))
            if imu is not None:  # Where two aids share an antenna, the first one's frame counts.
                found.setdefault(arm, pose[:3, 3] - imu[:3, 3])
    if any(settings.imu.mount_rpy_deg) or settings.turntable.joints:
        missing.pop(IMU, None)
    for name in filter(None, found):
        (group, key), values = name.split("."), found[name]
        part: Any = getattr(settings, group)
        if not any(getattr(part, key) or ()):
            value = tuple((np.round(values, 9) + 0.0).tolist())
            settings = replace(settings, **{group: replace(part, **{key: value})})
    return settings, missing
