"""What every aid has, the berth too: error states of its own, and a measurement model."""

import math
from abc import ABC, abstractmethod
from typing import ClassVar, NamedTuple

import numpy as np

from marine_align.aids.context import Context
from marine_align.aids.step import Measurement, Step
from marine_align.inertial import Array, Bank, Leg
from marine_align.inertial.layout import lay_out
from marine_align.settings.schema import SPECS, sigma_of, value_of

FASTEST = 10.0  # m/s: the sigma of a velocity that is not known
ARM_SIGMA = 15.0  # m: that of a lever arm that is not known, on a ship
LAG_SIGMA = 0.3  # s: that of a lag that is not known
GIVEN_LAG_SIGMA = 0.03  # s: that of a lag that the user has set, with no sigma
_TAPE_M = 0.03  # An arm that was measured with a tape is good to this much,
_TAPE_SHARE = 0.025  # or to this share of its length if that is more.
ARM_REACH = 0.3  # m: the error of an arm that the linear model bears
UNKNOWN = 1e6  # the variance of a row that says nothing


class State(NamedTuple):
    """A block of an aid's states, and its prior."""

    size: int
    sigma: float | Array
    mean: float | Array = 0.0
    reach: float = 0.0  # how far it may stray before the model is linearised anew; 0 if linear
    memory: float = math.inf  # seconds, of a Gauss-Markov error with that sigma
    # The sigma to which the settings give the mean. The filter estimates the state freely, and applies
    # this knowledge only to a copy from which the answer is read. So the data can overrule it.
    given: float | Array | None = None
    setting: str = ""  # The mean is `unit` times this setting's change from its default.
    unit: float = 1.0
    # The setting is overruled at this chi-squared, one in a million, and until that has halved.
    overruled_at: float = 30.0
    is_level_vector: bool = False  # east and north, in the axes of the velocity


def installed(
    context: Context,
    setting: str,
    wide: float,
    plausible: float | None,
    reach: float,
    unit: float = 1.0,
) -> State:
    """A state for something that a setting describes, such as an arm or a lag. Its sigma is the one
    that the user has set for it. Failing that it is `plausible` if the value was set, and else `wide`."""
    mean = (np.atleast_1d(value_of(context.settings, setting)) - SPECS[setting].default) * unit
    stated = value_of(context.settings, sigma_of(setting))
    given = plausible if mean.any() else None
    if stated:
        given = np.multiply(stated, unit)
    if given is not None:
        wide = max(wide, 2.0 * np.max(given))
    return State(len(mean), wide, mean, reach, given=given, setting=setting, unit=unit)


def lever_arm(context: Context, setting: str) -> State:
    """One that the user gave is as good as a tape measure."""
    tape = max(_TAPE_M, _TAPE_SHARE * math.hypot(*value_of(context.settings, setting)))
    return installed(context, setting, ARM_SIGMA, tape, ARM_REACH)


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
        self.point = np.where(self.reach > 0.0, self.means, 0.0) if point is None else point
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
        """Given all the states: how far its own are from `point`. Zero for those in which it is linear."""
        return np.where(self.reach > 0.0, state[self.states], 0.0)

    @abstractmethod
    def measure(self, step: Step) -> Measurement | None:
        """The innovations, H and R of its readings in this step, if there are any. It changes nothing.

        An innovation is a reading less what the reference trajectory and `point` predict. The filter
        itself takes off H times the error states."""

    def propagate(self, step: Step, bank: Bank, rows: slice, found: Measurement | None) -> None:
        """Add to the step how its own states change. The `rows` hold what `measure` has found."""
        for name, one in self.declared.items():
            if one.memory < math.inf:
                step.wander(self.at[name], 2.0 * one.sigma**2 / one.memory, one.memory, rows)

    def first_velocity(self, leg: Leg) -> Array | None:
        """Roughly, the velocity at the start of a leg that was begun at rest."""
        return None

    def estimate_noise(self, leg: Leg) -> None:  # noqa: B027
        """From a long leg."""

    def follow(self, change: Array, turn: Array, nav_from_vessel: Array, moved: Array) -> None:  # noqa: B027
        """The reference attitude is about to `turn`, and `point` to be `moved`. If that changes what
        any states mean, add to the (N, N) matrix `change` what they gain from the others."""
