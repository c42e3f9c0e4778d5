"""Writes the reference settings file and the docs' lists of settings and findings."""

import ast
import itertools
import re
import textwrap
from pathlib import Path

from benchmarks import pages
from marine_align.formats import aid_formats
from marine_align.formats.settings_file import as_yaml
from marine_align.health.findings import kinds
from marine_align.settings import schema

_ROOT = pages.DOCS.parent
# The further NMEA outputs have the same settings as the first.
SPECS = {name: spec for name, spec in schema.SPECS.items() if not re.match(r"nmea\d", name)}


def _settings_file() -> str:
    lines = [
        "# Every setting, at its default. This one file serves both",
        "#   ros2 launch marine_align align.launch.py params_file:=marine_align.yaml",
        "#   marine-align replay RECORDING --config marine_align.yaml",
        "# A line that is commented out is a setting with no default.",
        "/**:",
        "  ros__parameters:",
    ]
    for group, names in itertools.groupby(SPECS, lambda name: name.split(".")[0]):
        lines += ["", f"    # ---- {group}"]
        for name in names:
            spec = SPECS[name]
            lines += textwrap.wrap(
                f"{spec.help} Takes {spec.constraint}.",
                96,
                initial_indent="    # ",
                subsequent_indent="    # ",
            )
            lines.append(
                f"    # {name}:"
                if spec.default in (None, ())
                else f"    {name}: {as_yaml(spec.default)}"
            )
    return "\n".join([*lines, ""])


def _launch_arguments() -> str:
    """Read from the launch file's source, as importing it would need `launch_ros`."""
    source = ast.parse((_ROOT / "launch" / "align.launch.py").read_text())
    table = next(node.value for node in source.body if isinstance(node, ast.Assign))
    arguments = ast.literal_eval(table) | aid_formats.launch_arguments()
    rows = [[f"`{name}`", default or "empty", text] for name, (default, text) in arguments.items()]
    return pages.table(["name", "default", "meaning"], rows)


def generated() -> dict[Path, str]:
    settings = [
        [
            f"`{name}`",
            "unset"
            if spec.default in (None, ())
            else f"`{as_yaml(spec.default)}`".replace('"', ""),
            spec.constraint,
            spec.help,
        ]
        for name, spec in SPECS.items()
    ]
    findings = [
        [f"`{code}`", "yes" if kind.blocks else "no", kind.cause, kind.remedy]
        for code, kind in kinds().items()
    ]
    message = (_ROOT / "msg" / "AlignmentStatus.msg").read_text()
    reference_page, findings_page = pages.DOCS / "reference.md", pages.DOCS / "findings.md"
    reference = pages.with_part(
        reference_page.read_text(),
        "settings",
        pages.table(["name", "default", "takes", "meaning"], settings),
    )
    reference = pages.with_part(reference, "arguments", _launch_arguments())
    return {
        _ROOT / "config" / "marine_align.yaml": _settings_file(),
        reference_page: pages.with_part(reference, "status", f"```\n{message}```"),
        findings_page: pages.with_part(
            findings_page.read_text(),
            "findings",
            pages.table(["code", "forbids aligned", "cause", "remedy"], findings),
        ),
    }


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)
