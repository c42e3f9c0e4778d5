"""Latitudes and longitudes as people type them."""

import re
import unicodedata

_NUMBER = r"\d+(?:[.,]\d+)?"
_GAP = r"(?:\s*(?:[°'\":-]|deg|min|[dm])\s*|\s+)"
_ANGLE = re.compile(
    rf"([+-]?)\s*([NSEW]?)\s*({_NUMBER})(?:{_GAP}({_NUMBER})(?:{_GAP}({_NUMBER}))?)?"
    r"\s*(?:''|[°'\"]|deg)?[\s,]*([NSEW]?)",
    re.IGNORECASE,
)
_MARKS = str.maketrans("º˚′\u2019\u00b4″\u201d\u2212", "°°'''\"\"-")


def degrees(text: str, sides: str) -> float:
    """`sides` are the letters for plus and minus. A ValueError's text says what to write."""
    match = _ANGLE.fullmatch(unicodedata.normalize("NFKC", text.translate(_MARKS)).strip())
    example = f"write degrees, as in 45.508 or 45°30.5'{sides[0]}"
    if match is None:
        raise ValueError(example)
    sign, side = match[1], (match[2] + match[6]).upper()
    if len(side) > 1 or side not in sides or (sign == "-" and side):
        raise ValueError(f"give a sign, or one of {sides[0]} and {sides[1]}")
    parts = [float(part.replace(",", ".")) for part in match.groups()[2:5] if part]
    if any(part % 1.0 for part in parts[:-1]) or any(part >= 60.0 for part in parts[1:]):
        raise ValueError(example)
    size = sum(part / 60.0**k for k, part in enumerate(parts))
    return -size if sign == "-" or side == sides[1] else size


def run_together(number: float, sides: str) -> str | None:
    """Advice, if a number looks like NMEA's degrees and minutes with nothing between."""
    whole, minutes = divmod(min(abs(number), 1e6), 100.0)
    if not 2 <= whole < (90 if sides == "NS" else 180) or minutes >= 60.0:
        return None
    decimal = (whole + minutes / 60.0) * (-1 if number < 0 else 1)
    typed = f"{whole:.0f}°{round(minutes, 6):g}'{sides[number < 0]}"
    return f"if that is degrees and minutes run together, write {typed} or {decimal:.5f}"
