"""What a method is told beside the epochs."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from marine_align.aids.prior import Prior
from marine_align.aids.treatment import Treatment
from marine_align.inertial import Array, Epoch, earth, frames
from marine_align.inertial.sensor import Sensor
from marine_align.settings import Settings

KNOT = 1852.0 / 3600.0
_LOCATING = "fixes"  # the aid whose readings begin with latitude, longitude and height


@dataclass(frozen=True)
class Context:
    sensor: Sensor
    latitude: float | None
    longitude: float | None
    height: float | None
    max_speed: float  # that the vessel may have while no aid says
    imu_arm: Array
    antenna_arm: Array
    log_arm: Array
    vessel_from_log: Array
    through_water: bool
    turntable: bool
    heard: frozenset[str] = frozenset()  # the aids that have sent a reading
    prior: Prior = field(default_factory=Prior)  # as the first epoch begins
    treatments: tuple[Treatment, ...] = ()

    @classmethod
    def of(cls, settings: Settings) -> "Context":
        place, log = settings.position, settings.velocity
        latitude, longitude = (a and math.radians(a) for a in (place.latitude, place.longitude))
        imu, antenna, log_arm = np.array(
            [settings.imu.arm_m, settings.gnss.antenna_arm_m, log.arm_m]
        )
        told = settings.imu.sensor, latitude, longitude, place.height, place.max_speed_knots * KNOT
        mount = frames.from_rpy(np.radians(log.mount_rpy_deg))
        return cls(
            *told,
            imu,
            antenna,
            log_arm,
            mount,
            log.reference == "water",
            bool(settings.turntable.joints),
        )

    def after(self, epoch: Epoch) -> "Context":
        """With what this epoch's readings add."""
        context = self
        if not self.heard.issuperset(epoch.readings):
            context = replace(self, heard=self.heard.union(epoch.readings))
            if _LOCATING in epoch.readings:
                latitude, longitude, height = epoch.readings[_LOCATING][-1, 1:4].tolist()
                known = self.height if math.isnan(height) else height
                context = replace(context, latitude=latitude, longitude=longitude, height=known)
        return context

    @property
    def known(self) -> tuple[bool, bool, bool]:
        """Whether anything has told the latitude, the longitude and the height."""
        north = self.latitude is not None
        return north, north and self.longitude is not None, self.height is not None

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
        located = (e.readings[_LOCATING][-1, 1:4] for e in epochs if _LOCATING in e.readings)
        fixes = np.array(list(itertools.islice(located, 5)))
        height = self.height or 0.0
        if len(fixes):
            # A median of real fixes: proof against one wild fix and against the date line.
            fixes[np.isnan(fixes[:, 2]), 2] = height
            return earth.Position(*np.sort(fixes, axis=0)[len(fixes) // 2].tolist())
        latitude = guess if self.latitude is None else self.latitude
        return None if latitude is None else earth.Position(latitude, self.longitude or 0.0, height)
