"""What the settings give is believed at read-out only, so that the data can still overrule it."""

from collections.abc import Collection, Sequence

import numpy as np

from marine_align.aids.aid import Aid
from marine_align.inertial import Array, Bank

_INSISTS = 30.0  # chi-squared by which the data overrule a value; they do until it has halved


def given(aids: Sequence[Aid]) -> tuple[Array, Array, Array]:
    """The states that are given, their values and their variances."""
    rows = [(a.states.start + np.arange(len(a.given)), a.means - a.point, a.given) for a in aids]
    states, values, sigmas = map(np.concatenate, zip(*rows, strict=True))
    return states[sigmas > 0.0], values[sigmas > 0.0], sigmas[sigmas > 0.0] ** 2


def believed(bank: Bank, aids: Sequence[Aid], overruled: Collection[str]) -> Bank:
    aids = [aid for aid in aids if aid.given.any() and aid.name not in overruled]
    return bank.conditioned(*given(aids)) if aids else bank


def refuted(bank: Bank, aids: Sequence[Aid], overruled: Collection[str]) -> frozenset[str]:
    """The aids whose given values the data contradict."""
    squares = {aid.name: bank.surprise(*given([aid])) for aid in aids if aid.given.any()}
    return frozenset(n for n, x in squares.items() if x * (1 + (n in overruled)) > _INSISTS)
