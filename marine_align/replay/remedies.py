"""Tries each setting that a finding suggests, since one mistake can hide the next."""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from marine_align.formats.recording import Selection
from marine_align.health.findings import Finding
from marine_align.health.gyro_signs import ROCKING
from marine_align.inertial import earth
from marine_align.inertial.sensor import DEG_PER_H, GRADES
from marine_align.replay.fitness import Fitness, assess
from marine_align.settings import Settings

_MEMS = {"imu.grade": "mems"}
_DEGREES = {"imu.gyro_unit": "deg/s"}
_IS_MEMS = Finding(
    "sensor_worse_than_declared", "The rates are those of a MEMS IMU. Set imu.grade to mems."
)
_IN_DEGREES = Finding(
    "gyro_unit", "The rates are the Earth's in degrees a second. Set imu.gyro_unit to deg/s."
)


class Mended(NamedTuple):
    first: Fitness  # with the settings as given
    last: Fitness  # and with the mends
    mends: dict[str, Any]
    findings: list[Finding]  # that led to them, and those that still stand


def mended(name: str, selection: Selection, values: Mapping[str, Any]) -> Mended:
    def tried(mends: Mapping[str, Any]) -> Fitness:
        return assess(name, selection, Settings.of({**values, **mends}))

    first = last = tried({})
    findings, mends = list[Finding](), dict[str, Any]()
    while new := _suggested(last, mends):
        before, causes, last = last, last.result.findings, tried(mends | new)
        # A MEMS gyro's bias and the Earth's rate in the wrong unit look much alike.
        if "imu.gyro_unit" in new and not _bears_out_unit(last):
            rival = tried(mends | _MEMS)
            if all(finding.code != "gyro_unit" for finding in rival.result.findings):
                last, new, causes = rival, _MEMS, (_IS_MEMS,)
        elif new == _MEMS and _reads_earth(before, math.radians(1.0)):
            rival = tried(mends | _DEGREES)
            if rival.result.state != "fault" and not _fitting_grade(rival):
                last, new, causes = rival, _DEGREES, (_IN_DEGREES,)
        findings += [finding for finding in causes if finding.code != "cannot_find_north"]
        mends |= new
    latest = {finding.code: finding for finding in (*findings, *last.result.findings)}
    return Mended(first, last, mends, list(latest.values()))


def _suggested(found: Fitness, mends: Mapping[str, Any]) -> dict[str, Any]:
    """A setting is tried once, but for the grade, which only ever gets worse."""
    suggestions = filter(None, (finding.suggestion for finding in found.result.findings))
    new = {setting: value for setting, value in suggestions if setting not in mends}
    return new or ({"imu.grade": grade} if (grade := _fitting_grade(found)) else {})


def _fitting_grade(found: Fitness) -> str | None:
    """The one that fits, if the declared one does not."""
    bias, declared = found.insight.context.sensor.gyro_bias, found.settings.imu
    grade = min(GRADES, key=lambda grade: abs(math.log(GRADES[grade][0] * DEG_PER_H / bias)))
    worse = bias > declared.sensor.gyro_bias and GRADES[grade] > GRADES[declared.grade]
    return grade if worse else None


def _bears_out_unit(found: Fitness) -> bool:
    """Whether the gyros turn with gravity or with the Earth, unless they are declared as MEMS."""
    rocks = any(ROCKING in sign.by for sign in found.signs)
    return (
        rocks
        or found.result.aligned
        or _reads_earth(found)
        or not found.settings.imu.sensor.sees_north
    )


def _reads_earth(found: Fitness, factor: float = 1.0) -> bool:
    rate = factor * np.linalg.norm(found.means[:, :3].sum(0)) / max(len(found.means), 1)
    margin = 0.05 * earth.RATE + 3.0 * found.settings.imu.sensor.gyro_bias
    return bool(abs(rate - earth.RATE) < margin)
