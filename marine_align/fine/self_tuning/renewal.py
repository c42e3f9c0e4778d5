"""Lets the hopeless members sleep, and forks sleepers off the best one, ready for a change such as
casting off: one at a step in turn, and all of them once the motion has changed."""

from typing import NamedTuple

import numpy as np

from marine_align.aids.berth import MOTION, WAY, Berth
from marine_align.fine.self_tuning import way
from marine_align.fine.self_tuning.members import JUDGE, LOG_PRIORS, LOOKOUTS, MEMBERS, WORSE_JUDGE
from marine_align.inertial import Array, Bank

_DEAD, _REBORN = -15.0, -9.0  # log weights
_ACQUITTED = -22.0  # that of the worse sensor's judge, at which it starts anew
_NEW = 12  # steps for which its winning means that the motion has changed
_YOUNG = 3  # steps for which a forked member is left to prove itself
_STRIDE = 7  # through the members, so that unlike ones follow each other


class Roster(NamedTuple):
    fork_variances: Array  # by kind, what a member gains as it is forked
    awake: Array = np.arange(len(MEMBERS))  # the kinds that the bank holds
    ages: tuple[int, ...] = (_NEW,) * len(MEMBERS)
    turn: int = 0


def renewed(roster: Roster, bank: Bank, believed: Array, berth: Berth) -> tuple[Roster, Array]:
    """Changes the bank. `believed` are its log weights as read out, and are returned to match."""
    awake, ages, best = roster.awake.tolist(), [a + 1 for a in roster.ages], int(believed.argmax())
    hopes = (np.maximum(believed, bank.log_weights) - LOG_PRIORS[roster.awake]).tolist()
    parents = [
        k
        for k, (hope, age) in enumerate(zip(hopes, ages, strict=True))
        if hope >= _DEAD or age < _YOUNG or k in (JUDGE, WORSE_JUDGE, best)
    ]
    kinds, turn = [awake[k] for k in parents], (roster.turn + _STRIDE) % len(MEMBERS)
    wakes = range(len(MEMBERS)) if ages[best] < _NEW else (*LOOKOUTS, turn)
    born = sorted(set(wakes).difference(kinds))

    children = list(range(len(parents), len(parents) + len(born)))
    parents, kinds = parents + [best] * len(born), kinds + born
    if max(logs[WORSE_JUDGE] - logs[JUDGE] for logs in (believed, bank.log_weights)) < _ACQUITTED:
        parents[WORSE_JUDGE] = JUDGE
        children.append(WORSE_JUDGE)
    if children or len(parents) < len(awake):
        believed = believed.take(parents)
        bank.select(parents)
        forgotten = MOTION if berth.given else slice(MOTION.start, WAY.stop)
        for child in children:
            prior, variances = (
                _REBORN + LOG_PRIORS[kinds[child]],
                roster.fork_variances[kinds[child]].copy(),
            )
            variances[WAY] = way.fork_variance(berth, kinds[child])
            bank.renew(child, forgotten, variances, prior)
            believed[child] += prior
    ages = [0 if k in children else ages[parent] for k, parent in enumerate(parents)]
    return Roster(roster.fork_variances, np.array(kinds), tuple(ages), turn), believed
