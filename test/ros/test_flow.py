"""The nodes beside a player that waits for them, and beside a driver that does not."""

import signal
import threading
import time

import numpy as np
import pytest

from test.ros.helpers import SETTINGS, flags, part, play_through, stamp_of
from test.support import result_of


@pytest.mark.long
def test_the_player_waits_for_a_node_that_stands_still(harness):
    harness.start(SETTINGS | {"output.rate_hz": 0})
    fine, block = harness.processes["fine_alignment"], part(0, 170)
    playing = harness.node.play([block], 0.0)
    while next(playing) < block.stamps[0] + 50:
        pass
    # What follows is more than Fast DDS would keep for it.
    fine.send_signal(signal.SIGSTOP)
    threading.Timer(3.0, fine.send_signal, [signal.SIGCONT]).start()
    for _ in playing:
        pass
    harness.wait_until(lambda: abs(stamp_of(harness.status) - block.stamps[-1]) < 1e-4)
    assert harness.status.heading_deg == pytest.approx(
        result_of(block, SETTINGS).heading_deg, abs=1e-6
    )
    harness.wait_until(
        lambda: abs(stamp_of(harness.heard["imu/data"][-1]) - block.stamps[-1]) < 1e-4
    )
    stamps = np.array([stamp_of(message) for message in harness.heard["imu/data"]])
    assert stamps[0] < block.stamps[0] + 60
    assert np.diff(stamps) == pytest.approx(0.02, abs=1e-5)


def test_a_node_that_falls_behind_says_so_and_sends_nothing_stale(harness):
    harness.start(SETTINGS | {"output.rate_hz": 0})
    play_through(harness, part(0, 60))
    harness.as_driver()
    harness.wait_until(lambda: harness.status.state == "fault" and not flags(harness)[-1])
    fine, sent = harness.processes["fine_alignment"], {}
    playing = harness.node.play([part(60, 120)], 1.0)

    def play_until(condition):
        while not condition():
            sent[next(playing)] = time.monotonic()

    def long_since_sent():
        return [stamp for stamp, at in sent.items() if stopped + 0.1 < at < time.monotonic() - 1.1]

    def found():
        return [
            (s.aligned, f.code)
            for s in harness.heard["alignment/status"][count:]
            for f in s.findings
        ]

    play_until(lambda: flags(harness)[-1] and harness.status.aligned)
    fine.send_signal(signal.SIGSTOP)
    stopped, count = time.monotonic(), len(harness.heard["alignment/status"])
    # Counted in samples, as a stopped subscriber can hold up the publisher for seconds.
    play_until(lambda: len(long_since_sent()) >= 90)
    stale = long_since_sent()
    fine.send_signal(signal.SIGCONT)
    play_until(
        lambda: (
            found()
            and harness.status.aligned
            and stamp_of(harness.heard["imu/data"][-1]) > stale[-1] + 2
        )
    )

    assert set(found()) == {(False, "node_behind")}
    assert not [m for m in harness.heard["imu/data"] if stale[0] <= stamp_of(m) <= stale[-1]]
    said = [array.status[0] for array in harness.heard["/diagnostics"]]
    assert [status for status in said if "node_behind" in status.message and status.level == b"\2"]
    assert "node_behind" in harness.log
