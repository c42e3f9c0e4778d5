"""What a method is told beside the epochs."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from marine_align import earth
from marine_align.frames import Array
from marine_align.sensor import Sensor
from marine_align.strapdown import Epoch

_LOCATING = "fixes"  # the aid whose readings begin with latitude, longitude and height


@dataclass(frozen=True)
class Context:
    sensor: Sensor
    latitude: float | None = None
    longitude: float | None = None
    height: float | None = None
    max_speed: float = 0.0  # that the vessel may have while no aid says
    imu_arm: Array = field(default_factory=lambda: np.zeros(3))
    antenna_arm: Array = field(default_factory=lambda: np.zeros(3))
    log_arm: Array = field(default_factory=lambda: np.zeros(3))
    vessel_from_log: Array = field(default_factory=lambda: np.eye(3))
    through_water: bool = False
    heard: frozenset[str] = frozenset()  # the aids that have sent a reading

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

    def moved_to(self, position: earth.Position | None) -> "Context":
        """With those coordinates that are known at all brought up to date."""
        if position is None:
            return self
        latitude, longitude, height = (
            None if old is None else new
            for old, new in zip((self.latitude, self.longitude, self.height), position, strict=True)
        )
        return replace(self, latitude=latitude, longitude=longitude, height=height)

    def position(
        self, epochs: Sequence[Epoch], guess: float | None = None
    ) -> earth.Position | None:
        """Where these epochs begin: by their first fixes, the settings or a guessed latitude."""
        fixes = np.array(
            [e.readings[_LOCATING][-1, 1:4] for e in epochs if _LOCATING in e.readings][:5]
        )
        height = self.height or 0.0
        if len(fixes):
            # A median of real fixes: proof against one wild fix and against the date line.
            fixes[np.isnan(fixes[:, 2]), 2] = height
            return earth.Position(*np.sort(fixes, axis=0)[len(fixes) // 2].tolist())
        latitude = guess if self.latitude is None else self.latitude
        return None if latitude is None else earth.Position(latitude, self.longitude or 0.0, height)
