"""Do the gyros and the accelerometers tell of the same motion?

With the right axes and scale, gravity stands still in the start frame but for the Earth's
turn. So the recent samples are integrated again under each likely mistake, to see whether
one of them holds gravity much stiller.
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
from marine_align.inertial import earth, frames, strapdown
from marine_align.inertial.frames import IDENTITY, Array
from marine_align.inertial.strapdown import PARTS, Epoch

_AXES = [
    IDENTITY[list(order)] * np.array(signs)[:, None]
    for order in itertools.permutations(range(3))
    for signs in itertools.product((1.0, -1.0), repeat=3)
][1:]
_LONGEST_FOR_AXES = 120  # epochs
_LARGE_BIAS = 7e-4  # rad/s: beyond any grade of sensor
_STILLER = 0.85  # as a share of the motion, once something is known to be wrong
UNDECIDED = Finding("gyro_unit", "More data may yet show the rates to be at half scale.")
_MISFIT = "The gyros' rates do not fit the accelerometers and the Earth's rate."
_USUAL_ARM = 15.0
_STILL = 0.004  # m/s: with less motion than this, nothing can be told from it


class Fit(NamedTuple):
    motion: float  # RMS level velocity that neither tilt nor the IMU's arm explains
    turning: float  # how fast gravity turns
    turning_sigma: float


class Fitter:
    def __init__(self, epochs: Sequence[Epoch]) -> None:
        self.epochs = epochs
        self._fits: dict[bytes, Fit] = {}
        self._likely = [*_AXES, IDENTITY]
        self._increments = np.concatenate([epochs[0].parts[:1], *(epoch.parts for epoch in epochs)])
        count = len(epochs[0].path) - 1
        ends = np.append(np.arange(1, PARTS) * count // PARTS / count, 1.0)
        times = np.concatenate([e.time + (ends - 1.0) * e.duration for e in epochs])[:-1]
        self._spans = np.gradient(times)[:, None]
        self._design = (times - times.mean())[:, None] ** np.arange(3) / [1.0, 1.0, 2.0]
        self._trend = np.linalg.qr(self._design)[0]
        taper = np.sqrt(np.hanning(len(times)))
        self._solver = np.linalg.pinv(self._design * taper[:, None]) * taper

    def steady_rate(self) -> Array:
        """The rates' mean, tapered so that rocking drops out of it."""
        taper = np.hanning(len(self._spans))
        return np.asarray(taper @ self._increments[1:-1, :3] / (taper @ self._spans))

    def work_ahead(self) -> bool:
        """Make one of the fits that `review` will ask for. False if none is left."""
        if self._likely:
            with (
                np.errstate(all="raise", under="ignore"),
                suppress(np.linalg.LinAlgError, ArithmeticError),
            ):
                self(self._likely.pop())
        return bool(self._likely)

    def __call__(self, gyro_map: Array, bias: Array | None = None) -> Fit:
        """With the gyros' increments multiplied by a matrix, or less a bias."""
        if (
            key := gyro_map.tobytes() + (b"" if bias is None else bias.tobytes())
        ) not in self._fits:
            self._fits[key] = self._fit(gyro_map, bias)
        return self._fits[key]

    def _fit(self, gyro_map: Array, bias: Array | None) -> Fit:
        increments = self._increments.copy()
        increments[:, :3] = increments[:, :3] @ gyro_map.T
        if bias is not None:
            increments[:, :3] -= bias * self._spans.mean()
        _, start_from_imu, dv = strapdown.integrate(increments)
        rates = (increments[1:-1, :3] + increments[2:, :3]) / (2.0 * self._spans)
        velocities = dv.cumsum(0)[:-1]
        level = frames.triad(velocities[-1], frames.UP)[:, 1:].T
        table = level @ np.concatenate(
            [start_from_imu[1:-1] @ frames.skew(rates), velocities[:, :, None]], axis=2
        )
        flat = table.reshape(len(table), -1)
        rest = (flat - self._trend @ (self._trend.T @ flat)).reshape(-1, 4)
        # Held to a ship's size, lest a faint roll on a vast arm explain the waves by chance.
        normal = rest.T @ rest
        ridge = normal[3, 3] / len(rest) * 5.0 * PARTS / _USUAL_ARM**2 + 1e-20
        arm = np.linalg.solve(normal[:3, :3] + ridge * IDENTITY, normal[:3, 3])
        motion = math.sqrt(np.mean((rest[:, 3] - rest[:, :3] @ arm) ** 2))
        turning = np.linalg.norm(self._solver[2] @ (table[:, :, 3] - table[:, :, :3] @ arm))
        # The motion is taken to stay correlated for five seconds.
        sigma = motion * np.linalg.norm(self._solver[2]) * math.sqrt(5.0 * PARTS)
        return Fit(
            motion, float(turning) / earth.STANDARD_GRAVITY, float(sigma) / earth.STANDARD_GRAVITY
        )


