"""The filter: a bank of error-state Kalman filters along one reference trajectory.

`Tracker.step` is the whole cycle of predict, gate, update and feed back. The states are the truth
less the reference, which is dead reckoning on the IMU.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import numpy as np

from marine_align.aids import INSTRUMENTS, Gives, Role, of_motion
from marine_align.aids.aid import Aid
from marine_align.aids.berth import CENTRE, Berth
from marine_align.aids.context import Context, places
from marine_align.aids.instrument import Instrument
from marine_align.aids.restriction import screened
from marine_align.aids.step import LONG_STEP, SHORT_STEP
from marine_align.fine.self_tuning import (
    anchoring,
    belief,
    feedback,
    gate,
    joint_model,
    population,
    priors,
    pull,
    way,
)
from marine_align.fine.self_tuning.backward import StepRecord
from marine_align.fine.self_tuning.members import UNCONSTRAINED
from marine_align.fine.self_tuning.placement import Placement
from marine_align.inertial import UP, Array, Epoch, Estimate, Leg
from marine_align.inertial.kalman import Prediction
from marine_align.inertial.layout import HEADING, INERTIAL, POSITION
from marine_align.inertial.strapdown import matrices

_TEMPER = 0.8  # No member is exactly right, so the evidence between them is discounted.
# If the gyros' bias allows no better heading than this at the latitude, a small sigma is an artefact.
_NOT_LINEAR = math.radians(20.0)
_SETTLED = math.radians(1.0)  # A heading error below this no longer looks like a velocity.
_TELLS_MOTION_S = 20.0  # An aid has to agree for so long to count as a witness of the motion.
_SAME_LATITUDE = math.radians(0.5)  # A first fix further off than this needs a new pass.
_LASTING_S = 40.0  # A mean over so long keeps a steady turn, and little of a passing one.
_REMEMBERED = 2  # epochs: the longest lag of an aid that the reference reaches back over

_T = TypeVar("_T")
Linearisation = Mapping[str, Array]  # by aid, where its model is linearised


class Tracker:
    def __init__(
        self, seed: Estimate, history: Sequence[Epoch], context: Context, points: Linearisation
    ) -> None:
        first, first_way = history[0], points.get(way.FIRST)
        self.context, self.sensor = context, context.sensor  # the latter with its measured noise
        # Unless it has to be found from the Earth's rate, the reference's latitude is taken as true.
        self.has_latitude = context.position(history) is not None
        self.finds_latitude = context.sensor.sees_north and not self.has_latitude

        self.berth = Berth(context, first_way)
        self.instruments = [
            kind(context) for name, kind in INSTRUMENTS.items() if name in context.heard
        ]
        self._lay_out(points)
        for aid in self.instruments:
            aid.wander_factor = float(points.get(feedback.wander_key(aid), 1.0))
        self.overruled: Mapping[str, str] = {}  # the settings that the data refute, and their aids
        self.wild: frozenset[tuple[str, float]] = frozenset()  # readings, by name and stamp

        self.navigator, prior = priors.reference(seed, history, context, self.aids, first_way)
        self.first_calibration = self.navigator.calibration
        # The time counts samples since the attempt began, and the stamp is by the IMU's clock.
        self.time, self.stamp = first.time - first.duration, first.stamp - first.duration
        self.epochs_taken, self.last_epochs = 0, list[Epoch]()
        self.last_leg: Leg | None = None
        self.start_from_imu = matrices(first.path[0])
        self.nav_from_vessel = self.navigator.nav_from_start @ first.first_start_from_vessel
        fixed = next(places(history), None) is not None
        self.placement = Placement(fixed or (prior.located and "position" in prior), context.known)

        self.bank, self.population = priors.first_bank(self, seed, history, prior)
        self.usage = priors.first_usage(self, prior)
        self.belief = belief.read_out(self)
        self.oriented_until = -math.inf  # a stamp before which north does not count as lost
        self.oriented = anchoring.knows_north(self)  # whether the reference's north is nearly true
        self.north_from: str | None = None  # the aid, if one that needs north has found it
        # Distance run since the last fix while the heading was unknown. Its direction is unknown
        # too, so it adds to the position's sigma.
        self.run_without_north = np.zeros(3)
        # Then, whether a log holds the velocity in the reference's axes, and not the fixes in true ones.
        self.moves_by_log = "velocity" not in prior and self.reads_a_log(history[:LONG_STEP])
        self.manoeuvres = True  # whether the last step's accelerations were let show the heading
        self.pull = np.zeros(3)
        self.trim: Array | None = None  # up, in the vessel's axes, as it last was for long
        # While the heading is unknown: the running mean of the level acceleration, in the vessel's axes.
        self.lasting_acceleration = np.zeros(3)

    @property
    def next_step(self) -> int:
        """How many epochs `step` should be given. It ends at a multiple of its usual length."""
        ship_models_run = not self.berth.idle
        length = LONG_STEP if ship_models_run else SHORT_STEP
        return length - self.epochs_taken % length

    def step(self, epochs: Sequence[Epoch], repeating: bool = False) -> StepRecord:
        """`repeating` says that an earlier pass has been over these epochs, and chose the reference."""
        epochs = screened(epochs, self.context.restrictions)
        relocated = anchoring.follow_readings(self, epochs)

        # Predict the states at the step's end, and every reading in it.
        step, readings = joint_model.build(self, epochs)
        rows, noise = joint_model.by_member(self, step, joint_model.bias_growth(self))
        prediction = self.bank.predict(rows, noise)

        # Update, by the readings that pass the gate. The record is only for the smoother.
        used = gate.passed(self, step, readings, prediction)
        record = StepRecord(self, step, readings, relocated, rows, prediction, used)
        self.bank.update(prediction, step.measured[len(step.state) :], used, _TEMPER)
        record.origin = self.bank.states[UNCONSTRAINED].copy()
        self.advance(step.leg)

        # Weigh the members into one answer. Wherever a long step could begin, review which to run.
        self.overruled = belief.refuted_settings(self)
        self.belief = belief.read_out(self)
        record.believed = self.belief.state - self.bank.states[UNCONSTRAINED]
        self._note_pull(prediction, step.seconds)
        closed = feedback.closes_loop(self, repeating)
        reviewing = self.epochs_taken % LONG_STEP == 0
        if reviewing:
            self.oriented &= anchoring.knows_north(self)
            population.review(self, epochs, closed)

        # Feed the answer back into the reference.
        record.correction = feedback.apply(self, closed, reviewing)
        self._note_acceleration(step.leg)
        return record

    def advance(self, leg: Leg) -> None:
        """Move the reference to the end of this leg."""
        last = leg.epochs[-1]
        self.navigator.advance(leg)
        self.bank.states[:, CENTRE] -= leg.displacements[-1]  # which counts from the reference
        self.time, self.stamp = last.time, last.stamp
        self.epochs_taken, self.last_leg = self.epochs_taken + len(leg.epochs), leg
        self.last_epochs = [*self.last_epochs, *leg.epochs][-_REMEMBERED:]
        self.nav_from_vessel, self.start_from_imu = leg.nav_from_vessel[-1], last.start_from_imu

    def adopt(self, context: Context, epoch: Epoch) -> bool:
        """Add the states of the instruments that first speak in this epoch, if that can be done."""
        latitude = self.navigator.position.latitude
        if any(abs(place[0] - latitude) > _SAME_LATITUDE for place in places([epoch])):
            return False
        if not all(aid.serves(context) for aid in self.instruments):
            return False
        self.context = context
        for name in sorted(context.heard.difference(self.usage)):
            aid, self.usage[name] = INSTRUMENTS[name](context), gate.Usage()
            self.instruments.append(aid)
            self._lay_out({aid.name: aid.point for aid in self.aids[:-1]})
            self.bank = priors.adopted(context.prior, self.bank, aid)
            self.population = self.population.extended(len(aid.sigmas))
        self.belief = belief.read_out(self)
        return True

    def reads_a_log(self, epochs: Sequence[Epoch]) -> bool:
        logs = (aid.name for aid in self.instruments if aid.role is Role.LOG)
        return any(name in epoch.readings for name in logs for epoch in epochs)

    def copy(self) -> "Tracker":
        twin = _copy(self)
        twin.navigator, twin.bank = _copy(self.navigator), self.bank.copy()
        twin.berth, twin.instruments = _copy(self.berth), list(map(_copy, self.instruments))
        twin.usage = dict(self.usage)
        return twin

    @property
    def aids(self) -> list[Aid]:
        return [self.berth, *self.instruments]

    @property
    def best(self) -> int:
        """The likeliest member's place in the bank."""
        return int(self.belief.log_weights.argmax())

    @property
    def locating(self) -> Instrument | None:
        """The one that has last given the position."""
        used = (a for a in self.instruments if Gives.PLACE in a.gives and self.usage[a.name].used)
        return max(used, key=lambda aid: self.usage[aid.name].used_at, default=None)

    @property
    def is_aided(self) -> bool:
        return any(self.usage[n].trusted_s > _TELLS_MOTION_S for n in of_motion() & set(self.usage))

    @property
    def nav_from_imu(self) -> Array:
        """By the reference."""
        return np.asarray(self.navigator.nav_from_start.dot(self.start_from_imu))

    @property
    def is_tracked(self) -> bool:
        """Whether an aid in the Earth's axes is in use, or has yet to be."""
        aids = (aid for aid in self.instruments if aid.in_earth_axes and not aid.holds_own_axes)
        usage = (self.usage[aid.name] for aid in aids)
        return any(
            not one.used or self.stamp - one.used_at < _TELLS_MOTION_S + 2.0 * one.interval
            for one in usage
        )

    @property
    def has_true_north(self) -> bool:
        return self.oriented and not any(aid.north_is_local for aid in self.instruments)

    @property
    def is_settled(self) -> bool:
        return bool(self.belief.covariance[HEADING, HEADING] < _SETTLED**2)

    @property
    def is_linear(self) -> bool:
        """False so near a pole that a gyrocompass loses north, if nothing else gives it."""
        if not self.sensor.sees_north or self._is_headed:
            return True
        return self.sensor.heading_floor(self.belief.latitude) < _NOT_LINEAR

    @property
    def _is_headed(self) -> bool:
        return any(Gives.HEADING in aid.gives and aid.begun for aid in self.instruments)

    def _note_pull(self, prediction: Prediction, seconds: float) -> None:
        before, after = (
            covariances[self.best].diagonal()[POSITION]
            for covariances in (prediction.covariances, self.bank.covariances)
        )
        self.pull = pull.summed(self.pull, self.belief.state[POSITION], before, after, seconds)

    def _note_acceleration(self, leg: Leg) -> None:
        if self.oriented or self.moves_by_log:
            self.lasting_acceleration = np.zeros(3)
            return
        gained = (self.navigator.velocity - leg.first_velocity) * (1.0 - UP)
        in_vessel = gained.dot(leg.nav_from_vessel[len(leg.epochs) // 2])
        kept = math.exp(-leg.times[-1] / _LASTING_S)
        self.lasting_acceleration = kept * self.lasting_acceleration + in_vessel / _LASTING_S

    def _lay_out(self, points: Linearisation) -> None:
        """Give each aid its states."""
        first = INERTIAL.stop
        for aid in self.aids:
            aid.place(first, points.get(aid.name))
            first = aid.states.stop


def _copy(original: _T) -> _T:
    """As `copy.copy`, in a fifth of its time."""
    twin = object.__new__(type(original))
    twin.__dict__.update(original.__dict__)
    return twin
