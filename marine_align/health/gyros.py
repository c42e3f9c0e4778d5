"""Do the gyros and the accelerometers tell of the same motion?

The recent samples are integrated again under each likely mistake of a driver, to see whether one
of them holds gravity much stiller, and lets the gyros see the Earth turn.
"""

import itertools
import math
from collections.abc import Sequence
from contextlib import suppress
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from marine_align.health.findings import Finding
from marine_align.health.gravity import unit_factors
from marine_align.health.stillness import STILL, Fit, Fitter, is_a_turn
from marine_align.inertial import Epoch, earth, frames, spectrum
from marine_align.inertial.frames import IDENTITY, Array
from marine_align.inertial.sensor import DEG_PER_SQRT_H, Sensor

_AXES = [
    IDENTITY[list(order)] * np.array(signs)[:, None]
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1.0, -1.0), repeat=3)
][1:]
LONGEST = 300  # epochs that are reviewed
_SHOWS_HAND = 100  # Left-handed axes take so many to show.
_LARGE_BIAS = 2.5e-4  # rad/s: over three times the Earth's rate
_LARGE_MEMS_BIAS = math.radians(2.5)  # rad/s: only the cheapest gyros have more,
_ANY_MEMS_BIAS = math.radians(25.0)  # and none has this much.
_ANY_MEMS_NOISE = 5.0 * DEG_PER_SQRT_H  # Nor is any so noisy.
_ANY_SEA = 2.0  # m/s: No sea moves a hull faster, as an RMS.
_NOISY = 0.1  # m/s: A MEMS gyro's noise looks like this much motion.
# Log likelihoods. A hull's sway is in step with its roll, so they are higher than chance alone needs.
# A driver's mistake that fits this much better is named, and one this much worse is ruled out.
_DECISIVE = 30.0
_CLEAR = 12.0  # This is enough to name it, once something is known to be wrong.
_LIKELY = 4.0  # This is enough to hold aligned back.
_NO_WORSE = 2.0  # If the Earth's rate bears it out, it may fit this much worse.
_FASTEST = 1.0  # rad/s: the mean rate of any vessel or turntable
_BEYOND_ANY_HULL = 4.0  # No sway makes the rates seem wrong by so large a factor.
_FAR_MORE = 5.0  # So many times the motion that a mistake's fit leaves is not the vessel's own.
_SPINS = 20.0  # times the Earth's rate: a third of what degrees for radians make of it
_SHOWN = 2.5  # A rate of so many sigmas is taken to be real,
_SIGMAS = 4.0  # and one that is so many from the Earth's is not the Earth's.
# With no latitude, the Earth's level rate is at least this share of it, as at 81°.
_POLEMOST = 0.15
_SCALE = 0.04  # A latitude that is some degrees off changes that rate by this share.
_LEFT = 0.3  # A bias explains the turning, or the motion, if it leaves less than this share.
_LEAN = 0.3  # In a hard turn the force leans from the axis by up to this many radians.
_MISFIT = "The gyros' rates do not fit the accelerometers and the Earth's rate."
_RAW = "Use the driver's raw topic."


class Proofs(NamedTuple):
    """What the motion has shown to be right."""

    units: bool = False  # The gyros have found north, or followed a compass through a turn.
    earth_rate: bool = False  # They have found north.
    not_too_large: bool = False  # They follow the rocking far better than smaller rates would.
    axes: frozenset[int] = frozenset()  # the other orders and signs that are ruled out, in `_AXES`


