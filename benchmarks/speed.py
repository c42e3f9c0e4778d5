"""Speed, memory and delay. Name parts, as in the last lines here, to run only that part."""

import compileall
import math
import os
import shutil
import socket
import subprocess
import sys
import tempfile
import time
from collections import deque
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks import autopilot_logs, pages, peer
from benchmarks.injections import Scene
from benchmarks.methods import whole
from benchmarks.runs import count
from marine_align.aids import INSTRUMENTS
from marine_align.formats import sensors, settings_file
from marine_align.formats.bags import writer
from marine_align.inertial import Array
from marine_align.simulation.equipment import Compass, Gauge, Imu, Log, Magnetometer
from marine_align.simulation.scenario import Scenario
from marine_align.simulation.scenarios import SCENARIOS, USBL, boat, dive, one_antenna, swung
from marine_align.simulation.trial import Trial

_HEAD = ["work", "measured", "yardstick", "ratio", "target", "met"]
_ROOT, _RELEASE = Path(__file__).resolve().parents[1], "88f4c3c"
_EVERY_TOPIC = [
    f"--{name}-topic=/alignment/{name}" for name in ("velocity", "heading", "depth", "acoustic")
]
_SENTENCES = "HDT THS ROT GGA RMC VTG ZDA PASHR", "TSS1", "KMB", "EM3000"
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
    "import resource; worker = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss\n"
    "print(worker + int(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])); sys.exit(status)"
)


def _python(code: str, *arguments: object, source: Path = _ROOT) -> tuple[float, str]:
    """The wall time of a whole process, and its last line. It imports the package from `source`."""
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
        cwd=source,
    )
    return time.perf_counter() - began, done.stdout.strip().rpartition("\n")[2]


def _with_every_aid(scenario: Scenario) -> Scenario:
    """The acoustic fixes come 4 s late, so the filter goes back for each."""
    usbl = replace(USBL, shallowest_m=-math.inf)
    return replace(scenario, log=Log(), compass=Compass(0.1), gauge=Gauge(), usbl=usbl)


def _bag(path: Path, hours: float, rate: float = 200.0, every_aid: bool = False) -> Trial:
    scenario = Scenario(3600.0 * hours, imu=Imu(rate_hz=rate))
    trial = Trial(_with_every_aid(scenario) if every_aid else scenario, 0)
    with writer.bag_at(path) as bag:
        for block in trial.blocks():
            bag.write_sensors(block)
    return trial


def _spread(values: Array, digits: int = 1) -> str:
    """The median, and the least and the greatest."""
    low, middle, high = (f"{v:.{digits}f}" for v in np.percentile(values, [0, 50, 100]))
    return f"{middle} ({low} to {high})" if len(values) > 1 else middle


def _timed(
    work: str, ours: Array, yardstick: str, theirs: Array, limit: float, faster: bool = False
) -> list[object]:
    """Runs that took turns are compared in pairs."""
    ratios = theirs / ours if faster else ours / theirs
    good = np.median(ratios) >= limit if faster else np.median(ratios) <= limit
    return [
        work,
        f"{_spread(ours)} s",
        f"{yardstick}: {_spread(theirs)} s",
        _spread(ratios, 2) + " times as fast" * faster,
        f"{limit:g} or more" if faster else f"at most {limit:g}",
        pages.met(good),
    ]


def _replayed(*arguments: object, source: Path = _ROOT) -> tuple[float, float]:
    """Seconds, and megabytes."""
    seconds, peak = _python(_REPLAY, "replay", *arguments, source=source)
    return seconds, int(peak) / 1024.0


def _pairs(bag: Path) -> list[tuple[float, float]]:
    """Seconds of a replay and of a raw read, twice."""
    return [(_replayed(bag)[0], _python(_READ_RAW, bag)[0]) for _ in range(2)]


