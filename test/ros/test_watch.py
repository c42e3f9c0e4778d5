"""`watch`, as a terminal shows it."""

import fcntl
import os
import re
import signal
import struct
import subprocess
import sys
import termios

import pytest

from test.ros.helpers import SETTINGS, part, play_through

# isort: split
from rich.console import Console

from marine_align.ros import harness as harness_module
from marine_align.ros import interfaces, screen
from test.ros.test_outputs import read

pyte = pytest.importorskip("pyte", reason="pyte has no rosdep key")


def command(harness):
    program = [sys.executable, harness_module._executable("watch")]
    return [*program, "--ros-args", "-r", f"__ns:=/{harness.namespace}"]


class Terminal:
    def __init__(self, harness):
        self._ours, theirs = os.openpty()
        os.set_blocking(self._ours, False)
        fcntl.ioctl(theirs, termios.TIOCSWINSZ, struct.pack("4H", 24, 80, 0, 0))
        self.screen, self.written = pyte.Screen(80, 24), b""
        self._stream = pyte.ByteStream(self.screen)
        self._theirs = theirs
        environment = {k: v for k, v in os.environ.items() if k not in ("COLUMNS", "LINES")}
        harness.processes["watch"] = subprocess.Popen(
            command(harness),
            stdin=theirs,
            stdout=theirs,
            stderr=theirs,
            env=environment | {"TERM": "xterm"},
        )

    def shows(self, pattern):
        self._stream.feed(data := read(self._ours))
        self.written += data
        return re.search(pattern, "\n".join(self.screen.display))

    def close(self):
        self.shows("")
        os.close(self._theirs)
        os.close(self._ours)


@pytest.mark.long
def test_from_before_the_node_starts_until_it_is_killed(harness):
    terminal = Terminal(harness)
    harness.wait_until(lambda: terminal.shows(f"NO DATA[^$]*/{harness.namespace}/alignment/status"))
    harness.start(SETTINGS | {"output.rate_hz": 1})
    harness.wait_until(lambda: terminal.shows("NOT ALIGNED +waiting for the IMU"))
    play_through(harness, part(0, 60))
    aligned = r"^ ALIGNED[^$]*Heading +([\d.]+)° ± 0\.\d+° +Latitude +(\d+)°([\d.]+)′ N ± [^$]*"
    aligned += r"fixes +in use +\d+ % +\d s ago +\d\.\d sigma[^$]*Findings: none"
    frames = (terminal.shows(aligned) for _ in harness.node.play([part(60, 120)], 1.0))
    found = next(filter(None, frames), None)
    assert found, terminal.screen.display
    heading, degrees, minutes = map(float, found.groups())
    assert heading in [round(status.heading_deg, 3) for status in harness.heard["alignment/status"]]
    assert degrees + minutes / 60 == pytest.approx(harness.status.latitude_deg, abs=1e-4)
    harness.wait_until(lambda: terminal.shows("NOT ALIGNED +fault[^$]*imu_silent No sample on"))

    harness.processes["fine_alignment"].kill()
    harness.wait_until(lambda: terminal.shows(r"NO DATA[^$]*for \d+ s"))
    assert not terminal.shows("Heading")
    harness.processes["watch"].send_signal(signal.SIGINT)
    assert harness.processes["watch"].wait(10.0) == 0
    terminal.close()
    assert not terminal.screen.cursor.hidden
    assert b"\x1b[?1049l" in terminal.written  # the shell's own screen is back


@pytest.mark.long
def test_a_pipe_gets_one_screen_of_its_own_vessel(harness, make_harness):
    with make_harness() as other:
        other.start(SETTINGS)
        play_through(other, part(0, 60))
        done = subprocess.run(command(harness), capture_output=True, text=True, timeout=60)
        assert (done.returncode, "NO DATA" in done.stdout) == (1, True)
        harness.start({}, ["fine_alignment"])
        done = subprocess.run(command(harness), capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    assert re.search("waiting for the IMU[^$]*Latitude +-[^$]*No aid", done.stdout)
    assert "\x1b" not in done.stdout


def drawn(values, **fields):
    console = Console(width=80, height=24, force_terminal=True, color_system=None)
    with console.capture() as capture:
        console.print(screen.draw(console, "", interfaces.AlignmentStatus(**fields), 0.0, values))
    return capture.get()


def test_a_dive_in_trouble_fits_the_screen():
    values = {
        "aids": "velocity, depth",
        "aid.fixes": "excluded",
        "aid.heading": "probation",
        "depth_m": "81.5",
    }
    values |= {"latitude_deg": "-33.99999999", "longitude_deg": "-7.5"}
    for name in ("fixes", "velocity", "heading", "depth", "acoustic"):
        values |= {f"{name}.used_share": "0.95", f"{name}.silent_s": "400"}
    values |= {"depth.innovation": "0.3 -0.8", "depth.variance": "1 0.04"}
    findings = [
        interfaces.Finding(code=f"code{k}", message="[red]\x1b[2J " + "word " * 40)
        for k in range(6)
    ]
    text = drawn(values, state="fine", time_to_go_s=124.2, findings=findings)
    assert len(text.splitlines()) <= 24
    assert "\x1b" not in text
    for part_of_it in (
        "NOT ALIGNED +fine alignment, about 2:05 to go",
        "Heading +- .*34°00.0000′ S",
        "007°30.0000′ W",
        "Depth +81.50 m",
        "fixes +excluded",
        "heading +on probation",
        "acoustic +not in use +95 % +400 s ago +-",
        r"depth +in use .* 4\.0 sigma",
        r"code5 \[red\]",
    ):
        assert re.search(part_of_it, text), text
