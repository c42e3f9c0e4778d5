"""NMEA 0183 sentences for autopilots and chart plotters, and PASHR and TSS1 for survey software."""

import math
from collections import deque
from collections.abc import Sequence
from functools import reduce
from operator import xor

from marine_align.inertial import Array
from marine_align.inertial.frames import wrap_deg
from marine_align.result import Result

LONGEST = {"HDT": 20, "THS": 20, "ROT": 22, "PASHR": 76, "TSS1": 27}  # characters
_TURN_SPAN_S = 1.0
_SETTLED_HEAVE_M = 0.1


class Talker:
    def __init__(self, talker: str, names: Sequence[str]) -> None:
        self._talker, self._names = talker, names
        self._recent: deque[tuple[float, float]] = deque(maxlen=200)

    def sentences(self, result: Result | None, acceleration: Array | None = None) -> list[str]:
        """`acceleration` is in nav, without gravity. Unless aligned the fields are empty and
        marked void; TSS1 has no way to say that, and is left out."""
        talker = self._talker
        if (
            result is None
            or not result.aligned
            or result.stamp is None
            or result.heading_deg is None
        ):
            self._recent.clear()
            bodies = {"HDT": f"{talker}HDT,,T", "THS": f"{talker}THS,,V", "ROT": f"{talker}ROT,,V"}
            bodies["PASHR"] = "PASHR,,,T,,,,,,,0,0"
            return [_sentence(bodies[name]) for name in self._names if name in bodies]
        heading = f"{round(result.heading_deg, 2) % 360.0:.2f}"
        makers = {
            "HDT": lambda: _sentence(f"{talker}HDT,{heading},T"),
            "THS": lambda: _sentence(f"{talker}THS,{heading},A"),
            "ROT": lambda: _sentence(f"{talker}ROT,{self._turn(result)}"),
            "PASHR": lambda: _sentence(_pashr(result, heading)),
            "TSS1": lambda: _tss1(result, acceleration),
        }
        return [makers[name]() for name in self._names]  # type: ignore[no-untyped-call]

    def _turn(self, result: Result) -> str:
        stamp, heading = result.stamp or 0.0, result.heading_deg or 0.0
        if self._recent and not 0.0 <= stamp - self._recent[-1][0] < 60.0:
            self._recent.clear()
        self._recent.append((stamp, heading))
        while len(self._recent) > 2 and stamp - self._recent[1][0] >= _TURN_SPAN_S:
            self._recent.popleft()
        span, turned = stamp - self._recent[0][0], wrap_deg(heading - self._recent[0][1])
        return f"{60.0 * turned / span:.1f},A" if span > 0.0 else ",V"


def _sentence(body: str) -> str:
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n"


def _pashr(result: Result, heading: str) -> str:
    """Its heave is positive down."""
    minutes, milliseconds = divmod(round((result.stamp or 0.0) * 1e3) % 86_400_000, 60_000)
    time = f"{minutes // 60:02d}{minutes % 60:02d}{milliseconds / 1e3:06.3f}"
    heave = "" if result.heave_m is None else f"{-result.heave_m:+.2f}"
    sigmas = (
        f"{result.roll_sigma_deg:.3f},{result.pitch_sigma_deg:.3f},{result.heading_sigma_deg:.3f}"
    )
    angles = f"{result.roll_deg:+.2f},{result.pitch_deg:+.2f}"
    return f"PASHR,{time},{heading},T,{angles},{heave},{sigmas},{int('fixes' in result.aids)},1"


def _tss1(result: Result, acceleration: Array | None) -> str:
    """Its heave is positive up, and its roll is the beam's angle to the horizontal."""

    def signed(hundredths: float) -> str:
        whole = min(round(abs(hundredths)), 9999)
        return f"{'-' if hundredths < 0.0 and whole else ' '}{whole:04d}"

    east, north, up = (0.0, 0.0, 0.0) if acceleration is None else acceleration.tolist()
    level = min(round(math.hypot(east, north) / 0.03835), 255)
    vertical = min(max(round(up / 0.000625), -32768), 32767) & 0xFFFF
    pitch = result.pitch_deg or 0.0
    roll = math.asin(math.sin(math.radians(result.roll_deg or 0.0)) * math.cos(math.radians(pitch)))
    # Heading-aided, or with an instrument fully aided; in lower case while the heave settles.
    status = "F" if set(result.aids) - {"berth"} else "H"
    settled = result.heave_sigma_m is not None and result.heave_sigma_m < _SETTLED_HEAVE_M
    heave = signed(100.0 * (result.heave_m or 0.0)) + (status if settled else status.lower())
    return f":{level:02X}{vertical:04X} {heave}{signed(100.0 * math.degrees(roll))} {signed(100.0 * pitch)}\r\n"
