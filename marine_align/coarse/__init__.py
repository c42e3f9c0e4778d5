"""Coarse methods: a first attitude from a window of epochs, with no prior."""

from collections.abc import Callable

from marine_align.coarse import circle, horizontal, position, static, velocity
from marine_align.fitting import least_squares
from marine_align.fitting.window import Window
from marine_align.inertial import Array

# Each method's function, which gives nav_from_start at the window's end, and how long it listens.
METHODS: dict[str, tuple[Callable[[Window], Array], float]] = {
    "least_squares": (least_squares.solve, 60.0),
    "velocity": (velocity.solve, 120.0),
    "position": (position.solve, 200.0),
    "horizontal": (horizontal.solve, 300.0),
    "circle": (circle.solve, 300.0),
    "static": (static.solve, 60.0),
}
