"""Lets the hopeless members sleep, and forks sleepers off the best one, ready for a change such as
casting off: one at a step in turn, and all of them once the motion has changed."""

from typing import NamedTuple

import numpy as np

from marine_align.aids.berth import MOTION, WAY, Berth
from marine_align.fine.self_tuning import members, way
from marine_align.inertial import Array, Bank

_DEAD, _REBORN = -15.0, -9.0  # log weights
_ACQUITTED = -22.0  # that of members.UNCONSTRAINED_WORSE, at which it starts anew
_NEW = 12  # steps for which its winning means that the motion has changed
_YOUNG = 3  # steps for which a forked member is left to prove itself
_STRIDE = 7  # through the members, so that unlike ones follow each other


class Population(NamedTuple):
    fork_variances: Array  # by kind, what a member gains as it is forked
    awake: Array = np.arange(len(members.MEMBERS))  # the kinds that the bank holds
    ages: tuple[int, ...] = (_NEW,) * len(members.MEMBERS)
    turn: int = 0


def renewed(
    population: Population, bank: Bank, believed: Array, berth: Berth
) -> tuple[Population, Array]:
    """Changes the bank. `believed` are its log weights as read out, and are returned to match."""
    awake = population.awake.tolist()
    ages = [a + 1 for a in population.ages]
    best = int(believed.argmax())
    hopes = (np.maximum(believed, bank.log_weights) - members.LOG_PRIORS[population.awake]).tolist()
    parents = [
        k
        for k, (hope, age) in enumerate(zip(hopes, ages, strict=True))
        if hope >= _DEAD
        or age < _YOUNG
        or k in (members.UNCONSTRAINED, members.UNCONSTRAINED_WORSE, best)
    ]
    kinds, turn = [awake[k] for k in parents], (population.turn + _STRIDE) % len(members.MEMBERS)
    wakes = range(len(members.MEMBERS)) if ages[best] < _NEW else (*members.ALWAYS_AWAKE, turn)
    born = sorted(set(wakes).difference(kinds))

    children = list(range(len(parents), len(parents) + len(born)))
    parents, kinds = parents + [best] * len(born), kinds + born
    if (
        max(
            logs[members.UNCONSTRAINED_WORSE] - logs[members.UNCONSTRAINED]
            for logs in (believed, bank.log_weights)
        )
        < _ACQUITTED
    ):
        parents[members.UNCONSTRAINED_WORSE] = members.UNCONSTRAINED
        children.append(members.UNCONSTRAINED_WORSE)
    if children or len(parents) < len(awake):
        believed = believed.take(parents)
        bank.select(parents)
        forgotten = MOTION if berth.assumed else slice(MOTION.start, WAY.stop)
        for child in children:
            prior = _REBORN + members.LOG_PRIORS[kinds[child]]
            variances = population.fork_variances[kinds[child]].copy()
            variances[WAY] = way.fork_variance(berth, kinds[child])
            bank.renew(child, forgotten, variances, prior)
            believed[child] += prior
    ages = [0 if k in children else ages[parent] for k, parent in enumerate(parents)]
    return Population(population.fork_variances, np.array(kinds), tuple(ages), turn), believed
