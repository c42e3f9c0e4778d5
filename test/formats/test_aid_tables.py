"""The aids' tables, and what is said of anything that has no effect."""

import json
import runpy
import shlex
import sys
from unittest import mock

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from marine_align import MarineAlignError
from marine_align.formats import aid_formats
from marine_align.formats.aid_formats import AIDS
from marine_align.formats.tables.aid_file import AidFile
from test.formats.helpers import read_aid, still_imu
from test.support import ROOT

NAN = np.nan


@pytest.mark.parametrize(
    ("aid", "text", "expected"),
    [
        ("heading", "t,heading_deg\n1,359.5", [359.5, 0]),
        ("heading", "Time (s);Heading (°T);Heading sigma (°)\n1;12,5;0,25", [12.5, 0.25]),
        ("heading", "t,sigma_heading_deg,hdg_rad\n1,0.1,3.14159265359", [180, 0.1]),
        ("heading", "t,magnetic_heading,true_heading\n1,5,12.5°", [12.5, 0]),
        ("depth", "t,depth_m,sigma_m\n1,12.5,0.02", [12.5, NAN, 0.02]),
        ("depth", "t,Depth [ft],pressure\n1,10,99", [3.048, NAN, 0]),
        ("depth", "t,pressure\n1,101325", [NAN, 101325, 0]),
        ("depth", 't,pressure\n1,"101,325"', [NAN, 101325, 0]),
        ("depth", "t;pressure\n1;101.325", [NAN, 101325, 0]),
        ("depth", "t;pressure (kPa)\n1;101,325", [NAN, 101325, 0]),
        ("depth", "t,pressure\n1,12.345", [NAN, 12.345, 0]),
        ("depth", "t,pressure_dbar,sigma_dbar\n1,20,0.01", [NAN, 2e5, 100]),
        ("depth", "t,pressure\ns,mbar\n1,1013.25", [NAN, 101325, 0]),
        ("fixes", "t,lat,lon,alt,sigma_m,sigma_up_m\n1,45,10,3,0.5,2", [45, 10, 3, 0.5, 2]),
        ("fixes", "t,lat,lon,sigma\n1,45,10,0.5", [45, 10, NAN, 0.5, 0]),
        ("fixes", "t,lat,lon,lat_std,lon_std,alt_std_cm\n1,45,10,1,2,30", [45, 10, NAN, 2, 0.3]),
        ("acoustic", "t,latitude,longitude,altitude,sigma_m\n1,45,10,,4", [45, 10, NAN, 4, 0]),
        ("acoustic", "t,lat,lon,Depth (ft),sigma_m\n1,45,10,100,4", [45, 10, -30.48, 4, 0]),
        ("acoustic", "t,lat,lon,altitude,depth\n1,45,10,3,200", [45, 10, -200, 0, 0]),
        ("velocity", "t,vx,heading,heading_sigma\n1,2,3,4", [2, NAN, NAN]),
        ("depth", 't,raw,depth\n1,"$SDDPT,4.1,0.0",7', [7, NAN, 0]),
        ("depth", "t,pressure_dbar,sigma\n1,20,0.01", [NAN, 2e5, 100]),
        ("heading", "t,heading_rad,sigma\n1,1,0.01", [57.2957795, 0.572957795]),
        ("fixes", "t,gps_lat,gps_lon,sigma,gps_valid\n1,45,10,2,1\n2,0,1,2,0", [45, 10, NAN, 2, 0]),
        ("heading", "Date,Time,Heading\n1970-01-01,00:00:01,7", [7, 0]),
    ],
)
def test_a_table(tmp_path, aid, text, expected):
    rows, findings = read_aid(tmp_path, aid, text, start=0.0)
    np.testing.assert_allclose(rows, [[1, *expected]])
    assert not findings


@pytest.mark.parametrize(("head", "expected"), [("pressure", 2), ("pressure (bar)", 29.00754755)])
def test_a_pressure_comes_in_the_unit_of_the_setting(tmp_path, head, expected):
    rows, _ = read_aid(tmp_path, "depth", f"t,{head}\n1,2", 0.0, (), {"depth.pressure_unit": "psi"})
    assert rows[0, 2] == pytest.approx(expected)


