"""Logs as ships, yachts, RTKLIB and DVLs write them."""

import json
from datetime import datetime, timezone

import numpy as np
import pynmea2
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from marine_align import MarineAlignError, Settings
from marine_align.formats.aid_formats import AIDS
from marine_align.formats.tables import nmea_log
from marine_align.formats.tables.aid_file import AidFile
from test.formats.helpers import NOON, read_aid, sentence, still_imu

AT, KNOT = "4530.600,N,01015.000,W", 1852 / 3600
TIMES = NOON + np.arange(12.0)


def log(*bodies, front=lambda t: ""):
    """These sentences at each second, with its time of day for {0} and its number for {1}."""
    return [
        front(t) + sentence(body.format(f"1200{k:02}", k))
        for k, t in enumerate(TIMES)
        for body in bodies
    ]


def iso(t):
    return f"{datetime.fromtimestamp(t, timezone.utc):%Y-%m-%dT%H:%M:%S.%f}Z "


def fixes(height=50.5, times=TIMES):
    return [[t, 45.51, -10.25, height, 0, 0] for t in times]


def same(rows, expected):
    np.testing.assert_allclose(rows, expected, rtol=0, atol=1e-6)


GGA = f"GPGGA,{{0}},{AT},1,09,1.0,10.0,M,40.5,M,,"
RMC = f"GPRMC,{{0}},A,{AT},0.1,0.0,010624,,,A"


@pytest.mark.parametrize(
    ("lines", "height"),
    [
        (log(f"GPGLL,{AT},{{0}},A,D"), np.nan),
        (log("GPZDA,{0},01,06,2024,7", f"GPGLL,{AT}"), np.nan),
        (log(f"GPGLL,{AT}", front=iso), np.nan),
        (log(GGA, RMC, "GPZDA,{0},01,06,24,,"), 50.5),
        (log(GGA, "GPZDA,{0},,,,00,"), 50.5),
        (log("GPZDA,{0}.01,01,06,2024,,", GGA, "GPZDA,{0}.02,01,06,2024,,", RMC), 50.5),
        (log(GGA.replace("40.5", ""), RMC), np.nan),
        (log(GGA.replace(",1,09", ",0,09"), RMC), np.nan),
    ],
    ids=[
        *("GLL", "GLL with no time", "GLL by a logger", "a year of two digits", "no date"),
        *("ZDA between", "no geoid separation", "only RMC is valid"),
    ],
)
def test_fixes_that_are_clean(tmp_path, lines, height):
    rows, findings = read_aid(tmp_path, "fixes", lines)
    same(rows, fixes(height))
    assert not findings


def test_a_week_number_that_has_rolled_over(tmp_path):
    rows, findings = read_aid(tmp_path, "fixes", log(GGA, RMC.replace("010624", "161004")))
    same(rows, fixes())
    assert "2004-10-16" in findings["date_rollover"]


def test_a_date_that_turns_a_sentence_early(tmp_path):
    lines = log(RMC)
    lines[5] = sentence(RMC.format("120005").replace("010624", "020624"))
    same(read_aid(tmp_path, "fixes", lines)[0], fixes(np.nan))


@pytest.mark.parametrize(
    "lines", [log(RMC.replace("010624", "010324")), ["t,lat,lon", "2024-03-01 12:00:00,45,10"]]
)
def test_a_refusal_shows_both_dates(tmp_path, lines):
    with pytest.raises(MarineAlignError, match=r"days away.*2024-03-01 12.*2024-06-01 12"):
        read_aid(tmp_path, "fixes", lines)


@pytest.mark.parametrize(
    ("gga", "rmc", "named"),
    [(8, "A", "simulator"), (1, "S", "simulator"), (6, "A", "dead-reckoned"), (7, "A", "typed")],
)
def test_made_up_fixes_are_left_out_and_named(tmp_path, gga, rmc, named):
    made_up = log(GGA.replace(",1,09", f",{gga},09"), RMC[:-1] + rmc)
    rows, findings = read_aid(tmp_path, "fixes", log(GGA, RMC)[:16] + made_up[16:])
    same(rows, fixes(times=TIMES[:8]))
    assert named in findings["input_unused"]


