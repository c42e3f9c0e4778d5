"""Write a simulated trial as a rosbag2, with its truth and a settings file."""

import argparse
import shlex
from dataclasses import replace
from pathlib import Path

from marine_align.cli import options as shared
from marine_align.errors import MarineAlignError
from marine_align.formats import aid_formats, atomic, settings_file, summary
from marine_align.formats.bags import writer
from marine_align.formats.tables import table
from marine_align.settings import Settings
from marine_align.simulation.scenarios import SCENARIOS, scenario_named

EXAMPLE = "marine-align simulate quay quay_bag --seed 1 --duration 600"
SETTINGS_FILE = "settings.yaml"
_LONGEST_S = 7 * 86400.0


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO", help=", ".join(SCENARIOS))
    parser.add_argument("output", type=Path, metavar="OUTPUT", help="the folder to make")
    parser.add_argument(
        "--seed",
        type=int,
        default=0,
        metavar="N",
        help="draws the heading, the sea and the sensors' errors",
    )
    parser.add_argument(
        "--duration", type=shared.seconds, metavar="S", help="instead of the scenario's own"
    )
    parser.add_argument(
        "--motion",
        type=Path,
        metavar="CSV",
        help="a real vessel's motion instead of the scenario's, with the header "
        "t,latitude,longitude,heading_deg,pitch_deg,roll_deg,heave_m",
    )
    parser.add_argument(
        "--columns", default="", metavar="LIST", help="names that table's columns, as for replay"
    )
    shared.add_storage_option(parser)


def run(options: argparse.Namespace) -> int:
    from marine_align.simulation.trial import Trial

    scenario = scenario_named(options.scenario)
    if options.motion:
        scenario = scenario.following(table.read_motion(options.motion, [options.columns]))
        options.duration = min(options.duration or scenario.duration, scenario.duration)
    scenario = (
        scenario if options.duration is None else replace(scenario, duration=options.duration)
    )
    if options.seed < 0 or not 1.0 <= scenario.duration <= _LONGEST_S:
        raise MarineAlignError(
            f"--seed must be 0 or more, and --duration from 1 to {_LONGEST_S:.0f} s"
        )
    atomic.check_target(options.output, [], folder=True)
    trial, heard = Trial(scenario, options.seed), set[str]()
    with atomic.writing(options.output) as draft:
        with writer.bag_at(draft, options.storage) as bag:
            for number, block in enumerate(trial.blocks(truth=True)):
                if number == 0:
                    settings = Settings.of(scenario.settings())
                    bag.write_installation(block.stamps[0], settings, block.readings)
                bag.write_sensors(block)
                heard |= {name for name, rows in block.readings.items() if len(rows)}
        (draft / SETTINGS_FILE).write_text(settings_file.dump(scenario.settings()))
    heading = summary.bearing(trial.truth_deg(block.stamps[-1])[0])
    named = (aid for aid in aid_formats.with_topics() if aid.name in heard and not aid.automatic)
    command = shlex.join(
        [
            "marine-align",
            "replay",
            str(options.output),
            "--config",
            str(options.output / SETTINGS_FILE),
            *(word for aid in named for word in (aid.flag, f"/{aid.topic}")),
        ]
    )
    print(
        f"Simulated {scenario.duration:g} s of {options.scenario}; the true heading at the "
        f"end is {heading}. Next:\n  {command}"
    )
    return 0
