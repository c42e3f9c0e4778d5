"""The quantities that the coarse methods match: specific force in start, gravity in inertial.

Here `inertial` is the nav frame as frozen at the window's beginning.
"""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.aids.context import Context
from marine_align.aids.instrument import Track
from marine_align.inertial import UP, Array, Epoch, earth, frames
from marine_align.inertial.estimate import Estimate, beginning
from marine_align.inertial.path import accumulate


class Window:
    def __init__(self, epochs: Sequence[Epoch], context: Context) -> None:
        self.epochs, self.context = epochs, context
        self.position = context.position(epochs)
        self.durations = np.array([epoch.duration for epoch in epochs])
        self.times = np.array([epoch.time for epoch in epochs]) - beginning(epochs)
        self.dv = np.array([epoch.dv for epoch in epochs])
        # The single and double integrals of specific force, at each epoch's end.
        self.velocities, self.positions = self._accumulated(
            self.dv, np.array([e.dp for e in epochs])
        )

    def _accumulated(self, dv: Array, dp: Array) -> tuple[Array, Array]:
        gained, travelled = accumulate(dv, dp, self.durations[:, None])
        return gained[1:], travelled[1:]

    @property
    def origin(self) -> earth.Position:
        assert self.position is not None
        return self.position

    @cached_property
    def tracks(self) -> list[Track]:
        """From each instrument that shows the vessel under way."""
        origin = self.position or earth.Position(0.0, 0.0, 0.0)
        found = (kind.track(self.epochs, self.context, origin) for kind in INSTRUMENTS.values())
        return [track for track in found if track is not None]

    def stop_the_vessel(self) -> None:
        """Take out of the integrals what way is known in the start frame, as from a log. The
        methods that assume a berth then see one, but for the speed's small effect on north."""
        for track in self.tracks:
            if track.in_start.any() and np.ptp(track.times) > self.times[-1] - 3.0:
                ends, way = np.append(0.0, self.times), track.in_start - track.arms
                speeds = np.gradient(way, track.times, axis=0, edge_order=2)
                speeds = np.transpose([np.interp(ends, track.times, axis) for axis in speeds.T])
                steps = np.diff(speeds, axis=0)
                gained, travelled = self._accumulated(steps, steps * self.durations[:, None] / 2.0)
                self.dv, self.velocities = self.dv - steps, self.velocities - gained
                self.positions = self.positions - travelled

    @property
    def earth_rate(self) -> Array:
        return earth.rate(self.origin.latitude)

    def inertial_from_nav(self, times: Array) -> Array:
        return frames.turned(self.earth_rate, times)

    def gravity_integrals(self, times: Array) -> tuple[Array, Array]:
        """The single and double integrals of what holds a body at rest against gravity."""
        axis, rate, t = self.earth_rate / earth.RATE, earth.RATE, times[:, None]
        force = earth.gravity(self.origin.latitude, self.origin.height) * UP
        along, across = axis * (axis @ force), frames.cross(axis, force)
        sine, versine = np.sin(rate * t) / rate, 2.0 * np.sin(rate * t / 2.0) ** 2 / rate
        single = along * t + (force - along) * sine + across * versine
        return single, along * t * t / 2.0 + (
            (force - along) * versine + across * (t - sine)
        ) / rate

    def at_end(self, inertial_from_start: Array) -> Array:
        """nav_from_start at the window's end."""
        return self.inertial_from_nav(self.times[-1]).T @ inertial_from_start

    def estimate(self, nav_from_start: Array, variances: Array) -> Estimate:
        time, latitude = self.epochs[-1].time, self.origin.latitude
        return Estimate(time, nav_from_start, np.diag(variances), latitude, self.earth_rate)

    def match(self, rows: list[int], measured: Array, reference: Array) -> Array:
        """The two-vector solution (Che, Eq 7; Fan, Eq 4) from two rows, made orthogonal."""
        return self.at_end(frames.match_pairs(*reference[rows], *measured[rows]))

    def row_at(self, fraction: float) -> int:
        return max(0, round(fraction * len(self.times)) - 1)