def test_a_log_of_nothing_but_a_simulator_is_refused(tmp_path):
    with pytest.raises(MarineAlignError, match="from a simulator"):
        read_aid(tmp_path, "fixes", log(GGA.replace(",1,09", ",8,09")))


@pytest.mark.parametrize("other", ["IN", "GN"])
def test_one_of_two_instruments_is_used_and_named(tmp_path, other):
    second = other + GGA[2:].replace("4530.6", "4530.7")
    rows, findings = read_aid(tmp_path, "fixes", log(GGA, second, "INRMC" + RMC[5:]))
    same(rows, fixes())
    assert f"GP is used, and {other}GGA" in findings["input_unused"]


def test_a_field_that_is_a_word_is_named(tmp_path):
    with pytest.raises(MarineAlignError, match="the quality in GGA is 'GNSSFix'"):
        read_aid(tmp_path, "fixes", log(GGA.replace(",1,09", ",GNSSFix,09")))


def test_a_log_that_is_too_long_is_refused_by_its_beginning(tmp_path, monkeypatch):
    monkeypatch.setattr(nmea_log, "_MOST_LINES", 20_000)
    # Were it read to its end, the complaint would be of that line.
    lines = ["$GPGSV,1,1,00*79"] * 50_000 + [sentence(GGA.format("120000")), "x" * 200_000]
    with pytest.raises(MarineAlignError, match="over 20,000 lines"):
        read_aid(tmp_path, "fixes", lines)


LOGGERS = {
    "a tag block": lambda t: f"\\s:gyro1,c:{t:.0f}*5C\\",
    "a tag block in ms": lambda t: f"\\c:{1e3 * t:.0f}*5C\\",
    "behind a name": lambda t: f"gyr1 {iso(t)}",
    "behind a port": lambda t: f"COM 3, {t:.3f}, ",
    "Signal K": lambda t: f"{1e3 * t:.0f};N;",
    "an ambiguous date": lambda t: f"06/01/2024,{iso(t)[11:23]},",
    "a day of the year": lambda t: f"gyro 2024:153:{iso(t)[11:24]}\t",
    "an afternoon": lambda t: f"6/1/2024 {iso(t)[11:19]} PM ",
    "another zone": lambda t: f"[{iso(t + 7200)[:23]}+02:00] ",
}


@pytest.mark.parametrize("logger", LOGGERS)
def test_a_loggers_time(tmp_path, logger):
    rows, findings = read_aid(tmp_path, "heading", log("HEHDT,{1}.5,T", front=LOGGERS[logger]))
    same(rows, [[t, k + 0.5, 0] for k, t in enumerate(TIMES)])
    assert not findings


def test_headings_take_their_times_from_the_fixes_between_them(tmp_path):
    lines = log(GGA, "GPHDT,{1}.0,T", "GPHDT,{1}.5,T", "GPGSV,1,1,00")
    rows, findings = read_aid(tmp_path, "heading", [sentence("GPHDT,359,T"), *lines])
    same(rows, [[NOON + k, k, 0] for k in np.arange(0, 12, 0.5)])
    assert not findings


def test_headings_follow_the_fixes_clock_where_the_loggers_is_off(tmp_path):
    lines = log(GGA, "HEHDT,{1},T", front=lambda t: iso(t + 40))
    same(read_aid(tmp_path, "heading", lines)[0], [[t, k, 0] for k, t in enumerate(TIMES)])


def test_headings_that_are_marked_invalid(tmp_path):
    bodies = ["GPTHS,10,A", "GPTHS,11,V", "GPTHS,,V", "GPTHS,13,S", "GPTHS,14,A"]
    lines = [
        f"{t} {sentence(b)}"
        for t, one in zip(TIMES[:5], bodies, strict=True)
        for b in (one, "GPHDT,99,T")
    ]
    same(read_aid(tmp_path, "heading", lines)[0], [[NOON, 10, 0], [NOON + 4, 14, 0]])


