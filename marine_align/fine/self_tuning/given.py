"""What the settings give is believed at read-out only, so that the data can still overrule it."""

from collections.abc import Collection, Sequence

import numpy as np

from marine_align.aids.aid import Aid
from marine_align.inertial import Bank

_INSISTS = 30.0  # chi-squared by which the data overrule a value; they do until it has halved


def believed(bank: Bank, aids: Sequence[Aid], overruled: Collection[str]) -> Bank:
    given = [(aid, aid.given) for aid in aids if aid.given and aid.name not in overruled]
    if not given:
        return bank
    return bank.conditioned(
        np.concatenate([aid.index[one.states] for aid, one in given]),
        np.concatenate([one.values - aid.point[one.states] for aid, one in given]),
        np.concatenate([np.full(len(one.states), one.sigma**2) for _, one in given]),
    )


def refuted(bank: Bank, aids: Sequence[Aid], overruled: Collection[str]) -> frozenset[str]:
    """The aids whose given values the data contradict."""
    squares = {
        aid.name: bank.surprise(
            aid.index[one.states], one.values - aid.point[one.states], one.sigma**2
        )
        for aid in aids
        if (one := aid.given)
    }
    return frozenset(
        n for n, square in squares.items() if square * (1 + (n in overruled)) > _INSISTS
    )
