"""Everything that can be wrong with the data. The codes are stable; docs/findings.md is made from here."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

from marine_align.aids import INSTRUMENTS


class Kind(NamedTuple):
    blocks: bool  # whether it forbids "aligned"
    cause: str
    remedy: str


_KINDS = {
    "accel_unit": Kind(
        True,
        "The accelerations are not the size of gravity, but would be in another unit.",
        "Set `imu.accel_unit` as the message says.",
    ),
    "gravity_wrong": Kind(
        True,
        "The accelerations are not the size of gravity: it was removed, or their scale is wrong.",
        "Use the driver's raw topic, in m/s^2.",
    ),
    "gyro_unit": Kind(
        True,
        "The rates fit the Earth's rate and the accelerometers only in another unit or scale.",
        "Set `imu.gyro_unit` as the message says, or mend the driver's scale.",
    ),
    "mount": Kind(
        True,
        "Gravity says that the vessel lies on its side or upside down.",
        "Set `imu.mount_rpy_deg` as the message says.",
    ),
    "axes": Kind(
        True,
        "Gyros and accelerometers do not share one right-handed set of axes.",
        "Mend the driver's axis order and signs; no mount can undo a mirror.",
    ),
    "turns_not_felt": Kind(
        True,
        "The gyros do not feel the turns that the heading aid shows. It stands until they are seen to follow one.",
        "Check the IMU's stamps, that each row covers its whole interval, and the gyros' scale.",
    ),
    "earth_rate_missing": Kind(
        True,
        "The gyros do not see the Earth turn: its rate was removed, zeroed at start-up or rounded away.",
        "Use the driver's raw topic, at full resolution.",
    ),
    "latitude_mismatch": Kind(
        True,
        "The IMU sees another latitude than it is given.",
        "Correct `position.latitude` or the fixes; check the sign of the vertical gyro.",
    ),
    "rates_rounded": Kind(
        False,
        "The rates were rounded so coarsely that the rounding outweighs the gyros' noise. The sigma is widened.",
        "Use the driver's raw topic, or log more digits.",
    ),
    "sensor_worse_than_declared": Kind(
        False,
        "The data hold larger errors than the data-sheet figures allow. "
        "The sigma is widened, until later data clear the sensor.",
        "Set `imu.grade` or the `imu.*` figures to the sensor's own, and use the driver's raw topic.",
    ),
    "cannot_find_north": Kind(
        True,
        "The gyros cannot see the Earth's rate, as with any MEMS IMU, and neither a heading aid nor the "
        "motion shows north. While fixes are in use the vessel only waits for a manoeuvre, and this is no fault.",
        "With fixes, make a brisk turn or change speed. Otherwise add fixes or a heading from a "
        "two-antenna GNSS receiver, or use a fibre-optic or ring-laser IMU.",
    ),
    "magnetometer_uncalibrated": Kind(
        False,
        "The vessel's own magnetic field is not known yet, and the heading's sigma allows for it.",
        "Make the turn that the message names; a full circle is best. `marine-align calibrate` keeps "
        "the result for later runs.",
    ),
    "declination_unknown": Kind(
        False,
        "The angle from true north to magnetic north is not well known: there is no position or no "
        "date, or the vessel is near a magnetic pole. The heading's sigma allows for it.",
        "Give fixes or `position.latitude` and `position.longitude`, stamp in UTC, or set "
        "`magnetometer.declination_deg`.",
    ),
    "local_frame_unknown": Kind(
        False,
        "The local positions are not used yet, as the yaw of their frame is neither given nor found.",
        "Set `local_position.yaw_deg`. Or wait for north, and then make a brisk turn or change speed.",
    ),
    "limit_unreachable": Kind(
        False,
        "This sensor, at this latitude, cannot reach the sigma that aligned needs.",
        "Raise the `aligned.*` limit as the message says, or use a better IMU.",
    ),
    "method_disagrees": Kind(
        True,
        "The chosen method's attitude is further from the `self_tuning` filter's than the limits allow.",
        "Set `fine.method` to `self_tuning`.",
    ),
    "method_needs_berth": Kind(
        True,
        "The vessel is or was under way, and the chosen method cannot use the aid that shows it.",
        "Set `fine.method` to `self_tuning`.",
    ),
    "velocity_unused": Kind(
        False,
        "There is a velocity log, and the chosen method, which measures position, does not use it.",
        "Set `fine.method` to `self_tuning`.",
    ),
    "aid_unused": Kind(
        False,
        "There is an aid, other than fixes or a log, that the chosen method does not use.",
        "Set `fine.method` to `self_tuning`.",
    ),
    "filter_failed": Kind(
        False,
        "The data drove a filter out of its numerical range. Alignment started again.",
        "Run `marine-align check` on a recording.",
    ),
    "stamps_missing": Kind(
        False,
        "The IMU's stamps are zero or stand still. Arrival times are used.",
        "Make the driver stamp its messages.",
    ),
    "sample_rate": Kind(
        True,
        "By its stamps, the IMU's rate is outside 8 to 5000 Hz.",
        "Check the unit of the stamps and the driver's rate.",
    ),
    "clock_unsteady": Kind(
        False,
        "The sample rate changed, or the stamps follow no steady clock. Alignment started again.",
        "Keep one rate and one publisher on the topic.",
    ),
    "time_jump": Kind(
        False,
        "The stamps jumped back, as when a bag loops. Alignment started again.",
        "Play the bag once, or keep the clock from stepping.",
    ),
    "clock_step": Kind(
        False,
        "The IMU's clock stepped or wrapped while its samples kept their pace. Alignment went on.",
        "None is needed. A clock that is slewed, not stepped, avoids it.",
    ),
    "imu_fault": Kind(
        False,
        "The IMU suddenly parted from its aids. Alignment started again; five good minutes clear the finding.",
        "Check the IMU, its mounting and its link.",
    ),
    "imu_gap": Kind(
        False,
        "Over 0.5 s of samples were missing, not numbers or stuck. "
        "Alignment started again from what was known, which after a gap of a second or two takes seconds.",
        "Check the IMU's link and the computer's load.",
    ),
    "imu_saturated": Kind(
        False,
        "Samples were clipped at the sensor's range. What they lost is estimated, and the sigmas allow for it. "
        "If that is too much, alignment starts again.",
        "Select a wider range in the IMU's driver, or use an IMU that has one. With `imu.gyro_range_deg_per_s` "
        "and `imu.accel_range_g` set, even the first clipped sample is seen.",
    ),
    "samples_lost": Kind(
        False,
        "Over 1 % of the samples were missing, unusable or spiked. They are bridged and the sigma is widened.",
        "Check the IMU's link and the computer's load.",
    ),
    "imu_silent": Kind(
        True,
        "A running node has heard no IMU sample for a second.",
        "Check the driver and the topic.",
    ),
    "node_behind": Kind(
        True,
        "A running node takes over a second to get to a sample. It is aligned again once it has caught up.",
        "Lower the computer's load or `output.rate_hz`, or play the bag more slowly.",
    ),
    "arm_mismatch": Kind(
        False,
        "The vessel's motion shows another arm, lag, scale or mount than the one that was given, which is overruled.",
        "Measure what the message names. An arm is from the IMU, forward, to port and up.",
    ),
    "state_ignored": Kind(
        False,
        "The stored state is stale, damaged or of another vehicle. Alignment started from cold.",
        "None is needed after a long stop; else check `state.file`.",
    ),
    "aligned_held": Kind(
        False,
        "For over a minute the data have hinted at a fault without proving it. Aligned waits until they tell.",
        "Run `marine-align check` on a recording.",
    ),
    "frames_missing": Kind(
        False,
        "`frames.from_tf` is on, and no static transform joins a sensor's frame to `output.frame_id`. "
        "For the IMU that forbids aligned, unless its mount is set.",
        "Publish the transform on `/tf_static`, or give the mounts and arms as settings.",
    ),
    "joints_missing": Kind(
        True,
        "A turntable is set, but no fresh angles arrive for its joints.",
        "Publish `joint_states`, or correct `turntable.joints`.",
    ),
    "input_unused": Kind(
        False,
        "An option, a column or an aid had no effect, or part of a log was left out: another talker, another "
        "instance of a sensor, or made-up readings.",
        "Remove or mend what the message names.",
    ),
    "aid_empty": Kind(
        False,
        "An aid was named, and gave no usable reading in the IMU's time.",
        "Check its file or topic, its clock, and what marks its readings invalid.",
    ),
    "date_rollover": Kind(
        False,
        "An NMEA log's dates are 1024 weeks early, as the GPS week number has rolled over. They were put right.",
        "Update the receiver's firmware.",
    ),
    "recording_damaged": Kind(
        False,
        "The recording is incomplete or damaged. It was read as far as it goes, and not changed.",
        "Copy it again from its source, if there is one.",
    ),
}
_BLOCKING = {code for code, kind in _KINDS.items() if kind.blocks}


def kinds() -> dict[str, Kind]:
    """Every kind of finding, with the two that each aid has."""
    found = dict(_KINDS)
    for aid in INSTRUMENTS.values():
        found[aid.rejected_code] = Kind(
            False,
            f"The {aid.noun} contradict the IMU or the settings. The message says how, and whether "
            "they are set aside.",
            f"{aid.advice} {aid.installation_advice}".strip(),
        )
        found[aid.clock_code] = Kind(
            False,
            f"The {aid.noun} are not stamped on the IMU's clock. A steady offset is allowed for. "
            "Those that still cannot be placed, or come over 30 s late, are left out.",
            "Stamp both on one clock.",
        )
    return found


@dataclass(frozen=True)
class Finding:
    """Something wrong with the data, and what to do about it."""

    code: str
    message: str
    stamp: float | None = None  # when it was first seen
    suggestion: tuple[str, Any] | None = None  # a setting and the value that would mend it
    forbids: bool | None = None  # overrides its kind's `blocks`

    @property
    def blocks(self) -> bool:
        """Whether it forbids "aligned"."""
        return bool(self.forbids) if self.forbids is not None else self.code in _BLOCKING


class Findings:
    """The findings that stand now, one a code."""

    def __init__(self, findings: Iterable[Finding] = ()) -> None:
        self._by_code = {finding.code: finding for finding in findings}

    def add(self, finding: Finding | None, stamp: float | None) -> None:
        """Raise or reword a finding, which keeps the stamp at which it was first seen."""
        if finding is not None:
            known = self._by_code.get(finding.code)
            self._by_code[finding.code] = replace(finding, stamp=known.stamp if known else stamp)

    def set(self, code: str, text: str | None, stamp: float | None, forbids: bool = False) -> None:
        """The same; a text of None withdraws it."""
        if text is None:
            self._by_code.pop(code, None)
        else:
            self.add(Finding(code, text, forbids=forbids or None), stamp)

    def clear(self) -> None:
        self._by_code.clear()

    def __contains__(self, code: object) -> bool:
        return code in self._by_code

    def __iter__(self) -> Iterator[Finding]:
        return iter(self._by_code.values())
