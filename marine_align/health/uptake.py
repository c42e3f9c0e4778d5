"""What has become of each aid over a whole run, through all its attempts."""

from collections import Counter
from collections.abc import Callable, Collection, Mapping

_WEIGHED = ("in_use", "suspect", "excluded")


class Uptake:
    def __init__(self) -> None:
        self.epochs = 0
        self.heard: set[str] = set()  # Their readings have reached an epoch.
        # They have steered the estimate, or been accused of a fault.
        self.weighed: set[str] = set()
        # By aid, the epochs of fine alignment in which it was heard and not yet weighed.
        self.idle_epochs = Counter[str]()

    def note(
        self, heard: Collection[str], epochs: int, states: Callable[[], Mapping[str, str]] | None
    ) -> None:
        """`states` gives each aid's, and is None until fine alignment has begun."""
        self.epochs += epochs
        self.heard.update(heard)
        if states is None or not (waiting := self.heard - self.weighed):
            return
        now = states()
        self.weighed.update(name for name in waiting if now[name] in _WEIGHED)
        self.idle_epochs.update(dict.fromkeys(waiting, epochs))