def review(
    fit: Fitter,
    unit: str,
    latitude: float | None,
    gyro_bias: float,
    suspected: bool,
    north: tuple[float, float] | None = None,
) -> Finding | None:
    """`suspected` says that the filter already finds the gyros at odds with the Earth. Only then
    may the rate seen here decide, as a ship's slow motion can mimic it. `north` is the share of the
    Earth's rate about north that the filter sees, and its sigma."""
    epochs, as_is = fit.epochs, fit(IDENTITY)
    low, high = earth.RATE * np.array(
        (0.15, 1.0) if latitude is None else (math.cos(latitude),) * 2
    )

    def sigma(case: Fit) -> float:
        return math.hypot(case.turning_sigma, gyro_bias)

    def sees_earth(case: Fit, sigmas: float = 4.0) -> bool:
        margin = 0.04 * high + sigmas * sigma(case)
        return bool(low - margin < case.turning < high + margin)

    def is_better(case: Fit, factor: float) -> bool:
        if not sees_earth(case):
            return False
        # A small boat leans with the waves' slope, as if it had not turned: so that smaller
        # rates fit better proves nothing, unless the given ones fit absurdly.
        if as_is.motion > (_STILL + 2.5 * case.motion if factor > 1.0 else 2.0 + 5.0 * case.motion):
            return True
        # No manoeuvre turns gravity this fast for this long.
        absurd = as_is.turning > 20.0 * high + 4.0 * sigma(as_is) and sigma(case) < high
        clear = not sees_earth(as_is, 8.0) or as_is.motion > _STILL + 1.2 * case.motion
        fits = clear and sigma(case) < 0.25 * low and case.motion < _STILL + as_is.motion
        stiller = factor >= 1.0 and case.motion < _STILLER * as_is.motion
        return absurd or (suspected and (fits or stiller))

    units = unit_factors(unit, ("rad/s", "deg/s", "deg/h", "rad", "deg"), epochs[-1])
    factors = units | {"half": 2.0, "double": 0.5}
    scaled = {name: fit(IDENTITY * factor) for name, factor in factors.items()}
    if _is_biased(fit, as_is, min(case.motion for case in scaled.values()), epochs):
        return Finding(
            "earth_rate_missing",
            "By the gyros the IMU keeps turning over, yet gravity stays put: they hold a large bias, "
            "as when one is captured at start-up on a moving ship. Use the driver's raw topic, and "
            "check imu.grade.",
        )
    if better := [
        (case.motion, name) for name, case in scaled.items() if is_better(case, factors[name])
    ]:
        name = min(better)[1]
        if name in units:
            return Finding(
                "gyro_unit",
                f"{_MISFIT} Set imu.gyro_unit to {name}.",
                None,
                ("imu.gyro_unit", name),
            )
        return _scale_finding(name)

    if as_is.motion > _STILL and (suspected or len(epochs) <= _LONGEST_FOR_AXES):
        case, axes = min(((fit(axes), axes) for axes in _AXES), key=lambda pair: pair[0].motion)
        needed = 1.6 if len(epochs) >= _LONGEST_FOR_AXES else 2.5
        clear = _STILL + needed * case.motion < as_is.motion
        likely = suspected and case.motion < _STILLER * as_is.motion and sees_earth(case)
        if (clear or likely) and case.motion < 2.0 * min(one.motion for one in scaled.values()):
            return _axes_finding(axes)
    half = scaled["half"]
    allowed = half.motion < 1.02 * as_is.motion
    if (
        north
        and allowed
        and as_is.motion > _STILL
        and abs(north[0] - 0.5) < 0.03 + 2.5 * north[1] < 0.3
    ):
        return _scale_finding("half")
    possible = allowed and sees_earth(half) and sigma(half) > 0.15 * low
    return UNDECIDED if suspected and possible else None


def _scale_finding(name: str) -> Finding:
    return Finding(
        "gyro_unit",
        f"{_MISFIT} They are at {name} scale: mend the driver, and check imu.gyro_unit.",
    )


def _axes_finding(axes: Array) -> Finding:
    names = ", ".join("-" * int(row.sum() < 0) + "xyz"[int(np.argmax(abs(row)))] for row in axes)
    return Finding(
        "axes",
        f"The gyros fit the accelerometers only when read as ({names}): an axis is flipped or "
        "swapped, or the axes are left-handed. Mend the driver; imu.mount_rpy_deg cannot undo a mirror.",
    )


def _is_biased(fit: Fitter, as_is: Fit, rescaled: float, epochs: Sequence[Epoch]) -> bool:
    """Whether gravity stands far stiller once the gyros' mean rate is taken out."""
    rate, up = fit.steady_rate(), frames.unit(np.sum([e.parts[:, 3:] for e in epochs], axis=(0, 1)))
    tipping = float(np.linalg.norm(frames.cross(rate, up)))
    if tipping < _LARGE_BIAS:
        return False
    # The vessel itself may be turning, about the vertical.
    case = min((fit(IDENTITY, bias) for bias in (rate, rate - up * (rate @ up))), key=itemgetter(0))
    stiller = case.turning < 0.3 * min(tipping, as_is.turning) or case.motion < 0.3 * as_is.motion
    return stiller and case.motion < _STILL + min(1.5 * rescaled, 1.2 * as_is.motion)
