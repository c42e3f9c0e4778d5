"""Align recordings and say how well it went."""

import argparse
import json
import tempfile
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

from marine_align.cli import options as shared
from marine_align.errors import MarineAlignError
from marine_align.formats import atomic, summary
from marine_align.formats.recording import Selection
from marine_align.replay import rows
from marine_align.replay.playback import Replay, Wanted, replay
from marine_align.result import Result
from marine_align.settings import Settings

EXAMPLE = "marine-align replay trial_bag --set position.latitude=54.3 --report trial.html"


def jobs(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("inputs", nargs="+", metavar="INPUT", help=shared.INPUT_HELP)
    shared.add_input_options(parser)
    parser.add_argument("--json", action="store_true", help="print one line of JSON per input")
    parser.add_argument("--csv", type=Path, metavar="FILE", help="write the answer at every second")
    parser.add_argument(
        "--csv-rate",
        type=shared.seconds,
        metavar="HZ",
        help="or this many times a second; 0 is every sample",
    )
    parser.add_argument(
        "--smooth",
        action="store_true",
        help="use the whole recording for every moment of the files written",
    )
    parser.add_argument(
        "--bag",
        type=Path,
        metavar="DIR",
        help="write our topics as a rosbag2; one inside DIR per input if there are several",
    )
    shared.add_storage_option(parser)
    parser.add_argument(
        "--report", type=Path, metavar="FILE.html", help="write a report that opens offline"
    )
    parser.add_argument(
        "--jobs", type=jobs, default=1, metavar="N", help="replay this many inputs at once"
    )


def run(options: argparse.Namespace) -> int:
    given = shared.given_settings(options)
    settings = Settings.of(given)
    targets = [path for path in (options.csv, options.report, options.bag) if path]
    for target in targets:
        atomic.check_target(
            target,
            [*map(Path, options.inputs), *shared.other_inputs(options)],
            target is options.bag,
        )
    if len({target.resolve() for target in targets}) < len(targets):
        raise MarineAlignError("--csv, --report and --bag each need a name of their own")

    if not targets and (options.smooth or options.csv_rate is not None):
        raise MarineAlignError("--smooth and --csv-rate shape files; add --csv, --bag or --report")
    beside = options.csv.resolve().parent if options.csv else None
    with tempfile.TemporaryDirectory(prefix=".partial-", dir=beside) as parts:
        selection = shared.selection(options, given, reference=bool(options.report))
        return _run(options, selection, settings, Path(parts))


def _run(options: argparse.Namespace, selection: Selection, settings: Settings, parts: Path) -> int:
    replays, tables, failures = [], [], []
    for number, outcome in enumerate(_outcomes(options, selection, settings, parts)):
        name = options.inputs[number]
        if isinstance(outcome, Replay):
            replays.append(outcome)
            tables.append(parts / str(number))
            line = {"input": name, **outcome.result.as_dict()}
            print(
                json.dumps(line, allow_nan=False)
                if options.json
                else summary.summary(name, outcome.result),
                flush=True,
            )
            continue
        shared.complain(outcome)
        failures.append((name, shared.one_line(outcome)))
        if options.json:
            nothing = Result(
                settings.coarse.method, settings.fine.method, "fault", False, ()
            ).as_dict()
            print(json.dumps({"input": name, **nothing, "error": failures[-1][1]}), flush=True)

    if options.csv and replays:
        rows.join(options.csv, tables)
    if options.report and replays:
        from marine_align.report.page import page

        atomic.write_text(options.report, page(replays, failures, settings))
    if failures:
        return shared.UNUSABLE
    return shared.ALIGNED if all(item.result.aligned for item in replays) else shared.NOT_ALIGNED


def _outcomes(
    options: argparse.Namespace, selection: Selection, settings: Settings, parts: Path
) -> Iterator[Replay | Exception]:
    work, numbers = (
        partial(_replay_one, options, selection, settings, parts),
        range(len(options.inputs)),
    )
    if options.jobs == 1 or len(numbers) == 1:
        yield from map(work, numbers)
    else:
        with ProcessPoolExecutor(min(options.jobs, len(numbers))) as pool:
            yield from pool.map(work, numbers)


def _replay_one(
    options: argparse.Namespace, selection: Selection, settings: Settings, parts: Path, number: int
) -> Replay | Exception:
    name, bag = options.inputs[number], options.bag
    try:
        if bag and len(options.inputs) > 1:
            bag.mkdir(exist_ok=True)
            bag /= f"{number + 1}_{Path(name).resolve().name.partition('.')[0]}"
        table = parts / str(number) if options.csv else None
        wanted = Wanted(
            bool(options.report), table, options.csv_rate, bag, options.smooth, options.storage
        )
        return replay(
            name, selection, settings, wanted, options.jobs == 1, len(options.inputs) == 1
        )
    except shared.EXPECTED as error:
        return error
