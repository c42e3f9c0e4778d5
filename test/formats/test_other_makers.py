"""Inputs as other people's gauges, receivers, loggers and programs write them."""

import json
import re
import shlex
import tarfile
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from benchmarks.catalogue import changed
from marine_align import MarineAlignError, Settings
from marine_align.formats import aid_messages, messages
from marine_align.formats.aid_formats import AIDS
from marine_align.formats.bags import types
from marine_align.formats.messages import Decoder, Raw
from marine_align.formats.recording import Recording, Selection
from marine_align.simulation.equipment import Log
from marine_align.simulation.scenarios import MEMS, boat, rov
from test.cli import survey
from test.formats.helpers import NOON, gathered, read_aid, sentence, still_imu
from test.formats.test_aid_messages import HEAD, bag_with, geometry
from test.support import ROOT, codes, result_of, simulated

LESSER = "--set=imu.grade=mems --set=aligned.heading_sigma_deg=1 --set=aligned.level_sigma_deg=0.3"
NOON_OF_WEEK = 6 * 86400 + 12 * 3600 + 18  # in week 2316


@pytest.fixture
def replayed(cli, monkeypatch):
    """In a folder of the shared inputs: the status, the JSON, and all its findings and errors as one text."""

    def run(folder, words):
        if not (path := ROOT.parent / "shared" / "inputs" / folder).exists():
            pytest.skip(f"{path} is absent")
        monkeypatch.chdir(path)
        status, out, err = cli("replay", *shlex.split(f"{words} {LESSER} --json"))
        found = json.loads(out)
        return status, found, " ".join([err, *(one["message"] for one in found["findings"])])

    return run


def advised(text):
    """The option that a message asks for."""
    if columns := re.search(r"their order: (--columns \S+)", text):
        return columns[1]
    return "--set={}={}".format(*re.search(r"[Ss]et (\w+\.\w+) to (\w+)", text).groups())


@pytest.mark.parametrize(
    ("folder", "words", "needs_advice", "field", "truth"),
    [
        (
            "kilopascals",
            "imu.csv.gz --fixes fixes.csv --velocity velocity.csv --heading heading.csv --depth gauge.csv",
            True,
            "depth_m",
            25,
        ),
        (
            "px4_microseconds",
            "sensor_combined_0.csv.gz --fixes sensor_gps_0.csv --heading sensor_gps_0.csv "
            "--set imu.mount_rpy_deg=[180,0,0]",
            False,
            "heading_deg",
            43.7,
        ),
        (
            "two_receivers",
            "imu.csv.gz --fixes fixes.csv --heading GPS.csv --columns t,-,heading",
            False,
            "heading_deg",
            43.7,
        ),
        (
            "psimssb",
            "imu.csv.gz --velocity velocity.csv --heading heading.csv --acoustic usbl.nmea",
            False,
            "height_m",
            -25,
        ),
    ],
    ids=["kilopascals", "px4_microseconds", "two_receivers", "psimssb"],
)
@pytest.mark.long_but("px4_microseconds", "two_receivers")
def test_a_shared_input_gives_the_truth(replayed, folder, words, needs_advice, field, truth):
    status, found, text = replayed(folder, words)
    if needs_advice:
        assert found[field] is None
        status, found, _ = replayed(folder, f"{words} {advised(text)}")
    assert (status, found[field]) == (0, pytest.approx(truth, abs=2.5))


@pytest.mark.parametrize(
    "columns", ["", "--columns reference:t,-,-,latitude,longitude,altitude,roll,pitch,heading,-"]
)
def test_inertial_explorers_three_cells_for_an_angle(replayed, columns):
    words = "imu.csv.gz --fixes fixes.csv --heading heading.csv --reference explorer.txt"
    status, _, text = replayed("explorer", f"{words} {columns}")
    assert (status, "14 cells under 10 headings" in text) == (1, True)
    status, found, _ = replayed("explorer", f"{words} {advised(text)}")
    assert set(found["reference"]) == {
        "heading_deg",
        "pitch_deg",
        "roll_deg",
        "position_m",
        "height_m",
    }
    assert max(errors["rms"] for errors in found["reference"].values()) < 1.0


