"""How still gravity stands in the start frame, if the gyros are read in some other way.

With the right axes and scale it stands still but for the Earth's turn and the vessel's own motion.
A mistake adds a false motion in step with the rocking.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from marine_align.aids.aid import ARM_SIGMA
from marine_align.aids.disturbance import detrended
from marine_align.inertial import earth, frames, strapdown
from marine_align.inertial.epoch import PARTS, Epoch
from marine_align.inertial.frames import IDENTITY, Array

STILL = 0.004  # m/s: with less motion than this, nothing can be told from it
_USUAL_ARM = ARM_SIGMA  # of the IMU from the centre of motion
_FASTEST = 45.0  # m/s: No vessel is faster.
_HIGHEST_HZ = 0.6  # of a hull's rocking
_NARROWEST = 4  # frequencies in a band


class Fit(NamedTuple):
    motion: float  # RMS level velocity that neither tilt nor the IMU's arm explains
    cost: float  # that velocity's negative log likelihood, given any smooth spectrum
    turning: float  # how fast gravity turns
    turning_sigma: float


def is_a_turn(epochs: Sequence[Epoch]) -> bool:
    """Whether, as given, the samples mostly tell of a hull that turns while it keeps its speed.
    Its force then stands still in its own axes, just as if the gyros had made the turn up."""
    times = np.array([epoch.time for epoch in epochs])
    bows = np.array([epoch.start_from_vessel[:, 0] for epoch in epochs])
    lagging = np.gradient(bows, times, axis=0)  # the track follows the bow a little late
    table = np.hstack([bows, lagging, np.cumsum([epoch.dv for epoch in epochs], axis=0)])
    rows = detrended(table, 1).reshape(-1, 3, 3).swapaxes(1, 2).reshape(-1, 3)
    causes, velocities = rows[:, :2], rows[:, 2]
    speed, lag = fitted = np.linalg.lstsq(causes, velocities, rcond=None)[0]
    left = np.linalg.norm(velocities - causes @ fitted) / (np.linalg.norm(velocities) + 1e-30)
    return bool(abs(speed) < _FASTEST and abs(lag) < 10.0 * _FASTEST and left < 0.5)


class Fitter:
    def __init__(self, epochs: Sequence[Epoch], biased: bool = False) -> None:
        """If the gyros are `biased`, whatever steady rate would tip the IMU over is taken out."""
        self.epochs, self._biased = epochs, biased
        self._fits: dict[bytes, Fit] = {}
        self._increments = np.concatenate([epochs[0].parts[:1], *(epoch.parts for epoch in epochs)])
        count = len(epochs[0].path) - 1
        ends = np.append(np.arange(1, PARTS) * count // PARTS / count, 1.0)
        times = np.concatenate([e.time + (ends - 1.0) * e.duration for e in epochs])[:-1]
        self._spans = np.gradient(times)[:, None]
        self._design = (times - times.mean())[:, None] ** np.arange(3) / [1.0, 1.0, 2.0]
        self._trend = np.linalg.qr(self._design)[0]
        self._taper = np.hanning(len(times))
        root = np.sqrt(self._taper)
        self._solver = np.linalg.pinv(self._design * root[:, None]) * root
        self._edges = [1]  # of the bands, each a fifth wider than the last
        while self._edges[-1] < _HIGHEST_HZ * len(epochs):
            self._edges.append(self._edges[-1] + max(_NARROWEST, self._edges[-1] // 5))

    def steady_rate(self) -> Array:
        """The rates' mean, tapered so that rocking drops out of it."""
        return np.asarray(self._taper @ self._increments[1:-1, :3] / (self._taper @ self._spans))

    def __call__(self, gyro_map: Array, bias: Array | None = None) -> Fit:
        """With the gyros' increments multiplied by a matrix, or less a bias."""
        key = gyro_map.tobytes() + (b"" if bias is None else bias.tobytes())
        if key not in self._fits:
            self._fits[key] = self._fit(gyro_map, bias)
        return self._fits[key]

    def _fit(self, gyro_map: Array, bias: Array | None) -> Fit:
        increments = self._increments.copy()
        increments[:, :3] = increments[:, :3] @ gyro_map.T
        if self._biased:
            rate, up = gyro_map @ self.steady_rate(), frames.unit(increments[:, 3:].sum(0))
            bias = rate - up * (rate @ up)
        if bias is not None:
            increments[:, :3] -= bias * self._spans.mean()
        _, (start_from_imu,), (dv,) = strapdown.integrate(increments[None])
        rates = (increments[1:-1, :3] + increments[2:, :3]) / (2.0 * self._spans)
        velocities = dv.cumsum(0)[:-1]
        level = frames.triad(velocities[-1], frames.UP)[:, 1:].T
        table = level @ np.concatenate(
            [start_from_imu[1:-1] @ frames.skew(rates), velocities[:, :, None]], axis=2
        )
        flat = table.reshape(len(table), -1)
        flat = flat - self._trend @ (self._trend.T @ flat)
        rest = flat.reshape(-1, 4)
        # Held to a ship's size, lest a faint roll on a vast arm explain the waves by chance.
        normal = rest.T @ rest
        ridge = normal[3, 3] / len(rest) * 5.0 * PARTS / _USUAL_ARM**2 + 1e-20
        arm = np.linalg.solve(normal[:3, :3] + ridge * IDENTITY, normal[:3, 3])
        motion = math.sqrt(np.mean((rest[:, 3] - rest[:, :3] @ arm) ** 2))
        turning = np.linalg.norm(self._solver[2] @ (table[:, :, 3] - table[:, :, :3] @ arm))
        # The motion is taken to stay correlated for five seconds.
        sigma = motion * np.linalg.norm(self._solver[2]) * math.sqrt(5.0 * PARTS)
        g = earth.STANDARD_GRAVITY
        return Fit(motion, self._cost(flat, arm), float(turning) / g, float(sigma) / g)

    def _cost(self, columns: Array, arm: Array) -> float:
        """Whittle's likelihood: each band of frequencies is judged against its own level. So a
        surge or a turn, which is large but fills few bands, neither hides a mistake nor looks like one."""
        lines = np.fft.rfft(columns * self._taper[:, None], axis=0)[: self._edges[-1]]
        lines = lines.reshape(-1, 2, 4) / np.linalg.norm(self._taper)
        counts = 2.0 * np.diff(self._edges)  # real values, halved for the taper
        powers = np.add.reduceat((frames.transposed(lines.conj()) @ lines).real, self._edges[:-1])
        powers /= counts[:, None, None]
        # The arm is fitted anew, from two starts: the best so far, and none.
        tries = np.array([[*-arm, 1.0], [0.0, 0.0, 0.0, 1.0]])

        def levels() -> Array:
            return np.asarray(
                np.einsum("bij,ti,tj->tb", powers, tries, tries).clip(0.0) + (STILL / 2.0) ** 2
            )

        for _ in range(4):
            normal = ((counts / levels()) @ powers.reshape(-1, 16)).reshape(-1, 4, 4)
            held = normal[:, :3, :3] + IDENTITY / _USUAL_ARM**2
            tries[:, :3] = -np.linalg.solve(held, normal[:, :3, 3:])[:, :, 0]
        costs = np.log(levels()) @ counts + (tries[:, :3] ** 2).sum(1) / _USUAL_ARM**2
        return float(costs.min()) / 2.0