class Review:
    """A hull's sway keeps step with its roll. A small boat leans with the waves' slope, as if it had
    not turned, and a ship that lags behind them seems to turn further. So that other rates fit
    better proves little, and the Earth's rate has to agree."""

    def __init__(
        self,
        history: Sequence[Epoch],
        unit: str,
        latitude: float | None,
        sensor: Sensor,
        suspected: bool,
        proofs: Proofs | None = None,
    ) -> None:
        """`suspected` says that the filter is already at odds with the data. Only then may the rate
        seen here decide, as a ship's slow motion can mimic it."""
        self.epochs, self.suspected = list(history)[-LONGEST:], suspected
        self._proofs = proofs = proofs or Proofs()
        self._fit, self._sensor = Fitter(self.epochs, not sensor.sees_north), sensor
        self.is_biased = False  # whether that is what `finding` has found
        self._turns = is_a_turn(self.epochs)
        turned = np.linalg.norm([epoch.parts[:, :3] for epoch in self.epochs], axis=2).sum()
        self._speed = turned / sum(epoch.duration for epoch in self.epochs)
        shares = (_POLEMOST, 1.0) if latitude is None else (math.cos(latitude),) * 2
        self._low, self._high = earth.RATE * np.array(shares)
        self._units = unit_factors(unit, ("rad/s", "deg/s", "deg/h", "rad", "deg"), self.epochs[-1])
        self._factors = self._units | {"half": 2.0, "double": 0.5}
        if proofs.units:
            self._factors = {}
        elif proofs.not_too_large:
            self._factors = {k: x for k, x in self._factors.items() if x * _BEYOND_ANY_HULL > 1.0}
        self._axes = {k: axes for k, axes in enumerate(_AXES) if k not in proofs.axes}
        self._rate = self._fit.steady_rate()
        self._up = frames.unit(np.sum([epoch.parts[:, 3:] for epoch in self.epochs], axis=(0, 1)))
        self._tipping = float(np.linalg.norm(frames.cross(self._rate, self._up)))
        self._waiting = [IDENTITY * factor for factor in (*self._factors.values(), 1.0)]
        self._waiting += self._axes.values()

    def work_ahead(self) -> bool:
        """Make one of the fits that `finding` will ask for. False if none is left."""
        if self._waiting:
            with (
                np.errstate(all="raise", under="ignore"),
                suppress(np.linalg.LinAlgError, ArithmeticError),
            ):
                self._fit(self._waiting.pop())
        return bool(self._waiting)

    def finding(self) -> Finding | None:
        as_is = self._fit(IDENTITY)
        scaled = {name: self._fit(IDENTITY * factor) for name, factor in self._factors.items()}
        rescaled = min((case.motion for case in scaled.values()), default=as_is.motion)
        # Gyros that have found north had no such bias, and a gentle turn can look like one.
        in_doubt = self._sensor.sees_north and (self.suspected or not self._proofs.earth_rate)
        if in_doubt and not self._turns and self._is_biased(as_is, rescaled):
            self.is_biased = True
            return Finding(
                "earth_rate_missing",
                "By the gyros the IMU keeps turning over, yet gravity stays put: they hold a large "
                f"bias, as when one is captured at start-up on a moving ship. {_RAW}",
            )
        return self._of_units(scaled) or self._of_axes(scaled) or self._of_earth_rate()

    def _of_units(self, scaled: dict[str, Fit]) -> Finding | None:
        better = [name for name, fit in scaled.items() if self._is_better(fit, self._factors[name])]
        if not better and not self._sensor.sees_north and self._is_beyond_mems():
            better = [name for name in ("deg/s", "deg/h") if self._factors.get(name, 1.0) < 1.0][:1]
        if not better:
            return None
        name = min(better, key=lambda name: scaled[name].cost)
        if name not in self._units:
            return Finding("gyro_unit", f"{_MISFIT} They are at {name} scale: mend the driver.")
        message = f"{_MISFIT} Set imu.gyro_unit to {name}."
        return Finding("gyro_unit", message, None, ("imu.gyro_unit", name))

    def _of_axes(self, scaled: dict[str, Fit]) -> Finding | None:
        axes, lead = self._best_axes(
            min(fit.cost for fit in (self._fit(IDENTITY), *scaled.values()))
        )
        needed = _CLEAR if self.suspected or self.seems_mirrored else _DECISIVE
        return _axes_finding(axes) if lead > needed else None

    def _of_earth_rate(self) -> Finding | None:
        as_is = self._fit(IDENTITY)
        # Next to none of it is seen, by a fit that is sure enough to have seen half.
        none = 0.1 * self._low + _SHOWN * self._sigma(as_is)
        if (
            self.suspected
            and not self._proofs.earth_rate
            and as_is.turning < none < self._low / 2.0
        ):
            return Finding(
                "earth_rate_missing",
                "By the gyros the Earth does not turn: its rate was removed, zeroed at start-up or "
                f"rounded away. {_RAW}",
            )
        return None

    def proofs(self) -> Proofs:
        """With what this review adds, if it has found nothing. A small boat that leans with the waves
        makes even the true rates seem too large, so fitting well never proves them large enough."""
        bound = self._fit(IDENTITY).cost + _DECISIVE
        worse = {k for k, axes in self._axes.items() if self._fit(axes).cost > bound}
        small = [x for x in self._factors.values() if x * _BEYOND_ANY_HULL < 1.0]
        not_too_large = all(self._fit(IDENTITY * factor).cost > bound for factor in small)
        return self._proofs._replace(not_too_large=not_too_large, axes=self._proofs.axes | worse)

    def _is_beyond_mems(self) -> bool:
        """On a still base, degrees that are taken for radians only magnify the bias and the noise."""
        bias = self._tipping - _LEAN * abs(self._rate @ self._up)
        if bias < _LARGE_MEMS_BIAS:
            return False
        noises = spectrum.densities(self.epochs, channels=3)
        return bool(bias > _ANY_MEMS_BIAS or (len(noises) and noises.min() > _ANY_MEMS_NOISE))

    @property
    def seems_mirrored(self) -> bool:
        return self._left_handed_lead() > _LIKELY

    @property
    def may_be_mirrored(self) -> bool:
        return self._left_handed_lead() > -_CLEAR

    def _left_handed_lead(self) -> float:
        """Left-handed axes see a perfect Earth, from the other hemisphere. Only the rocking
        gives them away, and in a calm that takes minutes."""
        as_is = self._fit(IDENTITY)
        ruled_out = not any((axes == -IDENTITY).all() for axes in self._axes.values())
        if ruled_out or not self._sensor.sees_north:  # A MEMS IMU's turns would look mirrored.
            return -math.inf
        if len(self.epochs) < _SHOWS_HAND or as_is.motion < STILL:
            return -math.inf
        return self._lead(self._fit(-IDENTITY), as_is.cost)

    def _sigma(self, case: Fit) -> float:
        return math.hypot(case.turning_sigma, self._sensor.gyro_bias)

    def _sees_earth(self, case: Fit) -> bool:
        margin = _SCALE * self._high + _SIGMAS * self._sigma(case)
        return bool(self._low - margin < case.turning < self._high + margin)

    def _lead(self, case: Fit, rival_cost: float) -> float:
        """Rates that spin the IMU wildly empty the bands of the waves, but leave a vast slow motion."""
        absurd = case.motion > STILL + 1.5 * self._fit(IDENTITY).motion
        return -math.inf if absurd else rival_cost - case.cost

    def _is_better(self, case: Fit, factor: float) -> bool:
        """Whether the rates should be multiplied by this factor, which gives that fit."""
        if not self._sees_earth(case) or (factor > 1.0 and factor * self._speed > _FASTEST):
            return False
        if self._is_far_better(case, factor):
            return True
        as_is = self._fit(IDENTITY)
        lead, is_larger = self._lead(case, as_is.cost), factor > 1.0
        # The Earth's rate decides only if it is known to a quarter. A turn moves gravity too.
        by_earth = not self._sees_earth(as_is) and self._sigma(case) < self._low / 4.0
        by_earth &= not self._turns or case.motion < as_is.motion
        if self.suspected:
            return bool((by_earth and lead > -_NO_WORSE) or (is_larger and lead > _CLEAR))
        return bool(lead > _DECISIVE and (factor > _BEYOND_ANY_HULL or (by_earth and is_larger)))

    def _is_far_better(self, case: Fit, factor: float) -> bool:
        """Whether gravity, as given, moves so much or turns so fast that only a turn could explain it."""
        # A MEMS IMU's drift hides a turn, whose force larger rates would partly cancel.
        if self._turns or (not self._sensor.sees_north and factor > 1.0):
            return False
        as_is = self._fit(IDENTITY)
        if factor > 1.0 and as_is.motion > STILL + _FAR_MORE / 2.0 * case.motion:
            return True
        # Smaller rates fit a boat that leans with the waves even when they are wrong, so they need more.
        if as_is.motion > _ANY_SEA + _FAR_MORE * case.motion:
            return True
        if self._sensor.sees_north and factor * _BEYOND_ANY_HULL < 1.0:
            # A rocking that is many times too large stays when a bias is taken out.
            rocking = min(as_is.motion, self._unbiased().motion)
            if rocking > _NOISY + _FAR_MORE * case.motion:
                return True
        spins = as_is.turning > _SPINS * self._high + _SIGMAS * self._sigma(as_is)
        return bool(spins and self._sigma(case) < self._high)

    def _is_biased(self, as_is: Fit, rescaled: float) -> bool:
        """Whether gravity stands far stiller once the gyros' mean rate is taken out."""
        rate, tipping = self._rate, self._tipping
        whole = np.linalg.norm(rate) * np.array([*self._units.values()]) / earth.RATE
        if tipping < _LARGE_BIAS or abs(whole - 1.0).min() < 0.03:  # a still base, in another unit
            return False
        case = self._unbiased()
        shown = min(tipping, as_is.turning) if as_is.turning > _SHOWN * as_is.turning_sigma else 0.0
        stiller = case.turning < _LEFT * shown or case.motion < _LEFT * as_is.motion
        # Noisy gyros fit worse than none at all, so a smaller unit has to show the Earth's rate too.
        earths = (0.88 * self._low < tipping * x < 1.12 * self._high for x in self._units.values())
        limit = min(1.5 * rescaled, 1.2 * as_is.motion) if any(earths) else _ANY_SEA
        return stiller and case.motion < STILL + min(limit, _NOISY + _FAR_MORE * rescaled)

    def _unbiased(self) -> Fit:
        """Less the gyros' mean rate. The vessel itself may be turning, about the vertical."""
        biases = self._rate, self._rate - self._up * (self._rate @ self._up)
        return min((self._fit(IDENTITY, bias) for bias in biases), key=itemgetter(0))

    def _best_axes(self, rival_cost: float) -> tuple[Array, float]:
        """And by how much they fit better than the given axes do at any scale."""
        if not self._axes or self._fit(IDENTITY).motion < STILL:
            return IDENTITY, 0.0
        axes = min(self._axes.values(), key=lambda axes: self._fit(axes).cost)
        cost = self._fit(axes).cost
        # Sway that keeps step with the roll can favour other axes, but hardly at their own scale.
        if cost > rival_cost or cost > min(self._fit(axes * factor).cost for factor in (0.5, 2.0)):
            return IDENTITY, 0.0
        return axes, self._lead(self._fit(axes), rival_cost)


def _axes_finding(axes: Array) -> Finding:
    names = ", ".join(
        ("-" if row.sum() < 0 else "") + "xyz"[int(np.argmax(abs(row)))] for row in axes
    )
    return Finding(
        "axes",
        f"The gyros fit the accelerometers only when read as ({names}): an axis is flipped or "
        "swapped, or the axes are left-handed. Mend the driver; no mount can undo a mirror.",
    )
