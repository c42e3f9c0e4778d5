"""Prints the benchmarks' tables, and rewrites the generated parts of the docs."""

import os
import platform
import re
from collections.abc import Sequence
from pathlib import Path

from benchmarks.excerpts import EXCERPTS, Excerpt

DOCS = Path(__file__).resolve().parents[1] / "docs"
_LIMIT = re.compile(r" \([\d.]+\)")  # a target behind a figure


def table(head: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def with_part(page: str, name: str, text: str) -> str:
    """The page, with `text` between `<!-- name -->` and the next `<!-- end -->`."""
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    if not pattern.search(page):
        raise LookupError(f"no part named {name}")
    return pattern.sub(lambda match: f"{match[1]}{text}\n{match[2]}", page)


def publish(name: str, text: str) -> None:
    """Print it whole, and put into the manual what that takes of it."""
    print(f"\n{name}:\n\n{text}\n", flush=True)
    if excerpt := EXCERPTS.get(name):
        page = DOCS / "results.md"
        page.write_text(with_part(page.read_text(), name, _cut(text, excerpt)))


def _cut(text: str, excerpt: Excerpt) -> str:
    """Of a text that begins with a table."""
    if not excerpt.columns:
        return text
    rows = []
    for line in text.partition("\n\n")[0].splitlines()[2:]:
        first, *cells = (cell.strip() for cell in line[1:-1].split("|"))
        if excerpt.has_limits:
            cells = [_LIMIT.sub("", cell) for cell in cells]
        if not excerpt.rows or first in excerpt.rows:
            cells.insert(0, excerpt.rows.get(first, first))
            rows.append([cells[place] for place in excerpt.columns])
    return table(list(excerpt.columns.values()), rows)


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, Python {platform.python_version()}"


def met(condition: object) -> str:
    return "yes" if condition else "**no**"
