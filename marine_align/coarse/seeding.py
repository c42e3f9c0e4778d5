"""Where fine alignment's first attitude comes from. There is one rule, offline and live.

An attempt that knows its attitude from before a short gap starts from that. Else it takes a seed
that is offered from outside, if it is no older than the attempt's data.
Failing that it runs the coarse method itself, once that has listened long enough. Only the first
attempt of `fine_alignment` waits for an offer however long it takes: a later one cannot, as the
source may speak only once. `coarse_alignment` is an attempt that ends when it has found its seed.
"""

import bisect
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from marine_align import coarse
from marine_align.aids import Role, compasses
from marine_align.aids.context import Context, places
from marine_align.aids.restriction import screened
from marine_align.coarse import circle
from marine_align.fitting import least_squares, start
from marine_align.fitting.window import Window
from marine_align.inertial import Array, Epoch, Estimate, Leg, Navigator, earth, frames, strapdown
from marine_align.inertial.layout import YAW
from marine_align.settings import Settings

_FEWEST_EPOCHS = 10
_LAST_EPOCHS = start.LEVELLING_EPOCHS  # from which a level or a heading from outside is taken
_LAST_S = float(_LAST_EPOCHS)
_RARE_S = 5.0  # Fixes that are further apart than this cannot show the velocity.
_REFRESH_EPOCHS = 10
_UNKNOWN_SIGMAS = np.radians([1.0, 1.0, 10.0])
# The self-tuning filter finds the latitude itself, and needs from `circle` only a start.
_ROUGH_CIRCLE_S = 120.0
_RESUMED_S = 30.0  # With the installation known from an earlier run, a seed may serve so soon,
_ROUGHEST = math.radians(10.0)  # if its heading has no larger sigma than this.
_ANY_LATITUDE = math.radians(45.0)  # gravity there is near that anywhere
_SWAY = 0.15  # rad s: Waves tilt the mean force by about this, over the length of the mean.
_HEADED = math.radians(2.0)  # the sigma of a heading that nothing has checked yet


class Attitude(NamedTuple):
    """The vessel's attitude, as one node hands it to another."""

    stamp: float
    nav_from_vessel: Array
    covariance: Array


class Seeding:
    def __init__(
        self, settings: Settings, wait: bool = False, offered: Attitude | None = None
    ) -> None:
        self.waits = wait  # for another source, rather than use the coarse method's own answer
        self.offered = offered
        self.found: Attitude | None = None
        self.method = (
            "least_squares" if settings.coarse.method == "auto" else settings.coarse.method
        )
        self._settings, self._seeds_at_once = settings, False
        self._provisional: tuple[int, Estimate] | None = None

    @property
    def duration(self) -> float:
        settings = self._settings
        rough = settings.coarse.method == "auto" and settings.fine.method == "self_tuning"
        own = coarse.METHODS[self.method][1]
        own = _FEWEST_EPOCHS if self._seeds_at_once and rough else own
        return settings.coarse.duration_s or (min(own, _ROUGH_CIRCLE_S) if rough else own)

    def seed(self, history: Sequence[Epoch], context: Context) -> Estimate | None:
        """The seed, once there is one."""
        if self._settings.coarse.method == "auto":
            self.method = "circle" if context.latitude is None else "least_squares"
        # Longer listening would tell such a sensor nothing, and a heading tells north at once.
        headed = any(kind.name in epoch.readings for kind in compasses() for epoch in history)
        self._seeds_at_once = headed or not context.sensor.sees_north
        if len(history) >= _LAST_EPOCHS and (known := context.prior.seed()):
            return known
        if len(history) < _FEWEST_EPOCHS:
            return None
        if self.offered is not None and not _is_yet_to_come(self.offered, history[-1]):
            return _adopt(self.offered, list(history), context)
        return None if self.waits else self._own_seed(history, context)

    def _own_seed(self, history: Sequence[Epoch], context: Context) -> Estimate | None:
        """The coarse method's answer, once it has listened long enough."""
        listened, last = self._has_listened(history), history[-1]
        if not (listened or self._may_start_early(last, context)):
            return None
        seed = solve(self.method, list(history), context)
        if not listened and _widened_if_moving(seed, history, context).heading_sigma > _ROUGHEST:
            return None
        self.found = Attitude(
            last.stamp, seed.nav_from_start @ last.start_from_vessel, seed.covariance
        )
        return seed

    def _may_start_early(self, last: Epoch, context: Context) -> bool:
        """After an aligned run, unless the user has chosen the methods or the listening time."""
        settings = self._settings
        by_default = settings.fine.method == "self_tuning" and settings.coarse == Settings().coarse
        return context.prior.was_aligned and by_default and last.time >= _RESUMED_S - 0.5

    def anew(self, epochs: Sequence[Epoch], context: Context) -> Estimate:
        """The coarse method's answer, for a filter whose seed may have misled it."""
        longest = self.duration
        if self._seeds_at_once:
            longest = max(longest, coarse.METHODS["least_squares"][1])
        return solve(self.method, epochs[: round(longest)], context)

    def is_overdue(self, history: Sequence[Epoch]) -> bool:
        """Whether a seed that it waits for would have been found by now."""
        return self.waits and self.offered is None and self._has_listened(history)

    def _has_listened(self, history: Sequence[Epoch]) -> bool:
        return bool(history) and history[-1].time >= self.duration - 0.5

    def takes(self, offer: Attitude, history: Sequence[Epoch]) -> bool:
        return self.waits or (bool(history) and offer.stamp >= history[0].stamp - 1.0)

    def provisional(self, history: Sequence[Epoch], context: Context) -> Estimate:
        """The coarse method's answer so far."""
        if known := context.prior.seed():
            return known
        count = round(history[-1].time)
        stale = 0  # epochs that the answer may leave out
        if self.method == "horizontal" and count > _REFRESH_EPOCHS:
            stale = count % _REFRESH_EPOCHS  # That method is too slow to run at every epoch.
        if self._provisional is None or self._provisional[0] != count - stale:
            epochs = list(history)[: len(history) - stale]
            method = self.method if len(epochs) >= _FEWEST_EPOCHS else "least_squares"
            self._provisional = (
                count - stale,
                _widened_if_moving(solve(method, epochs, context), epochs, context),
            )
        return self._provisional[1]


