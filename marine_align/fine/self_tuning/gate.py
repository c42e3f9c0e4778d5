"""Which of an instrument's readings to leave out."""

import itertools
import math
import operator
from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from marine_align.aids.step import LONG_STEP, LONG_STEP_S, Step
from marine_align.fine.self_tuning.members import UNCONSTRAINED, UNCONSTRAINED_WORSE
from marine_align.inertial import Array, Epoch
from marine_align.inertial.kalman import Prediction

if TYPE_CHECKING:
    from marine_align.fine.self_tuning.joint_model import AidRows
    from marine_align.fine.self_tuning.tracker import Tracker

_GATES = {1: 23.0, 2: 27.0, 3: 30.0}  # by degrees of freedom, a chi-squared of one in a million
_LIKELY = 3.0  # sigmas of chi-squared
_KEPT_S = 600.0  # for which a refused reading is remembered
_LONG = 10  # More refusals than this in a row are a lapse, and no outliers.
RECENT = 60  # readings that are remembered as used
_STRAIN_KEPT = 0.6  # of the running mean of the strain, over a long step
_Innovation = tuple[Sequence[float], Sequence[float]]


class AidStatus(NamedTuple):
    innovation: tuple[float, ...]  # of its last reading, in SI units; empty before any
    variance: tuple[float, ...]
    used_share: float  # of its recent readings
    silent_s: float  # since it was last heard


