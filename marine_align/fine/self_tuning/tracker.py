"""One pass of the filter bank along a reference trajectory, a step at a time."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from marine_align import frames
from marine_align.estimate import Context, Estimate
from marine_align.fine import disturbance, inertial_errors, kalman
from marine_align.fine.inertial_errors import (
    ACCEL_BIAS,
    ATTITUDE,
    EARTH_RATE,
    GYRO_BIAS,
    POSITION,
    VELOCITY,
)
from marine_align.fine.self_tuning import earth_rate, ship_model
from marine_align.fine.self_tuning.bank import Bank
from marine_align.fine.self_tuning.fix_model import FixModel
from marine_align.fine.self_tuning.ship_model import (
    ANTENNA_ARM,
    BERTH_ROWS,
    CENTRE,
    FIRST_FIX_ROW,
    FIX_ERROR,
    IMU_ARM,
    LAG,
    PUSH,
    SHIPS,
    SIZE,
    STEP,
    SURGE,
)
from marine_align.frames import Array
from marine_align.navigator import Leg, Navigator
from marine_align.strapdown import Epoch

LINEAR = np.radians([0.05, 0.05, 0.3])  # attitude errors that the linear model bears well
_TEMPER = 0.8  # no member is exactly right, so the evidence between them is discounted
_DEAD, _REBORN = -22.0, -9.0  # log weights
_YOUNG = 3  # steps for which a forked member is left to prove itself
_HEADING = 2
_FASTEST = 10.0
_NOT_LINEAR = math.radians(20.0)  # a floor beyond which a small heading sigma is an artefact
# In flat calm, millimetres of smoothness would rule out a slow surge that is really there.
_LEAST_MOTION = 0.025**2
_MOTION = np.arange(SURGE.start, PUSH.stop)
_PLACE = np.tile(np.eye(3), (2, 2))
_PLACES = np.ix_(*[np.r_[POSITION, CENTRE]] * 2)


class Tracker:
    def __init__(
        self, seed: Estimate, history: Sequence[Epoch], context: Context, antenna_arm: Array
    ) -> None:
        self.navigator = kalman.navigator_for(seed, history, context)
        self.navigator.velocity = _first_velocity(Leg(self.navigator, history[:30]), antenna_arm)
        self._nav_from_vessel = frames.IDENTITY
        self.antenna_arm = antenna_arm  # where the model is linearised
        self.fixes = FixModel()
        self._sensor = context.sensor
        self._waves = np.zeros(3)
        self._latitude_known = context.position(history) is not None
        self._model = ship_model.model(context.sensor, round(history[0].duration, 3))
        self._ages = np.zeros(len(SHIPS))

        # Without fixes a steady velocity cannot be told from a heading error: assume none.
        fixed = [epoch.time - history[0].time for epoch in history if epoch.sighting]
        variances = ship_model.prior(context.sensor, _FASTEST if fixed else 0.1)
        variances[:, ATTITUDE] = (
            kalman.attitude_sigmas(seed, math.radians(2.0), math.radians(30.0)) ** 2
        )
        variances[:, VELOCITY] = _FASTEST**2
        covariances = variances[:, :, None] * np.eye(SIZE)
        covariances[:, _PLACES[0], _PLACES[1]] += (
            _PLACE * (100.0 + _FASTEST * fixed[0] if fixed else 1.0) ** 2
        )
        self._log_priors = np.array([ship.log_prior for ship in SHIPS])
        self.bank = Bank(covariances, self._log_priors.copy(), ship_model.ROWS)
        self.bank.states[:, IMU_ARM] = context.imu_arm
        self.bank.states[:, ANTENNA_ARM] = context.antenna_arm - antenna_arm
        self.belief = self._read_out()

        fresh = ship_model.prior(context.sensor, _FASTEST)
        self._fork_variances = np.zeros_like(fresh)
        self._fork_variances[:, _MOTION] = fresh[:, _MOTION]
        self._fork_variances[ship_model.WORSE, GYRO_BIAS] = fresh[ship_model.WORSE, GYRO_BIAS]

    def study(self, navigator: Navigator, epochs: Sequence[Epoch], fixes_too: bool) -> None:
        """Measure the waves, and the fixes' noise, over these epochs."""
        leg = Leg(navigator, epochs)
        self._waves = disturbance.waves(leg, STEP) + _LEAST_MOTION
        if fixes_too or self.fixes.measured is None:
            self.fixes.measured = (
                disturbance.fix_noise(leg, self.antenna_arm) or self.fixes.measured
            )

    def step(self, epochs: Sequence[Epoch]) -> None:
        leg = Leg(self.navigator, epochs)
        grown = inertial_errors.sensitivities(leg)
        rows, noise = (
            np.zeros((ship_model.ROWS, SIZE)),
            np.zeros((ship_model.ROWS, ship_model.ROWS)),
        )
        measured, used = np.zeros(ship_model.ROWS), np.arange(BERTH_ROWS.start, BERTH_ROWS.stop)
        rows[:9, : inertial_errors.SIZE] = grown[-1]
        rows[BERTH_ROWS, : inertial_errors.SIZE] = grown[:, POSITION].sum(0) / STEP
        rows[BERTH_ROWS, IMU_ARM] = -leg.nav_from_vessel.sum(0) / STEP
        measured[BERTH_ROWS] = -leg.displacements.sum(0) / STEP
        noise[used, used] = self._waves
        # A heading error turns the ship's own motion, and a turned motion is just as likely.
        # So the centre turns with it; else the linear model would feign a hold on heading.
        turned = frames.cross(frames.UP, leg.displacements)
        rows[BERTH_ROWS, _HEADING] -= turned.sum(0) / STEP
        rows[CENTRE, _HEADING] = turned[-1]
        if (doubt := np.sum([epoch.doubt for epoch in epochs], axis=0)).any():
            self.bank.covariances[:, range(6), range(6)] += np.repeat(doubt, 3)

        best = int(np.argmax(self.belief.log_weights))
        fix_rows = (
            self._add_fixes(leg, grown, best, rows, noise, measured)
            if len(leg.fixes.rows)
            else None
        )
        mean, joint = self.bank.predict(self._model.rows, self._model.noise, rows, noise)
        if fix_rows is not None:
            flat = fix_rows.ravel()
            good = self.fixes.select((measured - mean[best])[fix_rows], joint[best][flat][:, flat])
            used = np.concatenate([used, fix_rows[good].ravel()])
        self.bank.update(mean, joint, used, measured[used], _TEMPER)

        self.navigator.advance(leg)
        self.bank.states[:, CENTRE] -= leg.displacements[-1]
        self.belief = self._read_out()
        self._renew()
        state = self.belief.state
        # In full, the correction would grow from step to step while heading is a radian off.
        velocity = state[VELOCITY] / (1.0 + state[_HEADING] ** 2)
        self.navigator.correct(np.zeros(3), velocity, state[POSITION])
        self.bank.states[:, VELOCITY] -= velocity
        self.bank.states[:, POSITION] -= state[POSITION]
        self.bank.states[:, CENTRE] -= state[POSITION]
        # The heading error turns the corrected velocity from now on. Left out, the step in the
        # reference's velocity would look like a manoeuvre, and feign a hold on heading too.
        self.bank.shear(
            VELOCITY,
            slice(_HEADING, _HEADING + 1),
            frames.cross(frames.UP, velocity)[:, None],
        )
        self._nav_from_vessel = leg.nav_from_vessel[-1]

    @property
    def is_near_reference(self) -> bool:
        """Whether attitude and antenna arm are close enough for the linear model, or too
        vague for a better reference to be known."""
        state, best = self.belief.state, self.bank.covariances[np.argmax(self.belief.log_weights)]
        attitude = abs(state[ATTITUDE]) < np.maximum(
            LINEAR, np.sqrt(self.belief.covariance.diagonal())
        )
        antenna = abs(state[ANTENNA_ARM]) < 0.3 + 2.0 * np.sqrt(best.diagonal()[ANTENNA_ARM])
        return bool(attitude.all() and antenna.all())

    def relinearise(self) -> None:
        """Move the reference to the estimated attitude and antenna arm."""
        state = self.belief.state
        self.navigator.nav_from_start = frames.exp(state[ATTITUDE]) @ self.navigator.nav_from_start
        self.antenna_arm = self.antenna_arm + state[ANTENNA_ARM]
        # The ship's motion and the IMU's arm are held in the reference's axes, and turn with them.
        turned = -frames.skew(state[ATTITUDE]) @ self._nav_from_vessel
        self.bank.shear(CENTRE, IMU_ARM, turned)
        motion = self.bank.states[:, _MOTION].reshape(len(SHIPS), -1, 2)
        turn = frames.exp(state[_HEADING] * frames.UP)[:2, :2]
        self.bank.states[:, _MOTION] = (motion @ turn.T).reshape(len(SHIPS), -1)
        # The fixes hold the antenna, not the IMU. Were the antenna to move with the reference,
        # a poorly known arm would feign a manoeuvre, and with it a hold on heading.
        self.bank.states[:, ATTITUDE] -= state[ATTITUDE]
        lengthened = frames.skew(self._nav_from_vessel @ state[ANTENNA_ARM])
        for place in (POSITION, CENTRE):
            self.bank.shear(place, ANTENNA_ARM, turned)
            self.bank.shear(place, ATTITUDE, lengthened)
        self.bank.states[:, ANTENNA_ARM] -= state[ANTENNA_ARM]
        state[ATTITUDE] = state[ANTENNA_ARM] = 0.0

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
        )

    def _add_fixes(
        self, leg: Leg, grown: Array, best: int, rows: Array, noise: Array, measured: Array
    ) -> Array:
        """Fill in the fixes' part of the joint model. Returns each fix's three rows."""
        fixes, covariances = leg.fixes, self.bank.covariances
        index = FIRST_FIX_ROW + 3 * fixes.rows[:, None] + np.arange(3)
        measured[index], levers, velocities = fixes.antenna(self.antenna_arm)
        rows[index, : inertial_errors.SIZE] = inertial_errors.position_at_fixes(leg, grown)
        rows[index, ATTITUDE] -= frames.skew(levers)
        rows[index, ANTENNA_ARM] = fixes.nav_from_vessel
        rows[index, LAG] = -velocities

        white, walk = self.fixes.noise(fixes.sigmas)
        # The lag multiplies the velocity's error too, which a linear model has to take as noise.
        lag_squared = covariances[best, LAG, LAG] + self.belief.state[LAG] ** 2
        white = white + lag_squared * covariances[best].diagonal()[VELOCITY]
        white[~fixes.has_height, 2] = 1e6
        noise += np.tensordot(walk, self._model.fix_walk, 1)
        noise[index, index] += white
        if self.fixes.changed_kind(fixes.sigmas):
            self.bank.states[:, FIX_ERROR] = covariances[:, FIX_ERROR] = covariances[
                :, :, FIX_ERROR
            ] = 0.0
            covariances[:, FIX_ERROR, FIX_ERROR] = np.diag(
                walk * ship_model.FIX_CORRELATION_S / 2.0
            )
        if shift := self.fixes.shift():
            # Moving ship and berth together changes nothing but where the fixes are expected.
            covariances[:, _PLACES[0], _PLACES[1]] += _PLACE * shift**2
        return index

    def _read_out(self) -> earth_rate.Belief:
        read = earth_rate.told if self._latitude_known else earth_rate.found
        return read(self.bank, self.navigator.position.latitude)

    def _renew(self) -> None:
        """Fork the hopeless members off the best one, ready for a change such as casting off."""
        self._ages += 1
        hopeless = (
            np.maximum(self.belief.log_weights, self.bank.log_weights) < _DEAD + self._log_priors
        )
        children = np.flatnonzero(hopeless & (self._ages >= _YOUNG))
        if len(children):
            parent = int(np.argmax(self.belief.log_weights))
            log_weights = _REBORN + self._log_priors[children]
            self.bank.fork(parent, children, _MOTION, self._fork_variances[children], log_weights)
            self._ages[children] = 0

    @property
    def seen_earth_rate(self) -> tuple[Array, Array]:
        return earth_rate.seen(self.bank, self.navigator.position.latitude)


def _first_velocity(leg: Leg, antenna_arm: Array) -> Array:
    """Roughly, from a leg that began at rest: by the fixes if there are enough, else by the berth."""
    times, misses = leg.times, -leg.displacements
    if len(leg.fixes.rows) >= 8 and leg.fixes.rows[0] < STEP:
        times, misses = (
            leg.times[leg.fixes.rows] - leg.fixes.ages,
            leg.fixes.antenna(antenna_arm)[0],
        )
        # Rebuilt from clipped steps, so that a jump in the fixes does not count.
        speeds = np.diff(misses, axis=0) / np.maximum(np.diff(times), 0.1)[:, None]
        usual = np.median(speeds, axis=0)
        reach = 5.0 * np.median(abs(speeds - usual), axis=0)
        misses = (np.clip(speeds, usual - reach, usual + reach) * np.diff(times)[:, None]).cumsum(0)
        times = times[1:]
    return np.clip(np.polyfit(times, misses, 2)[1], -50.0, 50.0)
