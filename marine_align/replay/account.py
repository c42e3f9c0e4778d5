"""A replay in words, for the terminal and the report alike."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from marine_align.formats import summary
from marine_align.replay.acceptance import Check
from marine_align.replay.comparison import Comparison
from marine_align.replay.events import Event, Events, Spell
from marine_align.replay.playback import Replay

_HAPPENED = {
    "aligned": "Aligned",
    "unaligned": "No longer aligned",
    "start": "Alignment started again",
    "aid": "Using {}",
    "no_aid": "No longer using {}",
    "finding": "Finding {}",
    "cleared": "{} cleared",
}
_STATISTICS = {"mean": "mean", "rms": "RMS", "p95": "95 %", "max": "worst"}


def as_dict(replay: Replay) -> dict[str, Any]:
    cleared = [
        {"code": s.finding.code, "message": s.finding.message, "begin": s.begin, "end": s.end}
        for spells in replay.events.cleared.values()
        for s in spells
    ]
    found = {"input": replay.name, **replay.result.as_dict(), "cleared_findings": cleared}
    found |= replay.comparison.as_dict() if replay.comparison else {}
    if replay.taken:
        found |= {"taken": dict(replay.taken), "suited_limits": dict(replay.suited_limits)}
    if replay.checks:
        found |= {"limits": [one.as_dict() for one in replay.checks], "accepted": replay.accepted}
    return found


def text(replay: Replay) -> str:
    lines, events = [], replay.events
    if replay.taken:
        lines += [
            "Taken from the log:",
            *(f"  {line}" for line in summary.table(list(replay.taken.items())).splitlines()),
        ]
    if (lapses := interruptions(events)) is not None:
        lines.append(lapses)
    if replay.smoothed_span and not replay.result.aligned:
        first, last = (elapsed(events, stamp) for stamp in replay.smoothed_span)
        lines.append(f"The smoothed record has aligned rows between {first} and {last}.")
    for code, spells in events.cleared.items():
        lines.append(
            f"- {code}, {when(events, spells)}, since cleared: {spells[-1].finding.message}"
        )
    if comparison := replay.comparison:
        lines.append(f"{scope(comparison)}{':' if comparison.statistics else '.'}")
        if comparison.statistics:
            lines += [f"  {line}" for line in summary.table(errors(comparison)).splitlines()]
        lines += [f"  {label}: {words}" for label, words in fits(comparison)]
    if replay.checks:
        lines.append(acceptance(replay))
        lines += [f"  {line}" for line in summary.table(limits(replay.checks)).splitlines()]
    if replay.suited_limits:
        options = " ".join(
            f"--set {name}={value:g}" for name, value in replay.suited_limits.items()
        )
        lines.append(
            f"The usual limits for aligned are a gyrocompass's. These would suit this log: {options}"
        )
    return "\n  ".join([summary.summary(replay.name, replay.result), *lines])


def overview(replays: Sequence[Replay | tuple[str, str]]) -> list[list[str]]:
    """A row for each input; one that could not be read is its name and the reason."""
    read = [one for one in replays if isinstance(one, Replay)]
    head, *rows = summary.comparison(
        "recording", [(one.name, one.result, _last_heading_error(one)) for one in read]
    )
    for one, row in zip(read, rows, strict=True):
        row[-1] = " ".join([row[-1], *(f"({code})" for code in one.events.cleared)]).strip()
    if any(one.checks for one in read):
        head.insert(2, "limits")
        for one, row in zip(read, rows, strict=True):
            row.insert(2, "pass" if one.accepted else "FAIL")
    found, blanks = iter(rows), ["-"] * (len(head) - 3)
    return [head] + [
        next(found) if isinstance(one, Replay) else [one[0], "unusable", *blanks, ""]
        for one in replays
    ]


def elapsed(events: Events, stamp: float) -> str:
    seconds = stamp - (events.first or 0.0)
    sign = "-" if seconds <= -0.5 else ""
    return sign + summary.duration(abs(seconds))


def when(events: Events, spells: Sequence[Spell]) -> str:
    begin, end = elapsed(events, spells[0].begin), spells[-1].end
    times = f"{len(spells)} times " if len(spells) > 1 else ""
    return f"{times}from {begin} {'on' if end is None else f'to {elapsed(events, end)}'}"


def happened(event: Event) -> str:
    return _HAPPENED[event.kind].format(event.subject)


def interruptions(events: Events) -> str | None:
    """The verdict speaks of the end, and would hide these."""
    parts = []
    for kind, words in (
        ("unaligned", "Aligned was withdrawn"),
        ("start", "Alignment started again"),
    ):
        if found := [event for event in events.all if event.kind == kind]:
            times = f"{len(found)} times, first " if len(found) > 1 else ""
            parts.append(f"{words} {times}at {elapsed(events, found[0].stamp)}.")
    return " ".join(parts) or None


def scope(comparison: Comparison) -> str:
    if not comparison.statistics:
        return f"Nothing was compared with {comparison.name}: it covers no aligned time"
    removed = [
        words
        for words, asked, found in zip(
            ("the boresight", "the time offset"),
            comparison.removed,
            (comparison.boresight, comparison.time_offset),
            strict=True,
        )
        if asked and found
    ]
    without = f", with {' and '.join(removed)} taken out" if removed else ""
    return f"Ours less {comparison.name}, over {summary.duration(comparison.compared_s)} aligned{without}"


def errors(comparison: Comparison) -> list[list[str]]:
    return [["error", *_STATISTICS.values()]] + [
        [field.rpartition("_")[0], *(_amount(field, value) for value in found)]
        for field, found in comparison.statistics.items()
    ]


def fits(comparison: Comparison) -> list[tuple[str, str]]:
    found = []
    if angles := comparison.boresight:
        each = ", ".join(f"{name} {v:+.3f}±{sigma:.3f}°" for name, (v, sigma) in angles.items())
        found.append(("boresight", f"the reference is turned by {each}"))
    if comparison.time_offset:
        offset, sigma = (1e3 * value for value in comparison.time_offset)
        words = (
            f"{abs(offset):.1f} ± {max(sigma, 0.1):.1f} ms {'late' if offset > 0.0 else 'early'}"
        )
        hint = ", as when GPS time is taken for UTC" if abs(abs(offset) - 18e3) < 1.2e3 else ""
        found.append(("time offset", f"the reference is stamped {words}{hint}"))
    elif comparison.statistics:
        found.append(("time offset", "not found: the two share too little motion"))
    if comparison.lacking and comparison.statistics:
        names = " or ".join(field.rpartition("_")[0] for field in comparison.lacking)
        found.append(("not compared", f"we have no {names}"))
    return found


def acceptance(replay: Replay) -> str:
    failed, count = sum(not one.passed for one in replay.checks), len(replay.checks)
    if failed:
        return (
            f"FAIL: {failed} of {count} limits not met."
            if count > 1
            else "FAIL: the limit is not met."
        )
    met = f"all {count} limits are met" if count > 1 else "the limit is met"
    return f"PASS: {met}." if replay.accepted else f"FAIL: {met}, but it is not aligned at the end."


def limits(checks: Sequence[Check]) -> list[list[str]]:
    return [["limit on", "at most", "found", "result"]] + [
        [
            f"{field.rpartition('_')[0]}, {_STATISTICS[statistic]}",
            _amount(field, most),
            "not compared" if one.value is None else _amount(field, one.value),
            "pass" if one.passed else "FAIL",
        ]
        for one in checks
        for field, statistic, most in [one.limit]
    ]


def _amount(field: str, value: float) -> str:
    digits, unit = (4, "°") if field.endswith("_deg") else (3, " m")
    return f"{round(value, digits) + 0.0:.{digits}f}{unit}"


def _last_heading_error(replay: Replay) -> float | None:
    found = replay.comparison.errors.get("heading_deg") if replay.comparison else None
    return None if found is None else float(found[np.isfinite(found)][-1])
