"""Say whether a recording is fit for alignment, and if not, why."""

import argparse
import math
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from marine_align.aids import Role, with_role
from marine_align.analysis import allan
from marine_align.cli import advice
from marine_align.cli import options as shared
from marine_align.formats import atomic, settings_file, summary
from marine_align.formats.aid_formats import AIDS
from marine_align.health.gyro_signs import WRONG
from marine_align.inertial import Array
from marine_align.inertial.sensor import DEG_PER_H, MICRO_G
from marine_align.replay.fitness import Fitness, assess
from marine_align.replay.remedies import mended
from marine_align.result import Result
from marine_align.settings import Settings

EXAMPLE = "marine-align check trial_bag --set position.latitude=54.3 --write-config trial.yaml"
_SPANS = (1, 3, 10, 30, 100, 300, 1000)  # seconds


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help=shared.INPUT_HELP)
    shared.add_input_options(parser)
    parser.add_argument(
        "--write-config",
        type=Path,
        metavar="FILE",
        help="also save the settings file that is printed",
    )
    # Scripts may abbreviate --write-config to --w, which --without would make ambiguous.
    parser.add_argument("--w", dest="write_config", type=Path, help=argparse.SUPPRESS)


def run(options: argparse.Namespace) -> int:
    values = shared.given_settings(options)
    if options.write_config:
        atomic.check_target(
            options.write_config, [Path(options.input), *shared.other_inputs(options)]
        )
    selection = shared.selection(options, values)
    # `first` judges the given settings, and `last` those with the corrections in `mends`.
    first, last, mends, findings = mended(options.input, selection, values)
    if limits := last.advisor.limits(last.result, last.settings):
        mends |= limits
        last = assess(options.input, selection, Settings.of(values | mends))

    text = settings_file.dump(values | {"imu.grade": last.settings.imu.grade} | mends)
    if options.write_config:
        atomic.write_text(options.write_config, text)

    flipped = any(sign.verdict == WRONG for sign in last.signs)
    fit = "Fit for alignment." if first.result.aligned else _verdict(first.result)
    print(f"{options.input}: {'Not fit for alignment.' if flipped else fit}")
    if warning := advice.warning(last.signs):
        print(f"  ! {warning}")
    for finding in findings:
        print(f"  ! {finding.code}: {finding.message}")
    if mends:
        print(f"With {', '.join(mends)} set as below: {_verdict(last.result)}")
    print("", summary.table([*_facts(last), *advice.of_signs(last.signs)]), "", sep="\n")
    _print_allan_deviation(last.means)
    print(f"A settings file to start from:\n{text}", end="")
    return shared.ALIGNED if first.result.aligned and not flipped else shared.NOT_ALIGNED


def _print_allan_deviation(means: Array) -> None:
    """`means` has a row for each second: three rates and three forces."""
    spans = [span for span in _SPANS if 4 * span <= len(means)]
    if not spans:
        return
    print(
        "Allan deviation, in IMU axes. It includes the ship's motion; only a still base shows the sensor's noise."
    )
    head = [
        "over",
        *(f"gyro {axis} deg/h" for axis in "xyz"),
        *(f"accel {axis} ug" for axis in "xyz"),
    ]
    table = allan.deviation(means, np.array(spans)) / np.repeat([DEG_PER_H, MICRO_G], 3)
    rows = [
        [
            f"{span} s",
            *(np.format_float_positional(v, 3, fractional=False, trim="-") for v in row),
        ]
        for span, row in zip(spans, table, strict=True)
    ]
    print(summary.table([head, *rows]), end="\n\n")


def _verdict(result: Result) -> str:
    if [finding.code for finding in result.findings if finding.blocks] == ["cannot_find_north"]:
        return "Fit for level and heave alone, which output.without_heading lets out."
    return summary.verdict(result)


def _facts(found: Fitness) -> Iterator[tuple[str, str]]:
    yield from _of_the_samples(found)
    yield from _of_the_aids(found)
    if found.gravity is not None:
        size, axes = math.hypot(*found.gravity), ", ".join(f"{part:.3f}" for part in found.gravity)
        yield "axes", f"gravity reads {size:.4f} m/s^2: ({axes}) forward, left, up"
    if found.insight.context.sensor.sees_north:
        yield from _of_north(found)


def _of_the_samples(found: Fitness) -> Iterator[tuple[str, str]]:
    imu = found.settings.imu
    rate = (
        f"{found.rate:.2f} Hz, stamps scatter by {1e3 * found.jitter:.2f} ms"
        if found.rate
        else "rate not found"
    )
    yield "IMU", f"{found.samples} samples, {rate}"
    for name, words in found.taken.items():
        yield f"log's {name}", words
    longest = f"the longest step is {found.longest_step:.3f} s"
    yield "gaps", f"{found.gaps} steps of over 1.5 periods; {longest}"
    yield "units", f"gyros in {imu.gyro_unit}, accelerometers in {imu.accel_unit}"


def _of_the_aids(found: Fitness) -> Iterator[tuple[str, str]]:
    for name, aid in AIDS.items():
        if (count := found.readings[name]) or aid.automatic:
            status = found.statuses.get(name)
            used = (
                f"; {status.used_share:.0%} of the latest were used"
                if status and status.variance
                else ""
            )
            yield name, f"{count} readings, of which {found.usable[name]} are usable{used}"
        elif topics := ", ".join(found.unused_topics.get(name, ())):
            yield (
                name,
                f"none used. To use {aid.noun}, give {aid.flag}; topics of such a type: {topics}",
            )
    evidence = found.insight.evidence
    installed = evidence.installation if evidence else {}
    for log in (installed[name] for name in with_role(Role.LOG) if name in installed):
        arm, mount, scale, lag = log["arm"], log["mount"], log["scale"].item(), log["lag"].item()
        yield (
            "log's errors",
            f"about {math.degrees(mount[2]):+.1f}° in yaw, {100.0 * scale:+.1f} % in scale and "
            f"{lag:.2f} s late; at ({', '.join(f'{metres:.1f}' for metres in arm)}) m from the IMU",
        )
    yield "aids", summary.aids(found.result)


def _of_north(found: Fitness) -> Iterator[tuple[str, str]]:
    result, evidence = found.result, found.insight.evidence
    if evidence:
        north, up = evidence.earth_rate / DEG_PER_H
        sigmas = np.sqrt(evidence.earth_rate_covariance.diagonal()) / DEG_PER_H
        yield (
            "Earth's rate",
            f"{north:.2f} ± {sigmas[0]:.2f} deg/h about north, {up:.1f} ± {sigmas[1]:.1f} "
            "about up; 15.04 in all is right",
        )
        seen, used = (
            math.degrees(evidence.seen_latitude()[0]),
            summary.angle(result.latitude_deg, 2),
        )
        yield "latitude", f"the IMU sees {seen:.1f}°; {used} was used"
    if result.heading_floor_deg is not None:
        yield (
            "best heading",
            f"± {summary.angle(result.heading_floor_deg)} from this sensor on a still base "
            f"here; reached ± {summary.angle(result.heading_sigma_deg)}",
        )
