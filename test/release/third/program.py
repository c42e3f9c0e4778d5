"""A user's program, written against the third release (commit 88f4c3c). Never edit it to make a test pass.

The vessel of the second release's program gains a compass, a depth gauge and a USBL, and a MEMS IMU
beside its own. All is in closed form.
"""

from pathlib import Path

import numpy as np
import pytest
import yaml

from test.release.second import program as voyage

STORED = Path(__file__).with_name("stored")
DRAUGHT = 5.0  # of the IMU and the gauge, below the mean surface
COMPASS_OFFSET = 2.0  # heading.offset_deg in the stored settings
SAVED_AFTER_S = 150.0  # the stored states are from so much of the voyage
AIDS = ("fixes", "velocity", "heading", "depth", "acoustic")
_SECONDS = voyage.FIRST_STAMP + np.arange(1, voyage.SECONDS + 1)


def settings(name="settings.yaml"):
    return yaml.safe_load((STORED / name).read_text())["/**"]["ros__parameters"]


def mems_imu():
    """Stamps, rates and accelerations, with biases of up to 0.2 °/s and 2 mg."""
    stamps, gyro, accel = voyage.imu()
    noise = np.random.default_rng(3).standard_normal((2, len(stamps), 3))
    gyro = gyro + np.radians([0.2, -0.1, 0.15]) + 4e-4 * noise[0]
    return stamps, gyro, accel + np.array([0.01, -0.02, 0.015]) + 4e-3 * noise[1]


def headings():
    scatter = np.random.default_rng(4).normal(0.0, 0.1, len(_SECONDS))
    return np.column_stack([_SECONDS, voyage.HEADING + COMPASS_OFFSET + scatter])


def depths():
    scatter = np.random.default_rng(5).normal(0.0, 0.01, len(_SECONDS))
    return np.column_stack([_SECONDS, DRAUGHT - voyage.heave(_SECONDS) + scatter])


def acoustic():
    stamps = _SECONDS[::2]
    scatter = np.random.default_rng(6).normal(0.0, [1e-5, 1.5e-5, 1.0], (len(stamps), 3))
    return np.column_stack([stamps, np.column_stack(voyage.place(stamps)) + scatter])


def readings():
    """By the names of `align`'s arguments."""
    tables = voyage.fixes(), voyage.log(), headings(), depths(), acoustic()
    return dict(zip(AIDS, tables, strict=True))


def reference():
    """The truth at the output point, five times a second."""
    stamps = voyage.imu()[0][::4]
    level, place = 0.0 * stamps, voyage.place(stamps, voyage.POINT)
    angles = level + voyage.HEADING, level, level
    return np.column_stack([stamps, *angles, voyage.heave(stamps), *place])


def velocity(stamp):
    """East, north and up."""
    course = np.radians(voyage.HEADING)
    up = (voyage.heave(stamp + 0.01) - voyage.heave(stamp - 0.01)) / 0.02
    return voyage.SPEED * np.sin(course), voyage.SPEED * np.cos(course), up


def assert_true_to_the_voyage(row):
    """The fields that this release added, in a result or a row of its table."""
    stamp = float(row["stamp"])
    assert float(row["heading_deg"]) == pytest.approx(voyage.HEADING, abs=0.5)
    depth = DRAUGHT - voyage.POINT[2] - voyage.heave(stamp)
    assert float(row["depth_m"]) == pytest.approx(depth, abs=0.6)
    found = [float(row[f"velocity_{axis}_m_per_s"]) for axis in ("east", "north", "up")]
    assert found == pytest.approx(velocity(stamp), abs=0.15)


def write_inputs(folder):
    imu, half = np.column_stack(voyage.imu()), voyage.SECONDS * voyage.RATE // 2
    of_imu, of_place = "t,gx,gy,gz,ax,ay,az", "latitude,longitude,altitude"
    for name, header, rows in (
        ("imu", of_imu, imu),
        ("first_half", of_imu, imu[:half]),
        ("second_half", of_imu, imu[half:]),
        ("mems", of_imu, np.column_stack(mems_imu())),
        ("fixes", f"t,{of_place}", voyage.fixes()),
        ("velocity", "t,vx,vy,vz", voyage.log()),
        ("heading", "t,heading_deg", headings()),
        ("depth", "t,depth_m", depths()),
        ("acoustic", f"t,{of_place}", acoustic()),
        ("reference", f"t,heading_deg,pitch_deg,roll_deg,heave_m,{of_place}", reference()),
    ):
        np.savetxt(Path(folder, f"{name}.csv"), rows, delimiter=",", header=header, comments="")


def _options(aids):
    return " ".join(f"--{name} {name}.csv" for name in aids)


def commands():
    """Run in the folder of the inputs, they write the stored files of these names. The first two
    also print theirs."""
    ship = f"{_options(AIDS)} --config settings.yaml"
    boat = f"{_options(['fixes', 'heading'])} --config mems.yaml"
    until = f"--duration {SAVED_AFTER_S:g}"
    return {
        "result.json": (
            f"replay first_half.csv second_half.csv --join {ship} {until} --json "
            "--csv result.csv --csv-rate 0.1 --sbet result.sbet --smrmsg result.smrmsg "
            "--geojson result.geojson --save-state state.json --reference reference.csv "
            "--limit heading_deg=1 --limit position_m.max=5"
        ),
        "calibration.json": (
            f"calibrate imu.csv {ship} --duration 70 --json --write-config calibrated.yaml"
        ),
        "mems_state.json": f"replay mems.csv {boat} {until} --save-state mems_state.json",
    }
