"""The options of `replay`, and what they ask of each input."""

import argparse
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from marine_align.cli import options as shared
from marine_align.errors import MarineAlignError
from marine_align.formats import atomic, reference, sbet
from marine_align.formats.aid_formats import AIDS
from marine_align.formats.joined import Part
from marine_align.formats.recording import Selection
from marine_align.replay import exports
from marine_align.replay.acceptance import Limit
from marine_align.replay.comparison import FIELDS, Removed
from marine_align.replay.playback import Wanted, of_point
from marine_align.settings.schema import SPECS, Vector

OUTPUTS = ("csv", "report", "bag", *exports.WRITERS)  # which --smooth shapes
OF_A_POINT = ("csv", *exports.WRITERS)  # which are written again for each --point
_POINT_NAME = re.compile(r"[\w-]{1,40}")
_TOPIC = re.compile(r"[\w/]+")


class Job(NamedTuple):
    name: str
    selection: Selection
    wanted: Wanted
    parts: Sequence[Part] = ()


def jobs(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def limit(text: str) -> Limit:
    try:
        return Limit.of(text)
    except ValueError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def point(text: str) -> tuple[str, Vector]:
    name, _, place = text.partition("=")
    if not _POINT_NAME.fullmatch(name):
        raise argparse.ArgumentTypeError(
            f"write a name of letters and digits, as in sonar=1.2,0,-0.8, not {text!r:.40}"
        )
    try:
        return name, SPECS["output.point_m"].parse(name, place.strip("[] ").split(","))
    except MarineAlignError:
        raise argparse.ArgumentTypeError(
            f"write three distances within 300 m, with decimal points, as in sonar=1.2,0,-0.8, not {text!r:.40}"
        ) from None


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help=shared.INPUT_HELP)
    shared.add_input_options(parser, several=True)

    add = parser.add_argument_group(
        "several inputs", "Give an aid's file or the reference once for all, or once for each."
    ).add_argument
    add("--join", action="store_true", help="take them as one recording, cut into files")
    add("--jobs", type=jobs, default=1, metavar="N", help="replay this many at once")

    add = parser.add_argument_group("outputs").add_argument
    add("--json", action="store_true", help="print one line of JSON per input")
    add("--csv", type=Path, metavar="FILE", help="write the answer at every second")
    add(
        "--csv-rate",
        type=shared.seconds,
        metavar="HZ",
        help="or this many times a second; 0 is every sample",
    )
    add("--report", type=Path, metavar="FILE.html", help="write a report that opens offline")
    add("--sbet", type=Path, metavar="FILE", help="write the aligned time for survey software")
    add("--smrmsg", type=Path, metavar="FILE", help="and its sigmas")
    add(
        "--sbet-time",
        choices=sbet.TIME_SCALES,
        type=str.lower,
        help="the time scale of SBETs, written or read; gps if not given",
    )
    add(
        "--point",
        type=point,
        action="append",
        default=[],
        metavar="NAME=X,Y,Z",
        help="also write the CSV and each export for this point, as FILE_NAME; "
        "metres forward, left and up from the IMU",
    )
    add("--geojson", type=Path, metavar="FILE", help="write the track for a chart or a GIS")
    # An abbreviation that --gnss-velocity would make ambiguous.
    add("--g", dest="geojson", type=Path, help=argparse.SUPPRESS)
    add(
        "--bag",
        type=Path,
        metavar="DIR",
        help="write our topics as a rosbag2; one inside DIR per input if there are several",
    )
    shared.add_storage_option(parser)
    add(
        "--smooth",
        action="store_true",
        help="use the whole recording for every moment that is written or compared",
    )

    add = parser.add_argument_group("comparing with another system").add_argument
    add(
        "--reference",
        action="append",
        metavar="FILE",
        help=f"an SBET, an NMEA log, or a table with {reference.HEADER}",
    )
    add(
        "--limit",
        type=limit,
        action="append",
        default=[],
        metavar="FIELD=MOST",
        help=f"fail unless 95 %% of the errors are within it. FIELD is {', '.join(FIELDS)}; add "
        ".mean, .rms or .max to limit that instead",
    )
    add("--remove-boresight", action="store_true", help="count the errors without the fitted one")
    add("--remove-time-offset", action="store_true", help="likewise")

    add = parser.add_argument_group("from one run to the next").add_argument
    add("--save-state", type=Path, metavar="FILE", help="keep what is known at the end")
    add("--load-state", type=Path, metavar="FILE", help="start from that; it may be the same file")

    # Abbreviations that were released before another option began with the same letters.
    hidden: dict[str, Any] = {"help": argparse.SUPPRESS, "default": argparse.SUPPRESS}
    parser.add_argument("--jo", dest="jobs", type=jobs, **hidden)
    parser.add_argument("--lo", dest="load_state", type=Path, **hidden)
    parser.add_argument("--sb", "--sbe", dest="sbet", type=Path, **hidden)
    parser.add_argument("--sm", dest="smooth", action="store_true", **hidden)
    short = ["--reference"[:length] for length in range(len("--ref"), len("--reference"))]
    parser.add_argument(*short, dest="reference", action="append", **hidden)


