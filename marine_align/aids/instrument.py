"""What an aid that sends readings declares. Nothing outside its own file looks into those readings.

A small aid needs the class variables that have no default, `__init__` with its states, and `measure`.
The other methods have defaults that mean "it has none of that"; but an aid that gives a place must
write `places`, `start_of` and `level_sigma`. A leg is the trajectory by the IMU alone over some epochs,
and docs/architecture.md explains the other words.

A reading is a row: its stamp, then the `size` numbers that are measured, then anything else, such as
a stated sigma. `usable` turns the rows as they are decoded into clean ones in SI units.
"""

import enum
import math
from abc import abstractmethod
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace
from typing import Any, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from marine_align.aids.aid import FASTEST, Aid
from marine_align.aids.context import Context
from marine_align.aids.disturbance import Noise
from marine_align.aids.prior import Prior, installation
from marine_align.inertial import Array, Bank, Epoch, Estimate, Leg, earth, frames
from marine_align.inertial.navigator import Trajectory
from marine_align.intake import samples
from marine_align.settings import Settings
from marine_align.settings.schema import value_of


class Gives(enum.Flag):
    """What an aid can give a filter that starts with nothing."""

    NOTHING = 0
    PLACE = enum.auto()  # on the Earth; see `places` and `start_of`
    VELOCITY = enum.auto()  # on both level axes, read or from positions; see `first_velocity`
    HEADING = enum.auto()  # see `turn_of`


class Role(enum.Enum):
    """What an aid is to the outputs, the papers' methods and the other aids."""

    SATELLITE_FIX = "satellite fixes"
    LOG = "a velocity along the hull's axes"
    COMPASS = "a true heading, read directly; see compass.py"


class FaultShape(NamedTuple):
    """One way to go wrong, from some onset on."""

    name: Literal["jump", "drift", "swerve", "bend", "outlier"]
    log_prior: float  # against no fault, for an onset within one long step
    # The relative sigmas of a step in the reading, a step in its rate, a step in its acceleration,
    # and an error in the first reading alone.
    shape: tuple[float, float, float, float]
    sized: int = 0  # which of those four counts as the fault's size


# The log priors rank the faults by how often they are met. A smooth bend is rare, and is also what a
# failing IMU does, so it takes a second aid to tell the two apart.
FAULTS_OF_A_POSITION = (
    FaultShape("jump", -6.0, (1.0, 0.0, 0.0, 0.0)),
    FaultShape("drift", -6.0, (0.7, 1.0, 0.0, 0.0), 1),
    FaultShape("swerve", -13.0, (1.0, 0.02, 0.001, 0.0), 1),
    FaultShape("bend", -10.0, (0.0, 0.0, 1.0, 0.0), 2),
    FaultShape("outlier", -3.0, (0.0, 0.0, 0.0, 1.0), 3),
)
# A step in a velocity is a drift in position, and is named so. Its first reading may hold only part of it.
FAULTS_OF_A_VELOCITY = (
    FaultShape("drift", -6.0, (1.0, 0.0, 0.0, 0.0)),
    FaultShape("drift", -6.0, (1.0, 0.0, 0.0, 0.5)),
    FaultShape("swerve", -13.0, (1.0, 1.0, 0.1, 0.0)),
    FaultShape("outlier", -3.0, (0.0, 0.0, 0.0, 1.0)),
)


class Mistake(NamedTuple):
    """Readings that mean something else than they are taken for."""

    message: str
    suggestion: tuple[str, object] | None = None  # a setting, and the value that would mend it


class Remark(NamedTuple):
    """A finding about what an aid still lacks, such as a calibration. It is no fault."""

    code: str
    message: str


class Belief(NamedTuple):
    """Of all the filter's states."""

    state: Array
    covariance: Array


class North(NamedTuple):
    """What takes a leg to true north: an anticlockwise turn at its start, which then grows steadily."""

    angle: float
    sigma: float  # at the worse end of the leg
    drift: float  # rad/s
    drift_sigma: float


class Track(NamedTuple):
    """The vessel's path by one aid, for coarse alignment; a row for each time."""

    times: Array
    arms: Array  # from the IMU to the instrument, in the frame "start" of inertial/frames.py
    # The instrument's displacement is the sum of these two.
    in_start: Array
    in_nav: Array
    # Columns for what is not known of the instrument, such as its arm, each at one sigma.
    doubts_in_start: Array
    doubts_in_nav: Array


class Surface(NamedTuple):
    """The height of the water's surface, as a linear function of the states."""

    row: Array
    offset: float

    def at(self, state: Array) -> float:
        return float(self.row @ state + self.offset)


