"""What both nodes share: the lifecycle, the sensor topics and the log."""

import os
import time
from collections import deque
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.qos import DurabilityPolicy, QoSProfile

from marine_align.errors import MarineAlignError
from marine_align.formats import state_file
from marine_align.intake.epochs import Piece
from marine_align.intake.samples import Block
from marine_align.ros import internals, progress
from marine_align.ros.inbox import Delivery, Inbox
from marine_align.ros.parameters import Parameters
from marine_align.ros.scheduler import Job, Scheduler
from marine_align.ros.shared_engine import SharedEngine
from marine_align.settings import Settings
from marine_align.settings.feeds import GROUPS

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SILENCE_S = 1.0
STALE_S = 1.0  # the age of a sample beyond which nobody should steer by it
_RESEND_S = 4.0  # within which DDS sends again what a node that stood still has missed
_REVIEW_S = 0.25
_TURN_S = 0.1  # of a backlog, before the status and the services get theirs
_SPARE_S = 0.015  # a drain that is done sooner fills this time with work that is not due yet
_LONGEST_BACKLOG = 3000  # deliveries; to lose older ones makes a gap, like any other


class AlignmentNode(LifecycleNode):  # type: ignore[misc]
    """A subclass fills in the hooks below. rclpy does not pause subscriptions with the
    lifecycle, so they exist only while the node is active."""

    fine = False

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.active = False
        self.engine = SharedEngine(Settings())
        self.inbox: Inbox | None = None
        self.heard = False
        self._settings_source = Parameters(self, lambda: self.active)
        self.scheduler = Scheduler()
        self._stale = False  # whether the newest sample that it has dealt with was so by then
        self._quiet = 0.0  # seconds for which it has looked for samples and found none
        self._drain_job: Job | None = None
        self._looked_at = self._stood_at = 0.0
        self._backlog: deque[Delivery] = deque(maxlen=_LONGEST_BACKLOG)
        self._work: Iterator[None] | None = None
        self._reporter = progress.Reporter(self)
        self._marks: list[int] | None = None
        self._said_at: dict[str, float] = {}
        internals.answer_invalid_transitions(
            self,
            lambda _: self.get_logger().warning(
                "Refused a transition that this state does not allow."
            ),
        )

    def vet(self) -> None:
        """On configuration; raises if the node cannot run as it is set up."""

    def begin(self) -> None:
        """On activation, once `engine` is new."""

    def end(self) -> None:
        """On leaving the active state."""

    def receive(self, block: Block) -> None:
        """Before its pieces are consumed. A block that holds only aids' readings has none."""

    def consume(self, block: Block, piece: Piece) -> None:
        raise NotImplementedError

    def holds_on(self) -> bool:
        """Whether to leave the samples for now, and so keep the player waiting."""
        return False

    def review(self) -> None:
        """A few times a second."""

    def start_if_asked(self) -> None:
        if (
            self._settings_source.autostart
            and self.trigger_configure() == TransitionCallbackReturn.SUCCESS
        ):
            self.trigger_activate()

    def on_configure(self, state: Any) -> Any:
        return self._attempt_to(self._read_settings)

    def on_activate(self, state: Any) -> Any:
        return self._attempt_to(self._activate)

    def on_deactivate(self, state: Any) -> Any:
        return self._attempt_to(self.stop)

    on_shutdown = on_error = on_deactivate

    def stop(self) -> None:
        was_active, self.active = self.active, False
        self.stop_listening()
        self.scheduler.cancel()
        if was_active:
            self.end()

    def listen(self, period: float) -> None:
        if self.inbox is None:
            self.inbox, self.heard = Inbox(self, self.engine.settings), False
            self._drain_job = self.scheduler.every(period, self.drain)

    def stop_listening(self) -> None:
        if self.inbox is not None:
            self.scheduler.cancel(self._drain_job)
            self.inbox.close()
            self.inbox = self._work = self._marks = None
            self._backlog.clear()
            self._stale = False
            self._reporter.report(None)

    def drain(self) -> None:
        if self.inbox is None:
            return
        now = time.monotonic()
        # If the node itself has stood still, that says nothing against the IMU.
        if self.heard and now - self._looked_at > STALE_S:
            self._stale, self._stood_at = True, now
        self._quiet += min(now - self._looked_at, SILENCE_S / 4.0)
        self._looked_at = now
        if (delivery := self.inbox.take(self._reporter.paced)) is not None:
            self._backlog.append(delivery)
        self._work = self._work or self._work_off()
        if self._reporter.paced and self.holds_on():
            self._quiet = 0.0
            return
        for _ in self._work:
            if self.inbox is None or time.monotonic() - now > _TURN_S:
                break
            if self._reporter.paced and self.holds_on():
                break
        else:
            self._work = None
            while time.monotonic() - now < _SPARE_S and self.engine.work_ahead():
                pass

    def _work_off(self) -> Iterator[None]:
        while self._backlog:
            block, sent, marks = self._backlog.popleft()
            self.receive(block)
            for piece in self.engine.feed(block):
                age = time.monotonic() - sent[min(piece.rows.start, len(sent) - 1)]
                self.heard, self._quiet, self._stale = True, 0.0, age > STALE_S
                self.consume(block, piece)
                yield
            self._marks = marks
            self._reporter.report(marks)

    @property
    def state_path(self) -> Path | None:
        name = self.engine.settings.state.file
        return Path(os.path.expanduser(name)) if name else None  # noqa: PTH111, as Path's can raise

    @property
    def silent(self) -> bool:
        resending = time.monotonic() - self._stood_at < _RESEND_S and not self._reporter.paced
        return self.heard and self._quiet > SILENCE_S and not resending

    @property
    def behind(self) -> bool:
        late = self._stale or time.monotonic() - self._looked_at > STALE_S
        late = late or (self._quiet > SILENCE_S and not self.silent)
        return late and self.heard and not self._reporter.paced

    def is_due(self, subject: str, period: float) -> bool:
        """Throttles the log, by subject."""
        now = time.monotonic()
        due = now - self._said_at.get(subject, -period) >= period
        if due:
            self._said_at[subject] = now
        return due

    def _read_settings(self) -> None:
        self.vet()
        attempt = self.engine.attempt
        settings = self._settings_source.settings()
        points = [
            point for group in GROUPS if self.fine and (point := getattr(settings, group).point_m)
        ]
        self.engine = SharedEngine(settings, self.fine and not attempt, attempt, points)

    def _activate(self) -> None:
        self._read_settings()
        if self.state_path:
            state_file.load(self.state_path, self.engine)
        self.active = True
        self._said_at.clear()
        self.begin()
        self.scheduler.every(_REVIEW_S, self._review)

    def _review(self) -> None:
        self._reporter.look_for_player()
        if self.inbox is not None:
            self.inbox.match_publishers()
            if self._reporter.paced and self.inbox.is_connected:
                self._reporter.report(self._marks or self.inbox.no_marks)
            if (not self.heard or self.silent) and self.is_due("imu", 10.0):
                self.get_logger().info(
                    f"Waiting for IMU samples on {self.inbox.topics['imu'].name}."
                )
        self.review()

    def _attempt_to(self, action: Callable[[], None]) -> Any:
        """rclpy would swallow the exception, and the cause with it."""
        try:
            action()
        except Exception as error:
            self.get_logger().error(
                str(error) if isinstance(error, MarineAlignError) else repr(error)
            )
            self.stop()
            return TransitionCallbackReturn.FAILURE
        return TransitionCallbackReturn.SUCCESS
