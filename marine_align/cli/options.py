"""What the commands share: options, settings and exit statuses."""

import argparse
import math
import os
import sys
from pathlib import Path
from typing import Any

from marine_align.errors import MarineAlignError
from marine_align.formats import aid_formats, settings_file
from marine_align.formats.recording import Selection

ALIGNED, UNUSABLE, NOT_ALIGNED, OVER_LIMIT = 0, 1, 3, 4
EXPECTED = (MarineAlignError, OSError)
_STATED = ("_unit", ".reference", "imu.grade", "imu.sampling")  # settings that a file may state too
_LAST_WEEK = 6260  # of GPS time, before the year 2100
INPUT_HELP = (
    "a rosbag2 folder, a .mcap, .db3 or ROS 1 .bag file, an ArduPilot .BIN or PX4 .ulg log, "
    "or a .csv or .csv.gz with the header "
    "t,gx,gy,gz,ax,ay,az"
)


def seconds(text: str) -> float:
    value = float(text)
    if not 0.0 <= value < math.inf:
        raise ValueError(text)
    return value


def week(text: str) -> int:
    if not 0 < int(text) < _LAST_WEEK:
        raise ValueError(text)
    return int(text)


def aid_name(text: str, also: tuple[str, ...] = ()) -> str:
    names = (*also, *aid_formats.AIDS)
    if (name := text.strip().lower().replace("-", "_")) not in names:
        raise argparse.ArgumentTypeError(f"{text!r:.40} is none of {', '.join(names)}")
    return name


def instance(text: str) -> tuple[str, int]:
    name, _, number = text.partition("=")
    if not number.strip().isdecimal():
        raise argparse.ArgumentTypeError(
            f"write a name and a number, as in imu=1, not {text!r:.40}"
        )
    return aid_name(name, ("imu",)), int(number)


def add_input_options(parser: argparse.ArgumentParser, several: bool = False) -> None:
    """For `several` inputs, each aid's file is a list."""
    parser.add_argument(
        "--config", type=Path, metavar="FILE", help="settings, as a ROS parameter file"
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="one setting; overrides --config",
    )
    parser.add_argument("--imu-topic", metavar="T", help="needed if the bag has several Imu topics")
    parser.add_argument(
        "--reference-topic",
        metavar="T",
        help="an attitude to compare with; found if named truth, reference or gyrocompass",
    )
    for aid in aid_formats.AIDS.values():
        text = f"readings of {aid.noun}, with the header {aid.header}"
        if aid.nmea:
            text += "; or an NMEA log"
        action = "append" if several else "store"
        parser.add_argument(aid.file_flag, type=Path, action=action, metavar="FILE", help=text)
        if aid.topic:
            use = (
                "needed if there are several; none leaves it out"
                if aid.automatic
                else "used only if named"
            )
            parser.add_argument(aid.flag, metavar="T", help=f"the topic of {aid.noun}; {use}")
    parser.add_argument(
        "--columns",
        action="append",
        default=[],
        metavar="LIST",
        help="names a table's columns in order, as in t[ms],-,gx[deg/s],gy,gz,ax,ay,az; - skips "
        "one. Give it again for each aid's table",
    )
    parser.add_argument(
        "--without",
        type=aid_name,
        action="append",
        default=[],
        metavar="NAME",
        help="leave this aid out",
    )
    parser.add_argument(
        "--instance",
        type=instance,
        action="append",
        default=[],
        metavar="NAME=N",
        help="which of several to use in an autopilot's log or a table, from 0; NAME is imu or an aid",
    )
    parser.add_argument(
        "--gps-week",
        type=week,
        metavar="N",
        help="the week of stamps that are GPS seconds of the week",
    )
    parser.add_argument("--start", type=seconds, default=0.0, metavar="S", help="seconds to skip")
    parser.add_argument(
        "--duration", type=seconds, default=math.inf, metavar="S", help="seconds to use"
    )
    # Abbreviations that later options would make ambiguous.
    parser.add_argument("--i", dest="imu_topic", help=argparse.SUPPRESS)
    parser.add_argument("--d", dest="duration", type=seconds, help=argparse.SUPPRESS)
    parser.add_argument("--h", "--he", action="help", help=argparse.SUPPRESS)


def add_storage_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--storage",
        choices=("mcap", "sqlite3"),
        default="mcap",
        help="of the bag that is written; Humble plays only sqlite3 as installed",
    )


def given_settings(options: argparse.Namespace) -> dict[str, Any]:
    values = (
        settings_file.only_settings(settings_file.read(options.config)) if options.config else {}
    )
    return values | dict(map(settings_file.assignment, options.set))


def selection(
    options: argparse.Namespace, given: dict[str, Any], reference: bool = False
) -> Selection:
    named = {option: value for option, value in vars(options).items() if value}
    return Selection(
        options.imu_topic,
        {name: named[name] for name in aid_formats.AIDS if name in named},
        {aid.name: named[aid.option] for aid in aid_formats.with_topics() if aid.option in named},
        options.reference_topic,
        options.start,
        options.duration,
        reference=reference,
        columns=options.columns,
        units={n: unit for n, unit in given.items() if n.endswith(_STATED)},
        without=options.without,
        instances=dict(options.instance),
        gps_week=options.gps_week,
    )


def other_inputs(options: argparse.Namespace) -> list[Path]:
    return [path for name in ("config", *aid_formats.AIDS) if (path := getattr(options, name))]


def one_line(error: BaseException) -> str:
    text = (
        f"{error.filename}: {error.strerror}"
        if isinstance(error, OSError) and error.filename
        else str(error)
    )
    return "".join(letter if letter.isprintable() else " " for letter in text)


def say(text: str) -> None:
    """A reader that has left, as `head` does, must not keep the files from being written."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def complain(error: BaseException) -> None:
    print(f"marine-align: {one_line(error)}", file=sys.stderr)