@pytest.mark.parametrize(
    ("aid", "lines", "complaint"),
    [
        ("heading", log("HEHDT,10,T"), "nothing tells when"),
        ("heading", log(GGA, "IIHDT,,T"), "none of its THS, HDT or HPR sentences holds"),
        ("heading", log(GGA, "HCHDG,181.7,,,0.6,E"), "set heading.north to magnetic"),
        ("depth", log("SDDPT,4.1,0.0"), "NMEA log, which --depth does not read"),
        ("velocity", ['{"time":201.5,"vx":0.1,"velocity_valid":true}'], "JSON.*milliseconds"),
        ("fixes", ['{"class":"TPV","lat":45}'], "it is JSON"),
        ("fixes", ["%  GPST      x-ecef(m)      y-ecef(m)"], "RTKLIB solution in x-ecef"),
    ],
)
def test_what_cannot_be_used_is_refused_by_name(tmp_path, aid, lines, complaint):
    with pytest.raises(MarineAlignError, match=complaint):
        read_aid(tmp_path, aid, lines)


@pytest.mark.parametrize(
    ("body", "given", "reference", "speeds"),
    [
        ("VDVBW,5.0,0.5,A,6.0,-0.25,A", "ground", "ground", (6, 0.25)),
        ("VDVBW,5.0,0.5,A,6.0,-0.25,A", "water", "water", (5, -0.5)),
        ("VDVBW,5.0,,A,6.0,-0.25,V", "ground", "water", (5, np.nan)),
        ("VMVHW,,T,,M,06.11,N,11.31,K", "ground", "water", (6.11, np.nan)),
        ("VMVHW,,T,,M,,N,18.52,K", "ground", "water", (10, np.nan)),
    ],
)
def test_a_speed_log(tmp_path, body, given, reference, speeds):
    (tmp_path / "log").write_text("\n".join(log(body, front=iso)))
    file = AidFile(
        tmp_path / "log", AIDS["velocity"], (), Settings.of({"velocity.reference": given})
    )
    same(file.until(NOON + 20), [[t, *np.multiply(speeds, KNOT), np.nan] for t in TIMES])
    assert file.stated == {"velocity.reference": reference}


def test_a_log_through_the_water_sets_the_reference_unless_it_is_given(tmp_path, cli):
    (tmp_path / "log").write_text("\n".join(log("VMVHW,,T,,M,6,N,,K", front=iso)))
    command = ("replay", still_imu(tmp_path), "--velocity", tmp_path / "log")
    cli(*command, "--report", tmp_path / "r.html")
    assert "velocity.reference</td><td>water" in (tmp_path / "r.html").read_text()
    assert "to be water, and it is ground" in cli(*command, "--set", "velocity.reference=ground")[2]


POS = """% program   : RTKPOST ver.2.4.3
% obs start : 2024/06/01 12:00:18.0 GPST (week2316 561618.0s)
%
% (lat/lon/height=WGS84/ellipsoidal,Q=1:fix,2:float,3:sbas,4:dgps,5:single,6:ppp,ns=# of satellites)
%  GPST     latitude(deg) longitude(deg)  height(m)   Q  ns   sdn(m)   sde(m)   sdu(m)  sdne(m)  ratio
2024/06/01 12:00:18.500   45.510000000  -10.250000000   50.5000   1   9   0.0200   0.0300   0.0500  -0.01  9.9
"""


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"%  GPST": "%  UTC", "12:00:18.5": "12:00:00.5"},
        {"%  GPST": "%  JST", "12:00:18.5": "21:00:00.5"},
        {"2024/06/01 12:00:18.5": "2316 561618.5"},
        {"(deg)": "(d'\")", "45.510000000": "45 30 36.0", "-10.250000000": "-10 15 00.0"},
        {"  ": ","},
    ],
    ids=["GPST", "UTC", "JST", "weeks", "minutes", "commas"],
)
def test_an_rtklib_solution(tmp_path, changes):
    text = POS.replace("%  GPST", "% GPST") if "  " in changes else POS
    for old, new in changes.items():
        text = text.replace(old, new)
    rows, findings = read_aid(tmp_path, "fixes", text)
    same(rows, [[NOON + 0.5, 45.51, -10.25, 50.5, 0.03, 0.05]])
    assert not findings


