"""One pass of the filter bank along a reference trajectory, a step at a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.aids.aid import Aid, Step
from marine_align.aids.berth import CENTRE, FASTEST, MOTION, Berth, shift_places
from marine_align.aids.context import Context
from marine_align.fine.self_tuning import earth_rate, evidence, members
from marine_align.fine.self_tuning.gate import Gate
from marine_align.fine.self_tuning.members import JUDGE, LOG_PRIORS, MEMBERS, WORSE_JUDGE
from marine_align.fitting import start
from marine_align.inertial import Array, Bank, Epoch, Estimate, Leg, Navigator, error_model, frames
from marine_align.inertial.error_model import (
    ACCEL_BIAS,
    ATTITUDE,
    EARTH_RATE,
    GYRO_BIAS,
    HEADING,
    POSITION,
    VELOCITY,
)

LINEAR = np.radians([0.05, 0.05, 0.3])  # attitude errors that the linear model bears well
_TEMPER = 0.8  # no member is exactly right, so the evidence between them is discounted
_DEAD, _REBORN = -22.0, -9.0  # log weights
_YOUNG = 3  # steps for which a forked member is left to prove itself
_NOT_LINEAR = math.radians(20.0)  # a floor beyond which a small heading sigma is an artefact
_IN_USE_S = 12.0  # since an instrument's last good reading

Points = Mapping[str, Array]  # by aid, where its model is linearised


class Tracker:
    def __init__(
        self, seed: Estimate, history: Sequence[Epoch], context: Context, points: Points
    ) -> None:
        self.navigator = start.navigator_for(seed, history, context)
        self._nav_from_vessel, self._time = frames.IDENTITY, history[0].time
        self._sensor = context.sensor
        self._latitude_known = context.position(history) is not None

        first_aided = next((e.time - self._time for e in history if e.readings), None)
        self._berth = Berth(context, first_aided)
        instruments = [kind(context) for name, kind in INSTRUMENTS.items() if name in context.heard]
        self._gates = {instrument.name: Gate() for instrument in instruments}
        self._heard_at = dict.fromkeys(self._gates, -math.inf)
        self.aids: list[Aid] = [self._berth, *instruments]
        size = error_model.SIZE + sum(len(aid.sigmas) for aid in self.aids)
        state, row = error_model.SIZE, size
        for aid in self.aids:
            aid.place(state, row, points.get(aid.name))
            state, row = aid.states.stop, row + aid.row_count
        shape = members.Shape(
            size, self._berth.way > 0.0, tuple(i.senses.start for i in instruments)
        )
        self._model = members.model(context.sensor, round(history[0].duration, 3), shape)

        opening = Leg(self.navigator, history[:30])
        velocities = (aid.first_velocity(opening) for aid in reversed(self.aids))
        self.navigator.velocity = next(v for v in velocities if v is not None).clip(-50.0, 50.0)

        variances, self._fork_variances = np.zeros((2, len(MEMBERS), size))
        variances[:, error_model.SIZE :] = np.concatenate([a.sigmas for a in self.aids]) ** 2
        for own, forked, member in zip(variances, self._fork_variances, MEMBERS, strict=True):
            own[: error_model.SIZE] = members.inertial_variances(member.sensor(self._sensor))
            own[MOTION] = self._berth.motion_variances(member.ship, forked=False)
            forked[MOTION] = self._berth.motion_variances(member.ship, forked=True)
            forked[GYRO_BIAS] = own[GYRO_BIAS] * member.worse
        variances[:, VELOCITY] = (FASTEST + 10.0 * self._berth.way) ** 2
        variances[:, ATTITUDE] = (
            start.attitude_sigmas(seed, math.radians(2.0), math.radians(30.0)) ** 2
        )
        self.bank = Bank(variances[:, :, None] * np.eye(size), LOG_PRIORS.copy(), row)
        located = next((e.time - self._time for e in history if "fixes" in e.readings), 0.0)
        shift_places(self.bank, 1.0 + FASTEST * located)
        for aid in self.aids:
            self.bank.states[:, aid.states] = aid.told - aid.point
        self._ages = np.zeros(len(MEMBERS))
        self.belief = self._read_out()

    def study(self, navigator: Navigator, epochs: Sequence[Epoch], instruments_too: bool) -> None:
        """Measure the waves, and the instruments' noise, over these epochs."""
        leg = Leg(navigator, epochs)
        for aid in self.aids if instruments_too else self.aids[:1]:
            aid.study(leg)

    def step(self, epochs: Sequence[Epoch]) -> None:
        leg, bank, self._time = Leg(self.navigator, epochs), self.bank, epochs[-1].time
        if (doubt := np.sum([epoch.doubt for epoch in epochs], axis=0)).any():
            bank.covariances[:, range(6), range(6)] += np.repeat(doubt, 3)
        if "fixes" in self._gates and (shift := self._gates["fixes"].shift()):
            shift_places(bank, shift)
        best, (count, size) = int(np.argmax(self.belief.log_weights)), self._model[0].shape[1:]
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
        offered = [aid.measure(step, bank) for aid in self.aids]
        mean, joint = bank.predict(*self._model, step.rows, step.noise)
        used = [offered[0].ravel()]
        for (name, gate), rows in zip(self._gates.items(), offered[1:], strict=True):
            if len(flat := rows.ravel()):
                self._heard_at[name] = self._time
                misses = (step.measured - mean[best])[rows]
                used.append(
                    rows[gate.select(misses, joint[best][flat][:, flat], self._time)].ravel()
                )
        flat = np.concatenate(used)
        bank.update(mean, joint, flat, step.measured[flat], _TEMPER)

        self.navigator.advance(leg)
        bank.states[:, CENTRE] -= leg.displacements[-1]
        self.belief = self._read_out()
        self._renew()
        self._feed_back()
        self._nav_from_vessel = leg.nav_from_vessel[-1]

    @property
    def points(self) -> Points:
        """Where another pass should linearise."""
        return {aid.name: aid.point + self._strayed(aid) for aid in self.aids[1:]}

    @property
    def is_near_reference(self) -> bool:
        """Whether the attitude and the aids' own states are close enough for the linear model,
        or too vague for a better reference to be known."""
        best = self.bank.covariances[np.argmax(self.belief.log_weights)]
        sigmas, own = np.sqrt(self.belief.covariance.diagonal()), np.sqrt(best.diagonal())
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
            epoch, self.belief.covariance, state[GYRO_BIAS], state[ACCEL_BIAS]
        )
        if (floor := self._sensor.heading_floor(reference.latitude)) > _NOT_LINEAR:
            reference.covariance[2, 2] = max(reference.covariance[2, 2], min(floor, 1.4) ** 2)
        return replace(
            reference,
            nav_from_start=frames.exp(state[ATTITUDE]) @ reference.nav_from_start,
            latitude=self.belief.latitude,
            drift=reference.drift + np.array([0.0, *state[EARTH_RATE]]),
            position=self.navigator.position,
        )

    def evidence(self) -> evidence.Evidence:
        since = self._time - _IN_USE_S
        return evidence.gather(
            self.bank,
            self.belief,
            self.navigator.position.latitude,
            tuple(name for name, gate in self._gates.items() if gate.used_at > since),
            {
                name: 1.0 - sum(gate.outcomes) / len(gate.outcomes)
                for name, gate in self._gates.items()
                if len(gate.outcomes) >= 60 and self._heard_at[name] > since
            },
            {aid.name: aid.point + self.belief.state[aid.states] for aid in self.aids},
        )

    def _strayed(self, aid: Aid) -> Array:
        return self.belief.state[aid.states] * (aid.reach > 0.0)

    def _read_out(self) -> earth_rate.Belief:
        read = earth_rate.told if self._latitude_known else earth_rate.found
        return read(self.bank, self.navigator.position.latitude)

    def _renew(self) -> None:
        """Fork the hopeless members off the best one, ready for a change such as casting off."""
        self._ages += 1
        logs = np.maximum(self.belief.log_weights, self.bank.log_weights)
        hopeless = (logs < _DEAD + LOG_PRIORS) & (self._ages >= _YOUNG)
        families = [(int(np.argmax(self.belief.log_weights)), np.flatnonzero(hopeless[:JUDGE]))]
        if all(
            weights[WORSE_JUDGE] - weights[JUDGE] < _DEAD
            for weights in (self.belief.log_weights, self.bank.log_weights)
        ):
            families.append((JUDGE, np.array([WORSE_JUDGE])))
        for parent, children in families:
            if len(children):
                logs = _REBORN + LOG_PRIORS[children]
                self.bank.fork(parent, children, MOTION, self._fork_variances[children], logs)
                self._ages[children] = 0

    def _feed_back(self) -> None:
        """Move the reference to the estimated velocity and position."""
        state, bank = self.belief.state, self.bank
        # In full, the correction would grow from step to step while heading is a radian off.
        velocity = state[VELOCITY] / (1.0 + state[HEADING] ** 2)
        self.navigator.correct(np.zeros(3), velocity, state[POSITION])
        bank.states[:, VELOCITY] -= velocity
        bank.states[:, POSITION] -= state[POSITION]
        bank.states[:, CENTRE] -= state[POSITION]
        # The heading error turns the corrected velocity from now on. Left out, the step in the
        # reference's velocity would look like a manoeuvre, and feign a hold on heading too.
        bank.shear(
            VELOCITY, slice(HEADING, HEADING + 1), frames.cross(frames.UP, velocity)[:, None]
        )
