"""`play_recording`: plays any recording that `replay` reads into the nodes, on simulated time.

Unlike `ros2 bag play` it waits until the nodes listen, so that no sample is lost at the start.
"""

import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from geometry_msgs.msg import TwistWithCovarianceStamped
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState, NavSatFix

from marine_align.errors import MarineAlignError
from marine_align.formats import messages, settings_file
from marine_align.formats.recording import Recording, Selection
from marine_align.intake.samples import Block
from marine_align.ros import inbox
from marine_align.ros.seed_message import stamp_message

_SLICE_S = 0.02  # of wall time


class Player(Node):  # type: ignore[misc]
    def __init__(self, **options: Any) -> None:
        super().__init__("play_recording", **options)
        self._out = {
            kind: self.create_publisher(inbox.type_of(kind), topic, inbox.DEPTH)
            for kind, topic in inbox.TOPICS.items()
        }
        self._clock_out = self.create_publisher(Clock, "/clock", qos_profile_sensor_data)

    def run(self, stopped: Callable[[], bool]) -> None:
        """Play the recording that the parameters name."""
        path, speed, imu_topic, fix_topic, velocity_topic, fixes, velocity, reference = (
            self.declare_parameter(
                name, default, ParameterDescriptor(description=text, dynamic_typing=True)
            ).value
            for name, default, text in (
                ("bag", "", "The recording to play."),
                ("rate", 1.0, "How many times faster than real time; above 0."),
                ("imu_topic", "", "The recording's IMU topic, if it has several."),
                ("fix_topic", "", "The recording's fix topic, if it has several."),
                ("velocity_topic", "", "The recording's velocity log, if it is to be played."),
                ("fixes", "", "A file of fixes to play instead of the recording's."),
                ("velocity", "", "A file of a log's readings to play."),
                ("velocity_reference", "ground", "Which of a DVL's velocities: ground or water."),
            )
        )
        if not path or not isinstance(speed, int | float) or not speed > 0.0:
            raise MarineAlignError("play_recording needs a bag, and a rate above 0")
        selection = Selection(
            imu_topic or None,
            fix_topic or None,
            fixes=Path(fixes).expanduser() if fixes else None,
            joints=True,
            velocity=Path(velocity).expanduser() if velocity else None,
            velocity_topic=velocity_topic or None,
            through_water=reference == "water",
        )
        recording = Recording(Path(path).expanduser(), selection, inbox.deserialize)
        self.get_logger().info(
            f"Waiting for both nodes to listen on {self._out[messages.IMU].topic_name}."
        )
        self.wait_for_listeners(settings_file.NODES, stopped)
        for _ in self.play(recording.blocks(), speed):
            if stopped():
                return
        for damage in recording.damage:
            self.get_logger().warning(f"recording_damaged: {damage}")
        self.get_logger().info(f"Played {path} to its end.")
        while not stopped():
            time.sleep(0.1)

    def wait_for_listeners(self, names: Iterable[str], stopped: Callable[[], bool]) -> None:
        def ready(publisher: Any) -> bool:
            found = self.get_subscriptions_info_by_topic(publisher.topic_name)
            ours = {info.node_name for info in found if info.node_namespace == self.get_namespace()}
            return set(names) <= ours and publisher.get_subscription_count() >= len(set(names))

        while not stopped() and not all(
            ready(self._out[kind]) for kind in (messages.IMU, messages.FIX, messages.TWIST)
        ):
            time.sleep(0.05)
        time.sleep(0.5)  # the other side has to discover us too

    def play(self, blocks: Iterable[Block], speed: float) -> Iterator[float]:
        """Publish in time order, yielding the recording's time after every slice."""
        due, now = time.monotonic(), None
        for block in blocks:
            others = sorted(_other_messages(block), key=lambda item: -item[0])
            times = np.nan_to_num(
                block.stamps if block.stamps.any() or block.arrivals is None else block.arrivals
            )
            for at, (_, payload) in zip(
                times.tolist(), messages.encode_samples(block), strict=True
            ):
                while others and others[-1][0] <= at:
                    _, kind, message = others.pop()
                    self._out[kind].publish(message)
                if now is None or abs(at - now) >= min(_SLICE_S * speed, 0.5):
                    due += min(max(at - (at if now is None else now), 0.0), 2.0) / speed
                    time.sleep(max(0.0, due - time.monotonic()))
                    now = at
                    self._clock_out.publish(Clock(clock=stamp_message(now)))
                    yield now
                self._out[messages.IMU].publish(payload)
            for _, kind, message in reversed(others):
                self._out[kind].publish(message)


def _other_messages(block: Block) -> Iterator[tuple[float, str, Any]]:
    for stamp, latitude, longitude, height, level, up in block.fixes.tolist():
        fix = NavSatFix(
            latitude=latitude,
            longitude=longitude,
            altitude=height,
            position_covariance_type=2 if level else 0,
        )
        fix.header.stamp, fix.status.status = stamp_message(stamp), 0
        fix.position_covariance = np.diag([level, level, up]).ravel() ** 2
        yield stamp, messages.FIX, fix
    for stamp, *linear in block.velocity.tolist():
        twist = TwistWithCovarianceStamped()
        twist.header.stamp, v = stamp_message(stamp), twist.twist.twist.linear
        v.x, v.y, v.z = linear
        yield stamp, messages.TWIST, twist
    for name, rows in block.joints.items():
        for stamp, angle in rows.tolist():
            state = JointState(name=[name], position=[angle])
            state.header.stamp = stamp_message(stamp)
            yield stamp, messages.JOINTS, state
