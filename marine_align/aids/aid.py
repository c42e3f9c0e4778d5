"""What every aid provides, and the step of the filter that it writes its rows into."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from marine_align.aids.context import Context
from marine_align.aids.disturbance import Noise
from marine_align.aids.prior import Prior, installation
from marine_align.inertial import Array, Bank, Epoch, Leg, earth
from marine_align.inertial.error_model import POSITION
from marine_align.inertial.navigator import Points

STEP = 5  # epochs in one step of the filter
FASTEST = 10.0  # m/s: the sigma of a velocity that is not known
UNKNOWN = 1e6  # the variance of a row that says nothing
# With no growth at all, a fading variance underflows within hours, and its correlations turn to noise.
_LEAST_GROWTH = 1e-24


@dataclass
class Step:
    """One step's joint model. Its rows are the states at the step's end and then every aid's
    measurements, each as a linear function of the states at its start, plus noise."""

    leg: Leg
    grown: Array  # `error_model.sensitivities` over the leg
    state: Array  # of the likeliest member, at its start
    covariance: Array
    rows: Array
    noise: Array
    measured: Array

    def fade(self, states: Array, growth: Array, memory: float) -> None:
        """An error that fades over `memory` seconds while its variance has this `growth`."""
        age = float(self.leg.times[-1])
        # Every member's own model already carries it forward.
        self.rows[states, states] += math.expm1(-age / memory)
        self.noise[states, states] += (growth + _LEAST_GROWTH) * age

    def wander(
        self, states: Array, growth: Array, memory: float, index: Array, effect: Array, times: Array
    ) -> None:
        """The same, where the rows `index`, three for each of the `times`, see it through the
        matrices `effect`. The `states` follow each other."""
        self.fade(states, 0.0 * growth, memory)
        fading = np.exp(times.repeat(3)[:, None] * (-1.0 / memory))
        self.rows[index.ravel(), states[0] : states[-1] + 1] += (
            effect.reshape(-1, len(states)) * fading
        )
        self.roughen(states, growth, index, effect, times)

    def roughen(
        self, states: Array, growth: Array, index: Array, effect: Array, times: Array
    ) -> None:
        """Add this much growth to an error that wanders."""
        rows, own = index.ravel(), slice(states[0], states[-1] + 1)
        ages, seen = times.repeat(3)[:, None], effect.reshape(-1, len(states))
        grown = seen * growth
        self.noise[states, states] += growth * self.leg.times[-1]
        shared = self.noise[rows, own] + grown * np.minimum(ages, self.leg.times[-1])
        self.noise[rows, own], self.noise[own, rows] = shared, shared.T
        self.noise[rows[:, None], rows] += grown.dot(seen.T) * np.minimum(ages, ages.T)

    def surprise(self, rows: Array) -> float:
        """The chi-squared of these measurements, for the likeliest member with a perfect IMU."""
        design = self.rows[rows]
        misses = self.measured[rows] - design.dot(self.state)
        covariance = design.dot(self.covariance).dot(design.T) + self.noise[rows[:, None], rows]
        return float(misses.dot(np.linalg.solve(covariance, misses)))


class Given(NamedTuple):
    """States whose values are taken to be these, unless the data insist. The members estimate
    them freely, and are conditioned on this only when they are read out."""

    states: Array
    values: Array
    sigma: float


def given_arm(first_state: int, arm: Array) -> Given | None:
    """An arm that the user gave, as good as a tape measure. All zeros means that none was."""
    sigma = 0.05 + 0.02 * float(np.linalg.norm(arm))
    return Given(np.arange(first_state, first_state + 3), arm, sigma) if arm.any() else None


class Aid(ABC):
    """One aid, in one pass of the filter. It owns some error states and some measurement rows."""

    name: ClassVar[str]
    row_count: ClassVar[int]
    sigmas: Array  # of its states, before any data
    told: Array  # what the settings give for them
    reach: Array  # how far each may stray before its model must be linearised anew; 0 for any way
    given: Given | None = None

    def place(self, first_state: int, first_row: int, point: Array | None) -> None:
        """Take these places in the joint model, linearised at `point` or else as told."""
        self.states = slice(first_state, first_state + len(self.sigmas))
        self.index = np.arange(first_state, self.states.stop)
        self.rows = np.arange(first_row, first_row + self.row_count).reshape(-1, 3)
        self.point = self.told * (self.reach > 0.0) if point is None else point

    @abstractmethod
    def first_velocity(self, leg: Leg) -> Array | None:
        """Roughly, the velocity at the start of a leg that was begun at rest."""

    @abstractmethod
    def study(self, leg: Leg) -> None:
        """Measure its own noise over a long leg."""

    @abstractmethod
    def measure(self, step: Step, bank: Bank) -> Array:
        """Fill in its part of the step. Returns the rows that hold a measurement, in threes."""

    def follow(self, bank: Bank, turn: Array, nav_from_vessel: Array, moved: Array) -> None:  # noqa: B027
        """The reference attitude is about to `turn`, and `point` to be `moved`."""


class Track(NamedTuple):
    """The vessel's way as an instrument tells it, for coarse alignment; a row for each time."""

    times: Array
    arms: Array  # from the IMU to the instrument, in start
    in_start: Array  # the instrument's displacement is the sum of this,
    in_nav: Array  # and of this
    # Columns for what is not known of the instrument, such as its arm, each at one sigma.
    doubts_in_start: Array
    doubts_in_nav: Array


