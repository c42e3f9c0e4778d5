"""What one run of the program leaves to the next, and what that is worth by then."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.aids.aid import FASTEST, Aid
from marine_align.aids.berth import Berth
from marine_align.aids.context import Context
from marine_align.aids.prior import INERTIAL, Prior, installation
from marine_align.errors import MarineAlignError
from marine_align.fine.self_tuning import members
from marine_align.inertial.layout import BIASES
from marine_align.settings import Settings

STALE_S = 3600.0
_AHEAD_S = 2.0  # by which the stamps of two runs may overlap
_CARRIED_S = 300.0  # in which a vessel may be towed or driven off at any speed
# The IMU may have been switched off too, and then has new biases. If the old ones count for no more
# than this, the error is within one and a half of its sigma either way.
_BIAS_CORRELATION = 0.6
_OF_THE_IMU = ("imu", "turntable")
_GROUPS = {"fixes": "gnss"}  # of an aid's settings, where that is not its name


class Saved(NamedTuple):
    prior: Prior
    known: tuple[bool, bool, bool]  # of its latitude, longitude and height
    settings: Mapping[str, Any]  # those that it rests on, where they are not the defaults

    @property
    def stamp(self) -> float:
        return self.prior.stamp


def settings_of(settings: Settings) -> dict[str, Any]:
    groups = {*_OF_THE_IMU, "position", *(_GROUPS.get(name, name) for name in INSTRUMENTS)}
    defaults = Settings().as_dict()
    return {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in settings.as_dict().items()
        if name.partition(".")[0] in groups and value != defaults[name]
    }


def resumed(saved: Saved, settings: Settings, context: Context, stamp: float) -> Context:
    """For samples that begin at this stamp. Raises `MarineAlignError` to say why it is of no use."""
    now, span = settings_of(settings), stamp - saved.stamp
    changed = sorted(
        key for key in {*now, *saved.settings} if now.get(key) != saved.settings.get(key)
    )
    if other := [key for key in changed if key.partition(".")[0] in _OF_THE_IMU]:
        raise MarineAlignError(f"is of another IMU: it was saved with another {other[0]:.60}")
    if not -_AHEAD_S < span < STALE_S:
        side = "before" if span > 0.0 else "after"
        raise MarineAlignError(f"is stale: it was saved {abs(span):.0f} s {side} the first sample")

    groups = {key.partition(".")[0] for key in changed}
    aids: list[Aid] = [Berth(context)]
    aids += [
        kind(context) for name, kind in INSTRUMENTS.items() if _GROUPS.get(name, name) not in groups
    ]
    sizes = {installation(a.name): sum(one.size for one in a.declared.values()) for a in aids}
    sizes |= {name: block.stop - block.start for name, block in INERTIAL.items()}
    sizes |= {installation(Berth.name): 3, "way": 2}
    prior = saved.prior
    prior = prior.only(
        *(name for name, mean in prior.means.items() if sizes.get(name) == len(mean))
    )
    if "position" in groups or "velocity" not in prior:
        prior = replace(prior.without("position"), located=False)

    speed = FASTEST * min(abs(span) / _CARRIED_S, 1.0) ** 2
    prior = prior.coasted(stamp).widened("position", speed * span)
    prior = prior.widened("velocity", speed).widened("way", speed)
    prior = prior.faded(
        "biases", _BIAS_CORRELATION, members.inertial_variances(context.sensor)[BIASES]
    )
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