def test_the_released_ublox_driver(replayed, tmp_path):
    replayed("four_hertz", "imu.csv")
    with tarfile.open("../released_ublox/bag.tar.xz") as archive:
        for member in (one for one in archive if one.isfile()):
            (target := tmp_path / "bag" / member.name.rpartition("/")[2]).parent.mkdir(
                exist_ok=True
            )
            target.write_bytes(archive.extractfile(member).read())
    words = f"{tmp_path / 'bag'} --imu-topic /ship/imu --heading-topic /ship/heading"
    text = replayed("released_ublox", words)[2]
    assert "variance of 9 rad²" in text
    status, found, _ = replayed("released_ublox", f"{words} {advised(text)}")
    assert (status, found["heading_deg"]) == (0, pytest.approx(40.0, abs=4.0))


@pytest.mark.parametrize("convention", ["enu", "compass", "ublox_2_3"])
def test_the_player_sends_a_heading_as_the_nodes_are_set_to_read_it(convention):
    settings = Settings.of({"heading.convention": convention})
    kind, payload = aid_messages.heading_message(
        messages.cdr.header(10**9, ""), [40.0, 0.3], settings
    )
    rows = aid_messages.heading(Decoder(types.from_cdr, True, settings), Raw([0], [payload]), kind)
    np.testing.assert_allclose(rows, [[1.0, 40.0, 0.3]])


@pytest.mark.parametrize(
    ("name", "typed", "meant"),
    [
        ("depth.pressure_unit", "kpa", "kPa"),
        ("depth.pressure_unit", "millibar", "hPa"),
        ("depth.pressure_unit", "mbar", "hPa"),
        ("depth.pressure_unit", "Decibars", "dbar"),
        ("imu.gyro_unit", "°/s", "deg/s"),
        ("imu.accel_unit", "m/s²", "m/s^2"),
        ("magnetometer.unit", "µT", "uT"),
    ],
)
def test_a_unit_under_its_usual_names(name, typed, meant):
    assert Settings.of({name: typed}).as_dict()[name] == meant


@pytest.mark.parametrize(
    ("name", "typed"), [("depth.pressure_unit", "GPa"), ("imu.accel_unit", "mg")]
)
def test_no_hint_offers_a_unit_of_another_size(name, typed):
    with pytest.raises(MarineAlignError, match="convert the readings") as refusal:
        Settings.of({name: typed})
    assert "did you mean" not in str(refusal.value)


@pytest.mark.long
def test_a_gauge_that_does_not_follow_a_dive_is_named():
    block = simulated(case := changed(replace(rov(), duration=330.0), imu={"rate_hz": 20.0}))
    block.readings["depth"][:, 2:] /= 370.0  # in no unit that we know
    result = result_of(block, case.settings())
    assert ("depth_rejected" in codes(result), result.depth_m) == (True, None)


@pytest.mark.parametrize(("imu_time", "per_second"), [("t_ms", 1e3), ("time [us]", 1e6)])
def test_an_aids_bare_times_are_read_as_the_imus_were(tmp_path, imu_time, per_second):
    imu = "".join(f"{(30 + k / 10) * per_second:.0f},0,0,0,0,0,9.8\n" for k in range(200))
    (tmp_path / "imu.csv").write_text(f"{imu_time},gx,gy,gz,ax,ay,az\n{imu}")
    for scale in (per_second, 1.0):
        (tmp_path / "aid.csv").write_text(
            "t,heading\n" + "".join(f"{(31 + k / 5) * scale},5\n" for k in range(90))
        )
        recording = Recording(
            tmp_path / "imu.csv", Selection(files={"heading": tmp_path / "aid.csv"})
        )
        np.testing.assert_allclose(gathered(recording, "heading")[0][[0, -1], 0], [31.0, 48.8])


