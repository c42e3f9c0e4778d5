import gzip
import json
from datetime import datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from marine_align import MarineAlignError
from marine_align.formats.recording import Recording, Selection
from marine_align.simulation.equipment import Imu
from test.support import result_of, scenario, simulated

CASE = scenario("harbour_rtk", 80, imu=Imu(rate_hz=50.0))
DATA = simulated(CASE)
ALL = np.column_stack([DATA.stamps, DATA.gyro, DATA.accel])
ROWS = ALL[:300]
HEAD = "t,gx,gy,gz,ax,ay,az"
FIELDS = [
    f"{name}{{0}}{axis}" for name in ("angular_velocity", "linear_acceleration") for axis in "xyz"
]


def text(head=HEAD, stamp=repr, number=repr, rows=ROWS):
    return (
        "\n".join(
            [head, *(",".join([stamp(t), *map(number, values)]) for t, *values in rows.tolist())]
        )
        + "\n"
    )


def nanoseconds(t):
    return str(round(t * 1e6) * 1000)


def iso(t, hours=0):
    return datetime.fromtimestamp(t, timezone(timedelta(hours=hours))).isoformat(
        timespec="milliseconds"
    )


def plotjuggler():
    head = "__time,/fix/latitude,/imu/header/stamp," + ",".join(
        f"/imu/{field.format('/')}" for field in FIELDS
    )
    return text(head, lambda t: f"{t + 0.004},45.0,,,,,,,\n{t + 0.005},,{t}")


SAME = {
    "plain": text().encode(),
    "gzip": gzip.compress(text().encode()),
    "bom and crlf": text().replace("\n", "\r\n").encode("utf-8-sig"),
    "cr": text().replace("\n", "\r").encode(),
    "utf-16 tabs": text().replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": text().encode("utf-16-be"),
    "decimal commas": ("sep=;\n" + text().replace(",", ";").replace(".", ",")).encode(),
    "quoted decimal commas": text(
        stamp=lambda t: f'"{t}"'.replace(".", ","), number=lambda v: f'"{v}"'.replace(".", ",")
    ).encode(),
    "thousands": text(stamp=lambda t: f'"{t:,.2f}"').encode(),
    "titles, units and blanks": (
        "Trial 7, Måløy\n\n" + text(HEAD + "\ns,rad/s,rad/s,rad/s,m/s²,m/s²,m/s²") + ",,,,,,\n\n"
    ).encode("cp1252"),
    "case and spaces": text(" T , GX [rad/s], GY, GZ, Ax, Ay, Az").replace(",", ", ").encode(),
    "numpy's header": text("# " + HEAD).replace(",", " ").encode(),
    "typographic minus": text().replace(",-", ",\u2212").encode(),
    "full-width": text(number=lambda v: repr(v).replace(".", "\uff0e")).encode(),
    "other order": text("t,ax,ay,az,gx,gy,gz", rows=ROWS[:, [0, 4, 5, 6, 1, 2, 3]]).encode(),
    "nanoseconds": text(stamp=nanoseconds).encode(),
    "milliseconds": text(stamp=lambda t: str(round(t * 1e3))).encode(),
    "iso 8601": text(stamp=lambda t: iso(t).replace("+00:00", "Z")).encode(),
    "iso 8601 with a zone": text(stamp=lambda t: iso(t, -5)).encode(),
    **{
        f"dates as {form}": text(
            stamp=lambda t, form=form: datetime.fromtimestamp(t, timezone.utc).strftime(
                f"{form} %H:%M:%S.%f"
            )
        ).encode()
        for form in ("%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y")
    },
    "a row of no units": text(HEAD + "\ns,-,-,-,-,-,-").encode(),
    "rostopic": text(
        "%time,field.header.stamp,field.header.frame_id,"
        + ",".join(f"field.{field.format('.')}" for field in FIELDS),
        lambda t: f"{nanoseconds(t + 0.5)},{nanoseconds(t)},imu",
    ).encode(),
    "plotjuggler": plotjuggler().encode(),
    "euroc": text(
        "#timestamp [ns],"
        + ",".join(
            f"{n}_RS_S_{x} [{u}]" for n, u in (("w", "rad s^-1"), ("a", "m s^-2")) for x in "xyz"
        ),
        nanoseconds,
    ).encode(),
    "ros2 topic echo": "".join(
        f"{int(t)},{round(t % 1 * 1e6) * 1000},imu_link,0.0,0.0,0.0,1.0,-1.0{',0.0' * 8},"
        f"{gx},{gy},{gz}{',0.0' * 9},{ax},{ay},{az}{',0.0' * 9}\n"
        for t, gx, gy, gz, ax, ay, az in ROWS.tolist()
    ).encode(),
}


