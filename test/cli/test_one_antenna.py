"""A first bag of a boat with one antenna, from `simulate` through `check` to the frames."""

import pytest
from rosbags.highlevel import AnyReader

from marine_align.formats import settings_file
from marine_align.formats.bags import writer
from test.support import ROOT

VELOCITY = "--gnss-velocity-topic", "/alignment/gnss_velocity"


@pytest.fixture
def bag(cli, tmp_path):
    status, out, _ = cli("simulate", "one_antenna", tmp_path / "bag", "--duration", 120)
    assert (status, " ".join(VELOCITY) in out) == (0, True)
    return tmp_path / "bag"


def transforms(bag, topic):
    with AnyReader([bag], default_typestore=writer.types()) as reader:
        (connection,) = (one for one in reader.connections if one.topic == topic)
        messages = (
            reader.deserialize(data, c.msgtype) for c, _, data in reader.messages([connection])
        )
        return connection, [one for message in messages for one in message.transforms]


def test_a_simulated_bag_holds_its_static_transforms(bag):
    connection, found = transforms(bag, "/tf_static")
    arms = {one.child_frame_id: one.transform.translation.z for one in found}
    assert arms == {"imu_link": 0.0, "antenna": 1.8}
    assert {one.header.frame_id for one in found} == {"base_link"}
    assert connection.ext.offered_qos_profiles[0].durability.name == "TRANSIENT_LOCAL"


def test_check_proposes_limits_with_which_it_aligns(cli, bag, tmp_path):
    written = tmp_path / "boat.yaml"
    cli("check", bag, *VELOCITY, "--set", "imu.grade=mems", "--write-config", written)
    values = settings_file.read(written)
    assert 3.0 <= values["aligned.heading_sigma_deg"] <= 10.0
    assert 0.2 < values["aligned.level_sigma_deg"] <= 2.0
    assert cli("replay", bag, *VELOCITY, "--config", written)[0] == 0


@pytest.mark.parametrize("smooth", [[], ["--smooth"]], ids=["live", "smoothed"])
@pytest.mark.long_but("live")
def test_the_example_settings_give_the_whole_tree(cli, bag, tmp_path, smooth):
    config = ROOT / "config" / "one_antenna.yaml"
    assert (
        cli("replay", bag, *VELOCITY, "--config", config, "--bag", tmp_path / "out", *smooth)[0]
        == 0
    )
    firsts = {}
    for one in transforms(tmp_path / "out", "/tf")[1]:
        firsts.setdefault((one.header.frame_id, one.child_frame_id), one.header.stamp.sec)
    assert set(firsts) == {("odom", "base_link"), ("map", "odom")}
    assert (firsts["odom", "base_link"] < firsts["map", "odom"]) == (not smooth)
