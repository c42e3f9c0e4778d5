"""The manual and the packaging."""

import os
import re
import shutil
import subprocess
import sys
import zipfile

import pytest
import yaml

import marine_align
from benchmarks.excerpts import EXCERPTS
from marine_align.formats import settings_file
from scripts import reference
from test import support
from test.support import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def test_the_generated_pages_are_current():
    for path, text in reference.generated().items():
        assert path.read_text() == text, "run `make reference`"


def test_every_link_in_the_manual_leads_somewhere():
    for page in PAGES:
        for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            assert not anchor or anchor in anchors_of(path), (page, target, anchor)


def anchors_of(page):
    """As GitHub makes them of the headings."""
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_every_excerpt_of_a_benchmark_is_in_the_manual():
    for name in EXCERPTS:
        assert f"<!-- {name} -->\n| " in (ROOT / "docs" / "results.md").read_text(), name


def examples(language):
    return [
        block
        for page in PAGES
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)
    ]


@pytest.mark.parametrize("code", examples("python"), ids=lambda code: code.split("\n")[-2][:30])
def test_the_manuals_python(code, capsys):
    exec(code, {})
    assert capsys.readouterr().out.strip() == code.strip().rpartition("# ")[2]


def commands_of(page):
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text().replace("\\\n", ""), re.DOTALL)
    lines = (line for block in blocks for line in block.splitlines())
    return [line.split("#")[0].split()[1:] for line in lines if line.startswith("marine-align ")]


@pytest.mark.parametrize("page", [*filter(commands_of, PAGES)], ids=lambda page: page.stem)
@pytest.mark.long_but("README", "replay", "survey")
def test_the_manuals_commands(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for command in commands_of(page):
        assert cli(*command)[0] == 0, command


def test_the_localization_example_fuses_what_we_publish():
    nodes = yaml.safe_load((ROOT / "config" / "robot_localization.yaml").read_text())
    local, world, navsat = (
        nodes[name]["ros__parameters"] for name in ("ekf_odom", "ekf_node", "navsat_transform")
    )
    parts = ("position", "attitude", "velocity", "rates", "acceleration")

    def fused(ekf):
        return {
            (topic, part): ekf[f"{name}_config"][3 * k : 3 * k + 3]
            for name, topic in ekf.items()
            if re.fullmatch(r"(imu|odom|pose|twist)\d+", name)
            for k, part in enumerate(parts)
            if any(ekf[f"{name}_config"][3 * k : 3 * k + 3])
        }

    ours = [("imu/data", "attitude"), ("imu/data", "rates"), ("alignment/odometry", "velocity")]
    # REP 105: a position may jump, so it belongs in map alone.
    assert (local["world_frame"], world["world_frame"]) == ("odom", "map")
    assert fused(local) == {key: [True] * 3 for key in ours}
    assert fused(world) == fused(local) | {("odometry/gps", "position"): [True] * 3}
    for ekf in (local, world):
        assert (ekf["sensor_timeout"], ekf["print_diagnostics"]) == (3600.0, True)
        assert ekf["imu0_relative"] is ekf["imu0_differential"] is False
    assert navsat["yaw_offset"] == navsat["magnetic_declination_radians"] == 0.0
    assert (navsat["use_odometry_yaw"], navsat["use_local_cartesian"]) == (True, False)


@pytest.mark.parametrize(
    ("name", "scenario", "seconds"),
    [
        ("ship", "anchor", 150),
        ("two_antennas", "boat", 50),
        ("one_antenna", "one_antenna", 120),
        ("auv", "dive", 200),
        ("rov", "rov", 140),
    ],
)
@pytest.mark.long_but("one_antenna-one_antenna-120")
def test_an_example_settings_file_aligns_its_kind_of_vessel_as_it_is(name, scenario, seconds):
    given = settings_file.only_settings(settings_file.read(ROOT / "config" / f"{name}.yaml"))
    result = support.result_of(support.simulated(support.scenario(scenario, seconds)), given)
    assert (result.aligned, result.findings) == (True, ())


def test_a_wheel_works_outside_the_checkout_with_no_ros(tmp_path):
    source = shutil.copytree(
        ROOT, tmp_path / "source", ignore=shutil.ignore_patterns(".*", "build", "*.egg-info")
    )
    subprocess.run(
        [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", tmp_path, source],
        check=True,
        timeout=200,
    )
    wheel = tmp_path / f"marine_align-{marine_align.__version__}-py3-none-any.whl"
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    shutil.rmtree(source)
    code = (
        "import sys; sys.modules['rclpy'] = None; from importlib.metadata import entry_points\n"
        "(script,) = entry_points(name='marine-align'); main = script.load()\n"
        "assert '/site/' in sys.modules['marine_align'].__file__\n"
        "sys.exit(main('simulate anchor a --duration 70'.split()) or main('replay a --bag out'.split()))"
    )
    subprocess.run(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        check=True,
        timeout=100,
    )
    assert "marine_align/msg/AlignmentStatus" in (tmp_path / "out" / "metadata.yaml").read_text()