class Instrument(Aid):
    noun: ClassVar[str]  # its readings, as a message names them
    advice: ClassVar[str]  # what to check when they go wrong; it names no setting
    gives: Gives = Gives.NOTHING  # An instance may give more, by its settings.
    role: ClassVar[Role | None] = None
    # The role of an aid that goes wrong together with it. Then the two are one witness, not two.
    shares_errors_with: ClassVar[Role | None] = None
    # Whether it measures level motion against true north, and so depends on the heading being known.
    in_earth_axes: ClassVar[bool] = False
    # Whether its model is linear only once north is roughly known. Until then it is not measured, and
    # `find_north` is asked instead.
    needs_north: ClassVar[bool] = False
    # Whether it is sound so often that its readings may accuse the IMU or another aid.
    is_witness: ClassVar[bool] = True
    keeps_calibration: ClassVar[bool] = False  # from run to run; see `calibration`
    per_epoch: ClassVar[int] = 1  # the most readings of one epoch that are used
    unit: ClassVar[tuple[str, float]] = ("m", 1.0)  # to show a reading in, and its size in SI
    # The names of a measurement's numbers, if it has three.
    axes: ClassVar[tuple[str, ...]] = ("east", "north", "up")
    # The state that holds its own wandering error, if it has one.
    slow_error: ClassVar[str] = "error"
    longest_lag: ClassVar[float] = 0.6  # seconds; more than this is a wrong clock
    holds_at_rest: ClassVar[bool] = False  # whether it may repeat itself while the vessel is slow
    arm_setting: ClassVar[str | None] = None
    mount_setting: ClassVar[str | None] = None
    # What to check if the readings have been wrong from the first. It may name settings.
    installation_advice: ClassVar[str] = ""
    faults: ClassVar[tuple[FaultShape, ...]] = FAULTS_OF_A_POSITION
    # These three are made from its name. A class may set its own `group` and `clock_code`.
    group: ClassVar[str]  # of its settings
    rejected_code: ClassVar[str]
    clock_code: ClassVar[str]
    # Takes the arguments of `Gyrocompass.add_NAME`, and returns rows as they are decoded. That method
    # has its signature and its docstring. If it is None, the arguments are `stamps` and `values`.
    rows: ClassVar[Callable[..., Array] | None] = None

    # These change as the filter runs.
    noise: Noise | None = None  # as last estimated
    widening = 1.0  # of the noise's sigma
    gyro_noise = 0.0  # as measured, which `estimate_noise` must not take for its own
    wander_factor = 1.0  # of its slow error's sigma, if the data have shown that to be too small
    heard_at = -math.inf  # the end of the last step in which it had a reading
    begun = False  # whether any reading has been measured
    has_passing_offset = False  # as a DVL has while it reads through the water
    unseen: Array = np.zeros(3)  # the position's variance from errors that last for hours
    # Whether it holds the level velocity closely, in axes that may be turned together with the heading.
    holds_own_axes = False
    seeks_yaw = False  # whether it reads in a level frame of its own, and waits to be told its yaw
    north_is_local = False  # whether it gives the filter a north that is not the true one
    waits = False  # for north, if it `needs_north`
    disturbed: tuple[float, float] | None = None  # since which stamp, and by how much
    slow_sigmas = 0.0  # its estimated slow error, over the size that this should have

    def __init_subclass__(cls) -> None:
        cls.group = vars(cls).get("group", cls.name)
        cls.rejected_code = f"{cls.name}_rejected"
        cls.clock_code = vars(cls).get("clock_code", f"{cls.name}_clock")

    @abstractmethod
    def __init__(self, context: Context) -> None:
        """Declare its states."""

    # Its readings

    @classmethod
    def rows_of_table(cls, table: ArrayLike) -> Array:
        """From what `align` is given under its name."""
        return samples.table(cls.name, table, 1 + cls.size)

    @staticmethod
    def usable(rows: Array) -> Array:
        """Decoded rows as clean ones in SI units, less those that mean "no reading"."""
        return rows[np.isfinite(rows).all(1)]

    @staticmethod
    def why_unusable(rows: Array) -> Mistake | None:
        """Of decoded rows none of which is usable, if they show the cause."""
        return None

    @staticmethod
    def garbled(rows: Array) -> Array:
        """A mask of the decoded rows that hold numbers which no such instrument can mean."""
        return np.zeros(len(rows), bool)

    @classmethod
    def last_value(cls, epoch: Epoch) -> bytes:
        """Of its last reading in this epoch, to tell whether another repeats it."""
        return epoch.readings[cls.name][-1, 1 : 1 + cls.size].tobytes()

    @staticmethod
    def only_checked(settings: Settings) -> bool:
        """Whether the user wants it compared with the estimate, and never used."""
        return False

    @classmethod
    def given_mount(cls, settings: Settings) -> Array:
        """vessel_from_sensor, for an aid that has a `mount_setting`."""
        return frames.from_rpy(np.radians(value_of(settings, cls.mount_setting or "")))

    def serves(self, context: Context) -> bool:
        """Whether its model still holds, now that another aid has been heard."""
        return True

    # What it gives a start

    @staticmethod
    def places(rows: Array) -> Array:
        """(n, 3): the latitude, longitude and height in clean rows. A height may be NaN."""
        raise NotImplementedError

    @staticmethod
    def near(settings: Settings) -> earth.Position | None:
        """A place that the settings give, near which the vessel is if this aid is heard."""
        return None

    def start_of(self, leg: Leg) -> earth.Position | None:
        """Where its readings put the leg's start."""
        return None

    @staticmethod
    def track(epochs: Sequence[Epoch], context: Context, origin: earth.Position) -> Track | None:
        """None unless the readings show that the vessel is under way."""
        return None

    def shows_way(self, epochs: Sequence[Epoch]) -> bool:
        """Whether these readings show that the vessel moves, where the filter alone could not tell."""
        return False

    def turn_of(self, leg: Leg) -> float | None:
        """By how much its readings would turn the leg anticlockwise."""
        return None

    def shows_north_in_a_turn(self, in_use: bool) -> bool:
        return self.in_earth_axes and in_use

    def find_north(self, leg: Leg, assumed: Belief, free: Belief) -> North | None:
        """From a leg whose north is arbitrary. The filter's belief at its end is `assumed` with all that
        the settings give, and `free` without this aid's calibration."""
        return None

    def take_yaw(self, yaw: float | None, bank: Bank) -> None:
        """Anticlockwise from east, roughly. For None it reads as if that were zero, so that it can be sought."""

    def take_up(self, turn: float, bank: Bank) -> None:
        """Linearise so as to fit its first readings, which are turned by this much."""

    def surface(self, size: int) -> Surface | None:
        """If it knows where the water's surface is. There are `size` states."""
        return None

    # Its errors

    @property
    def lag(self) -> float:
        """By how many seconds its model takes the readings to be stamped late."""
        return float(self.value("lag").item()) if "lag" in self.at else 0.0

    def remark(self, belief: Belief, overruled: Collection[str]) -> Remark | None:
        """`belief` owes nothing to the settings, of which the data have refuted those `overruled`."""
        return None

    def calibration(self, belief: Belief) -> dict[str, Any]:
        """The values of settings that would give a later run this belief, if it is worth keeping."""
        return {}

    def assume(self, noise: Noise | None) -> None:
        """Take this estimate of its noise, from this pass or another."""
        self.noise = noise

    @property
    def may_wander(self) -> bool:
        """Whether its slow error could be far larger than it states, and not show in its noise."""
        return False

    def wild(self, leg: Leg) -> Array:
        """The epochs of a long leg whose readings lie far from those around them."""
        return np.zeros(0, int)

    def allow_offset(self, bank: Bank) -> None:
        """From now on its readings may have another offset than before."""

    def relocated(self) -> None:
        """The reference's position has been found anew, and owes nothing to the one before."""

    @classmethod
    def forgotten(cls, prior: Prior) -> Prior:
        """The prior without what false readings of this aid may have taught it."""
        prior = prior.without(installation(cls.name))
        if Gives.PLACE in cls.gives:
            prior = prior.without("position")
        if Gives.VELOCITY in cls.gives:
            prior = prior.without("way").widened("velocity", FASTEST)
        return replace(prior, usage={k: v for k, v in prior.usage.items() if k != cls.name})

    # For the detectors of faults

    @staticmethod
    def may_repeat(row: Array, context: Context) -> bool:
        """Whether a sound instrument may send this very reading again and again."""
        return False

    @staticmethod
    def mistake(epochs: Sequence[Epoch], estimate: Estimate, context: Context) -> Mistake | None:
        """Such as a wrong unit, if these epochs leave no doubt of it."""
        return None

    @staticmethod
    def compared(leg: Leg, at: Trajectory, values: Array, context: Context) -> Sequence[Array]:
        """To line its readings up with the leg's motion. `values` are clean rows less their stamps.
        Returns the (n, size) readings in SI units, and for each time of `at` a (size, k) matrix: a
        column for each unknown that may change a reading, at one sigma, and last the prediction.
        An aid that returns nothing has no search for a wrong clock."""
        return ()

    @staticmethod
    def level_sigma(values: Array) -> float:
        """For an aid that gives a place: the typical sigma that these readings state, in metres."""
        raise NotImplementedError
