"""What `check` and `calibrate` both tell their user."""

from collections.abc import Iterator, Sequence

from marine_align.health.gyro_signs import PROVED, WRONG, Sign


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
