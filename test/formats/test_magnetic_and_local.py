"""A magnetometer, a magnetic compass and local positions, as tables, NMEA logs and drivers give them."""

import numpy as np
import pytest

from marine_align import MarineAlignError, Settings
from marine_align.formats.aid_messages import MAGNETIC_FIELD, PLAIN_POSE, POINT
from marine_align.formats.bags import writer
from marine_align.formats.bags.writer import make
from marine_align.formats.messages import ODOMETRY, POSE
from test.formats.helpers import read_aid
from test.formats.test_aid_messages import HEAD, decoded, geometry
from test.formats.test_ship_logs import GGA, TIMES, log

NAN, MAGNETIC = np.nan, {"heading.north": "magnetic"}


def table(folder, aid, header, row, settings=None):
    lines = [header, *(f"{t},{row}" for t in TIMES)]
    rows, found = read_aid(folder, aid, lines, settings=settings)
    assert not found
    return rows[0, 1:]


@pytest.mark.parametrize(
    ("header", "row", "unit", "expected"),
    [
        ("t,mx,my,mz", "2e-5,-1e-5,4e-5", "T", [2e-5, -1e-5, 4e-5]),
        ("t,mx,my,mz", "20,-10,40", "uT", [20.0, -10.0, 40.0]),
        ("time,Mag X (µT),Mag Y (µT),Mag Z (µT)", "20,-10,40", "T", [2e-5, -1e-5, 4e-5]),
        ("t,MagX [mG],MagY [mG],MagZ [mG]", "200,-100,400", "uT", [20.0, -10.0, 40.0]),
        ("t,magnetic_field.x,magnetic_field.y,magnetic_field.z", "2,1,4", "T", [2.0, 1.0, 4.0]),
    ],
)
def test_a_magnetometers_table(tmp_path, header, row, unit, expected):
    found = table(tmp_path, "magnetometer", header, row, {"magnetometer.unit": unit})
    np.testing.assert_allclose(found, expected)


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("t,x,y,z", "1,2,-3", [1.0, 2.0, -3.0, 0.0, 0.0]),
        ("t,x,y", "1,2", [1.0, 2.0, NAN, 0.0, 0.0]),
        ("time,X (mm),Y (mm),Z (mm),sigma", "1000,2000,-3000,5", [1.0, 2.0, -3.0, 0.005, 0.0]),
        ("t,pose.position.x,pose.position.y,pose.position.z", "1,2,-3", [1.0, 2.0, -3.0, 0.0, 0.0]),
    ],
)
def test_a_table_of_local_positions(tmp_path, header, row, expected):
    np.testing.assert_allclose(table(tmp_path, "local_position", header, row), expected)


@pytest.mark.parametrize(
    ("aid", "header", "settings", "cause"),
    [
        ("magnetometer", "t,mx [counts],my [counts],mz [counts]", {}, "T, uT, nT, gauss or mG"),
        ("local_position", "t,latitude,longitude,altitude", {}, "--local-position needs t,x,y"),
        ("heading", "t,magnetic heading,a,b", {}, "set heading.north to magnetic"),
        ("heading", "t,true heading,a,b", MAGNETIC, "set heading.north to geographic"),
    ],
)
def test_a_table_that_means_something_else_is_refused(tmp_path, aid, header, settings, cause):
    with pytest.raises(MarineAlignError, match=cause):
        table(tmp_path, aid, header, "1,2,3", settings)


@pytest.mark.parametrize(
    ("sentence", "expected"),
    [("HCHDG,101.1,,,7.1,W", 101.1), ("HCHDG,1.0,2.5,W,7.1,E", 358.5), ("HCHDM,238.5,M", 238.5)],
)
def test_magnetic_sentences_are_read_once_the_setting_says_so(tmp_path, sentence, expected):
    rows, _ = read_aid(tmp_path, "heading", log(GGA, sentence, "HEHDT,10.0,T"), settings=MAGNETIC)
    np.testing.assert_allclose(rows[:, 1], expected)
    with pytest.raises(MarineAlignError, match=r"set heading\.north to magnetic"):
        read_aid(tmp_path, "heading", log(GGA, sentence))


def test_messages():
    writer.types()
    field = make(MAGNETIC_FIELD, HEAD, geometry("Vector3", 2e-5, -1e-5, 4e-5), np.zeros(9))
    np.testing.assert_allclose(
        decoded("magnetometer", MAGNETIC_FIELD, field), [[5.0, 2e-5, -1e-5, 4e-5]]
    )

    point = geometry("Point", 1.0, 2.0, -3.0)
    pose = geometry("Pose", point, geometry("Quaternion", 0.0, 0.0, 0.0, 1.0))
    stated = geometry("PoseWithCovariance", pose, np.diag([0.01, 0.04, 1e6, 0.0, 0.0, 0.0]).ravel())
    still = geometry("Twist", *[geometry("Vector3", 0.0, 0.0, 0.0)] * 2)
    twist = geometry("TwistWithCovariance", still, np.zeros(36))
    for kind, parts, expected in (
        (POINT, [point], [-3.0, 0.0]),
        (PLAIN_POSE, [pose], [-3.0, 0.0]),
        (POSE, [stated], [NAN, 0.2]),
        (ODOMETRY, ["marker", stated, twist], [NAN, 0.2]),
    ):
        rows = decoded("local_position", kind, make(kind, HEAD, *parts))
        np.testing.assert_allclose(rows[:, :5], [[5.0, 1.0, 2.0, *expected]])


@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [
        ("magnetometer.soft_iron", [1, 0, 0], "nine numbers"),
        ("magnetometer.soft_iron", [0.0] * 9, "flattens or mirrors"),
        ("local_position.origin", [122.0, 47.0, 0.0], "latitude first"),
    ],
)
def test_a_bad_setting_is_named(name, value, cause):
    with pytest.raises(MarineAlignError, match=cause):
        Settings.of({name: value})


def test_a_soft_iron_may_be_typed_as_three_rows():
    rows = [[1, 0.1, 0], [0, 1, 0], [0, 0, 1]]
    assert Settings.of({"magnetometer.soft_iron": rows}).magnetometer.soft_iron[:3] == (
        1.0,
        0.1,
        0.0,
    )
