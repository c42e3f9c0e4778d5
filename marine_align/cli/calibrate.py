"""Find the arms, lags, mounts and magnetometer's irons from a run, or the IMU's noise from a still recording."""

import argparse
import json
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from marine_align.aids import irons
from marine_align.aids.magnetometer import Magnetometer
from marine_align.analysis import allan, installation, swing
from marine_align.analysis.installation import NOT_SHOWN, Part
from marine_align.cli import advice
from marine_align.cli import options as shared
from marine_align.errors import MarineAlignError
from marine_align.formats import atomic, settings_file, summary
from marine_align.formats.recording import Selection
from marine_align.health.gyro_signs import WRONG
from marine_align.replay import fitness, remedies
from marine_align.settings import Settings
from marine_align.settings.schema import SPECS, sigma_of

EXAMPLE = "marine-align calibrate turns_bag --config vessel.yaml --write-config calibrated.yaml"
_ENOUGH_S = 300.0  # of a still recording, for the filter to look for mistakes in
_STILL_BUT_FOR = 30  # seconds
_ESTIMATING = {"fine.method": "self_tuning", "heading.use": "aid"}
_HEAD = ("setting", "", "value", "sigma", "")


class Calibration(NamedTuple):
    run: remedies.Mended
    faults: list[str]  # why nothing can be taken from this recording
    parts: list[Part]
    noise: allan.Noise | None
    settings: dict[str, Any]  # to be written

    @property
    def shown(self) -> int:
        return sum(part.outcome != NOT_SHOWN for part in self.parts)


def add_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT", help=shared.INPUT_HELP)
    shared.add_input_options(parser)
    parser.add_argument("--json", action="store_true", help="print one line of JSON")
    parser.add_argument(
        "--write-config",
        type=Path,
        metavar="FILE",
        help="save the settings that were given, with what was found",
    )
    parser.add_argument(
        "--report", type=Path, metavar="FILE.html", help="write a report that opens offline"
    )
    # An abbreviation that --without would make ambiguous.
    parser.add_argument("--w", dest="write_config", type=Path, help=argparse.SUPPRESS)


def run(options: argparse.Namespace) -> int:
    given = shared.given_settings(options)
    targets = [path for path in (options.write_config, options.report) if path]
    for target in targets:
        atomic.check_target(target, [Path(options.input), *shared.other_inputs(options)])
    if len({target.resolve() for target in targets}) < len(targets):
        raise MarineAlignError("--write-config and --report each need a name of their own")

    found = calibrated(options.input, shared.selection(options, given), given)
    if options.write_config and not found.faults:
        atomic.write_text(options.write_config, settings_file.dump(found.settings))
    if options.report:
        atomic.write_text(options.report, _report(options.input, found))
    if options.json:
        shared.say(json.dumps({"input": options.input, **_as_dict(found)}, allow_nan=False))
    else:
        shared.say(_text(options.input, found))
    sound = not found.faults and (found.shown or found.run.last.result.aligned)
    return shared.ALIGNED if sound else shared.NOT_ALIGNED


def _text(name: str, found: Calibration) -> str:
    lines, signs = [f"{name}: {_verdict(found)}"], found.run.last.signs
    if warning := advice.warning(signs):
        lines.append(f"  ! {warning}")
    lines += [f"  ! {finding.code}: {finding.message}" for finding in found.run.findings]
    parts = ["\n".join(lines)]
    if found.parts:
        parts.append(summary.table([_HEAD, *map(_row, found.parts)]))
    parts.append(summary.table(list(advice.of_signs(signs))))
    parts.append(f"The settings:\n{settings_file.dump(found.settings)}".removesuffix("\n"))
    return "\n\n".join(parts)


def _report(name: str, found: Calibration) -> str:
    from marine_align.report.calibration import Table, page

    signs = found.run.last.signs
    tables: list[Table] = [
        (
            "Findings",
            ("finding", "what to do"),
            [(one.code, one.message) for one in found.run.findings],
        ),
        ("Values", _HEAD, [_row(part) for part in found.parts]),
        ("Gyro signs", (), list(advice.of_signs(signs))),
    ]
    warning, tone = advice.warning(signs), ""
    if found.shown:
        tone = "good" if found.shown == len(found.parts) and not warning else "mixed"
    lead = _verdict(found), tone, warning
    return page(name, lead, tables, found.noise, _swing(found), settings_file.dump(found.settings))


