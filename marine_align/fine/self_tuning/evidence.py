"""What the bank has seen of the sensor and the motion, for the supervisor to judge."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from marine_align import aids
from marine_align.fine.self_tuning import earth_rate, members, way
from marine_align.inertial import Array, earth
from marine_align.inertial.kalman import Bank, normalised
from marine_align.inertial.layout import EARTH_RATE, GRAVITY

# A case that the whole bank makes still needs this much support from the unconstrained members.
_SUPPORT_LOG_ODDS, _SUPPORT_SHARE = 7.0, 0.5


class Evidence(NamedTuple):
    instruments: tuple[str, ...]  # those in use now
    speaking: tuple[str, ...]  # and those whose readings are refused, too
    aided: bool  # whether any has observed the motion
    installation: Mapping[
        str, Mapping[str, Array]
    ]  # by aid, its blocks of states: arm, lag and the like
    moored: float  # the chance that the vessel lies at a berth
    speed: float  # that it is surely making, without its waves and its surge
    latitude: float  # that the filter uses
    earth_rate: Array  # north and up, as the IMU sees it
    earth_rate_covariance: Array
    surprise: float  # chi-squared, of two degrees of freedom, of that against the latitude's
    whole_surprise: float  # the same by the whole bank, with all that it believes of the motion
    worse_log_odds: float  # that the sensor is a grade worse than assumed
    gravity_error: float
    gravity_sigma: float
    own_heading_sigma: float = math.inf  # with no trust in the offset of a heading from outside

    def aids(self, usable: Collection[str]) -> tuple[str, ...]:
        """What a method leans on that can use these of the instruments heard."""
        used, motion = [name for name in self.instruments if name in usable], aids.of_motion()
        moored = motion.isdisjoint(used) and (self.moored > 0.5 or motion.isdisjoint(usable))
        return *used, *["berth"] * bool(moored)

    def seen_latitude(self) -> tuple[float, float]:
        """The latitude that best fits the rate that the IMU sees, and its chi-squared."""
        return earth_rate.latitude_of(self.earth_rate, self.earth_rate_covariance, self.latitude)


def gather(
    bank: Bank,
    awake: Array,
    belief: earth_rate.Belief,
    reference_latitude: float,
    instruments: tuple[tuple[str, ...], tuple[str, ...]],
    aided: bool,
    installation: Mapping[str, Mapping[str, Array]],
    under_way: bool,
) -> Evidence:
    """Once an instrument has observed the motion, nothing counts against the sensor unless the
    unconstrained members see it too. With none, only the berth can tell."""
    logs, worse, steady = belief.log_weights, members.IS_WORSE[awake], members.IS_STEADY[awake]
    odds = float(np.logaddexp.reduce(logs[worse]) - np.logaddexp.reduce(logs[~worse]))
    surprise, member = belief.surprise, int(logs.argmax())
    own_rate = None
    if aided:
        alone_odds = float(logs[members.UNCONSTRAINED_WORSE] - logs[members.UNCONSTRAINED])
        odds = max(alone_odds, min(odds, alone_odds + _SUPPORT_LOG_ODDS))
        member = members.UNCONSTRAINED_WORSE if alone_odds > 0.0 else members.UNCONSTRAINED
        own = bank.covariances[member, EARTH_RATE, EARTH_RATE]
        seen = earth.rate(reference_latitude)[1:] + bank.states[member, EARTH_RATE]
        miss = seen - earth.rate(belief.latitude)[1:]
        alone = float(miss.dot(np.linalg.solve(own, miss)))
        surprise = min(surprise, alone / _SUPPORT_SHARE)
        if alone > surprise:
            surprise, own_rate = alone, (seen, own)
    rate, covariance = own_rate or earth_rate.seen(bank, reference_latitude)
    weights = normalised(logs)
    return Evidence(
        *instruments,
        aided,
        installation,
        float(weights.dot(steady)) * (not under_way),
        way.speed(bank, weights, steady),
        belief.latitude,
        rate,
        covariance,
        surprise,
        belief.surprise,
        odds,
        float(bank.states[member, GRAVITY]),
        math.sqrt(bank.covariances[member, GRAVITY, GRAVITY]),
    )
