"""Runs single methods on a trial's epochs, without the checks and the verdict around them."""

from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from marine_align import Settings, fine
from marine_align.aids.context import Context
from marine_align.coarse import seeding
from marine_align.engine import Engine
from marine_align.fine.inertial_frame import InertialFrameFilter
from marine_align.inertial import frames
from marine_align.inertial.estimate import Estimate
from marine_align.inertial.frames import Array
from marine_align.intake.samples import Block
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.trial import Trial

# Pei's filter with its adaptation taken away, as a yardstick.
_FILTERS: dict[str, Any] = {**fine.METHODS, "fixed": InertialFrameFilter}


def whole(trial: Trial) -> Block:
    """All of a trial as one block."""
    blocks = list(trial.blocks())
    stamps, gyro, accel = (
        np.concatenate([getattr(b, name) for b in blocks]) for name in ("stamps", "gyro", "accel")
    )
    readings, heard, joints = (
        {name: np.concatenate([one[name] for one in parts]) for name in parts[0]}
        for parts in zip(*((b.readings, b.heard, b.joints) for b in blocks), strict=True)
    )
    none = {"fixes": np.empty((0, 6)), "velocity": np.empty((0, 4))}
    return Block(stamps, gyro, accel, stamps, none | readings, heard, joints)


class Bench:
    def __init__(self, scenario: Scenario, seed: int) -> None:
        # An epoch is complete a second after its end.
        self.trial = Trial(replace(scenario, duration=scenario.duration + 2.0), seed)
        settings, self.data = Settings.of(scenario.settings()), whole(self.trial)
        intake = Engine(settings)._intake
        self.epochs = [epoch for piece in intake.feed(self.data) for epoch in piece.epochs]
        self._context = reduce(Context.after, self.epochs, Context.of(settings))

    def coarse(self, name: str, seconds: int) -> Estimate:
        return seeding.solve(name, self.epochs[:seconds], self._context)

    def fine(self, name: str, seed: Estimate, seconds: int | None = None) -> Estimate:
        method = _FILTERS[name](
            seed, [e for e in self.epochs if e.time <= seed.time], self._context
        )
        for epoch in self.epochs[:seconds]:
            method.step(epoch)
        return method.estimate

    def wrong_seed(self, seconds: int, error_deg: tuple[float, float, float]) -> Estimate:
        """The truth, turned about east, north and up, with no hint in its covariance."""
        seed, epoch = self.coarse("least_squares", seconds), self.epochs[seconds - 1]
        heading, pitch, roll = self.trial.truth_deg(epoch.stamp)
        truth = (
            frames.from_rpy(np.radians([roll, -pitch, 90.0 - heading])) @ epoch.start_from_vessel.T
        )
        return replace(
            seed,
            nav_from_start=frames.exp(np.radians(error_deg)) @ truth,
            covariance=np.zeros((3, 3)),
        )

    def attitude(self, estimate: Estimate) -> tuple[float, Array]:
        """The stamp and nav_from_vessel at the estimate's own epoch."""
        epoch = min(self.epochs, key=lambda candidate: abs(candidate.time - estimate.time))
        return epoch.stamp, estimate.nav_from_start @ epoch.start_from_vessel

    def errors(self, estimate: Estimate) -> Array:
        """Heading, pitch and roll, in arcminutes."""
        stamp, attitude = self.attitude(estimate)
        return 60.0 * frames.wrap_deg(frames.to_bridge_deg(attitude) - self.trial.truth_deg(stamp))
