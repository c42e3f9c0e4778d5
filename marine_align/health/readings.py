"""Faults that an aid's own readings leave no doubt of: a wrong unit, or one value again and again."""

from collections.abc import Sequence

import numpy as np

from marine_align.aids.context import Context
from marine_align.aids.instrument import Instrument
from marine_align.aids.static_hold import HELD_BELOW
from marine_align.aids.step import LONG_STEP
from marine_align.health import wording
from marine_align.health.hypothesis import Hypothesis
from marine_align.inertial import Epoch, Estimate

_REPEATS = 6  # A noisy aid never repeats itself so often by chance.
_ENOUGH = 8  # So many readings before the repeats show whether it is noisy,
_PLENTY = 32  # and more than this many add nothing.
_DISTINCT = 0.8  # Of a noisy aid's steps nearly all differ, and of a rounded one's few.
_ROCKING = 1e-3  # rad/s: A vessel afloat turns faster than this at times, and one ashore does not.


def mistaken(
    kind: type[Instrument], epochs: Sequence[Epoch], estimate: Estimate, context: Context
) -> Hypothesis | None:
    if mistake := kind.mistake(epochs, estimate, context):
        return Hypothesis(kind.name, "unit", finding=wording.of_mistake(kind, mistake))
    return None


def frozen(
    kind: type[Instrument], epochs: Sequence[Epoch], estimate: Estimate, context: Context
) -> Hypothesis | None:
    """It repeats itself exactly, though its noise never did before. Or it has done so from the start,
    on a vessel that moves."""
    repeats, before = _last_run(kind, epochs)
    if len(repeats) < _REPEATS or kind.may_repeat(repeats[0].readings[kind.name][-1], context):
        return None
    if kind.holds_at_rest and context.sensor.coasts_badly and _may_be_slow(estimate):
        return None
    onset = repeats[-1].stamp
    if not before:
        rocks = max(abs(epoch.vessel_rate).max() for epoch in epochs[-LONG_STEP:]) > _ROCKING
        if rocks and len(repeats) >= 2 * _REPEATS:
            return Hypothesis(kind.name, "frozen", onset=onset)
    elif _is_noisy(before):
        return Hypothesis(kind.name, "frozen", onset=onset + 1.0)  # The first of them was true.
    return None


def _may_be_slow(estimate: Estimate) -> bool:
    """So slow that a receiver holds its fix."""
    assert estimate.kinematics is not None
    sigma = np.sqrt(estimate.kinematics.covariance.diagonal()[:2].max())
    return bool(np.linalg.norm(estimate.kinematics.velocity[:2]) < 2.0 * HELD_BELOW + 3.0 * sigma)


def _last_run(kind: type[Instrument], epochs: Sequence[Epoch]) -> tuple[list[Epoch], list[bytes]]:
    """Newest first: the epochs that hold the last value and, if they are many, the values before them
    as far back as the next repeat."""
    repeats, before, last = list[Epoch](), list[bytes](), None
    for epoch in (epoch for epoch in reversed(epochs) if kind.name in epoch.readings):
        value = kind.last_value(epoch)
        last = last or value
        if value == last and not before:
            repeats.append(epoch)
        elif len(repeats) < _REPEATS or len(before) >= _PLENTY or value in before[-1:]:
            break
        else:
            before.append(value)
    return repeats, before


def _is_noisy(values: Sequence[bytes]) -> bool:
    steps = np.diff([np.frombuffer(value)[0] for value in values])
    sizes = np.unique(np.round(steps / abs(steps).max(initial=1e-300), 4))
    return len(values) >= _ENOUGH and len(sizes) > _DISTINCT * len(steps)
