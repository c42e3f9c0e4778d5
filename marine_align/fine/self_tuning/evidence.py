"""What the bank has seen of the sensor and the motion, for the supervisor to judge."""

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from marine_align import aids
from marine_align.aids.aid import Aid
from marine_align.aids.instrument import Belief, Remark
from marine_align.fine.self_tuning import earth_rate, members, way
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.inertial import Array, earth
from marine_align.inertial.kalman import normalised
from marine_align.inertial.layout import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    CALIBRATION,
    EARTH_RATE,
    GRAVITY,
    HEADING,
    INERTIAL,
)

_IN_USE_S = 10.0  # since an instrument's last good reading, beside two of its intervals
# A case that the whole bank makes still needs this much support from the unconstrained members.
_SUPPORT_LOG_ODDS = 7.0  # by which the whole bank's odds may exceed theirs
_SUPPORT_SHARE = 0.5  # of the whole bank's chi-squared, which they must show too


class Evidence(NamedTuple):
    instruments: tuple[str, ...]  # those in use now
    speaking: tuple[str, ...]  # and those whose readings are refused, too
    aided: bool  # whether any has observed the motion
    # By aid, its blocks of states: arm, lag and the like.
    installation: Mapping[str, Mapping[str, Array]]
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
    own_heading_sigma: float  # with no trust in the offset of a heading from outside
    remarks: Mapping[str, Remark]  # by aid, on what it still lacks
    awaits_turn: bool  # whether there is an aid by which a manoeuvre would show north

    def aids(self, usable: Collection[str]) -> tuple[str, ...]:
        """What a method leans on that can use these of the instruments heard."""
        used, motion = [name for name in self.instruments if name in usable], aids.of_motion()
        moored = motion.isdisjoint(used) and (self.moored > 0.5 or motion.isdisjoint(usable))
        return (*used, "berth") if moored else tuple(used)

    def seen_latitude(self) -> tuple[float, float]:
        """The latitude that best fits the rate that the IMU sees, and its chi-squared."""
        return earth_rate.latitude_of(self.earth_rate, self.earth_rate_covariance, self.latitude)


def gather(tracker: Tracker, latency: float = 0.0) -> Evidence:
    """`latency` is by how long readings have lately come after their epochs."""
    belief, kinds = tracker.belief, tracker.population.kinds
    used, speaking = _recent_instruments(tracker, latency)
    sensor = _of_sensor(tracker)
    weights, steady = normalised(belief.log_weights), members.HAS_SURGE[kinds]
    speed = way.speed(tracker.berth, tracker.bank, weights, steady)
    gravity_error, gravity_sigma = _of_gravity(tracker, sensor.member)
    return Evidence(
        instruments=used,
        speaking=speaking,
        aided=tracker.is_aided,
        installation={aid.name: _named(aid, belief.state) for aid in tracker.aids},
        moored=0.0 if tracker.berth.under_way else float(weights.dot(steady)),
        speed=speed,
        latitude=belief.latitude,
        earth_rate=sensor.earth_rate,
        earth_rate_covariance=sensor.earth_rate_covariance,
        surprise=sensor.surprise,
        whole_surprise=belief.surprise,
        worse_log_odds=sensor.worse_log_odds,
        gravity_error=gravity_error,
        gravity_sigma=gravity_sigma,
        own_heading_sigma=math.sqrt(tracker.bank.covariances[tracker.best, HEADING, HEADING]),
        remarks=_remarks(tracker),
        awaits_turn=any(aid.shows_north_in_a_turn(aid.name in used) for aid in tracker.instruments),
    )


def _remarks(tracker: Tracker) -> dict[str, Remark]:
    own = Belief(tracker.bank.states[tracker.best], tracker.bank.covariances[tracker.best])
    remarks = {aid.name: aid.remark(own, tracker.overruled) for aid in tracker.instruments}
    return {name: remark for name, remark in remarks.items() if remark}


def _recent_instruments(
    tracker: Tracker, latency: float
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Those whose readings have lately been used, and those that have lately sent any."""
    usage = sorted(tracker.usage.items())
    since = {name: tracker.stamp - _IN_USE_S - 2.0 * one.interval - latency for name, one in usage}
    used = tuple(name for name, one in usage if one.used_at > since[name])
    return used, tuple(name for name, one in usage if one.latest[-1:] > (since[name],))


class _OfSensor(NamedTuple):
    member: int  # the one whose word counts
    worse_log_odds: float
    surprise: float
    earth_rate: Array
    earth_rate_covariance: Array


def _of_sensor(tracker: Tracker) -> _OfSensor:
    """Once an instrument has observed the motion, nothing counts against the sensor unless the
    unconstrained members see it too. With none, only the berth can tell."""
    belief, latitude = tracker.belief, tracker.navigator.position.latitude
    bank, logs = belief.bank, belief.log_weights
    worse = members.IS_WORSE[tracker.population.kinds]
    odds = float(np.logaddexp.reduce(logs[worse]) - np.logaddexp.reduce(logs[~worse]))
    if not tracker.is_aided:
        return _OfSensor(tracker.best, odds, belief.surprise, *earth_rate.seen(bank, latitude))

    healthy = max(members.UNCONSTRAINED, members.UNCONSTRAINED_WARMING, key=logs.item)
    alone_odds = float(logs[members.UNCONSTRAINED_WORSE] - logs[healthy])
    odds = max(alone_odds, min(odds, alone_odds + _SUPPORT_LOG_ODDS))
    member = members.UNCONSTRAINED_WORSE if alone_odds > 0.0 else healthy
    covariance = bank.covariances[member, EARTH_RATE, EARTH_RATE]
    seen = earth.rate(latitude)[1:] + bank.states[member, EARTH_RATE]
    miss = seen - earth.rate(belief.latitude)[1:]
    alone = float(miss.dot(np.linalg.solve(covariance, miss)))
    surprise = min(belief.surprise, alone / _SUPPORT_SHARE)
    if alone > surprise:
        return _OfSensor(member, odds, alone, seen, covariance)
    return _OfSensor(member, odds, surprise, *earth_rate.seen(bank, latitude))


def _of_gravity(tracker: Tracker, member: int) -> tuple[float, float]:
    """By how much the accelerometers misread gravity, whichever state holds that, and its sigma."""
    up = tracker.navigator.nav_from_start[2].dot(tracker.start_from_imu)  # in the IMU's axes
    row = np.zeros(INERTIAL.stop)
    row[ACCEL_BIAS], row[ACCEL_SCALE], row[GRAVITY] = up, earth.STANDARD_GRAVITY * up**2, 1.0
    error = row.dot(tracker.bank.states[member, INERTIAL])
    error += row[CALIBRATION].dot(tracker.navigator.calibration)
    variance = row.dot(tracker.bank.covariances[member, INERTIAL, INERTIAL]).dot(row)
    return float(error), math.sqrt(abs(variance))


def _named(aid: Aid, state: Array) -> dict[str, Array]:
    return {name: aid.value(name) + state[block] for name, block in aid.at.items()}
