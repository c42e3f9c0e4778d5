"""Withdraws a verdict on the sensor, if later data clear it."""

import math
from collections.abc import Sequence

from marine_align.aids.context import Context
from marine_align.fine.self_tuning.evidence import Evidence
from marine_align.health import grade
from marine_align.inertial import Epoch, Estimate, frames
from marine_align.inertial.sensor import Sensor

_FIRST_S, _LONGEST_S = 300.0, 3600.0  # between appeals
_CLEARED_LOG_ODDS, _PLAIN_SURPRISE = -9.0, 9.0


class Appeal:
    def __init__(self, sensor: Sensor, trusted: Estimate | None, epoch: Epoch) -> None:
        """`sensor` is the one assumed before the verdict, and `trusted` an estimate from then."""
        self.sensor, self._trusted = sensor, trusted
        self._since, self._next = epoch.time, epoch.time + _FIRST_S

    def due(self, epoch: Epoch) -> int:
        """Over how many epochs to try the declared sensor again now, or zero."""
        if epoch.time < self._next:
            return 0
        self._next += min(epoch.time - self._since, _LONGEST_S)
        return round((epoch.time - self._since) / epoch.duration)

    def succeeds(
        self, evidence: Evidence, estimate: Estimate, history: Sequence[Epoch], context: Context
    ) -> bool:
        if (
            evidence.suspicions
            or evidence.worse_log_odds > _CLEARED_LOG_ODDS
            or evidence.surprise > _PLAIN_SURPRISE
            or grade.gravity_size(evidence, context)
            or grade.of_samples(list(history), context)
        ):
            return False
        if (trusted := self._trusted) is None:
            return True
        # A new bias in the east gyro fits the data perfectly. Only the old heading gives it away.
        carried = trusted.nav_from_start_at(estimate.time)
        apart = frames.log(estimate.nav_from_start @ carried.T)[2]
        drift = 2.0 * self.sensor.gyro_bias * (estimate.time - trusted.time)
        return bool(
            abs(apart) < 4.0 * math.hypot(estimate.heading_sigma, trusted.heading_sigma, drift)
        )