def test_px4s_older_table_of_fixes(tmp_path):
    text = "timestamp,lat,lon,alt,alt_ellipsoid,eph,epv,heading,fix_type\n"
    text += f"{NOON * 1e6:.0f},634170503,104082203,63889,103841,2.8,5.9,-1.5708,3"
    np.testing.assert_allclose(
        read_aid(tmp_path, "fixes", text)[0][0, 1:], [63.4170503, 10.4082203, 103.841, 2.8, 5.9]
    )
    assert read_aid(tmp_path, "heading", text)[0][0, 1] % 360.0 == pytest.approx(270.0, abs=0.01)


@pytest.mark.parametrize("aid", list(AIDS))
def test_every_aid_that_is_named_and_never_heard_is_reported(tmp_path, cli, aid):
    header = AIDS[aid].header
    (tmp_path / "aid.csv").write_text(f"{header}\n0.01{',20' * header.count(',')}")
    out = cli(
        "replay", still_imu(tmp_path, 30.0, 20), AIDS[aid].file_flag, tmp_path / "aid.csv", "--json"
    )[1]
    assert (
        f"was given for the {aid}"
        in {f["code"]: f["message"] for f in json.loads(out)["findings"]}["aid_empty"]
    )


def test_an_aid_that_is_heard_and_never_used_is_reported(tmp_path, cli):
    (tmp_path / "mag.csv").write_text(
        "t,mx_uT,my_uT,mz_uT" + "".join(f"\n{k},{5 + k * k % 7 / 9},20,-40" for k in range(60))
    )
    words = (
        "--set=imu.grade=mems",
        "--set=position.latitude=45",
        "--magnetometer",
        tmp_path / "mag.csv",
    )
    assert (
        "magnetometer, and was never taken into use"
        in cli("replay", still_imu(tmp_path, 0.0, 60), *words)[1]
    )


def test_metres_given_as_acoustic_fixes_are_pointed_to_their_option(tmp_path):
    rows = "".join(f"\n{NOON + k},{3 + k / 10},4,-2" for k in range(10))
    with pytest.raises(MarineAlignError, match="which --local-position takes"):
        read_aid(tmp_path, "acoustic", f"t,x,y,z{rows}")
    with pytest.raises(MarineAlignError, match="latitude would change faster") as refusal:
        read_aid(tmp_path, "acoustic", f"t,p,q,r{rows}")
    assert "their order:" not in str(refusal.value)


def test_no_order_is_suggested_that_would_take_the_accelerometers_for_gyros(tmp_path, cli):
    block = simulated(survey.CASE, 1).rows(slice(500))
    survey.save(tmp_path / "a.csv", "", np.column_stack([block.stamps, block.accel, block.gyro]))
    err = cli("replay", tmp_path / "a.csv")[2]
    assert ("would not show gravity" in err, "their order:" in err) == (True, False)


def test_a_column_of_a_reference_that_is_not_compared_is_named(tmp_path, cli):
    (tmp_path / "theirs.csv").write_text(f"t,roll,yaw\n{NOON},0,0\n{NOON + 5},0,0")
    out = cli("replay", still_imu(tmp_path), "--reference", tmp_path / "theirs.csv")[1]
    assert "the column 'yaw' is not compared" in out


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        (f"gps_week,gps_seconds,heading\n2316,{NOON_OF_WEEK},5", ()),
        (f"Week;TOW (ms);heading\n2316;{NOON_OF_WEEK}000;5", ()),
        (f"2316 {NOON_OF_WEEK} 5", ["week,t,heading"]),
    ],
)
def test_a_table_with_a_week_and_its_seconds(tmp_path, text, columns):
    assert read_aid(tmp_path, "heading", text, columns=columns)[0][:, :2].tolist() == [[NOON, 5.0]]


def test_seconds_of_the_week_go_on_into_the_next(tmp_path):
    rows = "".join(f"{(604795 + k / 10) % 604800:.1f},0,0,0,0,0,9.8\n" for k in range(100))
    (tmp_path / "imu.csv").write_text(f"tow,gx,gy,gz,ax,ay,az\n{rows}")
    (block,) = Recording(tmp_path / "imu.csv", Selection(gps_week=2316)).blocks()
    np.testing.assert_allclose(
        block.stamps, NOON - NOON_OF_WEEK + 604795 + np.arange(100) / 10, rtol=0, atol=1e-6
    )


