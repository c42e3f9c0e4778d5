"""The search for a driver's mistakes: wrong units, axes or mount. They make a good IMU and a good aid look bad.

It runs in the first minutes, and later only on a symptom. A mistake that the motion has ruled out is
never sought again: a unit that was right does not turn wrong, but a manoeuvre can make it look so.
"""

import math

from marine_align.aids import compasses
from marine_align.health import grade, gravity, gyros
from marine_align.health.hypothesis import AGREEMENT_S, IMU, Hypothesis
from marine_align.health.timetable import Timetable
from marine_align.health.view import Search, View
from marine_align.settings import Settings

_FIRST_S = 40.0  # A few periods of a ship's roll show most mistakes,
ROUTINE_S = 120.0  # and by this time the Earth's rate shows the others.
_SOONEST_S = AGREEMENT_S - 0.5  # Gross mistakes show this soon.
_AGAIN_S = 30.0  # A review takes a third of a second of computing, so this keeps it near 1 %.


class Driver:
    """What is known of the driver outlasts an attempt."""

    def __init__(self, settings: Settings) -> None:
        self._imu = settings.imu
        self.mounted = False  # whether the mount has been seen to be right
        self.reviewed = False  # whether the gyros have been
        self.proofs = gyros.Proofs()
        self.begin()

    def begin(self) -> None:
        self._times = Timetable(gyros=_FIRST_S, gravity=gravity.EPOCHS)
        self._of_gravity: list[Hypothesis] = []
        self._of_gyros: list[Hypothesis] = []

    def of_gravity(self, view: View) -> list[Hypothesis]:
        self._times.now = view.epochs[-1].time
        if self._times.is_due("gravity", gravity.EPOCHS):
            was_wrong = any(one.fault == "driver" for one in self._of_gravity)
            if wrong := gravity.review(view.epochs, self._imu.accel_unit, self.mounted):
                self._of_gravity = [wrong]
            else:
                self._of_gravity = [Hypothesis(IMU, "mended")] if was_wrong else []
                self.mounted = True
        return self._of_gravity

    def of_gyros(self, view: View, symptom: bool) -> Search:
        age = self._times.now = view.epochs[-1].time
        symptom = symptom and age > _SOONEST_S
        if not self._is_due(view, symptom):
            return self._of_gyros
        sensor = self._imu.sensor if view.context.sensor.sees_north else view.context.sensor
        unit, latitude = self._imu.gyro_unit, view.context.latitude
        review = gyros.Review(view.epochs, unit, latitude, sensor, symptom, self.proofs)
        while review.work_ahead():
            yield
        self._of_gyros = []
        if (finding := review.finding()) is None:
            self.proofs = review.proofs()
        elif not review.is_biased:
            self._of_gyros = [Hypothesis(IMU, "driver", finding=finding)]
        elif (biased := grade.biased(view.epochs, view.context, finding)).sensor:
            return [biased]  # It is reported once, or the sensor would be degraded again and again.
        else:
            self._of_gyros = [biased]
        if review.seems_mirrored:
            self._of_gyros.append(Hypothesis(IMU, "axes"))
        if review.seems_mirrored or (review.may_be_mirrored and age < gyros.LONGEST):
            self._times.postpone("gyros", _AGAIN_S)
        return self._of_gyros

    def _is_due(self, view: View, symptom: bool) -> bool:
        age, sensor = self._times.now, view.context.sensor
        # A compass aligns the vessel as soon as the gyros have been reviewed, so that is done early.
        # But so short a review can miss the bias of a gyrocompass that is worse than declared.
        by_field = view.past is not None and view.past.tracker.north_from is not None
        headed = by_field or any(kind.name in view.in_use for kind in compasses())
        awaited = headed and not self.reviewed
        can_hurry = age > _SOONEST_S and (not sensor.sees_north or sensor == self._imu.sensor)
        rest = ROUTINE_S - age if age < ROUTINE_S - 0.5 else math.inf
        routine = self._times.is_due("gyros", rest) or (awaited and can_hurry)
        self.reviewed |= routine
        rest = _AGAIN_S if age < gyros.LONGEST else age / 2.0
        return (symptom and self._times.is_due("symptom", rest)) or routine