def offline() -> None:
    with tempfile.TemporaryDirectory() as folder:
        hour, short, table = (Path(folder, name) for name in ("hour", "short", "out.csv"))
        trial = _bag(hour, 1.0)
        _bag(short, 0.25)
        os.sync()
        # A shared computer's speed wanders, so what is compared takes turns.
        data, turns = whole(trial), []
        for _ in range(count(3)):
            before = _pairs(hour)
            began = time.perf_counter()
            peer.heading_error(trial, data, on_fixes=True)
            seconds = time.perf_counter() - began
            turns += [(*pair, seconds) for pair in before + _pairs(hour)]
        hours, raws, theirs = np.array(turns).T
        rounds = [
            [
                _replayed(*arguments)[0]
                for arguments in (
                    [hour, "--csv", table, "--smooth"],
                    [hour],
                    [*[short] * 4, "--jobs", 2],
                    [*[short] * 4, "--jobs", 1],
                )
            ]
            for _ in range(count(4))
        ]
    smooth, plain, two, one = np.array(rounds).T
    rows = [
        _timed(f"replay of 1 h, {len(hours)} runs", hours, "raw read by `rosbags`", raws, 2.0),
        _timed("the same", hours, "python-ins", theirs, 20.0, faster=True),
        _timed(f"`--smooth --csv`, {len(rounds)} runs", smooth, "plain replay", plain, 3.0),
        _timed(
            f"4 bags of 15 min, `--jobs 2`, {len(rounds)} runs", two, "`--jobs 1`", one, 1.7, True
        ),
    ]
    pages.publish("replay speed", f"{pages.table(_HEAD, rows)}\n\nMeasured on {pages.machine()}.")


def _beside_release(name: str, scenario: Scenario, gain: float, source: Path) -> list[object]:
    """The row of one recording, which today's code should replay `gain` times as fast."""
    bag, settings = source / "bag", source / "settings.yaml"
    heard: set[str] = set()
    with writer.bag_at(bag) as written:
        for block in Trial(scenario, 0).blocks():
            written.write_sensors(block)
            heard |= {aid for aid, rows in block.readings.items() if len(rows)}
    settings.write_text(settings_file.dump(scenario.settings()))
    os.sync()
    topics = [f"--{aid}-topic=/alignment/{aid}" for aid in sorted(heard - {"fixes"})]
    arguments = bag, "--config", settings, *topics
    turns = [
        (_replayed(*arguments, source=source)[0], _replayed(*arguments)[0]) for _ in range(count(6))
    ]
    shutil.rmtree(bag)
    theirs, ours = np.array(turns).T
    work = f"{name}, {scenario.duration / 60.0:.0f} min, {len(turns)} runs"
    return _timed(work, ours, f"release {_RELEASE}", theirs, gain, faster=True)


def magnetometer() -> None:
    """Printed only. The same bag is replayed with its magnetometer, at 100 Hz, and without."""
    boat_with = replace(
        swung(one_antenna()), duration=1800.0, magnetometer=Magnetometer(rate_hz=100.0)
    )
    scenario = replace(boat_with, imu=replace(boat_with.imu, rate_hz=100.0))
    with tempfile.TemporaryDirectory() as folder:
        bag, settings = Path(folder, "bag"), Path(folder, "settings.yaml")
        with writer.bag_at(bag) as written:
            for block in Trial(scenario, 0).blocks():
                written.write_sensors(block)
        settings.write_text(settings_file.dump(scenario.settings()))
        plain = bag, "--config", settings, "--gnss-velocity-topic=/alignment/gnss_velocity"
        named = "--magnetometer-topic=/alignment/magnetometer"
        turns = [(_replayed(*plain)[0], _replayed(*plain, named)[0]) for _ in range(count(6))]
    without, ours = np.array(turns).T
    work = f"a boat with a magnetometer at 100 Hz, 30 min, {len(turns)} runs"
    print(pages.table(_HEAD, [_timed(work, ours, "without it", without, 1.3)]))


def release(longest_s: float = math.inf) -> None:
    """Printed only, since the manual describes today's product. `longest_s` cuts the recordings
    short, but each must still end aligned."""
    cases = (
        ("the MEMS boat", replace(boat(), duration=1800.0), 1.5),
        ("the ship with fixes", Scenario(3600.0, imu=Imu(rate_hz=200.0)), 1.0),
        ("the dive with every aid", dive(), 1.0),
    )
    archive = ["git", "archive", _RELEASE, "marine_align"]
    files = subprocess.run(archive, capture_output=True, check=True, cwd=_ROOT).stdout
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x"], input=files, check=True, cwd=folder)
        # Neither side should pay for compiling its modules.
        for source in (Path(folder), _ROOT):
            compileall.compile_dir(source / "marine_align", quiet=1)
        for name, scenario, gain in cases:
            cut = replace(scenario, duration=min(scenario.duration, longest_s))
            rows.append(_beside_release(name, cut, gain, Path(folder)))
    print(f"\n{pages.table(_HEAD, rows)}\n\nMeasured on {pages.machine()}.\n", flush=True)