def test_two_instruments_in_one_table(tmp_path):
    rows = "".join(f"\n{NOON + k / 2},{k % 2},{40 * (k % 2)}" for k in range(20))
    readings, findings = read_aid(tmp_path, "heading", f"t,I,heading{rows}\n{NOON + 11},7,9")
    assert (set(readings[:, 1]), "instances 0, 1, and 1 is used" in findings["input_unused"]) == (
        {40.0},
        True,
    )
    chosen = Selection(files={"heading": tmp_path / "aid.txt"}, instances={"heading": 0})
    assert set(gathered(Recording(tmp_path / "imu.csv", chosen), "heading")[0][:, 1]) == {0.0}
    counted = "".join(f"\n{NOON + k},{k},40" for k in range(6))
    assert len(read_aid(tmp_path, "heading", f"t,i,heading{counted}")[0]) == 6


def test_an_xsens_counts_ten_thousand_ticks_a_second(tmp_path):
    rows = "".join(f"{k}\t{2345678 + 100 * k}\t0\t0\t9.8\t0\t0\t0\n" for k in range(50))
    header = "// Start Time: Unknown\nPacketCounter\tSampleTimeFine\tAcc_X\tAcc_Y\tAcc_Z\tGyr_X\tGyr_Y\tGyr_Z\n"
    (tmp_path / "xsens.txt").write_text(header + rows)
    (block,) = Recording(tmp_path / "xsens.txt", Selection()).blocks()
    np.testing.assert_allclose(np.diff(block.stamps), 0.01)


@pytest.mark.parametrize(
    ("text", "named", "not_named"),
    [
        (
            "t,gx,gy,gz,ax,ay,az"
            + "".join(f"\n{NOON + 0.24 * k},0,0,0,0,0,9.8" for k in range(30)),
            "4.2 Hz",
            "t_ms",
        ),
        ("time,seconds_elapsed,z,y,x\n1,2,3,4,5", "in two files, join them", "their order:"),
    ],
    ids=["too slow", "a phone's gyros"],
)
def test_an_imus_table_that_cannot_serve(tmp_path, cli, text, named, not_named):
    (tmp_path / "imu.csv").write_text(text)
    status, _, err = cli("replay", tmp_path / "imu.csv")
    assert (status, named in err, not_named in err) == (1, True, False)


def test_kongsbergs_usbl(tmp_path):
    def ssb(time, code="M01", state="A", system="R"):
        return sentence(
            f"PSIMSSB,1200{time:02d}.00,{code},{state},,{system},N,M,0.7853982,0.1745329,25.5,1.5,N,,"
        )

    readings, findings = read_aid(
        tmp_path, "acoustic", [ssb(1), ssb(2, "M02"), ssb(3, state="V"), ssb(4)]
    )
    np.testing.assert_allclose(
        readings, [[NOON + k, 45, 10, -25.5, 1.5, 0] for k in (1, 4)], atol=1e-5, rtol=0
    )
    assert "M02" in findings["input_unused"]
    with pytest.raises(MarineAlignError, match="have the USBL send geographic positions"):
        read_aid(tmp_path, "acoustic", [ssb(1, system="C")])


def test_unicores_heading_counts_only_when_it_is_fixed(tmp_path):
    lines = [
        sentence(f"GNHPR,12000{k}.00,113.84,-01.36,000.00,{quality},16,0.00,0999")
        for k, quality in enumerate("450")
    ]
    assert read_aid(tmp_path, "heading", lines)[0].tolist() == [[NOON, 113.84, 0.0]]


def test_an_sbet_given_as_fixes_is_named(tmp_path):
    records = np.zeros((20, 17))
    records[:, 0] = np.arange(20)
    with pytest.raises(MarineAlignError, match=r"is an SBET.*give it as --reference"):
        read_aid(tmp_path, "fixes", records.tobytes())


