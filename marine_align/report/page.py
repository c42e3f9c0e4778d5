"""The trial report: one HTML file with no scripts and nothing to fetch."""

from collections.abc import Sequence
from html import escape

from marine_align.formats import dates, settings_file, summary
from marine_align.replay import account
from marine_align.replay.comparison import Comparison
from marine_align.replay.playback import Replay
from marine_align.report import installation, plots, survey
from marine_align.report.markup import document, figures, paragraph, short, table, verdict
from marine_align.settings import Settings
from marine_align.settings.schema import SPECS

_MOST_EVENTS = 60


def page(replays: Sequence[Replay | tuple[str, str]], settings: Settings) -> str:
    """An input that could not be read is its name and the reason."""
    read, parts = [one for one in replays if isinstance(one, Replay)], []
    title = _title(read[0])
    if (count := len(replays)) > 1:
        aligned, accepted = sum(r.result.aligned for r in read), sum(r.accepted for r in read)
        text = f"{aligned} of {count} recordings ended aligned."
        if any(one.checks for one in read):
            text += f" {accepted} passed the limits."
        head, *rows = account.overview(replays)
        rows = [[short(row[0]), *row[1:]] for row in rows]
        parts += [verdict(text, "good" if accepted == count else ""), table(rows, head)]
        parts += [
            f"<p>{escape(one[0])} could not be read: {escape(one[1])}</p>"
            for one in replays
            if not isinstance(one, Replay)
        ]
        title += f", and {count - 1} more"
    parts += [_section(replay) for replay in read]
    return document(
        title, "".join([*parts, _settings(read[0].settings if count == 1 else settings)])
    )


def _title(replay: Replay) -> str:
    if not (first := dates.utc(replay.events.first)):
        return short(replay.name)
    return f"{short(replay.name)}, {first[:10]} {first[11:16]} UTC"


def _verdicts(replay: Replay) -> str:
    result, events = replay.result, replay.events
    remarks = [account.interruptions(events)]
    if cleared := events.cleared:
        remarks.append(f"Since cleared: {', '.join(cleared)}.")
    if result.findings:
        remarks.append(f"Still standing: {', '.join(one.code for one in result.findings)}.")
    remark = " ".join(filter(None, remarks))
    tone = ""
    if result.aligned:
        tone = "mixed" if remark else "good"
    own = verdict(summary.verdict(result), tone, remark)
    if not replay.checks:
        return own
    return verdict(account.acceptance(replay), "good" if replay.accepted else "") + own


def _at_the_end(replay: Replay) -> str:
    facts = summary.attitude(replay.result)
    if len(replay.parts) > 1:
        facts.append(("files", ", ".join(map(short, replay.parts))))
    facts += [(f"log's {name}", words) for name, words in replay.taken.items()]
    if replay.smoothed:
        facts.append(("figures", "smoothed: each moment uses the whole recording"))
    return f"<h2>At the end</h2>{table(facts)}" if facts else ""


def _against(replay: Replay, comparison: Comparison, draw: plots.Plots) -> str:
    parts = [
        f"<h2>Against {escape(comparison.name)}</h2>",
        paragraph(f"{account.scope(comparison)}."),
    ]
    for head, *rows in (account.limits(replay.checks), account.errors(comparison)):
        if rows:
            parts.append(table(rows, head))
    return "".join([*parts, table(account.fits(comparison)), figures(draw.errors())])


def _section(replay: Replay) -> str:
    draw = plots.Plots(replay)
    parts = [_verdicts(replay), f"<h1>{escape(_title(replay))}</h1>"]
    parts += [
        "<h2>What happened</h2>",
        _story(replay),
        figures(draw.overview()),
        _at_the_end(replay),
    ]
    if replay.comparison:
        parts.append(_against(replay, replay.comparison, draw))
    if replay.survey:
        parts.append(survey.section(replay, replay.survey, draw))
    if drawn := figures(draw.motion()):
        parts += ["<h2>Attitude and motion</h2>", drawn]
    if drawn := _aid_states(replay) + figures(draw.aids()):
        parts += ["<h2>Aids</h2>", drawn]
    devices = installation.devices(replay.settings, replay.timeline.heard)
    parts += ["<h2>Installation</h2>", table(installation.rows(devices), installation.HEAD)]
    return f"<section>{''.join(parts)}{figures(installation.drawing(devices))}</section>"


def _aid_states(replay: Replay) -> str:
    """Of the live filter, for each aid that was heard."""
    states, rows = [state for state in summary.AID_STATES if state != "unheard"], []
    for name, changes in replay.events.aid_states.items():
        seconds = replay.events.seconds_in_states(name, replay.result.stamp or 0.0)
        spent = (summary.duration(seconds[state]) if seconds[state] else "-" for state in states)
        rows.append([name, *spent, summary.AID_STATES[changes[-1][1]]])
    head = ["aid", *(summary.AID_STATES[state] for state in states), "at the end"]
    return table(rows, head) if rows else ""


def _story(replay: Replay) -> str:
    """A finding's message stands where it first came."""
    events, end = replay.events, replay.result.stamp or 0.0
    messages = {spell.finding.code: spell.finding.message for spell in events.spells}
    lines = [(events.first or 0.0, "The recording begins", "")]
    for number, event in enumerate(events.all):
        message = messages.pop(event.subject, "") if event.kind == "finding" else ""
        if message or not _MOST_EVENTS // 2 <= number < len(events.all) - _MOST_EVENTS // 2:
            lines.append((event.stamp, account.happened(event), message))
    left_out = len(events.all) + 1 - len(lines)
    lines.append((end, "The recording ends", ""))
    head, rows = (
        ["after", "event", ""],
        [[account.elapsed(events, at), *words] for at, *words in lines],
    )
    if dates.is_dated(end):
        head.insert(1, "UTC")
        for row, (at, *_) in zip(rows, lines, strict=True):
            row.insert(1, dates.utc(at)[11:19])
    more = (
        paragraph(f"{left_out} events between these show only in the figure.") if left_out else ""
    )
    return table(rows, head) + more


def _settings(settings: Settings) -> str:
    def shown(value: object) -> str:
        return "unset" if value in (None, ()) else settings_file.as_yaml(value).strip('"')

    rows = [
        (name, shown(value), shown(SPECS[name].default))
        for name, value in settings.as_dict().items()
        if value != SPECS[name].default
    ]
    listed = table(rows, ("setting", "value", "default")) if rows else "<p>None.</p>"
    return f"<h2>Settings that differ from the defaults</h2>{listed}"
