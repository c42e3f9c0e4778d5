"""The limits that a user sets on the errors against a reference."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from marine_align.replay.comparison import FIELDS, Comparison, Statistics


class Limit(NamedTuple):
    field: str
    statistic: str
    most: float

    @classmethod
    def of(cls, text: str) -> "Limit":
        """Raises ValueError, with what to write instead."""
        name, _, value = (part.strip() for part in text.lower().partition("="))
        field, _, statistic = name.partition(".")
        try:
            most = float(value.replace(",", "."))
        except ValueError:
            most = math.nan
        if field in FIELDS and statistic in ("", *Statistics._fields) and 0.0 < most < math.inf:
            return cls(field, statistic or "p95", most)
        raise ValueError(
            f"write it as in heading_deg=0.1 or heave_m.rms=0.05, not {text!r:.40}; the fields are "
            f"{', '.join(FIELDS)}, and the statistics {', '.join(Statistics._fields)}"
        )


class Check(NamedTuple):
    limit: Limit
    value: float | None  # None if its field could not be compared

    @property
    def passed(self) -> bool:
        return self.value is not None and abs(self.value) <= self.limit.most

    def as_dict(self) -> dict[str, Any]:
        named = dict(zip(("field", "statistic", "limit"), self.limit, strict=True))
        return named | {"value": self.value, "passed": self.passed}


def checks(limits: Iterable[Limit], comparison: Comparison | None) -> list[Check]:
    found = comparison.statistics if comparison else {}
    return [Check(one, getattr(found.get(one.field), one.statistic, None)) for one in limits]
