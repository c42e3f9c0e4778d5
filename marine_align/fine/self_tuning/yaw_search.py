"""Finds north from the vessel's motion, with no first guess.

The IMU, and a log if there is one, tell the motion in the reference's axes, whose north is arbitrary.
A satellite receiver tells the same motion in true axes. If the two are an angle ψ apart, then the
receiver's level readings z, turned back by ψ, must fit the reference. Their innovations are

    y(ψ) = y(0) + (cos ψ - 1) z - sin ψ (up × z)

and the covariance S of those does not depend on ψ. So one linear model over the last minute gives the
likelihood of every ψ at once. S holds the IMU's biases, the arms, the lags, a log's mount and the
current, so motion that any of those could explain shows no heading.
"""

import math
from collections.abc import Sequence

import numpy as np

from marine_align.aids import Gives
from marine_align.aids.aid import FASTEST
from marine_align.aids.instrument import Instrument
from marine_align.aids.restriction import Restriction, screened
from marine_align.aids.step import Step
from marine_align.fine.self_tuning import anchoring, belief, joint_model, orientation, single, study
from marine_align.fine.self_tuning.joint_model import AidRows
from marine_align.fine.self_tuning.orientation import Turn
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.inertial import Array, Epoch, Leg, frames
from marine_align.inertial.layout import GYRO_BIAS, HEADING, INERTIAL, POSITION, VELOCITY

EVERY = 10  # epochs between two searches
LONGEST = 60  # So many epochs hold a whole turn, and a MEMS IMU can dead-reckon them.
SHORTEST = 20  # So many hold a few waves.
FOUND = math.radians(10.0)  # The filter can take over from an angle that has this sigma.
_DRIFT = math.radians(25.0)  # The linear model bears a heading that drifts this far in a search.
# The biases' wander within the span is not in the model, and is about as large as the IMU's noise.
_UNMODELLED = 2.0
_CHANCE = 4.0  # sigmas by which a chi-squared may exceed its mean
_TOLERATED = 40.0  # With this much chi-squared unexplained, all the evidence counts half.
# These two sigmas are so wide that they favour no angle.
_ANY_VELOCITY = 10.0 * FASTEST
_ANY_POSITION = 300.0
_ANGLES = np.radians(np.arange(-180.0, 180.0, 0.5))
_TURNS = np.column_stack([np.ones(len(_ANGLES)), np.cos(_ANGLES) - 1.0, np.sin(_ANGLES)])


def span(tracker: Tracker) -> int:
    """How many epochs to search. The less is known of the vertical gyro's bias, the fewer."""
    up = tracker.nav_from_imu[2]
    drift = math.sqrt(up @ tracker.belief.covariance[GYRO_BIAS, GYRO_BIAS] @ up)
    return int(min(max(EVERY + _DRIFT / drift, SHORTEST), LONGEST))


def search(
    start: Tracker, later: Tracker, epochs: Sequence[Epoch], only: str | None = None
) -> Turn | None:
    """Over the epochs from one copy of the filter to a later one. None if no aid in the Earth's axes
    has spoken lately. If `only` names an aid that reads in a frame of its own, the angle is that frame's."""
    # Make one plain Kalman filter of the bank at the start, with the noises that were measured since.
    alone = start.copy()
    anchoring.forget_what_was_turned(alone)
    alone.bank = belief.conditioned(alone)
    study.hand_back(later, alone)
    alone = single.alone(alone, alone, later.context.restrictions, blended=True)
    unfit = [Restriction(aid.name, -math.inf) for aid in alone.instruments if not _serves(aid)]
    wild = [Restriction(name, stamp, stamp) for name, stamp in alone.wild]
    epochs = screened(epochs, [*alone.context.restrictions, *unfit, *wild])
    vectors = [aid.name for aid in alone.instruments if aid.in_earth_axes and not aid.seeks_yaw]
    for aid in (aid for aid in alone.instruments if aid.name == only):
        aid.take_yaw(None, alone.bank)
        vectors = [aid.name]
    if not any(name in epoch.readings for name in vectors for epoch in epochs[-EVERY:]):
        return None
    # The first position and velocity may be in either axes, so they are estimated anew.
    alone.oriented = True
    alone.bank.forget(slice(HEADING, POSITION.stop), 0.0)
    anchoring.move_as_the_log_says(alone, epochs)
    step, parts = joint_model.build(alone, epochs, whole=True)
    return Turn(*_best(*_whitened(alone, step, parts, vectors)), epochs[-EVERY].stamp)


