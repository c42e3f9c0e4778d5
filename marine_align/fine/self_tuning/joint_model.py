"""Builds a step's linear model: first what all members share, then what each adds to that."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from marine_align.aids import berth
from marine_align.aids.aid import Aid
from marine_align.aids.instrument import Gives, Instrument
from marine_align.aids.step import Measurement, Step
from marine_align.fine.self_tuning import members, orientation
from marine_align.fine.self_tuning.members import IS_WORSE, MEMBERS, SENSOR_MEMBERS
from marine_align.inertial import UP, Array, Epoch, Leg, earth, error_model, frames
from marine_align.inertial.kalman import normalised
from marine_align.inertial.layout import (
    ACCEL_BIAS,
    ATTITUDE,
    CLIMB,
    GRAVITY,
    HEADING,
    SAMPLE_BIASES,
    TRANSLATION,
    VELOCITY,
)
from marine_align.inertial.sensor import MICRO_G, Sensor

if TYPE_CHECKING:
    from marine_align.fine.self_tuning.tracker import Tracker

# A bias is pulled back this much more slowly than it wanders. At the same pace, hours at a berth
# would seem to average out a constant bias, and the sigma would sink below the floor.
_BIAS_PERSISTENCE = 1.8
_STEADY_S = 1e-4  # Rounding alone can move the stamps by this much against the samples.
_SHORT_LAG_S = 0.1  # A leg holds for this long before its start with no earlier epochs.
_MANOEUVRE = 12.0  # Chance exceeds this chi-squared of two degrees of freedom once in 400 steps.
_NEW_TRIM = math.radians(12.0)  # Over a whole step, waves seldom tip a vessel so far.
_BIASES = np.r_[SAMPLE_BIASES]
_MODELLED = np.r_[berth.MODELLED]
_INTEGRALS = slice(ATTITUDE.start, VELOCITY.stop)


class AidRows(NamedTuple):
    """An aid's part of a step."""

    aid: Aid
    rows: slice
    found: Measurement | None


def build(
    tracker: "Tracker", epochs: Sequence[Epoch], whole: bool = False
) -> tuple[Step, list[AidRows]]:
    """The shared model. It may also add variance to the bank, as when an aid's error starts anew.
    If it is `whole`, even the faintest acceleration shows the heading."""
    bank, best, aids = tracker.bank, tracker.best, tracker.aids
    late = any(aid.lag > _SHORT_LAG_S for aid in tracker.instruments)
    leg = Leg(tracker.navigator, epochs, tracker.last_epochs if late else ())
    if not tracker.sensor.sees_north:
        # A MEMS IMU may be degrees off level, which adds to the variance of the vertical velocity.
        # A gyrocompass needs no such term, as its passes are repeated until the reference is level.
        bank.covariances[:, CLIMB, CLIMB] += error_model.sag(bank.covariances[best], leg) ** 2
    step = Step(leg, bank.states[best].copy(), bank.covariances[best].copy())
    tracker.manoeuvres = whole or _manoeuvres(tracker, step)
    hidden = np.zeros(3) if tracker.manoeuvres else _hide_heading(step)
    # A MEMS IMU's reference turns by itself, so in its axes a straight track would be no steady motion.
    tracker.berth.in_true_axes = (
        tracker.oriented and tracker.is_tracked and not tracker.sensor.sees_north
    )

    measurements = [tracker.berth.measure(step)]
    measurements += [None if aid.waits else aid.measure(step) for aid in tracker.instruments]
    parts = list(map(AidRows, aids, step.lay_out(measurements), measurements))
    for aid, rows, found in parts:
        aid.propagate(step, bank, rows, found)
        if found and isinstance(aid, Instrument):
            aid.begun = True

    step.add_variances(VELOCITY, hidden)
    _add_imu_errors(tracker, step)
    _allow_for_stepping_stamps(tracker, step, parts)
    if not tracker.oriented:
        orientation.without_heading(step, parts, tracker.moves_by_log)
        _count_run_without_north(tracker, leg, parts)
    return step, parts


