"""A velocity log in bags and tables."""

import json
import re

import numpy as np
import pytest
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from marine_align import MarineAlignError
from marine_align.formats import aid_messages
from marine_align.formats.aid_formats import AIDS
from marine_align.formats.aid_messages import DVL
from marine_align.formats.bags import writer
from marine_align.formats.bags.types import typestore
from marine_align.formats.messages import Decoder, Raw
from marine_align.formats.tables.aid_file import AidFile

# The fields with which marine_acoustic_msgs/Dvl begins, and a few of those that follow.
DVL_FIELDS = """std_msgs/Header header\nuint8 velocity_mode\nuint8 dvl_type
geometry_msgs/Vector3 velocity\nfloat64[9] velocity_covar\nfloat64 altitude\nfloat64 course_gnd
float64 speed_gnd\nuint8 num_good_beams\nfloat32 sound_speed\nbool beam_ranges_valid
bool beam_velocities_valid\nfloat64 more"""


@pytest.mark.parametrize("frame", ["", "dvl", "dvl_link"])
@pytest.mark.parametrize("form", ["little", "big", "ros1"])
def test_a_dvl_message_by_its_first_fields(form, frame):
    store = get_typestore(Stores.ROS1_NOETIC if form == "ros1" else Stores.ROS2_JAZZY)
    store.register(get_types_from_msg(DVL_FIELDS, DVL))
    stamp = store.types["builtin_interfaces/msg/Time"](7, 500_000_000)
    header = store.types["std_msgs/msg/Header"](*[3] * (form == "ros1"), stamp, frame)
    velocity = store.types["geometry_msgs/msg/Vector3"](1.5, -0.25, 0.125)
    payloads = []
    for mode, valid in ((1, False), (2, False), (1, True), (1, False)):
        rest = np.full(9, -1.0), 30.0, 0.0, 0.0, 4, 1500.0, True, valid, -1.1
        message = store.types[DVL](header, mode, 0, velocity, *rest)
        payloads.append(
            bytes(
                store.serialize_ros1(message, DVL)
                if form == "ros1"
                else store.serialize_cdr(message, DVL, little_endian=form == "little")
            )
        )
    decoder = Decoder(None, is_cdr=form != "ros1")
    rows = aid_messages.velocity(decoder, Raw([1, 2, 3, 4, 5], [*payloads, b"short"]), DVL)
    # A driver that has never set the flag is believed without it.
    np.testing.assert_equal(rows, [*[[7.5, 1.5, -0.25, 0.125]] * 2, [7.5, *[np.nan] * 3]])
    assert (decoder.other_track, decoder.undecodable) == (1, 1)


@pytest.mark.parametrize("kind", aid_messages.VELOCITIES[:3])
def test_the_standard_messages(kind):
    def make(name, *values):
        return writer.make(f"geometry_msgs/msg/{name}", *values)

    twist = make("Twist", make("Vector3", 1.5, 0.5, 0.25), make("Vector3", 0.0, 0.0, 0.0))
    doubted = make("TwistWithCovariance", twist, np.diag([0.01, 0.01, 1e6, 0, 0, 0]).ravel())
    pose = make("Pose", make("Point", 0.0, 0.0, 0.0), make("Quaternion", 0.0, 0.0, 0.0, 1.0))
    body = {
        "TwistStamped": [twist],
        "TwistWithCovarianceStamped": [doubted],
        "Odometry": ["", make("PoseWithCovariance", pose, np.zeros(36)), doubted],
    }[kind.rpartition("/")[2]]
    payload = typestore().serialize_cdr(writer.make(kind, writer.header(10**9, ""), *body), kind)
    rows = aid_messages.velocity(
        Decoder(typestore().deserialize_cdr), Raw([0], [bytes(payload)]), kind
    )
    up = 0.25 if body == [twist] else np.nan
    np.testing.assert_equal(rows, [[1.0, 1.5, 0.5, up]])


@pytest.mark.parametrize(
    "text",
    [
        "t,vx\n1,2.5\n2,2.75\n",
        "t,vx,vy,vz\n1,2.5,,\n2,2.75,,\n",
        "t,vx,vy,vz\n1,2.5\n2,2.75\n",
        "T;VX;VY;VZ\n1;2,5;NaN;NaN\n2;2,75;NaN;NaN\n",
    ],
)
def test_a_single_axis_in_a_table(tmp_path, text):
    (tmp_path / "log.csv").write_text(text)
    rows = AidFile(tmp_path / "log.csv", AIDS["velocity"]).until(5.0)
    np.testing.assert_equal(rows, [[1, 2.5, np.nan, np.nan], [2, 2.75, np.nan, np.nan]])


def test_a_table_that_is_no_log(tmp_path):
    (tmp_path / "log.csv").write_text("t,depth\n1,2\n")
    with pytest.raises(MarineAlignError, match="columns of a depth gauge, which --depth takes"):
        AidFile(tmp_path / "log.csv", AIDS["velocity"])


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
@pytest.mark.long_but("sqlite3")
def test_a_simulated_log_through_every_command(cli, tmp_path, storage):
    bag = tmp_path / "bag"
    assert (
        "--velocity-topic"
        in cli("simulate", "diving_dvl", bag, "--duration", 220, "--storage", storage)[1]
    )
    given = (bag, "--config", bag / "settings.yaml")
    assert "topics of such a type: /alignment/velocity" in cli("check", *given, "--duration", 20)[1]
    assert "aids     berth" in cli("replay", *given, "--duration", 70)[1]
    assert "its topics are" in cli("replay", *given, "--velocity-topic", "/fix")[2]

    given += ("--velocity-topic", "/alignment/velocity")
    outputs = ("--report", tmp_path / "r.html", "--csv", tmp_path / "r.csv")
    status, out, _ = cli("replay", *given, "--json", *outputs)
    assert (status, json.loads(out)["aids"]) == (0, ["velocity"])
    assert "The velocity log" in (tmp_path / "r.html").read_text()
    assert ",velocity" in (tmp_path / "r.csv").read_text().splitlines()[-1]
    if storage == "mcap":
        assert re.search(
            r"440 readings.*at \(3\.\d, -?0\.\d, -[34]\.\d\) m", cli("check", *given)[1], re.DOTALL
        )
        assert re.search(r"fine kf .*velocity_unused", cli("compare", *given, "--duration", 80)[1])
