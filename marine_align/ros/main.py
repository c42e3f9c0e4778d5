"""Runs one node as a process, until Ctrl-C."""

import signal
import sys
import threading
from typing import Any

import rclpy
from rclpy.executors import SingleThreadedExecutor
from rclpy.signals import SignalHandlerOptions

from marine_align.errors import MarineAlignError
from marine_align.ros.coarse_node import CoarseNode
from marine_align.ros.fine_node import FineNode
from marine_align.ros.node import AlignmentNode
from marine_align.ros.player import Player

_NODES = {"coarse_alignment": CoarseNode, "fine_alignment": FineNode, "play_recording": Player}


def main(name: str) -> int:
    # rclpy's own handler would shut ROS down before the node can say that it is no longer aligned.
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except Exception as error:
        print(
            f"{name}: ROS refused the arguments or the parameter file: {' '.join(str(error).split())}",
            file=sys.stderr,
        )
        return 1
    node: Any = _NODES[name]()
    try:
        if isinstance(node, Player):
            node.run(stop.is_set)
        else:
            _spin(node, stop)
    except (MarineAlignError, OSError) as error:
        node.get_logger().error(str(error))
        return 1
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        node.destroy_node()
        rclpy.shutdown()
    return 0


def _spin(node: AlignmentNode, stop: threading.Event) -> None:
    executor = SingleThreadedExecutor()
    executor.add_node(node)
    node.start_if_asked()
    while not stop.is_set():
        try:
            executor.spin_once(timeout_sec=0.25)
        except Exception as error:
            # Whatever a message did, the node stays up, and trusts nothing from before it.
            if node.is_due("error", 5.0):
                node.get_logger().error(f"Starting again after an error: {error!r}")
            node.engine.restart()
    node.stop()
    executor.spin_once(timeout_sec=0.1)
    executor.shutdown()
