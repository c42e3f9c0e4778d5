"""What a live feed sends: NMEA 0183 for autopilots and plotters, and the formats of survey gear."""

import math
from collections import deque
from collections.abc import Callable
from datetime import datetime, timezone
from functools import reduce
from operator import xor

from marine_align.formats import kongsberg
from marine_align.formats.snapshot import Snapshot
from marine_align.inertial.frames import wrap_deg
from marine_align.settings.feeds import Feed

LONGEST = {  # bytes
    "HDT": 20,
    "THS": 20,
    "ROT": 22,
    "PASHR": 76,
    "TSS1": 27,
    "GGA": 82,
    "RMC": 78,
    "VTG": 45,
    "ZDA": 39,
    "KMB": kongsberg.KMB.size,
    "EM3000": kongsberg.EM3000.size,
}
NEED_DYNAMICS = {"TSS1", "RMC", "VTG", "KMB"}
_TURN_SPAN_S = 1.0
_LONGEST_BODY = 74  # NMEA allows 82 characters, with the talker, the checksum and the line's end.
_HDOPS = (0.1, 99.9)  # the least and the most that its field can say
_KNOT = 1852.0 / 3600.0


class Talker:
    def __init__(self, feed: Feed) -> None:
        self._feed = feed
        self._recent: deque[tuple[float, float]] = deque(maxlen=200)

    def sentences(self, now: Snapshot) -> dict[str, bytes]:
        """By name. A field that cannot be trusted is empty and marked void; TSS1 has no way to say
        that, and is left out."""
        feed, heading = self._feed, _bearing(now.result.heading_deg) if now.has_heading else ""

        def standard(body: str) -> bytes:
            return _sentence(feed.talker + body)

        makers: dict[str, Callable[[], bytes]] = {
            "HDT": lambda: standard(f"HDT,{heading},T"),
            "THS": lambda: standard(f"THS,{heading},{'A' if heading else 'V'}"),
            "ROT": lambda: standard(f"ROT,{self._turn(now)}"),
            "GGA": lambda: standard(_gga(now, feed)),
            "RMC": lambda: standard(_rmc(now)),
            "VTG": lambda: standard(_vtg(now)),
            "ZDA": lambda: standard(_zda(now)),
            "PASHR": lambda: _sentence(_pashr(now, heading, feed.pashr_heave == "up")),
            "TSS1": lambda: _tss1(now).encode(),
            "KMB": lambda: kongsberg.kmb(now),
            "EM3000": lambda: kongsberg.em3000(now),
        }
        return {name: data for name in feed.sentences if (data := makers[name]())}

    def _turn(self, now: Snapshot) -> str:
        if not now.has_heading:
            self._recent.clear()
            return ",V"
        stamp, heading = now.result.stamp or 0.0, now.result.heading_deg or 0.0
        if self._recent and not 0.0 <= stamp - self._recent[-1][0] < 60.0:
            self._recent.clear()
        self._recent.append((stamp, heading))
        while len(self._recent) > 2 and stamp - self._recent[1][0] >= _TURN_SPAN_S:
            self._recent.popleft()
        span, turned = stamp - self._recent[0][0], wrap_deg(heading - self._recent[0][1])
        return f"{_number(60.0 * turned / span, 1)},A" if span > 0.0 else ",V"


def _sentence(body: str) -> bytes:
    return f"${body}*{reduce(xor, body.encode()):02X}\r\n".encode()


def _number(value: float | None, digits: int, sign: str = "") -> str:
    """Adding zero turns -0.00 into 0.00."""
    return "" if value is None else f"{round(value, digits) + 0.0:{sign}.{digits}f}"


def _bearing(degrees: float | None) -> str:
    return f"{round(degrees or 0.0, 2) % 360.0:.2f}"


def _time(now: Snapshot) -> str:
    minutes, milliseconds = divmod(round((now.result.stamp or 0.0) * 1e3) % 86_400_000, 60_000)
    return f"{minutes // 60:02d}{minutes % 60:02d}{milliseconds / 1e3:06.3f}"


def _date(now: Snapshot, form: str) -> str:
    """Of the time as `_time` rounds it."""
    seconds = round((now.result.stamp or 0.0) * 1e3) // 1000
    return datetime.fromtimestamp(seconds, timezone.utc).strftime(form)


def _position(now: Snapshot) -> str:
    def angle(value: float, width: int, sides: str) -> str:
        degrees, millionths = divmod(round(abs(value) * 60e6), 60_000_000)
        return f"{degrees:0{width}d}{millionths / 1e6:09.6f},{sides[value < 0.0]}"

    latitude, longitude = now.result.latitude_deg or 0.0, now.result.longitude_deg or 0.0
    return f"{angle(latitude, 2, 'NS')},{angle(longitude, 3, 'EW')}"


