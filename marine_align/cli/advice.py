"""What `check` and `calibrate` both tell their user."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from marine_align.aids import INSTRUMENTS, compasses
from marine_align.aids.context import Context
from marine_align.analysis import limits
from marine_align.health.gyro_signs import PROVED, WRONG, Sign
from marine_align.replay.fitness import Fitness
from marine_align.settings import Settings


def suited_limits(found: Fitness, settings: Settings) -> dict[str, float]:
    result, aid = found.result, None
    for kind in compasses():
        status = found.statuses.get(kind.name)
        if status and status.variance and kind.name in result.aids:
            offset = kind(Context.of(settings)).declared["offset"].given
            assert offset is not None
            aid = math.degrees(math.hypot(math.sqrt(status.variance[0]), np.max(offset)))
    if aid is None and not settings.imu.sensor.sees_north and _is_tracked(found):
        return limits.suited_to_motion(settings, found.sigmas)
    level = max(result.pitch_sigma_deg or 0.0, result.roll_sigma_deg or 0.0)
    latitude = result.latitude_deg if found.insight.context.known[0] else None
    return limits.suited(settings, latitude, level if found.insight.evidence else 0.0, aid)


def _is_tracked(found: Fitness) -> bool:
    """Whether it has an aid against which a manoeuvre shows north."""
    kinds = (INSTRUMENTS[name] for name in +found.usable)
    return any(kind.in_earth_axes or kind.needs_north for kind in kinds)


def of_signs(signs: Sequence[Sign]) -> Iterator[tuple[str, str]]:
    for axis, verdict, by, upright in signs:
        if verdict == PROVED:
            text = f"proved by {_listed(by)}"
        elif verdict == WRONG:
            text = f"WRONG, by {_listed(by)}: mend the driver"
        elif upright:
            text = "not proved yet: turn through 90° under way, with fixes or a heading"
        else:
            text = f"not proved yet: rock the vessel about the IMU's {axis} axis, by a degree or so"
        yield f"{axis} gyro sign", text


def warning(signs: Sequence[Sign]) -> str:
    """Empty once every sign is proved."""
    if wrong := [sign.axis for sign in signs if sign.verdict == WRONG]:
        return f"The motion contradicts the sign of gyro {_listed(wrong)}. Do not steer by this heading."
    if unproved := [sign.axis for sign in signs if sign.verdict != PROVED]:
        return (
            f"The motion has not yet proved the sign of gyro {_listed(unproved)}. With a flipped "
            "gyro the heading can be marked aligned while tens of degrees off."
        )
    return ""


def _listed(words: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))
