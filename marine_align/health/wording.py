"""Words for what the supervisor has decided, and when they no longer hold."""

import math
from collections.abc import Iterable

import numpy as np

from marine_align.aids import INSTRUMENTS
from marine_align.health.findings import Finding
from marine_align.health.headings import offset_finding
from marine_align.health.isolation import View
from marine_align.health.policy import AGREEMENT_S, IMU, Do, Exclusion, Hypothesis

_DEEDS = {
    "jump": "jumped by about {size} {unit}",
    "drift": "part from the IMU at about {size} {unit}/s",
    "current": "part from the fixes at about {size} {unit}/s, as on water track",
    "frozen": "repeat one value",
    "misfit": "do not fit the IMU and the other aid",
    "kick": "as if its attitude had jumped",
    "gyro": "as if a gyro's bias had changed",
    "accelerometer": "as if an accelerometer's bias had changed",
    "scale": "as if a gyro's scale had changed",
}
_DOUBTS = {
    "axes": "the IMU's axes may be left-handed",
    "hemisphere": "the latitude may have the wrong sign",
}
_ROUGHLY = math.radians(5.0)  # north is known well enough to name a heading's offset
_SYMPTOMS = ("sensor_worse_than_declared", "earth_rate_missing", "latitude_mismatch")


def of_aid(case: Exclusion, alone: bool, began: float) -> Finding:
    """`alone` says that no aid has observed the motion; `began` is the first stamp."""
    cause, aid = case.cause, INSTRUMENTS[case.cause.suspect]
    size = np.format_float_positional(cause.size / aid.unit[1], 2, fractional=False, trim="-")
    deed = _DEEDS.get(cause.fault, "part from the IMU").format(size=size, unit=aid.unit[0])
    rival = " Or else the IMU is at fault: the data cannot tell yet." * (not case.proven)
    message = (
        f"{_since(cause, began)} the {aid.noun} {deed}, so they are set aside.{rival} {aid.advice}"
    )
    # An aid that never agreed leaves the speed unknown, and with it the heading. One that has
    # only ever given one position says that the vessel lies there.
    forbids = case.trusted_s < AGREEMENT_S and alone and cause.fault != "frozen"
    return Finding(aid.codes[0], message, max(cause.onset, began), forbids=forbids)


def of_imu(cause: Hypothesis, began: float) -> str:
    return f"{_since(cause, began)} the IMU parts from its aids, {_DEEDS[cause.fault]}"


def of_restart(cause: Hypothesis, began: float, stamp: float) -> Finding | None:
    if cause.fault in ("mended", "clock", "misread"):
        return None
    if aid := INSTRUMENTS.get(cause.suspect):
        message = (
            f"The {aid.noun} contradicted their own past, so alignment started again. {aid.advice}"
        )
        return Finding(aid.codes[0], message, stamp)
    message = f"{of_imu(cause, began)}, so alignment started again."
    return Finding("imu_fault", f"{message} Check the IMU, its mounting and its link.", stamp)


def outlasting(findings: Iterable[Finding], do: Do, about: Hypothesis) -> list[Finding]:
    withdrawn = {Do.RESTORE_SENSOR: _SYMPTOMS, Do.WIDEN_SENSOR: _SYMPTOMS[2:]}
    withdrawn[Do.STOP] = (*_SYMPTOMS, "accel_unit", "gravity_wrong")
    codes = set(withdrawn.get(do, ())) - {about.finding and about.finding.code}
    return [one for one in findings if one.code not in codes and about.fault != "mended"]


def of_hold(cause: Hypothesis) -> Finding:
    reason = _DOUBTS.get(cause.fault, "the gyros seem to miss the Earth's rate")
    if cause.suspect != IMU:
        reason = f"the {INSTRUMENTS[cause.suspect].noun} may be wrong, or else the IMU worse than imu.grade says"
    return Finding("aligned_held", f"Aligned waits for more data, because {reason}.")


def of_overruled(aid: str, setting: str, view: View) -> Hypothesis:
    if setting == "heading.offset_deg" and view.evidence:
        offset = math.degrees(view.evidence.installation[aid]["offset"].item())
        fault = "parted" if view.evidence.own_heading_sigma < _ROUGHLY else "overruled"
        return Hypothesis(aid, fault, finding=offset_finding("the IMU", offset))
    advice = "Run marine-align calibrate on a recording with turns."
    if setting == INSTRUMENTS[aid].arm_setting:
        advice = (
            "Measure it from the IMU: forward, to port and up. If it is right, check the stamps."
        )
    message = f"The motion shows another value than {setting} gives, which is overruled. {advice}"
    return Hypothesis(aid, "overruled", finding=Finding("arm_mismatch", message))


def _since(cause: Hypothesis, began: float) -> str:
    return f"Since stamp {max(cause.onset, began):.0f}, {max(cause.onset - began, 0.0):.0f} s in,"
