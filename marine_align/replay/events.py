"""What happened when in a replay."""

from typing import NamedTuple

from marine_align.health.findings import Finding
from marine_align.result import Result


class Event(NamedTuple):
    stamp: float
    kind: str  # aligned, unaligned, start, aid, no_aid, finding or cleared
    subject: str = ""  # the aid's name or the finding's code


class Spell(NamedTuple):
    """A time for which a finding stood."""

    finding: Finding  # as last worded
    begin: float
    end: float | None  # None if it still stands


class Events:
    def __init__(self) -> None:
        self.first: float | None = None  # the first sample's stamp
        self.all: list[Event] = []
        self._ended: list[Spell] = []
        self._standing: dict[str, Spell] = {}
        self._aligned, self._attempt, self._aids = False, 0, tuple[str, ...]()

    def note(self, stamp: float, verdict: Result, attempt: int) -> None:
        """The verdict at this stamp. Causes are listed before what they lead to."""
        if verdict.findings or self._standing:
            self._note_findings(stamp, verdict.findings)
        if self._aligned and not verdict.aligned:
            self.all.append(Event(stamp, "unaligned"))
        if attempt != self._attempt:
            self.all.append(Event(stamp, "start"))
        # Before fine alignment they are only what has been heard.
        if verdict.aids != self._aids and verdict.state not in ("waiting", "coarse"):
            self.all += [Event(stamp, "no_aid", a) for a in self._aids if a not in verdict.aids]
            self.all += [Event(stamp, "aid", a) for a in verdict.aids if a not in self._aids]
            self._aids = verdict.aids
        if verdict.aligned and not self._aligned:
            self.all.append(Event(stamp, "aligned"))
        self._aligned, self._attempt = verdict.aligned, attempt

    @property
    def spells(self) -> list[Spell]:
        return sorted([*self._ended, *self._standing.values()], key=lambda spell: spell.begin)

    @property
    def cleared(self) -> dict[str, list[Spell]]:
        """By code, the findings that no longer stand."""
        found: dict[str, list[Spell]] = {}
        for spell in self._ended:
            if spell.finding.code not in self._standing:
                found.setdefault(spell.finding.code, []).append(spell)
        return found

    def _note_findings(self, stamp: float, findings: tuple[Finding, ...]) -> None:
        before, self._standing = self._standing, {}
        for finding in findings:
            if finding.code not in before and finding.code not in self._standing:
                self.all.append(Event(stamp, "finding", finding.code))
            begin = before[finding.code].begin if finding.code in before else stamp
            self._standing[finding.code] = Spell(finding, begin, None)
        for code, spell in before.items():
            if code not in self._standing:
                self._ended.append(spell._replace(end=stamp))
                self.all.append(Event(stamp, "cleared", code))
