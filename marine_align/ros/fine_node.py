"""`fine_alignment`: refines a seed, judges it, and publishes the attitude for as long as data comes."""

import math
import time
from dataclasses import replace
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from geometry_msgs.msg import PoseWithCovarianceStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy
from std_msgs.msg import Bool, String
from std_srvs.srv import Trigger

from marine_align.errors import MarineAlignError
from marine_align.formats import outputs, sensors, streams, summary
from marine_align.formats.snapshot import Snapshot
from marine_align.health.findings import Finding
from marine_align.intake.epochs import Piece
from marine_align.intake.samples import Block
from marine_align.result import Result
from marine_align.ros import inbox, interfaces, seed_message
from marine_align.ros.map_service import MapService, rival_warning
from marine_align.ros.nmea_sender import NmeaSender
from marine_align.ros.node import LATCHED, STALE_S, AlignmentNode
from marine_align.ros.state_saver import StateSaver
from marine_align.settings import Settings
from marine_align.settings.schema import Vector
from marine_align.topics import POSES, Topics

_DRAIN_RANGE_S = (0.005, 0.05)
_STATUS_S = 0.7
_SEED_WAIT_S = 8.0
_RIVALS_S = 2.0  # between two looks for another publisher of our transforms
_SAVE_S = 1.0  # at most; there is a new state only at each step of the filter
# Hears any publisher; the latched subscription beside it also hears one that spoke earlier.
_ANY_SOURCE = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)


