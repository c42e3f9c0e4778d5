"""Rewrites the generated parts of the docs."""

import os
import platform
import re
from collections.abc import Sequence
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"


def table(head: Sequence[str], rows: Sequence[Sequence[object]]) -> str:
    lines = [head, ["---"] * len(head), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def with_part(page: str, name: str, text: str) -> str:
    """The page, with `text` between `<!-- name -->` and the next `<!-- end -->`."""
    pattern = re.compile(rf"(<!-- {name} -->\n).*?(<!-- end -->)", re.DOTALL)
    if not pattern.search(page):
        raise LookupError(f"no part named {name}")
    return pattern.sub(lambda match: f"{match[1]}{text}\n{match[2]}", page)


def publish(file: str, name: str, text: str) -> None:
    print(f"\n{text}\n", flush=True)
    (DOCS / file).write_text(with_part((DOCS / file).read_text(), name, text))


def machine() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return f"{os.cpu_count()} cores of {model[1] if model else platform.machine()}, Python {platform.python_version()}"


def met(condition: object) -> str:
    return "yes" if condition else "**no**"
