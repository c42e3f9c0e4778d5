"""How each aid's readings come and go: its options, columns, topic and messages."""

from collections.abc import Callable
from typing import NamedTuple

from marine_align.formats import aid_messages, messages
from marine_align.formats.messages import Decoder, Raw
from marine_align.formats.tables import columns, nmea_sentences
from marine_align.inertial import Array
from marine_align.settings import Settings


class AidFormat(NamedTuple):
    name: str  # as in `aids.INSTRUMENTS` and `Block.readings`
    noun: str
    columns: columns.Fields
    # From rows of the stamp and every column, to rows as in `Block.readings`.
    readings: Callable[[Array], Array] = lambda rows: rows
    nmea: tuple[nmea_sentences.Reader, ...] = ()
    topic: str = ""  # the nodes'
    option: str = ""  # that names its topic, in a launch; with dashes, on the command line
    kinds: tuple[str, ...] = ()  # the message types, the usual one first
    decode: Callable[[Decoder, Raw, str], Array] | None = None  # as in `Block.readings`
    # From a header and the numbers of one reading.
    encode: Callable[[bytes, list[float], Settings], aid_messages.Encoded] | None = None
    settings: tuple[str, ...] = ()  # on which the meaning of its files and messages depends
    frame: str = ""  # of the messages that we send; empty if its frame tells nothing
    automatic: bool = False  # whether a bag's topic is used without being named
    figure: tuple[str, ...] = ()  # in the report: its title, its unit and a label for each number

    @property
    def file_flag(self) -> str:
        return f"--{self.name.replace('_', '-')}"

    @property
    def flag(self) -> str:
        """That names its topic."""
        return f"--{self.option.replace('_', '-')}"

    @property
    def header(self) -> str:
        return ",".join(columns.usual(self.columns))


_FIXES = AidFormat(
    "fixes",
    "a receiver",
    columns.FIXES,
    aid_messages.fix_rows,
    nmea_sentences.FIXES,
    topic="fix",
    option="fix_topic",
    kinds=(messages.FIX, *aid_messages.GPS_FIXES),
    decode=aid_messages.fixes,
    encode=aid_messages.fix_message,
    frame="antenna",
    automatic=True,
)
AIDS = {
    aid.name: aid
    for aid in (
        _FIXES,
        AidFormat(
            "velocity",
            "a log",
            columns.VELOCITY,
            aid_messages.velocity_rows,
            nmea_sentences.VELOCITY,
            topic="alignment/velocity",
            option="velocity_topic",
            kinds=aid_messages.VELOCITIES,
            decode=aid_messages.velocity,
            encode=aid_messages.velocity_message,
            settings=("velocity.reference",),
            frame="log",
            figure=("The velocity log", "m/s", "x", "y", "z"),
        ),
        AidFormat(
            "heading",
            "a compass",
            columns.HEADING,
            aid_messages.heading_rows,
            nmea_sentences.HEADING,
            topic="alignment/heading",
            option="heading_topic",
            kinds=aid_messages.HEADINGS,
            decode=aid_messages.heading,
            encode=aid_messages.heading_message,
            settings=("heading.convention", "heading.north"),
            figure=("The heading aid", "degrees true", "heading"),
        ),
        AidFormat(
            "depth",
            "a depth gauge",
            columns.DEPTH,
            aid_messages.depth_rows,
            topic="alignment/depth",
            option="depth_topic",
            kinds=aid_messages.DEPTHS,
            decode=aid_messages.depth,
            encode=aid_messages.depth_message,
            settings=("depth.pressure_unit",),
            frame="gauge",
            figure=("The depth gauge", "m, or depth.pressure_unit", "depth", "pressure"),
        ),
        _FIXES._replace(
            name="acoustic",
            noun="a USBL",
            columns=columns.ACOUSTIC,
            readings=aid_messages.acoustic_rows,
            nmea=nmea_sentences.ACOUSTIC,
            topic="alignment/acoustic",
            option="acoustic_topic",
            kinds=(messages.FIX, aid_messages.GEO_POINT),
            frame="transponder",
            automatic=False,
        ),
        AidFormat(
            "gnss_velocity",
            "a receiver's velocity",
            columns.GNSS_VELOCITY,
            aid_messages.gnss_velocity_rows,
            nmea_sentences.GNSS_VELOCITY,
            topic="alignment/gnss_velocity",
            option="gnss_velocity_topic",
            kinds=aid_messages.GNSS_VELOCITIES,
            decode=aid_messages.gnss_velocity,
            encode=aid_messages.gnss_velocity_message,
            frame="antenna",
            figure=("The receiver's velocity", "m/s", "east", "north", "up"),
        ),
        AidFormat(
            "magnetometer",
            "a magnetometer",
            columns.MAGNETOMETER,
            topic="alignment/magnetometer",
            option="magnetometer_topic",
            kinds=(aid_messages.MAGNETIC_FIELD,),
            decode=aid_messages.magnetometer,
            encode=aid_messages.magnetometer_message,
            settings=("magnetometer.unit",),
            frame="imu_link",
            figure=("The magnetometer", "magnetometer.unit", "x", "y", "z"),
        ),
        AidFormat(
            "local_position",
            "a local positioning system",
            columns.LOCAL_POSITION,
            aid_messages.local_position_rows,
            topic="alignment/local_position",
            option="local_position_topic",
            kinds=aid_messages.LOCAL_POSITIONS,
            decode=aid_messages.local_position,
            encode=aid_messages.local_position_message,
            frame="marker",
            figure=("The local positions", "m", "x", "y", "z"),
        ),
    )
}


def with_topics() -> list[AidFormat]:
    return [aid for aid in AIDS.values() if aid.topic]


def launch_arguments() -> dict[str, tuple[str, str]]:
    """Two for each aid: by name, the default and the description."""
    found: dict[str, tuple[str, str]] = {}
    for aid in with_topics():
        topic = f"The topic of {aid.noun}, live or in the recording; empty is {aid.topic}."
        file = (
            f"A file of readings of {aid.noun} to play with the recording, as for {aid.file_flag}."
        )
        found |= {aid.option: ("", topic), f"bag_{aid.name}": ("", file)}
    return found
