"""Each aid's readings less the smoothed trajectory: what a surveyor judges the aids by."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from marine_align.aids.aid import UNKNOWN
from marine_align.aids.instrument import Instrument
from marine_align.aids.step import Step
from marine_align.fine.self_tuning.joint_model import AidRows
from marine_align.inertial import Array
from marine_align.inertial.layout import NAVIGATION


class Fit(NamedTuple):
    """One aid's n measurements of m numbers in one step, against N states."""

    name: str
    times: Array  # (n,) since the step's start
    innovation: Array  # (n, m); NaN for a number that the aid does not measure
    design: Array  # (n, m, N) H, without the aid's own slow error, which is part of the residual
    transition: (
        Array  # (9, N) from the states at the step's start to the navigation errors at its end
    )
    seconds: float  # of the step

    def residuals(self, start: Array, end: Array) -> Array:
        """(n, m), given the smoothed states at the step's two ends. H takes the first ones to each
        reading with no process noise, so each reading also gets its share of the step's."""
        noise = end[NAVIGATION] - self.transition @ start
        carried_back = np.linalg.solve(self.transition[:, NAVIGATION], noise)
        shares = (self.times / self.seconds).clip(0.0, 1.0)[:, None]
        return np.asarray(
            self.innovation
            - self.design @ start
            - shares * (self.design[:, :, NAVIGATION] @ carried_back)
        )


def fits(step: Step, parts: Sequence[AidRows], kept: Array) -> Iterator[Fit]:
    """`kept` are the states that smoothing works on."""
    for aid, rows, found in parts:
        if found is None or not isinstance(aid, Instrument):
            continue
        shape, design = found.innovation.shape, step.rows[rows].copy()
        if aid.slow_error in aid.at:
            design[:, aid.at[aid.slow_error]] = 0.0
        is_measured = step.noise.diagonal()[rows] < 0.1 * UNKNOWN
        innovation = np.where(is_measured, step.measured[rows], np.nan).reshape(shape)
        design = design[:, kept].reshape(*shape, -1)
        yield Fit(
            aid.name, found.times, innovation, design, step.rows[NAVIGATION][:, kept], step.seconds
        )
