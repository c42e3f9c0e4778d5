"""Every sentence and datagram, as other people's parsers read it."""

import io
import json
import re
import shutil
import struct
import subprocess
from dataclasses import replace
from datetime import date, datetime, time, timezone

import numpy as np
import pynmea2
import pytest
from hypothesis import given
from hypothesis import strategies as st

from marine_align import MarineAlignError, Result, Settings
from marine_align.engine import Engine
from marine_align.formats import settings_file
from marine_align.formats.nmea import LONGEST, Talker
from marine_align.formats.snapshot import Dynamics, Snapshot, dynamics_of
from marine_align.inertial import frames
from marine_align.settings.feeds import SENTENCES, Feed
from marine_align.simulation.equipment import Imu
from marine_align.simulation.trial import EPOCH, Trial
from test.support import ROOT, scenario, simulated

HEADINGS = ("HDT", "THS", "ROT")
SIGMAS = {"roll_sigma_deg": 0.003, "pitch_sigma_deg": 0.004, "heading_sigma_deg": 0.06}
SIGMAS |= {"heave_sigma_m": 0.02, "height_sigma_m": 0.7}
UNDER_WAY = Snapshot(
    Result(
        *("", "", "aligned", True, ()),
        stamp=1_700_000_000.25,
        heading_deg=312.954,
        pitch_deg=1.5,
        roll_deg=-0.83,
        latitude_deg=-33.8567891,
        longitude_deg=-7.0123456,
        height_m=31.25,
        heave_m=0.4,
        aids=("fixes",),
        **SIGMAS,
    ),
    dynamics=Dynamics(
        rates=np.radians([1.0, 2.0, 3.0]),
        acceleration=np.array([0.1, 0.2, 0.3]),
        velocity=np.array([-3.0, 4.0, 0.5]),
        position_sigmas=np.array([0.5, 0.6, 0.7]),
    ),
)
WHEN = datetime(2023, 11, 14, 22, 13, 20, 250_000, timezone.utc)


class THS(pynmea2.TalkerSentence):
    """pynmea2 does not know this sentence; defining it registers it."""

    fields = (("Heading", "heading", float), ("Mode", "mode"))


def changed(levelled=False, **fields):
    return UNDER_WAY._replace(result=replace(UNDER_WAY.result, **fields), levelled=levelled)


def sent(name, now, **settings):
    return Talker(Feed(sentences=(name,), **settings)).sentences(now).get(name)


def parsed(name, now=UNDER_WAY, **settings):
    return pynmea2.parse(sent(name, now, **settings).decode(), check=True)


def read_kmb(now):
    reader = pytest.importorskip("KMALL", reason="pykmall has no rosdep key").kmall("")
    reader.FID = io.BytesIO(data := sent("KMB", now))
    found = reader.read_KMbinary()
    reader.read_KMdelayedHeave()
    assert reader.FID.tell() == len(data) == found["numBytesDgm"]
    return found


def test_a_turn_to_port_through_north():
    talker = Talker(Feed())
    first, second = (
        [pynmea2.parse(data.decode(), check=True) for data in talker.sentences(now).values()]
        for now in (changed(stamp=10.0, heading_deg=0.5), changed(stamp=11.0, heading_deg=359.999))
    )
    hdt, ths, rot = second
    assert first[2].status == "V"
    assert (hdt.talker, hdt.heading, ths.heading, ths.mode) == ("HE", 0, 0, "A")
    assert (float(rot.rate_of_turn), rot.status) == (pytest.approx(-30.1), "A")


@pytest.mark.parametrize("state", ["fine", "fault"])
def test_nothing_is_valid_unless_aligned(state):
    now = changed(aligned=False, state=state)
    hdt, ths, rot, gga, rmc, vtg, zda, pashr = (
        parsed(name, now, talker="GP") for name in (*HEADINGS, "GGA", "RMC", "VTG", "ZDA", "PASHR")
    )
    assert (hdt.talker, hdt.heading, ths.heading) == ("GP", None, None)
    assert (ths.mode, rot.status, rmc.status, rmc.data[11], vtg.faa_mode) == (*"VVVNN",)
    assert (gga.gps_qual, gga.lat, rmc.lat, vtg.true_track, zda.year) == (0, "", "", None, None)
    assert [len(one.data) for one in (gga, rmc, vtg, zda)] == [14, 12, 9, 6]
    assert pashr.data[1:] == ["", "", "T", *[""] * 6, "0", "0"]
    assert sent("TSS1", now) is None
    assert sent("EM3000", now) == bytes([0xA0 if state == "fault" else 0x9A, 0x90, *[0] * 8])
    kmb = read_kmb(now)
    assert (kmb["status"], kmb["heading_deg"], kmb["headingError_deg"]) == (0b1111111, 0.0, -1.0)


