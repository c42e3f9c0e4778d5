"""Is an instrument on the IMU's clock? The vessel's motion shows in both, so it can be lined up."""

import math
from collections.abc import Sequence

import numpy as np

from marine_align.aids.context import Context
from marine_align.aids.instrument import Gives, Instrument, Role
from marine_align.health.hypothesis import DECISIVE
from marine_align.inertial import Bank, Epoch, Estimate, Leg, Navigator
from marine_align.inertial.path import readings_of

SPAN = 240  # epochs that are searched
_STEP = 0.25  # seconds between the offsets that are tried: The filter's own lag takes up the rest.
_WIDEST = 30.0  # seconds: This covers GPS time's 18 s from UTC.
_SLOWEST_S = 30.0  # period; slower motion cannot be told from the drift of dead reckoning
_DECISIVE = DECISIVE + math.log(_WIDEST / _STEP)  # The best of so many offsets wins more by chance.
_PEAK_S = 1.5  # Offsets within this of each other, a part of a wave, fit almost alike.
_FEWEST = 20  # readings
_LEAST_SEEN = 0.2  # the share of a lag's prior variance that the data must have removed
# Two signals that have nothing in common also fit best somewhere. So an offset must explain this share
# of the readings' variance: the first as plain fixes do in waves, the second if either side is in doubt.
# The gyros may be, and an aid that is often disturbed always is: a passing pier can look like a turn.
_EXPLAINED = (0.2, 0.75)
_SIGMAS = 3.5  # by which an estimated lag must be beyond any true one


def by_lag(aid: Instrument, bank: Bank, member: int, latency: float) -> float | None:
    """Stamps that are behind look like readings that come `latency` late. If the motion is too
    faint for `offset`, the filter's estimate of the lag still tells them apart in time."""
    if Gives.PLACE not in aid.gives or "lag" not in aid.at:
        return None
    index, prior = aid.at["lag"].start, aid.declared["lag"]
    state, variance = bank.states[member, index], bank.covariances[member, index, index]
    # The prior holds the estimate near its mean, so it is taken out.
    seen = 1.0 - variance / np.square(prior.sigma)
    if seen < _LEAST_SEEN:
        return None
    lag = (aid.lag + state - np.sum(prior.mean)) / seen
    least = aid.longest_lag + _SIGMAS * math.sqrt(variance / seen)
    return float(lag) if least < -lag < latency + _PEAK_S and latency else None


def offset(
    kind: type[Instrument],
    epochs: Sequence[Epoch],
    estimate: Estimate,
    context: Context,
    gyros_doubted: bool = False,
) -> float | None:
    """By how much the stamps are ahead. Zero if they are shown to be right, None if nothing shows."""
    if context.sensor.coasts_badly and kind.role is Role.LOG:
        epochs = epochs[-SPAN // 4 :]  # the drift, seen from a yawing hull, would pass for waves
    if len(epochs) <= _WIDEST:
        return None
    position = context.moved_to(estimate.position).position(epochs, estimate.latitude)
    if position is None or (readings := readings_of(kind.name, epochs)) is None:
        return None
    span = sum(epoch.duration for epoch in epochs)
    widest = min(_WIDEST, span / 4.0)
    numbers, times, values = readings
    first = np.diff(numbers, prepend=-1) > 0
    inner = first & (times > widest) & (times < span - widest)
    if inner.sum() < _FEWEST:
        return None
    leg = Leg(Navigator.before(epochs, estimate, position), epochs)
    times, grid = times[inner], np.arange(0.0, span, _STEP)
    if not (compared := kind.compared(leg, leg.at(grid), values[inner], context)):
        return 0.0
    seen, expected = compared
    shifts = np.arange(-int(widest / _STEP) + 1, int(widest / _STEP) - 1)
    place = times / _STEP - shifts[:, None]
    index, share = place.astype(int), (place % 1.0)[:, :, None, None]
    table = expected[index] * (1.0 - share) + expected[index + 1] * share
    table[..., -1] = seen - table[..., -1]
    table[:, np.isnan(seen)] = 0.0

    along = 2.0 * (times - times[0]) / np.ptp(times) - 1.0
    degree = min(3 + int(math.pi * np.ptp(times) / _SLOWEST_S), len(times) // 3)
    slow = np.linalg.qr(np.polynomial.legendre.legvander(along, degree))[0]
    flat = table.reshape(len(shifts), len(times), -1)
    rest = (flat - slow @ (slow.T @ flat)).reshape(len(shifts), -1, table.shape[-1])
    normal = rest.swapaxes(1, 2) @ rest
    # The columns come scaled by their sigmas, so this holds each to its likely size.
    ridge = normal[:, -1, -1].min() / rest.shape[1] * np.eye(table.shape[-1] - 1) + 1e-12
    fit = np.linalg.solve(normal[:, :-1, :-1] + ridge * np.eye(len(ridge)), normal[:, :-1, -1:])
    squares = normal[:, -1, -1] - (fit[:, :, 0] * normal[:, :-1, -1]).sum(1)
    # Neighbouring readings err alike: each counts as one value, not three.
    scores = -0.5 * (len(times) - degree) * np.log(np.maximum(squares, 1e-8))
    offsets, best = shifts * _STEP, int(np.argmax(scores))
    if scores[best] - scores[abs(offsets) <= kind.longest_lag].max() < _DECISIVE:
        shown = (
            scores[best] - scores[abs(offsets) > kind.longest_lag + _PEAK_S - _STEP / 2.0].max()
            > _DECISIVE
        )
        return 0.0 if shown else None
    seen = np.nan_to_num(seen)
    explained = _EXPLAINED[gyros_doubted or not kind.is_witness]
    if squares[best] > (1.0 - explained) * np.sum((seen - slow @ (slow.T @ seen)) ** 2):
        return None
    rivals = scores[abs(offsets - offsets[best]) > _PEAK_S]
    return float(offsets[best]) if scores[best] - rivals.max() > _DECISIVE / 3.0 else None
