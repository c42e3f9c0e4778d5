"""Is the specific force the size of gravity, and does it point up through the deck?"""

import math
from collections.abc import Sequence

import numpy as np

from marine_align.health.findings import Finding
from marine_align.health.hypothesis import IMU, Hypothesis
from marine_align.inertial import Array, earth, frames
from marine_align.inertial.epoch import PARTS, Epoch
from marine_align.intake.imu_run import UNITS

EPOCHS = 10  # The force is averaged over so many, which hold a whole wave.
_UPRIGHT_EPOCHS = 60  # Over so many, the mean force points up even through a turn.
_TOLERANCE = 0.2  # A heavy sea changes that mean by a far smaller share.
_STEEPEST = math.radians(55.0)  # No vessel lies at a steeper angle as it starts.
_STEADY = 0.8  # Gravity's mean is more than this share of its size, and that of waves is far less.

# By the axis that points up: roll, pitch and yaw in degrees.
_MOUNTS = {
    "+x": (0, -90, 0),
    "-x": (0, 90, 0),
    "+y": (90, 0, 0),
    "-y": (-90, 0, 0),
    "+z": (0, 0, 0),
    "-z": (180, 0, 0),
}


def review(history: Sequence[Epoch], unit: str, mounted: bool) -> Hypothesis | None:
    """Once the IMU has been seen to be `mounted` rightly, any attitude is the vessel's own."""
    epochs, longer = history[-EPOCHS:], history[-_UPRIGHT_EPOCHS:]
    gains = np.array([epoch.dv for epoch in longer])
    up = frames.unit(gains.sum(0))
    vertical = gains[-len(epochs) :].sum(0) @ up / sum(epoch.duration for epoch in epochs)
    deck = (np.array([epoch.start_from_vessel for epoch in epochs])[:, :, 2] @ up).mean()
    if abs(vertical / earth.STANDARD_GRAVITY - 1.0) < _TOLERANCE and (
        mounted or deck > math.cos(_STEEPEST)
    ):
        return None

    forces = np.array([epoch.parts[:, 3:] * (PARTS / epoch.duration) for epoch in epochs])
    if wrong := _of_size(forces, unit, epochs[-1]):
        return Hypothesis(IMU, "driver", finding=wrong)
    if not mounted and (wrong := _of_mount(forces.mean(1), epochs)):
        return Hypothesis(IMU, "mount", finding=wrong)
    return None


def _of_size(forces: Array, unit: str, epoch: Epoch) -> Finding | None:
    """`forces` is (epochs, parts, 3), in the IMU's axes."""
    size = float(np.linalg.norm(forces.mean(1), axis=1).mean())
    if abs(size / earth.STANDARD_GRAVITY - 1.0) <= _TOLERANCE:
        return None
    seen = f"The accelerometers read {size:.2g} m/s^2 where gravity is 9.8"
    # Gravity in the wrong unit is still steady; what is left without it only swings about zero.
    steady = np.linalg.norm(forces.mean((0, 1))) > _STEADY * size
    for other, factor in unit_factors(unit, ("m/s^2", "g", "m/s"), epoch).items():
        if steady and abs(size * factor / earth.STANDARD_GRAVITY - 1.0) < _TOLERANCE:
            message = f"{seen}. Set imu.accel_unit to {other}."
            return Finding("accel_unit", message, None, ("imu.accel_unit", other))
    message = f"{seen}: it was removed, or the scale is wrong. Use the driver's raw topic."
    return Finding("gravity_wrong", message)


def _of_mount(in_imu: Array, epochs: Sequence[Epoch]) -> Finding | None:
    """`in_imu` has each epoch's mean force."""
    up = np.einsum("kij,kj->i", [e.start_from_vessel.T @ e.start_from_imu for e in epochs], in_imu)
    if up[2] >= math.cos(_STEEPEST) * np.linalg.norm(up):
        return None
    force = in_imu.mean(0)
    axis = int(np.argmax(abs(force)))
    upward = ("+" if force[axis] > 0 else "-") + "xyz"[axis]
    mount = list(_MOUNTS[upward])
    message = (
        f"The IMU's {upward} axis points up, which does not fit imu.mount_rpy_deg. Set it to {mount}, "
        "with the yaw that turns its axes to the bow; forward-right-down is [180, 0, 0]."
    )
    return Finding("mount", message, None, ("imu.mount_rpy_deg", mount))


def unit_factors(unit: str, choices: Sequence[str], epoch: Epoch) -> dict[str, float]:
    """By what the samples would be multiplied if they were read in each other unit."""
    rate = (len(epoch.path) - 1) / epoch.duration
    sizes = {name: size * (rate if increment else 1.0) for name, (size, increment) in UNITS.items()}
    return {other: sizes[other] / sizes[unit] for other in choices if other != unit}
