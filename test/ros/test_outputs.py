"""No output blocks a node: not a serial port, the log or a subscriber."""

import os
import re
import signal
import subprocess
import sys
import threading
import time
import tty
from contextlib import suppress

import pytest

from test.ros.helpers import ACTIVATE, DEACTIVATE, SETTINGS, change, flags, part, play_through

# isort: split
import serial

from marine_align.formats import settings_file
from marine_align.ros import harness as rig_module
from marine_align.ros.serial_line import SerialLine


@pytest.fixture
def pty():
    """The end that a reader has, and the port."""
    ours, theirs = os.openpty()
    tty.setraw(theirs)
    os.set_blocking(ours, False)
    yield ours, theirs
    os.close(theirs)
    os.close(ours)


def fill(number):
    os.set_blocking(number, False)
    for _ in range(3):  # a terminal moves data on in the background
        with suppress(BlockingIOError):
            while True:
                os.write(number, b"\n")
        time.sleep(0.05)
    os.set_blocking(number, True)


def read(number):
    data = b""
    with suppress(BlockingIOError):
        while more := os.read(number, 65536):
            data += more
    return data


def read_until(number, wanted):
    data, deadline = b"", time.monotonic() + 20.0
    while wanted not in (data := data + read(number)):
        assert time.monotonic() < deadline, data[-200:]
        time.sleep(0.01)
    return data


def send_until_refused(line, sentences):
    deadline = time.monotonic() + 20.0
    while time.monotonic() < deadline:
        try:
            line.send(sentences)
        except OSError as error:
            return str(error)
        time.sleep(0.002)
    raise TimeoutError


def test_a_serial_port_that_nobody_reads(harness, pty):
    harness.start(SETTINGS | {"output.rate_hz": 1, "nmea.serial_port": os.ttyname(pty[1])})
    play_through(harness, part(0, 60))
    harness.wait_until(lambda: True in flags(harness))
    fill(pty[1])
    harness.wait_until(
        lambda: not flags(harness)[-1] and "sentences are dropped" in harness.log, 15.0
    )
    assert change(harness, "fine_alignment", DEACTIVATE)
    assert change(harness, "fine_alignment", ACTIVATE)
    read_until(pty[0], b"$HETHS,,V")
    fill(pty[1])
    harness.processes["fine_alignment"].terminate()
    assert harness.processes["fine_alignment"].wait(10.0) == 0
    assert harness.log.count("Cannot send NMEA") <= 2  # once for each activation


@pytest.mark.parametrize("reopened", [False, True])
def test_a_full_port_gets_whole_sentences_and_then_the_newest(pty, reopened):
    old, line = f"${'old' * 333}\r\n", SerialLine(os.ttyname(pty[1]), 38400)
    assert "dropped" in send_until_refused(line, [old.encode()] * 3)
    with suppress(OSError):
        line.send([b"$dropped\r\n"])
    if reopened:
        line.close()
        line.wait_until_closed()
        line = SerialLine(line.name, 38400)
    with suppress(OSError):
        time.sleep(0.1)
        line.send([b"$new\r\n"])
    received = read_until(pty[0], b"$new\r\n").decode()
    line.close()
    assert re.fullmatch(f"({re.escape(old)})+\\$new\r\n", received)


def test_sentences_do_not_queue_behind_a_slow_port(pty, monkeypatch):
    monkeypatch.setattr(serial.Serial, "out_waiting", 5)
    line = SerialLine(os.ttyname(pty[1]), 38400)
    assert "dropped" in send_until_refused(line, [b"$old\r\n"])
    time.sleep(1.1)
    monkeypatch.setattr(serial.Serial, "out_waiting", 0)
    time.sleep(0.1)
    with suppress(OSError):
        line.send([b"$new\r\n"])
    assert read_until(pty[0], b"\n") == b"$new\r\n"
    line.close()


