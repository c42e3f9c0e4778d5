"""The angle between the motion that the fixes see and the one that the IMU feels. It checks a heading
aid on a vessel whose gyros cannot, and needs no filter, which that aid may have misled."""

import math

import numpy as np

from marine_align.aids import INSTRUMENTS, Gives, giving
from marine_align.aids.context import Context
from marine_align.aids.restriction import screened
from marine_align.inertial import Array, Leg
from marine_align.inertial.path import readings_of

# For the waves and for a turn: a lag in epochs, how many columns are the arm's, and the share of the
# fixes' motion that must be explained. A wrong clock explains less, and a long arm a whole turn.
_SPANS = ((2, 3, 0.9), (5, 0, 0.8))


def of_leg(leg: Leg, context: Context) -> tuple[float, float] | None:
    """By how much the fixes' motion is turned from the leg's, anticlockwise, and the sigma of that."""
    fits = []
    lasting = [one for one in context.restrictions if one.end < math.inf]
    for name in context.heard.intersection(giving(Gives.PLACE)):
        if not (readings := readings_of(name, screened(leg.epochs, lasting))):
            continue
        _, times, values = readings
        seen, expected = INSTRUMENTS[name].compared(leg, leg.at(times), values, context)
        # As complex numbers: the arm's three columns, the leg's motion and the fixes'.
        table = np.concatenate([expected[:, :2, [0, 1, 2, -1]], seen[:, :2, None]], axis=2)
        for span in (span for span in _SPANS if len(times) > 3 * span[0] + 10):
            fits += _fitted(table[:, 0] + 1j * table[:, 1], times, *span)
    return min(fits, key=lambda fit: fit[1], default=None)


def _fitted(
    table: Array, times: Array, lag: int, arms: int, least: float
) -> list[tuple[float, float]]:
    # Divided differences: where a fix is missing, plain ones would keep the drift of dead reckoning.
    rows = table
    for order in (1, 2, 3):
        rows = (rows[lag:] - rows[:-lag]) / (times[order * lag :] - times[: -order * lag])[:, None]
    rows = rows - rows.mean(0)
    arm = np.linalg.qr(rows[:, :3])[0][:, :arms]
    own, seen = (rows[:, 3:] - arm @ (arm.conj().T @ rows[:, 3:])).T
    power, shared = np.vdot(own, own).real + 1e-12, np.vdot(own, seen)
    explained = abs(shared) ** 2 / power / (np.vdot(seen, seen).real + 1e-12)
    if explained < least or not 0.7 < abs(shared) / power < 1.4:
        return []
    # Rows within a lag of each other err alike, and the mean and the fit use up two of the rest.
    freedom = max(len(own) / lag - 2.0, 0.5)
    return [(np.angle(shared), math.sqrt((1.0 - explained) / freedom + 1e-5))]