def test_position_course_and_time():
    gga, rmc, vtg, zda = (
        parsed(name, geoid_separation_m=20.5) for name in ("GGA", "RMC", "VTG", "ZDA")
    )
    for one in (gga, rmc):
        assert (one.latitude, one.longitude) == pytest.approx((-33.8567891, -7.0123456), abs=1e-8)
    assert (gga.gps_qual, gga.altitude, float(gga.geo_sep)) == (1, 10.75, 20.5)
    assert gga.timestamp.replace(tzinfo=None) == WHEN.time()
    assert rmc.datetime.replace(tzinfo=timezone.utc) == zda.datetime == WHEN
    assert (rmc.status, rmc.data[11], vtg.faa_mode) == ("A", "A", "A")
    assert (rmc.true_course, vtg.true_track) == (323.13, 323.13)
    assert (rmc.spd_over_grnd, float(vtg.spd_over_grnd_kts)) == (9.72, 9.72)
    assert vtg.spd_over_grnd_kmph == 18.0


def test_dead_reckoning_is_marked():
    now = changed(aids=("velocity",))
    assert parsed("GGA", now).gps_qual == 6
    assert parsed("RMC", now).data[11] == parsed("VTG", now).faa_mode == "E"
    assert read_kmb(now)["status"] >> 16 == 1


def test_what_nothing_has_told_stays_empty():
    gga = parsed("GGA", changed(height_m=None))
    assert (gga.gps_qual, gga.altitude, gga.geo_sep) == (1, None, "")
    assert parsed("GGA", changed(longitude_deg=None)).gps_qual == 0
    assert read_kmb(changed(longitude_deg=None))["status"] & 1
    since_boot = changed(stamp=3723.5)
    assert parsed("ZDA", since_boot).year is parsed("RMC", since_boot).datestamp is None
    assert parsed("RMC", since_boot).timestamp == time(1, 2, 3, 500_000, timezone.utc)


def test_rounding_carries_into_the_next_degree_and_the_next_day():
    rmc = parsed("RMC", changed(stamp=1_704_067_199.9996, latitude_deg=9.9999999999))
    assert (rmc.lat, rmc.datestamp, rmc.timestamp.hour) == ("1000.000000", date(2024, 1, 1), 0)


@pytest.mark.skipif(not shutil.which("gpsdecode"), reason="this needs gpsd-clients")
def test_gpsd_takes_the_feed():
    talker = Talker(Feed(sentences=("GGA", "RMC", "VTG", "ZDA", "HDT"), talker="IN"))
    data = b"".join(
        b"".join(talker.sentences(changed(stamp=WHEN.timestamp() + k)).values()) for k in range(3)
    )
    done = subprocess.run(["gpsdecode"], input=data, capture_output=True, check=True, timeout=20)
    reports = [json.loads(line) for line in done.stdout.splitlines()]
    fix = [report for report in reports if report["class"] == "TPV"][-1]
    assert fix["time"] == "2023-11-14T22:13:22.250Z"
    assert (fix["lat"], fix["lon"]) == pytest.approx((-33.8567891, -7.0123456), abs=1e-8)
    assert (fix["altHAE"], fix["speed"], fix["track"]) == pytest.approx(
        (31.25, 5, 323.13), abs=0.01
    )


@pytest.mark.skipif(not shutil.which("gpsdecode"), reason="this needs gpsd-clients")
def test_gpsd_gets_a_fix_from_the_feed_that_the_manual_gives():
    (line,) = (
        one for one in (ROOT / "docs/feeds.md").read_text().splitlines() if one.startswith("| gpsd")
    )
    sentences, talker = re.search(r"`\[(.*?)\]`.*?talker `(..)`", line).groups()
    talker = Talker(
        Feed(sentences=tuple(sentences.split(", ")), talker=talker, gga_separation=False)
    )
    data = b"".join(
        b"".join(talker.sentences(changed(stamp=WHEN.timestamp() + k / 5)).values())
        for k in range(20)
    )
    done = subprocess.run(["gpsdecode"], input=data, capture_output=True, check=True, timeout=20)
    fixes = [one for one in map(json.loads, done.stdout.splitlines()) if one.get("mode") == 3]
    assert len(fixes) >= 18
    assert fixes[-1]["lat"] == pytest.approx(-33.8567891, abs=1e-8)
    assert fixes[-1]["geoidSep"] != 0.0


