"""Carries the filter's last position and velocity forward to the newest sample, and the heave."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from marine_align.aids.context import Context
from marine_align.inertial import UP, Array, Epoch, Estimate, earth, frames
from marine_align.inertial.estimate import Kinematics
from marine_align.inertial.path import accumulate
from marine_align.intake.epochs import Pending
from marine_align.navigation import motion
from marine_align.navigation.heave import Heave, Journal, Outlook
from marine_align.navigation.motion import Place

_LEVEL = 1.0 - UP
_BLEND_S = 5.0  # over which a correction enters the odometry
_CATCH_UP_NOISE = 1.5**2 + 0.5**2  # of a rate extrapolated from two samples
_RELOCATION_M = 100.0  # a correction beyond this moves the odometry's origin instead

# What the readings in the epochs since an estimate add to its velocity and position, (2, 3).
Corrector = Callable[[Kinematics, Sequence[Epoch]], Array]


class Start(NamedTuple):
    """Where the odometry stands at a position, so that it goes on through a new attempt."""

    position: earth.Position | None = None
    odometry: Array = np.zeros(3)


class _Carried(NamedTuple):
    """At the end of the newest epoch."""

    time: float
    offset: Array  # from the estimate's position
    velocity: Array
    estimate: Estimate  # for the samples after that
    correction: Array  # as a `Corrector` gives it; the odometry goes without, and so stays smooth


class _Foreseen(NamedTuple):
    """At the end of the epoch after that."""

    key: tuple[float, ...]  # what it was found from
    gained: float
    risen: float
    outlook: Outlook


class Reckoner:
    def __init__(self, point: Array, start: Start, journal: Journal | None = None) -> None:
        self.point, self.start, self._journal = point, start, journal
        self._estimate: Estimate | None = None
        self._heave: Heave | None = None
        self._heaved = -math.inf  # the time up to which it has been stepped
        self._height = 0.0  # at which the heave takes gravity
        self._blend = (0.0, np.zeros(3))  # since when, and by how much the odometry lags behind
        self._carried: _Carried | None = None
        self._foreseen: _Foreseen | None = None
        self._corrector: Corrector | None = None

    def follow(
        self,
        estimate: Estimate,
        history: Sequence[Epoch],
        context: Context,
        corrector: Corrector | None = None,
    ) -> None:
        before, new = self._estimate, estimate.kinematics
        if estimate is before or new is None or (before and estimate.time < before.time):
            return
        # The heave takes each epoch as levelled when it came, whether or not anyone asked then.
        since = _between(history, before.time if before else -math.inf, estimate.time)
        levelled, epochs = (before or estimate).beside(since)
        if self._heave is None:
            self._height, first = new.position.height, epochs[0]
            lever = levelled.nav_from_start_at(first.time) @ first.start_from_vessel @ self.point
            self._heave = Heave(context.sensor, first.duration, float(lever[2]))
        offset, gained = self._integrate(levelled, epochs)
        if before and history[-1].time > max(estimate.time, self._heaved):
            self._integrate(*before.beside(_between(history, before.time, math.inf)))
        here = self.start.position or context.position(history, estimate.latitude)
        assert here is not None
        step = earth.way(here, new.position)
        if before is not None and before.kinematics is not None:
            # What the old estimate would have said, when the new one is first heard.
            old, span, now = before.kinematics, estimate.time - before.time, history[-1].time + 1.0
            jump = old.velocity * span + offset - step
            jump += (old.velocity + gained - new.velocity) * (now - estimate.time)
            if math.hypot(*jump.tolist()) > _RELOCATION_M:
                step, jump = step + jump, 0.0 * jump
            self._blend = now, jump + self._lagging(np.array([now]))[0]
        self.start = Start(new.position, self.start.odometry + step)
        self._estimate, self._carried, self._corrector = estimate, None, corrector

    def at(
        self,
        history: Sequence[Epoch],
        pending: Pending,
        nav_from_vessel: Array,
        rates: Array,
        context: Context,
    ) -> Place | None:
        """At the samples of `pending`, where the vessel has this attitude and these rates."""
        estimate = self._estimate
        if estimate is None or self._heave is None or (known := estimate.kinematics) is None:
            return None
        carried = self._carry(estimate, known, history)
        ages = (pending.times - carried.time)[:, None]
        # The nav frame turns too little in these seconds for anything but its middle to matter.
        gained, travelled = (
            frames.apply(
                carried.estimate.nav_from_start_at(carried.time + share * ages[:, 0]), integral
            )
            for share, integral in ((1 / 2, pending.gained), (1 / 3, pending.travelled))
        )
        field = self._field(known, carried.velocity)
        gained, travelled = gained + field * ages, travelled + field * ages**2 / 2.0
        levers, pull = nav_from_vessel @ self.point, self._pull(known)
        offsets = (
            carried.offset + (carried.velocity + pull * ages / 2.0) * ages + travelled + levers
        )
        turning = frames.apply(nav_from_vessel, rates) - earth.rate(known.position.latitude)
        swing = frames.cross(turning, levers)
        _, climb, rise, outlook = self._foresee(self._heave, carried, pending, float(field[2]))
        later = ages[:, 0] - outlook.duration
        risen = travelled[:, 2] + levers[:, 2] - rise - climb * later
        heave = outlook.at(later, risen, gained[:, 2] + swing[:, 2] - climb)

        age, lagging = pending.times[-1] - estimate.time, self._lagging(pending.times)
        grown = np.hstack([age * np.eye(3), np.eye(3)])
        covariance = grown @ known.covariance @ grown.T
        covariance += motion.lever_covariance(levers[-1], estimate.covariance)
        # What has been sensed since the estimate is turned by its error too.
        sensed = offsets[-1] - levers[-1] - known.velocity * age
        covariance += motion.lever_covariance(sensed, estimate.covariance)
        covariance += np.diag(_LEVEL) * earth.STANDARD_GRAVITY**2 * estimate.growth * age**5 / 4.0
        rate_noise = _CATCH_UP_NOISE * context.sensor.sample_variances(pending.period)[0]
        unsure = known.covariance[:3, :3] + frames.IDENTITY * context.sensor.accel_noise**2 * age
        unsure = unsure + motion.lever_covariance(levers[-1], rate_noise * frames.IDENTITY)
        faster, further = carried.correction
        return Place(
            motion.positions_of(known.position, offsets + further + faster * ages, known.known),
            self.start.odometry + offsets + lagging,
            carried.velocity + faster + gained + pull * ages + swing,
            heave,
            covariance,
            covariance + np.outer(lagging[-1], lagging[-1]),
            unsure + motion.lever_covariance(swing[-1], estimate.covariance),
            outlook.sigma,
            known.surface - known.position.height - offsets[:, 2],
        )

    @property
    def heave(self) -> Heave | None:
        return self._heave

    def _foresee(
        self, heave: Heave, carried: _Carried, pending: Pending, field: float
    ) -> _Foreseen:
        """The heave must not wait a second for the epoch that the intake holds back."""
        dv, dp, start_from_vessel = pending.coming
        key = carried.time, carried.estimate.time, *dv.tolist(), *self.point.tolist()
        if self._foreseen is None or self._foreseen.key != key:
            span = heave.duration
            up = carried.estimate.nav_from_start_at(carried.time + span / 2.0)[2]
            gained, risen, lever = np.dot([dv, dp, start_from_vessel.dot(self.point)], up).tolist()
            gained, risen = gained + field * span, risen + field * span**2 / 2.0
            self._foreseen = _Foreseen(key, gained, risen, heave.outlook(gained, risen, lever))
        return self._foreseen

    def _carry(self, estimate: Estimate, known: Kinematics, history: Sequence[Epoch]) -> _Carried:
        if self._carried is None or self._carried.time != history[-1].time:
            span = history[-1].time - estimate.time
            epochs = _between(history, estimate.time, math.inf)
            offset, gained = self._integrate(*estimate.beside(epochs))
            motion = offset + known.velocity * span, known.velocity + gained
            correction = self._corrector(known, epochs) if self._corrector else np.zeros((2, 3))
            self._carried = _Carried(history[-1].time, *motion, estimate.after(epochs), correction)
        return self._carried

    def _integrate(self, estimate: Estimate, epochs: Sequence[Epoch]) -> tuple[Array, Array]:
        """The two integrals of the acceleration over epochs that end or begin at the estimate: the
        displacement from rest, and the velocity gained. The heave takes those that are new to it."""
        known = estimate.kinematics
        if not epochs or known is None or self._heave is None:
            return np.zeros(3), np.zeros(3)
        times, spans = np.array([(epoch.time, epoch.duration) for epoch in epochs]).T
        turns = estimate.nav_from_start_at(times - spans / 2.0)
        vectors = np.array([(e.dv, e.dp, e.start_from_vessel.dot(self.point)) for e in epochs])
        dv, dp, levers = (vectors @ frames.transposed(turns)).swapaxes(0, 1)
        level = dv.cumsum(0)  # its vertical part holds gravity, and is not used
        velocities = known.velocity + level - 0.5 * dv
        if times[0] <= estimate.time:
            velocities -= level[-1]
        field = self._field(known, velocities) * spans[:, None]
        dv, dp = dv + field, dp + field * spans[:, None] / 2.0
        vertical = np.array([times, spans, dv[:, 2], dp[:, 2], levers[:, 2]])
        for time, span, gained, risen, lever in vertical.T.tolist():
            if time > self._heaved:
                self._heave.step(span, gained, risen, lever, self._journal)
                self._heaved = time
        speeds, travelled = accumulate(dv, dp, spans)
        pull, total = self._pull(known), spans.sum()
        return travelled[-1] + pull * total**2 / 2.0, speeds[-1] + pull * total

    def _field(self, known: Kinematics, velocities: Array) -> Array:
        """What accelerates the IMU beside the force that it feels: gravity, and its level way
        over a round and turning Earth."""
        latitude, level = known.position.latitude, velocities * _LEVEL
        lift = (level * level).sum(-1) / earth.MEAN_RADIUS - earth.gravity(latitude, self._height)
        return np.multiply.outer(lift, UP) - level.dot(frames.skew(2.0 * earth.rate(latitude)).T)

    def _pull(self, known: Kinematics) -> Array:
        """What the filter knows to be missing from that. The heave has its own bias instead."""
        return known.pull + earth.GRAVITY_GRADIENT * UP * (known.position.height - self._height)

    def _lagging(self, times: Array) -> Array:
        since, lag = self._blend
        return np.interp(times, (since, since + _BLEND_S), (1.0, 0.0))[:, None] * lag


def _between(history: Sequence[Epoch], after: float, until: float) -> Sequence[Epoch]:
    epochs = []
    for epoch in reversed(history):
        if epoch.time <= after:
            break
        if epoch.time <= until:
            epochs.append(epoch)
    return epochs[::-1]
