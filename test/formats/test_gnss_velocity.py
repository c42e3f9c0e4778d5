"""The receiver's own velocity, as tables, NMEA logs and drivers give it."""

import numpy as np
import pytest

from marine_align import MarineAlignError
from marine_align.formats.aid_messages import PLAIN_TWIST, TWIST
from marine_align.formats.bags import writer
from marine_align.formats.bags.writer import make
from marine_align.formats.recording import Recording, Selection
from test.formats.helpers import NOON, gathered, read_aid
from test.formats.test_aid_messages import HEAD, SAMPLES, decoded, geometry
from test.formats.test_ship_logs import AT, GGA, KNOT, TIMES, log

NAN, GPS_FIX = np.nan, "gps_msgs/msg/GPSFix"


def same(rows, expected):
    np.testing.assert_allclose(rows, expected, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("header", "row", "expected"),
    [
        ("t,east,north,up", "1.5,-2,0.1", [1.5, -2.0, 0.1, 0.0]),
        ("t,east,north", "1.5,-2", [1.5, -2.0, NAN, 0.0]),
        ("time,vn,ve,sigma", "-2,1.5,0.05", [1.5, -2.0, NAN, 0.05]),
        ("t,East Velocity (km/h),North Velocity (km/h)", "3.6,-7.2", [1.0, -2.0, NAN, 0.0]),
        ("t,vel_east_cm_s,vel_north_cm_s,sigma", "150,-200,5", [1.5, -2.0, NAN, 0.05]),
        ("t,twist.linear.x,twist.linear.y,twist.linear.z", "1.5,-2,0.1", [1.5, -2.0, 0.1, 0.0]),
    ],
)
def test_a_table(tmp_path, header, row, expected):
    rows, found = read_aid(tmp_path, "gnss_velocity", [header, *(f"{t},{row}" for t in TIMES)])
    same(rows, [[t, *expected] for t in TIMES])
    assert not found


def test_a_logs_table_is_refused_by_the_columns_that_it_lacks(tmp_path):
    with pytest.raises(MarineAlignError, match="east"):
        read_aid(tmp_path, "gnss_velocity", ["t,vx,vy,vz", f"{NOON},1,0,0"])


@pytest.mark.parametrize(
    ("sentences", "expected"),
    [
        ([f"GPRMC,{{0}},A,{AT},4.0,120.0,010624,,,A"], [4 * KNOT * 0.75**0.5, -2 * KNOT]),
        ([GGA, "GPVTG,270.0,T,268.0,M,2.0,N,3.7,K,D"], [-2 * KNOT, 0.0]),
        ([f"GNRMC,{{0}},A,{AT},0.031,,010624,,,A"], [0.0, 0.0]),
    ],
    ids=["RMC", "VTG", "at rest, with no course"],
)
def test_an_nmea_log(tmp_path, sentences, expected):
    rows, _ = read_aid(tmp_path, "gnss_velocity", log(*sentences))
    same(rows[:, 1:], [[*expected, NAN, 0.0]] * len(TIMES))
    np.testing.assert_allclose(rows[:, 0], TIMES, atol=0.6)


@pytest.mark.parametrize("ending", ["V,{AT},4.0,120.0,010624,,,N", "A,{AT},4.0,120.0,010624,,,E"])
def test_a_void_or_dead_reckoned_speed_is_not_read(tmp_path, ending):
    with pytest.raises(MarineAlignError, match="speed and course"):
        read_aid(tmp_path, "gnss_velocity", log("GPRMC,{0}," + ending.format(AT=AT)))


def twist(*linear):
    return geometry("Twist", geometry("Vector3", *linear), geometry("Vector3", 0.0, 0.0, 0.0))


def gps_fix(status, head=HEAD):
    none = np.zeros(0, np.int32)
    state = make("gps_msgs/msg/GPSStatus", head, 4, none, 4, *[none] * 4, status, 1, 1, 1)
    motion, errors = (90.0, 2.0, 0.1, np.zeros(9)), (3.0, 3.0, 6.0, 1.0, 0.196, np.zeros(5))
    return make(GPS_FIX, head, state, 45.0, 9.0, 50.0, *motion, *errors, np.zeros(9), 0)


def test_messages():
    writer.types()
    plain = make(PLAIN_TWIST, HEAD, twist(1.5, -2.0, 0.0))
    same(decoded("gnss_velocity", PLAIN_TWIST, plain), [[5.0, 1.5, -2.0, 0.0, 0.0]])
    covariance = np.diag([0.01, 0.04, 1e6, -1.0, 0.0, 0.0]).ravel()
    stated = make(TWIST, HEAD, geometry("TwistWithCovariance", twist(1.5, -2.0, 9.0), covariance))
    same(decoded("gnss_velocity", TWIST, stated), [[5.0, 1.5, -2.0, NAN, 0.2]])
    same(decoded("gnss_velocity", GPS_FIX, gps_fix(0)), [[5.0, 2.0, 0.0, 0.1, 0.1]])
    assert np.isnan(decoded("gnss_velocity", GPS_FIX, gps_fix(-1))[0, 1:3]).all()


def test_a_gps_fix_that_is_named_for_its_velocity_still_gives_the_fixes(tmp_path):
    with writer.bag_at(tmp_path / "bag") as bag:
        bag.write_sensors(SAMPLES)
        bag.write("/extended_fix", GPS_FIX, 5 * 10**9, gps_fix(0))
    for aid, numbers in (("fixes", [45.0, 9.0]), ("gnss_velocity", [2.0, 0.0])):
        recording = Recording(
            tmp_path / "bag", Selection(topics={"gnss_velocity": "/extended_fix"})
        )
        same(gathered(recording, aid)[0][:, 1:3], [numbers])
