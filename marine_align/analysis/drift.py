"""Fan's yardstick: how far free-inertial navigation drifts from an alignment (Eq 20)."""

import numpy as np
from numpy.typing import ArrayLike

from marine_align.errors import MarineAlignError
from marine_align.inertial import UP, Array, Epoch, Leg, Navigator, earth, frames
from marine_align.intake import samples
from marine_align.intake.epochs import Intake
from marine_align.result import Result
from marine_align.settings import Settings

_LEG_EPOCHS = 5
_SETTLING_EPOCHS = 60


def free_inertial_drift(
    alignment: Result,
    stamps: ArrayLike,
    gyro: ArrayLike,
    accel: ArrayLike,
    settings: Settings | None = None,
) -> float:
    """The largest level distance, in metres, that navigation strays while the ship stays moored.

    The samples are those that follow the alignment's last one; Fan uses four hours of them.
    """
    settings = settings or Settings()
    if (
        alignment.orientation_xyzw is None
        or alignment.latitude_deg is None
        or settings.turntable.joints
    ):
        raise MarineAlignError(
            "the drift needs an alignment that has an attitude, and an IMU with no turntable"
        )
    data, intake = samples.of_samples(stamps, gyro, accel), Intake(settings, {})
    epochs: list[Epoch] = []
    for piece in intake.feed(data):
        if piece.restarted:
            raise MarineAlignError("the drift needs samples with no gap or jump in their stamps")
        epochs += piece.epochs
    if len(epochs) < _SETTLING_EPOCHS:
        raise MarineAlignError(f"the drift needs over {_SETTLING_EPOCHS} s of samples")

    berth = earth.Position(
        float(np.radians(alignment.latitude_deg)), 0.0, settings.position.height or 0.0
    )
    nav_from_vessel = frames.from_quaternion(np.array(alignment.orientation_xyzw))
    navigator = Navigator(berth, nav_from_vessel @ intake.mounting(np.zeros(1))[0][0].T)
    # The waves' velocity at the first sample is no part of the alignment, so it is fitted.
    first = Leg(navigator, epochs[:_SETTLING_EPOCHS])
    navigator.velocity = -np.polyfit(first.times, first.displacements, 2)[1]
    track: list[Array] = []
    for start in range(0, len(epochs), _LEG_EPOCHS):
        navigator.advance(Leg(navigator, epochs[start : start + _LEG_EPOCHS]))
        # The vertical channel is unstable, and a ship's height is known.
        navigator.correct(
            np.zeros(3), -navigator.velocity * UP, (berth.height - navigator.position.height) * UP
        )
        track.append(np.array(navigator.position))
    return float(np.linalg.norm(earth.offsets(berth, np.array(track))[:, :2], axis=1).max())
