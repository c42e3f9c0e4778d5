"""Several feeds at once, and what goes out with no heading."""

import os
import socket
import struct
from contextlib import ExitStack, suppress

import numpy as np
import pynmea2
import pytest

from marine_align.simulation.trial import Trial
from test.ros.helpers import CASE, SETTINGS, flags, part, play_through

# isort: split
from marine_align import MarineAlignError
from marine_align.formats import streams
from marine_align.inertial import frames
from marine_align.ros import nmea_sender
from marine_align.settings.feeds import Feed
from test.ros.test_motion import listen
from test.ros.test_outputs import fill


class Receiver:
    def __init__(self, stack):
        self._socket = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))
        self._socket.bind(("127.0.0.1", 0))
        self._socket.setblocking(False)
        self.port, self._datagrams = self._socket.getsockname()[1], []

    def read(self):
        with suppress(BlockingIOError):
            while True:
                self._datagrams.append(self._socket.recv(1000))
        return self._datagrams

    def forget(self):
        self.read().clear()


@pytest.fixture
def receiver():
    with ExitStack() as stack:
        yield lambda: Receiver(stack)


def play_until(player, condition):
    assert any(condition() for _ in player)


def test_an_autopilot_and_a_sonar_beside_a_port_that_nobody_reads(harness, receiver):
    pilot, sonar, (ours, theirs) = receiver(), receiver(), os.openpty()
    fill(theirs)
    feeds = {
        "nmea": {"udp_port": pilot.port, "sentences": ["HDT", "GGA", "RMC"], "rate_hz": 4},
        "nmea2": {"udp_port": sonar.port, "sentences": ["KMB"], "rate_hz": 25},
        "nmea3": {"serial_port": os.ttyname(theirs), "sentences": ["EM3000"], "rate_hz": 25},
        "nmea4": {"sentences": ["TSS1"]},
    }
    told = {f"{group}.{key}": value for group in feeds for key, value in feeds[group].items()}
    harness.start(SETTINGS | told | {"output.rate_hz": 1})
    play_through(harness, part(0, 60))
    player = harness.node.play([part(60, 120)], 1.0)
    play_until(player, lambda: flags(harness)[-1] and "Check nmea3.serial_port" in harness.log)
    pilot.forget()
    sonar.forget()
    play_until(player, lambda: len(pilot.read()) >= 18)
    os.close(theirs)
    os.close(ours)

    sentences = [pynmea2.parse(data.decode(), check=True) for data in pilot.read()]
    assert {one.sentence_type for one in sentences} == {"HDT", "GGA", "RMC"}
    assert len(sonar.read()) > 2 * len(sentences) / 3
    # At the offsets that pykmall reads.
    seconds, nanoseconds, status = struct.unpack_from("<3I", sonar.read()[-1], 8)
    latitude, _, _, roll, pitch, heading = struct.unpack_from("<2d4f", sonar.read()[-1], 20)
    truth = Trial(CASE, 0).truth_deg(seconds + 1e-9 * nanoseconds)
    assert status & 0b11111 == 0
    assert (abs(frames.wrap_deg(truth - [heading, pitch, roll])) < [0.5, 0.05, 0.05]).all()
    gga = next(one for one in sentences if one.sentence_type == "GGA")
    assert (gga.gps_qual, gga.latitude) == (1, pytest.approx(latitude, abs=1e-4))
    assert {message.data[3:6] for message in harness.heard["alignment/nmea"]} == {
        "HDT",
        "GGA",
        "RMC",
    }
    assert "nmea4.sentences need a port" in harness.log


@pytest.mark.long
def test_each_feed_may_describe_a_point_of_its_own(harness, receiver):
    plain, mast = receiver(), receiver()
    told = {
        "nmea.udp_port": plain.port,
        "nmea2.udp_port": mast.port,
        "nmea2.point_m": [20.0, 0.0, 15.0],
    }
    harness.start(SETTINGS | told | {"nmea.sentences": ["KMB"], "nmea2.sentences": ["KMB"]})
    play_through(harness, part(0, 60))
    player = harness.node.play([part(60, 120)], 1.0)
    play_until(player, lambda: flags(harness)[-1])
    plain.forget()
    mast.forget()
    play_until(player, lambda: len(mast.read()) > 20)
    # By their time: the height, roll, pitch, heading and heave.
    low, high = (
        {data[8:16]: struct.unpack_from("<5f", data, 36) for data in one.read()}
        for one in (plain, mast)
    )
    times = low.keys() & high.keys()
    assert len(times) > 10
    for time in times:
        roll, pitch = np.radians(low[time][1:3])
        above = 20.0 * np.sin(pitch) + 15.0 * np.cos(pitch) * np.cos(roll)
        assert high[time][0] - low[time][0] == pytest.approx(above, abs=0.01)
        assert low[time][4] - high[time][4] == pytest.approx(above - 15.0, abs=0.15)


@pytest.mark.parametrize("wanted", [True, False])
@pytest.mark.long_but("True")
def test_heave_and_level_with_no_heading(harness, receiver, wanted):
    sonar, heaves = receiver(), listen(harness, streams.HEAVE, streams.TYPES[streams.HEAVE])
    told = {"nmea.udp_port": sonar.port, "nmea.sentences": ["HDT", "TSS1"], "output.rate_hz": 2}
    told |= {"aligned.heading_sigma_deg": 1e-3, "output.without_heading": wanted}
    harness.start(SETTINGS | told)
    play_through(harness, part(0, 60))
    sonar.forget()
    play_until(harness.node.play([part(60, 120)], 1.0), lambda: len(sonar.read()) > 15)
    assert (any(flags(harness)), harness.heard["imu/data"]) == (False, [])
    assert {data for data in sonar.read() if data[:1] == b"$"} == {b"$HEHDT,,T*01\r\n"}
    assert {data[13:14].upper() for data in sonar.read() if data[:1] == b":"} == (
        {b"G"} if wanted else set()
    )
    assert bool(heaves) == wanted

    harness.wait_until(lambda: "imu_silent" in harness.log)
    sonar.forget()
    harness.wait_until(lambda: len(sonar.read()) > 3)
    assert not any(data[:1] == b":" for data in sonar.read())


@pytest.mark.parametrize(
    ("second", "complaint"),
    [
        (Feed(udp_port=1, udp_host="sonar"), "nmea2.udp_host must be an IP address"),
        (Feed(serial_port="link"), "nmea.serial_port and nmea2.serial_port are one device"),
        (Feed(serial_port="other", sentences=("KMB",), rate_hz=50), "66000 baud; raise nmea2.baud"),
    ],
)
def test_a_feed_that_cannot_work_is_named(second, complaint, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "link").symlink_to("port")
    with pytest.raises(MarineAlignError, match=complaint):
        nmea_sender._vet({"nmea": Feed(serial_port="port"), "nmea2": second})
