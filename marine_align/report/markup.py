"""The pieces of HTML that the reports are made of. All text that goes in is escaped."""

from collections.abc import Iterable, Sequence
from html import escape
from pathlib import Path

from marine_align import __version__

_STYLE = """
body { font: 16px/1.45 system-ui, sans-serif; color: #1c2530;
  max-width: 56rem; margin: 1.5rem auto; padding: 0 1rem; overflow-wrap: anywhere }
.verdict { padding: .8rem 1rem; border-left: .5rem solid #c0392b; background: #fbeceb;
  font-size: 1.3rem; font-weight: 600; margin: .5rem 0 }
.verdict.good { border-color: #2e8b57; background: #e9f5ee }
.verdict.mixed { border-color: #d9822b; background: #fdf3e7 }
.verdict small { display: block; font-size: 1rem; font-weight: 400 }
h1 { font-size: 1.6rem } h2 { font-size: 1.2rem; margin: 2rem 0 0 }
.table { overflow-x: auto } table { border-collapse: collapse; margin: 1rem 0 }
th, td { text-align: left; vertical-align: top; padding: .2rem 1rem .2rem 0; border-bottom: 1px solid #dde }
th, td:not(:last-child, :first-child) { white-space: nowrap }
td:first-child, td:last-child { min-width: 6.5rem; overflow-wrap: break-word }
.fail { color: #c0392b; font-weight: 600 }
figure { margin: 1.5rem 0; break-inside: avoid } figcaption { font-weight: 600 } svg { width: 100%; height: auto }
section { margin-bottom: 3rem } footer { color: #666 }
"""


def document(title: str, body: str) -> str:
    return (
        '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width">'
        f'<link rel="icon" href="data:,"><title>{escape(title)}</title>'
        f"<style>{_STYLE}</style></head><body>{body}<footer>marine_align {__version__}</footer></body></html>\n"
    )


def table(rows: Iterable[Sequence[str]], head: Sequence[str] = ()) -> str:
    def row(cells: Sequence[str], tag: str) -> str:
        marks = (" class=fail" if cell == "FAIL" else "" for cell in cells)
        pairs = zip(marks, cells, strict=True)
        return f"<tr>{''.join(f'<{tag}{mark}>{escape(cell)}</{tag}>' for mark, cell in pairs)}</tr>"

    body = "".join(row(cells, "td") for cells in rows)
    return f'<div class="table"><table>{row(head, "th") if head else ""}{body}</table></div>'


def figures(found: Iterable[tuple[str, str]]) -> str:
    return "".join(
        f"<figure><figcaption>{escape(title)}</figcaption>{svg}</figure>" for title, svg in found
    )


def short(name: str) -> str:
    path = Path(name)
    path = path.parent if path.name == "metadata.yaml" else path
    return path.absolute().name if path.name != ".." else path.resolve().name


def verdict(text: str, tone: str, remark: str = "") -> str:
    small = f"<small>{escape(remark)}</small>" if remark else ""
    return f'<p class="{f"verdict {tone}".strip()}">{escape(text)}{small}</p>'


def paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"
