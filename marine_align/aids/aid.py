"""What an aid declares: its readings, what they observe, its states and its faults."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import replace
from typing import ClassVar, NamedTuple

import numpy as np

from marine_align.aids.context import Context
from marine_align.aids.disturbance import Noise
from marine_align.aids.prior import Prior, installation
from marine_align.aids.step import Measurement, Step
from marine_align.inertial import Array, Bank, Epoch, Estimate, Leg, earth
from marine_align.inertial.layout import POSITION, VELOCITY, lay_out
from marine_align.inertial.navigator import Trajectory
from marine_align.settings.schema import SPECS, sigma_of, value_of

FASTEST = 10.0  # m/s: the sigma of a velocity that is not known
_TAPE_M = 0.03  # An arm that was measured with a tape is good to this much,
_TAPE_SHARE = 0.025  # or to this share of its length if that is more.
UNKNOWN = 1e6  # the variance of a row that says nothing


class State(NamedTuple):
    """A block of an aid's states, and its prior."""

    size: int
    sigma: float | Array
    mean: float | Array = 0.0
    reach: float = 0.0  # how far it may stray before the model is linearised anew; 0 if linear
    memory: float = math.inf  # seconds, of a Gauss-Markov error with that sigma
    # How well the settings give the mean. The members estimate it freely, and are conditioned on
    # this only when they are read out, so that the data can overrule it.
    given: float | Array | None = None
    setting: str = ""  # that gives the mean, as `unit` times its change from its default
    unit: float = 1.0
    overruled_at: float = 30.0  # the chi-squared; it stays overruled until that has halved


def installed(
    context: Context,
    setting: str,
    wide: float,
    plausible: float | None,
    reach: float,
    unit: float = 1.0,
) -> State:
    """A part of the installation. It is known to its sigma's setting; or else to `plausible` if it
    was given, and to `wide` if it was not."""
    mean = (np.atleast_1d(value_of(context.settings, setting)) - SPECS[setting].default) * unit
    stated = value_of(context.settings, sigma_of(setting))
    given = np.multiply(stated, unit) if stated else plausible if mean.any() else None
    wide = max(wide, 0.0 if given is None else 2.0 * np.max(given))
    return State(len(mean), wide, mean, reach, given=given, setting=setting, unit=unit)


def lever_arm(context: Context, setting: str) -> State:
    """One that the user gave is as good as a tape measure."""
    tape = max(_TAPE_M, _TAPE_SHARE * math.hypot(*value_of(context.settings, setting)))
    return installed(context, setting, 15.0, tape, 0.3)


class Fault(NamedTuple):
    """A way to go wrong, from some onset. An aid's `shape` has the relative sigmas of a step in
    the reading, in its rate and in its acceleration, and of an error in the first reading alone."""

    name: str
    log_prior: float  # against no fault
    shape: tuple[float, float, float, float]
    sized: int | None = 0  # the part of the shape that counts as its size


class Aid(ABC):
    """One aid, in one pass of the filter. It owns some error states."""

    name: ClassVar[str]
    size: ClassVar[int]  # numbers in one measurement
    declared: dict[str, State]

    def place(self, first_state: int, point: Array | None) -> None:
        """Take these places among the states, linearised at `point` or else at the means."""
        self.at = lay_out({name: one.size for name, one in self.declared.items()}, first_state)
        self.sigmas, self.means, self.reach = (
            np.concatenate([np.full(one.size, getattr(one, key)) for one in self.declared.values()])
            for key in ("sigma", "mean", "reach")
        )
        self.states = slice(first_state, first_state + len(self.sigmas))
        self.point = self.means * (self.reach > 0.0) if point is None else point
        self._list_given()

    def given(self) -> dict[str, tuple[Array, Array, Array]]:
        """By setting: the states that it gives, their values and their variances."""
        values, first = self.means - self.point, self.states.start
        return {
            setting: (states, values[states - first], variances)
            for setting, (states, variances) in self._given.items()
        }

    def _list_given(self) -> None:
        """Whenever `declared` has changed."""
        self._given = {
            one.setting: (np.r_[self.at[name]], np.full(one.size, one.given**2))
            for name, one in self.declared.items()
            if one.given is not None
        }

    def value(self, name: str, of: Array | None = None) -> Array:
        """That block of the point at which it is linearised, or `of` other values of its states."""
        block, first = self.at[name], self.states.start
        return (self.point if of is None else of)[block.start - first : block.stop - first]

    def strayed(self, state: Array) -> Array:
        """Of all the states, how far its own are from `point`, where its model is not linear in them."""
        return np.asarray(state[self.states] * (self.reach > 0.0))

    @abstractmethod
    def measure(self, step: Step) -> Measurement | None:
        """Its readings in this step, if there are any. It changes nothing."""

    def propagate(self, step: Step, bank: Bank, rows: slice, found: Measurement | None) -> None:
        """Add to the step how its own states change. The `rows` hold what `measure` has found."""
        for name, one in self.declared.items():
            if one.memory < math.inf:
                step.wander(self.at[name], 2.0 * one.sigma**2 / one.memory, one.memory, rows)

    def first_velocity(self, leg: Leg) -> Array | None:
        """Roughly, the velocity at the start of a leg that was begun at rest."""
        return None

    def study(self, leg: Leg) -> None:  # noqa: B027
        """Measure its own noise over a long leg."""

    def follow(self, change: Array, turn: Array, nav_from_vessel: Array, moved: Array) -> None:  # noqa: B027
        """The reference attitude is about to `turn`, and `point` to be `moved`. If that changes what
        any states mean, add to the (N, N) matrix `change` what they gain from the others."""