def calibrated(name: str, selection: Selection, given: dict[str, Any]) -> Calibration:
    settings = Settings.of(given)
    means, period = fitness.means_of(name, selection, settings)
    still = allan.still_part(means)
    shorter = selection
    if still is not None and len(means) - len(still) < _STILL_BUT_FOR:
        shorter = replace(selection, duration=min(selection.duration, _ENOUGH_S))
    free = installation.freed(settings)
    run = remedies.mended(name, shorter, given | free | _ESTIMATING)
    last, values = run.last, given | run.mends
    if grade := last.stated.get("imu.grade"):
        values.setdefault("imu.grade", grade)
    if any(setting.endswith("_unit") for setting in run.mends):
        still = allan.still_part(fitness.means_of(name, selection, Settings.of(values))[0])

    if faults := _faults(last):
        return Calibration(run, faults, [], None, values)
    # With what the static transforms gave, and the user's own sigmas; a remedy is only a rough guess.
    sigmas = {sigma: given.get(sigma) for sigma in free}
    sigmas |= {sigma: free[sigma] for sigma in map(sigma_of, run.mends) if sigma in free}
    used = Settings.of(last.settings.as_dict() | sigmas)
    parts = installation.parts(last.tracker, used, +last.usable, last.result)
    values |= installation.as_settings(parts)
    values |= installation.calibrations(last.tracker)
    noise = None if still is None else allan.noise(still, period)
    for figure in noise.figures if noise else ():
        parts.append(part := _of_figure(figure))
        if part.outcome != NOT_SHOWN:
            values[part.setting] = part.value
    if limits := last.advisor.limits(last.result, Settings.of(values)):
        values |= limits
        run = run._replace(findings=[f for f in run.findings if f.code != "limit_unreachable"])
    return Calibration(run, faults, parts, noise, values)


def _faults(run: fitness.Fitness) -> list[str]:
    blocking = (finding.code for finding in run.result.findings if finding.blocks)
    faults = [code for code in blocking if code != "cannot_find_north"]
    return faults + [f"the sign of gyro {sign.axis}" for sign in run.signs if sign.verdict == WRONG]


def _swing(found: Calibration) -> swing.Swing | None:
    last = found.run.last
    if (
        found.faults
        or last.tracker is None
        or irons.HARD_IRON not in installation.calibrations(last.tracker)
    ):
        return None
    place, stamp = last.tracker.navigator.position, last.tracker.stamp
    field = last.insight.context.magnetic_field(place, stamp)
    return swing.of(
        last.rows[Magnetometer.name], last.attitudes, field, last.settings, found.settings
    )


def _of_figure(figure: allan.Figure) -> Part:
    value, sigma = (float(f"{number:.2g}") for number in (figure.value, figure.sigma))
    if figure.shown and value <= SPECS[figure.setting].allowed[1]:
        return Part(figure.setting, "", value, sigma, installation.FOUND, "")
    remark = f"it is below {value:g}; keep the IMU still for an hour or more"
    return Part(figure.setting, "", value, sigma, NOT_SHOWN, remark)


def _verdict(found: Calibration) -> str:
    if found.faults:
        return f"Not calibrated: mend {' and '.join(found.faults)} first."
    if not found.parts:
        return (
            "Nothing to calibrate: name an aid, or record the IMU on a still base for "
            f"{summary.duration(allan.SHORTEST_STILL + 20)} or more."
        )
    still = (
        f" The IMU was still for {summary.duration(found.noise.duration)}." if found.noise else ""
    )
    return f"The recording shows {found.shown} of {len(found.parts)} values.{still}"


def _row(part: Part) -> tuple[str, ...]:
    shown = part.outcome != NOT_SHOWN
    numbers = (f"{part.value:g}", f"± {part.sigma:g}") if shown else ("-", "")
    return part.setting, part.name, *numbers, ": ".join(filter(None, [part.outcome, part.remark]))


def _as_dict(found: Calibration) -> dict[str, Any]:
    last, noise = found.run.last, found.noise
    return {
        "settings": found.settings,
        "values": [
            {"setting": name, "part": part or None, "value": value, "sigma": sigma, "outcome": how}
            for name, part, value, sigma, how, _ in found.parts
            if how != NOT_SHOWN
        ],
        "left_out": [
            {"setting": one.setting, "part": one.name or None, "manoeuvre": one.remark}
            for one in found.parts
            if one.outcome == NOT_SHOWN
        ],
        "gyro_signs": {sign.axis: sign.verdict for sign in last.signs},
        "allan": noise and allan.as_dict(noise),
        "findings": [{"code": one.code, "message": one.message} for one in found.run.findings],
    }