def memory() -> None:
    found = []
    for hours in (1.0, 10.0):
        with tempfile.TemporaryDirectory() as folder:
            _bag(bag := Path(folder, "bag"), hours, 50.0, every_aid=True)
            smooth = "--smooth", "--csv", Path(folder, "out.csv")
            found.append([_replayed(bag, *_EVERY_TOPIC), _replayed(bag, *smooth)])
    names = "replay, with every aid", "`--smooth --csv`, with fixes"
    rows = [
        [name, *(f"{size:.0f} MB" for _, size in (short, long))]
        for name, short, long in zip(names, *found, strict=True)
    ]
    pages.publish("memory", pages.table(["at 50 Hz", "1 h", "10 h"], rows))


def autopilot() -> None:
    """An hour of a boat, as each autopilot logs it at its fastest."""
    rows, limits = [], ["--set=aligned.heading_sigma_deg=10", "--set=aligned.level_sigma_deg=2"]
    writers: dict[str, tuple[Callable[..., Path], float]] = {
        "ArduPilot, three IMUs at 400 Hz": (partial(autopilot_logs.write_ardupilot, imus=3), 400.0),
        "PX4, 250 Hz": (autopilot_logs.write_px4, 250.0),
    }
    for name, (write, rate) in writers.items():
        case = swung(one_antenna())
        case = replace(
            case, duration=3600.0, imu=replace(case.imu, rate_hz=rate), magnetometer=Magnetometer()
        )
        run = autopilot_logs.Run(
            whole(Trial(case, 0)), np.array([[autopilot_logs.BOOT, 0.0, 0.0, 0.0]])
        )
        with tempfile.TemporaryDirectory() as folder:
            path = write(Path(folder, "log"), run)
            seconds, megabytes = _replayed(path, *limits)
            rows.append(
                [
                    name,
                    f"{path.stat().st_size / 1e6:.0f} MB",
                    f"{seconds:.0f} s",
                    f"{megabytes:.0f} MB",
                ]
            )
    pages.publish("autopilot", pages.table(["an hour's log", "file", "replay", "memory"], rows))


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
            peaks.append(_replayed(path)[1])
    text = f"A {gigabytes:.0f} GB bag that is nearly all camera images replays in {peaks[1]:.0f} MB of memory"
    pages.publish("cameras", f"{text}; without them it takes {peaks[0]:.0f} MB.")


