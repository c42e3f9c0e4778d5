"""The trial report: one HTML file with no scripts and nothing to fetch."""

from collections.abc import Iterable, Sequence
from html import escape

from marine_align import __version__
from marine_align.formats import settings_file, summary
from marine_align.replay.playback import Replay
from marine_align.report import plots
from marine_align.settings import Settings
from marine_align.settings.schema import SPECS

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1c2530;
  max-width: 56rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: anywhere }
.verdict { padding: .8rem 1rem; border-left: .5rem solid #c0392b; background: #fbeceb;
  font-size: 1.3rem; font-weight: 600 }
.verdict.good { border-color: #2e8b57; background: #e9f5ee }
table { border-collapse: collapse; margin: 1rem 0 }
th, td { text-align: left; padding: .2rem 1rem .2rem 0; border-bottom: 1px solid #dde }
th, td:not(:last-child, :first-child) { white-space: nowrap } td:first-child { min-width: 7rem }
figure { margin: 1.5rem 0; break-inside: avoid } figcaption { font-weight: 600 } svg { width: 100%; height: auto }
section { margin-bottom: 3rem } footer { color: #666 }
"""


def page(replays: Sequence[Replay], failures: Sequence[tuple[str, str]], settings: Settings) -> str:
    """`failures` are the inputs that could not be read, each with the reason."""
    parts = []
    if (count := len(replays) + len(failures)) > 1:
        aligned = sum(replay.result.aligned for replay in replays)
        rows = summary.comparison(
            "recording", [(r.name, r.result, r.timeline.final_heading_error()) for r in replays]
        )
        parts += [
            _verdict(f"{aligned} of {count} recordings ended aligned.", aligned == count),
            _table(rows[1:], rows[0]),
        ]
        parts += [
            f"<p>{escape(name)} could not be read: {escape(reason)}</p>"
            for name, reason in failures
        ]
    parts += [_section(replay, settings) for replay in replays]
    used = [
        (
            name,
            "unset" if value in (None, ()) else settings_file.as_yaml(value).strip('"'),
            "" if value == SPECS[name].default else "changed",
        )
        for name, value in (replays[0].settings if len(replays) == 1 else settings)
        .as_dict()
        .items()
    ]
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<link rel="icon" href="data:,"><title>Alignment report</title>'
        f"<style>{_STYLE}</style></head><body>{''.join(parts)}"
        f"<h2>Settings used</h2>{_table(used)}<footer>marine_align {__version__}</footer></body></html>\n"
    )


def _section(replay: Replay, settings: Settings) -> str:
    result, facts = replay.result, summary.attitude(replay.result)
    if (error := replay.timeline.final_heading_error()) is not None:
        facts.insert(
            1, ("error", f"{summary.angle(error)} in heading, against {replay.reference_topic}")
        )
    if replay.smoothed:
        facts.append(("figures", "smoothed: each moment uses the whole recording"))
    standing = {finding.code for finding in result.findings}
    findings = [
        (code, finding.message + ("" if code in standing else " (Cleared later.)"))
        for code, finding in replay.timeline.findings.items()
    ]
    listed = _table(findings, ("finding", "what to do")) if findings else "<p>No findings.</p>"
    figures = (
        f"<figure><figcaption>{escape(title)}</figcaption>{svg}</figure>"
        for title, svg in plots.figures(replay, settings)
    )
    return (
        f"<section>{_verdict(summary.verdict(result), result.aligned)}<h1>{escape(replay.name)}</h1>{_table(facts)}"
        f"{listed}{''.join(figures)}</section>"
    )


def _verdict(text: str, good: bool) -> str:
    return f'<p class="verdict{" good" if good else ""}">{escape(text)}</p>'


def _table(rows: Iterable[Sequence[str]], head: Sequence[str] = ()) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

    return f"<table>{row(head, 'th') if head else ''}{''.join(row(cells, 'td') for cells in rows)}</table>"
