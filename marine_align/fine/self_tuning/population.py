"""Decides which members run. They differ in whatever is in doubt, and the others sleep.

The three that test the sensor always run. Those that model a ship run only while the motion is in
doubt. A member that falls hopelessly behind is restarted as a copy of the leader, with its own
belief and a small weight, so that it is ready for a change such as casting off or warming up.
"""

import math
from collections.abc import Collection, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from marine_align.aids import of_motion
from marine_align.aids.berth import MOTION, WAY
from marine_align.aids.step import LONG_STEP_S
from marine_align.fine.self_tuning import belief, members, way
from marine_align.fine.self_tuning.members import (
    LOG_PRIORS,
    MEMBERS,
    SENSOR_MEMBERS,
    UNCONSTRAINED_WARMING,
)
from marine_align.fine.self_tuning.schedule import LAST_REPLAY
from marine_align.inertial import Array, Epoch
from marine_align.inertial.layout import HEADING, VELOCITY

if TYPE_CHECKING:
    from marine_align.fine.self_tuning.tracker import Tracker

_HOPELESS = -15.0  # A ship is dropped this far behind the best one's log weight, less its prior.
_RESTARTED = -9.0  # It starts again this far below.
# For each of SENSOR_MEMBERS: how far behind the leading one it is restarted, and how far behind it
# then begins. Warming is common, and has to be noticed soon; a worse sensor needs strong evidence.
_SENSOR_LOG_WEIGHTS = ((-9.0, -6.0), (-22.0, -15.0), (-9.0, -7.0))
# A MEMS IMU may begin to warm at any time, and plain fixes take a minute to show it. So its warming
# member never falls further behind than this, and keeps what it has seen meanwhile.
_WARMING_FLOOR = -4.0
_NEW = 12  # reviews: a restarted ship that leads within so many shows that the motion has changed
_ON_TRIAL = 3  # reviews for which a restarted ship is left to prove itself
_FEW = 4  # ships that are kept for their weight alone, once few will do
_STRIDE = 7  # through the members, so that unlike ones are restarted in turn
# The motion is measured while the aids hold the velocity to about what waves and surge add to it.
# This is the sigma in m/s below which that begins, and the one above which it ends.
_MEASURED_VELOCITY = (0.25, 0.4)
_MEASURED_HEADING = np.radians([5.0, 10.0])  # The aids see that velocity turned by the heading.


class Population(NamedTuple):
    restart_variances: Array  # (kinds, N) what a member of each kind gains as it is restarted
    kinds: Array = np.arange(len(MEMBERS))  # of the bank's members, as places in MEMBERS
    ages: tuple[int, ...] = (_NEW,) * len(MEMBERS)  # reviews since each was restarted
    turn: int = 0  # the kind that was last restarted in turn

    def extended(self, states: int) -> "Population":
        wider = np.pad(self.restart_variances, [(0, 0), (0, states)])
        return self._replace(restart_variances=wider)


def review(tracker: "Tracker", epochs: Sequence[Epoch], loop_closed: bool) -> None:
    """After the epochs of a step. It changes the bank, and the belief's weights to match."""
    berth = tracker.berth
    if not tracker.sensor.sees_north:
        _keep_warming_likely(tracker)
    _restart_sensor_members(tracker)
    if loop_closed and _motion_is_measured(tracker):
        if not berth.idle:
            berth.become_idle(tracker.navigator.velocity)
            _keep(tracker, list(SENSOR_MEMBERS))
            tracker.belief = belief.read_out(tracker)
    elif berth.idle:
        berth.idle = False
        _restart_ships(tracker, range(len(MEMBERS)))
    else:
        _review_way(tracker, epochs)
        _review_ships(tracker)


def _motion_is_measured(tracker: "Tracker") -> bool:
    """So well that no ship model would add anything. An IMU that coasts well always gains from one:
    it feels motion that is slower and fainter than most aids can show."""
    if not (tracker.sensor.coasts_badly and tracker.oriented):
        return False
    variances = tracker.bank.covariances[_leading_sensor_member(tracker)].diagonal()
    limit = int(tracker.berth.idle)
    heading = math.sqrt(tracker.belief.covariance[HEADING, HEADING])
    velocity = math.sqrt(variances[VELOCITY].max())
    return bool(velocity < _MEASURED_VELOCITY[limit] and heading < _MEASURED_HEADING[limit])


def _leading_sensor_member(tracker: "Tracker") -> int:
    return max(members.everyday_members(tracker.sensor), key=tracker.belief.log_weights.item)