def _cpu_seconds(process: subprocess.Popen[bytes]) -> float:
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _load_and_delay(everything: bool) -> list[list[object]]:
    """With `everything`, all the aids speak and four feeds are sent."""
    from sensor_msgs.msg import Imu as ImuMessage

    from marine_align.ros import internals
    from marine_align.ros.harness import Harness

    route = ((130.0, 0.0, 0.0), (190.0, 12.0, 0.0), (330.0, 12.0, 0.0), (342.0, 12.0, 180.0))
    scenario = replace(
        SCENARIOS["harbour_rtk"], duration=360.0, imu=Imu(rate_hz=200.0), route=route
    )
    scenario = _with_every_aid(scenario) if everything else scenario
    trial = Trial(scenario, 0)
    scene = Scene(whole(trial), trial, 255.0, np.random.default_rng(0))
    scene.move_fixes(np.array([20e3, 0.0]), 40.0)
    aids = deque(sorted(sensors.aids_as_heard(scene.block), key=lambda m: m.arrival or m.stamp))
    sent, delays, used, settings = {}, [], [], scenario.settings()
    with (
        Harness("bench", ["alignment/status", "/diagnostics"][: 1 + everything]) as harness,
        socket.socket(type=socket.SOCK_DGRAM) as sink,
    ):
        sink.bind(("127.0.0.1", 0))
        for feed, sentences in zip(
            ("nmea", "nmea2", "nmea3", "nmea4"), _SENTENCES * everything, strict=False
        ):
            own = {"udp_host": "127.0.0.1", "udp_port": sink.getsockname()[1], "rate_hz": 50}
            settings |= {
                f"{feed}.{k}": v for k, v in (own | {"sentences": sentences.split()}).items()
            }
        harness.start(settings)
        harness.spawn("idle", [sys.executable, "-c", _IDLE_SUBSCRIBER])
        # The middleware's own time of receipt, so that this process's Python is no part of the delay.
        outputs = harness.node.create_subscription(
            ImuMessage, "imu/data", print, 5000, callback_group=internals.Unwatched(), raw=True
        )
        harness.as_driver()
        samples, began = sensors.imu_messages(scene.block), time.perf_counter() + 5.0
        for number, (stamp, payload) in enumerate(samples):
            time.sleep(max(0.0, began + number / 200.0 - time.perf_counter()))
            while aids and (aids[0].arrival or aids[0].stamp) <= stamp * 1e-9:
                harness.node.outputs[aids[0].sensor].publish(aids.popleft().payload)
            sent[payload[4:12]] = time.time_ns()
            harness.node.outputs["imu"].publish(payload)
            for raw, received, _ in (number % 20 == 0 and internals.take_all(outputs, 5000)) or []:
                delays.append(1e-6 * (received - sent[raw[4:12]]))
            if number % 6000 == 5999 and number > 90 * 200 - 2:
                used.append(
                    {name: _cpu_seconds(process) for name, process in harness.processes.items()}
                )
        codes = {
            finding.code
            for status in harness.heard["alignment/status"]
            for finding in status.findings
        }
    idle = np.diff([one.pop("idle") for one in used]) / 0.3
    ours = np.diff([sum(one.values()) for one in used]) / 0.3
    reports = (one for array in harness.heard.get("/diagnostics", []) for one in array.status)
    in_use = {pair.value for one in reports for pair in one.values if pair.key == "aids"}
    complete = not everything or any(all(n in aids for n in INSTRUMENTS) for aids in in_use)
    fitted = "every aid and feed" if everything else "fixes"
    if everything:
        target, good = "at most 35 % of a core", ours.mean() <= 35.0
    else:
        target, good = "at most 0.7", ours.sum() <= 0.7 * idle.sum()
    print(f"{fitted}: worst {max(delays):.0f} ms; findings {sorted(codes)}; aids {sorted(in_use)}")
    return [
        [
            f"{fitted}: CPU of both nodes, in each 30 s once aligned",
            f"{_spread(ours)} % of a core",
            f"an idle subscriber: {_spread(idle)} %",
            _spread(ours / idle, 2),
            target,
            pages.met(good),
        ],
        [
            f"{fitted}: delay to `imu/data`, {len(delays)} outputs",
            f"worst {max(delays):.0f} ms; 99 % within {np.percentile(delays, 99):.0f} ms",
            "the output period: 20 ms",
            "-",
            "worst under 100 ms",
            pages.met(max(delays) < 100.0 and codes == {"fixes_rejected"} and complete),
        ],
    ]


def kilohertz() -> None:
    """Every sample asked for as output, so that each one from the first aligned on is counted."""
    from sensor_msgs.msg import Imu as ImuMessage

    from marine_align.ros import internals
    from marine_align.ros.harness import Harness

    scenario = replace(
        SCENARIOS["harbour_rtk"], duration=count(600) + 70.0, imu=Imu(rate_hz=1000.0)
    )
    stamps: set[int] = set()
    with Harness("bench", ["alignment/status"]) as harness:
        harness.start(scenario.settings() | {"output.rate_hz": 0})
        outputs = harness.node.create_subscription(
            ImuMessage, "imu/data", print, 5000, callback_group=internals.Unwatched(), raw=True
        )

        def collect() -> None:
            for raw, *_ in internals.take_all(outputs, 5000) or []:
                stamps.add(
                    1000 * int.from_bytes(raw[4:8], "little")
                    + round(int.from_bytes(raw[8:12], "little") / 1e6)
                )

        harness.as_driver()
        for _ in harness.node.play(Trial(scenario, 0).blocks(), 1.0):
            collect()
        time.sleep(1.0)
        collect()
        last = 1000 * harness.status.header.stamp.sec + round(
            harness.status.header.stamp.nanosec / 1e6
        )
    lost = last - min(stamps) + 1 - len(stamps)
    total = len(stamps) + lost
    text = f"With 1 kHz in and out for {total / 1e3:.0f} s, {lost} of {total} samples were lost."
    pages.publish("kilohertz", text)


def live() -> None:
    everything = _load_and_delay(True)
    pages.publish("live load", pages.table(_HEAD, _load_and_delay(False) + everything))


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (offline, magnetometer, release, memory, autopilot, cameras, live, kilohertz)
    }
    for name in sys.argv[1:] or parts:
        parts[name]()
