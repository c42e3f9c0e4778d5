"""Units in headings, `--columns`, and the aids' own files."""

import json
import shlex
from datetime import datetime, timezone
from functools import reduce
from operator import xor

import numpy as np
import pytest

from marine_align import MarineAlignError
from marine_align.formats.aid_formats import AIDS
from marine_align.formats.recording import Recording, Selection
from marine_align.formats.tables.aid_file import AidFile
from test.formats.test_csv import ALL, DATA, HEAD, ROWS, text
from test.support import result_of

G = 9.80665
IN_DEGREES_AND_G = [1, *[180 / np.pi] * 3, *[1 / G] * 3]
FROM_ZERO = ROWS - [ROWS[0, 0], 0, 0, 0, 0, 0, 0]
XIO = "Time (s)," + ",".join(
    f"{name} {axis} ({unit})"
    for name, unit in (("Gyroscope", "deg/s"), ("Accelerometer", "g"))
    for axis in "XYZ"
)


def read(folder, content, *lists):
    (folder / "imu.csv").write_text(content)
    recording = Recording(folder / "imu.csv", Selection(columns=lists))
    rows = [np.column_stack([b.stamps, b.gyro, b.accel]) for b in recording.blocks()]
    assert not recording.damage
    return np.concatenate(rows), tuple(recording.source.units.values())


def test_a_unit_in_a_heading_counts_unless_a_setting_contradicts_it(tmp_path, cli):
    path = tmp_path / "imu.csv"
    path.write_text(text(XIO, rows=ALL * IN_DEGREES_AND_G))
    block = DATA.rows(slice(None))
    block.readings["fixes"] = block.readings["fixes"][:0]
    plain = result_of(block, {"position.latitude": 45})
    command = ["replay", path, "--json", "--set", "position.latitude=45"]
    for more in ([], ["--set", "imu.gyro_unit=deg/s"]):
        result = json.loads(cli(*command, *more)[1])
        assert result["heading_deg"] == pytest.approx(plain.heading_deg, abs=1e-6)
        assert not result["findings"]
    status, _, error = cli(*command, "--set", "imu.accel_unit=m/s^2")
    assert status == 1
    assert "'Accelerometer X (g)' is in g, but imu.accel_unit is m/s^2" in error
    assert "gyros in deg/s, accelerometers in g" in cli("check", path, "--duration", 5)[1]


@pytest.mark.parametrize(
    ("head", "factors", "units"),
    [
        ("t,gx (°/s),gy (°/s),gz (°/s),ax (m/s²),ay,az", 1, ("deg/s", "m/s^2")),
        ("t,gyro_x_dps,gyro_y_dps,gyro_z_dps,acc_x_mg,acc_y_mg,acc_z_mg", 1e3, ("deg/s", "g")),
        (HEAD + "\n[s],[deg/h],[deg/h],[deg/h],[g],[g],[g]", 1, ("deg/h", "g")),
        ("t,gx [rad],gy [rad],gz [rad],ax / m/s,ay / m/s,az / m/s", 1, ("rad", "m/s")),
        ("t,gx_dps [body],gy_dps,gz_dps,ax_g [g],ay,az", 1, ("deg/s", "g")),
        ("t,gx [body],gy [body],gz [body],ax,ay,az", 1, ()),
    ],
)
def test_ways_to_state_a_unit(tmp_path, head, factors, units):
    rows, stated = read(tmp_path, text(head, rows=ROWS * [1, 1, 1, 1, *[factors] * 3]))
    assert stated == units
    assert np.allclose(rows, ROWS, rtol=1e-12, atol=0)


def test_px4_is_read_and_its_axes_draw_the_finding(tmp_path, cli):
    head = "timestamp,gyro_rad[0],gyro_rad[1],gyro_rad[2],gyro_integral_dt," + ",".join(
        f"accelerometer_m_s2[{k}]" for k in range(3)
    )
    whole = ALL - [ALL[0, 0], 0, 0, 0, 0, 0, 0]
    rows = np.insert(whole * [1, 1, -1, -1, 1, -1, -1], 4, 20_000, axis=1)
    content = text(head, lambda t: str(round(t * 1e6) + 7_000_000), rows=rows)
    found, units = read(tmp_path, content)
    assert np.allclose(found[:, 0], whole[:, 0] + 7, rtol=0, atol=1e-6)
    assert not units
    assert "[180, 0, 0]" in cli("replay", tmp_path / "imu.csv")[1]


