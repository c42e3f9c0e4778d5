"""`play_recording`: plays any recording that `replay` reads into the nodes, on simulated time.

Unlike `ros2 bag play` it waits for the nodes, at the start and throughout, so no sample is lost,
and tells them when each message arrived in the recording.
"""

import heapq
import math
import time
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock

from marine_align.errors import MarineAlignError
from marine_align.formats import messages, sensors, settings_file
from marine_align.formats.recording import Recording, Selection
from marine_align.intake.samples import Block
from marine_align.ros import inbox, progress
from marine_align.ros.seed_message import stamp_message
from marine_align.ros.timetable import FARTHEST_S, SLACK_S, Timetable
from marine_align.settings.from_tf import Transform

_SLICE_S = 0.02  # of wall time
# At speed the aids go out this much wall time early, so that the samples need not wait for them.
_LEAD_S, _LONGEST_LEAD_S = 0.15, 10.0
_PLACES = {kind: place for place, kind in enumerate(inbox.TOPICS)}
_PARAMETERS = {
    "bag": ("", "The recording to play."),
    "rate": (1.0, "How many times faster than real time; 0 is as fast as the nodes can."),
    "imu_topic": ("", "The recording's IMU topic, if it has several."),
    "fix_topic": ("", "The recording's fix topic, if it has several."),
    "velocity_topic": ("", "The recording's velocity log, if it is to be played."),
    "fixes": ("", "A file of fixes to play instead of the recording's."),
    "velocity": ("", "A file of a log's readings to play."),
    "velocity_reference": ("ground", "Which of a DVL's velocities: ground or water."),
    "columns": ("", "The tables' columns, as for --columns; a semicolon parts two lists."),
}


