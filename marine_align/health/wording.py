"""Words for what the policy has decided, and when they no longer hold."""

import math
from collections.abc import Iterable

import numpy as np

from marine_align.aids import INSTRUMENTS, of_motion
from marine_align.aids.compass import Compass
from marine_align.aids.instrument import Instrument, Mistake
from marine_align.health.findings import Finding
from marine_align.health.hypothesis import AGREEMENT_S, IMU, SETTLING_S, Fault, Hypothesis
from marine_align.health.life_cycle import Case
from marine_align.health.policy import Do, Situation
from marine_align.health.view import View
from marine_align.inertial import Array, frames

_DEEDS: dict[Fault, str] = {
    "jump": "jumped by about {size} {unit}",
    "drift": "part from the IMU at about {size} {rate_unit}",
    "current": "part from the fixes at about {size} {rate_unit}, as on water track",
    "frozen": "repeat one value",
    "disturbed": "are disturbed by about {size} {unit}",
    "misfit": "do not fit the IMU and the other aid",
    "kick": "as if its attitude had jumped",
    "gyro": "as if a gyro's bias had changed",
    "accelerometer": "as if an accelerometer's bias had changed",
    "scale": "as if a gyro's scale had changed",
}
_DOUBTS: dict[Fault, str] = {
    "axes": "the IMU's axes may be left-handed",
    "hemisphere": "the latitude may have the wrong sign",
}
_TELLING = math.radians(5.0)  # A smaller declination is no more than a mount may be off by.
_ROUGHLY = math.radians(5.0)  # North must be known this well to tell a compass's offset.
# What the filter makes of the Earth's rate depends on the sensor that it assumes.
_OF_THE_EARTH = ("sensor_worse_than_declared", "earth_rate_missing", "latitude_mismatch")


def of_aid(case: Case, now: Situation) -> Finding:
    cause, kind, began = case.cause, INSTRUMENTS[case.cause.suspect], now.began
    unit, factor = kind.unit
    size = np.format_float_positional(cause.size / factor, 2, fractional=False, trim="-")
    rate_unit = unit if unit.endswith("/s") else f"{unit}/s"
    deed = _DEEDS.get(cause.fault, "part from the IMU")
    deed = deed.format(size=size, unit=unit, rate_unit=rate_unit)
    sentences = [f"{_since(cause, began)} the {kind.noun} {deed}, so they are set aside."]
    if not case.proven:
        sentences.append("Or else the IMU is at fault: the data cannot tell yet.")
    sentences.append(kind.advice)
    # No setting mends an aid that used to fit, or one that is stuck.
    if case.trusted_s < SETTLING_S and cause.fault not in ("frozen", "jump", "disturbed"):
        sentences.append(kind.installation_advice)
    # An aid that never agreed leaves the speed unknown, and with it the heading. But one that has
    # only ever given one position says that the vessel lies there.
    alone = kind.name in of_motion() and of_motion().isdisjoint({*now.in_use, *now.agreed})
    forbids = alone and case.trusted_s < AGREEMENT_S and cause.fault != "frozen"
    message = " ".join(filter(None, sentences))
    return Finding(kind.rejected_code, message, max(cause.onset, began), forbids=forbids)


def of_mistake(kind: type[Instrument], mistake: Mistake) -> Finding:
    return Finding(kind.rejected_code, mistake.message, suggestion=mistake.suggestion)


def of_turned(kind: type[Compass], witness: str, miss: float, sigma: float, view: View) -> Mistake:
    """As `Compass.turned`; but a miss as large as the declination here has a likelier cause than a mount."""
    context = view.context
    place = view.past.estimate.position if view.past else None
    if place and context.known[1] and not kind.is_magnetic(context.settings):
        declination = context.magnetic_field(place, view.epochs[-1].stamp).declination
        is_alike = abs(miss - declination) < abs(declination) / 2.0
        sign = f"By {witness}, the heading is off by about the declination of {math.degrees(declination):.0f} degrees"
        if is_alike and abs(declination) > _TELLING and (mistake := kind.magnetic(sign)):
            return mistake._replace(message=f"{mistake.message} If not, set {kind.offset_setting}.")
    return kind.turned(witness, miss, sigma, context.settings)