def test_gga_has_satellites_and_an_hdop_from_the_sigma():
    found = parsed("GGA", changed(position_sigma_m=1.5), gga_satellites=9, gga_separation=False)
    assert (found.num_sats, found.horizontal_dil, found.geo_sep, found.altitude) == (
        "09",
        "2.1",
        "",
        31.25,
    )
    assert parsed("GGA", changed(position_sigma_m=0.01)).horizontal_dil == "0.1"


def test_kmb_flags_everything_while_the_stamps_are_no_dates():
    seconds, nanoseconds, status = struct.unpack_from("<3I", sent("KMB", changed(stamp=1234.5)), 8)
    assert (seconds, nanoseconds, status & 0b11111) == (0, 0, 0b11111)


def test_pashr():
    found = parsed("PASHR")
    assert found.timestamp.replace(tzinfo=None) == WHEN.time()
    assert (found.true_heading, found.roll, found.pitch) == (312.95, -0.83, 1.5)
    assert float(found.data[6]) == -0.4  # the heave, which pynmea2 1.15 calls heading
    sigmas = found.roll_accuracy, found.pitch_accuracy, found.heading_accuracy
    assert (sigmas, found.data[-2:]) == ((0.003, 0.004, 0.06), ["1", "1"])
    assert float(parsed("PASHR", pashr_heave="up").data[6]) == 0.4
    level = changed(roll_deg=-0.001, pitch_deg=-0.0, heave_m=0.0)
    assert parsed("PASHR", level).data[4:7] == ["+0.00"] * 3


def test_tss1_against_the_example_in_sbgs_protocol_manual():
    roll = np.degrees(np.arcsin(np.sin(np.radians(4.29)) / np.cos(np.radians(6.8))))
    now = changed(roll_deg=roll, pitch_deg=-6.8, heave_m=-0.16, aids=("berth",))
    example, beyond = (
        sent("TSS1", now._replace(dynamics=Dynamics(np.zeros(3), np.array(acceleration))))
        for acceleration in ([0.6, -0.8, 11.43], [50.0, 0.0, -0.01])
    )
    assert example == b":1A4770 -0016H 0429 -0680\r\n"
    assert beyond.startswith(b":FFFFF0 ")


def test_kmb():
    found = read_kmb(UNDER_WAY)
    assert (found["dgmType"], found["dgmVersion"], found["datetime"]) == ("#KMB", 1, WHEN)
    assert found["status"] == 0b1100000  # there is no delayed heave
    assert (found["latitude_deg"], found["longitude_deg"]) == (-33.8567891, -7.0123456)
    expected = {
        "ellipsoidHeight_m": 31.25,
        "roll_deg": -0.83,
        "pitch_deg": 1.5,
        "heading_deg": 312.954,
        "heave_m": -0.4,
        "rollRate": 1.0,
        "pitchRate": -2.0,
        "yawRate": -3.0,
        "velNorth": 4.0,
        "velEast": -3.0,
        "velDown": -0.5,
        "latitudeError_m": 0.6,
        "longitudeError_m": 0.5,
        "ellipsoidalHeightError_m": 0.7,
        "rollError_deg": 0.003,
        "pitchError_deg": 0.004,
        "headingError_deg": 0.06,
        "heaveError_m": 0.02,
        "northAcceleration": 0.2,
        "eastAcceleration": 0.1,
        "downAcceleration": -0.3,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected)
    assert read_kmb(changed(heading_deg=359.999999))["heading_deg"] == 0.0
    assert read_kmb(changed(heave_sigma_m=0.5))["status"] >> 16 == 0b1000


def test_em3000_against_kongsbergs_table():
    """Status, 0x90, then roll -83, pitch 150, heave 40 and heading 31295, low byte first."""
    assert sent("EM3000", UNDER_WAY) == bytes.fromhex("9090 adff 9600 2800 3f7a")
    assert sent("EM3000", changed(heading_deg=359.99))[8:] == bytes.fromhex("9f8c")
    assert sent("EM3000", changed(heading_deg=359.996))[8:] == bytes(2)
    assert sent("EM3000", changed(heave_sigma_m=0.5))[0] == 0x91


