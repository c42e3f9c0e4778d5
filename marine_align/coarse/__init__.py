"""Coarse methods: a first attitude from a window of epochs, with no prior."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from marine_align import frames
from marine_align.aids.context import Context
from marine_align.coarse import circle, horizontal, least_squares, position, static, velocity
from marine_align.coarse.window import Window
from marine_align.estimate import Estimate
from marine_align.frames import Array
from marine_align.strapdown import Epoch


class Method(NamedTuple):
    solve: Callable[[Window], Array]  # nav_from_start at the window's end
    duration: float


METHODS = {
    "least_squares": Method(least_squares.solve, 60.0),
    "velocity": Method(velocity.solve, 120.0),
    "position": Method(position.solve, 200.0),
    "horizontal": Method(horizontal.solve, 300.0),
    "circle": Method(circle.solve, 300.0),
    "static": Method(static.solve, 60.0),
}


def solve(name: str, epochs: Sequence[Epoch], context: Context) -> Estimate:
    """Run a method and say how sure it is.

    The papers' methods have no covariance. Each is taken to be as far off as least squares
    may be, plus its own distance from least squares.
    """
    window = Window(epochs, context)
    window.stop_the_vessel()
    if window.position is None:
        window.position = context.position(epochs, guess=circle.latitude(window))
    answer = METHODS[name].solve(window)
    best, variances = least_squares.fit(window)
    variances = variances + frames.log(answer @ best.T) ** 2
    if context.position(epochs) is None:
        # With the hemisphere in doubt, so is the Earth's turn about the vertical.
        variances[2] += (
            circle.hemisphere_doubt(window) * (window.earth_rate[2] * window.times[-1]) ** 2
        )
    return window.estimate(answer, np.minimum(variances, np.pi**2 / 3.0))
