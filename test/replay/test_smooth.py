"""`replay --smooth`, `--csv-rate`, and the topics in a bag."""

import csv
from dataclasses import replace

import numpy as np
import pytest
from rosbags.highlevel import AnyReader
from scipy.spatial.transform import Rotation

from benchmarks import motion
from marine_align.formats.bags import writer
from marine_align.inertial import frames
from marine_align.simulation.equipment import Imu
from marine_align.simulation.scenarios import SCENARIOS
from marine_align.simulation.trial import EPOCH, Trial
from test.support import scenario, simulated

IMU = Imu(rate_hz=20.0)


def table(path):
    rows = list(csv.DictReader(path.read_text().splitlines()))
    return {name: np.array([row[name] for row in rows]) for name in rows[0]}


def heard(path):
    found = {}
    with AnyReader([path]) as reader:
        for connection, _, data in reader.messages():
            found.setdefault(connection.topic, []).append(
                reader.deserialize(data, connection.msgtype)
            )
    return found


@pytest.mark.parametrize("name", ["harbour", "harbour_no_fix", "diving_dvl"])
@pytest.mark.long
def test_the_first_second_is_as_good_as_the_last(name):
    found = [motion.errors(scenario(name, 600, imu=IMU), seed, True) for seed in range(3)]
    (first, ratio), (last, _) = (
        motion.pooled(found, "heading", *span) for span in ((0, 1.1), (599, 601))
    )
    assert first < 1.2 * last + 0.3
    assert ratio < 1.6
    assert name == "diving_dvl" or motion.pooled(found, "heave")[0] < 0.015


def test_smoothing_through_a_departure_stays_honest():
    found = [motion.errors(scenario("imo_a424", 700, imu=IMU), 0, True)]
    assert all(
        motion.pooled(found, name, 0)[1] < 2.5 for name in ("heading", "velocity", "position")
    )


def test_every_sample_from_the_first(cli, rtk_bag, tmp_path):
    outputs = ("--csv", tmp_path / "a.csv", "--csv-rate", 0, "--report", tmp_path / "a.html")
    assert cli("replay", rtk_bag, "--smooth", *outputs)[0] == 0
    found, trial = table(tmp_path / "a.csv"), Trial(SCENARIOS["harbour_rtk"], 3)
    times = found["stamp"].astype(float) - EPOCH
    assert times == pytest.approx(np.arange(1, 9001) / 100, abs=1e-5)
    assert set(found["aligned"]) == {"true"}
    truth = frames.to_bridge_deg(trial.motion.nav_from_vessel(times))
    for name, true in zip(("heading", "pitch", "roll"), truth.T, strict=True):
        errors = frames.wrap_deg(found[f"{name}_deg"].astype(float) - true)
        assert (abs(errors) < 4 * found[f"{name}_sigma_deg"].astype(float)).all()
    heights = trial.motion.position(times, np.array(IMU.arm_m))[:, 2]
    assert found["height_m"].astype(float) == pytest.approx(heights, abs=0.25)
    assert np.std(found["heave_m"].astype(float) - heights) < 0.03
    assert "smoothed: each moment" in (tmp_path / "a.html").read_text()


def test_a_rate_without_smoothing(cli, rtk_bag, tmp_path):
    assert cli("replay", rtk_bag, "--csv", tmp_path / "a.csv", "--csv-rate", 5)[0] == 0
    found = table(tmp_path / "a.csv")
    assert np.diff(found["stamp"].astype(float))[1:] == pytest.approx(0.2, abs=1e-5)
    assert (found["heading_deg"][0], found["aligned"][-1]) == ("", "true")
    assert "add --csv" in cli("replay", rtk_bag, "--smooth")[2]


def test_each_attempt_is_smoothed_by_itself(cli, tmp_path):
    case = scenario("harbour_rtk", 200, imu=IMU)
    with writer.bag_at(tmp_path / "bag") as bag:
        bag.write_sensors(simulated(case).rows(np.r_[0:1900, 2000:4000]))
    assert cli("replay", tmp_path / "bag", "--smooth", "--csv", tmp_path / "a.csv")[0] == 0
    found = table(tmp_path / "a.csv")
    times = found["stamp"].astype(float) - EPOCH
    assert np.diff(times).max() < 8
    truth = frames.to_bridge_deg(Trial(case, 0).motion.nav_from_vessel(times))[:, 0]
    assert abs(frames.wrap_deg(found["heading_deg"].astype(float) - truth)).max() < 0.3


def test_a_turntable():
    case = scenario(
        "harbour_rtk", 150, imu=replace(IMU, rate_hz=50.0, turntable_deg_per_s=(6.0, 18.0))
    )
    assert motion.pooled([motion.errors(case, 0, True)], "heading", 0)[0] < 4


@pytest.mark.parametrize("smooth", [[], ["--smooth"]], ids=["live", "smooth"])
def test_the_new_topics_as_rosbags_reads_them(cli, tmp_path, smooth):
    case = scenario("underway", 90, imu=IMU, heading_deg=30.0)
    with writer.bag_at(tmp_path / "bag") as bag:
        bag.write_sensors(simulated(case))
    settings = ("--set", "output.publish_tf=true", "--set", "output.rate_hz=2")
    assert cli("replay", tmp_path / "bag", "--bag", tmp_path / "out", *settings, *smooth)[0] == 0
    found, trial = heard(tmp_path / "out"), Trial(case, 0)
    odometry, fix, heave, imu, (tf,) = (
        *(
            found[f"/{topic}"][-1]
            for topic in ("alignment/odometry", "alignment/fix", "alignment/heave", "imu/data")
        ),
        found["/tf"][-1].transforms,
    )
    assert (
        len({len(found[t]) for t in ("/alignment/odometry", "/alignment/fix", "/tf", "/imu/data")})
        == 1
    )
    assert (len(found["/imu/data"]) > 170) == bool(smooth)
    assert (odometry.header.frame_id, odometry.child_frame_id) == ("odom", "base_link")
    assert (tf.header, tf.child_frame_id, tf.transform.rotation) == (
        odometry.header,
        "base_link",
        imu.orientation,
    )
    assert tf.transform.translation.x == odometry.pose.pose.position.x

    now, arm = np.array([90.0]), np.array(IMU.arm_m)
    truth, position = trial.motion.position(now, arm)[0], odometry.pose.pose.position
    assert [fix.latitude, fix.longitude] == pytest.approx(np.degrees(truth[:2]), abs=2e-6)
    assert (fix.status.status, fix.position_covariance_type) == (0, 3)
    assert 1e-5 < fix.position_covariance[0] < 0.1
    assert [position.x, position.y] == pytest.approx([225, 390], abs=12)
    assert heave.vector.z == pytest.approx(truth[2] - arm[2], abs=0.2)
    q, v = imu.orientation, odometry.twist.twist.linear
    in_nav = Rotation.from_quat([q.x, q.y, q.z, q.w]).apply([v.x, v.y, v.z])
    assert in_nav == pytest.approx(trial.motion.velocity(now, arm)[0], abs=0.03)
    assert odometry.pose.covariance[35] == imu.orientation_covariance[8]
