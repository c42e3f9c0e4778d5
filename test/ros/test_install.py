"""The package as colcon builds and tests it."""

import os
import re
import shutil
import subprocess
import sys
from xml.etree import ElementTree

import pytest

from test.support import ROOT


def test_what_a_symlink_install_links_to_can_be_run():
    for name in ("node.in", "marine-align"):
        assert os.access(ROOT / "scripts" / name, os.X_OK)


def test_rosdep_has_a_key_for_every_library():
    keys = {item.text for item in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    for line in (ROOT / "requirements" / "library.txt").read_text().split():
        name = line.partition(">")[0].replace("pyyaml", "yaml").replace("beautifulsoup4", "bs4")
        assert {f"python3-{name}", f"python3-{name}-pip"} & keys


def test_every_package_that_a_launch_file_runs_is_declared():
    keys = {item.text for item in ElementTree.parse(ROOT / "package.xml").iter("exec_depend")}
    sources = "".join(path.read_text() for path in (ROOT / "launch").glob("*.py"))
    others = set(re.findall(r'package"?(?:=|: )"(\w+)"', sources)) - {"marine_align"}
    assert others
    assert others <= keys


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("colcon"), reason="this needs colcon")
def test_a_symlink_install_starts_and_colcon_runs_the_tests(tmp_path):
    shutil.copytree(ROOT, tmp_path / "src", ignore=shutil.ignore_patterns(".*", "build"))
    script = f"""
        colcon build --symlink-install --cmake-args -DPython3_EXECUTABLE={sys.executable}
        . install/local_setup.bash
        marine-align simulate anchor bag --duration 70 && marine-align replay bag --bag out
        timeout -s KILL 60 timeout -s INT 15 install/marine_align/lib/marine_align/fine_alignment || true
        install/marine_align/lib/marine_align/watch --help
        PYTEST_ADDOPTS='-k test_frames' colcon test && colcon test-result
    """
    done = subprocess.run(
        ["bash", "-ec", script], cwd=tmp_path, capture_output=True, text=True, timeout=900
    )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Waiting for IMU samples" in done.stderr
    assert int(done.stdout.rpartition("Summary: ")[2].split()[0]) > 3
