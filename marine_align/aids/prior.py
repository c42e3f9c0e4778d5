"""What is known as a filter starts: from the settings, or from an earlier filter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from marine_align.aids.disturbance import Noise
from marine_align.inertial import (
    Array,
    Epoch,
    Leg,
    Navigator,
    earth,
    error_model,
    frames,
    gap,
    strapdown,
)
from marine_align.inertial.estimate import Estimate
from marine_align.inertial.layout import (
    ACCEL_BIAS,
    ACCEL_SCALE,
    ATTITUDE,
    CALIBRATION,
    GRAVITY,
    GYRO_BIAS,
    GYRO_SCALE,
    NAVIGATION,
    POSITION,
    VELOCITY,
)

# The blocks of the inertial errors, and their states. Each aid adds a block of its own, under
# `installation(name)`, and while a berth is only assumed there is the "way" that the vessel may have
# instead. State files hold these blocks, so one may only ever grow at its end.
INERTIAL = {
    "attitude": np.r_[ATTITUDE],  # nav_from_imu, as a rotation vector
    "velocity": np.r_[VELOCITY],
    "position": np.r_[POSITION],  # latitude, longitude and height; its errors are in metres
    "biases": np.r_[GYRO_BIAS, ACCEL_BIAS, GYRO_SCALE, GRAVITY, ACCEL_SCALE],
}
_LONGEST_BRIDGE_S = 3.5  # Over a longer gap, the rolling cannot be predicted.
_LINEAR = math.radians(2.5)  # the sigma of an attitude that the linear model bears
_DIVING = 100.0  # m²: the growth of the height's variance in a step of a dive
_WAVES = 0.3  # m/s by which the velocity may differ from one moment to any other
_MANOEUVRE_S = 20.0  # Within so long a vessel may lose all its speed,
_GATHERS = 2.0  # or gain so many m/s.


def installation(name: str) -> str:
    return f"{name} installation"


@dataclass(frozen=True)
class Prior:
    """Named means, and the joint covariance of their errors in the same order."""

    stamp: float = -math.inf
    means: Mapping[str, Array] = field(default_factory=dict)
    covariance: Array = field(default_factory=lambda: np.zeros((0, 0)))
    under_way: bool = False  # whether the vessel has been seen to move, and not to stop since
    climb: float = 0.0  # as the berth has it: how freely the height moves
    located: bool = False  # whether the position comes from fixes
    idle_s: float = 0.0  # for how long there have been no samples
    stored: bool = False  # whether it is from an earlier run of the program
    # By aid: its noise as last estimated, and for how many seconds it has agreed.
    usage: Mapping[str, tuple[Noise | None, float]] = field(default_factory=dict)

    def __contains__(self, name: str) -> bool:
        return name in self.means

    def index(self, name: str) -> Array:
        """Of that block, in the covariance."""
        names = list(self.means)
        first = sum(len(self.means[other]) for other in names[: names.index(name)])
        return np.arange(first, first + len(self.means[name]))

    def only(self, *names: str) -> "Prior":
        kept = [name for name in self.means if name in names]
        index = np.concatenate([np.zeros(0, int), *map(self.index, kept)])
        means = {name: self.means[name] for name in kept}
        return replace(self, means=means, covariance=self.covariance[index[:, None], index])

    def without(self, *names: str) -> "Prior":
        return self.only(*set(self.means).difference(names))

    def widened(self, name: str, sigma: float) -> "Prior":
        if name not in self:
            return self
        covariance, own = self.covariance.copy(), self.index(name)
        covariance[own, own] += sigma**2
        return replace(self, covariance=covariance)

    def lengthened(self, name: str, means: Array, variances: Array) -> "Prior":
        """With further states at the end of that block, independent of the others."""
        places = np.full(len(means), self.index(name)[-1] + 1)
        covariance = np.insert(np.insert(self.covariance, places, 0.0, 0), places, 0.0, 1)
        new = places + np.arange(len(means))
        covariance[new, new] = variances
        longer = {**self.means, name: np.append(self.means[name], means)}
        return replace(self, means=longer, covariance=covariance)

    def faded(self, name: str, correlation: float, variances: Array) -> "Prior":
        """That block has only this correlation with what it was, and else has these variances."""
        if name not in self:
            return self
        kept, own = np.ones(len(self.covariance)), self.index(name)
        kept[own] = correlation
        covariance = self.covariance * np.outer(kept, kept)
        covariance[own, own] += (1.0 - correlation**2) * variances
        means = {**self.means, name: correlation * self.means[name]}
        return replace(self, means=means, covariance=covariance)

    def beside(self, earlier: "Prior") -> "Prior":
        """With what only an earlier one knows of the aids' installation."""
        more = earlier.without(*self.means, *INERTIAL, "way")
        covariance = np.pad(self.covariance, (0, len(more.covariance)))
        covariance[len(self.covariance) :, len(self.covariance) :] = more.covariance
        means, usage = {**self.means, **more.means}, {**more.usage, **self.usage}
        return replace(self, means=means, covariance=covariance, usage=usage)

    @property
    def was_aligned(self) -> bool:
        """Whether it is from an earlier run that had found north with these very sensors."""
        return self.stored and "biases" in self

    @property
    def position(self) -> earth.Position | None:
        return earth.Position(*self.means["position"].tolist()) if "position" in self else None

    def seed(self) -> Estimate | None:
        """The attitude, for a start frame that is frozen at this stamp."""
        if "attitude" not in self or (position := self.position) is None:
            return None
        attitude, own = frames.exp(self.means["attitude"]), self.index("attitude")
        covariance = self.covariance[own[:, None], own]
        seed = Estimate(0.0, attitude, covariance, position.latitude, earth.rate(position.latitude))
        return replace(seed, calibration=self._sensor_errors()[CALIBRATION])

    def _sensor_errors(self) -> Array:
        """The means of "biases", in their places among the inertial states."""
        errors = np.zeros(error_model.SIZE)
        errors[INERTIAL["biases"]] = self.means.get("biases", 0.0)
        return errors

    def coasted(self, stamp: float) -> "Prior":
        """At a later stamp, with no samples in between. The attitude is lost."""
        prior, span = self.without("attitude"), stamp - self.stamp
        prior = replace(prior, idle_s=self.idle_s + abs(span) if self.means else 0.0)
        if "velocity" not in prior:
            return replace(prior, stamp=stamp)
        if prior.under_way and span > _LONGEST_BRIDGE_S:  # it may have begun to dive
            prior = replace(prior, climb=max(prior.climb, _DIVING))
        velocity, carry = prior.means["velocity"], np.eye(len(prior.covariance))
        sigma = _WAVES + (_GATHERS + math.hypot(*velocity)) * min(abs(span) / _MANOEUVRE_S, 1.0)
        if position := prior.position:
            carry[prior.index("position"), prior.index("velocity")] = span
            moved = np.array(earth.moved(position, velocity * min(span, _MANOEUVRE_S)))
            prior = replace(prior, means={**prior.means, "position": moved})
        prior = replace(prior, stamp=stamp, covariance=carry @ prior.covariance @ carry.T)
        prior = prior.widened("velocity", sigma).widened("way", sigma)
        return prior.widened("position", sigma * span)

    def integrated(self, epochs: Sequence[Epoch], doubt: Array | float = 0.0) -> "Prior":
        """After epochs that begin at this stamp. `doubt` is the covariance that their samples leave
        on attitude, velocity and position, in nav."""
        epoch, start_from_imu = epochs[-1], strapdown.matrices(epochs[0].path[0])
        position = earth.Position(*self.means["position"].tolist())
        navigator = Navigator(position, frames.exp(self.means["attitude"]) @ start_from_imu.T)
        errors = self._sensor_errors()
        navigator.velocity, navigator.calibration = self.means["velocity"], errors[CALIBRATION]
        leg, carry = Leg(navigator, epochs), np.eye(len(self.covariance))
        transition = error_model.transition(leg)
        for name in self.means.keys() & INERTIAL:
            carry[NAVIGATION, self.index(name)] = transition[:, INERTIAL[name]]
        navigator.advance(leg)
        navigator.correct(*(transition[:, GRAVITY] * errors[GRAVITY]).reshape(3, 3))
        covariance = carry @ self.covariance @ carry.T
        covariance[NAVIGATION, NAVIGATION] += doubt
        means = {
            "attitude": frames.log(navigator.nav_from_start @ epoch.start_from_imu),
            "velocity": navigator.velocity,
            "position": np.array(navigator.position),
        }
        return replace(
            self, stamp=epoch.stamp, means={**self.means, **means}, covariance=covariance
        )


