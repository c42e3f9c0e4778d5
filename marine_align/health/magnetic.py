"""What can be wrong with an aid that reads the field around the vessel, such as a magnetometer.

It is disturbed so often that it is never weighed against the IMU. It says by itself when it is disturbed,
and meanwhile the filter hardly follows it. What is left is a mount that is turned about the vertical,
which only the motion can show.
"""

import math

from marine_align.aids import INSTRUMENTS, magnetometer_axes
from marine_align.fine.self_tuning import orientation, yaw_search
from marine_align.fine.self_tuning.passes import Past
from marine_align.health import wording
from marine_align.health.hypothesis import Hypothesis
from marine_align.health.timetable import Timetable
from marine_align.health.view import View
from marine_align.inertial import frames

_SPAN_S = float(yaw_search.LONGEST)  # An epoch lasts about a second.
_CHECK_S = _SPAN_S / 2.0  # between two looks at the motion, so as not to miss a turn
_SIGMAS = 4.0
_RIGHT_ANGLE = math.pi / 2.0


def disturbed(view: View, past: Past) -> list[Hypothesis]:
    used = (aid for aid in past.tracker.instruments if aid.name in view.in_use)
    return [Hypothesis(a.name, "disturbed", math.inf, *a.disturbed) for a in used if a.disturbed]


class MountCheck:
    """For one attempt."""

    def __init__(self) -> None:
        self._times, self._borne_out = Timetable(), False

    def review(self, view: View, past: Past) -> list[Hypothesis]:
        """While north rests on such an aid alone, compare it with the north that the motion shows."""
        tracker, self._times.now = past.tracker, view.epochs[-1].time
        if self._borne_out or tracker.north_from is None or not tracker.oriented:
            return []
        if not (self._times.is_due("mount", _CHECK_S) or view.strained or view.refusals()):
            return []
        since = tracker.stamp - _SPAN_S
        starts = (one.tracker for one in past.checkpoints if one.tracker.stamp >= since)
        start = next(one for one in starts if one.oriented)
        epochs = [e for e in view.epochs if start.stamp < e.stamp <= tracker.stamp]
        if len(epochs) < yaw_search.SHORTEST:
            return []
        if (turn := yaw_search.search(start, tracker, epochs)) is None:
            return []
        turn = yaw_search.as_of_later(turn, start, tracker, epochs)
        if abs(turn.angle) < max(orientation.KNOWN, _SIGMAS * turn.sigma):
            self._borne_out = turn.sigma < yaw_search.FOUND
            return []
        # A mount is nearly always wrong by right angles.
        square = _RIGHT_ANGLE * round(turn.angle / _RIGHT_ANGLE)
        is_square = abs(turn.angle - square) < _SIGMAS * turn.sigma
        kind = INSTRUMENTS[tracker.north_from]
        wrong_by = frames.exp(-(square if is_square else turn.angle) * frames.UP)
        mistake = magnetometer_axes.turned(wrong_by @ kind.given_mount(view.context.settings))
        return [Hypothesis(kind.name, "misread", finding=wording.of_mistake(kind, mistake))]
