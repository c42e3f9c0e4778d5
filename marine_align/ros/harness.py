"""Runs the installed nodes as processes, on loopback only, and records what they publish.

The demo, the tests and the benchmarks share it.
"""

import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import QoSProfile
from sensor_msgs.msg import Imu
from std_msgs.msg import Bool, String

from marine_align.formats import settings_file
from marine_align.intake.samples import Block
from marine_align.ros import progress
from marine_align.ros.interfaces import AlignmentStatus
from marine_align.ros.node import LATCHED
from marine_align.ros.player import Player

_KEPT = QoSProfile(depth=100, durability=LATCHED.durability)
_OUTPUTS = {
    "imu/data": (Imu, 10_000),
    "alignment/aligned": (Bool, _KEPT),
    "alignment/status": (AlignmentStatus, _KEPT),
    "alignment/coarse": (PoseWithCovarianceStamped, _KEPT),
    "alignment/nmea": (String, 100),
    "/diagnostics": (DiagnosticArray, 10),
}


def keep_to_this_machine() -> None:
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(1 + os.getpid() % 100)
    os.environ.pop("ROS_STATIC_PEERS", None)
    if os.environ.get("ROS_DISTRO") == "humble":
        os.environ["ROS_LOCALHOST_ONLY"] = "1"


class Harness:
    def __init__(self, namespace: str, topics: Sequence[str] = tuple(_OUTPUTS)) -> None:
        keep_to_this_machine()
        self.namespace = namespace
        self.processes: dict[str, subprocess.Popen[bytes]] = {}
        self.heard: dict[str, list[Any]] = {topic: [] for topic in topics}
        self._scratch = tempfile.TemporaryDirectory()
        self._log = Path(self._scratch.name, "log")
        self._context = rclpy.Context()
        rclpy.init(args=[], context=self._context)
        self.node = Player(namespace=namespace, context=self._context)
        for topic in topics:
            self.node.create_subscription(
                _OUTPUTS[topic][0], topic, self.heard[topic].append, _OUTPUTS[topic][1]
            )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(self.node)
        self._closing = False
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def __enter__(self) -> "Harness":
        return self

    def __exit__(self, *_: object) -> None:
        self.interrupt()
        self._closing = True
        self._thread.join()
        self._executor.shutdown()
        self.node.destroy_node()
        self._context.shutdown()
        self._scratch.cleanup()

    def start(
        self,
        settings: dict[str, Any],
        names: Sequence[str] = settings_file.NODES,
        arguments: Sequence[str] = (),
        wait: bool = True,
    ) -> None:
        file = Path(self._scratch.name, "settings.yaml")
        file.write_text(settings_file.dump(settings))
        for name in names:
            ros = [
                "--ros-args",
                "-r",
                f"__ns:=/{self.namespace}",
                "--params-file",
                str(file),
                *arguments,
            ]
            self.spawn(name, [sys.executable, str(_executable(name)), *ros])
        if wait:
            deadline = time.monotonic() + 60.0
            self.node.wait_for_listeners(names, lambda: time.monotonic() > deadline)
            if time.monotonic() > deadline:
                raise TimeoutError(f"the nodes did not start:\n{self.log}")

    def spawn(self, name: str, command: Sequence[str]) -> None:
        with self._log.open("ab") as log:
            environment = os.environ | {"ROS_LOG_DIR": self._scratch.name}
            self.processes[name] = subprocess.Popen(
                command, stdout=log, stderr=log, stdin=subprocess.DEVNULL, env=environment
            )

    def as_driver(self) -> None:
        """From now on publish as a sensor does, which waits for nobody."""
        self.node.stop_following()
        topic = f"/{self.namespace}/{progress.TOPIC}"
        self.wait_until(lambda: not self.node.count_subscribers(topic))
        time.sleep(1.0)  # for the nodes to notice

    def play(self, blocks: Iterable[Block], speed: float) -> None:
        for _ in self.node.play(blocks, speed):
            pass

    def wait_until(self, condition: Callable[[], Any], seconds: float = 30.0) -> None:
        deadline = time.monotonic() + seconds
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError(
                    f"the last status was {self.status}, and the log says:\n{self.log}"
                )
            time.sleep(0.02)

    def interrupt(self) -> list[int]:
        """Ctrl-C for every process. Returns their exit statuses."""
        for process in self.processes.values():
            process.send_signal(signal.SIGINT)
        for process in self.processes.values():
            try:
                process.wait(20.0)
            except subprocess.TimeoutExpired:
                process.kill()
        return [process.wait() for process in self.processes.values()]

    @property
    def status(self) -> Any:
        return (self.heard.get("alignment/status") or [AlignmentStatus()])[-1]

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace") if self._log.exists() else ""

    def _spin(self) -> None:
        while not self._closing:
            with suppress(InvalidHandle):  # a subscription may be closed meanwhile
                self._executor.spin_once(timeout_sec=0.05)


def _executable(name: str) -> Path:
    for prefix in os.environ.get("AMENT_PREFIX_PATH", "").split(os.pathsep):
        if (path := Path(prefix, "lib", "marine_align", name)).exists():
            return path
    raise FileNotFoundError(f"{name} is not built; run this under scripts/environment.sh")
