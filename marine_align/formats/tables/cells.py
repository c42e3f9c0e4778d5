"""Numbers and times as spreadsheets write them."""

import math
import re
import unicodedata
from datetime import datetime, timezone

from marine_align.errors import MarineAlignError
from marine_align.settings import chart

_ISO = re.compile(
    r"(\d{4})[-/](\d\d)[-/](\d\d)[Tt ](\d\d?):(\d\d):(\d\d)(?:[.,](\d+))? ?(?:[Zz]|UTC|([+-])(\d\d):?(\d\d)?)?"
)
# A date and time among other text.
DATED = re.compile(
    r"(?:\d{4}[-/]\d\d[-/]\d\d[Tt ]|\d\d?[./-]\w{1,3}[./-]\d{4},? )\d\d?:\d\d:\d\d(?:[.,]\d+)?"
    r"(?:[Zz]|[+-]\d\d:?\d\d)?(?![\d:.,]* ?[AP]M)"
)
_YEAR_LAST = re.compile(r"(\d\d?)([./ -])(\d\d?|[A-Za-z]{3})\2(\d{4}),? (.*)")
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_OTHER_DATE = re.compile(r"\d+[./-]\d+[./-]\d+ |\d+:\d\d")
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:([,.' ])\d{3})(?:\1\d{3})*(?:(?!\1)[.,]\d+)?")
_VALUE = re.compile(r"(?i)[+-]?(?:[.,]?\d[\d.,' :/°′″\"]*(?:e[+-]?\d+|[NSEW])?|nan|inf)")
_BLANK = {"", "na", "n/a", "#n/a", "null", "none", "-"}
# As loggers and the spreadsheets of several languages write them.
_TRUE = {"true", "t", "yes", "y", "a", "ok", "valid", "wahr", "vrai", "verdadero", "vero", "waar"}
_FALSE = {"false", "f", "no", "n", "v", "invalid", "falsch", "faux", "falso", "onwaar"}
_TYPOGRAPHY = str.maketrans({"\u2212": "-", "\u200b": None, "\ufeff": None, "\x1a": None})


def _year_first(text: str) -> str:
    """A spreadsheet's date in ISO's order, if it is clear which number is the day."""
    match = _YEAR_LAST.fullmatch(text)
    if not match or not ((named := match[3].lower() in _MONTHS) or match[3].isdecimal()):
        return text
    day, month = int(match[1]), _MONTHS.index(match[3].lower()) + 1 if named else int(match[3])
    if month > 12:
        day, month = month, day
    elif not (named or match[2] == "." or day > 12 or day == month):
        return text
    return f"{match[4]}-{month:02}-{day:02} {match[5]}"


def when(stamp: float) -> str:
    """For a message: as a date, if it can be one."""
    if not 1e8 < stamp < 1e11:
        return f"{stamp:.0f} s"
    return f"{datetime.fromtimestamp(stamp, timezone.utc):%Y-%m-%d %H:%M:%S}"


class Cells:
    def __init__(self) -> None:
        self.decimal: str | None = None  # the mark that this file has been seen to use

    def number(self, cell: str, large: bool = False) -> float:
        """NaN for a blank. Raises ValueError for anything else that is no number. `large` says
        that it is likelier to have thousands than thousandths."""
        text = (
            unicodedata.normalize("NFKC", cell)
            .translate(_TYPOGRAPHY)
            .strip()
            .lstrip("'=")
            .strip('"')
            .rstrip("° ")
        )
        if text.lower() in _BLANK:
            return math.nan
        marks = re.findall(r"[,.' ]", text)
        if grouped := _GROUPED.fullmatch(text):
            # 1,234 alone is a decimal unless this file marks its decimals the other way.
            other = self.decimal != marks[0] and (large or self.decimal is not None)
            if len(marks) > 1 or marks[0] in "' " or other:
                text = text.replace(grouped[1], "")
        elif len(marks) == 1 and marks[0] in ".,":
            self.decimal = marks[0]
        if "_" in text:
            raise ValueError(text)
        return float(text.replace(",", "."))

    def flag(self, cell: str) -> float:
        word = cell.strip(" '\"").lower()
        return float(word in _TRUE) if word in _TRUE or word in _FALSE else self.number(cell)

    def state(self, cell: str) -> float:
        """Below zero for none of use. Makers number and word the other states as they like."""
        try:
            return self.number(cell)
        except ValueError:
            return -float(cell.strip(" '\"").lower() in ("v", "invalid", "false", "no fix"))

    def degrees(self, cell: str, sides: str) -> float:
        """A number, or a latitude or longitude as on a chart."""
        if re.search(r"[°º'′\d]\s*[A-Za-z]\s*$|^\s*[NSEWnsew]\s*\d|[°º]", cell):
            return chart.degrees(cell, sides)
        return self.number(cell)

    def is_value(self, cell: str) -> bool:
        """Whether it holds a number, a time or an angle."""
        text = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).strip(" '=\"")
        return bool(_VALUE.fullmatch(text) or _ISO.fullmatch(_year_first(text)))

    def time(self, cell: str) -> float:
        """A number, or ISO 8601 as seconds since 1970; UTC unless it says otherwise."""
        if match := _ISO.fullmatch(_year_first(cell.strip())):
            year, month, day, hour, minute, second = map(int, match.groups()[:6])
            whole = datetime(
                year, month, day, hour, minute, second, tzinfo=timezone.utc
            ).timestamp()
            zone = (3600 * int(match[9] or 0) + 60 * int(match[10] or 0)) * (
                -1 if match[8] == "-" else 1
            )
            return whole - zone + float(f"0.{match[7] or 0}")
        if _OTHER_DATE.match(cell.strip()):
            raise MarineAlignError(
                f"the time {cell!r:.40} is ambiguous; write seconds, or ISO 8601 as in 2024-05-31T12:00:00.01"
            )
        return self.number(cell)