@pytest.mark.parametrize("action", ["open", "close"])
def test_a_port_that_is_slow_to_open_or_close(pty, monkeypatch, action):
    reached, released, plain = threading.Event(), threading.Event(), getattr(serial.Serial, action)

    def slowly(port):
        if port.is_open == (action == "close"):
            reached.set()
            released.wait(10.0)
        plain(port)

    monkeypatch.setattr(serial.Serial, action, slowly)
    began, line = time.monotonic(), SerialLine(os.ttyname(pty[1]), 38400)
    line.send([b"$last\r\n"])
    line.close()
    assert reached.wait(5.0)
    assert time.monotonic() - began < 5.0
    released.set()
    line.wait_until_closed()


def test_a_port_that_appears_later(pty, tmp_path):
    line = SerialLine(str(tmp_path / "port"), 38400)
    assert "No such file" in send_until_refused(line, [b"$first\r\n"])
    (tmp_path / "port").symlink_to(os.ttyname(pty[1]))
    with suppress(OSError):
        time.sleep(0.1)
        line.send([b"$last\r\n"])
    line.close()
    read_until(pty[0], b"$last\r\n")


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM], ids=["int", "term"])
@pytest.mark.long_but("int")
def test_a_log_that_nobody_reads(harness, tmp_path, number):
    reader, writer = os.pipe()
    fill(writer)
    program = [sys.executable, rig_module._executable("fine_alignment")]
    harness.processes["fine_alignment"] = node = subprocess.Popen(
        [*program, "--ros-args", "-r", f"__ns:=/{harness.namespace}"],
        stdout=writer,
        stderr=writer,
        env=os.environ | {"ROS_LOG_DIR": str(tmp_path)},
    )
    # It logs that it waits for samples before its third status.
    harness.wait_until(lambda: len(harness.heard["alignment/status"]) >= 5)
    node.send_signal(number)
    assert node.wait(10.0) == 0
    assert os.get_blocking(writer)
    os.close(writer)
    os.close(reader)


def test_the_log_drops_whole_lines_says_so_and_keeps_its_last_words():
    code = (
        "import sys; from marine_align.ros import console; console.never_block()\n"
        "from rclpy.logging import get_logger\n"
        "for _ in range(1000): get_logger('node').info('x' * 500)\n"
        "print('done', flush=True); sys.stdin.read(); raise ValueError('last words')"
    )
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as process:
        try:
            for stream in (process.stdout, process.stderr):
                os.set_blocking(stream.fileno(), False)
            read_until(process.stdout.fileno(), b"done")
            *lines, _ = read_until(process.stderr.fileno(), b"dropped.\n").splitlines()
            process.stdin.close()
            read_until(process.stderr.fileno(), b"ValueError: last words")
        finally:
            process.kill()
    assert 0 < len(lines) < 1000
    assert all(line.endswith(b": " + b"x" * 500) for line in lines)


@pytest.mark.long
def test_nothing_stale_follows_a_message_that_the_middleware_held_up(harness, tmp_path):
    code = (
        "import sys, time; from rclpy.publisher import Publisher\n"
        "from marine_align.ros.main import main\n"
        "plain = Publisher.publish\n"
        "def publish(self, message):\n"
        "    plain(self, message)\n"
        "    if self.topic_name.endswith('imu/data'):\n"
        f"        try: open({str(tmp_path / 'hold')!r}).close()\n"
        "        except OSError: return\n"
        "        print('held', file=sys.stderr, flush=True); time.sleep(1.2)\n"
        "Publisher.publish = publish; sys.exit(main('fine_alignment'))"
    )
    settings = tmp_path / "settings.yaml"
    settings.write_text(settings_file.dump(SETTINGS | {"output.rate_hz": 0}))
    ros = ["--ros-args", "-r", f"__ns:=/{harness.namespace}", "--params-file", str(settings)]
    harness.spawn("fine_alignment", [sys.executable, "-c", code, *ros])
    harness.start(SETTINGS, ["coarse_alignment"])
    harness.wait_until(lambda: harness.node._follower.hears(["fine_alignment"]))
    play_through(harness, part(0, 60))
    harness.as_driver()
    harness.wait_until(lambda: not flags(harness)[-1])
    (tmp_path / "hold").touch()
    harness.play([part(60, 61)], 0.0)
    harness.wait_until(lambda: "held" in harness.log)
    harness.wait_until(lambda: not flags(harness)[-1] and flags(harness)[-2], 10.0)
    time.sleep(1.5)
    assert harness.log.count("held") == 1