class Track(NamedTuple):
    """The vessel's way by one instrument, for coarse alignment; a row for each time."""

    times: Array
    arms: Array  # from the IMU to the instrument, in start
    in_start: Array  # the instrument's displacement is the sum of this,
    in_nav: Array  # and of this
    # Columns for what is not known of the instrument, such as its arm, each at one sigma.
    doubts_in_start: Array
    doubts_in_nav: Array


class Surface(NamedTuple):
    """The height of the water's surface, as a linear function of the states."""

    row: Array
    offset: float

    def at(self, state: Array) -> float:
        return float(self.row @ state + self.offset)


class Mistake(NamedTuple):
    """Readings that mean something else than they are taken for."""

    message: str
    suggestion: tuple[str, str] | None = None  # a setting, and the value that would mend it


class Instrument(Aid):
    """An aid that sends readings: rows that begin with a stamp. Those of one that observes
    POSITION go on with latitude, longitude and height."""

    observes: ClassVar[slice]  # `size` of the inertial errors
    most: ClassVar[int] = 1  # readings used of one epoch
    # A smooth bend is what a failing IMU does too, so it takes a second aid to tell them apart.
    faults: ClassVar[tuple[Fault, ...]] = (
        Fault("jump", -6.0, (1.0, 0.0, 0.0, 0.0)),
        Fault("drift", -6.0, (0.7, 1.0, 0.0, 0.0), 1),
        Fault("swerve", -13.0, (1.0, 0.02, 0.001, 0.0), 1),
        Fault("bend", -10.0, (0.0, 0.0, 1.0, 0.0), 1),
        Fault("outlier", -3.0, (0.0, 0.0, 0.0, 1.0), 1),
    )
    noun: ClassVar[str]  # as a finding names its readings
    unit: ClassVar[tuple[str, float]] = (
        "m",
        1.0,
    )  # of a fault's size there: its name, and it in SI
    longest_lag: ClassVar[float] = 0.6  # seconds; more than this is a wrong clock
    codes: ClassVar[tuple[str, str]]  # of the findings that it is rejected, and on another clock
    advice: ClassVar[str]
    arm_setting: ClassVar[str | None] = None
    mount_setting: ClassVar[str | None] = None
    noise: Noise | None = None  # as last studied
    widening = 1.0  # of the noise's sigma
    heard_at = -math.inf  # the end of the last step in which it spoke
    adrift = False  # whether it has an offset that may go as it came
    begun = False  # whether any reading has been measured
    unseen: Array = np.zeros(3)  # the position's variance from it that no filter can see
    slow_sigmas = 0.0  # its estimated slow error, over the size that it should have

    @abstractmethod
    def __init__(self, context: Context) -> None: ...

    @property
    def lag(self) -> float:
        """By how many seconds its model takes the readings to be stamped late."""
        return float(self.value("lag").item()) if "lag" in self.at else 0.0

    @property
    def locates(self) -> bool:
        return self.observes == POSITION

    @staticmethod
    def usable(rows: Array) -> Array:
        """Raw rows as clean ones in SI units, less those that mean "no reading"."""
        return rows[np.isfinite(rows).all(1)]

    @staticmethod
    def garbled(rows: Array) -> Array:
        """A mask of the raw rows that hold numbers which no such instrument can mean."""
        return np.zeros(len(rows), bool)

    @staticmethod
    def may_repeat(values: Array, context: Context) -> bool:
        """Whether a sound instrument may send this very reading again and again."""
        return False

    @staticmethod
    def mistake(epochs: Sequence[Epoch], estimate: Estimate, context: Context) -> Mistake | None:
        """Such as a wrong unit, if these epochs leave no doubt of it."""
        return None

    @staticmethod
    def track(epochs: Sequence[Epoch], context: Context, origin: earth.Position) -> Track | None:
        """None unless the readings show that the vessel has way on."""
        return None

    @staticmethod
    def compared(leg: Leg, at: Trajectory, values: Array, context: Context) -> Sequence[Array]:
        """For a search of its clock, if it has one: the readings in SI units, and `at` each time
        columns of what may change them, at one sigma, with the prediction as the last."""
        return ()

    @classmethod
    def unlearnt(cls, prior: Prior) -> Prior:
        """Without what false readings of this aid may have taught."""
        prior = prior.without(installation(cls.name), *["position"] * (cls.observes == POSITION))
        if cls.observes in (POSITION, VELOCITY):
            prior = prior.without("way").widened("velocity", FASTEST)
        return replace(prior, usage={k: v for k, v in prior.usage.items() if k != cls.name})

    def assume(self, noise: Noise | None) -> None:
        """Take this noise, from a study of its own or of another pass."""
        self.noise = noise

    def wild(self, leg: Leg) -> Array:
        """The epochs of a long leg whose readings lie far from those around them."""
        return np.zeros(0, int)

    def shows_way(self, epochs: Sequence[Epoch]) -> bool:
        """Whether these readings rule out a berth, where its model alone would not."""
        return False

    def allow_offset(self, bank: Bank) -> None:
        """From now on its readings may have another offset than before."""

    def relocated(self) -> None:
        """The reference's position has been found anew, and owes nothing to the one before."""

    def surface(self, size: int) -> Surface | None:
        """If it knows where that is. There are `size` states."""
        return None

    def turn_of(self, leg: Leg) -> float | None:
        """By how much its readings would turn the leg anticlockwise, if they hold a heading."""
        return None

    def take_up(self, turn: float, bank: Bank) -> None:
        """Linearise so as to fit its first readings, which are turned by this much."""

    def start_of(self, leg: Leg) -> earth.Position | None:
        """Where its readings put the leg's start, if they hold a position."""
        return None
