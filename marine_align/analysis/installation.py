"""What one run has shown of the arms, lags, mounts, scales and offsets, as settings.

They never change, so the filter's last estimate of them is also the smoothed one. It is read
before it is conditioned on the values that were given, so that the run alone speaks.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from marine_align.aids import INSTRUMENTS, irons
from marine_align.aids.aid import State
from marine_align.aids.context import Context
from marine_align.fine.self_tuning import belief
from marine_align.fine.self_tuning.tracker import Tracker
from marine_align.inertial import Array, frames
from marine_align.inertial.layout import HEADING
from marine_align.result import Result
from marine_align.settings import Settings
from marine_align.settings.schema import SPECS, sigma_of, value_of

FOUND, KEPT, CORRECTED, NOT_SHOWN = "found", "kept", "corrected", "not shown"
_CONTRADICTS = 4.0  # sigmas by which a run that shows a value contradicts the one given
_GROSS = 15.0  # the same for a run that shows it too poorly to be written
_NOT_LINEAR = math.radians(5.0)  # a heading sigma beyond which the filter's others are not honest


class _Kind(NamedTuple):
    """In the setting's unit."""

    free: float  # the sigma that the run starts from
    useful: float  # the largest that counts as shown
    least: float  # what no run can reveal: hulls flex, phase centres move, latencies vary
    parts: tuple[str, ...]
    manoeuvres: tuple[str, ...]  # that would show each part


_TURN, _ROCK = "turn through 90° or more, both ways", "roll or pitch by a few degrees, as in a sea"
_LINES = "run reciprocal lines at speed, with RTK fixes"
# By the ending of the setting's name; the first that fits.
_KINDS = {
    "depth.arm_m": _Kind(
        2.0,
        0.3,
        0.005,
        ("forward", "to port", "up"),
        ("pitch by 10° or more, submerged", *["roll by 10° or more, submerged"] * 2),
    ),
    "_m": _Kind(7.5, 0.5, 0.005, ("forward", "to port", "up"), (_TURN, _TURN, _ROCK)),
    "heading.lag_s": _Kind(0.3, 0.03, 0.001, ("",), ("swing the bow to and fro",)),
    "_s": _Kind(0.3, 0.03, 0.001, ("",), ("speed up, slow down and turn sharply",)),
    "_rpy_deg": _Kind(
        3.0,
        0.3,
        0.01,
        ("about x", "about y", "about z"),
        (f"{_LINES}; about the line of travel it takes heave or sway",) * 3,
    ),
    "_deg": _Kind(3.0, 0.3, 0.01, ("",), ("speed up and turn sharply, with RTK fixes",)),
    "": _Kind(0.02, 0.003, 0.0002, ("",), (_LINES,)),
}

_CIRCLE = "turn through a full circle, away from steel"
# Settings that are unset by default, which an aid works out by itself: their parts, and what shows them.
_OF_AN_AID = {
    irons.HARD_IRON: (("x", "y", "z"), _CIRCLE),
    irons.SOFT_IRON: (tuple(row + column for row in "xyz" for column in "xyz"), _CIRCLE),
    "local_position.yaw_deg": (("",), "speed up and turn sharply, while something shows north"),
}


class Part(NamedTuple):
    """One number of a setting, as it is to be written."""

    setting: str
    name: str  # among a vector's three
    value: float
    sigma: float
    outcome: str
    remark: str


def _kind(setting: str) -> _Kind:
    return next(kind for ending, kind in _KINDS.items() if setting.endswith(ending))


def freed(settings: Settings) -> dict[str, Any]:
    """Sigmas so wide that a wrong or a missing value does not get its aid set aside. A magnetometer
    begins with no calibration at all."""
    wide: dict[str, Any] = dict.fromkeys(irons.CALIBRATION)
    for name in (
        name for name in SPECS if sigma_of(name) in SPECS and SPECS[name].default is not None
    ):
        stated = value_of(settings, sigma_of(name)) or 0.0
        size = len(_kind(name).parts)
        wide[sigma_of(name)] = _plain(np.maximum(np.full(size, _kind(name).free), stated))
    return wide


def parts(
    tracker: Tracker | None, settings: Settings, heard: Collection[str], result: Result
) -> list[Part]:
    """Of the aids `heard`. `settings` hold what the user gave."""
    found, read = list[Part](), _read(tracker) if tracker else {}
    codes = {finding.code for finding in result.findings}
    for name in (name for name in INSTRUMENTS if name in heard):
        aid = INSTRUMENTS[name](Context.of(settings))
        rejected, clock = aid.rejected_code in codes, aid.clock_code in codes
        # Where two aids share a setting, as a receiver's arm, the first one speaks for it.
        done = {"", *(part.setting for part in found)}
        done |= {setting for setting, spec in SPECS.items() if spec.default is None}
        for state in (state for state in aid.declared.values() if state.setting not in done):
            hindrance = None
            if rejected and name not in result.aids:
                hindrance = f"mend {aid.rejected_code} first"
            elif clock and state.setting.endswith("_s"):
                hindrance = f"mend {aid.clock_code} first"
            elif state.setting not in read:
                hindrance = "it takes a run in which the heading is found"
            found += _judged(state, settings, read.get(state.setting), hindrance)
        found += _own_parts(aid.group, calibrations(tracker))
    return found


