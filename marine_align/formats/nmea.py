"""NMEA 0183 heading sentences for autopilots and chart plotters."""

from collections import deque
from functools import reduce
from operator import xor

from marine_align.inertial.frames import wrap_deg

_TALKER = "HE"  # a north-seeking gyro
_TURN_SPAN_S = 1.0


class Talker:
    def __init__(self) -> None:
        self._recent: deque[tuple[float, float]] = deque(maxlen=200)

    def sentences(self, fix: tuple[float, float] | None) -> list[str]:
        """HDT, THS and ROT for a stamp and a heading in degrees. None, for "not aligned",
        leaves the fields empty and marks them void: HDT has no status of its own."""
        if fix is None:
            self._recent.clear()
            return [_sentence(body) for body in ("HDT,,T", "THS,,V", "ROT,,V")]
        self._recent.append(fix)
        while len(self._recent) > 2 and fix[0] - self._recent[1][0] >= _TURN_SPAN_S:
            self._recent.popleft()
        span, turned = fix[0] - self._recent[0][0], wrap_deg(fix[1] - self._recent[0][1])
        turn = f"{60.0 * turned / span:.1f},A" if span > 0.0 else ",V"
        heading = f"{round(fix[1], 2) % 360.0:.2f}"
        return [_sentence(body) for body in (f"HDT,{heading},T", f"THS,{heading},A", f"ROT,{turn}")]


def _sentence(body: str) -> str:
    return f"${_TALKER}{body}*{reduce(xor, (_TALKER + body).encode()):02X}\r\n"
