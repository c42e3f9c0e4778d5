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
from marine_align.formats import aid_formats, messages, sensors, settings_file
from marine_align.formats.recording import Recording, Selection
from marine_align.intake.samples import Block
from marine_align.replay import unused
from marine_align.ros import inbox, progress
from marine_align.ros.seed_message import stamp_message
from marine_align.ros.timetable import FARTHEST_S, SLACK_S, Timetable
from marine_align.settings import Settings
from marine_align.settings.from_tf import Transform

_SLICE_S = 0.02  # of wall time
# At speed the aids go out this much wall time early, so that the samples need not wait for them.
_LEAD_S = 0.15
_LONGEST_LEAD_S = 10.0  # of the recording's time
_RETYPE_S = 20.0
_PARAMETERS = {
    "bag": ("", "The recording to play."),
    "rate": (1.0, "How many times faster than real time; 0 is as fast as the nodes can."),
    "imu_topic": ("", "The recording's IMU topic, if it has several."),
    "columns": ("", "The tables' columns, as for --columns; a semicolon parts two lists."),
}


def _settings_of_aids() -> dict[str, str]:
    """The nodes' settings that say how a message is read, each with the player's name for it."""
    return {
        name: name.replace(".", "_") for aid in aid_formats.with_topics() for name in aid.settings
    }


