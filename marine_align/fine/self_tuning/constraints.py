"""What the settings give is believed at read-out only, so that the data can still overrule it."""

from collections.abc import Collection, Sequence

import numpy as np

from marine_align.aids.aid import Aid
from marine_align.inertial import Array, Bank

_NONE = np.zeros(0, int), np.zeros(0), np.zeros(0)


def given(aids: Sequence[Aid], overruled: Collection[str] = ()) -> tuple[Array, Array, Array]:
    """The states that are given, their values and their variances."""
    blocks = [one for aid in aids for name, one in aid.given().items() if name not in overruled]
    states, values, variances = map(np.concatenate, zip(_NONE, *blocks, strict=True))
    return states, values, variances


def believed(
    bank: Bank, aids: Sequence[Aid], overruled: Collection[str], columns: slice = slice(None)
) -> Bank:
    found = given(aids, overruled)
    return bank.conditioned(*found, columns) if len(found[0]) else bank


def refuted(bank: Bank, aids: Sequence[Aid], overruled: Collection[str]) -> dict[str, str]:
    """The settings that the data contradict, each with its aid."""
    return {
        one.setting: aid.name
        for aid in aids
        for given in [aid.given()]
        for one in aid.declared.values()
        if one.given is not None
        and bank.surprise(*given[one.setting]) * (1 + (one.setting in overruled)) > one.overruled_at
    }
