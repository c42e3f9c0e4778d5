"""`coarse_alignment`: listens until it has a first attitude, publishes it, and rests."""

from typing import Any

from geometry_msgs.msg import PoseWithCovarianceStamped

from marine_align.formats import summary
from marine_align.intake.epochs import Piece
from marine_align.intake.samples import Block
from marine_align.ros import seed_message
from marine_align.ros.interfaces import AlignmentStatus
from marine_align.ros.node import LATCHED, AlignmentNode

_DRAIN_S = 0.05


class CoarseNode(AlignmentNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("coarse_alignment", **options)
        self._seeds = self.create_publisher(PoseWithCovarianceStamped, seed_message.TOPIC, LATCHED)
        self._fine_attempt: int | None = None
        self.create_subscription(
            AlignmentStatus, "alignment/status", self._follow_restarts, LATCHED
        )

    def begin(self) -> None:
        self.listen(_DRAIN_S)

    def consume(self, block: Block, piece: Piece) -> None:
        if (seed := self.engine.insight.seed) is not None:
            self._seeds.publish(seed_message.to_message(seed))
            result = self.engine.result()
            self.get_logger().info(
                f"Coarse heading {summary.bearing(result.heading_deg)} by "
                f"{result.coarse_method}, published on {self._seeds.topic_name}."
            )
            self.stop_listening()

    def review(self) -> None:
        if self.inbox is None or not self.heard or self.silent:
            return
        for finding in self.engine.findings:
            if finding.blocks and self.is_due(finding.code, 30.0):
                self.get_logger().warning(f"{finding.code}: {finding.message}")

    def _follow_restarts(self, status: Any) -> None:
        before, self._fine_attempt = self._fine_attempt, status.attempt
        if self.active and before not in (None, status.attempt):
            self.engine.restart()
            self.listen(_DRAIN_S)