class Usage(NamedTuple):
    """How an instrument's readings have fared. Stamps are those of their epochs."""

    trusted_s: float = 0.0  # for how long they have been used
    used_at: float = -math.inf
    refused: tuple[float, ...] = ()  # since then
    outliers: tuple[float, ...] = ()  # refused earlier, with good readings after them
    latest: tuple[float, ...] = ()  # used or not
    lapse: tuple[float, ...] = ()  # the last long run of refusals that has ended
    strain: float = 0.0  # of those lately used, as `select` gives it
    used: tuple[float, ...] = ()  # the last RECENT
    innovation: _Innovation = ((), ())  # the last, and its variance

    @property
    def interval(self) -> float:
        steps = sorted(map(operator.sub, self.latest[1:], self.latest))
        return steps[(len(steps) - 1) // 2] if steps else 1.0

    def after(
        self,
        epochs: int,
        stamps: list[float],
        good: list[bool],
        strain: float,
        innovation: _Innovation,
    ) -> "Usage":
        """A step of so many epochs with these readings, of which the `good` were used."""
        kept = _STRAIN_KEPT ** (epochs / LONG_STEP)
        strain = kept * self.strain + math.sqrt(1.0 - kept**2) * strain  # so its variance stays one
        used, latest = [*itertools.compress(stamps, good)], (*self.latest, *stamps)[-6:]
        refused = (*self.refused, *itertools.compress(stamps, map(operator.not_, good)))
        if not used:
            refused = refused[-round(_KEPT_S) :]
            return self._replace(
                refused=refused, latest=latest, strain=strain, innovation=innovation
            )
        last, trusted = used[-1], self.trusted_s + len(used) * self.interval
        # In time the filter's doubt grows to fit any lie, so a long run is no set of outliers.
        lapse = self.refused if len(self.refused) > _LONG else ()
        earlier = (*self.outliers, *refused[len(lapse) :])
        outliers = earlier and tuple(stamp for stamp in earlier if last - _KEPT_S < stamp < last)
        refused = refused and tuple(stamp for stamp in refused if stamp > last)
        lapse, recent = lapse or self.lapse, (*self.used, *used)[-RECENT:]
        return Usage(trusted, last, refused, outliers, latest, lapse, strain, recent, innovation)

    def status(self, name: str, epochs: Sequence[Epoch], until: float) -> AidStatus:
        """The filter has taken these epochs `until` that stamp."""
        heard = [epoch.stamp for epoch in epochs if name in epoch.readings] or [self.used_at]
        recent = {stamp for stamp in heard[-RECENT:] if stamp <= until}
        innovation, variance = self.innovation
        share = len(recent.intersection(self.used)) / max(len(recent), 1)
        return AidStatus(tuple(innovation), tuple(variance), share, epochs[-1].stamp - heard[-1])

    @property
    def first_run(self) -> float:
        """The stamp at which three readings in a row were first refused."""
        stamps = sorted({*self.outliers, *self.lapse, *self.refused})
        runs = (a for a, b in zip(stamps, stamps[2:], strict=False) if b - a < 2.5 * self.interval)
        return next(runs, math.inf)

    def refused_since(self, stamp: float) -> float:
        """Where the run of refusals that ends just before this stamp begins; or else this stamp."""
        for earlier in sorted({*self.outliers, *self.lapse, *self.refused}, reverse=True):
            if 0.0 < stamp - earlier < 1.5 * self.interval:
                stamp = earlier
        return stamp

    def run(self, now: float) -> tuple[float, ...]:
        """Refusals that are still to be explained."""
        if len(self.refused) * self.interval >= 3.0 and now - self.refused[-1] < LONG_STEP_S:
            return self.refused
        return self.lapse if self.lapse and now - self.lapse[-1] < _LONG * LONG_STEP_S else ()


def passed(
    tracker: "Tracker", step: Step, parts: Sequence["AidRows"], prediction: Prediction
) -> Array:
    """A mask of the step's measured numbers to use. Each instrument's `Usage` is brought up to date."""
    epochs, size = step.leg.epochs, len(step.state)
    misses, used = step.measured - prediction.means, np.ones(len(step.measured), bool)
    # The likeliest member may be wrong about the motion, which the unconstrained ones cannot be. Nor
    # is it rare for a cheap IMU to be worse than assumed.
    pair = tracker.best, UNCONSTRAINED_WORSE if tracker.sensor.coasts_badly else UNCONSTRAINED
    for aid, own, found in parts[1:]:  # The first is the berth, which has no readings to refuse.
        usage = tracker.usage[aid.name]
        if found is None:
            tracker.usage[aid.name] = usage.after(len(epochs), [], [], 0.0, usage.innovation)
            continue
        rows = np.arange(own.start, own.stop).reshape(-1, aid.size)
        stamps = [epochs[k].stamp for k in found.epochs.tolist()]
        good = np.array([(aid.name, stamp) not in tracker.wild for stamp in stamps])
        member, agree, strain = by_either(misses, prediction.covariances, rows[good], *pair)
        good[good], last = agree, slice(own.stop - aid.size, own.stop)
        used[own] = good.repeat(aid.size)
        variances = prediction.covariances[member].diagonal()
        innovation = misses[member, last].tolist(), variances[last].tolist()
        tracker.usage[aid.name] = usage.after(
            len(epochs), stamps, good.tolist(), strain, innovation
        )
    return used[size:]


def by_either(
    misses: Array, joints: Array, rows: Array, first: int, second: int
) -> tuple[int, Array, float]:
    """As `select`, for two members, and with the one that has decided. The second overrules the first
    only if it passes most of the readings: its doubt grows so fast that it would pass the last of any."""
    found = first, *select(misses[first], joints[first], rows)
    if found[1].all():
        return found
    agree, strain = select(misses[second], joints[second], rows)
    # A lone reading that strains even that one is likelier wild than true.
    overrules = agree.mean() >= 0.5 and (len(rows) > 1 or strain < _LIKELY)
    return (second, agree, strain) if overrules else found


def select(misses: Array, joint: Array, rows: Array) -> tuple[Array, float]:
    """A mask of the readings in these rows to use, and their chi-squared beyond its mean, in
    sigmas. The worst is dropped until each agrees with the others."""
    good, size, flat = np.ones(len(rows), bool), rows.shape[1], rows.ravel()
    while len(flat):
        information, own = np.linalg.inv(joint.take(flat, 0).take(flat, 1)), misses.take(flat)
        pulls = information.dot(own)
        square = float(pulls.dot(own))
        scores = (pulls * pulls / information.diagonal()).reshape(-1, size).sum(1)
        if max(scores.tolist()) < _GATES[size] and square < _GATES[size] + 2.0 * len(flat):
            return good, (square - len(flat)) / math.sqrt(2.0 * len(flat))
        good[np.flatnonzero(good)[scores.argmax()]] = False
        flat = rows[good].ravel()
    return good, 0.0