def _keep_warming_likely(tracker: "Tracker") -> None:
    """Raise that member's weight to its floor, and leave its states as they are."""
    believed = tracker.belief.log_weights.copy()
    floor = believed[_leading_sensor_member(tracker)] + _WARMING_FLOOR
    lacking = max(floor - believed[UNCONSTRAINED_WARMING], 0.0)
    believed[UNCONSTRAINED_WARMING] += lacking
    tracker.bank.log_weights[UNCONSTRAINED_WARMING] += lacking
    tracker.belief = tracker.belief._replace(log_weights=believed)


def _restart_sensor_members(tracker: "Tracker") -> None:
    bank, believed = tracker.bank, tracker.belief.log_weights.copy()
    leader = _leading_sensor_member(tracker)
    for member, (hopeless, restarted) in zip(SENSOR_MEMBERS, _SENSOR_LOG_WEIGHTS, strict=True):
        if all(logs[member] - logs[leader] < hopeless for logs in (believed, bank.log_weights)):
            bank.replace(member, leader)
            bank.renew(member, slice(0), tracker.population.restart_variances[member], restarted)
            believed[member] = believed[leader] + restarted
    tracker.belief = tracker.belief._replace(log_weights=believed)


def _review_way(tracker: "Tracker", epochs: Sequence[Epoch]) -> None:
    berth, kinds = tracker.berth, tracker.population.kinds
    shown, assumed = any(aid.shows_way(epochs) for aid in tracker.instruments), berth.assumed
    settled = tracker.is_settled or tracker.is_aided
    tracker.bank = way.review(berth, tracker.bank, tracker.best, kinds, shown, settled)
    if assumed and not berth.assumed:
        tracker.belief = belief.read_out(tracker)


def _review_ships(tracker: "Tracker") -> None:
    """Drop the hopeless ones. Restart one in turn, or many if the motion has changed."""
    before, best = tracker.population, tracker.best
    ages, turn = [age + 1 for age in before.ages], (before.turn + _STRIDE) % len(MEMBERS)
    tracker.population = before._replace(ages=tuple(ages), turn=turn)
    # A member is kept if it does well either with the given settings or without them.
    logs = np.maximum(tracker.belief.log_weights, tracker.bank.log_weights)
    hopeful = set(np.flatnonzero(logs - LOG_PRIORS[before.kinds] >= _HOPELESS).tolist())
    if _few_will_do(tracker):
        hopeful.intersection_update(np.argsort(-logs)[:_FEW].tolist())
    on_trial = [k for k, age in enumerate(ages) if age < _ON_TRIAL]
    kept = sorted(hopeful.union(SENSOR_MEMBERS, on_trial, [best]))

    wanted: Collection[int] = (*members.ALWAYS_AWAKE, turn)
    if ages[best] < _NEW and _few_will_do(tracker) and tracker.berth.under_way:
        wanted = (*wanted, *members.UNDER_WAY)
    elif ages[best] < _NEW:
        wanted = range(len(MEMBERS))
    _restart_ships(tracker, wanted, kept)


def _few_will_do(tracker: "Tracker") -> bool:
    """With north found and an aid of motion in use, the ships that are left give nearly the same answer.
    In the first minutes they do not: the data have yet to rank them, and a ship model that is too still
    takes the vessel's slow motion for an error of the heading or of the Earth's rate."""
    motion = (usage for name, usage in tracker.usage.items() if name in of_motion())
    aided = any(usage.used_at > tracker.stamp - LONG_STEP_S for usage in motion)
    return tracker.time > LAST_REPLAY and aided and tracker.is_settled


def _restart_ships(
    tracker: "Tracker", wanted: Collection[int], kept: list[int] | None = None
) -> None:
    """Keep only these members, and add those `wanted` kinds that are then missing."""
    bank, berth = tracker.bank, tracker.berth
    kept = list(SENSOR_MEMBERS) if kept is None else kept
    new = sorted(set(wanted).difference(tracker.population.kinds[kept].tolist()))
    _keep(tracker, kept + [tracker.best] * len(new))
    population, believed = tracker.population, tracker.belief.log_weights
    forgotten = MOTION if berth.assumed else slice(MOTION.start, WAY.stop)
    for member, kind in enumerate(new, len(kept)):
        variances = population.restart_variances[kind].copy()
        variances[WAY] = way.fork_variance(berth, kind)
        bank.renew(member, forgotten, variances, _RESTARTED + LOG_PRIORS[kind])
        believed[member] += _RESTARTED + LOG_PRIORS[kind]
        population.kinds[member] = kind
    tracker.population = population._replace(ages=population.ages[: len(kept)] + (0,) * len(new))


def _keep(tracker: "Tracker", kept: list[int]) -> None:
    """These members, in this order; one may come several times."""
    population = tracker.population
    tracker.bank.select(kept)
    ages = tuple(population.ages[k] for k in kept)
    tracker.population = population._replace(kinds=population.kinds.take(kept), ages=ages)
    tracker.belief = tracker.belief._replace(log_weights=tracker.belief.log_weights.take(kept))