def plan(options: argparse.Namespace, given: dict[str, Any]) -> list[Job]:
    """Refuses what could not be done, before any work is."""
    each = [_of_input(options, number) for number in range(len(options.inputs))]
    _check_outputs(options, each)
    references = (Path(one.reference) for one in each if one.reference)
    has_sbet = (
        options.sbet
        or options.smrmsg
        or any(path.is_file() and sbet.is_sbet(path) for path in references)
    )
    if options.sbet_time and not has_sbet:
        _note("--sbet-time has no effect, as no SBET is written or read")
    found = [_job(one, given, number) for number, one in enumerate(each)]
    if not options.join or len(found) == 1:
        return found
    if len({job.wanted.reference for job in found}) > 1:
        raise MarineAlignError("with --join, give one --reference for the whole recording")
    parts = [Part(Path(job.name), job.selection.files) for job in found]
    wanted = replace(found[0].wanted, bag=options.bag)
    return [Job(f"{found[0].name} and {len(found) - 1} more", found[0].selection, wanted, parts)]


def _of_input(options: argparse.Namespace, number: int) -> argparse.Namespace:
    """The options with one file in place of each list."""
    one, count = (
        argparse.Namespace(**vars(options), input=options.inputs[number]),
        len(options.inputs),
    )
    for name in (*AIDS, "reference"):
        listed, flag = getattr(options, name) or [None], f"--{name.replace('_', '-')}"
        if count == 1 and len(listed) > 1:
            _note(f"{flag} {listed[0]} has no effect: one input takes one, the last")
        elif len(listed) not in (1, count):
            raise MarineAlignError(
                f"{flag} is given {len(listed)} times for {count} inputs; give it once for all, "
                "or once for each in their order"
            )
        setattr(one, name, listed[number] if len(listed) == count else listed[-1])

    # --reference was released as an abbreviation of --reference-topic.
    if one.reference and not Path(one.reference).is_file() and _TOPIC.fullmatch(one.reference):
        one.reference, one.reference_topic = None, one.reference
    if one.reference_topic and one.reference:
        raise MarineAlignError("give --reference FILE or --reference-topic, and not both")
    return one


def _check_outputs(options: argparse.Namespace, each: Sequence[argparse.Namespace]) -> None:
    targets = {f"--{name}": path for name in OUTPUTS if (path := getattr(options, name))}
    targets |= _targets_of_points(options)
    inputs = {
        Path(path)
        for one in each
        for path in (one.input, one.reference, *shared.other_inputs(one))
        if path
    }
    shapes_files, loaded = bool(targets), {options.load_state} - {None}
    for flag, target in targets.items():
        atomic.check_target(target, inputs | loaded, flag == "--bag")
    if loaded and not options.load_state.exists():
        raise MarineAlignError(f"--load-state {options.load_state} does not exist")
    if options.save_state:
        if len(each) > 1 and not options.join:
            raise MarineAlignError("--save-state keeps one run's; give one input, or --join them")
        atomic.check_target(options.save_state, inputs)
        targets["--save-state"] = options.save_state
    if len({target.resolve() for target in targets.values()}) < len(targets):
        raise MarineAlignError(f"{' and '.join(targets)} each need a name of their own")
    shaped = options.smooth or options.csv_rate is not None
    if shaped and not (shapes_files or (options.smooth and _asks_to_compare(options))):
        raise MarineAlignError("--smooth and --csv-rate shape files; add --csv, --bag or --report")


def _targets_of_points(options: argparse.Namespace) -> dict[str, Path]:
    names = [name for name, _ in options.point]
    paths = {output: path for output in OF_A_POINT if (path := getattr(options, output))}
    if len({name.lower() for name in names}) < len(names):
        raise MarineAlignError("each --point needs a name of its own")
    if names and not paths:
        raise MarineAlignError("--point shapes files; add --sbet, --smrmsg, --geojson or --csv")
    return {
        f"--{output} for {name}": of_point(path, name)
        for output, path in paths.items()
        for name in names
    }


def _asks_to_compare(options: argparse.Namespace) -> bool:
    names = ("reference", "reference_topic", "limit", "remove_boresight", "remove_time_offset")
    return any(getattr(options, name) for name in names)


def _job(one: argparse.Namespace, given: dict[str, Any], number: int) -> Job:
    finds_topic = not one.reference and bool(one.report or _asks_to_compare(one))
    selection, bag = shared.selection(one, given, reference=finds_topic), one.bag
    lists = reference.own_lists(one.columns, selection.files) if one.reference else []
    if bag and len(one.inputs) > 1:
        bag /= f"{number + 1}_{Path(one.input).resolve().name.partition('.')[0]}"
    wanted = Wanted(
        timeline=bool(one.report),
        table_rate=one.csv_rate,
        bag=bag,
        smooth=one.smooth,
        storage=one.storage,
        exported=any(getattr(one, name) for name in exports.WRITERS),
        reference=one.reference and Path(one.reference),
        reference_columns=lists,
        removed=Removed(one.remove_boresight, one.remove_time_offset),
        limits=one.limit,
        load_state=one.load_state,
        keeps_state=bool(one.save_state),
        sbet_time=one.sbet_time or "gps",
        points=dict(one.point),
    )
    others = [names for names in one.columns if names not in lists]
    return Job(one.input, replace(selection, columns=others), wanted)


def _note(text: str) -> None:
    shared.complain(MarineAlignError(text))
