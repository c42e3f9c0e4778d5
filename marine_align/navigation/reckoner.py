"""Carries the filter's last position and velocity forward to the newest sample, and the heave."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marine_align.aids import INSTRUMENTS, Gives, giving
from marine_align.aids.context import Context
from marine_align.inertial import UP, Array, Epoch, Estimate, Leg, Navigator, earth, frames
from marine_align.inertial.estimate import Kinematics
from marine_align.intake.epochs import Pending
from marine_align.navigation import motion
from marine_align.navigation.heave import Heave, Journal, Outlook
from marine_align.navigation.heave_input import HeaveInput
from marine_align.navigation.motion import Place
from marine_align.navigation.predictor import Predictor, epochs_after
from marine_align.settings.schema import value_of

_BLEND_S = 5.0  # over which a correction enters the odometry
_CATCH_UP_NOISE = 1.5**2 + 0.5**2  # of a rate extrapolated from two samples
_RELOCATION_M = 100.0  # a correction beyond this moves the odometry's origin instead


class Start(NamedTuple):
    """Where the odometry stands at a position, so that it goes on through a new attempt."""

    position: earth.Position | None = None
    odometry: Array = np.zeros(3)


class Turning(NamedTuple):
    """The vessel's attitude and rates at some pending samples, and how sure the last of them is."""

    nav_from_vessel: Array
    rates: Array  # in vessel axes
    drift_covariance: Array  # what the attitude's has gained since the estimate
    lost_velocity: Array  # the covariance of what faulty samples may have hidden since then


class _Carried(NamedTuple):
    """At the end of the newest epoch."""

    predictor: Predictor
    offset: Array  # from the estimate's position
    velocity: Array
    field: Array  # the acceleration that the IMU does not feel: gravity, and Coriolis's
    heave_offset: float


class _Foreseen(NamedTuple):
    """At the end of the epoch after that."""

    key: tuple[float, ...]  # what it was found from
    gained: float
    risen: float
    outlook: Outlook


