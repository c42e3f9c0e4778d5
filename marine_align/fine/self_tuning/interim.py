"""Between two steps of the bank, the newest good fix corrects the position that is given out.

A lesser IMU drifts further in those few seconds than an RTK fix errs. The bank keeps nothing of
this: its next step takes the same readings in full.
"""

from collections.abc import Sequence

import numpy as np

from marine_align.aids.step import STEP, Step
from marine_align.aids.treatment import screened
from marine_align.fine.self_tuning import gate
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.inertial import Array, Bank, Epoch, Leg, error_model
from marine_align.inertial.estimate import Kinematics
from marine_align.inertial.layout import INERTIAL, POSITION, TRANSLATION

_WORTH = 0.25  # of the position's variance, that coasting over a step must add


class Interim:
    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self._joint: tuple[Array, Array] | None = None

    def __call__(self, known: Kinematics, epochs: Sequence[Epoch]) -> Array:
        """To the velocity and the position, (2, 3), at the end of the epochs since the step."""
        tracker, none = self.tracker, np.zeros((2, 3))
        coasting, held = known.covariance.diagonal().reshape(2, 3)[:, :2].sum(1).tolist()
        if coasting * STEP**2 < _WORTH * held or not (tracker.oriented and 0 < len(epochs) <= STEP):
            return none
        epochs = screened(epochs, tracker.context.treatments)
        for aid in tracker.instruments:
            trusted = (
                aid.observes == POSITION and tracker.usage[aid.name].used_at > tracker.stamp - STEP
            )
            if trusted and any(aid.name in epoch.readings for epoch in epochs):
                return self._corrected(tracker.instruments.index(aid), epochs).reshape(2, 3)
        return none

    def _corrected(self, number: int, epochs: Sequence[Epoch]) -> Array:
        twin = self.tracker.copy()
        state, covariance = self._joint = self._joint or twin.joint(twin.believed())
        twin.bank = Bank(covariance[None].copy(), np.zeros(1))
        step = Step(Leg(twin.navigator, epochs), state, covariance, twin.model.rows.shape[1])
        offered = twin.enter(twin.instruments[number], step)
        noise = error_model.sensor_noise(twin.sensor, step.leg.times[-1])[:, POSITION]
        for rows in offered[::-1]:
            design = step.rows[rows]
            innovation = step.measured[rows] - design.dot(state)
            shared = twin.bank.covariances[0].dot(design.T)  # P H'
            variance = design.dot(shared) + step.noise[np.ix_(rows, rows)] + noise[POSITION]
            if gate.select(innovation, variance, np.arange(len(rows))[None])[0].all():
                shared = step.grown[-1].dot(shared[INERTIAL]) + noise
                return np.asarray(shared[TRANSLATION].dot(np.linalg.solve(variance, innovation)))
        return np.zeros(6)