class FineNode(AlignmentNode):
    fine = True

    def __init__(self, **options: Any) -> None:
        super().__init__("fine_alignment", **options)
        # Plain publishers: a lifecycle one would drop the "false" that deactivation has to send.
        self._aligned_out = self.create_publisher(Bool, "alignment/aligned", LATCHED)
        self._status_out = self.create_publisher(
            interfaces.AlignmentStatus, "alignment/status", LATCHED
        )
        self._streams = {
            topic: self.create_publisher(inbox.type_of(kind), topic, 1000)
            for topic, kind in streams.TYPES.items()
            if topic != streams.TF
        }
        self._wanted = {streams.IMU}
        sentence = inbox.type_of("nmea_msgs/msg/Sentence")
        self._sentence_out = sentence and self.create_publisher(
            sentence, "alignment/nmea_sentence", 30
        )
        self._nmea_out = self.create_publisher(String, "alignment/nmea", 30)
        self._diagnostics_out = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_service(Trigger, "alignment/restart", self._restart)
        self._seed_subscriptions: list[Any] = []
        self._topics = Topics(Settings())
        self._map_service: MapService | None = None
        self._nmea: NmeaSender | None = None
        self._saver = StateSaver()
        self._saved_stamp: float | None = None
        self._aligned: bool | None = None
        self._held_since = 0.0
        self._status_key: tuple[Any, ...] = ()
        self._status_at, self._was_behind = 0.0, False
        self._announce(False)

    def vet(self) -> None:
        inputs = {self.resolve_topic_name(topic) for topic, _ in sensors.inputs().values()}
        for topic, publisher in self._streams.items():
            if publisher.topic_name in inputs:
                raise MarineAlignError(streams.feeds_itself(publisher.topic_name, topic))

    def begin(self) -> None:
        settings = self.engine.settings
        self._topics = Topics(settings)
        if self._topics.map:
            self._map_service = MapService(self, self._topics.map)
        if settings.output.publish_tf:
            self._streams[streams.TF] = self.create_publisher(inbox.tf_type(), streams.TF, 100)
            self.scheduler.every(_RIVALS_S, self._warn_of_rivals)
        self._nmea = NmeaSender(self, self._nmea_out, self._sentence_out, self._snapshot)
        self._seed_subscriptions = [
            self.create_subscription(
                PoseWithCovarianceStamped, seed_message.TOPIC, self._take_seed, qos
            )
            for qos in (LATCHED, _ANY_SOURCE)
        ]
        period = 1.0 / max(settings.output.rate_hz or math.inf, self._nmea.fastest_hz)
        self.listen(min(max(period, _DRAIN_RANGE_S[0]), _DRAIN_RANGE_S[1]))
        self.scheduler.every(1.0, self._diagnose)
        if self.state_path:
            self.scheduler.every(_SAVE_S, self._save)
        self._publish_status()

    def end(self) -> None:
        while self._seed_subscriptions:
            self.destroy_subscription(self._seed_subscriptions.pop())
        if streams.TF in self._streams:
            self.destroy_publisher(self._streams.pop(streams.TF))
        if self._map_service is not None:
            self._map_service.close()
            self._map_service = None
        if self._nmea is not None:
            self._nmea.close()
            self._nmea = None
        self._save()
        self.engine.restart()
        self._publish_status()

    def holds_on(self) -> bool:
        """For the coarse node's seed, or the outputs until it comes would be lost."""
        if not self.engine.lacks_seed or not self.count_publishers(
            self.resolve_topic_name(seed_message.TOPIC)
        ):
            return False
        self._held_since = self._held_since or time.monotonic()
        return time.monotonic() - self._held_since < _SEED_WAIT_S

    def receive(self, block: Block) -> None:
        if self._topics.map:
            self._topics.map.note(block)

    def consume(self, block: Block, piece: Piece) -> None:
        if (behind := self.behind) != self._was_behind:
            self._was_behind = behind
            self._publish_status()
            self._diagnose()
        if len(piece.stamps) or piece.restarted:
            self._announce(self.engine.aligned and not behind)
        due = self._topics.pace.due(piece.stamps)
        is_newest = len(due) and piece.rows.stop == len(block.stamps)
        if is_newest and self._aligned and self._nmea is not None and self._nmea.is_due:
            self.engine.share((len(piece.stamps) - 1 - due).tolist())
        unbroken = POSES if self.engine.settings.output.continuous else ()
        for topic, _, payload in self._topics.live(
            self.engine, block, piece, due, self._wanted, on_time=not behind
        ):
            if self.behind:  # The middleware has held up an earlier one.
                self._announce(False)
            if topic in unbroken or not self.behind:
                self._streams[topic].publish(payload)

    def review(self) -> None:
        heard = (
            topic
            for topic, publisher in self._streams.items()
            if publisher.get_subscription_count()
        )
        self._wanted = {streams.IMU, *heard}
        if self._nmea is not None:
            self._nmea.review()
        if self._map_service is not None:
            self._map_service.review()
        key = (self.silent, self.behind, self.engine.aligned, self.engine.attempt)
        if key != self._status_key or time.monotonic() - self._status_at > _STATUS_S:
            self._status_key = key
            self._log(self._publish_status())

    def _warn_of_rivals(self) -> None:
        warning = rival_warning(self.get_node_names(), self.engine.settings)
        if warning and self.is_due("rival", 60.0):
            self.get_logger().warning(warning)

    def _result(self, point: Vector | None = None) -> Result:
        result = self.engine.result(point=point)
        if self.inbox is None or not (self.silent or self.behind):
            return result
        finding = Finding(
            "node_behind",
            f"The node is over {STALE_S:g} s behind the IMU, so its heading is stale. Lower the "
            "computer's load or output.rate_hz, or play the bag more slowly.",
        )
        if self.silent:
            finding = Finding(
                "imu_silent",
                f"No sample on {self.inbox.topics['imu'].name} for over a second. Check the driver and its link.",
            )
        return replace(
            result,
            state="fault",
            aligned=False,
            time_to_go_s=None,
            findings=(*result.findings, finding),
        )

    def _announce(self, aligned: bool) -> None:
        if aligned != self._aligned:
            self._aligned = aligned
            self._aligned_out.publish(Bool(data=aligned))

    def _publish_status(self) -> Result:
        result = self._last_result = self._result()
        self._announce(result.aligned)
        status = interfaces.AlignmentStatus(
            attempt=self.engine.attempt, **outputs.status_fields(result)
        )
        status.header.stamp = seed_message.stamp_message(result.stamp)
        q = status.orientation
        q.x, q.y, q.z, q.w = result.orientation_xyzw or (0.0, 0.0, 0.0, 1.0)
        status.findings = [
            interfaces.Finding(code=finding.code, message=finding.message)
            for finding in result.findings
        ]
        self._status_out.publish(status)
        self._status_at = time.monotonic()
        return result

    def _diagnose(self) -> None:
        level, text, values = outputs.diagnosis(self._last_result, self.engine.aid_statuses)
        status = DiagnosticStatus(
            level=bytes([level]),
            name=self.get_fully_qualified_name(),
            message=text,
            hardware_id="imu",
        )
        status.values = [KeyValue(key=key, value=value) for key, value in values.items()]
        array = DiagnosticArray(status=[status])
        array.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics_out.publish(array)

    def _save(self) -> None:
        if (path := self.state_path) is None:
            return
        state, failure = self.engine.state(), self._saver.failure
        if state and (state.stamp != self._saved_stamp or failure):
            self._saved_stamp = state.stamp
            self._saver.submit(path, state)
        if failure and self.is_due("state.file", 60.0):
            self.get_logger().warning(
                f"Cannot save the state to {path}: {failure}. Set state.file to a file in a folder "
                "that this user may write to."
            )

    def _snapshot(self, point: Vector | None) -> Snapshot:
        levelled = self.engine.settings.output.without_heading and self.engine.levelled
        return Snapshot(self._result(point), levelled and not (self.silent or self.behind))

    def _log(self, result: Result) -> None:
        for finding in result.findings:
            if self.is_due(finding.code, 600.0 if result.aligned else 30.0):
                self.get_logger().warning(f"{finding.code}: {finding.message}")
        if (
            result.heading_deg is None
            or self.inbox is None
            or not self.is_due(result.state, 600.0 if result.aligned else 10.0)
        ):
            return
        notes = [
            f"Heading {summary.bearing(result.heading_deg)} ± {summary.angle(result.heading_sigma_deg)}.",
            summary.verdict(result),
        ]
        if result.state == "coarse" and self.engine.insight.awaits_seed:
            notes.append(f"Waiting for a seed on {self.resolve_topic_name(seed_message.TOPIC)}.")
        if self.engine.insight.context.latitude is None:
            notes.append(
                f"No fix on {self.inbox.topics['fixes'].name} and no position.latitude, so the latitude is estimated."
            )
        self.get_logger().info(" ".join(notes))

    def _take_seed(self, message: Any) -> None:
        if (attitude := seed_message.from_message(message)) is not None:
            self.drain()
            self.engine.offer(attitude)
            self.drain()
            self._announce(self.engine.aligned and not self.silent and not self.behind)
        elif self.is_due("seed", 10.0):
            self.get_logger().warning("Ignored a seed whose orientation is no unit quaternion.")

    def _restart(self, request: Any, response: Any) -> Any:
        response.success = self.active
        response.message = (
            "Alignment starts again."
            if self.active
            else "The node is not active; activate it first."
        )
        if self.active:
            self.engine.restart()
            self._publish_status()
        return response