@pytest.mark.parametrize(
    ("content", "names", "units"),
    [
        (text("", rows=FROM_ZERO), HEAD, ()),
        (text("", rows=FROM_ZERO).replace(",", "   "), HEAD, ()),
        (text("", rows=FROM_ZERO).replace(",", ";").replace(".", ","), HEAD, ()),
        (
            text("", lambda t: f"7,{t * 1e3}", rows=FROM_ZERO),
            "-,t[ms],gx:deg/s,gy,gz,ax (g),ay,az",
            ("deg/s", "g"),
        ),
        (
            text("Trial 7\nGPS TOW (ms),p,q,r,u [g],v,w", lambda t: str(t * 1e3), rows=FROM_ZERO),
            HEAD,
            ("g",),
        ),
        (
            text("t,ax,ay,az,gx [deg/s],gy,gz", rows=FROM_ZERO),
            "t,gx[rad/s],gy,gz,ax,ay,az",
            ("rad/s",),
        ),
        (text(HEAD + ",temp", rows=np.pad(FROM_ZERO, [(0, 0), (0, 1)])), HEAD, ()),
    ],
    ids=range(7),
)
def test_columns_by_name(tmp_path, content, names, units):
    rows, stated = read(tmp_path, content, names)
    assert stated == units
    assert np.allclose(rows, FROM_ZERO, rtol=0, atol=1e-9)


@pytest.mark.parametrize(
    ("content", "shown"),
    [
        (text(""), "7 columns and no headings"),
        (
            text("n,Clock_ms,gx,gy,gz,ax,ay,az", lambda t: f"1,{t * 1e3}"),
            "headings are n, Clock_ms, gx",
        ),
        (
            text("status;TOW;p;q;r;u;v;w", lambda t: f"ok,{t}").replace(",", ";"),
            "are status, TOW, p",
        ),
    ],
    ids=range(3),
)
def test_a_refusal_shows_the_headings_and_a_line_that_works(tmp_path, cli, content, shown):
    (tmp_path / "imu.csv").write_text(content)
    status, _, error = cli("replay", tmp_path / "imu.csv")
    assert status == 1
    assert shown in error
    advice = shlex.split(error[error.rindex("--columns") :])
    status, out, _ = cli("replay", tmp_path / "imu.csv", "--json", *advice)
    assert (status, json.loads(out)["stamp"]) == (3, pytest.approx(ROWS[-1, 0], abs=1e-3))
    assert np.allclose(read(tmp_path, content, advice[1])[0], ROWS, rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("names", "complaint"),
    [
        ("t,gx,gy,gz,ax,ay", "lacks az"),
        ("t,gx,gy,gz,ax,ay,bz", "unknown name 'bz'"),
        ("t,gx[rpm],gy,gz,ax,ay,az", "unknown unit 'rpm'"),
        (HEAD + ",-", "names 8 columns"),
        ("t,vx", "fits no table"),
    ],
)
def test_a_wrong_list_is_named(tmp_path, names, complaint):
    with pytest.raises(MarineAlignError, match=complaint):
        read(tmp_path, text(""), names)


def beside(folder, aid, content, now, *lists):
    (folder / "aid.txt").write_bytes(content if isinstance(content, bytes) else content.encode())
    found = AidFile(folder / "aid.txt", AIDS[aid], lists)
    rows = np.concatenate([found.until(now), found.until(np.inf)])
    assert not found.damage
    return rows


@pytest.mark.parametrize(
    ("content", "lists"),
    [
        ("t,vx (kn)\n1,3.887689\n", ()),
        ("1000;x;2000\n", ["t_ms,-,vx[mm/s]"]),
        (f"1,0,dvl,2.0,9.0,9.0,0,0,0,0.1{',0' * 6},1e6{',0' * 6},1e6{',0' * 21}\n", ()),
    ],
)
def test_a_logs_units_and_its_echo(tmp_path, content, lists):
    rows = beside(tmp_path, "velocity", content, 0.0, *lists)
    np.testing.assert_allclose(rows, [[1, 2, np.nan, np.nan]], rtol=1e-6)


def test_a_logs_unknown_unit_is_refused(tmp_path):
    with pytest.raises(MarineAlignError, match="mph"):
        beside(tmp_path, "velocity", "t,vx (mph)\n1,2\n", 0.0)


