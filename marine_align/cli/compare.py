"""Run every method on the same recording and print one table."""

import argparse

from marine_align import coarse, fine
from marine_align.cli import options as shared
from marine_align.engine import Engine
from marine_align.formats import summary
from marine_align.replay.playback import final_result, open_recording, with_progress
from marine_align.replay.timeline import Timeline
from marine_align.settings import Settings

EXAMPLE = "marine-align compare quay_bag --config quay_bag/settings.yaml"


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help=shared.INPUT_HELP)
    shared.add_input_options(parser)


def run(options: argparse.Namespace) -> int:
    given = shared.given_settings(options)
    selection, timeline = shared.selection(options, given, reference=True), Timeline()
    recording, settings = open_recording(options.input, selection, Settings.of(given))
    given |= recording.stated
    choices = {f"fine {name}": {"fine.method": name} for name in fine.METHODS if name != "none"}
    choices |= {
        f"coarse {name}": {"coarse.method": name, "fine.method": "none"} for name in coarse.METHODS
    }
    engines = {label: Engine(Settings.of(given | choice)) for label, choice in choices.items()}
    heard: set[str] = set()
    for block in with_progress(recording.blocks_with_aids_ahead(), recording, options.input):
        timeline.add_surroundings(block)
        heard |= {name for name, readings in block.readings.items() if len(readings)}
        for engine in engines.values():
            engine.take(block)

    rows = []
    for label, engine in engines.items():
        result = final_result(engine, recording)
        timeline.add(result)
        rows.append((label, result, timeline.final_heading_error()))
    print(summary.table(summary.comparison("method", rows)))
    print(
        "Each coarse method listens for its own duration and is then carried forward on the gyros."
    )
    for aid in sorted(heard):
        takers = [name for name in fine.METHODS if name != "none" and aid in fine.takes(name)]
        print(f"Of the fine methods, the {aid} can be used by {', '.join(takers)}.")
    chosen = rows[
        list(choices).index(f"fine {settings.fine.method}") if settings.fine.method != "none" else 0
    ][1]
    for finding in chosen.findings:
        print(f"! {finding.code}: {finding.message}")
    return shared.ALIGNED if chosen.aligned else shared.NOT_ALIGNED