def of_imu(cause: Hypothesis, began: float) -> str:
    return f"{_since(cause, began)} the IMU parts from its aids, {_DEEDS[cause.fault]}"


def of_restart(cause: Hypothesis, began: float, stamp: float) -> Finding | None:
    """None if another finding already tells of the cause."""
    if cause.fault in ("mended", "clock", "misread"):
        return None
    if kind := INSTRUMENTS.get(cause.suspect):
        message = f"The {kind.noun} contradicted their own past, so alignment started again."
        return Finding(kind.rejected_code, f"{message} {kind.advice}", stamp)
    message = f"{of_imu(cause, began)}, so alignment started again."
    return Finding("imu_fault", f"{message} Check the IMU, its mounting and its link.", stamp)


def outlasting(findings: Iterable[Finding], do: Do, about: Hypothesis) -> list[Finding]:
    """Those of these findings that still hold after this action."""
    withdrawn: tuple[str, ...] = ()
    if about.fault == "mended":
        return []
    if do is Do.STOP:
        withdrawn = (*_OF_THE_EARTH, "accel_unit", "gravity_wrong")
    elif do is Do.ASSUME_SENSOR:
        withdrawn = _OF_THE_EARTH if about.fault == "sound" else ("latitude_mismatch",)
    own = about.finding.code if about.finding else None
    return [one for one in findings if one.code == own or one.code not in withdrawn]


def of_hold(cause: Hypothesis) -> Finding:
    reason = _DOUBTS.get(cause.fault, "the gyros seem to miss the Earth's rate")
    if cause.suspect != IMU:
        noun = INSTRUMENTS[cause.suspect].noun
        reason = f"the {noun} may be wrong, or else the IMU worse than declared"
    return Finding("aligned_held", f"Aligned waits for more data, because {reason}.")


def of_overruled(name: str, setting: str, view: View) -> Hypothesis:
    kind, settings = INSTRUMENTS[name], view.context.settings
    if issubclass(kind, Compass) and setting == kind.offset_setting and view.evidence:
        miss = kind.given_offset(settings) - view.evidence.installation[name]["offset"].item()
        sigma = view.evidence.own_heading_sigma
        finding = of_mistake(kind, of_turned(kind, "the IMU", miss, sigma, view))
        if sigma < _ROUGHLY:
            return Hypothesis(name, "parted", finding=finding)
        return Hypothesis(name, "overruled", finding=finding)
    if setting == kind.mount_setting and view.evidence:
        turn = view.evidence.installation[name]["mount"]
        return Hypothesis(
            name, "overruled", finding=of_mistake(kind, _turned(kind, setting, turn, view))
        )
    advice = "Run marine-align calibrate on a recording with turns."
    if setting == kind.arm_setting:
        advice = (
            "Measure it from the IMU: forward, to port and up. If it is right, check the stamps."
        )
    message = f"The motion shows another value than {setting} gives, which is overruled. {advice}"
    return Hypothesis(name, "overruled", finding=Finding("arm_mismatch", message))


def _turned(kind: type[Instrument], setting: str, turn: Array, view: View) -> Mistake:
    """`turn` is the rotation vector of its mount, beyond the one that this setting gives."""
    given = kind.given_mount(view.context.settings)
    seen = (np.degrees(frames.to_rpy(given @ frames.exp(turn))).round(1) + 0.0).tolist()
    return Mistake(
        f"By the motion, the {kind.noun} are turned {math.degrees(np.linalg.norm(turn)):.0f} degrees from "
        f"the mount that was given, which is overruled. If it is mounted so, set {setting} to {seen}.",
        (setting, seen),
    )


def _since(cause: Hypothesis, began: float) -> str:
    return f"Since stamp {max(cause.onset, began):.0f}, {max(cause.onset - began, 0.0):.0f} s in,"
