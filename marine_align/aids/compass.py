"""What an aid that reads a true heading declares besides, so that its mistakes can be told."""

import math
from abc import abstractmethod
from typing import ClassVar, NamedTuple

from marine_align.aids.context import Context
from marine_align.aids.instrument import Gives, Instrument, Mistake, Role
from marine_align.inertial import Array, Leg
from marine_align.inertial.navigator import Trajectory
from marine_align.settings import Settings
from marine_align.settings.schema import value_of


class Azimuths(NamedTuple):
    """A compass's readings beside a leg. Angles are in radians."""

    # A row for each epoch that has readings, with their mean:
    epochs: Array
    times: Array
    misses: Array  # the yaw that is read, less the leg's; anticlockwise
    stated: Array  # sigmas; zero if unknown
    rates: Array  # of the leg's yaw
    bearings: Array  # as read, clockwise


class Compass(Instrument):
    name, role, gives = "compass", Role.COMPASS, Gives.HEADING
    offset_setting: ClassVar[str]  # of its state "offset": its angle from the bow, in degrees

    @classmethod
    def given_offset(cls, settings: Settings) -> float:
        return math.radians(value_of(settings, cls.offset_setting))

    @staticmethod
    def is_magnetic(settings: Settings) -> bool:
        """Whether the user has declared it a magnetic compass."""
        return False

    @staticmethod
    def magnetic(sign: str) -> Mistake | None:
        """What to tell the user if it shows this sign of being one, and is not declared so."""
        return None

    @staticmethod
    @abstractmethod
    def bearings(rows: Array) -> Array:
        """What clean rows read, in radians clockwise from north."""

    @staticmethod
    @abstractmethod
    def expected_bearings(at: Trajectory, settings: Settings) -> Array:
        """What it would read along this trajectory."""

    @staticmethod
    @abstractmethod
    def azimuths(leg: Leg, context: Context) -> Azimuths | None:
        """Its readings beside the leg, if it is installed as the settings say."""

    @staticmethod
    @abstractmethod
    def mirrored(settings: Settings) -> Mistake:
        """What to tell the user if it turns against the gyros."""

    @staticmethod
    @abstractmethod
    def turned(witness: str, miss: float, sigma: float, settings: Settings) -> Mistake:
        """The same if, by this witness, it has a steady miss as in `Azimuths`, known to this sigma."""
