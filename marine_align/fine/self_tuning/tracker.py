"""The filter bank along a reference trajectory, a step at a time."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.aids.aid import Aid, Step
from marine_align.aids.berth import CENTRE, FASTEST, MOTION, Berth, shift_places
from marine_align.aids.context import Context
from marine_align.fine.self_tuning import backward, earth_rate, gate, members
from marine_align.fine.self_tuning.evidence import Evidence, gather
from marine_align.fine.self_tuning.members import (
    FOLLOWER,
    JUDGE,
    LOG_PRIORS,
    LOOKOUTS,
    MEMBERS,
    WORSE_JUDGE,
)
from marine_align.fitting import start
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
from marine_align.inertial.error_model import (
    ACCEL_BIAS,
    ATTITUDE,
    EARTH_RATE,
    GRAVITY,
    GYRO_BIAS,
    HEADING,
    POSITION,
    VELOCITY,
)
from marine_align.inertial.estimate import Kinematics

LINEAR = np.radians([0.05, 0.05, 0.3])  # attitude errors that the linear model bears well
_TEMPER = 0.8  # no member is exactly right, so the evidence between them is discounted
_DEAD, _REBORN = -15.0, -9.0  # log weights
_ACQUITTED = -22.0  # that of the worse sensor's judge, at which it starts anew
_NEW = 12  # steps for which its winning means that the motion has changed
_YOUNG = 3  # steps for which a forked member is left to prove itself
_STRIDE = 7  # through the members, so that unlike ones follow each other
_NOT_LINEAR = math.radians(20.0)  # a floor beyond which a small heading sigma is an artefact
_SETTLED = math.radians(1.0)
_DOUBTED_LOG_ODDS, _DOUBTED_SURPRISE = 0.0, 15.0  # well before the checks complain
_SAME_LATITUDE = math.radians(0.5)
_IN_USE_S = 12.0  # since an instrument's last good reading

Points = Mapping[str, Array]  # by aid, where its model is linearised


class Tracker:
    def __init__(
        self, seed: Estimate, history: Sequence[Epoch], context: Context, points: Points
    ) -> None:
        self.navigator = start.navigator_for(seed, history, context)
        self.time = history[0].time - history[0].duration
        self._nav_from_vessel, self._stamp = frames.IDENTITY, history[0].stamp - history[0].duration
        self._sensor, self._duration = context.sensor, round(history[0].duration, 3)
        self._latitude_known = context.position(history) is not None
        self.berth = Berth(
            context, next((e.time - history[0].time for e in history if e.readings), None)
        )
        self.instruments = [
            kind(context) for name, kind in INSTRUMENTS.items() if name in context.heard
        ]
        self.records = {aid.name: gate.Record() for aid in self.instruments}
        self.awake = np.arange(len(MEMBERS))  # which members the bank holds
        size, rows = self._lay_out(points)

        opening = Leg(self.navigator, history[:30])
        velocities = (aid.first_velocity(opening) for aid in reversed(self.aids))
        self.navigator.velocity = next(v for v in velocities if v is not None).clip(-50.0, 50.0)

        variances, self._fork_variances = np.zeros((2, len(MEMBERS), size))
        variances[:, error_model.SIZE :] = np.concatenate([a.sigmas for a in self.aids]) ** 2
        for own, forked, member in zip(variances, self._fork_variances, MEMBERS, strict=True):
            own[: error_model.SIZE] = members.inertial_variances(member.sensor(self._sensor))
            own[MOTION] = self.berth.motion_variances(member.ship, forked=False)
            forked[MOTION] = self.berth.motion_variances(member.ship, forked=True)
            forked[GYRO_BIAS] = own[GYRO_BIAS] * member.worse
        variances[:, VELOCITY] = (FASTEST + 10.0 * self.berth.way) ** 2
        variances[:, ATTITUDE] = (
            start.attitude_sigmas(seed, math.radians(2.0), math.radians(30.0)) ** 2
        )
        self.bank = Bank(variances[:, :, None] * np.eye(size), LOG_PRIORS.copy(), rows)
        located = next((e.time - history[0].time for e in history if "fixes" in e.readings), 0.0)
        shift_places(self.bank, 1.0 + FASTEST * located)
        for aid in self.aids:
            self.bank.states[:, aid.states] = aid.told - aid.point
        self._ages, self._turn = [_NEW] * len(MEMBERS), 0
        self.belief = self._read_out()
        self.moved_by: Array | None = None  # how far `relocate` took it
        self._unplaced: str | None = None  # an instrument that was adopted, until its first reading
        self._evidence: Evidence | None = None

    @property
    def aids(self) -> list[Aid]:
        return [self.berth, *self.instruments]

    def study(self, navigator: Navigator, epochs: Sequence[Epoch], instruments_too: bool) -> None:
        """Measure the waves, and the instruments' noise, over these epochs."""
        leg = Leg(navigator, epochs)
        for aid in self.aids if instruments_too else self.aids[:1]:
            aid.study(leg)

    def step(self, epochs: Sequence[Epoch], linked: bool = False) -> backward.Link | None:
        """If `linked`, it also returns what smoothing needs of this step."""
        bank, best = self.bank, self._best
        step, offered = self.prepare(epochs)
        mean, joint = bank.predict(self.model, self.awake, step.rows, step.noise)
        used, times = [offered[0].ravel()], np.array([epoch.time for epoch in epochs])
        for aid, rows in zip(self.instruments, offered[1:], strict=True):
            if len(flat := rows.ravel()):
                good = gate.select(
                    (step.measured - mean[best])[rows], joint[best].take(flat, 0).take(flat, 1)
                )
                slots = (rows[:, 0] - aid.rows[0, 0]) // 3
                self.records[aid.name] = self.records[aid.name].after(times[slots], good)
                used.append(rows[good].ravel())
        flat = np.concatenate(used)
        link = None
        if linked:
            one = int(np.flatnonzero(self.awake == FOLLOWER)[0])
            states, rows = bank.states[[JUDGE, one]], self.model[0][FOLLOWER] + step.rows
            link = backward.link(
                self.navigator, states, bank.covariances[one], rows, joint[one], flat, step.measured
            )
        bank.update(mean, joint, flat, step.measured[flat], _TEMPER)

        self.navigator.advance(step.leg)
        judged = bank.states[JUDGE].copy()
        bank.states[:, CENTRE] -= step.leg.displacements[-1]
        self.belief = self._read_out()
        believed = self.belief.state + judged - bank.states[JUDGE]
        self._renew()
        correction = self._feed_back()
        self._nav_from_vessel = step.leg.nav_from_vessel[-1]
        return link and backward.closed(link, judged, believed, correction)

    def prepare(self, epochs: Sequence[Epoch]) -> tuple[Step, list[Array]]:
        """The next step's model, and the rows for which each aid has a measurement."""
        if self._unplaced and any(self._unplaced in epoch.readings for epoch in epochs):
            self.relocate(self._unplaced, epochs)
            self._unplaced = None
        leg, bank, best = Leg(self.navigator, epochs), self.bank, self._best
        self.time, self._stamp, self._evidence = epochs[-1].time, epochs[-1].stamp, None
        if any(doubt := [*map(sum, zip(*(epoch.doubt.tolist() for epoch in epochs), strict=True))]):
            bank.covariances[:, range(6), range(6)] += np.repeat(doubt, 3)
        count, size = self.model[0].shape[1:]
        step = Step(
            leg,
            error_model.sensitivities(leg),
            bank.states[best].copy(),
            bank.covariances[best].copy(),
            np.zeros((count, size)),
            np.zeros((count, count)),
            np.zeros(count),
        )
        step.rows[:9, : error_model.SIZE] = step.grown[-1]
        return step, [aid.measure(step, bank) for aid in self.aids]

    def copy(self) -> "Tracker":
        twin = copy.copy(self)
        twin.navigator, twin.bank = copy.copy(self.navigator), self.bank.copy()
        twin.berth, twin.instruments = copy.copy(self.berth), list(map(copy.copy, self.instruments))
        twin.records, twin.belief = (
            dict(self.records),
            self.belief._replace(state=self.belief.state.copy()),
        )
        return twin

    def alone(self) -> "Tracker":
        """For a probe: the likeliest member alone, believing nothing about the motion."""
        twin = self.copy()
        twin.bank, twin.moved_by = self.bank.copy([self._best]), None
        twin.belief = self.belief._replace(log_weights=np.zeros(1))
        twin.awake = np.array([JUDGE])
        if self._latitude_known:
            earth_rate.tell(twin.bank)
        return twin

    def relocate(self, name: str, epochs: Sequence[Epoch]) -> None:
        """Go to where this instrument, if it can, puts the vessel as these next epochs begin."""
        aid, here = (
            next(aid for aid in self.instruments if aid.name == name),
            self.navigator.position,
        )
        if (place := aid.start_of(Leg(self.navigator, epochs))) is None:
            return
        self.moved_by = earth.offsets(here, np.array([place]))[0]
        self._go_to(place)

    def take_back(self, name: str, tried: "Tracker", offset: Array | None) -> None:
        """Use an instrument again, with the noise and at the position that a probe found."""
        self.records[name] = replace(self.records[name], refused=())
        for ours, theirs in zip(self.instruments, tried.instruments, strict=True):
            if ours.name == name:
                ours.noise = theirs.noise
        if offset is not None:
            self._go_to(earth.moved(tried.navigator.position, tried.bank.states[0, POSITION]))

    def adopt(self, context: Context, epoch: Epoch) -> bool:
        """Add the states of the instruments that first speak in this epoch."""
        place = context.position([epoch])
        if (
            "fixes" in epoch.readings
            and place
            and abs(place.latitude - self.navigator.position.latitude) > _SAME_LATITUDE
        ):
            return False
        for name in sorted(context.heard.difference(self.records)):
            aid, self.records[name] = INSTRUMENTS[name](context), gate.Record()
            self.instruments.append(aid)
            _, rows = self._lay_out({aid.name: aid.point for aid in self.aids[:-1]})
            self.bank = self.bank.extended(aid.told - aid.point, aid.sigmas**2, rows)
            self._fork_variances = np.pad(self._fork_variances, [(0, 0), (0, len(aid.sigmas))])
            self._unplaced = name
        self.belief = self._read_out()
        return True

    def stamp_of(self, time: float) -> float:
        return self._stamp - (self.time - time)

    @property
    def is_settled(self) -> bool:
        return bool(self.belief.covariance[HEADING, HEADING] < _SETTLED**2)

    @property
    def doubts_sensor(self) -> bool:
        found, blind = self.evidence, self._sensor.heading_floor(self.belief.latitude) > _NOT_LINEAR
        return not blind and (
            found.worse_log_odds > _DOUBTED_LOG_ODDS or found.surprise > _DOUBTED_SURPRISE
        )

    @property
    def points(self) -> Points:
        """Where another pass should linearise."""
        return {aid.name: aid.point + self._strayed(aid) for aid in self.aids[1:]}

    @property
    def is_near_reference(self) -> bool:
        """Whether the attitude and the aids' own states are close enough for the linear model,
        or too vague for a better reference to be known."""
        best = self.bank.covariances[self._best]
        sigmas, own = np.sqrt(self.belief.covariance.diagonal()[ATTITUDE]), np.sqrt(best.diagonal())
        return bool((abs(self.belief.state[ATTITUDE]) < np.maximum(LINEAR, sigmas)).all()) and all(
            (abs(self._strayed(aid)) <= aid.reach + 2.0 * own[aid.states]).all()
            for aid in self.aids
        )

    def relinearise(self) -> None:
        """Move the reference to the estimated attitude, and each aid's model with it."""
        state, turn = self.belief.state, self.belief.state[ATTITUDE].copy()
        self.navigator.nav_from_start = frames.exp(turn) @ self.navigator.nav_from_start
        self.bank.states[:, ATTITUDE] -= turn
        state[ATTITUDE] = 0.0
        for aid in self.aids:
            moved = self._strayed(aid)
            aid.follow(self.bank, turn, self._nav_from_vessel, moved)
            aid.point = aid.point + moved
            self.bank.states[:, aid.states] -= moved
            state[aid.states] -= moved

    def estimate(self, epoch: Epoch) -> Estimate:
        state = self.belief.state
        reference = self.navigator.estimate(
            epoch, self.belief.covariance[ATTITUDE, ATTITUDE], state[GYRO_BIAS], state[ACCEL_BIAS]
        )
        if (floor := self._sensor.heading_floor(reference.latitude)) > _NOT_LINEAR:
            reference.covariance[2, 2] = max(reference.covariance[2, 2], min(floor, 1.4) ** 2)
        pull = (
            -reference.nav_from_start @ epoch.start_from_imu @ state[ACCEL_BIAS]
            - state[GRAVITY] * frames.UP
        )
        return replace(
            reference,
            nav_from_start=frames.exp(state[ATTITUDE]) @ reference.nav_from_start,
            latitude=self.belief.latitude,
            drift=reference.drift + np.array([0.0, *state[EARTH_RATE]]),
            kinematics=Kinematics(
                self.navigator.position,
                self.navigator.velocity,
                self.belief.covariance[3:, 3:],
                pull,
            ),
        )

    @property
    def evidence(self) -> Evidence:
        if self._evidence is None:
            self._evidence = gather(
                self.bank,
                self.awake,
                self.belief,
                self.navigator.position.latitude,
                tuple(
                    sorted(n for n, r in self.records.items() if r.used_at > self.time - _IN_USE_S)
                ),
                any(record.used for record in self.records.values()),
                {aid.name: aid.point + self.belief.state[aid.states] for aid in self.aids},
            )
        return self._evidence

    @property
    def _best(self) -> int:
        return int(self.belief.log_weights.argmax())

    def _lay_out(self, points: Points) -> tuple[int, int]:
        """Give each aid its states and its rows. Returns how many there are of each."""
        size = error_model.SIZE + sum(len(aid.sigmas) for aid in self.aids)
        state, row = error_model.SIZE, size
        for aid in self.aids:
            aid.place(state, row, points.get(aid.name))
            state, row = aid.states.stop, row + aid.row_count
        senses = tuple(aid.senses.start for aid in self.instruments)
        shape = members.Shape(size, self.berth.way > 0.0, senses)
        self.model = members.model(self._sensor, self._duration, shape)
        return size, row

    def _go_to(self, position: earth.Position) -> None:
        self.navigator.position = position
        shift_places(self.bank, 30.0)

    def _strayed(self, aid: Aid) -> Array:
        return self.belief.state[aid.states] * (aid.reach > 0.0)

    def _read_out(self) -> earth_rate.Belief:
        read = earth_rate.told if self._latitude_known else earth_rate.found
        return read(self.bank, self.navigator.position.latitude)

    def _renew(self) -> None:
        """Let the hopeless members sleep, and fork sleepers off the best one, ready for a change
        such as casting off: one at a step in turn, and all of them once the motion has changed."""
        bank, best, told = self.bank, self._best, self.belief.log_weights
        awake, ages = self.awake.tolist(), [age + 1 for age in self._ages]
        hopes = (np.maximum(told, bank.log_weights) - LOG_PRIORS[self.awake]).tolist()
        parents = [
            k
            for k, (hope, age) in enumerate(zip(hopes, ages, strict=True))
            if hope >= _DEAD or age < _YOUNG or k in (JUDGE, WORSE_JUDGE, best)
        ]
        kinds = [awake[k] for k in parents]
        self._turn = (self._turn + _STRIDE) % len(MEMBERS)
        wakes = range(len(MEMBERS)) if ages[best] < _NEW else (*LOOKOUTS, self._turn)
        born = sorted(set(wakes).difference(kinds))

        children = list(range(len(parents), len(parents) + len(born)))
        parents, kinds = parents + [best] * len(born), kinds + born
        if max(logs[WORSE_JUDGE] - logs[JUDGE] for logs in (told, bank.log_weights)) < _ACQUITTED:
            parents[WORSE_JUDGE] = JUDGE
            children.append(WORSE_JUDGE)
        self._ages = [0 if k in children else ages[parent] for k, parent in enumerate(parents)]
        if children or len(parents) < len(awake):
            self.awake, told = np.array(kinds), told.take(parents)
            bank.select(parents)
            for child in children:
                prior = _REBORN + LOG_PRIORS[kinds[child]]
                bank.renew(child, MOTION, self._fork_variances[kinds[child]], prior)
                told[child] += prior
            self.belief = self.belief._replace(log_weights=told)

    def _feed_back(self) -> Array:
        """Move the reference to the estimated velocity and position. Returns the first change."""
        state, bank = self.belief.state, self.bank
        # In full, the correction would grow from step to step while heading is a radian off.
        velocity = state[VELOCITY] / (1.0 + state[HEADING] ** 2)
        self.navigator.correct(np.zeros(3), velocity, state[POSITION])
        moved = np.zeros(len(state))
        moved[VELOCITY], moved[POSITION], moved[CENTRE] = velocity, state[POSITION], state[POSITION]
        bank.states -= moved
        # The heading error turns the corrected velocity from now on. Left out, the step in the
        # reference's velocity would look like a manoeuvre, and feign a hold on heading too.
        bank.shear(VELOCITY, slice(HEADING, HEADING + 1), frames.ABOUT_UP.dot(velocity)[:, None])
        return velocity
