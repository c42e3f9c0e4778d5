"""How each aid's readings come and go: its options, columns, topic and messages."""

from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from marine_align.formats import messages
from marine_align.formats.messages import Decoder, Raw
from marine_align.formats.tables import columns, nmea_log
from marine_align.inertial import Array


class AidFormat(NamedTuple):
    name: str  # as in `aids.INSTRUMENTS` and `Block.readings`; its file is given as --NAME
    noun: str
    columns: columns.Fields
    # From rows of the stamp and every column, to rows as in `Block.readings`.
    readings: Callable[[Array], Array] = lambda rows: rows
    nmea: Callable[[Path], nmea_log.Log | None] | None = None
    topic: str = ""  # the nodes'
    option: str = ""  # that names its topic, in a launch; with dashes, on the command line
    kinds: tuple[str, ...] = ()  # the message types, with the one that we send first
    decode: Callable[[Decoder, Raw, str], Array] | None = None  # as in `Block.readings`
    encode: Callable[[bytes, list[float]], bytes] | None = None  # a header and one reading
    frame: str = ""
    automatic: bool = False  # whether a bag's topic is used without being named
    figure: tuple[str, ...] = ()  # in the report: its title, its unit and a label for each number

    @property
    def flag(self) -> str:
        return f"--{self.option.replace('_', '-')}"

    @property
    def header(self) -> str:
        return ",".join(columns.usual(self.columns))


AIDS = {
    aid.name: aid
    for aid in (
        AidFormat(
            "fixes",
            "a receiver",
            columns.FIXES,
            messages.fix_rows,
            nmea_log.read,
            topic="fix",
            option="fix_topic",
            kinds=(messages.FIX, *messages.GPS_FIXES),
            decode=Decoder.fixes,
            encode=messages.fix_message,
            frame="antenna",
            automatic=True,
        ),
        AidFormat(
            "velocity",
            "a log",
            columns.VELOCITY,
            messages.velocity_rows,
            topic="alignment/velocity",
            option="velocity_topic",
            kinds=messages.VELOCITIES,
            decode=Decoder.velocity,
            encode=messages.velocity_message,
            frame="log",
            figure=("The velocity log", "m/s", "x", "y", "z"),
        ),
    )
}


def with_topics() -> list[AidFormat]:
    return [aid for aid in AIDS.values() if aid.topic]
