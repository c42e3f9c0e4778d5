"""What one setting may hold, and reading it from what people type."""

import difflib
import math
import re
import reprlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NoReturn

from marine_align.errors import MarineAlignError
from marine_align.settings import chart, units

# This does not match 1,000, where the comma may part the thousands.
_DECIMAL_COMMA = re.compile(r"\s*[+-]?(?![1-9]\d{0,2},\d{3}\s*$)\d+,\d+(?:[eE][+-]?\d+)?\s*")
_FLAGS = dict.fromkeys(("true", "yes", "on", "1"), True) | dict.fromkeys(
    ("false", "no", "off", "0"), False
)


@dataclass(frozen=True)
class Spec:
    default: Any
    kind: str  # number, integer, vector, flag, choice, names or text
    help: str
    allowed: tuple[Any, ...]  # the two ends of a range, or the choices
    sides: str = ""  # of a latitude or a longitude, the letters for plus and minus
    size: int = 3  # of a vector
    spellings: Mapping[str, units.Unit] | None = None  # if its choices are units

    @property
    def constraint(self) -> str:
        """What is allowed, in words."""
        if self.kind in ("number", "integer", "vector"):
            several = {3: "three numbers", 9: "nine numbers"}[self.size]
            what = {"number": "a number", "integer": "a whole number", "vector": several}
            return f"{what[self.kind]} from {self.allowed[0]:g} to {self.allowed[1]:g}"
        if self.kind in ("text", "flag"):
            return "text" if self.kind == "text" else "true or false"
        choices = ", ".join(self.allowed)
        return f"one of {choices}" if self.kind == "choice" else f"a list of {choices or 'names'}"

    def parse(self, name: str, value: Any) -> Any:
        if value is None and self.default in (None, ()):
            return self.default
        if value is None:
            raise MarineAlignError(
                f"the value of {name} is missing; give {self.constraint}, or leave the line out"
            )
        if self.kind in ("number", "integer"):
            return self._number(name, value)
        if self.kind == "flag":
            if (word := str(value).strip().lower()) not in _FLAGS:
                self._refuse(name, value, "write true or false")
            return _FLAGS[word]
        if self.kind in ("choice", "text"):
            return self._word(name, value)
        return self._items(name, value)

    def _items(self, name: str, value: Any) -> tuple[Any, ...]:
        items = value.tolist() if hasattr(value, "tolist") else value
        if self.kind == "names" and isinstance(items, str):
            items = [items]
        if self.size == 9 and _is_matrix(items):
            items = [item for row in items for item in row]
        is_list = isinstance(items, list | tuple)
        if not is_list or (self.kind == "vector" and len(items) != self.size):
            self._refuse(name, value, "write it in brackets, with commas between")
        read = self._number if self.kind == "vector" else self._word
        return tuple(read(name, item) for item in items)

    def _number(self, name: str, value: Any) -> float:
        advice = "write a plain number with a decimal point"
        try:
            # YAML 1.1 reads 1e-4 as text.
            readable = isinstance(value, Real | str) and not isinstance(value, bool)
            text = isinstance(value, str) and value.replace("\u2212", "-")
            text = text.replace(",", ".") if text and _DECIMAL_COMMA.fullmatch(text) else text
            number = float(text or value) if readable else math.nan
        except (ValueError, OverflowError):
            number = math.nan
        if math.isnan(number) and self.sides and isinstance(value, str):
            try:
                number = chart.degrees(value, self.sides)
            except ValueError as error:
                advice = str(error)
        if math.isnan(number):
            self._refuse(name, value, advice)
        if (
            self.sides
            and not self.allowed[0] <= number <= self.allowed[1]
            and (hint := chart.run_together(number, self.sides))
        ):
            self._refuse(name, value, hint)
        nearest = min(max(number, self.allowed[0]), self.allowed[1])
        nearest = round(nearest) if self.kind == "integer" else nearest
        if nearest != number:
            self._refuse(name, value, f"the nearest valid value is {nearest:g}")
        return nearest

    def _word(self, name: str, value: Any) -> str:
        word = value.strip() if isinstance(value, str) else ""
        if not self.allowed:
            if not word or not word.isprintable():
                self._refuse(name, value, "write a name, in quotes if it looks like a number")
            return word
        choices = {choice.lower(): choice for choice in self.allowed}
        if word.lower() not in choices and self.spellings:
            return self._unit(name, word, self.spellings)
        if word.lower() not in choices:
            nearest = difflib.get_close_matches(word.lower()[:100], choices, 1, 0.0)[0]
            self._refuse(
                name, value, f"did you mean {choices[nearest]!r}?" if word else "write one"
            )
        return choices[word.lower()]

    def _unit(self, name: str, word: str, spellings: Mapping[str, units.Unit]) -> str:
        """By another of its names. No near miss is offered, as that may be a unit of another size."""
        meant = spellings.get(units.key(word[:100]))
        same = [choice for choice in self.allowed if spellings[units.key(choice)] == meant]
        if not same:
            self._refuse(name, word, "convert the readings to one of these")
        return str(same[0])

    def _refuse(self, name: str, value: Any, advice: str) -> NoReturn:
        raise MarineAlignError(
            f"{name} must be {self.constraint}, not {reprlib.repr(value)}; {advice}"
        )


def _is_matrix(rows: Any) -> bool:
    if not isinstance(rows, list | tuple):
        return False
    return all(isinstance(row, list | tuple) and len(row) == 3 for row in rows)


def setting(default: Any, kind: str, text: str, *allowed: Any, **more: Any) -> Any:
    """A field of a group of settings. `more` are the last fields of its `Spec`."""
    spec = Spec(default, kind, text, allowed, **more)
    return field(default=default, metadata={"spec": spec})
