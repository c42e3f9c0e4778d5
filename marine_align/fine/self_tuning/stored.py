"""What one run of the program leaves to the next, and what that is worth by then."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.aids.aid import FASTEST
from marine_align.aids.berth import NEARBY, Berth
from marine_align.aids.context import Context, places
from marine_align.aids.instrument import Instrument
from marine_align.aids.prior import INERTIAL, Prior, installation
from marine_align.errors import MarineAlignError
from marine_align.fine.self_tuning import belief, members
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.inertial import Array, Epoch, earth
from marine_align.settings import Settings

STALE_S = 3600.0
_AHEAD_S = 2.0  # by which the stamps of two runs may overlap
_CARRIED_S = 300.0  # in which a vessel may be towed or driven off at any speed
# The IMU may have been switched off too, and then has new biases. If the old ones count for no more
# than this, the error is within one and a half of its sigma either way.
_BIAS_CORRELATION = 0.6
# The sizes in the first version of the file, of the blocks that have grown since.
_FIRST_SIZES = {"biases": 10}
_FIX_M = 10.0  # by which a first fix may miss the IMU's place
_MOVED_SIGMAS = 5.0
_OF_THE_IMU = ("imu", "turntable")


class Saved(NamedTuple):
    prior: Prior
    known: tuple[bool, bool, bool]  # of its latitude, longitude and height
    settings: Mapping[str, Any]  # those that it rests on, where they are not the defaults
    # What the aids have calibrated, as values of settings. It holds long after the rest is stale.
    calibration: Mapping[str, Any] = {}

    @property
    def stamp(self) -> float:
        return self.prior.stamp


def settings_of(settings: Settings) -> dict[str, Any]:
    groups = {*_OF_THE_IMU, "position", *(kind.group for kind in INSTRUMENTS.values())}
    defaults = Settings().as_dict()
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in settings.as_dict().items()
        if name.partition(".")[0] in groups and value != defaults[name]
    }


def calibration_of(tracker: Tracker) -> dict[str, Any]:
    """What this filter's own data have shown, as values of settings."""
    values: dict[str, Any] = {}
    for aid in (aid for aid in tracker.instruments if aid.keeps_calibration):
        values |= aid.calibration(belief.uncalibrated(tracker, aid))
    return values


def remembered(saved: Saved, settings: Settings) -> dict[str, Any]:
    """The calibration of those aids whose settings are as they were, on the same IMU."""
    groups = {key.partition(".")[0] for key in _changed(saved, settings)}
    if not groups.isdisjoint(_OF_THE_IMU):
        return {}
    return {k: v for k, v in saved.calibration.items() if k.partition(".")[0] not in groups}


def _changed(saved: Saved, settings: Settings) -> list[str]:
    now = settings_of(settings)
    return sorted(key for key in {*now, *saved.settings} if now.get(key) != saved.settings.get(key))


def resumed(saved: Saved, settings: Settings, context: Context, stamp: float) -> Context:
    """For samples that begin at this stamp. Raises `MarineAlignError` to say why it is of no use."""
    changed, span = _changed(saved, settings), stamp - saved.stamp
    if other := [key for key in changed if key.partition(".")[0] in _OF_THE_IMU]:
        raise MarineAlignError(f"is of another IMU: it was saved with another {other[0]:.60}")
    if not -_AHEAD_S < span < STALE_S:
        side = "before" if span > 0.0 else "after"
        raise MarineAlignError(f"is stale: it was saved {abs(span):.0f} s {side} the first sample")

    groups = {key.partition(".")[0] for key in changed}
    # The states of an aid that keeps a calibration would count the same readings a second time.
    kinds = (kind for kind in INSTRUMENTS.values() if not kind.keeps_calibration)
    aids = [kind(context) for kind in kinds if kind.group not in groups]
    variances = members.inertial_variances(context.sensor)
    prior = _fitted(saved.prior, aids, variances)
    if "position" in groups or "velocity" not in prior:
        prior = replace(prior.without("position"), located=False)

    speed = FASTEST * min(abs(span) / _CARRIED_S, 1.0) ** 2
    prior = prior.coasted(stamp).widened("position", speed * span)
    prior = prior.widened("velocity", speed).widened("way", speed)
    prior = prior.faded("biases", _BIAS_CORRELATION, variances[INERTIAL["biases"]])
    # An aid has to earn its trust anew, so that no stored position can overrule it.
    usage = {
        name: (noise, 0.0)
        for name, (noise, _) in prior.usage.items()
        if installation(name) in prior
    }
    if position := prior.position:
        own = context.latitude, context.longitude, context.height
        latitude, longitude, height = np.where(saved.known, position, np.array(own)).tolist()
        context = replace(context, latitude=latitude, longitude=longitude, height=height)
    return replace(context, prior=replace(prior, usage=usage, stored=True))


def vetted(prior: Prior, known: Prior | None, first: Epoch) -> tuple[Prior, float | None]:
    """Checks a stored position by the `first` epoch with a fix. `known` is what a filter has made of the
    prior by then. Returns what of the prior to keep and, if the vessel was moved, by how many metres."""
    fix = next(places([first]), None)
    if fix is None or not prior.located or "position" not in prior:
        return prior, None
    then = (known or prior).only("velocity", "position").coasted(first.stamp)
    place = earth.Position(*then.means["position"].tolist())
    sigma = math.sqrt(then.only("position").covariance.diagonal()[:2].max())
    apart = float(np.linalg.norm(earth.offsets(place, np.array([[*fix[:2], place.height]]))))
    if apart > _MOVED_SIGMAS * math.hypot(sigma, _FIX_M):
        return Prior(), apart
    if prior.only("position").covariance.max() > NEARBY**2:  # The fixes make a better start.
        return replace(prior.without("position"), located=False), None
    return prior, None


def _fitted(prior: Prior, aids: Sequence[Instrument], inertial_variances: Array) -> Prior:
    """With only the blocks of the IMU, the berth and these aids. A block that has gained states since
    it was stored is completed with what is known of those beforehand."""
    fresh = {name: (np.zeros(len(at)), inertial_variances[at]) for name, at in INERTIAL.items()}
    fresh |= {installation(Berth.name): (np.zeros(3), np.ones(3)), "way": (np.zeros(2), np.ones(2))}
    for aid in aids:
        aid.place(0, None)
        fresh[installation(aid.name)] = aid.means, aid.sigmas**2
    prior = prior.only(*fresh)
    for name, stored in prior.means.items():
        (means, variances), size = fresh[name], len(stored)
        if not _FIRST_SIZES.get(name, len(means)) <= size <= len(means):
            raise MarineAlignError(f"has {size} numbers for its {name}, not {len(means)}")
        prior = prior.lengthened(name, means[size:], variances[size:])
    return prior
