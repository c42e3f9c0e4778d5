"""Where a filter starts from, and the velocity that the papers' filters measure."""

import math
from collections.abc import Sequence

import numpy as np

from marine_align.aids import Role, disturbance, velocity
from marine_align.aids.aid import FASTEST
from marine_align.aids.context import Context
from marine_align.inertial import Array, Epoch, Estimate, Leg, Navigator, earth, frames

LEVELLING_EPOCHS = 5  # Fewer would hold part of a wave, and more the drift of a MEMS gyro.
_TRIM = math.radians(0.1)  # by which a vessel may tip unseen


def navigator_for(seed: Estimate, history: Sequence[Epoch], context: Context) -> Navigator:
    position = context.position(history, guess=seed.latitude)
    assert position is not None
    return Navigator.before(history, seed, position)


def levelled(epochs: Sequence[Epoch], calibration: Array | None = None) -> Array:
    """nav_from_start as these epochs begin, by their first forces, with any heading."""
    navigator = Navigator(earth.Position(0.0, 0.0, 0.0), frames.IDENTITY)
    if calibration is not None:
        navigator.calibration = calibration
    force = Leg(navigator, epochs[:LEVELLING_EPOCHS]).knots.dv.sum(0)
    return frames.match_pairs(
        frames.UP, frames.IDENTITY[1], force, epochs[0].start_from_vessel[:, 0]
    )


def level_bias(epochs: Sequence[Epoch], variance: float) -> tuple[Array, Array, float]:
    """No vessel keeps tipping over, so a steady rate about a level axis is the gyros' bias.
    Returns that rate and the matrix that takes out a vector's vertical part, in IMU axes, and the
    rate's weight against a prior of this variance."""
    sums = np.concatenate([epoch.parts for epoch in epochs]).cumsum(0)
    span, up = sum(epoch.duration for epoch in epochs), frames.unit(sums[-1, 3:])
    level, times = frames.IDENTITY - np.outer(up, up), np.linspace(0.0, span, len(sums) + 1)[1:]
    rate = np.polyfit(times, sums[:, :3], 1)[0]
    rocking = np.sqrt(np.mean(disturbance.detrended(sums[:, :3] @ level, 1) ** 2))
    early = sums[len(sums) // 2, 3:]
    leaning = np.linalg.norm(frames.unit(early) - frames.unit(sums[-1, 3:] - early))
    # In a turn the force leans away from the axis.
    turning = (rate @ up) ** 2 * FASTEST / earth.STANDARD_GRAVITY
    sigma = (5.0 * rocking + 3.0 * leaning + _TRIM) / span + turning
    return level @ rate, level, float(variance / (variance + sigma**2))


def measured_velocity(epoch: Epoch, context: Context, nav_from_start: Array) -> Array | None:
    """In nav, at the epoch's end: the log's, or with no log the berth's zero. None in an outage."""
    if not context.has_heard(Role.LOG):
        return np.zeros(3)
    read = velocity.as_read(epoch, context, -earth.STANDARD_GRAVITY * frames.UP @ nav_from_start)
    return None if read is None else nav_from_start @ read


def velocity_misses(leg: Leg, context: Context) -> Array:
    """The measured velocity less the leg's, at each epoch's end; outages are interpolated."""
    pairs = zip(leg.epochs, leg.nav_from_start, strict=True)
    found = [measured_velocity(epoch, context, attitude) for epoch, attitude in pairs]
    rows = [k for k, value in enumerate(found) if value is not None]
    if not rows:
        return -leg.velocities
    misses = np.array([found[k] for k in rows]) - leg.velocities[rows]
    return np.transpose([np.interp(leg.times, leg.times[rows], axis) for axis in misses.T])


def first_velocity(leg: Leg, context: Context) -> Array:
    """Where a leg that was begun at rest should have begun."""
    return velocity_misses(leg, context)[0] if context.has_heard(Role.LOG) else np.zeros(3)


def attitude_sigmas(seed: Estimate, level: float, heading: float) -> Array:
    """The seed came from the very epochs that the filter will use, so it is trusted only loosely."""
    return np.maximum(3.0 * np.sqrt(seed.covariance.diagonal()), [level, level, heading])
