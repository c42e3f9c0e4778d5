"""`watch`: the fine node's state on one terminal screen."""

import argparse
import posixpath
import signal
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from rclpy.node import Node
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rclpy.signals import SignalHandlerOptions
from rclpy.utilities import remove_ros_args

from marine_align.ros.interfaces import AlignmentStatus

_TOPIC = "alignment/status"
_REDRAW_S = 0.25
_PATIENCE_S = 10.0  # for which a single screen waits to hear the node
_HELP = (
    "Shows the state of fine_alignment until Ctrl-C. For nodes in a namespace, add --ros-args -r "
    "__ns:=/NAME. If the output is no terminal, it prints one screen and ends."
)


def _best_effort(depth: int) -> Any:
    """So that a frozen ssh session asks nothing of the node."""
    return QoSProfile(depth=depth, reliability=ReliabilityPolicy.BEST_EFFORT)


class _Listener(Node):  # type: ignore[misc]
    def __init__(self, name: str) -> None:
        super().__init__(name, enable_rosout=False, start_parameter_services=False)
        self.topic = self.resolve_topic_name(_TOPIC)
        self.status: Any = None
        self.values: dict[str, str] = {}
        self.status_at = self.values_at = time.monotonic()
        self.create_subscription(AlignmentStatus, _TOPIC, self._hear, _best_effort(1))
        self.create_subscription(
            DiagnosticArray, "/diagnostics", self._diagnosed, _best_effort(100)
        )

    def _hear(self, status: Any) -> None:
        self.status, self.status_at = status, time.monotonic()

    def _diagnosed(self, array: Any) -> None:
        """Every node of every vessel shares that topic."""
        ours = {posixpath.join(self.get_namespace(), "fine_alignment")} | {
            posixpath.join(source.node_namespace, source.node_name)
            for source in self.get_publishers_info_by_topic(self.topic)
        }
        for status in array.status:
            if status.name in ours:
                self.values = {pair.key: pair.value for pair in status.values}
                self.values_at = time.monotonic()

    def listen(self, seconds: float, enough: Callable[[], Any]) -> None:
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0.0 and not enough():
            rclpy.spin_once(self, timeout_sec=min(left, _REDRAW_S))


def main(name: str) -> int:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, lambda *_: stop.set())
    try:
        argparse.ArgumentParser(name, description=_HELP).parse_args(remove_ros_args()[1:])
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:
        print(f"{name}: ROS refused the arguments: {' '.join(str(error).split())}", file=sys.stderr)
        return 1
    node = _Listener(name)
    try:
        return _show(node, stop)
    except ModuleNotFoundError as error:
        print(f"{name} needs the module {error.name}: install python3-rich", file=sys.stderr)
        return 1
    except OSError:  # the terminal has gone
        return 1
    finally:
        node.destroy_node()
        rclpy.shutdown()


def _show(node: _Listener, stop: threading.Event) -> int:
    from rich.console import Console, RenderableType
    from rich.live import Live

    from marine_align.ros import screen

    sys.stdout.reconfigure(errors="replace")  # type: ignore[union-attr]
    console = Console(highlight=False)

    def drawn() -> RenderableType:
        now = time.monotonic()
        values = node.values if now - node.values_at < screen.SILENCE_S else {}
        return screen.draw(console, node.topic, node.status, now - node.status_at, values)

    if not console.is_terminal or console.is_dumb_terminal:
        node.listen(_PATIENCE_S, lambda: stop.is_set() or (node.status and node.values))
        console.print(drawn())
        return 0 if node.status else 1
    with Live(console=console, screen=True, auto_refresh=False) as live:
        while not stop.is_set():
            live.update(drawn(), refresh=True)
            node.listen(_REDRAW_S, stop.is_set)
    return 0
