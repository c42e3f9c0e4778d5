"""The filter bank along a reference trajectory, a step at a time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import TypeVar

import numpy as np

from marine_align.aids import INSTRUMENTS, of_motion
from marine_align.aids.aid import Aid, Instrument
from marine_align.aids.berth import CENTRE, WAY, Berth
from marine_align.aids.context import Context, places
from marine_align.aids.prior import Prior, installation
from marine_align.aids.step import STEP, Measurement, Step
from marine_align.aids.treatment import Treatment, rival, screened, widening
from marine_align.fine.self_tuning import (
    backward,
    constraints,
    earth_rate,
    gate,
    orientation,
    priors,
    sensor_noise,
    way,
)
from marine_align.fine.self_tuning.members import (
    LOG_PRIORS,
    SMOOTHED,
    UNCONSTRAINED,
    UNCONSTRAINED_WORSE,
    Shape,
    model,
)
from marine_align.fine.self_tuning.placement import Placement, forget_place
from marine_align.fine.self_tuning.pruning import Population, renewed
from marine_align.fine.self_tuning.schedule import STUDY_SPAN
from marine_align.inertial import (
    Array,
    Bank,
    Epoch,
    Estimate,
    Leg,
    Navigator,
    earth,
    error_model,
    frames,
)
from marine_align.inertial.kalman import blend, normalised
from marine_align.inertial.layout import (
    ATTITUDE,
    CLIMB,
    GYRO_BIAS,
    HEADING,
    INERTIAL,
    POSITION,
    SAMPLE_BIASES,
    VELOCITY,
    YAW,
)
from marine_align.inertial.sensor import Sensor
from marine_align.inertial.strapdown import matrices

LINEAR = np.radians([0.05, 0.05, 0.3])  # attitude errors that the linear model bears well
_TEMPER = 0.8  # no member is exactly right, so the evidence between them is discounted
_NOT_LINEAR = math.radians(20.0)  # a floor beyond which a small heading sigma is an artefact
_SETTLED = math.radians(1.0)
_TELLS_MOTION_S = 20.0
_SAME_LATITUDE = math.radians(0.5)
_NEAR_BIAS = math.radians(0.03)  # per second: an error that the linear model bears over a step
_LEVEL = 1.0 - frames.UP
_CALM = 6 * STEP  # epochs between tests of the given settings
_STEADY_S = 1e-4  # by which stamps may move in a step through rounding alone
_RATES = np.r_[ATTITUDE, VELOCITY]  # what the samples are integrated into

_T = TypeVar("_T")
Linearisation = Mapping[str, Array]  # by aid, where its model is linearised


class Tracker:
    def __init__(
        self, seed: Estimate, history: Sequence[Epoch], context: Context, points: Linearisation
    ) -> None:
        self.context, first, first_way = context, history[0], points.get(way.FIRST)
        self.time, self.stamp = first.time - first.duration, first.stamp - first.duration
        self.sensor, self._duration = context.sensor, round(first.duration, 3)
        self._latitude_known = context.position(history) is not None
        self.berth = Berth(context, first_way)
        self.instruments = [
            kind(context) for name, kind in INSTRUMENTS.items() if name in context.heard
        ]
        self._lay_out(points)
        self.navigator, prior = priors.reference(seed, history, context, self.aids, first_way)
        variances, forks = priors.variances(seed, context, self.berth, self.aids)
        self.bank = Bank(variances[:, :, None] * np.eye(len(forks.T)), LOG_PRIORS.copy())
        self.population, self.usage = Population(forks), dict[str, gate.Usage]()
        for aid in self.aids:
            self.bank.states[:, aid.states] = aid.means - aid.point
        self.bank.states[:, WAY] = self.navigator.velocity[:2] * self.berth.under_way
        priors.load(prior, self.bank, self.aids, history, self.navigator)
        for aid in self.instruments:
            noise, trusted_s = prior.usage.get(aid.name, (None, 0.0))
            aid.assume(noise)
            aid.begun, aid.heard_at = installation(aid.name) in prior, self.stamp
            self.usage[aid.name] = gate.Usage(trusted_s)
        fixed = next(places(history), None) is not None
        self.placement = Placement(fixed or (prior.located and "position" in prior), context.known)
        self._start_from_imu = matrices(first.path[0])
        self.nav_from_vessel = self.navigator.nav_from_start @ first.knots[0, 7:].reshape(3, 3)
        self.overruled: Mapping[str, str] = {}  # the settings that the data refute, and their aids
        self.wild: frozenset[tuple[str, float]] = frozenset()  # readings, by name and stamp
        self._deck = self._start_from_imu.T @ first.knots[0, 7:].reshape(3, 3)[:, 2]  # its normal
        self.last_read: tuple[Bank, Array, earth_rate.Belief] | None = None
        self.belief, self._first_bias = self._read_out(), self.navigator.bias
        self.oriented = self._knows_north  # whether the reference's north is nearly true
        self._unsteered = np.zeros(3)  # the way made with neither north nor a position

    def prior(self) -> Prior:
        """What it knows now, for another filter to start from."""
        state, covariance = self.joint(self.bank)
        covariance[POSITION, POSITION] += np.diag(self.unseen)
        covariance[YAW, YAW] += orientation.UNKNOWN**2 * (not self.oriented)
        found = priors.taken(state, covariance, self.aids, self.navigator, self._start_from_imu)
        return replace(
            found if self._latitude_known else found.without("attitude", "position", "biases"),
            stamp=self.stamp,
            under_way=self.berth.under_way,
            climb=self.berth.climb,
            located=self.placement.located,
            usage={a.name: (a.noise, self.usage[a.name].trusted_s) for a in self.instruments},
        )

    def joint(self, bank: Bank) -> tuple[Array, Array]:
        """The mean and the covariance of all states, over the members as they are believed."""
        bank, weights = bank.copy(), normalised(self.belief.log_weights)
        if self._latitude_known or self.sensor.is_blind:
            earth_rate.constrain(bank)
        return blend(weights, bank.states, bank.covariances)

    @property
    def aids(self) -> list[Aid]:
        return [self.berth, *self.instruments]

    def study(self, navigator: Navigator, epochs: Sequence[Epoch], instruments_too: bool) -> None:
        """Measure the waves, and the instruments' noise, over these epochs."""
        epochs, prior = screened(epochs, self.context.treatments), self.context.prior
        self.berth.study(leg := Leg(navigator, epochs))
        if instruments_too and self.sensor.is_blind:
            self._assume(sensor_noise.measured(self.context.sensor, leg, self.context))
        if instruments_too:
            self.wild = frozenset(
                (aid.name, epochs[k].stamp) for aid in self.instruments for k in aid.wild(leg)
            )
            leg.epochs = screened(leg.epochs, [Treatment(name, at, at) for name, at in self.wild])
            for aid in self.instruments:
                aid.study(leg)
                if prior.stored and aid.noise and (kept := prior.usage.get(aid.name, (None,))[0]):
                    aid.noise = aid.noise.or_longer(kept)

    def step(self, epochs: Sequence[Epoch], linked: bool = False) -> backward.Link | None:
        """If `linked`, it also returns what smoothing needs of this step."""
        epochs = screened(epochs, self.context.treatments)
        before = self._smoothed_member() if linked else None
        relocated = self.place(epochs)
        bank, (step, offered) = self.bank, self.prepare(epochs)
        used = np.concatenate([offered[0].ravel(), *self._gate(step, offered[1:])])
        link = None
        if before:
            after, one = self._smoothed_member(), int(np.flatnonzero(self.awake == SMOOTHED)[0])
            rows, noise = self.model_of(one, step)
            joint = bank.predicted(one, rows, noise)[1]
            link = backward.link(self.navigator, *after, rows, joint, used, step.measured)
            link = backward.relocated(link, before, after) if relocated else link
        mean, spread, shared = bank.advance(self.model, self.awake, (step.rows, step.noise), used)
        bank.update(step.measured[used] - mean, spread, shared, _TEMPER)

        self.navigator.advance(step.leg)
        origin = bank.states[UNCONSTRAINED].copy()
        bank.states[:, CENTRE] -= step.leg.displacements[-1]
        # A manoeuvre can refute a setting within seconds, but then it strains the readings too.
        strained = any(one.strain > 1.0 or one.refused for one in self.usage.values())
        if strained or self.time < STUDY_SPAN or round(self.time / self._duration) % _CALM == 0:
            self.overruled = constraints.refuted(bank, self.instruments, self.overruled)
        self.belief = self._read_out()
        believed, best = self.belief.state + origin - bank.states[UNCONSTRAINED], self.best
        shown, assumed = any(aid.shows_way(epochs) for aid in self.instruments), self.berth.assumed
        self.bank = way.review(
            self.berth, bank, best, self.awake, shown, self.is_settled or self.is_aided
        )
        if assumed and not self.berth.assumed:
            self.belief = self._read_out()
        self.population, weights = renewed(
            self.population, self.bank, self.belief.log_weights, self.berth
        )
        self.belief = self.belief._replace(log_weights=weights)
        correction = self._feed_back()
        self.oriented &= self._knows_north
        self.nav_from_vessel = step.leg.nav_from_vessel[-1]
        self._start_from_imu = epochs[-1].start_from_imu
        return link and backward.closed(link, origin, believed, correction)

    def place(self, epochs: Sequence[Epoch]) -> bool:
        """Follow the treatments into these next epochs. True if an instrument that is new, or has
        a new offset, has relocated the vessel."""
        treatments, end, relocated = self.context.treatments, epochs[-1].stamp, False
        for aid in self.instruments:
            aid.widening = widening(aid.name, end, treatments)
            if not any(aid.name in epoch.readings for epoch in epochs):
                continue
            ended = [t for t in treatments if t.name == aid.name and aid.heard_at < t.end < end]
            offsets, aid.heard_at = [one.doubted_s for one in ended if one.offset], end
            if offsets:
                aid.allow_offset(self.bank)
            if not (aid.begun and self.oriented) and aid.observes == YAW:
                self._take_up(aid, Leg(self.navigator, epochs))
            due = offsets or not self.placement.located
            if due and (place := aid.start_of(Leg(self.navigator, epochs))):
                move = earth.offsets(self.navigator.position, np.array([place]))[0]
                placed = self.placement.after(move, self.stamp, max(offsets, default=0.0))
                self.placement = placed._replace(known=self.context.known)
                self.navigator.position, aid.begun, relocated = place, False, True
                forget_place(self.bank, place.latitude)
                for other in self.instruments:
                    other.relocated()
        return relocated

    def _take_up(self, aid: Instrument, leg: Leg) -> None:
        """A first heading turns the reference; or if that has a north already, it may be askew."""
        if (turn := aid.turn_of(leg)) is None:
            return
        if self.oriented:
            aid.take_up(turn, self.bank)
        else:
            self.orient(turn)

    def orient(self, angle: float) -> None:
        orientation.orient(self.bank, self.navigator, angle, self.placement.located)
        self.nav_from_vessel = frames.exp(angle * frames.UP) @ self.nav_from_vessel
        logged = any(self.usage[a.name].used for a in self.instruments if a.observes == VELOCITY)
        if logged and self.placement.located:
            orientation.doubt_motion(self.bank, angle, self.navigator.velocity, self._unsteered)
        if aid := self.locating:
            orientation.regain_arm(self.bank, aid, self.nav_from_vessel)
        self.oriented, self._unsteered = True, self._unsteered * (not self.placement.located)

    def prepare(self, epochs: Sequence[Epoch]) -> tuple[Step, list[Array]]:
        """The next step's model, and the rows for which each aid has a measurement."""
        leg, bank, best = Leg(self.navigator, epochs), self.bank, self.best
        leads = [self.stamp - self.time, *(epoch.stamp - epoch.time for epoch in epochs)]
        self.time, self.stamp = epochs[-1].time, epochs[-1].stamp
        if any(doubt := [*map(sum, zip(*(epoch.doubt.tolist() for epoch in epochs), strict=True))]):
            bank.covariances[:, _RATES, _RATES] += np.repeat(doubt, 3)
        if self.sensor.is_blind:  # no later pass begins any nearer to level
            sag = error_model.sag(bank.covariances[best], leg)
            bank.covariances[:, CLIMB, CLIMB] += sag**2
        count = self.model.rows.shape[1]
        step = Step(leg, bank.states[best].copy(), bank.covariances[best].copy(), count)
        offered = [self.enter(aid, step) for aid in self.aids]
        # Where the IMU's stamps step against its samples, an aid's may not: its lag may then change.
        if max(leads) - min(leads) > _STEADY_S:
            for aid, rows in zip(self.aids, offered, strict=True):
                if "lag" in aid.at:
                    step.jump(aid.at["lag"], np.diff(leads) ** 2, rows)
        if self.sensor.skew:
            step.noise[_RATES, _RATES] += error_model.skew_noise(self.sensor, leg).repeat(3)
        if not self.oriented:
            orientation.without_heading(step, list(zip(self.aids, offered, strict=True)))
            located = next(places(epochs), None) is not None
            self._unsteered = (self._unsteered + leg.displacements[-1] * _LEVEL) * (not located)
        return step, offered

    def enter(self, aid: Aid, step: Step) -> Array:
        """Put its measurements into the step. Returns their rows, (readings, size)."""
        found = aid.measure(step) or _nothing(aid.size, len(step.state))
        rows = aid.rows[found.epochs]
        if len(rows):
            step.put(rows, found)
        aid.propagate(step, self.bank, rows, found)
        if isinstance(aid, Instrument):
            aid.begun |= len(rows) > 0
        return rows

    def model_of(self, members: int | Array, step: Step, first: int = 0) -> tuple[Array, Array]:
        """Their joint rows from the `first` on, and the noise of those."""
        kinds = self.awake[members]
        noise = self.model.noise[kinds, first:, first:] + step.noise[first:, first:]
        return self.model.rows[kinds, first:] + step.rows[first:], noise

    def _gate(self, step: Step, offered: Sequence[Array]) -> Iterator[Array]:
        """The rows to use, of those that each instrument has `offered`."""
        # The likeliest member may be wrong about the motion; the other cannot be. Nor is it
        # rare for a MEMS IMU to be worse than assumed.
        pair = np.array([self.best, UNCONSTRAINED_WORSE if self.sensor.is_blind else UNCONSTRAINED])
        first = self.berth.rows[-1, -1] + 1
        mean, joint = self.bank.predicted(pair, *self.model_of(pair, step, first))
        misses, variances = step.measured[first:] - mean, joint.diagonal(0, 1, 2)
        for aid, rows in zip(self.instruments, offered, strict=True):
            usage, own = self.usage[aid.name], rows - first
            if not len(rows):
                self.usage[aid.name] = usage.after([], [], 0.0, usage.innovation)
                continue
            numbers = ((rows[:, 0] - aid.rows[0, 0]) // aid.size).tolist()
            stamps = [step.leg.epochs[k].stamp for k in numbers]
            good = np.array([(aid.name, at) not in self.wild for at in stamps])
            member, passed, strain = gate.by_either(misses, joint, own[good], 0, 1)
            good[good], last = passed, slice(own[-1, 0], own[-1, -1] + 1)
            innovation = misses[member, last].tolist(), variances[member, last].tolist()
            self.usage[aid.name] = usage.after(stamps, good.tolist(), strain, innovation)
            yield rows[good].ravel()

    def copy(self) -> "Tracker":
        twin = _copy(self)
        twin.navigator, twin.bank = _copy(self.navigator), self.bank.copy()
        twin.berth, twin.instruments = _copy(self.berth), list(map(_copy, self.instruments))
        twin.usage = dict(self.usage)
        twin.belief = self.belief._replace(state=self.belief.state.copy())
        return twin

    def alone(self, treatments: Sequence[Treatment], later: "Tracker") -> "Tracker":
        """For fault isolation: the likeliest member alone, believing nothing about the motion.
        Its reference will not be steered, so it takes out the biases that are known `later`."""
        twin = self.copy()
        twin.bank = self.bank.copy([self.best])
        twin.keep_studies(later)
        if self.navigator.bias is not None and (bias := later.navigator.bias) is not None:
            twin.bank.states[:, SAMPLE_BIASES] -= bias - self.navigator.bias
            twin.navigator.bias = bias
        twin.placement = self.placement._replace(moved_by=np.zeros(3))
        twin.belief = self.belief._replace(log_weights=np.zeros(1))
        twin.population = self.population._replace(awake=np.array([UNCONSTRAINED]))
        twin.context = replace(self.context, treatments=tuple(treatments))
        if self._latitude_known or self.sensor.is_blind:
            earth_rate.constrain(twin.bank)
        return twin

    def keep_studies(self, later: "Tracker") -> None:
        self.wild, self.berth.waves = later.wild, later.berth.waves
        self._assume(later.sensor)
        for ours, theirs in zip(self.instruments, later.instruments, strict=True):
            ours.assume(theirs.noise)

    def adopt(self, context: Context, epoch: Epoch) -> bool:
        """Add the states of the instruments that first speak in this epoch."""
        latitude = self.navigator.position.latitude
        if any(abs(place[0] - latitude) > _SAME_LATITUDE for place in places([epoch])):
            return False
        self.context = context
        for name in sorted(context.heard.difference(self.usage)):
            aid, self.usage[name] = INSTRUMENTS[name](context), gate.Usage()
            self.instruments.append(aid)
            self._lay_out({aid.name: aid.point for aid in self.aids[:-1]})
            self.bank = priors.adopted(context.prior, self.bank, aid)
            forks = np.pad(self.population.fork_variances, [(0, 0), (0, len(aid.sigmas))])
            self.population = self.population._replace(fork_variances=forks)
        self.belief = self._read_out()
        return True

    @property
    def locating(self) -> Instrument | None:
        """The one that has last given the position."""
        used = (a for a in self.instruments if a.observes == POSITION and self.usage[a.name].used)
        return max(used, key=lambda aid: self.usage[aid.name].used_at, default=None)

    @property
    def is_linear(self) -> bool:
        """Not so near a pole that the sensor loses north, and nothing else gives it."""
        seen = self.sensor.heading_floor(self.belief.latitude) < _NOT_LINEAR
        return seen or self.sensor.is_blind or self._is_headed

    @property
    def gives_heading(self) -> bool:
        return self.oriented and (self._is_headed or not self.sensor.is_blind)

    @property
    def _is_headed(self) -> bool:
        return any(aid.observes == YAW and aid.begun for aid in self.instruments)

    @property
    def _knows_north(self) -> bool:
        variance = self.belief.covariance[HEADING, HEADING]
        return not self.sensor.is_blind or bool(variance < orientation.KNOWN**2 / 2.0)

    @property
    def is_settled(self) -> bool:
        return bool(self.belief.covariance[HEADING, HEADING] < _SETTLED**2)

    @property
    def points(self) -> Linearisation:
        """Where another pass should linearise."""
        points = {aid.name: aid.point + self._strayed(aid) for aid in self.instruments}
        return points | ({} if self.berth.first_way is None else {way.FIRST: self.berth.first_way})

    @property
    def is_near_reference(self) -> bool:
        """Whether the attitude and the aids' own states are close enough for the linear model,
        or too vague for a better reference to be known."""
        if self.berth.began_wrongly:
            return False
        if self._first_bias is not None:  # it has been steered at every step
            moved = self.navigator.bias + self.belief.state[SAMPLE_BIASES] - self._first_bias
            return bool(
                np.linalg.norm(moved[:3] @ self._level_axes) < _NEAR_BIAS + self._bias_sigma
            )
        best = self.bank.covariances[self.best]
        sigmas, own = np.sqrt(self.belief.covariance.diagonal()[ATTITUDE]), np.sqrt(best.diagonal())
        return bool((abs(self.belief.state[ATTITUDE]) < np.maximum(LINEAR, sigmas)).all()) and all(
            (abs(self._strayed(aid)) <= aid.reach + 2.0 * own[aid.states]).all()
            for aid in self.aids
        )

    def relinearise(self) -> None:
        """Move the reference to the estimated attitude, and each aid's model with it."""
        state, turn = self.belief.state, self.belief.state[ATTITUDE].copy()
        self.bank.states[:, ATTITUDE] -= turn
        state[ATTITUDE], turn[HEADING] = 0.0, turn[HEADING] * self.oriented
        self.navigator.nav_from_start = frames.exp(turn) @ self.navigator.nav_from_start
        # The first estimates of the bias would lead away from what an earlier pass has found.
        if self.navigator.bias is not None and self._bias_sigma < 2.0 * _NEAR_BIAS:
            # The accelerometers' bias through the deck is left: the heave would feel each change.
            moved = state[SAMPLE_BIASES].copy()
            moved[3:] -= self._deck * (self._deck @ moved[3:])
            self.navigator.bias = self.navigator.bias + moved
            self.bank.states[:, SAMPLE_BIASES] -= moved
            state[SAMPLE_BIASES] -= moved
        for aid in self.aids:
            moved = self._strayed(aid)
            aid.follow(self.bank, turn, self.nav_from_vessel, moved)
            aid.point = aid.point + moved
            self.bank.states[:, aid.states] -= moved
            state[aid.states] -= moved

    @property
    def attitude_floor(self) -> Array:
        """Variances that no member can know of. No manoeuvre shows how the gyros' axes lean against the case."""
        heading = 0.0 if self.gives_heading else orientation.UNKNOWN
        return np.array([self.sensor.skew, self.sensor.skew, heading]) ** 2

    @property
    def unseen(self) -> Array:
        """The variances of the position that no member can know of."""
        arms = 0.0 if self.oriented else orientation.arm_variance(self.instruments)
        level = (
            self._unsteered.dot(self._unsteered)
            + arms
            + rival(self.stamp, self.context.treatments) ** 2
        )
        return sum(
            (a.unseen for a in self.instruments),
            self.placement.doubt(self.stamp) ** 2 + level * _LEVEL,
        )

    def believed(self) -> Bank:
        """The bank, conditioned on what is given."""
        return constraints.believed(self.bank, self.aids, self.overruled)

    @property
    def awake(self) -> Array:
        return self.population.awake

    @property
    def is_aided(self) -> bool:
        return any(self.usage[n].trusted_s > _TELLS_MOTION_S for n in of_motion() & set(self.usage))

    def _smoothed_member(self) -> tuple[Array, Array]:
        """For smoothing: the states of UNCONSTRAINED and of SMOOTHED, and the latter's covariance."""
        one = int(np.flatnonzero(self.awake == SMOOTHED)[0])
        return self.bank.states[[UNCONSTRAINED, one]], self.bank.covariances[one].copy()

    @property
    def best(self) -> int:
        return int(self.belief.log_weights.argmax())

    def _lay_out(self, points: Linearisation) -> None:
        """Give each aid its states and its rows."""
        state = INERTIAL.stop
        size = row = state + sum(one.size for aid in self.aids for one in aid.declared.values())
        for aid in self.aids:
            aid.place(state, row, points.get(aid.name))
            state, row = aid.states.stop, row + aid.rows.size
        observed = tuple(range(a.observes.start, a.observes.stop) for a in self.instruments)
        self._shape = Shape(size, observed)
        self._assume(self.sensor)

    def _assume(self, sensor: Sensor) -> None:
        self.sensor, self.model = sensor, model(sensor, self._duration, self._shape)

    @property
    def _bias_sigma(self) -> float:
        """Of the gyros, about the level axes."""
        covariance, axes = self.bank.covariances[self.best, GYRO_BIAS, GYRO_BIAS], self._level_axes
        return math.sqrt(np.trace(axes.T @ covariance @ axes) / 2.0)

    @property
    def _level_axes(self) -> Array:
        """East and north in the IMU's axes; the bias about the third may never be known."""
        return (self.navigator.nav_from_start @ self._start_from_imu)[:2].T

    def _strayed(self, aid: Aid) -> Array:
        return self.belief.state[aid.states] * (aid.reach > 0.0)

    def _read_out(self) -> earth_rate.Belief:
        known = self._latitude_known or self.sensor.is_blind
        read = earth_rate.at_latitude if known else earth_rate.found
        bank = constraints.believed(self.bank, self.aids, self.overruled, INERTIAL)
        belief = read(bank, self.navigator.position.latitude)
        self.last_read = (
            None if bank is self.bank else (bank, self.awake, belief)
        )  # for the evidence
        return belief

    def _feed_back(self) -> Array:
        """Move the reference to the estimated velocity and position. Returns the first change."""
        state, bank = self.belief.state, self.bank
        # In full, the correction would grow from step to step while heading is a radian off.
        velocity = state[VELOCITY] / (1.0 + state[HEADING] ** 2 * self.oriented)
        self.navigator.correct(np.zeros(3), velocity, state[POSITION])
        moved = np.zeros(len(state))
        moved[VELOCITY], moved[POSITION], moved[CENTRE] = velocity, state[POSITION], state[POSITION]
        bank.states -= moved
        # The heading error turns the corrected velocity from now on. Left out, the step in the
        # reference's velocity would look like a manoeuvre, and feign a hold on heading too.
        bank.shear(VELOCITY, YAW, frames.ABOUT_UP.dot(velocity)[:, None] * self.oriented)
        return velocity


def _copy(original: _T) -> _T:
    """As `copy.copy`, in a fifth of its time."""
    twin = object.__new__(type(original))
    twin.__dict__.update(original.__dict__)
    return twin


@cache
def _nothing(size: int, states: int) -> Measurement:
    none = np.zeros((0, size, states))
    return Measurement(np.zeros(0, int), np.zeros(0), none[:, :, 0], none, none[:, :, :size])
