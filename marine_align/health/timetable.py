"""When each costly detector is next to run."""

_HALF_EPOCH_S = 0.5


class Timetable:
    """Times are seconds since the attempt began. A detector that has never run is due at once."""

    def __init__(self, **first: float) -> None:
        self._due = dict(first)
        self.now = 0.0

    def is_due(self, name: str, rest_s: float) -> bool:
        """If it is, it is next due after this rest."""
        if self.now < self._due.get(name, 0.0) - _HALF_EPOCH_S:
            return False
        self.postpone(name, rest_s)
        return True

    def postpone(self, name: str, rest_s: float) -> None:
        self._due[name] = self.now + rest_s