def test_a_water_linked_logs_json(tmp_path):
    reports = [
        {"time": 201.0, "vx": k, "vy": 0.5, "vz": 0.25, "velocity_valid": k != 1}
        | {"transducers": [{"id": 0}], "time_of_validity": int(1e6 * (NOON + k))}
        for k in range(3)
    ]
    lines = ['6,"status":0}', *map(json.dumps, [*reports, {"type": "position_local", "x": 1}])]
    rows, findings = read_aid(tmp_path, "velocity", lines)
    same(rows, [[NOON, 0, 0.5, 0.25], [NOON + 2, 2, 0.5, 0.25]])
    assert not findings


@pytest.mark.parametrize("spread", [0, 10])
def test_times_since_the_last_report_are_refused(tmp_path, spread):
    times = 200 + spread * np.random.default_rng(0).uniform(-1, 1, 300)
    with pytest.raises(MarineAlignError, match=r"'time' does not rise.*since the last report"):
        read_aid(tmp_path, "velocity", ["time,vx", *(f"{t:.1f},1.5" for t in times)], start=0.0)


@settings(max_examples=60)
@given(st.floats(-89, 89), st.floats(-179.9, 179.9), st.integers(0, 86399_99), st.integers(1, 5))
def test_a_fix_equals_that_of_pynmea2(tmp_path, latitude, longitude, ticks, quality):
    def field(degrees, digits, letters):
        minutes = int(abs(degrees) % 1 * 6e6) / 1e5
        return f"{int(abs(degrees)):0{digits}}{minutes:08.5f},{letters[degrees < 0]}"

    clock = f"{ticks // 360000:02}{ticks // 6000 % 60:02}{ticks % 6000 / 100:05.2f}"
    place = f"{field(latitude, 2, 'NS')},{field(longitude, 3, 'EW')}"
    line = sentence(f"GNGGA,{clock},{place},{quality},09,1.0,-3.5,M,-20,M,,")
    (tmp_path / "log").write_text(line)
    theirs, time = pynmea2.parse(line, check=True), NOON - 43200 + ticks / 100
    rows = AidFile(tmp_path / "log", AIDS["fixes"]).until(time + 1)
    same(rows, [[time, theirs.latitude, theirs.longitude, -23.5, 0, 0]])


EVERYTHING = log(GGA, RMC, "GPGST,{0},1,1,1,0,2,2,5", "HEHDT,{1},T", "VDVBW,5,0,A,6,1,A", front=iso)
SAMPLES = {
    "checked": "\n".join(EVERYTHING[:20]),
    "unchecked": "\n".join(line[28:-3] for line in EVERYTHING[:20]),
    "pos": POS + POS.splitlines()[-1],
    "json": '{"vx":1,"vy":2,"vz":3,"velocity_valid":true,"time_of_validity":1717243200000000}\n'
    * 2,
    "table": "date,time,heading,sigma,valid,depth,lat,lon,vx\n"
    + "2024-06-01,12:00:00,1,1,true,1,1,1,1\n" * 3,
}
_PIECES = st.sampled_from([*',*$.-:% "\n9{', "nan", "inf", "1e999", "99999999999", "é", "\0"])


@pytest.mark.parametrize("sample", SAMPLES)
@settings(max_examples=80)
@given(st.lists(st.tuples(st.floats(0, 1), st.integers(0, 9), _PIECES), max_size=4), st.data())
def test_a_spoilt_log_is_read_or_refused_and_never_a_traceback(tmp_path, sample, edits, data):
    text, aid = SAMPLES[sample], data.draw(st.sampled_from(list(AIDS.values())))
    for place, cut, piece in edits:
        at = int(place * len(text))
        text = text[:at] + piece + text[at + cut :]
    (tmp_path / "log").write_text(text)
    try:
        rows = AidFile(tmp_path / "log", aid).until(NOON + 60)
    except MarineAlignError as error:
        rows = error
    if isinstance(rows, MarineAlignError):
        assert str(tmp_path) in str(rows)
    elif sample == "checked" and aid.name == "fixes":
        same(rows[:, 1:3], np.tile([45.51, -10.25], (len(rows), 1)))
