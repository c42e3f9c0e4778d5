"""Regenerates docs/speed.md. Name `offline`, `cameras` or `live` to run only that part."""

import os
import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks import pages, peer
from benchmarks.methods import whole
from marine_align.formats import messages, sensors
from marine_align.formats.bags import writer
from marine_align.simulation.scenarios import SCENARIOS, Imu, Scenario
from marine_align.simulation.trial import Trial

_HEAD = ["work", "measured", "yardstick", "ratio", "target", "met"]
_READ_RAW = (
    "import sys; from rosbags.rosbag2 import Reader\nwith Reader(sys.argv[1]) as r:\n for _ in "
    "r.messages(): pass"
)
_IDLE_SUBSCRIBER = (
    "import rclpy; from sensor_msgs.msg import Imu; rclpy.init(); node = rclpy.create_node('idle')\n"
    "node.create_subscription(Imu, '/bench/imu/data_raw', lambda _: None, 1000)\n"
    "try: rclpy.spin(node)\nexcept BaseException: pass"
)
# A child's own count of its peak would start from the size of this process.
_REPLAY = (
    "import sys; from marine_align.cli import main; status = main(sys.argv[1:])\n"
    "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0]); sys.exit(status)"
)


def _python(code: str, *arguments: object) -> tuple[float, str]:
    """The wall time of a whole process, and its last line."""
    # As a user would run it, with numpy's own choice of threads.
    environment = {
        name: value for name, value in os.environ.items() if name != "OPENBLAS_NUM_THREADS"
    }
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code, *map(str, arguments)],
        capture_output=True,
        text=True,
        check=True,
        env=environment,
    )
    return time.perf_counter() - began, done.stdout.strip().rpartition("\n")[2]


def _bag(path: Path, hours: float) -> Trial:
    trial = Trial(Scenario(3600.0 * hours, imu=Imu(rate_hz=200.0)), 0)
    with writer.bag_at(path) as bag:
        for block in trial.blocks():
            bag.write_sensors(block)
    return trial


def offline() -> None:
    with tempfile.TemporaryDirectory() as folder:
        hour, long, short = (Path(folder, name) for name in ("hour", "long", "short"))
        trial = _bag(hour, 1.0)
        _bag(short, 0.5)
        _bag(long, 10.0)
        os.sync()
        # A shared computer's speed wanders, so what is compared takes turns.
        hours, raws, longs, ones, twos = [], [], [], [], []
        for _ in range(3):
            for _ in range(4):
                hours.append(_python(_REPLAY, "replay", hour))
                raws.append(_python(_READ_RAW, hour))
            longs.append(_python(_REPLAY, "replay", long))
            ones.append(_python(_REPLAY, "replay", *[short] * 8, "--jobs", 1))
            twos.append(_python(_REPLAY, "replay", *[short] * 8, "--jobs", 2))
        data, began = whole(trial), time.perf_counter()
        peer.heading_error(trial, data, on_fixes=True, time_step=0.1)
        theirs = time.perf_counter() - began
    seconds, raw, long_seconds, one, two = (
        np.mean([taken for taken, _ in runs]) for runs in (hours, raws, longs, ones, twos)
    )
    small, large = (max(int(peak) for _, peak in runs) / 1024.0 for runs in (hours, longs))
    rows = [
        [
            "replay of 1 h",
            f"{seconds:.1f} s",
            f"python-ins: {theirs:.0f} s",
            f"{theirs / seconds:.1f} times as fast",
            "10 or more",
            pages.met(theirs >= 10 * seconds),
        ],
        [
            "the same",
            f"{seconds:.1f} s",
            f"raw read by `rosbags`: {raw:.1f} s",
            f"{seconds / raw:.2f}",
            "at most 3",
            pages.met(seconds <= 3 * raw),
        ],
        [
            "replay of 10 h",
            f"{long_seconds:.0f} s",
            "1 h",
            f"{long_seconds / seconds:.1f}",
            "at most 11",
            pages.met(long_seconds <= 11 * seconds),
        ],
        [
            "its memory",
            f"{large:.0f} MB",
            f"1 h: {small:.0f} MB",
            f"{large / small:.2f}",
            "at most 1.2, and 300 MB",
            pages.met(large <= min(1.2 * small, 300)),
        ],
        [
            "8 bags of 30 min, `--jobs 2`",
            f"{two:.1f} s",
            f"`--jobs 1`: {one:.1f} s",
            f"{one / two:.2f} times as fast",
            "1.7 or more",
            pages.met(one >= 1.7 * two),
        ],
    ]
    pages.publish(
        "speed.md", "offline", f"{pages.table(_HEAD, rows)}\n\nMeasured on {pages.machine()}."
    )