def _count_run_without_north(tracker: "Tracker", leg: Leg, parts: Sequence[AidRows]) -> None:
    """The distance since the last fix whose direction no aid has measured."""
    locating = (aid.name for aid in tracker.instruments if Gives.PLACE in aid.gives)
    if any(name in epoch.readings for name in locating for epoch in leg.epochs):
        tracker.run_without_north = np.zeros(3)
    elif not any(found and orientation.in_earth_axes(aid) for aid, _, found in parts):
        tracker.run_without_north = tracker.run_without_north + leg.displacements[-1] * (1 - UP)


def _manoeuvres(tracker: "Tracker", step: Step) -> bool:
    """Whether to let the step's accelerations show the heading. Those that are only the errors of dead
    reckoning would seem to show it too, and in a calm the sigma would stay small while the heading drifts."""
    if tracker.sensor.sees_north or not tracker.oriented:
        return True
    own = (aid.name for aid in tracker.instruments if aid.holds_own_axes and not aid.seeks_yaw)
    if not tracker.is_tracked or any(n in epoch.readings for n in own for epoch in step.leg.epochs):
        # A DVL and the berth hold the velocity in the vessel's own axes. It has to turn with the heading,
        # or they would seem to show that.
        return True
    square = error_model.manoeuvre_square(tracker.sensor, step.covariance, step.leg, step.grown)
    return square > _MANOEUVRE


def _hide_heading(step: Step) -> Array:
    """Take out what the heading's error does to the velocity. Returns that as a variance instead."""
    variances = (step.grown[:, VELOCITY, HEADING] ** 2).max(0) * step.covariance[HEADING, HEADING]
    step.grown[:, TRANSLATION, HEADING] = 0.0
    return np.asarray(variances)


def by_member(tracker: "Tracker", step: Step, bias_growth: Array) -> tuple[Array, Array]:
    """The rows, (members or 1, M, N), and their noise, (members, M, M): the shared model plus each
    member's own IMU and its own ship. `bias_growth` is as the function of that name gives it."""
    kinds, epochs = tracker.population.kinds, step.leg.epochs
    duration = round(epochs[0].duration, 3)
    exposure = step.exposure.reshape(len(step.rows), -1)
    white = exposure @ _white_noise(tracker.sensor, duration, len(epochs)) @ exposure.T
    noise = (white + step.noise).take(IS_WORSE.take(kinds).astype(int), 0)
    noise[:, _BIASES, _BIASES] += bias_growth * step.seconds
    if tracker.berth.idle:
        return step.rows[None], noise

    # The berth's measurement is the first, so its rows come straight after the states.
    own = np.concatenate([_MODELLED, len(step.state) + np.arange(berth.Berth.size)])
    ship_rows, ship_noise = _ships(duration)
    rows = step.rows[None].repeat(len(kinds), 0)
    rows[:, own, berth.MODELLED] += ship_rows.take(kinds, 0)
    noise[:, own[:, None], own] += ship_noise.take(kinds, 0)
    return rows, noise


def _add_imu_errors(tracker: "Tracker", step: Step) -> None:
    """Those that are the same for every member."""
    sensor = tracker.sensor
    fading = _bias_fading(sensor) * step.seconds
    step.rows[_BIASES, _BIASES] -= fading
    # The part of each bias that has been fed back fades too.
    tracker.bank.states[:, SAMPLE_BIASES] -= fading * tracker.navigator.calibration[:6]
    step.noise[GRAVITY, GRAVITY] += MICRO_G**2 * step.seconds
    if sensor.skew:
        step.add_variances(_INTEGRALS, error_model.skew_noise(sensor, step.leg).repeat(3))
        _allow_for_new_trim(tracker, step)
    for number, epoch in enumerate(step.leg.epochs):
        if epoch.doubt is not None:
            step.allow_for_lost_motion(number, epoch.doubt)
    if tracker.oriented and not sensor.sees_north:
        step.add_variances(VELOCITY, error_model.shortfall(step.covariance, step.leg) ** 2)


