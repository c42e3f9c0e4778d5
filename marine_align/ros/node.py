"""What both nodes share: the lifecycle, the sensor topics and the log."""

import time
from collections.abc import Callable
from typing import Any

from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, TransitionCallbackReturn
from rclpy.qos import DurabilityPolicy, QoSProfile

from marine_align.engine import Engine
from marine_align.errors import MarineAlignError
from marine_align.intake.samples import Block
from marine_align.ros import internals
from marine_align.ros.inbox import Inbox
from marine_align.ros.parameters import Parameters
from marine_align.settings import Settings

LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
SILENCE_S = 1.0
_REVIEW_S = 0.25


class AlignmentNode(LifecycleNode):  # type: ignore[misc]
    """A subclass fills in the hooks below. rclpy does not pause timers or subscriptions with
    the lifecycle, so they exist only while the node is active."""

    fine = False

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, **options)
        self.active = False
        self.engine = Engine(Settings())
        self.inbox: Inbox | None = None
        self.heard_at: float | None = None
        self._settings_source = Parameters(self, lambda: self.active)
        # Our timers must run while simulated time stands still.
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._active_timers: list[Any] = []
        self._drain_timer: Any = None
        self._said_at: dict[str, float] = {}
        internals.answer_invalid_transitions(
            self,
            lambda _: self.get_logger().warning(
                "Refused a transition that this state does not allow."
            ),
        )

    def begin(self) -> None:
        """On activation, once `engine` is new."""

    def end(self) -> None:
        """On leaving the active state."""

    def consume(self, block: Block) -> None:
        raise NotImplementedError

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
        while self._active_timers:
            self.destroy_timer(self._active_timers.pop())
        if was_active:
            self.end()

    def every(self, period: float, callback: Callable[[], None]) -> Any:
        """A timer that lasts until the node is deactivated."""
        self._active_timers.append(self.create_timer(period, callback, clock=self._steady_clock))
        return self._active_timers[-1]

    def listen(self, period: float) -> None:
        if self.inbox is None:
            self.inbox, self.heard_at = (
                Inbox(self, self.engine.settings),
                None,
            )
            self._drain_timer = self.create_timer(period, self.drain, clock=self._steady_clock)

    def stop_listening(self) -> None:
        if self.inbox is not None:
            self.destroy_timer(self._drain_timer)
            self.inbox.close()
            self.inbox = None

    def drain(self) -> None:
        if self.inbox is None or (block := self.inbox.take()) is None:
            return
        if len(block.stamps):
            self.heard_at = time.monotonic()
        self.consume(block)
        if len(block.stamps) and self.heard_at is not None:
            self.heard_at = time.monotonic()  # a long backlog is no silence

    @property
    def silent(self) -> bool:
        return self.heard_at is not None and time.monotonic() - self.heard_at > SILENCE_S

    def is_due(self, subject: str, period: float) -> bool:
        """Throttles the log, by subject."""
        now = time.monotonic()
        due = now - self._said_at.get(subject, -period) >= period
        if due:
            self._said_at[subject] = now
        return due

    def _read_settings(self) -> None:
        attempt = self.engine.attempt
        self.engine = Engine(self._settings_source.settings(), self.fine and not attempt, attempt)

    def _activate(self) -> None:
        self._read_settings()
        self.active = True
        self._said_at.clear()
        self.begin()
        self.every(_REVIEW_S, self._review)

    def _review(self) -> None:
        if self.inbox is not None and self.silent:
            self.drain()
        if self.inbox is not None:
            self.inbox.match_publishers()
            if (self.heard_at is None or self.silent) and self.is_due("imu", 10.0):
                self.get_logger().info(f"Waiting for IMU samples on {self.inbox.imu_topic}.")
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
