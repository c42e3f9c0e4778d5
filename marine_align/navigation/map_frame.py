"""The `map` frame: east, north and up at a datum, and where `odom` lies in it."""

import math
from typing import NamedTuple

import numpy as np

from marine_align.aids import INSTRUMENTS, Gives, giving
from marine_align.inertial import Array, earth, frames
from marine_align.intake.samples import Block
from marine_align.navigation.motion import Motion


class Transforms(NamedTuple):
    """From odom to map, a row each."""

    rotations: Array
    translations: Array


class MapFrame:
    def __init__(self, datum: tuple[float, float, float] | None) -> None:
        """`datum` is in degrees and metres. Without one, the first fix serves."""
        self.datum = None if datum is None else _in_radians(*datum)
        self._is_given = datum is not None
        self._last: Transforms | None = None

    def note(self, block: Block) -> None:
        """Take the first fix as the datum, if there is none yet."""
        for name in giving(Gives.PLACE):
            if self.datum is None and name in block.readings:
                kind = INSTRUMENTS[name]
                if len(places := kind.places(kind.usable(block.readings[name].copy()))):
                    self.datum = earth.Position(*places[0].tolist())

    def point_of(self, latitude: float, longitude: float, height: float) -> Array:
        """Of a place in degrees and metres. NaN while there is no datum, or if that is no place."""
        if self.datum is None or not (abs(latitude) <= 90.0 and abs(longitude) <= 360.0):
            return np.full(3, np.nan)
        height = height if math.isfinite(height) else _height_of(self.datum)
        return self._offsets(self.datum, np.array([_in_radians(latitude, longitude, height)]))[0]

    def follow(self, motion: Motion, in_odom: Motion) -> Transforms | None:
        """From the same motion on the Earth and in odom. None if a datum is given, and the vessel's
        position is not known."""
        assert motion.place is not None
        assert in_odom.place is not None
        attitudes, positions = motion.nav_from_vessel, motion.place.odometry
        if not np.isnan(motion.place.positions[:, :2]).any():
            map_from_nav, positions = self._on_the_earth(motion.place.positions, positions[:, 2])
            attitudes = map_from_nav @ attitudes
        elif self._is_given:
            return None
        rotations = attitudes @ frames.transposed(in_odom.nav_from_vessel)
        found = Transforms(rotations, positions - frames.apply(rotations, in_odom.place.odometry))
        self._last = Transforms(found.rotations[-1:], found.translations[-1:])
        return found

    def held(self, count: int) -> Transforms | None:
        """The last transform, so many times."""
        return self._last and Transforms(*(part.repeat(count, 0) for part in self._last))

    def forget_odom(self) -> None:
        self._last = None

    def _on_the_earth(self, places: Array, climbs: Array) -> tuple[Array, Array]:
        """The turn from each place's own east, north and up to the map's, and its point in the map.
        Where a height is not known, how far the vessel has climbed serves instead."""
        datum = self.datum = self.datum or earth.Position(*places[0].tolist())
        if math.isnan(datum.height):
            datum = self.datum = datum._replace(height=float(places[0, 2]))
        places = places.copy()
        places[:, 2] = np.where(np.isnan(places[:, 2]), _height_of(datum) + climbs, places[:, 2])
        ecef_from_nav = np.array([earth.nav_from_ecef(earth.Position(*one)).T for one in places])
        return earth.nav_from_ecef(datum) @ ecef_from_nav, self._offsets(datum, places)

    @staticmethod
    def _offsets(datum: earth.Position, places: Array) -> Array:
        return earth.offsets(datum._replace(height=_height_of(datum)), places)


def _in_radians(latitude: float, longitude: float, height: float) -> earth.Position:
    return earth.Position(math.radians(latitude), math.radians(longitude), height)


def _height_of(datum: earth.Position) -> float:
    return 0.0 if math.isnan(datum.height) else datum.height
