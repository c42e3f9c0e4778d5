"""Everything that leans on rclpy's internals, each with a fallback. Tested on Jazzy and Kilted."""

from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup


class Unwatched(MutuallyExclusiveCallbackGroup):  # type: ignore[misc]
    """Keeps a subscription away from the executor, which costs far more per message than our
    own work does, so that a timer can drain it. Once `watched`, it is an ordinary group."""

    watched = False

    def can_execute(self, entity: Any) -> bool:
        return self.watched and bool(super().can_execute(entity))


def take_all(subscription: Any, most: int) -> list[tuple[bytes, int, int]] | None:
    """The waiting messages, and when each was received and sent; None if this rclpy cannot be drained."""
    taken: list[tuple[bytes, int, int]] = []
    try:
        with subscription.handle:
            take, kind = subscription.handle.take_message, subscription.msg_type
            while len(taken) < most and (item := take(kind, True)) is not None:
                payload, info = item
                taken.append(
                    (
                        payload,
                        info.get("received_timestamp") or 0,
                        info.get("source_timestamp") or 0,
                    )
                )
    except (AttributeError, TypeError):
        return taken or None
    return taken


def overrides(node: Any) -> dict[str, Any] | None:
    """Every parameter given at start-up, declared or not; None if rclpy does not tell."""
    given = getattr(node, "_parameter_overrides", None)
    return None if given is None else {name: parameter.value for name, parameter in given.items()}


def answer_invalid_transitions(node: Any, complain: Callable[[Exception], None]) -> None:
    """rclpy raises out of the executor for a transition that the state does not allow, and the
    caller gets no answer. Without this, the spin loop still keeps the node up."""
    service = getattr(node, "_service_change_state", None)
    change_state = getattr(service, "callback", None)
    if service is None or change_state is None:
        return

    def guarded(request: Any, response: Any) -> Any:
        try:
            return change_state(request, response)
        except Exception as error:
            complain(error)
            response.success = False
            return response

    service.callback = guarded
