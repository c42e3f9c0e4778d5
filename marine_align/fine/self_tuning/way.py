"""Whether the vessel has way on, which is the sailor's word for a steady velocity.

The members estimate that velocity freely; a berth is the assumption that it is zero. The berth ends
when the aids show that it is not, or a member with no mooring leads with a clear velocity. It holds
again once a moored member leads and an aid has seen the vessel stop.
"""

import math

import numpy as np

from marine_align.aids.aid import FASTEST
from marine_align.aids.berth import SURGE_RATE, WAY, Berth
from marine_align.fine.self_tuning.belief import given
from marine_align.fine.self_tuning.members import HAS_SURGE
from marine_align.inertial import Array, Bank
from marine_align.inertial.kalman import normalised
from marine_align.inertial.layout import VELOCITY

_STATES, _EAST = np.r_[WAY], VELOCITY.start
_MOVING = 12.0  # A velocity with a larger chi-squared is surely not zero,
_AT_REST = 4.0  # and one with a smaller may well be.
FIRST = "first way"  # Under this key, a pass tells the next one with what velocity to start.
LINEAR = 1.0  # m/s: A pass that starts with a larger error of velocity has to be repeated.
_SLOWEST = 0.2  # m/s: a way that matters to the position between two fixes
_STOPPED = 0.06  # m/s: the sigma within which a stop can be seen


def review(berth: Berth, bank: Bank, best: int, kinds: Array, shown: bool, settled: bool) -> Bank:
    """Returns the bank to go on with. Its members are of these `kinds`, and `best` leads; `shown` says that an
    instrument shows way. Until the heading has `settled`, its error looks like speed."""
    assumed, surges = berth.assumed, HAS_SURGE[kinds[best]]
    square, variance = _velocity(bank, best, WAY if surges else SURGE_RATE)
    quick = math.hypot(*bank.states[best, SURGE_RATE]) > LINEAR / 2.0
    stopped = surges and square < _AT_REST and variance < _STOPPED**2
    if assumed and (bank.surprise(*given([berth])) > _MOVING or (shown and not stopped)):
        berth.cast_off()
        # If it was moving from the first sample on, this pass was linearised about a false rest.
        if np.linalg.norm(found := normalised(bank.log_weights).dot(bank.states[:, WAY])) > LINEAR:
            berth.first_way, berth.began_wrongly = found, True
    elif settled and not (surges or berth.under_way) and square > (_AT_REST if quick else _MOVING):
        # It has cast off. That it lay still before stays true, whatever way it has from now on.
        bank = bank.conditioned(*given([berth])) if assumed else bank
        berth.cast_off()
        bank.covariances[:, WAY, WAY] += np.eye(2) * FASTEST**2 * HAS_SURGE[kinds, None, None]
    elif berth.under_way and stopped:
        still = bank.copy([best]).conditioned(_STATES, np.zeros(2), np.full(2, 1e-6))
        bank.states[best], bank.covariances[best] = still.states[0], still.covariances[0]
        berth.under_way = False
    return bank


def untested(berth: Berth, bank: Bank, best: int) -> float:
    """The variance of a way that is assumed to be none, if the first fixes are too few to tell."""
    if not berth.assumed:
        return 0.0
    # Some members have no use for the way, and so never learn it. Their velocity tells as much.
    variance = min(_velocity(bank, best, states)[1] for states in (WAY, VELOCITY))
    return variance if variance > _SLOWEST**2 else 0.0


def fork_variance(berth: Berth, kind: int) -> float:
    """The variance with which a restarted member begins to find the steady velocity anew."""
    return FASTEST**2 if berth.under_way and HAS_SURGE[kind] else 0.0


def speed(berth: Berth, bank: Bank, weights: Array, surges: Array) -> float:
    """The speed that the vessel is surely making, without its waves and its surge."""
    if berth.idle:  # No ship model runs, as the aids measure the motion.
        return math.hypot(*berth.mean_velocity)
    velocity = weights.dot(bank.states[:, WAY] + bank.states[:, SURGE_RATE] * ~surges[:, None])
    return float(
        np.linalg.norm(velocity) - 3.0 * np.sqrt(weights @ bank.covariances[:, _EAST, _EAST])
    )


def _velocity(bank: Bank, member: int, states: slice) -> tuple[float, float]:
    """Its chi-squared against zero, and its variance."""
    variance = bank.covariances[member, states, states].diagonal().max() + 1e-6
    return float((bank.states[member, states] ** 2).sum() / variance), float(variance)