def _is_yet_to_come(offer: Attitude, last: Epoch) -> bool:
    """Whether the samples have still to reach its stamp. One that is hours ahead is on another clock."""
    return 0.01 < offer.stamp - last.stamp < 7200.0


def _widened_if_moving(estimate: Estimate, epochs: Sequence[Epoch], context: Context) -> Estimate:
    """Marks the estimate's heading as unknown, in place, if the vessel may be moving unseen.

    A slow, steady turn looks like the Earth's rotation, and a few rare fixes cannot show the velocity.
    """
    rare = 0 < sum(1 for _ in places(epochs)) < len(epochs) / _RARE_S
    if (rare or context.prior.under_way) and not (
        context.has_heard(Role.COMPASS) or Window(epochs, context).tracks
    ):
        estimate.covariance[YAW, YAW] = np.pi**2 / 3.0
    return estimate


def solve(name: str, epochs: Sequence[Epoch], context: Context) -> Estimate:
    """Run a method and say how sure it is.

    The published methods in this folder have no covariance. Each is taken to be as far off as least squares
    may be, plus its own distance from least squares.
    """
    window = Window(epochs, context)
    if not context.sensor.sees_north:
        return _headed(_level_only(window), window)
    window.stop_the_vessel()  # The methods assume rest, so a log's velocity is taken out.
    if window.position is None:
        window.position = context.position(epochs, guess=circle.latitude(window))
    answer = coarse.METHODS[name][0](window)
    best, variances = least_squares.fit(window)
    variances = variances + frames.log(answer @ best.T) ** 2
    if context.position(epochs) is None:
        # With the hemisphere in doubt, so is the Earth's turn about the vertical.
        variances[2] += (
            circle.hemisphere_doubt(window) * (window.earth_rate[2] * window.times[-1]) ** 2
        )
    return _headed(window.estimate(answer, np.minimum(variances, np.pi**2 / 3.0)), window)


def _level_only(window: Window) -> Estimate:
    """Level by the last few forces, for gyros that may drift by a degree a second."""
    window.position = window.position or earth.Position(_ANY_LATITUDE, 0.0, 0.0)
    last = window.epochs[-_LAST_EPOCHS:]
    tilt = math.hypot(_SWAY / len(last), window.context.sensor.allowed_bias * _LAST_S)
    variances = np.array([tilt, tilt, np.pi / math.sqrt(3.0)]) ** 2
    return window.estimate(start.levelled(last), variances)


def _headed(estimate: Estimate, window: Window) -> Estimate:
    """Turned to the heading from outside, if the last epochs have one."""
    epochs = screened(window.epochs[-_LAST_EPOCHS:], window.context.restrictions)
    heard = [kind for kind in compasses() if any(kind.name in e.readings for e in epochs)]
    if not heard:
        return estimate
    leg = Leg(Navigator.before(epochs, estimate, window.origin), epochs)
    if (found := heard[0].azimuths(leg, window.context)) is None:
        return estimate
    covariance, turn = estimate.covariance.copy(), frames.exp(np.median(found.misses) * frames.UP)
    covariance[YAW, YAW] = _HEADED**2 + (window.context.sensor.allowed_bias * _LAST_S) ** 2
    return replace(estimate, nav_from_start=turn @ estimate.nav_from_start, covariance=covariance)


def _adopt(offered: Attitude, epochs: list[Epoch], context: Context) -> Estimate:
    """Another source's attitude, tied to the start frame."""
    window = Window(epochs, context)
    latitude = circle.latitude(window) if window.position is None else window.position.latitude
    variances = offered.covariance.diagonal()
    variances = np.where(np.isfinite(variances) & (variances > 0.0), variances, _UNKNOWN_SIGMAS**2)
    at = bisect.bisect_left(epochs, offered.stamp - 1e-3, key=lambda e: e.stamp)
    epoch, covariance = epochs[min(at, len(epochs) - 1)], np.diag(np.minimum(variances, 3.0))
    age = epoch.stamp - offered.stamp
    seed = Estimate(epoch.time, frames.IDENTITY, covariance, latitude, earth.rate(latitude))
    if -0.01 <= age <= epoch.duration:
        steps = len(epoch.path) - 1
        then = strapdown.matrices(
            epoch.path[steps - min(max(round(age / epoch.duration * steps), 0), steps)]
        )
        start_from_vessel = then @ epoch.start_from_imu.T @ epoch.start_from_vessel
        return replace(
            seed,
            time=epoch.time - age,
            nav_from_start=offered.nav_from_vessel @ start_from_vessel.T,
        )
    # Stamped outside these epochs, it tells only the heading: the ship has rolled since.
    attitude = frames.match_pairs(
        frames.UP,
        offered.nav_from_vessel[:, 0],
        window.dv[-20:].sum(0),
        epochs[-1].start_from_vessel[:, 0],
    )
    return replace(
        seed,
        time=epochs[-1].time,
        nav_from_start=attitude,
        covariance=seed.covariance + np.diag(_UNKNOWN_SIGMAS**2),
    )