class Instrument(Aid):
    """An aid that sends readings. It has three rows for each epoch of a step."""

    row_count = 3 * STEP
    senses: ClassVar[slice]  # the inertial errors that its rows see
    most: ClassVar[int]  # readings used of one epoch
    noun: ClassVar[str]  # as a finding names its readings
    codes: ClassVar[tuple[str, str]]  # of the findings that it is rejected, and on another clock
    advice: ClassVar[str]
    arm_setting: ClassVar[str]
    noise: Noise | None = None  # as last studied
    widening = 1.0  # of the noise's sigma
    heard_at = -math.inf  # the end of the last step in which it spoke
    begun = False  # whether its slow error has been drawn
    unseen: Array = np.zeros(
        3
    )  # the variance that it leaves on the position, and no filter can see

    @abstractmethod
    def __init__(self, context: Context) -> None: ...

    @staticmethod
    @abstractmethod
    def usable(rows: Array) -> Array:
        """Raw rows as clean ones in SI units, less those that mean "no reading"."""

    @staticmethod
    def garbled(rows: Array) -> Array:
        """A mask of the raw rows that hold numbers which no such instrument can mean."""
        return np.zeros(len(rows), bool)

    @staticmethod
    @abstractmethod
    def track(epochs: Sequence[Epoch], context: Context, origin: earth.Position) -> Track | None:
        """None unless the readings show that the vessel has way on."""

    @staticmethod
    @abstractmethod
    def compared(leg: Leg, points: Points, values: Array, context: Context) -> tuple[Array, Array]:
        """For a search of its clock: the readings in SI units, and at each of the `points` columns
        of what may change them, at one sigma, with what the trajectory predicts as the last."""

    @classmethod
    def unlearnt(cls, prior: Prior) -> Prior:
        """Without what false readings of this aid may have taught."""
        place = ["position"] * (cls.senses == POSITION)
        prior = prior.without(installation(cls.name), "way", *place).widened("velocity", FASTEST)
        return replace(prior, records={k: v for k, v in prior.records.items() if k != cls.name})

    def wild(self, leg: Leg) -> Array:
        """The epochs of a long leg whose readings lie far from those around them."""
        return np.zeros(0, int)

    def shows_way(self, epochs: Sequence[Epoch]) -> bool:
        """Whether these readings rule out a berth, where its model alone would not."""
        return False

    def allow_offset(self, bank: Bank) -> None:
        """From now on its readings may have another offset than before."""

    def start_of(self, leg: Leg) -> earth.Position | None:
        """Where its readings put the leg's start, if they tell a position."""
        return None
