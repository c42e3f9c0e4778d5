"""Settings as YAML in ROS parameter format, and as NAME=VALUE."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import yaml

from marine_align.errors import MarineAlignError
from marine_align.formats.tables.lines import encoding_of
from marine_align.settings import Settings
from marine_align.settings.schema import SPECS, spec_of

NODES = ("coarse_alignment", "fine_alignment")
# Parameters of a ROS node that are no settings of ours.
NODE_PARAMETERS = ("autostart", "use_sim_time", "start_type_description_service", "qos_overrides")
LARGEST_FILE = 256 * 1024
DEEPEST = 12
_MOST_VALUES = 20_000


class _Loader(yaml.BaseLoader):
    """Leaves every scalar as text, for its setting to read: YAML 1.1 would make octal of 045."""

    _depth = 0

    def compose_node(self, parent: Any, index: Any) -> Any:
        self._depth += 1
        if self._depth > DEEPEST:
            raise yaml.YAMLError(f"it nests more than {DEEPEST} levels deep")
        node = super().compose_node(parent, index)
        self._depth -= 1
        return node

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys: set[str] = set()
        for key, _ in node.value:
            if str(key.value) in keys:
                raise yaml.YAMLError(
                    f"{key.value!r:.60} stands twice, again on line {key.start_mark.line + 1}"
                )
            keys.add(str(key.value))
        return super().construct_mapping(node, deep)


def read(path: Path, namespace: str | None = None) -> dict[str, Any]:
    """The file's values by dotted name, checked. With a namespace, only its nodes' sections count."""
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
        if len(data) > LARGEST_FILE:
            raise MarineAlignError(
                f"it is over {LARGEST_FILE // 1024} KiB, so it is no settings file"
            )
        text = data.decode(encoding_of(data), "replace").replace("\0", "").replace("\ufeff", "")
        document = _parse(text.replace("\xa0", " ").rstrip("\x1a"))
        if document and not isinstance(document, dict):
            raise MarineAlignError("it must hold `name: value` lines; see config/marine_align.yaml")
        return _ours(document or {}, namespace)
    except OSError as error:
        raise MarineAlignError(f"cannot read the settings file {path}: {error.strerror}") from None
    except MarineAlignError as error:
        raise MarineAlignError(f"{path}: {error}") from None


def assignment(text: str) -> tuple[str, Any]:
    name, equals, value = (part.strip() for part in text.partition("="))
    if not equals:
        raise MarineAlignError(
            f"--set takes NAME=VALUE, such as position.latitude=54.3, not {text!r:.80}"
        )
    spec = spec_of(name)
    if spec.kind in ("vector", "names") and value and not value.startswith("["):
        value = f"[{value}]"
    return name, spec.parse(name, _or_none(_parse(value)))


def dump(values: Mapping[str, Any]) -> str:
    """A settings file with these values, which ROS reads too."""
    checked = Settings.of(values).as_dict()
    lines = [f"    {name}: {as_yaml(checked[name])}" for name in values] or ["    autostart: true"]
    return "\n".join(["/**:", "  ros__parameters:", *lines, ""])


def as_yaml(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{', '.join(map(as_yaml, value))}]"
    # ROS reads a bare y as true, so all text is quoted.
    return yaml.safe_dump(
        value, default_style='"' if isinstance(value, str) else None, width=1000
    ).split("\n")[0]


def _parse(text: str) -> Any:
    try:
        documents = [document for document in yaml.load_all(text, _Loader) if document]
    except yaml.MarkedYAMLError as error:
        line = f" on line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise MarineAlignError(
            f"not valid YAML{line}: {error.problem}; indent with spaces and close every bracket"
        ) from None
    except yaml.YAMLError as error:
        raise MarineAlignError(f"not usable as YAML: {str(error).splitlines()[0]}") from None
    if len(documents) > 1:
        raise MarineAlignError("it holds several YAML documents; keep one")
    return documents[0] if documents else None


def _or_none(value: Any) -> Any:
    return None if value in ({}, "", "~", "null", "Null", "NULL") else value


def _flattened(
    mapping: Mapping[Any, Any], path: tuple[str, ...] = ()
) -> Iterator[tuple[tuple[str, ...], Any]]:
    for key, value in mapping.items():
        if isinstance(value, dict) and value and len(path) < DEEPEST:
            yield from _flattened(value, path if key == "<<" else (*path, str(key)))
        else:
            yield (*path, str(key)), value


def _ours(document: Mapping[Any, Any], namespace: str | None) -> dict[str, Any]:
    """As in ROS, a node's own section overrides a wildcard's, and other nodes' are left alone."""
    layers: tuple[dict[str, Any], ...] = ({}, {})
    others = set()
    for count, (path, value) in enumerate(_flattened(document)):
        if count > _MOST_VALUES:
            raise MarineAlignError(
                f"it expands to over {_MOST_VALUES} values, so it is no settings file"
            )
        split = path.index("ros__parameters") if "ros__parameters" in path else -1
        node, name = "/".join(path[: max(split, 0)]) or "**", ".".join(path[split + 1 :])
        if not _is_for_us(node, namespace):
            others.add(node)
            continue
        if split < 0 and (path[0] in NODES or "*" in path[0]):
            raise MarineAlignError(
                f"the settings under {path[0]!r:.60} need a `ros__parameters:` line above them"
            )
        is_group = not name or any(known.startswith(f"{name}.") for known in SPECS)
        if is_group and _or_none(value) is None:
            continue
        checked = (
            value
            if name.split(".")[0] in NODE_PARAMETERS
            else spec_of(name).parse(name, _or_none(value))
        )
        if layers[not node.endswith("*")].setdefault(name, checked) != checked:
            raise MarineAlignError(f"{name} is given twice with different values; keep one")
    if others and not any(layers):
        raise MarineAlignError(
            f"it has settings only for {min(others)!r:.60}; put ours under `/**` or `fine_alignment`"
        )
    return layers[0] | layers[1]


def _is_for_us(node: str, namespace: str | None) -> bool:
    parts = [part for part in node.split("/") if part]
    if namespace is None or len(parts) <= 1:
        return not parts or parts[-1] in ("*", "**", *NODES)
    pattern = "".join(
        {"**": "(/[^/]+)*", "*": "/[^/]+"}.get(part, "/" + re.escape(part)) for part in parts
    )
    prefix = f"/{namespace.strip('/')}".rstrip("/")
    return any(re.fullmatch(pattern, f"{prefix}/{name}") for name in NODES)


def only_settings(values: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: value for name, value in values.items() if name.split(".")[0] not in NODE_PARAMETERS
    }