def test_fixes_as_echoed_and_as_on_a_chart(tmp_path):
    echo = "".join(
        f"{k},500000000,gps,{status},1,45.5,-10.25,nan,0.25,0,0,0,0.25,0,0,0,4.0,2\n"
        for k, status in enumerate((0, -1, 2))
    )
    expected = [[t, 45.5, -10.25, np.nan, 0.5, 2] for t in (0.5, 2.5)]
    np.testing.assert_equal(beside(tmp_path, "fixes", echo, 0.0), expected)
    chart = "t;lat;lon\n0,5;45°30,0'N;010°15'W\n".encode("cp1252")
    np.testing.assert_equal(beside(tmp_path, "fixes", chart, 0.0), [[*expected[0][:4], 0, 0]])


MIDNIGHT = datetime(2024, 6, 1, tzinfo=timezone.utc).timestamp()
TIMES = MIDNIGHT + np.arange(-3.5, 3)


def nmea(kinds=("GGA", "RMC"), front=lambda t: "", end="\r\n"):
    lines = []
    for t in TIMES:
        when = datetime.fromtimestamp(t, timezone.utc)
        clock, lost = f"{when:%H%M%S}.50", t == TIMES[1]
        bodies = {
            "GGA": f"GNGGA,{clock},4530.6000,S,01015.0000,W,{int(not lost)},09,1.0,10.0,M,40.5,M,,",
            "RMC": f"GPRMC,{clock},{'AV'[int(lost)]},4530.6000,S,01015.0000,W,0.1,0.0,{when:%d%m%y},,,A",
            "GST": f"GPGST,{clock},0.1,0.1,0.1,0.0,0.02,0.03,0.05",
        }
        for body in [*(bodies[kind] for kind in kinds), "GPGSV,1,1,00"]:
            lines.append(f"{front(t)}${body}*{reduce(xor, body.encode()):02X}{end}")
    return "".join(lines)


def logged(t):
    return datetime.fromtimestamp(t + 0.2, timezone.utc).isoformat()


LOGS = {
    "plain": nmea(),
    "no date": nmea(["GGA"]),
    "RMC first": nmea(["RMC", "GGA"]),
    "a logger's seconds": nmea(front=lambda t: f"{t + 0.2:.3f} "),
    "a logger's date": nmea(["GGA"], lambda t: f"[{logged(t)}] "),
    "a logger's local time": nmea(front=lambda t: f"{logged(t + 7200)[:23]},"),
    "a logger's time of day": nmea(["GGA"], lambda t: f"{logged(t)[11:23]}\t"),
    "begun in mid-sentence, with binary between": b"0.5,M,,*47\n"
    + nmea(end="\xb5b\1\7\r").encode("latin-1"),
    "from a spreadsheet": nmea(end=",,,\n").replace(",", ";").encode("utf-16"),
}


@pytest.mark.parametrize("form", LOGS)
@pytest.mark.parametrize("now", [MIDNIGHT - 5, MIDNIGHT + 1])
def test_a_receivers_log_across_midnight(tmp_path, form, now):
    expected = [[t, -45.51, -10.25, 50.5, 0, 0] for t in np.delete(TIMES, 1)]
    np.testing.assert_allclose(
        beside(tmp_path, "fixes", LOGS[form], now), expected, atol=1e-6, rtol=0
    )


def test_a_logs_sigmas_and_an_imu_on_the_loggers_clock(tmp_path):
    content = nmea(["GGA", "GST", "RMC"], lambda t: f"{t - TIMES[0] + 100:.2f}: ")
    rows = beside(tmp_path, "fixes", content, 100.0)
    np.testing.assert_allclose(rows[0], [100.0, -45.51, -10.25, 50.5, 0.03, 0.05], atol=1e-6)


def test_a_garbled_sentence_is_left_out_and_a_spoilt_log_refused(tmp_path):
    rows = beside(tmp_path, "fixes", nmea(["GGA"]).replace("4530.6", "4531.6", 1), MIDNIGHT)
    assert rows[:, 0].tolist() == TIMES[2:].tolist()
    with pytest.raises(MarineAlignError, match="fail their checksum"):
        beside(tmp_path, "fixes", nmea().replace(".6000", ".6"), MIDNIGHT)


def test_spoilt_first_rows_are_not_taken_for_a_title(tmp_path):
    lines = text("").split()
    (tmp_path / "imu.csv").write_text(
        "\n".join(["0.5,a,b,c,d,e,f", *lines[:9], "#DIV/0!,1,1,1,1,1,1", *lines[9:]])
    )
    recording = Recording(tmp_path / "imu.csv", Selection(columns=[HEAD]))
    assert sum(len(block.stamps) for block in recording.blocks()) == len(ROWS)
    assert "line 1 cannot be read" in recording.damage[0]