def cameras() -> None:
    trial, picture = Trial(replace(SCENARIOS["quay"], duration=1000.0), 0), os.urandom(4_000_000)
    peaks = []
    for pictures_per_s in (0, 5):
        with tempfile.TemporaryDirectory() as folder:
            with writer.bag_at(path := Path(folder, "bag")) as bag:
                for now, topic, kind, message in sorted(
                    writer.sensor_messages(whole(trial)), key=lambda item: item[0]
                ):
                    bag.write(topic, kind, now, message)
                    for _ in range(pictures_per_s * (topic == "/fix")):
                        bag.write("/camera", "sensor_msgs/msg/Image", now, picture)
            gigabytes = sum(file.stat().st_size for file in path.iterdir()) / 1e9
            peaks.append(int(_python(_REPLAY, "replay", path)[1]) / 1024.0)
    text = f"A {gigabytes:.0f} GB bag that is nearly all camera images replays in {peaks[1]:.0f} MB of memory"
    pages.publish("speed.md", "cameras", f"{text}; without them it takes {peaks[0]:.0f} MB.")


def _cpu_seconds(process: subprocess.Popen[bytes]) -> float:
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _load_and_delay() -> list[list[object]]:
    from sensor_msgs.msg import Imu as ImuMessage

    from marine_align.ros.rig import Rig

    scenario = replace(SCENARIOS["harbour_rtk"], duration=320.0, imu=Imu(rate_hz=200.0))
    data, split = whole(Trial(scenario, 0)), 260
    sent, delays = {}, []
    with Rig("bench", ["alignment/status"]) as rig:
        rig.start(scenario.settings())
        rig.play([replace(data.rows(slice(split * 200)), fixes=data.fixes[:split])], 30.0)
        rig.spawn("idle", [sys.executable, "-c", _IDLE_SUBSCRIBER])
        rig.node.wait_for_listeners(["fine_alignment"], lambda: False)
        time.sleep(3.0)
        rig.node.create_subscription(
            ImuMessage,
            "imu/data",
            lambda raw: delays.append((raw[4:12], time.perf_counter())),
            1000,
            raw=True,
        )
        time.sleep(1.0)
        before = {name: _cpu_seconds(process) for name, process in rig.processes.items()}
        began = time.perf_counter()
        for count, (_, payload) in enumerate(
            sensors.imu_messages(data.rows(slice(split * 200, None)))
        ):
            time.sleep(max(0.0, began + count / 200.0 - time.perf_counter()))
            if count % 200 == 199:
                rig.play(
                    [replace(data.rows(slice(0)), fixes=data.fixes[None, split + count // 200])],
                    1.0,
                )
            sent[payload[4:12]] = time.perf_counter()
            rig.node.outputs[messages.IMU].publish(payload)
        span = time.perf_counter() - began
        used = {
            name: (_cpu_seconds(process) - before[name]) / span
            for name, process in rig.processes.items()
        }
    idle = used.pop("idle")
    ours, delay = (
        sum(used.values()),
        1e3 * np.percentile([at - sent[key] for key, at in delays], 99),
    )
    return [
        [
            "CPU of both nodes, 200 Hz",
            f"{ours:.1%} of a core",
            f"an idle subscriber: {idle:.1%}",
            f"{ours / idle:.2f}",
            "at most 1.2",
            pages.met(ours <= 1.2 * idle),
        ],
        [
            "delay to `imu/data`, 99th percentile",
            f"{delay:.1f} ms",
            "the output period: 20 ms",
            f"{delay / 20.0:.2f}",
            "at most 1.5",
            pages.met(delay <= 30.0),
        ],
    ]


def _kilohertz(seconds: float = 600.0) -> list[object]:
    """Every sample asked for as output, so that each one from the first aligned on is counted."""
    from sensor_msgs.msg import Imu as ImuMessage

    from marine_align.ros import internals
    from marine_align.ros.rig import Rig

    scenario = replace(SCENARIOS["harbour_rtk"], duration=seconds + 70.0, imu=Imu(rate_hz=1000.0))
    stamps: set[int] = set()
    with Rig("bench", ["alignment/status"]) as rig:
        rig.start(scenario.settings() | {"output.rate_hz": 0})
        outputs = rig.node.create_subscription(
            ImuMessage, "imu/data", print, 30_000, callback_group=internals.Unwatched(), raw=True
        )

        def collect() -> None:
            for raw, _ in internals.take_all(outputs, 30_000) or []:
                stamps.add(
                    1000 * int.from_bytes(raw[4:8], "little")
                    + round(int.from_bytes(raw[8:12], "little") / 1e6)
                )

        for _ in rig.node.play(Trial(scenario, 0).blocks(), 1.0):
            collect()
        time.sleep(1.0)
        collect()
        last = 1000 * rig.status.header.stamp.sec + round(rig.status.header.stamp.nanosec / 1e6)
    lost = last - min(stamps) + 1 - len(stamps)
    return [
        "1 kHz in and out",
        f"{lost} of {len(stamps) + lost} samples lost",
        "-",
        "-",
        "none in 10 min",
        pages.met(not lost and len(stamps) >= 600_000),
    ]


def live() -> None:
    pages.publish("speed.md", "live", pages.table(_HEAD, [*_load_and_delay(), _kilohertz()]))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (offline, cameras, live)}
    for name in sys.argv[1:] or parts:
        parts[name]()