class Handover(NamedTuple):
    """A prior that waits for the first samples after a gap."""

    prior: Prior
    epochs: Sequence[Epoch] = ()  # the last before the gap
    shift: float = 0.0  # by which their stamps, and the prior's, are ahead of those to come

    def at(self, first: Epoch) -> Prior:
        """As this epoch begins."""
        prior, begin = self.prior, first.stamp - first.duration
        if "attitude" in prior and self.epochs and (bridged := self._bridged(first)):
            # Beyond this doubt the filter is not linear, and coarse alignment is as quick.
            sigmas = np.sqrt(bridged.covariance.diagonal()[bridged.index("attitude")])
            bridged = replace(bridged, stamp=begin)
            return bridged if (sigmas < _LINEAR).all() else bridged.without("attitude")
        return replace(prior, stamp=prior.stamp - self.shift).coasted(begin)

    def _bridged(self, first: Epoch) -> Prior | None:
        prior, last = self.prior, self.epochs[-1]
        period, old = (epoch.duration / len(epoch.values) for epoch in (first, last))
        missing = first.stamp - first.duration + self.shift - last.stamp
        before = np.concatenate([epoch.values for epoch in self.epochs])
        unused, same_rate = round((last.stamp - prior.stamp) / old), abs(old / period - 1.0) < 0.01
        if not (0.0 <= missing <= _LONGEST_BRIDGE_S and same_rate and unused <= len(before)):
            return None
        attitude = frames.exp(prior.means["attitude"])
        epoch, doubt = gap.bridged(before, unused, first.values, period, missing, attitude)
        return prior.integrated([epoch], doubt)