def test_a_heading_as_a_plain_pose(tmp_path):
    attitude = geometry(
        "Quaternion", *Rotation.from_euler("z", 30, degrees=True).as_quat().tolist()
    )
    pose = geometry(
        "PoseStamped", HEAD, geometry("Pose", geometry("Point", 0.0, 0.0, 0.0), attitude)
    )
    bag = bag_with(tmp_path, pose=(aid_messages.PLAIN_POSE, pose))
    np.testing.assert_allclose(
        gathered(Recording(bag, Selection(topics={"heading": "pose"})), "heading")[0], [[5, 60, 0]]
    )


@pytest.mark.parametrize(
    ("kind", "selection", "way_round"),
    [
        ("gps_msgs/msg/GPSFix", Selection(topics={"heading": "/other"}), "--gnss-velocity-topic"),
        ("sbg_driver/msg/SbgImuData", Selection("/other"), "output.ros_standard"),
    ],
)
def test_a_type_that_is_not_taken_is_named_with_the_way_round(tmp_path, kind, selection, way_round):
    mcap = pytest.importorskip("mcap.writer", reason="mcap has no rosdep key")

    with (tmp_path / "a.mcap").open("wb") as file:
        (writer := mcap.Writer(file, compression=mcap.CompressionType.NONE)).start("ros2")
        for topic, own in (("/imu", messages.IMU), ("/other", kind)):
            channel = writer.register_channel(
                topic, "cdr", writer.register_schema(own, "ros2msg", b"")
            )
            writer.add_message(channel, 1, messages.encode_imu(1, "", np.ones(37)), 1)
        writer.finish()
    with pytest.raises(MarineAlignError, match=way_round):
        Recording(tmp_path / "a.mcap", selection)


@pytest.mark.long
def test_check_names_a_log_that_is_forward_right_down(tmp_path, cli):
    case = changed(replace(boat(MEMS), log=Log(), duration=200.0), imu={"rate_hz": 20.0})
    block = simulated(case)
    survey.save_imu(tmp_path / "imu.csv", np.column_stack([block.stamps, block.gyro, block.accel]))
    survey.save_fixes(tmp_path / "fixes.csv", block.readings["fixes"])
    survey.save(tmp_path / "heading.csv", "t,heading,sigma", block.readings["heading"])
    survey.save(
        tmp_path / "velocity.csv", "t,vx,vy,vz", block.readings["velocity"] * [1, 1, -1, -1]
    )
    aids = [f"--{name}={tmp_path / name}.csv" for name in ("fixes", "heading", "velocity")]
    out = cli("check", tmp_path / "imu.csv", *aids, *LESSER.split())[1]
    assert "velocity.mount_rpy_deg to [180, 0, 0]" in out


@pytest.mark.parametrize(
    ("head", "end", "columns"),
    [
        ("t,gx[deg/s],gy,gz,ax,ay,az", ",", ["t,gx,gy,gz,ax,ay,az"]),
        ("t,gx,gy,gz,ax,ay,az\n\ns,deg/s,deg/s,deg/s,g,g,g", "", []),
        ("a,b,c,d,e,f,h\ns,deg/s,deg/s,deg/s,g,g,g\n-,-,-,-,-,-,-", "", ["t,gx,gy,gz,ax,ay,az"]),
    ],
)
def test_a_heading_keeps_its_unit_however_the_rows_lie_under_it(tmp_path, head, end, columns):
    (tmp_path / "imu.csv").write_text(
        head + "".join(f"\n{k / 10},1,1,1,0,0,1{end}" for k in range(20))
    )
    assert (
        Recording(tmp_path / "imu.csv", Selection(columns=columns)).stated["imu.gyro_unit"]
        == "deg/s"
    )


def test_a_first_stamp_of_zero_does_not_move_the_part_that_is_asked_for(tmp_path):
    path = still_imu(tmp_path)
    path.write_text(path.read_text().replace(f"{NOON:.1f}", "0"))
    stamps = np.concatenate([b.stamps for b in Recording(path, Selection(start=10.0)).blocks()])
    assert stamps[0] == pytest.approx(NOON + 10.1, abs=0.01)
