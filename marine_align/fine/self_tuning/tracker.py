"""The filter bank along a reference trajectory, a step at a time."""

import copy
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.aids.aid import Aid, Step
from marine_align.aids.berth import (
    CENTRE,
    WAY,
    Berth,
)
from marine_align.aids.context import Context
from marine_align.aids.fixes import Fixes
from marine_align.aids.prior import Prior, installation
from marine_align.aids.treatment import Treatment, screened, widening
from marine_align.fine.self_tuning import (
    backward,
    earth_rate,
    gate,
    given,
    members,
    placement,
    priors,
    way,
)
from marine_align.fine.self_tuning.evidence import Evidence, gather
from marine_align.fine.self_tuning.members import (
    FOLLOWER,
    JUDGE,
    LOG_PRIORS,
)
from marine_align.fine.self_tuning.placement import Placement
from marine_align.fine.self_tuning.renewal import Roster, renewed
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
    kalman,
    strapdown,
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
_NOT_LINEAR = math.radians(20.0)  # a floor beyond which a small heading sigma is an artefact
_SETTLED = math.radians(1.0)
_TELLS_MOTION_S = 20.0
_SAME_LATITUDE = math.radians(0.5)
_IN_USE_S = 10.0  # since an instrument's last good reading, beside two of its intervals

Points = Mapping[str, Array]  # by aid, where its model is linearised


