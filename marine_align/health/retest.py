"""Gives a gyrocompass that was found worse than declared another chance, now and then.

A second filter that assumes the former sensor goes over the epochs since the verdict. If they fit it,
and its heading agrees with the one from before the trouble, the trouble has passed.
"""

from collections.abc import Sequence

from marine_align.fine.running import Running
from marine_align.fine.self_tuning.passes import Past
from marine_align.health import grade
from marine_align.health.hypothesis import IMU, Hypothesis
from marine_align.inertial import Epoch
from marine_align.inertial.sensor import Sensor

_FIRST_WAIT_S = 300.0  # About as long as a gyrocompass needs to show its grade.
_LONGEST_WAIT_S = 3600.0  # The wait doubles with each failure, up to this.
_UNNOTICED_S = 100.0  # The trouble may have begun so long before the verdict.


class SensorRetest:
    def __init__(self, former: Sensor, past: Past, verdict_stamp: float) -> None:
        self.sensor, self.since = former, verdict_stamp
        self.filters: Running | None = None  # while a retest runs
        self._trusted = past.before(verdict_stamp - _UNNOTICED_S).estimate
        self._due = verdict_stamp + _FIRST_WAIT_S

    def falls_due(self, stamp: float) -> bool:
        """True once for each retest."""
        if stamp < self._due:
            return False
        self._due = stamp + min(stamp - self.since, _LONGEST_WAIT_S)
        return True

    def result(self, epochs: Sequence[Epoch]) -> list[Hypothesis]:
        """That the former sensor is sound, if the retest has caught up and shows it."""
        tried = self.filters
        if tried is None or tried.evidence is None:
            return []
        sound = grade.is_sound(tried.evidence, tried.default.estimate, self._trusted, tried.context)
        if sound and not grade.white_noise(epochs, tried.context):
            return [Hypothesis(IMU, "sound", sensor=tried.context.sensor)]
        self.filters = None
        return []
