"""Writes the reference settings file and the docs' lists of settings and findings."""

import ast
import itertools
import re
import textwrap
from pathlib import Path

from benchmarks import pages
from marine_align.aids import INSTRUMENTS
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
    arguments = ast.literal_eval(table).items()
    rows = [
        [f"`{name}`", f"`{default}`" if default else "", text]
        for name, (default, text) in arguments
    ]
    return pages.table(["name", "default", "meaning"], rows)


def _aids() -> str:
    rows = [
        [aid.noun, f"`{aid.topic}`", f"`{aid.option}`", f"`bag_{aid.name}`"]
        for aid in aid_formats.with_topics()
    ]
    return pages.table(["aid", "its topic", "to name another", "to play a file"], rows)


def _settings() -> str:
    """The ranges of numbers are left to the settings file, and to the message that refuses one."""
    rows = []
    for name, spec in SPECS.items():
        default = "" if spec.default in (None, ()) else f"`{as_yaml(spec.default)}`"
        takes = f" Takes {spec.constraint}." if spec.kind in ("choice", "names") else ""
        rows.append([f"`{name}`", default.replace('"', ""), spec.help + takes])
    return pages.table(["name", "default", "meaning"], rows)


def _findings() -> str:
    of_aids = {code for aid in INSTRUMENTS.values() for code in (aid.rejected_code, aid.clock_code)}
    rows = [
        [f"`{code}`", "yes" if kind.blocks else "no", kind.cause, kind.remedy]
        for code, kind in kinds().items()
        if code not in of_aids
    ]
    return pages.table(["code", "forbids aligned", "cause", "remedy"], rows)


def _findings_of_aids() -> str:
    rows = [
        [f"`{aid.clock_code}`", f"`{aid.rejected_code}`", kinds()[aid.rejected_code].remedy]
        for aid in INSTRUMENTS.values()
    ]
    return pages.table(["its clock", "its readings", "remedy for the readings"], rows)


def generated() -> dict[Path, str]:
    parts = {
        "reference.md": {"settings": _settings, "arguments": _launch_arguments, "aids": _aids},
        "findings.md": {"findings": _findings, "findings of aids": _findings_of_aids},
    }
    files = {_ROOT / "config" / "marine_align.yaml": _settings_file()}
    for page, tables in parts.items():
        text = (pages.DOCS / page).read_text()
        for name, table in tables.items():
            text = pages.with_part(text, name, table())
        files[pages.DOCS / page] = text
    return files


if __name__ == "__main__":
    for path, text in generated().items():
        path.write_text(text)