def _mode(now: Snapshot) -> str:
    return "E" if now.is_dead_reckoned else "A"


def _track(now: Snapshot) -> tuple[str, str, str]:
    """The course over the ground, and the speed in knots and in km/h."""
    if now.velocity is None:
        return "", "", ""
    east, north, _ = now.velocity.tolist()
    speed = math.hypot(east, north)
    course = _bearing(math.degrees(math.atan2(east, north)))
    return course, _number(speed / _KNOT, 2), _number(speed * 3.6, 2)


def _gga(now: Snapshot, feed: Feed) -> str:
    """We see no satellites. Their number is a setting, and the HDOP is the level error's RMS in metres."""
    if not now.has_position:
        return "GGA,,,,,,0,,,,M,,M,,"
    hdop = min(max(math.sqrt(2.0) * (now.result.position_sigma_m or 0.0), _HDOPS[0]), _HDOPS[1])
    quality = f"{6 if now.is_dead_reckoned else 1},{feed.gga_satellites:02d},{hdop:.1f}"
    head = f"GGA,{_time(now)},{_position(now)},{quality}"
    if (height := now.result.height_m) is None:
        return f"{head},,M,,M,,"
    heights = (
        height - feed.geoid_separation_m,
        feed.geoid_separation_m if feed.gga_separation else None,
    )
    # Kilometres down, the heights lose their decimals so that the sentence is not too long.
    bodies = [
        "{},{},M,{},M,,".format(head, *(_number(one, digits) for one in heights))
        for digits in (2, 0)
    ]
    return bodies[0] if len(bodies[0]) <= _LONGEST_BODY else bodies[1]


def _rmc(now: Snapshot) -> str:
    if not now.has_position:
        return "RMC,,V,,,,,,,,,,N"
    (course, knots, _), date = _track(now), _date(now, "%d%m%y") if now.has_date else ""
    return f"RMC,{_time(now)},A,{_position(now)},{knots},{course},{date},,,{_mode(now)}"


def _vtg(now: Snapshot) -> str:
    course, knots, kmh = _track(now)
    return f"VTG,{course},T,,M,{knots},N,{kmh},K,{_mode(now) if course else 'N'}"


def _zda(now: Snapshot) -> str:
    if not (now.has_level and now.has_date):
        return "ZDA,,,,,,"
    return f"ZDA,{_time(now)},{_date(now, '%d,%m,%Y')},00,00"


def _pashr(now: Snapshot, heading: str, heave_up: bool) -> str:
    """Its last flag is Applanix's: 1 for a working IMU."""
    if not now.has_level:
        return "PASHR,,,T,,,,,,,0,0"
    result = now.result
    heave = result.heave_m if heave_up or result.heave_m is None else -result.heave_m
    values = [_number(value, 2, "+") for value in (result.roll_deg, result.pitch_deg, heave)]
    values += [_number(result.roll_sigma_deg, 3), _number(result.pitch_sigma_deg, 3)]
    values += [heading and _number(result.heading_sigma_deg, 3)]
    return f"PASHR,{_time(now)},{heading},T,{','.join(values)},{int('fixes' in result.aids)},1"


def _tss1(now: Snapshot) -> str:
    """Its heave is positive up, and its roll is the beam's angle to the horizontal."""

    def signed(hundredths: float) -> str:
        whole = min(round(abs(hundredths)), 9999)
        return f"{'-' if hundredths < 0.0 and whole else ' '}{whole:04d}"

    if not now.has_level:
        return ""
    result = now.result
    east, north, up = now.dynamics.acceleration.tolist() if now.dynamics else (0.0, 0.0, 0.0)
    level = min(round(math.hypot(east, north) / 0.03835), 255)
    vertical = min(max(round(up / 0.000625), -32768), 32767) & 0xFFFF
    pitch = result.pitch_deg or 0.0
    roll = math.asin(math.sin(math.radians(result.roll_deg or 0.0)) * math.cos(math.radians(pitch)))
    status = ("HF" if now.has_heading else "UG")[now.has_measured_speed]
    heave = signed(100.0 * (result.heave_m or 0.0))
    heave += status if now.has_settled_heave else status.lower()
    return f":{level:02X}{vertical:04X} {heave}{signed(100.0 * math.degrees(roll))} {signed(100.0 * pitch)}\r\n"