class Player(Node):  # type: ignore[misc]
    def __init__(self, **options: Any) -> None:
        super().__init__(progress.PLAYER, **options)
        self.outputs = {
            kind: self.create_publisher(inbox.type_of(kind), topic, inbox.DEPTH)
            for kind, topic in inbox.TOPICS.items()
        }
        self._clock_out = self.create_publisher(Clock, "/clock", qos_profile_sensor_data)
        self._static_out: Any = None
        self._transforms: dict[str, Transform] = {}
        self._follower = progress.Follower(self, len(_PLACES))
        self.stopped: Callable[[], bool] = lambda: False

    def run(self) -> None:
        """Play the recording that the parameters name."""
        given = {
            name: self.declare_parameter(
                name, default, ParameterDescriptor(description=text, dynamic_typing=True)
            ).value
            for name, (default, text) in _PARAMETERS.items()
        }
        path, speed = given["bag"], given["rate"]
        if not path or not isinstance(speed, int | float) or not speed >= 0.0:
            raise MarineAlignError("play_recording needs a bag, and a rate of 0 or more")
        fixes, velocity = (
            Path(given[k]).expanduser() if given[k] else None for k in ("fixes", "velocity")
        )
        selection = Selection(
            given["imu_topic"] or None,
            given["fix_topic"] or None,
            fixes=fixes,
            joints=True,
            velocity=velocity,
            velocity_topic=given["velocity_topic"] or None,
            through_water=given["velocity_reference"] == "water",
            transforms=inbox.type_of(messages.TF) is not None,
            columns=[names for names in given["columns"].split(";") if names],
        )
        recording = Recording(Path(path).expanduser(), selection, inbox.deserialize)
        for name, unit in recording.source.units.items():
            self.get_logger().info(f"By its headings, the nodes need {name} to be {unit}.")
        self.get_logger().info(
            f"Waiting for both nodes to listen on {self.outputs[messages.IMU].topic_name}."
        )
        self.wait_for_listeners(settings_file.NODES, self.stopped)
        for _ in self.play(recording.blocks_with_aids_ahead(), speed):
            if self.stopped():
                return
        for damage in recording.damage:
            self.get_logger().warning(f"recording_damaged: {damage}")
        self.get_logger().info(f"Played {path} to its end.")
        while not self.stopped():
            time.sleep(0.1)

    def wait_for_listeners(self, names: Iterable[str], stopped: Callable[[], bool]) -> None:
        """A node reports only once it has discovered the player and all its topics."""

        def matched(kind: str) -> bool:
            return bool(self.outputs[kind].get_subscription_count() >= len(set(names)))

        while not stopped() and not (
            self._follower.hears(names) and all(map(matched, list(inbox.TOPICS)[:3]))
        ):
            time.sleep(0.02)

    def stop_following(self) -> None:
        """From now on it is like a driver: it waits for nobody, and passes on no arrival times."""
        self._follower.close()

    def play(self, blocks: Iterable[Block], speed: float) -> Iterator[float]:
        """Publish in time order, yielding the recording's time after every slice."""
        speed = speed or math.inf
        due, now, lead = (
            time.monotonic(),
            None,
            min(_LEAD_S * max(speed - 1.0, 0.0), _LONGEST_LEAD_S),
        )
        aids = Timetable()
        awaited: list[tuple[float, int, int]] = []  # a heap: by when, which topic, how many of it
        for block in blocks:
            self._publish_static(block.transforms)
            aids.add(block)
            times = np.nan_to_num(
                block.stamps if block.stamps.any() or block.arrivals is None else block.arrivals
            )
            arrivals = [None] * len(times) if block.arrivals is None else block.arrivals.tolist()
            samples = zip(times.tolist(), arrivals, sensors.imu_messages(block), strict=True)
            for at, arrival, (_, payload) in samples:
                for when, aid in aids.take(at, lead):
                    by = min(when, at + lead) + SLACK_S
                    heapq.heappush(awaited, (by, _PLACES[aid.kind], self._send_aid(aid)))
                if now is None or abs(at - now) >= min(_SLICE_S * speed, 0.5):
                    due += min(max(at - (at if now is None else now), 0.0), 2.0) / speed
                    # Time spent waiting is not made up for in a rush.
                    due = max(due, time.monotonic() - 0.25)
                    time.sleep(max(0.0, due - time.monotonic()))
                    now = at
                    self._clock_out.publish(Clock(clock=stamp_message(now)))
                    yield now
                while awaited and not at < awaited[0][0] < at + FARTHEST_S:
                    _, place, count = heapq.heappop(awaited)
                    self._follower.wait({place: count}, self.stopped)
                if self._follower.is_open:
                    payload = sensors.with_arrival(payload, arrival, block.timely)
                self._send(messages.IMU, payload)
        for _, aid in aids.take(math.inf, 0.0):
            self._send_aid(aid)

    def _send_aid(self, aid: sensors.AidMessage) -> int:
        if aid.kind == messages.JOINTS or not self._follower.is_open:
            return self._send(aid.kind, aid.payload)
        return self._send(
            aid.kind, sensors.with_arrival(aid.payload, aid.arrival, has_reading=aid.has_reading)
        )

    def _send(self, kind: str, payload: bytes) -> int:
        """Returns how many of this kind have been sent."""
        follower, place = self._follower, _PLACES[kind]
        if follower.sent[place] % (progress.WINDOW // 8) == 0:
            follower.wait({place: follower.sent[place] - progress.WINDOW}, self.stopped)
        follower.note(place, payload)
        self.outputs[kind].publish(payload)
        return follower.sent[place]

    def _publish_static(self, transforms: list[Transform]) -> None:
        """All so far in one message, as a late subscriber gets only the last."""
        if not transforms:
            return
        self._transforms |= {transform.child: transform for transform in transforms}
        if self._static_out is None:
            self._static_out = self.create_publisher(inbox.tf_type(), "/tf_static", inbox.STATIC)
        self._static_out.publish(sensors.transforms_message(list(self._transforms.values())))
        time.sleep(1.0)  # for the nodes to discover it before the samples that it turns
