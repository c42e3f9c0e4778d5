"""What happened when in a replay."""

from collections import Counter
from itertools import pairwise
from typing import NamedTuple

from marine_align.engine import Engine
from marine_align.health.findings import Finding
from marine_align.health.life_cycle import AidState
from marine_align.intake.epochs import Piece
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
    def __init__(self, with_aids: bool) -> None:
        """Asking which aids are in use would slow a plain replay."""
        self.first: float | None = None  # the stamp at which the usable samples begin
        self.all: list[Event] = []
        self._ended: list[Spell] = []
        self._standing: dict[str, Spell] = {}
        self._aligned, self._attempt, self._aids = False, 0, tuple[str, ...]()
        self.aid_states: dict[str, list[tuple[float, str]]] = {}  # by aid, each from its stamp on
        self._with_aids, self._newest = with_aids, 0.0

    def follow(self, engine: Engine, piece: Piece) -> None:
        """Causes are listed before what they lead to."""
        if not len(piece.stamps):
            return
        if self.first is None and piece.epochs:
            self.first = piece.epochs[0].stamp - piece.epochs[0].duration - piece.shift
        if piece.epochs or engine.attempt != self._attempt:
            stamp, aligned = float(piece.stamps[0]), engine.aligned
            if self._aligned and piece.restarted:  # before the gap, and not after it
                self._note_aligned(self._newest, False)
            self._note_findings(stamp, engine.findings)
            if self._with_aids:
                self._note_aids(stamp, engine.verdict())
            self._note_aligned(stamp, aligned)
            if engine.attempt != self._attempt:
                self.all.append(Event(stamp, "start"))
                self._attempt = engine.attempt
        self._newest = float(piece.stamps[-1])

    def finish(self, stamp: float, result: Result) -> None:
        self.first = stamp if self.first is None else self.first
        self._note_findings(stamp, result.findings)
        self._note_aligned(stamp, result.aligned)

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

    def seconds_in_states(self, aid: str, end: float) -> Counter[str]:
        """For how long this aid has been in each state, from its first reading until this stamp."""
        changes, seconds = self.aid_states[aid], Counter[str]()
        for (begin, state), (until, _) in pairwise([*changes, (end, "")]):
            seconds[state] += round(until - begin)
        return seconds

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

    def _note_aligned(self, stamp: float, aligned: bool) -> None:
        if aligned != self._aligned:
            self.all.append(Event(stamp, "aligned" if aligned else "unaligned"))
            self._aligned = aligned

    def _note_aids(self, stamp: float, verdict: Result) -> None:
        for name, state in verdict.aid_states.items():
            changes = self.aid_states.get(name, [(stamp, AidState.UNHEARD.value)])
            if state != changes[-1][1]:
                self.aid_states.setdefault(name, []).append((stamp, state))
        aids = verdict.aids
        if verdict.state != "coarse" or set(aids) - {"berth"}:  # else none has been heard yet
            self.all += [Event(stamp, "no_aid", aid) for aid in self._aids if aid not in aids]
            self.all += [Event(stamp, "aid", aid) for aid in aids if aid not in self._aids]
            self._aids = aids