def as_of_later(turn: Turn, start: Tracker, later: Tracker, epochs: Sequence[Epoch]) -> Turn:
    """The search turns the reference that `start` had. Since then the filter may have turned it too."""
    unturned = Leg(start.navigator, epochs).nav_from_vessel[-1]
    turned = frames.log(later.nav_from_vessel @ unturned.T)[2]
    return turn._replace(angle=frames.wrap(turn.angle - turned))


def _serves(aid: Instrument) -> bool:
    """A heading has no place in this model, nor has a reading that cannot be turned, such as a range."""
    if Gives.HEADING in aid.gives or aid.needs_north:
        return False
    return aid.size == 3 or not aid.in_earth_axes


def _whitened(
    alone: Tracker, step: Step, parts: Sequence[AidRows], vectors: Sequence[str]
) -> tuple[Array, int]:
    """With Y the three columns of y(ψ), the (3, 3) matrix Y' S⁻¹ Y, and how many rows Y has. `vectors`
    are the aids whose readings are turned."""
    size, bank = len(step.state), alone.bank
    _, (noise,) = joint_model.by_member(alone, step, np.zeros((1, 6)))
    design, covariance = step.rows.copy(), bank.covariances[0].copy()
    columns = np.zeros((len(design), 3))
    for aid, rows, found in parts:
        if found and aid.name in vectors:
            read = _level_readings(step, rows)
            columns[rows, 1:] = np.column_stack([read.ravel(), (read @ frames.ABOUT_UP).ravel()])

    # The heading drifts. ψ is the one near the end, since a manoeuvre is found soon after it begins.
    anchor = step.leg.ends[-EVERY]
    design[:, INERTIAL] -= np.outer(design[:, HEADING], step.grown[anchor, HEADING])
    for block, sigma in ((VELOCITY, _ANY_VELOCITY), (POSITION, _ANY_POSITION)):
        covariance[block, block] += frames.IDENTITY * sigma**2
    columns[:, 0] = step.measured - design @ bank.states[0]
    spread = design[size:] @ covariance @ design[size:].T + noise[size:, size:]
    return columns[size:].T @ np.linalg.solve(spread, columns[size:]), len(spread)


def _level_readings(step: Step, rows: slice) -> Array:
    """(n, 3): z, with its vertical part zero. The prediction is recovered from H, since turning the
    reference's heading and velocity by a small angle turns the prediction by that angle."""
    turned = step.rows[rows, HEADING]
    turned = turned + step.rows[rows, VELOCITY] @ frames.ABOUT_UP @ step.leg.first_velocity
    predicted = turned.reshape(-1, 3) @ frames.ABOUT_UP
    return np.asarray((step.measured[rows].reshape(-1, 3) + predicted) * (1.0 - frames.UP))


def _best(normal: Array, freedom: int) -> tuple[float, float]:
    """The angle and its sigma."""
    squares = np.einsum("ai,ij,aj->a", _TURNS, normal, _TURNS)
    best = int(squares.argmin())
    misfit = max(squares[best] - freedom - _CHANCE * math.sqrt(2.0 * freedom), 0.0)
    worse = (squares - squares[best]) / _UNMODELLED / (1.0 + misfit / _TOLERATED)
    # With one clear best angle, each other is worse by (chord / sigma)². The sigma covers a second one too.
    chords = 2.0 * abs(np.sin((_ANGLES - _ANGLES[best]) / 2.0))
    # Angles near the best are left out, since the filter can correct so small an error by itself.
    far = chords > orientation.KNOWN
    sigma = (chords[far] / np.sqrt(worse[far] + 1e-9)).max()
    return float(_ANGLES[best]), min(float(sigma), orientation.UNKNOWN)