class Player(Node):  # type: ignore[misc]
    def __init__(self, **options: Any) -> None:
        super().__init__(progress.PLAYER, **options)
        self.outputs = {
            sensor: self.create_publisher(inbox.type_of(kinds[0]), topic, inbox.DEPTH)
            for sensor, (topic, kinds) in sensors.inputs().items()
        }
        self._places = {sensor: place for place, sensor in enumerate(self.outputs)}
        self._clock_out = self.create_publisher(Clock, "/clock", qos_profile_sensor_data)
        self._static_out: Any = None
        self._transforms: dict[str, Transform] = {}
        self._follower = progress.Follower(self, len(self._places))
        self.settings = Settings()  # by which the nodes read the messages
        self.stopped: Callable[[], bool] = lambda: False

    def run(self) -> None:
        """Play the recording that the parameters name."""
        given = self._declare_parameters()
        path, speed = given["bag"], given["rate"]
        if not path or not isinstance(speed, int | float) or not speed >= 0.0:
            raise MarineAlignError("play_recording needs a bag, and a rate of 0 or more")
        names = _settings_of_aids()
        self.settings = Settings.of({name: given[own] for name, own in names.items() if given[own]})
        recording = Recording(Path(path).expanduser(), self._selection(given), inbox.deserialize)
        for name, value in recording.stated.items():
            self.get_logger().info(f"By what the files state, the nodes need {name} to be {value}.")
        self.get_logger().info(
            f"Waiting for both nodes to listen on {self.outputs[sensors.IMU].topic_name}."
        )
        self.wait_for_listeners(settings_file.NODES, self.stopped)
        for _ in self.play(recording.blocks_with_aids_ahead(), speed):
            if self.stopped():
                return
        for finding in recording.findings(more=unused.findings(recording)):
            self.get_logger().warning(f"{finding.code}: {finding.message}")
        self.get_logger().info(f"Played {path} to its end.")
        while not self.stopped():
            time.sleep(0.1)

    def _declare_parameters(self) -> dict[str, Any]:
        """Returns their values."""
        parameters = dict(_PARAMETERS)
        for aid in aid_formats.with_topics():
            parameters[aid.name] = "", f"A file to play, as for {aid.file_flag}."
            parameters[aid.option] = "", f"The recording's topic, as for {aid.flag}."
        for name, own in _settings_of_aids().items():
            parameters[own] = "", f"The nodes' {name}."
        return {
            name: self.declare_parameter(
                name, default, ParameterDescriptor(description=text, dynamic_typing=True)
            ).value
            for name, (default, text) in parameters.items()
        }

    def _selection(self, given: dict[str, Any]) -> Selection:
        aids = aid_formats.with_topics()
        return Selection(
            given["imu_topic"] or None,
            {aid.name: Path(given[aid.name]).expanduser() for aid in aids if given[aid.name]},
            {aid.name: given[aid.option] for aid in aids if given[aid.option]},
            joints=True,
            settings=self.settings,
            transforms=inbox.type_of(messages.TF) is not None,
            columns=[names for names in given["columns"].split(";") if names],
        )

    def wait_for_listeners(self, names: Iterable[str], stopped: Callable[[], bool]) -> None:
        """A node reports only once it has discovered the player and all its topics."""
        outputs = [out for sensor, out in self.outputs.items() if sensor != sensors.JOINTS]
        while not stopped() and not (
            self._follower.hears(names)
            and all(out.get_subscription_count() >= len(set(names)) for out in outputs)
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
            aids.add(block, self.settings)
            times = np.nan_to_num(
                block.stamps if block.stamps.any() or block.arrivals is None else block.arrivals
            )
            arrivals = [None] * len(times) if block.arrivals is None else block.arrivals.tolist()
            samples = zip(times.tolist(), arrivals, sensors.imu_messages(block), strict=True)
            for at, arrival, (_, payload) in samples:
                for when, aid in aids.take(at, lead):
                    by = min(when, at + lead) + SLACK_S
                    heapq.heappush(awaited, (by, self._places[aid.sensor], self._send_aid(aid)))
                if now is None or abs(at - now) >= min(_SLICE_S * speed, 0.5):
                    due += min(max(at - (at if now is None else now), 0.0), 2.0) / speed
                    # Time spent waiting is not made up for in a rush.
                    due = max(due, time.monotonic() - 0.25)
                    time.sleep(max(0.0, due - time.monotonic()))
                    now = at
                    self._clock_out.publish(Clock(clock=stamp_message(now)))
                    yield now
                # The nodes must have each aid that is due, or that a jump of the clock has left far ahead.
                while awaited and not at < awaited[0][0] < at + FARTHEST_S:
                    _, place, count = heapq.heappop(awaited)
                    self._follower.wait({place: count}, self.stopped)
                if self._follower.is_open:
                    payload = sensors.with_arrival(payload, arrival, block.timely)
                self._send(sensors.IMU, payload)
        for _, aid in aids.take(math.inf, 0.0):
            self._send_aid(aid)

    def _retype(self, sensor: str, kind: str) -> None:
        """As for a depth, which is a pressure or a pose. The nodes follow within a second."""
        before, topic = self.outputs[sensor].get_subscription_count(), sensors.inputs()[sensor][0]
        self.destroy_publisher(self.outputs[sensor])
        output, deadline = None, time.monotonic() + _RETYPE_S
        while output is None or output.get_subscription_count() < before:
            try:
                output = output or self.create_publisher(inbox.type_of(kind), topic, inbox.DEPTH)
            except RuntimeError:  # the executor has not let go of the old one yet
                if time.monotonic() > deadline:
                    raise
            if output is not None and (time.monotonic() > deadline or self.stopped()):
                break
            time.sleep(0.02)
        self.outputs[sensor] = output
        time.sleep(0.5)  # for them to have matched it too

    def _send_aid(self, aid: sensors.AidMessage) -> int:
        if aid.has_reading and self.outputs[aid.sensor].msg_type is not inbox.type_of(aid.kind):
            self._retype(aid.sensor, aid.kind)
        if aid.sensor == sensors.JOINTS or not self._follower.is_open:
            return self._send(aid.sensor, aid.payload)
        return self._send(
            aid.sensor, sensors.with_arrival(aid.payload, aid.arrival, has_reading=aid.has_reading)
        )

    def _send(self, sensor: str, payload: bytes) -> int:
        """Returns how many of this sensor's have been sent."""
        follower, place = self._follower, self._places[sensor]
        if follower.sent[place] % (progress.IN_FLIGHT // 8) == 0:
            follower.wait({place: follower.sent[place] - progress.IN_FLIGHT}, self.stopped)
        follower.note(place, payload)
        self.outputs[sensor].publish(payload)
        return follower.sent[place]

    def _publish_static(self, transforms: list[Transform]) -> None:
        """All so far in one message, as a late subscriber gets only the last."""
        if not transforms:
            return
        self._transforms |= {transform.child: transform for transform in transforms}
        if self._static_out is None:
            self._static_out = self.create_publisher(inbox.tf_type(), "/tf_static", inbox.STATIC)
        self._static_out.publish(sensors.transforms_message(list(self._transforms.values())))
        time.sleep(1.0)  # The nodes must have the mounts before the samples come.
