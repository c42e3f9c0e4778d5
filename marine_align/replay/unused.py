"""The only place that reports an aid which the user named and which had no effect.

It goes by what the filter did, and not by what a reader saw, so it holds for every aid and every cause.
"""

from marine_align import fine
from marine_align.aids import INSTRUMENTS
from marine_align.engine import Engine
from marine_align.formats.recording import Recording
from marine_align.formats.tables import cells
from marine_align.health.findings import Finding
from marine_align.inertial import Array

_LONG_ENOUGH = 30  # epochs of fine alignment, within which a sound aid is taken into use
_WHY_IDLE = "Its readings were too few, or it waited in vain for what another finding asks."


def findings(recording: Recording, engine: Engine | None = None) -> list[Finding]:
    """With no engine, as when the nodes do the work, only an aid that has no usable reading shows."""
    found = []
    for name, source in recording.named.items():
        given, rows = (
            f"{source} was given for the {name}, and",
            recording.state.latest_rows.get(name),
        )
        if not _is_heard(name, recording, engine):
            message = (
                f"{given} holds no usable reading in the IMU's time. {_why_unheard(name, rows)}"
            )
            found.append(Finding("aid_empty", message))
        elif engine and _was_idle(name, engine):
            message = f"{given} was never taken into use. {_WHY_IDLE}"
            found.append(Finding("input_unused", message))
    return found


def _is_heard(name: str, recording: Recording, engine: Engine | None) -> bool:
    if engine and engine.uptake.epochs:
        return name in engine.uptake.heard
    if (rows := recording.state.latest_rows.get(name)) is None:
        return False
    # A topic's arrival times can put right a clock that is far off, and a file has none.
    in_time = name not in recording.files or rows[-1, 0] > recording.state.earliest
    return in_time and len(INSTRUMENTS[name].usable(rows)) > 0


def _was_idle(name: str, engine: Engine) -> bool:
    if name not in fine.takes(engine.settings.fine.method):
        return False  # The engine has a finding for that.
    if name in engine.uptake.weighed or INSTRUMENTS[name].only_checked(engine.settings):
        return False
    return engine.uptake.idle_epochs[name] >= _LONG_ENOUGH


def _why_unheard(name: str, rows: Array | None) -> str:
    if rows is None:
        return "Check its clock, and what marks its readings invalid."
    if len(INSTRUMENTS[name].usable(rows)):
        return (
            f"Its last is stamped {cells.when(rows[-1, 0])}. Check its clock, and the unit of its times, "
            "which --columns can state as in t[us]."
        )
    mistake = INSTRUMENTS[name].why_unusable(rows)
    return mistake.message if mistake else "Check its sigmas, and what marks its readings invalid."