@pytest.mark.parametrize(("aids", "flag"), [(("fixes",), b"G"), (("berth",), b"U")])
def test_level_without_a_heading(aids, flag):
    now, fixed = changed(True, aligned=False, state="fine", aids=aids), "fixes" in aids
    assert parsed("HDT", now).heading is None
    assert parsed("THS", now).mode == parsed("ROT", now).status == "V"
    pashr, kmb = parsed("PASHR", now), read_kmb(now)
    assert (pashr.true_heading, pashr.heading_accuracy) == (None, None)
    assert (pashr.roll, float(pashr.data[6])) == (-0.83, -0.4)
    assert sent("TSS1", now)[8:14] == b" 0040" + flag
    assert (parsed("GGA", now).gps_qual, parsed("VTG", now).true_track is None) == (
        fixed,
        not fixed,
    )
    assert (kmb["status"] & 0b11111, kmb["heading_deg"]) == (0b10100 + (not fixed), 0.0)
    assert kmb["heave_m"] == pytest.approx(-0.4)
    assert sent("EM3000", now)[0] == 0x9A


@given(st.floats(-1e11, 1e11), st.sampled_from([-1.0, 1.0]), st.floats(0.0, 1.0))
def test_no_sentence_is_longer_than_nmea_and_the_serial_port_allow_for(stamp, sign, share):
    fields = {"roll_deg": 179.0, "pitch_deg": 89.0, "heave_m": 99.0, "height_m": 12e3}
    fields |= {"latitude_deg": 89.0, "longitude_deg": 180.0}
    now = changed(stamp=stamp, **{name: sign * share * most for name, most in fields.items()})
    now = now._replace(dynamics=now.dynamics._replace(velocity=np.array([-55.0, 1.0, 0.0])))
    talker = Talker(Feed(sentences=SENTENCES, geoid_separation_m=-105.0))
    talker.sentences(changed(stamp=stamp - 0.9, heading_deg=340.0))
    lengths = {name: len(data) for name, data in talker.sentences(now).items()}
    assert all(lengths[name] <= LONGEST[name] for name in SENTENCES), lengths
    assert all(length <= 82 for name, length in lengths.items() if name != "KMB")


def test_rates_velocity_and_acceleration_are_those_of_the_output_point():
    case, point = scenario("anchor", 100, imu=Imu(rate_hz=50.0)), (-20.0, 4.0, -3.0)
    block, truth, arm = simulated(case), Trial(case, 0).motion, np.add(case.imu.arm_m, point)
    engine = Engine(Settings.of(case.settings() | {"output.point_m": point}))
    engine.take(replace(block.rows(slice(4500)), readings=block.readings))
    misses, swings = [], []
    for first in range(4500, 4990, 7):
        engine.take(replace(block.rows(slice(first, first + 7)), readings={}))
        found, times = (
            dynamics_of(engine),
            engine.result().stamp - EPOCH + np.array([-0.02, 0, 0.02]),
        )
        there, here = (truth.velocity(times, at) for at in (arm, np.array(case.imu.arm_m)))
        misses.append(found.acceleration - (there[2] - there[0]) / 0.04)
        swings.append((there[2] - there[0] - here[2] + here[0]) / 0.04)
        assert found.velocity == pytest.approx(there[1], abs=0.03)
        before, _, after = truth.nav_from_vessel(times)
        turned = before.T @ after
        assert frames.skew(found.rates) == pytest.approx((turned - turned.T) / 0.08, abs=2e-3)
    assert np.std(misses) < 0.1 * np.std(swings)


def test_each_feed_has_its_own_settings(tmp_path):
    (path := tmp_path / "feeds.yaml").write_text(
        "nmea: {udp_port: 10110}\nnmea2:\n  sentences: [kmb]\n  rate_hz: 100\nnmea4.talker: IN\n"
    )
    found = Settings.of(settings_file.read(path))
    assert found.nmea == Feed(udp_port=10110)
    assert (found.nmea2, found.nmea3) == (Feed(sentences=("KMB",), rate_hz=100.0), Feed())
    assert found.nmea4 == Feed(talker="IN")


@pytest.mark.parametrize("name", ["nmea.talker", "nmea3.talker"])
def test_a_talker_is_two_capitals(name):
    with pytest.raises(MarineAlignError, match=f"{name} must be two capitals"):
        Settings.of({name: "h,e"})
