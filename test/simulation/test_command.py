"""`simulate` writes every aid, and the command that it prints runs."""

import json
import shlex

import pytest


def replayed(cli, bag, name, seconds):
    out = cli("simulate", name, bag, "--duration", seconds)[1]
    command = shlex.split(out.splitlines()[-1])[1:]
    status, text, _ = cli(*command, "--json")
    return status, [word for word in command if word.endswith("-topic")], json.loads(text)


@pytest.mark.parametrize(
    ("name", "flags"),
    [("boat", ["--heading-topic"]), ("dive", ["--velocity-topic", "--depth-topic"])],
)
def test_it_names_only_the_aids_that_have_spoken(cli, tmp_path, name, flags):
    _, named, result = replayed(cli, tmp_path / "bag", name, 8)
    assert named == flags
    assert result["stamp"] == pytest.approx(1_700_000_008.0)