class Tracker:
    def __init__(
        self, seed: Estimate, history: Sequence[Epoch], context: Context, points: Points
    ) -> None:
        self.context, first, first_way = context, history[0], points.get(way.FIRST)
        self.time, self.stamp = first.time - first.duration, first.stamp - first.duration
        self._sensor, self._duration = context.sensor, round(first.duration, 3)
        self._latitude_known = context.position(history) is not None
        self.berth = Berth(context, first_way)
        self.instruments = [
            kind(context) for name, kind in INSTRUMENTS.items() if name in context.heard
        ]
        rows = self._lay_out(points)
        self.navigator, prior = priors.reference(seed, history, context, self.aids, first_way)
        variances, forks = priors.variances(seed, context, self.berth, self.aids)
        self.bank = Bank(variances[:, :, None] * np.eye(len(forks.T)), LOG_PRIORS.copy(), rows)
        self.roster, self.records = Roster(forks), dict[str, gate.Record]()
        for aid in self.aids:
            self.bank.states[:, aid.states] = aid.told - aid.point
        self.bank.states[:, WAY] = self.navigator.velocity[:2] * self.berth.under_way
        priors.load(prior, self.bank, self.aids, history, self.navigator)
        for aid in self.instruments:
            aid.noise, trusted_s = prior.records.get(aid.name, (None, 0.0))
            aid.begun, aid.heard_at = installation(aid.name) in prior, self.stamp
            self.records[aid.name] = gate.Record(trusted_s)
        fixed = any(Fixes.name in epoch.readings for epoch in history)
        self.placement = Placement(fixed or (prior.located and "position" in prior), context.known)
        self._start_from_imu = strapdown.matrices(first.path[0])
        self.nav_from_vessel = self.navigator.nav_from_start @ first.knots[0, 7:].reshape(3, 3)
        self.overruled: frozenset[str] = frozenset()  # the aids whose given arm the data refute
        self.wild: frozenset[tuple[str, float]] = frozenset()  # readings, by name and stamp
        self.belief = self._read_out()

    def prior(self) -> Prior:
        """What it knows now, for another filter to start from."""
        state, covariance = self.joint(self.bank)
        covariance[POSITION, POSITION] += np.diag(self.unseen)
        found = priors.taken(state, covariance, self.aids, self.navigator, self._start_from_imu)
        return replace(
            found if self._latitude_known else found.without("attitude", "position", "biases"),
            stamp=self.stamp,
            under_way=self.berth.under_way,
            climb=self.berth.climb,
            located=self.placement.located,
            records={a.name: (a.noise, self.records[a.name].trusted_s) for a in self.instruments},
        )

    def joint(self, bank: Bank) -> tuple[Array, Array]:
        """The mean and the covariance of all states, over the members as they are believed."""
        bank, weights = bank.copy(), kalman.normalised(self.belief.log_weights)
        if self._latitude_known:
            earth_rate.tell(bank)
        return kalman.blend(weights, bank.states, bank.covariances)

    @property
    def aids(self) -> list[Aid]:
        return [self.berth, *self.instruments]

    def study(self, navigator: Navigator, epochs: Sequence[Epoch], instruments_too: bool) -> None:
        """Measure the waves, and the instruments' noise, over these epochs."""
        epochs = screened(epochs, self.context.treatments)
        self.berth.study(leg := Leg(navigator, epochs))
        if instruments_too:
            self.wild = frozenset(
                (aid.name, epochs[k].stamp) for aid in self.instruments for k in aid.wild(leg)
            )
            leg.epochs = screened(epochs, [Treatment(name, at, at) for name, at in self.wild])
            for aid in self.instruments:
                aid.study(leg)

    def step(self, epochs: Sequence[Epoch], linked: bool = False) -> backward.Link | None:
        """If `linked`, it also returns what smoothing needs of this step."""
        epochs, best = screened(epochs, self.context.treatments), self._best
        before = self._follower() if linked else None
        relocated = self.place(epochs)
        bank, (step, offered) = self.bank, self.prepare(epochs)
        mean, joint = bank.predict(self.model, self.awake, step.rows, step.noise)
        used = [offered[0].ravel()]
        for aid, rows in zip(self.instruments, offered[1:], strict=True):
            record, strain = self.records[aid.name], 0.0
            if len(rows):
                stamps = [epochs[k].stamp for k in (rows[:, 0] - aid.rows[0, 0]) // 3]
                good = np.array([(aid.name, stamp) not in self.wild for stamp in stamps])
                # The likeliest member may be wrong about the motion; the judge cannot be.
                for member in (best, JUDGE):
                    misses = step.measured - mean[member]
                    passed, strain = gate.select(misses, joint[member], rows[good])
                    if passed.all():
                        break
                good[good] = passed
                record = record.after(stamps, good.tolist())
                used.append(rows[good].ravel())
            # A running mean over a few steps, whose variance stays one.
            strain = 0.6 * self.records[aid.name].strain + 0.8 * strain
            self.records[aid.name] = record._replace(strain=strain)
        flat = np.concatenate(used)
        link = None
        if before:
            after, one = self._follower(), int(np.flatnonzero(self.awake == FOLLOWER)[0])
            rows = self.model[0][FOLLOWER] + step.rows
            link = backward.link(self.navigator, *after, rows, joint[one], flat, step.measured)
            link = backward.relocated(link, before, after) if relocated else link
        bank.update(mean, joint, flat, step.measured[flat], _TEMPER)

        self.navigator.advance(step.leg)
        judged = bank.states[JUDGE].copy()
        bank.states[:, CENTRE] -= step.leg.displacements[-1]
        self.overruled = given.refuted(bank, self.instruments, self.overruled)
        self.belief = self._read_out()
        believed, best = self.belief.state + judged - bank.states[JUDGE], self._best
        told = any(aid.shows_way(epochs) for aid in self.instruments)
        self.bank = way.review(
            self.berth, bank, best, self.awake, told, self.is_settled or self._is_aided
        )
        self.roster, weights = renewed(self.roster, self.bank, self.belief.log_weights, self.berth)
        self.belief = self.belief._replace(log_weights=weights)
        correction = self._feed_back()
        self.nav_from_vessel = step.leg.nav_from_vessel[-1]
        self._start_from_imu = epochs[-1].start_from_imu
        return link and backward.closed(link, judged, believed, correction)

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
            due = offsets or not self.placement.located
            if due and (place := aid.start_of(Leg(self.navigator, epochs))):
                move = earth.offsets(self.navigator.position, np.array([place]))[0]
                placed = self.placement.after(move, self.stamp, max(offsets, default=0.0))
                self.placement = placed._replace(told=self.context.known)
                self.navigator.position, aid.begun, relocated = place, False, True
                placement.forget(self.bank, place.latitude)
        return relocated

    def prepare(self, epochs: Sequence[Epoch]) -> tuple[Step, list[Array]]:
        """The next step's model, and the rows for which each aid has a measurement."""
        leg, bank, best = Leg(self.navigator, epochs), self.bank, self._best
        self.time, self.stamp = epochs[-1].time, epochs[-1].stamp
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

    def alone(self, treatments: Sequence[Treatment]) -> "Tracker":
        """For a probe: the likeliest member alone, believing nothing about the motion."""
        twin = self.copy()
        twin.bank = self.bank.copy([self._best])
        twin.placement = self.placement._replace(moved_by=np.zeros(3))
        twin.belief = self.belief._replace(log_weights=np.zeros(1))
        twin.roster = self.roster._replace(awake=np.array([JUDGE]))
        twin.context = replace(self.context, treatments=tuple(treatments))
        if self._latitude_known:
            earth_rate.tell(twin.bank)
        return twin

    def keep_studies(self, later: "Tracker") -> None:
        self.wild, self.berth.waves = later.wild, later.berth.waves
        for ours, theirs in zip(self.instruments, later.instruments, strict=True):
            ours.noise = theirs.noise

    def adopt(self, context: Context, epoch: Epoch) -> bool:
        """Add the states of the instruments that first speak in this epoch."""
        place = context.position([epoch])
        if (
            "fixes" in epoch.readings
            and place
            and abs(place.latitude - self.navigator.position.latitude) > _SAME_LATITUDE
        ):
            return False
        self.context = context
        for name in sorted(context.heard.difference(self.records)):
            aid, self.records[name] = INSTRUMENTS[name](context), gate.Record()
            self.instruments.append(aid)
            rows = self._lay_out({aid.name: aid.point for aid in self.aids[:-1]})
            self.bank = self.bank.extended(aid.told - aid.point, aid.sigmas**2, rows)
            forks = np.pad(self.roster.fork_variances, [(0, 0), (0, len(aid.sigmas))])
            self.roster = self.roster._replace(fork_variances=forks)
        self.belief = self._read_out()
        return True

    @property
    def is_blind(self) -> bool:
        """Whether the sensor cannot see north."""
        return self._sensor.heading_floor(self.belief.latitude) > _NOT_LINEAR

    @property
    def is_settled(self) -> bool:
        return bool(self.belief.covariance[HEADING, HEADING] < _SETTLED**2)

    @property
    def points(self) -> Points:
        """Where another pass should linearise."""
        points = {aid.name: aid.point + self._strayed(aid) for aid in self.instruments}
        return (
            points if self.berth.first_way is None else {**points, way.FIRST: self.berth.first_way}
        )

    @property
    def is_near_reference(self) -> bool:
        """Whether the attitude and the aids' own states are close enough for the linear model,
        or too vague for a better reference to be known."""
        if self.berth.began_wrongly:
            return False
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
            aid.follow(self.bank, turn, self.nav_from_vessel, moved)
            aid.point = aid.point + moved
            self.bank.states[:, aid.states] -= moved
            state[aid.states] -= moved

    def estimate(self, epoch: Epoch) -> Estimate:
        state, covariance = self.belief.state, self.belief.covariance.copy()
        local = np.hstack([np.eye(3, 6), placement.levelling(self.navigator.position.latitude)])
        reference = self.navigator.estimate(
            epoch, local @ covariance @ local.T, state[GYRO_BIAS], state[ACCEL_BIAS]
        )
        covariance[POSITION, POSITION] += np.diag(self.unseen)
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
                covariance[3:, 3:],
                pull,
                self.placement.told,
            ),
        )

    @property
    def unseen(self) -> Array:
        """The variances of the position that no member can know of."""
        return sum((aid.unseen for aid in self.instruments), self.placement.doubt(self.stamp) ** 2)

    def evidence(self, latency: float = 0.0) -> Evidence:
        """`latency` is by how long readings have lately come after their epochs."""
        records = sorted(self.records.items())
        since = {
            name: self.stamp - _IN_USE_S - 2.0 * one.interval - latency for name, one in records
        }
        used = tuple(name for name, one in records if one.used_at > since[name])
        offered = tuple(name for name, one in records if one.latest[-1:] > (since[name],))
        return gather(
            self.believed(),
            self.awake,
            self.belief,
            self.navigator.position.latitude,
            (used, offered),
            self._is_aided,
            {aid.name: aid.point + self.belief.state[aid.states] for aid in self.aids},
            self.berth.under_way,
        )

    def believed(self) -> Bank:
        """The bank, conditioned on what is given."""
        return given.believed(self.bank, self.aids, self.overruled)

    @property
    def awake(self) -> Array:
        return self.roster.awake

    @property
    def _is_aided(self) -> bool:
        return any(record.trusted_s > _TELLS_MOTION_S for record in self.records.values())

    def _follower(self) -> tuple[Array, Array]:
        """For smoothing: the judge's states and the follower's, and the follower's covariance."""
        one = int(np.flatnonzero(self.awake == FOLLOWER)[0])
        return self.bank.states[[JUDGE, one]], self.bank.covariances[one].copy()

    @property
    def _best(self) -> int:
        return int(self.belief.log_weights.argmax())

    def _lay_out(self, points: Points) -> int:
        """Give each aid its states and its rows. Returns how many rows there are."""
        size = error_model.SIZE + sum(len(aid.sigmas) for aid in self.aids)
        state, row = error_model.SIZE, size
        for aid in self.aids:
            aid.place(state, row, points.get(aid.name))
            state, row = aid.states.stop, row + aid.row_count
        senses = tuple(aid.senses.start for aid in self.instruments)
        shape = members.Shape(size, senses)
        self.model = members.model(self._sensor, self._duration, shape)
        return row

    def _strayed(self, aid: Aid) -> Array:
        return self.belief.state[aid.states] * (aid.reach > 0.0)

    def _read_out(self) -> earth_rate.Belief:
        read = earth_rate.told if self._latitude_known else earth_rate.found
        return read(self.believed(), self.navigator.position.latitude)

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
