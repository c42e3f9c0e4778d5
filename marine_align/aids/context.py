"""What a method knows beside the epochs."""

import itertools
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from marine_align import aids
from marine_align.aids import magnetic_field
from marine_align.aids.prior import Prior
from marine_align.aids.restriction import Restriction
from marine_align.inertial import Array, Epoch, earth
from marine_align.inertial.sensor import Sensor
from marine_align.settings import Settings

KNOT = 1852.0 / 3600.0


def places(epochs: Sequence[Epoch]) -> Iterator[Array]:
    """A latitude, longitude and height from each aid that gives one, epoch by epoch."""
    kinds = [aids.INSTRUMENTS[name] for name in aids.giving(aids.Gives.PLACE)]
    for epoch in epochs:
        for kind in kinds:
            if kind.name in epoch.readings:
                yield kind.places(epoch.readings[kind.name])[-1]


@dataclass(frozen=True)
class Context:
    sensor: Sensor
    latitude: float | None
    longitude: float | None
    height: float | None
    settings: Settings
    heard: frozenset[str] = frozenset()  # the aids that have sent a reading
    prior: Prior = field(default_factory=Prior)  # as the first epoch begins
    restrictions: tuple[Restriction, ...] = ()
    # What an earlier run has calibrated, as values of settings. They go before the user's own.
    remembered: Mapping[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, settings: Settings) -> "Context":
        place = settings.position
        latitude, longitude = (a and math.radians(a) for a in (place.latitude, place.longitude))
        checked = (name for name, kind in aids.INSTRUMENTS.items() if kind.only_checked(settings))
        context = cls(settings.imu.sensor, latitude, longitude, place.height, settings)
        return replace(context, restrictions=tuple(Restriction(n, -math.inf) for n in checked))

    @property
    def imu_arm(self) -> Array:
        return np.array(self.settings.imu.arm_m)

    @property
    def motion_heard(self) -> bool:
        return not self.heard.isdisjoint(aids.of_motion())

    def has_heard(self, role: "aids.Role") -> bool:
        return not self.heard.isdisjoint(aids.with_role(role))

    def after(self, epoch: Epoch) -> "Context":
        """With what this epoch's readings add."""
        context = self
        if not self.heard.issuperset(epoch.readings):
            context = replace(self, heard=self.heard.union(epoch.readings))
            for place in itertools.islice(places([epoch]), 1):
                latitude, longitude, height = place.tolist()
                known = self.height if math.isnan(height) else height
                context = replace(context, latitude=latitude, longitude=longitude, height=known)
            for name in epoch.readings.keys() & aids.INSTRUMENTS.keys():
                near = aids.INSTRUMENTS[name].near(self.settings)
                if near and not all(context.known):
                    context = replace(context, **near._asdict())
        return context

    @property
    def known(self) -> tuple[bool, bool, bool]:
        """Whether anything has given the latitude, the longitude and the height."""
        north = self.latitude is not None
        return north, north and self.longitude is not None, self.height is not None

    @property
    def knows_longitude(self) -> bool:
        return self.known[1]

    @property
    def knows_declination(self) -> bool:
        return self.knows_longitude or self.settings.magnetometer.declination_deg is not None

    def magnetic_field(self, place: earth.Position, stamp: float) -> magnetic_field.Field:
        """`place` counts only if the position is known at all."""
        declination_deg = self.settings.magnetometer.declination_deg
        return magnetic_field.at(place if self.knows_longitude else None, stamp, declination_deg)

    def moved_to(self, position: earth.Position | None) -> "Context":
        """With those coordinates that are known at all brought up to date."""
        if position is None:
            return self
        latitude, longitude, height = (
            None if old is None else new
            for old, new in zip((self.latitude, self.longitude, self.height), position, strict=True)
        )
        return replace(self, latitude=latitude, longitude=longitude, height=height)

    def starting_from(self, prior: Prior) -> "Context":
        return replace(self.moved_to(prior.position), prior=prior)

    def position(
        self, epochs: Sequence[Epoch], guess: float | None = None
    ) -> earth.Position | None:
        """Where these epochs begin: by their first fixes, what was known or a guessed latitude."""
        fixes, height = np.array(list(itertools.islice(places(epochs), 5))), self.height or 0.0
        if len(fixes):
            # A median of real fixes: proof against one wild fix and against the date line.
            fixes[np.isnan(fixes[:, 2]), 2] = height
            return earth.Position(*np.sort(fixes, axis=0)[len(fixes) // 2].tolist())
        latitude = guess if self.latitude is None else self.latitude
        return None if latitude is None else earth.Position(latitude, self.longitude or 0.0, height)
