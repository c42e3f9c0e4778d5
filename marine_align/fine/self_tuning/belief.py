"""Reads the bank out into one answer.

The members estimate some things freely that are in fact known: the Earth's rate, what the settings
give, and the sizes of the IMU's errors by its data sheet. That knowledge is applied to a copy of the
bank, here. So the data can overrule it, and the answer is then as if it had never been assumed.
"""

from collections.abc import Collection, Mapping, Sequence
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from marine_align.aids.aid import Aid
from marine_align.aids.instrument import Belief, Instrument
from marine_align.fine.self_tuning import earth_rate, members
from marine_align.fine.self_tuning.schedule import STUDY_SPAN
from marine_align.inertial import Array, Bank
from marine_align.inertial.kalman import blend, normalised
from marine_align.inertial.layout import ACCEL_SCALE, CALIBRATION, GYRO_BIAS, GYRO_SCALE, INERTIAL
from marine_align.inertial.sensor import Sensor

if TYPE_CHECKING:
    from marine_align.fine.self_tuning.tracker import Tracker

_AS_DECLARED = 0.8  # the chance that a cheap IMU's errors are as small as is declared
# Once the data leave so small a share of a prior's variance, that prior no longer matters.
_OUTWEIGHED = 0.05
_CALM_EPOCHS = 30  # between tests of the given settings, while all the readings fit
_NONE = np.zeros(0, int), np.zeros(0), np.zeros(0)


def read_out(tracker: "Tracker") -> earth_rate.Belief:
    bank, latitude = conditioned(tracker, INERTIAL), tracker.navigator.position.latitude
    if not tracker.sensor.sees_north:
        return earth_rate.unseen(bank, latitude)
    if tracker.finds_latitude:
        return earth_rate.found(bank, latitude)
    return earth_rate.at_latitude(bank, latitude)


def conditioned(tracker: "Tracker", columns: slice = slice(None)) -> Bank:
    """A copy of the bank, given the settings and the data sheet. It has only these `columns` of the
    covariances."""
    bank, known = tracker.bank, given(tracker.aids, tracker.overruled)
    bank = bank.conditioned(*known, columns) if len(known[0]) else bank.copy()
    for states, declared, allowed in _widened(tracker.sensor):
        if (bank.covariances[:, states, states] < _OUTWEIGHED * declared).all():
            continue
        # The values of those states at which the IMU would have no error.
        none = -tracker.navigator.calibration[states - CALIBRATION.start]
        bank = bank.with_narrower_prior(states, none, allowed, declared, _AS_DECLARED)
    return bank


@lru_cache(maxsize=16)
def _widened(sensor: Sensor) -> list[tuple[Array, Array, Array]]:
    """Each kind of error that the members allow to exceed the data sheet: its states, their
    variances by that sheet, and those that are allowed. One kind says nothing of another."""
    biases = np.full(3, sensor.gyro_bias**2), np.full(3, sensor.allowed_bias**2)
    declared, allowed = members.scale_variances(sensor)
    kinds = (
        (np.r_[GYRO_BIAS], *biases),
        (np.r_[GYRO_SCALE], declared[:3], allowed[:3]),
        (np.r_[ACCEL_SCALE], declared[3:], allowed[3:]),
    )
    return [kind for kind in kinds if (kind[2] > 2.0 * kind[1]).all()]


def joint(tracker: "Tracker", bank: Bank) -> tuple[Array, Array]:
    """The mean and the covariance of all this bank's states, over the members as they are believed."""
    bank = bank.copy()
    if not tracker.finds_latitude:
        earth_rate.constrain(bank)
    return blend(normalised(tracker.belief.log_weights), bank.states, bank.covariances)


def assumed(tracker: "Tracker") -> Belief:
    """With all that the settings give, unless the data have overruled it."""
    return Belief(*joint(tracker, conditioned(tracker)))


def uncalibrated(tracker: "Tracker", aid: Instrument) -> Belief:
    """The same, but of this aid's own settings only its mount counts."""
    own = set(aid.given()).difference([aid.mount_setting])
    known = given(tracker.aids, own.union(tracker.overruled))
    return Belief(
        *joint(tracker, tracker.bank.conditioned(*known) if len(known[0]) else tracker.bank)
    )


def given(aids: Sequence[Aid], overruled: Collection[str] = ()) -> tuple[Array, Array, Array]:
    """The states that the settings give, their values and their variances."""
    blocks = [one for aid in aids for name, one in aid.given().items() if name not in overruled]
    states, values, variances = map(np.concatenate, zip(_NONE, *blocks, strict=True))
    return states, values, variances


def refuted_settings(tracker: "Tracker") -> Mapping[str, str]:
    """Those that the data contradict, each with its aid."""
    # A manoeuvre can refute a setting within seconds, but then the innovations are large too.
    strained = any(one.strain > 1.0 or one.refused for one in tracker.usage.values())
    # The states of an aid that has only just begun take up any error, so its innovations show none.
    youngest_s = min([tracker.time, *(one.trusted_s for one in tracker.usage.values())])
    if not strained and youngest_s >= STUDY_SPAN and tracker.epochs_taken % _CALM_EPOCHS:
        return tracker.overruled
    refuted = {}
    for aid in tracker.instruments:
        own = aid.given()
        for state in (state for state in aid.declared.values() if state.given is not None):
            limit = state.overruled_at / (2.0 if state.setting in tracker.overruled else 1.0)
            if tracker.bank.surprise(*own[state.setting]) > limit:
                refuted[state.setting] = aid.name
    return refuted
