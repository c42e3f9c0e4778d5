"""Runs one node as a process, until Ctrl-C."""

import os
import signal
import sys
import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import rclpy
from rclpy.exceptions import InvalidHandle
from rclpy.executors import SingleThreadedExecutor, TimeoutException
from rclpy.signals import SignalHandlerOptions

from marine_align.errors import MarineAlignError
from marine_align.ros import console
from marine_align.ros.coarse_node import CoarseNode
from marine_align.ros.fine_node import FineNode
from marine_align.ros.node import AlignmentNode
from marine_align.ros.player import Player

_NODES = {"coarse_alignment": CoarseNode, "fine_alignment": FineNode, "play_recording": Player}


def main(name: str) -> int:
    console.never_block()
    # A subscriber that stops while it holds a lock in Fast DDS's shared memory holds up `publish`,
    # and with it every thread of ours, for seconds.
    os.environ.setdefault("FASTDDS_BUILTIN_TRANSPORTS", "UDPv4")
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
    executor, done = SingleThreadedExecutor(), threading.Event()
    executor.add_node(node)
    lock = node.scheduler.lock if isinstance(node, AlignmentNode) else nullcontext()
    serving = threading.Thread(target=_keep_up, args=(node, lambda: _serve(executor, lock), done))
    serving.start()
    try:
        if isinstance(node, Player):
            node.stopped = stop.is_set
            node.run()
        else:
            with lock:
                node.start_if_asked()
            _keep_up(node, node.scheduler.run_next, stop)
            with lock:
                node.stop()
            time.sleep(0.1)  # for the last status to leave
    except (MarineAlignError, OSError) as error:
        node.get_logger().error(str(error))
        return 1
    finally:
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, signal.SIG_IGN)
        done.set()
        executor.wake()
        serving.join()
        executor.shutdown()
        node.destroy_node()
        rclpy.shutdown()
    return 0


def _serve(executor: Any, lock: AbstractContextManager[Any]) -> None:
    """One of the executor's callbacks, which never runs beside one of the node's jobs."""
    try:
        handler = executor.wait_for_ready_callbacks(timeout_sec=0.5)[0]
    except TimeoutException:
        return
    with lock:
        handler()
    handler.result()


def _keep_up(node: Any, action: Callable[[], None], stop: threading.Event) -> None:
    """Whatever a message did, the node stays up, and trusts nothing from before it."""
    while not stop.is_set():
        try:
            action()
        except InvalidHandle:  # a subscription was closed while the executor waited on it
            continue
        except Exception as error:
            if isinstance(node, AlignmentNode):
                with node.scheduler.lock:
                    if node.is_due("error", 5.0):
                        node.get_logger().error(f"Starting again after an error: {error!r}")
                    node.engine.restart()