@pytest.mark.parametrize(
    ("aid", "text", "complaint"),
    [
        ("heading", "t,heading_mag\n1,2", "no header names the columns heading"),
        ("heading", "t,Magnetic heading\n1,2", "magnetic heading; give a true one"),
        ("heading", "t,heading (°M)\n1,2", "unit of 'heading .°M.' is not known"),
        ("heading", "t,yaw\n1,2", "clockwise from true north"),
        ("heading", "t,heading\n1,21853", "no heading in decimal degrees"),
        ("depth", "t,depth (fathoms)\n1,2", "write it as m, cm, mm, ft"),
        ("depth", "t,pressure [torr]\n1,2", "is not known"),
        ("depth", "t,depth,valid\n1,2,maybe\n2,2,maybe\n3,2,maybe", "line 2 cannot be read"),
    ],
)
def test_a_table_that_would_be_misread(tmp_path, aid, text, complaint):
    with pytest.raises(MarineAlignError, match=complaint):
        read_aid(tmp_path, aid, text, start=0.0)


@pytest.mark.parametrize("aid", AIDS)
@pytest.mark.parametrize(
    ("column", "good", "bad"),
    [
        ("valid", 1, 0),
        ("Is Valid", "TRUE", "FALSCH"),
        ("invalid", 0, 1),
        ("OK", "A", "V"),
        ("status", "RTK", "V"),
        ("status", 0, -1),
    ],
)
def test_a_column_that_marks_rows_invalid(tmp_path, aid, column, good, bad):
    numbers = ",5" * AIDS[aid].header.count(",")
    rows = [f"{t}{numbers},{flag}" for t, flag in enumerate([good, bad, good])]
    rows, findings = read_aid(tmp_path, aid, [f"{AIDS[aid].header},{column}", *rows], start=0.0)
    assert (rows[:, 0].tolist(), findings) == ([0, 2], {})


def test_the_flag_of_a_dvl_among_its_others(tmp_path):
    head = "%time,field.velocity.x,field.beams0.valid,field.velocity_valid"
    rows, findings = read_aid(tmp_path, "velocity", [head, "1,2,False,True", "2,9,True,False"], 0.0)
    assert (rows[:, :2].tolist(), findings) == ([[1, 2]], {})


@pytest.mark.parametrize(
    ("aid", "text", "options", "code", "named"),
    [
        ("velocity", "t,vx,sigma\n1,2,3", "", "input_unused", "'sigma'"),
        ("fixes", "t,lat,lon,h_accuracy\n1,2,3,4", "", "input_unused", "'h_accuracy'"),
        ("depth", "t,pressure,sigma_m\n1,2,3", "", "input_unused", "'sigma_m'"),
        ("depth", "1,2,3", "--columns t,depth,pressure", "input_unused", "'pressure'"),
        ("depth", "1,2", "--columns t,depth --columns depth,t", "input_unused", "depth,t has no"),
        ("heading", "1 $HEHDT,1,T", "--columns t,-,heading", "input_unused", "--columns has no"),
        ("depth", "t,depth\n1,2", "--depth-topic /z", "input_unused", "--depth-topic has no"),
        ("depth", "t,depth\n1,2", "--fix-topic /fix", "input_unused", "--fix-topic has no"),
        ("depth", "t,depth\n1,2", "--imu-topic /imu", "input_unused", "--imu-topic has no"),
        ("depth", "t,depth\n1,2", "--reference-topic /r", "input_unused", "--reference-topic has"),
        ("velocity", "t,vx,valid\n1,2,0", "", "aid_empty", "for the velocity"),
        ("velocity", "t,vx\n1,0\n2,-32.768", "", "aid_empty", "for the velocity"),
        ("fixes", "t,lat,lon\n1,0,0", "", "aid_empty", "for the fixes"),
        ("heading", "t,heading\n3600,2", "", "aid_empty", "for the heading"),
        ("heading", "t,heading\n-3600,2", "", "aid_empty", "for the heading"),
    ],
)
def test_what_has_no_effect_says_so(tmp_path, cli, aid, text, options, code, named):
    (tmp_path / "aid").write_text(text)
    given = (still_imu(tmp_path, 0.0, 3), f"--{aid}", tmp_path / "aid", *options.split())
    findings = json.loads(cli("replay", *given, "--json")[1])["findings"]
    assert named in {finding["code"]: finding["message"] for finding in findings}[code]