def _allow_for_new_trim(tracker: "Tracker", step: Step) -> None:
    """Errors across the accelerometers' axes have no states, and pass for a bias. That bias changes when
    gravity moves to other axes for long, as when a vehicle pitches to dive."""
    up = step.leg.knots.verticals.mean(0)
    tipped = 0.0 if tracker.trim is None else math.dist(up, tracker.trim)
    if tracker.trim is None or tipped > _NEW_TRIM:
        change = tracker.sensor.gyro_scale * earth.STANDARD_GRAVITY * tipped
        tracker.bank.covariances[:, ACCEL_BIAS, ACCEL_BIAS] += frames.IDENTITY * change**2
        tracker.trim = up


def _allow_for_stepping_stamps(tracker: "Tracker", step: Step, parts: Sequence[AidRows]) -> None:
    """Where the IMU's stamps step against its samples, an aid's may not, so its lag may change."""
    # A stamp is by the IMU's clock, and a time by the count of samples.
    leads = [tracker.stamp - tracker.time, *(e.stamp - e.time for e in step.leg.epochs)]
    if max(leads) - min(leads) <= _STEADY_S:
        return
    variances = np.diff(leads) ** 2
    for aid, rows, _ in parts:
        if "lag" in aid.at:
            step.jump(aid.at["lag"], variances, rows)


def bias_growth(tracker: "Tracker") -> Array:
    """(members, 6): the variance that each bias gains in a second. The members that model a ship take
    the expected one, so that what has been seen of warming also holds through an outage."""
    growth, kinds = _growth_by_sensor(tracker.sensor), tracker.population.kinds
    if tracker.berth.idle:
        return growth
    worse = growth[members.UNCONSTRAINED_WORSE]
    found = np.where(IS_WORSE[kinds, None], worse, expected_growth(tracker))
    found[: len(SENSOR_MEMBERS)] = growth
    return found


def expected_growth(tracker: "Tracker") -> Array:
    """The mean of `bias_growth` over the members that describe a healthy IMU, by their weights."""
    everyday = members.everyday_members(tracker.sensor)
    weights = normalised(tracker.belief.log_weights[everyday])
    return np.asarray(weights.dot(_growth_by_sensor(tracker.sensor)[everyday]))


_growth_by_sensor = lru_cache(maxsize=16)(members.bias_growth)


@lru_cache(maxsize=16)
def _bias_fading(sensor: Sensor) -> Array:
    """The share of each of the six biases that is lost in a second."""
    ratios = sensor.gyro_stability / sensor.gyro_bias, sensor.accel_stability / sensor.accel_bias
    return np.asarray(np.minimum(ratios, 1.0).repeat(3) ** 2 / sensor.wander_s / _BIAS_PERSISTENCE)


@lru_cache(maxsize=16)
def _white_noise(declared: Sensor, duration: float, epochs: int) -> Array:
    """(2, 9 epochs, 9 epochs), for the declared sensor and the worse: the errors of attitude,
    velocity and position that noise adds in each epoch, carried back to the step's start."""
    found = np.zeros((2, epochs, 9, epochs, 9))
    for own, sensor in zip(found, (declared, members.worse_sensor(declared)), strict=True):
        noise = error_model.sensor_noise(sensor, duration)
        for k in range(epochs):
            back = error_model.at_rest(-(k + 1) * duration)
            own[k, :, k] = back @ noise @ frames.transposed(back)
    return found.reshape(2, 9 * epochs, 9 * epochs)


@lru_cache(maxsize=4)
def _ships(duration: float) -> tuple[Array, Array]:
    """`berth.long_step` for every kind of member."""
    rows, noises = zip(*(berth.long_step(one.ship, duration) for one in MEMBERS), strict=True)
    return np.array(rows), np.array(noises)