def calibrations(tracker: Tracker | None) -> dict[str, Any]:
    """What the aids have worked out by themselves, as values of settings."""
    values: dict[str, Any] = {}
    if tracker is None:
        return values
    for aid in tracker.instruments:
        values |= aid.calibration(belief.uncalibrated(tracker, aid))
    return values


def _own_parts(group: str, calibrated: Mapping[str, Any]) -> list[Part]:
    found = []
    for setting, (names, manoeuvre) in _OF_AN_AID.items():
        if not setting.startswith(f"{group}."):
            continue
        if setting not in calibrated:
            found.append(Part(setting, "", 0.0, math.inf, NOT_SHOWN, manoeuvre))
            continue
        values, sigmas = (
            np.atleast_1d(calibrated[one]).tolist() for one in (setting, sigma_of(setting))
        )
        found += [Part(setting, *one, FOUND, "") for one in zip(names, values, sigmas, strict=True)]
    return found


def as_settings(found: Collection[Part]) -> dict[str, Any]:
    """Each setting of which the run has improved any part, and its sigma."""
    values = {}
    for name in dict.fromkeys(one.setting for one in found if one.outcome in (FOUND, CORRECTED)):
        own = np.array([(one.value, one.sigma) for one in found if one.setting == name])
        values[name], values[sigma_of(name)] = map(_plain, own.T)
    return values


def _read(tracker: Tracker) -> Mapping[str, tuple[Array, Array]]:
    """By setting: its states' values and their sigmas."""
    if tracker.belief.covariance[HEADING, HEADING] > _NOT_LINEAR**2:
        return {}
    state, covariance = belief.joint(tracker, tracker.bank)
    sigmas = np.sqrt(abs(covariance.diagonal()))
    return {
        one.setting: (aid.value(name) + state[aid.at[name]], sigmas[aid.at[name]])
        for aid in sorted(tracker.instruments, key=lambda aid: -list(INSTRUMENTS).index(aid.name))
        for name, one in aid.declared.items()
    }


def _judged(
    state: State, settings: Settings, read: tuple[Array, Array] | None, hindrance: str | None
) -> list[Part]:
    """Each part is the run's, or else stays as it was. The two are never blended, as the value
    that was given may well come from this very run."""
    name, kind, each = state.setting, _kind(state.setting), np.ones(state.size)
    given = np.atleast_1d(value_of(settings, name))
    stated = value_of(settings, sigma_of(name)) is not None or (given != SPECS[name].default).any()
    known = each * (state.sigma if state.given is None else state.given) / abs(state.unit)
    changes, sigmas = 0.0 * each, math.inf * each
    if read and not hindrance:
        changes = (read[0] - state.mean) / state.unit
        sigmas = np.hypot(read[1] / state.unit, kind.least)
    shown = sigmas < kind.useful
    wrong = abs(changes) > np.where(shown, _CONTRADICTS, _GROSS) * np.hypot(sigmas, known)
    taken = wrong | (shown & ((sigmas < known) | (not stated)))
    values = given + changes * taken
    if name.endswith("_rpy_deg"):  # its states are a turn beyond the given mount
        turned = frames.from_rpy(np.radians(given)) @ frames.exp(np.radians(changes * taken))
        values = given + frames.wrap_deg(np.degrees(frames.to_rpy(turned)) - given)
    if name.endswith("_deg"):
        values = np.where(abs(values) > 360.0, frames.wrap_deg(values), values)
    digits = -math.floor(math.log10(kind.least)) + 1
    found = []
    for k, part in enumerate(kind.parts):
        if taken[k]:
            outcome, remark = (
                (CORRECTED, f"{given[k]:g} was given") if wrong[k] and stated else (FOUND, "")
            )
        elif shown[k]:
            outcome, remark = KEPT, f"the run agrees, with a sigma of {sigmas[k]:.2g}"
        else:
            outcome, remark = NOT_SHOWN, hindrance or kind.manoeuvres[k]
        sigma = float(f"{sigmas[k] if taken[k] else known[k]:.2g}")
        found.append(
            Part(name, part, round(float(values[k]), digits) + 0.0, sigma, outcome, remark)
        )
    return found


def _plain(values: Array) -> Any:
    return values.tolist() if len(values) > 1 else values.item()