@pytest.mark.parametrize(
    ("aid", "text"),
    [
        ("fixes", "1970/01/01 00:00:01.0  45.5  10.5  3.0  1  9"),
        ("acoustic", "when;a;b\n1;45,5;10,5"),
        ("heading", "clock,gyro1\n1,45.5"),
    ],
)
def test_a_suggested_list_reads_the_file(tmp_path, cli, aid, text):
    (tmp_path / "aid").write_text(text)
    (tmp_path / "fixes").write_text("t,lon,lat\n1,10,45")
    beside = ("--fixes", tmp_path / "fixes") if aid != "fixes" else ()
    given = ("replay", still_imu(tmp_path, 0.0, 3), *beside, f"--{aid}", tmp_path / "aid")
    error = cli(*given)[2]
    advice = shlex.split(error[error.rindex("--columns") :])
    assert cli(*given, *advice)[0] == 3
    assert read_aid(tmp_path, aid, text, 0.0, advice[1:])[0][0, :2].tolist() == [1, 45.5]


@pytest.mark.parametrize("row", ["1,4530.6,1015.0,3", "01/02/2024 12:00:00,45,10,3"])
def test_a_list_that_would_fail_is_not_suggested(tmp_path, row):
    with pytest.raises(MarineAlignError, match="cannot be read") as caught:
        read_aid(tmp_path, "fixes", row, 0.0)
    assert "--columns t" not in str(caught.value)


def test_compare_says_which_methods_take_a_heading(tmp_path, cli):
    (tmp_path / "aid").write_text("t,heading\n1,90")
    out = cli("compare", still_imu(tmp_path, 0.0, 3), "--heading", tmp_path / "aid")[1]
    assert "the heading can be used by self_tuning." in out


def test_released_abbreviations(tmp_path, cli):
    out = cli("replay", still_imu(tmp_path, 0.0, 3), "--d", 2, "--json")[1]
    assert json.loads(out)["stamp"] == pytest.approx(1.9)
    for flag in ("--h", "--he"):
        with pytest.raises(SystemExit, match="0"):
            cli("check", flag)


def test_the_launch_file_has_every_aids_arguments(monkeypatch):
    for name in (
        "launch",
        "launch.actions",
        "launch_ros.actions",
        "launch_ros.parameter_descriptions",
    ):
        monkeypatch.setitem(sys.modules, name, mock.Mock())
    arguments = runpy.run_path(str(ROOT / "launch" / "align.launch.py"))["ARGUMENTS"]
    for aid in aid_formats.with_topics():
        assert {aid.option, f"bag_{aid.name}"} <= set(arguments)


@settings(max_examples=100)
@given(
    st.sampled_from(["heading", "depth", "acoustic"]),
    st.lists(st.integers(0, 89_000), min_size=1, max_size=5),
    st.sampled_from([(",", "."), (";", ","), ("\t", ","), (";", "."), (" ", ".")]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from([str, str.upper, str.title]),
    st.randoms(use_true_random=False),
)
def test_a_table_reads_the_same_however_it_is_saved(
    tmp_path, aid, values, marks, encoding, end, case, random
):
    names = [*AIDS[aid].header.split(","), "sigma", "valid", "note"]
    rows = [
        [str(t), *[f"{value / 1000:.3f}"] * (len(names) - 4), "0.5", "1", "é"]
        for t, value in enumerate(values)
    ]
    order = random.sample(range(len(names)), len(names))
    lines = [marks[0].join(row[k].replace(".", marks[1]) for k in order) for row in (names, *rows)]
    (tmp_path / "aid").write_bytes(end.join([case(lines[0]), *lines[1:]]).encode(encoding))
    found = AidFile(tmp_path / "aid", AIDS[aid]).until(10.0)
    np.testing.assert_allclose(found[:, :2], [[t, v / 1000] for t, v in enumerate(values)])
    assert set(found[:, -2 if aid == "acoustic" else -1]) == {0.5}