def read(folder, content):
    path = folder / "samples.csv"
    path.write_bytes(content)
    recording = Recording(path, Selection())
    return np.concatenate(
        [np.column_stack([b.stamps, b.gyro, b.accel]) for b in recording.blocks()]
    ), recording.damage


@pytest.mark.parametrize("form", SAME)
def test_every_form_reads_the_same(tmp_path, form):
    rows, damage = read(tmp_path, SAME[form])
    assert np.array_equal(rows[:, 1:], ROWS[:, 1:])
    assert abs(rows[:, 0] - ROWS[:, 0]).max() < 1e-6
    assert not damage


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("", "no header"),
        (HEAD, "no readable IMU samples"),
        (text(HEAD.replace("gy", "pitch")), "columns gy;"),
        (text().replace(HEAD, HEAD + ",gx"), "could each be gx"),
        (text(number=lambda v: repr(v).replace(".", ",")), "line 2 .*13 cells under 7.*semicolons"),
        (text(stamp=lambda t: "01/02/2024 10:00:00"), "ambiguous"),
        (text(stamp=lambda t: str(round((t - ROWS[0, 0]) * 1e3))), "t_ms"),
        (text(rows=ROWS[::-1]), "oldest first"),
        ("x" * 300_000, "line of over"),
        ("PK\3\4", "save the sheet as CSV"),
        (text(rows=ROWS * [1, 1, np.nan, 1, 1, 1, 1]).replace("nan", ""), "column 'gy' is empty"),
        (text("t,gx [deg/s],gy [rad/s],gz,ax,ay,az"), "gy .* not in the unit of the other axes"),
    ],
    ids=range(12),
)
def test_what_cannot_be_read_is_named(tmp_path, content, complaint):
    with pytest.raises(MarineAlignError, match=complaint):
        read(tmp_path, content.encode())


def test_a_bad_line_and_a_cut_archive_are_reported(tmp_path):
    lines = text().split("\n")
    lines[50] = lines[50].replace(".", "x", 2)
    rows, damage = read(tmp_path, "\n".join(lines).encode())
    assert len(rows) == len(ROWS) - 1
    assert "line 51" in damage[0]
    rows, damage = read(tmp_path, gzip.compress(text(rows=ALL).encode())[:-30_000])
    assert np.array_equal(rows, ALL[: len(rows)])
    assert len(rows) > 3000
    assert "cut short" in damage[0]


def test_fixes_from_a_second_file(tmp_path, cli):
    (tmp_path / "imu.csv").write_text(text(rows=ALL))
    (tmp_path / "fixes.csv").write_text(
        text("t,latitude,longitude,altitude", rows=DATA.readings["fixes"][:, :4])
    )
    result = json.loads(
        cli("replay", tmp_path / "imu.csv", "--fixes", tmp_path / "fixes.csv", "--json")[1]
    )
    block = simulated(CASE)
    block.readings["fixes"][:, 4:] = 0.0
    assert result["heading_deg"] == result_of(block, {}).heading_deg
    (tmp_path / "fixes.csv").write_text("t,latitude,longitude,altitude\n1,45,10,0\n2,45,10,0\n")
    assert "one clock" in cli("replay", tmp_path / "imu.csv", "--fixes", tmp_path / "fixes.csv")[2]


@settings(max_examples=150)
@given(st.sampled_from(list(SAME)), st.floats(0, 1), st.binary(max_size=8), st.integers(0, 30))
def test_no_damage_gives_a_traceback(tmp_path, form, place, new, removed):
    at = int(place**3 * len(SAME[form]))
    try:
        rows, _ = read(tmp_path, SAME[form][:at] + new + SAME[form][at + removed :])
    except MarineAlignError:
        return
    assert rows.shape[1] == 7