class Reckoner:
    def __init__(
        self, point: Array, start: Start, journal: Journal | None = None, blends: bool = True
    ) -> None:
        """Unless it `blends` corrections in, its odometry jumps with them."""
        self.point, self.start, self._journal, self._blends = point, start, journal, blends
        self._estimate: Estimate | None = None
        self._input: HeaveInput | None = None
        self._blend = (0.0, np.zeros(3))  # since when, and by how much the odometry lags behind
        self._carried: _Carried | None = None
        self._foreseen: _Foreseen | None = None

    @property
    def heave(self) -> Heave | None:
        return self._input.heave if self._input else None

    def anew(self) -> "Reckoner":
        """For a new attempt, whose odometry goes on from here."""
        return Reckoner(self.point, self.start, blends=self._blends)

    def follow(self, estimate: Estimate, history: Sequence[Epoch], context: Context) -> None:
        """Go on from this estimate, if it is a new one."""
        before, new = self._estimate, estimate.kinematics
        if estimate is before or new is None or (before and estimate.time < before.time):
            return
        here = self.start.position or _first_place(self.point, estimate, history, context)
        step = earth.way(here, new.position)
        if before is None:
            epochs = [epoch for epoch in history if epoch.time <= estimate.time]
            leg = Leg(Navigator.before(epochs, estimate, new.position), epochs)
            self._input = HeaveInput(estimate, leg, self.point, context.sensor, self._journal)
            self._input.take(leg, estimate, self.point)
        else:
            # The jump from the old estimate's position, at the time when the new one is first heard.
            later = epochs_after(history, before.time)
            offset, velocity = self._reckoned(before, later, estimate.time, estimate.leg)
            now = history[-1].time + 1.0
            jump = offset - step + (velocity - new.velocity) * (now - estimate.time)
            if math.hypot(*jump.tolist()) > _RELOCATION_M:
                step, jump = step + jump, 0.0 * jump
            if self._blends:
                self._blend = now, jump + self._lagging(now)
        self.start = Start(new.position, self.start.odometry + step)
        self._estimate, self._carried = estimate, None

    def at(
        self, history: Sequence[Epoch], pending: Pending, turning: Turning, context: Context
    ) -> Place | None:
        """At the samples of `pending`."""
        estimate = self._estimate
        if estimate is None or self._input is None or (known := estimate.kinematics) is None:
            return None
        carried = self._carry(estimate, known, history)
        since = carried.predictor.newest.time
        ages = (pending.times - since)[:, None]
        # The nav frame turns too little in these seconds for anything but its middle to matter.
        gained, travelled = (
            frames.apply(carried.predictor.nav_from_start_at(since + share * ages[:, 0]), integral)
            for share, integral in ((1 / 2, pending.gained), (1 / 3, pending.travelled))
        )
        levers = turning.nav_from_vessel @ self.point
        rates = frames.apply(turning.nav_from_vessel, turning.rates)
        swing = frames.cross(rates - earth.rate(known.position.latitude), levers)
        pull = carried.field + known.pull
        offsets = (
            carried.offset + (carried.velocity + pull * ages / 2.0) * ages + travelled + levers
        )
        velocities = carried.velocity + gained + pull * ages + swing

        rising = gained[:, 2] + swing[:, 2], travelled[:, 2] + levers[:, 2]
        heave, heave_sigma = self._heave_at(
            self._input.heave, carried, pending, ages[:, 0], *rising
        )
        age, lagging = pending.times[-1] - estimate.time, self._lagging(pending.times[:, None])
        sensed = offsets[-1] - levers[-1] - known.velocity * age
        covariance = _position_covariance(estimate, turning, age, levers[-1], sensed)
        rate_noise = _CATCH_UP_NOISE * context.sensor.sample_variances(pending.period)[0]
        unsure = known.covariance[:3, :3] + frames.IDENTITY * context.sensor.accel_noise**2 * age
        unsure += turning.lost_velocity + motion.lever_covariance(swing[-1], estimate.covariance)
        unsure += motion.lever_covariance(levers[-1], rate_noise * frames.IDENTITY)
        return Place(
            motion.positions_of(known.position, offsets, known.known),
            self.start.odometry + offsets + lagging,
            velocities,
            heave,
            covariance,
            covariance + np.outer(lagging[-1], lagging[-1]),
            unsure,
            heave_sigma,
            known.surface - known.position.height - offsets[:, 2],
        )

    def _heave_at(
        self,
        heave: Heave,
        carried: _Carried,
        pending: Pending,
        ages: Array,
        gained: Array,
        risen: Array,
    ) -> tuple[Array, float]:
        """And its sigma. `gained` and `risen` are the point's, since the newest epoch, without gravity."""
        field = float(carried.field[2]) + carried.heave_offset
        _, climb, rise, outlook = self._foresee(heave, carried.predictor, pending, field)
        later = ages - outlook.duration
        risen = risen + field * ages**2 / 2.0 - rise - climb * later
        return outlook.at(later, risen, gained + field * ages - climb), outlook.sigma

    def _foresee(
        self, heave: Heave, predictor: Predictor, pending: Pending, field: float
    ) -> _Foreseen:
        """The heave must not wait a second for the epoch that the intake holds back."""
        (dv, dp, start_from_vessel), since = pending.coming, predictor.newest.time
        lost = float(pending.doubt[3:].max())
        key = since, predictor.estimate.time, lost, *dv.tolist(), *self.point.tolist()
        if self._foreseen is None or self._foreseen.key != key:
            span = heave.duration
            up = predictor.nav_from_start_at(since + span / 2.0)[2]
            gained, risen, lever = np.dot([dv, dp, start_from_vessel.dot(self.point)], up).tolist()
            gained, risen = gained + field * span, risen + field * span**2 / 2.0
            self._foreseen = _Foreseen(
                key, gained, risen, heave.outlook(gained, risen, lever, lost)
            )
        return self._foreseen

    def _carry(self, estimate: Estimate, known: Kinematics, history: Sequence[Epoch]) -> _Carried:
        assert self._input is not None
        if self._carried is None or not self._carried.predictor.serves(estimate, history):
            predictor, (latitude, _, height) = Predictor(estimate, history), known.position
            offset, velocity = self._reckoned(estimate, predictor.later, history[-1].time)
            coriolis = frames.cross(2.0 * earth.rate(latitude), velocity)
            field = -earth.gravity(latitude, height) * UP - coriolis
            self._carried = _Carried(
                predictor, offset, velocity, field, self._input.offset(estimate)
            )
        return self._carried

    def _reckoned(
        self, estimate: Estimate, later: Sequence[Epoch], time: float, leg: Leg | None = None
    ) -> tuple[Array, Array]:
        """The displacement and the velocity at the end of one of the epochs that follow an estimate.

        The heave takes those that are new to it. So each is levelled by the estimate that stood when
        it came, whether or not anyone asked for an answer then. The filter's own `leg` is used if it
        is the very one that is needed, as it is while the loop is closed."""
        known, span = estimate.kinematics, time - estimate.time
        assert known is not None
        assert self._input is not None
        if not later:
            return np.zeros(3), known.velocity
        navigator = Navigator.at(estimate)
        if leg is None or not leg.is_of(navigator, later):
            leg = Leg(navigator, later)
        self._input.take(leg, estimate, self.point)
        if (count := round(span / later[0].duration)) < 1:
            return np.zeros(3), known.velocity
        row = min(count, len(later)) - 1
        return (
            leg.displacements[row] + known.pull * span**2 / 2.0,
            leg.velocities[row] + known.pull * span,
        )

    def _lagging(self, times: Array | float) -> Array:
        since, lag = self._blend
        return np.asarray(np.interp(times, (since, since + _BLEND_S), (1.0, 0.0)) * lag)


def _first_place(
    point: Array, estimate: Estimate, history: Sequence[Epoch], context: Context
) -> earth.Position:
    """Where the output point was when these epochs began. Fixes are of their antenna."""
    place = context.position(history, estimate.latitude)
    assert place is not None
    heard = (INSTRUMENTS[name] for name in giving(Gives.PLACE) if name in context.heard)
    setting = next((kind.arm_setting for kind in heard), None)
    arm = value_of(context.settings, setting) if setting else 0.0
    nav_from_vessel = estimate.nav_from_start @ history[0].start_from_vessel
    return earth.moved(place, nav_from_vessel @ (point - arm))


def _position_covariance(
    estimate: Estimate, turning: Turning, age: float, lever: Array, sensed: Array
) -> Array:
    """Of a point on this `lever`, `age` seconds after the estimate. Beyond its steady velocity the IMU
    has `sensed` a displacement since then, which the attitude's error turns too."""
    assert estimate.kinematics is not None
    grown = np.hstack([age * frames.IDENTITY, frames.IDENTITY])
    covariance = grown @ estimate.kinematics.covariance @ grown.T
    covariance += motion.lever_covariance(lever, estimate.covariance + turning.drift_covariance)
    covariance += motion.lever_covariance(sensed, estimate.covariance)
    # A tilt that has grown since the estimate lets gravity push it sideways.
    tilt = max(turning.drift_covariance[0, 0], turning.drift_covariance[1, 1], 0.0)
    covariance += np.diag(1.0 - UP) * (earth.STANDARD_GRAVITY * age**2 / 2.0) ** 2 * tilt
    return np.asarray(covariance + turning.lost_velocity * age**2)
